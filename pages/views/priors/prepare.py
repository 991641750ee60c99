"""Before the meeting: the questions, and the list of experts."""

from functools import partial

import streamlit as st

from finpop.workshop import store
from finpop.workshop.example import example_meeting
from finpop.workshop.meeting import Meeting, Topic
from finpop_core.base.errors import counted
from pages.shell import display, saving, state, widgets
from pages.shell.layout import button, centred_row, panes, plain_row
from pages.views.priors import chair, practice, question_form


def _open_example() -> None:
    if not state.has_data():
        saving.load_example("wages")
    example = example_meeting()
    chair.change(example)
    chair.go("reveal", example.topics[0].key)


def _list_experts(lines: str) -> None:
    chair.apply(Meeting.with_experts, [name for line in lines.splitlines() if (name := line.strip())])


def _correct_a_name(meeting: Meeting) -> None:
    with st.popover("Correct a name", type="tertiary"):
        for at, (key, name) in enumerate(meeting.names.items(), 1):
            widgets.tied(st.text_input, f"Name {at}", f"_name {key}", name, partial(chair.apply, Meeting.renaming, key))


def _end() -> None:
    key = chair.meeting().key
    chair.change(Meeting())
    store.forget(key)
    state.set_settings({}, clearing="priors.draft")
    chair.go("prepare")


def _card(topic: Topic) -> None:
    key = topic.key
    question = topic.question
    with centred_row(wrap=False):
        display.text(topic.title)
        if not (topic.answers or question.known or question.nonresponse):
            button("Edit", st.session_state.update, {"_editing": key}, key=f"_edit {key}", type="tertiary")
        with st.popover("Delete", type="tertiary", key=f"_deleting {key}"):
            st.write(f"This deletes the question, its {counted(len(topic.answers), 'answer')} and its priors.")
            button("Delete the question", chair.apply, Meeting.without, key, key=f"_delete {key}")


def show() -> None:
    """The form for a question, beside the experts and the questions so far."""
    meeting = chair.meeting()
    if meeting.synthetic:
        display.info("This is the example meeting. Its experts and their answers are made up.")
        button("Put it away, and start my own", _end, type="primary")
        return
    several_experts = not meeting.alone
    topics = meeting.topics
    left, right = panes([2, 1])
    with left:
        question_form.show(meeting.topic(st.session_state.get("_editing", "")))
    with right:
        listed = "\n".join(meeting.names.values())
        hint = "Leave it empty if you are alone"
        widgets.tied(st.text_area, "The experts, one to a line", "_experts", listed, _list_experts, placeholder=hint)
        with plain_row():
            practice.prepare()
            if several_experts:
                _correct_a_name(meeting)
        with st.container(gap="xsmall"):
            for topic in topics:
                _card(topic)
        if topics:
            if several_experts:
                first = next((topic.key for topic in topics if topic.is_open), "")
                button("Collect the answers", chair.go, "answer", first, icon=":material/arrow_forward:")
            with st.popover("Start another meeting", type="tertiary"):
                st.write("This deletes its questions, answers, priors and links. To keep them, first save on Report.")
                button("Delete this meeting", _end)
        elif not meeting.experts:
            button("See an example meeting", _open_example, icon=":material/play_arrow:")
            st.caption("Three made-up experts, two rounds into a meeting about wages.")
