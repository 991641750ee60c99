"""The ratio and regression models, against dense regressions and the GREG estimator."""

import numpy as np
import pytest
from scipy import stats

import finpop_core as fp
from tests import dense, designs
from tests.dense import SIZES, close, covariance, indicators, limits, linearised, rows

N = np.array(list(SIZES.values()))
BETWEEN = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
T = np.array([[0.025], [0.975]])


def named(values, labels="abc"):
    return dict(zip(labels, values, strict=True))


def adjusted(X, y, noise, mean, variance):
    """The mean and covariance of coefficients after seeing y = X beta + errors of variances `noise`."""
    gain = variance @ X.T @ np.linalg.inv(X @ variance @ X.T + np.diag(noise))
    return mean + gain @ (y - X @ mean), variance - gain @ X @ variance


@pytest.mark.parametrize("model", ["ratio", "squares", "regression", "no intercept"])
@pytest.mark.parametrize("stated", ["nothing", "coefficients", "sigma too"])
def test_ratio_and_regression_models_predict_the_unsampled_units_of_each_group(model, stated):
    frame = rows().assign(z=lambda frame: np.cos(frame["row"]) + 2)
    totals = {"x": np.array([610.0, 330, 980]), "z": np.array([250.0, 160, 400]), "x^2": np.array([3300.0, 1700, 5200])}
    given = {"ratio": ["x"], "squares": ["x", "x^2"]}.get(model, ["x", "z"])
    ratio, sigma = model in ("ratio", "squares"), 1.7 if stated == "sigma too" else None
    options = {"model": "ratio", "variance_power": len(given)} if ratio else {"intercept": model == "regression"}
    X = np.column_stack([np.ones(61), frame["x"], frame["z"]])
    kept = [1] if ratio else [0, 1, 2][model != "regression" :]
    a, R = np.array([9, 3.5, 0.7])[kept], (BETWEEN * np.outer([3, 0.4, 0.8], [3, 0.4, 0.8]))[np.ix_(kept, kept)]
    back = [0, 2, 1] if model == "regression" else [1, 0]
    if ratio:
        prior = fp.MomentPrior(a[0], R[0, 0], sigma, per="domain")
    else:
        prior = fp.RegressionPrior(a[back], R[np.ix_(back, back)], sigma, ["z", "x"])
    expected = []
    for d, own in enumerate(indicators(frame["h"]).T > 0):
        x, y, whole = (
            X[own][:, kept],
            frame["y"][own].to_numpy(),
            np.array([N[d], totals["x"][d], totals["z"][d]])[kept],
        )
        v, exposure = (x[:, 0] ** len(given), totals[given[-1]][d]) if ratio else (np.ones(len(y)), N[d])
        fit, W, P = dense.gls(x, y, np.diag(v))
        df, rest = len(y) - len(kept), whole - x.sum(axis=0)
        unit = sigma**2 if sigma else y @ P @ y / df
        beta, V = (fit, unit * W) if stated == "nothing" else adjusted(x, y, unit * v, a, R)
        left = unit * (exposure - v.sum())
        ends = y.sum() + rest @ beta + stats.t.ppf(T[:, 0], 1e15 if sigma else df) * np.sqrt(left + rest @ V @ rest)
        apart = whole @ a, np.sqrt(whole @ R @ whole), y.sum() + rest @ fit, np.sqrt(left + unit * rest @ W @ rest)
        expected.append(
            [*np.array([*ends, *apart]) / N[d], rest @ V @ rest / (rest @ R @ rest) * (1 - v.sum() / exposure)]
        )
    expected, auxiliary = np.array(expected).T, {name: named(totals[name]) for name in given}
    options |= {"auxiliary": auxiliary, "prior": None if stated == "nothing" else prior, "interval": "classical"}
    result = fp.bayes_linear(fp.Survey(frame, "h", SIZES), "y", "h", **options)
    close(limits(result), expected[:2])
    close(covariance(result), np.diag(result.table["se"] ** 2))
    close(result.table["prior_weight"], expected[6] * (stated != "nothing"))
    if opinion := result.details.get("opinion"):
        close([opinion.prior.estimate, opinion.prior.se, opinion.sample.estimate, opinion.sample.se], expected[2:6])
        assert dense.flagged(result, "prior conflict") == (np.abs(opinion.surprise) > 2.5).tolist()


@pytest.mark.parametrize("model", ["ratio", "squares", "regression", "no intercept"])
@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_the_models_start_from_the_generalised_regression_estimator(model, statistic):
    frame = rows().assign(z=lambda frame: np.cos(frame["row"]) + 2)
    survey, w, Q, _ = dense.design("two stages", frame)
    known = {"N": [200.0, 150, 110], "x": [870.0, 700, 520], "z": [410.0, 290, 230], "x^2": [4700.0, 3800, 2900]}
    given = {"ratio": ["N", "x"], "squares": ["N", "x", "x^2"]}.get(model, ["N", "x", "z"])
    ratio = model in ("ratio", "squares")
    names = ["x"] if ratio else given[model != "regression" :]
    X, y = frame.assign(N=1.0)[names].to_numpy(), frame["gappy"].fillna(0).to_numpy()
    v, D = X[:, 0] ** (len(given) - 1) if ratio else 1, indicators(frame["g"]) * frame[["gappy"]].notna().to_numpy()
    scale = 1 / np.array(known["N"]) if statistic == "mean" else np.ones(3)
    population, t, Z = np.array([known[name] for name in names]).T * scale[:, None], [], []
    for own, totals, times in zip(D.T * w, population / scale[:, None], scale, strict=True):
        inverse = np.linalg.inv(X.T * (own / v) @ X)
        calibrated = own * (1 + X @ inverse @ (totals - own @ X) / v) * times
        t.append(calibrated @ y)
        Z.append(calibrated * (y - X @ inverse @ (X.T * (own / v) @ y)))
    options = {"model": "ratio", "variance_power": len(given) - 1} if ratio else {"intercept": model == "regression"}
    options["auxiliary"] = {name: dict(zip("pqr", known[name], strict=True)) for name in given}
    result, t, Z = fp.bayes_linear(survey, "gappy", "g", statistic, **options), np.array(t), np.array(Z).T
    close(result.table["estimate"], t)
    close(covariance(result), V := Z.T @ Q @ Z)
    close(result.table[["prior_weight", "data_weight"]], [[0, 1]] * 3)
    a, R = np.array([4.5, 2, 0.5])[: len(names)], 0.3 * BETWEEN[: len(names), : len(names)]
    variance = np.diag(np.diag(population @ R @ population.T))
    unit = np.array([own @ (z / np.where(own, own, 1)) ** 2 * own.sum() for own, z in zip(D.T * w, Z.T, strict=True)])
    variance += np.diag(unit * 61 / 60 / (w @ D))
    omega = np.diag(np.diag(V) / np.diag(V + variance))
    estimate = t + omega @ (population @ a - t)
    whole = (np.eye(3) - omega) @ V @ (np.eye(3) - omega) + omega @ variance @ omega
    result = fp.bayes_linear(survey, "gappy", "g", statistic, prior=fp.RegressionPrior(a, R), **options)
    close(result.table["estimate"], estimate)
    close(covariance(result), whole)


def test_an_opinion_on_a_ratio_moves_the_total_by_the_known_total_of_its_denominator():
    frame = rows()
    survey, w, Q, _ = dense.design("clusters", frame)
    ratio, Z = linearised(w, frame["y"], np.ones((61, 1)), x=frame["x"])
    noise, prior = (Z.T @ Q @ Z).item(), fp.MomentPrior(4.2, 0.09, per="population")
    table = fp.bayes_linear(survey, "y", None, "total", prior=prior, model="ratio", auxiliary={"x": 2300}).table
    weight = noise / (noise + 0.09)
    close(table[["estimate", "se"]].iloc[0] / 2300, [ratio[0] + weight * (4.2 - ratio[0]), np.sqrt(weight * 0.09)])


FIGURES = ["estimate", "se"]


def test_an_opinion_on_each_stratums_ratio_is_the_designs_where_the_strata_are_linked():
    survey, known = (
        fp.Survey(rows(), "h", SIZES),
        {"model": "ratio", "auxiliary": {"x": {"a": 600, "b": 300, "c": 900}}},
    )
    for correlation in (0.0, 0.6):
        result = fp.bayes_linear(survey, "y", "h", prior=fp.MomentPrior(5, 0.1, None, correlation, "domain"), **known)
        assert (result.spread.covariance(0, 1) > 0) == (correlation > 0)


def test_one_regression_over_strata_with_unequal_weights_is_the_weighted_one():
    survey = fp.Survey(rows(), "h", {"a": 160, "b": 250, "c": 250})
    ratio = fp.direct(survey, "y", None, "ratio", denominator="x").table[FIGURES]
    close(
        fp.bayes_linear(survey, "y", None, "total", model="ratio", auxiliary={"x": 3000}).table[FIGURES], 3000 * ratio
    )


def first(result):
    return result.table.iloc[0]


def test_a_vague_regression_is_linear_calibration_and_a_vague_ratio_is_the_designs():
    for name in ("clusters", "fay", "two stages"):
        survey, figures = designs.survey(name), ["estimate", "se"]
        calibrated = fp.direct(fp.calibrate(survey, {"x": 530_000}, "linear", size=33_000), "y", None, "total")
        model = fp.bayes_linear(survey, "y", None, "total", auxiliary={"x": 530_000, "N": 33_000})
        assert first(model)[figures].tolist() == pytest.approx(first(calibrated)[figures].tolist())
        ratio = fp.direct(survey, "y", "u", "ratio", denominator="x").table[figures]
        model = fp.bayes_linear(survey, "y", "u", "total", model="ratio", auxiliary={"x": {"m": 2e5, "n": 3e5}})
        np.testing.assert_allclose(model.table[figures], ratio.to_numpy() * [[2e5], [3e5]])


def test_opinions_on_a_ratio_and_on_coefficients_adjust_the_designs_estimate():
    survey, totals = designs.survey("clusters"), {"x": 530_000, "N": 33_000}
    x = np.array([33_000, 530_000])
    for options, prior, m, c in (
        ({"model": "ratio"}, fp.MomentPrior(2.5, 0.01, per="population"), 2.5 * x[1], 0.01 * x[1] ** 2),
        ({}, fp.RegressionPrior([20, 1.2], np.diag([1, 0.01])), x @ [20, 1.2], x**2 @ [1, 0.01]),
    ):
        alone, found = (
            first(fp.bayes_linear(survey, "y", None, "total", auxiliary=totals, prior=p, **options))
            for p in (None, prior)
        )
        omega = alone["se"] ** 2 / (alone["se"] ** 2 + c)
        expected = alone["estimate"] + omega * (m - alone["estimate"]), alone["se"] * np.sqrt(1 - omega)
        assert (found["estimate"], found["se"]) == pytest.approx(expected)
