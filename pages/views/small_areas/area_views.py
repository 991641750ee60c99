"""Small-area results, and the checks on them."""

from typing import Literal

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis.analysis import Job
from finpop.analysis.area_rivals import rivals
from finpop.presenting import area_choice, exports
from finpop.presenting.area_direct import beside, direct_of
from finpop.presenting.charts import areas as charts
from finpop.presenting.sentences import side_by_side
from finpop.simulation.sampler import truth
from finpop_core.base.errors import InputError
from finpop_core.base.phrases import number
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from pages.controls import map_view
from pages.controls.offering import applicable
from pages.shell import display, running, state, widgets
from pages.shell.layout import centred_row, header
from pages.views.estimate import results

FITTED: dict[Literal["area_variance", "unit_variance", "b"], str] = {
    "area_variance": "Variance between areas",
    "unit_variance": "Variance within areas",
    "b": "Slope of the log weights, b",
}
CHECKS = {
    "weights": "Do the weights follow the outcome?",
    "size": "By sample size",
    "cv": "Precision gained",
    "shrinkage": "Against the direct estimates",
    "own": "How much is borrowed",
    "residuals": "Residuals",
}
HOW_TO_READ = {
    "weights": (
        "A sloping trend means that the chance of selection follows the outcome, so ignoring the design is biased."
    ),
    "size": "Direct estimates scatter more as the sample thins. A line that stays flat may be hiding real differences.",
    "cv": "The error as a share of the estimate. The gain is largest where the sample is thin.",
    "shrinkage": (
        "The further an area lies from the diagonal, the more it has borrowed. Points should fall on both sides of it."
    ),
    "own": "The share of each estimate that is from the area's own sample. The rest is borrowed.",
    "residuals": (
        "The model suits the data if the left plot is a level band, and the points on the right follow the line."
    ),
}
# Above this many rows the other methods wait to be asked for.
QUICK_ROWS = 100_000


def _truth(population: pd.DataFrame, question: Question) -> dict[str, float]:
    result = truth(population, question)
    return dict(zip(result.labels, result.table["estimate"], strict=True))


def _checks(found: list[Result]) -> None:
    lead = found[0]
    details = lead.details
    views = applicable(
        CHECKS,
        weights="b" in details,
        size=lead.table["n"].count(),
        own="own_weight" in lead.table,
        residuals="residuals" in details,
    )
    view = widgets.switch("Check", views, "areas.check")
    st.caption(HOW_TO_READ[view])
    if view in ("residuals", "weights"):
        pair = (
            charts.residuals(lead)
            if view == "residuals"
            else [charts.weights(lead, "areas"), charts.weights(lead, "units")]
        )
        for at, (column, figure) in enumerate(zip(st.columns(2), pair, strict=True)):
            with column:
                display.chart(figure, f"{view}-{at}")
    else:
        single = {"cv": charts.precision, "shrinkage": charts.shrinkage, "own": charts.own_weights}
        display.chart(single[view](lead) if view in single else charts.by_sample_size(found), view)
    fitted = {name: details[key] for key, name in FITTED.items() if key in details}
    fitted |= {f"Coefficient of {name}": value for name, value in details.get("coefficients", {}).items()}
    if fitted:
        display.table(pd.DataFrame({"Fitted": list(fitted), "Value": map(number, fitted.values())}), "The fitted model")


def _other_methods(found: dict[str, Result], job: Job) -> list[Result]:
    """Every method that the tables allow, side by side. Returns their results."""
    work = state.snapshot()
    tried = list(found.values())
    lead = tried[0]
    others = {key: each for key, each in rivals(job, work).items() if key not in found}
    if not others:
        return tried
    header("Which method?")
    if len(work.frame()) > QUICK_ROWS and not widgets.toggle("Try the other methods", "areas.rivals"):
        return tried
    refusals = []
    for key, each in others.items():
        label = METHODS[key].label
        try:
            tried.append(running.run(each, label))
        except display.Cancelled:
            raise
        except InputError as error:
            refusals.append(f"{label} gives no answer. {error}")
    shown = tried if lead.method == "direct" else [*tried, state.remember(direct_of, lead)]
    display.text(state.remember(area_choice.advice, tried))
    display.table(state.remember(area_choice.methods_table, shown), "The methods side by side")
    display.notes(refusals)
    fold = widgets.fold("Each method's estimate for each area", "_every method")
    if fold:
        with fold:
            named = {METHODS[each.method].label: each for each in shown}
            display.table(state.remember(side_by_side, named), "Each method's estimates")
            display.downloads(state.remember(exports.stacked, shown), "finpop-areas-all-methods")
    return tried


def present(found: dict[str, Result], job: Job, tools: DeltaGenerator) -> None:
    """Everything below the sentence. `job` made the first of the results, and `tools` is a row for controls."""
    shown = list(found.values())
    lead = shown[0]
    population = state.tables().get("population")
    modelled = lead.method != "direct"
    if modelled:
        shown.append(state.remember(beside, lead))
    summary = state.remember(area_choice.summary, lead)
    # A doubt about the model comes before its picture, and an all-clear after it.
    if summary and summary.serious:
        display.notes([summary])
    if mapped := map_view.offer(shown, "areas", (st.container(), tools)):
        drawn = mapped, "table"
    else:
        asked = lead.question
        known = population is not None and {asked.variable, asked.by} <= set(population)
        place = st.container()
        below = centred_row()
        with below:
            wanted = known and widgets.toggle("Show the true values", "areas.truth")
        with place:
            true_values = state.remember(_truth, population, asked) if wanted else None
            drawn = results.chart(shown, "areas", true_values, below)
    if summary and not summary.serious:
        display.notes([summary])
    results.table(shown, "areas", *drawn)
    tried = _other_methods(found, job)
    if modelled and (checks := widgets.fold("Checks of the model, as charts", "_checks")):
        with checks:
            _checks([*tried, state.remember(direct_of, lead)])


def sample_sizes(frame: pd.DataFrame, area: str) -> pd.Series:
    """The rows in each sampled area."""
    return frame.groupby(area, observed=True).size()


def need(counts: pd.Series) -> None:
    """While there is no estimate: how thin the sample is, and what to do next."""
    thin = (counts < 30).sum()
    sampled = len(counts)
    of = f"of the {sampled:,} sampled areas"
    if thin == sampled:
        said = f"Each {of} has fewer than 30 units, too few to stand alone."
    elif not thin:
        said = f"Each {of} has 30 units or more, so the Estimate page may be all that you need."
    else:
        said = f"{thin:,} {of} {'has' if thin == 1 else 'have'} fewer than 30 units, too few to stand alone."
    display.answer(said)
    display.aside("Fill in what is asked for here, and the estimates appear.")
