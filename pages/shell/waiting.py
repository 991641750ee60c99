"""Waiting for slow work: its progress, and a button that cancels it."""

import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

import streamlit as st

T = TypeVar("T")
Progress = Callable[[float], None]
# Seconds before anything is shown, and between redraws.
PATIENCE = 0.6
PAUSE = 0.25


def watched(work: Callable[[Progress], T], doing: str, cancel: Callable[[], None]) -> T:
    """Do `work`, which must not touch the session, in a thread of its own. It may report the share that is done.

    Any click ends this run of the page, and with it the work at its next report. A click on Cancel also calls `cancel`.
    """
    place = st.empty()
    started = time.monotonic()
    done: float | None = None
    wanted = True

    def progress(share: float) -> None:
        nonlocal done
        if not wanted:
            raise CancelledError
        done = min(share, 1.0)

    worker = ThreadPoolExecutor(1)
    future = worker.submit(work, progress)
    worker.shutdown(wait=False)
    try:
        if wait([future], PATIENCE).not_done:
            with place.container(horizontal=True, vertical_alignment="center"):
                bar = st.empty()
                st.button("Cancel", f"_cancel {started}", on_click=cancel, icon=":material/stop:")
            while not future.done():
                said = f"{time.monotonic() - started:.0f} s so far" if done is None else f"{done:.0%}"
                bar.progress(done or 0.0, f"{doing}: {said}")
                wait([future], PAUSE)
            place.empty()
        return future.result()
    finally:
        wanted = False
