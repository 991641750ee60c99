"""Noticing replicate weights among a table's columns, so that a Survey can say when they were left unused."""

import re
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from finpop_core.base import thresholds

_NUMBERED = re.compile(r"(.*?)(\d+)")
_SOUNDS_LIKE_WEIGHTS = re.compile(r"(?i)rep|w.{0,4}t|wg|rw|brr|jk|jack|boot|bsw|fay|peso|poids|gew|pond")


def find_replicate_columns(frame: pd.DataFrame) -> dict[str, tuple[list[str], str | None]]:
    """By the stem of their names: each run of replicate weights, and the column that they vary about, if one does.

    Replicates all add up to about the same total, and in each row they average the weight, or 1. A battery of
    questions, Q1 to Q20, is no such run.
    """
    rows_to_read = min(2000, 2_000_000 // max(frame.shape[1], 1))
    step = max(len(frame) // rows_to_read, 1)
    found = {}
    numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], dtype=bool)
    some = frame.iloc[::step].loc[:, numeric & ~frame.columns.duplicated()]
    for stem, names in _numbered_runs(some.columns.tolist()).items():
        values = _floats(some[names])
        sums = values.sum(axis=0)
        if not sums.std() < thresholds.REPLICATE_SUMS_CV * sums.mean():
            continue
        average = values.mean(axis=1)
        others = some.drop(columns=names).select_dtypes("number")
        gaps = np.abs(_floats(others) - average[:, None]).sum(axis=0) / np.abs(average).sum()
        weight = others.columns[gaps.argmin()] if (gaps < thresholds.REPLICATE_AVERAGE_GAP).any() else None
        multipliers = np.abs(average - 1).mean() < thresholds.REPLICATE_AVERAGE_GAP
        answers = not multipliers and (values == np.rint(values)).all() and values.max() <= thresholds.LONGEST_SCALE
        long_run = len(names) >= thresholds.LONG_REPLICATE_RUN
        if _SOUNDS_LIKE_WEIGHTS.search(stem):
            likely = long_run or multipliers or weight is not None
        else:
            likely = long_run and _SOUNDS_LIKE_WEIGHTS.search(str(weight))
        if likely and not answers:
            found[stem] = (names, weight)
    return found


def _numbered_runs(names: list[Hashable]) -> dict[str, list[str]]:
    """Columns by the stem of their names, in the order of their numbers. Number 0 is the full weight."""
    stems: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for name in names:
        parts = _NUMBERED.fullmatch(name) if isinstance(name, str) else None
        if parts and (number := int(parts[2])) > 0:
            stems[parts[1]].append((number, parts[0]))
    return {
        stem: [name for _, name in sorted(run)]
        for stem, run in stems.items()
        if len(run) >= thresholds.SHORTEST_REPLICATE_RUN
    }


def _floats(frame: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num(frame.to_numpy(dtype=float, na_value=np.nan), posinf=0, neginf=0)
