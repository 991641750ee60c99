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
    numbers = [each for each in columns.values() if isinstance(each, np.ndarray)]
    texts = [each for each in columns.values() if not isinstance(each, np.ndarray)]
    count = len(next(iter(columns.values())))
    if count < 3:
        return False

    def adds_up(values: np.ndarray, tolerance: float) -> bool:
        with np.errstate(invalid="ignore", over="ignore"):
            return bool(abs(np.nansum(values[:-1]) - values[-1]) < tolerance * abs(values[-1]))

    def only_there(labels: Column) -> bool:
        return (labels == labels[-1]).sum() == 1

    labelled = [each for each in texts if not pd.isna(each[-1])]
    filled = [each for each in numbers if each[-1] == each[-1]]
    has_gap = len(labelled) + len(filled) < len(columns)
    if any(says_total(each[-1]) and only_there(each) for each in labelled):
        return any(adds_up(each, 2e-3) for each in filled) or (len(columns) > 2 and len(labelled) == 1 and has_gap)
    sums = misses = 0
    for values in filled:
        exact = adds_up(values, 1e-9 if values.dtype.kind == "i" else 1e-4)
        sums += bool(exact and np.count_nonzero(np.nan_to_num(values[:-1])) >= 3)
        misses += not exact
        if misses > sums + 2:
            return False
    if not sums or len(labelled) > 1 or not all(map(only_there, labelled)):
        return False
    apart = any(pd.isna(each[-1]) and not pd.isna(each[:-1]).any() for each in columns.values())
    named = bool(labelled) and len(labelled[0].unique()) <= count / 2 + 1
    return (sums >= 2 and sums > misses) or (not misses and (apart or named or (bool(labelled) and count > 8)))
