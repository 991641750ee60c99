"""Rows that add up the others."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from finpop.reading.arrays import Column

says_total = re.compile(
    r"(?i)(grand |sub-?)?(totals?|totale|totaal|totalt|totaux|totales|sum|summe|summa|suma|soma|somme|insgesamt"
    r"|gesamt(summe|ergebnis)?|razem|ogółem|celkem|összesen|toplam|yhteensä|i alt|итого|всего|σύνολο"
    r"|合计|总计|合計|總計|합계|المجموع)( general| général| geral)?:?"
).fullmatch


def ends_with_total(columns: Mapping[str, Column]) -> bool:
    """Whether the last row is a sum of the others.

    One that says Total need only add up a column, or be empty but for that and its numbers. Otherwise its numbers must
    add up exactly, and something must set it apart: empty cells, a label of its own, or a second such sum.
    """
    count = len(next(iter(columns.values())))
    if count < 3:
        return False

    def adds_up(values: np.ndarray, tolerance: float) -> bool:
        last = values[-1]
        with np.errstate(invalid="ignore", over="ignore"):
            return abs(np.nansum(values[:-1]) - last) < tolerance * abs(last)

    def only_there(labels: Column) -> bool:
        return (labels == labels[-1]).sum() == 1

    numbers = []
    labelled = []
    empty = []
    for column in columns.values():
        last = column[-1]
        if last != last:
            empty.append(column)
        elif isinstance(column, np.ndarray):
            numbers.append(column)
        else:
            labelled.append(column)
    if any(says_total(each[-1]) and only_there(each) for each in labelled):
        bare = len(columns) > 2 and len(labelled) == 1 and bool(empty)
        return bare or any(adds_up(each, 2e-3) for each in numbers)
    sums = misses = 0
    for values in numbers:
        if not adds_up(values, 1e-9 if values.dtype.kind == "i" else 1e-4):
            misses += 1
        # Three terms, and their sum.
        elif np.count_nonzero(np.nan_to_num(values)) > 3:
            sums += 1
        if misses > sums + 2:
            return False
    if not sums or len(labelled) > 1 or not all(map(only_there, labelled)):
        return False
    apart = any(pd.isna(each).sum() == 1 for each in empty)
    named = any(count > 8 or len(each.unique()) <= count / 2 + 1 for each in labelled)
    return sums > max(misses, 1) or (not misses and (apart or named))
