"""The Data page: the sample, its design, its files, its variables and their preparation."""

import streamlit as st

from pages.controls import preparation_form, uploads
from pages.shell import display, frame, prerequisites, state, widgets
from pages.shell.layout import header
from pages.views.data import companions, design, variables, waves

VIEWS = {"Browse": variables.browse, "Edit labels": variables.edit_labels, "See the rows": variables.rows}

frame.begin("Data", "How was my sample drawn, and was its file read correctly?")

analysis = state.analysis()
file = analysis.name
if analysis.data is None:
    uploads.receive(uploads.SAMPLE, f"Your sample, one row per unit ({uploads.FORMATS})")
    if file:
        display.text(f"This analysis was saved without its data. Upload {file} to take it up again.")
    with st.expander("Or paste cells from a spreadsheet"):
        uploads.receive(uploads.SAMPLE, "Cells, with their column names. Press Ctrl+Enter when done.", paste=True)
    uploads.from_disk()
    prerequisites.offer_example("schools", "No file at hand? Use the California schools")
    raise frame.Finished

companions.join_if_plain()
if step := companions.awaited():
    display.text(f"This analysis joins {step.name} to the sample. Upload that file too.")
    companions.ask()
    raise frame.Finished

design.ask()

header("What was done to the data")
preparation_form.steps_taken()
preparation_form.downloads()

header("The files")
sample, companion, wave = st.columns(3)
with sample:
    uploads.receive(uploads.SAMPLE, f"Your sample is {file}. Replace it")
    uploads.from_disk()
with companion:
    companions.ask()
with wave, display.guarded():
    waves.ask()
companions.ask_for_key()
display.findings(state.analysis().reading_notes)
uploads.how_read(uploads.SAMPLE)

header("The variables")
VIEWS[widgets.switch("View", list(VIEWS), "data.view")]()
