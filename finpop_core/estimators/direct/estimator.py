"""Design-based estimates: Horvitz-Thompson and Hájek."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from finpop_core.base import limits
from finpop_core.base.columns import Keyed, divide, keyed, locate
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.base.labels import Label, named, text, unmatched
from finpop_core.base.notes import Caution, Note
from finpop_core.base.phrases import lowered
from finpop_core.design.small_sample import SmallSampleCorrection
from finpop_core.design.statistic import Statistic
from finpop_core.design.survey import Survey
from finpop_core.design.textbook import FORMS, Form
from finpop_core.estimators.direct.quantiles import woodruff
from finpop_core.estimators.direct.standardising import Standardise, Standardised
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import Answer, finish
from finpop_core.estimators.intervals import Reliance, corrected, is_auto
from finpop_core.estimators.overall import ALL, with_overall
from finpop_core.estimators.question import By, Question, Sample
from finpop_core.estimators.results import Result
from finpop_core.estimators.shares import korn_graubard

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
    level: float = 0.95,
) -> Result:
    """Weighted estimates with linearised variances, as in Särndal, Swensson and Wretman (1992).

    Args:
        by: a column, or several, whose values are the domains.
        statistic: "mean", "total", "size", "proportion" (of `category`), "ratio" (to `denominator`), "median"
            or "quantile" (at `quantile`).
        estimator: "horvitz_thompson" or "hajek". By default means are Hájek, and so are totals if
            `domain_sizes` is given. A Hájek total and a Horvitz-Thompson mean need known sizes.
        domain_sizes: the population size of each domain (N_d).
        variance: one of `design.textbook.FORMS`. The last two need `joint`, the n x n joint inclusion probabilities.
        interval: "auto" widens the limits where skewness, ties or a few heavy units would make them too narrow, and
            says so. "classical" gives t limits, Korn and Graubard's for a share, and Woodruff's for a quantile.
        overall: add the row "All", for everyone together, below the groups.
        standardise: weight each group's mean or share in the classes of a column by a standard population:
            `("age", {"20-39": 77670, ...})`, or the column alone for the survey's own population.

    Example:
        >>> from finpop_core import examples
        >>> round(float(direct(examples.schools().survey(), "api00").table.estimate[0]), 2)
        662.29
    """
    limits.check_level(level)
    question = Question(variable, by, statistic, denominator, category, quantile)
    if estimator is not None:
        one_of("estimator", estimator, ESTIMATORS)
    if standardise is not None and (estimator is not None or domain_sizes is not None):
        raise InputError("A standardised estimate has no use for an estimator or domain sizes.", "Leave them out.")

    def estimate(asked: Question, sizes: Keyed | None) -> Result:
        whole = statistic == "total" and (sizes is not None if estimator is None else estimator == "hajek")
        sample = Sample(survey, asked, whole=whole) if standardise is None else Standardised(survey, asked, standardise)
        chosen, known = _known_sizes(sample, estimator, sizes)
        form = Form(variance, sample.groups.sizes if known is None else known, joint)
        return _estimate(sample, form, _statistic(sample, chosen, known), is_auto(interval), level)

    groups = estimate(question, domain_sizes)
    if not (limits.switch("overall", overall) and question.groupings):
        return groups
    size = None if domain_sizes is None else {ALL: keyed(domain_sizes, "domain sizes")[1].sum()}
    return with_overall(groups, estimate(replace(question, by=None), size), linked=variance == "design")


def _estimate(sample: Sample, form: Form, statistic: Statistic, auto: bool, level: float) -> Result:
    if form.name != "design":
        sample.notes.append(Note(f"Variance form: {FORMS[form.name]}. The declared design plays no part in it."))
    found = (
        _answer(sample, form, statistic, auto) if sample.question.probability is None else woodruff(sample, form, auto)
    )
    spread = found.spread
    if form.joint is not None and (np.isnan(spread.se) & ~np.isnan(spread.estimate)).any():
        sample.notes.append(Caution("This variance form came out negative for some domains, which have no interval."))
    columns = {"deff": divide(spread.se**2, _simple_random_variance(sample, form.sizes)), "df": spread.df}
    if not isinstance(sample, Standardised):
        return finish(sample, replace(found, columns=columns), "direct", "confidence", level)
    found = replace(found, columns=columns, flags={"lacks a class": sample.lacking})
    result = finish(sample, found, "direct", "confidence", level)
    return replace(result, title=f"Standardised {lowered(result.title)}")


def _answer(sample: Sample, form: Form, statistic: Statistic, auto: bool) -> Answer:
    design = form.covariance(sample.groups, statistic)
    spread = Estimate.of_design(statistic, design)
    if sample.question.statistic == "proportion":
        spread = korn_graubard(spread, sample.per_row(sample.n), design.exact)
    rough = SmallSampleCorrection.of(sample.groups, statistic, design)
    if form.name != "design":
        rough = replace(SmallSampleCorrection.none(design.df), lean=rough.lean)
    reliance = Reliance(design, rough, sample.per_row(sample.n))
    return Answer(corrected(sample, spread, reliance) if auto else spread, auto, reliance)


def _statistic(sample: Sample, estimator: str | None, known: np.ndarray | None) -> Statistic:
    """The usual estimator, or the one that uses the domains' true sizes, `known`, if that is asked for."""
    total = sample.question.statistic == "total"
    if known is None or (estimator == "horvitz_thompson") == total:
        return sample.statistic
    if total:
        return sample.groups.ratios([sample.y], times=known)
    return sample.groups.filled_totals(sample.outcomes(), sample.wanted, divide(1, known))


def _known_sizes(sample: Sample, estimator: str | None, given: Keyed | None) -> tuple[str | None, np.ndarray | None]:
    survey, statistic = sample.survey, sample.question.statistic
    if estimator is None and given is None:
        return None, None
    if statistic not in ("mean", "total", "proportion"):
        raise InputError(f"A {statistic} has no use for an estimator or domain sizes.", "Leave them out.")
    estimator = "hajek" if estimator is None else estimator
    if given is not None:
        labels, values = keyed(given, "domain sizes")
        found = locate(sample.domains.labels, labels, "domain sizes", sample.notes)
        if (small := values[found] < np.maximum(sample.n, 1)).any():
            where = named(sample.domains.labels, small)
            raise InputError(
                f"The size of domain {where} is below its number of sampled units.", "Check the domain sizes."
            )
        if spare := unmatched(found, labels):
            sample.notes.append(
                Caution(
                    f"No unit was sampled in {quoted(text(labels[i]) for i in spare)}, so there is no direct estimate."
                )
            )
        return estimator, values[found]
    if (estimator == "hajek") != (statistic == "total"):
        return None, None
    if not sample.domains.planned or survey.known_sizes is None or survey.included is not None:
        raise InputError(
            "A Hájek total or a Horvitz-Thompson mean needs the domains' true sizes.",
            "Give them (domain_sizes=), or use the default estimator.",
        )
    return estimator, np.bincount(sample.domains.layers[2][0], survey.known_sizes)


def _simple_random_variance(sample: Sample, sizes: np.ndarray) -> np.ndarray:
    """The variance under simple random sampling of each domain without replacement, for the design effect."""
    statistic, n = sample.question.statistic, sample.n
    if statistic == "size" or sample.question.probability is not None:
        return np.zeros(len(n))
    averages, estimated = sample.averages, sample.groups.sizes
    correction = 1 if sample.survey.relative_weights else np.maximum(1 - divide(n, estimated, 0), 0)
    scale = sizes if statistic == "total" else estimated * np.nan_to_num(averages.scale)
    return (sample.groups.squares(averages) * divide(correction * scale**2, estimated * (n - 1), 0)[:, None]).ravel()
