"""Saving a visitor's work as they go, and bringing it back."""

import contextlib
import secrets
from dataclasses import replace
from pathlib import Path

import streamlit as st

from finpop import home
from finpop.analysis import pins, stored
from finpop.analysis.analysis import Analysis
from finpop.analysis.autosave import Autosave, BusyError, Shelf, hosted, is_token
from finpop.analysis.mappings import only, starting_with
from finpop.analysis.merging import merged, with_history
from finpop.teaching.examples import EXAMPLES
from finpop.workshop import outcome
from finpop.workshop import store as answers
from finpop.workshop.meeting import Meeting
from finpop.workshop.named import NamedPrior
from finpop_core.base import limits
from finpop_core.base.errors import InputError
from pages.shell import display, internals, owner, state
from pages.shell.layout import button

COOKIE = "finpop_visitor"
_LASTING = "max-age=34560000; path=/; samesite=strict"
_EXAMPLE = "start.example"
# The state of the prior editors belongs to the experts, not to a data set.
_ELICITATION = ("priors.", "shares.", "average.", "baseline.", "regression.", "summary.", "planning.")
# Nor do these tables depend on the sample.
_APART = ("earlier sample", "uploaded population", "population list")


if hosted():
    internals.keep_uploads_in_memory(limits.FILE_BYTES)


def _token() -> str:
    known = st.context.cookies.get(COOKIE, "")
    return st.session_state.setdefault("_token", known if is_token(known) else secrets.token_hex(16))


def _store() -> Autosave | None:
    return None if hosted() else st.session_state.setdefault("_store", Autosave(_token()))


def _shelf() -> Shelf:
    return st.session_state.setdefault("_shelf", Shelf(_token()))


def _with_this_click(found: Analysis) -> Analysis:
    """Another tab's work, plus whatever has changed here since this tab last saved."""
    before = st.session_state.get("_before click")
    now = state.snapshot()
    if before is None:
        return found
    meeting = now.meeting
    if now.data is not before.data:
        _shelf().put(found)
        if meeting == before.meeting:
            meeting = found.meeting
        return replace(now, priors={**found.priors, **now.priors}, meeting=meeting)
    if found.data is now.data and (both := merged(before, now, replace(found, _derived=now._derived))):
        return both
    if now.steps != before.steps:
        _shelf().put(now)
        st.session_state["_problem"] = (
            "Another tab has changed the data, and your last step does not fit them. "
            "'Back to earlier work' has the analysis as it was here, with that step."
        )
    carried = replace(before, settings=now.settings, priors=now.priors, meeting=meeting)
    return merged(before, carried, found) or found


def catch_up() -> None:
    """Take up what is on disk: after a refresh or a restart, or after another tab of this browser has changed it."""
    returning = "_analysis" not in st.session_state
    store = _store()
    owner.is_here()
    st.session_state["_unread"] = True
    with state.refusing():
        found = store and store.news()
        st.session_state["_unread"] = False
        if found:
            state.switch_to(_with_this_click(found))
            st.session_state["_before click"] = found
            said = "Your work was restored." if returning else "Updated with your changes from another tab."
            st.toast(said, icon=":material/history:")
    if not returning:
        save()


def save() -> None:
    """Write the work to disk, once there is any and unless finpop is hosted."""
    work = state.snapshot()
    store = _store()
    begun = work.data is not None or work.priors or work.tables or work.meeting != Meeting()
    failure = None
    try:
        if store and (begun or starting_with(work.settings, _ELICITATION)) and not store.save(work):
            if st.session_state.get("_unread"):
                raise BusyError("Your earlier work could not be read, and is not written over")
            # Another tab saved while this page was being drawn. The next run takes that up first.
            st.rerun()
    except OSError as error:
        failure = error.strerror
    except BusyError as error:
        failure = error.problem.rstrip(".")
    st.session_state["_unsaved"] = failure
    st.session_state["_before click"] = work


def is_saved() -> bool:
    """Saves now, and says whether the work is on disk."""
    store = _store()
    return store is not None and store.save(state.snapshot())


def own_folder() -> Path:
    """Where this browser's present work is kept."""
    return Autosave(_token()).folder


def _own_meeting(work: Analysis) -> Meeting:
    """An empty one in place of a meeting that came with an example."""
    meeting = work.meeting
    return Meeting() if meeting.synthetic and _EXAMPLE in work.settings else meeting


def _own_priors(work: Analysis) -> dict[str, NamedPrior]:
    """Those that did not come with an example, or from its meeting."""
    example = work.settings.get(_EXAMPLE)
    meeting = work.meeting
    given = EXAMPLES[example]().priors if example in EXAMPLES else {}
    shown = () if _own_meeting(work) is meeting else [topic.key for topic in meeting.topics]
    return {name: named for name, named in work.priors.items() if named != given.get(name) and named.topic not in shown}


def replace_work(new: Analysis, keep_priors: bool = True, set_aside: bool = True, last: bool = False) -> None:
    """Move on to other data. The user's own priors come along, and their own earlier work goes on the shelf."""
    old = state.snapshot()
    new = with_history(new, old.meeting)
    own = _own_priors(old)
    met = _own_meeting(old) not in (Meeting(), new.meeting)
    own_data = _EXAMPLE not in old.settings
    theirs = old.pins or (own_data and old.data is not None)
    if set_aside and (theirs or ((own or met) and not keep_priors)):
        _shelf().put(old, last)
    if keep_priors:
        carried = starting_with(old.settings, _ELICITATION)
        tables = only(old.tables, _APART) if own_data else {}
        new = replace(
            new,
            priors={**new.priors, **own},
            tables={**new.tables, **tables},
            settings={**carried, **new.settings},
            meeting=old.meeting if met else new.meeting,
        )
        new = new if _EXAMPLE in new.settings else pins.carried(old, new)
    if new.data is not None and (store := _store()):
        store.expect(new.data)
    state.switch_to(new)


def load_example(name: str) -> None:
    """For callbacks: put one of `EXAMPLES` in place of the present data."""
    example = EXAMPLES[name]()
    # There is room for one meeting, so the example's puts the user's own on the shelf.
    room = Meeting() in (example.meeting, _own_meeting(state.snapshot()))
    replace_work(replace(example, settings={**example.settings, _EXAMPLE: name}), keep_priors=room)


def _go_back(place: str) -> None:
    shelf = _shelf()
    with state.refusing():
        earlier = shelf.get(place)
        if earlier is None:
            return
        now = state.snapshot()
        meeting = earlier.meeting
        if meeting == Meeting():
            meeting = _own_meeting(now)
        # A meeting's priors are made again from its answers, so that no expert is there twice.
        priors = outcome.updated({**_own_priors(now), **earlier.priors}, meeting, meeting)
        shelf.drop(place)
        replace_work(replace(earlier, priors=priors, meeting=meeting), keep_priors=False, last=True)


def _forget() -> None:
    answers.forget(state.analysis().meeting.key)
    shelf = _shelf()
    for place in shelf.contents():
        with contextlib.suppress(InputError):
            earlier = shelf.get(place) or Analysis()
            answers.forget(earlier.meeting.key)
    try:
        if store := _store():
            store.forget()
        if owner.is_here():
            stored.forget_all()
            answers.forget_all()
    except OSError as error:
        st.session_state["_problem"] = f"Not everything could be deleted ({error.strerror}). Try again in a moment."
        return
    for key in ("_shelf", "_deleted"):
        st.session_state.pop(key, None)
    state.switch_to(Analysis())


def _earlier_work() -> None:
    shelved = [(place, name or "your priors") for place, name in _shelf().contents().items()]
    if shelved:
        place, name = shelved[0]
        helped = f"Returns to {display.escaped(name)}, as you left it. The present work is kept too."
        button("Back to earlier work", _go_back, place, icon=":material/undo:", help=helped)
    if len(shelved) > 1:
        with st.popover("All earlier work", icon=":material/history:", type="tertiary"):
            for place, name in shelved:
                button(name, _go_back, place, key=f"_back to {place}")


def status() -> None:
    """The sidebar's account of where the work is kept, with the ways back and out."""
    if not internals.can_block_look_ups():
        st.warning(internals.LOOK_UP_WARNING)
    _earlier_work()
    if hosted():
        st.caption("Nothing is kept on this server. Save your work on the Report page.")
        return
    is_owner = owner.is_here()
    # One cookie says whose folder is whose, and the other proves the owner. Both are hexadecimal, so safe in a script.
    cookies = {COOKIE: _token(), owner.COOKIE: home.key() if is_owner else ""}
    lines = (f"document.cookie = '{name}={value}; {_LASTING}';" for name, value in cookies.items() if is_token(value))
    st.html(f"<script>{''.join(lines)}</script>", unsafe_allow_javascript=True)
    if reason := st.session_state["_unsaved"]:
        st.warning(f"Automatic saving failed: {reason}. Save your work on the Report page.")
    else:
        st.caption("Saved on this computer as you go.")
    with st.popover("Forget my work", icon=":material/delete:", type="tertiary"):
        whose = "every analysis and meeting on this computer" if is_owner else "the work done in this browser"
        st.write(f"This deletes {whose} from finpop: data, priors and settings. Your own files are not touched.")
        button("Forget everything", _forget, type="primary")
