"""The Trajectories page's study of repeated sampling."""

from functools import partial

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis import current
from finpop.presenting.charts import studies
from finpop.presenting.findings import whose
from finpop.presenting.sentences import readable_study
from finpop.simulation.sampler import DESIGNS
from finpop_core.base import limits
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from pages.controls import method_options, opinion_picker, publishing, question_picker
from pages.controls.offering import applicable, columns_of
from pages.controls.opinion_picker import with_priors
from pages.shell import display, running, state, widgets
from pages.shell.layout import control_row
from pages.views.trajectories.source import Source, choose


def _design(source: Source) -> dict[str, object]:
    table = source.table
    size = len(table)
    offered = applicable(DESIGNS, stratified=source.strata)
    design = widgets.choose("Design", offered, "repeat.design", "stratified", width=200)
    usual = min(max(size // 20, 2), 1000)
    n = widgets.number("Units in each sample", f"repeat.n of {size}", usual, 2, max(size, 2), step=10, width=135)
    given: dict[str, object] = {"design": design, "n": n}
    two_stage = design == "two_stage"
    if two_stage or design == "cluster":
        given["cluster"] = widgets.choose("Clusters or areas", columns_of(table, "groups"), "repeat.cluster", width=150)
    if two_stage or design == "pps":
        label = "A unit's chance follows"
        none = "Nothing" if two_stage else None
        given["size"] = widgets.choose(label, columns_of(table, "numeric"), "repeat.size", none=none, width=170)
    most = limits.REPLICATES
    repetitions = widgets.number("Samples", "repeat.repetitions", 200, 10, most, step=100, width=90)
    seed = method_options.seed("repeat", help="The same seed draws the same samples.", width=90)
    return dict(given, repetitions=repetitions, seed=seed)


def _for_areas(table: pd.DataFrame, asked: Question, methods: list[str]) -> dict[str, object]:
    given: dict[str, object] = {}
    wanted = {name for method in methods for name in METHODS[method].parameters}
    if "post_stratum" in wanted:
        offered = columns_of(table, "categories", without=asked.columns)
        given["post_stratum"] = widgets.choose("Kinds of unit", offered, "repeat.post_stratum", width=200)
    if "covariates" in wanted:
        offered = columns_of(table, "numeric", without=[asked.variable])
        given["covariates"] = widgets.several("Related variables", offered, "repeat.covariates", width=260)
    return given


def _present(study: Result, tools: DeltaGenerator) -> None:
    scores = study.table
    domains = scores["domain"]
    labels = list(domains.unique())
    with tools:
        domain = widgets.choose_if_needed("Draw the intervals for", labels, "repeat.domain")
    own = scores[domains == domain].dropna(subset="coverage")
    hits = "; ".join(f"{row.label}, {row.coverage:.0%}" for row in own.itertuples()) or "no method gave one"
    group = whose(study, domain) if len(labels) > 1 else ""
    samples = study.details["repetitions"]
    display.answer(f"How often the 95% interval{group} held the truth in {samples:,} samples: {hits}.")
    figure = studies.hits_and_misses(study, domain)
    display.chart(figure, "coverage")
    display.table(readable_study(study), "Each method's bias, error, width and coverage")
    st.caption(
        "± is the Monte Carlo error. RMSE is the typical distance from the truth. "
        "Flagged is the share of samples on which finpop raised a caution."
    )
    if len(labels) > 2:
        by_size = study.details["by_size"]
        classes = {"size_class": "Sample in the group", "label": "Method", "domains": "Groups"}
        shares = {"mare": "Mean absolute relative error", "mcv": "Mean CV", "coverage": "Coverage"}
        percents = by_size[list(shares)].map("{:.1%}".format).replace("nan%", "–")
        cells = by_size[list(classes)].assign(**percents)
        display.table(cells.rename(columns=classes | shares), "Errors by the size of the group")
    display.remarks(study.notes, study.question.statistic)
    display.downloads(scores, "finpop-repeated-sampling", figure)


def study(first_row: DeltaGenerator) -> None:
    """Each method's record on many samples. `first_row` holds the page's controls."""
    above = st.container()
    with first_row:
        source = choose(own_sample=False, above=above)
    asked = question_picker.in_heading(source.table, source.key)
    row = control_row()
    with row:
        design = _design(source)
    offered = domain_methods(asked.statistic)
    if asked.statistic == "mean" and isinstance(asked.by, str):
        offered += [
            key
            for key, method in METHODS.items()
            if method.for_areas and ("area_weight" not in method.parameters or design["design"] == "two_stage")
        ]
    with row, st.popover("Methods and priors"):
        opinion = state.opinion() if source.key == current.KEY else None
        chosen = opinion_picker.methods(
            asked, opinion, "repeat.methods", "repeat", offered=offered, usual=("direct", "predictive")
        )
        methods = list(chosen)
        priors = {method: name for method, name in chosen.items() if name}
        for_areas = _for_areas(source.table, asked, methods)
        if priors:
            publishing.choose_doubt()
    job = source.job("repeated_sampling", **asked.keywords(), **design, methods=methods, **for_areas)
    job = publishing.held(with_priors(job, priors=priors))
    place = st.empty()
    resume = partial(st.session_state.pop, display.CANCELLED, None)
    started = state.is_ready(job) or place.button(
        "Run the study", on_click=resume, type="primary", icon=":material/play_arrow:"
    )
    if not started:
        compared = "; ".join(METHODS[method].label for method in methods)
        st.caption(
            f"finpop draws many samples from a population whose truth it knows, and scores these methods: {compared}."
        )
        return
    place.empty()
    result = running.run(job, "Drawing samples")
    state.record("Repeated sampling", [job])
    _present(result, row)
