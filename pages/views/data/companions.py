"""Joining a second file to the sample."""

from dataclasses import replace

import streamlit as st

from finpop.analysis.preparation import Step
from finpop.reading.findings import about_file
from finpop.reading.joining import likely_key
from finpop.reading.reader import Table
from finpop.workshop.named import free_name
from finpop_core.base.errors import InputError
from pages.controls import uploads
from pages.shell import display, state, widgets
from pages.shell.layout import button, control_row


def awaited() -> Step | None:
    """A join whose file is not loaded, because the analysis was saved without its data."""
    work = state.analysis()
    return next((step for step in work.joins.values() if step.table not in work.tables), None)


def add(step: Step, table: Table) -> None:
    """Take a step that brings in a table, or give an awaited step its table. Rows come before any other step."""
    work = state.analysis()
    stacks = step.action == "stack"
    if step not in work.steps or step.table in work.tables:
        step = replace(step, name=free_name(step.name, [each.name for each in work.joins.values()]))
        steps = work.steps
        at = max(work.joins, default=-1) + 1 if stacks else len(steps)
        work = replace(work, steps=(*steps[:at], step, *steps[at:]))
    role = step.table
    tables = {**work.tables, role: table.frame}
    codebooks = {**work.codebooks, role: table.codebook}
    work = replace(work, tables=tables, codebooks=codebooks)
    work.stage(None if stacks and not awaited() else work.steps.index(step) + 1)
    said = about_file(step.name, uploads.lasting_notes(table))
    state.adopt(replace(work, reading_notes=(*work.reading_notes, *said)))


def _join(name: str, table: Table, ours: list[str], theirs: list[str]) -> None:
    add(awaited() or Step("join", "", tuple(ours), name=name, others=tuple(theirs)), table)
    uploads.discard(uploads.COMPANION)


def join_if_plain() -> None:
    """Join a file that has just arrived, if it is awaited or shares an identifier with the sample."""
    upload = uploads.received(uploads.COMPANION)
    if not (upload and upload.table) or upload.error:
        return
    table = upload.table
    keys: list[str] = []
    if not awaited():
        identifiers = [name for name, each in state.stage().profiles.items() if each.identifier]
        keys = likely_key(table.frame, identifiers)
    if keys or awaited():
        try:
            _join(upload.name, table, keys, keys)
        except InputError as error:
            upload.error = error


def ask() -> None:
    """The uploader for a second file."""
    uploads.receive(uploads.COMPANION, "Join another file, with more columns for the same units")


def ask_for_key() -> None:
    """Ask on which columns to join a file that shares no identifier with the sample."""
    upload = uploads.received(uploads.COMPANION)
    if not (upload and upload.table) or awaited():
        return
    frame = state.sample()
    table = upload.table
    file = upload.name
    other = table.frame
    display.text(f"{file} has {len(other):,} rows. Which columns say which of them belongs to a unit?")
    with control_row():
        shared = [name for name in other if name in frame][:1]
        ours = widgets.several("Key in the sample", list(frame), f"_key of {file}", shared)
        titles = {name: table.codebook.titles.get(name, name) for name in other}
        theirs = widgets.several("Key in the other file", titles, f"_key in {file} for {ours}", ours)
        pressed = st.button("Join", type="primary")
        button("Cancel", uploads.discard, uploads.COMPANION)
    if pressed:
        with display.guarded():
            if not ours or len(ours) != len(theirs):
                raise InputError("The key is not complete.", "Choose as many columns in one file as in the other.")
            _join(file, table, ours, theirs)
            st.rerun()
    uploads.how_read(uploads.COMPANION)
