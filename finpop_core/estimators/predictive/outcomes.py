"""What is added up over units for each statistic, and how the statistic is read off those sums."""

from abc import ABC, abstractmethod
from collections import defaultdict
from functools import cached_property, lru_cache

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import MANY_VALUES
from finpop_core.estimators.predictive.cells import Fresh, Part, Tally, is_minor, summing_urn
from finpop_core.estimators.predictive.plan import Cell, Plan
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
    """Each unit adds to `width` columns of its domain."""

    width: int

    def __init__(self, plan: Plan, smooth: bool) -> None:
        self.plan = plan
        self.sample = plan.sample
        self.smooth = smooth

    @abstractmethod
    def entries(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns that each row adds to and the amounts, both rows x entries."""

    @abstractmethod
    def urn(self, cell: Cell) -> Part:
        """The source of the cell's unsampled values."""

    @abstractmethod
    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """From domains x draws and domains x columns x draws to table rows x draws."""

    @cached_property
    def seen(self) -> np.ndarray:
        """Domains x columns: the sums over the sampled units."""
        members = enumerate(self.sample.groups.members())
        return np.array([self.add_up(Cell(d, rows, donors=rows), rows) for d, rows in members], dtype=float)

    def add_up(self, cell: Cell, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        where, amounts = self.entries(cell, rows)
        return np.bincount(
            where.ravel(), (amounts if weights is None else amounts * weights[:, None]).ravel(), self.width
        )

    def ties(self, cell: Cell) -> tuple[np.ndarray, np.ndarray, float]:
        """The donors' distinct values, their masses, and the prior's mass.

        That is (3.3) of Martínez-Ovando and others (2014), with Pitman and Yor's discount.
        """
        y = self.sample.y[cell.donors]
        masses = self.plan.masses[cell.donors]
        values, index = np.unique(y[masses > 0], return_inverse=True)
        tied = np.bincount(index, masses[masses > 0], len(values))
        discount = self.plan.discount if cell.baseline is not None else 0
        # With unequal weights a value's mass can be under 1; it then gives up the same share of what it has.
        given_up = discount * np.minimum(tied, 1)
        return values, tied - given_up, cell.alpha + float(given_up.sum())


class Sums(Outcome):
    """Totals, means, ratios and sizes."""

    def __init__(self, plan: Plan, smooth: bool) -> None:
        super().__init__(plan, smooth)
        self.asked = self.sample.question.statistic
        self.width = {"size": 0, "ratio": 2}.get(self.asked, 1)
        self.values = np.column_stack([self.sample.y, self.sample.x])[:, : self.width]

    def entries(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.broadcast_to(np.arange(self.width), (len(rows), self.width)), self.values[rows]

    def _fresh(self, cell: Cell, mass: float) -> Fresh:
        assert cell.baseline is not None
        discount = self.plan.discount
        donors = cell.donors
        large = cell.units >= MANY_VALUES and not discount
        minor = large and is_minor(cell.baseline, mass, self.sample.y[donors], self.plan.masses[donors])
        return (
            Fresh(cell.baseline, np.inf, 0, minor)
            if self.plan.published
            else Fresh(cell.baseline, mass, discount, minor)
        )

    def urn(self, cell: Cell) -> Part:
        if self.width == 1:
            distinct, masses, prior_mass = self.ties(cell)
            values = distinct[:, None]
        else:
            donors = cell.donors[self.plan.masses[cell.donors] > 0]
            prior_mass = 0
            pairs, index = np.unique(self.values[donors] @ [1, 1j], return_inverse=True)
            values = np.column_stack([pairs.real, pairs.imag])
            masses = np.bincount(index, self.plan.masses[donors])
        fresh = self._fresh(cell, prior_mass) if prior_mass > 0 else None
        return summing_urn(
            values,
            masses,
            fresh=fresh,
            fresh_mass=prior_mass,
            units=cell.units,
            independent=self.plan.published,
            smooth=self.smooth,
        )

    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        if self.asked == "size":
            return sizes / self.plan.enlarged
        if self.asked == "total":
            return sums[:, 0] / self.plan.enlarged
        return divide(sums[:, 0], sums[:, 1] if self.asked == "ratio" else sizes)


class Shares(Outcome):
    """Proportions: a count per category."""

    def __init__(self, plan: Plan, smooth: bool) -> None:
        super().__init__(plan, smooth)
        self.width = len(self.sample.categories)

    def entries(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.sample.code[rows, None], np.ones((len(rows), 1))

    def urn(self, cell: Cell) -> Part:
        masses = self.add_up(cell, cell.donors, self.plan.masses[cell.donors])
        return Tally(masses if cell.expected is None else masses + cell.alpha * cell.expected, self.plan.published)

    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return np.clip(divide(sums[:, self.sample.shown], sizes[:, None]), 0, 1).reshape(-1, sizes.shape[1])


class Quantiles(Outcome):
    """Quantiles, from counts in bins. G0 enters as 512 equally likely values.

    A domain with at most 64 distinct values has a bin for each, which is exact, and fine bins for G0 between them.
    A larger one has 32 bins, a third of a standard error wide near the quantile, and follows its expected
    distribution within a bin.
    """

    def __init__(self, plan: Plan, smooth: bool) -> None:
        super().__init__(plan, smooth)
        self.level = self.sample.question.probability or 0.5
        cells = defaultdict(list)
        for cell in (cell for stratum in plan.strata for cell in stratum):
            cells[cell.target].append(cell)
        self.support, self.below, self.tops = zip(
            *(self._bin(cells[d]) for d in range(self.sample.domains.count)), strict=True
        )
        self.width = max(len(tops) for tops in self.tops)

    def _grid(self, cell: Cell) -> np.ndarray:
        assert cell.baseline is not None
        return baseline_points(cell.baseline)

    def _bin(self, cells: list[Cell]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A domain's possible values, its expected distribution function there, and each bin's last value."""
        pieces = [(self.sample.y[cell.rows], np.ones(len(cell.rows))) for cell in cells]
        seen = [values for values, _ in pieces]
        for cell in (cell for cell in cells if cell.units > 0):
            values, masses, prior_mass = self.ties(cell)
            seen.append(values)
            scale = cell.units / (masses.sum() + prior_mass)
            pieces.append((values, masses * scale))
            if prior_mass > 0:
                pieces.append((self._grid(cell), np.full(BASELINE_POINTS, prior_mass * scale / BASELINE_POINTS)))
        if not any(len(values) for values, _ in pieces):
            return np.array([np.nan]), np.ones(1), np.zeros(1, dtype=int)
        support, index = np.unique(np.concatenate([values for values, _ in pieces]), return_inverse=True)
        below = np.cumsum(np.bincount(index, np.concatenate([weights for _, weights in pieces])))
        below = below / below[-1]
        observed = np.searchsorted(support, np.unique(np.concatenate(seen)))
        few = len(observed) <= EXACT_BINS
        se = np.sqrt(self.level * (1 - self.level) / max(sum(len(cell.rows) + cell.alpha for cell in cells), 1))
        cuts = np.append(self.level + 2 * se * np.sinh(np.linspace(-2.7, 2.7, 127 if few else 31)), 1)
        tops = np.concatenate([np.searchsorted(below, cuts), *((observed - 1, observed) if few else ())])
        return support, below, np.unique(np.clip(tops, 0, len(support) - 1))

    def _bins_of(self, cell: Cell, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.support[cell.target][self.tops[cell.target][:-1]], values)

    def _prior_masses(self, cell: Cell, mass: float) -> np.ndarray:
        return np.bincount(self._bins_of(cell, self._grid(cell)), minlength=self.width) * mass / BASELINE_POINTS

    def entries(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._bins_of(cell, self.sample.y[rows])[:, None], np.ones((len(rows), 1))

    def urn(self, cell: Cell) -> Part:
        values, masses, prior_mass = self.ties(cell)
        binned = np.bincount(self._bins_of(cell, values), masses, self.width)
        return Tally(binned + (self._prior_masses(cell, prior_mass) if prior_mass > 0 else 0), self.plan.published)

    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        found = np.empty(sizes.shape)
        each = np.arange(sizes.shape[1])
        # A unit takes up a slice of its bin; an evenly spread sequence picks the point within that slice.
        within_unit = 0.001 + 0.998 * (each * 0.6180339887 % 1)
        for d, (support, below, tops) in enumerate(zip(self.support, self.below, self.tops, strict=True)):
            running = np.cumsum(sums[d, : len(tops)], axis=0)
            goal = (self.level - 1e-12) * running[-1]
            holder = (running >= goal).argmax(axis=0)
            short = divide(np.floor(running[holder, each] - goal) + within_unit, sums[d, holder, each], 0)
            high = below[tops][holder]
            low = np.append(0, below[tops])[holder]
            position = np.searchsorted(below, high - short * (high - low))
            found[d] = support[np.clip(position, np.append(0, tops + 1)[holder], tops[holder])]
        return np.where(sizes > 0, found, np.nan)
