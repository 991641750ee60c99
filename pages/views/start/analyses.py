"""The owner's analyses on this computer, to reopen, rename or delete."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import streamlit as st

from finpop import desktop
from finpop.analysis import stored
from finpop.analysis.autosave import hosted
from finpop.workshop import store as answers
from finpop_core.base.errors import InputError
from pages.shell import display, frame, owner, saving, state, widgets
from pages.shell.layout import button, centred_row, header

LISTED = 10


@contextmanager
def _on_disk() -> Iterator[None]:
    """For callbacks: what the disk refuses is shown at the top of the coming page."""
    with state.refusing():
        try:
            yield
        except OSError as error:
            raise InputError(f"That could not be done: {error.strerror}.", "Try again in a moment.") from None


@_on_disk()
def _reopen(work: stored.Stored) -> None:
    if found := work.store.news():
        saving.replace_work(found, keep_priors=False)
        # Its old place is given up only once it is safe in the new one.
        if saving.is_saved():
            with suppress(FileNotFoundError):
                work.delete()
        frame.go_to("priors" if found.data is None else "estimate")


@_on_disk()
def _rename(work: stored.Stored, title: str) -> None:
    work.rename(title.strip())


@_on_disk()
def _delete(work: stored.Stored) -> None:
    with suppress(InputError):
        found = work.store.news()
        if found and found.meeting.key != state.analysis().meeting.key:
            answers.forget(found.meeting.key)
    with suppress(FileNotFoundError):
        work.delete()


@_on_disk()
def _shortcut() -> None:
    display.done(f"Made {desktop.make_shortcut()}.")


def _row(work: stored.Stored) -> None:
    key = f"_stored {work.folder.name}"
    with centred_row():
        display.text(f"{work.title} · {work.changed:%Y-%m-%d %H:%M}")
        button("Reopen", _reopen, work, key=f"{key} open")
        with st.popover("Rename", type="tertiary", key=f"{key} renaming"):
            widgets.tied(st.text_input, "Its name", key, work.title, partial(_rename, work), max_chars=120)
        with st.popover("Delete", type="tertiary", key=f"{key} deleting"):
            st.write("This deletes finpop's copy of its data, priors and settings. Your own files are not touched.")
            button("Delete this analysis", _delete, work, key=f"{key} delete")


def show() -> None:
    """Nothing on a host. Any other visitor than the owner is told the way in."""
    if hosted():
        return
    if not owner.is_here():
        st.caption("To see all the analyses on this computer, start finpop again, or use the link that it printed.")
        return
    header("Your analyses on this computer")
    if state.has_data():
        widgets.words("A name for the one that is open", stored.TITLE, placeholder=state.analysis().name, width=420)
    others = [each for each in stored.listed() if each.folder != saving.own_folder()]
    if len(others) > LISTED:
        others = others[: widgets.number("How many to list", "_listed", LISTED, 1, width=160)]
    for work in others:
        _row(work)
    if not others:
        st.caption("There are no others.")
    button("Put a shortcut to finpop on my desktop", _shortcut, type="tertiary", icon=":material/add_link:")
