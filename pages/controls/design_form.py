"""Asking how the sample was drawn."""

from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd
import streamlit as st

from finpop.analysis.declared_design import Design, Figures
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.design.counts import by_stage
from finpop_core.design.stages import LONELY
from pages.controls import calibration_form, known_figures, replicates_form, uploads
from pages.controls.offering import applicable, columns_of
from pages.shell import display, doubts, state, widgets
from pages.shell.layout import button, plain_row

T = TypeVar("T")
WAYS = {
    "column": "In a column",
    "type": "Type them",
    "paste": "Paste them",
    "upload": "Upload them",
    "whole": "Only their sum",
    "fractions": "As sampling fractions",
    "unknown": "Not known",
}
ROLES = {
    "strata": (
        "Sampled separately within (strata)",
        "No strata",
        "Strata, or planned domains: parts of the population that were sampled separately, such as regions.",
    ),
    "weight": (
        "How many each row stands for (weight)",
        "No weights",
        "The sampling weight: one over the chance of being selected.",
    ),
    "cluster": (
        "Selected together in (clusters)",
        "No clusters",
        "Clusters, or primary sampling units: whole schools, villages or households. Labels may repeat between strata.",
    ),
}
COUNTED = {"sizes": "units", "clusters": "clusters"}
MOST_STAGES = 4
ROWS = "(rows)"


def adopt(design: Design) -> None:
    """For callbacks: make this the design, and start its controls afresh from it."""
    state.update(design=design)
    state.set_settings({}, clearing="design.")


def _first(stages: T | tuple[T, ...]) -> T | None:
    """What a design says of its first stage."""
    return next(iter(by_stage(stages)), None)


def _column(label: str, key: str, present: object, none: str = "Choose a column") -> str | None:
    return widgets.choose(label, columns_of(state.sample(), "numeric"), key, present, none=none, width=320)


def _way(name: str, strata: object, present: Figures, fraction: Figures) -> str:
    """Ask how the counts are given, starting from the way in which the `present` ones were."""
    of_units = name == "sizes"
    design = state.design()
    weighted = design.weight
    if fraction is not None:
        usual = "fractions"
    elif isinstance(present, str):
        usual = "column"
    elif present is None and (weighted or not of_units):
        usual = "unknown"
    elif strata and isinstance(present, float):
        usual = "whole"
    else:
        usual = "type"
    summed = of_units and strata and weighted
    ways = applicable(WAYS, paste=strata, upload=strata, whole=summed, fractions=not (of_units and design.cluster))
    if not strata:
        ways["type"] = "Type it"
    label = f"How many {COUNTED[name]} are in {'each stratum' if strata else 'the population'}?"
    return widgets.switch(label, ways, f"design.{name}_from", usual, hidden=False)


def _counts(
    name: str, strata: str | tuple[str, ...] | None, present: Figures, fraction: Figures
) -> tuple[Figures, Figures]:
    """The population's count of units, or of clusters, in each stratum; or else the column of sampling fractions."""
    key = f"design.{name}"
    way = _way(name, strata, present, fraction)
    if way == "fractions":
        return None, _column("Column of fractions", f"{key}_fractions", fraction)
    counts: Figures
    if way == "unknown":
        counts = None
    elif way == "column":
        counts = _column(f"Column of {name}", f"{key}_column", present)
    elif way == "whole":
        counts = _one_count(present)
    elif strata is None:
        counts = _one_count(present, f"Number of {COUNTED[name]}", f"{key}_all")
    else:
        counts = _by_stratum(name, key, way, strata, present if isinstance(present, dict) else {})
    return counts, None


def _one_count(
    present: Figures, label: str = "Number of units in the population", key: str = "design.sizes_whole"
) -> float | None:
    return widgets.number(label, key, present if isinstance(present, float) else None, 1, width=320)


def _by_stratum(
    name: str, key: str, way: str, names: str | tuple[str, ...], present: dict[str, float]
) -> dict[str, float] | None:
    strata, _, found = state.remember(columns.classes, state.sample(), names)
    labels = list(map(text, found))
    remedy = "Check the column of strata, or take the sizes from a column."
    limits.at_most(len(labels), limits.DOMAINS, "strata to list", remedy)
    if way == "type":
        with st.container(width=420):
            given = {"In the population": list(map(present.get, labels))}
            return widgets.numbers("Stratum", f"{key}_of {strata}", labels, given).iloc[:, 0].dropna().to_dict() or None
    paste = way == "paste"
    label = (
        "A line for each stratum: its label, then its number. Press Ctrl+Enter when done."
        if paste
        else "A table with each stratum's label and number"
    )
    table = uploads.side_table(f"stratum {name}", label, pd.DataFrame({strata: labels, "N": None}), paste)
    return known_figures.by_label(table, names, key, of_units=name == "sizes")


def _later_stages(frame: pd.DataFrame, design: Design, present: Design) -> Design:
    """The stages inside the clusters. They count only where the share of clusters taken is known."""
    field = "cluster_counts" if design.fractions is None else "fractions"
    called = "fractions" if design.fractions else "population counts"
    clusters = by_stage(design.cluster)
    figures = by_stage(getattr(design, field))
    present_units = dict(enumerate(by_stage(present.cluster)))
    present_figures = dict(enumerate(by_stage(getattr(present, field))))
    while figures and len(figures) == len(clusters) < MOST_STAGES:
        stage = len(clusters)
        shown = stage + 1
        key = f"design.stage {stage}"
        units = {ROWS: "The rows themselves", **widgets.titled([name for name in frame if name not in clusters])}
        usual = present_units.get(stage, ROWS if stage in present_figures else None)
        with plain_row():
            label = f"Stage {shown}: sampled within each {clusters[-1]}"
            unit = widgets.choose(label, units, key, usual, none="Nothing: taken whole", width=320)
            if unit is None:
                break
            label = f"Column of stage {shown}'s {called}"
            figures.append(_column(label, f"{key} figures", present_figures.get(stage), "Not known"))
        if unit != ROWS:
            clusters.append(unit)
    if len(figures) < 2:
        return design
    return Design.of({**vars(design), "cluster": clusters, field: figures})


def _population(frame: pd.DataFrame, design: Design, present: Design) -> Design:
    """Sizes, counts and fractions, which replicate weights make needless."""
    strata = design.strata
    clustered = design.cluster
    counts = _first(present.cluster_counts)
    fractions = _first(present.fractions)
    sizes, own = _counts("sizes", strata, present.sizes, None if clustered else fractions)
    design = replace(design, sizes=sizes, fractions=own)
    if clustered:
        counts, fractions = _counts("clusters", strata, counts, fractions)
        design = _later_stages(frame, replace(design, cluster_counts=counts, fractions=fractions), present)
    if all(each is None for each in (sizes, design.cluster_counts, design.fractions)):
        return design
    helped = "The finite population correction (fpc). Off, every method treats the population as endless."
    label = "Give credit for the part of the population that was seen"
    return replace(design, fpc=widgets.toggle(label, "design.fpc", present.fpc, help=helped))


def _offered() -> list[str]:
    """The columns. If they are too many to list, those named like a part of a design come first."""
    profiles = state.stage().profiles
    return sorted(profiles, key=lambda name: len(profiles) > widgets.MOST_OPTIONS and not profiles[name].technical)


def _more(names: list[str], design: Design, present: Design) -> Design:
    """What few designs need."""
    strata = design.strata
    if strata:
        others = [name for name in names if name != strata]
        usual = by_stage(present.strata)[1:]
        if also := widgets.several("The strata are also by", others, "design.strata also", usual):
            design = replace(design, strata=(str(strata), *also))
    if design.weight:
        helped = "Off for weights that are scaled to the sample. Totals then wait until you give the population's size."
        scale = None
        label = "The weights count the population"
        if widgets.toggle(label, "design.counting", bool(present.weight_scale), help=helped):
            scale = widgets.number("When multiplied by", "design.weight_scale", float(present.weight_scale or 1), 1e-12)
        design = replace(design, weight_scale=scale)
    helped = (
        "For stacked imputed copies: the column that numbers the copies, or one that repeats each unit in every copy."
    )
    copies = widgets.choose("Imputed copies", names, "design.imputation", present.imputation, none="None", help=helped)
    noticed = {**state.analysis().suggested().keywords.get("plausible", {}), **present.plausible}
    if noticed and not widgets.toggle("Combine the plausible values", "design.plausible", bool(present.plausible)):
        noticed = {}
    for variable, weight in present.weights_for.items():
        label = f"Ask again about the weight of {variable}, which is {weight or 'the usual one'}"
        button(label, doubts.weigh, variable, None, key=f"_weight of {variable}", type="tertiary")
    return replace(design, imputation=copies, plausible=noticed)


def ask(frame: pd.DataFrame) -> None:
    """The design's controls. The analysis takes up whatever they say, complete or not."""
    present = state.design()
    names = _offered()
    chosen: dict[str, Any] = {}
    for place, (role, (label, none, helped)) in zip(st.columns(3), ROLES.items(), strict=True):
        with place:
            usual = _first(getattr(present, role))
            chosen[role] = widgets.choose(label, names, f"design.{role}", usual, none=none, help=helped)
    design = replace(
        present, **chosen, sizes=None, cluster_counts=None, fractions=None, replicates=None, calibration=None, fpc=True
    )
    problems: list[InputError] = []
    first = st.container()
    second = st.container()
    with st.expander("More: several columns of strata, the weights' scale, imputations and subsamples"):
        design = _more(names, design, present)
    # Replicate weights that were noticed come first. Otherwise they are a rarity, folded away.
    with first if replicates_form.runs() or present.replicates else st.expander("If the file has replicate weights"):
        try:
            design = replace(design, replicates=replicates_form.ask(frame, design.weight, present.replicates))
        except InputError as error:
            problems.append(error)
    with second:
        if design.replicates:
            if design.weight_scale is None or isinstance(present.sizes, float):
                design = replace(design, sizes=_one_count(present.sizes))
        elif not problems:
            try:
                design = _population(frame, design, present)
            except InputError as error:
                problems.append(error)
    totals = st.expander("Match the sample to known totals (calibration)", present.calibration is not None)
    with totals:
        try:
            design = replace(design, calibration=calibration_form.ask(frame, present.calibration))
        except InputError as error:
            problems.append(error)
    _take_up(design, present, problems)
    with totals:
        calibration_form.effect()


def _take_up(design: Design, present: Design, problems: list[InputError]) -> None:
    """Make `design` the analysis's. If it cannot be used, the previous one stays. A change by hand ends the guess."""
    design = replace(design, proposed=present.proposed and _columns(design) == _columns(present))
    usable = state.survey()
    if usable and not problems and design != present:
        try:
            replace(state.analysis(), design=design).survey()
        except InputError as error:
            problems.append(error)
    state.update(design=present if problems and usable else design)
    if problems:
        display.problem(problems[0])
        if state.survey():
            st.caption("Until that is settled, the previous design stays in use, as described at the top of the page.")


def _columns(design: Design) -> tuple[object, ...]:
    return design.strata, design.weight, _first(design.cluster)


def ask_about_lonely_strata() -> None:
    """Ask how to get a variance from a stratum of one cluster, if the sample has any."""
    survey = state.survey()
    if survey and survey.is_lonely.any():
        helped = "One cluster cannot show how clusters vary. These are the choices of lonely.psu in R's survey package."
        label = "What should be done about a stratum with only one cluster or unit?"
        chosen = widgets.choose(label, LONELY, "design.lonely", state.design().lonely, help=helped, width=520)
        state.update_design(lonely=chosen)
