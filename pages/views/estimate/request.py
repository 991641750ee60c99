"""The controls that turn a question into a job for each method."""

from dataclasses import replace

import pandas as pd
import streamlit as st

from finpop.analysis.analysis import Job
from finpop.analysis.effort import affordable_draws
from finpop.reading.ticks import SUFFIX
from finpop_core.design.survey import Survey
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question
from pages.controls import (
    allowing,
    method_options,
    opinion_picker,
    preparation_form,
    publishing,
    question_picker,
    standardising,
)
from pages.controls.opinion_picker import with_priors
from pages.shell import display, frame, state, widgets
from pages.shell.layout import control_row, options_panel, plain_row, popover

DRAWS = 10_000


def from_summaries() -> dict[str, Job]:
    """The one job, where typed figures stand in for a sample."""
    asked, job = method_options.summaries()
    method = "bayes_linear"
    prior = opinion_picker.prior(method, asked, "summary.prior")
    if not opinion_picker.usable_priors(method, asked.statistic):
        frame.link("priors", "Add what you believed beforehand on the Priors page")
    with options_panel():
        publishing.choose_interval()
    return {method: publishing.held(with_priors(job, prior=prior))}


def _advanced(survey: Survey, asked: Question, priors: dict[str, str | None]) -> dict[str, Job]:
    wanted = DRAWS
    draws = DRAWS
    seed = 1
    with plain_row():
        level = method_options.level("question")
        if any("draws" in METHODS[key].parameters for key in priors):
            wanted = method_options.draws("question", DRAWS, help="Monte Carlo draws.")
            seed = method_options.seed("question", help="The same seed gives the same numbers.")
            draws = state.remember(affordable_draws, survey, asked) if wanted == DRAWS else wanted
    publishing.choose_interval()
    if draws < wanted:
        st.caption(f"With so many groups, {draws:,} populations are simulated. Type another number to insist on it.")
    jobs = {}
    for method in priors:
        job = question_picker.job(method, asked, level=level, draws=draws, seed=seed)
        if method == "direct":
            job = method_options.direct(job, survey, asked)
        jobs[method] = with_priors(job, prior=priors[method])
    return jobs


def _options(data: pd.DataFrame, survey: Survey, asked: Question, priors: dict[str, str | None]) -> dict[str, Job]:
    """What few need."""
    shown, computed = st.tabs(["What is shown", "How it is computed"])
    with computed:
        method_options.uses_summaries()
        jobs = _advanced(survey, asked, priors)
    with shown:
        if asked.groupings and widgets.toggle("Add everyone together, as “All”", "question.overall"):
            jobs = {method: job.given(overall=True) for method, job in jobs.items()}
        lacking = any(data[name].hasnans for name in asked.groupings)
        if lacking and not widgets.toggle("Rows with no group, as “(missing)”", "question.missing_group"):
            jobs = {method: replace(job, ungrouped=False) for method, job in jobs.items()}
        with plain_row():
            publishing.choose()
        offered = "direct" in jobs and asked.statistic in ("mean", "proportion")
        standard = standardising.choose(data, "question") if offered else None
        if standard is None:
            return jobs
        if len(jobs) > 1:
            st.caption("Only the direct method can standardise, so the others are not shown.")
    return {"direct": jobs["direct"].given(standardise=standard)}


def from_sample(survey: Survey) -> dict[str, Job]:
    """The job of each method that answers the question. The page ends here while there is no question."""
    data = state.sample()
    with plain_row():
        asked = question_picker.controls(data, offer_new=True)
    if st.session_state["question.variable"] == question_picker.NEW:
        preparation_form.ask(data, ("compute", "bin", "indicator"), "question.variable")
        raise frame.Finished
    if asked is None:
        display.aside("Choose a variable. finpop suggests a mean for numbers, and shares for categories.")
        raise frame.Finished
    question_picker.checked(data, asked)
    variable = str(asked.variable)
    if answers := state.several(variable):
        with options_panel():
            level = method_options.level("question")
            publishing.choose_interval()
            publishing.choose()
        job = Job("several_answers", ungrouped=False)
        job = job.given(variables=list(answers), by=asked.by, name=variable.removesuffix(SUFFIX), level=level)
        return {"direct": publishing.held(job)}
    opinion_picker.sheet_if_asked(asked)
    allowing.sheet_if_asked(asked)
    with control_row():
        opinion = opinion_picker.choose(asked)
        with popover("Compare methods", width=600):
            priors = opinion_picker.methods(asked, opinion, "question.methods")
            model = st.container()
        helped = "An overall row, standardised rates, what may be published, and the level and kind of interval."
        with options_panel(help=helped):
            jobs = _options(data, survey, asked, priors)
        if asked.statistic in ("mean", "proportion", "total"):
            with popover("Allow for ...", width=600):
                jobs = allowing.choose(asked, jobs)
    linear = jobs.get("bayes_linear")
    if linear and "nonrespondents" not in linear.priors:
        with model:
            jobs["bayes_linear"] = method_options.bayes_linear(linear, survey, asked)
    return {method: publishing.held(job) for method, job in jobs.items()}
