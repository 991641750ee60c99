"""What is added up over units for each statistic, and how the statistic is read off those sums."""

from abc import ABC, abstractmethod
from collections import defaultdict
from functools import lru_cache
from itertools import chain

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import MANY_VALUES
from finpop_core.estimators.by_group import column_sums
from finpop_core.estimators.direct import quantiles
from finpop_core.estimators.mixture import GOLDEN
from finpop_core.estimators.predictive.cells import Fresh, Part, Tally, is_minor, summing_urn
from finpop_core.estimators.predictive.plan import Cell, Plan
from finpop_core.estimators.question import Sample
from finpop_core.priors.baseline import Distribution

# With this few distinct values, each has a bin of its own.
EXACT_BINS = 64
# A baseline is stood for by this many of its quantiles.
BASELINE_POINTS = 512


@lru_cache(maxsize=256)
def baseline_points(baseline: Distribution) -> np.ndarray:
    """G0 as equally likely values."""
    return baseline.quantile((np.arange(BASELINE_POINTS) + 0.5) / BASELINE_POINTS)


class Outcome(ABC):
    """Each unit adds to `width` columns of its domain.

    Attributes:
        seen: domains x columns; the sums over the sampled units.
        y: each row's value.
    """

    width: int
    seen: np.ndarray

    def __init__(self, plan: Plan, smooth: bool) -> None:
        self.plan = plan
        self.smooth = smooth
        self.y: np.ndarray = plan.sample.y
        self._lay_out(plan.sample)

    @abstractmethod
    def _lay_out(self, sample: Sample) -> None:
        """Set `width` and `seen`."""

    @abstractmethod
    def urn(self, cell: Cell) -> Part:
        """The source of the cell's unsampled values."""

    @abstractmethod
    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """From domains x draws and domains x columns x draws to table rows x draws."""

    def ties(self, cell: Cell) -> tuple[np.ndarray, np.ndarray, float]:
        """The donors' distinct values, their masses, and the prior's mass.

        That is (3.3) of Martínez-Ovando and others (2014), with Pitman and Yor's discount.
        """
        masses = self.plan.masses
        donors = cell.donors[masses[cell.donors] > 0]
        values, index = np.unique(self.y[donors], return_inverse=True)
        tied = np.bincount(index, masses[donors])
        discount = self.plan.discount if cell.baseline else 0
        # With unequal weights a value's mass can be under 1; it then gives up the same share of what it has.
        given_up = discount * np.minimum(tied, 1)
        return values, tied - given_up, cell.alpha + float(given_up.sum())


class Sums(Outcome):
    """Totals, means, ratios and sizes."""

    def _lay_out(self, sample: Sample) -> None:
        self.asked = asked = sample.question.statistic
        self.width = {"size": 0, "ratio": 2}.get(asked, 1)
        self.seen = column_sums(sample.domains.index, np.column_stack([sample.y, sample.x]))[:, : self.width]
        if asked == "ratio":
            # As one complex number, a pair of values ties only if both do.
            self.y = sample.y + 1j * sample.x

    def _fresh(self, cell: Cell, mass: float) -> Fresh:
        plan = self.plan
        baseline = cell.baseline
        assert baseline is not None
        large = cell.units >= MANY_VALUES and not plan.discount
        minor = large and is_minor(baseline, mass, self.y[cell.donors], plan.masses[cell.donors])
        return Fresh(baseline, np.inf, 0, minor) if plan.published else Fresh(baseline, mass, plan.discount, minor)

    def urn(self, cell: Cell) -> Part:
        values, masses, prior_mass = self.ties(cell)
        return summing_urn(
            values.view(float).reshape(-1, self.width),
            masses,
            fresh=self._fresh(cell, prior_mass) if prior_mass > 0 else None,
            fresh_mass=prior_mass,
            units=cell.units,
            independent=self.plan.published,
            smooth=self.smooth,
        )

    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        totals = sizes if self.asked == "size" else sums[:, 0]
        if self.plan.sample.question.additive:
            return totals / self.plan.enlarged
        return divide(totals, sums[:, 1] if self.asked == "ratio" else sizes)


class Shares(Outcome):
    """Proportions: a count per category."""

    def _lay_out(self, sample: Sample) -> None:
        self.y = sample.code
        self.width = len(sample.categories)
        self.seen = np.array([np.bincount(self.y[rows], None, self.width) for rows in sample.groups.members()])

    def urn(self, cell: Cell) -> Part:
        plan = self.plan
        masses = np.bincount(self.y[cell.donors], plan.masses[cell.donors], self.width)
        return Tally(masses + cell.alpha * plan.expected, plan.published)

    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return np.concatenate(divide(sums[:, self.plan.sample.shown], sizes[:, None])).clip(0, 1)


class Quantiles(Outcome):
    """Quantiles, from counts in bins. G0 enters as 512 equally likely values.

    A domain with at most 64 distinct values has a bin for each, which is exact, and fine bins for G0 between them.
    A larger one has 32 bins, a third of a standard error wide near the quantile, and follows its expected
    distribution within a bin.
    """

    def _lay_out(self, sample: Sample) -> None:
        self.level = sample.question.probability or 0.5
        cells = defaultdict(list)
        for cell in chain(*self.plan.strata):
            cells[cell.target].append(cell)
        sampled = list(enumerate(self.y[rows] for rows in sample.groups.members()))
        self.support, self.below, self.tops = zip(*(self._bin(y, cells[d]) for d, y in sampled), strict=True)
        self.width = max(map(len, self.tops))
        self.seen = np.array([self._binned(d, y) for d, y in sampled])

    def _bin(self, y: np.ndarray, cells: list[Cell]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A domain's possible values, its expected distribution function there, and each bin's last value."""
        pieces = [(y, np.ones(len(y)))]
        seen = [y]
        for cell in cells:
            if cell.units > 0:
                values, masses, prior_mass = self.ties(cell)
                seen.append(values)
                scale = cell.units / (masses.sum() + prior_mass)
                pieces.append((values, masses * scale))
                if prior_mass > 0:
                    each = prior_mass * scale / BASELINE_POINTS
                    pieces.append((baseline_points(cell.baseline), np.full(BASELINE_POINTS, each)))
        expected = quantiles.Distribution(*map(np.concatenate, zip(*pieces, strict=True)))
        support = expected.values
        observed = np.searchsorted(support, np.unique(np.concatenate(seen)))
        few = len(observed) <= EXACT_BINS
        level = self.level
        se = np.sqrt(level * (1 - level) / max(len(y) + sum(cell.alpha for cell in cells), 1))
        cuts = np.append(level + 2 * se * np.sinh(np.linspace(-2.7, 2.7, 127 if few else 31)), 1)
        tops = np.searchsorted(expected.below, cuts)
        if few:
            tops = np.concatenate([tops, observed - 1, observed])
        return support, expected.below, np.unique(tops.clip(0, len(support) - 1))

    def _binned(self, domain: int, values: np.ndarray, masses: np.ndarray | None = None) -> np.ndarray:
        """The number or the mass of some values in each of a domain's bins."""
        edges = self.support[domain][self.tops[domain][:-1]]
        return np.bincount(np.searchsorted(edges, values), masses, self.width)

    def urn(self, cell: Cell) -> Part:
        values, masses, prior_mass = self.ties(cell)
        binned = self._binned(cell.target, values, masses)
        if prior_mass > 0:
            binned = binned + self._binned(cell.target, baseline_points(cell.baseline)) * prior_mass / BASELINE_POINTS
        return Tally(binned, self.plan.published)

    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        found = np.empty(sizes.shape)
        each = np.arange(sizes.shape[1])
        # A unit takes up a slice of its bin; an evenly spread sequence picks the point within that slice.
        within_unit = 0.001 + 0.998 * (each * GOLDEN % 1)
        for d, (support, below, tops) in enumerate(zip(self.support, self.below, self.tops, strict=True)):
            running = np.cumsum(sums[d, : len(tops)], axis=0)
            goal = (self.level - 1e-12) * running[-1]
            holder = (running >= goal).argmax(axis=0)
            short = divide(np.floor(running[holder, each] - goal) + within_unit, sums[d, holder, each], 0)
            top = tops[holder]
            high = below[top]
            low = np.append(0, below[tops])[holder]
            position = np.searchsorted(below, high - short * (high - low))
            found[d] = support[np.clip(position, np.append(0, tops + 1)[holder], top)]
        return np.where(sizes > 0, found, np.nan)
