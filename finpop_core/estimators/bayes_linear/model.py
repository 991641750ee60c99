"""The default Bayes linear model: the rule, applied to a sample's rows or to its summaries.

A prior that names its `per` gets the rule's own variance. One that does not, on a simple or stratified random sample,
keeps the variance of Gonçalves, Moura and Migon (2014), which takes the spread of units from the prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, starmap
from typing import Any, cast

import numpy as np

from finpop_core.base import limits
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.base.thresholds import MISLEADING_SE
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import Adjustment, Opinion, joint_scores
from finpop_core.estimators.answer import Answer
from finpop_core.estimators.bayes_linear.cell_sizes import CellSizes
from finpop_core.estimators.bayes_linear.summary import Strata
from finpop_core.estimators.beliefs import Belief, about_means, about_shares
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.influence import Effect, Scores
from finpop_core.estimators.intervals import (
    TAILS_95,
    cautious_limits,
    impossible_share,
    widen,
    with_limits,
    within_range,
)
from finpop_core.estimators.link import Link
from finpop_core.estimators.question import Layout, Sample
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.scope import DOMAIN_CELLS

LinearPrior = MomentPrior | CategoricalPrior | RegressionPrior
CELLS = (None, DOMAIN_CELLS, "cluster")


@dataclass(frozen=True, eq=False)
class Fitted(Answer):
    """What every Bayes linear model returns: the answer from the sample alone, and what an opinion makes of it.

    Attributes:
        combined: the rows with the opinion at its word.
        on_whole: for an opinion about the population, its effect on that.
        cells: how many cells each hear the whole opinion.
    """

    combined: Estimate | None = None
    effect: Effect | None = None
    scores: Scores | None = None
    on_whole: Sequence[Effect] = ()
    cells: int = 1


def adjusted_limits(layout: Layout, adjusted: Adjustment, interval: str, stated_spread: bool = False) -> Estimate:
    """t* with its limits. In the published model a `stated_spread` is known, and costs no degrees of freedom."""
    fit = adjusted.fit
    by_rule = adjusted.spread
    from_sample = adjusted.from_sample.ravel()
    if not adjusted.published:
        return with_limits(by_rule, fit, interval, from_sample)
    spread = replace(by_rule, df=np.inf if stated_spread else fit.df)
    in_cells = len(adjusted.opinions) == 1 and adjusted.opinions[0].evidence.parts.stratum is not None
    if in_cells and isinstance(layout, Sample):
        sizes = CellSizes(layout, adjusted)
        rows = np.arange(len(adjusted.rows))
        variance = np.maximum(spread.se**2 + sizes.added(rows, rows).ravel(), 0)
        spread = replace(spread, se=np.sqrt(variance), covariance=sizes.covariance)
    if interval == "logit":
        return with_limits(spread, fit, interval)
    if interval == "classical" or (stated_spread and not fit.shares):
        return spread
    supported = replace(by_rule, se=np.maximum(spread.se, np.sqrt(adjusted.variance).ravel()))
    spread = widen(spread, cautious_limits(supported, fit, from_sample, jeffreys=True), fit.floor)
    return within_range(spread) if fit.shares else spread


def fitted_by_rule(
    layout: Layout, fit: DesignBasedFit, opinions: Sequence[Opinion], interval: str, stated_spread: bool = False
) -> Fitted:
    """The rows that are shown, of a fit that has every category."""
    rows = layout.shown_rows()
    plain = Adjustment(fit, [], rows)
    fitted = Fitted(adjusted_limits(layout, plain, interval), plain.fit)
    if not opinions:
        return fitted
    adjusted = Adjustment(fit, opinions, rows, additive=layout.question.additive)
    combined = adjusted_limits(layout, adjusted, interval, stated_spread)
    parts = opinions[0].evidence.parts
    flags: dict[str, Any] = {}
    if adjusted.published:
        if (misleading := combined.se < MISLEADING_SE * np.sqrt(adjusted.variance)).any():
            domains = layout.domain_labels
            labels = compress(domains, misleading.reshape(len(domains), -1).max(axis=1))
            layout.notes.append(wording.MISLEADING_MODEL(labels=list(map(text, labels))))
        if fit.shares:
            flags["outside 0-100%"] = impossible_share(combined.limits(TAILS_95)).any(axis=0)
    return replace(
        fitted,
        combined=combined,
        effect=adjusted.effect(),
        scores=joint_scores(opinions),
        cells=1 if parts.domain is None else len(parts.domain),
        flags=flags,
    )


class Model:
    """One question on one sample, ready for any priors of the same form as those given.

    Attributes:
        fit: the design-based rows; with a prior, those of every category.
        stated_spread: the prior states how far units spread, as one on shares always does.
        published, sizes_published: the prior, or the composition prior, is taken as in the published model.
    """

    def __init__(self, data: Sample | Strata, prior: LinearPrior | None, composition: CategoricalPrior | None) -> None:
        assert not isinstance(prior, RegressionPrior)
        self.data = data
        self.stated_spread = isinstance(prior, CategoricalPrior) or getattr(prior, "sigma", None) is not None
        if isinstance(prior, CategoricalPrior):
            data.require_categories(prior.k)
        if isinstance(data, Strata):
            self.fit = data.fit
            if prior:
                self.link = data.link(prior.per)
                by_stratum = len(self.link.evidence.n) == len(data.n)
                self.published = prior.per in CELLS or (by_stratum and not data.complete)
        else:
            self.fit = DesignBasedFit.combined([DesignBasedFit.of(each, each.full_statistic) for each in data.versions])
            self._link_rows(data, prior, composition)
        if prior:
            named = prior.groups or () if isinstance(prior, CategoricalPrior) else prior.labels
            self.link.evidence.parts.note_spare(named, data.notes)

    def _link_rows(
        self, sample: Sample, prior: MomentPrior | CategoricalPrior | None, composition: CategoricalPrior | None
    ) -> None:
        survey = sample.survey
        self.published = self.sizes_published = False
        if prior:
            # A stratum of one unit has no variance, but the published model needs none if the prior states the spread.
            lonely = survey.lonely == "fail" and bool(survey.is_lonely.any())
            self.published = survey.simple and (prior.per in CELLS or (lonely and prior.per != "population"))
        if not (self.published and self.stated_spread):
            survey.require_variance()
        if prior:
            self.link = Link.of_variable(sample, self.fit, _affordable(sample, prior.per))
        if composition:
            _check_composition(sample, composition)
            self.sizes_link = Link.of_composition(sample, self.fit, composition.per or "stratum", composition.labels)
            self.sizes_published = survey.simple and composition.per is None
        if (self.published or self.sizes_published) and survey.known_sizes is None and not survey.relative_weights:
            sample.notes.append(wording.SIZES_TAKEN_AS_KNOWN())

    def opinions(self, prior: LinearPrior | None, composition: CategoricalPrior | None) -> list[Opinion]:
        """The priors against the evidence."""
        found = []
        if prior:
            evidence = self.link.evidence
            if isinstance(prior, CategoricalPrior):
                belief = about_shares(prior, evidence.parts)
            else:
                belief = about_means(cast(MomentPrior, prior), evidence, self.published)
            found.append(Opinion(self.link, belief, self.published))
        if composition:
            belief = about_shares(composition, self.sizes_link.evidence.parts)
            found.append(Opinion(self.sizes_link, belief, self.sizes_published))
        return found

    def many_opinions(self, pairs: Sequence[tuple[LinearPrior | None, CategoricalPrior | None]]) -> list[Opinion]:
        """The same for many pairs of priors at once."""
        kinds = zip(*starmap(self.opinions, pairs), strict=True)
        return [replace(kind[0], belief=Belief.stack([each.belief for each in kind])) for kind in kinds]

    def fitted(self, prior: LinearPrior | None, composition: CategoricalPrior | None, interval: str) -> Fitted:
        """The results under one pair."""
        data = self.data
        opinions = self.opinions(prior, composition)
        fitted = fitted_by_rule(data, self.fit, opinions, interval, self.stated_spread)
        if isinstance(prior, MomentPrior) and self.stated_spread:
            lacking = isinstance(data, Strata) and not data.complete
            unused = not lacking and np.array_equal(opinions[0].belief.unit_variance, self.link.evidence.unit_variance)
            fitted.details["spread_from_design"] = unused
        if getattr(prior, "per", None) != "population" or composition:
            return fitted
        return replace(fitted, on_whole=[opinions[0].effect_on_whole(data.shown_rows(1))])


def _affordable(sample: Sample, per: str | None) -> str | None:
    """Too many cells give way to the strata, or to the domains if the prior's labels name those."""
    most = limits.DOMAINS // max(len(sample.categories), 1)
    most = most if sample.survey.simple else min(most, limits.CELLS_OF_A_PRIOR)
    if per not in CELLS or sample.domains.count == 1 or sample.cell_count <= most:
        return per
    sample.notes.append(wording.TOO_MANY_CELLS(part="group" if per else "stratum"))
    return "domain" if per else "stratum"


def _check_composition(sample: Sample, composition: CategoricalPrior) -> None:
    planned = sample.domains.planned
    if planned or composition.per == "domain":
        raise InputError(
            "These groups are planned, so their sizes are known."
            if planned
            else "A prior on the groups' shares is about the population or its strata, not about each group.",
            "Leave out the composition prior, or change it.",
        )
    layers = len(sample.domains.layers[1])
    if composition.k != layers:
        raise InputError(
            f"The composition prior has {composition.k} groups, which are not the {layers} that occur in the sample.",
            "Use a prior on exactly these groups, or none.",
        )
