"""Intervals and distributions of estimates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import ndimage

from finpop.presenting.charts import look
from finpop.presenting.charts.look import GREY, PALETTE, SYMBOLS, literal
from finpop.presenting.findings import Figures, headline
from finpop.presenting.sentences import in_percent
from finpop_core.base.labels import text
from finpop_core.base.phrases import lowered, number
from finpop_core.estimators.estimate import BANDS
from finpop_core.estimators.results import Result

MOST_ROWS = 20
MOST_BANDED = 8
MOST_NAMED = 60
MOST_PANELS = 8
LONGEST_SLANTED = 24
ORDERS = {"table": "As listed", "estimate": "By estimate", "n": "By sample size", "cv": "By relative error"}
# More would overlap, and each costs the browser three elements.
MOST_DRAWN = 500


def _hover(result: Result) -> list[str]:
    percent = in_percent(result)
    table = result.table
    texts = []
    for label, n, estimate, se, lower, upper, flag in zip(
        result.labels, *(table[name] for name in ("n", "estimate", "se", "lower", "upper", "flag")), strict=True
    ):
        middle, low, high = (number(value, se, percent=percent) for value in (estimate, lower, upper))
        texts.append(f"<b>{literal(label)}</b><br>{middle} ({low} to {high})<br>{number(n)} sampled<br>{flag}")
    return texts


def ranked(result: Result, order: str) -> np.ndarray:
    """The table's rows in one of `ORDERS`, largest first."""
    if order == "table":
        return np.arange(len(result.table))
    return np.argsort(-result.table[order].to_numpy(dtype=float), kind="stable")


def _banded(result: Result, at: np.ndarray, marks: list[look.Trace]) -> list[look.Trace]:
    """With few rows there is room for a fan's nested bands, and for each figure in type."""
    colour = look.colour_of(result)
    shown = result.table["lower"].notna().to_numpy()
    levels = [*(level for level in BANDS[:2] if level < result.level), result.level]
    width = min(0.4, 0.2 * len(at))
    traces = []
    for level, (lower, upper) in zip(levels, result.uncertainty().intervals(*levels), strict=True):
        name = f"{100 * level:g}% interval"
        shade = look.tint(colour, 0.3 - 0.15 * level)
        bars = look.bars((upper - lower)[shown], at[shown], name, shade, base=lower[shown], orientation="h")
        traces.append(bars | {"width": width, "hoverinfo": "skip", "offsetgroup": "bands"})
    figures = Figures(result, list(range(len(at))))
    words = look.dots(
        result.table["estimate"], at - width / 2, "", colour, size=0, mode="text", textposition="top center"
    )
    words |= {"text": [f"<b>{figures.estimate(row)}</b>" for row in range(len(at))], "hoverinfo": "skip"}
    return [*marks, *traces, words | {"showlegend": False}]


def _in_panels(results: Sequence[Result], panel: str, side: str, least_height: int) -> go.Figure:
    """Shares by group: a panel for each value of the table's column `panel`, with those of `side` down the side."""
    lead = results[0]
    names, titles = (list(dict.fromkeys(map(text, lead.table[each]))) for each in (side, panel))
    traces = {title: list[look.Trace]() for title in titles}
    for index, result in enumerate(results):
        table = result.table.assign(hover=_hover(result))
        colour = look.colour_of(result)
        for title, part in table.groupby(table[panel].map(text), sort=False):
            at = pd.Index(names).get_indexer(part[side].map(text)) + _offset(index, len(results))
            symbols = [SYMBOLS[index % 6] + "-open" * bool(flag) for flag in part["flag"]]
            marks = look.dots(part["estimate"], at, look.name_of(result), colour, symbols, hovertext=part["hover"])
            reach = look.whiskers(part["estimate"], part["lower"], part["upper"], colour)
            traces.get(str(title), []).append(marks | {"error_x": reach, "hoverinfo": "text+name"})
    x = look.axis(percent=in_percent(lead), rangemode="tozero", matches="x", showgrid=True, nticks=4, zeroline=True)
    drawn, layout, rows = look.panels([look.Panel(*each) for each in traces.items()], x, look.label_axis(names), 0.03)
    height = max(60 + rows * (110 + len(names) * (10 + 8 * len(results))), least_height)
    described = f"{lead.title} with intervals, in {len(titles)} panels. {headline(lead)}"
    return look.figure(drawn, described, height, **layout)


def _offset(index: int, methods: int) -> float:
    """How far a method's marks stand from their row, so that the methods' lie side by side."""
    return (index - (methods - 1) / 2) * min(0.22, 0.75 / methods)


def intervals(
    results: Sequence[Result], order: str = "table", truth: Mapping[str, float] | None = None, least_height: int = 0
) -> go.Figure:
    """Each method's estimate and interval, side by side. Hollow marks are flagged, and crosses were not sampled."""
    lead = results[0]
    if order == "table" and "category" in lead.table and len(lead.table) > MOST_BANDED:
        for panel, side in (("category", "domain"), ("domain", "category")):
            if 1 < lead.table[panel].nunique() <= MOST_PANELS and 1 < lead.table[side].nunique() <= MOST_ROWS:
                return _in_panels(results, panel, side, least_height)
    named = len(lead.table) <= MOST_NAMED
    # Many rows go across the chart, unless their names would then take up its height.
    many = len(lead.table) > MOST_ROWS and (not named or max(map(len, lead.labels)) <= LONGEST_SLANTED)
    order = "estimate" if not named and order == "table" else order
    first = np.array(lead.labels, dtype=object)[ranked(lead, order)]
    labels = pd.Index([*first, *(label for each in results for label in each.labels)]).unique()
    count = len(labels)
    if count > MOST_DRAWN:
        labels = labels[np.linspace(0, count - 1, MOST_DRAWN).round().astype(int)]
    across, along = "yx" if many else "xy"
    size = 5 if not named else 6 if many else 10 if len(labels) < 15 else 8
    traces = []
    for index, result in enumerate(results):
        table = result.table
        colour = look.colour_of(result)
        hover = np.array(_hover(result), dtype=object)
        at = labels.get_indexer(result.labels) + _offset(index, len(results))
        unsampled = (table["n"] == 0).to_numpy() & table["estimate"].notna().to_numpy()
        drawn = pd.Index(result.labels).isin(labels)
        for crosses in np.unique(unsampled[drawn]).tolist():
            rows = drawn & (unsampled == crosses)
            name = look.name_of(result) + ", not sampled" * crosses
            part = table[rows]
            shade = look.tint(colour, 0.6 if many or crosses else 0.9)
            symbols = "x" if crosses else [SYMBOLS[index % 6] + "-open" * bool(flag) for flag in part["flag"]]
            trace = look.dots(
                None,
                None,
                name=name,
                colour=colour,
                symbol=symbols,
                size=size,
                hovertext=hover[rows],
                hoverinfo="text+name",
            )
            trace |= {"marker_line": {"width": 0 if crosses else size / 5, "color": colour}, "showlegend": True}
            trace |= {"zorder": -index} if many else {}
            bars = look.whiskers(part["estimate"], part["lower"], part["upper"], shade, size / 4)
            traces.append(trace | {across: part["estimate"], along: at[rows], f"error_{across}": bars})
    if len(results) == 1 and count <= MOST_BANDED and lead.spread is not None:
        traces = _banded(lead, labels.get_indexer(lead.labels), traces)
    if truth:
        symbol, size, width = ("circle", 4, 0) if many else ("line-ns-open", min(26, 12 * len(results)), 3)
        trace = look.dots(
            None, None, name="True value", colour=GREY, symbol=symbol, size=size, marker_line={"width": width}
        )
        known = np.flatnonzero(labels.isin(list(truth)))
        traces.append(
            trace | {across: [truth[labels[at]] for at in known], along: known, "hoverinfo": f"{across}+name"}
        )
    if not named:
        which = f"{count:,} groups" if count == len(labels) else f"{len(labels)} of {count:,} groups"
        title = f"{which}, {ORDERS[order].lower()} (point at one for its name)"
        names = look.axis(title, showticklabels=False, showgrid=False)
    elif many:
        names = look.label_axis(labels, range=[-0.6, len(labels) - 0.4], tickangle=-60, tickfont={"size": 11})
    else:
        names = look.label_axis(labels)
    each = 22 + 14 * len(results) if len(labels) < 9 else 10 + 7 * len(results)
    height = 370 if many and named else 340 if many else max(130 + len(labels) * each, 210)
    described = f"{lead.title} with intervals, for {count} groups. {headline(lead)}"
    return look.figure(
        traces, described, max(height, least_height), **{f"{across}axis": look.value_axis(lead), f"{along}axis": names}
    )


def density(result: Result, row: int) -> tuple[np.ndarray, np.ndarray] | None:
    """A curve for one row: its smoothed draws, or its t distribution. None if it has no spread."""
    spread = result.uncertainty()
    centre = spread.estimate[row]
    se = spread.se[row]
    if not se > 1e-9 * abs(centre):
        return None
    if spread.draws is None:
        z = np.linspace(-4, 4, 121)
        df = min(np.broadcast_to(spread.df, spread.se.shape)[row], 1e6)
        height = (1 + z**2 / df) ** (-(df + 1) / 2)
        return centre + se * z, height / (height.sum() * se * (z[1] - z[0]))
    draws = spread.draws[:, row][np.isfinite(spread.draws[:, row])]
    low, high = np.quantile(draws, [0.001, 0.999])
    heights, edges = np.histogram(draws, 120, (low - 0.3 * se, high + 0.3 * se), density=True)
    return (edges[1:] + edges[:-1]) / 2, ndimage.gaussian_filter1d(heights, 2.5, mode="constant")


def distributions(result: Result, rows: Sequence[int]) -> go.Figure:
    """The predictive distributions of some domains, one above another."""
    colour = look.colour_of(result)
    traces = []
    for at, row in enumerate(rows):
        if curve := density(result, row):
            x = np.concatenate([curve[0][:1], curve[0], curve[0][-1:]])
            y = np.pad(curve[1] / curve[1].max(), 1)
            shape = look.line(x, at + 0.3 - 0.85 * y, result.labels[row], colour, width=1.5, hoverinfo="name")
            traces.append(shape | {"fill": "toself", "fillcolor": look.tint(colour, 0.25), "showlegend": False})
    ends = result.table[["lower", "estimate", "upper"]]
    name = f"Estimate and {result.level:.0%} interval"
    traces.append(look.ranges(ends.iloc[list(rows)], np.arange(len(rows)) + 0.3, name, colour, showlegend=True))
    described = f"The distribution of {lowered(result.title)} in each group. {headline(result, rows[0])}"
    labels = look.label_axis([result.labels[row] for row in rows])
    return look.figure(traces, described, 150 + 65 * len(rows), xaxis=look.value_axis(result), yaxis=labels)


def comparison(results: Sequence[Result]) -> go.Figure:
    """The distribution of a difference, ratio or gap under each method, against the line of no difference."""
    traces = []
    for index, result in enumerate(results):
        if curve := density(result, 0):
            colour = look.colour_of(result)
            shape = look.line(*curve, look.name_of(result), colour, look.DASHES[index % 5], hoverinfo="x+name")
            traces.append(shape | {"fill": "tozeroy", "fillcolor": look.tint(colour, 0.12), "showlegend": True})
    level = 1 if results[0].details["comparison"] == "ratio" else 0
    traces.append(look.dots([level], [0], "", "rgba(0,0,0,0)", showlegend=False, hoverinfo="skip"))
    axes = {"xaxis": look.value_axis(results[0]), "yaxis": look.LIKELY}
    return look.figure(traces, headline(results[0]), 280, **axes, shapes=[look.rule(level, label="No difference")])


def histograms(values: np.ndarray, groups: pd.Series | None, variable: str) -> go.Figure:
    """The population's values, whole and by group: Figures 1 and 2 of the predictive paper."""
    known = ~np.isnan(values)
    parts = {"Everyone": values[known]}
    if groups is not None:
        parts |= {
            f"{groups.name} {label}": values[known & (groups == label).to_numpy()]
            for label in sorted(groups.value_counts().index[:8], key=str)
        }
    edges = np.histogram_bin_edges(values[known], 40)
    plots = [
        look.Panel(name, [look.histogram(part, edges, name, PALETTE[0] if at else GREY)])
        for at, (name, part) in enumerate(parts.items())
    ]
    traces, layout, rows = look.panels(plots, look.axis(variable), look.axis("Units"))
    described = f"How {variable} is distributed in {len(parts)} groups."
    return look.figure(traces, described, 70 + 200 * rows, **layout, showlegend=False, bargap=0.05)


def before_and_after(plain: Result, adjusted: Result) -> go.Figure:
    """Each row as it is, in grey, and allowing for other columns."""
    traces = []
    for result, name, colour, offset in (
        (plain, "As they are", look.GREY, -0.15),
        (adjusted, "Allowing for", look.GOOD, 0.15),
    ):
        ends = result.table[["lower", "estimate", "upper"]]
        traces.append(
            look.ranges(ends, np.arange(len(ends)) + offset, name, colour, "diamond" if offset < 0 else "circle")
        )
    described = f"{plain.title} by group, as they are and allowing for other differences."
    height = min(130 + 60 * len(plain.table), 900)
    return look.figure(traces, described, height, xaxis=look.value_axis(plain), yaxis=look.label_axis(plain.labels))
