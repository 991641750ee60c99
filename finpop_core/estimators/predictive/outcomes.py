"""What is added up over units for each statistic, and how the statistic is read off those sums."""

from abc import ABC, abstractmethod
from collections import defaultdict
from functools import cached_property

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.design.partition import Partition
from finpop_core.design.statistic import Statistic
from finpop_core.estimators.predictive.cells import MANY, Fresh, Part, Tally, is_minor, summing_urn
from finpop_core.estimators.predictive.plan import Cell, Plan
from finpop_core.priors.baseline import Distribution

EXACT_BINS = 64
BASELINE_POINTS = 512


class Outcome(ABC):
    """Each unit adds to `width` columns of its domain."""

    width: int

    def __init__(self, plan: Plan, smooth: bool) -> None:
        self.plan, self.sample, self.smooth = plan, plan.sample, smooth

    @abstractmethod
    def entries(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns that each row adds to and the amounts, both rows x entries."""

    @abstractmethod
    def urn(self, cell: Cell) -> Part:
        """The source of the cell's unsampled values."""

    @abstractmethod
    def fresh(self, cell: Cell, mass: float) -> Part:
        """The source of the values that come from the prior."""

    @abstractmethod
    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """From domains x draws and domains x columns x draws to table rows x draws."""

    @abstractmethod
    def statistic(self, groups: Partition) -> Statistic:
        """The design-based statistic whose errors `perturb` takes."""

    @abstractmethod
    def perturb(self, sizes: np.ndarray, sums: np.ndarray, errors: np.ndarray, sd: np.ndarray) -> None:
        """Move the unsampled sizes and sums so that the statistic errs by `errors`, domains x outcomes x draws."""

    def reported(self, groups: Partition) -> Statistic:
        """The design-based statistic for the result's own rows."""
        return self.sample.statistic_of(groups)

    def _by_domain(self, weights: np.ndarray) -> np.ndarray:
        """Domains x columns."""
        members = self.sample.groups.members()
        cells = (Cell(d, rows, rows, 0, 0, 0, 0, None) for d, rows in enumerate(members))
        return np.array([self.add_up(cell, cell.rows, weights[cell.rows]) for cell in cells], dtype=float)

    @cached_property
    def seen(self) -> np.ndarray:
        """The sums over the sampled units."""
        return self._by_domain(np.ones(self.sample.survey.n))

    @cached_property
    def expected(self) -> tuple[np.ndarray, np.ndarray]:
        """Each domain's unsampled size and sums, as the weights have them."""
        weights = self.plan.weights
        return self.sample.groups.sums(weights) - self.sample.n, self._by_domain(weights) - self.seen

    @property
    def sizes(self) -> np.ndarray:
        """Each domain's whole size, as the weights have it."""
        return self.expected[0] + self.sample.n

    def unsampled_sums(self, cell: Cell) -> np.ndarray:
        return self.add_up(cell, cell.rows, self.plan.weights[cell.rows] - 1)

    def average(self, cell: Cell) -> np.ndarray:
        """What one of the cell's unsampled units adds, going by its donors or else by its domain."""
        masses = self.plan.masses[cell.donors]
        if masses.any():
            return self.add_up(cell, cell.donors, masses) / masses.sum()
        return divide(self.expected[1][cell.target], self.expected[0][cell.target], 0)

    def add_up(self, cell: Cell, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        where, amounts = self.entries(cell, rows)
        return np.bincount(
            where.ravel(), (amounts if weights is None else amounts * weights[:, None]).ravel(), self.width
        )

    def ties(self, cell: Cell) -> tuple[np.ndarray, np.ndarray, float]:
        """The donors' distinct values, their masses, and the prior's mass: (3.3) of the paper, or Pitman-Yor's."""
        y, masses = self.sample.y[cell.donors], self.plan.masses[cell.donors]
        values, index = np.unique(y[masses > 0], return_inverse=True)
        tied = np.bincount(index, masses[masses > 0], len(values))
        discount = self.plan.prior.discount if cell.baseline is not None else 0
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

    def statistic(self, groups: Partition) -> Statistic:
        if self.asked in ("total", "size"):
            return groups.totals([np.ones(len(self.values)), *self.values.T], self.plan.enlarged)
        return self.reported(groups)

    def perturb(self, sizes: np.ndarray, sums: np.ndarray, errors: np.ndarray, sd: np.ndarray) -> None:
        if self.asked in ("total", "size"):
            sizes += errors[:, 0]
            sums += errors[:, 1:]
        else:
            base = self.expected[1][:, 1] + self.seen[:, 1] if self.asked == "ratio" else self.sizes
            sums[:, 0] += errors[:, 0] * base[:, None]

    def fresh(self, cell: Cell, mass: float) -> Fresh:
        assert cell.baseline is not None
        discount, donors = self.plan.prior.discount, cell.donors
        large = cell.units >= MANY and not discount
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
            donors, prior_mass = cell.donors[self.plan.masses[cell.donors] > 0], 0
            pairs, index = np.unique(self.values[donors] @ [1, 1j], return_inverse=True)
            values, masses = np.column_stack([pairs.real, pairs.imag]), np.bincount(index, self.plan.masses[donors])
        fresh = self.fresh(cell, prior_mass) if prior_mass > 0 else None
        return summing_urn(values, masses, fresh, prior_mass, cell.units, self.plan.published, self.smooth)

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

    def statistic(self, groups: Partition) -> Statistic:
        return groups.ratios(self.sample.indicators())

    def perturb(self, sizes: np.ndarray, sums: np.ndarray, errors: np.ndarray, sd: np.ndarray) -> None:
        # Each error gets the skewness of a Beta distribution, through Wilson and Hilferty's cube, so that a rare
        # share stays positive. The largest category takes up what the others leave.
        p = divide(self.expected[1] + self.seen, self.sizes[:, None], 0)[:, :, None]
        third = np.clip(divide(sd * (1 - 2 * p), 3 * p * (1 - p), 0), 1e-5, 1 / 3)
        cubed = np.maximum(1 - third**2 + third * divide(errors, sd, 0), 0) ** 3
        moved = np.maximum(sd * (cubed - 1) / (3 * third), -np.maximum(p, 0))
        each, largest = np.arange(len(p)), p[:, :, 0].argmax(axis=1)
        moved[each, largest] = 0
        others = moved.sum(axis=1)
        moved *= np.minimum(divide(p[each, largest], np.maximum(others, 0), 1), 1)[:, None]
        moved[each, largest] = -moved.sum(axis=1)
        sums += moved * self.sizes[:, None, None]

    def entries(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.sample.code[rows, None], np.ones((len(rows), 1))

    def fresh(self, cell: Cell, mass: float) -> Part:
        assert cell.expected is not None
        return Tally(mass * cell.expected, False)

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
        self._grids: dict[Distribution, np.ndarray] = {}
        cells = defaultdict(list)
        for cell in (cell for stratum in plan.strata for cell in stratum):
            cells[cell.target].append(cell)
        self.support, self.below, self.tops = zip(
            *(self._bin(cells[d]) for d in range(self.sample.domains.count)), strict=True
        )
        self.width = max(len(tops) for tops in self.tops)

    def _grid(self, cell: Cell) -> np.ndarray:
        assert cell.baseline is not None
        if cell.baseline not in self._grids:
            self._grids[cell.baseline] = cell.baseline.quantile((np.arange(BASELINE_POINTS) + 0.5) / BASELINE_POINTS)
        return self._grids[cell.baseline] * cell.moved[0] + cell.moved[1]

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

    def statistic(self, groups: Partition) -> Statistic:
        quantiles = [s[np.searchsorted(b, self.level)] for s, b in zip(self.support, self.below, strict=True)]
        return groups.share_above(self.sample.y, np.array(quantiles))

    reported = statistic

    def perturb(self, sizes: np.ndarray, sums: np.ndarray, errors: np.ndarray, sd: np.ndarray) -> None:
        # Moving units from the last bin to the first lifts the whole distribution function, as in Woodruff's interval.
        for d, tops in enumerate(self.tops):
            # An error is that of the share at the level, and not at the tied value that holds the level.
            share = self.below[d][np.searchsorted(self.below[d], self.level)]
            scale = np.sqrt(self.level * (1 - self.level) / (share * (1 - share))) if share < 1 - 1e-9 else 1
            moved = errors[d, 0] * scale * self.sizes[d]
            sums[d, 0] += moved
            sums[d, len(tops) - 1] -= moved

    def fresh(self, cell: Cell, mass: float) -> Part:
        return Tally(self._prior_masses(cell, mass), False)

    def urn(self, cell: Cell) -> Part:
        values, masses, prior_mass = self.ties(cell)
        binned = np.bincount(self._bins_of(cell, values), masses, self.width)
        return Tally(binned + (self._prior_masses(cell, prior_mass) if prior_mass > 0 else 0), self.plan.published)

    def read(self, sizes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        found, each = np.empty(sizes.shape), np.arange(sizes.shape[1])
        # A unit takes up a slice of its bin; an evenly spread sequence picks the point within that slice.
        within_unit = 0.001 + 0.998 * (each * 0.6180339887 % 1)
        for d, (support, below, tops) in enumerate(zip(self.support, self.below, self.tops, strict=True)):
            running = np.cumsum(sums[d, : len(tops)], axis=0)
            goal = (self.level - 1e-12) * running[-1]
            holder = (running >= goal).argmax(axis=0)
            short = divide(np.floor(running[holder, each] - goal) + within_unit, sums[d, holder, each], 0)
            high, low = below[tops][holder], np.append(0, below[tops])[holder]
            position = np.searchsorted(below, high - short * (high - low))
            found[d] = support[np.clip(position, np.append(0, tops + 1)[holder], tops[holder])]
        return np.where(sizes > 0, found, np.nan)
