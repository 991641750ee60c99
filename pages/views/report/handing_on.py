"""Saying what the report holds, and offering it as files."""

from dataclasses import replace
from functools import partial

import streamlit as st

from finpop.analysis import pins, script
from finpop.analysis.analysis import Analysis
from finpop.presenting import report, word
from finpop.workshop.meeting import Meeting
from finpop_core.base.errors import counted, listing
from pages.controls import publishing
from pages.shell import display, frame, prerequisites, state, widgets
from pages.shell.layout import control_row, plain_row
from pages.views.report import pictures


def _chosen() -> Analysis:
    """The analysis, without the pages' last results that the user leaves out."""
    work = state.snapshot()
    pinned = work.pins
    last = [title for title, jobs in work.jobs.items() if jobs and not pins.is_pinned(work, jobs)]
    with control_row():
        if last or pinned:
            publishing.choose()
            publishing.choose_interval()
        if last and pinned and not widgets.toggle("Add what I last saw on each page", "report.with_last"):
            last = []
        if len(last) + len(pinned) + bool(work.priors) > 1 and last:
            left_out = widgets.several("Leave out", last, "report.left_out", placeholder="Nothing", width=360)
            last = [title for title in last if title not in left_out]
    return replace(state.snapshot(), jobs={title: work.jobs[title] for title in last})


def _files(work: Analysis, results: bool) -> None:
    """The Word report comes first for results, and the HTML one for a record of priors alone."""
    run = state.runner()
    drawn = pictures.awaited()
    with plain_row():
        display.download(
            "Report (Word)",
            lambda: word.word_report(work, run, drawn.when_ready()),
            "finpop-report.docx",
            type="primary" if results else "secondary",
            help="Sentences, charts, editable tables and methods.",
        )
        display.download(
            "Report (HTML)",
            partial(report.html_report, work, run),
            "finpop-report.html",
            type="secondary" if results else "primary",
            help="With the charts, and a meeting's record to sign.",
        )
        helped = "Every figure at full precision."
        display.download(
            "All tables (Excel)", partial(report.excel_report, work, run), "finpop-tables.xlsx", help=helped
        )
        if results:
            helped = "Put it beside the saved analysis, and run it."
            display.download("Script (Python)", partial(script.script, work), "reproduce.py", help=helped)


def downloads() -> Analysis | None:
    """The choices that change the report, and a button for each kind of file. It returns what the report holds."""
    work = None
    present = state.analysis()
    results = bool(present.pins) or any(present.jobs.values())
    elicited = present.priors or present.meeting != Meeting()
    if results or elicited:
        holds = st.container()
        work = _chosen()
        pinned = work.pins
        parts = ["the data and design"] if state.has_data() else []
        if pinned:
            parts.append(counted(len(pinned), "pinned result"))
        parts += [f"“{title}”" for title in work.jobs]
        if elicited:
            parts.append("the record of the priors")
        parts.append("the methods")
        with holds:
            display.answer(f"The report holds {listing(parts, 20)}.")
        if results and not pinned:
            st.caption(
                "Each page adds what you last saw there. To keep several results of one page, pin each at its top."
            )
        _files(work, results)
    else:
        display.info("There is nothing to report yet. Pin a result on any page to keep it here.")
        if present.data is None:
            prerequisites.offer_example()
    if not results:
        frame.link("estimate", "Make an estimate")
    return work
