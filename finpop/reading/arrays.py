"""Columns as bare arrays. With thousands of columns, a Series for each costs more than the work on it."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

# Numbers are a NumPy array, with NaN for a gap. Anything else is one of pandas's arrays.
Column: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray
MOST_TEXTS = 50_000
WIDE = 100
# About as many cells as the processor's cache holds.
BATCH = 1 << 18
T = TypeVar("T")
R = TypeVar("R")


def array_of(values: pd.Series) -> Column:
    """Without a copy, unless pandas keeps the numbers' gaps in a mask."""
    if values.dtype.kind not in "iuf":
        return values.array
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.to_numpy(float, na_value=np.nan)


def shared_out(work: Callable[[T], R], items: Collection[T], cells: int) -> list[R]:
    """The work on each item, which has so many cells. NumPy and Arrow let large items share the processor's cores."""
    if cells < BATCH / 2 or len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(work, items))


def distinct_texts(column: Column) -> list[str]:
    """A column's distinct texts; none for numbers, or if they are too many to be labels."""
    if isinstance(column, np.ndarray) or (len(column) > 2 * MOST_TEXTS and len(column[:20_000].unique()) > 19_500):
        return []
    texts = column.unique()
    return [each for each in np.asarray(texts).tolist() if isinstance(each, str)] if len(texts) <= MOST_TEXTS else []


def as_frame(columns: Mapping[str, Column]) -> pd.DataFrame:
    """A wide table is built a block of numbers at a time."""
    if len(columns) < WIDE:
        return pd.DataFrame({name: column.copy() for name, column in columns.items()}, copy=False)
    arrays = list(columns.values())
    places = defaultdict(list)
    for at, column in enumerate(arrays):
        places[column.dtype if isinstance(column, np.ndarray) else at].append(at)
    blocks = [
        (arrays[kind] if isinstance(kind, int) else np.array([arrays[at] for at in own]), np.array(own))
        for kind, own in places.items()
    ]
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(arrays[0])), pd.Index(list(columns)))
