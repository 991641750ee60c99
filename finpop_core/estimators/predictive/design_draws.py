"""Draws on any design: the design-based estimates, plus normal errors with the design's own covariance.

They stand where the urn's Dirichlet weights would. Using both would count the variance twice.
"""

import numpy as np

from finpop_core.design.algebra import square_root
from finpop_core.estimators.predictive.outcomes import Outcome
from finpop_core.estimators.predictive.sampler import UrnSampler


class DesignDraws:
    """Each domain's unsampled size and sums, for a design that the urn does not describe."""

    def __init__(self, outcome: Outcome) -> None:
        plan, self.outcome = outcome.plan, outcome
        statistic = outcome.statistic(plan.groups)
        covariance = plan.groups.covariance(statistic).matrix()
        self.root, self.shape = square_root(covariance), statistic.estimate.shape
        self.sd = np.sqrt(np.maximum(np.diag(covariance), 0)).reshape(*self.shape, 1)
        self.composed = [
            h for h, cells in enumerate(plan.strata) if any(c.prior_mass for c in cells) and any(c.mass for c in cells)
        ]

    def draw(self, sampler: UrnSampler) -> tuple[np.ndarray, np.ndarray]:
        """Domains x draws, and domains x columns x draws."""
        outcome = self.outcome
        errors = (self.root @ sampler.rng.standard_normal((len(self.root), sampler.count))).reshape(*self.shape, -1)
        sizes, sums = (np.repeat(each[..., None], sampler.count, axis=-1) for each in outcome.expected)
        outcome.perturb(sizes, sums, errors, self.sd)
        for h in self.composed:
            self._compose(sampler, h, sizes, sums)
        return sizes, sums

    def _compose(self, sampler: UrnSampler, h: int, sizes: np.ndarray, sums: np.ndarray) -> None:
        """Let the composition prior's masses join the sample's in dividing a stratum, as in (4.5) to (4.7)."""
        outcome, plan = self.outcome, self.outcome.plan
        cells = plan.strata[h]
        masses, gained = (
            np.array([cell.mass for cell in cells]),
            sampler.gamma(np.array([[c.prior_mass] for c in cells])),
        )
        shares = (masses[:, None] + gained) / (masses.sum() + gained.sum(axis=0))
        for cell, moved in zip(cells, plan.unsampled[h] * (shares - (masses / masses.sum())[:, None]), strict=True):
            if cell.target < len(sizes):
                sizes[cell.target] += moved
                sums[cell.target] += outcome.average(cell)[:, None] * moved
