"""A survey laid out for answering many questions in a row, which repays work that one question would not."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from finpop_core.base import columns
from finpop_core.design.replicates import ReplicateWeights
from finpop_core.design.survey import Survey

# More replicate weights than these are not copied.
MOST_COPIED = 40_000_000


@dataclass(frozen=True, eq=False)
class _ByRow(ReplicateWeights):
    """With a copy in which each row's replicates lie together, so that one pass over the rows gives every total."""

    @cached_property
    def _block(self) -> np.ndarray:
        """Rows x replicates."""
        return np.ascontiguousarray(self._rows(slice(None)).T)

    def totals(self, index: np.ndarray, count: int, values: Sequence[np.ndarray]) -> np.ndarray:
        entries = np.column_stack(values).ravel()
        filled = np.flatnonzero(entries != 0)
        width = len(values)
        row = filled // width
        place = index[row] * width + (filled - row * width)
        starts = np.concatenate([[0], np.cumsum(np.bincount(row, minlength=len(index)))])
        table = sparse.csc_array((entries[filled], place, starts), (count * width, len(index)))
        return (table @ self._block).T.reshape(-1, count, width)


def _coded(frame: pd.DataFrame, name: str) -> pd.Series:
    """Text as a categorical column, whose labels need not be looked up again."""
    values = columns.column(frame, name)
    return values.astype("category") if isinstance(values.dtype, pd.StringDtype) else values


def working_copy(survey: Survey, names: Iterable[str]) -> Survey:
    """The same survey for questions about the columns `names` alone. It gives the same answers, sooner."""
    frame = survey.frame
    new = copy.copy(survey)
    replicates = survey.replicate_weights
    design = [name for name in (survey.strata, survey.weight, *survey.cluster_columns) if name is not None]
    kept = {name: frame[name] for name in design} | {name: _coded(frame, name) for name in names}
    if replicates and survey.n * len(replicates.values) <= MOST_COPIED:
        replicates = _ByRow(replicates.declared, replicates.values, replicates.base)
    vars(new).update(_frame=pd.DataFrame(kept, copy=False), replicate_weights=replicates)
    return new
