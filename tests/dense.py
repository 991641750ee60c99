"""A small, unbalanced synthetic sample, and the textbook's dense algebra to hold results against."""

from functools import cache

import numpy as np
import pandas as pd

import finpop_core as fp

SIZES = {"a": 130, "b": 75, "c": 210}
CLUSTERS = {"a": 11, "b": 9, "c": 23}


@cache
def _rows():
    rng, sizes = np.random.default_rng(8), np.array([3, 5, 2, 6, 4, 2, 7, 3, 5, 4, 6, 3, 2, 5, 4])
    cluster = np.repeat(np.arange(15), sizes)
    stratum, n = np.searchsorted([4, 10], cluster, "right"), len(cluster)
    group, x = rng.choice(3, n, p=[0.45, 0.3, 0.25]), rng.gamma(9, 0.5, n)
    y = 2 * x + 3 * rng.normal(size=15)[cluster] + (2 + group) * rng.normal(size=n) + 2 * stratum + 3 * group + 9
    return pd.DataFrame(
        {
            "h": np.array(list("abc"))[stratum],
            "c": cluster,
            "row": np.arange(n),
            "units": (2 * sizes + np.arange(15) % 4 + 1)[cluster],
            "g": np.array(list("pqr"))[group],
            "k": rng.choice(list("klm"), n, p=[0.5, 0.2, 0.3]),
            "x": x,
            "y": y,
            "gappy": np.where(np.arange(n) % 8 == 5, np.nan, y),
            "w": rng.uniform(3, 12, n),
        }
    )


def rows():
    """61 rows in strata h of 4, 6 and 5 clusters c, with groups g and categories k that cut across both."""
    return _rows().copy()


def close(found, expected, rtol=1e-8):
    expected = np.asarray(expected, dtype=float)
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(np.asarray(found, dtype=float), expected, rtol, 1e-3 * rtol * largest)


def indicators(values):
    """Rows x sorted distinct values."""
    values = np.asarray(values)
    return (values[:, None] == np.unique(values)).astype(float)


def stage(parents, units, population=None):
    """Q, for which z'Qz is the sum over parents of (1 - k/K) k times the variance of its k units' totals of z."""
    parents, units, Q = np.asarray(parents), np.asarray(units), np.zeros((len(units), len(units)))
    for parent in np.unique(parents):
        own = parents == parent
        U = indicators(units[own])
        if (k := U.shape[1]) > 1:
            left = 1 if population is None else 1 - k / population[parent]
            Q[np.ix_(own, own)] = left * k / (k - 1) * U @ (np.eye(k) - 1 / k) @ U.T
    return Q


def design(name, frame):
    """A survey of `frame`, its weights, its Q, and the column of its first-stage units."""
    h, w = frame["h"], frame["w"].to_numpy()
    if name == "stratified":
        w = (h.map(SIZES) / h.map(h.value_counts())).to_numpy()
        return fp.Survey(frame, "h", SIZES), w, stage(h, frame["row"], SIZES), "row"
    if name == "weighted":
        return fp.Survey(frame, "h", weight="w"), w, stage(h, frame["row"]), "row"
    if name == "clusters":
        return fp.Survey(frame, "h", weight="w", cluster="c"), w, stage(h, frame["c"]), "c"
    reach = h.map(frame.groupby("h")["c"].nunique()) / h.map(CLUSTERS)
    inside = stage(frame["c"], frame["row"], frame.groupby("c")["units"].first()) * reach.to_numpy()
    survey = fp.Survey(frame, "h", weight="w", cluster="c", cluster_counts=[CLUSTERS, "units"])
    return survey, w, stage(h, frame["c"], CLUSTERS) + inside, "c"


def jackknifed(frame, units="c"):
    """A survey whose replicates each leave out one of `units`."""
    count = frame[units].nunique()
    columns = {f"j{at}": frame["w"] * (frame[units] != at) * count / (count - 1) for at in frame[units].unique()}
    return fp.Survey(frame.assign(**columns), weight="w", replicates=fp.Replicates(list(columns), "jk1"))


def linearised(w, y, D, statistic="mean", x=None):
    """Each domain's total, mean or ratio to x, and Z (rows x domains), whose column sums have its error."""
    y = np.asarray(y, dtype=float)
    W, y = D * (w * ~np.isnan(y))[:, None], np.nan_to_num(y)
    if statistic == "total":
        return y @ W, W * y[:, None]
    x = np.ones(len(y)) if x is None else np.asarray(x)
    ratio = y @ W / (x @ W)
    return ratio, W * (y[:, None] - np.outer(x, ratio)) / (x @ W)


def shares(w, categories, D):
    """The same for the share of every category, running through the categories of each domain in turn."""
    found = [linearised(w, each, D) for each in indicators(categories).T]
    return np.stack([p for p, _ in found], -1).ravel(), np.stack([Z for _, Z in found], -1).reshape(len(w), -1)


def degrees(frame, units, D):
    """Units less strata where a domain was sampled, but fewer than the units that hold it."""
    spare = frame.groupby("h")[units].nunique().to_numpy() - 1
    holding = (indicators(frame[units]).T @ D > 0).sum(axis=0)
    return np.maximum(np.minimum(spare @ (indicators(frame["h"]).T @ D > 0), holding - 1), 1)


def covariance(result):
    """The covariance matrix of a result's rows."""
    found = np.diag(result.table["se"] ** 2)
    for first, second in zip(*np.triu_indices(len(found), 1), strict=True):
        found[first, second] = found[second, first] = result.spread.covariance(int(first), int(second))
    return found


def limits(result):
    """2 x rows."""
    return result.table[["lower", "upper"]].to_numpy().T


def flagged(result, flag):
    return [flag in cell.split(", ") for cell in result.table["flag"]]


def evidence(frame, w, y, P, Q, units, corrected=False):
    """For parts P: the variance of a unit, the share that was sampled, and the effective size of the sample.

    `y` has a column for each outcome. The design effect leans on the pooled one below 30 degrees of freedom.
    """
    n, size, df = P.sum(axis=0), w @ P, degrees(frame, units, P)
    own = unit = 0
    for each in np.asarray(y, dtype=float).reshape(len(w), -1).T:
        mean, Z = linearised(w, each, P)
        own, unit = own + np.diag(Z.T @ Q @ Z), unit + w @ (P * (each[:, None] - mean) ** 2) / size * n / (n - 1)
    seen, kish = n / size * corrected, size**2 / (w**2 @ P)
    effect = own / ((1 - seen) * unit / kish)
    borrowed = 4 / (4 + df) * np.maximum(1 - df / 30, 0)
    return unit, seen, kish / ((1 - borrowed) * effect + borrowed * np.average(effect, weights=df))


def smoothed(unit, n, toward=None):
    """Unit variances from under 30 units lean on the stated or pooled one."""
    borrowed = np.maximum(1 - n / 30, 0) ** 2
    return (1 - borrowed) * unit + borrowed * (np.average(unit, weights=n - 1) if toward is None else toward)


def gls(X, y, V):
    """beta, its covariance, and the projection P of restricted maximum likelihood."""
    inverse = np.linalg.inv(V)
    C = np.linalg.inv(X.T @ inverse @ X)
    return C @ X.T @ inverse @ y, C, inverse - inverse @ X @ C @ X.T @ inverse


def nested_reml(X, y, Z, power=0):
    """The variances of clusters Z and of units that maximise the restricted likelihood times their ratio^power."""
    from scipy import optimize

    def unit_and_score(ratio):
        P = gls(X, y, np.eye(len(y)) + ratio * Z @ Z.T)[2]
        unit = y @ P @ y / (len(y) - X.shape[1])
        return unit, ((Z.T @ P @ y) ** 2).sum() / unit - np.trace(Z.T @ P @ Z) + 2 * power / ratio

    ratio = np.exp(optimize.brentq(lambda log: unit_and_score(np.exp(log))[1], -8, 8, xtol=1e-9))
    return unit_and_score(ratio)[0] * np.array([ratio, 1])
