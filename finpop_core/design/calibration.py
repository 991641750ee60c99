"""Adjusting weights as little as possible to meet known totals (Deville and Särndal 1992)."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import linalg, sparse, special

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, listing, one_of
from finpop_core.base.notes import Note
from finpop_core.design import wording
from finpop_core.design.algebra import dependent_columns
from finpop_core.design.totals import ROUNDED_TOTALS, Targets, Totals

CALIBRATIONS = {"raking": "raking", "linear": "linear calibration", "logit": "bounded raking"}
MOST_STEPS = 100


@dataclass(frozen=True)
class Distance:
    """The function F that gives a row's adjustment g = F(x' lambda)."""

    method: str
    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        one_of("method of calibration", self.method, CALIBRATIONS)
        if self.method != "logit":
            if self.bounds is not None:
                raise InputError(f"The method '{self.method}' has no use for bounds.", "Use method='logit'.")
            return
        try:
            low, high = map(float, self.bounds if self.bounds is not None else ())
        except (TypeError, ValueError):
            low = high = np.nan
        if not 0 <= low < 1 < high < np.inf:
            raise InputError(
                f"The bounds on the adjustment are {self.bounds}.",
                "Give (low, high), with low from 0 to below 1 and high above 1, such as (0.3, 3).",
            )
        object.__setattr__(self, "bounds", (low, high))

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F(u) and its slope: cases 1, 2 and 6 of Deville and Särndal (1992)."""
        if self.method == "linear":
            return 1 + u, np.ones(len(u))
        if self.bounds is None:
            g = np.exp(np.minimum(u, 200))
            return g, g
        low, high = self.bounds
        width = high - low
        below = 1 - low
        above = high - 1
        steepness = width / (below * above)
        share = special.expit(steepness * u + np.log(below / above))
        return low + width * share, width * steepness * share * (1 - share)


def _solve(products: np.ndarray, right: np.ndarray) -> np.ndarray:
    """products^-1 right, with the columns brought to one length first, since counts and incomes differ in scale."""
    lengths = divide(1, np.sqrt(np.abs(np.diag(products))), 1)
    scaled = lengths[:, None] * products * lengths
    scaled[np.diag_indices_from(scaled)] += 1e-15
    # Transposing lets one vector and a table of columns be scaled alike.
    solved = linalg.lu_solve(linalg.lu_factor(scaled), (lengths * right.T).T)
    return (lengths * solved.T).T


def independent(targets: Targets, weights: np.ndarray, where: str = "the sample") -> Targets:
    """Without the totals that follow from the others, as some do where margins overlap.

    Such a total is refused unless it agrees with the others up to rounding.
    """
    products = targets.products(targets.sums(np.abs(weights)))
    kept = ~dependent_columns(products)
    if kept.all():
        return targets
    names = list(compress(targets.names, kept))
    totals = targets.totals[kept]
    # Kept x all totals: each column of X as a combination of those that are kept.
    slopes = _solve(products[kept][:, kept], products[kept])
    agrees = kept | np.isclose(totals @ slopes, targets.totals, rtol=ROUNDED_TOTALS, atol=0)
    if agrees.all():
        return replace(targets, X=targets.X[:, kept], totals=totals, names=names)
    at = agrees.argmin()
    name = targets.names[at]
    if products[at, at] == 0:
        raise InputError(
            f"Nothing in {where} can carry the total for {name}.",
            "Merge that category with a similar one, or leave that total out.",
        )
    parts = np.abs(slopes[:, at]) * np.sqrt(np.diag(products)[kept])
    others = listing(compress(names, parts > 1e-4 * parts.max()))
    raise InputError(
        f"The totals are collinear: in {where}, {name} follows from {others}.",
        "Make them agree, leave one of them out, or merge the categories.",
    )


def adjustments(targets: Targets, weights: np.ndarray, distance: Distance, where: str = "") -> np.ndarray:
    """Each row's g, by Newton's method on X' (d F(X lambda)) = totals, halving a step until the misfit falls."""
    X = targets.X
    totals = targets.totals
    masses = targets.sums(weights)
    yardstick = np.maximum(np.abs(totals), abs(X).T @ np.abs(masses))

    def state(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """At u = X lambda: g, its slope, each total's misfit, and the misfit's relative size."""
        g, slope = distance.at(u)
        misfit = totals - X.T @ (masses * g)
        return g, slope, misfit, float(np.linalg.norm(misfit / yardstick))

    u = np.zeros(len(masses))
    g, slope, misfit, size = state(u)
    for _ in range(MOST_STEPS):
        if size < 1e-14:
            break
        step = X @ _solve(targets.products(masses * slope), misfit)
        for _ in range(30 if size > 1e-10 else 1):
            trial = state(u + step)
            if trial[-1] < size:
                break
            step /= 2
        else:
            break
        u += step
        g, slope, misfit, size = trial
    relative = np.abs(misfit / yardstick)
    if relative.max() <= 1e-9:
        return g[targets.index]
    worst = relative.argmax()
    total = totals[worst]
    stuck = f"the total for {targets.names[worst]} stays at {total - misfit[worst]:,.6g}, and should be {total:,.6g}"
    if distance.bounds:
        low, high = distance.bounds
        raise InputError(
            f"The totals cannot be met{where} within the bounds {low:g} to {high:g}: {stuck}.",
            "Widen the bounds, or merge small categories.",
        )
    raise InputError(
        f"{CALIBRATIONS[distance.method].capitalize()} does not converge{where}: {stuck}.",
        "No positive weights meet these totals. Check them, merge small categories, or use the linear method.",
    )


@dataclass(frozen=True)
class Request:
    """The arguments of `calibrate`, kept so that a part of the sample can be calibrated in the same way."""

    totals: Totals
    distance: Distance
    size: float | None = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """What calibration did to a survey's weights.

    Attributes:
        before: the weights that went in (d), on the population's scale.
        adjustment: what multiplied each of them (g).
    """

    targets: Targets
    before: np.ndarray
    adjustment: np.ndarray

    @property
    def range(self) -> tuple[float, float]:
        """The smallest and the largest adjustment."""
        counted = self.adjustment[self.before != 0]
        return float(counted.min()), float(counted.max())

    @property
    def design_effects(self) -> tuple[float, float]:
        """Kish's design effect of unequal weights, n sum(w^2) / sum(w)^2, before and after."""
        before, after = (
            float(np.count_nonzero(self.before) * (w @ w) / w.sum() ** 2)
            for w in (self.before, self.before * self.adjustment)
        )
        return before, after

    def describe(self) -> Note:
        """Its range and its cost, in words."""
        low, high = self.range
        before, after = self.design_effects
        return wording.CALIBRATED(low=low, high=high, before=before, after=after)

    @cached_property
    def _products(self) -> np.ndarray:
        return self.targets.products(self.targets.sums(self.before))

    def slopes(self, scores: sparse.coo_array) -> np.ndarray:
        """B = (X' D X)^-1 X' D u, totals x columns, where `scores` (rows x columns) holds g d u."""
        rows, columns = scores.coords
        entries = divide(scores.data, self.adjustment[rows], 0), (self.targets.index[rows], columns)
        by_class = sparse.csr_array(entries, (self.targets.X.shape[0], scores.shape[1]))
        return _solve(self._products, (self.targets.X.T @ by_class).toarray())

    def unit_totals(self, unit: np.ndarray, units: int) -> sparse.coo_array:
        """Units x totals: each sampling unit's weighted sum of X."""
        entries = self.before * self.adjustment, (unit, self.targets.index)
        return (sparse.csr_array(entries, (units, self.targets.X.shape[0])) @ self.targets.X).tocoo()
