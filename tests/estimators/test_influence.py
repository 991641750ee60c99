"""An opinion counts for what was said: each rule against its formula."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.base.labels import OTHERS
from tests import designs


def first(result):
    return result.table.iloc[0]


@pytest.mark.parametrize("name", ["clusters", "fay", "raked"])
def test_a_population_opinion_adjusts_the_designs_estimate(name):
    survey, prior = designs.survey(name), fp.MomentPrior(40, 2, per="population")
    direct, result = first(fp.direct(survey, "y")), fp.bayes_linear(survey, "y", prior=prior)
    g, V = direct["estimate"], direct["se"] ** 2
    omega = V / (V + 2)
    assert first(result)[["estimate", "se", "prior_weight"]].tolist() == pytest.approx(
        [g + omega * (40 - g), np.sqrt((1 - omega) * V), omega]
    )
    opinion = fp.bayes_linear(survey, "y", "g", "total", prior=prior).details["opinion"]
    said = [each[0] for part in (opinion.prior, opinion.sample, opinion.combined) for each in (part.estimate, part.se)]
    assert said == pytest.approx([40, 2**0.5, g, V**0.5, first(result)["estimate"], first(result)["se"]])
    assert opinion.surprise[0] == pytest.approx((g - 40) / np.sqrt(V + 2))


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_opinions_about_each_group_use_both_covariance_matrices(correlation):
    survey, m, c = designs.survey("weights"), {"m": 35, "n": 40}, np.array([1.0, 3])
    prior = fp.MomentPrior(m, dict(zip(m, c, strict=True)), correlation=correlation, per="domain")
    direct, result = fp.direct(survey, "y", "u"), fp.bayes_linear(survey, "y", "u", prior=prior)
    V, C = direct.spread.covariance.matrix(), prior.correlations(2) * np.sqrt(np.outer(c, c))
    g, omega = direct.spread.estimate, V @ np.linalg.inv(V + C)
    assert result.spread.estimate == pytest.approx(g + omega @ ([35, 40] - g))
    found = [[result.spread.covariance(i, j) for j in range(2)] for i in range(2)]
    np.testing.assert_allclose(found, V - omega @ V, atol=1e-9)


def test_an_opinion_about_each_stratum_gives_the_same_whole_under_an_unplanned_grouping():
    prior = fp.MomentPrior({"a": 30, "b": 45, "c": 40}, 2, correlation=0.4, per="stratum")
    for name in ("stratified", "clusters"):
        whole, parts = (
            fp.bayes_linear(designs.survey(name), "y", by, "total", prior=prior).table for by in (None, "g")
        )
        assert parts["estimate"].sum() == pytest.approx(whole["estimate"][0], rel=1e-9)
        assert whole["prior_weight"][0] > 0.1


@pytest.mark.parametrize("sigma", [None, 9.0])
def test_on_a_simple_sample_a_population_opinion_is_the_papers_exchangeable_case(sigma):
    survey, figures = designs.survey("simple"), ["estimate", "se", "prior_weight"]
    for question, make in (
        (("y", None, "total"), lambda **per: fp.MomentPrior(40, 2, sigma, **per)),
        (
            ("g", None, "proportion"),
            lambda **per: fp.CategoricalPrior([0.4, 0.25, 0.35], [[0.02, -0.005], [-0.005, 0.01]], **per),
        ),
    ):
        stated, papers = (
            fp.bayes_linear(survey, *question, prior=make(**per)).table for per in ({"per": "population"}, {})
        )
        # A spread that the opinion states sets the weight. The error is then still the sample's own.
        compared = figures if question[0] == "y" and sigma is None else figures[::2]
        np.testing.assert_allclose(stated[compared], papers[compared], rtol=1e-9)


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
def test_an_opinion_on_a_share_meets_the_effective_sample_size(method):
    survey = designs.survey("clusters")
    direct = first(fp.direct(survey, "yes", None, "proportion"))
    p, kish = direct["estimate"], 720 / 719
    effective = p * (1 - p) * kish / direct["se"] ** 2
    prior = fp.CategoricalPrior.from_worth([0.6, 0.4], 150, per="population")
    found = first(method(survey, "yes", None, "proportion", prior=prior))
    weight = 150 / (150 + effective)
    assert found["prior_weight"] == pytest.approx(weight)
    assert found["estimate"] == pytest.approx(p + weight * (0.4 - p), abs=6e-4)
    assert "prior conflict" in found["flag"]


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
@pytest.mark.parametrize("per", ["population", "domain"])
def test_a_category_that_was_never_seen_hears_the_prior(method, per):
    prior = fp.CategoricalPrior.from_worth([0.3, 0.3, 0.3, 0.1], 40, list("pqrs"), per=per)
    table = method(designs.survey("fay"), "g", "u", "proportion", prior=prior).table
    unseen = table[table["category"] == "s"]
    assert unseen["estimate"].to_numpy() == pytest.approx(0.1 * unseen["prior_weight"], rel=0.05)
    assert ((unseen["lower"] < unseen["estimate"]) & (unseen["upper"] > 2 * unseen["estimate"])).all()
    assert table.groupby("domain")["estimate"].sum().to_numpy() == pytest.approx(1)


def test_a_prior_on_the_groups_shares_moves_their_sizes_on_any_design():
    survey, prior = (
        designs.survey("fay"),
        fp.CategoricalPrior.from_worth([0.2, 0.3, 0.5], 300, list("rpq"), per="population"),
    )
    shares = fp.bayes_linear(survey, "g", None, "proportion", prior=prior).table.set_index("category")["estimate"]
    sizes = fp.bayes_linear(survey, None, "g", "size", prior=prior).table.set_index("domain")["estimate"]
    # The population's size is an estimate too, and follows by its covariance with the shares.
    assert (sizes / sizes.sum()).to_numpy() == pytest.approx(shares[sizes.index], abs=0.002)
    assert (
        np.abs(sizes / sizes.sum() - fp.direct(survey, "g", None, "proportion").table["estimate"].to_numpy()).max()
        > 0.02
    )


def test_opinions_about_each_cluster_match_the_dense_formula():
    cluster, seen, y = np.repeat(range(3), [4, 6, 3]), [0, 1, 4, 5, 6], np.array([3.0, 5, 11, 9, 12])
    m = np.array([5.0, 9, 20])
    prior = fp.MomentPrior(dict(enumerate(m)), 4, 1.5, correlation=0.5, per="cluster")
    covariance = 4 * prior.correlations(3)[np.ix_(cluster, cluster)] + 2.25 * np.eye(13)
    gain = covariance[:, seen].sum(axis=0) @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    survey = fp.Survey(pd.DataFrame({"y": y, "c": cluster[seen]}), sizes=13, cluster="c")
    found = first(fp.bayes_linear(survey, "y", None, "total", prior=prior, cluster_sizes={0: 4, 1: 6, 2: 3}))
    assert found["estimate"] == pytest.approx(m[cluster].sum() + gain @ (y - m[cluster[seen]]))
    assert found["se"] ** 2 == pytest.approx(covariance.sum() - gain @ covariance[seen].sum(axis=1))


def test_typed_summaries_take_a_population_opinion_as_their_rows_do():
    groups, prior = designs.rows().groupby("h")["y"], fp.MomentPrior(40, 2, per="population")
    summary = fp.Summary(designs.SIZES, groups.size().to_dict(), groups.mean().to_dict(), groups.std().to_dict())
    typed, rows = (
        fp.bayes_linear(each, "y", "h", prior=prior).table for each in (summary, designs.survey("stratified"))
    )
    np.testing.assert_allclose(typed[["estimate", "se", "prior_weight"]], rows[["estimate", "se", "prior_weight"]])


def experts(*means, **more):
    return [fp.PredictivePrior(fp.Baseline("normal", mean, 100), 100, per="population", **more) for mean in means]


def test_a_pool_keeps_its_experts_disagreement(schools):
    pooled = fp.pool(experts(400, 700))
    assert pooled.mean_sd() == pytest.approx((550, 150.3), abs=0.05)
    mixed, nearer = (fp.predictive(schools, "api00", prior=each) for each in (pooled, experts(700)[0]))
    assert mixed.details["opinion"].experts == pytest.approx((0, 1), abs=1e-9)
    assert mixed.table[["estimate", "lower"]].equals(nearer.table[["estimate", "lower"]])
    assert first(mixed)["lower"] < 665 < first(mixed)["upper"]


def test_a_pools_members_are_weighed_by_how_well_they_foresaw_the_sample(schools):
    direct = first(fp.direct(schools, "api00"))
    result = fp.predictive(schools, "api00", prior=fp.pool(experts(640, 675), [3, 1]), draws=40_000)
    odds = np.array([3, 1]) * np.exp(
        -0.5 * (np.array([640, 675]) - direct["estimate"]) ** 2 / (1e4 / 101 * (1 + 100 / 6194) + direct["se"] ** 2)
    )
    assert result.details["opinion"].experts == pytest.approx(odds / odds.sum())
    each = [first(fp.predictive(schools, "api00", prior=prior))["estimate"] for prior in experts(640, 675)]
    assert first(result)["estimate"] == pytest.approx(odds @ each / odds.sum(), abs=0.25)


def test_a_pools_disagreement_links_the_groups():
    survey = designs.survey("weights")
    averages = fp.pool([fp.MomentPrior({"m": m, "n": m + 1}, 1, per="domain") for m in (30, 44)])
    assert averages.correlations(2)[0, 1] == pytest.approx(49 / 50)
    members = [fp.CategoricalPrior.from_worth([1 - m, m], 2000, per="domain") for m in (0.1, 0.4)]
    result = fp.bayes_linear(survey, "yes", "u", "proportion", prior=fp.pool(members))
    # Both experts are sure that the groups are alike, though they disagree on the level.
    direct = fp.direct(survey, "yes", "u", "proportion")
    assert first(fp.compare(result, "m", "n"))["se"] < 0.5 * first(fp.compare(direct, "m", "n"))["se"]
    assert result.table["prior_weight"].max() < 0.05


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
def test_groups_can_have_shares_of_their_own(method):
    prior = fp.CategoricalPrior.from_worth([0.5, 0.5], 1e7, per="domain", groups={"n": [0.9, 0.1], "z": [0.5, 0.5]})
    result = method(designs.survey("weights"), "yes", "u", "proportion", prior=prior)
    assert result.table["estimate"].to_numpy() == pytest.approx([0.5, 0.1], abs=0.01)
    assert any("speaks of 'z'" in note for note in result.notes)


@pytest.mark.parametrize("name", ["stratified", "clusters"])
def test_a_strong_population_opinion_moves_a_median_and_keeps_the_groups_apart(name):
    survey = designs.survey(name)
    prior = fp.PredictivePrior(fp.Baseline("normal", 20, 4), 1e5, per="population")
    assert first(fp.predictive(survey, "x", None, "median", prior=prior, draws=500))["estimate"] == pytest.approx(
        20, abs=0.2
    )
    prior = fp.PredictivePrior(fp.Baseline("normal", 37, 20), 300, per="population")
    assert fp.predictive(survey, "y", "g", "median", prior=prior, draws=500).table["estimate"][2] == pytest.approx(
        8, abs=0.5
    )


def test_a_prior_without_per_says_how_much_it_weighs_in_all():
    survey, prior = designs.survey("stratified"), fp.MomentPrior(40, 2)
    whole, grouped = (fp.bayes_linear(survey, "y", by, prior=prior) for by in (None, "u"))
    assert whole.details["opinion"].overall < grouped.details["opinion"].overall
    assert any(
        f"{grouped.details['opinion'].overall:.1%} of the weight in all" in n and n.serious for n in grouped.notes
    )


@pytest.mark.parametrize(
    ("method", "prior", "message"),
    [
        (fp.bayes_linear, lambda: fp.MomentPrior({"p": 1, "q": 2}, 1, per="domain"), "no entry for 'r'"),
        (fp.predictive, lambda: fp.PredictivePrior({"p": fp.Baseline("normal", 1, 1)}, per="domain"), "'q' and 'r'"),
        (fp.bayes_linear, lambda: fp.MomentPrior({"p": 1}, 1, per="population"), "one average"),
        (fp.bayes_linear, lambda: fp.MomentPrior(1, 1, per="everyone"), "not a known subject"),
        (fp.bayes_linear, lambda: fp.MomentPrior(1, 1, per="cluster"), "size of every cluster"),
        (
            fp.bayes_linear,
            lambda: fp.pool([fp.MomentPrior(1, 1, per=p) for p in ("domain", "population")]),
            "different things",
        ),
    ],
)
def test_a_prior_that_does_not_fit_is_refused_by_name(method, prior, message):
    with pytest.raises(fp.InputError, match=message):
        method(designs.survey("clusters"), "y", "g", prior=prior())


def test_an_opinion_about_each_group_is_not_passed_off_as_one_about_everyone():
    survey, prior = designs.survey("clusters"), fp.MomentPrior({"p": 50, "q": 50, "r": 9}, 1, per="domain")
    direct = first(fp.direct(survey, "y"))
    process = fp.PredictivePrior(fp.Baseline("normal", 90, 9), 500, per="domain")
    for result in (
        fp.bayes_linear(survey, "y", "g", prior=prior, overall=True),
        fp.predictive(survey, "y", "g", prior=process, overall=True),
        fp.tabulate(survey, ["y"], by=["g"], method="bayes_linear", prior=prior),
    ):
        [whole] = result.table.loc[result.table["domain"] == "All", "estimate"]
        assert whole == pytest.approx(direct["estimate"], abs=0.05 * direct["se"])
        assert any("the sample alone" in note for note in result.notes)


@pytest.mark.parametrize("per", ["population", "domain"])
def test_a_sweep_of_an_opinion_on_a_complex_design_equals_single_estimates(districts, per):
    asked = {"variable": "api00", "by": "stype", "method": "bayes_linear", "prior": fp.MomentPrior(600, 400, per=per)}
    swept = fp.sweep(districts, over={"m": [560, 600, 650, 700], "c": [100, 300, 500, 900]}, **asked).table
    for line in swept.itertuples():
        alone = fp.bayes_linear(districts, "api00", "stype", prior=fp.MomentPrior(line.m, line.c, per=per)).table
        assert (line.estimate, line.se) == pytest.approx((alone["estimate"][0], alone["se"][0]), rel=1e-10)


@pytest.mark.parametrize(("distance", "conflict"), [(2.48, False), (2.52, True)])
@pytest.mark.parametrize("method", [fp.predictive, fp.bayes_linear])
def test_a_count_is_in_conflict_by_its_deviance_at_the_size_that_the_opinion_leaves_it(method, distance, conflict):
    # The share of 22 in 40 has the beta-binomial variance m (1 - m) / size, for size = n (worth + 1) / (worth + n).
    size = distance**2 / (2 * (0.55 * np.log(0.55 / 0.3) + 0.45 * np.log(0.45 / 0.7)))
    prior = fp.CategoricalPrior.from_worth([0.7, 0.3], 40 * (size - 1) / (40 - size), per="population")
    result = method(
        fp.Survey(pd.DataFrame({"y": [1] * 22 + [0] * 18}), sizes=900), "y", None, "proportion", prior=prior
    )
    assert result.details["opinion"].surprise == pytest.approx([distance])
    assert ("prior conflict" in result.table["flag"][0]) == conflict


@pytest.mark.parametrize(("distance", "conflict"), [(2.48, False), (2.52, True)])
def test_among_many_parts_one_must_be_further_off_to_make_a_conflict(distance, conflict):
    survey = designs.survey("clusters")
    g, se = fp.direct(survey, "y", "h").table[["estimate", "se"]].to_numpy().T
    m = g + np.sqrt(3 + se**2) * [0, np.sqrt(distance**2 + 2 * np.log(3)), 1]
    result = fp.bayes_linear(survey, "y", prior=fp.MomentPrior(dict(zip("abc", m, strict=True)), 3, per="stratum"))
    assert ("prior conflict" in result.table["flag"][0]) == result.details["opinion"].conflict[0] == conflict


def test_a_variable_with_no_values_is_refused_under_a_prior_with_a_category_for_all_others():
    survey = fp.Survey(pd.DataFrame({"y": [None] * 4}), sizes=40)
    prior = fp.CategoricalPrior.from_worth([0.5, 0.5], 3, ["a", OTHERS])
    with pytest.raises(fp.InputError, match="No row has a value of 'y'"):
        fp.bayes_linear(survey, "y", statistic="proportion", prior=prior)


def test_a_surprise_at_the_groups_sizes_is_not_laid_on_one_category_of_a_share():
    frame = pd.DataFrame({"g": np.repeat(list("pqr"), [60, 30, 30]), "y": list("klm") * 40})
    sizes = fp.CategoricalPrior.from_worth([0.1, 0.65, 0.25], 200, list("pqr"))
    result = fp.bayes_linear(fp.Survey(frame, sizes=5000), "y", "g", "proportion", composition=sizes)
    assert result.details["opinion"].conflict.all()
