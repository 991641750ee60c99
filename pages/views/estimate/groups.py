"""What follows from having groups: whether they were planned, how they compare, and how large they are."""

from dataclasses import replace

import numpy as np
import pandas as pd
import streamlit as st

from finpop.analysis.analysis import Job, leading
from finpop.analysis.effort import MOST_GROUPS
from finpop.presenting import exports, table_words
from finpop.presenting.charts import estimates
from finpop.presenting.findings import comparison_in_words
from finpop.presenting.sentences import readable
from finpop_core.base.errors import InputError
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from finpop_core.studies.wording import ABOUT_THE_TEST
from pages.controls import publishing, question_picker
from pages.shell import display, running, state, widgets
from pages.shell.layout import header
from pages.views.estimate import results

SECTIONS = ("Comparison", "Test", "Every pair")


def _count(result: Result) -> int:
    """The groups, without the row for everyone together."""
    count = result.table["domain"].nunique()
    return count - 1 if "overall" in result.details else count


def is_pair(result: Result) -> bool:
    """Whether there are just two groups, each with one figure."""
    return _count(result) == 2 and result.table["domain"].is_unique


def planned_or_not(lead: Result) -> None:
    """One line, which stays in view."""
    if lead.details["planned"]:
        st.caption("**Planned groups.** Each was sampled on its own, so the size of its sample was fixed beforehand.")
        return
    cost = "That costs a mean or a share little, and a total much."
    asked = lead.question
    if asked.statistic == "total":
        # With its size known, a group's total would be as precise as its mean.
        means = running.run(question_picker.job("direct", replace(asked, statistic="mean")))
        totals = running.run(question_picker.job("direct", asked))
        times = (totals.table["cv"] / means.table["cv"]).median()
        if np.isfinite(times):
            cost = f"Estimating them makes these intervals about {times:.1f} times as wide."
    st.caption(f"**Unplanned groups.** They cut across the sampling plan, so their sizes are unknown. {cost}")


def comparison(jobs: dict[str, Job], lead: Result) -> Result | None:
    """Two rows against each other, by each method."""
    if len(lead.table) < 2:
        return None
    header("Compare two groups")
    chosen = question_picker.comparison(lead)
    compared = results.run_all("Comparison", {method: replace(job, comparison=chosen) for method, job in jobs.items()})
    found = list(compared.values())
    if not found:
        return None
    first = leading((jobs[method], compared[method]) for method in compared)
    display.text(" ".join(comparison_in_words(first)))
    if widgets.toggle("Draw how likely each value is", "estimate.draw comparison"):
        display.chart(state.remember(estimates.comparison, found), "comparison")
    cells = pd.concat(readable(each).assign(Group=METHODS[each.method].label) for each in found)
    display.table(cells.rename(columns={"Group": "Method"}).fillna(""), "The comparison by each method")
    display.notes(note for each in found for note in each.notes if note.code in ("near_zero", "independent"))
    display.downloads(state.remember(exports.stacked, found), "finpop-comparison")
    return first


def _tested(section: str, job: Job) -> None:
    try:
        result = running.run(job, "Testing")
    except display.Cancelled as error:
        display.problem(error, section)
    except InputError as error:
        display.aside(str(error))
    else:
        state.record(section, [job])
        display.text(result.details["sentence"])
        display.table(table_words.tests_table(result), section)
        display.notes(note for note in result.notes if note.code in ABOUT_THE_TEST)


def significance(jobs: dict[str, Job], lead: Result, testing: Job | None) -> None:
    """A test of all the groups at once, and of every pair. The tests are design-based, so they use no prior."""
    job = jobs[lead.method]
    several = 2 < _count(lead) <= MOST_GROUPS and job.takes("statistic") and "nonrespondents" not in job.priors
    if not (testing or several):
        return
    header("Is the difference real?")
    if any(each.priors for each in jobs.values()):
        st.caption("These tests use the sample and its design alone, without the opinion.")
    if testing:
        _tested("Test", testing)
    if several and widgets.toggle("Compare every pair of groups", "estimate.pairs"):
        direct = jobs.get("direct") or question_picker.job("direct", lead.question, level=lead.level)
        arguments = dict(direct.arguments)
        arguments.pop("overall", None)
        _tested("Every pair", publishing.held(Job("pairwise", arguments, tables=direct.tables)))


def sizes(lead: Result) -> None:
    """The estimated size of each group, if the weights count the population."""
    asked = lead.question
    if asked.statistic == "size" or state.analysis().survey().relative_weights:
        return
    header("How large is each group?")
    job = question_picker.job("direct", Question(None, asked.by, "size"), level=lead.level)
    with display.guarded():
        cells = state.remember(readable, running.run(replace(publishing.held(job), publish=None)))
        cells = cells.filter(regex="Group|Sampled|Estimate|Lower|Upper")
        display.table(cells.rename(columns={"Estimate": "In the population"}), "The groups' sizes")
