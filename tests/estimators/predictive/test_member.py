"""The steps of the predictive simulation, each against the distribution that it stands for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from tests.dense import close, flagged, rows
from tests.estimators.predictive.test_simulate import GAMMA, agree


@pytest.mark.parametrize("name", ["simple", "weighted"])
def test_without_the_correction_a_population_is_endless_and_keeps_its_size(name):
    frame = rows()
    survey = fp.Survey(frame, sizes=70, fpc=False) if name == "simple" else fp.Survey(frame, weight="w", fpc=False)
    for variable, statistic in (("y", "total"), (None, "size")):
        direct = fp.direct(survey, variable, "g", statistic).table
        draws = fp.predictive(survey, variable, "g", statistic, draws=3000).draws
        agree(draws, direct["estimate"], direct["se"].to_numpy() ** 2 * (60 / 62 if name == "simple" else 1))


def test_weights_scaled_to_the_sample_leave_an_opinion_the_weight_it_has_in_an_endless_population():
    survey = fp.Survey(rows().assign(w=1e-9), weight="w")
    for method, prior in ((fp.predictive, fp.PredictivePrior(GAMMA, 9)), (fp.bayes_linear, fp.MomentPrior(30, 4, 6))):
        table = method(survey, "y", prior=prior, **({"draws": 500} if method is fp.predictive else {})).table
        close(table["prior_weight"], 9 / 70, 1e-6)
        close(table["estimate"], (270 + rows()["y"].sum()) / 70, 0.01)


@pytest.mark.parametrize("per", [None, "population"])
def test_a_size_that_is_not_whole_is_filled_in_proportion(per):
    frame = pd.DataFrame({"y": [10.0] * 4, "g": list("ppqq")})
    prior = fp.PredictivePrior(fp.Baseline("normal", 50, 1e-6), 1e13, per=per)
    for size in (5.4, 4.3, 7.6):
        totals = fp.predictive(fp.Survey(frame, sizes=size), "y", "g", "total", prior=prior, draws=20).draws
        close(totals.sum(axis=1), np.full(20, 40 + 50 * (size - 4)), 1e-5)


def test_a_group_that_only_the_prior_puts_in_a_stratum_takes_the_baseline_or_its_own_values_elsewhere():
    frame = pd.DataFrame({"h": list("aaabb"), "g": list("ppppq"), "y": [1.0, 1, 1, 1, 7]})
    survey = fp.Survey(frame, "h", {"a": 43, "b": 2.001})
    for baseline, value in ((None, 7), (fp.Baseline("normal", 20, 1e-6), 20)):
        prior = fp.PredictivePrior(baseline, 0.5, composition=0.5)
        draws = fp.predictive(survey, "y", "g", "total", prior=prior, draws=2000).draws[:, 1]
        agree((draws - 7) / value, *stats.betabinom(40, 0.5, 3.5).stats())


def test_in_a_large_population_a_quantiles_bins_are_fine_enough_to_follow_the_beta_distribution():
    y = stats.expon.ppf((np.arange(1500) + 0.5) / 1500)
    prior = fp.PredictivePrior(fp.Baseline("gamma", 3, 1), 500)
    survey = fp.Survey(pd.DataFrame({"y": y}), sizes=10**7)
    draws = fp.predictive(survey, "y", None, "quantile", quantile=0.8, prior=prior, draws=4000).draws[:, 0]
    values = np.linspace(2, 2.9, 60)
    mass = np.searchsorted(y, values, "right") + 500 * prior.baseline.cdf(values)
    assert np.abs((draws[:, None] <= values).mean(axis=0) - stats.beta.sf(0.8, mass, 2000 - mass)).max() < 0.035


def test_with_few_units_left_every_kind_of_value_can_be_the_quantile():
    survey = fp.Survey(pd.DataFrame({"y": [1.0, 2, 4]}), sizes=4)
    prior = fp.PredictivePrior(fp.Baseline("beta", 2.5, 5 / 12**0.5, 0, 5), 1e9)
    draws = fp.predictive(survey, "y", None, "quantile", quantile=0.7, prior=prior, draws=4000).draws
    values = np.array([1.99, 2, 2.5, 3, 3.99, 4])
    assert np.abs((draws <= values).mean(axis=0) - [0, 0.4, 0.5, 0.6, 0.8, 1]).max() < 0.025


def test_on_other_designs_a_share_is_drawn_with_the_skewness_of_a_beta():
    frame = pd.DataFrame({"y": [1] * 6 + [0] * 14, "c": np.arange(20) // 2, "w": 1000.0})
    draws = fp.predictive(fp.Survey(frame, weight="w", cluster="c"), "y", None, "proportion", draws=8000).draws[:, 0]
    sd = np.sqrt(0.21 / 9)
    assert stats.skew(draws) == pytest.approx(2 * sd * 0.4 / 0.21, abs=0.09)


def test_close_to_a_census_the_published_rule_still_draws_its_units_independently():
    y = np.arange(35.0)
    survey = fp.Survey(pd.DataFrame({"y": y}), sizes=39)
    agree(fp.predictive(survey, "y", None, "total", rule="published", draws=4000).draws, 39 * y.mean(), 4 * y.var())


@pytest.mark.parametrize(("size", "urn"), [(410, True), (420, False)])
def test_the_variance_that_urns_would_lose_is_averaged_over_strata_by_their_part_in_it(size, urn):
    n, N = np.array([9, 40, 60]), np.array([size, 700, 1100])
    assert (np.average((n - 1) / (n + 1), weights=N * (N - n) / n) > 0.9) == urn
    frame = pd.DataFrame({"h": np.repeat(range(3), n), "y": np.arange(109) % 3})
    draws = fp.predictive(fp.Survey(frame, "h", dict(enumerate(N))), "y", statistic="total", draws=20).draws
    assert np.allclose(draws, np.round(draws)) == urn


def test_a_pool_is_in_conflict_only_if_every_member_is():
    survey = fp.Survey(rows(), sizes=900)
    near, far, further = (fp.PredictivePrior(fp.Baseline("normal", mean, 5), 20) for mean in (23, 40, 50))
    pools = fp.pool([near, far]), fp.pool([far, further])
    assert [flagged(fp.predictive(survey, "y", prior=p, draws=20), "prior conflict") for p in pools] == [
        [False],
        [True],
    ]


@pytest.mark.parametrize("per", ["domain", None])
def test_a_baseline_for_one_group_leaves_the_other_to_the_common_one(per):
    frame = pd.DataFrame({"g": list("ppqq"), "y": [1.0, 2, 3, 4]})
    common, own = (fp.Baseline("normal", mean, 1e-6) for mean in (50, 80))
    prior = fp.PredictivePrior(common, 1e12, domain_baselines={"p": own}, per=per)
    found = fp.predictive(fp.Survey(frame, "g", {"p": 12, "q": 22}), "y", "g", "total", prior=prior, draws=9).table
    assert (np.abs(found["estimate"] - [3 + 800, 7 + 1000]) <= found["se"] + 1e-3).all() and found["se"].max() < 2


def test_on_a_simple_sample_an_opinion_about_each_stratum_or_the_whole_is_the_papers_urn():
    for survey, per in (
        (fp.Survey(rows(), sizes=200), "population"),
        (fp.Survey(rows().query("h != 'c'"), "h", {"a": 130, "b": 75}), "stratum"),
    ):
        close(
            *(
                fp.predictive(survey, "y", prior=fp.PredictivePrior(GAMMA, 9, per=p), draws=20).draws
                for p in (per, None)
            )
        )


def test_a_median_of_a_group_without_answers_is_missing_and_a_rare_top_value_keeps_its_place():
    frame = pd.DataFrame(
        {"g": ["p"] * 40 + ["q"], "y": [*np.repeat([1.0, 2, 3], [5, 12, 23]), np.nan], "w": [9, 11] * 20 + [5]}
    )
    draws = fp.predictive(fp.Survey(frame, weight="w"), "y", "g", "median", draws=3000).draws
    assert np.isnan(draws[:, 1]).all()
    assert (draws[:, 0] < 3).mean() == pytest.approx(
        stats.norm.cdf(17 / 40 - 0.5, 0, np.sqrt(0.4 * 0.6 / 39)), abs=0.04
    )
