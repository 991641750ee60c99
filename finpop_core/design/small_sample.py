"""What a t interval leaves out in a small sample: the leverage of heavy sampling units, and skewness.

Each figure comes from the group's own data. A unit is a cluster, or a row where there are no clusters.
"""

from dataclasses import dataclass

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import LEAST_DF, MANY_UNITS
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Crossing, Partition
from finpop_core.design.stages import Level, Stage
from finpop_core.design.statistic import Statistic


@dataclass(frozen=True, eq=False)
class SmallSampleCorrection:
    """Three figures for each estimate.

    Attributes:
        inflation: the delete-one-unit jackknife's standard error over the Taylor one; at least 1.
        df: Bell and McCaffrey's degrees of freedom; at most the design's.
        skewness: that of the estimate's error. For a simple random sample it is the values' own over sqrt(n).
    """

    inflation: np.ndarray
    df: np.ndarray
    skewness: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "SmallSampleCorrection":
        return SmallSampleCorrection(self.inflation[rows], self.df[rows], self.skewness[rows])

    @classmethod
    def none(cls, df: np.ndarray) -> "SmallSampleCorrection":
        """The correction that changes nothing."""
        return cls(np.ones(len(df)), df, np.zeros(len(df)))

    @classmethod
    def of(cls, groups: Partition, statistic: Statistic, covariance: Covariance) -> "SmallSampleCorrection":
        """For each of a statistic's estimates."""
        survey = groups.survey
        crossing = _first_sampled_stage(groups)
        unit_weights = crossing.totals(groups.weights)
        effective_units = divide(groups.sizes**2, np.bincount(crossing.group, unit_weights**2, groups.count), 0)
        few = effective_units < MANY_UNITS

        # The covariance has summed the scores over the units already, unless it came from replicates.
        summed = next((term.totals for term in covariance.terms if term.metric is crossing.stage), None)
        shape = statistic.estimate.shape
        inflation = np.ones(shape)
        df = np.full(shape, np.inf)
        skewness = np.empty(shape)
        for outcome, scores in enumerate(statistic.scores):
            totals = summed[outcome] if summed and not statistic.across else crossing.totals(scores)
            skewness[:, outcome] = _skewness(groups, crossing, totals) * np.sign(np.nan_to_num(statistic.scale))
            if not few.any():
                continue
            df[few, outcome] = _bell_mccaffrey_df(groups, crossing, scores, totals, unit_weights)[few]
            # A total has no leverage, and replicates have done their own jackknifing.
            if statistic.base is not None and not survey.replicates:
                inflation[few, outcome] = _jackknife_inflation(groups, crossing, totals, statistic.base)[few]

        calibration = survey.calibration
        if calibration and not survey.replicates:
            # GREG residuals on p totals are smaller than the errors: the n / (n - p) of any regression, at Kish's n.
            effective_n = survey.n / calibration.design_effects[1]
            fitted = len(calibration.targets.totals) - 1
            inflation *= np.sqrt(max(effective_n / max(effective_n - fitted, 1), 1))
        df = np.minimum(np.maximum(df.ravel(), LEAST_DF), covariance.df)
        return cls(inflation.ravel(), df, skewness.ravel())


def _first_sampled_stage(groups: Partition) -> Crossing:
    """The first stage at which there was any sampling. A plain jackknife's zeros give away its clusters."""
    replicates = groups.survey.replicate_weights
    if replicates and (cluster := replicates.deleted_clusters) is not None:
        count = len(replicates.values)
        level = Level(cluster, np.zeros(count, dtype=np.intp), np.array([count]))
        return Crossing.of(Stage.of(level, np.zeros(1), "remove"), groups.index, groups.count)
    return next((each for each in groups.crossings if each.stage.factor.any()), groups.crossings[0])


def _by_group(groups: Partition, crossing: Crossing, of_pairs: np.ndarray) -> np.ndarray:
    return np.bincount(crossing.pair_group, of_pairs, groups.count)


def _skewness(groups: Partition, crossing: Crossing, totals: np.ndarray) -> np.ndarray:
    """The third moment of the units' totals about their strata's means, over the second to the power 3/2."""
    gaps, means = crossing.gaps(totals)
    cubes = np.bincount(crossing.pair, gaps * gaps * gaps) - crossing.absent * means**3
    third = crossing.stage.factor[crossing.pair_parent] ** 1.5 * cubes
    second = crossing.squares(gaps, means)
    return divide(_by_group(groups, crossing, third), _by_group(groups, crossing, second) ** 1.5, 0)


def _jackknife_inflation(groups: Partition, crossing: Crossing, totals: np.ndarray, base: np.ndarray) -> np.ndarray:
    """The stratified jackknife of a ratio (Wolter 2007, section 4.5), without forming its replicates.

    Deleting unit j of a stratum's n moves the ratio by -a (z_j - mean z) / (X - a (x_j - mean x)). Here a is
    n / (n - 1), z and x are the units' totals of the scores and of the denominator, and X is the sum of all x.
    """
    n = crossing.stage.level.sampled[crossing.pair_parent]
    gaps, means = crossing.gaps(totals)
    base_gaps, base_means = crossing.gaps(crossing.totals(base))
    a_over_X = divide(divide(n, n - 1, 0), groups.sums(base)[crossing.pair_group], 0)
    moves = divide(gaps, 1 - a_over_X[crossing.pair] * base_gaps, 0)
    # A unit with no member of the group has z = x = 0.
    absent_moves = divide(means, 1 + a_over_X * base_means, 0)
    jackknife = _by_group(groups, crossing, crossing.squares(moves, absent_moves))
    taylor = _by_group(groups, crossing, crossing.squares(gaps, means))
    return np.sqrt(np.maximum(divide(jackknife, taylor, 1), 1))


def _bell_mccaffrey_df(
    groups: Partition, crossing: Crossing, scores: np.ndarray, totals: np.ndarray, unit_weights: np.ndarray
) -> np.ndarray:
    """Satterthwaite's (sum v)^2 / sum v^2, for the variances v that a working model gives the units' totals.

    That is the rule of Bell and McCaffrey (2002), with the working model of Imbens and Kolesár (2016): rows in a
    cluster have the group's intraclass correlation rho, so v = (1 - rho) sum(w^2) + rho (sum w)^2.
    """

    def by_group(values: np.ndarray) -> np.ndarray:
        return np.bincount(crossing.group, values, groups.count)

    v = crossing.totals(groups.weights**2)
    if crossing.piece is not None:
        squared_weights = unit_weights**2
        # Kish's design effect of clusters is 1 + rho (b - 1), for clusters of b rows.
        design_effect = divide(by_group(totals**2), groups.sums(scores**2), 1)
        b = divide(by_group(squared_weights), by_group(v), 1)
        rho = np.clip(divide(design_effect - 1, b - 1, 0), 0, 1)
        v = v + rho[crossing.group] * (squared_weights - v)
    stratum = crossing.pair_parent[crossing.pair]
    n = crossing.stage.level.sampled[stratum]
    v = v * crossing.stage.factor[stratum]
    # Each stratum spends one of its n degrees of freedom on its mean.
    return divide(by_group(v) ** 2, by_group(v**2 * divide(n, n - 1, 1)), np.inf)
