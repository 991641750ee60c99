"""Running a job for a page: with its doubts shown, from the cache if it can be, and with a way to cancel."""

from functools import partial

import streamlit as st

from finpop.analysis.analysis import Job
from finpop_core.estimators.results import Result
from pages.shell import display, doubts, state, waiting


def run(job: Job, doing: str = "Working") -> Result:
    """A job's result. `doing` names the work while the visitor waits."""
    names = state.analysis().columns_of(job)
    if job.source == "survey":
        doubts.about_design(names)
    doubts.about_columns(names)
    cancelled = st.session_state.setdefault(display.CANCELLED, [])
    if job in cancelled and not state.is_ready(job):
        raise display.Cancelled(f"{doing}: cancelled.")
    return waiting.watched(partial(state.runner(), job), doing, partial(cancelled.append, job))
