"""Asking for rates that are standardised to a typed or uploaded population, or to the survey's own."""

import pandas as pd
import streamlit as st

from finpop_core.base import limits
from finpop_core.base.errors import InputError
from pages.controls import known_figures, uploads
from pages.controls.offering import columns_of
from pages.shell import state, widgets

_ROLE = "standard population"
_SOURCES = {"own": "This survey's population", "type": "Type a standard", "upload": "Upload a standard"}


def _standard(labels: list[str], column: str, key: str, source: str) -> dict[str, float] | None:
    if source == "upload":
        template = pd.DataFrame({"class": labels, "count": None})
        table = uploads.side_table(_ROLE, "A table of each class and its count or share", template)
        return known_figures.by_label(table, column, f"{key}.standard", of_units=False)
    with st.container(width=420):
        typed = widgets.numbers("Class", f"{key}.standard of {column}", labels, {"Count or share": None})
    return None if typed.isna().any(axis=None) else typed.iloc[:, 0].to_dict()


def choose(frame: pd.DataFrame, key: str) -> str | list[str | dict[str, float]] | None:
    """The value of `standardise=`. A standard that is not complete ends the page, so this is its last control."""
    helped = (
        "Compares groups as if they all had the same mix of, say, age classes (direct standardisation). "
        "Put a number such as age into classes on the Data page first."
    )
    offered = columns_of(frame, "categories")
    column = widgets.choose("Standardise by", offered, f"{key}.standardise", none="Nothing", help=helped, width=420)
    if column is None:
        return None
    source = widgets.switch("The standard", _SOURCES, f"{key}.standard from")
    labels = state.labels(frame, column)
    limits.at_most(len(labels), limits.CATEGORIES, f"classes in '{column}'", "Bin it first.")
    if source == "own":
        return column
    if standard := _standard(labels, column, key, source):
        return [column, standard]
    raise InputError("The standard population is not complete.", "Give a number for each class, or choose another.")
