"""The predictive method with lone units, masses below one, and parts that nobody has an opinion about."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop_core.estimators.predictive import cells
from finpop_core.estimators.predictive.outcomes import Quantiles, Sums
from finpop_core.estimators.predictive.plan import Plan
from finpop_core.estimators.predictive.process import processes
from finpop_core.estimators.question import Question, Sample
from tests.dense import SIZES, close, rows
from tests.estimators.predictive.test_sampler import COUNTS, VALUES, sampler
from tests.estimators.predictive.test_simulate import GAMMA, agree, urn_sum

FAR = fp.Baseline("normal", 1e4, 1)


def outcome(survey, prior, *question, **more):
    sample = Sample(survey, Question(*question, **more))
    plan = Plan(sample, processes(sample, prior)[0][1], published=False)
    return (Sums if sample.question.probability is None else Quantiles)(plan, smooth=False)


def test_the_units_left_after_the_last_stick_follow_the_urn_that_remains():
    agree(
        cells.Fresh(GAMMA, 30, 0.6, False).draw(sampler(3000), np.full(3000, 500.0))[0],
        *urn_sum(np.empty(0), 500, 30, 0.6)[:2],
    )


@pytest.mark.parametrize(
    "part",
    [
        cells.Fresh(fp.Baseline("gamma", 0.2, 4e-5), 60, 0, False),
        cells.Fresh(fp.Baseline("gamma", 0.2, 4e-5), 3, 0, False),
        cells.Bulk.of(np.full((2, 1), 0.2), np.ones(2), False),
        cells.Urn(np.full((500, 1), 0.2), [], np.ones(500), False),
    ],
)
def test_every_unit_is_drawn_once_however_many_there_are(part):
    units = np.arange(400.0)
    close(part.draw(sampler(400), units)[0], 0.2 * units, 1e-3)


def test_independent_units_are_never_copies_however_small_the_masses():
    urn = cells.Urn(np.arange(40.0)[:, None], [], np.full(40, 0.01), True)
    agree(urn.draw(sampler(2000), np.full(2000, 3.0))[0], 3 * 19.5, 3 * np.arange(40).var())


def test_masses_whose_gammas_underflow_in_some_draws_only():
    counts = sampler(2000).split(np.full(2000, 9.0), 2e-4 * COUNTS)
    close(counts.sum(axis=0), np.full(2000, 9))
    agree(VALUES @ counts / 9, VALUES @ COUNTS / 6, VALUES**2 @ COUNTS / 6 - (VALUES @ COUNTS / 6) ** 2)


def test_a_value_with_a_mass_below_one_gives_up_the_same_share_of_it():
    frame = pd.DataFrame({"y": [1.0, 2, 3], "w": [3.0, 5, 7]})
    found = outcome(fp.Survey(frame, weight="w"), fp.PredictivePrior(GAMMA, 2, discount=0.4), "y")
    _, masses, prior_mass = found.ties(found.plan.strata[0][0])
    close([*masses, prior_mass], [0.3, 0.6, 1.1, 3])


def test_a_quantiles_bins_follow_the_expected_population_and_keep_each_seen_value_apart():
    y = np.array([21.0, 21, 28, 33, 47])
    found = outcome(fp.Survey(pd.DataFrame({"y": y}), sizes=60), fp.PredictivePrior(GAMMA, 0.5), "y", None, "median")
    [support], [below], [tops], [[cell]] = found.support, found.below, found.tops, found.plan.strata
    seen, fresh = (y <= support[:, None]).sum(axis=1), stats.gamma(6.25, scale=4.8).cdf(support)
    assert np.abs(below - (seen + 55 * (seen + 0.5 * fresh) / 5.5) / 60).max() < 1e-4
    places = np.searchsorted(support, y)
    assert np.isin([places, places - 1], tops).all()
    close([cell.units, found.urn(cell).masses.sum(), below[-1]], [55, 5.5, 1])


def test_a_quantile_in_the_lowest_bin_is_placed_within_it():
    found = outcome(fp.Survey(pd.DataFrame({"y": np.arange(900.0)}), sizes=9000), None, "y", None, "median")
    sums = np.zeros((1, found.width, 1))
    sums[0, 0] = 9000
    assert abs(found.read(np.full((1, 1), 9000), sums).item() - found.tops[0][0] / 2) <= 1


def test_a_median_of_two_values_is_in_doubt_and_that_of_one_unit_is_its_value():
    frame = pd.DataFrame({"y": [0.0] * 18 + [1.0] * 22, "w": [90, 110] * 20})
    draws = fp.predictive(fp.Survey(frame, weight="w"), "y", None, "median", draws=3000).draws
    assert (draws == 0).mean() == pytest.approx(stats.norm.cdf(-0.05, 0, np.sqrt(0.25 / 39)), abs=0.04)
    alone = fp.Survey(pd.DataFrame({"h": list("abbb"), "y": [7.0, 1, 2, 3]}), "h", {"a": 1, "b": 9})
    assert fp.predictive(alone, "y", "h", "median", draws=9).table["estimate"][0] == 7


@pytest.mark.parametrize(("alpha", "refused"), [(0.5, False), ({"a": 0, "b": 2}, True)])
def test_a_lone_unit_needs_a_baseline_with_some_mass(alpha, refused):
    survey = fp.Survey(pd.DataFrame({"h": list("abbb"), "y": [7.0, 1, 2, 3]}), "h", {"a": 5, "b": 9})
    if refused:
        with pytest.raises(fp.InputError, match="variance is unknown"):
            fp.predictive(survey, "y", prior=fp.PredictivePrior(GAMMA, alpha))
    else:
        assert fp.predictive(survey, "y", prior=fp.PredictivePrior(GAMMA, alpha), draws=50).details["exact"]


def test_strata_of_two_take_the_designs_variance_beside_a_census_of_one():
    frame = pd.DataFrame({"h": np.arange(41) // 2, "y": np.arange(41.0) ** 2})
    assert not fp.predictive(fp.Survey(frame, "h", {**dict.fromkeys(range(20), 50), 20: 1}), "y").details["exact"]


def test_a_group_of_one_stands_for_its_share_of_the_unsampled_units():
    survey = fp.Survey(pd.DataFrame({"g": list("pqqqq")}), sizes=55)
    close([cell.units for cell in outcome(survey, None, None, "g", "size").plan.strata[0]], [10, 40])


def test_a_group_that_only_a_census_holds_gains_no_units_elsewhere():
    frame = pd.DataFrame({"h": list("aabbb"), "g": list("pqqqq"), "y": [7.0, 1, 2, 3, 4]})
    prior = fp.PredictivePrior(composition=1)
    found = fp.predictive(fp.Survey(frame, "h", {"a": 2, "b": 30}), "y", "g", "total", prior=prior, draws=50).draws
    assert (found[:, 0] == 7).all() and found[:, 1].min() >= 10 + 27 * 2


def test_a_faint_opinion_on_the_whole_counts_for_its_weight_and_leaves_a_census_alone():
    survey, prior = fp.Survey(rows(), "h", {**SIZES, "a": 16}), fp.PredictivePrior(FAR, 0.5, per="population")
    result, plain = fp.predictive(survey, "y", "h", "total", prior=prior, draws=4000), fp.direct(survey, "y").table
    close(result.draws[:, 0], np.full(4000, rows().query("h == 'a'")["y"].sum()))
    means, weight = result.draws.sum(axis=1) / 301, result.details["opinion"].overall
    assert abs(means.mean() - plain["estimate"][0] - weight * (1e4 - plain["estimate"][0])) < 4 * means.std() / 63
    assert weight > 0.004
