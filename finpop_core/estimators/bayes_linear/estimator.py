"""Bayes linear estimation: means and variances adjusted by the sample, with no distribution assumed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from finpop_core.base import limits
from finpop_core.base.columns import Keyed
from finpop_core.base.errors import InputError, one_of, refuse_unused
from finpop_core.base.labels import Label
from finpop_core.base.notes import Note
from finpop_core.design.survey import Survey
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import Adjustment, joint_scores
from finpop_core.estimators.answer import Answer, finish
from finpop_core.estimators.bayes_linear.clustered import by_cluster, clustered
from finpop_core.estimators.bayes_linear.model import CELLS, Fitted, LinearPrior, Model, adjusted_limits
from finpop_core.estimators.bayes_linear.nonresponse import with_nonrespondents
from finpop_core.estimators.bayes_linear.regression import Auxiliary, Regression
from finpop_core.estimators.bayes_linear.summary import Strata, Summary
from finpop_core.estimators.doubt import (
    PriorMixture,
    check_doubt,
    expected_variances,
    with_influence,
    withheld,
)
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.intervals import check_interval
from finpop_core.estimators.mixture import mixture
from finpop_core.estimators.overall import with_overall
from finpop_core.estimators.question import By, Question, Sample, with_versions
from finpop_core.estimators.results import Result
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior, RegressionPrior

MODELS = {
    "stratified": "Units are alike within each stratum",
    "clustered": "Units are alike within each cluster",
    "ratio": "The variable is proportional to another",
    "regression": "The variable depends on several others",
}
# The keywords that each model takes. The ratio model never has an intercept.
_KEYWORDS = {
    "stratified": ["composition"],
    "clustered": ["cluster_sizes"],
    "ratio": ["auxiliary", "intercept", "variance_power"],
    "regression": ["auxiliary", "intercept"],
}
STATISTICS = ("mean", "total", "proportion", "size")
KIND = "approximate probability"


def _check_model(model: str, statistic: str, **given: bool) -> None:
    """`given` says which of the keywords that shape a model were used."""
    if statistic not in (STATISTICS if model == "stratified" else STATISTICS[:2]):
        raise InputError(
            f"Bayes linear estimation with the {model} model gives no {statistic}.",
            "Ask for a mean or a total, or use another method.",
        )
    named = filter(given.get, given)
    refuse_unused(f"The {model} model has", named, _KEYWORDS[model], "Leave it out, or change the model.")


def bayes_linear(
    survey: Survey | Summary,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    prior: LinearPrior | None = None,
    composition: CategoricalPrior | None = None,
    doubt: float = 0.0,
    nonrespondents: MomentPrior | None = None,
    response_rate: float | None = None,
    category: Label = None,
    model: str | None = None,
    auxiliary: Auxiliary | None = None,
    intercept: bool = True,
    variance_power: int = 1,
    cluster_sizes: Keyed | str | None = None,
    interval: str = "auto",
    overall: bool = False,
    level: float = 0.95,
) -> Result:
    """The estimators of Gonçalves, Moura and Migon (2014), extended to any design.

    The opinion adjusts the design-based estimate. On simple and stratified random samples that gives their estimates.
    `details["opinion"]` says what the opinion did.

    Args:
        survey: a Survey, or a Summary.
        variable: the column to estimate from. A size or a Summary needs none.
        by: a column, or several, whose values are the domains. With a Summary, any `by` gives a row per stratum.
        statistic: "mean", "total", "proportion" or "size".
        prior: None is vague, and in the stratified model gives the direct estimate. Its `per` says whom it is about.
        composition: a prior on the shares of the unplanned domains in each stratum.
        doubt: the chance, from 0 to 1, that the opinion is not sound. Its weight is multiplied by the chance, given
            the sample, that it is sound, against a vague rival worth one unit. A clash lowers that chance.
        nonrespondents: an opinion on how far the mean of those who did not answer lies above the others'. Every
            group shares that difference. For a share it is a fraction. It cannot be joined with another opinion.
        response_rate: with `nonrespondents`, the fraction of those asked who are in the file at all.
        category: for a proportion, the one category wanted.
        model: one of `MODELS`; by default "regression" with `auxiliary`, "clustered" with `cluster_sizes`, and
            otherwise "stratified", which without strata is the exchangeable model.
        auxiliary: population totals as {column: total} or {column: {domain: total}}, or a table with the domain
            first. "N" gives the sizes of unplanned domains.
        intercept: whether the regression model has one.
        variance_power: in the ratio model a unit's variance is sigma^2 x^power. Power 2 needs the total "x^2".
        cluster_sizes: a column, or a mapping that may list the unsampled clusters too.
        interval: "auto", "classical" or "logit", as for `direct`.
        overall: add the row "All", which is estimated on its own.
        level: the intervals' probability.

    Example:
        >>> result = bayes_linear(Summary(N=60, n=6, mean=12.25), statistic="total", prior=MomentPrior(10, 5, 2))
        >>> round(float(result.table.estimate[0]), 2)
        720.71
    """
    limits.check_level(level)
    assisted = auxiliary is not None
    if model is None:
        otherwise = "stratified" if cluster_sizes is None else "clustered"
        model = "regression" if assisted else otherwise
    intercept = limits.switch("intercept", intercept)
    one_of("model", model, MODELS)
    one_of("variance power", variance_power, (1, 2))
    composed = composition is not None
    _check_model(
        model,
        str(statistic),
        auxiliary=assisted,
        composition=composed,
        cluster_sizes=cluster_sizes is not None,
        intercept=not intercept,
        variance_power=variance_power != 1,
    )
    check_interval(interval, statistic)
    informed = prior is not None or composed
    doubt = check_doubt(doubt, informed)
    if isinstance(survey, Summary):
        variable = variable or "value"
    question = Question(variable, by, statistic, category=category)
    prior, composition = _roles(question, prior, composition)
    if limits.switch("overall", overall) and question.groupings and assisted:
        raise InputError("Totals that are known by group give no overall row.", "Ask again without groups.")

    if nonrespondents is None:
        if response_rate is not None:
            raise InputError("A response rate changes nothing by itself.", "Give an opinion too (nonrespondents=).")
    elif informed or model != "stratified" or not isinstance(survey, Survey):
        raise InputError(
            "An opinion about non-respondents needs the sample's rows, and no other opinion or model: "
            "another opinion would not say whether it is about the respondents or about everyone.",
            "Leave out one of the two.",
        )

    def fit_model(data: Sample | Strata, opinion: LinearPrior | None, sizes: CategoricalPrior | None) -> Fitted:
        if model == "clustered" and isinstance(data, Sample):
            return clustered(data, cast(MomentPrior | None, opinion), cluster_sizes)
        if isinstance(opinion, MomentPrior) and opinion.cluster_sd is not None and opinion.per != "cluster":
            data.notes.append(wording.CLUSTER_SD_UNUSED())
        if model == "stratified" or isinstance(data, Strata):
            return Model(data, opinion, sizes).fitted(opinion, sizes, interval)
        return Regression(data, auxiliary, model == "ratio", intercept, variance_power).fitted(opinion, interval)

    def estimate(asked: Question, opinion: LinearPrior | None) -> Result:
        if nonrespondents is not None:
            sample = Sample(cast(Survey, survey), asked)
            answer = with_nonrespondents(sample, nonrespondents, response_rate, interval)
            return finish(sample, answer, method="bayes_linear", kind=KIND, interval=interval, level=level)
        sizes = composition if asked is question else None
        data = _laid_out(survey, asked, opinion, sizes, model=model, cluster_sizes=cluster_sizes)
        answer = _answer(data, fit_model(data, opinion, sizes), opinion or sizes, doubt)
        answer.details["model"] = "clustered" if getattr(opinion, "per", None) == "cluster" else model
        result = data.finish if isinstance(data, Strata) else partial(finish, data)
        return result(answer, method="bayes_linear", kind=KIND, interval=interval, level=level)

    return with_overall(estimate, question, overall, prior=prior)


def _roles(
    question: Question, prior: LinearPrior | None, composition: CategoricalPrior | None
) -> tuple[LinearPrior | None, CategoricalPrior | None]:
    """For the domains' sizes, a prior on shares is their composition."""
    if question.statistic == "size" and composition is None and isinstance(prior, CategoricalPrior):
        return None, prior
    return prior, composition


def _laid_out(
    survey: Survey | Summary,
    question: Question,
    prior: LinearPrior | None,
    composition: CategoricalPrior | None,
    *,
    model: str = "stratified",
    cluster_sizes: Keyed | str | None = None,
) -> Sample | Strata:
    notes = [wording.APPROXIMATE(), *_vet(prior, question.statistic, model), *_vet(composition, "proportion", model)]
    per = getattr(prior, "per", "")
    if isinstance(survey, Summary):
        if model != "stratified" or composition:
            raise InputError(
                "Summaries support only the stratified model, for planned domains.", "Load the rows of the sample."
            )
        return Strata(survey, question, prior, notes)
    lay_out = partial(
        Sample, question=question, categories=prior.labels if isinstance(prior, CategoricalPrior) else None
    )
    # The papers' own models work on the rows, and so cannot combine several versions of them.
    by_the_rule = model == "stratified" and not composition and per not in CELLS
    sample = with_versions(survey, question, lay_out) if by_the_rule else lay_out(survey)
    sample.notes += notes
    if question.additive and "auxiliary" not in _KEYWORDS[model]:
        survey.require_population()
    if per == "cluster":
        return Strata(by_cluster(sample, cluster_sizes), question, prior, sample.notes)
    return sample


def _require_sample_alone(data: Sample | Strata) -> None:
    """With doubt, the sample must be able to stand alone."""
    if isinstance(data, Strata):
        data.require_sample("Only an opinion can speak for it: leave out the doubt.")
    else:
        data.survey.require_variance()


def _answer(data: Sample | Strata, fitted: Fitted, prior: LinearPrior | None, doubt: float) -> Answer:
    combined = fitted.combined
    if not (combined and fitted.effect and fitted.scores):
        if isinstance(data, Strata):
            data.require_sample("Only an opinion can speak for it: choose a prior.")
        return replace(fitted, columns={"prior_weight": 0.0, "data_weight": 1.0})
    if doubt:
        _require_sample_alone(data)
    if fitted.details.get("spread_from_design"):
        data.notes.append(wording.SPREAD_FROM_DESIGN())
    weighed = PriorMixture.of([1.0], [fitted.scores], doubt)
    spread = weighed.mixed([lambda: combined], lambda: fitted.spread, fitted.fit)
    per = getattr(prior, "per", "domain") or ("stratum" if isinstance(data, Strata) else None)
    answer = replace(fitted, spread=spread)
    return with_influence(data, answer, weighed, [fitted.effect], per=per, on_whole=fitted.on_whole, cells=fitted.cells)


def under_many(
    survey: Survey | Summary,
    question: Question,
    priors: Sequence[tuple[LinearPrior | None, CategoricalPrior | None]],
    *,
    doubts: np.ndarray,
    row: int,
    interval: str = "auto",
) -> Estimate:
    """One row of the default model, as `bayes_linear` would give it under each of many valid priors of one form.

    Args:
        survey: as for `bayes_linear`.
        question: what is asked.
        priors: pairs of a prior and a composition prior.
        doubts: one for each pair.
        row: its position in the table.
        interval: as for `bayes_linear`.
    """
    pairs = [_roles(question, *each) for each in priors]
    prior, composition = pairs[0]
    data = _laid_out(survey, question, prior, composition)
    model = Model(data, prior, composition)
    rows = data.shown_rows()[[row]]
    adjusted = Adjustment(model.fit, model.many_opinions(pairs), rows, additive=question.additive)
    combined = adjusted_limits(data, adjusted, interval, model.stated_spread)
    if not doubts.any():
        return combined
    _require_sample_alone(data)
    alone = withheld(adjusted_limits(data, Adjustment(model.fit, [], rows), interval), adjusted.fit.lone)
    return mixture(
        [combined, alone], PriorMixture.of([1.0], [joint_scores(adjusted.opinions)], doubts).chances, adjusted.fit.floor
    )


def forecast(sample: Sample, prior: Any, doubt: float, row: int) -> Callable[[float], float]:
    """As `expected_variances`, for the default model."""
    pair = _roles(sample.question, prior, None)
    model = Model(sample, *pair)
    return expected_variances(model.fit, sample.shown_rows()[[row]], [(1.0, model.opinions(*pair))], doubt)


def _vet(prior: LinearPrior | None, statistic: str, model: str) -> list[Note]:
    if prior is None:
        return []
    wanted: tuple[type, ...] = (CategoricalPrior,) if statistic in ("proportion", "size") else (MomentPrior,)
    if type(prior) not in ((*wanted, RegressionPrior) if model in ("ratio", "regression") else wanted):
        raise InputError(
            f"Bayes linear estimation cannot use this prior for a {statistic}.",
            "Shares need a CategoricalPrior, means and totals a MomentPrior, and regressions a RegressionPrior.",
        )
    check = prior.check()
    check.require(excused="pairs")
    return [*(wording.INCOHERENT(detail=each.detail) for each in check.failures), *check.cautions]
