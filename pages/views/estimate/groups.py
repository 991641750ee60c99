"""Is the difference real? A test of all the groups at once, and every pair of them."""

import streamlit as st

from finpop.analysis.analysis import Job
from finpop.presenting import table_words
from finpop_core.base.errors import InputError
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from finpop_core.studies.wording import ABOUT_THE_TEST
from pages.controls import publishing
from pages.shell import display, state, widgets

SECTIONS = ("Test", "Every pair")
MOST_GROUPS = 60
_TESTS = {"mean": "equal_means", "median": "equal_means", "proportion": "association"}


def _show(section: str, job: Job) -> None:
    try:
        result = state.run(job, "Testing")
    except display.Cancelled as error:
        display.problem(error, section)
        return
    except InputError as error:
        display.text(str(error), quiet=True)
        return
    state.record(section, [job])
    display.answer(result.details["sentence"])
    display.table(table_words.tests_table(result), section)
    display.notes(note for note in result.notes if note.code in ABOUT_THE_TEST)


def show(asked: Question, jobs: dict[str, Job], lead: Result) -> None:
    """The tests are design-based, so they use no prior."""
    groups = lead.table["domain"].nunique() - ("overall" in lead.details)
    if not 1 < groups <= MOST_GROUPS or (groups == 2 and asked.statistic not in _TESTS):
        return
    st.header("Is the difference real?", anchor=False)
    if any(job.priors for job in jobs.values()):
        st.caption("These tests use the sample and its design alone, without the prior.")
    given = jobs["direct"].arguments if "direct" in jobs else {}
    standard = {name: each for name, each in given.items() if name == "standardise"}
    if asked.statistic in _TESTS:
        ranks = {"ranks": True} if asked.statistic == "median" else {}
        _show(
            SECTIONS[0], Job(_TESTS[asked.statistic], {"variable": asked.variable, "by": asked.by, **ranks, **standard})
        )
    if groups > 2 and widgets.toggle("Compare every pair of groups", "estimate.pairs"):
        arguments = {**asked.keywords(), **{name: each for name, each in given.items() if name != "overall"}}
        tables = jobs["direct"].tables if "direct" in jobs else {}
        _show(SECTIONS[1], publishing.held(Job("pairwise", {**arguments, "level": lead.level}, tables=tables)))
