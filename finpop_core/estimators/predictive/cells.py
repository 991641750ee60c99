"""One stratum x domain cell: from a number of unsampled units to their sum.

The switch-over rule. A cell follows the exact urn unless it has over 30 distinct values, expects at least 30
unsampled units, and their sum's skewness is at most 1. Then each value with over a tenth of the cell's sum of
squares stays exact, and the rest are drawn together from their first three cumulants.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from finpop_core.base.thresholds import DOMINANT_SHARE, MANY_VALUES, MOST_SUM_SKEWNESS
from finpop_core.estimators.predictive.sampler import Moments, UrnSampler
from finpop_core.priors.baseline import Distribution

# The most sticks of a Dirichlet process that are broken one by one. The rest of its mass is drawn together.
MOST_STICKS = 64


class Part(Protocol):
    """Somewhere that an unsampled unit's value can come from."""

    def draw(self, sampler: UrnSampler, units: np.ndarray) -> np.ndarray:
        """The sums over `units` units: outcome columns x draws."""


@dataclass(frozen=True)
class Tally:
    """Counts per category or bin. Dirichlet masses add up over a bin, so this is exact."""

    masses: np.ndarray
    independent: bool

    def draw(self, sampler: UrnSampler, units: np.ndarray) -> np.ndarray:
        masses = self.masses
        if sampler.smooth:
            return sampler.split(units, masses, self.independent)
        counts = np.zeros((len(masses), sampler.count))
        filled = np.flatnonzero(masses)
        counts[filled] = sampler.split(units, masses[filled], self.independent)
        return counts


@dataclass(frozen=True)
class Fresh:
    """Values from the baseline G0. They follow an urn of their own, drawn by breaking sticks.

    A `minor` one adds so little to its cell that three cumulants serve.
    """

    baseline: Distribution
    mass: float
    discount: float
    minor: bool = False

    @property
    def moments(self) -> Moments:
        baseline = self.baseline
        return Moments(baseline.mean, baseline.sd**2, baseline.third_moment)

    def draw(self, sampler: UrnSampler, units: np.ndarray) -> np.ndarray:
        baseline = self.baseline
        mass = self.mass
        discount = self.discount
        if sampler.smooth or self.minor:
            return sampler.matching(*self.moments.cumulants(units, mass, discount))[None]
        left = np.rint(units).astype(np.int64)
        scale = units / np.maximum(left, 1)
        sums, sticks = np.zeros((2, sampler.count))
        crumbs = np.where(left > 100, left // 50, 0)
        can_tie = np.isfinite(mass)
        active = np.flatnonzero((left > 0) & (can_tie | (left <= MOST_STICKS)))
        for stick in range(1, MOST_STICKS + 1):
            if not (count := len(active)):
                break
            alike: np.ndarray | int = 1
            rng = sampler.rng
            if can_tie:
                share = sampler.stick(discount, mass + stick * discount, count)
                alike += rng.binomial(left[active] - 1, share)
            sums[active] += alike * baseline.draw(rng, count)
            left[active] -= alike
            sticks[active] = stick
            active = active[left[active] > crumbs[active]]
        if left.any():
            # Under 2% of the units, or many small sticks, remain: again an urn, whose cumulants are known.
            rest = sampler.matching(*self.moments.cumulants(left, mass + sticks * discount, discount))
            sums += np.where(left, np.maximum(rest, 0) if baseline.positive else rest, 0)
        return (sums * scale)[None]


@dataclass(frozen=True)
class Bulk:
    """Many well-behaved values at once. `mixing` turns uncorrelated components into the outcome's columns."""

    components: list[Moments]
    mixing: np.ndarray
    mass: float

    @classmethod
    def of(cls, values: np.ndarray, masses: np.ndarray, independent: bool) -> "Bulk":
        total = masses.sum()
        mass = np.inf if independent else total
        *first, x = values.T
        last = Moments.of(x, masses)
        if not first:
            return cls([last], np.eye(1), mass)
        [y] = first
        slope = masses * (x - last.mean) @ (y - y[0]) / (total * last.variance) if np.ptp(x) else 0.0
        return cls([Moments.of(y - slope * x, masses), last], np.array([[1, slope], [0, 1]]), mass)

    def joined(self, mass: float, other: Moments, other_mass: float) -> "Bulk":
        """This bulk, of the given mass, with a baseline folded in."""
        masses = np.array([mass, other_mass])
        shares = masses / masses.sum()
        means, variances, thirds = np.transpose([*self.components, other])
        # The law of total cumulance.
        mean, variance, third = Moments.of(means, masses)
        variance += shares @ variances
        third += shares @ (thirds + 3 * variances * (means - mean))
        return Bulk([Moments(mean, variance, third)], self.mixing, self.mass + other_mass)

    def skewness(self, units: float) -> float:
        found = [each.cumulants(units, self.mass) for each in self.components]
        return max(float(abs(third) / variance**1.5) if variance > 1e-200 else 0 for _, variance, third in found)

    def draw(self, sampler: UrnSampler, units: np.ndarray) -> np.ndarray:
        sums = [sampler.matching(*each.cumulants(units, self.mass)) for each in self.components]
        return (sums[0][None] if len(sums) == 1 else self.mixing @ sums) * (units > 0)


@dataclass(frozen=True)
class Urn:
    """Observed values (`atoms`, a row each), then other parts. `masses` runs over both."""

    atoms: np.ndarray
    parts: list[Part]
    masses: np.ndarray
    independent: bool

    def draw(self, sampler: UrnSampler, units: np.ndarray) -> np.ndarray:
        known = len(self.atoms)
        parts = self.parts
        if not known and len(parts) == 1:
            return parts[0].draw(sampler, units)
        if not sampler.smooth and known > max(units.max(), MANY_VALUES):
            sums, shares = self._one_at_a_time(sampler, units)
        else:
            counts = sampler.split(units, self.masses, self.independent)
            sums = np.einsum("ac,ad->cd", self.atoms, counts[:known])
            shares = counts[known:]
        for part, share in zip(parts, shares, strict=True):
            sums += part.draw(sampler, share)
        return sums

    def _one_at_a_time(self, sampler: UrnSampler, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Close to a census there are fewer units to draw than values to draw from."""
        units = np.rint(units)
        ends = np.cumsum(self.masses)
        known = len(self.atoms)
        count = sampler.count
        total = ends[-1]
        parts = len(self.parts)
        values = np.pad(self.atoms, [(0, parts), (0, 0)]).T
        sums = np.zeros((len(values), count))
        shares = np.zeros((parts, count))
        picks = np.zeros((int(units.max()), count), dtype=np.int32)
        for turn in range(len(picks)):
            spot = sampler.rng.random(count) * (total if self.independent else total + turn)
            pick = np.searchsorted(ends, spot)
            copies = np.flatnonzero(pick == len(ends))
            pick[copies] = picks[(spot[copies] - total).astype(np.intp), copies]
            picks[turn] = pick
            drawing = turn < units
            sums += values[:, pick] * drawing
            shares += (pick == np.arange(known, len(ends))[:, None]) & drawing
        return sums, shares


def is_minor(baseline: Distribution, mass: float, values: np.ndarray, masses: np.ndarray) -> bool:
    """Whether a Dirichlet process's baseline adds under a tenth to the sum of squares of a large cell."""
    if len(values) <= MANY_VALUES or not masses.any():
        return False
    own = Moments.of(values, masses)
    return mass * (baseline.sd**2 + (baseline.mean - own.mean) ** 2) <= DOMINANT_SHARE * masses.sum() * own.variance


def summing_urn(
    values: np.ndarray,
    masses: np.ndarray,
    fresh: Fresh | None,
    fresh_mass: float,
    units: float,
    independent: bool,
    smooth: bool,
) -> Urn:
    """The urn for distinct `values` with their tie masses, under the switch-over rule above."""
    parts: list[Part] = [fresh] if fresh else []
    part_masses = [fresh_mass] if fresh else []
    exact = Urn(values, parts, np.append(masses, part_masses), independent)
    total = masses.sum()
    if smooth and len(values) > 2:
        return Urn(
            values[:0],
            [Bulk.of(values, masses, independent), *parts],
            np.append(total, part_masses),
            independent,
        )
    if len(values) <= MANY_VALUES or units < MANY_VALUES:
        return exact
    squares = masses[:, None] * (values - masses @ values / total) ** 2
    dominant = (squares > DOMINANT_SHARE * squares.sum(axis=0)).any(axis=1)
    rest = ~dominant
    bulk = Bulk.of(values[rest], masses[rest], independent)
    mass = masses[rest].sum()
    if bulk.skewness(units) > MOST_SUM_SKEWNESS:
        return exact
    if fresh and fresh.minor:
        joined = bulk.joined(mass, fresh.moments, fresh_mass)
        if joined.skewness(units) <= MOST_SUM_SKEWNESS:
            return Urn(values[dominant], [joined], np.append(masses[dominant], mass + fresh_mass), independent)
    return Urn(values[dominant], [bulk, *parts], np.append(masses[dominant], [mass, *part_masses]), independent)
