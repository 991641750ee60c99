"""Asking about replicate weights."""

import pandas as pd
import streamlit as st

from finpop.analysis.mappings import without
from finpop.reading import catalogue
from finpop.reading.roles import Run
from finpop_core.base.errors import InputError
from finpop_core.design.replicates import REPLICATE_METHODS, Replicates
from pages.shell import state, widgets
from pages.shell.layout import control_row

OTHER = "other"
ZONES = {"zones": "One for each zone", "zones_both": "Both halves of each zone"}
ABBREVIATIONS = {"sdr": "SDR", "brr": "BRR", "fay": "Fay", "jk1": "JK1", "jk2": "JK2", "jkn": "JKn"}
METHOD_NAMES = {
    key: name.removeprefix("a ").capitalize() + (f" ({ABBREVIATIONS[key]})" if key in ABBREVIATIONS else "")
    for key, name in without(REPLICATE_METHODS, ZONES).items()
}


def runs() -> list[Run]:
    """The runs of columns that look like replicate weights."""
    return state.analysis().suggested().runs


def _between(frame: pd.DataFrame, present: Replicates | None) -> tuple[str, ...]:
    names = [name for name, kind in frame.dtypes.items() if kind.kind in "iuf"]
    was = tuple(present.columns) if present else ("",)
    start = was[0]
    end = was[-1]
    first = widgets.choose("From column", names, "design.replicates_first", start, none="Choose the first")
    last = widgets.choose("To column", names, "design.replicates_last", end, none="Choose the last")
    if not (first and last):
        raise InputError("The replicate weights have no columns yet.", "Choose the first and the last.")
    if (first, last) == (start, end):
        return was
    low, high = sorted(map(names.index, (first, last)))
    return tuple(names[low : high + 1])


def _factors(count: int, given: object) -> tuple[float, ...] | float | None:
    written = " ".join(f"{each:.12g}" for each in given) if isinstance(given, tuple) else ""
    helped = "The rscales or jackknife coefficients: (n − 1)/n, where the replicate's stratum has n clusters."
    typed = widgets.words(f"A factor for each of the {count}, or one for all", "design.rscales", written, help=helped)
    factors = widgets.numbers_in(typed.replace(",", " "))
    return factors[0] if len(factors) == 1 else factors or None


def _zones(frame: pd.DataFrame, present: Replicates | None) -> Replicates:
    was = present.columns if present and present.method in ZONES else (None, None)
    zone = widgets.choose("Zones", list(frame), "design.zone", was[0], none="Choose a column")
    half = widgets.choose("Their halves", list(frame), "design.half", was[1], none="Choose a column")
    method = widgets.choose("Replicates", ZONES, "design.zone_method", present and present.method)
    if not (zone and half):
        raise InputError("The jackknife zones have no columns yet.", "Choose those of the zones and their halves.")
    return Replicates((zone, half), method)


def _method(columns: tuple[str, ...], present: Replicates | None) -> Replicates:
    count = len(columns)
    presets = {
        each.name: each.replicates
        for each in catalogue.entries()
        if each.replicates.get("count") == count and "method" in each.replicates
    }
    usual = present and present.method
    chosen = widgets.choose(
        "How they were made",
        {**{name: f"As in the {name}" for name in presets}, **METHOD_NAMES},
        "design.replicate_method",
        usual,
        none="Choose, from the documentation",
        help="Look under 'variance estimation' or 'standard errors'. The same weights give very different standard "
        "errors under different methods, and the weights alone do not say which is meant.",
    )
    if chosen is None:
        raise InputError(
            f"How were the {count} replicate weights made? Their standard errors depend on it.",
            "Choose the method that the survey's documentation names.",
        )
    preset = presets.get(chosen, {})
    method = preset.get("method", chosen)
    rho = preset.get("rho")
    if chosen == "fay":
        helped = "Called rho or k. A perturbation of 1.5 and 0.5 means 0.5; one of 1.7 and 0.3 means 0.3."
        default = present.rho if present and present.rho is not None else 0.5
        rho = widgets.number("Fay's coefficient", "design.rho", float(default), 0, 0.999, help=helped, width=150)
    factors = present and present.rscales
    has_factors = factors and method == usual
    rscales = _factors(count, factors) if method == "jkn" or has_factors else None
    with st.popover("More"):
        for name in ("scale", "df"):
            if given := present and getattr(present, name):
                st.session_state.setdefault(f"design.{name}", float(given))
        helped = "Replaces the method's own. Statistics Canada's bootstrap, for one, uses 1/R."
        scale = widgets.number("Multiplier of the sum of squares (scale)", "design.scale", None, 0, help=helped)
        df = widgets.number("Degrees of freedom", "design.df", None, 1, placeholder="From the weights")
        centres = {"estimate": "The full-sample estimate", "mean": "The replicates' mean"}
        centre = widgets.choose("Deviations are from", centres, "design.centre", present and present.centre)
        kinds = {"auto": "Tell from their values", "weights": "Weights", "multipliers": "Multipliers of the weight"}
        stated = {None: "auto", False: "weights", True: "multipliers"}[present.multipliers if present else None]
        kind = widgets.choose("The columns hold", kinds, "design.multipliers", stated)
    multipliers = None if kind == "auto" else kind == "multipliers"
    return Replicates(
        columns, method, rho=rho, scale=scale, rscales=rscales, centre=centre, df=df, multipliers=multipliers
    )


def ask(frame: pd.DataFrame, weight: str | None, present: Replicates | None) -> Replicates | None:
    """The replicate weights that the controls describe. A run that goes with the weight starts out chosen."""
    noticed = runs()
    found = {run.label: run for run in noticed}
    if not present:
        usual = next((run.label for run in noticed if weight and run.weight in (weight, None)), None)
    elif present.method in ZONES:
        usual = "zones"
    else:
        usual = next((run.label for run in noticed if run.columns == present.columns), OTHER)
    with control_row():
        offered = {label: f"{label} ({len(run.columns)} columns)" for label, run in found.items()}
        helped = "Many agencies hide their strata and clusters, and publish these to give standard errors instead."
        key = f"design.replicates of {weight}"
        none = "Leave them unused" if found else "None"
        chosen = widgets.choose(
            "Replicate weights",
            offered | {OTHER: "Other columns", "zones": "Jackknife zones"},
            key,
            usual,
            none=none,
            help=helped,
        )
        if chosen is None:
            return None
        if chosen == "zones":
            return _zones(frame, present)
        run = found.get(chosen)
        return _method(run.columns if run else _between(frame, present), present)
