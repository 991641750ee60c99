"""How the rows t of an answer follow the parts' estimates g: B of the rule.

B is the regression of t on g, Cov(t, g) V^-1. A design with few clusters cannot support one regression on many parts.
So B starts from B0, the rows' make-up in parts, and what that leaves is regressed on one part at a time:

    B_k = B0_k + Cov(t - B0 g, g_k) V_k^-1

For one part, or for independent ones, that is the full regression. In a direction in which the sample shows no
variance, B0 stands alone: every unit of the part moves alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from finpop_core.base.columns import divide, locate
from finpop_core.base.labels import Label
from finpop_core.design.algebra import generalised_inverse
from finpop_core.design.imputation import rubin
from finpop_core.design.partition import Partition
from finpop_core.estimators.evidence import Evidence, as_blocks, parts_of, scaled
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.question import Sample


def by_part(rows: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """... x rows x K x q, times the block-diagonal matrix of ... x K x q x q."""
    if blocks.shape[-1] == 1:
        return rows * blocks[..., None, :, :, 0]
    return (rows.swapaxes(-3, -2) @ blocks).swapaxes(-3, -2)


def flat(rows: np.ndarray) -> np.ndarray:
    """From ... x K x q to ... x K q."""
    return rows.reshape(*rows.shape[:-2], -1)


def across_parts(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """... x rows x K x q, times a full K q x K q matrix."""
    return (flat(rows) @ matrix).reshape(rows.shape)


@dataclass(frozen=True, eq=False)
class Link:
    """The rows of an answer, and the parts that an opinion is about. Its matrices are rows x K x q.

    Attributes:
        make_up: B0, how each row would move if every unit of a part moved alike.
        calibrated: the rows are totals under calibration, so that their sum may be known.
    """

    fit: DesignBasedFit
    evidence: Evidence
    make_up: np.ndarray
    calibrated: bool = False

    @classmethod
    def of_values(
        cls, fit: DesignBasedFit, evidence: Evidence, times: np.ndarray | float = 1.0, *, calibrated: bool = False
    ) -> "Link":
        """Each row is an average of the parts' means or shares, multiplied by `times`."""
        count, q = evidence.estimate.shape
        held = evidence.held * np.reshape(times, (-1, 1))
        return cls(fit, evidence, np.kron(held, np.eye(q)).reshape(-1, count, q), calibrated)

    @classmethod
    def of_variable(cls, sample: Sample, fit: DesignBasedFit, per: str | None) -> "Link":
        """For an opinion on the mean or the shares of the question's variable."""
        parts, groups = parts_of(sample, per)
        total = sample.question.additive
        if groups is sample.groups and not total:
            means = sample.full_averages
            estimate = fit.estimate.reshape(means.estimate.shape)
            covariance = fit.covariance
        else:
            partitions = [groups, *(parts_of(each, per)[1] for each in sample.others)]
            versions = [rows.ratios(each.indicators()) for rows, each in zip(partitions, sample.versions, strict=True)]
            means = versions[0]
            covariances = list(map(Partition.covariance, partitions, versions))
            estimate, covariance = rubin([each.estimate for each in versions], covariances)
        evidence = Evidence.of(sample, parts, groups, replace(means, estimate=estimate), covariance)
        calibrated = total and sample.survey.calibration is not None
        return cls.of_values(fit, evidence, sample.groups.sizes if total else 1.0, calibrated=calibrated)

    @classmethod
    def of_composition(
        cls, sample: Sample, fit: DesignBasedFit, per: str, declared: Sequence[Label] | None = None
    ) -> "Link":
        """For an opinion on the shares of the unplanned domains, which are the layers, in each stratum or in all.

        The layers are put in the order of the opinion's labels, if it has `declared` any.
        """
        layer, labels, owner = sample.domains.layers
        if declared:
            position = locate(labels, declared, "composition prior's groups", sample.notes)
            layer = position[layer]
            owner = owner[np.argsort(position)]
        parts, groups = parts_of(sample, per)
        indicators = [((layer == at) & sample.used).astype(float) for at in range(len(labels))]
        evidence = Evidence.of(sample, parts, groups, groups.ratios(indicators))
        make_up = np.zeros((len(fit.estimate), groups.count, len(labels)))
        total = sample.question.additive
        if total and groups.count == owner.shape[1]:
            # The units that a domain gains in a stratum have the domain's average. Its mean would not move.
            # Where a group has no row of the table in some stratum, no units can go to it.
            owned = owner >= 0
            owned_layer, stratum = np.nonzero(owned & owned.all(axis=0))
            domain = owner[owned_layer, stratum]
            average = np.nan_to_num(sample.averages.estimate[:, 0])
            make_up[domain, stratum, owned_layer] = groups.sizes[stratum] * average[domain]
        return cls(fit, evidence, make_up, calibrated=total and sample.survey.calibration is not None)

    def whole(self) -> "Link":
        """For an opinion about the population: the link in which its own mean or shares are the rows."""
        evidence = replace(self.evidence, overlap=self.evidence.sizes[None])
        fit = DesignBasedFit.plain(evidence.estimate, evidence.covariance, evidence.n, shares=not evidence.of_means)
        return Link.of_values(fit, evidence)

    @property
    def rows_are_parts(self) -> bool:
        """t is g, and both are means. B is then the identity, and no covariance between parts is needed for it."""
        return self.fit.covariance is self.evidence.covariance and self.evidence.of_means

    def of_rows(self, by_domain: np.ndarray) -> np.ndarray:
        """From domains x ... to rows x ..."""
        return np.repeat(by_domain, len(self.make_up) // len(by_domain), axis=0)

    @cached_property
    def fraction(self) -> np.ndarray:
        """Rows x K: the share of each part that lies in the row's domain."""
        return self.of_rows(divide(self.evidence.overlap, self.evidence.sizes, 0))

    @cached_property
    def among_parts(self) -> np.ndarray:
        """V, K q x K q."""
        return self.evidence.covariance.matrix()

    @cached_property
    def cross(self) -> np.ndarray:
        """Cov(t, g)."""
        of_t = self.fit.covariance
        of_g = self.evidence.covariance
        matrix = self.among_parts if of_t is of_g else of_t.matrix(of_g)
        return matrix.reshape(self.make_up.shape)

    @cached_property
    def within_parts(self) -> np.ndarray:
        """V_k, the K x q x q blocks on the diagonal of V."""
        evidence = self.evidence
        if evidence.of_means:
            blocks = as_blocks(np.nan_to_num(evidence.covariance.variances))
        else:
            shape = evidence.estimate.shape
            blocks = np.einsum("kakb->kab", self.among_parts.reshape(*shape, *shape))
        return scaled(blocks, ~evidence.silent)

    @cached_property
    def slopes(self) -> np.ndarray:
        """B. A row that is known has no covariance, and does not move."""
        evidence = self.evidence
        make_up = self.make_up
        movable = ~self.fit.exact
        if self.rows_are_parts:
            return scaled(make_up, movable)

        q = evidence.q
        silent = evidence.silent
        unmeasured = as_blocks(silent) if evidence.of_means else evidence.unmeasured
        variance = self.within_parts + unmeasured
        inverse = generalised_inverse(variance)
        cross = self.cross * ~silent[:, None]
        if self.calibrated and (abs(cross.sum(axis=0)) <= 1e-7 * abs(cross).sum(axis=0)).all():
            # The rows add up to a known total. Only the regression on all the parts together keeps it.
            regression = across_parts(cross, generalised_inverse(self.among_parts + linalg.block_diag(*unmeasured)))
        else:
            residual = cross - across_parts(make_up, self.among_parts)
            meets = self.of_rows((evidence.overlap != 0) & ~silent)[..., None]
            regression = by_part(by_part(make_up, self.within_parts) + residual * meets, inverse)
        # A domain's shares are regressed together or not at all, so that they still add up to 1.
        varies = self.of_rows(~self.fit.spread.no_variance.reshape(len(evidence.overlap), -1).min(axis=1))
        # A part that lies wholly in the row also moves in the directions that its few clusters do not span.
        unspanned = np.eye(q) - variance @ inverse
        inside = (self.fraction > 1 - 1e-9) & ~evidence.covariance.exact.reshape(-1, q).any(axis=1)
        alike = by_part(make_up, unmeasured @ inverse) + by_part(make_up, unspanned) * inside[..., None]
        return scaled(scaled(regression, varies) + alike, movable)
