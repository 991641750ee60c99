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
from finpop.presenting.sentences import in_percent, method_of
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
        dots = look.dots(None, values, method_of(each), look.colour_of(each), symbol, size=6)
        marks.append(dots | {"mode": "lines+markers", "line": {"width": 1.3}})
    return _by_size(lead, marks, "Each method's estimates, by decreasing sample size.", look.value_axis(lead))


def precision(result: Result) -> go.Figure:
    """Each area's relative error, from its own sample and from the model."""
    table = result.table
    marks = [
        look.dots(None, table["direct_cv"], "Before: direct", DIRECT, "circle-open"),
        look.dots(None, table["cv"], f"After: {method_of(result)}", look.colour_of(result), "diamond"),
    ]
    yaxis = look.axis("Relative error (CV)", True, rangemode="tozero")
    return _by_size(result, marks, "Relative errors before and after borrowing strength.", yaxis)


def shrinkage(result: Result) -> go.Figure:
    """The model's estimates against the direct ones."""
    table = result.table
    hover = [literal(label) for label in result.labels]
    direct = table["direct"]
    ends = [direct.min(), direct.max()]
    traces = [
        look.dots(direct, table["estimate"], "Areas", look.colour_of(result), hovertext=hover),
        look.diagonal(ends, "No shrinkage"),
    ]
    percent = in_percent(result)
    x = look.axis("Direct estimate", percent)
    y = look.axis(method_of(result), percent)
    return look.figure(traces, "Model estimates against direct ones.", xaxis=x, yaxis=y)


def own_weights(result: Result) -> go.Figure:
    """How far each area's estimate rests on its own sample."""
    marks = look.dots(None, result.table["own_weight"], "Areas", look.colour_of(result))
    yaxis = look.axis("Weight on own sample", True, range=[-0.04, 1.04])
    return _by_size(result, [marks], "The weight on each area's own sample, by decreasing sample size.", yaxis)


def _thinned(table: pd.DataFrame) -> np.ndarray:
    """The columns of a table, with no more points than can be drawn."""
    return table.to_numpy()[:: math.ceil(len(table) / MOST_POINTS)].T


def _against_normal(values: np.ndarray, name: str, colour: str, symbol: str) -> look.Trace:
    count = len(values)
    normal = special.ndtri((np.arange(count) + 0.5) / count)
    return look.dots(normal, np.sort(values), name, colour, symbol, size=6)


def residuals(result: Result) -> list[go.Figure]:
    """Standardised residuals against fitted values, and against the normal distribution."""
    details = result.details
    fitted, values = _thinned(details["residuals"])
    colour = look.colour_of(result)
    y = look.axis("Standardised residual")
    scatter = look.dots(fitted, values, "Residuals", look.tint(colour, 0.6), size=6)
    traces = [_against_normal(values, "Residuals", colour, "circle")]
    if "area_residuals" in details:
        traces.append(_against_normal(details["area_residuals"], "Area effects", DIRECT, "diamond"))
    traces.append(look.diagonal([-3, 3], "Normal"))
    described = "Residuals against fitted values: look for a curve or a funnel."
    return [
        look.figure([scatter], described, 300, xaxis=look.axis("Fitted value"), yaxis=y, shapes=[look.rule(0, False)]),
        look.figure(traces, "Normal QQ plot of the residuals.", 300, xaxis=look.axis("Normal quantile"), yaxis=y),
    ]


def weights(result: Result, stage: Literal["areas", "units"]) -> go.Figure:
    """Weights against outcomes, for the "areas" or the "units". A slope means that selection is informative."""
    value, weight = _thinned(result.details[stage])
    traces = [look.dots(value, weight, stage.capitalize(), look.tint(look.colour_of(result), 0.6), size=6)]
    if np.ptp(value):
        ends, trend = np.polynomial.Polynomial.fit(value, np.log(weight), 1).linspace(2)
        traces.append(look.line(ends, np.exp(trend), "Trend", GREY))
    variable = result.question.variable
    if stage == "areas":
        x = f"Area's sample mean of {variable}"
        y = "Area weight"
    else:
        x = f"{variable}, from the area's mean"
        y = "Unit weight over its area's mean"
    yaxis = look.log_axis(y, weight.min(), weight.max())
    return look.figure(traces, f"{y} against the outcome.", 300, xaxis=look.axis(x), yaxis=yaxis)
