"""Forecasts of a margin of error, against the intervals that larger samples give."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop.planning.forecast import FORECASTS, Forecast
from finpop_core.estimators.question import Question, Sample
from tests.dense import SIZES, close, rows


def longer_side(result):
    line = result.table.iloc[0]
    return max(line["upper"] - line["estimate"], line["estimate"] - line["lower"])


def curve(plan):
    return plan.table[plan.table["allocation"] == "proportional"].set_index("n")["margin"]


def fourfold(survey):
    sizes = dict(zip(survey.stratum_labels, survey.stratum_sizes, strict=True))
    return fp.Survey(pd.concat([survey.frame] * 4, ignore_index=True), survey.strata, sizes)


@pytest.mark.parametrize(("sigma", "now"), [(60, 8.5), (250, 23.2)])
def test_a_forecast_starts_at_the_estimators_own_margin(schools, sigma, now):
    prior = fp.MomentPrior(650, 400, sigma)
    plan, own = (
        fp.look_ahead(schools, "api00", prior=prior),
        longer_side(fp.bayes_linear(schools, "api00", prior=prior)),
    )
    assert plan.details["now"] == pytest.approx(own) == curve(plan)[200]
    assert own == pytest.approx(now, abs=0.05)


@pytest.mark.parametrize(
    ("method", "prior"),
    [
        ("direct", None),
        ("bayes_linear", fp.MomentPrior(650, 400, 60)),
        ("bayes_linear", fp.MomentPrior(650, 400, 250)),
        ("bayes_linear", fp.MomentPrior(650, 100, per="population")),
        ("predictive", fp.PredictivePrior(fp.Baseline("normal", 660, 120), 200, per="population")),
    ],
)
def test_a_forecast_is_what_four_times_the_sample_gives(schools, method, prior):
    def estimated(survey):
        return getattr(fp, method)(survey, "api00", **({"prior": prior} if prior else {}))

    sample = Sample(schools, Question("api00"))
    forecast = Forecast(sample, estimated(schools), 0, FORECASTS[method](sample, prior, 0, 0) if prior else float)
    expected = longer_side(estimated(fourfold(schools)))
    assert forecast.margin(4 * schools.sampled) == pytest.approx(expected, rel=0.04 if method == "predictive" else 0.02)


def test_a_prior_that_the_estimator_ignores_gets_no_credit(schools):
    # With no baseline the urn has nothing to draw from, however much the opinion is said to be worth.
    ignored = fp.look_ahead(schools, "api00", prior=fp.PredictivePrior(alpha=500), margin=8)
    without = fp.look_ahead(schools, "api00", method="predictive", margin=8)
    pd.testing.assert_frame_equal(ignored.table, without.table)
    with pytest.raises(fp.InputError, match="No forecast"):
        fp.look_ahead(schools, "api00", prior=fp.MomentPrior(650, 4), method="direct")
    with pytest.raises(fp.InputError, match="No forecast"):
        fp.look_ahead(schools, "api00", prior=fp.CategoricalPrior.from_worth([0.5, 0.5], 500))


def test_a_share_of_zero_has_a_margin_that_more_sample_narrows():
    frame = pd.DataFrame({"g": ["a"] * 40 + ["b"] * 400, "ill": ["no"] * 428 + ["yes"] * 12})
    survey = fp.Survey(frame, "g", {"a": 40_000, "b": 400_000})
    margins = curve(fp.look_ahead(survey, "ill", "g", "proportion", category="yes", domain="a"))
    assert margins[440] == pytest.approx(1 - 0.025 ** (1 / 40), rel=0.1)
    assert (margins > 0).all() and margins.iloc[-1] < margins[440] / 2


@pytest.mark.parametrize("power", [0, 0.3, 1])
def test_power_allocation_is_the_cv_times_a_power_of_the_total(frame, power):
    sizes = pd.Series({"a": 90_000, "b": 200_000, "c": 40_000})
    plan = fp.look_ahead(fp.Survey(frame, "h", sizes.to_dict()), "y", margin=0.3, power=power).details["allocation"]
    y = frame.groupby("h")["y"]
    shares = (y.std() / y.mean() * (sizes * y.mean()) ** power).to_numpy()
    assert plan["power"].to_numpy() == pytest.approx(plan["power"].sum() * shares / shares.sum(), abs=1)


@pytest.mark.parametrize(("spreads", "skewed"), [((20, 20), False), ((10, 40), False), ((10, 40), True)])
def test_a_neyman_plan_from_a_small_pilot_delivers_its_margin(spreads, skewed):
    rng, sd, delivered = np.random.default_rng(3), np.geomspace(*spreads, 20), []
    N, stratum = rng.integers(500, 5000, 20), np.repeat(np.arange(20), rng.integers(3, 6, 20))
    for _ in range(30):
        errors = rng.exponential(size=len(stratum)) - 1 if skewed else rng.normal(size=len(stratum))
        pilot = fp.Survey(
            pd.DataFrame({"h": stratum, "y": 100 + sd[stratum] * errors}), "h", dict(enumerate(N.tolist()))
        )
        forecast = Forecast(Sample(pilot, Question("y")), fp.direct(pilot, "y"), 0, float)
        n = forecast.plan(np.sqrt(forecast.unit), 1.0)
        delivered.append(stats.norm.ppf(0.975) * np.sqrt((N * sd) ** 2 @ (1 / n - 1 / N)) / N.sum())
    assert np.mean(delivered) == pytest.approx(1, abs=0.05)
    assert fp.look_ahead(pilot, "y", margin=1).details["allocation"]["neyman"].tolist() == n.tolist()


N = np.array(list(SIZES.values()))


def forecast(survey, variable="y", **options):
    table = fp.look_ahead(survey, variable, interval="classical", **options).table.query("allocation == 'proportional'")
    return table["n"].to_numpy(), table["margin"].to_numpy()


def multiplier(df, n):
    """Three quarters of the present t's excess over the normal stay, and the rest fades as the root of the sample."""
    normal = stats.norm.ppf(0.975)
    return normal + (stats.t.ppf(0.975, df) - normal) * (0.75 + 0.25 * np.sqrt(61 / n))


@pytest.mark.parametrize("power", [0, 0.3, 1])
def test_power_allocation_follows_each_stratums_variation_times_a_power_of_its_total(power):
    frame, sizes = rows(), 1000 * N
    groups, survey = frame.groupby("h")["y"], fp.Survey(frame, "h", dict(zip("abc", sizes, strict=True)))
    plans = fp.look_ahead(survey, "y", margin=0.2, power=power).details["allocation"]
    shares = groups.std(ddof=0) / groups.mean() * (sizes * groups.mean()) ** power
    assert np.abs(plans["power"].to_numpy() - plans["power"].sum() * shares / shares.sum()).max() < 1
    assert np.abs(plans["proportional"] - plans["proportional"].sum() * N / N.sum()).max() < 1


def test_a_forecast_weighs_a_belief_about_the_mean_against_the_larger_sample():
    n, margin = forecast(fp.Survey(rows(), sizes=900), prior=fp.MomentPrior(22, 0.4, 5))
    close(margin, stats.norm.ppf(0.975) * np.sqrt((1 - n / 900) ** 2 / (1 / 0.4 + n / 25) + (900 - n) * 25 / 900**2))


def test_a_forecast_keeps_the_samples_spread_where_the_prior_states_none():
    unit, (n, margin) = rows()["y"].var(), forecast(fp.Survey(rows(), sizes=900), prior=fp.MomentPrior(22, 0.4))
    variance = (1 - n / 900) ** 2 / (1 / 0.4 + n / unit) + (900 - n) * unit / 900**2
    close(margin, multiplier(60, n) * np.sqrt(variance))


def test_on_other_designs_a_forecast_shrinks_the_designs_variance_before_the_belief_is_weighed():
    survey = fp.Survey(rows(), weight="w")
    noise = fp.direct(survey, "y").table["se"].item() ** 2
    n, margin = forecast(survey, prior=fp.MomentPrior(22, 0.4, per="population"))
    close(margin, multiplier(60 / (0.4 / (0.4 + noise)), n) / np.sqrt(1 / 0.4 + n / 61 / noise))


def test_power_allocation_gives_units_to_a_stratum_whose_few_answers_happen_to_agree():
    yes = np.random.default_rng(2).random(400) < 0.3
    yes[:10] = False
    survey = fp.Survey(pd.DataFrame({"h": np.arange(400) // 10, "yes": yes, "w": 1e5}), "h", weight="w")
    plan = fp.look_ahead(survey, "yes", statistic="proportion", category=True, margin=0.01).details
    assert plan["needed"]["power"] < 1.5 * plan["needed"]["proportional"]
    assert plan["allocation"]["power"][0] > 100
