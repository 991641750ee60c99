"""The design in a sentence, where it comes from, and the form that changes it."""

from dataclasses import replace

import streamlit as st

from finpop.analysis.declared_design import Design
from finpop.analysis.fieldwork import FIELD
from finpop.analysis.preparation import Step
from finpop_core.base.errors import InputError
from pages.controls import design_form, preparation_form
from pages.shell import display, doubts, frame, state
from pages.shell.layout import button, centred_row, header, popover
from pages.views.data import candidates, non_answers


def _reasons() -> None:
    """A guess that the user has decided against is not offered again. A known survey's design always is."""
    work = state.analysis()
    present = work.design
    suggested = work.suggested()
    known_survey = suggested.known
    reasons = suggested.reasons
    design = Design.suggested(suggested)
    in_use = set(design.columns) <= set(present.columns)
    if said := work.reading.get(FIELD):
        display.text(" ".join(["Recognised: a sample that finpop drew.", *said]))
    elif known_survey:
        display.reasons(f"Recognised: {known_survey}.", reasons)
    elif present.proposed and reasons:
        display.reasons("A guess from the file. Check it against the survey's documentation.", reasons)
    elif present.proposed:
        st.caption("No column looks like a part of a design. With no weights, every row counts alike.")
    if known_survey and not in_use:
        button("Use its design", design_form.adopt, design, icon=":material/check:")


def _offer_rows_with_a_design() -> None:
    work = state.analysis()
    table = work.frame()
    plain = replace(work.design, calibration=None, plausible={})
    gappy = [name for name in plain.columns if name in table and table[name].hasnans]
    if gappy and not work.restricted:
        steps = (*work.steps, *(Step("restrict", name, test="has a value") for name in gappy))
        button("Keep to the rows that have a design", state.set_steps, steps, type="primary")


def ask() -> None:
    """The top of the Data page."""
    work = state.analysis()
    table = work.frame()
    top = st.container()
    header("How was it sampled?")
    reasons = centred_row(key="reasons")
    try:
        design_form.ask(table)
        design_form.ask_about_lonely_strata()
        survey = state.analysis().survey()
    except InputError as error:
        with top:
            rows, columns = table.shape
            display.text(f"{work.name} has {rows:,} rows and {columns:,} columns.")
            display.problem(error)
            _offer_rows_with_a_design()
    else:
        candidates.show()
        with top:
            display.answer(survey.describe())
            doubts.about_design()
            doubts.about_lonely_strata(survey)
            display.notes(note for note in survey.notes if note.code != "lonely" or survey.lonely != "fail")
    with top:
        with centred_row():
            helped = "Compute, recode or restrict."
            with popover("Prepare the data", width=860, icon=":material/build:", help=helped):
                preparation_form.ask(table)
            if state.survey():
                frame.link("estimate", "Go on to the estimates")
        non_answers.ask()
        if any(note.serious for note in work.reading_notes):
            st.caption("⚠ Something about the file needs a look: see **The files**, below.")
    with reasons:
        _reasons()
