"""Draws off the exact urn: the rule's estimates, plus errors with the rule's covariance.

With no opinion those are the design's own estimates and covariance. They stand where the urn's Dirichlet weights
would, so this is an approximation to the predictive distribution, built on the design.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from finpop_core.base.columns import divide
from finpop_core.design.algebra import generalised_inverse, square_root
from finpop_core.estimators.adjustment import Adjustment, Opinion, lifted
from finpop_core.estimators.by_group import group_means
from finpop_core.estimators.direct.quantiles import Distribution, quantiles_of, variance_at_level
from finpop_core.estimators.estimate import bernoulli_variance
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.predictive.outcomes import baseline_points
from finpop_core.estimators.predictive.sampler import gamma_at
from finpop_core.estimators.question import Sample
from finpop_core.priors import baseline


def normal_errors(covariance: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Rows x draws, centred. One seed gives errors that move continuously with the covariance."""
    normal = np.random.Generator(np.random.SFC64(seed)).standard_normal((len(covariance), count))
    return square_root(covariance) @ (normal - normal.mean(axis=1, keepdims=True))


def _skewed(errors: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Normal errors, given the shape of a gamma distribution that ends `room` below their mean (above, if negative).

    That is the shape which the urn's weights give a positive total or a rare share. Means and variances are kept.
    """
    sd = errors.std(axis=1)
    rows = np.flatnonzero(np.isfinite(room) & (room != 0) & (sd > 1e-6 * np.abs(room)))
    if len(rows):
        scale = (sd * np.sign(room))[rows, None]
        gamma = gamma_at((room[rows, None] / scale) ** 2, errors[rows] / scale)
        gamma -= gamma.mean(axis=1, keepdims=True)
        errors[rows] = gamma * divide(scale, gamma.std(axis=1, keepdims=True), 0)
    return errors


def adjusted_draws(
    sample: Sample, adjusted: Adjustment, count: int, seed: int, from_urn: np.ndarray | None = None
) -> np.ndarray:
    """Draws x rows. `from_urn` has the exact urn's draws with no opinion, if the design has one: those are moved."""
    fit = adjusted.fit
    estimate = adjusted.estimate
    covariance = adjusted.matrix(np.arange(len(estimate)))
    floor = np.where(adjusted.allows_negative, -np.inf, fit.floor)
    # For a share, this gives the skewness of a Beta distribution.
    room = divide(bernoulli_variance(estimate), 1 - 2 * estimate, np.inf) if fit.shares else estimate - floor
    if from_urn is None:
        errors = _skewed(normal_errors(covariance, count, seed), room)
    else:
        carried, explained = adjusted.carried_over()
        errors = _skewed(normal_errors(covariance - explained, count, seed), room)
        errors += carried @ np.nan_to_num(from_urn - fit.estimate).T
    floor = np.where(fit.exact, estimate, floor)
    categories = len(sample.shown)
    if categories > 1:
        by_domain = (count, -1, categories)
        draws = (estimate + errors.T).reshape(by_domain)
        return lifted(draws, floor.clip(0).reshape(by_domain[1:]), np.ones(1)).reshape(count, -1)
    additive = sample.question.additive
    known = _known_sums(sample, covariance) if additive else np.empty(0)
    if len(known):
        # Shaping each row on its own has upset those sums a little. Each row gives back in proportion to its variance.
        spread = known * np.diag(covariance)
        errors -= spread.T @ generalised_inverse(spread @ known.T) @ (known @ errors)
    draws = estimate + errors.T
    # What lifts one total to its floor is taken from the others: within each known sum, or else from all.
    sums = known[::-1] > 0 if len(known) else [slice(None)]
    if additive and np.isfinite(floor).all():
        for rows in sums:
            draws[:, rows] = lifted(draws[:, rows], floor[rows])
    return draws.clip(0, 1) if fit.shares else np.maximum(draws, floor)


def _known_sums(sample: Sample, covariance: np.ndarray) -> np.ndarray:
    """Sums x rows: those of the whole, and of each margin of a crossed grouping, that have no variance."""
    margins = [np.zeros(len(covariance), dtype=np.intp)]
    groupings = sample.domains.parts
    if len(groupings) > 1:
        margins += [pd.factorize(np.array(labels, dtype=object))[0] for labels in groupings.values()]
    sums = np.vstack([np.eye(margin.max() + 1)[margin].T for margin in margins])
    return sums[np.vecdot(sums @ covariance, sums) <= 1e-9 * sums @ np.diag(covariance)]


def variance_kept(opinion: Opinion | None) -> np.ndarray | float:
    """The share of each domain's variance that an opinion leaves. One about a larger part says little of a domain."""
    if not opinion:
        return 1.0
    return 1 - (opinion.evidence.held * opinion.link.fraction) @ opinion.weights


def mixed_distributions(
    sample: Sample, opinion: Opinion, baselines: Sequence[baseline.Distribution | None], part_of_row: np.ndarray
) -> list[Distribution]:
    """Each domain's distribution: its sample and its parts' baselines, in the weights of the rule.

    A part's baseline is moved to the level of each domain in it, so that a group is not dragged to the average.
    """
    evidence = opinion.evidence
    found = []
    for d, rows in enumerate(sample.groups.members()):
        y = sample.y[rows]
        part = part_of_row[rows]
        own_weights = sample.weights[rows]
        weight = np.where(opinion.link.fit.exact[d], 0, opinion.weights)
        values = [y]
        weights = [own_weights * (1 - weight[part])]
        means = group_means(part, y, own_weights)
        masses = evidence.overlap[d] * weight
        for k in np.flatnonzero(masses > 0).tolist():
            own = baselines[k]
            assert own is not None
            points = baseline_points(own)
            whole = evidence.estimate[k, 0]
            mean = means[k]
            positive = own.positive and whole > 0 and mean > 0
            values.append(points * mean / whole if positive else points + mean - whole)
            weights.append(np.full_like(points, masses[k] / len(points)))
        found.append(Distribution(np.concatenate(values), np.concatenate(weights)))
    return found


def quantile_draws(
    distributions: list[Distribution],
    level: float,
    fit: DesignBasedFit,
    kept: np.ndarray | float,
    *,
    count: int,
    seed: int,
) -> np.ndarray:
    """The distributions inverted at the level plus the error of the share below it, as in Woodruff's interval."""
    variance = variance_at_level(fit.estimate, fit.variance, level, fit.n) * kept
    scale = np.sqrt(np.nan_to_num(divide(variance, fit.variance, 0)))
    errors = normal_errors(fit.covariance.matrix(), count, seed) * scale[:, None]
    return quantiles_of(distributions, level + errors.T)
