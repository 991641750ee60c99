"""The baseline G0: what an expert expects single values to look like."""

import math
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add, mul
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from finpop_core.base.errors import InputError, one_of
from finpop_core.priors.checks import finite, finite_or_none, listed, numbers, settle, weighted
from finpop_core.priors.stated import Curve, Knots

if TYPE_CHECKING:
    from scipy.stats import rv_continuous

FAMILIES = ("lognormal", "gamma", "weibull", "inverse_gaussian", "normal")
FAMILY_NAMES = {
    "lognormal": "Lognormal",
    "gamma": "Gamma",
    "weibull": "Weibull",
    "inverse_gaussian": "Inverse Gaussian",
    "normal": "Normal",
    "beta": "Beta",
    "stated": "A curve through the stated points",
}
CV_RANGE = (1e-4, 1e4)
Amount = TypeVar("Amount", float, np.ndarray)
_limit = partial(finite_or_none, "limit")


def _weibull_cv(shape: float) -> float:
    return math.sqrt(math.expm1(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)))


def _knots(given: Knots) -> Knots:
    pairs = [numbers("knots", pair).tolist() for pair in listed("knots", given)]
    if len(pairs) == 1 or any(len(pair) != 2 for pair in pairs):
        raise InputError("The knots are not two or more pairs.", "Give (probability, value) for each.")
    return tuple(map(tuple, pairs))


def unable(family: str, low: float | None, high: float | None) -> str:
    """Why a family cannot keep to these limits; empty if it can."""
    one_of("family", family, FAMILY_NAMES)
    if family == "beta":
        return "Beta needs a lower and an upper limit." if low is None or high is None else ""
    if family == "stated":
        return ""
    if high is not None:
        return f"{FAMILY_NAMES[family]} cannot keep to an upper limit."
    return "Normal cannot keep to a lower limit." if family == "normal" and low is not None else ""


@dataclass(frozen=True)
class Baseline:
    """What single values are expected to look like: a distribution, given by its mean and standard deviation.

    It is G0 of Martínez-Ovando, Olivares-Guzmán and Roldán-Rodríguez (2014), and goes into a `PredictivePrior`.

    Attributes:
        family: "lognormal", "gamma", "weibull", "inverse_gaussian", "normal", "beta" or "stated".
        mean: that of single values.
        sd: their standard deviation.
        low, high: limits that no value passes. "beta" needs both, and "stated" takes either or both. The positive
            families start at `low` instead of zero.
        knots: for "stated", the (probability, value) pairs that give it its shape. `through` builds one.

    Example:
        >>> round(Baseline.lognormal(1, 0.7).mean, 3)
        3.473
    """

    family: str
    mean: float
    sd: float
    low: float | None = None
    high: float | None = None
    knots: Knots = ()

    def __post_init__(self) -> None:
        settle(self, mean=finite("mean", self.mean), sd=finite("standard deviation", self.sd))
        settle(self, low=_limit(self.low), high=_limit(self.high), knots=_knots(self.knots))
        if reason := unable(self.family, self.low, self.high):
            raise InputError(reason, "Change the family or the limits.")
        if self.sd <= 0:
            raise InputError(f"The baseline's standard deviation is {self.sd:g}.", "Give a positive one.")
        if bool(self.knots) != (self.family == "stated"):
            raise InputError(
                "The family 'stated' needs two or more knots, and no other takes any.", "Use Baseline.through()."
            )
        if self.family in ("beta", "stated"):
            self._check_room()
        elif self.family != "normal":
            self._check_positive()

    def _check_room(self) -> None:
        below = math.inf if self.low is None else self.mean - self.low
        above = math.inf if self.high is None else self.high - self.mean
        if min(below, above) <= 0 or self.sd**2 >= below * above:
            raise InputError(
                f"A mean of {self.mean:g} with a standard deviation of {self.sd:g} does not fit within the limits.",
                "Widen the limits, or lower the spread.",
            )

    def _check_positive(self) -> None:
        reach = self.mean - (self.low or 0)
        if reach <= 0:
            values = f"values above {self.low:g}" if self.low else "positive values"
            raise InputError(
                f"A {FAMILY_NAMES[self.family]} baseline has only {values}, but its mean is {self.mean:g}.",
                f"Give a {'higher' if self.low else 'positive'} mean, or use the normal family.",
            )
        cv = self.sd / reach
        least, most = CV_RANGE
        if not least <= cv <= most:
            raise InputError(
                f"The baseline's standard deviation is {cv:.2g} times its mean.",
                "Keep it between 0.0001 and 10,000 times the mean, or use the normal family.",
            )

    @classmethod
    def through(cls, knots: Knots, low: float | None = None, high: float | None = None) -> "Baseline":
        """The smooth curve that meets each (probability, value) pair exactly, however lopsided they are.

        Args:
            knots: the (probability, value) pairs, both rising.
            low: a limit below which no value lies, if there is one.
            high: the same above.

        Example:
            >>> Baseline.through(((0.05, 17), (0.5, 20), (0.95, 32)), 10, 50).quantile([0.05, 0.95]).round(6)
            array([17., 32.])
        """
        if not (knots := _knots(knots)):
            raise InputError("There are no knots.", "Give two or more (probability, value) pairs.")
        mean, sd, _ = Curve.through(knots, _limit(low), _limit(high)).moments()
        return cls("stated", mean=mean, sd=sd, low=low, high=high, knots=knots)

    def in_family(self, family: str) -> "Baseline":
        """The same two moments in another family, with as much of the limits as that family can keep."""
        if family == self.family:
            return self
        for low, high in ((self.low, self.high), (self.low, None)):
            if not unable(family, low, high):
                return Baseline(family, self.mean, self.sd, low, high)
        return Baseline(family, self.mean, self.sd)

    @classmethod
    def lognormal(cls, mu: float, sigma: float) -> "Baseline":
        """From the mean and standard deviation of the logarithm.

        Args:
            mu: the mean of the logarithm.
            sigma: its standard deviation.
        """
        if not (0 < finite("sigma", sigma) < 10 and abs(finite("mu", mu)) < 200):
            raise InputError(
                f"lognormal({mu}, {sigma}) is out of range.", "Give both on the log scale, with sigma > 0."
            )
        log_variance = sigma**2
        mean = math.exp(mu + log_variance / 2)
        return cls("lognormal", mean, mean * math.sqrt(math.expm1(log_variance)))

    @classmethod
    def weibull(cls, shape: float, scale: float) -> "Baseline":
        """From the shape k and the scale s of F(x) = 1 - exp(-(x / s)^k).

        Args:
            shape: k.
            scale: s.
        """
        if not 0.02 < finite("shape", shape) < 1e5:
            raise InputError(f"The Weibull shape is {shape}.", "Give a positive shape, usually between 0.5 and 10.")
        mean = finite("scale", scale) * math.gamma(1 + 1 / shape)
        return cls("weibull", mean, mean * _weibull_cv(shape))

    @cached_property
    def form(self) -> "tuple[rv_continuous, tuple[float, ...]]":
        """SciPy's distribution, or a `Curve`, and its arguments. Freezing one costs more than a fit can afford."""
        from scipy import optimize, stats

        family = self.family
        mean = self.mean
        sd = self.sd
        if family == "normal":
            return stats.norm, (mean, sd)
        if family == "stated":
            return Curve.through(self.knots, self.low, self.high).moved_to(mean, sd), ()
        start = self.low or 0
        reach = mean - start
        if self.high is not None:
            width = self.high - start
            worth = reach * (width - reach) / sd**2 - 1
            return stats.beta, (worth * reach / width, worth * (1 - reach / width), start, width)
        cv = sd / reach
        relative_variance = cv**2
        if family == "lognormal":
            sigma = math.sqrt(math.log1p(relative_variance))
            return stats.lognorm, (sigma, start, reach / math.sqrt(1 + relative_variance))
        if family == "gamma":
            return stats.gamma, (cv**-2, start, reach * relative_variance)
        if family == "inverse_gaussian":
            return stats.invgauss, (relative_variance, start, reach / relative_variance)
        shape = optimize.brentq(lambda shape: _weibull_cv(shape) - cv, 0.05, 2e4)
        return stats.weibull_min, (shape, start, reach / math.gamma(1 + 1 / shape))

    @cached_property
    def third_moment(self) -> float:
        """The third central moment."""
        family, arguments = self.form
        skewness = family.moments()[2] if isinstance(family, Curve) else family.stats(*arguments, moments="s")
        return float(skewness) * self.sd**3

    @property
    def positive(self) -> bool:
        """Whether no value is below zero."""
        return self.family not in ("normal", "stated") if self.low is None else self.low >= 0

    def cdf(self, values: ArrayLike) -> np.ndarray:
        """The share of units at or below each value."""
        family, arguments = self.form
        return family.cdf(values, *arguments)

    def log_density(self, values: ArrayLike) -> np.ndarray:
        """Minus infinity beyond the limits."""
        family, arguments = self.form
        with np.errstate(over="ignore", divide="ignore"):
            return family.logpdf(values, *arguments)

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """The value below which each share of the units lies."""
        family, arguments = self.form
        return family.ppf(probabilities, *arguments)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """`count` independent values."""
        family, arguments = self.form
        return family.rvs(*arguments, size=count, random_state=rng)


@dataclass(frozen=True)
class Mixture:
    """A linear pool of baselines. It can stand wherever a Baseline can."""

    parts: tuple[Baseline, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        if not weighted(zip(self.weights, self.parts, strict=True), Baseline):
            raise InputError("The mixture has no parts.", "Give one or more.")

    def _average(self, values: list[Amount]) -> Amount:
        return reduce(add, map(mul, self.weights, values))

    @property
    def mean(self) -> float:
        return self._average([part.mean for part in self.parts])

    @property
    def sd(self) -> float:
        return math.sqrt(self._average([part.sd**2 + (part.mean - self.mean) ** 2 for part in self.parts]))

    @property
    def third_moment(self) -> float:
        gaps = [(part, part.mean - self.mean) for part in self.parts]
        return self._average([part.third_moment + 3 * part.sd**2 * gap + gap**3 for part, gap in gaps])

    @property
    def positive(self) -> bool:
        return all(part.positive for part in self.parts)

    def cdf(self, values: ArrayLike) -> np.ndarray:
        return self._average([part.cdf(values) for part in self.parts])

    def log_density(self, values: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self._average([np.exp(part.log_density(values)) for part in self.parts]))

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """By bisection, between the parts' own quantiles."""
        each = np.array([part.quantile(probabilities) for part in self.parts])
        low = each.min(axis=0)
        high = each.max(axis=0)
        for _ in range(50):
            middle = (low + high) / 2
            below = np.less(self.cdf(middle), probabilities)
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        return high

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.choice(len(self.parts), count, p=self.weights)
        values = np.empty(count)
        for index, part in enumerate(self.parts):
            own = chosen == index
            values[own] = part.draw(rng, own.sum())
        return values


Distribution = Baseline | Mixture
