"""A plan in sentences, and as a fan of its margin against the sample's size."""

import math

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import special

from finpop.planning.size import Plan
from finpop.presenting.charts import fans, look
from finpop_core.base.errors import counted
from finpop_core.base.notes import Caution, Note
from finpop_core.base.phrases import number
from finpop_core.base.thresholds import RARE_COUNT, WIDENING_TOLERANCE
from finpop_core.estimators.estimate import t_quantile

# A typed guess is taken to be as good as a pilot of ten: its spread is right to about a quarter either way.
GUESS_DF = 9
# The probability below each edge of the fan's bands.
_EDGES = {"lower50": 0.25, "upper50": 0.75, "lower80": 0.1, "upper80": 0.9, "lower95": 0.025, "upper95": 0.975}


def _margin(value: float, percent: bool) -> str:
    return f"±{100 * value:.2g} points" if percent else f"±{number(value, value / 10)}"


def _sampling_units(plan: Plan) -> int:
    """The clusters, or else the answers."""
    return math.ceil(plan.responses / plan.cluster_size)


def cautions(plan: Plan, share: float | None) -> list[Note]:
    """Where the normal approximation behind a plan promises more than the sample's own interval will give."""
    found: list[Note] = []
    units = _sampling_units(plan)
    drawn = counted(units, "cluster" if plan.cluster_size > 1 else "answer")
    df = units - len(plan.table)
    if not plan.margin > 0:
        return found
    if df < 1:
        found.append(Caution(f"From {drawn} no margin can be estimated. Take more clusters, with fewer units in each."))
    elif (wider := t_quantile(df, 0.975) / special.ndtri(0.975) - 1) > WIDENING_TOLERANCE:
        found.append(Caution(f"With only {drawn}, expect an interval about {wider:.0%} wider than this margin."))
    if share is not None and plan.responses * min(share, 1 - share) < RARE_COUNT:
        found.append(
            Caution(
                f"Such a sample would hold fewer than {RARE_COUNT} units on one side of the share, so its interval "
                "will reach further than this margin. To show that something is rare, plan for a rare failure."
            )
        )
    return found


def sentences(plan: Plan, alone: Plan | None, percent: bool) -> list[str]:
    """`alone` is the plan for the same aim without the opinion, if there is an opinion and such a plan."""
    responses = plan.responses
    n = plan.n
    margin = plan.margin
    answering = f", of whom about {responses:,.0f} will answer" if responses < n else ""
    clusters = f", in {counted(_sampling_units(plan), 'cluster')}" if plan.cluster_size > 1 else ""
    found = [f"Draw {n:,} units{clusters}{answering}, for a margin of {_margin(margin, percent)}."]
    if alone and alone.n != n:
        found.append(f"The opinion saves {alone.responses - responses:,.0f} interviews.")
    if plan.margin_alone != margin:
        found.append(f"If the sample overrules it, the margin will be {_margin(plan.margin_alone, percent)}.")
    return found


def for_groups(planned: Plan, unplanned: Plan | None, margin: float, percent: bool) -> list[str]:
    """What planning the groups saves."""
    found = f"Draw {planned.n:,} units for a margin of {_margin(margin, percent)} in each group, if each is a stratum."
    if unplanned is None:
        return [found, "Unplanned groups cannot reach it."]
    return [found, f"Unplanned, they need {unplanned.n:,}: planning them saves {unplanned.n - planned.n:,}."]


def _fan(plan: Plan, sizes: np.ndarray, df: float, most_spread: float) -> pd.DataFrame:
    """The true variance is the guess times df / chi-square(df)."""
    assert plan.margin_at is not None
    spreads = {"estimate": 1}
    for name, tail in _EDGES.items():
        spreads[name] = np.sqrt(df / special.chdtri(df, tail)) if df < np.inf else 1
    return pd.DataFrame(
        {name: [plan.margin_at(size, min(each, most_spread)) for size in sizes] for name, each in spreads.items()}
    )


def fan(plan: Plan, alone: Plan | None, df: float, share: float | None, percent: bool) -> go.Figure:
    """The bands show how unsure the guessed spread is. A share's spread is at most that of one half."""
    n = plan.n
    top = min(2.5 * max(n, alone.n if alone else 0), plan.table["size"].sum())
    sizes = np.unique(np.rint(np.geomspace(max(n / 4, 2), top, 40)))
    most_spread = np.inf if share is None else 0.5 / np.sqrt(share * (1 - share))
    name = "With the opinion" if alone else "Margin"
    traces = fans.fan(sizes, _fan(plan, sizes, df, most_spread), name, look.GOOD)
    if alone:
        traces += fans.fan(sizes, _fan(alone, sizes, df, most_spread), "Without it", look.BAD, outline=True)
    traces.append(look.dots([n], [plan.margin], "The plan", look.GREEN, "diamond", size=14))
    described = f"The margin of error against the sample's size. At {n:,} it is {_margin(plan.margin, percent)}."
    across = look.axis("Units drawn")
    return look.figure(
        traces, described, 400, xaxis=across, yaxis=look.axis("Margin of error", percent, rangemode="tozero")
    )
