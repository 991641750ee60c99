"""Asking for a table of known figures, and showing what was understood of it before it is used."""

from dataclasses import replace

import numpy as np
import pandas as pd

from finpop.reading.known import Known, known_counts, known_means
from finpop_core.base import columns
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.base.phrases import number
from pages.controls.offering import applicable
from pages.shell import display, state, widgets

Key = str | tuple[str, ...]
ANSWERS = {"": "Not sure yet", "right": "They are right", "thousands": "Thousands"}


def _weights(frame: pd.DataFrame, name: str | None, scale: float | None) -> np.ndarray | None:
    """The weights before any known figure has changed them, if they count the population."""
    if not (name and scale):
        return None
    weights = np.nan_to_num(columns.numbers(frame, name)) * scale
    return None if weights.mean() < 1.5 else weights


def _settled(known: Known, about: str) -> pd.DataFrame:
    """Figures that are questioned are not used until the user has answered."""
    table = known.table
    beside = known.beside
    question = known.question
    display.notes(known.notes)
    if len(beside):
        display.table(beside.map(number).reset_index(names=" "), "The figures beside the sample's own")
    if not question:
        return table
    answers = applicable(ANSWERS, thousands=known.in_thousands)
    # Other figures are asked about anew.
    key = f"known.{about} {beside.iloc[:, 0].sum():.10g}"
    answer = widgets.switch(f"⚠ {question}", answers, key, hidden=False)
    if not answer:
        raise InputError(question, "Say whether they are right, or give others.")
    numbers = table.select_dtypes("number")
    return table.assign(**(1000 * numbers).round()) if answer == "thousands" else table


def counts(table: pd.DataFrame, column: Key, of_units: bool = True) -> pd.DataFrame:
    """A table of counts or shares by a column of the sample. Only those `of_units` are held against the weights."""
    work = state.analysis()
    frame = work.frame()
    design = work.design
    weights = state.remember(_weights, frame, design.weight, design.weight_scale) if of_units else None
    known = state.remember(known_counts, table, frame, column, variable=state.variable(column), weights=weights)
    return _settled(replace(known, beside=known.beside.iloc[: display.MOST_ROWS]), text(column))


def means(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A table of population means by a column of the sample."""
    known = state.remember(known_means, table, state.sample(), column, state.variable(column))
    return _settled(known, f"means by {column}")


def one_count(table: pd.DataFrame, column: Key, key: str, of_units: bool = True) -> pd.DataFrame:
    """The labels and one column of counts, which is asked for only if the table has a choice."""
    numeric = [name for name in table.columns[1:] if table[name].dtype.kind in "iuf" and name != column]
    if len(numeric) > 1:
        chosen = widgets.choose("Which column holds the figure?", numeric, f"{key}_number", "N")
        table = table.drop(columns=[name for name in numeric if name != chosen])
    found = counts(table, column, of_units)
    return found[[found.columns[0], found.iloc[:, 1:].select_dtypes("number").columns[-1]]]


def by_label(table: pd.DataFrame | None, column: Key, key: str, of_units: bool = True) -> dict[str, float] | None:
    """`one_count` as a mapping, if there is a table yet."""
    if table is None:
        return None
    labels, numbers = columns.keyed(one_count(table, column, key, of_units), f"figures by {text(column)}")
    return dict(zip(map(text, labels), numbers.tolist(), strict=True))
