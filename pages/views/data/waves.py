"""Stacking another wave of the survey below the sample."""

from dataclasses import replace
from pathlib import PurePath

import streamlit as st

from finpop.analysis.declared_design import Design
from finpop.analysis.preparation import Step
from finpop_core.base.errors import InputError
from finpop_core.design.counts import by_stage
from pages.controls import uploads
from pages.shell import state, widgets
from pages.shell.layout import button, plain_row
from pages.views.data import companions

SHARED = {"apart": "No, each wave had its own", "shared": "Yes, the same codes mean the same places"}
AVERAGED = {"own": "Each wave counts the whole population", "averaged": "Together they give an average year"}


def _treatment(design: Design) -> dict[str, tuple[str, ...]] | None:
    """The columns to keep apart by wave, and those to average. None until both questions are answered."""
    grouped = by_stage(design.strata) or by_stage(design.cluster)
    replicates = design.replicates.columns if design.replicates else ()
    shared: str | None = "shared"
    weights: str | None = "own"
    if grouped or replicates:
        shared = widgets.choose("Do the waves share strata and clusters?", SHARED, "_wave shared", none="Choose")
    if design.weight:
        weights = widgets.choose("What should the weights count?", AVERAGED, "_wave weights", none="Choose")
    if not (shared and weights):
        return None
    apart = shared == "apart"
    if apart and replicates:
        raise InputError(
            "Replicate weights cannot be kept apart by wave.", "Stack them as shared, or compare two analyses."
        )
    # Two columns are jackknife zones, and no weights.
    averaged = (str(design.weight), *(replicates if len(replicates) > 2 else ()))
    return {"apart": tuple(grouped[:1]) if apart else (), "averaged": averaged if weights == "averaged" else ()}


def ask() -> None:
    """The uploader, and the two questions that only the user can answer."""
    uploads.receive(uploads.WAVE, "Stack another wave")
    upload = uploads.received(uploads.WAVE)
    if not (upload and (table := upload.table)):
        return
    work = state.analysis()
    file = upload.name
    design = work.design
    earlier = next((step for step in work.steps if step.action == "stack"), None)
    with plain_row():
        column = earlier.column if earlier else widgets.words("Column for the wave", "_wave column", "wave")
        first = "" if earlier else widgets.words("The sample's wave", "_wave first", PurePath(work.name).stem)
        later = widgets.words("The new wave", f"_wave {file}", PurePath(file).stem)
    lacking = [name for name in replace(design, calibration=None).columns if name not in table.frame]
    offered = {name: name for name in table.frame if name not in work.frame()}
    theirs = [
        widgets.choose(f"Which of its columns is {name}?", offered, f"_wave {name}", none="None")
        for name in lacking[:5]
    ]
    # Every later wave is treated as the first two were.
    treatment = earlier.codes if earlier else _treatment(design)
    if treatment is None:
        return
    with plain_row():
        pressed = st.button("Stack", type="primary")
        button("Cancel", uploads.discard, uploads.WAVE, key="_cancel wave")
    if pressed:
        if len(lacking) > 5 or not all(theirs):
            raise InputError(f"The new wave lacks '{lacking[0]}', which the design needs.", "Say which column it is.")
        codes = {**treatment, "ours": tuple(lacking), "theirs": tuple(map(str, theirs))}
        companions.add(Step("stack", column, (first, later), name=file, codes=codes), table)
        uploads.discard(uploads.WAVE)
        st.rerun()
