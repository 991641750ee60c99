"""Which units to visit: a draw from the list, and the workbook that goes to the field."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis import fieldwork
from finpop.planning.drawing import drawn
from pages.controls import method_options, uploads
from pages.controls.offering import columns_of
from pages.shell import display, state, widgets
from pages.shell.layout import panes, plain_row
from pages.views.plan import how_many, spread


def show(row: DeltaGenerator) -> None:
    """The list and the design on the left, and the sample on the right."""
    left, right = panes([2, 3])
    with left:
        table = uploads.folded_table("The list", spread.LIST, "A list of the population")
    if table is None:
        right.info("Upload a list with a row for each unit that could be drawn.", icon=":material/info:")
        return
    every = list(table)
    with left:
        with plain_row():
            strata = widgets.choose("Strata", every, "planning.draw strata", none="None")
            cluster = widgets.choose("Clusters", every, "planning.draw cluster", none="None")
        with plain_row():
            size = widgets.choose("Chance by size", columns_of(table, "numeric"), "planning.size", none="Equal chances")
            order = widgets.choose("Systematic along", every, "planning.order", none="A shuffled list")
        with plain_row():
            n = widgets.number("Clusters to draw" if cluster else "Units to draw", "planning.n", 100, 2)
            per_cluster = None
            if cluster:
                helped = "Empty takes all."
                each = widgets.number("Units in each", "planning.per cluster", None, 1.0, step=1.0, help=helped)
                per_cluster = round(each) if each else None
            helped = "The same list and seed give the same sample. Do not try seeds until you like the sample."
            seed = method_options.seed("planning", help=helped)
        named = how_many.chosen_opinion()
        first = named.variable if named and named.variable else "answer"
        answers = widgets.names("Columns for the answers", f"planning.answers {first}", [first])
    planned = st.session_state.get("planning.by stratum")
    if planned and not cluster and planned["column"] == strata and sum(planned["n"].values()) == n:
        n = planned["n"]
    with right, display.guarded():
        sample = state.remember(
            drawn, table, n, strata=strata, size=size, cluster=cluster, per_cluster=per_cluster, order=order, seed=seed
        )
        display.answer(sample.paragraph)
        content = state.remember(fieldwork.workbook, sample, answers, [named] if named else [])
        display.download("Field workbook", lambda: content, "finpop-field.xlsx", type="primary")
        holds = "its design and the opinion" if named else "its design"
        st.caption(f"Upload it on Data once it has the answers. It holds {holds}.")
        shown = sample.frame.head(8)
        display.table(shown[[*every[:4], "design_weight"]].round(2).astype("str").fillna(""), "The first units drawn")
