"""What the design hands back: the covariance of a set of estimates, kept in a form that never needs all its entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse


class Metric(Protocol):
    """A quadratic form Q in the totals of sampling units."""

    def products(self, first: sparse.coo_array, second: sparse.coo_array) -> np.ndarray:
        """T1' Q T2."""


class Independent:
    """Q = I, for deviations that are scaled already."""

    def products(self, first: sparse.coo_array, second: sparse.coo_array) -> np.ndarray:
        return first.toarray().T @ second.toarray()


@dataclass(frozen=True, eq=False)
class Term:
    """T' Q T, where T is units x estimates. Only its pieces are stored: the parts of a unit that lie in one group."""

    metric: Metric
    units: int
    unit: np.ndarray
    group: np.ndarray
    totals: Sequence[np.ndarray]

    def table(self, count: int, rows: np.ndarray | None = None) -> sparse.coo_array:
        """T for `count` estimates, or only its columns `rows`."""
        width = len(self.totals)
        if width == 1:
            totals = self.totals[0]
            unit = self.unit
            column = self.group
        else:
            totals = np.concatenate(self.totals)
            unit = np.tile(self.unit, width)
            column = (self.group * width + np.arange(width)[:, None]).ravel()
        if rows is not None:
            position = np.full(count, -1)
            position[rows] = np.arange(len(rows))
            kept = np.flatnonzero(position[column] >= 0)
            totals = totals[kept]
            unit = unit[kept]
            column = position[column[kept]]
            count = len(rows)
        return sparse.coo_array((totals, (unit, column)), (self.units, count))


@dataclass(frozen=True, eq=False)
class Credit:
    """What calibration takes off a covariance. With X the calibration totals and z the scores:

    Attributes:
        slopes: B, totals x estimates.
        shared: C(X, z), of the same shape.
        own: V(X).
    """

    slopes: np.ndarray
    shared: np.ndarray
    own: np.ndarray

    def between(self, other: "Credit") -> np.ndarray:
        """C(z1, z2) less the covariance of the residuals z1 - X B1 and z2 - X B2."""
        return self.slopes.T @ (other.shared - self.own @ other.slopes) + self.shared.T @ other.slopes


@dataclass(frozen=True, eq=False)
class Covariance:
    """The sampling covariance of some estimates.

    Attributes:
        variances: its diagonal.
        df: each estimate's degrees of freedom.
        scale: what turns the error of each sum in `terms` into the error of its estimate.
        exact: estimates that a census or a calibration total fixes, as opposed to those whose values merely tie.
        emptied: for each estimate, the replicates in which its group was empty.
    """

    variances: np.ndarray
    df: np.ndarray
    scale: np.ndarray
    terms: tuple[Term, ...]
    exact: np.ndarray
    emptied: np.ndarray
    credit: Credit | None = None

    @classmethod
    def of_loadings(cls, loadings: np.ndarray, df: np.ndarray, exact: np.ndarray) -> "Covariance":
        """L'L, for estimates that are sums of independent errors of variance 1. L is errors x estimates."""
        errors, count = loadings.shape
        error, estimate = np.nonzero(loadings)
        term = Term(Independent(), errors, error, estimate, [loadings[error, estimate]])
        variances = (loadings**2).sum(axis=0)
        return cls(variances, df, scale=np.ones(count), terms=(term,), exact=exact, emptied=np.zeros(count, dtype=int))

    def matrix(self, other: "Covariance | None" = None, rows: np.ndarray | None = None) -> np.ndarray:
        """The covariances with the estimates of `other`, of the same survey, or else among these or their `rows`."""
        ours = [term.table(len(self.scale), rows) for term in self.terms]
        theirs = ours if other is None else [term.table(len(other.scale)) for term in other.terms]
        found = sum(term.metric.products(a, b) for term, a, b in zip(self.terms, ours, theirs, strict=True))
        chosen = slice(None) if rows is None else rows
        scale = np.nan_to_num(self.scale[chosen])
        if whole := self.credit:
            credit = Credit(whole.slopes[:, chosen], whole.shared[:, chosen], whole.own)
            found = found - credit.between(other.credit if other and other.credit else credit)
        scale = scale * (self.variances[chosen] != 0)
        across = scale if other is None else np.nan_to_num(other.scale) * (other.variances != 0)
        return scale[:, None] * found * across

    def __call__(self, first: int, second: int) -> float:
        """One entry."""
        return float(self.variances[first] if first == second else self.matrix(rows=np.array([first, second]))[0, 1])
