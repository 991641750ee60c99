"""Intervals for a share that stay between 0 and 1."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.estimators.estimate import Estimate


@dataclass(frozen=True, eq=False)
class BetaLimits:
    """Clopper-Pearson limits for a simple sample as precise as this one (Korn and Graubard 1998).

    Attributes:
        n: the sample's size, which stands in for its precision where the share is 0 or 1.
        known: shares with no sampling error.
        half_count: add half an observation on each side (Jeffreys), and not a whole one on the far side.
    """

    share: np.ndarray
    se: np.ndarray
    df: np.ndarray | float
    n: np.ndarray
    known: np.ndarray
    half_count: bool = False

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        share, se = self.share, self.se
        inside, outside = (share > 1e-12) & (share < 1 - 1e-12) & (se > 1e-12), np.abs(share - 0.5) > 0.5 + 1e-12
        size = np.where(inside, divide(share * (1 - share), se**2), np.where(outside, np.nan, self.n))
        # Few degrees of freedom cost as much sample as they widen a t interval.
        simple = np.maximum(self.n - 1, 1)
        size = (
            size * divide(special.stdtrit(simple, tails), special.stdtrit(np.minimum(self.df, simple), tails), 1) ** 2
        )
        hits, misses, upper = share * size, (1 - share) * size, tails > 0.5
        added = 0.5 if self.half_count else upper
        found = special.betaincinv(hits + added, misses + 1 - added, tails)
        return np.where(self.known, share, np.where(np.where(upper, misses, hits) <= 1e-9, upper, found))


@dataclass(frozen=True, eq=False)
class CutToRange:
    """Limits without their impossible part. They still hold an estimate that is itself out of range."""

    spread: Estimate

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        estimate = self.spread.estimate
        return np.clip(self.spread.limits(tails), np.minimum(estimate, 0), np.maximum(estimate, 1))


def korn_graubard(spread: Estimate, n: np.ndarray, known: np.ndarray) -> Estimate:
    """A share's spread with `BetaLimits`."""
    return replace(spread, ends=BetaLimits(spread.estimate, spread.se, spread.df, n, known))


def cut_to_range(spread: Estimate) -> Estimate:
    """A share's spread with limits inside 0 and 1."""
    return replace(spread, ends=CutToRange(spread))
