"""Doubt and pools, against the mixture worked out by hand and by numerical integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import finpop_core as fp
from tests import dense, designs
from tests.dense import close, limits, rows

METHODS = {
    "bayes_linear": lambda m, c, **more: fp.MomentPrior(m, c, **more),
    "predictive": lambda m, c, **more: fp.PredictivePrior(fp.Baseline("normal", m, 22), 22**2 / c - 1, **more),
}


@pytest.mark.parametrize("distance", [0.5, 2.5, 6])
@pytest.mark.parametrize("doubt", [0.2, 0.5])
def test_a_doubted_mean_is_the_mixture_of_the_opinion_at_its_word_and_the_sample_alone(distance, doubt):
    frame = rows()
    survey = fp.Survey(frame, weight="w")
    alone = fp.direct(survey, "y").table.iloc[0]
    V, c = alone["se"] ** 2, 1.2
    unit = np.average((frame["y"] - alone["estimate"]) ** 2, weights=frame["w"]) * 61 / 60
    prior = fp.MomentPrior(alone["estimate"] + distance * np.sqrt(V + c), c, per="population")
    sound = (1 - doubt) * stats.norm.pdf(distance) / np.sqrt(V + c)
    trust = sound / (sound + doubt * stats.norm.pdf(0) / np.sqrt(V + c + unit))
    word = fp.bayes_linear(survey, "y", prior=prior).table.iloc[0]
    parts = stats.t(60 * (V + c) / c, word["estimate"], word["se"]), stats.t(60, alone["estimate"], alone["se"])

    def below(value):
        return trust * parts[0].cdf(value) + (1 - trust) * parts[1].cdf(value)

    result = fp.bayes_linear(survey, "y", prior=prior, doubt=doubt, interval="classical")
    opinion, gap = result.details["opinion"], word["estimate"] - alone["estimate"]
    close([opinion.trust, opinion.doubt, opinion.overall], [trust, doubt, trust * word["prior_weight"]], 1e-7)
    close(result.table["estimate"], alone["estimate"] + trust * gap)
    close(result.table["se"] ** 2, trust * word["se"] ** 2 + (1 - trust) * V + trust * (1 - trust) * gap**2, 1e-7)
    close([opinion.at_its_word.estimate, opinion.combined.estimate], [[word["estimate"]], result.table["estimate"]])
    exact = [optimize.brentq(lambda value, tail=tail: below(value) - tail, 0, 60) for tail in (0.025, 0.975)]
    assert limits(result)[:, 0] == pytest.approx(exact, abs=0.003 * alone["se"])
    assert result.spread.below(alone["estimate"])[0] == pytest.approx(below(alone["estimate"]), abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hits", [22, 34, 50])
def test_a_doubted_share_weighs_the_beta_binomial_against_the_uniform(method, hits):
    survey = fp.Survey(pd.DataFrame({"y": (np.arange(100) < hits) * 1}), sizes=10**7)
    prior = fp.CategoricalPrior.from_worth([0.8, 0.2], 50, per="population")
    sound, unsound = (stats.betabinom.pmf(hits, 100, *each) for each in ((10, 40), (1, 1)))
    trust = sound / (sound + unsound)
    result = getattr(fp, method)(survey, "y", statistic="proportion", prior=prior, doubt=0.5)
    assert result.details["opinion"].trust == pytest.approx(trust, rel=1e-4)
    assert result.table["estimate"][0] == pytest.approx(trust * (hits + 10) / 150 + (1 - trust) * hits / 100, abs=0.002)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", designs.NAMES)
@pytest.mark.parametrize("per", [None, "population", "stratum", "domain"])
def test_on_any_design_an_absurd_opinion_is_overruled_and_complete_doubt_leaves_the_sample_alone(method, name, per):
    survey, estimator = designs.survey(name), getattr(fp, method)
    options = {"draws": 500} if method == "predictive" else {}
    alone = estimator(survey, "y", "u", "total", **options).table[["estimate", "se", "lower", "upper"]]
    for m, doubt in ((90, 0.5), (38, 1)):
        found = estimator(survey, "y", "u", "total", prior=METHODS[method](m, 1, per=per), doubt=doubt, **options)
        close(found.table[list(alone)], alone)
        assert found.details["opinion"].trust < 1e-9 and found.table["prior_weight"].max() < 1e-9


def test_the_two_methods_trust_an_opinion_alike_and_their_draws_and_limits_agree():
    survey = designs.survey("clusters")
    linear, drawn = (
        getattr(fp, name)(survey, "y", "u", prior=prior(42, 2, per="population"), doubt=0.5)
        for name, prior in METHODS.items()
    )
    assert 0.2 < linear.details["opinion"].trust < 0.9
    assert drawn.details["opinion"].trust == pytest.approx(linear.details["opinion"].trust, abs=0.03)
    figures = ["estimate", "se", "lower", "upper"]
    assert np.abs(linear.table[figures] - drawn.table[figures]).max(axis=None) < 0.2 * linear.table["se"].min()
    for result in (linear, drawn):
        assert fp.compare(result, "m", "n").table["se"][0] == pytest.approx(
            fp.compare(linear, "m", "n").table["se"][0], rel=0.05
        )


def test_a_doubted_pool_is_one_mixture_of_its_members_and_of_the_sample_alone():
    survey = fp.Survey(rows(), weight="w")
    members = [fp.PredictivePrior(fp.Baseline("normal", m, 5), 40, per="population") for m in (20, 25)]
    alone = [fp.predictive(survey, "y", prior=each, doubt=0.5, draws=50).details["opinion"] for each in members]
    odds = np.array([3, 1]) / 4 * [each.trust / (1 - each.trust) for each in alone]
    result = fp.predictive(survey, "y", prior=fp.pool(members, [3, 1]), doubt=0.5, draws=40_000)
    opinion = result.details["opinion"]
    close([opinion.trust, *opinion.experts], [odds.sum() / (odds.sum() + 1), *odds / odds.sum()], 1e-6)
    means = [*(each.at_its_word.estimate[0] for each in alone), opinion.sample.estimate[0]]
    assert result.table["estimate"][0] == pytest.approx(np.average(means, weights=[*odds, 1]), abs=0.01)


def test_the_other_models_and_typed_summaries_give_way_too():
    frame = rows()
    simple, clustered = fp.Survey(frame, sizes=900), fp.Survey(frame, sizes=400, cluster="c")
    for data, prior, options in (
        (fp.Summary(900, 61, 22.0, 5.0), fp.MomentPrior(60, 1), {}),
        (fp.Summary(900, 61, 22.0), fp.MomentPrior(60, 1, 5), {}),
        (clustered, fp.MomentPrior(60, 1), {"cluster_sizes": "units"}),
        (simple, fp.MomentPrior(12, 0.01), {"model": "ratio", "auxiliary": {"x": 4000}}),
        (simple, fp.RegressionPrior([50, 2], np.diag([1, 0.01])), {"auxiliary": {"x": 4000}}),
    ):
        taken, doubted = (fp.bayes_linear(data, "y", prior=prior, doubt=each, **options).table for each in (0, 0.5))
        assert taken["estimate"][0] > taken["sample_estimate"][0] + 5
        close(doubted["estimate"], doubted["sample_estimate"], 1e-6)


@pytest.mark.parametrize("name", ["stratified", "clusters"])
def test_a_sweep_over_doubt_gives_what_the_estimator_gives_at_each_point(name):
    survey, prior = dense.design(name, rows())[0], fp.MomentPrior(25, 1, per="population")
    over = {"doubt": [0, 0.3, 0.8, 1], "m": [21, 23, 25, 27]}
    swept = fp.sweep(survey, "y", by="g", method="bayes_linear", prior=prior, over=over).table
    for line in swept.itertuples():
        one = fp.bayes_linear(survey, "y", "g", prior=fp.MomentPrior(line.m, 1, per="population"), doubt=line.doubt)
        close([line.estimate, line.se], one.table[["estimate", "se"]].iloc[0], 1e-7)
        assert [line.lower, line.upper] == pytest.approx(limits(one)[:, 0], abs=0.02 * line.se)


@pytest.mark.parametrize("method", METHODS)
def test_tables_and_every_study_honour_doubt(method):
    survey, prior = designs.survey("stratified"), METHODS[method](90, 1, per="population")
    truth = fp.direct(survey, "y").table["estimate"][0]
    asked = {"method": method, "doubt": 0.5}
    found = [
        fp.tabulate(survey, ["y", "x"], prior={"y": prior}, **asked).table["estimate"][0],
        fp.trajectory(survey, "y", statistic="mean", steps=2, prior=prior, **asked).table["estimate"].iloc[-1],
        *fp.compare_priors(survey, "y", priors={"Expert A": prior}, **asked).table["estimate"],
        fp.tornado(survey, "y", prior=prior, **asked).details["base"],
        fp.look_ahead(survey, "y", prior=prior, **asked).details["estimate"],
    ]
    assert found == pytest.approx([truth] * 6, abs=0.1)
    assert "doubt" in fp.tornado(survey, "y", prior=prior, **asked).table["key"].tolist()
    options = {"n": 100, "methods": [method], "priors": {"Expert A": prior}, "repetitions": 10, "draws": 200}
    taken, doubted = (fp.repeated_sampling(designs.rows(), "y", doubt=each, **options).table for each in (0, 0.5))
    assert abs(doubted["bias"][0]) < 2 and taken["bias"][0] > 20


def test_a_forecast_gives_a_doubted_opinion_part_of_the_credit_and_an_overruled_one_none():
    survey = designs.survey("weights")

    def needed(m, **doubt):
        prior = m and fp.MomentPrior(m, 0.2, per="population")
        return fp.look_ahead(survey, "y", prior=prior, margin=0.6, **doubt).details["needed"]["proportional"]

    mean = fp.direct(survey, "y").table["estimate"][0]
    assert needed(mean) < needed(mean, doubt=0.9) < needed(None) == needed(90, doubt=0.5)


@pytest.mark.parametrize("doubt", [-0.1, 1.5, "half", None, True, float("nan")])
def test_a_doubt_that_is_no_chance_is_refused_by_name(doubt):
    for name, prior in METHODS.items():
        with pytest.raises(fp.InputError, match="The doubt is"):
            getattr(fp, name)(designs.survey("simple"), "y", prior=prior(40, 1), doubt=doubt)


def test_doubt_is_refused_where_there_is_no_opinion_or_the_sample_cannot_stand_alone():
    survey = designs.survey("simple")
    for call, message in (
        (lambda: fp.bayes_linear(survey, "y", doubt=0.5), "no opinion to doubt"),
        (lambda: fp.tabulate(survey, ["y"], method="predictive", doubt=0.5), "no opinion to doubt"),
        (lambda: fp.tabulate(survey, ["y"], doubt=0.5), "no use for 'doubt'"),
        (
            lambda: fp.predictive(survey, "y", prior=METHODS["predictive"](40, 1), rule="published", doubt=0.5),
            "no place",
        ),
        (
            lambda: fp.bayes_linear(
                fp.Summary({"a": 90, "b": 50}, {"a": 9, "b": 0}, 3, 1), prior=fp.MomentPrior(3, 1), doubt=0.5
            ),
            "'b'",
        ),
    ):
        with pytest.raises(fp.InputError, match=message):
            call()


def test_a_doubted_mean_agrees_with_rbest(reference):
    for case in pd.read_csv(reference / "experts" / "mean_rbest.csv").itertuples():
        n = round((case.unit_sd / case.se) ** 2)
        summary = fp.Summary(1e9, n, case.estimate, case.se * np.sqrt(n))
        row = fp.bayes_linear(summary, prior=fp.MomentPrior(case.prior_mean, case.prior_sd**2), doubt=case.doubt).table
        found = row[["estimate", "se", "lower", "upper"]].iloc[0]
        np.testing.assert_allclose(found, [case.mean, case.sd, case.lower, case.upper], atol=0.1 * case.se)


def test_a_doubted_share_agrees_with_rbest(reference):
    for case in pd.read_csv(reference / "experts" / "share_rbest.csv").itertuples():
        survey = fp.Survey(pd.DataFrame({"y": pd.Categorical(np.arange(case.n) < case.yes, [False, True])}), sizes=1e9)
        prior = fp.CategoricalPrior.from_worth(np.array([case.b, case.a]) / (case.a + case.b), case.a + case.b)
        result = fp.bayes_linear(survey, "y", statistic="proportion", prior=prior, doubt=case.doubt)
        assert result.details["opinion"].trust == pytest.approx(case.weight_on_expert, abs=0.01)
        # RBesT's vague part adds one success and one failure. Ours is the sample alone.
        added = (1 - case.weight_on_expert) * abs((case.yes + 1) / (case.n + 2) - case.yes / case.n)
        assert result.table["estimate"][0] == pytest.approx(case.mean, abs=0.1 * case.sd + added)
