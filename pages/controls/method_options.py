"""The settings of single methods, and typed summaries in place of a sample."""

from dataclasses import replace
from typing import Unpack

import pandas as pd
import streamlit as st

from finpop.analysis.analysis import Job
from finpop.analysis.declared_design import joint_from_table
from finpop.analysis.mappings import without
from finpop_core.base import limits
from finpop_core.base.columns import check_distinct
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.design.domains import Domains
from finpop_core.design.survey import Survey
from finpop_core.design.textbook import FORMS, NEEDS_JOINT
from finpop_core.estimators.bayes_linear.estimator import MODELS
from finpop_core.estimators.bayes_linear.regression import SIZE, squares_of
from finpop_core.estimators.question import Question
from pages.controls import known_figures, opinion_picker, uploads
from pages.controls.offering import applicable, columns_of
from pages.controls.opinion_picker import with_priors
from pages.shell import display, frame, state, widgets
from pages.shell.layout import button, control_row

JOINT = "joint probabilities"
ESTIMATORS = {"hajek": "Hájek (usually steadier)", "horvitz_thompson": "Horvitz-Thompson"}
SUMMARISED = {"mean": "Mean", "total": "Total", "proportion": "Shares"}


def _groups(survey: Survey, groupings: tuple[str, ...]) -> tuple[list[str], bool]:
    """The groups' labels, and whether they are planned."""
    domains = Domains(survey, groupings)
    return [text(label) for label in domains.labels], domains.planned


def _per_group(role: str, asked: Question, labels: list[str], headings: list[str]) -> None:
    """Have the user type or upload a table of known figures, a row per group."""
    empty = dict.fromkeys(headings)
    if widgets.switch(f"The {role}", {"type": "Type them", "upload": "Upload them"}, f"options.{role} from") == "type":
        with st.container(width=220 + 200 * len(headings)):
            typed = widgets.numbers("Group", f"options.{role}", labels, empty)
        state.set_table(role, typed.reset_index(names="(group)"))
        return
    template = pd.DataFrame({"(group)": labels, **empty})
    label = f"A table with the group first, then these columns: {', '.join(headings)}"
    table = uploads.side_table(f"{role} file", label, template)
    if table is None:
        table = template
    elif len(asked.groupings) == 1:
        table = known_figures.counts(table, asked.groupings[0], of_units=headings == [SIZE])
    group, *figures = table
    state.set_table(role, table[[group, *headings]] if set(headings) <= set(figures) else table)


def level(key: str) -> float:
    """The level of the intervals. An earlier release kept it as a fraction, under `key`.level."""
    earlier = st.session_state.get(f"{key}.level")
    usual = round(100 * earlier, 8) if isinstance(earlier, float) and 0 < earlier < 1 else 95.0
    helped = "How often the interval should hold the truth: its confidence, or for a predictive one its probability."
    label = "Level of the intervals (%)"
    percent = widgets.number(label, f"{key}.percent level", usual, 1, 99.999, step=1, help=helped)
    return round(percent / 100, 10)


def seed(key: str, **look: Unpack[widgets.Look]) -> int:
    """The seed of whatever is drawn at random."""
    return widgets.number("Seed", f"{key}.seed", 1, 0, 10**9, **look)


def draws(key: str, usual: int, most: int = limits.DRAWS, **look: Unpack[widgets.Look]) -> int:
    """The number of Monte Carlo draws."""
    return widgets.number("Simulated populations", f"{key}.draws", usual, 100, most, step=1000, **look)


def _joint(job: Job, survey: Survey) -> Job:
    label = f"The chance that each two of the {survey.n:,} rows were both selected: a square table, in the rows' order"
    table = uploads.side_table(f"{JOINT} file", label)
    if table is None:
        raise InputError("This variance needs the joint probabilities.", "Upload them under Options.")
    state.set_table(JOINT, state.remember(joint_from_table, table, survey.n))
    return replace(job, tables={"joint": JOINT})


def direct(job: Job, survey: Survey, asked: Question) -> Job:
    """The direct method's job, with the variance formula and any known sizes of the groups."""
    forms = FORMS if survey.n <= limits.COLUMNS else without(FORMS, NEEDS_JOINT)
    form = widgets.choose("Variance formula of the direct method", forms, "options.variance", width=460)
    if form != "design":
        job = job.given(variance=form)
    if form in NEEDS_JOINT:
        job = _joint(job, survey)
    sized = asked.statistic in ("mean", "total", "proportion")
    whose = "each group" if asked.groupings else "the population"
    if sized and widgets.toggle(f"I know the true size of {whose}", "options.known_sizes"):
        job = job.given(estimator=widgets.choose("Estimator", ESTIMATORS, "options.estimator", width=460))
        labels, _ = state.remember(_groups, survey, asked.groupings)
        role = "group sizes"
        _per_group(role, asked, labels, [SIZE])
        job = replace(job, tables={**job.tables, "domain_sizes": role})
    return job


def _composition(job: Job, asked: Question) -> Job:
    """A prior on the shares of unplanned groups."""
    offered = [] if asked.statistic == "size" else opinion_picker.usable_priors("bayes_linear", "size")
    if not offered:
        st.caption("To give a view on these groups' sizes, save a prior on their shares on the Priors page.")
        return job
    chosen = widgets.choose("Prior on the groups' shares", offered, "options.composition", none=opinion_picker.NONE)
    return with_priors(job, composition=chosen)


def _cluster_sizes(job: Job, numeric: list[str]) -> Job:
    helped = "An opinion about each cluster needs them."
    if widgets.toggle("I know the size of every cluster, sampled or not", "options.every_cluster", help=helped):
        role = "cluster sizes"
        uploads.side_table(role, "A table of two columns: the cluster, and its units", paste=True)
        return replace(job, tables={"cluster_sizes": role})
    label = "Column with each cluster's size"
    none = "Work it out from the design"
    sizes = widgets.choose(label, numeric, "options.cluster_sizes", none=none)
    return job.given(cluster_sizes=sizes) if sizes else job


def _linear_model(job: Job, survey: Survey, asked: Question) -> Job:
    labels, planned = state.remember(_groups, survey, asked.groupings)
    models = applicable(MODELS, clustered=survey.cluster)
    if not survey.strata:
        models["stratified"] = "All units are alike"
    helped = "The stratified (or exchangeable), clustered, ratio and regression models."
    modelled = asked.statistic in ("mean", "total")
    model = widgets.choose("Bayes linear model", models, "options.model", help=helped) if modelled else "stratified"
    if model == "stratified":
        return job if planned else _composition(job, asked)
    job = job.given(model=model)
    numeric = columns_of(state.sample(), "numeric", without=[asked.variable])
    if model == "clustered":
        return _cluster_sizes(job, numeric)
    if model == "ratio":
        names = [widgets.choose("Proportional to", numeric, "options.ratio_to")] if numeric else []
        helped = "A variance of σ²x² instead of σ²x."
        if names and widgets.toggle("Its spread grows in proportion too", "options.squared", help=helped):
            names.append(squares_of(names[0]))
            job = job.given(variance_power=2)
    else:
        names = widgets.several("Depends on", numeric, "options.covariates", numeric[:1])
        if not widgets.toggle("With a starting level (an intercept)", "options.intercept", True):
            job = job.given(intercept=False)
    also = "" if planned else f", and the size of the group ({SIZE})"
    st.caption(f"Give each variable's total over the whole population of each group{also}.")
    headings = names if planned and survey.included is None else [*names, SIZE]
    role = "auxiliary totals"
    _per_group(role, asked, labels, headings)
    return replace(job, tables={"auxiliary": role})


def bayes_linear(job: Job, survey: Survey, asked: Question) -> Job:
    """The job with its model, and whatever else that model needs."""
    title = "Bayes linear: the model, known totals of other variables, and a prior on group sizes"
    with st.expander(title), st.container(width=820):
        return _linear_model(job, survey, asked)


def uses_summaries() -> bool:
    """Ask whether typed summaries stand in for a sample."""
    sources = {"sample": "From the sample", "summaries": "From typed summaries"}
    return widgets.switch("Where the numbers come from", sources, "question.source") == "summaries"


def _strata() -> list[str]:
    """The names of the strata, which are asked for only once the user says that there are some."""
    key = "summary.strata"
    whole = ["All"]
    if str(st.session_state.get(key, "")).strip() not in ("", "All"):
        return widgets.names("The parts (strata)", key, []) or whole
    named = {key: "Part 1, Part 2"}
    helped = "Strata: parts such as regions, each with its own figures."
    button("It was sampled in separate parts", st.session_state.update, named, help=helped)
    return whole


def summaries() -> tuple[Question, Job]:
    """A few typed numbers per stratum, for Bayes linear estimation. The job has no prior yet."""
    with control_row():
        statistic = widgets.choose("What to estimate", SUMMARISED, "summary.statistic", width=150)
        variable = widgets.words("Of what", "summary.variable", "value", width=200).strip() or "value"
        strata = _strata()
        counts = statistic == "proportion"
        categories = widgets.names("Categories", "summary.categories", ["Bus", "Car", "Bike"]) if counts else []
        by = "stratum" if len(strata) > 1 and widgets.toggle("For each stratum", "summary.by") else None
    size = "Population size"
    spread = "Sample standard deviation"
    check_distinct([size, *categories], "categories")
    figures = dict.fromkeys(categories if counts else ("Sample size", "Sample mean", spread))
    typed = widgets.numbers("Stratum", "summary.figures", strata, {size: None, **figures})
    if typed.drop(columns=spread, errors="ignore").isna().any(axis=None):
        display.info("Type your sample's figures in the empty boxes.")
        raise frame.Finished
    state.set_table("summaries", typed.reset_index(names="(stratum)"))
    asked = Question(variable, by, statistic)
    return asked, Job("bayes_linear", asked.keywords(), "counts" if counts else "summary", "summaries")
