"""Saying what the report holds, and offering it as files."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import streamlit as st

from finpop.analysis import pins, script
from finpop.analysis.analysis import Analysis
from finpop.presenting import contents, report, word
from finpop.workshop.meeting import Meeting
from finpop_core.base.errors import counted, listing
from pages.controls import publishing
from pages.shell import display, frame, prerequisites, state, widgets
from pages.views.report import pictures

FILES: dict[str, tuple[Callable[..., bytes | str], str, str]] = {
    "Report (Word)": (word.word_report, "finpop-report.docx", "Sentences, charts, editable tables and methods."),
    "Report (HTML)": (report.html_report, "finpop-report.html", "With the charts, and a meeting's record to sign."),
    "All tables (Excel)": (report.excel_report, "finpop-tables.xlsx", "Every figure at full precision."),
}


def _chosen() -> Analysis:
    """The analysis, without the pages' last results that the user leaves out."""
    work = state.snapshot()
    last = [title for title, jobs in work.jobs.items() if jobs and not pins.is_pinned(work, jobs)]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if last or work.pins:
            publishing.choose()
            publishing.choose_interval()
        if last and work.pins and not widgets.toggle("Add what I last saw on each page", "report.with_last"):
            last = []
        if len(last) + len(work.pins) + bool(work.priors) > 1 and last:
            left_out = widgets.several("Leave out", last, "report.left_out", placeholder="Nothing", width=360)
            last = [title for title in last if title not in left_out]
    return replace(state.snapshot(), jobs={title: work.jobs[title] for title in last})


def _with_pictures(work: Analysis, run: contents.Runner, drawn: pictures.Pictures) -> bytes:
    return word.word_report(work, run, drawn.when_ready())


def downloads() -> Analysis | None:
    """The choices that change the report, and a button for each kind of file. It returns what the report holds."""
    work = None
    present = state.analysis()
    results = present.pins or any(present.jobs.values())
    elicited = bool(present.priors) or present.meeting != Meeting()
    if not (results or elicited):
        st.info("There is nothing to report yet. Pin a result on any page to keep it here.", icon=":material/info:")
        if present.data is None:
            prerequisites.offer_example()
    else:
        holds = st.container()
        work = _chosen()
        run = state.runner()
        pinned = [counted(len(work.pins), "pinned result")] * bool(work.pins)
        parts = [*["the data and design"] * (work.data is not None), *pinned, *(f"“{title}”" for title in work.jobs)]
        parts += [*["the record of the priors"] * elicited, "the methods"]
        with holds:
            display.answer(f"The report holds {listing(parts, 20)}.")
        if results and not work.pins:
            st.caption(
                "Each page adds what you last saw there. To keep several results of one page, pin each at its top."
            )
        drawn = pictures.awaited()
        with st.container(horizontal=True):
            for label, (make, name, helped) in FILES.items():
                leads = name.endswith(".docx" if results else ".html")
                made = (
                    partial(_with_pictures, work, run, drawn) if make is word.word_report else partial(make, work, run)
                )
                display.download(label, made, name, type="primary" if leads else "secondary", help=helped)
            if results:
                helped = "Put it beside the saved analysis, and run it."
                display.download("Script (Python)", lambda: script.script(work), "reproduce.py", help=helped)
    if not results:
        frame.link("estimate", "Make an estimate")
    return work
