"""Replicate weights: how they are declared, checked, and turned into totals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.base.notes import Note
from finpop_core.design import wording
from finpop_core.design.algebra import dependent_columns

REPLICATE_METHODS = {
    "sdr": "successive differences",
    "brr": "balanced repeated replication",
    "fay": "Fay's balanced repeated replication",
    "jk1": "a jackknife that drops one cluster at a time",
    "jk2": "a paired jackknife",
    "jkn": "a stratified jackknife",
    "bootstrap": "a bootstrap",
    "zones": "jackknife zones",
    "zones_both": "jackknife zones, with both halves of each",
}
_CENTRES = {"estimate": "estimate", "full": "estimate", "mean": "mean", "replicates": "mean"}
# The rank of the weights is found from this many rows at a time, so that the whole table is never copied.
BLOCK = 16_384
# Statistics Canada and the Survey of Consumer Finances publish about 1,000.
MOST_REPLICATES = 2_000


@dataclass(frozen=True)
class Replicates:
    """Columns of replicate weights, and how a variance is read from them.

    The variance is scale * sum_r rscale_r (theta_r - centre)^2, as in Wolter (2007) and R's `svrepdesign`.

    Attributes:
        columns: their names.
        method: "sdr", "brr", "fay", "jk1", "jk2", "jkn" or "bootstrap". It sets `scale`: 4/R, 1/R,
            1/(R (1 - rho)^2), (R - 1)/R, 1, 1 and 1/(R - 1).
            With "zones" or "zones_both" the two `columns` are the zone and its half (0 or 1), as in TIMSS: a replicate
            doubles one half of one zone and drops the other. The scale is 1, or 1/2 if each half has its turn.
        rho: Fay's coefficient.
        scale: replaces the method's own.
        rscales: a factor for each replicate, or one for all. "jkn" needs them, or a `scale`.
        centre: "estimate", the full-sample estimate, or "mean", the mean of the replicates.
        df: the degrees of freedom; by default the rank of the weights less 1.
        multipliers: whether the columns multiply the weight. By default their values decide, and a note says so.

    Example:
        >>> Replicates([f"BRRWT{r}" for r in range(1, 97)], method="fay", rho=0.5).factors[0] == 1 / 24
        np.True_
    """

    columns: Sequence[str]
    method: str = ""
    rho: float | None = None
    scale: float | None = None
    rscales: Sequence[float] | float | None = None
    centre: str = "estimate"
    df: float | None = None
    multipliers: bool | None = None

    def __post_init__(self) -> None:
        names = tuple(columns.names(self.columns))
        if len(names) < 2:
            raise InputError("Replicate weights need at least two columns.", "Give the list of their names.")
        limits.at_most(len(names), MOST_REPLICATES, "replicate weights", "Use a random part of a bootstrap's.")
        columns.check_distinct(names, "replicate columns")
        object.__setattr__(self, "columns", names)
        method = self.method
        if method is None or (isinstance(method, str) and not method):
            raise InputError(
                "The replicate weights have no method, and their standard errors depend on it.",
                f"Take it from the survey's documentation: one of {quoted(REPLICATE_METHODS)}.",
            )
        one_of("method of replication", method, REPLICATE_METHODS)
        one_of("centre of the replicates", self.centre, _CENTRES)
        object.__setattr__(self, "centre", _CENTRES[self.centre])
        if method == "fay":
            remedy = "Give rho from 0 to below 1; 0.5 is the most usual."
            limits.within("Fay's coefficient", self.rho, remedy, high=1, closed="left")
        elif self.rho is not None and not np.array_equal(self.rho, 0):
            raise InputError(f"The method '{method}' has no use for rho.", "Leave it out, or use method='fay'.")
        for name, value in {"scale": self.scale, "df": self.df}.items():
            if value is not None:
                limits.positive(f"The replicates' {name}", value, "it can also be left out.")
        if self.rscales is not None:
            object.__setattr__(self, "rscales", self._checked_rscales())
        elif method == "jkn" and self.scale is None:
            raise InputError(
                "A stratified jackknife needs a factor for each replicate.",
                "Give rscales: (n - 1)/n, where the replicate's stratum has n clusters.",
            )

    def _checked_rscales(self) -> tuple[float, ...]:
        count = len(self.columns)
        try:
            found = np.broadcast_to(np.asarray(self.rscales, dtype=float), count)
        except (TypeError, ValueError):
            found = np.array([math.nan])
        if not (np.isfinite(found).all() and found.min() >= 0 and found.any()):
            raise InputError(
                f"The rscales are not {count} numbers, one for each replicate.",
                "Give that many, none negative and not all zero.",
            )
        return tuple(found.tolist())

    @property
    def factors(self) -> np.ndarray:
        """What multiplies each replicate's squared deviation."""
        count = len(self.columns)
        usual = {
            "sdr": 4 / count,
            "brr": 1 / count,
            "fay": 1 / (count * (1 - (self.rho or 0)) ** 2),
            "jk1": (count - 1) / count,
            "bootstrap": 1 / (count - 1),
        }.get(self.method, 1.0)
        return (self.scale or usual) * np.array(self.rscales or np.ones(count))

    def describe(self) -> str:
        details = [REPLICATE_METHODS[self.method]]
        if self.method.startswith("zones"):
            return f"{details[0]} ({', '.join(self.columns)})"
        if self.method == "fay":
            details.append(f"coefficient {self.rho:g}")
        if self.scale:
            details.append(f"scale {self.scale:.6g}")
        if self.rscales:
            details.append("a factor for each replicate")
        if self.centre == "mean":
            details.append("centred on their mean")
        first, *_, last = self.columns
        return f"{len(self.columns)} replicate weights, {first} to {last} ({', '.join(details)})"


@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """A survey's replicate weights. `values` are the table's own columns, not copies; `base` multiplies them.

    `by_row` is a copy of the values as rows x replicates, from which one pass over the rows gives every total.
    Making it pays only if many questions follow.
    """

    declared: Replicates
    values: tuple[np.ndarray, ...]
    base: np.ndarray | None = None
    by_row: np.ndarray | None = None

    @classmethod
    def read(
        cls, frame: pd.DataFrame, declared: Replicates, weight: str | None, weights: np.ndarray, notes: list[Note]
    ) -> "ReplicateWeights":
        if not isinstance(declared, Replicates):
            raise InputError("The replicates are not a Replicates.", "Give Replicates(columns, method=...).")
        if declared.method.startswith("zones"):
            return cls._of_zones(frame, declared, weights)
        if weight in declared.columns:
            raise InputError(f"The weight '{weight}' is listed among its own replicates.", "Take it out of that list.")
        values = tuple(columns.numbers(frame, name, complete=True) for name in declared.columns)
        step = max(len(weights) // 2000, 1)
        average = np.mean([each[::step] for each in values], axis=0)
        some = weights[::step]
        # Over its replicates a row averages its own weight, or else 1.
        as_weights = np.abs(average - some).sum()
        as_multipliers = np.abs((average - 1) * some).sum()
        multiplied = declared.multipliers
        if multiplied is None and as_multipliers < as_weights:
            multiplied = True
            notes.append(wording.MULTIPLIERS())
        ratio = float(columns.divide((average * some if multiplied else average).sum(), some.sum(), 1))
        if not 0.5 < ratio < 2:
            raise InputError(
                f"The replicate weights from '{declared.columns[0]}' on are {ratio:.3g} times the weight on average, "
                "so they do not belong to it.",
                "Choose the weight that the documentation pairs with them, on the same scale.",
            )
        if not 0.9 < ratio < 1.1:
            notes.append(wording.REPLICATES_OFF_SCALE(ratio=ratio))
        return cls(declared, values, weights if multiplied else None)

    @classmethod
    def _of_zones(cls, frame: pd.DataFrame, declared: Replicates, weights: np.ndarray) -> "ReplicateWeights":
        zone_column, *others, half_column = declared.columns
        zone, zones = columns.codes(frame, zone_column, complete=True)
        half, halves = columns.codes(frame, half_column, complete=True)
        if others or len(halves) != 2:
            raise InputError(
                f"'{half_column}' does not split the jackknife zones into two halves.",
                "Give the column of zones and that of their halves, such as JKZONE and JKREP.",
            )
        limits.at_most(len(zones), MOST_REPLICATES, f"zones in '{zone_column}'", "Check that column.")
        turns = (1, 0) if declared.method == "zones_both" else (1,)
        made = {
            f"zone {label}, half {turn}": np.where(zone == at, 2 * (half == turn), 1).astype(np.int8)
            for turn in turns
            for at, label in enumerate(zones)
        }
        paired = replace(declared, columns=list(made), method="jk2", scale=declared.scale or 1 / len(turns))
        return cls(paired, tuple(made.values()), weights)

    def times(self, scale: float) -> "ReplicateWeights":
        """On another scale."""
        if self.base is not None:
            return replace(self, base=self.base * scale)
        return replace(self, values=tuple(each * scale for each in self.values))

    def column(self, replicate: int) -> np.ndarray:
        return self.values[replicate] if self.base is None else self.values[replicate] * self.base

    def _rows(self, rows: slice) -> np.ndarray:
        """Replicates x rows."""
        block = np.array([each[rows] for each in self.values])
        return block if self.base is None else block * self.base[rows]

    @cached_property
    def df(self) -> float:
        """The rank of the weights less 1, with the tolerance of R's `degf`."""
        if self.declared.df is not None:
            return float(self.declared.df)
        count = len(self.values)
        n = len(self.values[0])
        some = self._rows(slice(None, None, max(n // (40 * count), 1)))
        if not dependent_columns(some @ some.T).any():
            return count - 1.0
        blocks = (self._rows(slice(start, start + BLOCK)) for start in range(0, n, BLOCK))
        products = np.sum([block @ block.T for block in blocks], axis=0)
        rank = count - dependent_columns(products).sum()
        return max(rank - 1.0, 1.0)

    @cached_property
    def deleted_clusters(self) -> np.ndarray | None:
        """For a jackknife that drops one cluster at a time: the replicate that drops each row."""
        count = len(self.values)
        if self.declared.method != "jk1" or count > 200:
            return None
        cluster = np.zeros(len(self.values[0]), dtype=np.intp)
        for replicate, each in enumerate(self.values):
            cluster[each == 0] = replicate
        return cluster if np.bincount(cluster, minlength=count).all() else None

    def totals(self, index: np.ndarray, count: int, values: Sequence[np.ndarray]) -> np.ndarray:
        """Replicates x groups x columns: each column's total in each group, from one sparse product."""
        width = len(values)
        n = len(index)
        entries = np.empty((n, width))
        places = np.empty((n, width), dtype=np.int32)
        for at, each in enumerate(values):
            entries[:, at] = each if self.base is None else each * self.base
            np.add(index, at * count, out=places[:, at], casting="unsafe")
        starts = np.arange(0, n * width + 1, width, dtype=np.int32 if n * width < 2**31 else np.int64)
        table = sparse.csc_array((entries.ravel(), places.ravel(), starts), (count * width, n))
        if self.by_row is None:
            found = np.array([table @ each for each in self.values])
        else:
            table.eliminate_zeros()
            found = (table @ self.by_row).T
        return found.reshape(-1, width, count).swapaxes(1, 2)
