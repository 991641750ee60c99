"""Taking numbers, codes and keyed values out of tables, with errors that name the column and the rows."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from finpop_core.base import limits
from finpop_core.base.errors import InputError, quoted, rows
from finpop_core.base.labels import MISSING, Label, match, named, text, unmatched
from finpop_core.base.notes import Note

Keyed: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame
# The 0/1 column that a restriction adds to the prepared data.
SUBPOPULATION = "(in subpopulation)"


def checked_table(frame: pd.DataFrame) -> pd.DataFrame:
    """An argument that must be a table."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data are a {type(frame).__name__}, not a DataFrame.", "For a file, give read_table(path).frame."
        )
    return frame


def names(given: Iterable[str] | None) -> list[str]:
    """An argument that names no column, one, or several."""
    if given is None:
        return []
    return [given] if isinstance(given, str | pd.DataFrame) or not isinstance(given, Iterable) else list(given)


def column(frame: pd.DataFrame, name: Label) -> pd.Series:
    """The one column of that name."""
    if not isinstance(name, Hashable):
        raise InputError(f"A {type(name).__name__} was given where one column is wanted.", "Give that column's name.")
    if name not in checked_table(frame).columns:
        known = [str(each) for each in frame.columns]
        close = get_close_matches(str(name), known, 1)
        hint = f"Did you mean '{close[0]}'?" if close else f"The columns are {quoted(known, 15)}."
        raise InputError(f"There is no column '{name}'.", hint)
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"More than one column is called '{name}'.", "Give each column its own name.")
    return values


def _refuse_rows(name: Label, fault: str, where: np.ndarray, remedy: str) -> None:
    if where.any():
        raise InputError(f"Column '{name}' is {fault} in {rows(where)}.", remedy)


def numbers(frame: pd.DataFrame, name: Label, *, complete: bool = False) -> np.ndarray:
    """A column as floats, NaN where it is empty; TRUE and FALSE are 1 and 0.

    Other text and infinities are refused, and so are gaps if `complete`.
    """
    values = column(frame, name)
    if values.dtype.kind in "mMc":
        raise InputError(f"Column '{name}' holds dates or times, not numbers.", "Choose a numeric column.")
    if not pd.api.types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        if parsed.isna().all():
            parsed = values.astype(str).str.strip().str.lower().map({"true": 1.0, "false": 0.0})
        wordy = (parsed.isna() & values.notna()).to_numpy()
        if wordy.any():
            raise InputError(
                f"Column '{name}' has text where numbers are needed: {quoted(values[wordy].unique()[:3])} in "
                f"{rows(wordy)}.",
                "Correct those cells, mark the text as a missing code, or choose another column.",
            )
        values = parsed
    array = values.to_numpy() if values.dtype == np.float64 else values.to_numpy(dtype=float, na_value=np.nan)
    # One pass shows that all is well: a gap, an infinity or a huge value would each spoil the sum of squares.
    # A matrix product would wake BLAS's threads, which on a busy machine costs more than the pass.
    with np.errstate(over="ignore", invalid="ignore"):
        if np.einsum("i,i", array, array) < 1e120:
            return array
    _refuse_rows(name, "infinite", np.isinf(array), "Correct or empty those cells.")
    if complete:
        _refuse_rows(name, "missing", np.isnan(array), "Fill in those cells.")
    remedy = "Mark such values as missing codes, or use larger units."
    _refuse_rows(name, "too large to compute with", np.abs(array) > 1e60, remedy)
    return array


def positive(frame: pd.DataFrame, name: Label, what: str) -> np.ndarray:
    """A complete column of numbers above zero. `what` names one of them in the error."""
    values = numbers(frame, name, complete=True)
    _refuse_rows(name, "zero or negative", values <= 0, f"Every {what} must be positive.")
    return values


def codes(frame: pd.DataFrame, name: Label, *, complete: bool = False) -> tuple[np.ndarray, list[Label]]:
    """Each row's position among a column's sorted labels. Empty cells form a last label, unless `complete`."""
    values = column(frame, name)
    if values.dtype == np.int64 and len(values):
        array = values.to_numpy()
        least = int(array.min())
        span = int(array.max()) - least + 1
        if span <= len(array):
            index, keys = compact(array - least, span)
            return index, (keys + least).tolist()
    try:
        index, found = _levels(values) if values.dtype == "category" else pd.factorize(values, sort=True)
    except TypeError:
        index, found = pd.factorize(values.map(text, na_action="ignore"), sort=True)
    labels = found.tolist()
    if found.dtype == object and len({text(label) for label in labels}) < len(labels):
        return codes(values.map(text, na_action="ignore").to_frame(name), name, complete=complete)
    if len(index) and index.min() < 0:
        empty = index < 0
        if complete:
            _refuse_rows(name, "missing", empty, "Every row needs a label there.")
        if MISSING not in labels:
            labels.append(MISSING)
        index = np.where(empty, labels.index(MISSING), index)
    return index, labels


def _levels(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """What `pd.factorize` gives for a categorical column, from the codes that it has already."""
    levels = values.cat.categories
    index, keys = compact(values.cat.codes.to_numpy().astype(np.intp) + 1, len(levels) + 1)
    gaps = int(len(keys) > 0 and keys[0] == 0)
    return index - gaps, levels[keys[gaps:] - 1]


def compact(keys: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """Renumber integers below `span` as 0, 1, ... in order. Returns the new codes and the distinct keys."""
    if span > max(8 * len(keys), 1000):
        distinct, index = np.unique(keys, return_inverse=True)
        return index, distinct
    present = np.zeros(span, dtype=bool)
    present[keys] = True
    distinct = np.flatnonzero(present)
    if len(distinct) == span:
        return keys, distinct
    position = np.empty(span, dtype=np.int32)
    position[distinct] = np.arange(len(distinct), dtype=np.int32)
    return position[keys].astype(np.intp), distinct


def crossed(
    first: np.ndarray, firsts: int, second: np.ndarray, seconds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's pair of two codes, and the codes of each pair that occurs. `firsts` and `seconds` count them."""
    keys = first * seconds
    keys += second
    pair, keys = compact(keys, firsts * seconds)
    of_first = keys // seconds
    keys -= of_first * seconds
    return pair, of_first, keys


def combinations(
    coded: Sequence[tuple[np.ndarray, list[Label]]], n: int, most: int = limits.ROWS
) -> tuple[np.ndarray, list[tuple[Label, ...]]]:
    """From the `codes` of some columns of n rows: each row's combination, and the labels of each one that occurs."""
    if len(coded) == 1:
        [(index, labels)] = coded
        return index, [(label,) for label in labels]
    index = np.zeros(n, dtype=np.intp)
    found = [tuple[Label, ...]()]
    for more, labels in coded:
        index, before, added = crossed(index, len(found), more, len(labels))
        limits.at_most(len(added), most, "combined groups", "Group by fewer columns.")
        found = [(*found[old], labels[new]) for old, new in zip(before.tolist(), added.tolist(), strict=True)]
    return index, found


def per_group(values: np.ndarray, group: np.ndarray, labels: Sequence[Label], name: Label, kind: str) -> np.ndarray:
    """The one value that a column takes in each group."""
    one = np.zeros(len(labels))
    one[group] = values
    differs = np.abs(one[group] - values) > 1e-9 * np.abs(values)
    if differs.any():
        where = named(labels, np.bincount(group, differs))
        raise InputError(f"Column '{name}' varies within {kind} {where}.", f"It must hold one value for each {kind}.")
    return one


def check_distinct(labels: Sequence[Label], what: str) -> None:
    """Refuse a table of `what` in which a label occurs twice."""
    repeated = [label for label, count in Counter(map(text, labels)).items() if count > 1]
    if repeated:
        raise InputError(f"The table of {what} lists {quoted(repeated)} more than once.", "Keep one row for each.")


def keyed(table: Keyed, what: str) -> tuple[list[Label], np.ndarray]:
    """Labels and numbers from a mapping, a Series, or a table whose two columns are the label and the number."""
    if isinstance(table, pd.DataFrame):
        if table.shape[1] != 2:
            raise InputError(
                f"The table of {what} has {table.shape[1]} columns.", "Give two: the label and the number."
            )
        table = pd.Series(table.iloc[:, 1].to_numpy(), index=table.iloc[:, 0])
    if not isinstance(table, Mapping | pd.Series):
        raise InputError(f"The {what} have no labels.", "Give a mapping from each label to its number.")
    labels = list(table.keys())
    check_distinct(labels, what)
    values = pd.to_numeric(pd.Series([value for _, value in table.items()], dtype=object), errors="coerce")
    array = values.to_numpy(dtype=float, na_value=np.nan)
    lacking = ~np.isfinite(array)
    if lacking.any():
        raise InputError(f"The {what} have no finite number for {named(labels, lacking)}.", "Give a number for each.")
    return labels, array


def locate(wanted: Sequence[Label], offered: Sequence[Label], what: str, notes: list[Note] | None = None) -> np.ndarray:
    """Where each wanted label stands in a table of `what`. All must be there."""
    found = match(wanted, offered, notes)
    lacking = found < 0
    if lacking.any():
        spare = [text(offered[index]) for index in unmatched(found, offered)]
        raise InputError(
            f"The {what} have no entry for {named(wanted, lacking, 20)}."
            + (f" Entries that match nothing: {quoted(spare, 20)}." if spare else ""),
            "Add what is lacking, or spell the labels the same way in both places.",
        )
    return found


def lookup(wanted: Sequence[Label], table: Keyed, what: str, notes: list[Note] | None = None) -> np.ndarray:
    """The number that a table of `what` gives for each wanted label."""
    labels, values = keyed(table, what)
    return values[locate(wanted, labels, what, notes)]


def divide(top: ArrayLike, bottom: ArrayLike, otherwise: float = np.nan) -> np.ndarray:
    """top / bottom, and `otherwise` where bottom is zero."""
    top = np.asarray(top, dtype=float)
    bottom = np.asarray(bottom, dtype=float)
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, float(otherwise)), where=bottom != 0)


def classes(frame: pd.DataFrame, key: str | tuple[str, ...]) -> tuple[str, np.ndarray, list[Label]]:
    """A column's categories, or the combinations of several columns'."""
    if not isinstance(key, tuple):
        return key, *codes(frame, key, complete=True)
    index, labels = combinations([codes(frame, name, complete=True) for name in key], len(frame))
    return text(key), index, list(labels)
