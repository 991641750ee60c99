"""Any result by group on a map: bringing in the outlines, matching them to the groups, and drawing them."""

from collections.abc import Sequence

import pandas as pd
import plotly.graph_objects as go
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.presenting.maps import choropleth
from finpop.presenting.maps.matching import MAP, can_be_mapped, groups_of, key_setting, link_outlines, suggest_key
from finpop.reading import outlines as reader
from finpop_core.base.errors import AmbiguityError, InputError, counted
from finpop_core.base.labels import text
from finpop_core.estimators.results import Result
from pages.controls import uploads
from pages.controls.offering import applicable
from pages.shell import display, state, widgets
from pages.shell.layout import button, centred_row, popover

VIEWS = {"margin": "Estimate and uncertainty", "direct": "Direct beside modelled", "chart": "Intervals"}


def _replace(outlines: pd.DataFrame | None, told: Sequence[str] = ()) -> None:
    state.set_table(MAP, outlines)
    st.session_state["_map notes"] = outlines, told
    state.set_settings({}, clearing="map.key")


def _receive(name: str, content: bytes, layer: str | None = None) -> None:
    st.session_state.pop("_map refused", None)
    try:
        _replace(*reader.read_outlines(content, layer))
    except InputError as error:
        st.session_state["_map refused"] = name, content, error


def _uploader() -> None:
    """With what was wrong with the last file, or the choice among its layers."""
    helped = (
        f"In degrees or already projected; up to {reader.MOST_AREAS:,} areas and {reader.MOST_POINTS:,} points. "
        "Nothing is fetched from elsewhere."
    )
    uploads.one_file("Boundaries: GeoJSON, or a zipped shapefile", MAP, _receive, helped, reader.MOST_BYTES // 10**6)
    name, content, error = st.session_state.get("_map refused", ("", b"", None))
    if isinstance(error, AmbiguityError):
        for layer, title in error.choices.items():
            button(f"Use the layer {title}", _receive, name, content, layer, key=f"_layer {layer}")
    elif error:
        display.problem(error, f"{name}: ")


def _key(lead: Result, grouping: str, outlines: pd.DataFrame) -> str | None:
    """The choice of the attribute that names the groups."""
    key = widgets.choose(
        f"Which of the map's columns holds {grouping}?",
        {name: f"{name} (such as {outlines[name].iloc[0][:30]})" for name in reader.attributes(outlines)},
        key_setting(lead),
        state.remember(suggest_key, outlines, groups_of(lead), grouping),
        none="None of them",
    )
    display.aside(f"✓ Loaded: {counted(len(outlines), 'outline')}.")
    source, told = st.session_state.get("_map notes", (None, ()))
    display.notes(told if source is outlines else ())
    button("Remove the map", _replace, None, icon=":material/delete:", type="tertiary")
    return key


def offer(
    results: Sequence[Result], name: str, within: tuple[DeltaGenerator, DeltaGenerator] | None = None
) -> go.Figure | None:
    """A button to add a map, and the map of the first result once there is one. It returns the map, if it drew one.

    Args:
        name: tells the pages' settings apart.
        within: a place for the map and a row for its controls. The map then takes turns with the page's own chart.
    """
    lead = results[0]
    if not can_be_mapped(lead):
        return None
    grouping = lead.question.groupings[0]
    place, tools = within or (st.container(), centred_row())
    with tools, popover("Map", width=420, icon=":material/map:", key=f"_map source {name}"):
        _uploader()
        outlines = state.tables().get(MAP)
        if outlines is None:
            return None
        key = _key(lead, grouping, outlines)
    if key is None:
        tools.caption(display.escaped(f"The map is not matched to {grouping}."))
        return None
    link = state.remember(link_outlines, outlines, key, groups_of(lead))
    display.notes(link.notes)
    if link.group.max() < 0:
        return None
    direct = state.remember(choropleth.direct_beside, results)
    views = applicable(VIEWS, direct=direct, chart=within)
    categories = list(dict.fromkeys(map(text, lead.table.get("category", ()))))
    with tools:
        view = widgets.switch("What to map", views, f"{name}.map") if len(views) > 1 else "margin"
        category = widgets.choose_if_needed("Category to map", categories, "map.category", width=220)
    if view == "chart":
        return None
    against = direct if view == "direct" else None
    figure = state.remember(choropleth.draw, lead, outlines, key, against=against, category=category)
    with place:
        # Enlarging copies the figure, which is slow with many outlines.
        display.chart(figure, f"{name}-map", enlarge=False)
    return figure
