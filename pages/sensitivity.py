from dataclasses import replace

import streamlit as st

from finpop.analysis.analysis import Job
from finpop.analysis.effort import check_groups
from finpop.analysis.studying import check_standard
from finpop.presenting.charts import studies
from finpop.presenting.sentences import readable_study
from finpop.presenting.tipping import verdict
from finpop.teaching.lessons.opinions import figure_one
from finpop_core.base.errors import InputError
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.studies.trials import against
from pages.controls import method_options, publishing, question_picker
from pages.shell import display, frame, prerequisites, state, widgets
from pages.views.priors import named_priors
from pages.views.sensitivity import choices

VIEWS = {
    "one": "One setting",
    "two": "Two settings",
    "all": "All settings",
    "priors": "Named priors",
    "paper": "The paper's Figure 1",
}

frame.begin("Sensitivity", "Would another prior change my conclusion?")
view = widgets.switch("View", VIEWS, "sweep.view")
if view == "paper":
    figure, takeaway = figure_one()
    display.answer(takeaway)
    display.chart(frame.legible(figure), "figure-1")
    st.caption(
        "Section 4.2 of Gonçalves, Moura and Migon (2014): a true share of 0.238 and a sample share of 0.2614. "
        "m1 is the prior's share, and f the sampling fraction."
    )
    raise frame.Finished

state.record("Sensitivity", ())
if st.session_state.get("question.source") == "summaries" and method_options.uses_summaries():
    asked, job = method_options.summaries()
    survey = None
    offered = ["bayes_linear"]
else:
    survey = prerequisites.survey()
    asked = question_picker.question(state.analysis().frame())
    check_groups(survey, asked.by, None)
    job = Job("sweep", asked.keywords())
    offered = [key for key in domain_methods(asked.statistic) if METHODS[key].priors]

controls, main = st.columns([1, 1.42], gap="medium")
below = st.container()
with controls:
    with st.container(horizontal=True, gap="xsmall"):
        usual = next((key for key in offered if question_picker.usable_priors(key, asked.statistic)), None)
        method = widgets.choose("Method", {key: METHODS[key].label for key in offered}, "sweep.method", usual)
        prior = None if view == "priors" else question_picker.prior(method, asked, "sweep", first=True)
    if survey is not None and method == "bayes_linear":
        with below:
            job = method_options.bayes_linear(job, survey, asked)
    job = replace(job, function="sweep", priors={**job.priors, **({"prior": prior} if prior else {})})
    if job.priors or view == "priors":
        publishing.choose_doubt()
    job, case = choices.followed(publishing.held(job.given(method=method, draws=2000, seed=1)))
with main:
    try:
        check_standard(job, asked, state.snapshot(), state.runner())
    except InputError as error:
        display.problem(error)
        raise frame.Finished from None

left_out = list[str]()
with controls:
    side, threshold, certainty = choices.conclusion(case)
    if view == "priors":
        job, left_out = named_priors.choose(job, asked)
        job = publishing.held(job)
    elif not (job.priors or (view == "one" and case.settings)):
        prerequisites.lacking("This study varies a prior, and none is chosen.", "priors", "State a prior")
    elif view == "all":
        job = replace(job, function="tornado")
    else:
        job = job.given(over=choices.grid(case, view == "two"))
        if not job.priors:
            frame.link("priors", "Only the sample's size can vary. State a prior")

with main:
    # The priors are tried without the threshold, so that another conclusion needs no new estimates.
    study = state.remember(against, state.run(job, "Trying other priors"), threshold)
    state.record("Sensitivity", [job.given(threshold=threshold)])
    with display.guarded():
        display.answer(verdict(study, side, certainty).sentence, *left_out)
    figure = studies.sensitivity(study, side, certainty)
    display.chart(frame.legible(figure), f"sensitivity-{view}")
display.notes(study.notes)
with st.expander("The numbers"):
    display.table(state.remember(readable_study, study), "The sensitivity study")
display.downloads(study.table, "finpop-sensitivity", figure)
