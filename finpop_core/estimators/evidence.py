"""The parts of a population that an opinion is about, and what the design says of each: g and V of the rule.

Arrays start with the K parts. A part has q outcomes: one for a mean, and one for every category of a share.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.labels import Label, match
from finpop_core.base.notes import Note
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Partition
from finpop_core.design.statistic import Statistic
from finpop_core.estimators import wording
from finpop_core.estimators.question import Sample
from finpop_core.priors.checks import PerGroup
from finpop_core.priors.moments import spread_over
from finpop_core.priors.scope import DOMAIN_CELLS

# The relative variance of a part with no sample. It is as good as infinite, and needs no case of its own.
UNSAMPLED = 1e9


def as_blocks(values: np.ndarray) -> np.ndarray:
    """A number for each of K parts, as K x 1 x 1 blocks."""
    return values[:, None, None]


def scaled(blocks: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """A stack of matrices, such as the parts' K x q x q blocks, each multiplied by its own factor."""
    return blocks * as_blocks(factors)


def multinomial(shares: np.ndarray) -> np.ndarray:
    """diag(p) - p p': the covariance of one unit's indicators, for each row p of shares."""
    return shares[..., None] * (np.eye(shares.shape[-1]) - shares[..., None, :])


@dataclass(frozen=True, eq=False)
class Parts:
    """The whole population, the strata, the domains, or the *cells*, which are the domains within the strata.

    Attributes:
        labels: the names that a prior can use, and `label` each part's position among them.
        layer: only parts of one layer can be correlated. Cells have the layers of `Domains`; other parts have one.
        domain, stratum: for cells, each one's own.
    """

    labels: Sequence[Label]
    label: np.ndarray
    layer: np.ndarray
    domain: np.ndarray | None = None
    stratum: np.ndarray | None = None

    @classmethod
    def named(cls, labels: Sequence[Label]) -> "Parts":
        """One part for each label."""
        return cls(labels, np.arange(len(labels)), np.zeros(len(labels), dtype=np.intp))

    def values(self, given: PerGroup, name: str, notes: list[Note] | None = None) -> np.ndarray:
        """A prior's number for each part, from one number or a mapping by label."""
        return spread_over(given, self.labels, f"prior's values of {name}", notes)[self.label]

    def note_spare(self, named: Iterable[str], notes: list[Note]) -> None:
        """Say which of a prior's labels name nothing here."""
        named = list(named)
        wording.note_spare(wording.SPARE_LABELS, match(self.labels, named), named, notes)


def parts_of(sample: Sample, per: str | None) -> tuple[Parts, Partition]:
    """The parts that a prior's `per` names, and the sample's rows in them."""
    survey = sample.survey
    domains = sample.domains
    if per == "domain":
        return Parts.named(domains.labels), sample.groups
    if per == "population":
        return Parts.named(["All"]), sample.everyone()
    strata = len(survey.sampled)
    if per == "stratum":
        return Parts.named(survey.stratum_labels), sample.grouped(survey.stratum, strata)
    cell, stratum, domain = columns.crossed(survey.stratum, strata, domains.index, domains.count)
    layer = np.empty(len(domain), dtype=np.intp)
    layer[cell] = domains.layer[0]
    labels, label = (domains.labels, domain) if per == DOMAIN_CELLS else (survey.stratum_labels, stratum)
    return Parts(labels, label, layer, domain, stratum), sample.grouped(cell, len(domain))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each part's design-based mean or shares, and their precision.

    Attributes:
        estimate: g, K x q.
        covariance: V, that of all K q estimates.
        unit_variance: s^2, the K x q x q covariance of one unit's outcomes.
        variance_ratio: r = V / s^2. It is (1 - f) / n for a simple random sample, times the design effect otherwise.
        silent: the sample shows no variance though there is some, since its values tie or lie in one cluster.
        n, sizes: the sampled units, and the sums of their weights.
        finite: 1 / N, or 0 where the design takes the population as endless.
        overlap: domains x K; the size of what each domain has in common with each part.
        sample_variance: for a mean, the usual estimate of s^2 with the divisor n - 1.
    """

    parts: Parts
    estimate: np.ndarray
    covariance: Covariance
    unit_variance: np.ndarray
    variance_ratio: np.ndarray
    silent: np.ndarray
    n: np.ndarray
    sizes: np.ndarray
    finite: np.ndarray
    overlap: np.ndarray
    sample_variance: np.ndarray

    @classmethod
    def of(
        cls, sample: Sample, parts: Parts, groups: Partition, means: Statistic, covariance: Covariance | None = None
    ) -> "Evidence":
        """From the parts' Hájek means, or from another statistic of theirs whose scores are centred."""
        survey = sample.survey
        n = groups.n
        sizes = groups.sizes
        count, q = means.estimate.shape
        remedy = "State the opinion about the whole population, or use a coarser grouping."
        limits.at_most(count * q, limits.DOMAINS, "averages or shares for the prior to speak about", remedy)
        covariance = covariance or groups.covariance(means)
        estimate = np.nan_to_num(means.estimate, nan=1 / q)

        if q > 1:
            mean_square = multinomial(estimate.clip(0, 1))
        else:
            mean_square = scaled(groups.squares(means)[..., None], sizes * np.nan_to_num(means.scale) ** 2)
        spread = np.linalg.trace(mean_square)
        tied = spread <= 1e-24 * np.vecdot(estimate, estimate)
        # V has the divisor n - 1 of the strata in which the part lies. So has s^2, and it cancels in r.
        first_stage = groups.crossings[0]
        rows = np.bincount(first_stage.pair_group, survey.sampled[first_stage.pair_parent], count)
        unit = scaled(mean_square, np.where(tied, 0, divide(rows, rows - 1, 1)))

        exact = covariance.exact.reshape(count, q).all(axis=1)
        silent = (tied | (groups.clusters <= 1)) & ~exact
        population = sizes * survey.population / survey.weights.sum()
        finite = divide(1, np.maximum(population, n), 0) * survey.fraction.any()
        variance = np.nan_to_num(covariance.variances).reshape(count, q).sum(axis=1)
        relative = divide(variance, np.linalg.trace(unit), 0)
        if silent.any():
            relative = np.where(silent, _borrowed(groups, relative, finite, ~silent & ~exact), relative)

        if groups is sample.groups:
            overlap = np.diag(sizes)
        else:
            pair = sample.domains.index * count + groups.index
            overlap = np.bincount(pair, groups.weights, sample.domains.count * count).reshape(-1, count)
        return cls(
            parts=parts,
            estimate=estimate,
            covariance=covariance,
            unit_variance=unit,
            variance_ratio=np.where(n > 0, relative, UNSAMPLED),
            silent=silent,
            n=n,
            sizes=sizes,
            finite=finite,
            overlap=overlap,
            sample_variance=np.where(tied, 0, spread * divide(n, n - 1, 0)),
        )

    @property
    def q(self) -> int:
        return self.estimate.shape[1]

    @property
    def of_means(self) -> bool:
        """Each part has one mean, and not shares."""
        return self.q == 1

    @property
    def effective_n(self) -> np.ndarray:
        """The size of a simple random sample that would be as precise, from r = 1 / n - 1 / N."""
        return divide(1, self.variance_ratio + self.finite, 0)

    @cached_property
    def held(self) -> np.ndarray:
        """Domains x K: the share of each domain that lies in each part."""
        return divide(self.overlap, self.overlap.sum(axis=1, keepdims=True), 0)

    def pooled(self, usable: np.ndarray) -> np.ndarray:
        """For a mean, K x 1 x 1: each usable part's `sample_variance`, and for the others the one pooled over all."""
        df = np.maximum(self.n - 1, 0)
        own = self.sample_variance
        return as_blocks(np.where(usable, own, divide(df @ own, df.sum(), 0)))

    @cached_property
    def unit_or_pooled(self) -> np.ndarray:
        """`unit_variance`, with the pooled variance for a mean whose values tie."""
        unit = self.unit_variance
        return np.where(unit > 0, unit, self.pooled(self.sample_variance > 0)) if self.of_means else unit

    @cached_property
    def unmeasured(self) -> np.ndarray:
        """F, K x q x q: sampling variance that V does not show, because a part is silent or a category was not seen."""
        unit = scaled(self.unit_or_pooled, self.silent)
        shares = self.estimate
        if not self.of_means:
            covariance = self.covariance
            # A category that was not seen, or only in strata that were taken whole, is given the share that Jeffreys's
            # prior expects, at the cost of all that were seen.
            still = (np.nan_to_num(covariance.variances) <= 1e-24 * shares.ravel() ** 2) & ~covariance.exact
            unseen = (shares == 0) | (still.reshape(shares.shape) & ~self.silent[:, None])
            towards = np.eye(self.q) - shares[:, None]
            unit = unit + scaled(towards.mT * unseen[:, None] @ towards, 0.5 / (self.n + 1))
        return scaled(unit, self.variance_ratio)


def _borrowed(groups: Partition, relative: np.ndarray, finite: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """r for silent parts: Kish's, times the design effect of the others. With no others, one cluster is one unit."""
    kish_n = divide(groups.sizes**2, groups.sums(groups.weights**2), 0)
    kish = divide(1 - groups.n * finite, kish_n, 0)
    df = groups.df * (usable & (kish > 0))
    if df.any():
        return kish * (df @ divide(relative, kish, 0)) / df.sum()
    return kish * np.where(groups.clusters <= 1, kish_n, 1)
