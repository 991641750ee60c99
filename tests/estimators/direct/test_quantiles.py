"""Quantiles and their limits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from tests import dense
from tests.dense import close, covariance, flagged, indicators, limits, linearised, rows
from tests.estimators.limit_formulas import T, correction, quantile


def test_a_tied_median_with_no_error_of_its_own_takes_that_of_a_simple_sample():
    y = np.concatenate([np.arange(48.0), [50, 50], 60 + np.arange(50)])
    survey = fp.Survey(pd.DataFrame({"y": y, "h": y > 50, "w": 1e6}), "h", weight="w")
    expected = quantile(y, np.ones(100), 0.5 + stats.t.ppf(T[:, 0], 98) * 0.05)
    close(limits(fp.direct(survey, "y", statistic="median"))[:, 0], expected)


@pytest.mark.parametrize(("level", "step"), [(0.3, 1e-3), (0.5, 1e-3), (0.55, 5)])
def test_a_quantile_has_woodruffs_limits_centred_on_the_level_where_values_tie(level, step):
    frame = rows().assign(y=lambda frame: frame["y"] // step, g=lambda frame: frame["g"] == "p")
    survey, w, Q, units = dense.design("stratified", frame)
    y, D = frame["y"].to_numpy(), indicators(frame["g"])
    df, found = dense.degrees(frame, units, D), np.array([quantile(y[own], w[own], level) for own in D.T > 0])
    share, Z = linearised(w, y <= D @ found, D)
    error = np.sqrt(np.diag(Z.T @ Q @ Z))

    def ends(centre, se):
        levels = centre + stats.t.ppf(T, df) * se
        return np.array([quantile(y[own], w[own], each) for own, each in zip(D.T > 0, levels.T, strict=True)]).T

    classical, result = (
        fp.direct(survey, "y", "g", "quantile", quantile=level, interval=each) for each in ("classical", "auto")
    )
    close(limits(classical), ends(share, error))
    slope = np.diff(ends(share, error), axis=0)[0] / (2 * stats.t.ppf(0.975, df) * error)
    close(covariance(classical), Z.T @ Q @ Z * np.outer(slope, slope))
    tied = error * np.sqrt(level * (1 - level) / (share * (1 - share)))
    recentred = ends(level, tied) if step > 1 else ends(share, error)
    close(limits(result), [np.minimum(recentred, limits(classical))[0], np.maximum(recentred, limits(classical))[1]])
    assert flagged(result, "rare") == (D.sum(axis=0) * min(level, 1 - level) < 10).tolist()


def test_a_quantile_under_heavy_weights_takes_in_the_jackknife():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(
        {"h": "a", "row": range(300), "c": np.sqrt(np.arange(300) / 2).astype(int), "y": rng.normal(size=300)}
    )
    frame = frame.assign(w=2.0 + frame["c"], y=frame["y"] + 0.5 * np.cos(frame["c"] * 2))
    survey, w, Q, units = dense.design("clusters", frame)
    y, everyone = frame["y"].to_numpy(), np.ones((300, 1))
    below = y <= quantile(y, w, 0.5)
    (share, Z), (inflation, df, _) = linearised(w, below, everyone), correction(frame, w, below, everyone, units)
    levels = share + stats.t.ppf(T, df) * inflation * np.sqrt(Z.T @ Q @ Z)
    close(limits(fp.direct(survey, "y", statistic="median")), quantile(y, w, levels))
