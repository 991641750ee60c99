"""A survey's design as plain data, which can be saved."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import pandas as pd

from finpop.reading.roles import Suggestion
from finpop_core.base import columns
from finpop_core.base.errors import InputError
from finpop_core.base.labels import match, named, text
from finpop_core.design.counts import by_stage
from finpop_core.design.replicates import Replicates
from finpop_core.design.survey import Survey
from finpop_core.design.weighting import calibrate

Figures: TypeAlias = str | float | dict[str, float] | None
Totals: TypeAlias = dict[str, float | dict[str, float]]


@dataclass(frozen=True)
class Matching:
    """The arguments of `calibrate`. `crossed` gives the columns of each entry of `totals` that combines several."""

    totals: Totals = field(default_factory=dict)
    method: str = "raking"
    bounds: tuple[float, float] | None = None
    size: float | None = None
    crossed: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        totals = {
            name: {text(label): float(count) for label, count in given.items()}
            if isinstance(given, Mapping)
            else float(given)
            for name, given in self.totals.items()
        }
        object.__setattr__(self, "totals", totals)

    @property
    def columns(self) -> list[str]:
        """Every column whose totals are matched, alone or crossed."""
        return [each for name in self.totals for each in self.crossed.get(name, (name,))]

    def keywords(self) -> dict[str, Any]:
        """Those of `calibrate`."""
        totals = {self.crossed.get(name, name): given for name, given in self.totals.items()}
        return {"totals": totals, "method": self.method, "bounds": self.bounds, "size": self.size}


def margins_of(table: pd.DataFrame, names: list[str]) -> dict[str, pd.DataFrame]:
    """Each column's own rows of a table of (column, category, total). For one column, (category, total) will do."""
    width = table.shape[1]
    if width == 2 and len(names) == 1:
        return dict.fromkeys(names, table)
    if width != 3:
        raise InputError(
            f"The table of totals has {width} columns.", "Give three: the column, the category and the total."
        )
    index, listed = columns.codes(table, table.columns[0], complete=True)
    found = match(names, listed)
    if lacking := named(names, found < 0):
        raise InputError(f"The table has no totals for {lacking}.", "Add them, or take that column off the list.")
    return {name: table.iloc[index == at, 1:] for name, at in zip(names, found, strict=True)}


def joint_from_table(table: pd.DataFrame, n: int) -> pd.DataFrame:
    """The n x n joint inclusion probabilities in a table, which may also have a row and a column of labels."""
    height, width = table.shape
    if not {height, width} <= {n, n + 1}:
        raise InputError(
            f"The table of joint probabilities has {height:,} rows and {width:,} columns.",
            f"Give one of each for all the sample's {n:,} rows, and check how its column names were read.",
        )
    square = table.iloc[-n:, -n:]
    return pd.DataFrame({name: columns.numbers(square, name, complete=True) for name in square})


@dataclass(frozen=True)
class Design:
    """The keywords of Survey, and the totals to calibrate it to. A tuple has an entry for each stage or column.

    Attributes:
        weights_for: by variable, the weight of the subsample that has it. An empty one is the usual weight.
        proposed: finpop guessed it, and the user has not yet said that it is right.
        may_be_clustered: nobody has said whether the units were drawn one by one.
    """

    strata: str | tuple[str, ...] | None = None
    sizes: Figures = None
    weight: str | None = None
    cluster: str | tuple[str, ...] | None = None
    cluster_counts: Figures | tuple[Figures, ...] = None
    fpc: bool = True
    lonely: str = "fail"
    fractions: Figures | tuple[Figures, ...] = None
    replicates: Replicates | None = None
    calibration: Matching | None = None
    weight_scale: float | None = 1.0
    plausible: dict[str, list[str]] = field(default_factory=dict)
    imputation: str | None = None
    weights_for: dict[str, str] = field(default_factory=dict, compare=False)
    proposed: bool = field(default=False, compare=False)
    may_be_clustered: bool = field(default=False, compare=False)

    @classmethod
    def suggested(cls, suggestion: Suggestion) -> "Design":
        """A new file's design. One that a file states itself is complete, though it may have no clusters."""
        stated = suggestion.known and not any(reason.serious for reason in suggestion.reasons)
        return replace(cls.of(suggestion.keywords), proposed=not suggestion.known, may_be_clustered=not stated)

    @property
    def asks_about_clusters(self) -> bool:
        return self.may_be_clustered and not (self.cluster or self.replicates)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Design":
        """From Survey's keywords, which may hold lists."""
        given: dict[str, Any] = {
            name: tuple(each) if isinstance(each, list) else each for name, each in keywords.items()
        }
        return cls(**given)

    @property
    def columns(self) -> list[str]:
        """Every column that the design names."""
        given = (
            self.strata,
            self.sizes,
            self.weight,
            self.cluster,
            self.cluster_counts,
            self.fractions,
            self.imputation,
            self.replicates and self.replicates.columns,
            self.calibration and self.calibration.columns,
        )
        return [name for each in given for name in by_stage(each) if isinstance(name, str)]

    def keywords(self) -> dict[str, Any]:
        """Survey's keywords, apart from those at their defaults."""
        usual = vars(Design())
        taken = inspect.signature(Survey).parameters
        return {name: each for name, each in vars(self).items() if name in taken and each != usual[name]}

    def survey(self, frame: pd.DataFrame, subpopulation: str | None = None, weight: str | None = None) -> Survey:
        """The table under this design, calibrated if totals are given. A subsample's `weight` may have gaps."""
        frame = frame if weight is None else frame.assign(**{weight: columns.column(frame, weight).fillna(0)})
        start = Survey(frame, **replace(self, weight=weight or self.weight).keywords(), subpopulation=subpopulation)
        return start if self.calibration is None else calibrate(start, **self.calibration.keywords())
