"""Views of estimates that several pages share."""

from collections.abc import Sequence
from contextlib import nullcontext

import plotly.graph_objects as go
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis.analysis import Job
from finpop.analysis.annotation import Doubt
from finpop.presenting import exports
from finpop.presenting.charts import estimates
from finpop.presenting.ranking import ranked
from finpop.presenting.sentences import readable, readable_study, side_by_side
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note
from finpop_core.estimators.intervals import INTERVALS
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.results import Result, merged_notes
from pages.controls.offering import applicable
from pages.shell import display, doubts, running, state, widgets
from pages.shell.layout import header

# More would push the chart off the first screen.
MOST_FIRST_NOTES = 2
# A table's cell takes several times as long to word and draw as an option of a list.
CELL_COST = 4


def run_all(section: str, jobs: dict[str, Job]) -> dict[str, Result]:
    """Run each method's job and record those that work. One method's refusal does not hide the others' answers."""
    found = {}
    refused: dict[str, tuple[InputError, list[str]]] = {}
    for method, job in jobs.items():
        label = METHODS[job.arguments.get("method", method)].label
        try:
            found[method] = running.run(job, label)
        except InputError as error:
            refused.setdefault(str(error), (error, []))[1].append(label)
    for refusal, names in refused.values():
        display.problem(refusal, f"{' and '.join(dict.fromkeys(names))}: " if len(jobs) > 1 else "")
    state.record(section, (jobs[method] for method in found))
    return found


def first_notes(results: Sequence[Result], *warnings: Note) -> list[Note]:
    """Show the gravest notes, which go above the chart, and return them."""
    lead = results[0]
    notes = [note for note in merged_notes(results) if not isinstance(note, Doubt)]
    grave = ranked([*warnings, *notes], lead.question.statistic)[0]
    # A flag is about single rows, and the chart marks those itself.
    room = max(MOST_FIRST_NOTES - doubts.shown(), 0)
    first = [note for note in grave if note.code != "flag" or len(lead.table) == 1][:room]
    display.notes(first)
    return first


def chart(
    results: Sequence[Result],
    key: str,
    truth: dict[str, float] | None = None,
    tools: DeltaGenerator | None = None,
    least_height: int = 0,
) -> tuple[go.Figure, str]:
    """Draw each method's intervals. Returns the figure, and the order of its groups."""
    rows = results[0].table
    count = len(rows)
    order = "table"
    place = st.container()
    if count > 6:
        orders = applicable(estimates.ORDERS, table=count <= estimates.MOST_NAMED, n=rows["n"].count())
        with tools or nullcontext():
            order = widgets.switch("Order", orders, f"{key}.order")
    figure = state.remember(estimates.intervals, results, order, truth, least_height)
    with place:
        display.chart(figure, key)
    if any(result.table["flag"].any() for result in results):
        st.caption("A hollow mark carries a caution, which the table names.")
    return figure, order


def table(results: list[Result], key: str, figure: go.Figure, order: str, said: Sequence[Note] = ()) -> None:
    """What goes below a `chart`: its numbers, the notes that are not `said` above it, and downloads."""
    lead = results[0]
    by_method = {METHODS[each.method].label: each for each in results}
    cells = state.remember(side_by_side, by_method)
    display.table(cells.iloc[estimates.ranked(lead, order)], "Estimates and intervals")
    kinds = [each.details["interval"] for each in results if "interval" in each.details]
    if kinds:
        st.caption(f"Kind of interval: {INTERVALS[kinds[0]]}. It can be changed under Options.")
    display.remarks((note for note in merged_notes(results) if note not in said), lead.question.statistic)
    count = sum(each.table.size for each in results)
    if details := widgets.fold("Design effects and other details", f"_details {key}", count * CELL_COST):
        with details:
            for result in results:
                label = METHODS[result.method].label
                display.text(label)
                display.table(state.remember(readable, result), f"Details of {label}")
    display.downloads(state.remember(exports.stacked, results), f"finpop-{key}", figure)


def of_a_study(study: Result, name: str) -> None:
    """The numbers behind a study's chart, folded away."""
    with st.expander("The numbers"):
        display.table(state.remember(readable_study, study), name)


def distributions(result: Result) -> None:
    """The simulated values of each group, as curves."""
    header("Predictive distributions")
    labels = chosen = result.labels
    if len(labels) > 8:
        usual = labels[:6]
        chosen = widgets.several("Groups to draw", labels, "estimate.drawn", usual, max_selections=12) or usual
    st.caption(
        "Each curve shows which values the truth could take, given the sample and the prior. The higher the curve, "
        "the likelier the value."
    )
    display.chart(estimates.distributions(result, [labels.index(label) for label in chosen]), "distributions")
