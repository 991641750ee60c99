"""Working out the next sample's trajectory while the present one is being looked at."""

from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from threading import Event

import streamlit as st

from finpop.analysis.analysis import Job
from pages.shell import state

# Rows times groups. Beyond that a trajectory takes too long to make on the chance that it is wanted.
MOST_CELLS = 150_000
# Seconds in which the present sample is sent, undisturbed. The browser then draws it on another core.
HEAD_START = 0.1


def prepare(jobs: list[Job]) -> None:
    """Put the jobs' results in the cache, in the background. An error is left for the page to meet in its turn."""
    run = state.runner()
    asked = Event()
    unwanted = Event()

    def progress(_: float) -> None:
        if unwanted.is_set():
            raise CancelledError

    worker = ThreadPoolExecutor(1)
    worker.submit(asked.wait, HEAD_START)
    st.session_state["_next sample"] = jobs, [worker.submit(run, job, progress) for job in jobs], asked, unwanted
    worker.shutdown(wait=False)


def settle(jobs: list[Job]) -> None:
    """Let that work finish if these are its jobs, and otherwise stop it."""
    prepared, futures, asked, unwanted = st.session_state.pop("_next sample", ([], [], Event(), Event()))
    asked.set()
    if prepared == jobs:
        wait(futures)
    unwanted.set()
