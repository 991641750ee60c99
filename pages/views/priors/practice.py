"""The practice round: setting its questions, showing how the room did, and weighing the experts by it."""

from collections.abc import Sequence
from functools import partial

import streamlit as st

from finpop.analysis.practice_questions import Known, candidates
from finpop.presenting.charts import priors as charts
from finpop.workshop import outcome, practice, sheet
from finpop.workshop.meeting import Meeting, Topic
from finpop_core.base.errors import InputError
from pages.shell import display, state, widgets
from pages.shell.layout import button, panes, plain_row
from pages.views.priors import chair


def _with_questions(meeting: Meeting, questions: Sequence[Known]) -> Meeting:
    for each in questions:
        meeting = practice.with_question(meeting, each.quantity, each.unit, each.truth)
    return meeting


def _add_typed() -> None:
    typed = (st.session_state[f"_practice {part}"] for part in ("quantity", "unit", "truth"))
    chair.apply(_with_questions, [Known(*typed)])


def _from_the_survey() -> None:
    if state.survey() is None:
        st.caption("With a survey loaded, finpop can make such questions from its other variables.")
    elif widgets.toggle("Make them from the loaded survey", "_practice from survey"):
        asked = {topic.question.quantity for topic in chair.meeting().topics}
        offered = {each.quantity: each for each in candidates(state.snapshot()) if each.quantity not in asked}
        st.caption("These are pinned down well, and are not what you are eliciting. Set the real questions first.")
        chosen = widgets.several("Quantities", list(offered), "_practice chosen", list(offered)[:8])
        button("Add these", chair.apply, _with_questions, [offered[each] for each in chosen], disabled=not chosen)


def prepare() -> None:
    """Questions with known answers, typed or made from the survey."""
    with st.popover("Practice round", icon=":material/school:"):
        st.caption("Questions with known answers show the experts how wide an honest range must be. Ask about ten.")
        _from_the_survey()
        with st.form("practice", clear_on_submit=True, border=False):
            st.text_input("A quantity that you know", key="_practice quantity", placeholder="the length of the Nile")
            with plain_row():
                st.text_input("Its unit", key="_practice unit", placeholder="km")
                st.number_input("Its true value", value=None, format="%g", key="_practice truth")
            st.form_submit_button("Add this practice question", on_click=_add_typed)


def result(topic: Topic) -> None:
    """The room's ranges without names, beside the truth. Each expert's own count is on their device."""
    truth = topic.truth
    if truth is None:
        raise InputError("This copy of the meeting lacks the question's true answer.", "Open a later save of it.")
    meeting = chair.meeting()
    question = topic.question
    bars = sorted(outcome.judgements(topic, each)[""].bar for each in topic.rounds[0].latest.values())
    unnamed = {f"Range {at}": {"": bar} for at, bar in enumerate(bars, 1)}
    left, right = panes([5, 3])
    with left:
        display.answer(f"The truth is {truth:,.6g} {question.unit}".strip() + ".", practice.summary(meeting))
        figure = charts.answers({"Answer": unnamed}, question, [""])
        figure.add_vline(truth, line_dash="dash", annotation_text="The truth")
        display.chart(figure, "practice")
        st.caption("Each dot is a best guess, and each line a 90% range.")
    with right:
        following = next((each for each in meeting.topics if each.is_open), None)
        if following:
            button("Go to the next question", chair.go, "answer", following.key, type="primary")
        st.caption("Each expert's own result is private, and is on their phone. Without phones, hand out these files.")
        expert = widgets.choose("The result of", meeting.names, "_practice of")
        display.download(
            "Download it", lambda: sheet.own_practice(practice.own_result(meeting, expert)), "practice.html"
        )


def offer_weights(topic: Topic) -> None:
    """Among the pool's weights, once a practice question is revealed."""
    meeting = chair.meeting()
    if practice.summary(meeting):
        st.caption(practice.how_little(meeting))
        change = partial(chair.change_topic, topic.key)
        equal = dict.fromkeys(meeting.names, 1.0)
        button("Weigh by the practice round", change, practice.weighing)
        button("Weigh them equally", change, outcome.with_weights, equal)
