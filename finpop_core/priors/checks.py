"""Checks of a prior: that its arguments have the right form, and that its judgements can be held together."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import TypeVar

import numpy as np
import pandas as pd

from finpop_core.base.errors import InputError, listing
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import NAMED_LOADING

T = TypeVar("T")
Matrix = tuple[tuple[float, ...], ...]
PerGroup = float | Mapping[str, float]


@dataclass(frozen=True)
class Condition:
    """One line of a checklist. `key` is stable; `name` and `detail` are for people."""

    key: str
    name: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Check:
    """A prior's checklist.

    Attributes:
        conditions: what must hold for the prior to be valid.
        eigenvalues: those of each matrix that must be definite, by the matrix's symbol.
        cautions: what a usable prior implies that its expert may not have meant. They do not affect `ok`.
    """

    conditions: tuple[Condition, ...]
    eigenvalues: Mapping[str, np.ndarray] = field(default_factory=dict)
    cautions: list[Note] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[Condition]:
        return [condition for condition in self.conditions if not condition.ok]

    def require(self, excused: str = "") -> None:
        """Raise unless every condition holds, apart from the one whose key is `excused`."""
        failed = [condition.detail for condition in self.failures if condition.key != excused]
        if failed:
            raise InputError(f"The prior is not valid. {' '.join(failed)}", "Repair it, or choose another prior.")


def finite(name: str, value: object) -> float:
    """One number that is small enough to square."""
    if not isinstance(value, Real) or not math.isfinite(value) or abs(float(value)) > 1e120:
        raise InputError(f"The prior's {name} is {value}.", "Give a finite number.")
    return float(value)


def finite_or_none(name: str, value: object) -> float | None:
    """A `finite` number that may be left out."""
    return None if value is None else finite(name, value)


def listed(name: str, value: Iterable[T]) -> list[T]:
    """The items of a list, an array or the like. A mapping is refused, since only its keys would be read."""
    if isinstance(value, Mapping) or not np.iterable(value):
        raise InputError(f"The {name} are not a list.", "Give them in order, in a list.")
    return list(value)


def numbers(name: str, value: Iterable[float]) -> np.ndarray:
    """A list or one column of numbers, with NaN for those left empty."""
    with suppress(TypeError, ValueError):
        array = np.asarray(value if hasattr(value, "__array__") else listed(name, value), dtype=float)
        if array.size == len(array) and not isinstance(value, str):
            return array.ravel()
    raise InputError(f"The {name} are not a list of numbers.", "Give them in order, such as [0.2, 0.3, 0.5].")


def by_label(name: str, value: Mapping[Label, T] | Mapping[str, T]) -> dict[str, T]:
    """A mapping or a Series, with its labels as text."""
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(f"The prior's {name} have no labels.", "Give a mapping by label.")
    return {text(label): each for label, each in value.items()}


def per_group(name: str, value: object) -> PerGroup:
    """One finite number, or one for each label."""
    if isinstance(value, Mapping | pd.Series):
        return {label: finite(f"{name} for '{label}'", each) for label, each in by_label(name, value).items()}
    return finite(name, value)


def values_of(value: PerGroup | None) -> list[float]:
    """The number, the mapping's numbers, or none."""
    if isinstance(value, Mapping):
        return list(value.values())
    return [] if value is None else [value]


def square(name: str, value: object, order: int) -> Matrix:
    """An `order` x `order` table as tuples, which can be hashed and saved."""
    with suppress(TypeError, ValueError):
        if (matrix := np.atleast_2d(np.asarray(value, dtype=float))).shape == (order, order):
            return tuple(map(tuple, matrix.tolist()))
    raise InputError(f"The prior's {name} is not a {order} x {order} table of numbers.", "Give one of that shape.")


def pool_shares(weights: Iterable[float], count: int) -> np.ndarray:
    """The weights of a pool's `count` members, scaled to add up to 1."""
    given = numbers("pooling weights", weights)
    total = given.sum()
    if len(given) != count or not ((given >= 0).all() and 0 < total < np.inf):
        raise InputError("The pooling weights cannot be used.", "Give each opinion one: none negative, not all zero.")
    return given / total


def weighted(experts: Iterable[tuple[float, T]], kind: type[T]) -> tuple[tuple[float, T], ...]:
    """A pool's members: priors or baselines of one kind, with weights that add up to 1."""
    with suppress(TypeError, ValueError):
        pairs = tuple((float(weight), prior) for weight, prior in experts)
        whole = not pairs or abs(sum(weight for weight, _ in pairs) - 1) < 1e-8
        if whole and all(weight >= 0 and isinstance(prior, kind) for weight, prior in pairs):
            return pairs
    raise InputError("A pool's members are not of its kind, with weights adding up to 1.", "Make a pool with pool().")


def settle(prior: object, **fields: object) -> None:
    """Put the checked form of its arguments into a frozen dataclass, while it is being built."""
    vars(prior).update(fields)


def involved(direction: np.ndarray, labels: list[str]) -> str:
    """The labels that matter most in an eigenvector."""
    size = np.abs(direction)
    return listing(f"'{labels[index]}'" for index in np.flatnonzero(size >= NAMED_LOADING * size.max()))


def covariance_check(matrix: Matrix, labels: list[str], others: Sequence[Condition]) -> Check:
    """`others`, and whether a matrix can be the covariances of the named quantities. Their units play no part."""
    variances = np.diag(matrix)
    if not np.isfinite(matrix).all() or variances.min() < 0:
        return Check(
            (*others, Condition("ranges", "Variances are not negative", False, "A variance is negative or missing."))
        )
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    scaled = matrix / np.outer(scale, scale)
    symmetric = bool(np.abs(scaled - scaled.T).max() <= 1e-9)
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    least = float(values[0])
    coherent = least >= -1e-10
    clash = (
        f"The correlations among {involved(vectors[:, 0], labels)} clash: they give some combination of these a "
        f"negative variance (eigenvalue {least:.3g}). Move them toward zero."
    )
    mirror = "Each pair has one correlation." if symmetric else "A pair has two different correlations."
    return Check(
        (
            *others,
            Condition("symmetry", "The table is symmetric", symmetric, mirror),
            Condition(
                "R",
                "The correlations fit together",
                coherent,
                f"Smallest eigenvalue {max(least, 0):.3g}." if coherent else clash,
            ),
        ),
        {"R": values},
    )
