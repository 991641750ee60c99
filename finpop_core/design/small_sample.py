"""Why a t interval around an estimate can fall short: a few units carry it, or its errors are skewed."""

from dataclasses import dataclass

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Crossing, Partition
from finpop_core.design.stages import Level, Stage
from finpop_core.design.statistic import Statistic

# With this many evenly weighted sampling units in every group, leverage changes no interval by 1%.
PLENTY = 400
# Leverage is estimated from the very units that have it. Below this, a t interval grows without covering more.
LEAST_DF = 4
# A group with fewer units than this is thin: its own variance and skewness cannot be taken as they are.
FEW = 30


@dataclass(frozen=True, eq=False)
class SmallSampleCorrection:
    """Per estimate:

    Attributes:
        inflation: the delete-one-unit jackknife's standard error over the linearised one; at least 1.
        df: the degrees of freedom that remain when uneven units are allowed for.
        lean: the skewness of the estimate's error, which is gamma / sqrt(n) for a simple sample.
    """

    inflation: np.ndarray
    df: np.ndarray
    lean: np.ndarray

    @classmethod
    def none(cls, df: np.ndarray) -> "SmallSampleCorrection":
        return cls(np.ones(len(df)), df, np.zeros(len(df)))

    @classmethod
    def of(cls, groups: Partition, statistic: Statistic, covariance: Covariance) -> "SmallSampleCorrection":
        survey, crossing = groups.survey, _leading(groups)
        masses = crossing.totals(groups.weights)
        uneven = (groups.sizes**2 < PLENTY * np.bincount(crossing.group, masses * masses, groups.count)).any()
        # Replicates have done their own jackknifing, and a total has no leverage.
        base = None if statistic.base is None or survey.replicates else statistic.base
        found = []
        summed = next((term.totals for term in covariance.terms if term.metric is crossing.stage), None)
        for z, totals in zip(statistic.scores, summed or map(crossing.totals, statistic.scores), strict=True):
            # With plenty of units, scores that are centred in their group need no centring in each stratum as well.
            quick = not uneven and statistic.base is not None
            lean = _plain_lean(crossing, totals, groups.count) if quick else _lean(crossing, totals, groups.count)
            lean = _borrowed(lean * np.sign(np.nan_to_num(statistic.scale)), groups.n)
            inflation, df = np.ones(groups.count), np.full(groups.count, np.inf)
            if uneven:
                if base is not None:
                    inflation = _jackknife(crossing, totals, crossing.totals(base), groups.count)
                df = _effective_df(groups, crossing, z, totals, masses)
            found.append((inflation, df, lean))
        inflation, df, lean = (np.column_stack(each).ravel() for each in zip(*found, strict=True))
        if survey.calibration is not None and not survey.replicates:
            # Residuals on p totals are smaller than the errors, as in any regression.
            spent = (len(survey.calibration.targets.totals) - 1) * survey.calibration.design_effects[1] / survey.n
            inflation = inflation / np.sqrt(1 - min(spent, 0.75))
        return cls(inflation, np.minimum(np.maximum(df, LEAST_DF), covariance.df), lean)


def _leading(groups: Partition) -> Crossing:
    """The first stage at which there was any sampling. A plain jackknife's zeros give away its clusters."""
    replicates = groups.survey.replicate_weights
    if replicates is not None and (cluster := replicates.deleted_clusters) is not None:
        count = len(replicates.values)
        level = Level(cluster, np.zeros(count, dtype=np.intp), np.array([count]))
        return Crossing.of(Stage.of(level, np.zeros(1), "remove"), groups.index, groups.count)
    return next((each for each in groups.crossings if each.stage.factor.any()), groups.crossings[0])


def _plain_lean(crossing: Crossing, totals: np.ndarray, count: int) -> np.ndarray:
    powers = totals * totals
    second = np.bincount(crossing.group, powers, count)
    return divide(np.bincount(crossing.group, np.multiply(powers, totals, out=powers), count), second**1.5, 0)


def _lean(crossing: Crossing, totals: np.ndarray, count: int) -> np.ndarray:
    """The third moment of the units' totals about their parents' means, over the second to the power 3/2."""
    gaps, means = crossing.gaps(totals)
    squares, factor = gaps * gaps, crossing.stage.factor[crossing.pair_parent]
    second = factor * (np.bincount(crossing.pair, squares) + crossing.absent * means**2)
    third = factor**1.5 * (
        np.bincount(crossing.pair, np.multiply(squares, gaps, out=gaps)) - crossing.absent * means**3
    )
    return divide(
        np.bincount(crossing.pair_group, third, count), np.bincount(crossing.pair_group, second, count) ** 1.5, 0
    )


def _borrowed(lean: np.ndarray, n: np.ndarray) -> np.ndarray:
    """A thin group shows least skewness when it has missed the tail, so it takes on the other groups' if larger."""
    skewness, others = lean * np.sqrt(n), n.sum() - n
    theirs, weight = divide(skewness @ n - skewness * n, others, 0), np.minimum(others, FEW) * (n < FEW)
    blended = divide(skewness * n + theirs * weight, (n + weight) * np.sqrt(n), 0)
    return np.where(np.abs(blended) > np.abs(lean), blended, lean)


def _jackknife(crossing: Crossing, totals: np.ndarray, bases: np.ndarray, count: int) -> np.ndarray:
    """Deleting unit j of n moves a ratio by -a (z_j - mean z) / (X - a (x_j - mean x)), where a = n / (n - 1)."""
    stage, parent = crossing.stage, crossing.pair_parent
    (gaps, means), (base_gaps, base_means) = crossing.gaps(totals), crossing.gaps(bases)
    n = stage.level.sampled[parent]
    share = divide(divide(n, n - 1, 0), np.bincount(crossing.group, bases, count)[crossing.pair_group], 0)
    # A unit that holds nearly the whole group would give an endless deviation.
    left, others = np.maximum(1 - share[crossing.pair] * base_gaps, 0.2), np.maximum(1 + share * base_means, 0.2)
    squares = np.bincount(crossing.pair, (gaps / left) ** 2) + crossing.absent * (means / others) ** 2
    deleted, plain = (
        np.bincount(crossing.pair_group, each, count)
        for each in (stage.factor[parent] * squares, crossing.variances(totals))
    )
    # The jackknife of a domain mean has (m / (m - 1))^2 of the linearised variance, and once that factor is unbiased.
    held = np.bincount(crossing.group, bases != 0, count)
    units = np.bincount(crossing.pair_group, n, count)
    surplus = divide(held, held - 1, 1) * divide(units - 1, units, 1)
    return np.sqrt(np.maximum(divide(deleted, plain * surplus, 1), 1))


def _effective_df(
    groups: Partition, crossing: Crossing, z: np.ndarray, totals: np.ndarray, masses: np.ndarray
) -> np.ndarray:
    """Satterthwaite's (sum v)^2 / sum v^2, after Bell and McCaffrey (2002).

    A unit's v is (1 - rho) sum(w^2) + rho (sum w)^2, and rho is the group's intraclass correlation.
    """

    def by_group(values: np.ndarray) -> np.ndarray:
        return np.bincount(crossing.group, values, groups.count)

    v = crossing.totals(groups.weights**2)
    if crossing.piece is not None:
        alone, together = by_group(v), by_group(masses**2)
        rho = np.clip(
            divide(divide(by_group(totals**2), groups.sums(z * z), 1) - 1, divide(together, alone, 1) - 1, 0), 0, 1
        )
        v = v + rho[crossing.group] * (masses**2 - v)
    parent = crossing.pair_parent[crossing.pair]
    n, v = crossing.stage.level.sampled[parent], v * crossing.stage.factor[parent]
    return divide(by_group(v) ** 2, by_group(v * v * divide(n, n - 1, 1)), np.inf)
