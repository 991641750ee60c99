"""The answer sheet inside the dashboard. Its draft is a setting, so it comes back after a refresh."""

from collections.abc import Callable

import streamlit as st

from finpop.workshop import sheet
from finpop.workshop.meeting import new_key
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.reading import accepted
from pages.shell import state, widgets
from pages.shell.layout import button

# Gets the boxes of an accepted answer, and the answer's key.
Keep = Callable[[dict[str, str], str], None]


def open_for(subject: object) -> None:
    """For callbacks: let the sheet about a subject take the place of the page's result."""
    st.session_state[widgets.OPEN_SHEET] = subject


def close() -> None:
    open_for(None)


def opened() -> object:
    """The subject of the open sheet, or None."""
    return st.session_state.get(widgets.OPEN_SHEET)


def back_button() -> None:
    button("Back", close, icon=":material/arrow_back:", type="tertiary")


def _received(widget: str, question: ExpertQuestion, draft_key: str, keep: Keep) -> None:
    message = st.session_state[widget].get("sent")
    if not message:
        return
    st.session_state[draft_key] = {name: message[name] for name in ("typed", "step", "serial")}
    if "keep" in message:
        with state.refusing():
            keep(accepted(question, message["typed"]), message["keep"])
        if "_problem" not in st.session_state:
            del st.session_state[draft_key]
            st.session_state["_sitting"] = new_key()


def show(
    question: ExpertQuestion, draft_key: str, earlier: dict[str, str] | None, keep: Keep, may_decline: bool = False
) -> dict[str, str]:
    """An empty sheet, or the draft that is under `draft_key`. It returns what is in the boxes."""
    stored = st.session_state.get(draft_key)
    draft = stored if isinstance(stored, dict) else {}
    typed = draft.get("typed", {})
    # A browser that reconnects to a restarted server must start its sheet again, from the saved draft.
    sitting = st.session_state.setdefault("_sitting", new_key())
    widget = f"_sheet {draft_key} {sitting} {state.edition()} {hash(repr(earlier))}".replace("__", "_ _")
    # Declared on each run, because a component belongs to the running server and not to this module.
    component = st.components.v2.component(
        "answer_sheet",
        html='<div class="root">\n</div>',
        css=sheet.source("sheet.css"),
        js=sheet.source("sheet.js") + sheet.source("dashboard.js"),
    )
    data = {
        "form": sheet.form(question, may_decline),
        "draft": typed,
        "step": draft.get("step", 0),
        "earlier": earlier,
        "reply": sheet.feedback(question, typed) | {"serial": draft.get("serial", "")},
    }
    component(key=widget, data=data, on_sent_change=lambda: _received(widget, question, draft_key, keep))
    return typed
