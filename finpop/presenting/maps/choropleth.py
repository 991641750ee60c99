"""Two maps side by side, as filled shapes on plain axes. Plotly's geographic charts would fetch a base map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from finpop.analysis.analysis import Analysis
from finpop.presenting.area_direct import direct_of
from finpop.presenting.charts import look
from finpop.presenting.charts.look import GREY, Trace, literal
from finpop.presenting.maps.matching import (
    MAP,
    Link,
    can_be_mapped,
    groups_of,
    key_setting,
    link_outlines,
    suggest_key,
)
from finpop.presenting.sentences import in_percent
from finpop.reading import outlines as stored
from finpop_core.base.labels import text
from finpop_core.base.phrases import number
from finpop_core.estimators.results import Result

CLASSES = 7
UNRELIABLE = "imprecise|no interval|no spread"
# Each mark's pattern and legend. Mark 0 is none.
MARKS = {1: ("/", "Not sampled"), 2: (".", "Unreliable: error over 30%, or unknown")}
NO_ESTIMATE = look.tint(GREY, 0.25)


def class_limits(values: np.ndarray) -> np.ndarray:
    """Round limits at equal steps or, if those put two thirds of the areas in one class, at quantiles."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if high - low <= 1e-9 * abs(high):
        return np.array([low, high])
    power = 10 ** np.floor(np.log10((high - low) / CLASSES))
    step = next(lead * power for lead in (1, 2, 2.5, 5, 10) if lead * power * (CLASSES + 1) >= high - low)
    even = np.arange(np.floor(low / step + 1e-9), np.ceil(high / step - 1e-9) + 1) * step
    if np.histogram(values, even)[0].max() <= len(values) * 2 / 3:
        return even
    inner = np.array([float(f"{each:.3g}") for each in np.quantile(values, np.arange(1, CLASSES) / CLASSES)])
    return np.unique([low, *inner[(inner > low) & (inner < high)], high])


@dataclass(frozen=True, eq=False)
class _Panel:
    """One map. `values`, `marks` and `words` have an entry per outline."""

    title: str
    values: np.ndarray
    marks: np.ndarray
    words: list[str]

    @classmethod
    def of(cls, result: Result, link: Link, groups: list[str], category: str | None, margins: bool = False) -> "_Panel":
        table = result.table
        percent = in_percent(result)
        if category is not None:
            table = table[table["category"].map(text) == category]
        rows = table.set_index(table["domain"].map(text)).reindex(groups).reset_index(drop=True).reindex(link.group)
        doubtful = rows["flag"].fillna("").str.contains(UNRELIABLE) | rows["lower"].isna()
        marks = np.select([rows["estimate"].isna(), rows["n"] == 0, doubtful], [0, 1, 2], 0)
        words = []
        for name, row in zip(
            link.names, rows[["estimate", "lower", "upper", "se", "n"]].to_numpy(float).tolist(), strict=True
        ):
            estimate, lower, upper = (number(value, row[3], percent=percent) for value in row[:3])
            told = "No estimate" if np.isnan(row[0]) else estimate + f" ({lower} to {upper})" * (lower != upper)
            words.append(f"<b>{literal(name)}</b><br>{told}" + f"<br>{row[4]:,.0f} sampled" * (row[4] >= 0))
        if margins:
            half = (rows["upper"] - rows["lower"]).to_numpy(float) / 2
            return cls(
                f"Margin of error{' in points' * percent} (half the {100 * result.level:g}% interval)",
                half,
                marks,
                words,
            )
        return cls(look.name_of(result), rows["estimate"].to_numpy(float), marks, words)


def _pattern(mark: int, colour: str, dark: bool) -> dict[str, object]:
    ink = "#ffffff" if dark else "#1c2430"
    return {"shape": MARKS[mark][0], "bgcolor": colour, "fgcolor": ink, "fgopacity": 1, "size": 6, "solidity": 0.16}


def _traces(
    panel: _Panel,
    points: np.ndarray,
    owner: np.ndarray,
    limits: np.ndarray,
    palette: str,
    bar: float | None,
    percent: bool,
) -> list[Trace]:
    """A filled shape for each class and mark, and the colour bar at x = `bar`."""
    count = len(limits) - 1
    shades = np.linspace(0.1, 0.9, count) if count > 1 else np.array([0.5])
    colours = sample_colorscale(palette, shades.tolist())
    classes = np.where(np.isnan(panel.values), -1, np.digitize(panel.values, limits[1:-1]))
    unseen = {"type": "scatter", "hoverinfo": "skip", "showlegend": False}
    traces: list[Trace] = []
    for shade, mark in sorted(set(zip(classes.tolist(), panel.marks.tolist(), strict=True))):
        x, y = points[((classes == shade) & (panel.marks == mark))[owner]].T
        colour = NO_ESTIMATE if shade < 0 else colours[shade]
        pattern = {"fillpattern": _pattern(mark, colour, shade >= 0 and shades[shade] > 0.55)} if mark else {}
        traces.append({**unseen, "mode": "none", "x": x, "y": y, "fill": "toself", "fillcolor": colour, **pattern})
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
    return [*traces, {**unseen, "mode": "markers", "x": [None], "y": [None], "marker": marker}]


def _hover(panel: _Panel, outlines: pd.DataFrame) -> Trace:
    """An unseen line through the areas carries their text. Markers would cost the browser an element each."""
    x, y = (outlines[name].to_numpy(np.float32) for name in (stored.X, stored.Y))
    return look.line(x, y, "", GREY, width=0, hovertext=panel.words, hoverinfo="text", showlegend=False)


def _borders(outlines: pd.DataFrame) -> dict[str, object]:
    """All the outlines as one path, for the same reason."""
    line = {"color": "#6b7280", "width": 0.6 if len(outlines) < 500 else 0.2}
    return {"type": "path", "path": stored.svg_path(outlines), "line": line}


def _legend(panels: Sequence[_Panel]) -> list[Trace]:
    swatches: dict[str, dict[str, object]] = {
        name: {"color": "#e5e7eb", "pattern": _pattern(mark, "#e5e7eb", False)}
        for mark, (_, name) in MARKS.items()
        if any((panel.marks == mark).any() for panel in panels)
    }
    if any(np.isnan(panel.values).any() for panel in panels):
        swatches["No estimate"] = {"color": NO_ESTIMATE}
    blank = {"type": "bar", "x": [None], "y": [None], "showlegend": True}
    return [{**blank, "name": name, "marker": marker} for name, marker in swatches.items()]


def draw(
    result: Result, outlines: pd.DataFrame, key: str, against: Result | None = None, category: str | None = None
) -> go.Figure:
    """The estimates beside their margins of error, or `against` beside them on one scale.

    Args:
        key: the attribute of the outlines that names the groups.
        category: which to draw, of a result that has several for each group. By default the first.
    """
    groups = groups_of(result)
    title = result.title
    if "category" in result.table and result.table["category"].nunique() > 1:
        category = text(result.table["category"].iloc[0]) if category is None else category
        title += f": {category}"
    link = link_outlines(outlines, key, groups)
    main = _Panel.of(result, link, groups, category)
    scales: list[tuple[np.ndarray, str, float | None]]
    if against is None:
        panels = [main, _Panel.of(result, link, groups, category, margins=True)]
        scales = [(class_limits(panels[0].values), "YlGnBu", 0.42), (class_limits(panels[1].values), "Oranges", 0.93)]
    else:
        panels = [_Panel.of(against, link, groups, category), main]
        shared = class_limits(np.concatenate([panel.values for panel in panels]))
        scales = [(shared, "YlGnBu", None), (shared, "YlGnBu", 0.93)]
    points, owner = stored.points(outlines)
    borders = _borders(outlines)
    percent = in_percent(result)
    right, top = np.nanmax(points, axis=0).tolist()
    layout: dict[str, object] = {}
    traces = []
    headings = []
    shapes = []
    hidden = {"visible": False, "constrain": "domain"}
    for panel, scale, suffix, left in zip(panels, scales, ("", "2"), (0, 0.51), strict=True):
        x = f"x{suffix}"
        y = f"y{suffix}"
        parts = *_traces(panel, points, owner, *scale, percent), _hover(panel, outlines)
        traces += [{**each, "xaxis": x, "yaxis": y} for each in parts]
        shapes.append({**borders, "xref": x, "yref": y})
        layout[f"xaxis{suffix}"] = {**hidden, "domain": [left, left + 0.41], "range": [-150, right + 150], "anchor": y}
        layout[f"yaxis{suffix}"] = {**hidden, "scaleanchor": x, "range": [-150, top + 150], "anchor": x}
        words = panel.title if panel is not main or against is not None else f"{title} ({panel.title})"
        place = {"x": left, "y": 1, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        headings.append({"text": f"<b>{literal(words, 52)}</b>", "showarrow": False, **place})
    if stored.CAPTION in outlines:
        corner = {"x": 1, "y": 0, "xanchor": "right", "yanchor": "top"}
        headings.append({**headings[0], **corner, "text": literal(outlines[stored.CAPTION].iloc[0], 40)})
    return look.figure(
        [*traces, *_legend(panels)],
        f"Maps of {title}: {panels[0].title} on the left, and {panels[1].title} on the right.",
        int(np.clip(70 + 400 * top / max(right, 1), 240, 340)),
        annotations=headings,
        shapes=shapes,
        legend={"orientation": "h", "x": 0, "y": 0, "yanchor": "top", "itemclick": False, "itemdoubleclick": False},
        margin={"l": 4, "r": 4, "t": 28, "b": 30},
        hovermode="closest",
        hoverdistance=60,
        plot_bgcolor="rgba(0,0,0,0)",
        **layout,
    )


def direct_beside(results: Sequence[Result]) -> Result | None:
    """The direct estimates to hold the first result against, unless it is direct itself."""
    if results[0].method == "direct":
        return None
    if "direct" in results[0].details:
        return direct_of(results[0])
    return next((each for each in results if each.method == "direct"), None)


def maps_for(results: Sequence[Result], analysis: Analysis) -> list[go.Figure]:
    """A report's maps of the first result: none unless the analysis has outlines that match its groups."""
    lead = results[0]
    outlines = analysis.tables.get(MAP)
    if outlines is None or not can_be_mapped(lead):
        return []
    key = analysis.settings.get(key_setting(lead))
    groups = groups_of(lead)
    if key != "" and key not in stored.attributes(outlines):
        key = suggest_key(outlines, groups, lead.question.groupings[0])
    if not key or link_outlines(outlines, key, groups).group.max() < 0:
        return []
    category = analysis.settings.get("map.category")
    category = category if "category" in lead.table and category in set(lead.table["category"].map(text)) else None
    direct = direct_beside(results)
    return [draw(lead, outlines, key, against, category) for against in ([None] if direct is None else [None, direct])]
