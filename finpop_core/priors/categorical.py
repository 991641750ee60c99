"""The Bayes linear prior for the shares of k categories, and its checklist."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from finpop_core.base import limits
from finpop_core.base.columns import check_distinct
from finpop_core.base.errors import InputError, listing
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import NAMED_LOADING, OVERSURE_VARIANCE_RATIO
from finpop_core.priors import wording
from finpop_core.priors.checks import (
    Check,
    Condition,
    Matrix,
    by_label,
    finite,
    involved,
    listed,
    numbers,
    settle,
    square,
    weighted,
)
from finpop_core.priors.moments import MomentPrior, RegressionPrior, mixture_moments
from finpop_core.priors.predictive import PredictivePrior
from finpop_core.priors.scope import check_scope

# Below this an eigenvalue counts as zero, and a pair probability as not negative.
ROUNDING = 1e-13


def bordered(inner: np.ndarray) -> np.ndarray:
    """Extend covariances of the first k - 1 shares to all k. The shares add to 1, so each row adds to 0."""
    wider = np.concatenate([inner, -inner.sum(axis=-1, keepdims=True)], axis=-1)
    return np.concatenate([wider, -wider.sum(axis=-2, keepdims=True)], axis=-2)


def _largest(table: np.ndarray) -> tuple[int, int]:
    """The row and the column of a square table's largest entry."""
    return divmod(int(table.argmax()), len(table))


class _More(TypedDict, total=False):
    per: str | None
    groups: Mapping[str, tuple[float, ...]] | None
    correlation: float


@dataclass(frozen=True)
class CategoricalPrior:
    """Beliefs about category shares, as in section 4 of Gonçalves, Moura and Migon (2014).

    An incoherent prior can be built, so that `check()` can say what is wrong with it.

    Attributes:
        m: the k expected shares.
        rho: (k - 1) x (k - 1) correlations between one unit being in j and another unit being in j'.
        labels: the categories. Without them the variable's sorted categories are meant.
        per: whom the opinion is about: the whole "population", each "stratum" or each "domain". Left out, it stands
            in every domain within every stratum, as in Gonçalves and others (2014).
        groups: other expected shares for named strata or domains. They are worth as much as `m`.
        correlation: how alike the errors in two strata's or domains' expected shares are, from 0 to 1.
        experts: for a pool, each member's weight and prior.

    Example:
        >>> CategoricalPrior([0.5, 0.3, 0.2], [[0.5, 0], [0, 0.1]]).check().failures[0].key
        'pairs'
    """

    m: tuple[float, ...]
    rho: Matrix
    labels: tuple[str, ...] | None = None
    per: str | None = None
    groups: Mapping[str, tuple[float, ...]] | None = None
    correlation: float = 0.0
    experts: "tuple[tuple[float, CategoricalPrior], ...]" = ()

    def __post_init__(self) -> None:
        shares = tuple(numbers("prior's shares", self.m).tolist())
        k = limits.whole_number("number of categories", len(shares), 2, limits.CATEGORIES)
        settle(self, m=shares, rho=square("rho", self.rho, k - 1), experts=weighted(self.experts, CategoricalPrior))
        if self.labels is not None:
            labels = tuple(map(text, listed("labels", self.labels)))
            check_distinct(labels, "categories")
            if len(labels) != k:
                raise InputError(f"{len(labels)} labels came with {k} shares.", "Give one label per share.")
            settle(self, labels=labels)
        check_scope(self.per)
        correlation = finite("correlation", self.correlation)
        if not 0 <= correlation <= 1:
            raise InputError(f"The correlation between groups is {correlation:g}.", "Give one from 0 to 1.")
        settle(self, correlation=correlation)
        if self.groups is not None:
            given = by_label("groups", self.groups)
            groups = {label: tuple(numbers(f"shares for {label}", m).tolist()) for label, m in given.items()}
            if wrong := [
                label for label, m in groups.items() if not (len(m) == k and abs(sum(m) - 1) <= 1e-8 and min(m) > 0)
            ]:
                raise InputError(
                    f"The shares for {listing(wrong)} are not {k} positive numbers that add up to 1.",
                    "Give one for each category.",
                )
            settle(self, groups=groups)
        if (self.groups or correlation) and self.per not in ("stratum", "domain"):
            raise InputError("Shares by group, or a correlation, need an opinion about groups.", "Give per='domain'.")

    @classmethod
    def _unlinked(cls, m: Iterable[float], labels: Any, more: _More) -> "CategoricalPrior":
        """With every correlation zero, for its scale and its ceiling."""
        shares = tuple(numbers("prior's shares", m))
        order = len(shares) - 1
        return cls(shares, ((0.0,) * order,) * order, labels, **more)

    @classmethod
    def from_worth(
        cls, m: Iterable[float], worth: float, labels: Iterable[Label] | None = None, **more: Unpack[_More]
    ) -> "CategoricalPrior":
        """The prior for an opinion worth `worth` observations: R = (diag(m) - m m') / (1 + worth). Always coherent.

        Args:
            m: the k expected shares.
            worth: how many sampled units the opinion counts for.
            labels: the categories. Without them the variable's sorted categories are meant.
            more: other fields of the prior, such as `per`.

        Example:
            >>> CategoricalPrior.from_worth([0.5, 0.5], 24, ["yes", "no"], per="population").sd
            array([0.1, 0.1])
        """
        if not (isinstance(worth, Real) and worth > 0):
            raise InputError(f"The opinion is worth {worth} observations.", "Give a positive number.")
        unlinked = cls._unlinked(m, labels, more)
        return replace(unlinked, rho=(unlinked.ceiling / (1 + worth)).tolist())

    @classmethod
    def from_conditionals(
        cls, m: Iterable[float], conditionals: ArrayLike, labels: Iterable[Label] | None = None, **more: Unpack[_More]
    ) -> "CategoricalPrior":
        """From m_jj' = P(a unit is in j | another is in j') for the first k - 1 categories; the inverse of (10).

        Args:
            m: the k expected shares.
            conditionals: the (k - 1) x (k - 1) table of m_jj'.
            labels: the categories. Without them the variable's sorted categories are meant.
            more: other fields of the prior, such as `per`.
        """
        unlinked = cls._unlinked(m, labels, more)
        shares = np.array(unlinked.m[:-1])
        given = square("conditional probabilities", conditionals, len(shares))
        return replace(unlinked, rho=((given - shares[:, None]) * shares / unlinked.scale).tolist())

    @property
    def k(self) -> int:
        """The number of categories."""
        return len(self.m)

    @property
    def names(self) -> list[str]:
        """The labels, or numbered stand-ins."""
        return list(self.labels or (f"category {index + 1}" for index in range(self.k)))

    @cached_property
    def scale(self) -> np.ndarray:
        """(k - 1) x (k - 1): what turns a correlation into a covariance, sqrt(m_j (1 - m_j) m_j' (1 - m_j'))."""
        shares = np.minimum(np.fmax(self.m[:-1], 1e-12), 1 - 1e-12)  # fmax also replaces NaN
        sd = np.sqrt(shares * (1 - shares))
        return np.outer(sd, sd)

    @cached_property
    def ceiling(self) -> np.ndarray:
        """The correlations of one unit's own indicators: what rho would be if the opinion were worth nothing."""
        shares = np.array(self.m[:-1])
        return (np.diag(shares) - np.outer(shares, shares)) / self.scale

    @cached_property
    def R(self) -> np.ndarray:
        """(k - 1) x (k - 1): the covariance of two units' indicators, which is that of the shares."""
        return self.scale * self.rho

    @property
    def Vs(self) -> np.ndarray:
        """V_s of Gonçalves and others (2014), for a sample of one; divide by n for a sample of n."""
        return self.ceiling * self.scale - self.R

    @cached_property
    def pairs(self) -> np.ndarray:
        """k x k: the probability that one unit is in j and another in j'."""
        return bordered(self.R) + np.outer(self.m, self.m)

    @property
    def conditionals(self) -> np.ndarray:
        """k x k: m_jj' of (10), the probability of j given that another unit is in j'."""
        return self.pairs / self.m

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation of each of the k shares."""
        return np.sqrt(np.maximum(np.diag(bordered(self.R)), 0))

    @property
    def worth(self) -> float:
        """The observations that a `from_worth` prior with the same total variance would be worth."""
        shares = np.array(self.m)
        return float(shares @ (1 - shares) / max((self.sd**2).sum(), 1e-300) - 1)

    @property
    def members(self) -> "tuple[tuple[float, CategoricalPrior], ...]":
        """The weighted priors that this is a mixture of. A pool that has been edited since is one opinion again."""
        if self.experts:
            m, R = pooled_shares(self.experts)
            if np.allclose(m, self.m, rtol=1e-9) and np.allclose(R, self.R, rtol=1e-9):
                return self.experts
        return ((1.0, self),)

    def for_group(self, shares: Sequence[float]) -> "CategoricalPrior":
        """An opinion of the same worth with other expected shares."""
        return CategoricalPrior.from_worth(shares, self.worth, self.labels)

    def with_correlation(self, row: int, column: int, value: float) -> "CategoricalPrior":
        """A copy with one entry of rho, and its mirror, changed."""
        rho = np.array(self.rho)
        rho[row, column] = rho[column, row] = value
        return replace(self, rho=rho.tolist())

    def conditional_at(self, row: int, column: int, correlation: float) -> float:
        """Equation (10) for one entry."""
        return float(self.m[row] + correlation * self.scale[row, column] / self.m[column])

    def correlation_at(self, row: int, column: int, conditional: float) -> float:
        """The inverse of `conditional_at`."""
        return float((conditional - self.m[row]) * self.m[column] / self.scale[row, column])

    def check(self) -> Check:
        """Every condition for coherence, with its numbers and, where it fails, the judgements that clash."""
        rho = np.array(self.rho)
        names = self.names
        outside = listing(
            f"'{name}' is {share:.1%}" for name, share in zip(names, self.m, strict=True) if not 0 < share < 1
        )
        ranges = (
            f"No category may be impossible or certain, but {outside}." if outside else "None is impossible or certain."
        )
        total = sum(self.m)
        whole = abs(total - 1) < 1e-8
        row, column = _largest(np.abs(rho))
        extreme = self.rho[row][column]
        largest = f"The largest, of '{names[row]}' with '{names[column]}', is {extreme:.3g}."
        conditions = [
            Condition("ranges", "Every share is between 0 and 100%", not outside, ranges),
            Condition("sum", "The shares add up to 100%", whole, f"They add up to {100 * total:.8g}%."),
            Condition("rho", "Every correlation is between −1 and 1", abs(extreme) < 1, largest),
        ]
        if outside or not (whole and abs(extreme) < 1e6):
            return Check(tuple(conditions))
        conditions.append(self._symmetry(rho, names))
        if self.k == 3:
            conditions.extend(_theorem_one(self.m, self.conditionals, names))
        # Definiteness is judged on the scale of correlations, where a rare category counts as much as a common one.
        rho = (rho + rho.T) / 2
        eigenvalues = {"R": np.linalg.eigvalsh(self.R), "V_s": np.linalg.eigvalsh(self.Vs)}
        for (key, name, clash), matrix in zip(_DEFINITE, (rho, self.ceiling - rho), strict=True):
            values, vectors = np.linalg.eigh(matrix)
            ok = bool(values[0] > ROUNDING)
            detail = f"The smallest eigenvalue of {key} is {eigenvalues[key][0]:.3g}."
            if not ok:
                detail = f"{clash.format(involved(vectors[:, 0], names))} {detail}"
            conditions.append(Condition(key, name, ok, detail))
        # Bayes linear estimation can use a prior that fails only the condition on pairs, so that one gets cautions too.
        cautions = self._cautions() if all(condition.ok for condition in conditions) else []
        conditions.append(self._pair_condition(names))
        return Check(tuple(conditions), eigenvalues, cautions)

    def _cautions(self) -> list[Note]:
        """Name the contrast that is worth most, if it is worth far more than any share that was stated."""
        members = self.members
        if len(members) > 1:
            # Disagreement makes a pool less sure of some contrasts than of others. Only its members stated anything.
            return [caution for weight, member in members if weight for caution in member.check().cautions]
        # A contrast a'p of the shares is worth a'Wa / a'Ra - 1 observations, for W = diag(m) - m m'. The extremes are
        # 1 / lambda - 1, for the eigenvalues lambda of the k x k table P_jj' / sqrt(m_j m_j') of pair probabilities.
        # Its largest eigenvalue, 1, belongs to the sum of the shares.
        roots = np.sqrt(self.m)
        eigenvalues, eigenvectors = np.linalg.eigh(self.pairs / np.outer(roots, roots))
        least = max(float(eigenvalues[0]), 1e-16)
        surest_stated = float(np.diag(self.rho).min())
        if least * OVERSURE_VARIANCE_RATIO >= surest_stated:
            return []
        contrast = eigenvectors[:, 0]
        sides = [np.flatnonzero(side >= NAMED_LOADING * side.max()).tolist() for side in (contrast, -contrast)]
        first, second = ([self.names[at] for at in side] for side in sorted(sides))
        return [
            wording.OVERSURE_CONTRAST(first=first, second=second, worth=1 / least - 1, stated=1 / surest_stated - 1)
        ]

    def _symmetry(self, rho: np.ndarray, names: list[str]) -> Condition:
        gap = np.abs(rho - rho.T)
        row, column = _largest(gap)
        ok = bool(gap.max() <= 1e-9)
        detail = (
            f"'{names[row]}' then '{names[column]}' has probability {self.pairs[row, column]:.4g}, but the other "
            f"order has {self.pairs[column, row]:.4g}."
        )
        return Condition(
            "symmetry", "The order of two units does not matter", ok, "Each pair has one probability." if ok else detail
        )

    def _pair_condition(self, names: list[str]) -> Condition:
        row, column = _largest(-self.pairs)
        least = self.pairs[row, column]
        detail = f"One unit in '{names[row]}' and another in '{names[column]}' has probability {least:.3g}"
        ok = bool(least >= -ROUNDING)
        last = self.k - 1
        if ok:
            detail += ", the smallest of any pair."
        elif column < last:
            detail += ", which is impossible. Raise the correlation between those two."
        elif row < last:
            detail += f", which is impossible. The correlations of '{names[row]}' leave no room for the last category."
        else:
            detail += ", which is impossible. Together the other categories' correlations are too negative."
        return Condition("pairs", "No pair of units has a negative probability", ok, detail)


def pooled_shares(experts: Sequence[tuple[float, CategoricalPrior]]) -> tuple[np.ndarray, np.ndarray]:
    """The mixture's k expected shares, and the covariance of the first k - 1."""
    weights = [weight for weight, _ in experts]
    means = [prior.m for _, prior in experts]
    m, R = mixture_moments(weights, means, [bordered(prior.R) for _, prior in experts])
    return m, R[:-1, :-1]


def _outer(rows: np.ndarray) -> np.ndarray:
    """The outer product of each row with itself."""
    return np.einsum("pj,pk->pjk", rows, rows)


def all_valid(
    priors: Sequence[CategoricalPrior | MomentPrior | RegressionPrior | PredictivePrior | None],
) -> np.ndarray:
    """`check().ok` of many priors (True for None), in one pass where they are categorical priors of one size."""
    alike = [prior for prior in priors if isinstance(prior, CategoricalPrior)]
    if len(alike) < len(priors) or len({prior.k for prior in alike}) != 1:
        return np.array([prior is None or prior.check().ok for prior in priors], dtype=bool)
    # For p priors, m is p x k, and rho, scale and ceiling are p x (k - 1) x (k - 1).
    m = np.array([prior.m for prior in alike])
    rho = np.array([prior.rho for prior in alike])
    tables = (1, 2)
    sound = ((m > 0) & (m < 1)).all(axis=1) & (np.abs(m.sum(axis=1) - 1) < 1e-8) & (np.abs(rho) < 1e6).all(axis=tables)
    m = m[sound]
    rho = rho[sound]
    free = m[:, :-1]
    scale = _outer(np.sqrt(free * (1 - free)))
    ceiling = (free[:, None] * np.eye(free.shape[1]) - _outer(free)) / scale
    definite = np.linalg.eigvalsh([rho, ceiling - rho]).min(axis=(0, 2)) > ROUNDING
    fitting = (bordered(rho * scale) + _outer(m)).min(axis=tables) >= -ROUNDING
    symmetric = np.abs(rho - rho.mT).max(axis=tables) <= 1e-9
    sound[sound] = definite & fitting & symmetric
    return sound


_DEFINITE = (
    (
        "R",
        "You are uncertain about every mix of shares (R)",
        "The judgements on {} clash: they give a share, or a mix of shares, no uncertainty or less than none. "
        "Raise their own correlations, or move those between them toward zero.",
    ),
    (
        "V_s",
        "Units can still differ from one another (V_s)",
        "The judgements on {} clash: they say that one unit reveals more about another than about itself. Lower them.",
    ),
)


def _theorem_one(m: Sequence[float], given: np.ndarray, names: Sequence[str]) -> list[Condition]:
    """Theorem 1 of Gonçalves and others (2014), for three categories. `given` is the 3 x 3 table of m_jj'."""
    m1, m2, _ = m
    first, second, _ = names
    (m11, m12), (m21, m22) = given[:2, :2]
    repeating = m11 * m22
    following = m12 * m21
    both = f"'{first}' and '{second}'"
    inequalities = [
        ("m11 > m1", m11, m1, f"Meeting one unit in '{first}' must make another more likely."),
        ("m22 > m2", m22, m2, f"Meeting one unit in '{second}' must make another more likely."),
        (
            "m11 m22 − m11 − m22 + 1 > m12 m21",
            repeating - m11 - m22 + 1,
            following,
            f"{both} repeat and follow each other too often.",
        ),
        (
            "m11 m22 − m11 m2 − m1 m22 > m12 m21 − 2 m2 m12",
            repeating - m11 * m2 - m1 * m22,
            following - 2 * m2 * m12,
            f"The link between {both} is stronger than your doubt about each allows.",
        ),
    ]
    conditions = []
    for number, (formula, left, right, reason) in enumerate(inequalities, 1):
        ok = bool(left > right)
        detail = f"{left:.4g} > {right:.4g}." if ok else f"{reason} Here {left:.4g} is not above {right:.4g}."
        conditions.append(Condition(f"theorem{number}", f"Theorem 1: {formula}", ok, detail))
    return conditions
