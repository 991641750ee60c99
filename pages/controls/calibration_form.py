"""Asking for known totals to match the sample to."""

import itertools
import math

import pandas as pd
import streamlit as st

from finpop.analysis.declared_design import Matching, Totals, margins_of
from finpop.presenting.charts.weights import adjustments
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, quoted
from finpop_core.base.labels import text
from finpop_core.design.totals import MOST_TOTALS
from pages.controls import known_figures, uploads
from pages.controls.offering import columns_of
from pages.shell import display, state, widgets
from pages.shell.layout import control_row, plain_row

METHODS = {
    "raking": "Raking (weights stay positive)",
    "logit": "Raking, within bounds",
    "linear": "Linear (can turn negative)",
}
MOST_CATEGORIES = 200
FEW_CODES = 20
# The categories of an amount, which has one total.
AMOUNT = [""]


def _is_amount(frame: pd.DataFrame, name: str) -> bool:
    return pd.api.types.is_numeric_dtype(frame[name]) and len(state.labels(frame, name)) > FEW_CODES


def _margins(frame: pd.DataFrame, names: list[str], crossed: tuple[str, ...]) -> dict[str, list[str]]:
    """What needs totals, each with its categories."""
    margins = {}
    if crossed:
        parts = [state.labels(frame, name) for name in crossed]
        limits.at_most(math.prod(map(len, parts)), MOST_TOTALS, "combinations", "Cross fewer, or merge categories.")
        margins[text(crossed)] = list(map(text, itertools.product(*parts)))
    for name in names:
        if name not in crossed:
            margins[name] = AMOUNT if _is_amount(frame, name) else state.labels(frame, name)
    return margins


def _typed(margins: dict[str, list[str]], present: Totals, percent: bool) -> Totals:
    totals = Totals()
    empty = []
    places = itertools.cycle(st.columns(3 if len(margins) > 2 else 2))
    for name, rows in margins.items():
        limits.at_most(len(rows), MOST_CATEGORIES, f"categories in '{name}'", "Upload its totals, or merge some.")
        amount = rows == AMOUNT
        given = present.get(name)
        counted = f"{name}, {'% of' if percent else 'number in'} the population"
        heading = f"Total of {name}" if amount else counted
        known = given if isinstance(given, dict) else {"": given}
        with next(places):
            typed = widgets.numbers(name, f"design.totals of {name}", rows, {heading: list(map(known.get, rows))})
        values = typed[heading].to_dict()
        empty += [name if amount else f"{name}: {label}" for label in rows if math.isnan(values[label])]
        totals[name] = values[""] if amount else values
    if empty:
        raise InputError(f"There is no total yet for {quoted(empty)}.", "Fill in every box.")
    return totals


def _uploaded(margins: dict[str, list[str]], crossed: tuple[str, ...]) -> Totals:
    rows = [(name, label, None) for name, labels in margins.items() for label in labels]
    template = pd.DataFrame(rows, columns=["column", "category", "total"])
    table = uploads.side_table("known totals", "A table with a row for each total: column, category, total", template)
    if table is None:
        raise InputError("The totals are not loaded yet.", "Upload them, or type them.")
    totals = Totals()
    for name, rows in margins_of(table, list(margins)).items():
        if margins[name] == AMOUNT:
            totals[name] = float(columns.numbers(rows, rows.columns[1], complete=True)[0])
        else:
            key = crossed if name == text(crossed) else name
            totals[name] = known_figures.by_label(rows, key, "design.totals") or {}
    return totals


def _columns(frame: pd.DataFrame, given: Matching) -> tuple[list[str], tuple[str, ...]]:
    """The columns whose totals are known, and those among them that are crossed."""
    helped = (
        "From a census, say. One classification gives post-stratification; several give raking or calibration. "
        "It works with no weights at all, as for a panel or a convenience sample."
    )
    with plain_row():
        label = "Columns whose totals you know"
        offered = columns_of(frame, "groups")
        names = widgets.several(label, offered, "design.matched", given.columns, placeholder="None", help=helped)
        classes = [name for name in names if not _is_amount(frame, name)]
        if len(classes) < 2:
            return names, ()
        label = "Known for each combination of"
        usual = next(iter(given.crossed.values()), ())
        helped = (
            "A crossed margin: choose two or more, such as sex and age, if you know how many young women there are."
        )
        crossed = widgets.several(label, classes, "design.crossed", usual, placeholder="None: each alone", help=helped)
    return names, tuple(crossed) if len(crossed) > 1 else ()


def ask(frame: pd.DataFrame, present: Matching | None) -> Matching | None:
    """The calibration that the controls describe; None while no column is chosen."""
    given = present or Matching()
    names, crossed = _columns(frame, given)
    if not names:
        return None
    with control_row():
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
    margins = _margins(frame, names, crossed)
    totals = _typed(margins, given.totals, percent) if source == "type" else _uploaded(margins, crossed)
    return Matching(totals, method, bounds, size, {text(crossed): crossed} if crossed else {})


def effect() -> None:
    """What the calibration in use did, in a sentence and a picture."""
    survey = state.survey()
    calibration = survey and survey.calibration
    if calibration:
        display.text(calibration.describe())
        display.chart(adjustments(calibration), "adjustments")
