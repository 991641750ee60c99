"""Calibrated weights have the form that Deville and Särndal give them, and their variances are the residuals'."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import finpop_core as fp
from tests import dense
from tests.dense import close, covariance, indicators, linearised, rows
from tests.design.test_replicated_statistics import KNOWN, replicated

TOTALS = {"g": {"p": 170, "q": 190, "r": 120}, "k": {"k": 200, "l": 130, "m": 150}, "x": 2250}
LOW, HIGH = 0.4, 2.6


def variables(frame):
    return np.column_stack([indicators(frame["g"]), indicators(frame["k"])[:, 1:], frame["x"]])


@pytest.mark.parametrize(
    ("options", "inverse"),
    [
        ({"method": "linear"}, lambda g: g - 1),
        ({"method": "raking"}, np.log),
        ({"method": "logit", "bounds": (LOW, HIGH)}, lambda g: special.logit((g - LOW) / (HIGH - LOW))),
    ],
)
def test_each_method_adjusts_by_its_own_function_of_the_variables(options, inverse):
    frame = rows()
    frame.loc[7, "w"] = 0
    X, d, counts = variables(frame), frame["w"].to_numpy(), frame["w"] > 0
    survey = fp.calibrate(fp.Survey(frame, weight="w"), TOTALS, **options)
    w = survey.weights
    g = w[counts] / d[counts]
    close(w @ X, [170, 190, 120, 130, 150, 2250], 1e-11)
    close(X[counts] @ np.linalg.lstsq(X[counts], inverse(g))[0], inverse(g))
    close(survey.calibration.range, [g.min(), g.max()])
    close(survey.calibration.design_effects, [1 + each[counts].var() / each[counts].mean() ** 2 for each in (d, w)])


@pytest.mark.parametrize(
    ("options", "inverse"),
    [
        ({"method": "linear"}, lambda g: g - 1),
        ({"method": "raking"}, np.log),
        ({"method": "logit", "bounds": (LOW, HIGH)}, lambda g: np.log((g - LOW) / (1 - LOW) * (HIGH - 1) / (HIGH - g))),
    ],
)
def test_with_one_total_and_no_size_a_row_of_zero_keeps_its_weight(options, inverse):
    frame = rows()
    survey = fp.calibrate(fp.Survey(frame, weight="w"), {"x": 2900}, **options)
    slopes = inverse(survey.weights / frame["w"]) / frame["x"]
    close(slopes, np.full(61, slopes[0]))
    close(survey.weights @ frame["x"], 2900)


@pytest.mark.parametrize("noise", [1, 1e-5])
def test_groups_and_the_whole_have_the_covariance_of_the_residuals_however_small(noise):
    frame = rows().assign(y=lambda frame: 3 * frame["x"] + noise * frame["y"])
    plain, d, Q, _ = dense.design("two stages", frame)
    survey, X = fp.calibrate(plain, TOTALS), variables(frame)
    U = frame[["y"]].to_numpy() * np.column_stack([indicators(frame["h"]), np.ones(61)])
    E = survey.weights[:, None] * (U - X @ np.linalg.solve(X.T * d @ X, X.T * d @ U))
    result = fp.direct(survey, "y", "h", "total", overall=True)
    close(result.table["se"] ** 2, np.diag(E.T @ Q @ E), 1e-6)
    close(covariance(result), E.T @ Q @ E, 1e-6)


def test_a_calibrated_share_is_known_and_shares_no_error_with_another():
    frame = rows()
    survey = fp.calibrate(dense.design("clusters", frame)[0], {"k": TOTALS["k"]})
    fixed = fp.direct(survey, "k", statistic="proportion")
    close(dense.limits(fixed), np.tile([200, 130, 150], (2, 1)) / 480)
    assert not covariance(fixed).any() and not any(fixed.table["flag"])


def test_weights_scaled_to_the_sample_are_first_brought_to_the_populations_size():
    frame = rows()
    columns = {f"j{c}": frame["w"] * (frame["c"] != c) * 15 / 14 for c in range(15)}
    found = []
    for scale in (1, 0.05):
        scaled = frame.assign(w=frame["w"] * scale, **{name: each * scale for name, each in columns.items()})
        survey = fp.Survey(scaled, weight="w", replicates=fp.Replicates(list(columns), "jk1"))
        found.append(fp.calibrate(survey, TOTALS))
    close(*(fp.direct(each, "y").table[["estimate", "se", "df"]] for each in found))
    close(found[1].calibration.range, np.array(found[0].calibration.range) * frame["w"].sum() / 480)


@pytest.mark.parametrize(
    ("totals", "size", "sizes", "population"),
    [
        ({"g": {"p": 50, "q": 30, "r": 20.4}}, 500, None, 500),
        ({"g": {"p": 0.5, "q": 0.3, "r": 0.2}}, None, 700, 700),
        ({"g": {"p": 50, "q": 30, "r": 20}}, None, None, 100),
        ({"g": {"p": 50, "q": 30, "r": 20}, "k": {"k": 200, "l": 130, "m": 150}}, None, None, 480),
        ({"g": {"p": 1000, "q": 600, "r": 400}, "k": {"k": 1000, "l": 500, "m": 501}}, None, None, 2000),
        ({"g": {"p": 1000, "q": 600, "r": 400}}, None, 700, 2000),
    ],
)
def test_margins_keep_their_shares_at_the_one_size_that_they_or_the_design_state(totals, size, sizes, population):
    frame = rows()
    survey = fp.calibrate(fp.Survey(frame, sizes=sizes, weight="w"), totals, size=size)
    for name, counts in totals.items():
        close(survey.weights @ indicators(frame[name]), pd.Series(counts) / sum(counts.values()) * population)


def test_a_category_of_weightless_rows_needs_no_total():
    frame = rows()
    frame.loc[[3, 9], ["g", "w"]] = [["a", 0], ["pq", 0]]
    survey = fp.calibrate(fp.Survey(frame, weight="w"), {"g": {"a": 0, "pq": 0, **TOTALS["g"]}})
    close(survey.weights @ indicators(frame["g"]), [0, 170, 0, 190, 120])


def test_with_a_known_size_a_total_is_met_together_with_it():
    frame = rows()
    survey = fp.calibrate(fp.Survey(frame, sizes=500), {"x": 2400}, "linear")
    close([survey.weights.sum(), survey.weights @ frame["x"]], [500, 2400])
    residuals = survey.weights * (frame["y"] - np.polyval(np.polyfit(frame["x"], frame["y"], 1), frame["x"]))
    close(fp.direct(survey, "y").table["se"], np.sqrt((1 - 61 / 500) * 61 * residuals.var()) / 500)
    assert linearised(survey.weights, frame["x"], np.ones((61, 1)))[0] == pytest.approx(4.8)


def test_the_range_of_adjustments_is_over_the_rows_with_weight():
    frame = pd.DataFrame({"x": [50.0, 1, 2, 3], "w": [0, 1, 2, 4.0]})
    close(fp.calibrate(fp.Survey(frame, weight="w"), {"x": 21.5}, "linear").calibration.range, [1.1, 1.3])


def test_one_row_can_carry_a_category():
    frame = pd.DataFrame({"k": list("aaab"), "w": 5.0})
    close(fp.calibrate(fp.Survey(frame, weight="w"), {"k": {"a": 18, "b": 7}}).weights, [6, 6, 6, 7])


def test_small_counts_are_not_taken_for_percentages_of_the_known_size():
    close(fp.calibrate(fp.Survey(rows(), sizes=85), {"g": {"p": 35, "q": 25, "r": 20}}).population, 80)


def test_bounds_apply_to_replicates_once_they_are_on_the_populations_scale():
    frame = rows()
    surveys = (replicated(frame.assign(w=frame["w"] * total / frame["w"].sum())) for total in (61, 460))
    close(*(covariance(fp.direct(fp.calibrate(s, {"g": KNOWN}, "logit", bounds=(0.3, 3)), "y", "k")) for s in surveys))
