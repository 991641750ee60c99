"""The nested-error model y = X beta + u + e, fitted by REML from sufficient statistics.

A fit takes a batch of data sets with the same design, so a whole bootstrap is one call.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from finpop_core.base.errors import InputError, counted, quoted
from finpop_core.base.labels import Label, named
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import NEGLIGIBLE_OWN_WEIGHT
from finpop_core.design.algebra import dependent_columns
from finpop_core.estimators.by_group import column_sums, group_means
from finpop_core.estimators.small_area import wording

# The search covers ratios of area variance to unit variance from e^-16 to e^16, and zero.
GRID = np.linspace(-16, 16, 17)
# The steps about the best point of the grid start at half its spacing.
STEPS = 0.5 ** np.arange(10)


def adjustment_power(df: int) -> float:
    """The power of the variance that multiplies the likelihood: 1, or less where that would leave no maximum."""
    return min(1, df / 4)


def usable_design(
    X: np.ndarray,
    population: np.ndarray,
    *,
    sampled: np.ndarray,
    names: Sequence[str],
    labels: Sequence[Label],
    notes: list[Note],
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The sample's X, the areas' means of it, and its columns' names, without the columns that add nothing.

    An unsampled area that breaks a tie between covariates which holds in every sampled one has NaN for its means: its
    prediction would depend on which of them was left out. The first column is the intercept; the rest are `names`.
    """
    terms = np.array(["intercept", *names], dtype=object)
    # A covariate is judged by how it varies about its mean, and variation that is only rounding counts as none.
    centred = X - X.mean(axis=0)
    centred[:, norm(centred, axis=0) <= 1e-12 * norm(X, axis=0)] = 0
    centred[:, 0] = 1
    dropped = dependent_columns(centred.T @ centred)
    kept = ~dropped
    design = X[:, kept]
    if idle := terms[dropped].tolist():
        notes.append(wording.COLLINEAR(names=idle))
    tied = np.linalg.lstsq(design, X[:, dropped])[0]
    means = population[:, kept]
    left_out = population[:, dropped]
    off = np.abs(left_out - means @ tied) > 1e-6 * np.nanmax(np.abs(left_out), axis=0, initial=0)
    off &= ~off[sampled].any(axis=0)
    unlike = off.any(axis=1)
    if unlike.any():
        which = quoted(compress(idle, off.any(axis=0)))
        notes.append(wording.UNLIKE_SAMPLED(areas=named(labels, unlike), names=which))
    means[unlike] = np.nan
    return design, means, terms[kept].tolist()


class Fit(NamedTuple):
    """The fit of one data set, or of a batch along a first axis.

    Attributes:
        gaps: each sampled area's mean residual.
        shrinkage: gamma, and `effects` gamma times those gaps.
    """

    beta: np.ndarray
    area_variance: Any
    unit_variance: Any
    gaps: np.ndarray
    shrinkage: np.ndarray
    effects: np.ndarray
    converged: Any
    adjusted: Any


class NestedError:
    """A design matrix of full rank, with each row's area.

    With `positive`, a variance between areas of next to zero gives way to the adjusted one of Li and Lahiri (2010).
    """

    def __init__(
        self, X: np.ndarray, area: np.ndarray, notes: list[Note], noun: str = "area", positive: bool = False
    ) -> None:
        self.area = area
        self.notes = notes
        self.noun = noun
        self.positive = positive
        self.n = n = np.bincount(area).astype(float)
        areas = len(n)
        # An orthonormal basis keeps the equations well conditioned whatever the covariates' units.
        self._Q, self._R = np.linalg.qr(X)
        self._means = means = column_sums(area, self._Q) / n[:, None]
        self._centred = self._Q - means[area]
        values, vectors = np.linalg.eigh(self._centred.T @ self._centred)
        # The directions in which the covariates vary within areas.
        varying = values > 1e-10
        rank = int(varying.sum())
        self._root = root = vectors[:, varying] * np.sqrt(values[varying])
        self._within = root @ root.T
        self.within_df = len(area) - areas - rank
        self.between_df = areas - (len(values) - rank)
        if min(self.within_df, self.between_df) < 1:
            raise InputError(
                f"With {counted(len(area), 'unit')} in {counted(areas, noun)}, "
                f"differences between {noun}s cannot be told from differences between units.",
                f"The model needs several {noun}s, some with more than one unit. Use fewer covariates, "
                "or an area-level model.",
            )
        self._products = np.einsum("ap,aq->apq", means, means).reshape(areas, -1)
        self.covariate_means = means @ self._R

    def fit(self, y: np.ndarray) -> Fit:
        start = self._Q.T @ y
        residual = y - self._Q @ start
        if residual @ residual <= 1e-24 * (y @ y):
            raise InputError(
                "The variable has no variation left for the model to explain.",
                "Choose another variable, or fewer covariates.",
            )
        means = group_means(self.area, residual)
        within = residual - means[self.area]
        batch = self._solve(means[None], (self._centred.T @ within)[None], np.array([within @ within]), start)
        fit = Fit(*(each[0] for each in batch))
        if not fit.converged:
            self.notes.append(wording.UNITS_NOT_CONVERGED(noun=self.noun))
        elif fit.area_variance == 0:
            self.notes.append(wording.NO_EFFECTS(noun=self.noun))
        return fit

    def refit(self, rng: np.random.Generator, fit: Fit, effects: np.ndarray) -> tuple[Fit, np.ndarray]:
        """Fit data simulated from `fit` and effects (replicates x areas). Also returns the errors' area means."""
        sd = np.sqrt(fit.unit_variance)
        errors = sd * rng.standard_normal(effects.shape) / np.sqrt(self.n)
        along = sd * rng.standard_normal((len(effects), self._root.shape[1]))
        squares = (along**2).sum(axis=1) + sd**2 * rng.chisquare(self.within_df, len(effects))
        return self._solve(effects + errors, along @ self._root.T, squares, self._R @ fit.beta), errors

    def _profile(
        self, ratio: np.ndarray, means: np.ndarray, cross: np.ndarray, squares: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Minus twice the restricted log-likelihood at each data set's variance ratio, with beta and sigma_e^2."""
        order = len(self._R)
        scaled = 1 + np.outer(ratio, self.n)
        weights = self.n / scaled
        information = self._within + (weights @ self._products).reshape(-1, order, order)
        score = cross + (weights * means) @ self._means
        beta = np.linalg.solve(information, score[..., None])[..., 0]
        df = len(self.area) - order
        unit = np.maximum(squares + (weights * means**2).sum(axis=1) - (beta * score).sum(axis=1), 1e-300) / df
        return df * np.log(unit) + np.log(scaled).sum(axis=1) + np.linalg.slogdet(information)[1], beta, unit

    def _search(
        self, means: np.ndarray, cross: np.ndarray, squares: np.ndarray, power: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The variance ratios that maximise the likelihood times ratio^power, and whether each was found."""

        def loss(log_ratio: np.ndarray) -> np.ndarray:
            return self._profile(np.exp(log_ratio), means, cross, squares)[0] - 2 * power * log_ratio

        best = GRID[np.argmin([loss(np.full(len(means), point)) for point in GRID], axis=0)]
        at = best
        here = loss(best)
        # Halving the step keeps the minimum bracketed; a parabola through the last three points finishes.
        for step in STEPS:
            points = [at, at - step, at + step]
            losses = [here, *map(loss, points[1:])]
            at = np.choose(np.argmin(losses, axis=0), points)
            here = np.min(losses, axis=0)
        below = loss(at - step)
        above = loss(at + step)
        at = at + step * np.clip((below - above) / np.maximum(2 * (below + above - 2 * here), 1e-300), -1, 1)
        return np.where(best == GRID[0], 0, np.exp(at)), best < GRID[-1]

    def _solve(self, means: np.ndarray, cross: np.ndarray, squares: np.ndarray, start: np.ndarray) -> Fit:
        ratio, converged = self._search(means, cross, squares)
        if (low := self.positive & (ratio * np.median(self.n) < NEGLIGIBLE_OWN_WEIGHT)).any():
            ratio[low] = self._search(means[low], cross[low], squares[low], adjustment_power(self.between_df))[0]
        _, beta, unit = self._profile(ratio, means, cross, squares)
        odds = np.outer(ratio, self.n)
        shrinkage = odds / (1 + odds)
        gaps = means - beta @ self._means.T
        return Fit(
            np.linalg.solve(self._R, (beta + start).T).T,
            area_variance=ratio * unit,
            unit_variance=unit,
            gaps=gaps,
            shrinkage=shrinkage,
            effects=shrinkage * gaps,
            converged=converged,
            adjusted=low,
        )
