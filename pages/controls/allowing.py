"""The one control for two doubts about a result: other differences between groups, and those who did not answer."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import streamlit as st

from finpop.analysis.analysis import Job
from finpop.analysis.mappings import only
from finpop.workshop import brief
from finpop.workshop.question import ExpertQuestion
from finpop_core.base.errors import InputError
from finpop_core.estimators.question import Question
from pages.controls import answer_sheet, opinion_picker, question_picker
from pages.controls.offering import columns_of
from pages.shell import display, state, widgets
from pages.shell.layout import button, plain_row

RATE = "question.response rate"


def columns(data: pd.DataFrame, key: str, asked: Sequence[object] = ()) -> list[str]:
    """The value of `adjust=`. The columns that are `asked` about, and the design's weights, are not offered."""
    offered = columns_of(data, "numeric", "categories", without=[*asked, state.design().weight])
    helped = "Compares the groups as if they all had the same mix of these. A number counts as a straight line."
    return widgets.several("Allow for", offered, f"{key}.adjust", help=helped)


def response_rate() -> float | None:
    """As a fraction, if the user has stated one."""
    percent = st.session_state.get(RATE)
    return percent / 100 if percent else None


def _question(asked: Question) -> ExpertQuestion:
    return brief.about_nonrespondents(asked, state.variable(str(asked.variable)).label)


def _setting(question: ExpertQuestion) -> str:
    return f"question.nonrespondents {question.variable}"


def _to_the_workshop(question: ExpertQuestion) -> None:
    with state.refusing():
        meeting = state.analysis().meeting
        state.update(meeting=replace(meeting.with_question(question), revision=meeting.revision + 1))
        display.done("The question is now on the Priors page.")


def _nonrespondents(asked: Question, job: Job) -> Job | None:
    helped = "Of all who were asked, those who are in the file. Rows that lack this answer are counted besides."
    widgets.number("Response rate, %", RATE, None, 0.1, 100.0, help=helped, width=200)
    work = state.analysis()
    every_category = asked.of_shares and asked.category is None
    if every_category and not work.stage().profile(str(asked.variable)).yes_or_no:
        st.caption("To say how different they are, ask for the share of one category.")
        return None
    question = _question(asked)
    saved = [name for name, named in work.priors.items() if named.variable == question.variable]
    name = widgets.choose_if_needed("How different are they?", saved, _setting(question), none="No opinion")
    with plain_row():
        button("Say how different they are", answer_sheet.open_for, question)
        button("Ask a workshop", _to_the_workshop, question)
    if not name:
        return None
    shared = only(job.arguments, (*asked.keywords(), "level", "overall"))
    if rate := response_rate():
        shared["response_rate"] = rate
    return Job("bayes_linear", shared, priors={"nonrespondents": name}, ungrouped=job.ungrouped)


def choose(asked: Question, jobs: dict[str, Job]) -> dict[str, Job]:
    """The jobs that allow for whatever the user names. With nothing named they are the same."""
    every = jobs.values()
    first = next(iter(every))
    others, silent = st.tabs(["Other differences between the groups", "Those who did not answer"])
    names = []
    with others:
        if asked.groupings and asked.statistic != "total":
            names = columns(state.sample(), "question", asked.columns)
        else:
            st.caption("This needs a mean or a share, and groups to compare.")
    with silent:
        opinion = _nonrespondents(asked, first)
    if not (names or opinion):
        return jobs
    if (names and opinion) or any(job.priors or "standardise" in job.arguments for job in every):
        raise InputError(
            "An opinion, a standard population, other differences and non-response can be used only one at a time.",
            "Keep one of them, under Opinion, Options or Allow for.",
        )
    if opinion:
        return {"bayes_linear": opinion}
    direct = jobs.get("direct") or question_picker.job("direct", asked, level=first.arguments["level"])
    return {"direct": replace(direct.given(adjust=names), ungrouped=first.ungrouped)}


def sheet_if_asked(asked: Question) -> None:
    """The answer sheet takes the place of the result."""
    opened = answer_sheet.opened()
    if opened and opened == (question := _question(asked)):
        answer_sheet.back_button()
        opinion_picker.sheet(question, question.variable, _setting(question))
