"""Branches of the formulas that ordinary samples do not reach."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.intervals import widen
from tests import dense
from tests.dense import close, flagged, indicators, limits, rows
from tests.estimators.test_fit import T, faded, quantile, rough_rows, roughness, skewed_t
from tests.estimators.predictive.test_simulate import GAMMA, agree


def test_the_papers_model_leans_by_the_part_of_the_variance_that_is_the_samples():
    y = stats.lognorm(1.3).ppf((np.arange(40) + 0.5) / 40)
    survey, prior = fp.Survey(pd.DataFrame({"y": y}), sizes=400), fp.MomentPrior(2, 0.6)
    classical, result = (fp.bayes_linear(survey, "y", prior=prior, interval=each) for each in ("classical", "auto"))
    estimate, se, weight = result.table[["estimate", "se", "data_weight"]].iloc[0]
    share = weight**2 * 0.9 * y.var(ddof=1) / 40 / se**2
    wanted = skewed_t(estimate, se, 39 / share, stats.skew(y) / 40**0.5 * share**1.5 * (1 + 15 / 40))
    close(limits(result), [limits(classical)[0], wanted[1]])


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_thin_groups_borrow_skewness_from_few_others_and_count_the_clusters_that_lack_them(statistic):
    frame = rows().query("h != 'c'").assign(g=lambda frame: frame["x"] > 4.9)
    frame["y"] = -np.where(frame["g"], 40 + frame["x"], np.exp(frame["y"] / 4))
    survey, w, _, units = dense.design("clusters", frame)
    found = roughness(frame, w, frame["y"], indicators(frame["g"]), units, statistic)
    classical, result = (fp.direct(survey, "y", "g", statistic, interval=each) for each in ("classical", "auto"))
    estimate, se = result.table[["estimate", "se"]].to_numpy().T
    close(limits(result), faded(limits(classical), skewed_t(estimate, se * found[0], *found[1:])))


def test_a_textbook_variance_is_corrected_for_skewness_but_not_for_the_declared_design():
    frame = rough_rows().assign(h="a")
    survey, w, _, units = dense.design("weighted", frame)
    lean = roughness(frame, w, frame["y"], np.ones((61, 1)), units)[2]
    classical, result = (fp.direct(survey, "y", variance="planned", interval=each) for each in ("classical", "auto"))
    close(limits(result), faded(limits(classical), skewed_t(*result.table[["estimate", "se"]].iloc[0], 60, lean)))


@pytest.mark.parametrize(
    ("smooth", "simulated", "amount"), [(0.06, 0, 0.5), (0, 0.07, 0), (0, 0.1, 0.5), (0.1, 0.01, 1)]
)
def test_simulated_limits_must_fall_twice_as_far_short_as_smooth_ones(smooth, simulated, amount):
    usual = Estimate(np.array([-50.0]), np.array([3.0]))
    half = 3 * stats.norm.ppf(0.975)
    wanted = usual.limits(T) + np.array([[-1], [1]]) * half * (simulated + 0.01 * (not simulated))
    found = widen(usual, lambda _: wanted, against=lambda _: wanted - np.array([[-1], [1]]) * half * smooth)
    close(found.limits(T), usual.limits(T) + amount * (wanted - usual.limits(T)))


@pytest.mark.parametrize(
    ("counts", "centred"), [([9, 2, 9], False), ([9, 1, 10], False), ([9, 3, 8], True), ([4, 6], True)]
)
def test_a_tie_recentres_a_medians_interval_only_if_it_overshoots_by_half_an_error(counts, centred):
    y = np.concatenate([np.arange(counts[0]), np.full(counts[1], 20), 30 + np.arange(sum(counts[2:]))]).astype(float)
    n, share = len(y), (y <= 20).mean()
    table = fp.direct(fp.Survey(pd.DataFrame({"y": y}), sizes=10**7), "y", statistic="median").table
    centre = 0.5 if centred else max(share, 0.5) if counts[1] > 1 else (y <= table["estimate"][0]).mean()
    levels = centre + stats.t.ppf(T[:, 0], n - 1) * np.sqrt(centre * (1 - centre) / (n - 1))
    close(table[["lower", "upper"]].iloc[0], quantile(y, np.ones(n), levels))


def test_a_ratio_near_one_is_as_likely_above_as_its_t_distribution_says():
    result = fp.compare(fp.direct(fp.Survey(rows(), sizes=400), "x", "g", interval="classical"), "p", "q", "ratio")
    estimate, se = result.table[["estimate", "se"]].iloc[0]
    close(result.table["probability_positive"], stats.t.cdf((estimate - 1) / se, result.spread.df))


def test_two_shares_near_one_are_compared_as_their_complements_near_zero():
    frame = pd.DataFrame({"g": np.repeat(["p", "q"], [40, 200]), "y": np.repeat([0, 1, 0], [40, 15, 185])})
    survey = fp.Survey(frame, "g", {"p": 10**6, "q": 10**6})
    shares = [fp.direct(survey, "y", "g", "proportion", category=each) for each in (1, 0)]
    rare, common = (limits(fp.compare(each, "p", "q")) for each in shares)
    close(common, -rare[::-1])
    assert rare[1] > 0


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


def test_on_other_designs_a_prior_on_the_groups_shares_moves_their_sizes():
    frame = rows()
    left, mass = (frame["w"] - 1).to_numpy() @ indicators(frame["g"]), np.array([0.9, 60, 15])
    prior = fp.PredictivePrior(composition=dict(zip("pqr", mass, strict=True)))
    found = fp.predictive(fp.Survey(frame, weight="w"), by="g", statistic="size", prior=prior, draws=4000).table
    close(found["estimate"], found["n"] + (61 * left + left.sum() * mass) / (61 + mass.sum()), 0.02)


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
    close(found["estimate"], [3 + 800, 7 + 1000], 1e-6)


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
