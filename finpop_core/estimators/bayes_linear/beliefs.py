"""A prior as means and covariances of the parts that it is about, beside the design's estimate of those."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.base.labels import match
from finpop_core.estimators.evidence import Evidence, Parts
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior, RegressionPrior, spread_over

LinearPrior = MomentPrior | CategoricalPrior | RegressionPrior


@dataclass(frozen=True, eq=False)
class Belief:
    """About J estimates: one for each part, or for shares all but the last category in each part.

    A matrix is J x J, or its diagonal alone if it has nothing else.

    Attributes:
        mean, variance: the expert's, about the finite population's own values.
        noise: the smoothed variance of the design's estimate, which sets the weights.
        trusted: the estimates for which that also replaces the design's own variance.
    """

    mean: np.ndarray
    variance: np.ndarray
    noise: np.ndarray
    trusted: np.ndarray


def _alike(prior: MomentPrior, parts: Parts) -> np.ndarray | None:
    """The correlations between parts; None if there are none."""
    if isinstance(prior.correlation, tuple):
        order = locate(parts.labels, prior.labels, "prior's correlations")
        found = np.array(prior.correlation)[np.ix_(order, order)]
    elif prior.correlation and parts.groups.count > 1:
        found = prior.correlations(parts.groups.count)
    else:
        return None
    if parts.domain is not None:
        # In the papers' cells, strata are correlated within a layer, and layers are independent.
        layer = (parts.sample.domains.layers[2][:, parts.stratum] == parts.domain).argmax(axis=0)
        found = found * (layer[:, None] == layer)
    return found


def about_averages(prior: MomentPrior, evidence: Evidence, own_scale: bool = True) -> Belief:
    """`own_scale` is False where sigma is not on the scale of the averages, as in the ratio model."""
    parts = evidence.parts
    m, c = (spread_over(getattr(prior, name), parts.labels, f"prior's values of {name}") for name in ("m", "c"))
    stated = None
    if prior.sigma is not None and own_scale:
        stated = spread_over(prior.sigma, parts.labels, "prior's values of sigma") ** 2
    # On the paper's own designs a stated sigma is taken at its word, as the paper takes it.
    taken = evidence.plain and stated is not None
    unit = stated if taken and stated is not None else evidence.smoothed(stated)
    if not unit.any() and not evidence.covariance.exact.all():
        raise InputError("The sampled values do not vary, so their spread is unknown.", "Give the prior a sigma.")
    # The mean of N units varies about the expert's average by sigma^2 / N.
    finite, between = divide(unit * evidence.seen, evidence.n, 0), _alike(prior, parts)
    variance = c + finite if between is None else between * np.sqrt(np.outer(c, c)) + np.diag(finite)
    return Belief(m, variance, evidence.variance(unit), evidence.silent | taken)


def _in_parts(prior: CategoricalPrior, parts: Parts) -> list[CategoricalPrior]:
    groups: Mapping[str, tuple[float, ...]] = prior.groups or {}
    own = [prior.for_group(shares) for shares in groups.values()]
    return [prior if at < 0 else own[at] for at in match(parts.labels, list(groups))]


def about_shares(prior: CategoricalPrior, evidence: Evidence) -> Belief:
    """Section 4 of the paper, with the effective sample size for n. A pool's disagreement links the parts."""
    count, q = evidence.parts.groups.count, prior.k - 1
    means, variance, unit = [], np.zeros((count * q, count * q)), np.zeros((count, q, q))
    for weight, member in prior.members:
        each = _in_parts(member, evidence.parts)
        means.append(np.ravel([own.m[:-1] for own in each]))
        unit += weight * np.array([own.Vs for own in each])
        variance += weight * (1 - member.correlation) * linalg.block_diag(*(own.R for own in each))
        if member.correlation:
            roots = np.vstack([np.linalg.cholesky(own.R) for own in each])
            variance += weight * member.correlation * roots @ roots.T
    weights = np.array([weight for weight, _ in prior.members])
    gaps = np.array(means) - weights @ means
    variance += (gaps.T * weights) @ gaps + linalg.block_diag(
        *(unit * divide(evidence.seen, evidence.n, 0)[:, None, None])
    )
    noise = linalg.block_diag(*(unit * evidence.variance(np.ones(count))[:, None, None]))
    # The paper's V_s goes to zero with the opinion's worth, so a nearly vague opinion cannot vouch for it.
    trusted = np.full(count * q, evidence.plain and prior.worth >= 1)
    return Belief(weights @ means, variance, noise, trusted)
