"""The pinned results: what each says now, and its title, comment and place."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from finpop.analysis import pins
from finpop.analysis.analysis import Analysis, Pin
from finpop.presenting import contents
from pages.shell import display, state
from pages.shell.layout import button, control_row, header

# It can take minutes, so this page does not start it just to show a sentence.
_SLOW = "repeated_sampling"


def _change(changed: Callable[..., Analysis], key: str, *more: object) -> None:
    """For callbacks. Another tab may have removed the pin since its button was drawn."""
    work = state.analysis()
    if key in work.pins:
        state.adopt(changed(work, key, *more))


def _removed(work: Analysis, key: str) -> Analysis:
    st.session_state["_unpinned"] = key, pins.alone(work, key)
    return pins.removed(work, key)


def _put_back() -> None:
    if gone := st.session_state.pop("_unpinned", None):
        state.adopt(pins.restored(state.analysis(), *gone))


def _finding(pin: Pin) -> None:
    # A job that cannot be called is neither ready nor waiting, and is refused below.
    if any(job.function == _SLOW and state.if_possible(state.is_ready, job) is False for job in pin.jobs):
        display.aside("This study is run again when you download the report.")
        return
    with st.spinner("Computing it again ..."):
        part = contents.section(pin, state.snapshot(), state.runner())
    for problem in part.problems:
        display.warning(f"It can no longer be computed. {problem}")
    display.aside(" ".join(part.sentences[:2]))


def _card(key: str, pin: Pin, at: int, count: int) -> None:
    edition = state.edition()
    title = f"_title {key} {edition}"
    comment = f"_comment {key} {edition}"

    def reword() -> None:
        _change(pins.reworded, key, st.session_state[title], st.session_state[comment])

    with control_row():
        st.text_input(f"Title {at}", pin.title, key=title, on_change=reword)
        if count > 1:
            move = partial(_change, pins.moved, key)
            button("Up", move, -1, key=f"_Up {key}", icon=":material/arrow_upward:", disabled=at == 1)
            button("Down", move, 1, key=f"_Down {key}", icon=":material/arrow_downward:", disabled=at == count)
        button("Remove", _change, _removed, key, key=f"_remove {key}", icon=":material/delete:")
    _finding(pin)
    label = f"Comment {at}"
    hint = "Your own comment, printed under the title"
    st.text_area(label, pin.comment, 68, key=comment, on_change=reword, placeholder=hint, label_visibility="collapsed")


def manage() -> None:
    """A card for each pin, and the way back for the one removed last."""
    work = state.snapshot()
    gone = st.session_state.get("_unpinned")
    if not (work.pins or gone):
        return
    header("Pinned results")
    for at, (key, pin) in enumerate(zip(pins.ordered(work), pins.reported(work), strict=False), 1):
        with st.container(border=True, key=f"pin-{key}"):
            _card(key, pin, at, len(work.pins))
    if gone:
        key, alone = gone
        title = alone.pins[key].title[:60]
        button(f"Put back “{title}”", _put_back, icon=":material/undo:", key="_put back")
