"""The look that every chart shares. Colours work on light and on dark backgrounds."""

import html
import math
import textwrap
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.colors import hex_to_rgb

from finpop.presenting.sentences import in_percent
from finpop_core.estimators.results import Result

GREY = "#8a8f98"
INK = "#1c2430"
GOOD = BLUE = "#0087c8"
BAD = VERMILION = "#d55e00"
GREEN = "#009e73"
PINK = "#cc79a7"
OCHRE = "#b8860b"
VIOLET = "#8877dd"
TEAL = "#44aa99"
ROSE = "#cc6677"
PALETTE = (BLUE, VERMILION, GREEN, PINK, OCHRE, VIOLET, TEAL, ROSE)
# Each method keeps one colour on every page. They are from Okabe and Ito's and Tol's colour-blind-safe palettes.
METHOD_COLOURS = {
    "direct": BLUE,
    "predictive": VERMILION,
    "bayes_linear": GREEN,
    "published": PINK,
    "area_direct": BLUE,
    "synthetic": OCHRE,
    "sample_size_dependent": "#aa4499",
    "composite": TEAL,
    "fay_herriot": "#e08214",
    "eblup": VIOLET,
    "unweighted": GREY,
    "informative": ROSE,
}
SYMBOLS = ("circle", "diamond", "square", "triangle-up", "cross", "star")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
# The columns of a result's table that `ranges` draws.
ENDS = ["lower", "estimate", "upper"]
# Plotly's own nested dictionaries: of a trace, and of an axis, a shape or another part of the layout.
Trace: TypeAlias = dict[str, object]
Part: TypeAlias = dict[str, object]


def literal(given: object, most: int = 200) -> str:
    """Text that Plotly shows as it is, and does not read as HTML or mathematics."""
    words = str(given)
    return html.escape(words if len(words) <= most else words[: most - 1] + "…", quote=False).replace("$", "&#36;")


def wrapped(given: object, width: int) -> str:
    """`literal`, on at most two lines of so many characters."""
    return "<br>".join(map(literal, textwrap.wrap(str(given), width, max_lines=2, placeholder="…")))


def tint(colour: str, opacity: float) -> str:
    """A see-through form of a colour that is written #rrggbb."""
    red, green, blue = hex_to_rgb(colour)
    return f"rgba({red},{green},{blue},{opacity})"


def colour_of(result: Result) -> str:
    """Its method's colour, or grey for a method that has none."""
    return METHOD_COLOURS.get(result.method, GREY)


def axis(title: str = "", percent: bool = False, **more: object) -> Part:
    """An axis in the shared style. With `percent`, its ticks show fractions as percentages."""
    style = {"zeroline": False, "automargin": True, "exponentformat": "SI", "tickfont": {"size": 13}}
    return {"title": wrapped(title, 45), **style, "tickformat": ".1~%" if percent else "", **more}


unmarked_axis = partial(axis, showticklabels=False, showgrid=False)
LIKELY = unmarked_axis("More likely ↑")


def value_axis(result: Result, **more: object) -> Part:
    """The axis of a result's estimates."""
    return axis(result.details.get("axis", result.title), in_percent(result), showgrid=True, **more)


def log_axis(title: str, low: float, high: float) -> Part:
    """A logarithmic axis whose ticks are written out in full."""
    # Ticks at 1, 2 and 5 times each power of ten, or at the powers alone.
    step = "D2" if high < 2000 * low else 1
    return axis(title, type="log", dtick=step, tickformat=",.10~g", hoverformat=",.4~r")


def label_axis(labels: Collection[object], **more: object) -> Part:
    """Labels at 0, 1, ..., from the top, so that a label such as 01 is never taken for a number."""
    texts = [literal(label, 44) for label in labels]
    count = len(texts)
    return axis(range=[count - 0.4, -0.6], tickvals=list(range(count)), ticktext=texts, showgrid=False) | more


def line(
    x: object, y: object, name: str, colour: str, dash: str = "solid", width: float = 2.2, **more: object
) -> Trace:
    """A line through some points. `more` are Plotly's attributes, here and below."""
    style = {"color": colour, "dash": dash, "width": width}
    return {"mode": "lines", "x": x, "y": y, "name": literal(name, 60), "line": style, **more}


def filled(x: object, y: object, name: str, colour: str, opacity: float, fill: str = "toself", **more: Any) -> Trace:
    """A line with a see-through shade inside it."""
    return line(x, y, name, colour, fill=fill, fillcolor=tint(colour, opacity), **more)


def diagonal(ends: ArrayLike, name: str) -> Trace:
    """The line on which both axes agree."""
    return line(ends, ends, name, GREY, "dash", width=1.5)


def dots(
    x: object, y: object, name: str, colour: str, symbol: object = "circle", size: float = 9, **more: object
) -> Trace:
    """Marks at some points, with one symbol or one for each."""
    marker = {"color": colour, "symbol": symbol, "size": size}
    return {"mode": "markers", "x": x, "y": y, "name": literal(name, 60), "marker": marker, **more}


def strokes(x: object, name: str, size: float) -> Trace:
    """A short grey stroke across each row of a `label_axis`."""
    return dots(x, None, name, GREY, "line-ns-open", size=size, marker_line_width=3, hoverinfo="x+name")


def words(x: object, y: object, texts: Sequence[str], position: str = "middle center") -> Trace:
    """Type beside some points, which have no marks."""
    return dots(x, y, "", GREY, mode="text", text=texts, textposition=position, hoverinfo="skip", showlegend=False)


def bars(x: object, y: object, name: str, colour: object, **more: object) -> Trace:
    """Bars in one colour, or in one for each."""
    return {"type": "bar", "x": x, "y": y, "name": literal(name, 60), "marker": {"color": colour}, **more}


def middles(edges: np.ndarray) -> np.ndarray:
    """Of the bins between these edges."""
    return (edges[1:] + edges[:-1]) / 2


def histogram(values: np.ndarray, edges: np.ndarray, name: str, colour: str, each: float = 1, **more: object) -> Trace:
    """Bars of the counts between `edges`, in which a value counts for `each`."""
    return bars(middles(edges), np.histogram(values, edges)[0] * each, name, colour, **more)


def ranges(
    ends: ArrayLike,
    at: object,
    name: str,
    colour: str,
    symbol: object = "circle",
    size: float = 12,
    upright: bool = False,
    **more: object,
) -> Trace:
    """Intervals with a mark in each. `ends` has a row of (lower, middle, upper) for each place in `at`.

    They lie level, or stand `upright`. Those stand close together, and so are paler than their marks.
    """
    lower, middle, upper = np.asarray(ends, dtype=float).reshape(-1, 3).T
    shade = tint(colour, 0.65) if upright else colour
    reach = {"array": upper - middle, "arrayminus": middle - lower, "color": shade, "thickness": 0.3 * size, "width": 0}
    if upright:
        return dots(at, middle, name, colour, symbol, size=size, error_y=reach) | more
    return dots(middle, at, name, colour, symbol, size=size, error_x=reach, hoverinfo="x+name") | more


def rule(value: object, vertical: bool = True, label: str = "", dash: str = "dash", width: float = 1.5) -> Part:
    """A reference line across the plot. Its label goes in the legend, where it cannot cover the data."""
    if vertical:
        at = {"x0": value, "x1": value, "y0": 0, "y1": 1, "yref": "paper"}
    else:
        at = {"y0": value, "y1": value, "x0": 0, "x1": 1, "xref": "paper"}
    style = {"color": GREY, "dash": dash, "width": width}
    return {"type": "line", **at, "line": style, "name": literal(label), "showlegend": bool(label)}


def figure(
    traces: list[Trace], described: str, height: int = 340, kind: type[go.Figure] = go.Figure, /, **layout: object
) -> go.Figure:
    """`described` is the chart's text alternative, kept in `layout.meta`."""
    legend = {"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom", "traceorder": "normal", "font": {"size": 13}}
    shared = {"margin": {"l": 10, "r": 20, "t": 36, "b": 10}, "legend": legend, "font": {"size": 14}, "template": {}}
    return kind(traces, {"height": height, "meta": described, **shared, **layout})


def copied(chart: go.Figure) -> go.Figure:
    """A copy to restyle. It goes by way of plain data, which has the frames of a chart that plays."""
    return go.Figure(chart.to_dict())


def enlarged(chart: go.Figure, taller: float = 1) -> go.Figure:
    """A copy with type for the back of a room."""
    font = {"size": 19}
    copy = copied(chart)
    copy.update_layout(font=font, legend_font=font, height=round(chart.layout.height * taller))
    copy.update_annotations(font=font)
    return copy.update_xaxes(tickfont=font, title_font=font).update_yaxes(tickfont=font, title_font=font)


_UNTITLED: Part = {"title": None}
_HEADING = {"xanchor": "left", "yanchor": "bottom", "align": "left", "showarrow": False}


@dataclass(frozen=True)
class Panel:
    """One small plot of several. `y` holds what its vertical axis does not share with the others'."""

    title: str
    traces: Iterable[Trace]
    y: Part = field(default_factory=dict)


def panels(plots: Sequence[Panel], x: Part, y: Part, gap: float = 0.07) -> tuple[list[Trace], Part, int]:
    """A grid of small plots with one legend: its traces, its layout, and its number of rows."""
    count = len(plots)
    across = 4 if count in (4, 7, 8) else min(3, count)
    rows = math.ceil(count / across)
    last_row = rows - 1
    shared = "ticktext" in y or "matches" in y
    traces = []
    headings = []
    layout = Part()
    named = set()
    titles = [wrapped(plot.title, 88 // across) for plot in plots]
    # Each line of the longest title takes a tenth of a row. Plotly's gaps are shares of a row or a column too.
    headroom = 0.1 * max(title.count("<br>") + bool(title) for title in titles)
    beside = gap * across
    grid = {"rows": rows, "columns": across, "pattern": "independent", "xgap": beside, "ygap": 0.14 + 0.85 * headroom}
    for index, (plot, title) in enumerate(zip(plots, titles, strict=True)):
        row, column = divmod(index, across)
        suffix = index + 1 if index else ""
        horizontal = x if row == last_row else x | _UNTITLED
        vertical = y if index == last_row // 2 * across else y | _UNTITLED
        layout[f"xaxis{suffix}"] = horizontal
        layout[f"yaxis{suffix}"] = {**vertical, **plot.y, "showticklabels": not (column and shared)}
        place = {"xref": "paper", "x": column / (across - beside), "yref": f"y{suffix} domain", "y": 1}
        headings.append({**_HEADING, **place, "text": f"<b>{title}</b>"})
        for trace in plot.traces:
            name = trace["name"]
            legend = {"showlegend": name not in named, "legendgroup": name}
            traces.append({**legend, "xaxis": f"x{suffix}", "yaxis": f"y{suffix}", **trace})
            named.add(name)
    grid["domain_y"] = [0, 1 - headroom / rows]
    return traces, {**layout, "grid": grid, "annotations": headings}, rows
