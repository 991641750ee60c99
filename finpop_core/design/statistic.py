"""What an estimator hands to the design: a smooth function of weighted totals, by group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Statistic:
    """One or more outcomes in each group. Flattened, the estimates run through the outcomes of each group in turn.

    A design uses either the linearised form (`scores`, `scale`) or the exact one (`columns`, `formula`).

    Attributes:
        estimate: groups x outcomes.
        scores: per outcome, each row's weighted linearised value (z). Rows that are not used have 0.
        scale: per group, what turns the error of a sum of scores into the error of the estimate.
        columns: per-row values, without weights, whose totals determine the statistic.
        formula: from ... x groups x columns of totals to ... x groups x outcomes. NaN where it is undefined.
        cells: each row's cell and their number, if `formula` takes totals by cell in place of those by group.
        base: for a ratio, each row's weighted denominator.
        refit: in place of `columns` and `formula`, where no totals determine it: the estimates under any row weights.
        across: where every row has a say in every group's estimate, the same estimates as outcomes of one group.
            The variance is then theirs, and `scores` only show the shape of each group's errors.
    """

    estimate: np.ndarray
    scores: Sequence[np.ndarray]
    scale: np.ndarray
    columns: Sequence[np.ndarray] = ()
    formula: Callable[[np.ndarray], np.ndarray] = np.asarray
    base: np.ndarray | None = None
    refit: Callable[[np.ndarray], np.ndarray] | None = None
    across: "Statistic | None" = None
    cells: tuple[np.ndarray, int] | None = None
