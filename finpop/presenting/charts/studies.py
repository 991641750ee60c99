"""Charts of sensitivity studies, forecasts and repeated sampling."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import special

from finpop.planning.forecast import ALLOCATIONS
from finpop.presenting import tipping
from finpop.presenting.charts import look
from finpop.presenting.charts.fans import fan
from finpop.presenting.charts.look import BAD, BLUE, ENDS, GOOD, GREEN, GREY, INK, PALETTE
from finpop.presenting.sentences import in_percent, method_of
from finpop_core.base.phrases import lowered, number
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.results import Result
from finpop_core.studies.settings import Setting
from finpop_core.studies.trials import SIDES

HEIGHT = 390
MOST_BARS = 10
MOST_SAMPLES = 100


def _setting_axis(setting: Setting, values: np.ndarray) -> look.Part:
    low = min(values)
    if setting.log and low > 0:
        return look.log_axis(setting.label, low, max(values))
    return look.axis(setting.label, type="category" if setting.choices else "linear")


def _wrapped(labels: Collection[str], **more: object) -> look.Part:
    return look.label_axis(labels, ticktext=[look.wrapped(label, 26) for label in labels], **more)


class _Conclusion:
    """What the charts mark. They draw `bounds`, which pass the threshold exactly where the verdict changes."""

    def __init__(self, study: Result, side: str, threshold: float, certainty: float) -> None:
        self.side = side
        self.certainty = certainty
        self.threshold = threshold
        self.written = number(threshold, percent=in_percent(study))
        self.bounds = study.details["trials"].bounds(side, certainty)
        self.sure = sure = f"{certainty:.0%} sure to be {side}"
        self.legend = f"{sure} this"

    def rule(self, vertical: bool = True) -> look.Part:
        return look.rule(self.threshold, vertical, f"Your threshold, {self.written}", width=2.5)


def sensitivity(study: Result, side: str = "above", certainty: float = 0.95) -> go.Figure:
    """Lines for one setting, a heat map for two, a tornado for all, and intervals for named priors.

    If the study has a threshold, the chart shows where the conclusion that `verdict` judges holds.
    """
    table = study.table
    details = study.details
    kind = details["study"]
    threshold = details["threshold"]
    judged = None if threshold is None else _Conclusion(study, side, threshold, certainty)
    if kind == "tornado":
        return _tornado(study, judged)
    if kind == "priors":
        return _intervals(study, table["prior"], judged)
    (key, setting), *others = details["settings"].items()
    if others:
        return _heat_map(study, judged)
    x = table[key].to_numpy()
    if setting.choices:
        return _intervals(study, [name.replace("_", " ").capitalize() for name in x], judged)
    shapes = []
    if judged:
        traces = _line_and_tips(study, judged, x, setting)
        shapes.append(judged.rule(False))
    else:
        traces = fan(x, table, method_of(study), look.colour_of(study))
    stated = float(setting.value)
    if min(x) <= stated <= max(x):
        shapes.append(look.rule(stated, label=f"As stated, {number(stated)}", dash="dot"))
    estimates = table["estimate"]
    described = f"{study.title} moves from {estimates.min():.4g} to {estimates.max():.4g} as '{setting.label}' changes."
    across = _setting_axis(setting, x)
    up = look.value_axis(study)
    return look.figure(traces, described, HEIGHT, xaxis=across, yaxis=up, shapes=shapes, hovermode="x unified")


def _line_and_tips(study: Result, judged: _Conclusion, x: np.ndarray, setting: Setting) -> list[look.Trace]:
    colour = look.colour_of(study)
    bounds = judged.bounds
    tips = tipping.verdict(study, judged.side, judged.certainty).tipping_points if study.table["valid"].any() else ()
    # The words go to the side with more room, on whichever side of the threshold the line is not.
    right = bool(tips) and tips[0] > np.median(x)
    rising = bounds[-1] > bounds[0]
    marks = look.dots(
        tips,
        [judged.threshold] * len(tips),
        "Tipping point",
        GOOD,
        "diamond",
        size=15,
        mode="markers+text",
        text=[f"<b>Tips at {tipping.written(tip, x, setting)}</b>" for tip in tips],
        textposition=f"{'top' if rising == right else 'bottom'} {'left' if right else 'right'}",
        showlegend=False,
    )
    return [
        look.line(x, study.table["estimate"], "Estimate", colour, width=1.5),
        look.filled(x, bounds, judged.legend, colour, 0.15, fill="tonexty", width=4),
        marks,
    ]


def _intervals(study: Result, labels: Collection[str], judged: _Conclusion | None) -> go.Figure:
    table = study.table
    count = len(labels)
    at = np.arange(count)
    if judged:
        bounds = judged.bounds
        # The estimate is the mark, and one of the two ends.
        estimate = table["estimate"]
        ends = np.sort(np.column_stack([bounds, estimate, estimate]))
        held = table[judged.side] >= judged.certainty
        kinds = ((held, "Holds", GOOD, "circle"), (~held, "Fails", BAD, "x"))
        traces = [
            look.ranges(ends[rows], at[rows], name, shade, mark) for rows, name, shade, mark in kinds if rows.any()
        ]
        traces.append(look.strokes(bounds, judged.legend, 14))
        shown = f"a line to the value it is {judged.sure}"
        shapes = [judged.rule()]
    else:
        colour = look.colour_of(study)
        traces = [
            look.ranges(table[["lower95", "estimate", "upper95"]], at, "", colour),
            look.ranges(table[["lower50", "estimate", "upper50"]], at, "", colour, error_x_thickness=7),
        ]
        shown = "50% (thick) and 95% (thin) intervals"
        shapes = []
    height = 170 + 30 * count
    described = f"{study.title} under each of {count} priors, with {shown}."
    x = look.value_axis(study)
    y = _wrapped(labels)
    return look.figure(traces, described, height, xaxis=x, yaxis=y, shapes=shapes, showlegend=bool(judged))


def _heat_map(study: Result, judged: _Conclusion | None) -> go.Figure:
    (across, first), (up, second) = study.details["settings"].items()
    table = study.table
    all_valid = table["valid"].all()
    title = judged.legend if judged else "Estimate"
    values = judged.bounds if judged else table["estimate"]
    grid = table.assign(z=values).drop_duplicates([across, up]).pivot(index=up, columns=across)
    z = grid["z"]
    x = z.columns
    y = z.index
    ticks = ".1~%" if in_percent(study) else ""
    heat = {
        "type": "heatmap",
        "x": x,
        "y": y,
        "z": z.to_numpy(float),
        "name": "",
        "colorscale": "Cividis",
        "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 14, "tickformat": ticks},
        "hoverongaps": False,
    }
    if all_valid and not (first.choices or second.choices):
        heat["zsmooth"] = "best"
    traces = [heat]
    if judged:
        side = judged.side
        certainty = judged.certainty
        heat["colorscale"] = [look.tint(BAD, 0.9), look.tint(GREY, 0.12), look.tint(GOOD, 0.9)][:: SIDES[side]]
        heat["zmid"] = judged.threshold
        chances = grid[side].to_numpy(float)
        if (chances >= certainty).any() and (chances < certainty).any():
            # Normal scores are nearly linear between the points, as probabilities near 1 are not.
            scores = special.ndtri(chances.clip(1e-4, 1 - 1e-4)) - special.ndtri(certainty)
            contour = {
                "type": "contour",
                "x": x,
                "y": y,
                "z": scores,
                "name": f"Tips here, at your threshold of {judged.written}",
                "line": {"color": GREEN, "width": 4},
                "contours": {"start": 0, "end": 0, "coloring": "none"},
                "hoverinfo": "skip",
                "showlegend": True,
            }
            traces.append(contour)
    rim = {"color": "white", "width": 1.5}
    traces.append(look.dots([first.value], [second.value], "As stated", INK, "x", size=15, marker_line=rim))
    if not all_valid:
        traces.append(look.dots([None], [None], "Blank: not a valid prior", GREY, "square-open", size=12))
    return look.figure(
        traces,
        f"Heat map of {lowered(study.title)} over '{first.label}' and '{second.label}'.",
        HEIGHT,
        xaxis=_setting_axis(first, x),
        yaxis=_setting_axis(second, y),
        xaxis_showgrid=False,
        yaxis_showgrid=False,
        showlegend=True,
    )


def _tornado(study: Result, judged: _Conclusion | None) -> go.Figure:
    table = study.table.assign(tips=False)
    count = len(table)
    details = study.details
    base = details["base"]
    x = look.value_axis(study)
    shapes = []
    if judged:
        trials = details["trials"]
        conclusion = (judged.side, judged.certainty)
        [base] = trials.as_stated.bounds(*conclusion)
        ends = pd.Series(judged.bounds).groupby(np.array(trials.keys)).agg(["min", "max"])
        table[["least", "most"]] = ends.loc[table["key"]].to_numpy()
        table["tips"] = tipping.overturning(study, *conclusion)
        x = look.axis(f"The value that it is {judged.sure}", in_percent(study), showgrid=True)
        shapes = [judged.rule()]
    least = table["least"].clip(upper=base)
    table = table.assign(least=least, width=table["most"].clip(lower=base) - least)
    table = table.sort_values(["tips", "width"], ascending=False, ignore_index=True)[:MOST_BARS]
    others = "Does not" if table["tips"].any() else "Range"
    hover = "%{base:,.4~r} to %{x:,.4~r}<extra></extra>"
    traces = []
    for changes, part in table.groupby("tips", sort=False):
        name = "Changes the verdict" if changes else others
        colour = BAD if changes else GOOD
        starts = part["least"]
        traces.append(
            look.bars(part["width"], part.index, name, colour, base=starts, orientation="h", hovertemplate=hover)
        )
    shapes.append(look.rule(base, label="As stated", dash="dot"))
    settings = table["setting"]
    return look.figure(
        traces,
        f"Tornado chart of {lowered(study.title)}. The first bar is for '{settings[0]}'.",
        min(150 + 42 * len(table), HEIGHT + 30),
        xaxis=x,
        yaxis=_wrapped(settings, title=f"{MOST_BARS} of {count} settings" if count > MOST_BARS else ""),
        shapes=shapes,
        showlegend=True,
        barmode="overlay",
        bargap=0.4,
    )


def forecast(plan: Result) -> go.Figure:
    """The margin of error against the sample size, for each way of allocating it."""
    traces = [
        look.line(part["n"], part["margin"], ALLOCATIONS[str(name)], PALETTE[at], look.DASHES[at])
        for at, (name, part) in enumerate(plan.table.groupby("allocation", sort=False))
    ]
    details = plan.details
    if len(details.get("allocation", ())) == 1:
        traces = [traces[0] | {"name": "Expected margin"}]
    margin = details["margin"]
    x = look.axis("Units sampled in all", tickformat=",d")
    y = look.axis(f"Margin of error of {lowered(plan.title)}", in_percent(plan), rangemode="tozero")
    shapes = [] if margin is None else [look.rule(margin, False, "Your target")]
    described = "The margin of error falls as more units are sampled."
    return look.figure(traces, described, xaxis=x, yaxis=y, shapes=shapes, showlegend=True)


def coverage(samples: Mapping[str, pd.DataFrame], y: look.Part) -> go.Figure:
    """A panel of intervals for each title, with those that miss marked. The columns are a repeated study's."""
    plots = []
    for title, part in samples.items():
        part = part.sort_values("estimate", ignore_index=True)
        traces = []
        for missed, some in part.groupby(part["hit"] == 0):
            if missed:
                name = "Misses"
                colour = BAD
                symbol = "x"
                size = 7
            else:
                name = "Holds the truth"
                colour = GREY
                symbol = "circle"
                size = 4
            traces.append(look.ranges(some[ENDS], some.index, name, colour, symbol, size=size, upright=True))
        truth = look.line([0, len(part)], [part["truth"][0]] * 2, "True value", BLUE)
        plots.append(look.Panel(title, [*traces, truth]))
    x = look.unmarked_axis("Samples, by estimate")
    traces, layout, rows = look.panels(plots, x, y | {"matches": "y"}, 0.04)
    return look.figure(traces, f"Intervals from repeated samples. {'; '.join(samples)}.", 70 + 260 * rows, **layout)


def hits_and_misses(study: Result, domain: str | None = None) -> go.Figure:
    """The first samples' intervals for one domain, method by method."""
    samples: pd.DataFrame = study.details["samples"]
    domains = samples["domain"]
    parts = {}
    for key, part in samples[domains == (domain or domains.iloc[0])].groupby("method", sort=False):
        share = part["hit"].mean()
        label = METHODS[key].label
        parts[f"{label}: {share:.0%} hit" if share >= 0 else label] = part[:MOST_SAMPLES]
    return coverage(parts, look.value_axis(study))
