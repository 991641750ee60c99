"""Charts of sensitivity studies, forecasts and repeated sampling."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import special

from finpop.planning.forecast import ALLOCATIONS
from finpop.presenting import tipping
from finpop.presenting.charts import look
from finpop.presenting.charts.fans import fan
from finpop.presenting.charts.look import BAD, ENDS, GOOD, GREY, PALETTE
from finpop.presenting.sentences import in_percent
from finpop_core.base.phrases import lowered, number
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.results import Result
from finpop_core.studies.settings import Setting
from finpop_core.studies.trials import SIDES

HEIGHT = 390
MOST_BARS = 10


def _setting_axis(setting: Setting, values: np.ndarray) -> look.Part:
    if setting.log and min(values) > 0:
        return look.log_axis(setting.label, min(values), max(values))
    return look.axis(setting.label, type="category" if setting.choices else "linear")


def _wrapped(labels: Collection[str]) -> look.Part:
    return look.label_axis(labels, ticktext=[look.wrapped(label, 26) for label in labels])


@dataclass(frozen=True)
class _Conclusion:
    """What the charts mark. They draw `bounds`, which pass the threshold exactly where the verdict changes."""

    study: Result
    side: str
    certainty: float

    @cached_property
    def bounds(self) -> np.ndarray:
        return self.study.details["trials"].bounds(self.side, self.certainty)

    @property
    def sure(self) -> str:
        return f"{self.certainty:.0%} sure to be {self.side}"

    @property
    def value(self) -> str:
        return number(self.study.details["threshold"] or 0, percent=in_percent(self.study))

    def threshold(self, vertical: bool) -> look.Part:
        drawn = look.rule(self.study.details["threshold"], vertical, f"Your threshold, {self.value}")
        return drawn | {"line_width": 2.5}


def sensitivity(study: Result, side: str = "above", certainty: float = 0.95) -> go.Figure:
    """Lines for one setting, a heat map for two, a tornado for all, and intervals for named priors.

    If the study has a threshold, the chart shows where the conclusion that `verdict` judges holds.
    """
    table = study.table
    judged = None if study.details["threshold"] is None else _Conclusion(study, side, certainty)
    if study.details["study"] == "tornado":
        return _tornado(study, judged)
    if study.details["study"] == "priors":
        return _intervals(study, table["prior"].tolist(), judged)
    (key, setting), *others = study.details["settings"].items()
    if others:
        return _heat_map(study, judged)
    if setting.choices:
        return _intervals(study, [name.replace("_", " ").capitalize() for name in table[key]], judged)
    x = table[key].to_numpy()
    colour = look.colour_of(study)
    stated = look.rule(setting.value, True, f"As stated, {number(float(setting.value))}", dash="dot")
    shapes = [stated] * bool(x.min() <= setting.value <= x.max())
    low, high = table["estimate"].agg(["min", "max"])
    described = f"{study.title} moves from {low:.4g} to {high:.4g} as '{setting.label}' changes."
    traces = fan(x, table, look.name_of(study), colour)
    if judged:
        traces = _line_and_tips(judged, x, setting)
        shapes = [judged.threshold(False), *shapes]
    axes = {"xaxis": _setting_axis(setting, x), "yaxis": look.value_axis(study)}
    return look.figure(traces, described, HEIGHT, **axes, shapes=shapes, hovermode="x unified")


def _line_and_tips(judged: _Conclusion, x: np.ndarray, setting: Setting) -> list[look.Trace]:
    study = judged.study
    colour = look.colour_of(judged.study)
    traces = [
        look.line(x, study.table["estimate"], "Estimate", colour, width=1.5),
        look.filled(x, judged.bounds, f"{judged.sure} this", colour, 0.15, fill="tonexty", width=4),
    ]
    tips = tipping.verdict(study, judged.side, judged.certainty).tipping_points if study.table["valid"].any() else ()
    marks = look.dots(
        tips, [study.details["threshold"]] * len(tips), name="Tipping point", colour=GOOD, symbol="diamond", size=15
    )
    words = [f"<b>Tips at {tipping.written(tip, x, setting)}</b>" for tip in tips]
    right = bool(tips) and tips[0] > np.median(x)
    # The words go to the side with more room, on whichever side of the threshold the line is not.
    rising = judged.bounds[-1] > judged.bounds[0]
    corner = f"{'top' if rising == right else 'bottom'} {'left' if right else 'right'}"
    return [*traces, marks | {"mode": "markers+text", "text": words, "textposition": corner, "showlegend": False}]


def _intervals(study: Result, labels: list[str], judged: _Conclusion | None) -> go.Figure:
    table = study.table
    colour = look.colour_of(study)
    at = np.arange(len(labels))
    if judged is None:
        ends = (table[[f"lower{level}", "estimate", f"upper{level}"]] for level in (95, 50))
        traces = [look.ranges(each, at, "", colour, showlegend=False) for each in ends]
        traces[1]["error_x_thickness"] = 7
        shown = "50% (thick) and 95% (thin) intervals"
    else:
        # The estimate is the mark, and one of the two ends.
        ends_at = np.sort(np.column_stack([judged.bounds, table["estimate"], table["estimate"]]))
        held = table[judged.side].to_numpy() >= judged.certainty
        shown = f"a line to the value it is {judged.sure}"
        kinds = ((held, "Holds", GOOD, "circle"), (~held, "Fails", BAD, "x"))
        traces = [look.ranges(ends_at[rows], at[rows], *look_of) for rows, *look_of in kinds if rows.any()]
        traces.append(look.strokes(judged.bounds, f"{judged.sure} this", 14))
    axes = {"xaxis": look.value_axis(study), "yaxis": _wrapped(labels), "showlegend": judged is not None}
    height = max(min(140 + 45 * len(labels), HEIGHT), 100 + 32 * len(labels))
    described = f"{study.title} under each of {len(labels)} priors, with {shown}."
    return look.figure(traces, described, height, **axes, shapes=[judged.threshold(True)] if judged else [])


def _heat_map(study: Result, judged: _Conclusion | None) -> go.Figure:
    (across, first), (up, second) = study.details["settings"].items()
    table = study.table.assign(z=judged.bounds if judged else study.table["estimate"])
    grid = table.drop_duplicates([across, up]).pivot(index=up, columns=across)
    x = grid["z"].columns.to_numpy()
    y = grid.index.to_numpy()
    title = f"{judged.sure} this" if judged else "Estimate"
    bar = {"title": {"text": title, "side": "right"}, "thickness": 14, "tickformat": ".1~%" * in_percent(study)}
    colours = {"type": "heatmap", "z": grid["z"].to_numpy(float), "colorscale": "Cividis", "colorbar": bar}
    traces: list[look.Trace] = [{**colours, "x": x, "y": y, "hoverongaps": False, "name": ""}]
    traces[0]["zsmooth"] = bool(table["valid"].all()) and not (first.choices or second.choices) and "best"
    if judged:
        shades = [look.tint(BAD, 0.9), look.tint(GREY, 0.12), look.tint(GOOD, 0.9)][:: SIDES[judged.side]]
        traces[0] |= {"colorscale": list(zip((0, 0.5, 1), shades, strict=True)), "zmid": study.details["threshold"]}
        chances = grid[judged.side].to_numpy(float)
        if (chances >= judged.certainty).any() and (chances < judged.certainty).any():
            # Normal scores are nearly linear between the points, as probabilities near 1 are not.
            scores = special.ndtri(chances.clip(1e-4, 1 - 1e-4)) - special.ndtri(judged.certainty)
            contour = {"type": "contour", "x": x, "y": y, "z": scores, "hoverinfo": "skip", "showlegend": True}
            contour |= {
                "line": {"color": PALETTE[2], "width": 4},
                "contours": {"start": 0, "end": 0, "coloring": "none"},
            }
            traces.append(contour | {"name": f"Tips here, at your threshold of {judged.value}"})
    stated = look.dots([first.value], [second.value], "As stated", "#1c2430", "x", size=15, showlegend=True)
    traces.append(stated | {"marker_line": {"color": "white", "width": 1.5}})
    if not table["valid"].all():
        traces.append(
            look.dots([None], [None], name="Blank: not a valid prior", colour=GREY, symbol="square-open", size=12)
        )
    bare: look.Part = {"showgrid": False}
    axes = {"xaxis": _setting_axis(first, x) | bare, "yaxis": _setting_axis(second, y) | bare}
    described = f"Heat map of {lowered(study.title)} over '{first.label}' and '{second.label}'."
    return look.figure(traces, described, HEIGHT, **axes)


def _tornado(study: Result, judged: _Conclusion | None) -> go.Figure:
    table = study.table.assign(tips=False)
    base = study.details["base"]
    x_axis = look.value_axis(study)
    shapes = []
    if judged:
        trials = study.details["trials"]
        conclusion = (judged.side, judged.certainty)
        [base] = trials.as_stated.bounds(*conclusion)
        ends = pd.Series(judged.bounds).groupby(np.array(trials.keys)).agg(["min", "max"]).loc[table["key"]]
        table[["least", "most"]] = ends.to_numpy()
        table["tips"] = tipping.overturning(study, *conclusion)
        x_axis["title"] = {"text": f"The value that it is {judged.sure}"}
        shapes = [judged.threshold(True)]
    table["least"] = table["least"].clip(upper=base)
    table["width"] = table["most"].clip(lower=base) - table["least"]
    table = table.sort_values(["tips", "width"], ascending=False, ignore_index=True)[:MOST_BARS]
    traces = list[look.Trace]()
    for tips, part in table.groupby("tips"):
        name, colour = ("Changes the verdict", BAD) if tips else ("Does not" if table["tips"].any() else "Range", GOOD)
        bars = look.bars(part["width"], part.index, name, colour, base=part["least"], orientation="h")
        traces.insert(0, bars | {"hovertemplate": "%{base:,.4~r} to %{x:,.4~r}<extra></extra>", "width": 0.6})
    shapes.append(look.rule(base, label="As stated", dash="dot"))
    described = f"Tornado chart of {lowered(study.title)}. The first bar is for '{table['setting'].iloc[0]}'."
    shown = {"title": {"text": f"{MOST_BARS} of {len(study.table)} settings"}} if len(study.table) > MOST_BARS else {}
    axes = {"xaxis": x_axis, "yaxis": {**_wrapped(table["setting"]), **shown}, "shapes": shapes, "showlegend": True}
    return look.figure(traces, described, min(150 + 42 * len(table), HEIGHT + 30), **axes, barmode="overlay")


def forecast(plan: Result) -> go.Figure:
    """The margin of error against the sample size, for each way of allocating it."""
    traces = [
        look.line(part["n"], part["margin"], ALLOCATIONS[str(name)], PALETTE[at], look.DASHES[at])
        for at, (name, part) in enumerate(plan.table.groupby("allocation", sort=False))
    ]
    if "allocation" in plan.details and len(plan.details["allocation"]) == 1:
        traces = [traces[0] | {"name": "Expected margin", "showlegend": True}]
    margin = plan.details["margin"]
    x = look.axis("Units sampled in all", tickformat=",d")
    y = look.axis(f"Margin of error of {lowered(plan.title)}", in_percent(plan), rangemode="tozero")
    shapes = [] if margin is None else [look.rule(margin, False, "Your target")]
    return look.figure(traces, "The margin of error falls as more units are sampled.", xaxis=x, yaxis=y, shapes=shapes)


def coverage(samples: Mapping[str, pd.DataFrame], y: look.Part) -> go.Figure:
    """A panel of intervals for each title, with those that miss marked. The columns are a repeated study's."""
    plots = []
    for title, part in samples.items():
        part = part.sort_values("estimate", ignore_index=True)
        traces = []
        for missed, some in part.groupby(part["hit"] == 0):
            name, colour, symbol, size = ("Misses", BAD, "x", 7) if missed else ("Holds the truth", GREY, "circle", 4)
            traces.append(look.ranges(some[ENDS], some.index, name, colour, symbol, size=size, upright=True))
        truth = look.line([0, len(part)], [part["truth"][0]] * 2, "True value", PALETTE[0])
        plots.append(look.Panel(title, [*traces, truth]))
    x = look.unmarked_axis("Samples, by estimate")
    traces, layout, rows = look.panels(plots, x, y | {"matches": "y"}, 0.04)
    return look.figure(traces, f"Intervals from repeated samples. {'; '.join(samples)}.", 70 + 260 * rows, **layout)


def hits_and_misses(study: Result, domain: str | None = None, most: int = 100) -> go.Figure:
    """The first samples' intervals for one domain, method by method."""
    samples: pd.DataFrame = study.details["samples"]
    parts = {}
    for key, part in samples[samples["domain"] == (domain or samples["domain"].iloc[0])].groupby("method", sort=False):
        share = part["hit"].mean()
        parts[METHODS[key].label + f": {share:.0%} hit" * bool(share >= 0)] = part[:most]
    return coverage(parts, look.value_axis(study))
