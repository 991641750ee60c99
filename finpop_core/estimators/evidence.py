"""The parts of a population that an opinion is about, and how much the sample says about each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from finpop_core.base import columns
from finpop_core.base.columns import divide
from finpop_core.base.errors import quoted
from finpop_core.base.labels import Label, match, unmatched
from finpop_core.base.notes import Caution
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Partition
from finpop_core.design.small_sample import FEW
from finpop_core.design.statistic import Statistic
from finpop_core.estimators.influence import CONFLICT
from finpop_core.estimators.question import Sample
from finpop_core.priors.scope import DOMAIN_CELLS


@dataclass(frozen=True, eq=False)
class Parts:
    """The whole population, the strata, the domains, or the domains within the strata.

    Attributes:
        labels: for each part, the label under which a prior would name it.
        stratum, domain: for domains within strata, each part's own.
    """

    sample: Sample
    groups: Partition
    labels: Sequence[Label]
    stratum: np.ndarray | None = None
    domain: np.ndarray | None = None

    @classmethod
    def of(cls, sample: Sample, per: str | None) -> "Parts":
        survey, domains = sample.survey, sample.domains
        if per == "domain" or (per == "population" and domains.count == 1):
            return cls(sample, sample.groups, domains.labels if per == "domain" else ["All"])
        if per == "population":
            return cls(sample, sample.grouped(np.zeros(survey.n, dtype=np.intp), 1), ["All"])
        if per == "stratum":
            return cls(sample, sample.grouped(survey.stratum, len(survey.sampled)), survey.stratum_labels)
        index, stratum, domain = columns.crossed(survey.stratum, len(survey.sampled), domains.index, domains.count)
        named, codes = (domains.labels, domain) if per == DOMAIN_CELLS else (survey.stratum_labels, stratum)
        return cls(sample, sample.grouped(index, len(domain)), [named[code] for code in codes], stratum, domain)

    @cached_property
    def pieces(self) -> tuple[Partition, np.ndarray, np.ndarray]:
        """What a part has in common with a domain: those pieces, and each one's part and domain."""
        domains, count = self.sample.groups, self.groups.count
        if self.groups is domains:
            return domains, np.arange(count), np.arange(count)
        if count == 1:
            return domains, np.zeros(domains.count, dtype=np.intp), np.arange(domains.count)
        index, part, domain = columns.crossed(self.groups.index, count, domains.index, domains.count)
        return self.sample.grouped(index, len(part)), part, domain

    def over_domains(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """Each domain's average of the parts' values, by size. With power 2, that average's variance from theirs."""
        pieces, part, domain = self.pieces
        shares = divide(pieces.sizes, self.sample.groups.sizes[domain], 0) ** power
        return np.bincount(domain, shares * np.nan_to_num(values[part]), self.sample.groups.count)

    @property
    def divided(self) -> bool:
        """Some part holds more than one domain."""
        return len(self.pieces[1]) > self.groups.count

    @property
    def repeats(self) -> int:
        """How many cells each hear the whole opinion, where a grouping multiplies them."""
        return self.groups.count if self.domain is not None and self.sample.domains.count > 1 else 1

    def in_conflict(self, squares: np.ndarray) -> np.ndarray:
        """Per domain, from each part's squared surprise. Among many parts, one is bound to be somewhat surprising."""
        allowance = 2 * np.log(max(self.groups.count / self.sample.domains.count, 1))
        return self.over_domains((squares - allowance > CONFLICT**2) * 1.0) > 0

    def overall(self, values: np.ndarray) -> float:
        """The population's average of the parts' values, by size."""
        return float(divide(self.groups.sizes @ np.nan_to_num(values), self.groups.sizes.sum(), 0))

    def note_spare(self, named: Mapping[str, object] | Sequence[str]) -> None:
        """Say which of a prior's labels name nothing here."""
        labels = list(named)
        if spare := unmatched(match(list(dict.fromkeys(self.labels)), labels), labels):
            unused = quoted(labels[at] for at in spare)
            self.sample.notes.append(
                Caution(f"The prior speaks of {unused}, which the sample lacks. That is not used.")
            )


class Evidence:
    """Each part's design-based mean (or ratio) of some outcomes, and its precision.

    Attributes:
        unit: per part, the variance of a unit, summed over the outcomes.
        seen: the share of the part that was sampled, if the design gives credit for it.
        effective: the size of a simple sample that would be as precise. A part with few degrees of freedom leans on
            the design effect of them all.
    """

    def __init__(self, parts: Parts, statistic: Statistic, covariance: Covariance | None = None) -> None:
        groups, survey = parts.groups, parts.sample.survey
        self.parts, self.n, self.statistic = parts, groups.n, statistic
        self.covariance = covariance or groups.covariance(statistic)
        self.own = np.nan_to_num(self.covariance.variances).reshape(groups.count, -1).sum(axis=1)
        squares = groups.squares(statistic).sum(axis=1) * groups.sizes * np.nan_to_num(statistic.scale) ** 2
        self.unit = np.maximum(squares, 0) * divide(self.n, self.n - 1, 0)
        self.unit[self.unit <= 1e-24 * np.nan_to_num(self.statistic.estimate**2).sum(axis=1)] = 0
        self.plain = survey.simple and (
            len(survey.sampled) == 1 or parts.stratum is not None or groups.index is survey.stratum
        )
        sizes = groups.sizes * (survey.population / survey.weights.sum() if self.plain else 1)
        self.seen = np.clip(divide(self.n, sizes, 0), 0, 1) * survey.fraction.any()
        self.effective = self.n.astype(float) if self.plain else self._effective(groups)

    def _effective(self, groups: Partition) -> np.ndarray:
        kish = divide(groups.sizes**2, groups.sums(groups.weights**2), 0)
        simple = divide((1 - self.seen) * self.unit, kish, 0)
        usable = (simple > 0) & (groups.clusters > 1)
        own, df = divide(self.own, simple, 1), groups.df * usable
        pooled = float(divide(df @ own, df.sum(), 1))
        borrowed = np.where(usable, 4 / (4 + df) * np.maximum(1 - df / FEW, 0), 1)
        return kish / np.maximum(own + borrowed * (pooled - own), 1e-12)

    @property
    def silent(self) -> np.ndarray:
        """Parts whose sample gives no variance, because its values tie or lie in one cluster."""
        alone = (self.parts.groups.clusters <= 1) | (self.unit == 0)
        return alone & (self.n > 0) & ~self.covariance.exact.reshape(len(alone), -1).all(axis=1)

    def smoothed(self, stated: np.ndarray | None = None) -> np.ndarray:
        """The unit variances, with a thin or tied part's drawn toward the stated ones, or else the pooled one."""
        df = np.maximum(self.n - 1, 0)
        toward = divide(df @ self.unit, df.sum(), 0) if stated is None else stated
        borrowed = np.where(self.unit > 0, np.maximum(1 - self.n / FEW, 0) ** 2, 1)
        return self.unit + borrowed * (toward - self.unit)

    def variance(self, unit: np.ndarray) -> np.ndarray:
        """The variance of each part's mean if its units have this variance."""
        return divide((1 - self.seen) * unit, self.effective, 0)
