"""Population counts and sampling fractions as a user gives them: a column, one number, or a number for each label."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.columns import Keyed
from finpop_core.base.errors import InputError, listing, quoted
from finpop_core.base.labels import Label, text, unmatched
from finpop_core.base.notes import Note

Sizes: TypeAlias = Keyed | str | float | None


def by_stage(given: object) -> list[Any]:
    """One entry for each stage, from a list or from the first stage's alone."""
    if isinstance(given, Sequence) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


@dataclass(frozen=True)
class Parents:
    """The strata, or one stage's clusters, for which figures are given.

    Attributes:
        column: the column that names them; None for a population without strata.
        index: each row's parent.
        kind: "stratum" or "cluster".
    """

    frame: pd.DataFrame
    column: str | None
    index: np.ndarray
    labels: Sequence[Label]
    kind: str
    notes: list[Note]

    def _figures(self, given: Sizes, what: str, one_for_all: bool) -> np.ndarray:
        labels = self.labels
        if isinstance(given, str):
            values = columns.numbers(self.frame, given, complete=True)
            return columns.per_group(values, self.index, labels, given, self.kind)
        if isinstance(given, Real):
            if len(labels) > 1 and not one_for_all:
                raise InputError(
                    f"One number was given as the {what}, but '{self.column}' has {len(labels):,} strata.",
                    "Give a number for each stratum.",
                )
            return np.repeat(columns.keyed({labels[0]: float(given)}, what)[1], len(labels))
        offered, values = columns.keyed(given, what)
        if self.column is None:
            if len(offered) != 1:
                raise InputError(f"{'Several' if offered else 'No'} {what} were given without strata.", "Give one.")
            return values
        found = columns.locate(labels, offered, f"{what} for '{self.column}'", self.notes)
        spare = [text(offered[index]) for index in unmatched(found, offered) if values[index] != 0]
        if spare and self.kind == "stratum":
            raise InputError(
                f"The {what} list {quoted(spare)}, but no row of '{self.column}' is in such a stratum.",
                "Check the spelling, merge it with a sampled stratum, or take it out of the population.",
            )
        return values[found]

    def counts(self, given: Sizes, what: str, sampled: np.ndarray, noun: str) -> np.ndarray | None:
        """How many units the population has in each parent, of which `sampled` were drawn."""
        if given is None:
            return None
        counts = self._figures(given, what, self.kind == "cluster")
        too_few = counts < sampled
        if too_few.any():
            shown = listing(
                f"'{text(self.labels[h])}' ({sampled[h]:,} sampled of {counts[h]:,g})"
                for h in np.flatnonzero(too_few).tolist()
            )
            source = f" in column '{given}'" if isinstance(given, str) else ""
            remedy = f"Check the {what}{source}: they count the {noun} in the whole population."
            if counts.max() <= 1:
                remedy += " If they are sampling fractions, declare them as such."
            raise InputError(f"More {noun} were sampled than the population holds in {self.kind} {shown}.", remedy)
        if counts.sum() > 1e15:
            raise InputError(f"The {what} add up to {counts.sum():.3g}.", "Check them: the limit is 1e15.")
        return counts

    def fractions(self, given: Sizes) -> np.ndarray | None:
        if given is None:
            return None
        fractions = self._figures(given, "sampling fractions", True)
        if (wrong := (fractions <= 0) | (fractions > 1)).any():
            shown = listing(f"'{text(self.labels[h])}' ({fractions[h]:,g})" for h in np.flatnonzero(wrong).tolist())
            source = f" in column '{given}'" if isinstance(given, str) else ""
            raise InputError(
                f"The sampling fraction{source} is not above 0 and at most 1 in {self.kind} {shown}.",
                "Write 5% as 0.05. If these are population counts, declare them as such.",
            )
        return fractions
