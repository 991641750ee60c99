"""The doubts that stand above a result, each with the click that settles it. None is shown twice on a page."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import streamlit as st

from finpop.analysis.annotation import doubt
from finpop.analysis.design_doubts import unconfirmed
from finpop.analysis.mappings import without
from finpop_core.design.survey import Survey
from pages.shell import display, frame, state
from pages.shell.layout import button, centred_row


def shown() -> int:
    """How many this page has so far."""
    return st.session_state["_doubts shown"]


def _unsaid(subjects: Iterable[str]) -> list[str]:
    said = st.session_state["_doubted"]
    new = [each for each in subjects if each not in said]
    said.update(new)
    return new


@contextmanager
def _box(words: str, link: str = "") -> Iterator[str]:
    """Yields a key for its buttons. After them comes a `link` to the Data page, unless that is the one shown."""
    key = f"doubt-{shown()}"
    st.session_state["_doubts shown"] += 1
    with centred_row(key=key):
        display.text(f"⚠ {words}")
        yield f"_{key}"
        if link and frame.title_shown() != "Data":
            frame.link("data", link)


def decide(names: Iterable[str], missing: bool) -> None:
    """For callbacks: settle whether the doubted values of some columns are missing."""
    with st.spinner("Changing the data ..."):
        state.set_steps(state.analysis().deciding(names, missing))


def about_columns(names: Iterable[str]) -> None:
    """Say which of these columns hold likely non-answers."""
    names = list(names)
    work = state.analysis()
    found = work.doubts(names) if names else {}
    here = _unsaid(found)
    if not here:
        return
    every = list({**work.doubts(), **found})
    with _box(" ".join(doubt(name, state.variable(name), found[name]) for name in here)) as key:
        helped = f"In all {len(every):,} columns that have such values. The Data page lists them, and can undo it."
        elsewhere = len(every) > len(here)
        button(
            "Treat as missing",
            decide,
            every,
            True,
            key=f"{key} all",
            help=helped if elsewhere else None,
            type="primary",
        )
        if elsewhere:
            button("Only here", decide, here, True, key=f"{key} here", help="Leave the other columns as they are.")
        button("They are answers", decide, here, False, key=f"{key} keep")


def weigh(variable: str, weight: str | None) -> None:
    """For callbacks: give a variable its own weight. An empty one keeps the usual weight, and None asks again."""
    own = without(state.design().weights_for, [variable])
    if weight is not None:
        own[variable] = weight
    state.update_design(weights_for=own)


def _treat_cautiously() -> None:
    state.update_design(lonely="adjust")
    st.session_state["design.lonely"] = "adjust"


def about_lonely_strata(survey: Survey) -> None:
    """Ask how to get a variance from a stratum of one cluster, while the user has not said."""
    if survey.lonely != "fail" or not survey.is_lonely.any() or not _unsaid(["(lonely)"]):
        return
    with _box(next(note for note in survey.notes if note.code == "lonely"), "Other treatments"):
        helped = "It is compared with the whole sample, which errs toward wider intervals."
        button("Treat it cautiously", _treat_cautiously, help=helped, type="primary")


def about_design(names: Iterable[str] = ()) -> None:
    """Say that the design is a guess, and offer a subsample's weight for any of these variables."""
    design = state.design()
    found = unconfirmed(design)
    if found and _unsaid(["(design)"]):
        with _box(found[0], "Check the design"):
            label = "Drawn one by one" if design.asks_about_clusters else "That is right"
            helped = "This confirms the design. The survey's documentation is the place to check."
            confirm = partial(state.update_design, proposed=False, may_be_clustered=False)
            button(label, confirm, help=helped, type="primary")
    for each in state.analysis().subsample_doubts(names):
        variable = each.values["variable"]
        if _unsaid([f"(weight of {variable})"]):
            with _box(each) as key:
                button("Use that weight", weigh, variable, each.values["weight"], key=f"{key} yes", type="primary")
                button("Keep the usual one", weigh, variable, "", key=f"{key} no")
