"""The surveys whose method of replication the names of their replicate weights give away."""

from dataclasses import dataclass

import pandas as pd

from finpop_core.design.replicate_columns import find_replicate_columns


@dataclass(frozen=True)
class Preset:
    """A survey, the names and number of its replicate weights, and the method that its documentation prescribes."""

    survey: str
    stems: tuple[str, ...]
    count: int
    method: str
    rho: float | None = None


PRESETS = (
    Preset("American Community Survey", ("PWGTP", "WGTP", "REPWTP", "REPWT"), 80, "sdr"),
    Preset("Current Population Survey", ("PWWGT", "REPWTP", "REPWT"), 160, "sdr"),
    Preset("Residential Energy Consumption Survey 2015", ("BRRWT",), 96, "fay", 0.5),
    Preset("Residential Energy Consumption Survey 2020", ("NWEIGHT",), 60, "jk1"),
    Preset("PISA", ("W_FSTURWT", "W_FSTR"), 80, "fay", 0.5),
)


@dataclass(frozen=True)
class Run:
    """Numbered columns that look like replicate weights.

    Attributes:
        weight: the column that they vary about, if one does.
        preset: the survey whose file has just such a run.
    """

    columns: tuple[str, ...]
    weight: str | None
    preset: Preset | None

    @property
    def label(self) -> str:
        return f"{self.columns[0]} to {self.columns[-1]}"


def replicate_runs(frame: pd.DataFrame) -> list[Run]:
    """The runs of replicate weights in a table, each with the survey that it is known from."""
    runs = []
    for stem, (names, weight) in find_replicate_columns(frame).items():
        matching = (preset for preset in PRESETS if stem.upper() in preset.stems and preset.count == len(names))
        runs.append(Run(tuple(names), weight, next(matching, None)))
    return runs
