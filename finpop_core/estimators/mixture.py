"""A mixture of estimates: its moments, its draws and its quantiles."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import WIDENING_TOLERANCE
from finpop_core.estimators.estimate import SCORES, TAILS, Estimate, Limits, tabulated_limits
from finpop_core.estimators.intervals import moved_out

# Multiples of the golden ratio fill the unit interval evenly, however many are taken.
GOLDEN = 0.6180339887


def mixture(parts: Sequence[Estimate], chances: np.ndarray, floor: np.ndarray) -> Estimate:
    """The estimates if one of the parts is right. The chances are one for each part, or parts x rows."""
    if len(parts) == 1:
        return parts[0]
    chances = chances.reshape(len(parts), -1)
    standard = _standard_mixture([each.classical or each for each in parts], chances)
    widened = sum(own * each.is_widened for own, each in zip(chances, parts, strict=True)) > WIDENING_TOLERANCE
    if not np.any(widened):
        return standard
    return moved_out(standard, _mixed_limits(parts, chances), np.array([widened, widened], dtype=float), floor)


def _standard_mixture(parts: Sequence[Estimate], chances: np.ndarray) -> Estimate:
    first, *others = parts
    if first.draws is not None:
        draws = first.draws.copy()
        chosen = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(len(draws)) + 0.5) * GOLDEN % 1)
        for at, part in enumerate(others, 1):
            taken = chosen == at
            draws[taken] = np.asarray(part.draws)[taken]
        found = Estimate.of_draws(draws)
        return replace(found, se=np.where(np.isnan(sum(each.se for each in parts)), np.nan, found.se))
    return replace(
        moments(parts, chances),
        ends=_mixed_limits(parts, chances),
        covariance=partial(_covariance, parts, chances[:, 0]),
    )


def moments(parts: Sequence[Estimate], chances: Iterable[np.ndarray]) -> Estimate:
    """The law of total variance."""
    weighted = list(zip(chances, parts, strict=True))
    mean: Any = sum(own * each.estimate for own, each in weighted)
    variance = sum(own * (each.se**2 + (each.estimate - mean) ** 2) for own, each in weighted)
    return Estimate(mean, np.sqrt(variance), divide(1, sum(own / each.df for own, each in weighted), np.inf))


def _covariance(parts: Sequence[Estimate], chances: np.ndarray, first: int, second: int) -> float:
    gaps = np.array([each.estimate[[first, second]] for each in parts])
    gaps -= chances @ gaps
    within = [each.covariance(first, second) if each.covariance else 0.0 for each in parts]
    return float(chances @ (within + gaps.prod(axis=1)))


def _mixed_limits(parts: Sequence[Estimate], chances: np.ndarray) -> Limits:
    """The mixture's quantiles. Each part's limits give its distribution function; their average is inverted."""
    tables = np.array(np.broadcast_arrays(*(np.nan_to_num(each.limits(TAILS)) for each in parts)))
    tables = np.maximum.accumulate(tables, axis=1).transpose(2, 0, 1)
    values = np.sort(tables.reshape(len(tables), -1), axis=1)
    scores = np.array([[np.interp(at, table, SCORES) for table in own] for at, own in zip(values, tables, strict=True)])
    mixed = special.ndtri((chances.T[..., None] * special.ndtr(scores)).sum(axis=1))
    return partial(tabulated_limits, np.transpose([np.interp(SCORES, *row) for row in zip(mixed, values, strict=True)]))
