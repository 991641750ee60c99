"""The rules for limits in docs/methods.md, written out densely, for tests to hold results against."""

import numpy as np
from scipy import stats

from tests import dense
from tests.dense import indicators, linearised, rows

T = np.array([[0.025], [0.975]])


def rough_rows(sign=1):
    """Skewed values in two groups of 44 and 17 rows, under uneven weights."""
    frame = rows()
    return frame.assign(y=sign * (50 + np.exp(frame["y"] / 7)), w=frame["w"] ** 2 / 4, g=frame["g"] == "r")


def correction(frame, w, y, D, units, statistic="mean", counts=None):
    """The excess of a jackknife that really deletes each unit, Bell and McCaffrey's df, and each error's skewness."""
    (estimate, Z), U, H = linearised(w, y, D, statistic), indicators(frame[units]), indicators(frame["h"])
    strata = (U.T @ H > 0) * 1.0
    k = strata @ strata.sum(axis=0)
    factor = k / (k - 1) * (1 if counts is None else 1 - k / (strata @ list(counts.values())))
    gaps = U.T @ Z - strata @ strata.T @ U.T @ Z / k[:, None]
    skewness = factor**1.5 @ gaps**3 / (factor @ gaps**2) ** 1.5
    deleted = [
        linearised(w * (1 + H @ h / (m - 1)) * (1 - u), y, D, statistic)[0]
        for u, h, m in zip(U.T, strata, k, strict=True)
    ]
    jackknife = factor * ((k - 1) / k) ** 2 @ (deleted - estimate) ** 2
    alone, together, rho = U.T * w**2 @ D, (U.T * w @ D) ** 2, 0
    if units != "row":
        rho = ((((U.T @ Z) ** 2).sum(0) / (Z**2).sum(0) - 1) / (together.sum(0) / alone.sum(0) - 1)).clip(0, 1)
    v = factor[:, None] * ((1 - rho) * alone + rho * together)
    df = np.minimum(np.maximum(v.sum(axis=0) ** 2 / (k / (k - 1) @ v**2), 3), dense.degrees(frame, units, D))
    return np.sqrt(np.maximum(jackknife / (factor @ gaps**2), 1)), df, skewness


def skewed_t(estimate, se, df, skewness, tails=T):
    z = stats.norm.ppf(tails)
    return estimate + se * stats.t.ppf(tails, df) / z * (z + (z * skewness > 0) * skewness * (2 * z**2 + 1) / 6)


def faded(usual, wanted):
    """A side is left alone if it would grow by under 5%, and corrected in full from 10%."""
    growth = [[-1], [1]] * (wanted - usual) / ((usual[1] - usual[0]) / 2)
    return usual + (growth / 0.05 - 1).clip(0, 1) * (wanted - usual)


def beta_limits(p, se, df, n, added=((0,), (1,)), tails=T):
    size = np.where(se > 0, p * (1 - p) / np.maximum(se, 1e-9) ** 2, n)
    size = size * (stats.t.ppf(tails, n - 1) / stats.t.ppf(tails, np.minimum(df, n - 1))) ** 2
    ends = stats.beta.ppf(tails, p * size + added, (1 - p) * size + 1 - np.array(added))
    return np.where([p == 0, p == 1], [[0], [1]], ends)


def quantile(y, w, level):
    order = np.argsort(y)
    return y[order][np.minimum(np.searchsorted(np.cumsum(w[order]) / w.sum(), level - 1e-12), len(y) - 1)]
