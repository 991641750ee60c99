"""How far selection within areas moves their sample means: the model of the weights, and checks on it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.base.errors import listing
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.base.thresholds import MODEL_CHECK_LEVEL
from finpop_core.estimators.by_group import centred, group_means
from finpop_core.estimators.small_area import wording


def p_value(statistic: float, df: float) -> float:
    """Two-sided, for a t statistic."""
    return float(2 * special.stdtr(np.clip(df, 1, 1e15), -abs(statistic)))


def _slope(gaps: np.ndarray, logs: np.ndarray, area: np.ndarray) -> tuple[float, float]:
    """b of (4.2) and its sandwich standard error: a gamma regression with a level c_i for each area."""
    areas, area = np.unique(area, return_inverse=True)
    if np.abs(logs).max(initial=0) < 1e-9 or not gaps.any():
        return 0.0, 0.0
    b = gaps @ logs / (gaps @ gaps)
    sd = gaps.std()
    longest = 0.5 / sd
    for _ in range(50):
        ratio = np.exp(logs - b * gaps)
        ratio /= group_means(area, ratio)[area]
        curvature = ratio @ centred(area, gaps, ratio) ** 2
        step = np.clip(ratio @ gaps / curvature, -longest, longest)
        b += step
        if abs(step) * sd < 1e-12:
            break
    scores = (ratio - 1) * gaps
    n = len(area)
    df = max(n - len(areas) - 1, 1)
    return float(b), float(np.sqrt(scores @ scores * n / df) / curvature)


def _if_different(common: float, values: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each area's value and its variance: the `common` one, unless Cochran's Q shows that they differ.

    They are then shrunk toward their mean, with the variance between them of DerSimonian and Laird (1986).
    """
    df = np.count_nonzero(precision) - 1
    values = np.nan_to_num(values)
    if df > 0:
        Q = precision @ (values - np.average(values, weights=precision)) ** 2
        if special.chdtrc(df, Q) < MODEL_CHECK_LEVEL:
            total = precision.sum()
            between = (Q - df) / (total - precision @ precision / total)
            odds = between * precision
            own = odds / (1 + odds)
            borrowed = 1 - own
            return own * values + borrowed * np.average(values, weights=own), between * borrowed
    return np.full(len(values), common), np.zeros(len(values))


def _tilted_means(values: np.ndarray, tilts: np.ndarray) -> np.ndarray:
    """The mean of `values` under the weights exp(tilt x value), for each tilt. For normal values it is the tilt."""
    grid = np.linspace(tilts.min(), tilts.max(), 17)
    return np.interp(tilts, grid, [special.softmax(tilt * values) @ values for tilt in grid])


def _unexplained(y: np.ndarray, weights: np.ndarray, X: np.ndarray, area: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The outcome and the log weight (2 x rows), less their area's mean and their regression on X in `rows`."""
    both = np.column_stack([centred(area, y), centred(area, np.log(weights))])
    within = np.column_stack([centred(area, column) for column in X.T])
    lengths = np.linalg.norm(within, axis=0)
    varies = lengths > 1e-10 * np.linalg.norm(X, axis=0)
    within = within[:, varies] / lengths[varies]
    return (both - within @ np.linalg.lstsq(within[rows], both[rows])[0]).T


def _misfit(missed: np.ndarray, matters: float, notes: list[Note]) -> float:
    """The squared mean of what the areas' corrections miss, if that is beyond chance and `matters`; else 0."""
    count = len(missed)
    if count < 3 or (bias := abs(missed.mean())) < matters:
        return 0.0
    error = max(missed.std(ddof=1) / np.sqrt(count), 1e-300)
    if p_value(bias / error, count - 1) >= MODEL_CHECK_LEVEL:
        return 0.0
    notes.append(wording.MISFIT(amount=number(bias, error)))
    return float(bias**2)


class Selection(NamedTuple):
    """Under E(w | x, y) = c_i exp(a'x + b y) and normal errors, an area's mean lies b sigma^2 from its sample's.

    Pfeffermann and Sverchkov take that shift to be the same everywhere. It is not if some areas are more varied, or if
    a high sampling fraction caps chances at 1, which flattens the slope. And skewed errors change its size.

    Attributes:
        shifts, spreads: per sampled area, that shift, and its variance of units over the common one.
        doubt: what a shift of its own adds to each area's mean squared error.
        units: for a plot, the outcome and the log weight, both less what the area and covariates explain.
    """

    b: float
    b_se: float
    shifts: np.ndarray
    spreads: np.ndarray
    doubt: np.ndarray
    units: np.ndarray

    @classmethod
    def of(
        cls,
        y: np.ndarray,
        X: np.ndarray,
        weights: np.ndarray,
        area: np.ndarray,
        partial: np.ndarray,
        unit_variance: float,
        notes: list[Note],
    ) -> "Selection":
        """`partial` marks the areas that were not wholly observed. Only they say anything about selection."""
        n = np.bincount(area)
        df = n - 1
        rows = partial[area]
        units = _unexplained(y, weights, X, area, rows)
        gaps, logs = units
        b, b_se = _slope(gaps[rows], logs[rows], area[rows])
        if not b:
            nothing = np.zeros(len(n))
            return cls(
                b,
                b_se=b_se,
                shifts=nothing,
                spreads=np.ones(len(n)),
                doubt=nothing,
                units=units,
            )

        squares = np.bincount(area, gaps**2)
        spreads, spread_doubt = _if_different(1.0, divide(squares, df * unit_variance), df / 2)
        own = divide(np.bincount(area, gaps * logs), squares, 0)
        residuals = (logs - own[area] * gaps)[rows]
        scatter = float(divide(residuals @ residuals, partial @ np.maximum(n - 2, 0), 0))
        slopes, slope_doubt = _if_different(b, own, squares * partial / max(scatter, 1e-12))
        sd = np.sqrt(spreads * unit_variance)
        shifts = slopes * sd**2
        doubt = (slopes**2 * spread_doubt + slope_doubt) * sd**4

        telling = partial & (n > 1)
        scores = (gaps / sd[area])[telling[area]]
        scores /= scores.std()
        skewness = (scores**3).mean()
        departures = {
            "some areas are more varied than others": spread_doubt.any(),
            "the weights follow the outcome more steeply in some areas": slope_doubt.any(),
            "the outcome is skewed": p_value(skewness * np.sqrt(len(scores) / 6), np.inf) < MODEL_CHECK_LEVEL,
        }
        if any(departures.values()):
            found = listing(words for words, so in departures.items() if so)
            notes.append(wording.DEPARTURES(departures=found))
            shifts = sd * _tilted_means(scores, slopes * sd)
            # With skewed errors, a sample's mean and its variance err together.
            doubt += (spread_doubt > 0) * np.maximum(2 * shifts * sd * skewness / n, 0)

        # Whatever the model, weighting moves a sample mean by the right shift, less about one part in n.
        moved = group_means(area, gaps, weights) * divide(n, df)
        doubt += _misfit((moved - shifts)[telling], 0.3 * np.sqrt(unit_variance / n.mean()), notes)
        return cls(b, b_se=b_se, shifts=shifts, spreads=spreads, doubt=doubt * partial, units=units)
