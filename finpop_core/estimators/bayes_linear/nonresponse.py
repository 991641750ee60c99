"""An opinion about those who did not answer.

With q the share that did not answer, and an opinion (d, c) on how far their mean lies above the others', the estimate
is the respondents' mean + q d. Its variance is the design's for that expression, plus c (q^2 + Var q).
"""

from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np

from finpop_core.base import limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Partition
from finpop_core.design.statistic import Statistic
from finpop_core.estimators import wording
from finpop_core.estimators.answer import Answer
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.intervals import impossible_share, with_limits
from finpop_core.estimators.question import Sample
from finpop_core.priors.moments import MomentPrior


def _difference(opinion: object, sample: Sample) -> tuple[float, float]:
    """The opinion's mean d and variance c."""
    if not (
        isinstance(opinion, MomentPrior)
        and opinion.per in (None, "population")
        and opinion.sigma is None
        and isinstance(opinion.m, Real)
        and isinstance(opinion.c, Real)
    ):
        raise InputError(
            "An opinion about non-respondents is one difference with its variance, which every group shares.",
            "Give MomentPrior(difference, variance), and nothing else.",
        )
    d = float(opinion.m)
    c = float(opinion.c)
    if not 0 <= c < np.inf:
        raise InputError(f"The variance of the difference is {c:g}.", "Give a finite one, of zero or more.")
    if sample.question.statistic == "size" or len(sample.shown) > 1:
        raise InputError("One difference cannot speak for a size, or for every category.", "Name one category.")
    if sample.shown and max(abs(d), c) > 1:
        raise InputError("Two shares cannot differ by more than 1.", "Give fractions: 5 points are 0.05.")
    return d, c


def silent(sample: Sample, response_rate: float | None) -> tuple[Partition, Statistic]:
    """Everyone in each group, and the share q of them that did not answer. For a total it is their number."""
    rate = 1 if response_rate is None else response_rate
    remedy = "Give a fraction above 0 and at most 1, such as 0.6."
    rate = limits.within("The response rate", rate, remedy, high=1, closed="right")
    everyone = Partition(sample.survey, sample.domains.index, sample.domains.count, sample.wanted)
    unheard = [1 - rate * sample.used]
    return everyone, everyone.totals(unheard) if sample.question.additive else everyone.ratios(unheard)


def _shifted(groups: Partition, base: Statistic, q: Statistic, d: float) -> Statistic:
    """base + q d."""
    split = len(base.columns)
    parts = [each.scores[0] * groups.per_row(np.nan_to_num(each.scale)) for each in (base, q)]
    return Statistic(
        base.estimate + d * q.estimate,
        scores=[parts[0] + d * parts[1]],
        scale=np.where(np.isnan(base.estimate[:, 0]), np.nan, 1.0),
        columns=[*base.columns, *q.columns],
        formula=lambda sums: base.formula(sums[..., :split]) + d * q.formula(sums[..., split:]),
        base=base.base,
    )


def _covariance(
    design: Covariance, of_silence: Covariance, q: np.ndarray, first: int, second: int, *, c: float
) -> float:
    return design(first, second) + c * (q[first] * q[second] + of_silence(first, second))


def with_nonrespondents(sample: Sample, opinion: MomentPrior, response_rate: float | None, interval: str) -> Answer:
    """The estimates for everyone, those who did not answer included."""
    d, c = _difference(opinion, sample)
    survey = sample.survey
    survey.require_variance()
    everyone, silence = silent(sample, response_rate)
    base = sample.averages
    groups = sample.groups
    if sample.question.additive:
        survey.require_population()
        base = groups.filled_totals(sample.outcomes(), sample.wanted, np.ones(everyone.count))
    shifted = _shifted(everyone, base, silence, d)
    design = replace(everyone.covariance(shifted), df=groups.df)
    of_silence = everyone.covariance(silence)
    q = silence.estimate[:, 0]
    variance = design.variances + c * (q**2 + of_silence.variances)
    from_sample = divide(design.variances, variance, 1)

    # Satterthwaite: only the design's part of the variance is estimated.
    df = divide(design.df, from_sample**2, np.inf)
    fit = DesignBasedFit.of(sample, shifted, design)
    fit = replace(fit, exact=fit.exact & (variance == 0))
    spread = Estimate(fit.estimate, np.sqrt(variance), df, covariance=partial(_covariance, design, of_silence, q, c=c))
    share = float(1 - (response_rate or 1) * np.average(sample.used, weights=everyone.weights))
    notes = sample.notes
    notes[:] = [note for note in notes if note.code != "missing_values"]
    of_shares = fit.shares
    written = "{:.3g} points".format if of_shares else "{:.4g}".format
    unit = 100 if of_shares else 1
    notes.append(wording.NONRESPONDENTS(share=share, d=written(unit * d), sd=written(unit * c**0.5)))
    if of_shares and impossible_share(base.estimate + d).any():
        notes.append(wording.NONRESPONDENTS_IMPOSSIBLE())
    return Answer(with_limits(spread, fit, interval, from_sample), fit, columns={"not_answered": q})
