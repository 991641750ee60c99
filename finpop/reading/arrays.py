"""Columns as bare arrays. With thousands of columns, a Series for each costs more than the work on it."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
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


def arrays_of(frame: pd.DataFrame, other: Callable[[pd.Series], Column] = array_of) -> dict[str, Column]:
    """Every column. Those of one kind of NumPy's numbers are taken together, and `other` takes each of the rest."""
    places = defaultdict(list)
    for at, kind in enumerate(frame.dtypes):
        places[kind if isinstance(kind, np.dtype) and kind.kind in "iuf" else None].append(at)
    found = {at: other(frame.iloc[:, at]) for at in places.pop(None, ())}
    for own in places.values():
        found.update(zip(own, frame.take(own, axis=1).to_numpy().T, strict=True))
    return {name: found[at] for at, name in enumerate(frame.columns.tolist())}


def shared_out(work: Callable[[T], R], items: Collection[T], cells: int) -> Iterable[R]:
    """The work on each item, which has so many cells. NumPy and Arrow let large items share the processor's cores."""
    if cells < BATCH / 2 or len(items) < 2:
        return map(work, items)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return pool.map(work, items)


def end_to_end(columns: Iterable[pa.ChunkedArray], spare: int) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of all the cells, with `spare` zeros after them; and where each cell starts, and the last one ends."""
    chunks = [chunk for column in columns for chunk in column.chunks]
    joined = pa.concat_arrays([*chunks, pa.array(["\0" * spare], pa.large_string())])
    _, offsets, content = joined.buffers()
    return np.frombuffer(content, np.uint8), np.frombuffer(offsets, np.int64)[: len(joined)]


def tallied(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and how often each occurs. Codes are counted, which is quicker than sorting."""
    if numbers.dtype == np.int64 and len(numbers):
        low = int(numbers.min())
        if int(numbers.max()) - low < len(numbers):
            counts = np.bincount(numbers - low)
            present = counts.nonzero()[0]
            return present + low, counts[present]
    return np.unique(numbers, return_counts=True)


def distinct_texts(column: Column) -> list[str]:
    """A column's distinct texts; none for numbers, or if they are too many to be labels."""
    if isinstance(column, np.ndarray) or (len(column) > 2 * MOST_TEXTS and len(column[:20_000].unique()) > 19_500):
        return []
    texts = column.unique()
    return [each for each in np.asarray(texts).tolist() if isinstance(each, str)] if len(texts) <= MOST_TEXTS else []


def as_frame(columns: Mapping[str, Column]) -> pd.DataFrame:
    """A wide table is built a block of numbers at a time."""
    if len(columns) < WIDE:
        return pd.DataFrame(columns, copy=False)
    arrays = list(columns.values())
    places = defaultdict(list)
    for at, column in enumerate(arrays):
        places[column.dtype if isinstance(column, np.ndarray) else at].append(at)
    blocks = [
        (arrays[kind] if isinstance(kind, int) else np.array([arrays[at] for at in own]), np.array(own))
        for kind, own in places.items()
    ]
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(arrays[0])), pd.Index(list(columns)))
