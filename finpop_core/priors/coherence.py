"""The set of valid categorical priors: its free entries, and its nearest point to an invalid prior.

For fixed shares the set is convex in rho: rho and (ceiling - rho) are positive definite, and the pair
probabilities, which are linear in rho, are not negative.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from finpop_core.base.errors import InputError
from finpop_core.base.thresholds import REPAIRED_WORTH
from finpop_core.priors.categorical import CategoricalPrior, bordered
from finpop_core.priors.kinds import Prior

Entry = tuple[int, int]


def entries(prior: CategoricalPrior) -> list[Entry]:
    """The free correlations: those of a category with itself first."""
    order = prior.k - 1
    return [(i, i) for i in range(order)] + list(combinations(range(order), 2))


def direction(order: int, entry: Entry) -> np.ndarray:
    """The change in rho when one entry and its mirror grow by 1."""
    change = np.zeros((order, order))
    change[entry] = change[entry[::-1]] = 1
    return change


def nearest_valid(prior: CategoricalPrior) -> CategoricalPrior:
    """The valid prior whose correlations differ least, in sum of squares, and that is no surer than was stated.

    The nearest valid prior of all would claim to know some contrast of the shares exactly. So no contrast may be
    worth more than twice the surest share that was stated. The other conditions are those of section 4 of Gonçalves,
    Moura and Migon (2014), and that no pair of units has a negative probability. The answer keeps a margin of at most
    0.1% from those, so that it survives being rounded for display.

    Args:
        prior: a prior on shares. A valid one is returned as it is. Otherwise its shares are first made positive, and
            scaled to add to 1.

    Example:
        >>> repaired = nearest_valid(CategoricalPrior([0.5, 0.3, 0.2], [[0.5, 0], [0, 0.1]]))
        >>> repaired.check().ok, round(repaired.rho[0][0], 2)
        (True, 0.43)
    """
    if isinstance(prior, Prior) and prior.check().ok:
        return prior
    if not isinstance(prior, CategoricalPrior):
        raise InputError("Only a prior for shares can be repaired.", "Give a CategoricalPrior.")
    shares = np.nan_to_num(prior.m, posinf=0, neginf=0)
    shares = np.where(shares > 0, shares, 0.001 * max(shares.max(), 1e-3))
    rho = np.clip(np.nan_to_num(prior.rho), -1e3, 1e3)
    prior = replace(prior, m=tuple(shares / shares.sum()), rho=((rho + rho.T) / 2).tolist())
    return prior if prior.check().ok else replace(prior, rho=_project(prior).tolist())


def least_correlation(prior: CategoricalPrior) -> float:
    """The least that a repair leaves of any contrast's variance, as a share of a unit's: 1 / (1 + its worth)."""
    stated = [each for each in np.diag(prior.rho) if each > 0]
    surest = 1 / min(1, *stated) - 1 if stated else np.inf
    return float(np.clip(1 / (1 + REPAIRED_WORTH * surest), 1e-5, 0.99))


def _project(prior: CategoricalPrior) -> np.ndarray:
    """Minimise pull |rho - target|^2 / 2 plus a log barrier by Newton's method, for an ever stronger pull.

    The barrier is -log det of two gaps (rho above its floor, and below the ceiling) and -log of the k x k pair
    probabilities, each less its margin. The unknowns are the n entries (i, j) of rho's upper triangle.
    """
    from scipy import linalg

    target = np.array(prior.rho)
    ceiling = prior.ceiling
    scale = prior.scale
    margin = np.clip(0.01 * np.abs(np.diag(target)).mean(), 1e-5, 1e-3)
    order = len(target)
    i, j = np.triu_indices(order)
    copies = np.where(i == j, 1, 2)
    # n x k: how each unknown moves the pairs that have the last category. Of the others it moves only its own.
    border = np.array([bordered(direction(order, (a, b)) * scale)[-1] for a, b in np.c_[i, j].tolist()])
    mirrored = np.append(np.full(order, 2), 1)
    floor = least_correlation(prior)
    allowed = 1 - margin
    independent = allowed * np.outer(prior.m, prior.m)
    rho = ceiling * (1 + floor) / 2
    for pull in np.geomspace(2 / max(((rho - target) ** 2).sum(), 1), 2e10, 22):
        for _ in range(200):
            room = bordered(rho * scale) + independent
            gaps = [rho - floor * ceiling, allowed * ceiling - rho]
            if np.linalg.eigvalsh(gaps).min() < 1e-14:  # as near to the margin as rounding can tell
                return rho
            below, above = ((inverse + inverse.T) / 2 for inverse in np.linalg.inv(gaps))
            inner = scale / room[:-1, :-1]
            last = room[-1]
            gradient = copies * (pull * (rho - target) - inner - below + above)[i, j]
            gradient -= border @ (mirrored / last)
            # That of -log det, for the inverse W, between entries (i, j) and (k, l) is W_ik W_jl + W_il W_jk.
            hessian = sum(W[:, i][i] * W[:, j][j] + W[:, j][i] * W[:, i][j] for W in (below, above))
            hessian *= np.outer(copies, copies / 2)
            hessian += (border * (mirrored / last**2)) @ border.T
            hessian += np.diag(copies * (pull + inner[i, j] ** 2))
            step = np.zeros_like(rho)
            step[i, j] = step[j, i] = np.linalg.solve(hessian, gradient)
            # The step is damped by the largest share of a gap that it would use up, so that it stays inside.
            rates = [linalg.eigvalsh(step, gaps[0]), linalg.eigvalsh(-step, gaps[1]), bordered(step * scale) / room]
            rho = rho - step / (1 + max(map(np.max, rates)))
            # Only the last pull needs its exact minimum. The others just lead the way.
            if step[i, j] @ gradient < (0.05**2 if pull > 1e10 else 1):
                break
    return rho
