"""Columns as bare arrays. With thousands of columns, a Series for each costs more than the work on it."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

# Numbers are a NumPy array, with NaN for a gap. Anything else is one of pandas's arrays.
Column: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray
MOST_TEXTS = 50_000


def array_of(values: pd.Series) -> Column:
    """Without a copy, unless pandas keeps the numbers' gaps in a mask."""
    if values.dtype.kind not in "iuf":
        return values.array
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.to_numpy(float, na_value=np.nan)


def distinct_texts(column: Column) -> list[str]:
    """A column's distinct texts; none if they are too many to be labels."""
    if len(column) > 2 * MOST_TEXTS and len(pd.unique(column[:20_000])) > 19_500:
        return []
    texts = pd.unique(column)
    return [each for each in np.asarray(texts).tolist() if isinstance(each, str)] if len(texts) <= MOST_TEXTS else []


def as_frame(columns: Mapping[str, Column]) -> pd.DataFrame:
    """A wide table is built a block of numbers at a time."""
    if len(columns) < 100:
        return pd.DataFrame(columns, copy=False)
    by_type: dict[object, dict[str, Column]] = {}
    for name, column in columns.items():
        by_type.setdefault(column.dtype if isinstance(column, np.ndarray) else None, {})[name] = column
    blocks = [
        pd.DataFrame(each, copy=False)
        if kind is None
        else pd.DataFrame(np.array(list(each.values())).T, columns=list(each), copy=False)
        for kind, each in by_type.items()
    ]
    return pd.concat(blocks, axis=1)[list(columns)]
