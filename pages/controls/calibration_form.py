"""Asking for known totals to match the sample to."""

import math

import pandas as pd
import streamlit as st

from finpop_core.analysis.declared_design import Matching, Totals, totals_from_table
from finpop_core.base.errors import InputError, quoted
from finpop_core.presenting.charts.weights import adjustments
from pages.controls import uploads
from pages.shell import display, state, widgets

METHODS = {
    "raking": "Raking (weights stay positive)",
    "logit": "Raking, within bounds",
    "linear": "Linear (can turn negative)",
}
MOST_CATEGORIES = 200
FEW_CODES = 20


def _is_amount(frame: pd.DataFrame, name: str) -> bool:
    return pd.api.types.is_numeric_dtype(frame[name]) and len(state.labels(frame, name)) > FEW_CODES


def _typed(frame: pd.DataFrame, names: list[str], present: Totals, percent: bool) -> Totals:
    totals, empty = Totals(), []
    places = st.columns(min(max(len(names), 2), 3))
    for at, name in enumerate(names):
        given, labels = present.get(name), state.labels(frame, name)
        with places[at % len(places)]:
            if _is_amount(frame, name):
                heading, rows, defaults = f"Total of {name}", [""], [None if isinstance(given, dict) else given]
            elif len(labels) > MOST_CATEGORIES:
                raise InputError(
                    f"'{name}' has over {MOST_CATEGORIES} categories.", "Upload its totals, or merge some."
                )
            else:
                heading, rows = f"{name}, {'% of' if percent else 'number in'} the population", labels
                defaults = [given.get(label) if isinstance(given, dict) else None for label in labels]
            values = widgets.numbers(name, f"design.totals of {name}", rows, {heading: defaults})[heading].to_dict()
        empty += [f"{name}: {label}".removesuffix(": ") for label, value in values.items() if math.isnan(value)]
        totals[name] = values[""] if rows == [""] else values
    if empty:
        raise InputError(f"There is no total yet for {quoted(empty)}.", "Fill in every box.")
    return totals


def _uploaded(frame: pd.DataFrame, names: list[str]) -> Totals:
    rows = [
        (name, label) for name in names for label in ([""] if _is_amount(frame, name) else state.labels(frame, name))
    ]
    template = pd.DataFrame(rows, columns=["column", "category"]).assign(total=None)
    table = uploads.side_table("known totals", "A table with a row for each total: column, category, total", template)
    if table is None:
        raise InputError("The totals are not loaded yet.", "Upload them, or type them.")
    return totals_from_table(table, names)


def ask(frame: pd.DataFrame, present: Matching | None, offered: set[str]) -> Matching | None:
    """The calibration that the controls describe; None while no column is chosen."""
    given = present or Matching()
    names = widgets.several(
        "Columns whose totals you know",
        [name for name in state.kinds(frame)["groups"] if name in offered],
        "design.matched",
        list(given.totals),
        placeholder="None",
        help="From a census, say. One classification gives post-stratification; several give raking or calibration. "
        "It works with no weights at all, as for a panel or a convenience sample.",
    )
    if not names:
        return None
    with st.container(horizontal=True, vertical_alignment="bottom"):
        source = widgets.switch("The totals", {"type": "Type totals", "upload": "Upload totals"}, "design.totals_from")
        units = {"counts": "As counts", "percent": "As percentages"}
        in_percent = any(isinstance(each, dict) and sum(each.values()) < 101 for each in given.totals.values())
        percent = widgets.switch("Given", units, "design.totals_as", "percent" if in_percent else "counts") == "percent"
        size = None
        if percent or all(_is_amount(frame, name) for name in names):
            size = widgets.number("Size of the population", "design.population", given.size, 1, width=190)
        method = widgets.choose("How to adjust", METHODS, "design.calibration", given.method, width=260)
        bounds = None
        if method == "logit":
            low, high = given.bounds or (0.3, 3.0)
            bounds = (
                widgets.number("Least multiple", "design.least", float(low), 0, 0.999, width=130),
                widgets.number("Most", "design.most", float(high), 1.001, width=130),
            )
    totals = _typed(frame, names, given.totals, percent) if source == "type" else _uploaded(frame, names)
    if percent and size is None:
        raise InputError("Percentages need the size of the population.", "Type it above them.")
    return Matching(totals, method, bounds, size)


def effect() -> None:
    """What the calibration in use did, in a sentence and a picture."""
    if (survey := state.survey()) is not None and survey.calibration is not None:
        display.text(survey.calibration.describe())
        display.chart(adjustments(survey.calibration), "adjustments")
