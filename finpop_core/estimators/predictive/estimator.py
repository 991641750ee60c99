"""Bayesian predictive inference: the sampled part of a total, plus a simulated unsampled part."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from finpop_core.base import limits
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.labels import Label
from finpop_core.base.limits import Progress
from finpop_core.base.thresholds import FEW_UNITS, URN_SHORTFALL
from finpop_core.design.survey import Survey
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import joint_scores
from finpop_core.estimators.answer import Answer, finish
from finpop_core.estimators.doubt import (
    NEGLIGIBLE,
    PriorMixture,
    check_doubt,
    expected_variances,
    with_influence,
)
from finpop_core.estimators.intervals import check_interval
from finpop_core.estimators.overall import with_overall
from finpop_core.estimators.predictive.member import Member, Run, Setting
from finpop_core.estimators.predictive.process import NO_OPINION, ProcessPrior, processes
from finpop_core.estimators.question import By, Question, Sample
from finpop_core.estimators.results import Details, Result
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.checks import values_of

RULES = ("urn", "published")


def predictive(
    survey: Survey,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    prior: ProcessPrior | None = None,
    doubt: float = 0.0,
    rule: str = "urn",
    draws: int = 10_000,
    seed: int = 1,
    denominator: str | None = None,
    category: Label = None,
    quantile: float | None = None,
    smooth: bool = False,
    interval: str = "auto",
    overall: bool = False,
    level: float = 0.95,
    progress: Progress = None,
) -> Result:
    """The predictive distribution of Martínez-Ovando, Olivares-Guzmán and Roldán-Rodríguez (2014).

    On a simple or stratified random sample the unsampled units come from their urns. On any other design, and for an
    opinion about larger parts than their cells, the draws are an approximation built on the design's covariance.
    `details["exact"]` says which, and `details["opinion"]` what the opinion did.

    Args:
        survey: the sample and its design.
        variable, by, statistic, denominator, category, quantile: the question, as for `direct`.
        prior: a PredictivePrior, or for a proportion a CategoricalPrior. None means alpha = 0. Its `per` says
            whom it is about.
        doubt: the chance, from 0 to 1, that the opinion is not sound. Above 0, a sample that clashes with the
            opinion overrules it.
        rule: "urn" is the model's own predictive distribution, with a process in each domain within each stratum.
            "published" is their algorithm to the letter.
        draws: how many populations to simulate.
        seed: the same seed gives the same draws.
        smooth: use common random numbers, so that results move continuously with the prior. Means and variances
            are exact; the shape of the distribution is approximate.
        interval: "classical" gives the quantiles of the draws. "auto" widens them where a thin, skewed or uneven
            sample makes them too narrow; the draws and `se` stay as they are.
        overall: add the row "All", which is simulated on its own.
        level: the intervals' probability.
        progress: called now and then with the share of a simulation that is done. An error from it ends the run.

    Example:
        >>> from finpop_core import examples
        >>> predictive(examples.schools().survey(), "api00", by="awards").draws.shape
        (10000, 2)
    """
    limits.check_level(level)
    one_of("rule", rule, RULES)
    limits.check_progress(progress)
    question = Question(variable, by, statistic, denominator=denominator, category=category, quantile=quantile)
    check_interval(interval, statistic)
    if interval == "logit":
        raise InputError("A predictive interval comes from the draws, not from a logit.", "Use interval='classical'.")
    published = rule == "published"
    if check_doubt(doubt, prior is not None) and published:
        raise InputError("The published rule has no place for doubt.", "Use the urn, or leave out the doubt.")
    if published:
        interval = "classical"
    run = Run(
        draws=limits.whole_number("number of draws", draws, 2, limits.DRAWS),
        seed=limits.check_seed(seed),
        smooth=limits.switch("smooth", smooth),
        cautious=interval == "auto",
        progress=progress,
    )

    def estimate(asked: Question, opinion: ProcessPrior | None) -> Result:
        sample = Sample(survey, asked, opinion.labels if isinstance(opinion, CategoricalPrior) else None)
        _check_size(sample, run.draws, informed=opinion is not None)
        answer = _answer(sample, _members(sample, opinion, published, doubt), doubt, run)
        method = "published" if published else "predictive"
        return finish(sample, answer, method=method, kind="probability", interval=interval, level=level)

    return with_overall(estimate, question, overall, prior=prior)


def _check_size(sample: Sample, draws: int, informed: bool) -> None:
    remedy = "Use fewer draws or a coarser grouping, or use the direct method."
    limits.at_most(len(sample.per_row(0)) * draws, limits.STORED_DRAWS, "draws times groups", remedy)
    if sample.survey.simple or informed:
        limits.at_most(sample.cell_count * draws, limits.SIMULATED_CELLS, "draws times stratum-by-group cells", remedy)
    if sample.question.additive:
        sample.survey.require_population()


def _urn_suits(survey: Survey, informed: bool) -> bool:
    """Whether an urn in each stratum has the design's variance. Also refuses a lonely stratum with no treatment."""
    # A prior tells how the units of a stratum vary, though only one was sampled.
    prior_suffices = survey.simple and informed
    if not prior_suffices:
        survey.require_variance()
    if not survey.simple or survey.is_lonely.any():
        return prior_suffices
    # An urn over n units has (n - 1) / (n + 1) of the design's variance, which many small strata never average away.
    n = survey.sampled
    N = survey.stratum_sizes
    variance = (N if survey.relative_weights else N - n * survey.fpc) * N / n * (n > 1)
    short = variance @ (2 / (n + 1)) > URN_SHORTFALL * variance.sum()
    return not (short and len(n) >= 3 and survey.n >= FEW_UNITS)


def _members(sample: Sample, prior: ProcessPrior | None, published: bool, doubt: float) -> list[tuple[float, Member]]:
    """The prior's members in their setting, with their stated weights."""
    weights, stated = zip(*processes(sample, prior), strict=True)
    per = stated[0].prior.per
    informed = not doubt and all(each.speaks_of_values and min(values_of(each.prior.alpha)) > 0 for each in stated)
    if published:
        sample.survey.require_variance(not informed)
        sample.notes.insert(0, wording.PUBLISHED())
        stated = tuple(each.as_published(sample) for each in stated)
        rule = "published"
    else:
        rule = "urn" if _urn_suits(sample.survey, informed) else "design"
    setting = Setting(sample, rule, per)
    values = any(each.speaks_of_values and (any(values_of(each.prior.alpha)) or each.prior.discount) for each in stated)
    sizes = any(any(values_of(each.prior.composition)) and each.composition(sample).any() for each in stated)
    return [
        (weight, Member(setting, each, values=values, sizes=sizes))
        for weight, each in zip(weights, stated, strict=True)
    ]


def _answer(sample: Sample, weighted: list[tuple[float, Member]], doubt: float, run: Run) -> Answer:
    survey = sample.survey
    weights, members = zip(*weighted, strict=True)
    first = members[0]
    setting = first.setting
    fit = setting.shown_fit
    if survey.known_sizes is None and not survey.relative_weights and not survey.calibration:
        sample.notes.append(wording.SIZE_FROM_WEIGHTS())

    # The rule has no opinion to weigh if the prior is empty, or is a composition that only the urn can use.
    prior = PriorMixture.of(weights, [joint_scores(each.adjusted.opinions) for each in members], doubt)
    alone = Member(setting, NO_OPINION, values=False, sizes=False)
    counted = np.cumsum(prior.chances > NEGLIGIBLE)
    runs = [replace(run, progress=run.progress and partial(_report, run.progress, at, counted[-1])) for at in counted]
    *of_members, of_none = (partial(each.spread, own) for each, own in zip([*members, alone], runs, strict=True))
    spread = prior.mixed(of_members, of_none, fit)

    answer = Answer(spread, fit, details=Details(draws=run.draws, seed=run.seed, exact=first.exact))
    if first.adjusted.opinions:
        on_whole = []
        if setting.per == "population" and first.on_values:
            on_whole = [each.on_values.effect_on_whole(sample.shown_rows(1)) for each in members]
        effects = [each.adjusted.effect() for each in members]
        per = setting.stated_per if first.on_values else setting.sizes_per
        cells = sample.cell_count if per is None and not setting.published else 1
        answer = with_influence(sample, answer, prior, effects, per=per, on_whole=on_whole, cells=cells)
        answer = replace(answer, columns={"prior_weight": answer.columns["prior_weight"]})
    ignored = setting.published and (survey.clustered or survey.calibration is not None)
    return replace(answer, flags={"ignores design": ignored, **answer.flags})


def _report(progress: Callable[[float], object], turn: int, turns: int, share: float) -> object:
    """The progress of one of several simulations, as that of them all."""
    return progress((turn - 1 + share) / turns)


def forecast(sample: Sample, prior: Any, doubt: float, row: int) -> Callable[[float], float]:
    """As `expected_variances`, from the rule's variances."""
    rows = sample.shown_rows()[[row]]
    members = _members(sample, prior, published=False, doubt=doubt)
    opinions = [(weight, each.adjusted.opinions) for weight, each in members]
    return expected_variances(members[0][1].setting.fit, rows, opinions, doubt)
