"""Charts that check small-area estimates."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Literal

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import special

from finpop.presenting.charts import look
from finpop.presenting.charts.look import GREY, literal
from finpop.presenting.sentences import in_percent
from finpop_core.estimators.results import Result

DIRECT = look.METHOD_COLOURS["direct"]
MOST_POINTS = 3000
MOST_AREAS = 600


def _by_size(result: Result, marks: Sequence[look.Trace], described: str, yaxis: look.Part) -> go.Figure:
    """A chart of marks that have a `y` for each of the result's areas, put in the order of their sample sizes."""
    sizes = result.table["n"].to_numpy()
    step = math.ceil(len(sizes) / MOST_AREAS)
    order = np.argsort(-sizes, kind="stable")[::step]
    labels = result.labels
    hover = {"hovertext": [literal(labels[at]) for at in order], "hoverinfo": "text+y+name"}
    traces = [{**each, **hover, "y": np.asarray(each["y"])[order]} for each in marks]
    which = "Areas" if step == 1 else f"One area in {step}"
    xaxis = look.axis(f"{which}, from the largest sample to the smallest", showticklabels=False)
    return look.figure(traces, described, xaxis=xaxis, yaxis=yaxis)


def by_sample_size(results: Sequence[Result]) -> go.Figure:
    """The plot of Molina and Marhuenda's vignette."""
    lead = results[0]
    marks = []
    for each, symbol in zip(results, cycle(look.SYMBOLS)):
        values = each.table["estimate"].set_axis(each.labels).reindex(lead.labels)
        dots = look.dots(None, values, look.name_of(each), look.colour_of(each), symbol, size=6)
        marks.append(dots | {"mode": "lines+markers", "line": {"width": 1.3}})
    return _by_size(lead, marks, "Each method's estimates, by decreasing sample size.", look.value_axis(lead))


def precision(result: Result) -> go.Figure:
    """Each area's relative error, from its own sample and from the model."""
    table = result.table
    marks = [
        look.dots(None, table["direct_cv"], "Before: direct", DIRECT, "circle-open"),
        look.dots(None, table["cv"], f"After: {look.name_of(result)}", look.colour_of(result), "diamond"),
    ]
    yaxis = look.axis("Relative error (CV)", True, rangemode="tozero")
    return _by_size(result, marks, "Relative errors before and after borrowing strength.", yaxis)


def shrinkage(result: Result) -> go.Figure:
    """The model's estimates against the direct ones."""
    table = result.table
    hover = [literal(label) for label in result.labels]
    ends = [table["direct"].min(), table["direct"].max()]
    traces = [
        look.dots(table["direct"], table["estimate"], "Areas", look.colour_of(result), hovertext=hover),
        look.diagonal(ends, "No shrinkage"),
    ]
    x, y = (look.axis(title, in_percent(result)) for title in ("Direct estimate", look.name_of(result)))
    return look.figure(traces, "Model estimates against direct ones.", xaxis=x, yaxis=y)


def own_weights(result: Result) -> go.Figure:
    """How far each area's estimate rests on its own sample."""
    marks = look.dots(None, result.table["own_weight"], "Areas", look.colour_of(result))
    yaxis = look.axis("Weight on own sample", True, range=[-0.04, 1.04])
    return _by_size(result, [marks], "The weight on each area's own sample, by decreasing sample size.", yaxis)


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:: math.ceil(len(table) / MOST_POINTS)]


def residuals(result: Result) -> list[go.Figure]:
    """Standardised residuals against fitted values, and against the normal distribution."""
    table = _thinned(result.details["residuals"])
    colour = look.colour_of(result)
    y = look.axis("Standardised residual")
    scatter = look.dots(table["fitted"], table["residual"], "Residuals", look.tint(colour, 0.6), size=6)
    traces = []
    for at, values in enumerate((table["residual"], result.details.get("area_residuals", ()))):
        if len(values):
            normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
            name = ("Residuals", "Area effects")[at]
            traces.append(
                look.dots(
                    normal, np.sort(values), name=name, colour=DIRECT if at else colour, symbol=look.SYMBOLS[at], size=6
                )
            )
    traces.append(look.diagonal([-3, 3], "Normal"))
    described = "Residuals against fitted values: look for a curve or a funnel."
    return [
        look.figure([scatter], described, 300, xaxis=look.axis("Fitted value"), yaxis=y, shapes=[look.rule(0, False)]),
        look.figure(traces, "Normal QQ plot of the residuals.", 300, xaxis=look.axis("Normal quantile"), yaxis=y),
    ]


def weights(result: Result, stage: Literal["areas", "units"]) -> go.Figure:
    """Weights against outcomes, for the "areas" or the "units". A slope means that selection is informative."""
    table = _thinned(result.details[stage])
    variable = result.question.variable
    ends = np.array([table["value"].min(), table["value"].max()])
    trend = (
        np.exp(np.polyval(np.polyfit(table["value"] - ends[0], np.log(table["weight"]), 1), ends - ends[0]))
        if ends[1] > ends[0]
        else [None] * 2
    )
    traces = [
        look.dots(table["value"], table["weight"], stage.capitalize(), look.tint(look.colour_of(result), 0.6), size=6),
        look.line(ends, trend, "Trend", GREY),
    ]
    x, y = (
        (f"Area's sample mean of {variable}", "Area weight")
        if stage == "areas"
        else (f"{variable}, from the area's mean", "Unit weight over its area's mean")
    )
    weight = look.log_axis(y, table["weight"].min(), table["weight"].max())
    return look.figure(traces, f"{y} against the outcome.", 300, xaxis=look.axis(x), yaxis=weight)
