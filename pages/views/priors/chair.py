"""The facilitator's hold on the meeting: changing it, keeping the priors in step, and moving between its screens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import streamlit as st

from finpop.workshop import outcome, serving
from finpop.workshop.meeting import ALONE, GROUP, Meeting, Topic
from pages.shell import state

# The section of the report that holds the estimate under each expert.
SECTION = "The estimate under each expert"


def meeting() -> Meeting:
    """The analysis's meeting as it stands."""
    return state.analysis().meeting


@contextmanager
def refusing() -> Iterator[None]:
    """For callbacks: bad input is shown at the top of the page, and changes nothing.

    Answers that wait in the store are taken up first, so that no change is made in ignorance of one.
    """
    with state.refusing():
        change(meeting())
        yield


def change(new: Meeting) -> None:
    """Make `new` the meeting. The experts' devices and the analysis's priors follow."""
    before = meeting()
    if new is not before and new.key and new.key == before.key:
        new = replace(new, revision=new.revision + 1)
    service = serving.running()
    if service and new.key:
        new = service.store.exchange(new)
    priors = state.priors()
    if new is not before or not outcome.in_step(priors, new):
        updated = outcome.updated(priors, before, new)
        if priors.keys() - updated:
            state.record(SECTION, ())
        state.update(meeting=new, priors=updated)


def apply(changed: Callable[..., Meeting], *more: object) -> None:
    """For callbacks: change the meeting as it is now. `changed` gets it, and `more`."""
    with refusing():
        change(changed(meeting(), *more))


def change_topic(key: str, changed: Callable[..., Meeting], *more: object) -> None:
    """For callbacks, which must act on the topic as it is now, and not as it was when their button was drawn.

    `changed` gets the meeting, the topic and `more`.
    """
    with refusing():
        if topic := meeting().topic(key):
            change(changed(meeting(), topic, *more))


def edit_topic(key: str, edited: Callable[..., Topic], *more: object) -> None:
    """The same, for a change to the topic alone. `edited` gets the topic and `more`."""
    change_topic(key, lambda present, topic: present.with_topic(edited(topic, *more)))


@st.fragment(run_every=1)
def listen() -> None:
    """Redraw the page when an answer comes in from a device."""
    service = serving.running()
    if service and service.store.collect(meeting()) is not meeting():
        st.rerun()


def go(view: str, topic_key: str = "", answering: str = "") -> None:
    """For callbacks. `answering` is whose sheet is open: an expert's key, or `GROUP`."""
    st.session_state["priors.view"] = view
    st.session_state["priors.answering"] = answering
    if topic_key:
        st.session_state["priors.topic"] = topic_key


def answer_alone(topic_key: str) -> None:
    """Open a sheet for the person at the keyboard; in a meeting it is the group's."""
    if not meeting().experts:
        change(meeting().with_experts([ALONE]))
    if meeting().alone:
        go("answer", topic_key, meeting().experts[0].key)
    else:
        go("result", topic_key, GROUP)
