"""The set of valid priors on shares: its range along one correlation, and its slice through two."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.priors.categorical import ROUNDING, CategoricalPrior, bordered
from finpop_core.priors.coherence import Entry, direction, least_correlation

_NO_STEPS = (np.inf, -np.inf)


def entry_name(prior: CategoricalPrior, entry: Entry) -> str:
    """Such as 'both bus', or 'bus and car'."""
    first, second = (prior.names[at] for at in entry)
    return f"both {first}" if first == second else f"{first} and {second}"


def _definite_steps(matrix: np.ndarray, entry: Entry) -> tuple[float, float]:
    """The steps along an entry that leave `matrix` positive definite, from its Schur complement."""
    i, j = entry
    rest = np.delete(np.arange(len(matrix)), entry)
    side = matrix[rest]
    block = side[:, rest]
    if np.linalg.eigvalsh(block).min(initial=1) <= ROUNDING:
        return _NO_STEPS
    schur = matrix - side.T @ np.linalg.solve(block, side)
    centre = -schur[entry]
    if i == j:
        return centre, np.inf
    first = schur[i, i]
    second = schur[j, j]
    if min(first, second) <= 0:
        return _NO_STEPS
    reach = np.sqrt(first * second)
    return centre - reach, centre + reach


def valid_range(prior: CategoricalPrior, entry: Entry) -> tuple[float, float] | None:
    """The open interval of one correlation that makes the prior valid, given the others. None if there is none."""
    rho = np.array(prior.rho)
    low, high = _definite_steps(rho, entry)
    down, up = _definite_steps(prior.ceiling - rho, entry)
    slope = bordered(direction(len(rho), entry) * prior.scale)
    if (prior.pairs[slope == 0] < -ROUNDING).any():
        return None
    # The step at which each pair's probability is zero.
    zeros = divide(-prior.pairs, slope)
    low = max(low, -up, zeros[slope > 0].max())
    high = min(high, -down, zeros[slope < 0].min())
    return (float(rho[entry] + low), float(rho[entry] + high)) if low < high else None


def _last_valid(is_valid: Callable[[float], object], inside: float, outside: float, halvings: int) -> float:
    """The valid point nearest to the edge that lies between `inside` and `outside`, by bisection."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        if is_valid(middle):
            inside = middle
        else:
            outside = middle
    return inside


def valid_region(prior: CategoricalPrior, across: Entry, up: Entry, points: int = 60) -> np.ndarray:
    """The outline, as rows (x, y), of the valid values of two correlations given the rest. It may be empty."""

    def range_at(x: float) -> tuple[float, float] | None:
        return valid_range(prior.with_correlation(*across, x), up)

    # A strong opinion has a tiny region, so the search also looks closely around the current point.
    near = np.geomspace(1e-6, 1, 13)
    here = np.array(prior.rho)[across]
    coarse = np.unique(np.r_[np.linspace(-1, 1, 21), here - near, here + near, here, -2, 2])
    valid = [at for at, x in enumerate(coarse) if range_at(x)]
    if not valid:
        return np.empty((0, 2))
    first = min(valid)
    last = max(valid)
    left = _last_valid(range_at, coarse[first], coarse[first - 1], 12)
    right = _last_valid(range_at, coarse[last], coarse[last + 1], 12)
    fine = left + (right - left) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2
    slices = np.array([(x, *ends) for x in fine if (ends := range_at(x))])
    return np.vstack([slices[:, [0, 1]], slices[::-1, [0, 2]]])


def drawn_back(prior: CategoricalPrior, towards: CategoricalPrior) -> CategoricalPrior:
    """The valid prior nearest to `prior` on the straight line to `towards`, which is valid and has the same shares.

    It is no surer than `nearest_valid` allows. It costs a few checks, where that takes seconds with many categories.
    """
    start = np.array(towards.rho)
    step = np.array(prior.rho) - start
    floor = min(map(least_correlation, (prior, towards))) * prior.ceiling

    def is_valid(length: float) -> bool:
        rho = start + length * step
        return replace(prior, rho=rho.tolist()).check().ok and np.linalg.eigvalsh(rho - floor)[0] >= 0

    inside = _last_valid(is_valid, 0, 1, 30)
    return replace(prior, rho=(start + 0.999 * inside * step).tolist())


def closed_covariance(sd: np.ndarray) -> np.ndarray:
    """A covariance of shares that add up to 1, with these standard deviations. None may exceed the others' sum.

    It has the Dirichlet's form, diag(a) - u a a'. Each variance v but the largest fixes its own a as the smaller
    root of v = a - u a^2. The largest share is 1 less the others, and u is found so that its variance is right too.

    Example:
        >>> closed_covariance(np.array([1.0, 2.0, 2.5])).round(3).tolist()
        [[1.0, 0.625, -1.625], [0.625, 4.0, -4.625], [-1.625, -4.625, 6.25]]
    """
    from scipy.optimize import brentq

    order = np.argsort(sd, kind="stable")
    largest = sd.max()
    variances = (sd[order[:-1]] / largest) ** 2

    def of_the_others(u: float) -> np.ndarray:
        a = 2 * variances / (1 + np.sqrt(1 - 4 * variances * u))
        return np.diag(a) - u * np.outer(a, a)

    def excess(u: float) -> float:
        return of_the_others(u).sum() - 1

    u = 0.25 if excess(0.25) >= 0 else brentq(excess, -1e40, 0.25, maxiter=1000)
    back = np.argsort(order)
    return bordered(of_the_others(u))[np.ix_(back, back)] * largest**2
