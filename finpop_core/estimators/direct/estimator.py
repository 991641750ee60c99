"""Design-based estimates: Horvitz-Thompson and Hájek."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from finpop_core.base import columns, limits
from finpop_core.base.columns import Keyed, divide, keyed, locate
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.labels import Label
from finpop_core.base.phrases import lowered
from finpop_core.design.covariance import Covariance
from finpop_core.design.statistic import Statistic
from finpop_core.design.survey import Survey
from finpop_core.design.textbook import FORMS, NEEDS_JOINT
from finpop_core.estimators import wording
from finpop_core.estimators.answer import Answer, finish
from finpop_core.estimators.direct.margins import Adjusted
from finpop_core.estimators.direct.quantiles import woodruff
from finpop_core.estimators.direct.standardising import Standardise, Standardised
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.intervals import check_interval, with_limits
from finpop_core.estimators.overall import ALL, with_overall
from finpop_core.estimators.question import By, Question, Sample, with_versions
from finpop_core.estimators.results import Result

ESTIMATORS = ("horvitz_thompson", "hajek")


def direct(
    survey: Survey,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    denominator: str | None = None,
    category: Label = None,
    quantile: float | None = None,
    estimator: str | None = None,
    domain_sizes: Keyed | None = None,
    variance: str = "design",
    joint: ArrayLike | None = None,
    interval: str = "auto",
    overall: bool = False,
    standardise: Standardise | None = None,
    adjust: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> Result:
    """Weighted estimates, with Taylor-linearised or replicate variances (Särndal, Swensson and Wretman 1992).

    The variance formula heads `design/partition.py`.

    Args:
        survey: the sample and its design.
        variable: the column to estimate from. A size needs none.
        by: a column, or several, whose values are the domains.
        statistic: "mean", "total", "size", "proportion", "ratio", "median" or "quantile".
        denominator: for a ratio, the column to divide by.
        category: for a proportion, the one category wanted. By default all, or the "yes" of a yes/no variable.
        quantile: for a quantile, its level between 0 and 1.
        estimator: "horvitz_thompson" or "hajek". By default means are Hájek, and so are totals if
            `domain_sizes` is given. A Hájek total and a Horvitz-Thompson mean need known sizes.
        domain_sizes: the population size of each domain (N_d).
        variance: one of `design.textbook.FORMS`. By default the declared design gives it.
        joint: the n x n joint inclusion probabilities, for the forms "joint" and "sen_yates_grundy".
        interval: "classical" gives the standard limits: t, Korn and Graubard's for a share, and Woodruff's for a
            quantile. "logit" is for shares only. "auto" is cautious: it widens the standard limits where skewness,
            ties or a few heavy units would make them too narrow, and says so.
        overall: add the row "All", for everyone together, below the groups.
        standardise: weight each group's mean or share in the classes of a column by a standard population:
            `("age", {"20-39": 77670, ...})`, or the column alone for the survey's own population.
        adjust: columns to allow for, numeric or categorical. Each group's mean or share is then a predictive margin,
            as if it had everyone's mix of them. `details["terms"]` has the model's coefficients.
        level: the intervals' confidence.

    Example:
        >>> from finpop_core import examples
        >>> round(float(direct(examples.schools().survey(), "api00").table.estimate[0]), 2)
        662.29
    """
    limits.check_level(level)
    question = Question(variable, by, statistic, denominator=denominator, category=category, quantile=quantile)
    check_interval(interval, statistic)
    if estimator is not None:
        one_of("estimator", estimator, ESTIMATORS)
    allowed = allowed_for(question, standardise, adjust)
    usual = estimator is None and domain_sizes is None
    if (standardise is not None or allowed) and not usual:
        raise InputError("A standardised or adjusted estimate has no use for an estimator or sizes.", "Leave them out.")
    if allowed:
        one_of("variance of an adjusted estimate", variance, ["design"])
    hajek = domain_sizes is not None if estimator is None else estimator == "hajek"

    def estimate(asked: Question, _: None) -> Result:
        sizes = domain_sizes
        if sizes is not None and asked is not question:
            sizes = {ALL: keyed(sizes, "domain sizes")[1].sum()}
        sample = laid_out(survey, asked, standardise, allowed, whole=statistic == "total" and hajek)
        known = None if usual else _known_sizes(sample, hajek, sizes)
        if question.additive and known is None:
            survey.require_population()
        population = sample.groups.sizes if known is None else known
        fit_of = partial(DesignBasedFit.in_form, form=variance, sizes=population, joint=joint)
        answers = [_answer(each, fit_of, _statistic(each, hajek, known), interval) for each in sample.versions]
        answer = _combined(answers, interval) if sample.others else answers[0]
        return _result(sample, answer, form=variance, sizes=population, interval=interval, level=level)

    return with_overall(estimate, question, overall, linked=variance == "design")


def allowed_for(question: Question, standardise: Standardise | None, adjust: str | Sequence[str] | None) -> list[str]:
    """The columns that `adjust` names, if they can be allowed for."""
    names = columns.names(adjust)
    if isinstance(adjust, Mapping) or not all(isinstance(name, Hashable) for name in names):
        raise InputError("What is to be allowed for is not a list of columns.", "Give their names.")
    if names and not question.groupings:
        raise InputError("Allowing for other columns needs groups to compare.", "Name a column to group by.")
    if names and standardise is not None:
        raise InputError("An estimate cannot be both standardised and adjusted.", "Allow for the classes instead.")
    return list(dict.fromkeys(names))


def laid_out(
    survey: Survey, question: Question, standardise: Standardise | None, allowed: Sequence[str], whole: bool = False
) -> Sample:
    """The sample whose averages are plain, standardised or adjusted."""
    if allowed:
        return with_versions(survey, question, partial(Adjusted, question=question, names=allowed), allowed)
    if standardise is not None:
        return with_versions(survey, question, partial(Standardised, question=question, asked=standardise))
    return with_versions(survey, question, partial(Sample, question=question, whole=whole))


def _answer(
    sample: Sample, fit_of: Callable[[Sample, Statistic], DesignBasedFit], statistic: Statistic, interval: str
) -> Answer:
    if sample.question.probability is not None:
        return woodruff(sample, fit_of, interval)
    fit = fit_of(sample, statistic)
    return Answer(with_limits(fit.spread, fit, interval), fit)


def _combined(answers: list[Answer], interval: str) -> Answer:
    """The answers on all the plausible values or imputed copies. A quantile then has t limits like a mean."""
    fits = [
        replace(each.fit, estimate=each.spread.estimate, covariance=cast(Covariance, each.spread.covariance))
        for each in answers
    ]
    fit = DesignBasedFit.combined(fits)
    return Answer(with_limits(fit.spread, fit, interval), fit)


def _result(sample: Sample, answer: Answer, *, form: str, sizes: np.ndarray, interval: str, level: float) -> Result:
    if form != "design":
        sample.notes.append(wording.VARIANCE_FORM(form=FORMS[form]))
    spread = answer.spread
    if form in NEEDS_JOINT and (np.isnan(spread.se) & ~np.isnan(spread.estimate)).any():
        sample.notes.append(wording.NEGATIVE_VARIANCE())
    design_effect = divide(spread.se**2, _simple_random_variance(sample, sizes))
    flags = {"lacks a class": sample.lacking} if isinstance(sample, Standardised) else {}
    answer = replace(answer, columns={"deff": design_effect, "df": spread.df}, flags=flags)
    if isinstance(sample, Adjusted):
        answer = replace(answer, details={"adjusted_for": sample.names, "terms": sample.coefficients()})
    result = finish(sample, answer, method="direct", kind="confidence", interval=interval, level=level)
    return replace(result, title=f"Standardised {lowered(result.title)}") if flags else result


def _statistic(sample: Sample, hajek: bool, known: np.ndarray | None) -> Statistic:
    """The usual estimator, or the one that uses the domains' true sizes, `known`, if that is asked for."""
    total = sample.question.statistic == "total"
    if known is None or hajek != total:
        return sample.statistic
    if total:
        return sample.groups.ratios([sample.y], times=known)
    return sample.groups.filled_totals(sample.outcomes(), sample.wanted, divide(1, known))


def _known_sizes(sample: Sample, hajek: bool, given: Keyed | None) -> np.ndarray | None:
    """The domains' true sizes, if they are given or the estimator needs them."""
    survey = sample.survey
    domains = sample.domains
    statistic = sample.question.statistic
    if statistic not in ("mean", "total", "proportion"):
        raise InputError(f"A {statistic} has no use for an estimator or domain sizes.", "Leave them out.")
    if given is not None:
        labels, values = keyed(given, "domain sizes")
        notes = sample.notes
        found = locate(domains.labels, labels, "domain sizes", notes)
        sizes = values[found]
        wording.refuse_any(
            sizes < np.maximum(sample.n, 1),
            domains.labels,
            "The size of domain {labels} is below its number of sampled units.",
            "Check the domain sizes.",
        )
        wording.note_spare(wording.UNSAMPLED_DOMAINS, found, labels, notes)
        return sizes
    if hajek != (statistic == "total"):
        return None
    if not domains.planned or survey.known_sizes is None or survey.included is not None:
        raise InputError(
            "A Hájek total or a Horvitz-Thompson mean needs the domains' true sizes.",
            "Give them (domain_sizes=), or use the default estimator.",
        )
    return np.bincount(domains.layers[2][0], survey.known_sizes)


def _simple_random_variance(sample: Sample, sizes: np.ndarray) -> np.ndarray | float:
    """The variance under simple random sampling of each domain without replacement, for the design effect."""
    statistic = sample.question.statistic
    n = sample.n
    # A margin has no counterpart in a simple random sample of its group alone.
    if statistic in ("size", "median", "quantile") or isinstance(sample, Adjusted):
        return np.nan
    averages = sample.averages
    estimated = sample.groups.sizes
    correction = 1 if sample.survey.relative_weights else np.maximum(1 - divide(n, estimated, 0), 0)
    scale = sizes if statistic == "total" else estimated * np.nan_to_num(averages.scale)
    return (sample.groups.squares(averages) * divide(correction * scale**2, estimated * (n - 1), 0)[:, None]).ravel()
