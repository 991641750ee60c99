"""Known figures as people type them: sizes, totals, standards and means, with a row for each category of a column."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from finpop.reading.codebook import Variable
from finpop.reading.non_answers import without_code
from finpop.reading.totals import says_total
from finpop_core.base import columns
from finpop_core.base.errors import InputError, quoted
from finpop_core.base.labels import MISSING, Label, match, text
from finpop_core.base.notes import Note
from finpop_core.design.totals import are_shares

# A figure is questioned if it is this many times the sample's, or this many of its standard deviations away.
FAR = 3
# A row adds up the others if it is this close to their sum.
ROUNDING = 0.005


@dataclass(frozen=True, eq=False)
class Known:
    """A table as it was understood.

    Attributes:
        table: the sample's own labels first, then the other columns, without rows that are sums or headings.
        beside: its figures beside the sample's own, to be shown before they are used.
        question: why they may be wrong; empty if nothing speaks against them.
        in_thousands: they may be counts whose dots part the thousands.
    """

    table: pd.DataFrame
    beside: pd.DataFrame
    notes: list[Note]
    question: str = ""
    in_thousands: bool = False


def _positions(given: pd.Series, labels: list[Label], variable: Variable, notes: list[Note]) -> np.ndarray:
    """Each row's place among the sample's labels, or -1. A label is also known by its code, and a code by its label."""
    index, written = pd.factorize(given.astype(object).fillna(""))
    other_name = {text(code): label for code, label in variable.values.items()}
    other_name |= {label: code for code, label in other_name.items()}
    found = match(written.tolist(), labels, notes)
    for spelling in (
        [other_name.get(text(each), "") for each in labels],
        [without_code(other_name.get(text(each), "")) for each in labels],
        [without_code(text(each)) for each in labels],
    ):
        again = match(written.tolist(), spelling)
        found = np.where((found < 0) & ~np.isin(again, found) & (written != ""), again, found)
    return found[index]


def _are_no_category(table: pd.DataFrame, strange: np.ndarray, counts: bool) -> np.ndarray:
    """Of the rows that name nothing in the sample: totals, wherever they stand, and a heading that is a year."""
    numbers = table.iloc[:, 1:].select_dtypes("number").fillna(0).to_numpy(float)
    worded = np.array([bool(says_total(text(each))) for each in table.iloc[:, 0]])
    heading = np.zeros(len(table), dtype=bool)
    heading[0] = str(table.columns[0]).startswith("column ") and all(1900 <= each <= 2100 for each in numbers[0])
    rest = numbers[~(strange & (worded | heading))].sum(axis=0)
    adds_up = np.isclose(2 * numbers, rest, rtol=ROUNDING).all(axis=1) & (counts and len(table) > 2)
    return strange & (worded | heading | adds_up)


def _tidied(
    table: pd.DataFrame, labels: list[Label], variable: Variable, counts: bool, notes: list[Note]
) -> pd.DataFrame:
    best = max(table, key=lambda name: len(set(_positions(table[name], labels, variable, []).tolist()) - {-1}))
    table = table[[best, *table.columns.drop(best)]]
    table = table.drop(columns=[name for name in table.columns[1:] if says_total(name) and table.shape[1] > 3])
    found = _positions(table[best], labels, variable, notes)
    if (dropped := _are_no_category(table, found < 0, counts)).any():
        notes.append(Note(f"Left out, as a total or a heading: {quoted(map(text, table[best][dropped]))}."))
    ours = [text(own if at < 0 else labels[at]) for at, own in zip(found, table[best], strict=True)]
    return table.assign(**{str(best): pd.array(ours, dtype="str")})[~dropped].reset_index(drop=True)


def _classes(frame: pd.DataFrame, key: str | tuple[str, ...]) -> tuple[np.ndarray, list[Label]]:
    return columns.classes(frame, key)[1:] if isinstance(key, tuple) else columns.codes(frame, key)


def known_counts(
    table: pd.DataFrame, frame: pd.DataFrame, key: str | tuple[str, ...], variable: Variable, weights: np.ndarray | None
) -> Known:
    """Counts or shares by the column `key`. `weights` are the sample's, if they count the population."""
    index, labels = _classes(frame, key)
    notes: list[Note] = []
    table = _tidied(table, labels, variable, True, notes)
    numbers = table.iloc[:, 1:].select_dtypes("number")
    if numbers.empty:
        raise InputError("The table has no column of numbers beside the labels.", "Add the figures.")
    given = numbers.sum(axis=1).groupby(table.iloc[:, 0], sort=False).sum()
    sampled = pd.Series(np.bincount(index, weights), list(map(text, labels))).drop(MISSING, errors="ignore")
    shares = are_shares(given.to_numpy())
    counted = weights is not None and not shares
    heading = "The sample implies" if counted else "The sample's shares imply"
    own = sampled if counted else sampled * given.sum() / sampled.sum()
    beside = pd.DataFrame({"Understood": given, heading: own}).reindex(given.index)
    values = numbers.fillna(0).to_numpy(float)
    thousands = not shares and bool((values % 1).any() and np.allclose(1000 * values, np.rint(1000 * values), 0, 1e-6))
    thousands = thousands and values.max() < 1000
    question = ""
    if thousands:
        question = f"The figures add up to {given.sum():,.6g}, and are not whole. Do their dots part the thousands?"
    elif counted and not 1 / FAR < given.sum() / sampled.sum() < FAR:
        question = f"The figures add up to {given.sum():,.0f}, but the sample's weights to {sampled.sum():,.0f}."
    return Known(table, beside, notes, question, thousands)


def known_means(table: pd.DataFrame, frame: pd.DataFrame, key: str, variable: Variable) -> Known:
    """Population means by category. A column that is named like one of the sample's is that one, and on its scale."""
    notes: list[Note] = []
    table = _tidied(table, _classes(frame, key)[1], variable, False, notes)
    found = match(list(table.columns[1:]), list(frame), notes)
    names = [own if at < 0 else frame.columns[at] for at, own in zip(found, table.columns[1:], strict=True)]
    if key in names:
        notes.append(Note(f"'{table.columns[0]}' has the sample's labels, so the table's own '{key}' is left out."))
    table.columns = [key, *names]
    table = table.loc[:, ~table.columns.duplicated()]
    beside = {}
    far = []
    for name in table.iloc[:, 1:].select_dtypes("number").columns.intersection(frame.select_dtypes("number").columns):
        values = frame[name]
        if values.between(0, 1).all() and table[name].max() > 1:
            table[name] = table[name] / 100
            notes.append(Note(f"'{name}' lies from 0 to 1 in the sample, so its figures are read as percentages."))
        beside[name] = {"Understood, on average": table[name].mean(), "In the sample": values.mean()}
        # Divided by a hundred, a mean is still within three deviations of a wide variable's. So the ratio counts too.
        ratio = table[name].mean() / values.mean() if values.min() >= 0 < values.max() else 1
        far += [name] * int(abs(table[name].mean() - values.mean()) > FAR * values.std() or ratio < 1 / FAR**2)
    question = f"The figures for {quoted(far)} are far from the sample's own. Are they in the same unit?" * bool(far)
    return Known(table, pd.DataFrame(beside).T, notes, question)
