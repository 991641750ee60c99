"""Looking forward: what more sample would buy, and where to put it."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from finpop.planning.allocation import allocate
from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.labels import Label, match
from finpop_core.base.limits import within
from finpop_core.base.thresholds import AMPLE_DF, LASTING_WIDENING, POOLED_DF
from finpop_core.design.survey import Survey, checked_survey
from finpop_core.estimators.bayes_linear import estimator as linear
from finpop_core.estimators.doubt import check_doubt
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.predictive import estimator as predictive
from finpop_core.estimators.question import By, Question, Sample
from finpop_core.estimators.results import Details, Result
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.kinds import Prior
from finpop_core.priors.moments import RegressionPrior
from finpop_core.studies import wording

ALLOCATIONS = {"proportional": "Proportional", "neyman": "Neyman", "power": "Power"}
FORECASTS = {"bayes_linear": linear.forecast, "predictive": predictive.forecast}


def _steadied(unit: np.ndarray, sample: Sample) -> np.ndarray:
    """The strata's variances, with those from few units drawn toward the rest. Their sum now stays as it is.

    A plan fitted to noisy variances starves the strata that happened to look alike, and misses its margin.
    """
    survey = sample.survey
    size = survey.stratum_sizes**2
    df = survey.psus - 1
    own = divide(unit, size, 0)
    # The strata that a planned domain does not reach have nothing to borrow.
    reached = unit > 0 if sample.domains.planned and sample.domains.count > 1 else survey.fraction < 1
    borrowed = POOLED_DF / (POOLED_DF + df) * np.maximum(1 - df / AMPLE_DF, 0) * reached
    steady = (own + borrowed * (divide((df * reached) @ own, df @ reached, 0) - own)) * size
    now = divide(1 - survey.fraction, survey.sampled)
    return steady * divide(unit @ now, steady @ now, 0)


class Forecast:
    """One row's margin of error for larger samples from each stratum, anchored to the interval that it has now.

    Attributes:
        most: how many units each stratum could give: its size, or the units in all of its clusters.
        unit: each stratum's share of the direct variance, for a sample of one unit with no finite correction.
    """

    def __init__(self, sample: Sample, present: Result, row: int, variance: Callable[[float], float]) -> None:
        survey = sample.survey
        groups = sample.groups
        shown = sample.shown
        n = survey.sampled
        fraction = survey.fraction
        fpc = 1 - fraction
        line = present.table.iloc[row]
        self.survey = survey
        self.z = special.ndtri((1 + present.level) / 2)
        self.estimate = estimate = line["estimate"]
        self.now = now = float(max(line["upper"] - estimate, estimate - line["lower"]))
        if np.isnan(now):
            raise InputError("That group has no interval to improve on.", "Choose another.")
        first, later = groups.by_stratum(sample.statistic, row)
        if not (first + later).any() and shown:
            # A share of 0 or 1 is planned for as if it were halfway along its interval.
            share = now / 2
            domain = row // len(shown)
            first = np.bincount(survey.stratum, (sample.weights * (groups.index == domain)) ** 2)
            first *= share * (1 - share) / groups.sizes[domain] ** 2 * fpc
        self.later = later
        self.unit = _steadied(divide(first * n, fpc, 0), sample)
        sizes = survey.stratum_sizes * (1e6 if survey.relative_weights or not survey.fpc else 1)
        sizes = np.where(fraction > 0, divide(n, fraction), sizes)
        self.most = np.maximum(np.rint(sizes), n)
        self._variance = variance
        self._lasting = 0 if shown else LASTING_WIDENING
        self._direct_now = self._direct(n)
        self._scale = divide(line["se"] ** 2 or self._direct_now, variance(1.0), 0)
        self._excess = float(divide(now, self._usual(n), 1))

    def _direct(self, sizes: np.ndarray) -> float:
        left = 1 - np.minimum(self.survey.fraction * sizes / self.survey.sampled, 1)
        return (self.unit * left / sizes + self.later).sum()

    def _usual(self, sizes: np.ndarray) -> float:
        ratio = float(divide(self._direct(sizes), self._direct_now, 1))
        return self.z * np.sqrt(self._scale * self._variance(ratio)) if ratio > 1e-12 else 0.0

    def margin(self, sizes: np.ndarray) -> float:
        """The normal margin, and an allowance for how poorly the present sample knows its own variance.

        Few degrees of freedom and skewness widen the present interval because its variance is likely to be too low.
        A plan rests on that same variance, so it keeps most of the widening, as Stein's two-stage rule keeps the
        pilot's t. The rest fades as the square root of the sample. For a share all of it does: its lopsided limits
        say little of its variance. An interval that is narrower than the normal one, as that of a mixture with two
        peaks is, loses its shape as fast as the variance falls.
        """
        fraction = self.survey.n / sizes.sum()
        kept = self._lasting + (1 - self._lasting) * np.sqrt(fraction) if self._excess > 1 else fraction
        return float(self._usual(sizes) * (1 + (self._excess - 1) * kept))

    def plan(self, shares: np.ndarray, margin: float) -> np.ndarray:
        """The smallest sample, allocated by `shares`, that reaches `margin`."""
        n = self.survey.sampled
        most = self.most

        def is_enough(total: int) -> bool:
            return self.margin(allocate(total, shares, n, most)) <= margin

        largest = int(min(most.sum(), 1e18))
        total = bisect_left(range(largest), True, lo=self.survey.n, key=is_enough)
        return allocate(total, shares, n, most).astype(int)


def _rules(sample: Sample, forecast: Forecast, outcome: np.ndarray, power: float) -> dict[str, np.ndarray]:
    """What each allocation is in proportion to."""
    strata = sample.grouped(sample.survey.stratum, len(forecast.most))
    weights = strata.weights
    mean = divide(strata.sums(weights * outcome), strata.sizes, 0)
    spread = divide(strata.sums(weights * (outcome - strata.per_row(mean)) ** 2), strata.sizes, 0).clip(0)
    # A stratum whose sampled values happen to be equal would get no more units, ever. It is taken to be like the whole.
    tied = (spread <= 1e-24 * mean**2) & (forecast.unit > 0)
    whole_mean = np.average(outcome, weights=weights)
    mean = np.where(tied, whole_mean, mean)
    spread = np.where(tied, max(np.average((outcome - whole_mean) ** 2, weights=weights), 0), spread)
    N = sample.survey.stratum_sizes.clip(0)
    return {
        "proportional": N,
        "neyman": np.sqrt(forecast.unit),
        "power": divide(np.sqrt(spread), np.abs(mean), 0) * np.abs(N * mean) ** power,
    }


def methods_for(prior: Prior | None, statistic: str) -> list[str]:
    """The keys of the methods that can use an opinion for a statistic, the usual one first."""
    return [key for key in FORECASTS if statistic in METHODS[key].statistics and METHODS[key].accepts(prior, statistic)]


def _method_for(prior: Prior | None, statistic: str, method: str | None) -> str:
    if method is not None:
        one_of("method for a forecast", method, ("direct", *FORECASTS))
    if prior is None:
        return method or "direct"
    able = methods_for(prior, statistic)
    if not able or method not in (None, *able) or isinstance(prior, RegressionPrior):
        raise InputError(
            f"No forecast of a {statistic} can use this prior with that method.", "Choose another, or none."
        )
    return method or able[0]


def look_ahead(
    survey: Survey,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    domain: Label = None,
    margin: float | None = None,
    prior: Prior | None = None,
    doubt: float = 0.0,
    method: str | None = None,
    power: float = 0.5,
    denominator: str | None = None,
    category: Label = None,
    interval: str = "auto",
    level: float = 0.95,
) -> Result:
    """The margin of error to expect from larger samples of the same design, for one domain.

    The forecast starts from the longer side of the interval that the estimator gives now. A stratum's share of the
    variance then falls as (1 - n/N) / n, with its present design effect, and the prior is weighed again by the
    estimator's own rule. Units already sampled are kept. Power allocation (Bankier 1988) is proportional to a
    stratum's coefficient of variation times its total to the `power`.

    Args:
        survey: the present sample.
        variable, by, statistic, denominator, category: the question, as for `direct`.
        domain: the row to plan for; by default the first.
        margin: the margin of error to reach.
        prior: an opinion that will be used with the larger sample too.
        doubt: as for the estimators. The forecast allows for what the new data will say of the opinion.
        method: by default "direct", or with a prior the first of "bayes_linear" and "predictive" that takes it.
        power: from 0 to 1, for the power allocation.
        interval, level: as for the estimators.

    Returns:
        The `margin` for each `allocation` and sample size `n`. With `margin`, `details["needed"]` gives the smallest
        sufficient sample for each allocation and `details["allocation"]` its split over the strata.

    Example:
        >>> from finpop_core import examples
        >>> look_ahead(examples.schools().survey(), "api00", margin=10).details["needed"]["neyman"] > 200
        True
    """
    one_of("statistic for planning", statistic, ("mean", "total", "proportion", "size", "ratio"))
    if margin is not None:
        within("The target margin", margin, "It must be positive.", closed="right")
    within("The power", power, "Give a number from 0 to 1.", high=1, closed="both")
    checked_survey(survey)
    question = Question(variable, by, statistic, denominator, category)
    method = _method_for(prior, statistic, method)
    check_doubt(doubt, prior is not None)
    present = METHODS[method].run(survey, question, prior=prior, doubt=doubt, interval=interval, level=level)
    sample = Sample(survey, question, prior.labels if isinstance(prior, CategoricalPrior) else None)
    each = max(len(sample.shown), 1)
    if domain is None:
        row = 0
    elif each > 1 and match([domain], present.labels)[0] >= 0:
        row = present.row(domain)
    else:
        row = each * int(locate([domain], sample.domains.labels, "sample's groups")[0])
    variance = float if prior is None else FORECASTS[method](sample, prior, doubt, row)
    forecast = Forecast(sample, present, row, variance)
    rules = _rules(sample, forecast, sample.outcomes()[row % each], power)
    n = survey.sampled
    most = forecast.most

    details: Details = {"study": "planning", "now": forecast.now, "margin": margin, "estimate": forecast.estimate}
    top: float = 10 * survey.n
    notes = [*present.notes, wording.FORECAST_ASSUMES()]
    if margin is not None:
        plans = {name: forecast.plan(shares, margin) for name, shares in rules.items()}
        details["needed"] = needed = {name: int(plan.sum()) for name, plan in plans.items()}
        population = {} if survey.relative_weights else {"N": survey.stratum_sizes.round()}
        details["allocation"] = pd.DataFrame({"stratum": survey.stratum_labels, **population, "n": n, **plans})
        totals = needed.values()
        top = max(3 * survey.n, min(1.3 * max(totals), 5 * min(totals)))
        if forecast.margin(most) > margin:
            notes.append(wording.OUT_OF_REACH())
    sizes = np.unique(np.rint(np.geomspace(survey.n, min(top, most.sum()), 40)).astype(int))
    rows = [
        (name, size, forecast.margin(allocate(size, shares, n, most)))
        for name, shares in rules.items()
        for size in sizes
    ]
    table = pd.DataFrame(rows, columns=["allocation", "n", "margin"])
    return replace(present, table=table, notes=tuple(notes), method=method, spread=None, details=details)
