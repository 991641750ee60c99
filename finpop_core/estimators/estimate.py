"""Values with a covariance or with draws: what every method returns, and an opinion adjusts."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.design.covariance import Covariance
from finpop_core.design.statistic import Statistic

Bounds = tuple[np.ndarray, np.ndarray]
BANDS = (0.5, 0.8, 0.95)
BAND_COLUMNS = [f"{end}{100 * level:.0f}" for level in BANDS for end in ("lower", "upper")]


@dataclass(frozen=True)
class Estimate:
    """The uncertainty of a set of estimates: draws if there are any, else a t distribution.

    Attributes:
        ends: replaces the usual limits. It maps a column of tail probabilities to a row of limits for each.
        covariance: takes two rows.
        classical: where limits were corrected, the spread before that; `widened` marks the rows.
    """

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray | float = np.inf
    draws: np.ndarray | None = None
    ends: Callable[[np.ndarray], np.ndarray] | None = None
    covariance: Callable[[int, int], float] | None = None
    classical: "Estimate | None" = None
    widened: np.ndarray | None = None

    @classmethod
    def of_design(cls, statistic: Statistic, design: Covariance) -> "Estimate":
        """A design-based estimate, with t limits."""
        return cls(statistic.estimate.ravel(), np.sqrt(design.variances), design.df, covariance=design)

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Estimate":
        """Summarise a draws x rows array. A NaN is a draw in which the domain was empty."""
        mean, deviation = (np.nanmean, np.nanstd) if np.isnan(draws).any() else (np.mean, np.std)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            # Centring on a draw makes the summary of a census exact.
            first = np.nan_to_num(draws[0])
            offsets = draws - first
            se = deviation(offsets, axis=0, ddof=1)
            return cls(first + mean(offsets, axis=0), np.where(np.isfinite(se), se, np.nan), draws=draws)

    def t_limits(self, tails: np.ndarray) -> np.ndarray:
        return self.estimate + special.stdtrit(np.minimum(self.df, 1e15), tails) * self.se

    def limits(self, tails: np.ndarray) -> np.ndarray:
        """A row of limits for each of a column of tail probabilities."""
        if self.draws is None or self.ends:
            return (self.ends or self.t_limits)(tails)
        ordered, counts = self._ordered
        place, each = tails * np.maximum(counts - 1, 0), np.arange(len(counts))
        low, high = ordered[each, np.floor(place).astype(int)], ordered[each, np.ceil(place).astype(int)]
        return low + (high - low) * (place % 1)

    @cached_property
    def _ordered(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows x draws, sorted with the gaps last, and how many draws of each row are not gaps."""
        assert self.draws is not None
        ordered = np.sort(self.draws.T, axis=1)
        return ordered, np.count_nonzero(~np.isnan(ordered), axis=1)

    def intervals(self, *levels: float) -> list[Bounds]:
        """Equal-tailed lower and upper limits at each level; NaN where there is no standard error."""
        tails = np.array([[(1 - level) / 2, (1 + level) / 2] for level in levels]).reshape(-1, 1)
        ends = np.where(np.isnan(self.se), np.nan, self.limits(tails))
        return list(zip(ends[::2], ends[1::2], strict=True))

    def bands(self) -> list[np.ndarray]:
        """The limits of a fan chart's bands, in the order of BAND_COLUMNS."""
        return [end for ends in self.intervals(*BANDS) for end in ends]

    def above(self, value: float) -> np.ndarray:
        """The probability (for a design-based result, the confidence) that each true value exceeds `value`."""
        return self._beyond(value, 1)

    def below(self, value: float) -> np.ndarray:
        """The same for falling short of it. A value that equals it is neither above nor below."""
        return self._beyond(value, -1)

    def _beyond(self, value: float, side: int) -> np.ndarray:
        if self.draws is not None:
            chance = divide((side * (self.draws - value) > 0).sum(axis=0), np.isfinite(self.draws).sum(axis=0))
        else:
            gap = side * (self.estimate - value)
            chance = np.where(self.se == 0, gap > 0, special.stdtr(np.minimum(self.df, 1e15), divide(gap, self.se)))
        # Where the limits are not the usual ones, the chance is read off them, so that the two never disagree.
        own = (self.se == 0) & (self.ends is not None) | (self.widened if self.widened is not None else False)
        if own.any():
            scores = np.linspace(-4.05, 4.05, 82)
            ends = self.limits(special.ndtr(scores)[:, None])[::side] * side
            for row in np.flatnonzero(own):
                passed = np.maximum.accumulate(np.nan_to_num(ends[:, row]))
                chance[row] = special.ndtr(-np.interp(side * value, passed, scores, -np.inf, np.inf))
        return np.where(np.isnan(self.se), np.nan, chance)
