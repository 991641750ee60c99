"""Fan charts: nested 50, 80 and 95% bands along a growing sample or a changing prior."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from finpop.presenting.charts import look
from finpop.presenting.charts.look import GREY, Trace
from finpop.presenting.findings import best_sampled
from finpop.presenting.sentences import in_full
from finpop_core.base.phrases import lowered
from finpop_core.estimators.results import Result

# One row of them fits on a projector.
MOST_PANELS = 4
LINES = {"weighted": "Weight-based", "naive": "Naive"}
# Each band's opacity, and the limits between which it lies. Bands do not overlap, so the legend shows their shades.
_BANDS = {
    "95%": (0.16, [("lower95", "lower80"), ("upper80", "upper95")]),
    "80%": (0.38, [("lower80", "lower50"), ("upper50", "upper80")]),
    "50%": (0.62, [("lower50", "upper50")]),
}


def usual_lines(statistic: str) -> list[str]:
    """The paper draws both for totals. For a mean the naive line lies so far off that it would flatten the fan."""
    return list(LINES) if statistic == "total" else ["weighted"]


def fan(x: np.ndarray, table: pd.DataFrame, name: str, colour: str, outline: bool = False) -> list[Trace]:
    """Bands and a centre line. An `outline` shows only the 95% band's edges, so that it can lie over another fan."""
    known = np.flatnonzero(table["lower95"].notna())
    traces = []
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    for title, (opacity, strips) in ({f"{name}, 95%": (0.07, [("lower95", "upper95")])} if outline else _BANDS).items():
        edges = [(table[low].to_numpy(), table[high].to_numpy(), run) for low, high in strips for run in runs]
        xs = np.concatenate([[*x[run], *x[run[::-1]], np.nan] for _, _, run in edges])
        ys = np.concatenate([[*low[run], *high[run[::-1]], np.nan] for low, high, run in edges])
        width = 1.5 if outline else 0
        traces.append(look.filled(xs, ys, title, colour, opacity, dash="dash", width=width, hoverinfo="skip"))
    hover = "%{y:,.4~r} (%{customdata[0]:,.4~r} to %{customdata[1]:,.4~r})"
    centre = look.line(x, table["estimate"].to_numpy(), name, colour, width=2.5, legendrank=1, hovertemplate=hover)
    return [*traces, centre | {"customdata": table[["lower95", "upper95"]].to_numpy()}]


def _panel(results: Sequence[Result], label: str, title: str, extras: Sequence[str]) -> look.Panel:
    tables = [result.table[result.table["label"] == label] for result in results]
    traces = []
    for index, (result, table) in enumerate(zip(results, tables, strict=True)):
        name = look.name_of(result)
        colour = look.colour_of(result)
        if len(results) > 1 and results[0].method == results[1].method:
            name, colour = ("Without the opinion", GREY) if index else ("With the opinion", colour)
        traces += fan(table["sampled"].to_numpy(), table, name, colour, index > 0)
    x, truth, weighted, naive = (tables[0][name].to_numpy() for name in ("sampled", "truth", *LINES))
    beside = {
        "truth": look.line(x, truth, "True value", GREY),
        # Marks, because a line would lie on top of the fan's own.
        "weighted": look.dots(x, weighted, name=LINES["weighted"], colour=look.GOOD, symbol="circle-open", size=6),
        "naive": look.line(x, naive, name=LINES["naive"], colour=look.PALETTE[4], dash="dashdot", width=1.6),
    }
    traces += [beside[name] | {"hovertemplate": "%{y:,.4~r}"} for name in extras]
    # A fixed range keeps the picture still while it plays.
    shown = pd.Series(np.concatenate([np.asarray(trace["y"]) for trace in traces]))
    low = shown.min()
    high = shown.max()
    pad = 0.05 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1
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
    labels = list(labels or best_sampled(lead, 6))
    extras = [name for name in ("truth", *lines) if lead.table[name].notna().any()]
    sizes = np.unique(lead.table["sampled"]).tolist()
    titled = bool(lead.question.groupings) or len(labels) > 1
    x = look.axis("Units sampled", range=[0, 1.02 * sizes[-1]], tickformat=",d", showgrid=False)
    plots = [_panel(results, label, in_full(label, lead.question) * titled, extras) for label in labels]
    traces, layout, rows = look.panels(plots, x, look.value_axis(lead))
    described = (
        f"Fan chart: the interval for {lowered(lead.title)} narrows as the sample grows from {sizes[0]:,} to "
        f"{sizes[-1]:,} units."
    )
    layout |= {"hovermode": "x unified", "updatemenus": [_play_and_pause()] * play}
    figure = look.figure(traces, described, max(90 + 250 * rows, least_height), _Playing, **layout)
    figure._steps = _frames(traces, sizes[:: -(-len(sizes) // 25)][:-1] + sizes[-1:]) if play else []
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


def _play_and_pause() -> look.Part:
    """After a pause, Play goes on from where it stopped."""
    now = {"transition": {"duration": 0}, "mode": "immediate"}
    play = [None, {"frame": {"duration": 280, "redraw": False}, "fromcurrent": True, **now}]
    pause = [[None], {"frame": {"duration": 0, "redraw": False}, **now}]
    buttons = [
        {"label": label, "method": "animate", "args": args} for label, args in (("▶ Play", play), ("Pause", pause))
    ]
    style = {"bgcolor": "#e3eef7", "bordercolor": "#0b6aa2", "font": {"color": "#0b4a72"}, "showactive": False}
    place = {"x": 1, "y": 0, "xanchor": "right", "yanchor": "bottom", "pad": {"b": 6}, "direction": "left"}
    return {"type": "buttons", "buttons": buttons, **style, **place}
