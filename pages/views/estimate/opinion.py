"""What each opinion did to its result."""

from collections.abc import Iterable

import streamlit as st

from finpop.presenting import opinion
from finpop.presenting.charts.opinion import belief_and_sample
from finpop_core.base.notes import Caution
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.results import Result
from pages.controls import publishing
from pages.shell import display, widgets
from pages.shell.layout import header


def conflicts(results: Iterable[Result]) -> list[Caution]:
    """Methods that share an opinion get one warning."""
    found = (opinion.conflict(each) for each in map(opinion.influence_of, results) if each)
    return [Caution(warning, "conflict") for warning in found if warning][:1]


def show(results: Iterable[Result]) -> None:
    """For each result that used an opinion, a sentence and a picture of its part."""
    informed = [(result, each) for result in results if (each := opinion.influence_of(result))]
    if informed:
        header("What the opinion did")
        publishing.choose_doubt()
    for result, influence in informed:
        key = result.method
        method = METHODS[key].label
        labels = list(influence.labels)
        label = f"{method}: the opinion's part in"
        row = labels.index(widgets.choose_if_needed(label, labels, f"estimate.opinion of {key}", width=360))
        prefix = f"{method}. " if len(informed) > 1 else ""
        display.text(prefix + " ".join(opinion.sentences(influence, row)))
        display.chart(belief_and_sample(result, influence, row), f"opinion-{key}")
        if influence.per == "population" and result.question.groupings:
            st.caption("The groups share this move, and keep their differences: none is drawn to the average.")
