"""The prior of the predictive method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from finpop_core.base.errors import InputError
from finpop_core.base.limits import switch
from finpop_core.priors.baseline import Baseline, Distribution, Mixture
from finpop_core.priors.checks import (
    Check,
    Condition,
    PerGroup,
    by_label,
    finite,
    per_group,
    settle,
    values_of,
    weighted,
)
from finpop_core.priors.scope import check_scope


@dataclass(frozen=True)
class PredictivePrior:
    """A Dirichlet or Pitman-Yor process, and a Dirichlet prior on the sizes of unplanned domains.

    The prior of Martínez-Ovando, Olivares-Guzmán and Roldán-Rodríguez (2014), for `predictive`.

    Attributes:
        baseline: G0, for all strata or by stratum label.
        alpha: how many observations G0 is worth, for all strata or by label.
        vanishing: multiply alpha and the composition masses by 1 - n/N, so that they are zero at the census.
        discount: Pitman-Yor's sigma, from 0 (the Dirichlet process) to below 1.
        composition: the prior mass of each unplanned domain in every stratum, for all or by domain label.
        domain_baselines: baselines by domain label, which take precedence over `baseline`.
        per: whom the opinion is about: the whole "population", each "stratum" or each "domain". Each of those has
            the mass alpha, and the mappings' labels name them. Left out, every domain within every stratum has it.
        experts: for a pool, each member's weight and prior. The other fields then only summarise them.

    Example:
        >>> PredictivePrior(Baseline("normal", 650, 100), alpha=99, per="population").mean_sd()
        (650.0, 10.0)
    """

    baseline: Distribution | Mapping[str, Distribution] | None = None
    alpha: PerGroup = 1.0
    vanishing: bool = False
    discount: float = 0.0
    composition: PerGroup = 0.0
    domain_baselines: Mapping[str, Distribution] | None = None
    per: str | None = None
    experts: "tuple[tuple[float, PredictivePrior], ...]" = ()

    def __post_init__(self) -> None:
        settle(
            self,
            alpha=per_group("alpha", self.alpha),
            composition=per_group("composition", self.composition),
            discount=finite("discount", self.discount),
            experts=weighted(self.experts, PredictivePrior),
            vanishing=switch("vanishing", self.vanishing),
        )
        if self.alpha == {}:
            raise InputError("The prior's alpha names no group.", "Give a number, or one for each label.")
        if isinstance(self.baseline, Mapping):
            settle(self, baseline=by_label("baselines", self.baseline))
        if self.domain_baselines is not None:
            settle(self, domain_baselines=by_label("domain_baselines", self.domain_baselines))
        if not all(isinstance(each, Baseline | Mixture) for each in self.baselines().values()):
            raise InputError("A baseline is not a distribution.", "Give a Baseline, such as Baseline('gamma', 10, 4).")
        check_scope(self.per)
        labelled = isinstance(self.baseline, Mapping) or isinstance(self.alpha, Mapping)
        if (self.per == "population" and labelled) or (self.per in ("population", "stratum") and self.domain_baselines):
            raise InputError(
                f"With per='{self.per}', the prior cannot differ from group to group.",
                "Leave out the baselines or strengths by label, or use per='domain'.",
            )

    @property
    def members(self) -> "tuple[tuple[float, PredictivePrior], ...]":
        """The weighted priors that this is a mixture of."""
        return self.experts or ((1.0, self),)

    def mean_sd(self, label: str = "") -> tuple[float, float]:
        """The belief about the average of a large population, or of the stratum or domain `label`.

        Under one process its variance is that of G0 times (1 - discount) / (alpha + 1).
        """
        moments = []
        for weight, each in self.members:
            if not (baselines := each.baselines()):
                raise InputError("A prior with no baseline says nothing about the average.", "Give it a baseline.")
            baseline = baselines.get(label) or baselines.get("") or next(iter(baselines.values()))
            strengths = values_of(each.alpha)
            alpha = (each.alpha if isinstance(each.alpha, Mapping) else {}).get(label, sum(strengths) / len(strengths))
            moments.append((weight, baseline.mean, baseline.sd**2 * (1 - each.discount) / (alpha + 1)))
        weights, means, variances = np.transpose(moments)
        mean = float(weights @ means)
        return mean, math.sqrt(weights @ (variances + (means - mean) ** 2))

    def baselines(self) -> dict[str, Distribution]:
        """Every baseline, by the label of its stratum or domain; '' is the common one."""
        common = self.baseline if isinstance(self.baseline, Mapping | None) else {"": self.baseline}
        return {**(common or {}), **(self.domain_baselines or {})}

    def check(self) -> Check:
        """Whether the strengths and the discount are in range."""
        least = min(values_of(self.alpha) + values_of(self.composition), default=0)
        discount = self.discount
        discounted = 0 <= discount < 1 and (discount == 0 or bool(self.baselines()))
        return Check(
            (
                Condition("ranges", "Strengths are not negative", least >= 0, f"The smallest strength is {least:g}."),
                Condition(
                    "discount",
                    "The discount is in range",
                    discounted,
                    f"The discount is {discount:g}. It must be at least 0 and below 1, "
                    "and above 0 it needs a baseline.",
                ),
            )
        )
