"""The random steps of an urn, each for a whole batch of draws. Arrays have the draws last."""

from concurrent.futures import CancelledError
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import CONTINUOUS_COUNTS, LARGE_SHAPE


class Moments(NamedTuple):
    """The mean, variance and third central moment of one unit's value."""

    mean: float
    variance: float
    third: float

    @classmethod
    def of(cls, values: np.ndarray, masses: np.ndarray) -> "Moments":
        shares = masses / masses.sum()
        mean = float(shares @ values)
        gaps = values - mean
        squares = shares * gaps**2
        return cls(mean, float(squares.sum()), float(squares @ gaps))

    def cumulants(
        self, units: np.ndarray | float, mass: np.ndarray | float, discount: float = 0
    ) -> tuple[np.ndarray, ...]:
        """Those of the sum of `units` draws from an urn of this mass. An infinite mass makes them independent."""
        units = np.asarray(units, dtype=float)
        two_alike = (1 - discount) / (mass + 1)
        three_alike = two_alike * (2 - discount) / (mass + 2)
        others = units - 1
        return (
            units * self.mean,
            units * self.variance * (1 + others * two_alike),
            units * self.third * (1 + others * (3 * two_alike + (others - 1) * three_alike)),
        )


_LOG_SHAPES = np.linspace(-14, 3.5, 176)
_SCORES = np.linspace(-6, 6, 241)


@cache
def _gamma_table() -> np.ndarray:
    """Shapes x normal scores: log(x) a / (1 + a) for the gamma's quantile x, which is nearly linear between entries."""
    shape = np.exp(_LOG_SHAPES)[:, None]
    chance = special.ndtr(_SCORES)
    quantile = special.gammaincinv(shape, chance)
    # Where x underflows, the distribution function is x^a / Gamma(a + 1).
    near_zero = np.log(chance) + special.gammaln(shape + 1)
    return np.where(quantile > 1e-100, shape * np.log(quantile.clip(1e-100)), near_zero) / (1 + shape)


def _gamma_quantiles(shape: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Interpolated, since inverting the distribution function for every draw takes ten times as long."""
    from scipy import ndimage

    place = [(x - grid[0]) / (grid[1] - grid[0]) for x, grid in ((np.log(shape), _LOG_SHAPES), (score, _SCORES))]
    return np.exp(ndimage.map_coordinates(_gamma_table(), place, order=1, mode="nearest") * (1 + 1 / shape))


def _wilson_hilferty(shape: np.ndarray, score: np.ndarray) -> np.ndarray:
    """From a shape of 30, this cube of a normal has the gamma's mean and variance to 1 part in 100,000."""
    ninth = (1 / 9) / shape
    root = score * np.sqrt(ninth)
    root += 1 - ninth
    values = root * root
    values *= root
    values *= shape
    return values


def gamma_at(shape: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The gamma distribution's quantiles at these normal scores. They move continuously with the shape."""
    values = _wilson_hilferty(np.maximum(shape, LARGE_SHAPE), score)
    if shape.min() < LARGE_SHAPE:
        shape = np.broadcast_to(shape, score.shape)
        small = (shape > 0) & (shape < LARGE_SHAPE)
        values[small] = _gamma_quantiles(shape[small], score[small])
        values[shape <= 0] = 0
    return values


class UrnSampler:
    """A source of draws.

    A `smooth` one inverts distribution functions and never branches, so one seed gives draws that move continuously
    with the prior. It keeps the urn's mean and variance exactly, and its shape approximately. A `hasty` one, for a
    job of many cells, takes a cheaper way to the same distribution, or very nearly, wherever there is one.
    """

    def __init__(self, seed: np.random.SeedSequence, count: int, smooth: bool, hasty: bool = False) -> None:
        self.rng = np.random.Generator(np.random.SFC64(seed))
        self.count = count
        self.smooth = smooth
        self.hasty = hasty
        self.done = 0.0
        self.stopped = False

    def advance(self, share: float) -> None:
        """Count a share of the batch as drawn, and give up if the job has been stopped."""
        self.done += share
        if self.stopped:
            raise CancelledError

    def gamma(self, shape: np.ndarray) -> np.ndarray:
        """Gamma variates of these shapes."""
        size = (*shape.shape[:-1], self.count)
        hasty = self.hasty
        if hasty and shape.ndim > 1 and len(shape) <= 4:
            return np.array([self.gamma(row) for row in shape])
        rng = self.rng
        if hasty and shape.size == 1 and 0.98 <= shape.item() <= 1:
            # A value seen once. This power of an exponential has its mean, and its variance to 1 part in 1,000.
            power = (1 + 1 / shape.item()) / 2
            return shape / special.gamma(1 + power) * rng.standard_exponential(size) ** power
        if self.smooth or (hasty and shape.min() >= LARGE_SHAPE):
            return gamma_at(shape, rng.standard_normal(size))
        return rng.standard_gamma(shape, size)

    def stick(self, discount: float, mass: float, count: int) -> np.ndarray:
        """`count` draws from Beta(1 - discount, mass)."""
        if self.hasty and not discount:
            return -np.expm1(self.rng.standard_exponential(count) / -mass)
        return self.rng.beta(1 - discount, mass, count)

    def split(self, units: np.ndarray, masses: np.ndarray, independent: bool = False) -> np.ndarray:
        """Share out `units` by a Pólya urn with these masses (Dirichlet-multinomial), or independently."""
        if len(masses) == 1:
            return units[None]
        total = masses.sum()
        if self.smooth or units.min() >= CONTINUOUS_COUNTS * max(total, 1):
            # This Dirichlet has the covariance of the counts, so the multinomial step can be left out.
            if self.hasty and not independent:
                # With so many units its masses are within 2% of their limit, so one number does for all draws.
                each = units.mean(keepdims=True)
            else:
                each = units[:1] if (units == units[0]).all() else units
            return units * self._shares(masses, np.maximum(each - 1, 1e-3) / (total if independent else total + each))
        whole = np.rint(units).astype(np.int64)
        shares = masses / total if independent else self._shares(masses, np.ones(1)).T
        return self.rng.multinomial(whole, shares).T * divide(units, whole, 0)

    def _shares(self, masses: np.ndarray, scale: np.ndarray) -> np.ndarray:
        weights = self.gamma(masses[:, None] * scale)
        total = weights.sum(axis=0)
        if total.min() < 1e-290:
            # Every gamma underflowed: the masses are so small that one category takes all.
            lost = np.flatnonzero(total < 1e-290)
            weights[self.rng.spawn(1)[0].choice(len(masses), len(lost), p=masses / masses.sum()), lost] = 1
            total = weights.sum(axis=0)
        weights /= total
        return weights

    def matching(self, mean: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
        """A shifted gamma with these three cumulants."""
        variance = np.maximum(variance, 1e-200)
        sd = np.sqrt(variance)
        skewness = third / (variance * sd)
        magnitude = np.abs(skewness)
        if self.hasty and magnitude.max() <= 2 / np.sqrt(30):
            # The cube of `gamma`, expanded about its mean.
            sixth = skewness / 6
            centred = self.rng.standard_normal(self.count) - sixth
            step = centred * sixth
            return mean + sd * centred * (1 + step * (1 + step / 3))
        root = 2 / np.clip(magnitude, 1e-4, 1e4)
        shape = root * root
        return mean + np.copysign(sd, third) * (self.gamma(shape) - shape) / root
