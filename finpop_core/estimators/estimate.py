"""Values with a covariance or with draws: what every method returns, and an opinion adjusts."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from finpop_core.base.columns import divide

# From a column of tail probabilities to a row of limits for each.
Limits = Callable[[np.ndarray], np.ndarray]
BANDS = (0.5, 0.8, 0.95)
BAND_COLUMNS = [f"{end}{100 * level:.0f}" for level in BANDS for end in ("lower", "upper")]
# Limits are tabulated at these normal scores: an even grid, and the ends of the usual intervals.
_USUAL_TAILS = np.array([0.025, 0.05, 0.1, 0.2, 0.25, 0.5])
SCORES = np.union1d(np.linspace(-4.05, 4.05, 82), special.ndtri(np.append(_USUAL_TAILS, 1 - _USUAL_TAILS)))
TAILS = special.ndtr(SCORES)[:, None]
# Gauss-Hermite quadrature: the mean of a function of a standard normal is NORMAL_WEIGHTS @ f(NORMAL_NODES).
NORMAL_NODES, NORMAL_WEIGHTS = special.roots_hermitenorm(21)
NORMAL_WEIGHTS /= NORMAL_WEIGHTS.sum()


def t_quantile(df: np.ndarray | float, tails: np.ndarray | float) -> np.ndarray:
    """Student's t, which is the normal where the degrees of freedom are infinite."""
    return special.stdtrit(np.minimum(df, 1e15), tails)


def bernoulli_variance(share: np.ndarray) -> np.ndarray:
    """p (1 - p): the variance of one unit's yes or no."""
    return share * (1 - share)


def _interpolated(table: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Each column of a table, at places that may lie between its rows."""
    low = np.take_along_axis(table, np.floor(place).astype(int), 0)
    high = np.take_along_axis(table, np.ceil(place).astype(int), 0)
    return low + (high - low) * (place % 1)


def tabulated_limits(table: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """Limits from a table of their values at `TAILS`, with a column for each estimate."""
    return _interpolated(table, np.interp(special.ndtri(tails), SCORES, np.arange(len(SCORES))))


@dataclass(frozen=True)
class Estimate:
    """Some estimates with their uncertainty: draws if there are any, else a t distribution.

    Attributes:
        estimate, se, df: one for each row of a result.
        draws: draws x rows. A NaN is a draw in which the domain was empty.
        ends: limits that replace those of the t distribution or of the draws.
        covariance: takes two rows.
        classical: where limits were widened, the same estimates with their standard limits.
        widened: marks those rows.
    """

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray | float = np.inf
    draws: np.ndarray | None = None
    ends: Limits | None = None
    covariance: Callable[[int, int], float] | None = None
    classical: "Estimate | None" = None
    widened: np.ndarray | None = None

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Estimate":
        """The mean and standard deviation of each column."""
        mean, deviation = (np.nanmean, np.nanstd) if np.isnan(draws).any() else (np.mean, np.std)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            # Centring on a draw makes the summary of a census exact.
            first = np.nan_to_num(draws[0])
            offsets = draws - first
            se = deviation(offsets, axis=0, ddof=1)
            return cls(first + mean(offsets, axis=0), np.where(np.isfinite(se), se, np.nan), draws=draws)

    @property
    def no_variance(self) -> np.ndarray:
        """The rows whose standard error is nothing but rounding."""
        return self.se <= 1e-12 * np.abs(self.estimate)

    @property
    def is_widened(self) -> np.ndarray:
        """`widened`, also where no row is."""
        return np.zeros(len(self.se), dtype=bool) if self.widened is None else self.widened

    @property
    def df_by_row(self) -> np.ndarray:
        """`df`, also where all the rows share one."""
        return np.broadcast_to(self.df, self.se.shape)

    def of_rows(self, rows: np.ndarray) -> "Estimate":
        """The estimates at some positions."""
        covariance = self.covariance
        return Estimate(
            estimate=self.estimate[rows],
            se=self.se[rows],
            df=self.df_by_row[rows],
            draws=None if self.draws is None else self.draws[:, rows],
            ends=self.ends and (lambda tails: self.limits(tails)[:, rows]),
            covariance=covariance and (lambda one, other: covariance(rows[one], rows[other])),
            classical=self.classical and self.classical.of_rows(rows),
            widened=self.is_widened[rows],
        )

    def t_limits(self, tails: np.ndarray) -> np.ndarray:
        """estimate + t se."""
        return self.estimate + t_quantile(self.df, tails) * self.se

    def limits(self, tails: np.ndarray) -> np.ndarray:
        """A row of limits for each of a column of tail probabilities."""
        if self.ends:
            return self.ends(tails)
        if self.draws is None:
            return self.t_limits(tails)
        ordered, counts = self._ordered
        return _interpolated(ordered.T, tails * np.maximum(counts - 1, 0))

    @cached_property
    def _ordered(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows x draws, sorted with the gaps last, and how many draws of each row are not gaps."""
        assert self.draws is not None
        ordered = np.sort(self.draws.T, axis=1)
        return ordered, np.count_nonzero(~np.isnan(ordered), axis=1)

    def intervals(self, *levels: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """Equal-tailed lower and upper limits at each level; NaN where there is no standard error."""
        tails = (1 + np.outer(levels, [-1, 1]).reshape(-1, 1)) / 2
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
        # Where the limits are not those of the draws or of t, the chance is read off them, so the two never disagree.
        read_off = self.is_widened
        draws = self.draws
        se = self.se
        if draws is not None:
            chance = divide((side * (draws - value) > 0).sum(axis=0), np.isfinite(draws).sum(axis=0))
        elif self.classical:
            chance = self.classical._beyond(value, side)
        else:
            gap = side * (self.estimate - value)
            chance = np.where(se == 0, gap > 0, special.stdtr(np.minimum(self.df, 1e15), divide(gap, se)))
            read_off = read_off | (self.ends is not None)
        if read_off.any():
            table = np.maximum.accumulate(np.nan_to_num(self.limits(TAILS)[::side] * side))
            goal = side * value
            for row in np.flatnonzero(read_off):
                limits = table[:, row]
                chance[row] = special.ndtr(-np.interp(goal, limits, SCORES, -np.inf)) if goal < limits[-1] else 0
        return np.where(np.isnan(se), np.nan, chance)
