"""Direct, synthetic and blended area means with their errors and limits, and benchmarking, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import finpop_core as fp
from tests.dense import close, degrees, flagged, indicators, limits, linearised, stage
from tests.estimators.limit_formulas import T, faded, skewed_t
from tests.estimators.small_area.dense import SIZES, Areas, N, n, rows, within

MIX = np.random.default_rng(2).dirichlet([5, 3, 2], 11)
KNOWN = {"area": "a", "post_stratum": "k", "post_sizes": pd.DataFrame(MIX * N[:, None]).reset_index()}
DESIGNS = ["weights", "strata", "clusters"]


@pytest.mark.parametrize("name", DESIGNS)
def test_an_areas_weighted_mean_has_its_own_variance_and_limits_that_allow_for_centring(name):
    areas = Areas(name)
    mean, variance, unbiased, df = areas.own(areas.frame["y"].to_numpy())
    result = fp.area_direct(areas.survey, "y", area="a", sizes=SIZES, estimator="hajek")
    close(result.table[["estimate", "se", "direct_cv"]][:10].T, [mean, np.sqrt(variance), np.sqrt(variance) / mean])
    close(limits(result)[:, :10], mean + stats.t.ppf(T, df) * np.sqrt(unbiased))
    assert flagged(result, "thin") == [*(n < 30), False]
    assert flagged(result, "one unit") == flagged(result, "no interval") == [True] + [False] * 10
    assert flagged(result, "few clusters") == [*((areas.k <= 8) & (name == "clusters")), False]


@pytest.mark.parametrize("name", DESIGNS)
def test_answers_stand_in_for_missing_values_in_a_total_over_the_known_size(name):
    frame = rows()
    frame.loc[[5, 12, 25, 26, 40, 80], "y"] = np.nan
    areas = Areas(name, frame)
    (mean, Z), size = linearised(areas.w, frame["y"], areas.D), areas.w @ areas.D
    Z = (Z * size + areas.D * areas.w[:, None] * mean) / N[:10]
    result = fp.area_direct(areas.survey, "y", area="a", sizes=SIZES)
    held = areas.D * frame[["y"]].notna().to_numpy()
    df = np.minimum(degrees(frame, areas.units, held), np.maximum(held.sum(axis=0) - 1, 1))
    close(limits(result)[:, :10], mean * size / N[:10] + stats.t.ppf(T, df) * np.sqrt(np.diag(Z.T @ areas.Q @ Z)))
    assert flagged(result, "imprecise") == (result.table["cv"] > 0.3).tolist()


def borrowed(areas, y, estimator="hajek"):
    """The synthetic means, their mean squared errors, and the degrees of freedom of the squared bias in those."""
    K, several = indicators(areas.frame["k"]), areas.k > 1
    means, Z = linearised(areas.w, y, K)
    residuals = y - K @ means
    if estimator != "hajek":
        means, Z = (each / (N @ MIX) for each in linearised(areas.w, y, K, "total"))
    gaps, _, noise, _ = areas.own(residuals)
    smooth = np.average((noise * areas.k)[several], weights=areas.k[several] - 1) / areas.k
    if areas.name == "clusters":
        smooth, several = np.diag(areas.A.T @ areas.errors(residuals) @ areas.A), np.ones(10, dtype=bool)
        noise = smooth * (1 - areas.f)
    excess, smooth = (gaps**2 - noise)[several], smooth[several]
    bias = optimize.brentq(lambda bias: ((excess - bias) / (bias + smooth) ** 2).sum(), 0, 1e3, xtol=1e-14)
    mse = np.diag(MIX @ Z.T @ areas.Q @ Z @ MIX.T) + np.maximum(bias, within(residuals, areas.w, areas.D) / N)
    return MIX @ means, mse, max(((bias / (bias + smooth)) ** 2).sum(), 4)


@pytest.mark.parametrize(
    ("name", "estimator"), [*((name, "hajek") for name in DESIGNS), ("weights", "horvitz_thompson")]
)
def test_a_synthetic_error_is_its_variance_plus_the_squared_bias_that_the_areas_show(name, estimator):
    areas = Areas(name)
    estimate, mse, df = borrowed(areas, areas.frame["y"].to_numpy(), estimator)
    result = fp.synthetic(areas.survey, "y", estimator=estimator, **KNOWN)
    close(limits(result), estimate + stats.t.ppf(T, df) * np.sqrt(mse), 1e-7)


def test_a_small_bias_has_four_degrees_of_freedom_and_a_tiny_area_strays_as_far_as_its_units_take_it():
    frame = rows()
    frame["y"] += 2 * frame["k"] - 0.62 * (frame["y"] - 2 * frame["k"]).groupby(frame["a"]).transform("mean")
    areas = Areas("weights", frame)
    estimate, mse, df = borrowed(areas, frame["y"].to_numpy())
    assert df == 4
    close(
        limits(fp.synthetic(areas.survey, "y", estimator="hajek", **KNOWN)),
        estimate + stats.t.ppf(T, 4) * mse**0.5,
        1e-6,
    )


@pytest.mark.parametrize("name", DESIGNS)
def test_the_sample_size_dependent_error_weighs_each_part_by_the_square_of_its_share(name):
    areas = Areas(name)
    y = areas.frame["y"].to_numpy()
    (other, mse, other_df), own = borrowed(areas, y), areas.own(y)
    mean, variance, unbiased, own_df = (np.append(each, 1) for each in own)
    weight = np.append(np.minimum(areas.w @ areas.D / (1.1 * N[:10]), 1), 0)
    assert 0 < (weight == 1).sum() < 5
    estimate, rest, doubt = weight * mean + (1 - weight) * other, (1 - weight) ** 2 * mse, weight**2 * unbiased
    df = (doubt + rest) ** 2 / (doubt**2 / own_df + rest**2 / other_df)
    result = fp.sample_size_dependent(areas.survey, "y", estimator="hajek", delta=1.1, **KNOWN)
    close(result.table[["own_weight", "synthetic", "estimate"]].T, [weight, other, estimate])
    close(result.table["se"] ** 2, weight**2 * variance + rest, 1e-7)
    close(limits(result), estimate + stats.t.ppf(T, df) * np.sqrt(doubt + rest), 1e-7)
    usual = fp.sample_size_dependent(areas.survey, "y", estimator="hajek", **KNOWN).table["own_weight"]
    close(usual[:10], np.minimum(areas.w @ areas.D / N[:10], 1))


def test_a_blended_share_with_no_case_is_as_unsure_as_the_borrowed_share_makes_it():
    areas = Areas("weights")
    y = areas.frame["yes"].to_numpy(dtype=float)
    (other, mse, other_df), (mean, _, unbiased, own_df) = borrowed(areas, y), areas.own(y)
    other, mse, tied = other[:10], mse[:10], unbiased < 1e-20
    assert tied.any()
    doubt, rest = 0.25 * np.where(tied, other * (1 - other) * (1 - areas.f) / areas.effective, unbiased), 0.25 * mse
    p, df = (mean + other) / 2, (doubt + rest) ** 2 / (doubt**2 / own_df + rest**2 / other_df)
    simple = np.maximum(n - 1, 1)
    size = p * (1 - p) / (doubt + rest) * (stats.t.ppf(0.975, simple) / stats.t.ppf(0.975, np.minimum(df, simple))) ** 2
    expected = stats.beta.ppf(T, p * size + [[0], [1]], (1 - p) * size + [[1], [0]])
    close(limits(fp.composite(areas.survey, "yes", **KNOWN))[:, 1:10], expected[:, 1:], 1e-7)


def test_missing_values_are_reweighted_within_their_area_before_the_kinds_are_averaged():
    frame = rows()
    frame.loc[[5, 12, 25, 26, 40, 80], "y"] = np.nan
    answered = frame.dropna()
    w = answered["w"] * answered["a"].map(frame.groupby("a")["w"].sum() / answered.groupby("a")["w"].sum())
    survey, totals = fp.Survey(frame, weight="w"), (w * answered["y"]).groupby(answered["k"]).sum()
    for estimator, sizes in (("hajek", w.groupby(answered["k"]).sum()), ("horvitz_thompson", N @ MIX)):
        close(fp.synthetic(survey, "y", estimator=estimator, **KNOWN).table["estimate"], MIX @ (totals / sizes))
    weight = fp.sample_size_dependent(survey, "y", delta=2, **KNOWN).table["own_weight"][:10]
    close(weight, frame.groupby("a")["w"].sum() / (2 * N[:10]))


@pytest.mark.parametrize("stages", [["a"], ["a", "c"], ["school"]])
def test_an_area_inside_one_cluster_takes_its_variance_from_the_stage_below(stages):
    frame = rows().assign(school=lambda frame: frame["a"] + 20)
    mean, Z = linearised(frame["w"].to_numpy(), frame["y"], indicators(frame["a"]))
    Q = stage(frame["a"], frame["c" if "c" in stages else "row"])
    survey = fp.Survey(frame, weight="w", cluster=stages)
    found = fp.area_direct(survey, "y", area="a", sizes=SIZES, estimator="hajek").table[1:10]
    close(found[["estimate", "se"]].T, [mean[1:], np.sqrt((1 - n / N[:10]) * np.diag(Z.T @ Q @ Z))[1:]])


@pytest.mark.parametrize("shift", [0, -24])
def test_benchmarking_scales_positive_means_and_shifts_others_and_counts_the_move_as_an_error(shift):
    frame = rows().assign(y=lambda frame: frame["y"] + shift)
    sizes = N.copy()
    sizes[2] = 5
    before = fp.fay_herriot_from_units(fp.Survey(frame, weight="w"), "y", area="a", sizes=dict(enumerate(sizes)))
    estimate, free = before.table["estimate"].to_numpy(), np.arange(11) != 2
    shape = free * (1 if shift else estimate)
    change = shape * 700 / (sizes @ shape)
    after, se = fp.benchmark(before, sizes @ estimate + 700), np.hypot(before.table["se"].to_numpy(), change)
    close(after.table[["estimate", "se", "own_weight"]].T, [estimate + change, se, before.table["own_weight"]])
    close(limits(after), estimate + change + stats.norm.ppf(T) * se)
    assert after.table.columns.tolist() == before.table.columns.tolist()


@pytest.mark.parametrize("excess", [1.04, 0.96, 1.06, 0.94])
def test_the_default_benchmark_is_the_direct_total_if_the_weights_count_the_same_population(excess):
    frame = rows().assign(w=lambda frame: frame["w"] / frame["w"].sum() * N.sum() * excess)
    frame.loc[30, "y"] = np.nan
    table = fp.benchmark(fp.fay_herriot_from_units(fp.Survey(frame, weight="w"), "y", area="a", sizes=SIZES)).table
    mean = np.average(frame.dropna()["y"], weights=frame.dropna()["w"])
    close(table["estimate"] @ N, mean * N.sum() * (excess if abs(excess - 1) < 0.05 else 1))


def test_where_the_areas_together_show_skewness_their_own_part_of_an_interval_leans():
    frame = rows().assign(y=lambda frame: 30 + frame["a"] * 4 + np.exp(1.6 * frame["x"] - 7))
    areas = Areas("weights", frame)
    y = frame["y"].to_numpy()
    (other, mse, other_df), (mean, _, unbiased, own_df) = borrowed(areas, y), areas.own(y)
    Z, other, rest = linearised(areas.w, y, areas.D)[1][:, 1:], other[1:10], 0.04 * mse[1:10]
    doubt = 0.64 * unbiased[1:]
    skewness = (Z**3).sum(0) / (Z**2).sum(0) ** 1.5 * (doubt / (doubt + rest)) ** 1.5
    df = (doubt + rest) ** 2 / (doubt**2 / own_df[1:] + rest**2 / other_df)
    estimate, se = 0.8 * mean[1:] + 0.2 * other, np.sqrt(doubt + rest)
    expected = faded(estimate + stats.t.ppf(T, df) * se, skewed_t(estimate, se, df, skewness))
    close(limits(fp.composite(areas.survey, "y", own_weight=0.8, **KNOWN))[:, 1:10], expected, 1e-6)


def test_a_share_beyond_its_range_is_cut_off_and_flagged_and_a_benchmark_goes_on_without_it():
    frame = rows().assign(yes=lambda frame: (frame["a"] % 3 == 0) | (frame["yes"] == 1)).astype({"yes": int})
    survey = fp.Survey(frame, weight="w")
    shares = (frame["w"] * frame["yes"]).groupby(frame["a"]).sum().to_numpy() / N[:10]
    result = fp.area_direct(survey, "yes", area="a", sizes=dict(enumerate(N[:10])))
    close(result.table["estimate"], np.minimum(shares, 1))
    assert flagged(result, "outside 0-100%") == (shares > 1).tolist() and (shares > 1).any()
    before, goal = result.table["estimate"].to_numpy(), result.table["estimate"] @ N[:10] + 15
    times = optimize.brentq(lambda times: np.minimum(times * before, 1) @ N[:10] - goal, 1, 9, xtol=1e-14)
    close(fp.benchmark(result, goal).table["estimate"], np.minimum(times * before, 1))


def test_a_kind_that_an_area_does_not_list_has_no_units_there():
    survey = fp.Survey(pd.DataFrame({"a": list("xxy"), "k": [1, 2, 2], "y": [1, 3, 6], "w": [5, 10, 20]}), weight="w")
    found = fp.synthetic(survey, "y", area="a", post_stratum="k", post_sizes={"x": {1: 5, 2: 15}, "y": {2: 15}})
    close(found.table["estimate"], [4, 5])
