"""Point-and-click preparation of the sample."""

import itertools
from collections.abc import Sequence
from functools import partial

import pandas as pd
import streamlit as st

from finpop.analysis.autosave import hosted
from finpop.analysis.preparation import ACTIONS, COMPARISONS, TESTS, Step
from finpop.analysis.prepared import Prepared
from finpop.presenting.microdata import data_file
from finpop_core.base.columns import SUBPOPULATION
from pages.controls import compute_form
from pages.controls.offering import number_columns
from pages.shell import display, state, widgets
from pages.shell.layout import button, control_row, plain_row


def _merges(stage: Prepared) -> list[Step]:
    """For labels that differ only in case, spacing or zeros."""
    found = ((name, twins) for name, each in stage.profiles.items() for twins in each.twins)
    return [Step("merge", name, tuple(twins), name=twins[0]) for name, twins in itertools.islice(found, 6)]


def step_form(frame: pd.DataFrame, action: str, key: str, selects: str | None = None) -> None:
    """The controls for one new step. `selects` is a setting that takes the new column's name."""
    numeric = number_columns(frame)
    every = list(dict.fromkeys([*numeric, *frame.columns.drop(SUBPOPULATION, errors="ignore")]))
    binning = action == "bin"
    test = TESTS[0]
    edges = ""
    line = None
    labels = []
    name = ""
    with control_row():
        column = widgets.choose("Column", numeric if binning else every, f"{key}.column")
        if not column:
            return
        if action in ("indicator", "restrict"):
            test = widgets.choose("Condition", TESTS if column in numeric else TESTS[:3], f"{key}.test", "below")
        if binning:
            edges = widgets.words("Cut at", f"{key}.edges", placeholder="18 35 65")
        elif test in COMPARISONS:
            line = widgets.number("This value", f"{key}.line", None)
        elif test != "has a value":
            values = state.values_of(frame, column)
            box = f"_{key} values of {column}"
            shown = widgets.namer(values)
            labels = st.multiselect(
                "Values", values, format_func=shown, key=box, accept_new_options=True, select_all=False
            )
        if action in ("bin", "merge", "indicator"):
            name = widgets.words("New label" if action == "merge" else "Name of the new column", f"{key}.name").strip()
        pressed = st.button("Apply", key=f"_{key} apply", type="primary")
    if pressed:
        with display.guarded():
            numbers = widgets.numbers_in(edges) if line is None else (line,)
            step = Step(action, column, tuple(labels), numbers, test=test, name=name)
            state.add_step(step, {selects: name} if selects else {})


def _compute(frame: pd.DataFrame, selects: str | None) -> None:
    formula = compute_form.formula(frame)
    if not formula:
        return
    with display.guarded():
        compute_form.preview(frame, formula)
        with control_row():
            name = widgets.words("Name of the new column", "prepare.name").strip()
            if st.button("Apply", key="_prepare apply", type="primary"):
                state.add_step(Step("compute", "", name=name, formula=formula), {selects: name} if selects else {})


def ask(frame: pd.DataFrame, actions: Sequence[str] = tuple(ACTIONS), selects: str | None = None) -> None:
    """The form for another step. `selects` is a setting that takes a new column's name."""
    action = widgets.switch("What to do", {each: ACTIONS[each] for each in actions}, "prepare.action", wrap=True)
    if action == "restrict":
        st.caption("No row is removed. Estimates describe the units that you keep, under the whole design.")
    if action == "compute":
        _compute(frame, selects)
    else:
        step_form(frame, action, "prepare", selects)


def steps_taken() -> None:
    """The steps so far, each of which can be taken back, and those that the data suggest."""
    work = state.analysis()
    steps = work.steps
    stage = work.stage()
    for at, note in enumerate(stage.notes):
        number = at + 1
        words, beside = st.columns([5, 1], vertical_alignment="center")
        with words:
            display.text(f"{number}. {display.mark(note.serious)}{note}")
        others = steps[:at] + steps[number:]
        with beside:
            button("Remove", state.set_steps, others, key=f"_remove step {at}", icon=":material/undo:")
    for at, step in enumerate(_merges(stage)):
        label = f"Suggested: {step.describe()}"
        button(label, state.set_steps, (*steps, step), key=f"_suggested {at}")


def downloads() -> None:
    """SPSS and Stata files pass through the disk, on which a host keeps nothing."""
    formats = {"csv": "CSV"} | ({} if hosted() else {"sav": "SPSS", "dta": "Stata"})
    with plain_row():
        for ending, name in formats.items():
            display.download(
                f"Prepared data ({name})", partial(data_file, state.analysis(), ending), f"prepared.{ending}"
            )
