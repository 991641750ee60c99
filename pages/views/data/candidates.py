"""Other weights and clusters that the file offers, side by side, with what each does to one estimate."""

from dataclasses import replace

import pandas as pd
import streamlit as st

from finpop.analysis.analysis import Analysis
from finpop.analysis.declared_design import Design
from finpop_core.base.errors import InputError
from finpop_core.base.phrases import number
from finpop_core.estimators.direct.estimator import direct
from pages.controls import design_form
from pages.controls.offering import number_columns
from pages.shell import display, state, widgets
from pages.shell.layout import button, plain_row

# Beyond this many rows the comparison waits to be asked for.
QUICK_ROWS = 100_000
MOST = 5


def _figures(table: pd.DataFrame, design: Design, variable: str) -> tuple[str, str]:
    try:
        line = direct(replace(design, lonely="adjust").survey(table), variable).table.iloc[0]
    except InputError:
        return "–", "–"
    se = line["se"]
    return number(line["estimate"], se), number(se, se)


def _others(work: Analysis) -> dict[str, Design]:
    design = work.design
    suggested = work.suggested()
    weights = [name for name in suggested.weights if name != design.weight and not work.frame()[name].hasnans]
    clusters = [name for name in suggested.clusters if name not in design.columns]
    others = {f"Weight {name}": replace(design, weight=name) for name in weights[:MOST]}
    others |= {f"Clusters {name}": replace(design, cluster=name, cluster_counts=None) for name in clusters[:MOST]}
    if design.cluster:
        others["No clusters"] = replace(design, cluster=None, cluster_counts=None)
    return others


def show() -> None:
    """Only while the design is in doubt is the comparison open."""
    work = state.analysis()
    design = work.design
    table = work.frame()
    numbers = number_columns(table)
    if design.replicates or not numbers or not (others := _others(work)):
        return
    in_doubt = (design.proposed or design.asks_about_clusters) and len(table) <= QUICK_ROWS
    widgets.following("design.compared", in_doubt)
    if not widgets.toggle("Show what other weights or clusters would do", "design.compared"):
        return
    variable = widgets.choose("Try them on the mean of", numbers, "design.tried on", width=320)
    designs = {"As it stands": design, **others}
    rows = [(name, *state.remember(_figures, table, each, variable)) for name, each in designs.items()]
    display.table(pd.DataFrame(rows, columns=["Design", "Estimate", "Standard error"]), "Other designs")
    st.caption(
        "A larger standard error shows that rows are alike within those groups. Only the documentation can decide."
    )
    with plain_row():
        for name, each in others.items():
            chosen = replace(each, proposed=False)
            button(f"Use: {name}", design_form.adopt, chosen, key=f"_use {name}")
