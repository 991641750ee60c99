"""Fay-Herriot and the unit-level models, with their mean squared errors, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import finpop_core as fp
from finpop_core.estimators.small_area.nested import NestedError
from tests.dense import close, flagged, gls, indicators, jackknifed, limits, nested_reml
from tests.estimators.small_area.dense import MEANS, SIZES, Areas, N, area_model, n, rows, within

T = np.array([[0.025], [0.975]])
POPULATION = np.column_stack([np.ones(11), MEANS["x"]])
KNOWN = {"area": "a", "sizes": SIZES, "covariates": ["x"], "means": MEANS}
RATES = np.array([0.12, 0.55, 0.3, 0.08, 0.45, 0.22, 0.7, 0.35, 0.15, 0.5])
ERRORS = np.array([0.09, 0.06, 0.1, 0.03, 0.12, 0.02, 0.07, 0.15, 0.05, 0.04])


def table_of_areas(y=RATES, se=ERRORS):
    return MEANS.assign(y=[*y, np.nan], se=[*se, np.nan], n=[*(n + 4), 0], N=N)


@pytest.mark.parametrize("times", [1, 9])
def test_fay_herriot_has_the_error_of_prasad_and_rao_and_adjusts_a_variance_of_zero(times):
    psi = (times * ERRORS) ** 2
    A, beta, estimate, own, mse = area_model(POPULATION, RATES, psi, times > 1)
    options = {"area": "a", "se": "se", "covariates": ["x"], "n": "n", "sizes": "N"}
    result = fp.fay_herriot(table_of_areas(se=times * ERRORS), "y", unit_variance=0.2, **options)
    close(limits(result), estimate + stats.norm.ppf(T) * np.sqrt(mse + (1 - own) ** 2 * 0.2 / N))
    close([result.details["area_variance"], *result.details["coefficients"].values()], [A, *beta])
    close(result.details["residuals"]["residual"], (RATES - POPULATION[:10] @ beta) / np.sqrt(A + psi))
    close(result.table["own_weight"], own)
    close(result.details["direct"].spread.limits(T)[:, :10], RATES + stats.t.ppf(T, n + 3) * np.sqrt(psi))
    assert all(flagged(result, "no area effect")) == (times > 1)
    close(fp.fay_herriot(table_of_areas(se=times * ERRORS), "y", **options).table["se"] ** 2, mse)


def test_with_few_areas_the_adjustment_is_weaker_so_that_a_maximum_exists():
    frame = table_of_areas(se=10 * ERRORS)[:4]
    found = fp.fay_herriot(frame, "y", area="a", se="se").details["area_variance"]
    close(found, area_model(np.ones((4, 1)), RATES[:4], frame["se"].to_numpy() ** 2, 3 / 4)[0])


def test_a_factor_is_an_indicator_for_each_level_but_the_first():
    frame = table_of_areas().assign(kind=np.arange(11) % 3)
    X = np.column_stack([POPULATION, indicators(frame["kind"])[:, 1:]])
    result = fp.fay_herriot(frame, "y", area="a", se="se", covariates=["x"], factors=["kind"])
    close(list(result.details["coefficients"].values()), area_model(X, RATES, ERRORS**2)[1])


@pytest.mark.parametrize("counted", [True, False])
def test_a_missing_error_is_the_usual_one_for_its_sample_size_or_else_the_largest(counted):
    frame, psi, others = table_of_areas(), ERRORS**2, np.arange(10) != 3
    frame.loc[3, "se"] = 0
    psi[3] = np.median((psi * (n + 4))[others]) / 12 if counted else psi.max()
    result = fp.fay_herriot(frame, "y", area="a", se="se", n="n" if counted else None)
    close(result.table["estimate"], area_model(np.ones((11, 1)), RATES, psi)[2])


def check_logits(result, share, effective, sizes):
    """The fit is the linear one to the shares linearised at its own predictions, carried back to shares."""
    p = result.table["estimate"].to_numpy()[:10]
    working, psi = special.logit(p) + (share - p) / (p * (1 - p)), 1 / (effective * p * (1 - p))
    A, _, logit, own, mse = area_model(POPULATION, working, psi)
    z = np.linspace(-9, 9, 361)
    density = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    p = np.append(special.expit(logit[:10]), special.expit(logit[10] + np.sqrt(A) * z) @ density)
    sd = np.sqrt(mse + np.isfinite(sizes) * (1 - own) ** 2 / np.maximum(sizes * p * (1 - p), 1))
    close(result.table["estimate"], p, 1e-4)
    close(result.table["own_weight"], own, 1e-5)
    close(result.table["se"] ** 2, (special.expit(logit[:, None] + sd[:, None] * z) - p[:, None]) ** 2 @ density, 3e-3)
    ends = special.expit(logit + stats.norm.ppf(T) * sd)
    close(limits(result), np.where(np.minimum(ends, 1 - ends) * sizes < 0.5, np.round(ends), ends), 1e-4)


def test_a_published_share_counts_at_the_effective_size_that_its_standard_error_implies():
    result = fp.fay_herriot(table_of_areas(), "y", area="a", se="se", covariates=["x"], shares=True)
    check_logits(result, RATES, RATES * (1 - RATES) / ERRORS**2, np.inf)


@pytest.mark.parametrize("name", ["weights", "strata", "clusters"])
def test_fay_herriot_from_units_smooths_the_designs_variances(name):
    areas = Areas(name)
    y = areas.frame["y"].to_numpy()
    psi = areas.smoothed(y) * (1 - areas.f)
    _, _, estimate, own, mse = area_model(POPULATION, y @ areas.A, psi)
    table = fp.fay_herriot_from_units(areas.survey, "y", **KNOWN).table
    close(table["direct_se"][:10] ** 2, psi)
    close([table["estimate"], table["se"] ** 2], [estimate, mse + (1 - own) ** 2 * within(y, areas.w, areas.D) / N])


@pytest.mark.parametrize("name", ["weights", "strata"])
def test_a_share_from_units_counts_at_the_size_of_a_simple_sample_that_is_as_precise(name):
    areas = Areas(name)
    y = areas.frame["yes"].to_numpy(dtype=float)
    effective = areas.effective if name == "weights" else within(y, areas.w, areas.D) / areas.smoothed(y, True)
    check_logits(fp.fay_herriot_from_units(areas.survey, "yes", **KNOWN), y @ areas.A, effective / (1 - areas.f), N)


def test_replicates_that_scale_a_clusters_rows_alike_smooth_as_its_declared_clusters_do():
    frame = rows()
    survey = jackknifed(frame)
    areas = Areas("clusters")
    pooled = np.diag(areas.A.T @ areas.errors(frame["y"].to_numpy()) @ areas.A) * (1 - areas.f)
    ratio = (fp.fay_herriot_from_units(survey, "y", **KNOWN).table["direct_se"][:10] ** 2 / pooled).drop(5)
    close(ratio, np.full(9, ratio[0]))
    declared = fp.fay_herriot_from_units(fp.Survey(frame, weight="w", cluster="c"), "y", **KNOWN).table["direct_se"]
    close(ratio * pooled[np.arange(10) != 5], declared[:10].drop(5) ** 2, 0.25)


@pytest.mark.parametrize("name", ["weights", "clusters"])
def test_the_pseudo_eblup_has_the_error_g1_plus_g2_plus_twice_g3(name):
    areas = Areas(name)
    y, X, D, W = areas.frame["y"].to_numpy(), np.column_stack([np.ones(84), areas.frame["x"]]), areas.D, areas.A
    A, unit = nested_reml(X, y, D)
    S, psi = unit * np.eye(84), unit / areas.effective
    if name == "clusters":
        residuals = y - X @ gls(X, y, S + A * D @ D.T)[0]
        S, psi = areas.errors(residuals), areas.smoothed(residuals)
        A = area_model(np.ones((10, 1)), residuals @ W, psi)[0]
    gamma = A / (A + psi)
    Z = areas.w[:, None] * (X - D * gamma @ W.T @ X)
    H = np.linalg.solve(Z.T @ X, Z.T)
    g3 = psi**2 / (A + psi) ** 3 * 2 / ((A + psi) ** -2).sum()
    f, gamma, g3, W = (
        *(np.append(each, 0) for each in (areas.effective / N[:10], gamma, g3)),
        np.pad(W, ((0, 0), (0, 1))),
    )
    own, per_unit = f + (1 - f) * gamma, np.append(psi * areas.effective, (psi * areas.effective).mean())
    rest = (POPULATION - own[:, None] * (W.T @ X)) @ H
    mse = (
        (1 - f) ** 2 * (A * (1 - gamma) + 2 * g3) + np.diag(rest @ (S + A * D @ D.T) @ rest.T) + (1 - f) * per_unit / N
    )
    result = fp.eblup(areas.survey, "y", **KNOWN)
    close(limits(result), rest @ y + own * (y @ W) + stats.t.ppf(T, 9) * np.sqrt(mse), 1e-6)
    close(result.table["own_weight"], own, 1e-5)
    gaps = ((y - X @ H @ y) @ W)[:10]
    close(result.details["area_residuals"], gaps / np.sqrt(A + psi), 1e-4)
    close(result.details["residuals"]["fitted"], X @ H @ y + D @ (gamma[:10] * gaps), 1e-6)


@pytest.mark.parametrize("left", [1, 0])
def test_the_eblup_reports_the_dense_reml_fit_and_adjusts_a_ratio_of_zero(left):
    frame = rows()
    frame["y"] -= (1 - left) * (frame["y"] - 2 * frame["x"]).groupby(frame["a"]).transform("mean")
    y, X, D = frame["y"].to_numpy(), np.column_stack([np.ones(84), frame["x"]]), indicators(frame["a"])
    A, unit = nested_reml(X, y, D, 1 - left)
    beta, gamma, f = gls(X, y, unit * np.eye(84) + A * D @ D.T)[0], A / (A + unit / n), n / N[:10]
    gaps, own = (y - X @ beta) @ D / n, f + (1 - f) * gamma
    result = fp.eblup(frame, "y", replicates=0, **KNOWN)
    details, fitted = result.details, X @ beta + D @ (gamma * gaps)
    close(
        [details["area_variance"], details["unit_variance"], *details["coefficients"].values()], [A, unit, *beta], 1e-5
    )
    close(result.table["estimate"], POPULATION @ beta + np.append(own * gaps, 0), 1e-6)
    close(result.table["own_weight"], [*own, 0], 1e-5)
    close(details["residuals"].T, [fitted, (y - fitted) / np.sqrt(unit)], 1e-4)
    close(details["area_residuals"], gaps / np.sqrt(A + unit / n), 1e-4)
    assert details["adjusted"] == (not left)


def test_the_bootstrap_finds_the_error_of_the_best_linear_predictor_and_of_its_estimated_weights():
    rng, count = np.random.default_rng(3), np.tile([2, 3, 7], 10)
    area, size = np.repeat(np.arange(30), count), np.append(count * np.tile([2, 5], 15), [4, 30])
    x, means = rng.normal(size=120), np.append(0.3 * rng.normal(size=30), [0, 12])
    frame = pd.DataFrame({"a": area, "x": x, "y": x + 2 * rng.normal(size=30)[area] + 3 * rng.normal(size=120)})
    known = {"sizes": dict(enumerate(size)), "means": pd.DataFrame({"a": range(32), "x": means})}
    result = fp.eblup(frame, "y", area="a", covariates=["x"], replicates=1500, **known)
    A, unit, X = result.details["area_variance"], result.details["unit_variance"], np.column_stack([np.ones(120), x])
    D, count = np.pad(indicators(area), ((0, 0), (0, 2))), np.append(count, [0, 0])
    V, f, gamma = unit * np.eye(120) + A * D @ D.T, count / size, A * count / (A * count + unit)
    own, (_, C, P) = f + (1 - f) * gamma, gls(X, frame["y"], V)
    rest = np.column_stack([np.ones(32), means]) - (own / np.maximum(count, 1))[:, None] * (D.T @ X)
    slopes, parts = np.array([unit, -A]), (D @ D.T, np.eye(120))
    doubt = slopes @ np.linalg.inv([[np.trace(P @ a @ P @ b) / 2 for a in parts] for b in parts]) @ slopes
    g3 = count * doubt / (A * count + unit) ** 3
    ratio = result.table["se"] ** 2 / (
        (1 - f) ** 2 * (A * (1 - gamma) + g3) + np.diag(rest @ C @ rest.T) + (1 - f) * unit / size
    )
    close(ratio, np.ones(32), 0.12)
    close(ratio.mean(), 1, 0.025)
    close(limits(result), result.table["estimate"].values + stats.t.ppf(T, 29) * result.table["se"].values)


def test_an_area_level_covariate_costs_a_degree_of_freedom_between_areas():
    frame = rows().assign(x=lambda frame: MEANS["x"].to_numpy()[frame["a"]])
    result = fp.eblup(frame, "y", weight="w", **KNOWN)
    close(limits(result), result.table["estimate"].values + stats.t.ppf(T, 8) * result.table["se"].values)


def test_a_wholly_observed_area_is_its_plain_mean_under_every_model():
    frame, sizes = rows(), {**SIZES, 3: 8}
    survey, options = fp.Survey(frame, weight="w"), {**KNOWN, "sizes": sizes}
    for method, data, variable in [
        (fp.eblup, frame, "y"),
        (fp.eblup, survey, "y"),
        (fp.fay_herriot_from_units, survey, "y"),
        (fp.fay_herriot_from_units, survey, "yes"),
    ]:
        row = method(data, variable, **options, **({"replicates": 5} if method is fp.eblup else {})).table.iloc[3]
        close(row[["estimate", "lower", "upper"]], [frame[variable][frame["a"] == 3].mean()] * 3)
        assert row[["se", "direct_se", "own_weight", "flag"]].tolist() == [0, 0, 1, ""]


def test_an_area_that_breaks_a_tie_between_covariates_is_not_predicted_and_the_others_are():
    frame = table_of_areas().assign(z=lambda frame: 1e-3 * (3 - 2 * frame["x"]))
    frame = pd.concat([frame, frame.tail(1).assign(a=11, z=frame["z"][10] * 1.001)], ignore_index=True)
    found = fp.fay_herriot(frame, "y", area="a", se="se", covariates=["x", "z"]).table["estimate"]
    close(found, [*area_model(POPULATION, RATES, ERRORS**2)[2], np.nan])


def test_a_published_share_of_none_or_all_has_the_limits_of_the_size_that_it_is_given():
    frame = table_of_areas(np.array([0, *RATES[1:9], 1]))
    result = fp.fay_herriot(frame, "y", area="a", se="se", shares=True, sizes="N", unit_variance=0.2)
    size = (RATES * (1 - RATES) / ERRORS**2)[1:9].min()
    close(
        result.details["direct"].spread.limits(T)[:, [0, 9]], [[0, 0.025 ** (1 / size)], [1 - 0.025 ** (1 / size), 1]]
    )
    small = fp.fay_herriot(frame.assign(N=3), "y", area="a", se="se", shares=True, sizes="N", unit_variance=0.2)
    assert small.table["lower"][0] == 0 and small.table["upper"][9] == 1 and 0 < small.table["lower"][9] < 5 / 6


def test_refitted_data_have_the_variances_and_slopes_of_data_simulated_row_by_row():
    rng, area = np.random.default_rng(1), np.repeat(np.arange(6), 3)
    X = np.column_stack([np.ones(18), rng.normal(size=(18, 3))])
    model = NestedError(X, area, [])
    fit = model.fit(40 * rng.normal(size=6)[area] + 3 * rng.normal(size=18))
    refit, errors = model.refit(rng, fit, 300 * rng.normal(size=(600, 6)))
    unit, centred = fit.unit_variance, (X - (indicators(area).T @ X / 3)[area])[:, 1:]
    assert stats.kstest(refit.unit_variance / unit * 9, stats.chi2(9).cdf).pvalue > 0.01
    close(refit.beta[:, 1:].var(axis=0), unit * np.diag(np.linalg.inv(centred.T @ centred)), 0.2)
    close(errors.var(), unit / 3, 0.1)


def rare_shares(rng, typical=0.02):
    """Forty synthetic areas' sample shares, from samples of 10 to 80, with their true shares."""
    truth = special.expit(special.logit(typical) + rng.normal(0, 0.7, 40))
    size = rng.integers(10, 80, 40)
    share = rng.binomial(size, truth) / size
    se = np.sqrt(share * (1 - share) / (size - 1))
    return pd.DataFrame({"a": range(40), "p": share, "se": se, "n": size, "truth": truth})


@pytest.mark.parametrize(("typical", "n"), [(0.02, "n"), (0.2, None)])
def test_shares_are_right_on_average_if_they_are_common_or_have_their_sample_sizes(typical, n):
    rng = np.random.default_rng(10)
    tables = [rare_shares(rng, typical) for _ in range(40)]
    found = [fp.fay_herriot(table, "p", area="a", se="se", n=n, shares=True).table["estimate"] for table in tables]
    close(np.mean(found), pd.concat(tables)["truth"].mean(), 0.03)


@pytest.mark.parametrize("flipped", [False, True])
def test_rare_shares_are_refused_without_the_sample_sizes_of_the_areas_with_no_case(flipped):
    table = rare_shares(np.random.default_rng(10))
    no_case = table["p"] == 0
    table["p"] = 1 - table["p"] if flipped else table["p"]
    table["partly"] = table["n"].mask(table.index == no_case.idxmax())
    for column in (None, "partly"):
        with pytest.raises(fp.InputError, match=r"sample sizes are missing.*Give the column of sample sizes"):
            fp.fay_herriot(table, "p", area="a", se="se", n=column, shares=True)


def test_a_gap_in_the_sample_size_of_an_area_with_cases_does_not_discard_the_other_sizes():
    table = rare_shares(np.random.default_rng(10))
    table["partly"] = table["n"].mask(table.index == table["p"].idxmax())
    found = [fp.fay_herriot(table, "p", area="a", se="se", n=n, shares=True).table for n in ("n", "partly")]
    close(found[0]["estimate"], found[1]["estimate"], 1e-3)
