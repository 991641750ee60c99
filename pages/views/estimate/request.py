"""The controls that turn a question into a job for each method."""

from dataclasses import replace

import streamlit as st

from finpop.analysis.analysis import Job
from finpop.analysis.effort import affordable_draws
from finpop_core.base import limits
from finpop_core.base.errors import InputError
from finpop_core.design.survey import Survey
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.estimators.question import Question
from pages.controls import method_options, publishing, question_picker, standardising
from pages.shell import frame, state, widgets

DRAWS = 10_000


def from_summaries() -> tuple[Question, dict[str, Job]]:
    """The question and its one job, where typed figures stand in for a sample."""
    asked, job = method_options.summaries()
    prior = question_picker.prior("bayes_linear", asked)
    if not question_picker.usable_priors("bayes_linear", asked.statistic):
        frame.link("priors", "Add what you believed beforehand on the Priors page")
    if prior:
        publishing.choose_doubt()
    return asked, {"bayes_linear": publishing.held(replace(job, priors={"prior": prior} if prior else {}))}


def _advanced(survey: Survey, asked: Question, priors: dict[str, str | None]) -> dict[str, Job]:
    wanted = DRAWS
    draws = DRAWS
    seed = 1
    with st.container(horizontal=True):
        level = method_options.level("question")
        if any("draws" in METHODS[key].parameters for key in priors):
            label = "Simulated populations"
            helped = "Monte Carlo draws."
            wanted = widgets.number(label, "question.draws", DRAWS, 100, limits.DRAWS, 1000, help=helped)
            seed = widgets.number("Seed", "question.seed", 1, 0, 10**9, help="The same seed gives the same numbers.")
            draws = state.remember(affordable_draws, survey, asked) if wanted == DRAWS else wanted
    publishing.choose_interval()
    if draws < wanted:
        st.caption(f"With so many groups, {draws:,} populations are simulated. Type another number to insist on it.")
    jobs = {key: question_picker.job(key, asked, priors[key], level=level, draws=draws, seed=seed) for key in priors}
    if "direct" in jobs:
        jobs["direct"] = method_options.direct(jobs["direct"], survey, asked)
    return jobs


def from_sample(survey: Survey) -> tuple[Question, dict[str, Job]]:
    """The question, and the job of each chosen method."""
    asked = question_picker.question(data := state.analysis().frame())
    with st.container(horizontal=True, vertical_alignment="bottom"):
        methods = question_picker.methods(domain_methods(asked.statistic), "question.methods", ("direct", "predictive"))
        priors = question_picker.priors(methods, asked)
        helped = "The level and kind of interval, simulation, variance formulas and known group sizes."
        with st.popover("Advanced", icon=":material/settings:", help=helped), st.container(width=600):
            method_options.uses_summaries()
            jobs = _advanced(survey, asked, priors)
        helped = "An overall row, standardised rates, and what may be published."
        with st.popover("Table options", help=helped), st.container(width=560):
            with st.container(horizontal=True):
                publishing.choose()
            overall = bool(asked.groupings) and widgets.toggle("Add everyone together, as “All”", "question.overall")
            offered = "direct" in jobs and asked.statistic in ("mean", "proportion")
            standard = standardising.choose(data, "question") if offered else None
    if "bayes_linear" in jobs:
        jobs["bayes_linear"] = method_options.bayes_linear(jobs["bayes_linear"], survey, asked)
    if any(job.priors for job in jobs.values()):
        publishing.choose_doubt()
    if isinstance(standard, InputError):
        raise standard
    if standard is not None:
        if len(jobs) > 1:
            st.caption("Only the direct method can standardise, so the others are not shown.")
        jobs = {"direct": jobs["direct"].given(standardise=standard)}
    return asked, {key: publishing.held(job.given(overall=True) if overall else job) for key, job in jobs.items()}
