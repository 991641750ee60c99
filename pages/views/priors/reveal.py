"""Everyone's answers together, who moved, and the notes of the discussion."""

from functools import partial

import streamlit as st

from finpop.presenting.charts import priors as charts
from finpop.workshop import discussion, outcome
from finpop.workshop.meeting import Topic
from finpop.workshop.reading import as_typed, in_a_line
from pages.shell import display, widgets
from pages.shell.layout import button, panes, plain_row
from pages.views.priors import answer, chair, practice

MOST_PANELS = 12
KEY = "Each dot is a best guess, and each line a 90% range."


def rows_to_show(topic: Topic) -> tuple[str, ...]:
    """All of a question's rows if they are few, or else the one that the facilitator picks."""
    rows = tuple(topic.question.stand_ins)
    return rows if len(rows) <= MOST_PANELS else (widgets.choose("Look at", rows, "priors.row", width=260),)


def _discussion(topic: Topic, number: int) -> None:
    """The reasons that were given in a round, and the facilitator's notes."""

    def noted(present: Topic, notes: str) -> Topic:
        return present.with_round(number, notes=notes)

    shown = topic.rounds[number - 1]
    said = chair.meeting().named(shown.latest)
    with st.container(height=205, border=False):
        display.notes(f"{name}: {each.reason or '(no reason given)'}" for name, each in said.items())
        with st.expander("As they typed it"):
            display.notes(f"{name}: {in_a_line(as_typed(topic.question, each.typed))}" for name, each in said.items())
    label = f"Notes of the discussion after round {number}"
    changed = partial(chair.edit_topic, topic.key, noted)
    widgets.tied(st.text_area, label, f"_notes {topic.key} {number}", shown.notes, changed, max_chars=10_000)


def show(topic: Topic) -> None:
    """The revealed rounds, with the reasons and the way on."""
    meeting = chair.meeting()
    practising = topic.question.known
    if practising and not topic.is_open:
        practice.result(topic)
        return
    offer_result = partial(button, "Go to the result", chair.go, "result", type="primary")
    if meeting.alone and not practising:
        display.info("With one expert there is nothing to reveal: an answer counts at once.")
        offer_result()
        return
    rounds = outcome.by_round(meeting, topic)
    if not rounds or practising:
        answer.progress(topic)
        answer.reveal_button(topic)
        return
    left, right = panes([5, 3])
    with left:
        rows = rows_to_show(topic)
        display.answer(" ".join(discussion.standing(meeting, topic, rows[0])))
        display.chart(charts.answers(rounds, topic.question, rows, fitted=True), "answers")
        st.caption(KEY)
    with right:
        _discussion(topic, len(rounds))
        if topic.is_open:
            answer.progress(topic)
            answer.reveal_button(topic)
            return
        with plain_row():
            answer.next_round_button(topic)
            offer_result()
        answer.anonymity()
