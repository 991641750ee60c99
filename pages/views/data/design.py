"""The design in a sentence, why it was suggested, and the form that changes it."""

import streamlit as st

from finpop.analysis.declared_design import Design
from finpop_core.base.errors import InputError
from finpop_core.design.counts import by_stage
from pages.controls import design_form
from pages.shell import display, frame, state
from pages.views.data import non_answers


def _in_use(suggested: Design) -> bool:
    """The form may hold more than was suggested, and names a single stage without a list."""
    present = state.analysis().design
    same = (
        by_stage(getattr(present, name)) == by_stage(each)
        for name, each in suggested.keywords().items()
        if name != "replicates"
    )
    return all(same) and (suggested.replicates is None or present.replicates is not None)


def ask() -> None:
    """The top of the Data page."""
    work = state.analysis()
    table = state.analysis().frame()
    suggested = state.analysis().suggested()
    top = st.container()
    st.header("How was it sampled?", anchor=False)
    reasons = st.container()
    try:
        design_form.ask(table)
        design_form.ask_about_lonely_strata()
        survey = state.analysis().survey()
    except InputError as error:
        said = f"{work.name} has {len(table):,} rows and {table.shape[1]:,} columns. Now say below how it was sampled."
        top.info(display.escaped(said))
        display.problem(error)
    else:
        with top:
            display.answer(survey.describe())
            display.notes(survey.notes)
            frame.link("estimate", "Go on to the estimates")
    with top:
        non_answers.ask()
        if any(note.serious for note in work.reading_notes):
            st.caption("⚠ Something about the file needs a look: see **The files**, below.")
    design = Design.of(suggested.keywords)
    with reasons, st.container(horizontal=True, vertical_alignment="center", key="reasons"):
        if suggested.reasons:
            opening = "Filled in from the file" if _in_use(design) else "The file suggests otherwise"
            display.reasons(f"{opening}. Check it against the survey's documentation.", suggested.reasons)
        else:
            st.caption("No column looks like a part of a design. You need the sizes, the weights, or both.")
        if not _in_use(design):
            st.button("Use the suggestion", on_click=design_form.adopt, args=(design,), icon=":material/check:")
