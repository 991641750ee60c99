"""Two maps side by side, as filled shapes on plain axes. Plotly's geographic charts would fetch a base map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from finpop.analysis.analysis import Analysis
from finpop.presenting.area_direct import direct_of
from finpop.presenting.charts import look
from finpop.presenting.charts.look import GREY, INK, Trace, literal
from finpop.presenting.findings import has_categories
from finpop.presenting.maps.matching import (
    MAP,
    Link,
    can_be_mapped,
    groups_of,
    key_setting,
    link_outlines,
    suggest_key,
)
from finpop.presenting.sentences import in_percent, level_of, method_of, with_interval
from finpop.reading import outlines as stored
from finpop_core.base.labels import text
from finpop_core.base.phrases import number
from finpop_core.estimators.results import Result

CLASSES = 7
UNRELIABLE = "imprecise|no interval|no spread"
# Each mark's pattern and legend. Mark 0 is none.
MARKS = {1: ("/", "Not sampled"), 2: (".", "Unreliable: error over 30%, or unknown")}
NO_ESTIMATE = look.tint(GREY, 0.25)
# A map's class limits, its palette, and the x of its colour bar if it has one.
_Scale = tuple[np.ndarray, str, float | None]
# The places of the colour bars, to the right of each map.
_BETWEEN = 0.445
_BEYOND = 1.005
# A trace with no line, no entry in the legend and, unless it is given some, no text to point at.
_shape = partial(look.line, name="", colour=GREY, width=0, hoverinfo="skip", showlegend=False)


def class_limits(values: np.ndarray) -> np.ndarray:
    """Round limits at equal steps or, if those put two thirds of the areas in one class, at quantiles."""
    values = values[np.isfinite(values)]
    if not len(values):
        return np.zeros(2)
    low = values.min()
    high = values.max()
    span = high - low
    if span <= 1e-9 * abs(high):
        return np.array([low, high])
    power = 10 ** np.floor(np.log10(span / CLASSES))
    step = next(lead * power for lead in (1, 2, 2.5, 5, 10) if lead * power * (CLASSES + 1) >= span)
    even = np.arange(np.floor(low / step + 1e-9), np.ceil(high / step - 1e-9) + 1) * step
    if np.histogram(values, even)[0].max() <= len(values) * 2 / 3:
        return even
    inner = [float(f"{each:.3g}") for each in np.quantile(values, np.arange(1, CLASSES) / CLASSES)]
    return np.unique(np.clip([low, *inner, high], low, high))


@dataclass(frozen=True, eq=False)
class _Panel:
    """One map. All but the `title` have an entry per outline."""

    title: str
    values: np.ndarray
    margins: np.ndarray
    marks: np.ndarray
    words: list[str]


def _panel(result: Result, link: Link, groups: list[str], category: str | None) -> _Panel:
    table = result.table
    percent = in_percent(result)
    if category is not None:
        table = table[table["category"].map(text) == category]
    rows = table.set_index(table["domain"].map(text)).reindex(groups).reset_index(drop=True).reindex(link.group)
    values, lower, upper, n = rows[["estimate", "lower", "upper", "n"]].to_numpy(float).T
    doubtful = rows["flag"].fillna("").str.contains(UNRELIABLE) | np.isnan(lower)
    marks = np.select([np.isnan(values), n == 0, doubtful], [0, 1, 2])
    words = []
    for name, row in zip(link.names, rows.itertuples(), strict=True):
        told = "No estimate" if np.isnan(row.estimate) else with_interval(row, percent)
        sampled = f"<br>{row.n:,.0f} sampled" if row.n >= 0 else ""
        words.append(f"<b>{literal(name)}</b><br>{told}{sampled}")
    return _Panel(method_of(result), values, (upper - lower) / 2, marks, words)


def _pattern(mark: int, colour: str, dark: bool) -> dict[str, object]:
    ink = "#ffffff" if dark else INK
    return {"shape": MARKS[mark][0], "bgcolor": colour, "fgcolor": ink, "fgopacity": 1, "size": 6, "solidity": 0.16}


def _traces(panel: _Panel, scale: _Scale, points: np.ndarray, owner: np.ndarray, percent: bool) -> list[Trace]:
    """A filled shape for each class and mark, and the colour bar."""
    limits, palette, bar = scale
    count = len(limits) - 1
    shades = np.linspace(0.1, 0.9, count).tolist() if count > 1 else [0.5]
    colours = sample_colorscale(palette, shades)
    classes = np.where(np.isnan(panel.values), -1, np.digitize(panel.values, limits[1:-1]))
    traces = []
    for shade, mark in sorted(set(zip(classes, panel.marks, strict=True))):
        x, y = points[((classes == shade) & (panel.marks == mark))[owner]].T
        colour = NO_ESTIMATE if shade < 0 else colours[shade]
        trace = _shape(x, y, mode="none", fill="toself", fillcolor=colour)
        if mark:
            trace["fillpattern"] = _pattern(mark, colour, shade >= 0 and shades[shade] > 0.55)
        traces.append(trace)
    if bar is None:
        return traces
    ticks = {"tickvals": list(range(count + 1)), "ticktext": [number(limit, percent=percent) for limit in limits]}
    marker = {
        "color": [0],
        "cmin": 0,
        "cmax": count,
        "colorscale": [[(at + end) / count, colour] for at, colour in enumerate(colours) for end in (0, 1)],
        "colorbar": {"x": bar, "xanchor": "left", "xpad": 2, "thickness": 14, "outlinewidth": 0, "len": 0.95, **ticks},
    }
    return [*traces, _shape([None], [None], mode="markers", marker=marker)]


def _legend(first: _Panel, second: _Panel) -> list[Trace]:
    """A bar with no data for each kind of area that the colour bars do not explain."""
    swatch = partial(look.bars, [None], [None], showlegend=True)
    pale = "#e5e7eb"
    traces = [
        swatch(name, pale, marker_pattern=_pattern(mark, pale, False))
        for mark, (_, name) in MARKS.items()
        if mark in first.marks or mark in second.marks
    ]
    if np.isnan([first.values, second.values]).any():
        traces.append(swatch("No estimate", NO_ESTIMATE))
    return traces


def draw(
    result: Result, outlines: pd.DataFrame, key: str, against: Result | None = None, category: str | None = None
) -> go.Figure:
    """The estimates beside their margins of error, or `against` beside them on one scale.

    Args:
        key: the attribute of the outlines that names the groups.
        category: which to draw, of a result that has several for each group. If it has none such, the first.
    """
    table = result.table
    groups = groups_of(result)
    title = result.title
    if has_categories(table):
        categories = list(map(text, table["category"]))
        category = category if category in categories else categories[0]
        title += f": {category}"
    else:
        category = None
    link = link_outlines(outlines, key, groups)
    percent = in_percent(result)
    main = _panel(result, link, groups, category)
    scales: list[_Scale]
    if against is None:
        about = f"Margin of error{' in points' if percent else ''} (half the {level_of(result)} interval)"
        first = main
        second = replace(main, title=about, values=main.margins)
        scales = [(class_limits(main.values), "YlGnBu", _BETWEEN), (class_limits(main.margins), "Oranges", _BEYOND)]
    else:
        first = _panel(against, link, groups, category)
        second = main
        shared = class_limits(np.append(first.values, second.values))
        scales = [(shared, "YlGnBu", None), (shared, "YlGnBu", _BEYOND)]
    panels = first, second
    points, owner = stored.points(outlines)
    # The borders are one path, and an unseen line through the areas carries their text. A shape or a marker for each
    # area would cost the browser an element each.
    line = {"color": "#6b7280", "width": 0.6 if len(outlines) < 500 else 0.2}
    borders = {"type": "path", "path": stored.svg_path(outlines), "line": line}
    across, up = (outlines[name].to_numpy(np.float32) for name in (stored.X, stored.Y))
    right, top = np.nanmax(points, axis=0).tolist()
    plots = []
    shapes = []
    for panel, scale, x, y in zip(panels, scales, ("x", "x2"), ("y", "y2"), strict=True):
        hover = _shape(across, up, hovertext=panel.words, hoverinfo="text")
        words = f"{title} ({panel.title})" if panel is main and not against else panel.title
        plots.append(look.Panel(words, [*_traces(panel, scale, points, owner, percent), hover], {"scaleanchor": x}))
        shapes.append({**borders, "xref": x, "yref": y})
    x_axis, y_axis = (look.axis(visible=False, constrain="domain", range=[-150, end + 150]) for end in (right, top))
    traces, layout, _ = look.panels(plots, x_axis, y_axis, 0.11)
    chart = look.figure(
        [*traces, *_legend(*panels)],
        f"Maps of {title}: {first.title} on the left, and {second.title} on the right.",
        int(np.clip(90 + 400 * top / max(right, 1), 260, 360)),
        shapes=shapes,
        legend={"orientation": "h", "x": 0, "y": 0, "yanchor": "top", "itemclick": False, "itemdoubleclick": False},
        margin={"l": 4, "r": 70, "t": 4, "b": 30},
        hovermode="closest",
        hoverdistance=60,
        plot_bgcolor="rgba(0,0,0,0)",
        **layout,
    )
    if stored.CAPTION in outlines:
        caption = literal(outlines[stored.CAPTION].iloc[0], 40)
        chart.add_annotation(text=caption, x=1, y=0, xref="paper", yref="paper", yanchor="top", showarrow=False)
    return chart


def direct_beside(results: Sequence[Result]) -> Result | None:
    """The direct estimates to hold the first result against, unless it is direct itself."""
    lead = results[0]
    if lead.method == "direct":
        return None
    if "direct" in lead.details:
        return direct_of(lead)
    return next((each for each in results if each.method == "direct"), None)


def maps_for(results: Sequence[Result], analysis: Analysis) -> list[go.Figure]:
    """A report's maps of the first result: none unless the analysis has outlines that match its groups."""
    lead = results[0]
    outlines = analysis.tables.get(MAP)
    if outlines is None or not can_be_mapped(lead):
        return []
    settings = analysis.settings
    key = settings.get(key_setting(lead))
    groups = groups_of(lead)
    if key != "" and key not in stored.attributes(outlines):
        key = suggest_key(outlines, groups, lead.question.groupings[0])
    if not key or link_outlines(outlines, key, groups).group.max() < 0:
        return []
    category = settings.get("map.category")
    maps = [draw(lead, outlines, key, category=category)]
    if direct := direct_beside(results):
        maps.append(draw(lead, outlines, key, direct, category))
    return maps
