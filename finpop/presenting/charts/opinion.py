"""An expert's belief, the sample alone and the two combined, on one axis."""

import numpy as np
import plotly.graph_objects as go

from finpop.presenting.charts import look
from finpop.presenting.opinion import sentences
from finpop_core.estimators.influence import Influence
from finpop_core.estimators.results import Result


def belief_and_sample(result: Result, influence: Influence, row: int = 0) -> go.Figure:
    """Each with its 95% range, and the first two with their weights."""
    weight = influence.weight[row]
    question = influence.question
    percent = question.of_shares
    lines = {
        f"The opinion (weight {weight:.1%})": (influence.prior, look.GREY, "diamond"),
        f"The sample alone (weight {1 - weight:.1%})": (influence.sample, look.GOOD, "circle"),
        "Combined": (influence.combined, look.colour_of(result), "square"),
    }
    traces = []
    for at, (name, (spread, colour, symbol)) in enumerate(lines.items()):
        [(lower, upper)] = spread.intervals(0.95)
        ends = np.column_stack([lower, spread.estimate, upper])[row]
        if percent:
            ends = ends.clip(0, 1)
        traces.append(look.ranges(ends, [at], name, colour, symbol, showlegend=False))
    title = result.title if question.statistic == result.question.statistic else question.title
    axis = look.axis(f"{title}, with 95% ranges", percent, showgrid=True)
    return look.figure(traces, sentences(influence, row)[0], 220, xaxis=axis, yaxis=look.label_axis(lines))
