"""The published model in unplanned domains, whose cells' sizes are unknown.

A stratum's unsampled units fall into its cells as a multinomial, and each brings its cell's mean. The design's variance
has that term at the sample's means. The model has it at the adjusted ones, and adds the doubt about those.
"""

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.estimators.adjustment import Adjustment
from finpop_core.estimators.question import Sample


class CellSizes:
    """What the model adds to the covariance of an adjustment's rows. Arrays are ... x rows x strata.

    Attributes:
        share: p, the share of the stratum's sample that is in the row's cell.
        factor: per stratum, N^2 (1 - f) / (n - 1); the cells' sizes have that times diag(p) - p p' as covariance.
        sampled, adjusted: what one more unit in the cell does to the row, at the sample's means and the adjusted ones.
        doubt: ... x rows x q x strata; the covariance of the latter with each of the cell's q outcomes.
    """

    def __init__(self, sample: Sample, adjustment: Adjustment) -> None:
        survey = sample.survey
        [opinion] = adjustment.opinions
        evidence = opinion.evidence
        domain, outcome = np.divmod(adjustment.rows, evidence.q)
        n = survey.sampled
        cell = np.full((sample.domains.count, len(n)), -1)
        cell[evidence.parts.domain, evidence.parts.stratum] = np.arange(len(evidence.n))
        cell = cell[domain]
        at = (..., cell, outcome[:, None])
        means, covariances = opinion.averages()
        self.adjustment = adjustment
        self.domain = domain
        self.outcome = outcome
        self.share = np.where(cell >= 0, evidence.n[cell] / n, 0)
        self.factor = divide(survey.summed_weights**2 * (1 - survey.fraction), n - 1, 0)
        self.sampled = evidence.estimate[at]
        self.adjusted = means[at]
        self.doubt = covariances[(*at, slice(None))].mT
        if not sample.question.additive:
            # One more unit adds its value to a total, and its gap from the mean over the size to a mean.
            scale = divide(1, sample.groups.sizes[domain, None], 0)
            self.sampled = (self.sampled - adjustment.fit.estimate[:, None]) * scale
            self.adjusted = (self.adjusted - adjustment.estimate[..., None]) * scale
            self.doubt = self.doubt * scale[..., None] ** 2

    def added(self, first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
        """To the covariance of two rows, or of each of some pairs."""
        same_cell = self.domain[first, None] == self.domain[second, None]
        of_sizes = self.factor * self.share[first] * (same_cell - self.share[second])
        moved = (
            self.adjusted[..., first, :] * self.adjusted[..., second, :] - self.sampled[first] * self.sampled[second]
        )
        doubt = same_cell * self.doubt[..., first, self.outcome[second], :]
        return np.vecdot(of_sizes, moved + doubt)

    def covariance(self, first: int, second: int) -> float:
        """That of two rows in all: the adjustment's, and what is added to it."""
        return self.adjustment(first, second) + float(self.added(first, second))
