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
        if sampler.smooth:
            return sampler.split(units, self.masses, self.independent)
        counts = np.zeros((len(self.masses), sampler.count))
        filled = np.flatnonzero(self.masses)
        counts[filled] = sampler.split(units, self.masses[filled], self.independent)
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
        return Moments(self.baseline.mean, self.baseline.sd**2, self.baseline.third_moment)

    def draw(self, sampler: UrnSampler, units: np.ndarray) -> np.ndarray:
        if sampler.smooth or self.minor:
            return sampler.matching(*self.moments.cumulants(units, self.mass, self.discount))[None]
        left = np.rint(units).astype(np.int64)
        scale = units / np.maximum(left, 1)
        sums = np.zeros(sampler.count)
        sticks = np.zeros(sampler.count)
        crumbs = np.where(left > 100, left // 50, 0)
        active = np.flatnonzero((left > 0) & (left <= MOST_STICKS) if np.isinf(self.mass) else left > 0)
        for stick in range(1, MOST_STICKS + 1):
            if not len(active):
                break
            alike = np.ones(len(active), dtype=np.int64)
            if np.isfinite(self.mass):
                share = sampler.stick(self.discount, self.mass + stick * self.discount, len(active))
                alike += sampler.rng.binomial(left[active] - 1, share)
            sums[active] += alike * self.baseline.draw(sampler.rng, len(active))
            left[active] -= alike
            sticks[active] = stick
            active = active[left[active] > crumbs[active]]
        if left.any():
            # Under 2% of the units, or many small sticks, remain: again an urn, whose cumulants are known.
            rest = sampler.matching(*self.moments.cumulants(left, self.mass + sticks * self.discount, self.discount))
            sums += np.where(left > 0, np.maximum(rest, 0) if self.baseline.positive else rest, 0)
        return (sums * scale)[None]


@dataclass(frozen=True)
class Bulk:
    """Many well-behaved values at once. `mixing` turns uncorrelated components into the outcome's columns."""

    components: list[Moments]
    mixing: np.ndarray
    mass: float

    @classmethod
    def of(cls, values: np.ndarray, masses: np.ndarray, independent: bool) -> "Bulk":
        mass = np.inf if independent else masses.sum()
        last = Moments.of(values[:, -1], masses)
        if values.shape[1] == 1:
            return cls([last], np.ones((1, 1)), mass)
        centred = masses * (values[:, 1] - last.mean)
        slope = (
            centred @ (values[:, 0] - values[0, 0]) / (masses.sum() * last.variance) if np.ptp(values[:, 1]) else 0.0
        )
        return cls(
            [Moments.of(values[:, 0] - slope * values[:, 1], masses), last], np.array([[1, slope], [0, 1]]), mass
        )

    def joined(self, mass: float, other: Moments, other_mass: float) -> "Bulk":
        """This bulk, of the given mass, with a baseline folded in."""
        share = other_mass / (mass + other_mass)
        mean = (1 - share) * self.components[0].mean + share * other.mean
        parts = [(weight, each, each.mean - mean) for weight, each in ((1 - share, self.components[0]), (share, other))]
        variance = sum(weight * (each.variance + gap**2) for weight, each, gap in parts)
        third = sum(weight * (each.third + 3 * each.variance * gap + gap**3) for weight, each, gap in parts)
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
        if not known and len(self.parts) == 1:
            return self.parts[0].draw(sampler, units)
        if not sampler.smooth and known > max(units.max(), MANY_VALUES):
            sums, shares = self._one_at_a_time(sampler, units)
        else:
            counts = sampler.split(units, self.masses, self.independent)
            sums = np.einsum("ac,ad->cd", self.atoms, counts[:known])
            shares = counts[known:]
        for part, share in zip(self.parts, shares, strict=True):
            sums += part.draw(sampler, share)
        return sums

    def _one_at_a_time(self, sampler: UrnSampler, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Close to a census there are fewer units to draw than values to draw from."""
        units = np.rint(units)
        ends = np.cumsum(self.masses)
        known = len(self.atoms)
        values = np.vstack([self.atoms, np.zeros((len(self.parts), self.atoms.shape[1]))]).T
        sums = np.zeros((len(values), sampler.count))
        shares = np.zeros((len(self.parts), sampler.count))
        picks = np.zeros((int(units.max()), sampler.count), dtype=np.int32)
        for turn in range(len(picks)):
            spot = sampler.rng.random(sampler.count) * (ends[-1] + (0 if self.independent else turn))
            pick = np.searchsorted(ends, spot)
            copies = np.flatnonzero(pick == len(ends))
            pick[copies] = picks[(spot[copies] - ends[-1]).astype(np.intp), copies]
            picks[turn] = pick
            sums += values[:, pick] * (turn < units)
            shares += (pick == np.arange(known, len(ends))[:, None]) & (turn < units)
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
    if smooth and len(values) > 2:
        return Urn(
            values[:0],
            [Bulk.of(values, masses, independent), *parts],
            np.array([masses.sum(), *part_masses]),
            independent,
        )
    if len(values) <= MANY_VALUES or units < MANY_VALUES or smooth:
        return exact
    squares = masses[:, None] * (values - masses @ values / masses.sum()) ** 2
    dominant = (squares > DOMINANT_SHARE * squares.sum(axis=0)).any(axis=1)
    bulk = Bulk.of(values[~dominant], masses[~dominant], independent)
    mass = masses[~dominant].sum()
    if bulk.skewness(units) > MOST_SUM_SKEWNESS:
        return exact
    if fresh and fresh.minor:
        joined = bulk.joined(mass, fresh.moments, fresh_mass)
        if joined.skewness(units) <= MOST_SUM_SKEWNESS:
            bulk = joined
            mass = mass + fresh_mass
            parts = []
            part_masses = []
    return Urn(values[dominant], [bulk, *parts], np.append(masses[dominant], [mass, *part_masses]), independent)
