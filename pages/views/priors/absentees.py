"""Spreadsheets for the experts who cannot come."""

from functools import partial

import streamlit as st

from finpop.analysis import absent
from pages.controls import uploads
from pages.shell import display, widgets
from pages.views.priors import chair


def _take(name: str, content: bytes) -> None:
    with chair.refusing():
        chair.change(absent.with_answers(chair.meeting(), content))
        display.done(f"The answers in {name} are kept.")


def show() -> None:
    """One sheet goes out for each expert, and comes back filled in."""
    meeting = chair.meeting()
    with st.popover("Experts who cannot come", icon=":material/table_view:", type="tertiary"):
        expert = widgets.choose("A spreadsheet for", meeting.names, "_absent")
        display.download("Download it", partial(absent.blank, meeting, expert), "finpop-questions.xlsx")
        uploads.one_file("Read a filled spreadsheet", "absent expert", _take, megabytes=5)
