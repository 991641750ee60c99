"""Where the rules for limits, comparisons and withheld errors switch from one case to another."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop_core.estimators import intervals
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.overall import _Joined
from finpop_core.estimators.question import Question, Sample
from finpop_core.estimators.shares import BetaLimits
from tests import dense
from tests.dense import close, flagged, limits, rows
from tests.estimators.test_fit import T, quantile, rough_rows, roughness


@pytest.mark.parametrize(("hits", "rare"), [(9, True), (10, False), (190, False), (191, True)])
def test_a_comparison_is_widened_for_a_share_with_under_ten_units_on_one_side(hits, rare):
    frame = pd.DataFrame({"g": ["p"] * 200 + ["q"] * 2000, "y": [1] * hits + [0] * (200 - hits) + [0, 1] * 1000})
    result = fp.direct(fp.Survey(frame, "g", {"p": 10**7, "q": 10**7}), "y", "g", "proportion", category=1)
    assert any("near 0 or 100%" in note for note in fp.compare(result, "p", "q").notes) == rare


def test_estimates_with_no_covariance_are_compared_as_independent():
    result = fp.direct(fp.Survey(rows(), weight="w"), "y", "g", interval="classical")
    apart = replace(result.spread, covariance=None)
    close(fp.compare(replace(result, spread=apart), "p", "q").table["se"], [np.hypot(*apart.se[:2])])
    joined = _Joined(apart, apart, False)
    assert joined.covariance(0, 1) == joined.covariance(3, 4) == 0


def test_a_gap_divides_by_the_first_group():
    frame = rows().assign(y=lambda frame: frame["y"] * (frame["g"] != "q"))
    result = fp.direct(fp.Survey(frame, weight="w"), "y", "g")
    close(fp.compare(result, "p", "q", "gap").table["estimate"], [100])
    with pytest.raises(fp.InputError, match="which is zero"):
        fp.compare(result, "q", "p", "gap")


def uneven_rows(name):
    """Rows of which one weighs as much as a dozen, or else five clusters of very different sizes."""
    if name == "weighted":
        return rough_rows().assign(w=lambda frame: 5 + 55 * (frame["y"].rank() == 30))
    rng, cluster = np.random.default_rng(1), np.repeat(range(5), [70, 20, 15, 10, 5])
    return pd.DataFrame({"h": "a", "c": cluster, "y": rng.normal(size=120), "w": 5.0})


@pytest.mark.parametrize(("name", "uneven"), [("weighted", True), ("clusters", True), ("clusters", False)])
@pytest.mark.parametrize("alike", [1, 2, 5])
def test_a_quantiles_limits_are_recentred_at_ties_and_widened_for_heavy_units(name, uneven, alike):
    frame = uneven_rows(name) if uneven else rough_rows().assign(w=lambda frame: frame["w"] ** 0.4)
    y = frame["y"].rank().to_numpy() // alike
    (survey, w, Q, units), D = dense.design(name, frame.assign(y=y)), np.ones((len(y), 1))
    df = dense.degrees(frame, units, D)
    for level in np.linspace(0.15, 0.85, 11):
        estimate = quantile(y, w, level)
        above, Z = dense.linearised(w, y > estimate, D)
        own, error, (inflation, fewer, _) = (
            1 - above,
            np.sqrt(Z.T @ Q @ Z)[0],
            roughness(frame, w, y > estimate, D, units),
        )
        usual = quantile(y, w, own + stats.t.ppf(T[:, 0], df) * error)
        if (y == estimate).sum() > 1 and abs(own - level) > error / 2:
            own, error = level, error * np.sqrt(level * (1 - level) / (own * (1 - own)))
        heavy = stats.t.ppf(0.975, fewer) * inflation > 1.06 * stats.t.ppf(0.975, df)
        steps = stats.t.ppf(T[:, 0], fewer) * inflation if heavy else stats.t.ppf(T[:, 0], df)
        expected = quantile(y, w, own + steps * error)
        result = fp.direct(survey, "y", statistic="quantile", quantile=level)
        close(limits(result)[:, 0], expected)
        assert result.spread.widened[0] == (list(expected) != list(usual))


def test_a_tied_median_with_no_error_of_its_own_takes_that_of_a_simple_sample():
    y = np.concatenate([np.arange(48.0), [50, 50], 60 + np.arange(50)])
    survey = fp.Survey(pd.DataFrame({"y": y, "h": y > 50, "w": 1e6}), "h", weight="w")
    expected = quantile(y, np.ones(100), 0.5 + stats.t.ppf(T[:, 0], 98) * 0.05)
    close(limits(fp.direct(survey, "y", statistic="median"))[:, 0], expected)


def test_a_group_of_one_lacks_a_class_and_has_no_textbook_interval():
    survey = fp.Survey(rows().assign(g=lambda frame: frame["row"] == 0), weight="w")
    standard = fp.direct(survey, "y", "g", standardise=("h", {"a": 0.5, "b": 0.3, "c": 0.2}))
    assert flagged(standard, "lacks a class") == [False, True]
    assert flagged(fp.direct(survey, "y", "g", variance="planned"), "no interval") == [False, True]


def test_two_equal_values_have_no_spread_where_one_has_no_interval():
    survey = fp.Survey(pd.DataFrame({"g": list("ppqrrr"), "y": [4.0, 4, 5, 1, 2, 3]}), sizes=90)
    close(fp.direct(survey, "y", "g").table["se"][:2], [0, np.nan])


def test_a_share_near_one_is_rare_too():
    survey = fp.Survey(pd.DataFrame({"y": [0] * 3 + [1] * 60}), sizes=900)
    assert flagged(fp.direct(survey, "y", None, "proportion", category=1, interval="classical"), "rare") == [True]


def test_limits_count_as_widened_only_if_they_moved_outward():
    usual = Estimate(np.array([1.0]), np.array([1.0]))
    assert intervals.widen(usual, lambda tails: 1 + 0.5 * (usual.limits(tails) - 1)) is usual
    held = intervals.widen(usual, lambda tails: usual.limits(tails) - (tails < 0.5), floor=0)
    close(held.limits(T), usual.limits(T))
    assert not held.widened.any()


def test_an_opinion_adds_its_worth_to_the_units_behind_a_share_of_zero():
    survey = fp.Survey(pd.DataFrame({"y": pd.Categorical(["no"] * 30, ["no", "yes"])}), sizes=10**9)
    sample = Sample(survey, Question("y", None, "proportion", category="yes"))
    reliance = replace(intervals.Reliance.of(sample.groups, sample.statistic), worth=20.0)
    found = intervals.corrected(sample, Estimate(np.zeros(1), np.zeros(1)), reliance)
    close(found.limits(T)[1], [stats.beta.ppf(0.975, 0.5, 50.5)])


def test_a_ratio_may_be_negative_if_its_denominator_may():
    survey = fp.Survey(rows().assign(x=lambda frame: frame["x"] - 3), weight="w")
    assert intervals.floor_of(Sample(survey, Question("y", None, "ratio", "x"))) == -np.inf


def test_two_units_have_clopper_and_pearsons_limits_and_an_impossible_share_has_none():
    found = BetaLimits(np.array([0, 1.2]), np.array([0, 0.1]), 1, np.array([2, 2]), np.zeros(2, dtype=bool))(T)
    close(found, [[0, np.nan], [1 - 0.025**0.5, np.nan]])


def test_each_method_takes_its_own_kind_of_prior_for_a_size():
    priors = fp.CategoricalPrior.from_worth([0.5, 0.5], 9), fp.PredictivePrior(composition=1), fp.MomentPrior(1, 1)
    assert [METHODS["bayes_linear"].accepts(each, "size") for each in priors] == [True, False, False]
    assert [METHODS["predictive"].accepts(each, "size") for each in priors] == [False, True, False]
