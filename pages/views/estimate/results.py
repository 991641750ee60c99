"""Views of estimates that several pages share."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import pandas as pd
import plotly.graph_objects as go
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis.analysis import Job, leading
from finpop.presenting import exports
from finpop.presenting.charts import estimates
from finpop.presenting.sentences import comparison_in_words, headline, readable, side_by_side
from finpop_core.base.errors import InputError
from finpop_core.base.labels import MISSING
from finpop_core.estimators.intervals import INTERVALS
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.overall import ALL
from finpop_core.estimators.results import Result, merged_notes
from pages.controls import question_picker
from pages.shell import display, frame, state, widgets

MOST_SENTENCES = 3
# More would push the chart off the first screen.
MOST_LETTERS = 400


def run_all(section: str, jobs: dict[str, Job]) -> dict[str, Result]:
    """Run each method's job and record those that work. One method's refusal does not hide the others' answers."""
    found = {}
    refused = dict[str, tuple[InputError, list[str]]]()
    for method, job in jobs.items():
        try:
            found[method] = state.run(job, METHODS[method].label)
        except InputError as error:
            refused.setdefault(str(error), (error, []))[1].append(METHODS[method].label)
    for refusal, names in refused.values():
        display.problem(refusal, f"{' and '.join(names)}: " if len(jobs) > 1 else "")
    state.record(section, (jobs[method] for method in found))
    return found


def answer(lead: Result, key: str, *opening: str) -> None:
    """The headline, after any `opening`: every group if there are few, otherwise the one that the user picks."""
    every = [headline(lead, row) for row in range(len(lead.table))] if len(lead.table) <= MOST_SENTENCES else []
    if len(every) == 1 or (every and sum(map(len, [*opening, *every])) <= MOST_LETTERS):
        display.answer(*opening, *every)
        return
    sentence, picker = st.columns([3, 1], vertical_alignment="center")
    with picker:
        label = widgets.choose("In words, for", lead.labels, f"{key}.spoken")
    with sentence:
        display.answer(*opening, headline(lead, lead.labels.index(label)))


def chart_and_table(
    results: Sequence[Result], key: str, truth: dict[str, float] | None = None, tools: DeltaGenerator | None = None
) -> None:
    """The methods side by side, with their notes and downloads. `tools` is a place for the choice of order."""
    table(results, key, *chart(results, key, truth, tools))


def chart(
    results: Sequence[Result], key: str, truth: dict[str, float] | None = None, tools: DeltaGenerator | None = None
) -> tuple[go.Figure, str]:
    """Draw each method's intervals. Returns the figure, and the order of its groups."""
    count = len(results[0].table)
    order = "table"
    if count > 6:
        useless = {"table": count > estimates.MOST_NAMED, "n": results[0].table["n"].isna().all()}
        orders = {key: name for key, name in estimates.ORDERS.items() if not useless.get(key)}
        with tools or nullcontext():
            order = widgets.switch("Order", orders, f"{key}.order")
    figure = state.remember(estimates.intervals, results, order, truth)
    display.chart(frame.legible(figure), key)
    if any(result.table["flag"].any() for result in results):
        st.caption("A hollow mark carries a caution, explained below the table.")
    return figure, order


def table(results: Sequence[Result], key: str, figure: go.Figure, order: str) -> None:
    """What goes below a `chart`: its numbers, notes and downloads."""
    cells = state.remember(side_by_side, {METHODS[each.method].label: each for each in results})
    display.table(cells.iloc[estimates.ranked(results[0], order)], "Estimates and intervals")
    if kinds := [each.details["interval"] for each in results if "interval" in each.details]:
        st.caption(f"Kind of interval: {INTERVALS[kinds[0]]}. It can be changed under Advanced, or on Report.")
    display.notes(merged_notes(results))
    count = sum(each.table.size for each in results)
    if details := widgets.fold("Standard errors and other details", f"_details {key}", count):
        with details:
            for result in results:
                display.text(METHODS[result.method].label)
                display.table(state.remember(readable, result), f"Details of {METHODS[result.method].label}")
    display.downloads(state.remember(exports.stacked, list(results)), f"finpop-{key}", figure)


def is_pair(result: Result) -> bool:
    """Whether there are just two groups, whose comparison is then the likeliest question."""
    others = {MISSING, *[ALL] * ("overall" in result.details)}
    return bool(result.question.groupings) and sum(label not in others for label in result.labels) == 2


def comparison(jobs: dict[str, Job], lead: Result, say: Callable[[str], None] = display.answer) -> list[Result]:
    """Two of the groups against each other, by each method. `say` gets the sentence."""
    chosen = question_picker.comparison(lead)
    compared = run_all("Comparison", {method: replace(job, comparison=chosen) for method, job in jobs.items()})
    if found := list(compared.values()):
        say(" ".join(comparison_in_words(leading((jobs[method], compared[method]) for method in compared))))
        display.chart(frame.legible(state.remember(estimates.comparison, found)), "comparison")
    return found


def comparison_table(found: list[Result]) -> None:
    """The figures behind a `comparison`."""
    cells = pd.concat(readable(each).assign(Group=METHODS[each.method].label) for each in found)
    display.table(cells.rename(columns={"Group": "Method"}).fillna(""), "The comparison by each method")
    display.notes(note for each in found for note in each.notes if note.code in ("near_zero", "independent"))
    display.downloads(exports.stacked(found), "finpop-comparison")


def distributions(result: Result) -> None:
    """The simulated values of each group, as curves."""
    labels = chosen = result.labels
    if len(labels) > 8:
        chosen = (
            widgets.several("Groups to draw", labels, "estimate.drawn", labels[:6], max_selections=12) or labels[:6]
        )
    st.caption(
        "Each curve shows which values the truth could take, given the sample and the prior. The higher the curve, "
        "the likelier the value."
    )
    display.chart(estimates.distributions(result, [labels.index(label) for label in chosen]), "distributions")


def sizes(job: Job) -> None:
    """The estimated size of each group."""
    cells = state.remember(readable, state.run(job)).filter(regex="Group|Sampled|Estimate|Lower|Upper")
    display.table(cells.rename(columns={"Estimate": "In the population"}), "The groups' sizes")
