"""Bayes linear priors for a numeric variable: means, variances and covariances only."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from finpop_core.base.columns import lookup
from finpop_core.base.errors import InputError
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.priors.checks import (
    Check,
    Condition,
    Matrix,
    PerGroup,
    covariance_check,
    finite,
    finite_or_none,
    listed,
    numbers,
    per_group,
    settle,
    square,
    values_of,
)
from finpop_core.priors.scope import DOMAIN_CELLS, check_scope


class _MoreOfAverage(TypedDict, total=False):
    correlation: float | Matrix
    per: str | None
    cluster_sd: float | None


class _MoreOfRegression(TypedDict, total=False):
    sigma: float | None
    labels: tuple[str, ...] | None


def spread_over(value: PerGroup, labels: Sequence[Label], what: str, notes: list[Note] | None = None) -> np.ndarray:
    """A number for each label, from one number or a mapping."""
    return lookup(labels, value, what, notes) if isinstance(value, Mapping) else np.full(len(labels), value)


def mixture_moments(weights: ArrayLike, means: ArrayLike, covariances: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The mean (q) and covariance (q x q) of a mixture of e parts, from theirs (e x q and e x q x q).

    The law of total covariance: the parts' average covariance, plus the covariance of their means.
    """
    # A matrix product rounds differently from one processor to another, and a saved pool must not change with it.
    weights = np.asarray(weights)[:, None]
    mean = (weights * means).sum(axis=0)
    gaps = means - mean
    within = weights[:, None] * covariances
    between = (weights * gaps)[:, :, None] * gaps[:, None]
    return mean, within.sum(axis=0) + between.sum(axis=0)


def _first_labels(parts: Iterable[PerGroup | None]) -> list[str]:
    """Those of the first that is a mapping; none if there is none."""
    return next((list(part) for part in parts if isinstance(part, Mapping)), [])


def labelled(labels: list[str], values: np.ndarray) -> PerGroup:
    """The inverse of `spread_over`: a mapping, or one number if the only label is ''."""
    return float(values[0]) if labels == [""] else dict(zip(labels, values.tolist(), strict=True))


def _combine(rule: Callable[..., np.ndarray], **given: PerGroup) -> PerGroup:
    """Apply `rule` to numbers, or label by label where some of them are mappings."""
    parts = {name: per_group(name, value) for name, value in given.items()}
    labels = _first_labels(parts.values()) or [""]
    arrays = [spread_over(part, labels, f"prior's values of {name}") for name, part in parts.items()]
    return labelled(labels, rule(*arrays))


def _variance_of_range(chance: float, best: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """That of the normal distribution whose central interval of this chance is as wide as the range."""
    if not 0 < finite("chance", chance) < 1:
        raise InputError(f"The chance that the range holds is {chance:g}.", "Give one between 0 and 1, such as 0.9.")
    if not len(best) == len(low) == len(high):
        raise InputError("The guesses and the ends of their ranges differ in number.", "Give each guess a range.")
    if (wrong := ~((low < high) & (low <= best) & (best <= high))).any():
        at = wrong.argmax()
        raise InputError(
            f"The range from {low[at]:,.10g} to {high[at]:,.10g} does not go with the best guess {best[at]:,.10g}.",
            "Give a low end below the high end, with the best guess between them.",
        )
    return ((high - low) / (2 * special.ndtri((1 + chance) / 2))) ** 2


@dataclass(frozen=True)
class MomentPrior:
    """Beliefs about an average (or a ratio), as in (6) and (8) of Gonçalves, Moura and Migon (2014).

    Each of m, c and sigma is one number, or a mapping by label.

    Attributes:
        m: the best guess of the average.
        c: the variance of that guess, which is also the covariance of two units. It is about an endless population,
            so for one of N units a unit's variance over N is added.
        sigma: the standard deviation of units about the average, so v = c + sigma^2. None estimates it.
            With `per`, or off a simple or stratified random sample, it counts only as far as a part is as precise as
            such a sample, or where the values tie. With clusters it therefore seldom counts.
        correlation: how alike the averages of two strata, groups or clusters are: one number, or a matrix in the
            order of `m`.
        per: whom the opinion is about: the whole "population", each "stratum", each "domain", or each "cluster" of
            the clustered model. The mappings' labels name those. Left out, it stands in every domain within every
            stratum, as in Gonçalves and others (2014), and so counts for more the finer the grouping.
        cluster_sd: for the clustered model, the standard deviation of cluster means. None estimates it.

    Example:
        >>> round(MomentPrior.from_range(best=650, low=600, high=700, per="population").c)
        924
    """

    m: PerGroup
    c: PerGroup
    sigma: PerGroup | None = None
    correlation: float | Matrix = 0.0
    per: str | None = None
    cluster_sd: float | None = None

    def __post_init__(self) -> None:
        check_scope(self.per, ("cluster", DOMAIN_CELLS))
        for name in ("m", "c") if self.sigma is None else ("m", "c", "sigma"):
            if (value := per_group(name, getattr(self, name))) == {}:
                raise InputError(f"The prior's {name} names no group.", "Give a number, or one for each label.")
            settle(self, **{name: value})
        settle(self, cluster_sd=finite_or_none("cluster_sd", self.cluster_sd))
        if isinstance(self.correlation, Real | str | None):
            settle(self, correlation=finite("correlation", self.correlation))
        elif isinstance(self.m, Mapping) and self.per != DOMAIN_CELLS:
            settle(self, correlation=square("correlation", self.correlation, len(self.m)))
        else:
            raise InputError("A table of correlations needs named strata or groups.", "Give m as a mapping by label.")
        if self.per == "population" and (self.labels or self.correlation):
            raise InputError(
                "An opinion about the whole population has one average, with no labels and no correlation.",
                "Leave those out, or use per='stratum' or per='domain'.",
            )

    @classmethod
    def from_paper(cls, m: PerGroup, v: PerGroup, c: PerGroup, **more: Unpack[_MoreOfAverage]) -> "MomentPrior":
        """From the moments as Gonçalves and others (2014) write them.

        Args:
            m: the mean of one unit.
            v: the variance of one unit.
            c: the covariance of two units.
            more: other fields of the prior, such as `per`.
        """
        gap = _combine(np.subtract, v=v, c=c)
        if min(values_of(gap)) <= 0:
            raise InputError("The variance v is not above the covariance c.", "Raise v or lower c: v - c is sigma^2.")
        return cls(m, c, _combine(np.sqrt, sigma=gap), **more)

    @classmethod
    def from_range(
        cls,
        best: PerGroup,
        low: PerGroup,
        high: PerGroup,
        *,
        spread: PerGroup | None = None,
        chance: float = 0.9,
        **more: Unpack[_MoreOfAverage],
    ) -> "MomentPrior":
        """From a best guess of the average, a range that holds it with `chance`, and the spread of units (sigma).

        Args:
            best: the best guess of the average.
            low: the lower end of its range.
            high: the upper end.
            spread: the standard deviation of single units.
            chance: the probability that a range holds the truth.
            more: other fields of the prior, such as `per`.
        """
        c = _combine(lambda *ends: _variance_of_range(chance, *ends), best=best, low=low, high=high)
        return cls(best, c, spread, **more)

    @property
    def v(self) -> PerGroup | None:
        """The variance of one unit, c + sigma^2."""
        return None if self.sigma is None else _combine(lambda c, sigma: c + sigma**2, c=self.c, sigma=self.sigma)

    @property
    def labels(self) -> list[str]:
        """The strata or domains that the prior names; none if it is the same for all."""
        return _first_labels([self.m, self.c, self.sigma])

    def correlations(self, count: int) -> np.ndarray:
        """`correlation` as a matrix, for `count` strata or groups."""
        if isinstance(self.correlation, tuple):
            return np.array(self.correlation)
        return np.where(np.eye(count, dtype=bool), 1.0, self.correlation)

    def check(self) -> Check:
        """Whether the variances are positive, and the correlations can hold together."""
        ranges = (
            min(values_of(self.c)) >= 0 and min(values_of(self.sigma), default=1) > 0 and (self.cluster_sd or 0) >= 0
        )
        detail = "c must not be negative, and v must exceed c, so that units have a positive spread."
        conditions = [Condition("ranges", "Variances are positive", ranges, detail)]
        correlation = self.correlation
        if not isinstance(correlation, tuple):
            detail = f"It is {correlation:g}. A correlation shared by all lies from 0 to 1."
            conditions.append(Condition("R", "The correlation is in range", 0 <= correlation <= 1, detail))
            return Check(tuple(conditions))
        unit = np.allclose(np.diag(correlation), 1)
        conditions.append(
            Condition("diagonal", "The diagonal is 1", unit, "A stratum's correlation with itself must be 1.")
        )
        return covariance_check(correlation, self.labels, conditions)


@dataclass(frozen=True)
class RegressionPrior:
    """Beliefs about regression coefficients: model (2) of Gonçalves, Moura and Migon (2014).

    Attributes:
        a: the coefficients' means. The intercept, if the model has one, comes first.
        R: their covariance matrix.
        sigma: the residual standard deviation. None estimates it.
        labels: the covariates' names, after the intercept. Without them the order of `auxiliary` counts.

    Example:
        >>> prior = RegressionPrior.from_range([200, 0.8], [100, 0.6], [300, 1.0], labels=["last year"])
        >>> prior.names, round(prior.R[1][1] ** 0.5, 3)
        (['intercept', 'last year'], 0.122)
    """

    a: tuple[float, ...]
    R: Matrix
    sigma: float | None = None
    labels: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        a = tuple(finite("coefficient", each) for each in listed("coefficients", self.a))
        if not a:
            raise InputError("The prior has no coefficients.", "Give a best guess for each.")
        settle(self, a=a, R=square("R", self.R, len(a)), sigma=finite_or_none("sigma", self.sigma))
        if self.labels is not None:
            labels = tuple(map(text, listed("labels", self.labels)))
            settle(self, labels=labels)
            if len(a) - len(labels) not in (0, 1):
                raise InputError("The prior's labels do not match its coefficients.", "Name each but the intercept.")

    @classmethod
    def from_range(
        cls,
        best: Iterable[float],
        low: Iterable[float],
        high: Iterable[float],
        *,
        correlation: ArrayLike | None = None,
        chance: float = 0.9,
        **more: Unpack[_MoreOfRegression],
    ) -> "RegressionPrior":
        """From each coefficient's best guess and range, and a table of their correlations.

        Args:
            best: the best guess of each coefficient.
            low: the lower end of each one's range.
            high: the upper ends.
            correlation: the table of their correlations.
            chance: the probability that a range holds the truth.
            more: `sigma` and `labels`.
        """
        a = numbers("best guesses", best)
        sd = np.sqrt(_variance_of_range(chance, a, numbers("low ends", low), numbers("high ends", high)))
        between = np.eye(len(sd)) if correlation is None else square("correlation", correlation, len(sd))
        return cls(tuple(a), (np.outer(sd, sd) * between).tolist(), **more)

    @property
    def names(self) -> list[str]:
        """One for each coefficient."""
        count = len(self.a)
        if self.labels is None:
            return [f"coefficient {index + 1}" for index in range(count)]
        return ["intercept", *self.labels][-count:]

    def check(self) -> Check:
        """Whether sigma is positive, and R can be a covariance matrix."""
        spread = Condition(
            "sigma", "Units have a spread", self.sigma is None or self.sigma > 0, "sigma must be positive."
        )
        return covariance_check(self.R, self.names, [spread])
