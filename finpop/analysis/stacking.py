"""Another wave of a survey, stacked below the sample."""

from collections import defaultdict
from dataclasses import replace

import pandas as pd

from finpop.analysis.preparation import Step
from finpop.reading.codebook import Codebook
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, listing, quoted
from finpop_core.base.labels import text


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(object).map(text, na_action="ignore").astype("str")


def _differences(old: pd.DataFrame, new: pd.DataFrame, books: tuple[Codebook, Codebook]) -> list[str]:
    """The columns that only one of them has, and the codes that occur in only one or mean something else."""
    unshared = old.columns.symmetric_difference(new.columns)
    said = [f"Only one file has {quoted(unshared)}."] if len(unshared) else []
    for name in old.columns.intersection(new.columns):
        codes = [each[name].dropna().unique() for each in (old, new)]
        if max(map(len, codes)) <= limits.CATEGORIES / 4:
            one, other = (set(map(book.of(name).shown, each)) for book, each in zip(books, codes, strict=True))
            if one != other:
                said.append(f"In '{name}' only one has {quoted(sorted(one ^ other), 4)}.")
    if more := said[8:]:
        said[8:] = [f"{len(more):,} more columns differ."]
    return said


def stacked(
    frame: pd.DataFrame, codebook: Codebook, step: Step, table: pd.DataFrame, labels: Codebook
) -> tuple[pd.DataFrame, Codebook, list[str]]:
    """Both waves with a column that tells them apart, their codebook, and sentences on how they differ.

    `step.codes` names the columns that are kept "apart", being strata or clusters that the waves do not share, those
    that are "averaged", being weights, and in "ours" and "theirs" those that the new file calls otherwise.
    """
    wave = step.column
    earlier, later = step.labels
    roles = defaultdict(tuple, step.codes)
    table = table.rename(columns=dict(zip(roles["theirs"], roles["ours"], strict=True)))
    first = wave not in frame
    old = frame.assign(**{wave: earlier if first else _as_text(frame[wave])})
    if wave in table or later in set(old[wave]):
        raise InputError(f"'{wave}' already has the wave '{later}', or is a column of the file.", "Choose other names.")
    new = table.assign(**{wave: later})
    said = _differences(old.drop(columns=wave), table, (codebook, labels))
    waves = old[wave].nunique() + 1
    for name in roles["averaged"]:
        old[name] = columns.numbers(old, name) * (waves - 1) / waves
        new[name] = columns.numbers(new, name) / waves
    for name in roles["apart"]:
        for each in (old, new) if first else (new,):
            each[name] = each[wave] + ": " + _as_text(columns.column(each, name))
    mixed = []
    for name in old.columns.intersection(new.columns):
        ours = old[name]
        theirs = new[name]
        numeric = [each.dtype.kind in "iuf" for each in (ours, theirs)]
        if ours.dtype != theirs.dtype and not all(numeric):
            old[name] = _as_text(ours)
            new[name] = _as_text(theirs)
            if any(numeric):
                mixed.append(name)
    if mixed:
        said.append(f"{listing(sorted(mixed))} had numbers in one file and words in the other, and now holds text.")
    both = pd.concat([old, new], ignore_index=True)
    limits.at_most(len(both), limits.ROWS, "rows", "Stack fewer waves.")
    merged = {}
    for name in both:
        added = labels.of(name)
        entry = codebook.get(name, added)
        merged[name] = replace(entry, values={**added.values, **entry.values})
    return both, Codebook(merged), said
