"""A prior, resolved once into what the rule needs: m and C for the parts that it is about, and a unit's variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.base.labels import match
from finpop_core.base.thresholds import LIKE_SIMPLE_SAMPLE, MOST_STATED_VARIANCE, THIN_CELL
from finpop_core.design.algebra import generalised_inverse, square_root
from finpop_core.estimators.evidence import Evidence, Parts, as_blocks, multinomial, scaled
from finpop_core.estimators.link import by_part, flat
from finpop_core.priors.categorical import CategoricalPrior, bordered
from finpop_core.priors.moments import MomentPrior


def _times(rows: np.ndarray, blocks: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`rows` times blockdiag(blocks) + left right', where those two are ... x K x q x R."""
    product = by_part(rows, blocks)
    if not left.size:
        return product
    shape = (*left.shape[:-3], -1, left.shape[-1])
    return product + (flat(rows) @ left.reshape(shape) @ right.reshape(shape).mT).reshape(product.shape)


@dataclass(frozen=True, eq=False)
class PartsCovariance:
    """A covariance matrix of the parts' K q values, kept as blockdiag(own) + shared shared'.

    Any leading axes count priors, so that a sweep weighs thousands of them in one pass.

    Attributes:
        own: ... x K x q x q.
        shared: ... x K x q x R; the loadings on R errors that the parts have in common.
    """

    own: np.ndarray
    shared: np.ndarray

    @classmethod
    def independent(cls, own: np.ndarray) -> "PartsCovariance":
        return cls(own, np.zeros((*own.shape[:-1], 0)))

    def __add__(self, blocks: np.ndarray | float) -> "PartsCovariance":
        return PartsCovariance(self.own + blocks, self.shared)

    @property
    def diagonal(self) -> np.ndarray:
        return np.linalg.diagonal(self.own) + np.vecdot(self.shared, self.shared)

    def times(self, rows: np.ndarray) -> np.ndarray:
        """`rows` (... x rows x K x q) times this matrix."""
        return _times(rows, self.own, self.shared, self.shared)

    @cached_property
    def _woodbury(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The inverse is D^-1 + S T', for the blocks D and the loadings L. Returns D^-1, S, T and the core.

        S is D^-1 L, the core is I + L' D^-1 L, and T is -S times the core's inverse.
        """
        inverse = generalised_inverse(self.own)
        S = inverse @ self.shared
        core = np.eye(S.shape[-1]) + (self.shared.mT @ S).sum(axis=-3)
        return inverse, S, -S @ np.linalg.inv(core)[..., None, :, :], core

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """`rows` times the inverse."""
        inverse, S, T, _ = self._woodbury
        return _times(rows, inverse, S, T)

    @property
    def inverse_blocks(self) -> np.ndarray:
        """The q x q blocks on the diagonal of the inverse."""
        inverse, S, T, _ = self._woodbury
        return inverse + S @ T.mT

    def normal_log_density(self, gaps: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """For means: that of the gaps (... x K x 1) in the parts that are `counted`, up to a constant."""
        counted = as_blocks(counted) & (self.own > 0)
        kept = PartsCovariance(np.where(counted, self.own, 1), self.shared * counted)
        gaps = (gaps * counted[..., 0])[..., None, :, :]
        *_, core = kept._woodbury
        distance = np.einsum("...ikq,...ikq->...", kept.solve(gaps), gaps)
        log_determinant = np.log(kept.own).sum(axis=(-3, -2, -1)) + np.linalg.slogdet(core).logabsdet
        return -(distance + log_determinant) / 2


@dataclass(frozen=True, eq=False)
class Belief:
    """An opinion on the parts' means or shares.

    Attributes:
        mean: m, ... x K x q.
        covariance: that of the averages of endless parts. The rule adds unit / N for finite ones.
        unit_variance: ... x K x q x q; that of one unit about its part's average. With it the sample is weighed.
        scatter: added to C in the variance, and not in the weights.
    """

    mean: np.ndarray
    covariance: PartsCovariance
    unit_variance: np.ndarray
    scatter: np.ndarray | float = 0.0

    @classmethod
    def stack(cls, beliefs: Sequence["Belief"]) -> "Belief":
        """Many beliefs as one, along a leading axis."""
        shared = [each.covariance.shared for each in beliefs]
        widths = [each.shape[-1] for each in shared]
        padded = np.zeros((len(shared), *shared[0].shape[:-1], max(widths)))
        for at, each in enumerate(shared):
            padded[at, ..., : widths[at]] = each
        covariance = PartsCovariance(np.array([each.covariance.own for each in beliefs]), padded)
        return cls(
            np.array([each.mean for each in beliefs]), covariance, np.array([each.unit_variance for each in beliefs])
        )


def dirichlet(mean: np.ndarray, variance: np.ndarray, mass: np.ndarray) -> Belief:
    """The two moments of a Dirichlet process or distribution with this mass, whose baseline has a mean and a variance.

    Of that variance, 1 / (mass + 1) lies between the possible averages and the rest within them (Ferguson 1973). So
    the rule gives the opinion the urn's own weight, mass / (mass + n).
    """
    between = scaled(variance, 1 / (mass + 1))
    return Belief(mean, PartsCovariance.independent(between), scaled(between, mass))


def _in_layers(loadings: np.ndarray, parts: Parts) -> np.ndarray:
    """Give each layer errors of its own: strata are correlated within a layer, and layers are independent."""
    in_layer = np.eye(parts.layer.max() + 1)[parts.layer]
    return flat(loadings[..., None] * in_layer[:, None, None])


def about_means(prior: MomentPrior, evidence: Evidence, published: bool) -> Belief:
    """Models (6) and (8) of Gonçalves, Moura and Migon (2014).

    `published` takes a stated sigma at its word, as they do. Otherwise sigma^2 / n stands in for V only in the weights,
    and only as far as a part is as precise as a simple random sample. It also counts where the sampled values tie.
    """
    parts = evidence.parts
    correlation = prior.correlation
    c = as_blocks(parts.values(prior.c, "c"))
    if isinstance(correlation, tuple):
        order = locate(parts.labels, prior.labels, "prior's correlations")[parts.label]
        root = square_root(np.array(correlation))[order, None]
        covariance = PartsCovariance(0 * c, _in_layers(np.sqrt(c) * root, parts))
    elif correlation:
        covariance = PartsCovariance((1 - correlation) * c, _in_layers(np.sqrt(correlation * c), parts))
    else:
        covariance = PartsCovariance.independent(c)

    n = evidence.n
    if prior.sigma is not None:
        unit = as_blocks(parts.values(prior.sigma, "sigma")) ** 2
        if not published:
            departure = np.abs(divide(evidence.effective_n, n, 1) - 1)
            sigma_share = np.clip(1 - departure / LIKE_SIMPLE_SAMPLE, 0, 1)
            sampled = evidence.unit_variance
            capped = np.minimum(unit, MOST_STATED_VARIANCE * sampled)
            unit = np.where(sampled > 0, sampled + scaled(capped - sampled, sigma_share), unit)
    elif published:
        enough = (n >= min(THIN_CELL, n.max())) & (evidence.sample_variance > 0)
        unit = evidence.pooled(enough)
    else:
        unit = evidence.unit_or_pooled
    if not unit.any() and evidence.silent.any():
        raise InputError("The sampled values do not vary, so their spread is unknown.", "Give the prior a sigma.")
    return Belief(parts.values(prior.m, "m")[:, None], covariance, unit)


def shares_by_part(prior: CategoricalPrior, parts: Parts) -> list[CategoricalPrior]:
    """The prior itself for every part that has no shares of its own."""
    groups = prior.groups
    if not groups:
        return [prior] * len(parts.label)
    own = [prior.for_group(shares) for shares in groups.values()]
    return [prior if at < 0 else own[at] for at in match(parts.labels, list(groups))[parts.label]]


def about_shares(prior: CategoricalPrior, parts: Parts) -> Belief:
    """Section 4 of Gonçalves, Moura and Migon (2014), whose V_s is the unit's covariance.

    A pool enters by its two moments. Its members' disagreement is an error that all the parts share.
    """
    means = []
    shared = []
    own = unit = np.zeros((len(parts.label), prior.k, prior.k))
    for weight, member in prior.members:
        priors = shares_by_part(member, parts)
        m = np.array([each.m for each in priors])
        R = bordered(np.array([each.R for each in priors]))
        means.append((weight, m))
        unit = unit + weight * (multinomial(m) - R)
        correlation = member.correlation
        own = own + weight * (1 - correlation) * R
        if correlation:
            shared.append(np.sqrt(weight * correlation) * np.array([square_root(each) for each in R]))
    mean = sum(weight * m for weight, m in means)
    if len(means) > 1:
        shared += [np.sqrt(weight) * (m - mean)[..., None] for weight, m in means]
    covariance = PartsCovariance(own, np.concatenate(shared, axis=-1)) if shared else PartsCovariance.independent(own)
    return Belief(np.asarray(mean), covariance, unit)
