"""Laying out the cells of each stratum: their rows, their urn masses and their priors."""

from dataclasses import dataclass

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.design.survey import ENDLESS
from finpop_core.estimators.evidence import Parts
from finpop_core.estimators.predictive.process import Process
from finpop_core.estimators.question import Sample
from finpop_core.priors.baseline import Distribution
from finpop_core.priors.checks import values_of
from finpop_core.priors.moments import spread_over


@dataclass
class Cell:
    """One layer of one stratum.

    Attributes:
        target: the domain it adds to. One past the last domain collects the unused rows.
        donors: the rows whose values its unsampled units may take.
        mass: that of its sample and of the composition prior, in the urn that splits the stratum.
        units: its expected number of unsampled units.
    """

    target: int
    donors: np.ndarray
    mass: float
    units: float = 0.0
    alpha: float = 0.0
    baseline: Distribution | None = None


class Plan:
    """The cells of every stratum, for one sample and one process.

    Attributes:
        enlarged: how many times too large the population has been made, to treat it as endless.
        unsampled: each stratum's units that were not sampled.
        masses: each row's mass in an urn; 1 where the weights in its stratum are equal.
        expected: for a proportion, the prior's shares.
        strata: each stratum's cells.
    """

    def __init__(self, sample: Sample, process: Process, *, published: bool) -> None:
        survey = sample.survey
        stratum = survey.stratum
        sampled = survey.sampled
        prior = process.prior
        self.sample = sample
        self.discount = prior.discount
        self.published = published
        self.enlarged = 1.0 if survey.fpc else ENDLESS
        if survey.relative_weights:
            self.enlarged = ENDLESS / np.abs(survey.weights).mean()
        sizes = survey.stratum_sizes * self.enlarged
        self.unsampled = np.where(sizes > sampled * (1 + 1e-9), sizes - sampled, 0)
        # A sampled unit stands for w - 1 unsampled ones (Pfeffermann and Sverchkov, equation 1.7).
        stands_for = np.maximum(survey.weights * divide(sizes, survey.summed_weights, 0)[stratum] - 1, 0)
        self.masses = masses = stands_for * divide(sampled, np.bincount(stratum, stands_for), 0)[stratum]

        fading = divide(self.unsampled, sizes, 0) if prior.vanishing else np.ones(len(sizes))
        # A prior with no mass may speak of any parts, and so have any labels.
        stated = prior.alpha if any(values_of(prior.alpha)) else 0.0
        alphas = fading * spread_over(stated, survey.stratum_labels, "prior's values of alpha", sample.notes)
        shares = process.shares
        self.expected = np.array(shares.m if shares else 0)

        # The rows that are not used form one more layer, which no domain owns. Arrays are strata x layers.
        layer, layers, owner = sample.domains.layers
        last = len(layers)
        owner = np.vstack([owner, np.full(len(sizes), -1)]).T
        composition = np.outer(fading, np.append(process.composition(sample), 0)) * (owner >= 0)
        if prior.per == "population":
            composition *= (sizes / sizes.sum())[:, None]
        members = sample.groups.members() if composition.any() or published else []

        key = stratum * (last + 1) + np.where(sample.used, layer, last)
        order = np.argsort(key, kind="stable")
        counts = np.bincount(key, minlength=owner.size).reshape(owner.shape)
        ends = np.cumsum(counts).reshape(owner.shape)
        starts = ends - counts
        strata, cell_layers = np.nonzero(counts + composition)
        baselines: list[Distribution | None] = [None] * len(strata)
        if alphas.any() or self.discount:
            parts = Parts(survey.stratum_labels, strata, np.minimum(cell_layers, last - 1), owner[strata, cell_layers])
            baselines = process.baselines(sample, parts)

        self.strata: list[list[Cell]] = [[] for _ in sizes]
        for h, k, baseline in zip(strata, cell_layers, baselines, strict=True):
            cells = self.strata[h]
            at = (h, k)
            target = owner[at]
            rows = order[starts[at] : ends[at]]
            mass = masses[rows].sum()
            if target < 0:
                cells.append(Cell(sample.domains.count, rows[:0], mass))
                continue
            # The published rule draws every domain from the pooled values of its stratum: their (4.10).
            donors = order[starts[h, 0] : starts[h, last]] if published else rows
            alpha = alphas[h] if baseline or shares else 0
            if not (alpha or masses[donors].any()):
                # A cell with no sample and no prior takes its domain's values from the other strata.
                donors = members[target] if members else rows
            if alpha or masses[donors].any():
                mass += composition[at]
            cells.append(Cell(target, donors, mass, alpha=alpha, baseline=baseline))
        for unsampled, cells in zip(self.unsampled, self.strata, strict=True):
            mass = sum(cell.mass for cell in cells) or 1
            for cell in cells:
                cell.units = unsampled * cell.mass / mass
