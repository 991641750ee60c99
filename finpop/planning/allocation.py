"""Sharing a sample out over strata (Cochran 1977, chapter 5)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

ALLOCATIONS = {
    "proportional": "In proportion to size",
    "optimal": "Optimal, by spread and cost",
    "equal": "Equally precise strata",
}
LEAST = 2
# What the arithmetic's rounding may add to a number of units or a cost, or take from it.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Strata:
    """For each stratum: its size N, the variance S^2 of one unit, the cost of one, and the most that it can give."""

    N: np.ndarray
    S2: np.ndarray
    cost: np.ndarray
    most: np.ndarray

    @property
    def W(self) -> np.ndarray:
        """Each one's share of the population. An endless population is a single stratum."""
        return self.N / self.N.sum() if len(self.N) > 1 else np.ones(1)

    @property
    def least(self) -> np.ndarray:
        """Two units show a variance."""
        return np.minimum(LEAST, self.most)

    def variances(self, n: np.ndarray) -> np.ndarray:
        """Of each stratum's mean: S^2 (1/n - 1/N)."""
        return self.S2 * np.maximum(1 / n - 1 / self.N, 0)

    def variance(self, n: np.ndarray) -> float:
        """Of the population's mean: sum W^2 S^2 (1/n - 1/N)."""
        return float(self.W**2 @ self.variances(n))

    def allocated(self, allocation: str, scale: float) -> np.ndarray:
        """The strata's samples under one of `ALLOCATIONS`. They all grow with `scale`."""
        S2 = np.maximum(self.S2 / (self.S2.max() or 1), 1e-18)
        if allocation == "proportional":
            n = scale * self.W
        elif allocation == "optimal":
            n = scale * self.W * np.sqrt(S2 * self.cost.min() / self.cost)
        else:
            n = 1 / (1 / (scale * S2) + 1 / self.N)
        return np.clip(n, self.least, self.most)


def smallest(allocated: Callable[[float], np.ndarray], is_enough: Callable[[np.ndarray], bool]) -> np.ndarray:
    """Of allocations that grow with a scale, the smallest that is enough, not rounded. If none is, the largest."""
    low = 1e-3
    high = 1e30
    for _ in range(62):
        middle = (low * high) ** 0.5
        if is_enough(allocated(middle)):
            high = middle
        else:
            low = middle
    return allocated(high)


def allocate(total: int, shares: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Whole numbers that add up to `total`, as near to proportional to `shares` as their bounds allow."""
    shares = np.maximum(shares, 1e-9 * shares.max()) if shares.any() else most
    W = shares / shares.sum()
    exact = smallest(lambda scale: np.clip(scale * W, least, most), lambda n: n.sum() >= total)
    whole = np.floor(exact + ROUNDING)
    by_remainder = np.argsort(whole - exact, kind="stable")
    whole[by_remainder[: max(int(total - whole.sum()), 0)]] += 1
    return whole


def whole_within(exact: np.ndarray, cost: np.ndarray, budget: float) -> np.ndarray:
    """Rounded down, and then up by the largest remainders for as long as the budget lasts. `cost` is of one unit."""
    whole = np.floor(exact + ROUNDING)
    left = budget - whole @ cost
    for at in np.argsort(whole - exact, kind="stable"):
        if whole[at] < exact[at] - ROUNDING and cost[at] <= left + ROUNDING:
            whole[at] += 1
            left -= cost[at]
    return whole
