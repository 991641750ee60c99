"""Variances for groups of known size that hold few rows: each group's own, and ones smoothed over all groups."""

from typing import NamedTuple

import numpy as np

from finpop_core.base import columns
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.thresholds import OWN_DF
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Partition
from finpop_core.design.small_sample import SmallSampleCorrection
from finpop_core.design.statistic import Statistic
from finpop_core.design.survey import Survey
from finpop_core.design.textbook import covariance_in_form
from finpop_core.estimators.by_group import centred, column_sums, group_means
from finpop_core.estimators.estimate import bernoulli_variance


class Own(NamedTuple):
    """Each group's estimate from its own rows.

    Attributes:
        variance: the design's, or NaN where one unit or cluster cannot give one.
        unbiased: that times an allowance for centring it on the group's own mean: k / (k - 1) for k even
            clusters, and more if a few carry the weight. Intervals use it.
        skewness: the skewness of the estimate's error.
    """

    estimate: np.ndarray
    variance: np.ndarray
    unbiased: np.ndarray
    df: np.ndarray
    skewness: np.ndarray | float = 0.0


class Noise(NamedTuple):
    """Errors as a part per row plus a part that the rows of a piece share. A piece is a cluster's part in a group.

    Attributes:
        unit, cluster: the variances of the two parts.
        spread: the variance of units within a group, whatever the design.
    """

    unit: float
    cluster: float
    spread: float


def _hidden_clusters(survey: Survey) -> np.ndarray | None:
    """Rows that every replicate scales alike were resampled together. None if replicates tell the rows apart."""
    survey = survey.uncalibrated or survey
    if (replicates := survey.replicate_weights) is None:
        return None
    mixture = np.random.default_rng(0).uniform(1, 2, len(replicates.values))
    mixed = sum(part * replicates.column(at) for at, part in enumerate(mixture))
    pattern = divide(mixed, survey.weights, 0)
    order = np.argsort(pattern)
    steps = np.diff(pattern[order]) / mixture.sum()
    found = np.zeros(survey.n, dtype=np.intp)
    found[order[1:]] = np.cumsum(steps > 1e-7)
    return found if (steps <= 1e-10).sum() > survey.n / 4 else None


class SmallGroups:
    """A survey's used rows in groups whose population `sizes` are known.

    Where each group lies in one cluster, as schools do when they are the first stage, its estimate is conditional on
    that cluster's selection, and its variance comes from the stage below.

    Args:
        column: the column of groups, which may be one of the survey's stages.

    Attributes:
        fraction, unsampled: the share of each group that was sampled, and the rest of it.
        whole: the groups whose every unit was observed.

    Example:
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"g": [0, 0, 1, 1], "y": [1.0, 3, 2, 8], "w": 5})
        >>> groups = SmallGroups(Survey(frame, weight="w"), "g", np.array([0, 0, 1, 1]), np.array([10.0, 10]))
        >>> groups.means(frame["y"].to_numpy()).variance
        array([0.8, 7.2])
    """

    def __init__(
        self, survey: Survey, column: str, index: np.ndarray, sizes: np.ndarray, used: np.ndarray | None = None
    ) -> None:
        self.survey = survey
        self.index = index
        self.count = len(sizes)
        self.rows = rows = Partition(survey, index, self.count, used)
        self.weights = weights = rows.weights
        self._counted = weights != 0
        self.n = rows.sums(self._counted)
        self.fraction = fraction = np.minimum(self.n / sizes, 1) * survey.fpc
        self.unsampled = 1 - fraction
        self.whole = fraction == 1
        # Each row's part in its group's weighted mean, and Kish's effective sample sizes.
        self.shares = divide(weights, rows.sizes[index], 0)
        self.effective = divide(1, rows.sums(self.shares**2), 0)

        cluster_columns = survey.cluster_columns
        stages = [level.of_rows for level in survey.levels[: len(cluster_columns)]]
        self._hidden = hidden = None if stages else _hidden_clusters(survey)
        if hidden is not None:
            stages = [hidden]
        self._cross(stages)
        counts = survey.cluster_counts
        named = cluster_columns.index(column) + 1 if column in cluster_columns else 0
        apart = self.clustered and self.clusters.max() <= 1 and (counts is None or counts.sum() <= self.count + 0.5)
        self.conditional = bool(named or apart)
        if self.conditional:
            self._cross(stages[named or 1 :])
        declared = survey.strata is not None or survey.cluster is not None or survey.replicates or survey.calibration
        self._weights_alone = weights_alone = not declared
        # The design then says nothing of a group beyond its own pieces.
        self._by_pieces = weights_alone or self.conditional

    def _cross(self, stages: list[np.ndarray]) -> None:
        """Find the pieces, which are the rows unless there are `stages` of clusters."""
        self.clustered = bool(stages)
        index = self.index
        self.piece = np.arange(len(index))
        self._group = index
        if stages:
            first = stages[0]
            self.piece, _, self._group = columns.crossed(first, first.max() + 1, index, self.count)
        self.clusters = self._over_pieces(np.bincount(self.piece, self._counted) > 0)

    def _over_pieces(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._group, values, self.count)

    def covariance(self, groups: Partition, statistic: Statistic) -> Covariance:
        """The design's. Weights alone are read as Poisson sampling, as in R's sae, where they can be."""
        survey = self.survey
        weights = survey.weights
        poisson = self._weights_alone and survey.fpc and not survey.fraction.any()
        if poisson and ((weights >= 1) | (weights == 0)).all():
            return covariance_in_form(groups, statistic, "poisson", groups.sizes)
        return groups.covariance(statistic)

    def _squares(self, values: np.ndarray) -> np.ndarray:
        """Per group: the sum of the squares of its pieces' totals."""
        return self._over_pieces(np.bincount(self.piece, values) ** 2)

    def _between_pieces(self, means: Statistic, kept: np.ndarray | float = 1.0) -> np.ndarray:
        """The variance of each mean if its pieces were a simple random sample of its group's."""
        k = self.clusters
        return self._squares(means.scores[0] * np.sqrt(kept)) * means.scale**2 * divide(k, k - 1)

    def _variances(self, means: Statistic) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The design's variances of the means, the same with the factor k / (k - 1) if they lack it, and their df."""
        k = self.clusters
        df = k - 1
        if self._by_pieces:
            variance = self._between_pieces(means) * self.unsampled
            return variance, variance, df
        found = self.rows.covariance(means)
        variance = np.where(k > 1, found.variances, np.nan)
        complete = self.survey.replicates or self.rows.within_strata
        return variance, variance if complete else variance * divide(k, df), found.df

    def means(self, y: np.ndarray) -> Own:
        """Hájek means. A group whose every unit was observed has its own mean, and no variance."""
        means = self.rows.ratios([y])
        k = self.clusters
        variance, unbiased, df = self._variances(means)
        # For equally variable pieces with shares a, E sum z^2 is sum a^2 - 2 sum a^3 + (sum a^2)^2 and not sum a^2.
        second = self._squares(self.shares)
        third = self._over_pieces(np.bincount(self.piece, self.shares) ** 3)
        uneven = divide(second * (k - 1), np.maximum(second - 2 * third + second**2, 1e-12) * k, 1)
        if not self.survey.replicates:
            unbiased = unbiased * uneven
        df = np.maximum(np.minimum(df, np.round(divide(1, second, 0), 9) - 1), 1)
        whole = self.whole
        plain = divide(self.rows.sums(y * self._counted), self.n)
        variance, unbiased = np.where(whole, 0, [variance, unbiased])
        return Own(np.where(whole, plain, means.estimate[:, 0]), variance, unbiased, df)

    def skewness(self, y: np.ndarray) -> np.ndarray:
        """The skewness of each mean's error; 0 unless the groups together show some, since a few units always do."""
        rows = self.rows
        means = rows.ratios([y])
        k = self.clusters
        skewness = SmallSampleCorrection.of(rows, means, rows.covariance(means)).skewness
        # The skewness of k normal values has a variance of about 6 / k, and skewness is that skewness over sqrt(k).
        shown = abs(skewness @ k**1.5) > 2.58 * np.sqrt(6 * k.sum())
        return skewness * (shown and not self.conditional)

    def of_means(self, noise: Noise) -> np.ndarray:
        """The variance of each group's weighted mean of errors, before any correction for its size."""
        return divide(noise.unit, self.effective) + noise.cluster * self._squares(self.shares)

    def of_sums(self, noise: Noise, multipliers: np.ndarray) -> np.ndarray:
        """The covariance of the sums of errors times each column of `multipliers` (rows x sums)."""
        shared = column_sums(self.piece, multipliers)
        return noise.unit * multipliers.T @ multipliers + noise.cluster * shared.T @ shared

    def smoothed(self, y: np.ndarray, noise: Noise, shares: bool = False) -> np.ndarray:
        """`of_means`, giving way to a group's own design variance as that gains degrees of freedom.

        Pooling would hide that one large group is far more clustered than another. With `shares`, a group's own
        variance is first put on the pooled spread, since it otherwise follows the share.
        """
        pooled = self.of_means(noise)
        if self._by_pieces:
            return pooled
        own = self.means(y)
        variance = divide(own.unbiased, self.unsampled)
        if shares:
            variance *= divide(noise.spread, bernoulli_variance(own.estimate))
        weight = np.maximum(own.df - OWN_DF, 0) / (own.df + OWN_DF)
        return np.where(variance > 0, weight * variance + (1 - weight) * pooled, pooled)

    def spread(self, y: np.ndarray) -> float:
        """The variance of units within groups. NaN if no group has two."""
        return _pooled(self.index, y, np.abs(self.weights))

    def noise(self, y: np.ndarray) -> Noise:
        """A generalised variance function: the variances within and between clusters, pooled over the groups.

        Both are multiplied by the pooled ratio of the design's variances to those of independent clusters, which
        carries what strata, calibration and replicate weights add or save.
        """
        spread = self.spread(y)
        if not spread > 1e-24 * np.max(y**2):
            raise InputError(
                "No area has two units that differ, so the sampling variance is unknown.", "Use larger areas."
            )
        unit, cluster = self._components(y, spread) if self.clustered else (spread, 0.0)
        found = Noise(unit, cluster, spread)
        if self._by_pieces or self._hidden is not None:
            return found
        drawn = np.prod([stage.fraction[stage.level.parent][stage.level.of_rows] for stage in self.survey.stages], 0)
        means = self.rows.ratios([y])
        _, own, _ = self._variances(means)
        plain = self._between_pieces(means, 1 - drawn)
        usable = np.isfinite(own) & np.isfinite(plain) & ~self.whole
        precision = ((self.clusters - 1) / self.of_means(found))[usable]
        effect = float(divide(precision @ own[usable], precision @ plain[usable], 1))
        effect = effect if effect > 1e-9 else 1.0
        return Noise(unit * effect, cluster * effect, spread)

    def _components(self, y: np.ndarray, spread: float) -> tuple[float, float]:
        """The analysis of variance of pieces within groups (Henderson's first method, with weights)."""
        if self.clusters.max() <= 1:
            raise InputError(
                "No area was sampled in two clusters, so differences between areas cannot be told from those "
                "between clusters.",
                "Use larger areas.",
            )
        size = np.abs(self.weights)
        piece = self.piece
        unit = _pooled(piece, y, size)
        weight = np.bincount(piece, size)
        group = self._group
        share = divide(weight, self._over_pieces(weight)[group], 0)
        gaps = centred(group, group_means(piece, y, size), weight)
        # E sum a (mean - group mean)^2 = sum a (1 - a) (cluster + unit / effective size), for pieces with shares a.
        counts = self.effective[group] * share
        free = counts * (1 - share)
        expected = unit * free @ divide(np.bincount(piece, size**2), weight**2, 0)
        cluster = float((counts @ gaps**2 - expected) / free.sum())
        return (unit, cluster) if cluster > 0 else (spread, 0.0)


def _pooled(index: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """The weighted variance within cells, pooled by their effective sizes. NaN if no cell has two rows."""
    within = group_means(index, centred(index, y, weights) ** 2, weights)
    effective = divide(np.bincount(index, weights) ** 2, np.bincount(index, weights**2), 1)
    df = (effective - 1).sum()
    return float(effective @ within / df) if df > 1e-9 else np.nan
