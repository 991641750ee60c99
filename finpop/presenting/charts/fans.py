"""Fan charts: nested 50, 80 and 95% bands along a growing sample or a changing prior."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from finpop.presenting.charts import look
from finpop.presenting.charts.look import GREY, Trace
from finpop.presenting.findings import best_sampled
from finpop.presenting.sentences import in_full, method_of
from finpop_core.base.phrases import lowered
from finpop_core.estimators.results import Result

# One row of them fits on a projector.
MOST_PANELS = 4
MOST_FRAMES = 25
LINES = {"weighted": "Weight-based", "naive": "Naive"}
# How each column that may stand beside a fan is drawn.
_BESIDE = {
    "truth": partial(look.line, name="True value", colour=GREY),
    # Marks, because a line would lie on top of the fan's own.
    "weighted": partial(look.dots, name=LINES["weighted"], colour=look.GOOD, symbol="circle-open", size=6),
    "naive": partial(look.line, name=LINES["naive"], colour=look.OCHRE, dash="dashdot", width=1.6),
}
# Each band's opacity, and the limits between which it lies. Bands do not overlap, so the legend shows their shades.
_BANDS = {
    "95%": (0.16, [("lower95", "lower80"), ("upper80", "upper95")]),
    "80%": (0.38, [("lower80", "lower50"), ("upper50", "upper80")]),
    "50%": (0.62, [("lower50", "upper50")]),
}
# After a pause, Play goes on from where it stopped.
_AT_ONCE = {"transition": {"duration": 0}, "mode": "immediate"}
_PLAY = [None, {"frame": {"duration": 280, "redraw": False}, "fromcurrent": True, **_AT_ONCE}]
_PAUSE = [[None], {"frame": {"duration": 0, "redraw": False}, **_AT_ONCE}]
_PLAY_AND_PAUSE = {
    "type": "buttons",
    "buttons": [
        {"label": "▶ Play", "method": "animate", "args": _PLAY},
        {"label": "Pause", "method": "animate", "args": _PAUSE},
    ],
    "bgcolor": "#e3eef7",
    "bordercolor": "#0b6aa2",
    "font": {"color": "#0b4a72"},
    "showactive": False,
    "x": 1,
    "y": 0,
    "xanchor": "right",
    "yanchor": "bottom",
    "pad": {"b": 6},
    "direction": "left",
}


def usual_lines(statistic: str) -> list[str]:
    """The paper draws both for totals. For a mean the naive line lies so far off that it would flatten the fan."""
    return list(LINES) if statistic == "total" else ["weighted"]


def fan(x: np.ndarray, table: pd.DataFrame, name: str, colour: str, outline: bool = False) -> list[Trace]:
    """Bands and a centre line. An `outline` shows only the 95% band's edges, so that it can lie over another fan."""
    known = np.flatnonzero(table["lower95"].notna())
    # A band breaks off where there is no interval.
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    bands = {f"{name}, 95%": (0.07, [("lower95", "upper95")])} if outline else _BANDS
    width = 1.5 if outline else 0
    traces = []
    for title, (opacity, strips) in bands.items():
        xs = []
        ys = []
        for strip, run in itertools.product(strips, runs):
            low, high = (table[edge].to_numpy() for edge in strip)
            back = run[::-1]
            xs += [*x[run], *x[back], np.nan]
            ys += [*low[run], *high[back], np.nan]
        across, up = np.array([xs, ys])
        traces.append(look.filled(across, up, title, colour, opacity, dash="dash", width=width, hoverinfo="skip"))
    hover = "%{y:,.4~r} (%{customdata[0]:,.4~r} to %{customdata[1]:,.4~r})"
    ends = table[["lower95", "upper95"]]
    centre = look.line(
        x, table["estimate"], name, colour, width=2.5, legendrank=1, hovertemplate=hover, customdata=ends
    )
    return [*traces, centre]


def _panel(results: Sequence[Result], label: str, title: str, extras: Sequence[str]) -> look.Panel:
    tables = [result.table[result.table["label"] == label] for result in results]
    one_method_twice = len({result.method for result in results}) < len(results)
    traces = []
    for index, (result, table) in enumerate(zip(results, tables, strict=True)):
        name = method_of(result)
        colour = look.colour_of(result)
        if one_method_twice:
            name = "Without the opinion" if index else "With the opinion"
            colour = GREY if index else colour
        traces += fan(table["sampled"].to_numpy(), table, name, colour, index > 0)
    lead = tables[0]
    for column in extras:
        traces.append(_BESIDE[column](lead["sampled"], lead[column], hovertemplate="%{y:,.4~r}"))
    # A fixed range keeps the picture still while it plays.
    shown = pd.Series(np.concatenate([trace["y"] for trace in traces]))
    low = shown.min()
    high = shown.max()
    span = high - low
    if span <= 1e-9 * abs(high):
        span = abs(high) or 1
    pad = 0.05 * span
    return look.Panel(title, traces, {"range": [low - pad, high + pad]} if np.isfinite(pad) else {})


def trajectories(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    lines: Sequence[str] = tuple(LINES),
    play: bool = True,
    least_height: int = 0,
) -> go.Figure:
    """A panel per domain, with one or two methods. Play replays the growth in the browser."""
    lead = results[0]
    question = lead.question
    labels = labels or best_sampled(lead, 6)
    table = lead.table
    extras = [name for name in ("truth", *lines) if table[name].notna().any()]
    sizes = np.unique(table["sampled"]).tolist()
    last = sizes[-1]
    titled = question.groupings or len(labels) > 1
    x = look.axis("Units sampled", range=[0, 1.02 * last], tickformat=",d", showgrid=False)
    plots = [_panel(results, label, in_full(label, question) if titled else "", extras) for label in labels]
    traces, layout, rows = look.panels(plots, x, look.value_axis(lead))
    described = (
        f"Fan chart: the interval for {lowered(lead.title)} narrows as the sample grows from {sizes[0]:,} to "
        f"{last:,} units."
    )
    height = max(90 + 250 * rows, least_height)
    figure = look.figure(traces, described, height, _Playing, hovermode="x unified", **layout)
    if play:
        stride = math.ceil(len(sizes) / MOST_FRAMES)
        figure._steps = _frames(traces, [*sizes[::stride][:-1], last])
        figure.layout.updatemenus = [_PLAY_AND_PAUSE]
    return figure


class _Playing(go.Figure):
    """A figure whose frames stay plain data. Plotly's check of each trace in each frame takes longer than drawing."""

    _steps: Sequence[look.Part] = ()

    def to_dict(self) -> dict[str, object]:
        return super().to_dict() | {"frames": list(self._steps)}


def _frames(traces: list[Trace], sizes: list[int]) -> list[look.Part]:
    """Each has every trace as far as one sample size."""
    points = [np.array([trace["x"], trace["y"]]) for trace in traces]
    return [
        {"name": str(n), "data": [dict(zip("xy", each[:, ~(each[0] > n)].tolist(), strict=True)) for each in points]}
        for n in sizes
    ]
