"""The Small areas page: estimates for areas with a thin sample or none, by whichever method the user's tables allow."""

import streamlit as st

from finpop.presenting.findings import finding
from pages.controls import preparation_form, publishing, uploads
from pages.controls.offering import columns_of
from pages.shell import display, doubts, frame, prerequisites, state, widgets
from pages.shell.layout import button, centred_row, control_row, plain_row, popover
from pages.views.estimate import results
from pages.views.small_areas import area_inputs, area_views

HAVE = {
    "covariates": "Each area's size, and perhaps means of related variables",
    "post_strata": "How many of each kind of unit live in each area",
    "area_table": "Only a table of direct estimates, a row per area",
    "weights": "Weights for areas and units, which may follow the outcome",
}
INPUTS = {
    "covariates": area_inputs.covariates,
    "post_strata": area_inputs.post_strata,
    "area_table": area_inputs.area_table,
    "weights": area_inputs.weights,
}

frame.begin(
    "Small areas",
    "What can be said where the sample is thin or absent? Each area borrows strength from the others.",
    follows=True,
)
state.record("Small areas", ())
work = state.analysis()
if work.data is None:
    display.info("This page needs a sample with a column of areas, or a table of direct estimates.")
    with plain_row():
        prerequisites.offer_example("poverty", "Try poverty by province")
        prerequisites.offer_example("pupils", "Try pupils in schools")
    uploads.receive(uploads.SAMPLE, "Or upload your own")
    raise frame.Finished

table = work.frame()
display.notes(note for note in work.reading_notes if note.serious)
share = None
likely = area_inputs.likely_area(table)
if asked := state.question():
    share = area_inputs.indicator_for(asked, table)
    widgets.following("areas.variable", share.name if share else asked.variable)
    widgets.following("areas.area", next(iter(asked.groupings), likely))
with control_row():
    area = widgets.choose("Column of areas", columns_of(table, "groups"), "areas.area", likely, width=190)
    outcomes = columns_of(table, "numeric", without=[area])
    variable = widgets.choose("Mean or share of", outcomes, "areas.variable", none="Choose a variable", width=190)
    helped = "Make an indicator, such as income below a poverty line."
    with popover("New yes/no", width=760, help=helped):
        preparation_form.step_form(table, "indicator", "indicator", selects="areas.variable")
    counts = state.remember(area_views.sample_sizes, table, area)
    usual = "area_table" if counts.max() == 1 and "se" in table else None
    have = widgets.choose("What do you have besides the sample?", HAVE, "areas.have", usual)
if variable is None:
    display.info("Choose a number to average, or press New yes/no to make a share.")
    if share:
        button(f"Make it for {share.name}", area_inputs.use_indicator, share, type="primary")
    raise frame.Finished

controls = control_row()
top = st.container()
tools = centred_row()
# The tables are asked for in the open until all are there, and then make way for the answer.
lacking = st.session_state.get("_areas lacking", False)
folded = "More columns" if have == "area_table" else "Your tables"
with st.container() if lacking else tools.popover(folded, icon=":material/table:").container(width=820):
    jobs = INPUTS[have](area_inputs.Asked(table, variable, area, controls))
incomplete = not jobs
if lacking != incomplete:
    st.session_state["_areas lacking"] = incomplete
    st.rerun()

if incomplete:
    with top:
        doubts.about_columns([variable, area])
        area_views.need(counts)
    raise frame.Finished
with tools, popover("Options", width=420):
    jobs = area_inputs.benchmarked(jobs, variable)
    publishing.choose()
jobs = {method: publishing.held(job) for method, job in jobs.items()}
with top:
    display.notes(area_inputs.cautions(jobs))
    found = results.run_all("Small areas", jobs)
    if not found:
        raise frame.Finished
    first = next(iter(found))
    display.answer(" ".join(state.remember(finding, found[first])))
    if state.opinion():
        st.caption("Small-area methods borrow from the other areas, and use no opinion.")
area_views.present(found, jobs[first], tools)
