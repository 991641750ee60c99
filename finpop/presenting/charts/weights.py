"""What calibration did to the weights."""

import numpy as np
import plotly.graph_objects as go

from finpop.presenting.charts import look
from finpop_core.design.calibration import Calibration

BINS = 40


def adjustments(calibration: Calibration) -> go.Figure:
    """A histogram of the factors by which the weights were multiplied."""
    low, high = calibration.range
    reach = max(high - low, 0.2) / 20
    edges = np.linspace(min(low, 1) - reach, max(high, 1) + reach, BINS + 1)
    factors = calibration.adjustment[calibration.before != 0]
    hover = "%{y:,} rows near × %{x:.3g}<extra></extra>"
    bars = look.histogram(factors, edges, "", look.GOOD, showlegend=False, hovertemplate=hover)
    return look.figure(
        [bars],
        f"Calibration multiplied the weights by {low:.3g} to {high:.3g}.",
        240,
        xaxis=look.axis("What each weight was multiplied by"),
        yaxis=look.axis("Rows"),
        shapes=[look.rule(1, label="Unchanged")],
        showlegend=True,
    )
