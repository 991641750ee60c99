"""Known population totals as a user gives them, laid out against the sample's rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from finpop_core.base import columns, limits
from finpop_core.base.columns import Keyed
from finpop_core.base.errors import InputError, listing, quoted
from finpop_core.base.labels import Label, named, text, unmatched
from finpop_core.base.notes import Note
from finpop_core.design import wording

Totals: TypeAlias = Mapping[str, Keyed | float] | Mapping[str | tuple[str, ...], Keyed | float]
MOST_TOTALS = 2_000
# Published totals are often rounded to three digits.
ROUNDED_TOTALS = 0.005


@dataclass(frozen=True, eq=False)
class Margin:
    """A classification of the rows, with the population's count in each class."""

    name: str
    index: np.ndarray
    labels: list[Label]
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Targets:
    """The calibration variables X and their totals. Rows with the same values form a class, and share a row of X.

    Attributes:
        index: each sample row's class.
        X: classes x totals.
        names: each total in words.
        size: the population's size, if the totals fix it.
    """

    index: np.ndarray
    X: sparse.csr_array
    totals: np.ndarray
    names: list[str]
    size: float | None

    @classmethod
    def of(cls, margins: list[Margin], sums: dict[str, tuple[np.ndarray, float]], n: int) -> "Targets":
        """From margins that agree on the size, and numeric columns with their totals."""
        if sums:
            index = np.arange(n)
            classes = n
        else:
            index = np.zeros(n, dtype=np.intp)
            classes = 1
            for margin in margins:
                index, _, found = columns.crossed(index, classes, margin.index, len(margin.labels))
                classes = len(found)
        row = np.empty(classes, dtype=np.intp)
        row[index] = np.arange(n)
        blocks = []
        totals = list[float]()
        names = list[str]()
        for position, margin in enumerate(margins):
            count = len(margin.labels)
            # The first margin fixes the size, so each later one's largest class follows from the rest.
            kept = np.flatnonzero((np.arange(count) != margin.counts.argmax()) | (position == 0))
            members = np.ones(classes), margin.index[row], np.arange(classes + 1)
            blocks.append(sparse.csr_array(members, (classes, count))[:, kept])
            totals += margin.counts[kept].tolist()
            names += [f"'{text(margin.labels[at])}' of '{margin.name}'" if margin.name else "the size" for at in kept]
        for name, (values, total) in sums.items():
            blocks.append(sparse.csr_array(values[:, None]))
            totals.append(total)
            names.append(f"'{name}'")
        limits.at_most(len(totals), MOST_TOTALS, "totals to match", "Merge small categories.")
        size = float(margins[0].counts.sum()) if margins else None
        return cls(index, sparse.hstack(blocks, format="csr"), np.array(totals), names, size)

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """Each class's sum of weights."""
        return np.bincount(self.index, weights, self.X.shape[0])

    def products(self, masses: np.ndarray) -> np.ndarray:
        """X' diag(masses) X."""
        return (self.X.T @ (sparse.diags_array(masses) @ self.X)).toarray()


def _margin(
    frame: pd.DataFrame, key: str | tuple[str, ...], given: Keyed, weighted: np.ndarray, notes: list[Note]
) -> Margin:
    name, index, labels = columns.classes(frame, key)
    what = f"totals of '{name}'"
    offered, values = columns.keyed(given, what)
    found = columns.locate(labels, offered, what, notes)
    sampled = np.bincount(index, weighted, len(labels)) > 0
    if empty := [offered[at] for at in (*unmatched(found, offered), *found[~sampled]) if values[at] != 0]:
        raise InputError(
            f"'{name}' has a total for {quoted(map(text, empty))}, but no sampled row to carry it.",
            "Check the spelling, or merge it with a similar category in both the sample and the totals.",
        )
    counts = values[found]
    if (wrong := sampled & (counts <= 0)).any():
        raise InputError(
            f"The total of '{name}' for {named(labels, wrong)} is not above zero, though the sample has such rows.",
            "Correct the total, or merge the category with a similar one.",
        )
    # A category that only rows of weight zero have can join any other: it adds nothing.
    position = np.maximum(np.cumsum(sampled) - 1, 0)
    return Margin(name, position[index], list(compress(labels, sampled)), counts[sampled])


def are_shares(counts: np.ndarray) -> bool:
    """They add up to 1 or to 100, but for each having been rounded to a whole percent."""
    return any(abs(counts.sum() / whole - 1) <= min(0.00501 * len(counts), 0.05) for whole in (1, 100))


def _on_one_size(
    margins: list[Margin], size: float | None, known: float | None, estimated: float | None, notes: list[Note]
) -> list[Margin]:
    """Turn percentages into counts, and let margins that differ only by rounding agree exactly."""
    counted = [margin.counts.sum() for margin in margins if not are_shares(margin.counts)]
    first = margins[0]
    first_sum = first.counts.sum()
    # A population of a hundred is possible, where the sample is no larger and the weights count one of that order.
    may_count = first_sum >= max(len(first.index), 2, (estimated or 0) / 10)
    by_themselves = first_sum if may_count else estimated
    target = size or next(iter(counted), known) or by_themselves
    if not (size or counted or known) and may_count:
        notes.append(wording.TAKEN_AS_COUNTS(name=first.name, size=first_sum))
    if target is None:
        raise InputError(
            f"The totals of '{first.name}' add up to {first_sum:g}, like shares or percentages.",
            "State the population's size as well (size=), or give counts.",
        )
    scaled = []
    for margin in margins:
        own = margin.counts.sum()
        share = are_shares(margin.counts)
        gap = abs(own - target)
        if not share and gap > ROUNDED_TOTALS * target:
            stated = [f"{each.counts.sum():,.10g} for '{each.name}'" for each in margins]
            stated += [f"{target:,.10g} as stated"] if size else []
            raise InputError(
                f"The totals add up to different sizes: {listing(stated)}.",
                "Each must count the same population. Correct them, or give them as percentages of one size.",
            )
        if gap > 1e-9 * target:
            words = wording.TOTALS_AS_SHARES if share else wording.TOTALS_SCALED
            notes.append(words(column=margin.name, sum=own, size=target))
        scaled.append(replace(margin, counts=margin.counts * target / own))
    return scaled


def lay_out(
    frame: pd.DataFrame,
    totals: Totals,
    size: float | None,
    known: float | None,
    estimated: float | None,
    weights: np.ndarray,
    notes: list[Note],
) -> Targets:
    """Check the totals against the sample. The population's `size` is stated, `known` or `estimated`."""
    if not isinstance(totals, Mapping) or not totals:
        raise InputError("No totals were given.", "Give {column: {category: count}} or {column: total}.")
    if size is not None:
        limits.within("The population's size", size, "Give a positive number.", high=1e15)
    margins = []
    sums = {}
    for key, given in totals.items():
        if isinstance(given, Real):
            total = columns.keyed({key: float(given)}, "totals")[1][0]
            sums[text(key)] = columns.numbers(frame, key, complete=True), total
        else:
            margins.append(_margin(frame, key, given, weights != 0, notes))
    if margins:
        margins = _on_one_size(margins, size, known, estimated, notes)
    elif size or known:
        margins = [Margin("", np.zeros(len(frame), dtype=np.intp), ["All"], np.array([size or known]))]
    return Targets.of(margins, sums, len(frame))
