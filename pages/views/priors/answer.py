"""Collecting a round: who has answered, a sheet for whoever has this computer, and links for their own devices."""

from dataclasses import replace
from typing import Unpack

import streamlit as st

from finpop.workshop import serving
from finpop.workshop.meeting import Meeting, Topic
from pages.shell import display, widgets
from pages.shell.layout import button, centred_row, panes, plain_row
from pages.views.priors import absentees, chair, invitations, sheet


def _reveal(key: str) -> None:
    chair.change_topic(key, Meeting.revealing)
    chair.go("reveal")


def _next_round(key: str) -> None:
    chair.edit_topic(key, Topic.with_next_round)
    chair.go("answer")


def next_round_button(topic: Topic, **more: Unpack[display.Button]) -> None:
    """Opens another round of a question, and goes to its list of experts."""
    button(f"Open round {len(topic.rounds) + 1}", _next_round, topic.key, **more)


def reveal_button(topic: Topic) -> None:
    """It stands out once everyone has answered."""
    answered = len(topic.last_round.heard)
    everyone = len(chair.meeting().experts)
    with centred_row():
        button(
            "Reveal the answers",
            _reveal,
            topic.key,
            type="primary" if answered == everyone else "secondary",
            disabled=not answered,
            icon=":material/visibility:",
            help="Closes this round, and shows everyone's answers here and on their devices.",
        )
        anonymity()


def anonymity() -> None:
    """The switch between the experts' names and letters."""

    def switch(anonymous: bool) -> None:
        chair.change(replace(chair.meeting(), anonymous=anonymous))

    helped = "Here, on the devices and in the report. The letters are drawn by lot."
    widgets.tied(st.toggle, "Show as Expert A, B, C", "_anonymous", chair.meeting().anonymous, switch, help=helped)


def progress(topic: Topic) -> None:
    """How many have answered. It follows the answers from devices."""
    answered = len(topic.last_round.heard)
    everyone = len(chair.meeting().experts)
    display.answer(f"Round {len(topic.rounds)}: {answered} of {everyone} have answered.")
    if serving.running():
        chair.listen()


def _roster(meeting: Meeting, topic: Topic) -> None:
    question = topic.question
    title = topic.title
    heading = title[0].upper() + title[1:]
    if question.scale:
        heading += f", in {question.scale}"
    if not question.known:
        heading += f", for {question.whom}"
    st.subheader(display.escaped(heading), anchor=False)
    if background := question.background:
        with st.container(height=110 if len(background) > 300 else "content", border=False):
            display.aside(background)
    progress(topic)
    st.caption("To answer on this computer, press your name. Nobody sees an answer until all are revealed.")
    with plain_row():
        for expert, name in meeting.names.items():
            # With letters on, a tick would tell the room who was late or away.
            done = expert in topic.last_round.heard and not meeting.anonymous
            label = f"{name} ✓" if done else name
            look = "tertiary" if done else "secondary"
            button(label, chair.go, "answer", "", expert, key=f"_answer as {expert}", type=look)
    if not meeting.alone:
        reveal_button(topic)
        with centred_row():
            if serving.running():
                _one_at_a_time(meeting, topic)
            absentees.show()


def _one_at_a_time(meeting: Meeting, topic: Topic) -> None:
    def ask(only: bool) -> None:
        chair.change(replace(chair.meeting(), asking=topic.key if only else None))

    only = meeting.asking is not None
    helped = "The phones can answer only the question that is on this screen."
    widgets.tied(st.toggle, "One question at a time", "_one at a time", only, ask, help=helped)
    if only and meeting.asking != topic.key:
        ask(True)


def _late_answers(meeting: Meeting, topic: Topic) -> None:
    last = topic.last_round
    late = [expert for expert in meeting.names if expert not in last.heard]
    if not late:
        return
    with st.popover("Admit a late answer", icon=":material/schedule:"):
        masked = " With letters on, the room will see which letter is theirs." if meeting.anonymous else ""
        st.caption(f"The record will say that it came after the reveal.{masked}")
        for expert in late:
            name = meeting.names[expert]
            if expert in last.admitted:
                button(f"Answer here as {name}", chair.go, "answer", "", expert)
            else:
                button(f"Admit {name}", chair.edit_topic, topic.key, Topic.admitting, expert)
    if last.admitted and serving.running():
        chair.listen()


def show(topic: Topic) -> None:
    """The list of experts and their links, or the sheet of whoever has this computer."""
    meeting = chair.meeting()
    if not meeting.experts:
        display.info("No experts are listed. List them under Prepare, or answer it yourself.")
        button("Answer it myself", chair.answer_alone, topic.key, type="primary")
        return
    expert = st.session_state.get("priors.answering", "")
    seated = expert in list(meeting.names)
    if not (topic.is_open or (seated and topic.last_round.is_open_to(expert))):
        display.answer(f"Round {len(topic.rounds)} is closed, and its answers are revealed.")
        with plain_row():
            if not topic.question.known:
                next_round_button(topic, type="primary")
            _late_answers(meeting, topic)
    elif seated or (meeting.alone and not serving.running()):
        sheet.show(topic, expert if seated else meeting.experts[0].key)
    else:
        left, right = panes([3, 2])
        with left:
            _roster(meeting, topic)
        with right:
            invitations.show()
