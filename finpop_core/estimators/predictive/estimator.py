"""Bayesian predictive inference: the sampled part of a total, plus a simulated unsampled part."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from finpop_core.base import limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, listing, one_of
from finpop_core.base.labels import Label
from finpop_core.base.limits import Progress
from finpop_core.base.notes import Caution, Note
from finpop_core.design.survey import Survey
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import Answer, finish
from finpop_core.estimators.intervals import Reliance, Stretched, corrected, floor_of, is_auto, widen
from finpop_core.estimators.overall import about_groups, with_overall
from finpop_core.estimators.predictive.opinion import ProcessPrior
from finpop_core.estimators.predictive.panel import Panel
from finpop_core.estimators.question import By, Question, Sample
from finpop_core.estimators.results import Result
from finpop_core.priors.categorical import CategoricalPrior

RULES = ("urn", "published")
PUBLISHED = Caution(
    "This is the algorithm as published, for replication and teaching. It ignores uncertainty about the distribution "
    "of values, so its intervals are too narrow, and it pools unplanned domains, so gaps between them nearly vanish."
)


@dataclass(frozen=True)
class _Run:
    """How to simulate, checked."""

    rule: str
    draws: int
    seed: int
    smooth: bool
    auto: bool
    progress: Progress

    def __post_init__(self) -> None:
        one_of("rule", self.rule, RULES)
        limits.whole_number("number of draws", self.draws, 2, limits.DRAWS)
        limits.check_progress(self.progress)


def predictive(
    survey: Survey,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    prior: ProcessPrior | None = None,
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

    On a simple or stratified random sample the unsampled units come from urns. On any other design the sample's
    uncertainty is the design's own, and it counts against a prior at its effective size.

    Args:
        statistic: as for `direct`.
        prior: a PredictivePrior, or for a proportion a CategoricalPrior. None means alpha = 0. Its `per` says
            whom it is about, and `details["opinion"]` what it did.
        rule: "urn" is the model's exact predictive distribution, with a process per stratum x domain cell.
            "published" is the paper's algorithm to the letter.
        smooth: use common random numbers, so that results move continuously with the prior. Means and variances
            are exact; the shape of the distribution is approximate.
        interval: "classical" gives the quantiles of the draws. "auto" widens those of the urn where a thin, skewed or
            uneven sample makes them too narrow; the draws and `se` stay as they are.
        overall: add the row "All", which is simulated on its own.
        progress: called now and then with the share of a simulation that is done. An error from it ends the run.

    Example:
        >>> from finpop_core import examples
        >>> predictive(examples.schools().survey(), "api00", by="awards").draws.shape
        (10000, 2)
    """
    limits.check_level(level)
    run = _Run(rule, draws, limits.check_seed(seed), limits.switch("smooth", smooth), is_auto(interval), progress)
    question = Question(variable, by, statistic, denominator, category, quantile)
    groups = _predict(survey, question, prior, run, level)
    if not (limits.switch("overall", overall) and question.groupings):
        return groups
    whole = _predict(survey, replace(question, by=None), None if about_groups(prior) else prior, run, level)
    return with_overall(groups, whole)


def _predict(survey: Survey, question: Question, prior: ProcessPrior | None, run: _Run, level: float) -> Result:
    sample = Sample(survey, question, prior.labels if isinstance(prior, CategoricalPrior) else None)
    remedy = "Use fewer draws or a coarser grouping, or use the direct method."
    limits.at_most(len(sample.per_row(0)) * run.draws, limits.STORED_DRAWS, "draws times groups", remedy)
    if survey.simple or prior is not None:
        cells = len(sample.groups.crossings[0].pair_group)
        limits.at_most(cells * run.draws, limits.SIMULATED_CELLS, "draws times stratum-by-group cells", remedy)
    if survey.relative_weights and question.statistic in ("total", "size"):
        raise InputError(
            "The weights do not count the population, so its totals and sizes cannot be predicted.",
            "Give the stratum sizes, or ask for a mean or a share.",
        )
    published = run.rule == "published"
    panel, auto = Panel(sample, prior, published, run.smooth), run.auto and not published
    spread = Estimate.of_draws(panel.draws(run.draws, run.seed, run.progress))
    if published:
        sample.notes.insert(0, PUBLISHED)
    if survey.known_sizes is None and not survey.relative_weights and survey.calibration is None:
        sample.notes.append(Note("The population's size comes from the weights, so it is itself an estimate."))

    reliance = _reliance(panel)
    spread = _corrected(panel, spread, reliance) if auto else spread
    ignored = published and (survey.cluster is not None or bool(survey.replicates or survey.calibration))
    answer = Answer(spread, auto, reliance, {"ignores design": ignored}, details={"draws": run.draws, "seed": run.seed})
    answer = _with_influence(panel, answer) if panel.heard else answer
    sample.notes[:] = dict.fromkeys(sample.notes)
    return finish(sample, answer, "published" if published else "predictive", "probability", level)


def _reliance(panel: Panel) -> Reliance:
    expert = panel.experts[0]
    found = Reliance.of(expert.plan.groups, expert.outcome.reported(expert.plan.groups))
    if not panel.heard:
        return found
    weight = panel.row_weights
    # An opinion about a larger part says nothing of how a domain differs from the rest of it.
    worth = 0.0 if panel.evidence.parts.divided else found.n * divide(weight, 1 - weight, 1e9)
    return replace(found, kept=(1 - weight) ** 2, worth=worth)


def _corrected(panel: Panel, spread: Estimate, reliance: Reliance) -> Estimate:
    sample = panel.sample
    if sample.question.probability is None:
        return corrected(sample, spread, reliance)
    # A quantile's draws are lumpy, so they are stretched and not matched to a standard error.
    n, factor = reliance.n + reliance.worth, reliance.rough.inflation
    if panel.rule == "urn":
        factor = factor * np.sqrt(divide(n + 1, np.maximum(n - 1, 0), 1))
    if panel.opinions and panel.evidence.parts.divided:
        factor = factor / np.maximum(reliance.kept, 1e-4) ** 0.25
    df = np.minimum(reliance.rough.df + reliance.worth, 1e15)
    return widen(spread, Stretched(spread, df, factor), floor_of(sample))


def _with_influence(panel: Panel, answer: Answer) -> Answer:
    sample, parts, influence = panel.sample, panel.evidence.parts, panel.influence(answer.spread)
    sample.notes += influence.notes(parts.repeats)
    if influence.experts:
        shares = listing(f"{chance:.0%}" for chance in influence.experts)
        sample.notes.append(Note(f"Having seen the sample, the pool's members count for {shares}."))
    # A pool is in conflict only if its least surprised member is.
    surprise = np.min([each.surprise for each in panel.opinions], axis=0)
    return replace(
        answer,
        flags={**answer.flags, "prior conflict": parts.in_conflict(surprise)},
        columns={"prior_weight": panel.row_weights},
        details={**answer.details, "opinion": influence},
    )


def forecast(sample: Sample, prior: Any, row: int) -> Callable[[np.ndarray, float], float]:
    """What a row's variance is in proportion to, if the direct variance changed by a ratio as the sample grew."""
    panel = Panel(sample, prior, False)
    if not panel.heard:
        return lambda _, ratio: ratio
    parts, shown = panel.evidence.parts, sample.shown or [0]
    domain, own = row // len(shown), sample.groups.covariance(sample.statistic).variances[row]
    scale = sample.groups.sizes[domain] if sample.question.statistic == "total" else 1
    # The opinion works on the parts' means; the rest of the direct variance falls with the sample alone.
    by_part = panel.evidence.covariance.variances.reshape(parts.groups.count, -1)
    rest = max(own - parts.over_domains(by_part[:, shown[row % len(shown)]], 2)[domain] * scale**2, 0)
    return lambda _, ratio: rest * ratio + float(panel.posterior(ratio).se[row] * scale) ** 2


def affordable_draws(survey: Survey, question: Question, wanted: int = 10_000) -> int:
    """`wanted`, or as few as 500 where that many would take more than a few seconds."""
    sample = Sample(survey, Question(None, question.by, "size"))
    cells = len(sample.groups.crossings[0].pair_group)
    cost = (cells if survey.simple else max(cells // 10, sample.domains.count)) * (
        1 if question.probability is None else 10
    )
    return int(np.clip(20_000_000 // cost // 100 * 100, min(500, wanted), wanted))
