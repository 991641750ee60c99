"""A distribution that passes through every quantile that an expert stated, and stays within their limits.

A value is x = T^-1(a + b g(z)) for a standard normal z. T stretches the limits to the whole line (probit between two
limits, log beyond one), and g is the monotone cubic through the stated points, continued straight past the outer ones.
With a = 0 and b = 1 the stated quantiles are met exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from finpop_core.base.errors import InputError

# (probability, value) pairs, both rising.
Knots = tuple[tuple[float, float], ...]
_SCORES = np.linspace(-16, 16, 3201)
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class Curve:
    """`heights` is a + b g at the normal `scores`; between them it is linear. The methods are named as SciPy's are."""

    scores: np.ndarray
    heights: np.ndarray
    low: float | None
    high: float | None

    @classmethod
    def through(cls, knots: Knots, low: float | None, high: float | None) -> "Curve":
        """The curve with a = 0 and b = 1, which meets every knot."""
        from scipy import interpolate

        probabilities, values = np.array(knots).T
        z = special.ndtri(probabilities)
        t = cls(_SCORES, _SCORES, low, high)._stretched(values)
        if not (np.isfinite([z, t]).all() and np.diff([z, t]).min() > 0):
            raise InputError("The stated points do not rise within the limits.", "Put them in order, inside them.")
        secants = np.diff(t) / np.diff(z)
        # The harmonic mean of neighbouring secants is at most twice the smaller, which keeps the cubic rising.
        slopes = np.concatenate([secants[:1], 2 / (1 / secants[:-1] + 1 / secants[1:]), secants[-1:]])
        scores = np.union1d(_SCORES[np.abs(_SCORES[:, None] - z).min(axis=1) > 1e-6], z)
        inside = np.clip(scores, z[0], z[-1])
        beyond = (scores - inside) * np.where(scores < inside, slopes[0], slopes[-1])
        return cls(scores, interpolate.CubicHermiteSpline(z, t, slopes)(inside) + beyond, low, high)

    def _stretched(self, values: ArrayLike) -> np.ndarray:
        """T."""
        low = self.low
        high = self.high
        x = np.asarray(values, dtype=float)
        with np.errstate(divide="ignore"):
            if low is None:
                return x if high is None else -np.log(np.maximum(high - x, 0))
            if high is None:
                return np.log(np.maximum(x - low, 0))
        return special.ndtri(np.clip((x - low) / (high - low), 0, 1))

    def _values(self, t: np.ndarray) -> np.ndarray:
        """The inverse of T."""
        low = self.low
        high = self.high
        if low is None:
            return t if high is None else high - np.exp(np.minimum(-t, 200))
        if high is None:
            return low + np.exp(np.minimum(t, 200))
        return np.minimum(low + (high - low) * special.ndtr(t), high)

    def moments(self) -> tuple[float, float, float]:
        """The mean, the standard deviation and the skewness, by the trapezoid rule in z."""
        weights = np.exp(-(self.scores**2) / 2) * np.gradient(self.scores)
        weights = weights / weights.sum()
        x = self._values(self.heights)
        mean = float(weights @ x)
        gaps = x - mean
        sd = float(np.sqrt(weights @ gaps**2))
        return mean, sd, float(weights @ np.clip(gaps / sd, -1e100, 1e100) ** 3) if sd else 0.0

    def moved_to(self, mean: float, sd: float) -> "Curve":
        """The same shape and limits, with a and b chosen to give these two moments."""
        from scipy import optimize

        middle, step = np.interp([0, 1], self.scores, self.heights)

        def moved(point: np.ndarray) -> Curve:
            shift, log_stretch = point
            spread = np.exp(np.clip(log_stretch, -30, 30)) * (self.heights - middle)
            return replace(self, heights=middle + (step - middle) * shift + spread)

        def misses(point: np.ndarray) -> np.ndarray:
            own_mean, own_sd, _ = moved(point).moments()
            return np.array([np.arcsinh((own_mean - mean) / sd), np.log(max(own_sd / sd, 1e-300))])

        unmoved = np.zeros(2)
        if np.abs(misses(unmoved)).max() < 1e-9:
            return self
        best = optimize.least_squares(misses, unmoved, xtol=1e-12, ftol=1e-12)
        if np.abs(best.fun).max() > 1e-6:
            raise InputError(
                f"No curve of this shape has mean {mean:g} and standard deviation {sd:g} within its limits.",
                "Move the mean away from the limits, or lower the spread.",
            )
        return moved(best.x)

    def _score(self, values: ArrayLike) -> np.ndarray:
        return np.interp(self._stretched(values), self.heights, self.scores, -np.inf, np.inf)

    def cdf(self, values: ArrayLike) -> np.ndarray:
        return special.ndtr(self._score(values))

    def logpdf(self, values: ArrayLike) -> np.ndarray:
        low = self.low
        high = self.high
        z = self._score(values)
        t = np.where(np.isfinite(z), self._stretched(values), 0)
        # A change of variable: f(x) = phi(z) T'(x) / (b g'(z)).
        if low is None:
            log_stretch = 0 if high is None else t
        elif high is None:
            log_stretch = -t
        else:
            log_stretch = t**2 / 2 + np.log(_ROOT_TWO_PI / (high - low))
        slope = np.interp(z, self.scores, np.gradient(self.heights, self.scores))
        return log_stretch - z**2 / 2 - np.log(_ROOT_TWO_PI * slope)

    def ppf(self, probabilities: ArrayLike) -> np.ndarray:
        z = special.ndtri(np.asarray(probabilities, dtype=float))
        return self._values(np.interp(z, self.scores, self.heights))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self._values(np.interp(random_state.standard_normal(size), self.scores, self.heights))
