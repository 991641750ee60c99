"""Bayes linear estimation: means and variances adjusted by the sample, with no distribution assumed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from finpop_core.base import limits
from finpop_core.base.columns import Keyed
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.base.labels import Label
from finpop_core.base.notes import Caution, Note
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear import paper
from finpop_core.estimators.bayes_linear.beliefs import LinearPrior
from finpop_core.estimators.bayes_linear.cells import Cells, Summary
from finpop_core.estimators.bayes_linear.clustered import by_cluster, clustered
from finpop_core.estimators.bayes_linear.regression import Auxiliary, Regression
from finpop_core.estimators.bayes_linear.stratified import Stratified
from finpop_core.estimators.bayes_linear.surveyed import Surveyed
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import Answer, finish
from finpop_core.estimators.intervals import is_auto
from finpop_core.estimators.overall import about_groups, with_overall
from finpop_core.estimators.question import By, Question, Sample
from finpop_core.estimators.results import Result
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.scope import in_words

MODELS = {
    "stratified": "Units are alike within each stratum",
    "clustered": "Units are alike within each cluster",
    "ratio": "The variable is proportional to another",
    "regression": "The variable depends on several others",
}
STATISTICS = ("mean", "total", "proportion", "size")
APPROXIMATE = Note(
    "Bayes linear estimation gives only a mean and a variance. The interval is a normal (or t) approximation."
)


@dataclass(frozen=True)
class _Model:
    """One of `MODELS`, with the keywords that shape it."""

    name: str
    auxiliary: Auxiliary | None
    intercept: bool
    variance_power: int
    cluster_sizes: Keyed | str | None

    def check(self, statistic: str, composition: CategoricalPrior | None) -> None:
        one_of("model", self.name, MODELS)
        one_of("variance power", self.variance_power, (1, 2))
        if statistic not in (STATISTICS if self.name == "stratified" else STATISTICS[:2]):
            raise InputError(
                f"Bayes linear estimation with the {self.name} model gives no {statistic}.",
                "Ask for a mean or a total, or use another method.",
            )
        # Whether each keyword was given, and who takes it. The ratio model never has an intercept.
        keywords = {
            "auxiliary": (self.auxiliary is not None, ("ratio", "regression")),
            "composition": (composition is not None, ("stratified",)),
            "cluster_sizes": (self.cluster_sizes is not None, ("clustered",)),
            "intercept": (not self.intercept, ("ratio", "regression")),
            "variance_power": (self.variance_power != 1, ("ratio",)),
        }
        if unused := [name for name, (given, takers) in keywords.items() if given and self.name not in takers]:
            raise InputError(
                f"The {self.name} model has no use for {quoted(unused)}.", "Leave it out, or change the model."
            )

    def regression(self, sample: Sample) -> Regression | None:
        if self.name == "stratified":
            return None
        return Regression(sample, self.auxiliary, self.name == "ratio", self.intercept, self.variance_power)


def bayes_linear(
    survey: Survey | Summary,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    prior: LinearPrior | None = None,
    composition: CategoricalPrior | None = None,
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

    On simple and stratified random samples they are the paper's. On any other design, and for an opinion about the
    whole population, the opinion adjusts the design-based estimate. `details["opinion"]` says what it did.

    Args:
        survey: a Survey, or a Summary. With a Summary, any `by` gives a row per stratum.
        statistic: "mean", "total", "proportion" or "size".
        prior: None is vague, and gives the direct estimate. Its `per` says whom it is about.
        composition: a prior on the shares of the unplanned domains in each stratum.
        model: one of `MODELS`; by default "regression" with `auxiliary`, "clustered" with `cluster_sizes`, and
            otherwise "stratified", which without strata is the exchangeable model.
        auxiliary: population totals as {column: total} or {column: {domain: total}}, or a table with the domain
            first. "N" gives the sizes of unplanned domains.
        variance_power: in the ratio model a unit's variance is sigma^2 x^power. Power 2 needs the total "x^2".
        cluster_sizes: a column, or a mapping that may list the unsampled clusters too.
        interval: "auto" or "classical", as for `direct`.
        overall: add the row "All", which is estimated on its own.

    Example:
        >>> result = bayes_linear(Summary(N=60, n=6, mean=12.25), statistic="total", prior=MomentPrior(10, 5, 2))
        >>> round(float(result.table.estimate[0]), 2)
        720.71
    """
    limits.check_level(level)
    if model is None:
        model = "regression" if auxiliary is not None else "stratified" if cluster_sizes is None else "clustered"
    chosen, auto = (
        _Model(model, auxiliary, limits.switch("intercept", intercept), variance_power, cluster_sizes),
        is_auto(interval),
    )
    variable = (variable or "value") if isinstance(survey, Summary) else variable
    chosen.check(str(statistic), composition)
    question = Question(variable, by, statistic, category=category)
    if statistic == "size" and composition is None and isinstance(prior, CategoricalPrior):
        prior, composition = None, prior
    if not (limits.switch("overall", overall) and question.groupings):
        return _estimate(survey, question, prior, composition, chosen, auto, level)
    if auxiliary is not None:
        raise InputError("Totals that are known by group give no overall row.", "Ask again without groups.")
    return with_overall(
        _estimate(survey, question, prior, composition, chosen, auto, level),
        _estimate(
            survey, replace(question, by=None), None if about_groups(prior) else prior, None, chosen, auto, level
        ),
    )


def _laid_out(
    survey: Survey | Summary, question: Question, prior: LinearPrior | None, notes: list[Note]
) -> Sample | Cells:
    """A summary's own cells if the paper's model suits the prior, and otherwise rows."""
    if isinstance(survey, Summary):
        cells = Cells.of_summary(survey, question, _categories(prior), notes)
        if paper.holds_for(prior, len(cells.strata), len(cells.domains)):
            return cells
        sigma = getattr(prior, "sigma", None) if getattr(prior, "per", None) == "population" else None
        survey, question = cells.as_survey(sigma), cells.question
    sample = Sample(survey, question, _categories(prior))
    sample.notes += notes
    return sample


def _estimate(
    survey: Survey | Summary,
    question: Question,
    prior: LinearPrior | None,
    composition: CategoricalPrior | None,
    model: _Model,
    auto: bool,
    level: float,
) -> Result:
    notes = [APPROXIMATE, *_vet(prior, question.statistic, model.name), *_vet(composition, "proportion", "stratified")]
    if isinstance(survey, Summary) and (model.name != "stratified" or composition is not None):
        raise InputError(
            "Summaries support only the stratified model, for planned domains.", "Load the rows of the sample."
        )
    sample = _laid_out(survey, question, prior, notes)
    if isinstance(sample, Cells):
        return paper.from_summary(sample, prior, notes, level, auto)
    if sample.survey.relative_weights and question.statistic in ("total", "size") and model.auxiliary is None:
        raise InputError(
            "The weights do not count the population, so its totals are unknown.", "Give the stratum sizes."
        )
    if getattr(prior, "per", None) == "cluster":
        cells = Cells.of_summary(by_cluster(sample, model.cluster_sizes), question, None, sample.notes)
        found = paper.from_summary(cells, prior, sample.notes, level, auto)
        return replace(found, details={**found.details, "model": "clustered"})
    if model.name == "clustered":
        answer = _clustered(sample, prior, model.cluster_sizes, auto)
    else:
        answer = _answer(sample, prior, composition, model.regression(sample), auto)
    answer = replace(answer, details={"model": model.name, **answer.details})
    return finish(sample, answer, "bayes_linear", paper.KIND, level)


def _categories(prior: LinearPrior | None) -> Sequence[str] | None:
    return prior.labels if isinstance(prior, CategoricalPrior) else None


def _answer(
    sample: Sample,
    prior: LinearPrior | None,
    composition: CategoricalPrior | None,
    regression: Regression | None,
    auto: bool,
) -> Answer:
    if composition is not None and (sample.domains.planned or composition.per == "domain"):
        raise InputError(
            "These groups are planned, so their sizes are known."
            if sample.domains.planned
            else "A prior on the groups' shares is about the population or its strata, not about each group.",
            "Leave out the composition prior, or change it.",
        )
    if isinstance(prior, MomentPrior) and prior.cluster_sd is not None:
        sample.notes.append(Note("The stated spread between clusters is used by the clustered model only."))
    if regression is not None and paper.fits_regression(sample, prior):
        return paper.answer(sample, regression.fitted(prior), prior, auto, None)
    if regression is None and paper.fits(sample, prior, composition):
        return paper.stratified(sample, prior, composition, auto)
    return Surveyed(sample, prior, composition, regression).answer(prior, composition, auto)


def _clustered(sample: Sample, prior: LinearPrior | None, sizes: Keyed | str | None, auto: bool) -> Answer:
    survey = sample.survey
    assert prior is None or isinstance(prior, MomentPrior)
    if survey.replicates or survey.calibration or survey.weights.min() <= 0:
        raise InputError(
            "The clustered model has no place for replicate weights, calibration, or weights of zero or less.",
            "Use the default model, which follows any design.",
        )
    if not paper.holds_for(prior, len(survey.sampled), sample.domains.count, sample.domains.planned):
        raise InputError(
            "With these strata and groups, the clustered model cannot take an opinion about "
            f"{in_words(prior.per if prior else None)}.",
            "Use the default model, which follows any design.",
        )
    answer = paper.answer(sample, clustered(sample, prior, sizes), prior, auto, None)
    average = (np.bincount(survey.psu, survey.weights) / np.bincount(survey.psu))[survey.psu]
    uneven = bool((np.abs(survey.weights - average) > 0.05 * average).any())
    if uneven:
        sample.notes.append(Caution("The clustered model ignores weights that differ within a cluster."))
    return replace(answer, flags={**answer.flags, "ignores design": uneven})


def under_many(
    survey: Survey | Summary,
    question: Question,
    priors: Sequence[LinearPrior | None],
    compositions: Sequence[CategoricalPrior | None],
    row: int,
) -> Estimate:
    """One row of the default model under many valid priors of one form, as `bayes_linear` would give it for each."""
    prior, composition = priors[0], compositions[0]
    if question.statistic == "size" and composition is None and isinstance(prior, CategoricalPrior):
        compositions = [each for each in priors if isinstance(each, CategoricalPrior)]
        priors, prior, composition = [None] * len(priors), None, prior
    sample = _laid_out(survey, question, prior, [])
    if isinstance(sample, Cells):
        return paper.under_many(None, sample, priors, compositions, row)
    if all(paper.fits(sample, *each) for each in ((prior, composition), (priors[-1], compositions[-1]))):
        return paper.under_many(sample, Cells.of_sample(sample), priors, compositions, row)
    return Surveyed(sample, prior, composition, None).under_many(priors, compositions, row)


def forecast(sample: Sample, prior: Any, row: int) -> Callable[[np.ndarray, float], float]:
    """A row's variance if each stratum's sample grew by a factor, and the direct variance changed by a ratio."""
    composition = None
    if sample.question.statistic == "size" and isinstance(prior, CategoricalPrior):
        prior, composition = None, prior
    if paper.fits(sample, prior, composition):
        cells, stated = Cells.of_sample(sample), ([prior], [composition])
        return lambda growth, _: float(Stratified(cells.grown(growth), *stated, []).variance[0, row])
    surveyed = Surveyed(sample, prior, composition, None)
    beliefs = surveyed.beliefs(prior, composition)
    return lambda _, ratio: float(surveyed.adjuster.under(beliefs, ratio).variance[row])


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
    return [
        Caution(f"The prior is not fully coherent, though the estimate can be computed. {each.detail}")
        for each in check.failures
    ]
