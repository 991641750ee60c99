"""The doubts that stand above a result, each with the click that settles it. None is shown twice on a page."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import streamlit as st

from finpop.analysis.annotation import doubt
from finpop.analysis.design_doubts import unconfirmed
from finpop_core.about import HOME
from finpop_core.design.survey import Survey
from pages.shell import display, state


def shown() -> int:
    """How many this page has so far."""
    return len(st.session_state.get("_doubt boxes", ()))


def _unsaid(subjects: Iterable[str]) -> list[str]:
    said = st.session_state.setdefault("_doubted", set())
    new = [each for each in subjects if each not in said]
    said.update(new)
    return new


@contextmanager
def _box(words: str) -> Iterator[str]:
    """Yields a key for its buttons."""
    boxes = st.session_state.setdefault("_doubt boxes", [])
    boxes.append(key := f"doubt-{len(boxes)}")
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key=key):
        display.text(f"⚠ {words}")
        yield f"_{key}"


def decide(names: Iterable[str], missing: bool) -> None:
    """For callbacks: settle whether the doubted values of some columns are missing."""
    with st.spinner("Changing the data ..."):
        state.set_steps(state.analysis().deciding(names, missing))


def about_columns(names: Iterable[str]) -> None:
    """Say which of these columns hold likely non-answers."""
    names = list(names)
    found = state.analysis().doubts(names) if names else {}
    if not (here := _unsaid(found)):
        return
    every = list({**state.analysis().doubts(), **found})
    with _box(" ".join(doubt(name, state.codebook().of(name), found[name]) for name in here)) as key:
        helped = f"In all {len(every):,} columns that have such values. The Data page lists them, and can undo it."
        elsewhere = len(every) > len(here)
        st.button(
            "Treat as missing", f"{key} all", helped if elsewhere else None, decide, (every, True), type="primary"
        )
        if elsewhere:
            st.button("Only here", f"{key} here", "Leave the other columns as they are.", decide, (here, True))
        st.button("They are answers", f"{key} keep", on_click=decide, args=(here, False))


def _confirm() -> None:
    state.update(design=replace(state.analysis().design, proposed=False, may_be_clustered=False))


def weigh(variable: str, weight: str | None) -> None:
    """For callbacks: give a variable its own weight. An empty one keeps the usual weight, and None asks again."""
    design = state.analysis().design
    others = {name: each for name, each in design.weights_for.items() if name != variable}
    state.update(design=replace(design, weights_for=others if weight is None else {**others, variable: weight}))


def _treat_cautiously() -> None:
    state.update(design=replace(state.analysis().design, lonely="adjust"))
    st.session_state["design.lonely"] = "adjust"


def about_lonely_strata(survey: Survey, on_data_page: bool = False) -> None:
    """Ask how to get a variance from a stratum of one cluster, while the user has not said."""
    if survey.lonely != "fail" or not survey.is_lonely.any() or not _unsaid(["(lonely)"]):
        return
    with _box(next(note for note in survey.notes if note.code == "lonely")) as key:
        helped = "It is compared with the whole sample, which errs toward wider intervals."
        st.button("Treat it cautiously", f"{key} adjust", helped, _treat_cautiously, type="primary")
        if not on_data_page:
            st.page_link(HOME / "pages" / "data.py", label="Other treatments", icon=":material/arrow_forward:")


def about_design(names: Iterable[str] = (), on_data_page: bool = False) -> None:
    """Say that the design is a guess, and offer a subsample's weight for any of these variables."""
    design = state.analysis().design
    if (found := unconfirmed(design)) and _unsaid(["(design)"]):
        with _box(found[0]) as key:
            label = "Drawn one by one" if design.asks_about_clusters else "That is right"
            helped = "This confirms the design. The survey's documentation is the place to check."
            st.button(label, f"{key} yes", helped, _confirm, type="primary")
            if not on_data_page:
                st.page_link(HOME / "pages" / "data.py", label="Check the design", icon=":material/arrow_forward:")
    for each in state.analysis().subsample_doubts(names):
        variable = each.values["variable"]
        if _unsaid([f"(weight of {variable})"]):
            with _box(each) as key:
                st.button(
                    "Use that weight", f"{key} yes", None, weigh, (variable, each.values["weight"]), type="primary"
                )
                st.button("Keep the usual one", f"{key} no", None, weigh, (variable, ""))
