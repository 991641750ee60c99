"""Laying out the cells of each stratum: their rows, their urn masses and their priors."""

from dataclasses import dataclass, replace

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.design.survey import ENDLESS
from finpop_core.estimators.evidence import Parts
from finpop_core.estimators.predictive.process import Process
from finpop_core.estimators.question import Sample
from finpop_core.priors.baseline import Distribution
from finpop_core.priors.checks import values_of
from finpop_core.priors.moments import spread_over


@dataclass(frozen=True)
class Cell:
    """One layer of one stratum.

    Attributes:
        target: the domain it adds to. One past the last domain collects the unused rows.
        rows: its sampled rows.
        donors: the rows whose values its unsampled units may take.
        mass: its sample's mass in the urn that splits the stratum.
        prior_mass: the composition prior's mass in that urn.
        units: its expected number of unsampled units.
        expected: for a proportion, the prior's shares.
    """

    target: int
    rows: np.ndarray
    donors: np.ndarray
    mass: float = 0.0
    prior_mass: float = 0.0
    units: float = 0.0
    alpha: float = 0.0
    baseline: Distribution | None = None
    expected: np.ndarray | None = None


class Plan:
    """The cells of every stratum, for one sample and one process.

    Attributes:
        enlarged: how many times too large the population has been made, to treat it as endless.
        unsampled: each stratum's units that were not sampled.
        masses: each row's mass in an urn; 1 where the weights in its stratum are equal.
        strata: each stratum's cells.
    """

    def __init__(self, sample: Sample, process: Process, *, published: bool) -> None:
        survey = sample.survey
        prior = process.prior
        self.sample = sample
        self.discount = prior.discount
        self.published = published
        self.enlarged = 1.0 if survey.fpc else ENDLESS
        if survey.relative_weights:
            self.enlarged = ENDLESS / np.abs(survey.weights).mean()
        sizes = survey.stratum_sizes * self.enlarged
        self.unsampled = np.where(sizes > survey.sampled * (1 + 1e-9), sizes - survey.sampled, 0)
        # A sampled unit stands for w - 1 unsampled ones (Pfeffermann and Sverchkov, equation 1.7).
        stands_for = np.maximum(survey.weights * divide(sizes, survey.summed_weights, 0)[survey.stratum] - 1, 0)
        self.masses = stands_for * divide(survey.sampled, np.bincount(survey.stratum, stands_for), 0)[survey.stratum]

        layer, layers, owner = sample.cells
        fading = divide(self.unsampled, sizes, 0) if prior.vanishing else np.ones(len(sizes))
        # A prior with no mass may speak of any parts, and so have any labels.
        alpha = prior.alpha if any(values_of(prior.alpha)) else 0.0
        self._alpha = fading * spread_over(alpha, survey.stratum_labels, "prior's values of alpha", sample.notes)
        self._expected = None if process.shares is None else np.array(process.shares.m)
        composition = np.zeros(owner.shape)
        composition[: len(layers)] = np.outer(process.composition(sample), fading) * (owner[: len(layers)] >= 0)
        if prior.per == "population":
            composition *= sizes / sizes.sum()
        self._members = sample.groups.members() if composition.any() or published else []

        key = survey.stratum * len(owner) + layer
        order = np.argsort(key, kind="stable")
        counts = np.bincount(key, minlength=owner.size)
        ends = np.concatenate([[0], np.cumsum(counts)])
        strata, cell_layers = np.nonzero((counts.reshape(owner.T.shape) > 0) | (composition.T > 0))
        baselines = self._baselines(process, strata, cell_layers)
        self.strata: list[list[Cell]] = [[] for _ in sizes]
        for h, k, baseline in zip(strata.tolist(), cell_layers.tolist(), baselines, strict=True):
            first = h * len(owner)
            rows = order[ends[first + k] : ends[first + k + 1]]
            cell = Cell(sample.domains.count, rows, donors=rows[:0], mass=float(self.masses[rows].sum()))
            if owner[k, h] >= 0:
                # The published rule draws every domain from the pooled values of its stratum: their (4.10).
                pooled = order[ends[first] : ends[first + len(owner)]] if published else rows
                own = replace(cell, target=int(owner[k, h]), donors=pooled[sample.used[pooled]], baseline=baseline)
                cell = self._informed(replace(own, prior_mass=composition[k, h]), self._alpha[h])
            self.strata[h].append(cell)
        for h, cells in enumerate(self.strata):
            mass = sum(cell.mass + cell.prior_mass for cell in cells) or 1
            self.strata[h] = [replace(c, units=self.unsampled[h] * (c.mass + c.prior_mass) / mass) for c in cells]

    def _baselines(self, process: Process, strata: np.ndarray, layers: np.ndarray) -> list[Distribution | None]:
        """That of each cell."""
        if not (self._alpha.any() or self.discount):
            return [None] * len(strata)
        sample = self.sample
        _, labels, owner = sample.cells
        cells = Parts(sample.survey.stratum_labels, strata, np.minimum(layers, len(labels) - 1), owner[layers, strata])
        return process.baselines(sample, cells)

    def _informed(self, cell: Cell, alpha: float) -> Cell:
        """With its prior. A cell with no sample and no prior takes its domain's values from the other strata."""
        has_prior = cell.baseline is not None or self._expected is not None
        cell = replace(cell, alpha=alpha * has_prior, expected=self._expected)
        if self.masses[cell.donors].any():
            return cell
        if cell.alpha > 0:
            return replace(cell, donors=cell.rows[:0])
        donors = self._members[cell.target] if self._members else cell.rows
        return replace(cell, donors=donors, prior_mass=cell.prior_mass * self.masses[donors].any())
