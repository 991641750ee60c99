"""Applying an opinion to a part of the population as a whole, and sharing the change among its domains.

In each draw, the Dirichlet process hands some of the part's unsampled units to the baseline. That changes the part's
sums. A domain takes a share of the change in proportion to its size and its own variance, so totals add up under any
grouping and a group far from the average is not dragged to it.
"""

from dataclasses import dataclass

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.estimators.predictive.cells import Part
from finpop_core.estimators.predictive.opinion import Opinion
from finpop_core.estimators.predictive.outcomes import Outcome
from finpop_core.estimators.predictive.plan import Cell
from finpop_core.estimators.predictive.sampler import UrnSampler


@dataclass(frozen=True, eq=False)
class Heard:
    """One part that hears an opinion.

    Attributes:
        masses: the sample's and the prior's.
        units, sums: the expected number of its unsampled units, and their sums without the opinion.
        domains: those that it meets; `held` is the share of each that lies in it.
        spread: domains x columns x columns; each one's share of a change in the sums.
    """

    fresh: Part
    masses: np.ndarray
    units: float
    sums: np.ndarray
    domains: np.ndarray
    held: np.ndarray
    spread: np.ndarray

    def change(self, sampler: UrnSampler, errors: tuple[np.ndarray, np.ndarray], average: np.ndarray) -> np.ndarray:
        """Domains x columns x draws. `errors` are the draws' own in sizes and sums, and `average` a unit's sums."""
        sizes, sums = (np.tensordot(self.held, each[self.domains], 1) for each in errors)
        whole = max(round(self.units), 1)
        new = (
            sampler.split(np.full(sampler.count, float(whole)), self.masses)[1]
            if self.masses[0]
            else np.full(sampler.count, float(whole))
        )
        given_up = self.sums[:, None] + sums - average[:, None] * sizes
        return self.spread @ (self.fresh.draw(sampler, new) * (self.units / whole) - new / whole * given_up)


def _spreads(opinion: Opinion, units: np.ndarray) -> np.ndarray:
    """Pieces x outcomes x outcomes: U S (sum of U S)^-1, where S is the covariance of the outcomes within a piece."""
    evidence = opinion.evidence
    pieces, part, _ = evidence.parts.pieces
    within = pieces.ratios(evidence.statistic.columns[:-1])
    p, eye = np.nan_to_num(within.estimate).clip(0, 1), np.eye(within.estimate.shape[1])
    if len(eye) > 1:
        variance = p[:, :, None] * (eye - p[:, None]) + 1e-9 * eye
    else:
        # A thin piece's variance is drawn toward its part's.
        own = np.maximum(divide(pieces.squares(within)[:, 0], pieces.sizes, 0), 0)
        pooled = divide(np.bincount(part, own * pieces.n), np.bincount(part, pieces.n), 0)[part]
        variance = np.where(pooled > 0, (pieces.n * own + 5 * pooled) / (pieces.n + 5), 1)[:, None, None]
    weighted = units[:, None, None] * variance
    totals = np.zeros((len(opinion.cells), *eye.shape))
    np.add.at(totals, part, weighted)
    return weighted @ np.linalg.pinv(totals, 1e-15, hermitian=True)[part]


class Sharing:
    """The step that follows a draw made without the opinion."""

    def __init__(self, outcome: Outcome, heard: list[Heard]) -> None:
        self.outcome, self.heard = outcome, heard
        sizes, sums = outcome.expected
        self.averages = [divide(h.held @ sums[h.domains], h.held @ sizes[h.domains], 0) for h in heard]

    @classmethod
    def by_part(cls, outcome: Outcome, opinion: Opinion) -> "Sharing":
        pieces, part, domain = opinion.evidence.parts.pieces
        units = np.maximum(pieces.sums(outcome.plan.weights) - pieces.n, 0)
        held, spreads = divide(units, np.bincount(domain, units)[domain], 0), _spreads(opinion, units)
        members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
        heard = []
        for k, (cell, own) in enumerate(zip(opinion.cells, members, strict=True)):
            if opinion.mass[k] > 0 and opinion.units[k] > 0 and units[own].any():
                masses, sums = np.array([opinion.sample_mass[k], opinion.mass[k]]), outcome.unsampled_sums(cell)
                fresh = outcome.fresh(cell, opinion.mass[k])
                heard.append(Heard(fresh, masses, opinion.units[k], sums, domain[own], held[own], spreads[own]))
        return cls(outcome, heard)

    @classmethod
    def by_cell(cls, outcome: Outcome) -> "Sharing":
        """For a quantile, whose bins differ from domain to domain: each of the plan's cells hears its own prior."""
        plan, eye = outcome.plan, np.eye(outcome.width)[None]

        def hearing(cell: Cell) -> Heard:
            _, masses, prior_mass = outcome.ties(cell)
            units = float(plan.weights[cell.rows].sum() - len(cell.rows))
            held, at = divide([units], outcome.expected[0][cell.target], 0), np.array([cell.target])
            both = np.array([masses.sum(), prior_mass])
            return Heard(outcome.fresh(cell, prior_mass), both, units, outcome.unsampled_sums(cell), at, held, eye)

        cells = [c for cells in plan.strata for c in cells if c.baseline and plan.weights[c.rows].sum() > len(c.rows)]
        return cls(outcome, [hearing(cell) for cell in cells if outcome.ties(cell)[2] > 0])

    def apply(self, sampler: UrnSampler, sizes: np.ndarray, sums: np.ndarray) -> None:
        errors = sizes - self.outcome.expected[0][:, None], sums - self.outcome.expected[1][:, :, None]
        for part, average in zip(self.heard, self.averages, strict=True):
            sums[part.domains] += part.change(sampler, errors, average)
            sampler.advance(1 / len(self.heard))
