"""Forecasts and allocations, against the formulas of a larger sample."""

import numpy as np
import pytest
from scipy import stats

import finpop_core as fp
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


def multiplier(df, n):
    """Three quarters of the present t's excess over the normal stay, and the rest fades as the root of the sample."""
    normal = stats.norm.ppf(0.975)
    return normal + (stats.t.ppf(0.975, df) - normal) * (0.75 + 0.25 * np.sqrt(61 / n))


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
