"""A synthetic sample in areas of very different sizes, and its areas' own variances by dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize

import finpop_core as fp
from tests.dense import degrees, gls, indicators, linearised, stage

n = np.array([1, 3, 5, 8, 4, 34, 6, 2, 7, 14])
N = np.array([9.0, 20, 41, 50, 30, 260, 33, 25, 60, 90, 45])
SIZES = dict(enumerate(N))
MEANS = pd.DataFrame({"a": range(11), "x": 4.4 + 0.6 * np.sin(np.arange(11))})
COUNTS = {"a": 40, "b": 70}


@cache
def _rows():
    rng, area = np.random.default_rng(4), np.repeat(np.arange(10), n)
    cluster, kind, x = rng.integers(0, 30, 84), rng.choice(3, 84, p=[0.5, 0.3, 0.2]), rng.normal(4.5, 1, 84)
    y = (
        10
        + 2 * x
        + 2 * kind
        + 5 * rng.normal(size=10)[area]
        + 2.5 * rng.normal(size=30)[cluster]
        + rng.uniform(-3, 3, 84)
    )
    frame = pd.DataFrame({"a": area, "c": cluster, "h": np.where(cluster < 12, "a", "b"), "k": kind, "x": x, "y": y})
    return frame.assign(row=frame.index, w=rng.uniform(3, 11, 84), yes=(y > np.quantile(y, 0.6)) * 1)


def rows():
    """Ten of eleven areas a, crossed by clusters c in two strata h, with three kinds k of unit."""
    return _rows().copy()


def within(y, w, D):
    """The weighted variance of y within the columns of D, pooled by their effective sizes."""
    A = D * w[:, None] / (w @ D)
    effective = 1 / (A**2).sum(axis=0)
    return effective @ (A * (y[:, None] - y @ A) ** 2).sum(axis=0) / (effective - 1).sum()


class Areas:
    """The sampled areas under "weights" alone, in "strata", or in stratified "clusters"."""

    def __init__(self, name, frame=None):
        self.name, self.frame = name, rows() if frame is None else frame
        frame, self.units = self.frame, "c" if name == "clusters" else "row"
        self.w, self.D, self.C = frame["w"].to_numpy(), indicators(frame["a"]), indicators(frame[self.units])
        self.A, self.f = self.D * self.w[:, None] / (self.w @ self.D), n / N[:10]
        self.k, self.effective = (self.C.T @ self.D > 0).sum(axis=0), 1 / (self.A**2).sum(axis=0)
        if name == "weights":
            self.survey, self.Q = fp.Survey(frame, weight="w"), np.diag(1 - 1 / self.w)
        elif name == "strata":
            self.survey, self.Q = fp.Survey(frame, "h", weight="w"), stage(frame["h"], frame["row"])
        else:
            self.survey = fp.Survey(frame, "h", weight="w", cluster="c", cluster_counts=COUNTS)
            self.Q = stage(frame["h"], frame["c"], COUNTS)

    def own(self, y):
        """Each weighted mean, its variance, that variance without the bias of centring, and its degrees of freedom."""
        mean, Z = linearised(self.w, y, self.D)
        a, usual = self.C.T @ self.A, np.where(self.k > 1, self.k / np.maximum(self.k - 1, 1), np.nan)
        left = [((np.diag(each) - np.outer(each, each)) ** 2).sum() or np.nan for each in a.T]
        allowance, df = (a**2).sum(axis=0) / left, np.maximum(1 / (a**2).sum(axis=0) - 1, 1)
        if self.name == "weights":
            variance = (1 - self.f) * (Z**2).sum(axis=0)
            return mean, variance * usual, variance * allowance, df
        variance = np.where(self.k > 1, np.diag(Z.T @ self.Q @ Z), np.nan)
        return mean, variance, variance * allowance, np.minimum(df, degrees(self.frame, self.units, self.D))

    def errors(self, y):
        """The covariance of the rows' errors: an analysis of variance, scaled to the design's own variances."""
        S, spread = np.eye(len(y)), within(y, self.w, self.D)
        if self.name == "weights":
            return spread * S
        if self.name == "strata":
            S = spread * S
        else:
            P = indicators(self.frame["a"] * 100 + self.frame["c"])
            unit, inside = within(y, self.w, P), P.T @ self.D > 0
            B = P * self.w[:, None] / (self.w @ P)
            share, gaps = (P.T @ self.A).sum(axis=1), y @ B - inside @ (y @ self.A)
            weight = inside @ self.effective * share
            cluster = weight @ (gaps**2 - (1 - share) * unit * (B**2).sum(axis=0)) / (weight @ (1 - share))
            S = unit * S + cluster * P @ P.T if cluster > 0 else spread * S
        h = self.frame["h"]
        drawn = (self.frame.groupby("h")["c"].transform("nunique") / h.map(COUNTS)).to_numpy() * (self.units == "c")
        Z = linearised(self.w, y, self.D)[1]
        weight = self.k * (self.k > 1) / np.diag(self.A.T @ S @ self.A)
        return (
            S * (weight @ np.diag(Z.T @ self.Q @ Z)) / (weight @ (((1 - drawn) * self.C.T @ Z) * (self.C.T @ Z)).sum(0))
        )

    def smoothed(self, y, share=False):
        """The variance of each mean in an endless area, which beyond 10 degrees of freedom leans on its own."""
        pooled, (mean, _, own, df) = np.diag(self.A.T @ self.errors(y) @ self.A), self.own(y)
        if share:
            own = own * within(y, self.w, self.D) / np.maximum(mean * (1 - mean), 1e-9)
        weight = np.maximum((df - 10) / (df + 10), 0) * (self.name != "weights")
        return weight * np.nan_to_num(own) / (1 - self.f) + (1 - weight) * pooled


def area_model(X, y, psi, power=0):
    """A, beta, and for every row of X the EBLUP, its weight on y, and its MSE. The sampled areas come first."""
    Q = X[: len(y)]

    def score(A):
        P = gls(Q, y, np.diag(A + psi))[2]
        return y @ P @ P @ y - np.trace(P) + 2 * power / A

    A = optimize.brentq(score, 1e-7 * psi.max(), 1e4 * psi.max(), xtol=1e-14)
    beta, C, _ = gls(Q, y, np.diag(A + psi))
    own, g3 = np.zeros((2, len(X)))
    own[: len(y)], g3[: len(y)] = A / (A + psi), psi**2 / (A + psi) ** 3 * 2 / ((A + psi) ** -2).sum()
    estimate = own * np.pad(y, (0, len(X) - len(y))) + (1 - own) * (X @ beta)
    return A, beta, estimate, own, A * (1 - own) + (1 - own) ** 2 * np.diag(X @ C @ X.T) + 2 * g3
