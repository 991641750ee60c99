"""The set of valid priors on shares: its range along one correlation, and its slice through two."""

from dataclasses import replace

import numpy as np

from finpop_core.priors.categorical import ROUNDING, CategoricalPrior, bordered
from finpop_core.priors.coherence import Entry, direction, least_correlation


def entry_name(prior: CategoricalPrior, entry: Entry) -> str:
    """Such as 'both bus', or 'bus and car'."""
    first, second = (prior.names[at] for at in entry)
    return f"both {first}" if first == second else f"{first} and {second}"


def _definite_steps(matrix: np.ndarray, entry: Entry) -> tuple[float, float]:
    """The steps along an entry that leave `matrix` positive definite, from its Schur complement."""
    own = sorted(set(entry))
    rest = [index for index in range(len(matrix)) if index not in own]
    block = matrix[rest][:, rest]
    side = matrix[rest][:, own]
    if rest and np.linalg.eigvalsh(block)[0] <= ROUNDING:
        return np.inf, -np.inf
    schur = matrix[own][:, own] - side.T @ np.linalg.solve(block, side)
    if len(own) == 1:
        return -schur[0, 0], np.inf
    if min(schur[0, 0], schur[1, 1]) <= 0:
        return np.inf, -np.inf
    reach = np.sqrt(schur[0, 0] * schur[1, 1])
    return -schur[0, 1] - reach, -schur[0, 1] + reach


def valid_range(prior: CategoricalPrior, entry: Entry) -> tuple[float, float] | None:
    """The open interval of one correlation that makes the prior valid, given the others. None if there is none."""
    rho = np.array(prior.rho)
    low, high = _definite_steps(rho, entry)
    down, up = _definite_steps(prior.ceiling - rho, entry)
    slope = bordered(direction(len(rho), entry) * prior.scale)
    if (prior.pairs[slope == 0] < -ROUNDING).any():
        return None
    rising = slope > 0
    falling = slope < 0
    low = max(low, -up, (-prior.pairs[rising] / slope[rising]).max())
    high = min(high, -down, (-prior.pairs[falling] / slope[falling]).min())
    return (float(rho[entry] + low), float(rho[entry] + high)) if low < high else None


def valid_region(prior: CategoricalPrior, across: Entry, up: Entry, points: int = 60) -> np.ndarray:
    """The outline, as rows (x, y), of the valid values of two correlations given the rest. It may be empty."""

    def slices(xs: np.ndarray) -> list[tuple[float, float, float]]:
        found = [(x, valid_range(prior.with_correlation(*across, x), up)) for x in xs.tolist()]
        return [(x, *ends) for x, ends in found if ends]

    # A strong opinion has a tiny region, so the search also looks closely around the current point.
    near = np.geomspace(1e-6, 1, 13)
    here = prior.rho[across[0]][across[1]]
    xs = np.unique(np.concatenate([np.linspace(-1, 1, 21), here - near, here + near, [here, -2, 2]]))
    coarse = slices(xs)
    if not coarse:
        return np.empty((0, 2))
    ends = []
    for inside, step in ((coarse[0][0], -1), (coarse[-1][0], 1)):
        outside = xs[np.searchsorted(xs, inside) + step]
        for _ in range(12):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if slices(np.array([middle])) else (inside, middle)
        ends.append(inside)
    fine = np.array(slices(ends[0] + (ends[1] - ends[0]) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2))
    return np.vstack([fine[:, [0, 1]], fine[::-1, [0, 2]]])


def drawn_back(prior: CategoricalPrior, towards: CategoricalPrior) -> CategoricalPrior:
    """The valid prior nearest to `prior` on the straight line to `towards`, which is valid and has the same shares.

    It is no surer than `nearest_valid` allows. It costs a few checks, where that takes seconds with many categories.
    """
    start = np.array(towards.rho)
    step = np.array(prior.rho) - towards.rho
    floor = min(map(least_correlation, (prior, towards))) * prior.ceiling
    inside = 0.0
    outside = 1.0
    for _ in range(30):
        middle = (inside + outside) / 2
        rho = start + middle * step
        valid = replace(prior, rho=rho.tolist()).check().ok and np.linalg.eigvalsh(rho - floor)[0] >= 0
        inside, outside = (middle, outside) if valid else (inside, middle)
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
    variances = (sd[order[:-1]] / sd.max()) ** 2

    def of_the_others(u: float) -> np.ndarray:
        a = 2 * variances / (1 + np.sqrt(1 - 4 * variances * u))
        return np.diag(a) - u * np.outer(a, a)

    def excess(u: float) -> float:
        return float(of_the_others(u).sum()) - 1

    u = 0.25 if excess(0.25) >= 0 else brentq(excess, -1e40, 0.25, maxiter=1000)
    back = np.argsort(order)
    return bordered(of_the_others(u))[np.ix_(back, back)] * sd.max() ** 2
