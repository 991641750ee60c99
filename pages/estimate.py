"""The Estimate page: what the user wants to know, and one answer to it."""

import streamlit as st

from finpop.analysis.analysis import difference_test, leading
from finpop.presenting.findings import comparison_in_words, finding
from pages.controls import map_view, method_options
from pages.shell import display, frame, prerequisites, running, state
from pages.views.estimate import allowed, groups, opinion, request, results

# Half of a projector's 720 lines.
HEIGHT = 360

frame.begin("Estimate", "What do you want to know?", follows=True)
for section in ("Estimates", *groups.SECTIONS):
    state.record(section, ())

survey = None
# With a sample at hand, typed summaries are a rarity, and their switch is under Options.
typed = not state.has_data() or st.session_state.get("question.source") == "summaries"
if typed and method_options.uses_summaries():
    jobs = request.from_summaries()
else:
    survey = prerequisites.survey()
    jobs = request.from_sample(survey)

found = results.run_all("Estimates", jobs)
if not found:
    raise frame.Finished
jobs = {method: jobs[method] for method in found}
shown = list(found.values())
lead = leading(zip(jobs.values(), shown, strict=True))
job = jobs[lead.method]
grouped = survey and lead.question.groupings
testing = difference_test(job, lead)
test = state.if_possible(running.run, testing, "Testing") if testing else None

sentences = st.container()
grave = results.first_notes(shown, *opinion.conflicts(shown))
if grouped:
    groups.planned_or_not(lead)
drawn = results.chart(shown, "estimate", least_height=HEIGHT)
map_view.offer([lead, *(each for each in shown if each is not lead)], "estimate")
results.table(shown, "estimate", *drawn, said=grave)
opinion.show(shown)
allowed.before_and_after(job, lead)

compared = groups.comparison(jobs, lead)
with sentences:
    said = state.remember(finding, lead, test)
    # The difference is in the finding already. A ratio or a percent gap is said beside it.
    if compared and groups.is_pair(lead) and compared.details["comparison"] != "difference":
        said = said + comparison_in_words(compared, after_finding=True)[:1]
    display.answer(" ".join(said))
if grouped:
    groups.significance(jobs, lead, testing)
    groups.sizes(lead)
if survey:
    allowed.those_who_did_not_answer(job, lead)
simulated = [result for result in shown if result.draws is not None]
if simulated:
    results.distributions(simulated[0])
