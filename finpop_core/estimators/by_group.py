"""Sums and means of the rows in each group, where `index` numbers each row's group."""

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import EQUAL_WEIGHTS


def column_sums(index: np.ndarray, matrix: np.ndarray, count: int = 0) -> np.ndarray:
    """From rows x columns to groups x columns, for at least `count` groups."""
    return np.column_stack([np.bincount(index, column, count) for column in matrix.T])


def group_means(index: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Plain or weighted means; 0 for a group with no weight."""
    sums = np.bincount(index, values if weights is None else weights * values)
    return divide(sums, np.bincount(index, weights), 0)


def centred(index: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Each value less its group's mean."""
    return values - group_means(index, values, weights)[index]


def equal_weights(index: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the weights within every group are the same, but for rounding."""
    average = group_means(index, weights)[index]
    return bool((np.abs(weights - average) <= EQUAL_WEIGHTS * average).all())
