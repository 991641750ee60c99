"""The rows of an answer as the design alone gives them. Every method starts from these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from finpop_core.base.columns import divide
from finpop_core.design.covariance import Covariance
from finpop_core.design.imputation import rubin
from finpop_core.design.small_sample import SmallSampleCorrection
from finpop_core.design.statistic import Statistic
from finpop_core.design.textbook import covariance_in_form
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import Sample


@dataclass(frozen=True, eq=False)
class DesignBasedFit:
    """Design-based estimates t, with what their intervals rest on. Each array has a value for each row.

    Attributes:
        covariance: that of all the rows, also after `at` has picked some.
        exact: a census or a calibration total fixes it.
        lone: its sample is one cluster or one unit, which shows no variance.
        n: its sampled units.
        floor: the least that it can possibly be.
        shares: the rows are proportions.
    """

    estimate: np.ndarray
    variance: np.ndarray
    df: np.ndarray
    covariance: Covariance
    correction: SmallSampleCorrection
    exact: np.ndarray
    lone: np.ndarray
    n: np.ndarray
    floor: np.ndarray
    shares: bool

    @classmethod
    def plain(cls, estimate: np.ndarray, covariance: Covariance, n: np.ndarray, shares: bool) -> "DesignBasedFit":
        """From groups x outcomes of estimates, and each group's sample size, with no rows to judge their shape by."""
        rows = estimate.size
        return cls(
            estimate=estimate.ravel(),
            variance=covariance.variances,
            df=covariance.df,
            covariance=covariance,
            correction=SmallSampleCorrection.none(covariance.df),
            exact=covariance.exact,
            lone=np.zeros(rows, dtype=bool),
            n=np.repeat(n, estimate.shape[1]),
            floor=np.full(rows, 0 if shares else -np.inf),
            shares=shares,
        )

    @classmethod
    def of(cls, sample: Sample, statistic: Statistic, covariance: Covariance | None = None) -> "DesignBasedFit":
        """A statistic of the sample's domains, with the design's covariance unless another is given."""
        groups = sample.groups
        covariance = covariance or groups.covariance(statistic)
        outcomes = len(statistic.scores)
        known_to_be_alone = sample.survey.lonely == "certainty" and groups.within_strata
        return replace(
            cls.plain(statistic.estimate, covariance, groups.n, shares=sample.question.of_shares),
            correction=SmallSampleCorrection.of(groups, statistic, covariance),
            lone=np.repeat((groups.clusters <= 1) & (not known_to_be_alone), outcomes) & ~covariance.exact,
            floor=_floor(sample, statistic.estimate).ravel(),
        )

    @classmethod
    def in_form(
        cls, sample: Sample, statistic: Statistic, *, form: str, sizes: np.ndarray, joint: ArrayLike | None
    ) -> "DesignBasedFit":
        """With the variance of a textbook form. Off the declared design, only the skewness is corrected for."""
        fit = cls.of(sample, statistic, covariance_in_form(sample.groups, statistic, form, sizes, joint))
        if form == "design":
            return fit
        return replace(fit, correction=replace(SmallSampleCorrection.none(fit.df), skewness=fit.correction.skewness))

    @classmethod
    def combined(cls, fits: Sequence["DesignBasedFit"]) -> "DesignBasedFit":
        """The fits of all the versions as one, by Rubin's rules. The shape of the errors is judged on the first."""
        first = fits[0]
        estimate, covariance = rubin([each.estimate for each in fits], [each.covariance for each in fits])
        correction = replace(first.correction, df=np.minimum(first.correction.df, covariance.df))
        return replace(
            first,
            estimate=estimate,
            variance=covariance.variances,
            df=covariance.df,
            covariance=covariance,
            correction=correction,
            exact=covariance.exact,
        )

    @property
    def spread(self) -> Estimate:
        """The estimates with t limits."""
        return Estimate(self.estimate, np.sqrt(self.variance), self.df, covariance=self.covariance)

    def at(self, rows: np.ndarray) -> "DesignBasedFit":
        """Some of the rows."""
        whole = ("covariance", "shares")
        return replace(self, **{name: value[rows] for name, value in vars(self).items() if name not in whole})


def _floor(sample: Sample, estimate: np.ndarray) -> np.ndarray:
    """A variable with no negative value is taken to have none. Its total is then at least its sampled sum."""
    survey = sample.survey
    y = sample.y
    if min(y.min(), sample.x.min()) < 0:
        return np.full(estimate.shape, -np.inf)
    groups = sample.groups
    question = sample.question
    sampled = np.zeros(len(estimate))
    if question.additive:
        sampled = groups.sums(y)
    elif question.statistic == "mean" and survey.fraction.any() and survey.known_sizes is not None and sample.complete:
        # A group has at most the units that are not known to be in another.
        most = groups.sizes if groups.within_strata else survey.population - survey.n + groups.n
        sampled = divide(groups.sums(y), most, 0)
    # Weights below 1 can take an estimate under its sampled sum, and negative ones under zero.
    sampled = sampled[:, None]
    floor = np.where(estimate * (1 + 1e-12) >= sampled, sampled, 0)
    return np.where(estimate < 0, -np.inf, floor)
