"""Weighted quantiles, with the limits of Woodruff (1952)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.design.small_sample import SmallSampleCorrection
from finpop_core.design.textbook import Form
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import Answer
from finpop_core.estimators.intervals import USUAL, Reliance
from finpop_core.estimators.question import Sample


class Distributions:
    """Each domain's weighted distribution function."""

    def __init__(self, sample: Sample) -> None:
        self.values, self.below = [], []
        for rows in sample.groups.members():
            values, index = np.unique(sample.y[rows], return_inverse=True)
            below = np.cumsum(np.bincount(index, sample.weights[rows]))
            self.values.append(values if len(rows) else np.array([np.nan]))
            # With negative weights the function can fall; a quantile is where it first reaches the level.
            self.below.append(np.maximum.accumulate(divide(below, below[-1], 1)) if len(rows) else np.ones(1))

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The smallest value at which the function reaches each level. Both are ... x domains."""
        return np.stack(
            [
                values[np.minimum(np.searchsorted(below, levels[..., d] - 1e-12), len(values) - 1)]
                for d, (values, below) in enumerate(zip(self.values, self.below, strict=True))
            ],
            axis=-1,
        )


@dataclass(frozen=True, eq=False)
class Woodruff:
    """The quantiles at the ends of a t interval for the share of units up to the estimate."""

    distributions: Distributions
    estimate: np.ndarray
    share: Estimate

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        found = self.distributions.quantiles(np.nan_to_num(self.share.limits(tails)))
        return np.where(tails < 0.5, np.minimum(found, self.estimate), np.maximum(found, self.estimate))


def woodruff(sample: Sample, form: Form, auto: bool) -> Answer:
    """Quantiles, whose error is that of the share below them times the slope of the quantile function."""
    groups, distributions = sample.groups, Distributions(sample)
    estimate = distributions.quantiles(np.full(groups.count, sample.question.probability))
    share = groups.share_above(sample.y, estimate)
    covariance = form.covariance(groups, share)
    error, df = np.sqrt(covariance.variances), covariance.df
    ends = Woodruff(distributions, estimate, Estimate(1 - share.estimate[:, 0], error, df))
    lower, upper = ends(np.array([[0.025], [0.975]]))
    slope = divide(upper - lower, 2 * special.stdtrit(df, 0.975) * error, 0)
    rough = (
        SmallSampleCorrection.of(groups, share, covariance) if form.name == "design" else SmallSampleCorrection.none(df)
    )
    covariance = covariance.scaled(np.where(np.isnan(estimate), np.nan, slope))
    spread = Estimate(estimate, np.sqrt(covariance.variances), df, ends=ends, covariance=covariance)
    reliance = Reliance(covariance, replace(rough, lean=np.zeros(len(df))), sample.n)
    if not auto:
        return Answer(spread, auto, reliance)

    # The share up to a tied value overshoots the level, and an interval about that share misses the values below.
    level, own = sample.question.probability or 0.5, ends.share.estimate
    tied = (groups.sums((sample.y == groups.per_row(estimate)) & sample.used) > 1) & ~covariance.exact
    tied &= (np.abs(own - level) > 0.5 * error) | (error == 0)
    noise = np.where(error > 0, divide(error**2, own * (1 - own)), divide(1, sample.n)) * level * (1 - level)
    # Limits move from value to value, so a slight correction is judged on the share's scale and not on theirs.
    heavy = special.stdtrit(rough.df, 0.975) * rough.inflation > 1.06 * special.stdtrit(df, 0.975)
    se = np.where(tied, np.sqrt(noise), error) * np.where(heavy, rough.inflation, 1)
    chosen = Woodruff(distributions, estimate, Estimate(np.where(tied, level, own), se, np.where(heavy, rough.df, df)))
    moved = (chosen(USUAL) != ends(USUAL)).any(axis=0) & (tied | heavy)
    spread = replace(spread, ends=chosen, classical=spread, widened=moved)
    return Answer(spread, auto, reliance, reasons={"many values are tied": tied})
