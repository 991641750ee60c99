"""Every method, statistic and study on every kind of design."""

import copy
import pickle

import numpy as np
import pytest

import finpop_core as fp
from tests import designs

pytestmark = pytest.mark.parametrize("name", designs.NAMES)
QUESTIONS = [
    {"variable": "y"},
    {"variable": "y", "statistic": "total"},
    {"statistic": "size"},
    {"variable": "g", "statistic": "proportion"},
    {"variable": "y", "statistic": "ratio", "denominator": "x"},
]
AVERAGE = fp.MomentPrior(45, 1, per="population")
PROCESS = fp.PredictivePrior(fp.Baseline("normal", 45, 20), 100, per="population")


def test_predictive_draws_have_the_designs_mean_and_covariance(name):
    survey = designs.survey(name)
    for question in QUESTIONS:
        direct, drawn = fp.direct(survey, by="u", **question), fp.predictive(survey, by="u", draws=4000, **question)
        for one, other in ((direct, drawn), [fp.compare(each, *each.labels[:2]) for each in (direct, drawn)]):
            assert other.table["se"].to_numpy() == pytest.approx(one.table["se"], rel=0.05, abs=1e-6)
            slack = 0.08 * one.table["se"].max() + 1e-6
            assert other.table["estimate"].to_numpy() == pytest.approx(one.table["estimate"], abs=slack)


def test_predictive_quantiles_agree_with_woodruffs(name):
    direct, drawn = (
        each(designs.survey(name), "x", None, "quantile", quantile=0.7).table for each in (fp.direct, fp.predictive)
    )
    figures = ["estimate", "lower", "upper"]
    assert drawn[figures].to_numpy() == pytest.approx(direct[figures].to_numpy(), abs=0.7 * direct["se"][0])


def test_a_vague_bayes_linear_result_is_the_direct_one(name):
    survey, figures = designs.survey(name), ["estimate", "se", "lower", "upper"]
    for question in QUESTIONS[:4]:
        direct, linear = (each(survey, by="u", **question).table[figures] for each in (fp.direct, fp.bayes_linear))
        np.testing.assert_allclose(linear, direct, rtol=1e-9, atol=1e-9)
    weak = [fp.MomentPrior(0, 1e14, per=per) for per in ("population", "stratum", "domain")]
    shares = [fp.CategoricalPrior.from_worth([0.6, 0.2, 0.2], 1e-5, per="population")]
    for question, priors in ((QUESTIONS[1], weak), (QUESTIONS[3], shares)):
        direct = fp.direct(survey, by="u", **question).table[figures[:2]]
        for prior in priors:
            linear = fp.bayes_linear(survey, by="u", prior=prior, **question).table[figures[:2]]
            # On a simple sample, an opinion about each group is the paper's model, with its own variance.
            exact = prior.per != "domain" or name != "simple"
            np.testing.assert_allclose(linear, direct, rtol=1e-6 if exact else 0.01)


def test_a_population_opinion_weighs_the_same_and_adds_up_under_every_grouping(name):
    survey = designs.survey(name)
    for method, prior, options in ((fp.bayes_linear, AVERAGE, {}), (fp.predictive, PROCESS, {"draws": 3000})):
        whole = method(survey, "y", None, "total", prior=prior, **options).table.iloc[0]
        direct = fp.direct(survey, "y", None, "total").table.iloc[0]
        assert 0.02 < whole["prior_weight"] < 0.9 and whole["estimate"] > direct["estimate"] + 0.3 * direct["se"]
        for by in ("g", "h", ["u", "g"]):
            table = method(survey, "y", by, "total", prior=prior, **options).table
            assert table["prior_weight"].to_numpy() == pytest.approx(whole["prior_weight"])
            slack = 0.11 * whole["se"] if options else 0
            assert table["estimate"].sum() == pytest.approx(whole["estimate"], rel=1e-9, abs=slack)


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
def test_a_population_opinion_does_not_drag_a_group_to_the_average(name, method):
    survey = designs.survey(name)
    direct = fp.direct(survey, "yes", "g", "proportion").table["estimate"]
    overall = fp.direct(survey, "yes", None, "proportion").table["estimate"][0]
    prior = fp.CategoricalPrior.from_worth([1 - overall, overall], 2000, per="population")
    table = method(survey, "yes", "g", "proportion", prior=prior).table
    assert table["prior_weight"].min() > 0.5 and direct[2] < 0.03
    assert table["estimate"].to_numpy() == pytest.approx(direct, abs=0.003)


def test_the_studies_run_and_start_from_the_estimators_own_answer(name):
    survey = designs.survey(name)
    for method, prior, setting in (("bayes_linear", AVERAGE, "m"), ("predictive", PROCESS, "location")):
        own = getattr(fp, method)(survey, "y", "u", prior=prior).table.iloc[0]
        swept = fp.sweep(survey, "y", by="u", method=method, prior=prior, over={setting: np.linspace(38, 52, 15)}).table
        figures = swept.loc[7, ["estimate", "lower95"]].tolist()
        assert figures == pytest.approx(
            [own["estimate"], own["lower"]], abs=1e-9 if setting == "m" else 0.25 * own["se"]
        )
        assert swept["estimate"].is_monotonic_increasing
        forecast = fp.look_ahead(survey, "y", "u", prior=prior)
        margins = forecast.table.query("allocation == 'proportional'")["margin"]
        assert margins.iloc[0] == pytest.approx(max(own["upper"] - own["estimate"], own["estimate"] - own["lower"]))
        assert margins.is_monotonic_decreasing
    path = fp.trajectory(survey, "y", statistic="mean", steps=3, method="bayes_linear", prior=AVERAGE).table
    assert len(path) == 3 and path["se"].iloc[0] > path["se"].iloc[-1]
    assert fp.sweep(survey, "y", prior=PROCESS, over={"fraction": 2}, draws=200).table["valid"].all()


def test_results_pickle_and_copy(name):
    survey = designs.survey(name)
    for result in (
        fp.direct(survey, "y", "g", "median"),
        fp.direct(survey, "yes", "g", "proportion"),
        fp.predictive(survey, "y", "g", prior=PROCESS, draws=100),
        fp.bayes_linear(survey, "y", "g", prior=AVERAGE),
        fp.bayes_linear(survey, "y", "g", prior=fp.MomentPrior(45, 1)),
        fp.bayes_linear(survey, "y", "g", nonrespondents=fp.MomentPrior(-5, 9), response_rate=0.6),
    ):
        expected = fp.compare(result, "p", "r").table
        for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
            assert fp.compare(again, "p", "r").table.equals(expected)
