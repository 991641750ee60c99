"""The choices that hold for the whole analysis: the standard for publication, the kind of interval, and doubt."""

import streamlit as st

from finpop.analysis import pins, policies
from finpop.analysis.analysis import Job
from finpop.analysis.studying import check_standard
from finpop_core.estimators.intervals import INTERVALS
from finpop_core.estimators.question import Question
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
        "estimate whose standard error is over 16.5% of it, and suppresses it over 33.3%, or under 30 sampled units."
    )
    key = pins.CHOSEN_STANDARD
    chosen = widgets.choose("Standard for publication", STANDARDS, key, none="None: show all", help=helped, width=180)
    if chosen == "own":
        for name, (label, usual, meaning) in _LIMITS.items():
            key = pins.STANDARD + name
            st.session_state.setdefault(key, usual)
            widgets.number(label, key, None, 0.1, help=meaning, width=160)


def choose_interval() -> None:
    """Standard or Cautious."""
    helped = (
        "Standard intervals are those of other survey software, so they match published figures. Cautious ones are "
        "wider where a group's values are skewed or rest on a few heavy units. This holds on every page, and in the "
        "report. Small-area methods have intervals of their own."
    )
    widgets.choose("Kind of interval", INTERVALS, policies.INTERVAL, help=helped, width=320)


def choose_doubt() -> None:
    """Goes beside the choice of an opinion."""
    helped = (
        "Experts are often surer than they should be. With this on, the opinion starts with an even chance of being "
        "sound, and counts for less the more the sample clashes with it. With it off, it is taken at its word."
    )
    widgets.toggle("Let the sample overrule this opinion if they clash", policies.OVERRULE, True, help=helped)


def held(job: Job) -> Job:
    """The job, under the present standard, kind of interval and doubt."""
    settings = state.settings()
    job = policies.with_doubt(settings, policies.with_interval(settings, job))
    return pins.under(pins.standard_of(settings), job)


def check_study(job: Job, asked: Question) -> None:
    """Refuse a study of an estimate that the present standard suppresses."""
    check_standard(job, asked, state.snapshot(), state.runner())
