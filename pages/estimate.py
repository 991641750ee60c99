"""The Estimate page: one question, answered by each chosen method."""

import streamlit as st

from finpop.analysis import policies
from finpop.analysis.analysis import leading
from finpop_core.estimators.question import Question
from pages.controls import design_form, map_view, method_options, question_picker
from pages.shell import display, frame, prerequisites, state
from pages.views.estimate import opinion, request, results, significance

PLANNED = (
    "These groups are planned: each was sampled on its own, so its size is {} and its share of the sample was fixed "
    "beforehand."
)
UNPLANNED = (
    "These groups are unplanned: they cut across the sampling plan, so their sizes are unknown and are estimated too. "
    "That widens the intervals, above all for totals."
)

frame.begin("Estimate", "What is the answer in each group, and how sure is it?")
for section in ("Estimates", "Comparison", *significance.SECTIONS):
    state.record(section, ())

survey = None
# With a sample at hand, typed summaries are a rarity, and their switch is under Advanced.
typed = state.analysis().data is None or st.session_state.get("question.source") == "summaries"
if typed and method_options.uses_summaries():
    asked, jobs = request.from_summaries()
else:
    prerequisites.survey()
    design_form.ask_about_lonely_strata()
    asked, jobs = request.from_sample(survey := state.analysis().survey())

found = results.run_all("Estimates", jobs)
if not found:
    raise frame.Finished
jobs = {method: jobs[method] for method in found}
lead = leading((jobs[method], found[method]) for method in found)
shown = list(found.values())
opinion.conflicts(shown)
sentences = st.container()
paired = results.is_pair(lead)
gap = list[str]()
left, right = st.columns(2) if paired else (st.container(), st.container())
with left:
    drawn = results.chart(shown, "estimate")
    if survey is not None and asked.groupings:
        known = "known" if survey.known_sizes is not None else "taken from the weights"
        st.caption(PLANNED.format(known) if lead.details["planned"] else UNPLANNED)
with right:
    compared = results.comparison(jobs, lead, gap.append) if paired else []
with sentences:
    results.answer(lead, "estimate", *gap)
map_view.offer([lead, *(each for each in shown if each is not lead)], "estimate")
results.table(shown, "estimate", *drawn)
opinion.show(shown)

simulated = [result for result in shown if result.draws is not None]
if survey is not None and asked.groupings:
    significance.show(asked, jobs, lead)
if compared or (len(lead.table) > 1 and not paired):
    st.header("Compare two groups", anchor=False)
    if compared := compared or results.comparison(jobs, lead):
        results.comparison_table(compared)
if simulated:
    st.header("Predictive distributions", anchor=False)
    results.distributions(simulated[0])
if survey is not None and asked.groupings and asked.statistic != "size" and not survey.relative_weights:
    st.header("How large is each group?", anchor=False)
    with display.guarded():
        sizes = question_picker.job("direct", Question(None, asked.by, "size"), None, level=lead.level)
        results.sizes(policies.with_interval(state.settings(policies.INTERVAL), sizes))
