"""The stages of a sample: which units were drawn within which, and what share of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from finpop_core.base import columns
from finpop_core.base.columns import divide
from finpop_core.base.labels import text

LONELY = {
    "fail": "Stop and ask",
    "adjust": "Compare it with the whole sample (cautious)",
    "average": "Give it the average variance of the other strata",
    "certainty": "It was certain to be chosen, so it adds no variance",
    "remove": "Leave it out of the variance",
}
# A table of unit totals with at most this many cells is worked on as a dense array.
DENSE = 20_000_000


@dataclass(frozen=True, eq=False)
class Level:
    """Units nested in parents: first-stage clusters in strata, or one stage's units in the clusters above.

    Attributes:
        unit: each row's unit; None if every row is its own.
        parent: each unit's parent.
        sampled: how many units were drawn in each parent.
    """

    unit: np.ndarray | None
    parent: np.ndarray
    sampled: np.ndarray

    @classmethod
    def within(cls, above: np.ndarray, parents: int, frame: pd.DataFrame, column: str | None) -> "Level":
        """The units that `column` names inside each row's parent, `above`. Labels may repeat between parents."""
        if column is None:
            return cls(None, above, np.bincount(above, minlength=parents))
        index, labels = columns.codes(frame, column, complete=True)
        unit, parent, _ = columns.crossed(above, parents, index, len(labels))
        return cls(unit, parent, np.bincount(parent, minlength=parents))

    @cached_property
    def of_rows(self) -> np.ndarray:
        return np.arange(len(self.parent)) if self.unit is None else self.unit

    @cached_property
    def centring(self) -> np.ndarray:
        """Per parent, what turns its units' sum into their centre: 1/n, but 0 for a lone unit, which is not centred."""
        return divide(self.sampled > 1, self.sampled, 0)

    def names(self, frame: pd.DataFrame, column: str) -> list[str]:
        """Each unit's label."""
        row = np.empty(len(self.parent), dtype=np.intp)
        row[self.of_rows] = np.arange(len(frame))
        return [text(label) for label in frame[column].iloc[row]]


@dataclass(frozen=True, eq=False)
class Stage:
    """One term of the variance: per parent, `factor` times the sum of squares of its units' totals.

    Attributes:
        fraction: the share of each parent's units that was drawn; 0 for drawing with replacement.
        lonely: parents in which one unit was drawn, of several, so that nothing shows how its units vary.
    """

    level: Level
    factor: np.ndarray
    fraction: np.ndarray
    lonely: np.ndarray

    @classmethod
    def of(cls, level: Level, fraction: np.ndarray, lonely: str, reach: np.ndarray | float = 1.0) -> "Stage":
        """(1 - f) n / (n - 1), times `reach`: the product of the fractions of the stages above."""
        n = level.sampled
        counts = np.broadcast_to(reach, n.shape) > 0
        alone = (n == 1) & (fraction < 1) & counts
        correction = 1 - fraction
        factor = correction * divide(n, n - 1, 0)
        if lonely == "adjust":
            factor = np.where(alone, correction, factor)
        elif lonely == "average" and (share_alone := alone.sum() / counts.sum()) < 1:
            factor = factor / (1 - share_alone)
        return cls(level, factor * reach, fraction, alone)

    @cached_property
    def _members(self) -> sparse.csc_array:
        """Parents x units."""
        units = len(self.level.parent)
        return sparse.csc_array((np.ones(units), self.level.parent, np.arange(units + 1)), (len(self.factor), units))

    def weigh(self, totals: np.ndarray) -> np.ndarray:
        """Q T for a dense units x columns T, where T' Q T is this stage's covariance."""
        parent = self.level.parent
        means = (self._members @ totals) * self.level.centring[:, None]
        gaps = totals - means[parent]
        gaps *= self.factor[parent, None]
        return gaps

    def products(self, first: sparse.coo_array, second: sparse.coo_array) -> np.ndarray:
        """T1' Q T2 for two units x columns tables of totals."""
        if math.prod(second.shape) <= DENSE:
            crowded = second.shape[1] > 20 and math.prod(first.shape) <= min(20 * first.nnz, DENSE)
            return (first.toarray() if crowded else first).T @ self.weigh(second.toarray())
        # Sums of products, less what the parents' means account for. Nothing of units x columns is stored.
        raw = first.T @ (sparse.diags_array(self.factor[self.level.parent]) @ second)
        shares = sparse.diags_array(self.factor * self.level.centring)
        return (raw - (self._members @ first).T @ (shares @ (self._members @ second))).toarray()


def nested(
    levels: Sequence[Level], fractions: Sequence[np.ndarray], lonely: str, weights: np.ndarray
) -> tuple[tuple[Stage, ...], bool]:
    """The recursive variance of Särndal, Swensson and Wretman (1992, section 4.3), as a sum of stages.

    A stage counts in proportion to the fractions above it, so after one drawn with replacement nothing is left.

    Returns:
        The stages, and whether the last was not declared, but inferred from the weights.
    """
    stages = []
    reach = np.ones(len(levels[0].sampled))
    for level, fraction in zip(levels, fractions, strict=True):
        stages.append(Stage.of(level, fraction, lonely, reach))
        reach = (reach * fraction)[level.parent]
        if not reach.any():
            break
    if inside := _implied(level, reach >= 1, weights):
        stages.append(inside)
    return tuple(stages), inside is not None


def _implied(clusters: Level, certain: np.ndarray, weights: np.ndarray) -> Stage | None:
    """The stage that must lie inside clusters which were `certain` to be drawn, but have weights above 1.

    It is taken to be a simple random sample of rows, with the fraction that the weights imply.
    """
    cluster = clusters.unit
    if cluster is None or not certain.any():
        return None
    rows = Level(None, cluster, np.bincount(cluster))
    fraction = np.clip(divide(rows.sampled, np.bincount(cluster, weights), 1), 0, 1)
    sampled_inside = certain & (fraction < 1 - 1e-6)
    if not sampled_inside.any():
        return None
    stage = Stage.of(rows, np.where(sampled_inside, fraction, 1), "adjust")
    return replace(stage, lonely=np.zeros_like(certain))
