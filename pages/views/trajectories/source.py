"""What the Trajectories page samples from."""

from dataclasses import dataclass, replace

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis import current
from finpop.analysis.analysis import Job
from finpop.teaching import examples
from pages.controls import uploads
from pages.controls.offering import columns_of
from pages.shell import display, frame, prerequisites, state, widgets

PAPER = "paper's population"
UPLOADED = "uploaded population"
# The user's own rows, taken for a whole population.
ROWS = "rows"


@dataclass(frozen=True)
class Source:
    """`role` names a table of every unit, or is `ROWS`, or is empty for the sample. `key` is that of its question."""

    role: str
    table: pd.DataFrame
    strata: str | None
    key: str = current.KEY

    def job(self, function: str, **arguments: object) -> Job:
        job = Job(function, arguments)
        role = self.role
        if not role:
            return job
        if arguments.get("design", "stratified") == "stratified":
            job = job.given(strata=self.strata)
        return replace(job, source="frame") if role == ROWS else replace(job, source="table", table=role)


def choose(own_sample: bool, above: DeltaGenerator) -> Source:
    """Another's population is never put in the place of the user's file unasked. `above` is a place for an uploader."""
    analysis = state.analysis()
    loaded = state.frame() is not None
    offered = {"": "My sample, as it grew"} if loaded and own_sample else {}
    if "population" in analysis.tables:
        offered["population"] = "This example's whole population"
    elif loaded and not own_sample:
        offered = {"": "Choose a population", ROWS: "My file's rows, as a whole population"}
    offered |= {PAPER: "The paper's synthetic population", UPLOADED: "A population that I upload"}
    key = "growth.source" if own_sample else "repeat.source"
    widgets.following(key, next(iter(offered)))
    role = widgets.choose("Sample from", offered, key, width=270) or ""
    if role == "population":
        return Source(role, analysis.tables[role], prerequisites.survey().strata)
    if role == ROWS or (own_sample and not role):
        rows = analysis.frame()
        strata = prerequisites.survey().strata
        return Source(role, rows, strata if strata in rows else None)
    if role == PAPER:
        state.set_table(PAPER, examples.paper().tables["population"])
        for name, value in {**current.asking("y", "total", key="paper"), "paper.by": ["unplanned"]}.items():
            st.session_state.setdefault(name, value)
        return Source(role, state.tables()[PAPER], "planned", "paper")
    with above:
        if not role:
            display.text("This study needs a whole population, so that the truth is known. Your file is a sample.")
            raise frame.Finished
        label = "A file with one row for every unit of the population"
        table = uploads.folded_table("The population's file", role, label)
    if table is None:
        raise frame.Finished
    strata = widgets.choose("Its strata", columns_of(table, "categories"), "upload.strata", none="None", width=200)
    return Source(role, table, strata, "upload")
