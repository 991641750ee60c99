"""What a plan needs to know of the population: its spread, its size and its strata, from wherever they are known."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
import streamlit as st

from finpop.planning.opinion import Opinion
from finpop.presenting.plans import GUESS_DF
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.design.survey import Survey
from finpop_core.estimators.direct.estimator import direct
from pages.controls import uploads
from pages.controls.offering import columns_of
from pages.shell import state, widgets

LIST = "population list"
SOURCES = {"guess": "My guess", "opinion": "The opinion", "pilot": "The loaded sample", "list": "A list"}


@dataclass
class Known:
    """Keywords of `sample_size`, the degrees of freedom of the spread, and the list's column of strata."""

    keywords: dict[str, Any]
    df: float = GUESS_DF
    strata: str | None = None


def _column(table: pd.DataFrame, shares: bool, key: str) -> pd.Series:
    """A column as numbers. For a share, 1 marks the chosen category."""
    name = widgets.choose("A column like it", columns_of(table, "categories" if shares else "numeric"), key)
    if name is None:
        raise InputError("The table has no suitable column.", "Type a guess instead.")
    if not shares:
        return pd.Series(columns.numbers(table, name), table.index)
    category = widgets.choose("The category", state.labels(table, name), f"{key} category")
    return (table[name].map(text) == category).astype(float).where(table[name].notna())


def _of_the_pilot(shares: bool) -> Known:
    survey = state.survey()
    if survey is None:
        raise InputError("No sample is loaded.", "Load the pilot on the Data page.")
    y = _column(state.sample(), shares, "planning.pilot").loc[survey.frame.index]
    weights = survey.weights * (1 if survey.included is None else survey.included)
    plain = Survey(pd.DataFrame({"y": y.to_numpy(), "w": weights}), weight="w")
    mean, n = direct(plain, "y").table[["estimate", "n"]].iloc[0]
    df = max(n - 1, 1)
    if shares:
        return Known({"share": mean}, df)
    answered = y.notna()
    weights = weights[answered]
    variance = weights @ (y[answered] - mean) ** 2 / weights.sum() * n / df
    return Known({"sd": math.sqrt(variance)}, df)


def _of_the_list(shares: bool) -> Known:
    table = uploads.side_table(LIST, "A list of the population")
    if table is None:
        raise InputError("There is no list yet.", "Upload one under 'The population'.")
    y = _column(table, shares, "planning.listed")
    by = widgets.choose("Strata", columns_of(table, "groups"), "planning.strata", none="None")
    index, labels = columns.codes(table, by, complete=True) if by else ([0] * len(table), ["All"])
    limits.at_most(len(labels), 500, "strata", "Choose a coarser column.")
    parts = y.groupby(pd.Series(index, table.index))
    strata = pd.DataFrame({"size": parts.size()})
    if shares:
        # A stratum with no case on the list may still have one in the field.
        least = 0.5 / len(y)
        strata["share"] = parts.mean().fillna(y.mean()).clip(least, 1 - least)
    else:
        strata["sd"] = parts.std().fillna(y.std())
    strata.index = pd.Index(map(text, labels))
    # The list's column only stands in for what will be measured.
    return Known({"strata": strata}, strata=by)


def _typed_strata(keywords: dict[str, Any], shares: bool) -> None:
    names = widgets.names("Strata or groups", "planning.names", ())
    if not names:
        keywords["population"] = widgets.number("Its size, if known", "planning.population", None, 2.0)
        return
    spread = "Share, %" if shares else "Spread"
    typed = widgets.numbers("Stratum", "planning.typed", names, {"Size": None, spread: None})
    sizes = typed["Size"]
    if sizes.isna().any():
        raise InputError("A stratum has no size.", "Type it under 'The population'.")
    name = "share" if shares else "sd"
    own = (typed[spread] / (100 if shares else 1)).fillna(keywords.pop(name, None) or math.nan)
    keywords["strata"] = pd.DataFrame({"size": sizes, name: own})


def ask(shares: bool, prior: object) -> Known:
    """The controls of the popover 'The population'."""
    source = widgets.switch("The spread comes from", SOURCES, "planning.source", hidden=False)
    if source == "list":
        return _of_the_list(shares)
    if source == "pilot":
        known = _of_the_pilot(shares)
    elif source == "opinion":
        if prior is None or not ((opinion := Opinion.of(prior)).is_share or opinion.sd):
            raise InputError("No opinion is chosen that says how far single values spread.", "Type a guess instead.")
        known = Known({"share": opinion.m} if opinion.is_share else {"sd": opinion.sd})
    elif shares:
        helped = "50 is the safe guess: it needs the largest sample."
        percent = widgets.number("Guessed share, %", "planning.share", 50.0, 0.001, 99.999, help=helped)
        known = Known({"share": percent / 100})
    else:
        st.caption("Two in three units lie within the spread of the average. A quarter of the usual range will do.")
        known = Known({"sd": widgets.number("Guessed spread", "planning.sd", None, 0.0)})
    _typed_strata(known.keywords, shares)
    return known
