"""Forecasts and sweeps, against the formulas of a larger sample and the estimator run for each prior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import finpop_core as fp
from tests import dense
from tests.dense import SIZES, close, rows

N = np.array(list(SIZES.values()))


@pytest.mark.parametrize("power", [0, 0.3, 1])
def test_power_allocation_follows_each_stratums_variation_times_a_power_of_its_total(power):
    frame, sizes = rows(), 1000 * N
    groups, survey = frame.groupby("h")["y"], fp.Survey(frame, "h", dict(zip("abc", sizes, strict=True)))
    plans = fp.look_ahead(survey, "y", margin=0.2, power=power).details["allocation"]
    shares = groups.std(ddof=0) / groups.mean() * (sizes * groups.mean()) ** power
    assert np.abs(plans["power"].to_numpy() - plans["power"].sum() * shares / shares.sum()).max() < 1
    assert np.abs(plans["proportional"] - plans["proportional"].sum() * N / N.sum()).max() < 1


def forecast(survey, variable="y", **options):
    table = fp.look_ahead(survey, variable, interval="classical", **options).table.query("allocation == 'proportional'")
    return table["n"].to_numpy(), table["margin"].to_numpy()


def test_a_forecast_weighs_a_belief_about_the_mean_against_the_larger_sample():
    n, margin = forecast(fp.Survey(rows(), sizes=900), prior=fp.MomentPrior(22, 0.4, 5))
    close(margin, stats.norm.ppf(0.975) * np.sqrt((1 - n / 900) ** 2 / (1 / 0.4 + n / 25) + (900 - n) * 25 / 900**2))


def test_a_forecast_keeps_the_samples_spread_where_the_prior_states_none():
    unit, (n, margin) = rows()["y"].var(), forecast(fp.Survey(rows(), sizes=900), prior=fp.MomentPrior(22, 0.4))
    variance = (1 - n / 900) ** 2 / (1 / 0.4 + n / unit) + (900 - n) * unit / 900**2
    close(margin, stats.t.ppf(0.975, n - 1) * np.sqrt(variance))


def test_on_other_designs_a_forecast_shrinks_the_designs_variance_before_the_belief_is_weighed():
    survey = fp.Survey(rows(), weight="w")
    noise = fp.direct(survey, "y").table["se"].item() ** 2
    n, margin = forecast(survey, prior=fp.MomentPrior(22, 0.4, per="population"))
    df = (60 / (0.4 / (0.4 + noise)) + 1) * n / 61 - 1
    close(margin, stats.t.ppf(0.975, df) / np.sqrt(1 / 0.4 + n / 61 / noise))


@pytest.mark.parametrize(("by", "statistic"), [(None, "mean"), ("g", "mean"), ("g", "total")])
def test_a_predictive_forecast_follows_the_variance_of_the_process_as_the_sample_grows(by, statistic):
    frame = rows()
    survey, w = fp.Survey(frame, weight="w"), frame["w"].to_numpy()
    D = (frame[["g"]] == "q").to_numpy() if by else np.ones((61, 1))
    prior = fp.PredictivePrior(fp.Baseline("normal", 27, 4), 20, per="domain")
    n, margin = forecast(survey, by=by, statistic=statistic, domain=by and "q", prior=prior)
    (mean, Z), size, held = dense.linearised(w, frame["y"], D), w @ D, D.sum()
    weight = fp.predictive(survey, "y", by, prior=prior, draws=10).details["opinion"].weight[1 if by else 0]
    mass, left = 20 + (20 * (1 - held / size) / weight - 20) * n / 61, (1 - held / size * n / 61).clip(0)
    share, unit = 20 / mass, w @ (D[:, 0] * (frame["y"] - mean) ** 2) / size * held / (held - 1)
    variance = left * ((1 - share) * (unit + share * (27 - mean) ** 2) + share * 16) * (left + mass / size) / (mass + 1)
    if statistic == "total":
        Q, total = dense.stage(np.zeros(61), frame["row"]), dense.linearised(w, frame["y"], D, "total")[1]
        variance += (total.T @ Q @ total / size**2 - Z.T @ Q @ Z).item() * 61 / n
    usual = stats.t.ppf(0.975, held * n / 61 - 1) * np.sqrt(variance)
    # What the present interval has beyond that fades as the root of the sample.
    ratio = (margin / np.where(usual > 0, usual, np.nan))[:25]
    close(ratio, np.polyval(np.polyfit(n[:25] ** -0.5, ratio, 1), n[:25] ** -0.5), 1e-7)
    close(np.polyfit(n[:25] ** -0.5, ratio, 1)[1], size if statistic == "total" else 1, 0.15)


@pytest.mark.parametrize(
    ("name", "question", "prior"),
    [
        ("stratified", ("y", "g", "total"), fp.MomentPrior(22, 3, correlation=0.3)),
        ("stratified", ("y", "h", "mean"), fp.MomentPrior(22, 3, 4, per="stratum")),
        ("clusters", ("y", "g", "mean"), fp.MomentPrior(22, 3, per="population")),
    ],
)
def test_a_sweep_gives_what_the_estimator_gives_for_each_prior(name, question, prior):
    survey, domain = dense.design(name, rows())[0], {"g": "q", "h": "b"}[question[1]]
    study = fp.sweep(
        survey,
        "y",
        by=question[1],
        statistic=question[2],
        domain=domain,
        method="bayes_linear",
        prior=prior,
        over={"c": [0.5, 9]},
    ).table
    each = [fp.bayes_linear(survey, *question, prior=replace(prior, c=c)).table.iloc[1] for c in (0.5, 9)]
    close(study[["estimate", "lower95", "upper95"]], [row[["estimate", "lower", "upper"]] for row in each])
