"""Adjusting beliefs about each cell by its sample.

Every array starts with an axis of priors, so that a sweep adjusts thousands of them in one pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.base.labels import named
from finpop_core.base.notes import Note
from finpop_core.estimators.bayes_linear.cells import Cells
from finpop_core.priors.categorical import CategoricalPrior, bordered
from finpop_core.priors.moments import MomentPrior, spread_over
from finpop_core.priors.scope import DOMAIN_CELLS


@dataclass(frozen=True)
class Adjusted:
    """Beliefs about cell means, as priors x outcomes x layers x strata.

    Within a layer the means' covariance is diag(own) + shared shared', and `shared` has one more axis.

    Attributes:
        unit: the variance of a unit about its cell's mean (sigma^2).
        prior_weight: the share of the adjusted mean that the prior supplies.
        prior_mean, prior_variance: the beliefs before adjustment; None for a vague prior.
        between: for categories, the k x k covariances of the cell's shares and of one unit.
        linked: the prior's correlations between strata, as `factors` gives them.
    """

    mean: np.ndarray
    own: np.ndarray
    shared: np.ndarray
    unit: np.ndarray
    prior_weight: np.ndarray
    prior_mean: np.ndarray | None = None
    prior_variance: np.ndarray | None = None
    between: tuple[np.ndarray, np.ndarray] | None = None
    linked: tuple[np.ndarray, np.ndarray] = (np.ones((1, 1, 1)), np.zeros((1, 1, 1, 0)))


def vague(cells: Cells) -> Adjusted:
    """Zero prior precision. The unit variance is the one that reproduces the design-based variance exactly."""
    n = cells.n.sum(axis=0)
    if (empty := (n == 0) & (cells.unsampled > 0)).any():
        raise InputError(
            f"Nothing was sampled in {named(cells.strata, empty)}, and there is no prior.", "Choose a prior."
        )
    _require_spread(cells)
    unit = (divide(cells.squares, cells.n, 0) * divide(n, n - 1, 0))[None]
    if (n == 1).any():
        unit = np.where(n == 1, _pooled(cells)[:, :, None], unit)
    between = None
    if cells.categories:
        shares = np.moveaxis(cells.means, 0, -1)
        one = (
            shares[..., None] * (np.eye(shares.shape[-1]) - shares[..., None, :]) * divide(n, n - 1, 0)[:, None, None]
        )[None]
        between = divide(one, cells.n[..., None, None], 0), one
    return Adjusted(
        cells.means[None],
        divide(unit, cells.n, 0),
        np.zeros((*unit.shape, 0)),
        unit,
        np.zeros(unit.shape),
        between=between,
    )


def _require_spread(cells: Cells) -> None:
    if np.isnan(cells.squares).any():
        raise InputError(
            "Nothing says how far units spread.", "Give the sample's standard deviation, or a prior with sigma."
        )


def _pooled(cells: Cells) -> np.ndarray:
    """Outcomes x layers: the variance within cells, pooled over a layer's strata or else over everything."""
    df = np.maximum(cells.n - 1, 0) * (cells.owner >= 0)
    if df.sum() == 0 and cells.unsampled.any() and cells.question.statistic != "size":
        raise InputError(
            "No group has two sampled units, so their spread is unknown.",
            "Give a prior with sigma, or a coarser grouping.",
        )
    overall = divide(cells.squares.sum(axis=(1, 2)), df.sum(), 0)[:, None]
    return np.where(df.sum(axis=1) > 0, divide(cells.squares.sum(axis=2), df.sum(axis=1), 0), overall)


def over_cells(cells: Cells, priors: Sequence[MomentPrior], name: str, notes: list[Note]) -> np.ndarray:
    """Priors x layers x strata: one of m, c and sigma in every cell."""
    values = [getattr(prior, name) for prior in priors]
    shape = (len(priors), *cells.owner.shape)
    if all(isinstance(value, float) for value in values):
        return np.broadcast_to(np.array(values)[:, None, None], shape)
    by_stratum = priors[0].per not in ("domain", DOMAIN_CELLS)
    labels = cells.strata if by_stratum else cells.domains
    rows = np.array(
        [
            spread_over(value, labels, f"prior's values of {name}", notes if value is values[0] else None)
            for value in values
        ]
    )
    return np.broadcast_to(rows[:, None], shape) if by_stratum else rows[:, cells.owner]


def factors(cells: Cells, priors: Sequence[MomentPrior]) -> tuple[np.ndarray, np.ndarray]:
    """The correlations between strata as diag(private) + root root': priors x 1 x 1, and priors x 1 x strata x rank."""
    strata = len(cells.strata)
    if not isinstance(priors[0].correlation, tuple):
        common = np.array([prior.correlation for prior in priors])[:, None, None]
        return 1 - common, np.broadcast_to(np.sqrt(common)[..., None], (len(priors), 1, strata, 1))
    order = locate(cells.strata, priors[0].labels, "prior's strata")
    values, vectors = np.linalg.eigh(np.array([prior.correlation for prior in priors])[:, order][:, :, order])
    return np.zeros((len(priors), 1, 1)), (vectors * np.sqrt(np.maximum(values, 0))[:, None])[:, None]


def adjust_means(
    m: np.ndarray, private: np.ndarray, root: np.ndarray, observed: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Equation (12) for means with prior covariance diag(private) + root root', each observed with `precision`.

    Returns the adjusted means, the two parts of their covariance, and the weight that stays on the prior.
    """
    kept = 1 / (1 + private * precision)
    pulled = root * (precision * kept)[..., None]
    information = np.eye(root.shape[-1]) + np.swapaxes(pulled, -1, -2) @ root
    half = np.linalg.inv(np.linalg.cholesky(information))
    shared = kept[..., None] * root @ np.swapaxes(half, -1, -2)

    def moved(gaps: np.ndarray) -> np.ndarray:
        return (1 - kept) * gaps + (shared @ (half @ (pulled * gaps[..., None]).sum(axis=-2)[..., None]))[..., 0]

    return m + moved(observed - m), private * kept, shared, 1 - moved(np.ones(m.shape))


def numeric(cells: Cells, priors: Sequence[MomentPrior], notes: list[Note]) -> Adjusted:
    """The exchangeable and stratified models, sections 2.1.1 and 2.1.2."""
    m, c = (over_cells(cells, priors, name, notes) for name in ("m", "c"))
    if priors[0].sigma is not None:
        unit = over_cells(cells, priors, "sigma", notes) ** 2
    else:
        _require_spread(cells)
        # A few units, or identical ones, say too little about spread to decide how far the sample is trusted.
        enough = (cells.n >= min(5, cells.n.max())) & (cells.squares[0] > 0)
        unit = np.broadcast_to(
            np.where(enough, divide(cells.squares[0], cells.n - 1, 0), _pooled(cells)[0][:, None]), m.shape
        )
        if not unit[:, cells.owner >= 0].all():
            raise InputError("The sampled values do not vary, so their spread is unknown.", "Give the prior a sigma.")
    private, root = factors(cells, priors)
    precision = divide(cells.n, unit, 0)
    mean, own, shared, weight = adjust_means(m, private * c, root * np.sqrt(c)[..., None], cells.means[0], precision)
    return Adjusted(
        mean[:, None],
        own[:, None],
        shared[:, None],
        unit[:, None],
        weight[:, None],
        m[:, None],
        c[:, None],
        linked=(private, root),
    )


def adjust_shares(priors: Sequence[CategoricalPrior], shares: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, ...]:
    """Section 4, for cells with sample `shares` (cells x k) and sizes `n`.

    Returns priors x cells x ...: the adjusted shares, their covariance, one unit's covariance, and the prior's weight.
    """
    m = np.array([prior.m for prior in priors])[:, None]
    R, W = (np.array([getattr(prior, name) for prior in priors])[:, None] for name in ("R", "Vs"))
    size = n[:, None, None]
    gain = np.swapaxes(np.linalg.solve(size * R + W, size * R), -1, -2)
    step = (gain @ (shares - m)[..., :-1, None])[..., 0]
    covariance = bordered(R - gain @ R)
    weight = divide(np.diagonal(covariance, axis1=-2, axis2=-1), np.diagonal(bordered(R), axis1=-2, axis2=-1))
    adjusted = m + np.concatenate([step, -step.sum(axis=-1, keepdims=True)], axis=-1)
    return adjusted, covariance, np.broadcast_to(bordered(W), covariance.shape), weight


def categorical(cells: Cells, priors: Sequence[CategoricalPrior]) -> Adjusted:
    """The categorical model, applied to each cell on its own."""
    k, shape = len(cells.categories), (len(priors), *cells.owner.shape)
    if priors[0].k != k:
        raise InputError(
            f"The prior has {priors[0].k} categories and the variable {k}.", "Label the prior's categories."
        )
    mean, covariance, one, weight = adjust_shares(priors, cells.means.reshape(k, -1).T, cells.n.ravel())

    def arranged(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.broadcast_to(values, mean.shape).reshape(*shape, k), -1, 1)

    own, unit = (arranged(np.diagonal(each, axis1=-2, axis2=-1)) for each in (covariance, one))
    before = (
        np.array([prior.m for prior in priors])[:, None],
        np.diagonal(bordered(np.array([p.R for p in priors])), axis1=1, axis2=2)[:, None],
    )
    between = covariance.reshape(*shape, k, k), one.reshape(*shape, k, k)
    return Adjusted(
        arranged(mean),
        own,
        np.zeros((*own.shape, 0)),
        unit,
        arranged(weight),
        arranged(before[0]),
        arranged(before[1]),
        between,
    )
