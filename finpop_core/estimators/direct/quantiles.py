"""Weighted quantiles, with the limits of Woodruff (1952)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import TIE_OVERSHOOT
from finpop_core.design.statistic import Statistic
from finpop_core.estimators.answer import Answer
from finpop_core.estimators.estimate import Estimate, bernoulli_variance, t_quantile
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.intervals import TAILS_95, widen
from finpop_core.estimators.question import Sample


class Distribution:
    """A weighted distribution function."""

    def __init__(self, values: np.ndarray, weights: np.ndarray) -> None:
        if not len(values):
            values = np.array([np.nan])
            weights = np.ones(1)
        self.values, index = np.unique(values, return_inverse=True)
        below = np.cumsum(np.bincount(index, weights))
        # With negative weights the function can fall; a quantile is where it first reaches the level.
        self.below = np.maximum.accumulate(divide(below, below[-1], 1))

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The smallest value at which the function reaches each level."""
        return self.values[np.minimum(np.searchsorted(self.below, levels - 1e-12), len(self.values) - 1)]


def distributions_of(sample: Sample) -> list[Distribution]:
    """Each domain's."""
    return [Distribution(sample.y[rows], sample.weights[rows]) for rows in sample.groups.members()]


def quantiles_of(distributions: list[Distribution], levels: np.ndarray) -> np.ndarray:
    """Each domain's quantiles. The levels and the result are ... x domains."""
    return np.stack([each.quantiles(levels[..., d]) for d, each in enumerate(distributions)], axis=-1)


def woodruff_limits(
    distributions: list[Distribution], estimate: np.ndarray, share_below: Estimate, tails: np.ndarray
) -> np.ndarray:
    """The quantiles at the limits for the share of units up to the estimate."""
    limits = quantiles_of(distributions, np.nan_to_num(share_below.limits(tails)))
    return np.where(tails < 0.5, np.minimum(limits, estimate), np.maximum(limits, estimate))


def variance_at_level(share: np.ndarray, variance: np.ndarray, level: np.ndarray | float, n: np.ndarray) -> np.ndarray:
    """The variance of an estimated share, had it been `level` with the same design effect."""
    relative = np.where(variance > 0, divide(variance, bernoulli_variance(share), 0), divide(1, n))
    return relative * level * (1 - level)


def woodruff(sample: Sample, fit_of: Callable[[Sample, Statistic], DesignBasedFit], interval: str) -> Answer:
    """Quantiles, whose error is that of the share below them times the slope of the quantile function."""
    groups = sample.groups
    level = sample.question.probability or 0.5
    distributions = distributions_of(sample)
    estimate = quantiles_of(distributions, np.full(groups.count, level))

    fit = fit_of(sample, groups.share_above(sample.y, estimate))
    correction = replace(fit.correction, skewness=np.zeros(groups.count))
    fit = replace(fit, correction=correction)
    share = 1 - fit.estimate
    share_variance = fit.variance
    se = np.sqrt(share_variance)
    df = fit.df
    share_below = Estimate(share, se, df)
    ends = partial(woodruff_limits, distributions, estimate, share_below)
    usual = ends(TAILS_95)
    lower, upper = usual
    slope = divide(upper - lower, 2 * t_quantile(df, 0.975) * se, 0)
    slope[np.isnan(estimate)] = np.nan
    scaled = replace(fit.covariance, variances=share_variance * slope**2, scale=fit.covariance.scale * slope)
    spread = Estimate(estimate, np.sqrt(scaled.variances), df, ends=ends, covariance=scaled)
    if interval != "auto":
        return Answer(spread, fit)

    # The share up to a tied value overshoots the level, and an interval about that share misses the values below.
    ties = groups.sums((sample.y == groups.per_row(estimate)) & sample.used)
    tied = (ties > 1) & ~fit.exact & (np.abs(share - level) >= TIE_OVERSHOOT * se)
    centre = np.where(tied, level, share)
    variance = np.where(tied, variance_at_level(share, share_variance, level, fit.n), share_variance)
    cautious = Estimate(centre, np.sqrt(variance) * correction.inflation, correction.df)
    # Limits move from value to value, so the widening is judged on the scale of the share and not on theirs.
    wider = partial(woodruff_limits, distributions, estimate, widen(share_below, cautious.limits))
    widened = (wider(TAILS_95) != usual).any(axis=0) & (fit.n > 0)
    return Answer(replace(spread, ends=wider, classical=spread, widened=widened), fit, reasons={"tied": tied})
