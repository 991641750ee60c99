"""Charts of sensitivity studies, forecasts and repeated sampling."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from finpop_core.base.wording import lowered
from finpop_core.estimators.methods import METHODS
from finpop_core.presenting.charts import look
from finpop_core.presenting.charts.fans import fan
from finpop_core.presenting.charts.look import BAD, GREY, PALETTE, literal
from finpop_core.presenting.sentences import in_percent
from finpop_core.questions.results import Result
from finpop_core.studies.planning import ALLOCATIONS
from finpop_core.studies.settings import Setting


def _setting_axis(setting: Setting, values: np.ndarray) -> look.Part:
    if setting.choices:
        return look.axis(setting.label, type="category")
    return (
        look.log_axis(setting.label, min(values), max(values))
        if setting.log and min(values) > 0
        else look.axis(setting.label)
    )


def _threshold(study: Result, vertical: bool) -> list[look.Part]:
    value = study.details["threshold"]
    return [] if value is None else [look.rule(value, vertical, "Your threshold")]


def _labelled_intervals(study: Result, labels: list[str]) -> go.Figure:
    table, colour, at = study.table, look.colour_of(study), np.arange(len(labels))
    ends = (table[[f"lower{level}", "estimate", f"upper{level}"]] for level in (95, 50))
    traces = [look.ranges(each, at, "", colour, showlegend=False) for each in ends]
    traces[1]["error_x_thickness"] = 7
    axes = {"xaxis": look.value_axis(study), "yaxis": look.label_axis(labels), "shapes": _threshold(study, True)}
    described = f"{study.title} under each of {len(labels)} priors, with 50% (thick) and 95% (thin) intervals."
    return look.figure(traces, described, 140 + 45 * len(labels), **axes, showlegend=True)


def sensitivity(study: Result, side: str = "above", certainty: float = 0.95) -> go.Figure:
    """A fan for one setting, a heat map for two, a tornado for all, and intervals for named priors."""
    table = study.table
    if study.details["study"] == "tornado":
        return _tornado(study)
    if study.details["study"] == "priors":
        return _labelled_intervals(study, table["prior"].tolist())
    if len(study.details["settings"]) == 2:
        return _heat_map(study, certainty if side == "above" else 1 - certainty)
    [(key, setting)] = study.details["settings"].items()
    if setting.choices:
        return _labelled_intervals(study, [name.replace("_", " ").capitalize() for name in table[key]])
    x = table[key].to_numpy()
    shapes = _threshold(study, False) + (
        [look.rule(setting.value, True, "As it is now", dash="dot")] if x[0] <= setting.value <= x[-1] else []
    )
    axes = {"xaxis": _setting_axis(setting, x), "yaxis": look.value_axis(study)}
    described = (
        f"{study.title} moves from {table['estimate'].min():.4g} to {table['estimate'].max():.4g} as "
        f"'{setting.label}' changes."
    )
    return look.figure(
        fan(x, table, look.name_of(study), look.colour_of(study)),
        described,
        340,
        **axes,
        shapes=shapes,
        hovermode="x unified",
    )


def _heat_map(study: Result, level: float) -> go.Figure:
    (across, first), (up, second) = study.details["settings"].items()
    grid = study.table.drop_duplicates([across, up]).pivot(index=up, columns=across)
    place = {"x": grid["estimate"].columns.to_numpy(), "y": grid.index.to_numpy()}
    bar = {"title": {"text": "Estimate"}, "thickness": 14, **({"tickformat": ".1~%"} if in_percent(study) else {})}
    traces = [
        {
            "type": "heatmap",
            "z": grid["estimate"].to_numpy(dtype=float),
            **place,
            "colorscale": "Cividis",
            "colorbar": bar,
            "hoverongaps": False,
            "name": "",
        }
    ]
    chances = grid["above"].to_numpy(dtype=float)
    if (chances > level).any() and (chances < level).any():
        contour = {"start": level, "end": level, "size": 1, "coloring": "none"}
        traces.append(
            {
                "type": "contour",
                "z": chances,
                **place,
                "contours": contour,
                "line": {"color": BAD, "width": 3},
                "name": "The conclusion tips here",
                "hoverinfo": "skip",
                "showlegend": True,
            }
        )
    traces.append(look.dots([first.value], [second.value], "As it is now", BAD, "x", 13, showlegend=True))
    if not study.table["valid"].all():
        traces.append(look.dots([None], [None], "Blank: not a valid prior", GREY, "square-open", 12))
    axes = {
        "xaxis": {**_setting_axis(first, place["x"]), "showgrid": False},
        "yaxis": {**_setting_axis(second, place["y"]), "showgrid": False},
    }
    return look.figure(
        traces, f"Heat map of {lowered(study.title)} over '{first.label}' and '{second.label}'.", 440, **axes
    )


def _tornado(study: Result) -> go.Figure:
    table, base, colour = study.table.iloc[:20], study.details["base"], look.colour_of(study)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "y": np.arange(len(table)),
            "x": table[end] - base,
            "base": base,
            "name": name,
            "marker": {"color": look.tint(colour, opacity)},
            "hovertext": [
                f"{value:,.4g} at {literal(at)}" for value, at in zip(table[end], table[f"{end}_at"], strict=True)
            ],
            "hoverinfo": "text",
        }
        for end, name, opacity in (("least", "Lowest estimate", 0.45), ("most", "Highest estimate", 0.9))
    ]
    axes = {"xaxis": look.value_axis(study), "yaxis": look.label_axis(table["setting"].tolist())}
    described = f"Tornado chart: '{table['setting'].iloc[0]}' moves {lowered(study.title)} most."
    return look.figure(
        traces,
        described,
        140 + 38 * len(table),
        **axes,
        barmode="overlay",
        shapes=[look.rule(base, label="As it is now", dash="dot")],
    )


def forecast(plan: Result) -> go.Figure:
    """The margin of error against the sample size, for each way of allocating it."""
    traces = [
        look.line(part["n"], part["margin"], ALLOCATIONS[str(name)], PALETTE[at], look.DASHES[at])
        for at, (name, part) in enumerate(plan.table.groupby("allocation", sort=False))
    ]
    margin = plan.details["margin"]
    x = look.axis("Units sampled in all", tickformat=",d")
    y = look.axis(f"Margin of error of {lowered(plan.title)}", in_percent(plan), rangemode="tozero")
    shapes = [] if margin is None else [look.rule(margin, False, "Your target")]
    return look.figure(traces, "The margin of error falls as more units are sampled.", xaxis=x, yaxis=y, shapes=shapes)


def coverage(samples: Mapping[str, pd.DataFrame], y: look.Part) -> go.Figure:
    """A panel of intervals for each title, with those that miss marked. The columns are a repeated study's."""
    plots = []
    for title, part in samples.items():
        part, traces = part.sort_values("estimate").reset_index(), []
        for missed, name, colour in ((False, "Holds the truth", GREY), (True, "Misses", BAD)):
            some, shade = part[(part["hit"] == 0) == missed], look.tint(colour, 0.9 if missed else 0.55)
            marks = look.dots(some.index, some["estimate"], name, colour, *(("x", 6) if missed else ("circle", 3)))
            marks["error_y"] = look.whiskers(some["estimate"], some["lower"], some["upper"], shade, 2)
            traces += [marks] * bool(len(some))
        truth = look.line([0, len(part)], [part["truth"].iloc[0]] * 2, "True value", PALETTE[0])
        plots.append(look.Panel(title, [*traces, truth]))
    x = look.axis("Samples, by estimate", showticklabels=False, showgrid=False)
    traces, layout, rows = look.panels(plots, x, y | {"matches": "y"})
    return look.figure(traces, f"Intervals from repeated samples. {'; '.join(samples)}.", 90 + 270 * rows, **layout)


def hits_and_misses(study: Result, domain: str | None = None, most: int = 100) -> go.Figure:
    """The first samples' intervals for one domain, method by method."""
    samples: pd.DataFrame = study.details["samples"]
    parts = {}
    for key, part in samples[samples["domain"] == (domain or samples["domain"].iloc[0])].groupby("method", sort=False):
        share = part["hit"].mean()
        parts[METHODS[key].label + f": {share:.0%} hit" * bool(share >= 0)] = part[:most]
    return coverage(parts, look.value_axis(study))


def curves(table: pd.DataFrame, x: str, y: str, colour: str, panel: str, described: str) -> go.Figure:
    """Lines of `y` against `x`, one for each value of `colour`, in a panel for each value of `panel`."""
    plots = []
    for title, own in table.groupby(panel, sort=False):
        lines = [
            look.line(part[x], part[y], name, PALETTE[at], look.DASHES[at], mode="lines+markers")
            for at, (name, part) in enumerate(own.groupby(colour, sort=False))
        ]
        plots.append(look.Panel(title, lines))
    traces, layout, rows = look.panels(plots, look.axis(x), look.axis(y, matches="y", rangemode="tozero"))
    return look.figure(traces, described, 110 + 230 * rows, **layout)
