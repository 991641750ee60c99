"""Collecting a round: who has answered, a sheet for whoever has this computer, and links for their own devices."""

from dataclasses import replace

import streamlit as st

from finpop.workshop import serving
from finpop.workshop.meeting import Meeting, Topic
from pages.shell import display
from pages.views.priors import absentees, chair, invitations, sheet


def _reveal(key: str) -> None:
    chair.change_topic(key, Meeting.revealing)
    chair.go("reveal")


def next_round(key: str) -> None:
    """For callbacks: open another round of a question, and go to its list of experts."""
    chair.change_topic(key, lambda meeting, topic: meeting.with_topic(topic.with_next_round()))
    chair.go("answer")


def reveal_button(topic: Topic) -> None:
    """It stands out once everyone has answered."""
    answered = len(topic.last_round.heard)
    everyone = len(chair.meeting().experts)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button(
            "Reveal the answers",
            on_click=_reveal,
            args=(topic.key,),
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
    chair.tied(st.toggle, "Show as Expert A, B, C", "_anonymous", chair.meeting().anonymous, switch, help=helped)


def progress(topic: Topic) -> None:
    """How many have answered. It follows the answers from devices."""
    answered = len(topic.last_round.heard)
    everyone = len(chair.meeting().experts)
    display.answer(f"Round {len(topic.rounds)}: {answered} of {everyone} have answered.")
    if serving.running():
        chair.listen()


def _roster(topic: Topic) -> None:
    question = topic.question
    unit = f", in {question.scale}" * bool(question.scale)
    whom = f", for {question.whom}" * (not question.known)
    st.subheader(display.escaped(f"{topic.title[0].upper()}{topic.title[1:]}{unit}{whom}"), anchor=False)
    if question.background:
        with st.container(height=110 if len(question.background) > 300 else "content", border=False):
            display.text(question.background, quiet=True)
    progress(topic)
    st.caption("To answer on this computer, press your name. Nobody sees an answer until all are revealed.")
    with st.container(horizontal=True, gap="xsmall"):
        for expert in chair.meeting().experts:
            # With letters on, a tick would tell the room who was late or away.
            done = expert.key in topic.last_round.heard and not chair.meeting().anonymous
            st.button(
                display.escaped(expert.name + " ✓" * done),
                key=f"_answer as {expert.key}",
                on_click=chair.go,
                args=("answer", "", expert.key),
                type="tertiary" if done else "secondary",
            )
    if not chair.meeting().alone:
        reveal_button(topic)
        with st.container(horizontal=True, vertical_alignment="center"):
            _one_at_a_time(topic)
            absentees.show()


def _one_at_a_time(topic: Topic) -> None:
    def ask(only: bool) -> None:
        chair.change(replace(chair.meeting(), asking=topic.key if only else None))

    if serving.running():
        only = chair.meeting().asking is not None
        helped = "The phones can answer only the question that is on this screen."
        chair.tied(st.toggle, "One question at a time", "_one at a time", only, ask, help=helped)
        if only and chair.meeting().asking != topic.key:
            ask(True)


def _admit(key: str, expert: str) -> None:
    chair.change_topic(key, lambda meeting, topic: meeting.with_topic(topic.admitting(expert)))


def _late_answers(topic: Topic) -> None:
    meeting = chair.meeting()
    last = topic.last_round
    if not (late := [expert for expert in meeting.experts if expert.key not in last.heard]):
        return
    with st.popover("Admit a late answer", icon=":material/schedule:"):
        masked = " With letters on, the room will see which letter is theirs." * meeting.anonymous
        st.caption(f"The record will say that it came after the reveal.{masked}")
        for expert in late:
            name = display.escaped(expert.name)
            if expert.key in last.admitted:
                st.button(f"Answer here as {name}", on_click=chair.go, args=("answer", "", expert.key))
            else:
                st.button(f"Admit {name}", on_click=_admit, args=(topic.key, expert.key))
    if last.admitted and serving.running():
        chair.listen()


def show(topic: Topic) -> None:
    """The list of experts and their links, or the sheet of whoever has this computer."""
    meeting = chair.meeting()
    if not meeting.experts:
        st.info("No experts are listed. List them under Prepare, or answer it yourself.", icon=":material/info:")
        st.button("Answer it myself", on_click=chair.answer_alone, args=(topic.key,), type="primary")
        return
    answering = st.session_state.get("priors.answering")
    expert = next((each for each in meeting.experts if each.key == answering), None)
    if not topic.is_open and not (expert and topic.last_round.is_open_to(expert.key)):
        display.answer(f"Round {len(topic.rounds)} is closed, and its answers are revealed.")
        with st.container(horizontal=True):
            if not topic.question.known:
                st.button(f"Open round {len(topic.rounds) + 1}", on_click=next_round, args=(topic.key,), type="primary")
            _late_answers(topic)
        return
    if expert or (meeting.alone and not serving.running()):
        sheet.show(topic, (expert or meeting.experts[0]).key)
        return
    left, right = st.columns([3, 2], gap="large")
    with left:
        _roster(topic)
    with right:
        invitations.show()
