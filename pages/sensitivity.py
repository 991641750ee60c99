"""The Sensitivity page: how the answer moves with the opinion, and then whether a conclusion survives that."""

from dataclasses import replace

import streamlit as st

from finpop.analysis.analysis import Job
from finpop.analysis.effort import check_groups
from finpop.presenting.charts import studies
from finpop.presenting.opinion import as_stated
from finpop.presenting.tipping import movement, verdict
from finpop.teaching.lessons.opinions import figure_one
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.studies.trials import against
from pages.controls import method_options, opinion_picker, publishing, question_picker
from pages.controls.opinion_picker import with_priors
from pages.shell import display, frame, prerequisites, running, state, widgets
from pages.shell.layout import control_row, options_panel
from pages.views.estimate import results
from pages.views.priors import named_priors
from pages.views.sensitivity import choices

VIEWS = {
    "one": "One setting",
    "two": "Two settings",
    "all": "All settings",
    "priors": "Every saved opinion",
    "paper": "The paper's Figure 1",
}

frame.begin("Sensitivity", "Would another opinion change the answer?")
view = st.session_state.get("sweep.view")
loaded = state.has_data()
if view == "paper" or not loaded:
    view = widgets.choose("Vary", VIEWS, "sweep.view", width=220)
if view == "paper":
    figure, takeaway = figure_one()
    display.answer(takeaway)
    display.chart(figure, "figure-1")
    st.caption(
        "Section 4.2 of Gonçalves, Moura and Migon (2014): a true share of 0.238 and a sample share of 0.2614. "
        "m1 is the prior's share, and f the sampling fraction."
    )
    raise frame.Finished

state.record("Sensitivity", ())
survey = None
if st.session_state.get("question.source") == "summaries" and method_options.uses_summaries():
    asked, job = method_options.summaries()
else:
    survey = prerequisites.survey()
    asked = question_picker.in_heading(state.sample())
    check_groups(survey, asked.by, None)
    opinion_picker.sheet_if_asked(asked)
    job = Job("sweep", asked.keywords())

row = control_row()
with row:
    first = control_row(width="content")
    second = control_row(width="content")
    options = options_panel(help="The range, the method and doubt.")
if survey:
    with first:
        opinion = opinion_picker.choose(asked)
    with options:
        offered = [key for key in domain_methods(asked.statistic) if METHODS[key].priors]
        method, prior = next(iter(opinion_picker.methods(asked, opinion, "sweep.methods", "sweep", offered).items()))
        if method == "bayes_linear":
            job = method_options.bayes_linear(job, survey, asked)
else:
    with first:
        method = "bayes_linear"
        prior = opinion_picker.prior(method, asked, "summary.prior")
with first:
    # With no opinion in use, the saved ones are what there is to compare.
    widgets.following("sweep.view", "one" if prior or not opinion_picker.about(asked) else "priors")
    view = widgets.choose("Vary", VIEWS, "sweep.view", width=185) if loaded else st.session_state["sweep.view"]
every_opinion = view == "priors"
if every_opinion:
    prior = None
job = with_priors(replace(job, function="sweep"), prior=prior)
if job.priors or every_opinion:
    with options:
        publishing.choose_doubt()
job, case = choices.followed(publishing.held(job.given(method=method, draws=2000, seed=1)), view, second, options)
publishing.check_study(job, asked)

left_out: list[str] = []
if every_opinion:
    with options:
        job, left_out = named_priors.choose(job, asked)
    job = publishing.held(job)
elif not (job.priors or (view == "one" and case.settings)):
    prerequisites.lacking("This study varies an opinion, and there is none. Add one above.", "priors", "State a prior")
elif view == "all":
    job = replace(job, function="tornado")
else:
    job = job.given(over=choices.grid(case, view == "two", second, options))

sentence = st.container()
picture, beside = st.columns([3, 1], gap="medium")
with beside:
    if prior:
        display.aside(as_stated(state.priors()[prior]))
    side, threshold, certainty = choices.conclusion(case, options)
# The priors are tried without the threshold, so that another conclusion needs no new estimates.
study = state.remember(against, running.run(job, "Trying other priors"), threshold)
state.record("Sensitivity", [job.given(threshold=threshold)])
with sentence, display.guarded():
    display.answer(movement(study) if threshold is None else verdict(study, side, certainty).sentence, *left_out)
with picture:
    figure = studies.sensitivity(study, side, certainty)
    display.chart(figure, f"sensitivity-{view}")
display.remarks(study.notes, asked.statistic)
results.of_a_study(study, "The sensitivity study")
display.downloads(study.table, "finpop-sensitivity", figure)
