"""Asking for what each small-area method needs. There are no jobs while a table is lacking."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis.analysis import Job
from finpop.analysis.area_rivals import MEANS, POST_SIZES, SIZES
from finpop.analysis.preparation import Step
from finpop_core.base.errors import quoted
from finpop_core.base.labels import text
from finpop_core.base.notes import Caution, Note
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question
from finpop_core.estimators.small_area.eblup import needs_weights
from finpop_core.estimators.small_area.informative import VARIANTS
from pages.controls import known_figures, uploads
from pages.controls.offering import applicable, columns_of
from pages.shell import display, prerequisites, state, widgets
from pages.shell.layout import panes, plain_row

Jobs = dict[str, Job]
Reader = Callable[[pd.DataFrame, str], pd.DataFrame]
BLENDS = {
    "sample_size": "By the size of its sample",
    "one": "By one weight that I choose",
    "table": "By my own weight for each area",
}
MODELS = {
    "eblup": "Unit-level model",
    "fay_herriot": "Area-level model (Fay-Herriot)",
    "area_direct": "None: each area's own sample",
}
_PLACE = re.compile(r"\b(area|province|county|district|school|municipality|region|state|city|town|division|puma)\b")


@dataclass(frozen=True, eq=False)
class Asked:
    """The question so far. `controls` is the row for the choices that stay on show beside the answer."""

    frame: pd.DataFrame
    variable: str
    area: str
    controls: DeltaGenerator

    @property
    def arguments(self) -> dict[str, object]:
        return {"variable": self.variable, "area": self.area}

    def others(self, kind: str, *also: str) -> list[str]:
        """The columns of a kind, but for the two of the question and those `also` named."""
        return columns_of(self.frame, kind, without=(self.variable, self.area, *also))

    def table(
        self, role: str, label: str, columns: Mapping[str, float | None], read: Reader = known_figures.means
    ) -> pd.DataFrame | None:
        """Ask for a table by area, whose template has `columns`. The estimator gets it under `role`, as it was `read`.

        A table that is refused or questioned counts as lacking, so that its message comes into the open.
        """
        tables = state.tables()
        file = f"{role} file"
        if role in tables and file not in tables:
            state.set_table(file, tables[role])
        template = pd.DataFrame({self.area: state.labels(self.frame, self.area), **columns})
        table = None
        uploaded = uploads.side_table(file, label, template)
        if uploaded is not None:
            with display.guarded():
                table = read(uploaded, self.area)
        state.set_table(role, table)
        return table


def likely_area(frame: pd.DataFrame) -> str | None:
    """The first column whose name, or else whose label, speaks of a place."""
    names = columns_of(frame, "groups")
    codebook = state.codebook()
    named = (name for name in frame if _PLACE.fullmatch(str(name).lower()))
    return next(named, None) or next((name for name in names if _PLACE.search(codebook.of(name).label.lower())), None)


def indicator_for(asked: Question, frame: pd.DataFrame) -> Step | None:
    """The step that makes a column of 1 and 0 for the share of one category, unless the variable is such a column."""
    variable = str(asked.variable)
    if asked.category is None or variable not in frame:
        return None
    category = text(asked.category)
    if category == "1" and set(state.labels(frame, variable)) <= {"0", "1"}:
        return None
    return Step("indicator", variable, (category,), name=f"{variable} = {category}")


def use_indicator(step: Step) -> None:
    """For callbacks: make the column, and choose it."""
    state.set_steps((*state.analysis().steps, step))
    st.session_state["areas.variable"] = step.name


def cautions(jobs: Jobs) -> list[Note]:
    """What the reader doubted in the tables that these jobs use."""
    given = (uploads.received(f"{role} file") for job in jobs.values() for role in job.tables.values())
    return [note for upload in given if upload and upload.table for note in upload.table.notes if note.serious]


def _sizes(asked: Asked, label: str = "The size of every area, sampled or not") -> dict[str, str]:
    table = asked.table(SIZES, label, {"N": None}, partial(known_figures.one_count, key="areas.sizes"))
    return {} if table is None else {"sizes": SIZES}


def _bootstrapped(job: Job) -> Job:
    label = "Simulations for the intervals"
    helped = "Bootstrap replicates for the mean squared error."
    replicates = widgets.number(label, "areas.replicates", 500, 0, 20_000, step=100, help=helped)
    return job.given(replicates=replicates, seed=1)


def _estimator(variable: str, steady: bool) -> str:
    helped = "Divide totals by the summed weights (Hájek) instead of by the known sizes, which is what R's sae does."
    chosen = widgets.toggle("Use weighted means", f"areas.hajek for {variable}", steady, help=helped)
    return "hajek" if chosen else "horvitz_thompson"


def _blend(asked: Asked) -> Job | None:
    """The blend of direct and synthetic estimates, with its own arguments alone."""
    with asked.controls:
        helped = "A composite estimator: part the area's own (direct) estimate, and part the synthetic one."
        blend = widgets.choose("Trust each area's own sample", BLENDS, "areas.blend", help=helped)
        if blend == "sample_size":
            helped = "An area keeps its direct estimate if its weights add up to this many times its size (δ)."
            delta = widgets.slider(
                "How readily to borrow", "areas.delta", 1.0, low=0.5, high=3.0, step=0.05, help=helped
            )
            return Job("sample_size_dependent", {"delta": delta})
        if blend == "one":
            weight = widgets.slider("Weight on its own sample", "areas.own_weight", 0.5, low=0.0, high=1.0, step=0.05)
            return Job("composite", {"own_weight": weight})
    table = asked.table("own weights", "The weight on each area's own sample, from 0 to 1", {"weight": 0.5})
    return None if table is None else Job("composite", tables={"own_weight": "own weights"})


def post_strata(asked: Asked) -> Jobs:
    """The synthetic estimator, and its blend with the direct one."""
    prerequisites.survey("poverty")
    with asked.controls:
        helped = "Post-strata: classes, such as education, whose members are alike wherever they live."
        group = widgets.choose("Kinds of unit", asked.others("categories"), "areas.post_stratum", help=helped)
    variable = asked.variable
    sample = asked.frame
    blend = _blend(asked)
    left, right = panes(2)
    with left:
        label = "How many of each kind live in each area: a column per kind, or rows of area, kind and size"
        kinds = state.labels(sample, group) if group else []
        table = asked.table(POST_SIZES, label, dict.fromkeys(kinds), known_figures.counts)
    with right:
        tables = {"post_sizes": POST_SIZES, **_sizes(asked, "The size of every area, sampled or not (optional)")}
        estimator = _estimator(variable, len(state.labels(sample, variable)) > 2)
    if table is None or not (group and blend):
        return {}
    arguments = {**asked.arguments, "post_stratum": group, "estimator": estimator}
    blend = replace(blend, arguments=arguments | blend.arguments, tables=tables | blend.tables)
    return {blend.function: blend, "synthetic": Job("synthetic", arguments, tables=tables)}


def _related(asked: Asked, in_sample: bool) -> tuple[list[str], dict[str, str]]:
    """The covariates, and their table. A model of units needs them `in_sample` too."""
    numeric = asked.others("numeric")
    means = asked.table(
        MEANS, "Each area's population mean of related variables (optional)", dict.fromkeys(numeric[:2])
    )
    known = [] if means is None else means.columns[1:]
    strange = [name for name in known if name not in asked.frame]
    if in_sample and strange:
        display.notes([Caution(f"The sample has no {quoted(strange)}, so this model cannot use that column.")])
    offered = [name for name in known if name != asked.variable and (name in numeric or not in_sample)]
    if not offered:
        return [], {}
    with asked.controls:
        key = f"areas.covariates among {offered}"
        usual = [name for name in offered if name in numeric]
        chosen = widgets.several("Related variables", offered, key, usual, placeholder="None", width=400)
    return chosen, {"means": MEANS} if chosen else {}


def covariates(asked: Asked) -> Jobs:
    """A model of the units or of the areas' means, or the direct estimator with known sizes."""
    survey = state.survey()
    helped = (
        "Both models use the survey's weights and clusters. The unit-level one is usually more precise, but needs the "
        "related variables in the sample too."
    )
    with asked.controls:
        offered = applicable(MODELS, fay_herriot=survey, area_direct=survey)
        model = widgets.choose("Model", offered, "areas.model", help=helped, width=388)
    of_units = model == "eblup"
    left, right = panes(2)
    with left:
        sizes = _sizes(asked)
    with right:
        if model == "area_direct":
            job = Job(model, asked.arguments, tables=sizes).given(estimator=_estimator(asked.variable, True))
            return {model: job} if sizes else {}
        chosen, means = _related(asked, of_units)
        tables = state.tables()
        no_means = MEANS not in tables
        if not sizes or (no_means and f"{MEANS} file" in tables):
            return {}
        if no_means:
            asked.controls.caption(
                "The areas' means of related variables would sharpen it: add them under Your tables."
            )
        function = METHODS[model].function.__name__
        job = Job(function, asked.arguments, "survey" if survey else "frame", tables=sizes | means)
        job = job.given(covariates=chosen)
        if of_units and not (survey and state.remember(needs_weights, survey)):
            job = _bootstrapped(job)
    return {model: job}


def _any_of(label: str, offered: list[str], key: str) -> list[str]:
    return widgets.several(label, offered, key, placeholder="None") if offered else []


def area_table(asked: Asked) -> Jobs:
    """Fay-Herriot on a table that has a row for each area."""
    numeric = asked.others("numeric")

    with asked.controls:
        se = widgets.choose("Its standard error", numeric, "areas.se", "se", width=190)
        numbers = _any_of("Related numbers", asked.others("numeric", se), "areas.related")
        factors = _any_of("Related categories", asked.others("categories", se), "areas.factors")
    estimates = asked.frame[asked.variable].dropna()
    possible = bool(estimates.between(0, 1).all())
    folded = plain_row()
    # A share of 0 or 1 may be refused without its sample's size, so the choice then stands beside the answer.
    with asked.controls if possible and estimates.isin([0, 1]).any() else folded:
        label = "Column of sample sizes"
        helped = "Needed for rare shares: a share of 0 does not show its sample's size."
        n = widgets.choose(label, numeric, "areas.n", "n", none="There is none", help=helped, width=190)
    with folded:
        label = "Column of population sizes"
        helped = "Needed to make the areas add up to a total."
        sizes = widgets.choose(label, numeric, "areas.N", "N", none="There is none", help=helped)
    key = f"areas.shares for {asked.variable}"
    helped = "Estimates and intervals then stay from 0 to 1."
    shares = possible and widgets.toggle("These are shares", key, True, help=helped)
    job = Job("fay_herriot", asked.arguments, "frame")
    return {"fay_herriot": job.given(se=se, covariates=numbers, factors=factors, n=n, sizes=sizes, shares=shares)}


def weights(asked: Asked) -> Jobs:
    """The correction for a selection of areas and units that follows the outcome."""
    choose = partial(widgets.choose, options=asked.others("numeric"), none="Choose a column")
    with asked.controls:
        helped = "One over the area's chance of being selected."
        area_weight = choose("Weight of the area", key="areas.area_weight", default="w1", help=helped)
        helped = "One over its chance, once its area is in."
        unit_weight = choose("Weight of the unit within its area", key="areas.unit_weight", default="w2", help=helped)
    left, right = panes(2)
    with left:
        sizes = _sizes(asked)
        label = "What speaks for the unsampled areas"
        helped = "The variants of Pfeffermann and Sverchkov's (4.12)."
        variant = widgets.choose(label, VARIANTS, "areas.variant", "unshrunk", help=helped)
    with right:
        chosen, means = _related(asked, True)
        fpc = state.design().fpc
        job = Job("informative", asked.arguments, "frame", tables=sizes | means)
        job = job.given(area_weight=area_weight, unit_weight=unit_weight, variant=variant, covariates=chosen, fpc=fpc)
        job = _bootstrapped(job)
    return {"informative": job} if sizes and area_weight and unit_weight else {}


def benchmarked(jobs: Jobs, variable: str) -> Jobs:
    """The jobs, with their areas made to add up to a total if the user asks for that."""
    if not widgets.toggle("Make the areas add up to an overall total", "areas.benchmark", help="Benchmarking."):
        return jobs
    label = "The total, if you know it from elsewhere"
    key = f"areas.total of {variable}"
    helped = "The sum over all units of all areas. For a share, the number of units that have the trait."
    total = widgets.number(label, key, None, placeholder="The survey's direct total", help=helped)
    return {method: replace(job, benchmarked=True, benchmark_total=total) for method, job in jobs.items()}
