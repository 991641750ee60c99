"""Where the paper's own models apply, and their results as answers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.notes import Note
from finpop_core.design.small_sample import FEW
from finpop_core.estimators.bayes_linear.beliefs import LinearPrior
from finpop_core.estimators.bayes_linear.cells import Cells
from finpop_core.estimators.bayes_linear.stratified import Fitted, Stratified
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.evidence import Parts
from finpop_core.estimators.flags import Answer, explain, row_names
from finpop_core.estimators.influence import CONFLICT, Influence, row_labels
from finpop_core.estimators.intervals import INTERVALS, Reliance, corrected, widen, widening_note
from finpop_core.estimators.question import Question, Sample
from finpop_core.estimators.results import Result, tabulate
from finpop_core.estimators.shares import BetaLimits, cut_to_range
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior
from finpop_core.priors.scope import DOMAIN_CELLS

KIND = "approximate probability"


def holds_for(prior: LinearPrior | None, strata: int, domains: int, planned: bool = True) -> bool:
    """Whether what the opinion is about are just the paper's cells, the domains within the strata."""
    per = getattr(prior, "per", None)
    if strata == domains == 1:
        return not getattr(prior, "groups", None)
    if isinstance(prior, CategoricalPrior) and (prior.groups or prior.correlation or len(prior.members) > 1):
        return False
    if per == "domain":
        linked = isinstance(prior, MomentPrior) and prior.correlation
        return (strata == 1 and not linked) or (planned and strata == domains and not isinstance(linked, tuple))
    return per in (None, DOMAIN_CELLS) or (per == "stratum" and planned)


def fits(sample: Sample, prior: LinearPrior | None, composition: CategoricalPrior | None) -> bool:
    """Whether the paper's stratified model suits the design and the priors. With no prior the direct estimate does."""
    strata, domains = len(sample.survey.sampled), sample.domains
    # An opinion about the population goes the same way under every grouping, so that its weight cannot differ.
    if not sample.survey.simple or (prior or composition) is None or getattr(prior, "per", None) == "population":
        return False
    return holds_for(prior, strata, domains.count, domains.planned) and holds_for(composition, strata, 1)


def fits_regression(sample: Sample, prior: LinearPrior | None) -> bool:
    """Whether each domain is a simple random sample, with an opinion of its own."""
    survey, groups = sample.survey, sample.groups
    average = groups.per_row(groups.sums(survey.weights) / np.bincount(groups.index))
    own = getattr(prior, "per", None) != "population" or groups.count == 1
    linked = isinstance(prior, MomentPrior) and prior.per == "domain" and prior.correlation
    even = not (np.abs(survey.weights - average) > 0.05 * average).any()
    return survey.simple and survey.fpc and own and even and not linked


def _states_spread(prior: LinearPrior | None) -> bool:
    return isinstance(prior, CategoricalPrior) or (prior is not None and prior.sigma is not None)


def _spread(sample: Sample | None, spread: Estimate, question: Question, reliance: Reliance | None) -> Estimate:
    """The corrected limits. `reliance` is None where the spread of units was stated, or there are no rows."""
    if sample is not None and reliance is not None:
        spread = corrected(sample, spread, reliance)
    elif question.statistic == "proportion":
        endless = np.full(len(spread.se), 1e9)
        spread = widen(spread, BetaLimits(spread.estimate, spread.se, spread.df, endless, spread.se == 0, True), 0)
    return cut_to_range(spread) if question.statistic == "proportion" else spread


def _columns(fitted: Fitted, informed: bool) -> dict[str, np.ndarray]:
    columns = {"prior_weight": fitted.prior_weight, "data_weight": 1 - fitted.prior_weight}
    apart = {"prior_estimate": fitted.before.estimate, "sample_estimate": fitted.alone.estimate}
    return columns | apart if informed else columns


def _flags(fitted: Fitted, spread: Estimate, question: Question) -> dict[str, np.ndarray]:
    [(lower, upper)] = spread.intervals(0.95)
    outside = (question.statistic == "proportion") & ((lower < -1e-12) | (upper > 1 + 1e-12))
    return {"prior conflict": fitted.surprise > CONFLICT, "outside 0-100%": outside}


def _usual(fitted: Fitted) -> Estimate:
    return Estimate(fitted.estimate, np.sqrt(np.maximum(fitted.variance, 0)), fitted.df, covariance=fitted.covariance)


def _influence(
    fitted: Fitted, spread: Estimate, question: Question, per: str | None, labels: list[str], sizes: np.ndarray
) -> Influence:
    weight = np.nan_to_num(fitted.prior_weight)
    overall = float(divide(weight.reshape(len(sizes), -1).mean(axis=1) @ sizes, sizes.sum(), 0))
    return Influence(question, per, labels, fitted.before, fitted.alone, spread, weight, overall)


def answer(sample: Sample, fitted: Fitted, prior: LinearPrior | None, auto: bool, reliance: Reliance | None) -> Answer:
    """A fitted model of the paper's, with its limits, its flags and what the opinion did."""
    spread, details = _usual(fitted), fitted.details.copy()
    spread = _spread(sample, spread, sample.question, reliance) if auto else spread
    if prior is not None:
        per, shown = getattr(prior, "per", "domain"), sample.shown_labels
        labels = row_labels(sample.domains.labels, shown)
        details["opinion"] = influence = _influence(fitted, spread, sample.question, per, labels, sample.groups.sizes)
        cells = Parts.of(sample, None).groups.count if per in (None, DOMAIN_CELLS) and sample.domains.count > 1 else 1
        sample.notes += influence.notes(cells)
    if sample.survey.known_sizes is None and not sample.survey.relative_weights:
        sample.notes.append(Note("The stratum sizes are sums of weights, and this model treats them as known."))
    flags = _flags(fitted, spread, sample.question)
    return Answer(spread, auto, reliance, flags, columns=_columns(fitted, prior is not None), details=details)


def _reliance(sample: Sample, prior: LinearPrior | None) -> Reliance | None:
    """A stated sigma is taken at its word. A prior on shares states no such thing: the sample may contradict it."""
    return None if isinstance(prior, MomentPrior) and prior.sigma else Reliance.of(sample.groups, sample.statistic)


def stratified(sample: Sample, prior: LinearPrior | None, composition: CategoricalPrior | None, auto: bool) -> Answer:
    """The exchangeable, stratified or categorical model on the rows of a sample."""
    survey, cells = sample.survey, Cells.of_sample(sample)
    if not _states_spread(prior) and (single := (survey.sampled == 1) & (survey.stratum_sizes > 1)).any():
        survey.require_variance(single)
        sample.notes.append(Note(f"{survey.named(single)} borrows the spread of units from the other strata."))
    if isinstance(prior, MomentPrior):
        Parts.of(sample, prior.per).note_spare(prior.labels)
    fitted = Stratified(cells, [prior], [composition], sample.notes).fitted()
    if not _states_spread(prior):
        fitted = replace(fitted, df=sample.per_row(sample.groups.df))
    reliance = _reliance(sample, prior)
    reliance = reliance and replace(reliance, kept=(1 - fitted.prior_weight) ** 2)
    return answer(sample, fitted, prior or composition, auto, reliance)


def _summary_df(cells: Cells, prior: LinearPrior | None) -> np.ndarray:
    df = np.maximum(cells.to_domains(np.maximum(cells.n - 1, 0)), 1)
    return np.repeat(np.where(_states_spread(prior), np.inf, df), len(cells.shown))


def from_summary(cells: Cells, prior: LinearPrior | None, notes: list[Note], level: float, auto: bool) -> Result:
    """The same on typed summaries, which have no rows to judge skewness by."""
    fitted = replace(Stratified(cells, [prior], [None], notes).fitted(), df=_summary_df(cells, prior))
    question, each, spread = cells.question, len(cells.shown), _usual(fitted)
    n = np.repeat(cells.to_domains(cells.n), each)
    if auto and prior is None and cells.categories:
        # With no prior, a share of zero still has the limits that its count gives.
        known = np.repeat(cells.to_domains(cells.unsampled[None]) == 0, each)
        spread = widen(spread, BetaLimits(spread.estimate, spread.se, spread.df, n, known, True), 0)
        spread = cut_to_range(spread)
    elif auto:
        spread = _spread(None, spread, question, None)
    shown = [cells.categories[at] for at in cells.shown] if cells.categories else []
    names = row_names(cells.domains, shown)
    details: Details = {"model": "stratified", "planned": True, "interval": INTERVALS[not auto]}
    if prior is not None:
        sizes, labels = cells.to_domains(cells.n + cells.unsampled), row_labels(cells.domains, shown)
        details["opinion"] = influence = _influence(
            fitted, spread, question, getattr(prior, "per", None) or "stratum", labels, sizes
        )
        notes = [*notes, *influence.notes(1)]
    notes = notes + widening_note(spread, names["domain"], {"a share is near 0 or 100%": True})
    marks, cautions = explain(
        {"thin": (n < FEW) & (spread.se > 0), **_flags(fitted, spread, question)}, names["domain"]
    )
    rows = {**names, "n": np.rint(n).astype(int)}
    table = tabulate(rows, spread, level, **_columns(fitted, prior is not None), flag=marks)
    return Result(table, (*notes, *cautions), "bayes_linear", question.title, KIND, level, question, spread, details)


def under_many(
    sample: Sample | None,
    cells: Cells,
    priors: Sequence[LinearPrior | None],
    compositions: Sequence[CategoricalPrior | None],
    row: int,
) -> Estimate:
    """One row under many priors, in as few passes as memory allows."""
    step = max(2_000_000 // (cells.means.size * max(len(cells.categories), len(cells.strata))), 1)
    fits = [
        Stratified(cells, priors[at : at + step], compositions[at : at + step], [])
        for at in range(0, len(priors), step)
    ]
    estimate, variance, weight = (
        np.concatenate([getattr(fit, name)[:, row] for fit in fits])
        for name in ("estimate", "variance", "prior_weight")
    )
    df, reliance = _summary_df(cells, priors[0])[row], None
    if sample is not None:
        df = np.inf if _states_spread(priors[0]) else sample.groups.df[row // len(cells.shown)]
        reliance = _reliance(sample, priors[0])
        reliance = reliance and replace(reliance.row(row), kept=(1 - weight) ** 2)
    return _spread(sample, Estimate(estimate, np.sqrt(np.maximum(variance, 0)), df), cells.question, reliance)
