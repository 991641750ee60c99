"""Intervals and distributions of estimates."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle, permutations

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import ndimage, special

from finpop.presenting.charts import look
from finpop.presenting.charts.look import ENDS, GREY, SYMBOLS, literal
from finpop.presenting.findings import Figures, headline
from finpop.presenting.sentences import in_percent, method_of, with_interval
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


def ranked(result: Result, order: str) -> np.ndarray:
    """The table's rows in one of `ORDERS`, largest first."""
    if order == "table":
        return np.arange(len(result.table))
    return np.argsort(-result.table[order].to_numpy(dtype=float), kind="stable")


def _marks(
    results: Sequence[Result], places: Mapping[str, int], size: float, upright: bool = False
) -> list[look.Trace]:
    """Each method's intervals for the rows whose labels have `places`."""
    traces = []
    methods = len(results)
    for index, result in enumerate(results):
        percent = in_percent(result)
        colour = look.colour_of(result)
        # The methods' marks lie side by side.
        offset = (index - (methods - 1) / 2) * min(0.22, 0.75 / methods)
        by_name = defaultdict(list)
        for label, row in zip(result.labels, result.table.itertuples(), strict=True):
            if label not in places:
                continue
            name = method_of(result)
            symbol = SYMBOLS[index % 6]
            if row.n == 0 and not math.isnan(row.estimate):
                name += ", not sampled"
                symbol = "x-thin"
            elif row.flag:
                symbol += "-open"
            hover = f"<b>{literal(label)}</b><br>{with_interval(row, percent)}<br>{number(row.n)} sampled<br>{row.flag}"
            by_name[name].append(((row.lower, row.estimate, row.upper), places[label] + offset, symbol, hover))
        for name in sorted(by_name):
            ends, at, symbols, hovers = zip(*by_name[name], strict=True)
            marks = look.ranges(
                ends,
                at,
                name,
                colour,
                symbols,
                size=size,
                upright=upright,
                hovertext=hovers,
                hoverinfo="text+name",
                marker_line={"width": size / 5, "color": colour},
                zorder=-index if upright else 0,
            )
            traces.append(marks)
    return traces


def _bands(result: Result, at: np.ndarray) -> list[look.Trace]:
    """With few rows there is room for a fan's nested bands, and for each figure in type."""
    colour = look.colour_of(result)
    count = len(at)
    levels = [*(level for level in BANDS[:2] if level < result.level), result.level]
    width = min(0.4, 0.2 * count)
    traces = []
    for level, (lower, upper) in zip(levels, result.uncertainty().intervals(*levels), strict=True):
        shown = result.table["lower"].notna()
        band = look.bars(
            (upper - lower)[shown],
            at[shown],
            f"{100 * level:g}% interval",
            look.tint(colour, 0.3 - 0.15 * level),
            base=lower[shown],
            orientation="h",
            width=width,
            hoverinfo="skip",
            offsetgroup="bands",
        )
        traces.append(band)
    rows = list(range(count))
    figures = Figures(result, rows)
    written = [f"<b>{figures.estimate(row)}</b>" for row in rows]
    return [*traces, look.words(figures.estimates, at - width / 2, written, "top center")]


def _in_panels(results: Sequence[Result], panel: str, side: str, least_height: int) -> go.Figure:
    """Shares by group: a panel for each value of the column `panel`, with those of `side` down the side."""
    lead = results[0]
    table = lead.table
    at, names = pd.factorize(table[side].map(text))
    places: dict[str, dict[str, int]] = defaultdict(dict)
    for title, label, place in zip(table[panel], lead.labels, at, strict=True):
        places[text(title)][label] = place
    plots = [look.Panel(title, _marks(results, own, 8)) for title, own in places.items()]
    x = look.axis(percent=in_percent(lead), rangemode="tozero", matches="x", showgrid=True, nticks=4, zeroline=True)
    traces, layout, lines = look.panels(plots, x, look.label_axis(names), 0.03)
    height = 60 + lines * (110 + len(names) * (10 + 8 * len(results)))
    described = f"{lead.title} with intervals, in {len(plots)} panels. {headline(lead)}"
    return look.figure(traces, described, max(height, least_height), **layout)


def intervals(
    results: Sequence[Result], order: str = "table", truth: Mapping[str, float] | None = None, least_height: int = 0
) -> go.Figure:
    """Each method's estimate and interval, side by side. Hollow marks are flagged, and crosses were not sampled."""
    lead = results[0]
    table = lead.table
    length = len(table)
    methods = len(results)
    as_listed = order == "table"
    if as_listed and "category" in table and length > MOST_BANDED:
        for panel, side in permutations(("category", "domain")):
            if 1 < table[panel].nunique() <= MOST_PANELS and 1 < table[side].nunique() <= MOST_ROWS:
                return _in_panels(results, panel, side, least_height)
    unnamed = length > MOST_NAMED
    if unnamed and as_listed:
        order = "estimate"
    listed = lead.labels
    first = [listed[row] for row in ranked(lead, order)]
    labels = pd.Index([*first, *(label for each in results for label in each.labels)]).unique()
    count = len(labels)
    which = f"{count:,} groups"
    if count > MOST_DRAWN:
        labels = labels[np.linspace(0, count - 1, MOST_DRAWN).round().astype(int)]
        which = f"{MOST_DRAWN} of {which}"
    # Many rows go across the chart, unless their names would then take up its height.
    upright = unnamed or (length > MOST_ROWS and max(map(len, listed)) <= LONGEST_SLANTED)
    if unnamed:
        title = f"{which}, {ORDERS[order].lower()} (point at one for its name)"
        names = look.unmarked_axis(title)
        size = 5
        height = 340
    elif upright:
        names = look.label_axis(labels, range=[-0.6, count - 0.4], tickangle=-60, tickfont={"size": 11})
        size = 6
        height = 370
    else:
        names = look.label_axis(labels)
        size = 10 if count < 15 else 8
        row_height = 22 + 14 * methods if count < 9 else 10 + 7 * methods
        height = max(130 + count * row_height, 210)
    traces = _marks(results, {label: at for at, label in enumerate(labels)}, size, upright)
    if methods == 1 and count <= MOST_BANDED and lead.spread is not None:
        traces += _bands(lead, labels.get_indexer(listed))
    if truth:
        values = list(map(truth.get, labels))
        if upright:
            marks = look.dots(None, values, "True value", GREY, size=4, hoverinfo="y+name")
        else:
            marks = look.strokes(values, "True value", min(26, 12 * methods))
        traces.append(marks)
    scale = look.value_axis(lead)
    x = names if upright else scale
    y = scale if upright else names
    described = f"{lead.title} with intervals, for {count} groups. {headline(lead)}"
    return look.figure(traces, described, max(height, least_height), xaxis=x, yaxis=y, showlegend=True)


def density(result: Result, row: int) -> tuple[np.ndarray, np.ndarray] | None:
    """A curve for one row: its smoothed draws, or its t distribution. None if it has no spread."""
    spread = result.uncertainty()
    centre = spread.estimate[row]
    se = spread.se[row]
    if not se > 1e-9 * abs(centre):
        return None
    if spread.draws is None:
        z = np.linspace(-4, 4, 121)
        x = centre + se * z
        df = min(np.broadcast_to(spread.df, spread.se.shape)[row], 1e6)
        # The density is the slope of the distribution function.
        return x, np.gradient(special.stdtr(df, z), x)
    draws = spread.draws[:, row]
    draws = draws[np.isfinite(draws)]
    low, high = np.quantile(draws, [0.001, 0.999])
    room = 0.3 * se
    heights, edges = np.histogram(draws, 120, (low - room, high + room), density=True)
    return look.middles(edges), ndimage.gaussian_filter1d(heights, 2.5, mode="constant")


def distributions(result: Result, rows: Sequence[int]) -> go.Figure:
    """The predictive distributions of some domains, one above another."""
    colour = look.colour_of(result)
    labels = [result.labels[row] for row in rows]
    count = len(rows)
    traces = []
    for at, row in enumerate(rows):
        if curve := density(result, row):
            values, heights = curve
            # The outline starts and ends on the row's baseline.
            x = np.pad(values, 1, "edge")
            y = at + 0.3 - 0.85 * np.pad(heights / heights.max(), 1)
            traces.append(look.filled(x, y, labels[at], colour, 0.25, width=1.5, hoverinfo="name", showlegend=False))
    ends = result.table[ENDS].take(rows)
    name = f"Estimate and {result.level:.0%} interval"
    traces.append(look.ranges(ends, np.arange(count) + 0.3, name, colour, showlegend=True))
    described = f"The distribution of {lowered(result.title)} in each group. {headline(result, rows[0])}"
    side = look.label_axis(labels)
    return look.figure(traces, described, 150 + 65 * count, xaxis=look.value_axis(result), yaxis=side)


def comparison(results: Sequence[Result]) -> go.Figure:
    """The distribution of a difference, ratio or gap under each method, against the line of no difference."""
    traces = []
    for result, dash in zip(results, cycle(look.DASHES)):
        if curve := density(result, 0):
            name = method_of(result)
            colour = look.colour_of(result)
            traces.append(look.filled(*curve, name, colour, 0.12, fill="tozeroy", dash=dash, hoverinfo="x+name"))
    lead = results[0]
    level = 1 if lead.details["comparison"] == "ratio" else 0
    # An unseen mark keeps the line clear of the chart's edge.
    traces.append(look.words([level], [0], [""]))
    x = look.value_axis(lead)
    shapes = [look.rule(level, label="No difference")]
    return look.figure(traces, headline(lead), 280, xaxis=x, yaxis=look.LIKELY, shapes=shapes, showlegend=True)


def histograms(values: np.ndarray, groups: pd.Series | None, variable: str) -> go.Figure:
    """The population's values, whole and by group: Figures 1 and 2 of the predictive paper."""
    edges = np.histogram_bin_edges(values[~np.isnan(values)], 40)
    plots = [look.Panel("Everyone", [look.histogram(values, edges, "Everyone", GREY)])]
    if groups is not None:
        for label in sorted(groups.value_counts().index[:MOST_PANELS], key=str):
            name = f"{groups.name} {label}"
            plots.append(look.Panel(name, [look.histogram(values[groups.isin([label])], edges, name, look.GOOD)]))
    traces, layout, rows = look.panels(plots, look.axis(variable), look.axis("Units"))
    described = f"How {variable} is distributed in {len(plots)} groups."
    return look.figure(traces, described, 70 + 200 * rows, **layout, showlegend=False, bargap=0.05)


def before_and_after(plain: Result, adjusted: Result) -> go.Figure:
    """Each row as it is, in grey, and allowing for other columns."""
    count = len(plain.table)
    at = np.arange(count)
    traces = [
        look.ranges(plain.table[ENDS], at - 0.15, "As they are", GREY, "diamond"),
        look.ranges(adjusted.table[ENDS], at + 0.15, "Allowing for", look.GOOD),
    ]
    described = f"{plain.title} by group, as they are and allowing for other differences."
    height = min(130 + 60 * count, 900)
    return look.figure(traces, described, height, xaxis=look.value_axis(plain), yaxis=look.label_axis(plain.labels))
