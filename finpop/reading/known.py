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


def _figures(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of numbers beside the labels."""
    return table.iloc[:, 1:].select_dtypes("number")


def _positions(given: pd.Series, labels: list[Label], variable: Variable, notes: list[Note]) -> np.ndarray:
    """Each row's place among the sample's labels, or -1. A label is also known by its code, and a code by its label."""
    index, written = pd.factorize(given.astype(object).fillna(""))
    other_name = {text(code): label for code, label in variable.values.items()}
    other_name |= {label: code for code, label in other_name.items()}
    own = list(map(text, labels))
    others = [other_name.get(each, "") for each in own]
    found = match(list(written), labels, notes)
    for spelling in (others, map(without_code, others), map(without_code, own)):
        again = match(list(written), list(spelling))
        found = np.where((found < 0) & ~np.isin(again, found) & (written != ""), again, found)
    return found[index]


def _are_no_category(table: pd.DataFrame, strange: np.ndarray, counts: bool) -> np.ndarray:
    """Of the rows that name nothing in the sample: totals, wherever they stand, and a heading that is a year."""
    numbers = _figures(table).fillna(0).to_numpy(float)
    apart = np.array([bool(says_total(text(each))) for each in table.iloc[:, 0]])
    apart[0] |= str(table.columns[0]).startswith("column ") and all(1900 <= each <= 2100 for each in numbers[0])
    if counts and len(table) > 2:
        rest = numbers[~(strange & apart)].sum(axis=0)
        apart |= np.isclose(2 * numbers, rest, rtol=ROUNDING).all(axis=1)
    return strange & apart


def _tidied(
    table: pd.DataFrame, labels: list[Label], variable: Variable, counts: bool, notes: list[Note]
) -> pd.DataFrame:
    best = max(table, key=lambda name: len(set(_positions(table[name], labels, variable, [])) - {-1}))
    figures = [name for name in table.columns.drop(best) if not (says_total(name) and table.shape[1] > 3)]
    table = table[[best, *figures]]
    written = table[best]
    found = _positions(written, labels, variable, notes)
    if (dropped := _are_no_category(table, found < 0, counts)).any():
        notes.append(Note(f"Left out, as a total or a heading: {quoted(map(text, written[dropped]))}."))
    table[best] = [text(own if at < 0 else labels[at]) for at, own in zip(found, written, strict=True)]
    return table[~dropped].reset_index(drop=True)


def _classes(frame: pd.DataFrame, key: str | tuple[str, ...]) -> tuple[np.ndarray, list[Label]]:
    return columns.classes(frame, key)[1:] if isinstance(key, tuple) else columns.codes(frame, key)


def known_counts(
    table: pd.DataFrame, frame: pd.DataFrame, key: str | tuple[str, ...], variable: Variable, weights: np.ndarray | None
) -> Known:
    """Counts or shares by the column `key`. `weights` are the sample's, if they count the population."""
    index, labels = _classes(frame, key)
    notes: list[Note] = []
    table = _tidied(table, labels, variable, True, notes)
    numbers = _figures(table)
    if numbers.empty:
        raise InputError("The table has no column of numbers beside the labels.", "Add the figures.")
    given = numbers.sum(axis=1).groupby(table.iloc[:, 0], sort=False).sum()
    sampled = pd.Series(np.bincount(index, weights), list(map(text, labels))).drop(MISSING, errors="ignore")
    total = given.sum()
    implied = sampled.sum()
    shares = are_shares(given.to_numpy())
    counted = weights is not None and not shares
    heading = "The sample implies" if counted else "The sample's shares imply"
    own = sampled if counted else sampled * total / implied
    beside = pd.DataFrame({"Understood": given, heading: own}, given.index)
    values = numbers.fillna(0).to_numpy(float)
    three_places = (values % 1).any() and np.allclose(values, values.round(3), rtol=0, atol=1e-9)
    thousands = bool(three_places and not shares and values.max() < 1000)
    question = ""
    if thousands:
        question = f"The figures add up to {total:,.6g}, and are not whole. Do their dots part the thousands?"
    elif counted and not 1 / FAR < total / implied < FAR:
        question = f"The figures add up to {total:,.0f}, but the sample's weights to {implied:,.0f}."
    return Known(table, beside, notes, question, thousands)


def known_means(table: pd.DataFrame, frame: pd.DataFrame, key: str, variable: Variable) -> Known:
    """Population means by category. A column that is named like one of the sample's is that one, and on its scale."""
    notes: list[Note] = []
    table = _tidied(table, _classes(frame, key)[1], variable, False, notes)
    first, *written = table
    found = match(written, list(frame), notes)
    names = [own if at < 0 else frame.columns[at] for at, own in zip(found, written, strict=True)]
    if key in names:
        notes.append(Note(f"'{first}' has the sample's labels, so the table's own '{key}' is left out."))
    table.columns = [key, *names]
    table = table.loc[:, ~table.columns.duplicated()]
    beside = {}
    far = []
    for name in _figures(table).columns.intersection(frame.select_dtypes("number").columns):
        values = frame[name]
        figures = table[name]
        if values.between(0, 1).all() and figures.max() > 1:
            table[name] = figures = figures / 100
            notes.append(Note(f"'{name}' lies from 0 to 1 in the sample, so its figures are read as percentages."))
        given = figures.mean()
        sampled = values.mean()
        beside[name] = {"Understood, on average": given, "In the sample": sampled}
        # Divided by a hundred, a mean is still within three deviations of a wide variable's. So the ratio counts too.
        shrunk = values.min() >= 0 and sampled > 0 and given < sampled / FAR**2
        if shrunk or abs(given - sampled) > FAR * values.std():
            far.append(name)
    question = f"The figures for {quoted(far)} are far from the sample's own. Are they in the same unit?" if far else ""
    return Known(table, pd.DataFrame(beside).T, notes, question)
