"""Choosing the standard that published numbers must meet. It is one choice for the whole analysis."""

import streamlit as st

from finpop.analysis import pins
from finpop.analysis.analysis import Job
from pages.shell import state, widgets

STANDARDS = {"nchs": "NCHS's, for shares", "statcan": "Statistics Canada's", "own": "My own limits"}
_CV = "The coefficient of variation (CV): the standard error as a percentage of the estimate. Empty means no limit."
_LIMITS = {
    "least_n": ("Least sample size", 30.0, "A cell that rests on fewer sampled units is suppressed."),
    "mark_cv": ("Mark over CV (%)", 20.0, _CV),
    "suppress_cv": ("Suppress over CV (%)", 30.0, _CV),
}


def choose() -> None:
    """The choice of a standard, and the limits of the user's own."""
    helped = (
        "Estimates that are too uncertain are marked or suppressed, on Estimate and Tables and in everything that the "
        "Report page hands on. NCHS is the US National Center for Health Statistics. Statistics Canada marks an "
        "estimate whose standard error is over 16.5% of it, and suppresses it over 33.3%."
    )
    key = f"{pins.STANDARD}standard"
    chosen = widgets.choose("Standard for publication", STANDARDS, key, none="None: show all", help=helped, width=180)
    if chosen == "own":
        for name, (label, usual, meaning) in _LIMITS.items():
            st.session_state.setdefault(pins.STANDARD + name, usual)
            widgets.number(label, pins.STANDARD + name, None, 0.1, help=meaning, width=160)


def held(job: Job) -> Job:
    """The job, under the present standard."""
    return pins.under(pins.standard_of(state.settings(pins.STANDARD)), job)
