"""The published model in unplanned domains, whose cells' sizes are unknown.

A stratum's unsampled units fall into its cells as a multinomial, and each brings its cell's mean. The design's variance
has that term at the sample's means. The model has it at the adjusted ones, and adds the doubt about those.
"""

from dataclasses import dataclass

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.estimators.adjustment import Adjustment
from finpop_core.estimators.question import Sample


@dataclass(frozen=True, eq=False)
class CellSizes:
    """What the model adds to the covariance of an adjustment's rows. Arrays are ... x rows x strata.

    Attributes:
        share: p, the share of the stratum's sample that is in the row's cell.
        factor: per stratum, N^2 (1 - f) / (n - 1); the cells' sizes have that times diag(p) - p p' as covariance.
        sampled, adjusted: what one more unit in the cell does to the row, at the sample's means and the adjusted ones.
        doubt: the covariance of the latter with each of the cell's q outcomes, on a last axis.
    """

    adjustment: Adjustment
    domain: np.ndarray
    outcome: np.ndarray
    share: np.ndarray
    factor: np.ndarray
    sampled: np.ndarray
    adjusted: np.ndarray
    doubt: np.ndarray

    @classmethod
    def of(cls, sample: Sample, adjustment: Adjustment) -> "CellSizes":
        survey = sample.survey
        opinion = adjustment.opinions[0]
        evidence = opinion.link.evidence
        domain, outcome = np.divmod(adjustment.rows, evidence.q)
        cell = np.full((sample.domains.count, len(survey.sampled)), -1)
        cell[evidence.parts.domain, evidence.parts.stratum] = np.arange(len(evidence.n))
        cell = cell[domain]
        at = (..., cell, outcome[:, None])
        means, covariances = opinion.averages()
        # One more unit adds its value to a total, and its gap from the mean over the size to a mean.
        averaged = sample.question.statistic != "total"
        scale = divide(1, sample.groups.sizes[domain, None], 0) if averaged else np.ones(1)
        return cls(
            adjustment,
            domain,
            outcome,
            share=(cell >= 0) * evidence.n[cell] / survey.sampled,
            factor=divide(survey.summed_weights**2 * (1 - survey.fraction), survey.sampled - 1, 0),
            sampled=(evidence.estimate[at] - averaged * adjustment.fit.estimate[:, None]) * scale,
            adjusted=(means[at] - averaged * adjustment.estimate[..., None]) * scale,
            doubt=covariances[(*at, slice(None))] * scale[..., None] ** 2,
        )

    @property
    def variance(self) -> np.ndarray:
        of_size = self.factor * self.share * (1 - self.share)
        doubt = (self.doubt * np.eye(self.doubt.shape[-1])[self.outcome, None]).sum(axis=-1)
        return (of_size * (self.adjusted**2 + doubt - self.sampled**2)).sum(axis=-1)

    def covariance(self, first: int, second: int) -> float:
        """That of two rows in all: the adjustment's, and what is added to it."""
        if first == second:
            return self.adjustment(first, first) + float(self.variance[first])
        same_cell = self.domain[first] == self.domain[second]
        of_sizes = self.factor * self.share[first] * (same_cell - self.share[second])
        moved = self.adjusted[first] * self.adjusted[second] - self.sampled[first] * self.sampled[second]
        moved += same_cell * self.doubt[first, :, self.outcome[second]]
        return self.adjustment(first, second) + float(of_sizes @ moved)
