"""How much more a sample that exists would need."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis.analysis import Job
from finpop.planning.forecast import ALLOCATIONS
from finpop.presenting.charts import studies
from finpop_core.base.labels import text
from finpop_core.base.phrases import number
from finpop_core.estimators.direct.estimator import direct
from finpop_core.estimators.methods import METHODS
from pages.controls import opinion_picker, publishing, question_picker
from pages.controls.opinion_picker import with_priors
from pages.shell import display, prerequisites, running, state, widgets


def look_forward(row: DeltaGenerator) -> None:
    """The forecast for the current question."""
    survey = prerequisites.survey()
    asked = question_picker.in_heading(state.sample())
    keywords = asked.keywords()
    stratified = survey.strata
    percent = asked.of_shares
    scale = 100 if percent else 1
    unit = " points" if percent else ""
    with row:
        groups = question_picker.groups(state.remember(direct, survey, **keywords).labels, asked)
        domain = widgets.choose("Plan for", groups, "plan.domain") if len(groups) > 1 else None
        usable = [name for method in METHODS for name in opinion_picker.usable_priors(method, asked.statistic)]
        prior = widgets.choose_if_needed(
            "With the prior", usable, "plan.prior", state.opinion(), none=opinion_picker.NONE
        )
        job = with_priors(Job("look_ahead", keywords).given(domain=domain), prior=prior)
        state.record("Looking forward", ())
    if prior:
        publishing.choose_doubt()
    job = publishing.held(job)
    publishing.check_study(job, asked)
    with row:
        now = running.run(job).details["now"] * scale
        margin = widgets.number(
            "Margin of error wanted, ±" + unit,
            f"plan.margin {asked.title} {domain}",
            float(f"{now / 2:.2g}") or 1.0,
        )
        label = "Favour the whole over small strata"
        helped = "The exponent of power allocation. At 0 every stratum is equally precise."
        power = 0.5
        if stratified:
            power = widgets.slider(label, "plan.power", power, low=0.0, high=1.0, step=0.05, help=helped)
    job = job.given(margin=margin / scale, power=power)
    plan = running.run(job)
    state.record("Looking forward", [job])
    needed = plan.details["needed"]
    best = min(needed, key=needed.__getitem__)
    allocation = ALLOCATIONS[best] if best == "neyman" else best
    ending = f", with {allocation} allocation." if stratified else "."
    display.answer(
        f"The margin is now ±{number(now, now)}{unit}, from {survey.n:,} units. "
        f"For ±{margin:,.10g}{unit} you need about {needed[best]:,} in all{ending}"
    )
    figure = studies.forecast(plan)
    display.chart(figure, "forecast")
    names = {"stratum": "Stratum", "N": "Population", "n": "Sampled so far", **ALLOCATIONS}
    split = plan.details["allocation"].rename(columns=names)
    if stratified:
        st.caption(
            "Proportional allocation follows each stratum's size. Neyman's also follows its spread, "
            "and needs the fewest units. Power allocation protects small strata."
        )
        display.table(
            split.set_index("Stratum").rename(index=text).map(number).reset_index(),
            "Units to sample in each stratum, in all",
        )
    display.notes(plan.notes)
    display.downloads(split, "finpop-allocation", figure)
