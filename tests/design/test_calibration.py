"""Calibration, against dense algebra and iterative proportional fitting."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from tests import designs

MARGINS = {"g": {"p": 12_000, "q": 11_000, "r": 10_000}, "u": {"m": 15_000, "n": 18_000}}
TOTALS = {**MARGINS, "x": 530_000}
WANTED = [12_000, 11_000, 10_000, 15_000, 530_000]
METHODS = [{"method": "linear"}, {"method": "raking"}, {"method": "logit", "bounds": (0.5, 1.8)}]


@pytest.fixture(scope="module")
def rows():
    return designs.rows()[["h", "c", "g", "u", "x", "y", "w"]]


@pytest.fixture(scope="module")
def X(rows):
    return np.column_stack([*(rows["g"] == label for label in "pqr"), rows["u"] == "m", rows["x"]])


def linear(d, X):
    """d (1 + X (X' D X)^-1 (t - X' d))."""
    return d * (1 + X @ np.linalg.solve((X.T * d) @ X, WANTED - d @ X))


@pytest.mark.parametrize("options", METHODS, ids=lambda each: each["method"])
def test_the_totals_are_met_in_the_sample_and_in_each_replicate(X, options):
    survey = fp.calibrate(designs.survey("fay"), TOTALS, **options)
    for weights in (survey.weights, *map(survey.replicate_weights.column, range(48))):
        np.testing.assert_allclose(weights @ X, WANTED, rtol=1e-9)
    g = survey.weights / designs.survey("fay").weights
    u = {"linear": g, "raking": np.log(g), "logit": np.log((g - 0.5) / (1.8 - g))}[options["method"]]
    np.testing.assert_allclose(X @ np.linalg.lstsq(X, u)[0], u, atol=1e-9)


def test_bounds_hold_where_raking_would_pass_them(rows):
    start = designs.survey("weights")
    raked, bounded = fp.calibrate(start, TOTALS), fp.calibrate(start, TOTALS, "logit", bounds=(0.85, 1.15))
    g = bounded.weights / rows["w"]
    assert raked.calibration.range[0] < 0.85 < g.min() and g.max() < 1.15 < raked.calibration.range[1]
    assert bounded.calibration.range == pytest.approx((g.min(), g.max()))
    kish = [1 + np.var(w) / np.mean(w) ** 2 for w in (start.weights, bounded.weights)]
    assert bounded.calibration.design_effects == pytest.approx(kish)


@pytest.mark.parametrize("options", METHODS, ids=lambda each: each["method"])
@pytest.mark.parametrize("statistic", ["total", "mean"])
def test_the_variance_is_that_of_the_residuals(rows, X, options, statistic):
    survey = fp.calibrate(designs.survey("clusters"), TOTALS, **options)
    w, d, inside = survey.weights, rows["w"].to_numpy(), pd.get_dummies(rows["h"]).to_numpy(float)
    u = inside * rows[["y"]].to_numpy()
    if statistic == "mean":
        u = (u - inside * (w @ u) / (w @ inside)) / (w @ inside)
    residuals = u - X @ np.linalg.solve((X.T * d) @ X, (X.T * d) @ u)
    by_cluster = (w[:, None] * residuals).reshape(3, 20, 12, 3).sum(axis=2)
    expected = sum(20 * np.cov(stratum.T) for stratum in by_cluster)
    result = fp.direct(survey, "y", "h", statistic)
    np.testing.assert_allclose(result.table["se"] ** 2, np.diag(expected), rtol=1e-8)
    gap = np.array([1, -1, 0])
    assert fp.compare(result, "a", "b", "difference").table["se"].iloc[-1] ** 2 == pytest.approx(gap @ expected @ gap)


def test_with_replicates_the_variance_is_that_of_calibrating_each(X):
    frame = designs.rows()
    totals = np.array([linear(frame[name].to_numpy(), X) @ frame["y"] for name in ["w", *(f"f{r}" for r in range(48))]])
    found = fp.direct(fp.calibrate(designs.survey("fay"), TOTALS, "linear"), "y", statistic="total").table
    assert found["estimate"][0] == pytest.approx(totals[0])
    assert found["se"][0] ** 2 == pytest.approx(((totals[1:] - totals[0]) ** 2).sum() / 12)


@pytest.mark.parametrize("design", ["stratified", "zero weights", "clusters", "fay"])
def test_a_calibrated_total_has_no_error_and_every_draw_reproduces_it(design):
    survey = fp.calibrate(designs.survey(design), TOTALS)
    for question, known in ((("x", None, "total"), [530_000]), ((None, "u", "size"), [15_000, 18_000])):
        for method in (fp.direct, fp.bayes_linear):
            found = method(survey, *question).table
            np.testing.assert_allclose(found[["estimate", "lower", "upper"]].T, [known] * 3, rtol=1e-8)
            assert (found["se"] == 0).all()
        np.testing.assert_allclose(fp.predictive(survey, *question, draws=200).draws, [known] * 200, rtol=1e-7)


def test_a_table_without_weights_is_raked_from_counts_percentages_or_shares(rows):
    expected = pd.Series(1.0, rows.index)
    for name in [*MARGINS] * 12:
        expected *= rows[name].map(MARGINS[name]) / expected.groupby(rows[name]).transform("sum")
    np.testing.assert_allclose(fp.calibrate(rows, MARGINS).weights, expected, rtol=1e-9)
    for unit in (330, 33_000):
        shares = {name: {label: count / unit for label, count in each.items()} for name, each in MARGINS.items()}
        np.testing.assert_allclose(fp.calibrate(rows, shares, size=33_000).weights, expected, rtol=1e-9)
        with pytest.raises(fp.InputError, match=r"'g'.*size="):
            fp.calibrate(rows, shares)


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_a_crossed_margin_is_post_stratification_on_its_cells(rows, method):
    cells = rows.groupby(["g", "u"])["w"]
    counts = dict(zip(cells.groups, [5000, 6000, 4000, 7000, 6500, 4500], strict=True))
    expected = rows["w"] * [counts[cell] for cell in zip(rows["g"], rows["u"], strict=True)] / cells.transform("sum")
    np.testing.assert_allclose(fp.calibrate(designs.survey("weights"), {("g", "u"): counts}, method).weights, expected)
    both = fp.calibrate(rows, {("g", "u"): counts, "h": designs.SIZES}, method)
    weights = pd.Series(both.weights)
    assert weights.groupby([rows["g"], rows["u"]]).sum().to_dict() == pytest.approx(counts)
    assert weights.groupby(rows["h"]).sum().to_dict() == pytest.approx(designs.SIZES)


@pytest.mark.parametrize(
    ("totals", "options", "words"),
    [
        ({**MARGINS, "u": {"m": 15_000, "n": 19_000}}, {}, "33,000 for 'g' and 34,000 for 'u'"),
        (MARGINS, {"size": 40_000}, "33,000 for 'g'.*40,000 as stated"),
        ({"u": {"m": 15_000, "n": 17_000, "o": 1000}}, {}, "'u' has a total for 'o', but no sampled row"),
        ({"u": {"m": 15_000}}, {}, "'u'.*'n'|'n'.*'u'"),
        ({"u": {"m": 15_000, "n": 0}}, {}, "'u' for 'n'"),
        ({"u": {"m": 15_000, "n": np.nan}}, {}, "'u'"),
        ({"absent": 5}, {}, "'absent'"),
        ({"gappy": 5}, {}, "'gappy'"),
        ({"x": 530_000, "twice": 1_000_000}, {}, "collinear.*'twice' follows from 'x'"),
        ({**MARGINS, "same": {"M": 16_000, "N": 17_000}}, {}, "collinear.*'M' of 'same' follows from 'm' of 'u'"),
        (MARGINS, {"method": "logit", "bounds": (0.99, 1.01)}, r"bounds 0\.99 to 1\.01: the total for '\w' of '\w'"),
        ({**MARGINS, "x": 33_000 * 90}, {}, "Raking does not converge: the total for 'x'"),
        (MARGINS, {"bounds": (0.5, 2)}, "no use for bounds"),
        (MARGINS, {"method": "logit"}, "bounds"),
        (MARGINS, {"method": "logit", "bounds": (1.2, 3)}, r"1\.2, 3"),
        (MARGINS, {"method": "logit", "bounds": ("low", "high")}, "bounds"),
        (MARGINS, {"method": "logit", "bounds": np.array([1.2, 3])}, "bounds"),
        (MARGINS, {"method": "ipf"}, "ipf"),
    ],
)
def test_bad_totals_are_refused_by_name(rows, totals, options, words):
    frame = rows.assign(twice=2 * rows["x"], same=rows["u"].str.upper(), gappy=rows["x"].mask(rows.index == 3))
    with pytest.raises(fp.InputError, match=words):
        fp.calibrate(fp.Survey(frame, weight="w"), totals, **options)


def test_margins_that_an_empty_cell_puts_out_of_reach_are_named():
    frame = pd.DataFrame({"age": ["young", "young", "old"] * 9, "work": ["job", "none", "none"] * 9})
    with pytest.raises(fp.InputError, match=r"does not converge: the total for '\w+' of '(age|work)'"):
        fp.calibrate(frame, {"age": {"young": 300, "old": 700}, "work": {"job": 600, "none": 400}})


def test_a_replicate_that_cannot_carry_a_total_is_named():
    frame = designs.rows().assign(u=lambda rows: np.where(rows["c"] == 7, "m", "n"))
    survey = fp.Survey(frame, weight="w", replicates=designs.survey("jackknife").replicates)
    with pytest.raises(fp.InputError, match=r"replicate 'j7'.*'m' of 'u'"):
        fp.calibrate(survey, {"u": {"m": 500, "n": 32_000}})


def test_a_replicate_drops_a_total_that_its_other_totals_imply():
    frame = pd.DataFrame({"w": 10.0, "y": np.arange(8.0), "x": [3.0, -2, 0, 0, 0, 0, 0, 0]})
    jackknife = {f"j{r}": (frame.index // 2 != r) * 4 / 3 for r in range(4)}
    survey = fp.Survey(frame.assign(**jackknife), weight="w", replicates=fp.Replicates(list(jackknife), "jk1"))
    # The first replicate has no x but zeros: it meets a total of 0, and no other.
    assert fp.direct(fp.calibrate(survey, {"x": 0}, size=80), "y").table["se"].item() > 0
    with pytest.raises(fp.InputError, match="Nothing in replicate 'j0' can carry"):
        fp.calibrate(survey, {"x": 5}, size=80)
