"""The button in a page's heading that pins what the page shows."""

from collections.abc import Mapping

import streamlit as st

from finpop.analysis import pins
from finpop.analysis.analysis import Job
from finpop.presenting import contents
from pages.shell import state
from pages.shell.layout import button

_HELP = "Keeps this result in the report while you go on to other questions. It follows the data, design and priors."


def _pin(section: str) -> None:
    work = state.snapshot()
    jobs = work.jobs.get(section, ())
    with state.refusing():
        if jobs and not pins.is_pinned(work, jobs):
            new = pins.added(work, contents.title_for(section, state.runner()(jobs[0])), jobs)
            state.update(pins=new.pins, tables=new.tables)
            st.toast("Pinned. Give it a title and a comment on the Report page.", icon=":material/keep:")


def _button(section: str, label: str, done: str) -> None:
    work = state.analysis()
    pinned = bool(work.pins) and pins.is_pinned(state.snapshot(), work.jobs[section])
    icon = ":material/check:" if pinned else ":material/keep:"
    button(done if pinned else label, _pin, section, key=f"_pin {section}", help=_HELP, icon=icon, disabled=pinned)


def offer(before: Mapping[str, tuple[Job, ...]]) -> None:
    """`state.record` makes a new tuple each time, so the sections that differ from `before` are this page's."""
    shown = [section for section, jobs in state.analysis().jobs.items() if jobs and jobs is not before.get(section)]
    if not shown:
        return
    first, *others = shown
    _button(first, "Pin to the report", "Pinned")
    if others:
        with st.popover("Pin more", type="tertiary", help="The other results on this page."):
            for section in others:
                _button(section, f"Pin: {section}", f"Pinned: {section}")
