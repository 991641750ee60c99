import json

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.priors.categorical import bordered
from tests.dense import SIZES, close, rows


def figures(result, row=0):
    return result.table["estimate"][row], result.table["se"][row] ** 2


def on_every_unit(mean, covariance, seen, values, target):
    """Equation (12) on every unit of a population: the adjusted mean and variance of target' y."""
    gain = target @ covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    return target @ mean + gain @ (values - mean[seen]), target @ covariance @ target - gain @ covariance[seen] @ target


def test_every_case_of_bayessampling_is_matched(reference):
    cases = json.loads((reference / "bayes_linear.json").read_text())
    assert len(cases) == 9
    for case in cases:
        given, expected, model = case["input"], case["expected"], case["model"]
        if model == "categorical":
            counts = {f"c{j}": share * given["n"] for j, share in enumerate(given["sample_proportions"])}
            prior = fp.CategoricalPrior(given["m"], given["rho"])
            result = fp.bayes_linear(fp.Summary(given["N"], counts=counts), statistic="proportion", prior=prior)
            covariance = [[result.spread.covariance(i, j) for j in range(prior.k)] for i in range(prior.k)]
            for found, name in (
                (result.table["estimate"], "proportions"),
                (covariance, "covariance"),
                (prior.R, "R"),
                (prior.Vs / given["n"], "Vs"),
            ):
                np.testing.assert_allclose(found, expected[name], rtol=1e-9)
            assert (result.table["se"] ** 2).to_numpy() == pytest.approx(np.diag(expected["covariance"]))
            continue
        frame, options = pd.DataFrame({"y": given["y"]}), {}
        if model == "stratified":
            m, v, sigma = (pd.Series(given[name]) for name in ("m", "v", "sigma"))
            survey = fp.Survey(frame.assign(h=np.repeat(range(3), given["n"])), "h", dict(enumerate(given["N"])))
            prior = fp.MomentPrior.from_paper(m, v, v - sigma**2)
        elif model == "regression":
            x, rest = np.array(given["X"])[:, 1], np.array(given["X_unsampled"])[:, 1]
            survey, options = fp.Survey(frame.assign(x=x), sizes=10), {"auxiliary": {"x": x.sum() + rest.sum()}}
            prior = fp.RegressionPrior(given["a"], given["R"], given["sigma"])
        else:
            survey = fp.Survey(frame.assign(x=given.get("x", 1)), sizes=given.get("N", 10))
            prior = fp.MomentPrior(given["m"], given["v"] - given["sigma"] ** 2, given["sigma"])
            options = (
                {"model": "ratio", "auxiliary": {"x": sum(given["x"] + given["x_unsampled"])}}
                if model == "ratio"
                else {}
            )
        found = figures(fp.bayes_linear(survey, "y", statistic="total", prior=prior, **options))
        assert found == pytest.approx((expected["total"], expected["variance"]), rel=1e-10)


@pytest.mark.parametrize("correlation", [0.0, 0.6, 1.0, [[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]]])
def test_correlated_strata_match_the_dense_formula(correlation):
    stratum, seen, y = np.repeat([0, 1, 2], [8, 6, 7]), [0, 1, 2, 8, 9, 14], np.array([3.0, 5, 4, 21, 18, 9])
    m, c, sigma = np.array([5, 18, 10]), np.array([4, 20, 5]), np.array([1.5, 3, 2])
    prior = fp.MomentPrior(*(dict(zip("zyx", each, strict=True)) for each in (m, c, sigma)), correlation=correlation)
    covariance = (prior.correlations(3) * np.sqrt(np.outer(c, c)))[np.ix_(stratum, stratum)] + np.diag(
        sigma[stratum] ** 2
    )
    survey = fp.Survey(pd.DataFrame({"y": y, "h": np.array(list("zyx"))[stratum[seen]]}), "h", {"z": 8, "y": 6, "x": 7})
    assert figures(fp.bayes_linear(survey, "y", statistic="total", prior=prior)) == pytest.approx(
        on_every_unit(m[stratum], covariance, seen, y, np.ones(21))
    )
    difference = fp.compare(fp.bayes_linear(survey, "y", "h", prior=prior), "z", "y")
    assert figures(difference) == pytest.approx(
        on_every_unit(m[stratum], covariance, seen, y, (stratum == 0) / 8 - (stratum == 1) / 6)
    )


def test_clusters_sampled_or_not_match_the_dense_formula():
    cluster, seen, y = np.repeat(range(5), [4, 6, 3, 5, 2]), [0, 1, 4, 5, 6, 10], np.array([3.0, 5, 11, 9, 12, 6])
    covariance = 9 + 4 * (cluster[:, None] == cluster) + 2.25 * np.eye(20)
    survey = fp.Survey(pd.DataFrame({"y": y, "c": cluster[seen]}), sizes=20, cluster="c")
    result = fp.bayes_linear(
        survey,
        "y",
        statistic="total",
        prior=fp.MomentPrior(7, 9, 1.5, cluster_sd=2),
        cluster_sizes=dict(enumerate([4, 6, 3, 5, 2])),
    )
    assert figures(result) == pytest.approx(on_every_unit(np.full(20, 7), covariance, seen, y, np.ones(20)))


def test_the_clustered_model_is_as_unsure_as_the_design_on_equal_clusters(frame):
    survey = fp.Survey(frame, "h", cluster="c", cluster_counts={"a": 100, "b": 100, "c": 100})
    for by, statistic in ((None, "mean"), ("g", "total")):
        design, model = (
            fp.direct(survey, "y", by, statistic).table,
            fp.bayes_linear(survey, "y", by, statistic, model="clustered").table,
        )
        assert model["estimate"].to_numpy() == pytest.approx(design["estimate"], rel=0.01)
        assert np.linalg.norm(model["se"]) == pytest.approx(np.linalg.norm(design["se"]), rel=0.05)
        assert not model["flag"].str.contains("ignores").any()


@pytest.mark.parametrize("power", [1, 2])
def test_ratio_and_regression_match_the_dense_formula(power):
    x, seen, y = np.array([10.0, 16, 6, 21, 8, 12, 30, 5]), [0, 1, 2, 3], np.array([22.0, 31, 14, 40])
    survey, totals = fp.Survey(pd.DataFrame({"y": y, "x": x[:4]}), sizes=8), {"x": x.sum(), "x^2": x @ x}
    ratio = fp.bayes_linear(
        survey,
        "y",
        statistic="total",
        prior=fp.MomentPrior(2.2, 0.1, 0.6),
        model="ratio",
        auxiliary=totals,
        variance_power=power,
    )
    assert figures(ratio) == pytest.approx(
        on_every_unit(2.2 * x, 0.1 * np.outer(x, x) + 0.36 * np.diag(x**power), seen, y, np.ones(8))
    )
    X, R = np.column_stack([np.ones(8), x]), np.array([[4, -0.2], [-0.2, 0.25]])
    regression = fp.bayes_linear(survey, "y", prior=fp.RegressionPrior([1, 2], R, 1.5), auxiliary={"x": x.sum()})
    assert figures(regression) == pytest.approx(
        on_every_unit(X @ [1, 2], X @ R @ X.T + 2.25 * np.eye(8), seen, y, np.ones(8) / 8)
    )


def test_a_vague_ratio_model_is_the_classical_ratio_estimator_in_each_domain(frame):
    totals = pd.DataFrame({"g": ["r", "p", "q"], "x": [14_000, 12_000, 13_000]})
    table = fp.bayes_linear(fp.Survey(frame, sizes=3300), "y", "g", "total", model="ratio", auxiliary=totals).table
    inside = frame[frame["g"] == "p"]
    ratio = inside["y"].sum() / inside["x"].sum()
    unit = ((inside["y"] - ratio * inside["x"]) ** 2 / inside["x"]).sum() / (len(inside) - 1)
    assert (table["estimate"][0], table["se"][0] ** 2) == pytest.approx(
        (12_000 * ratio, unit * 12_000 * (12_000 / inside["x"].sum() - 1))
    )


def test_categories_within_strata_match_the_dense_formula():
    prior = fp.CategoricalPrior([0.4, 0.25, 0.35], [[0.2, -0.05], [-0.05, 0.1]], list("abc"))
    answers, sizes = {"n": "aab", "s": "cbcc"}, {"n": 7, "s": 9}
    expected = np.zeros(2)
    for stratum, given in answers.items():
        N = sizes[stratum]
        covariance = np.kron(np.ones((N, N)), prior.R) + np.kron(np.eye(N), prior.Vs)
        values = np.array([[each == "a", each == "b"] for each in given], dtype=float).ravel()
        expected += on_every_unit(
            np.tile(prior.m[:2], N), covariance, list(range(len(values))), values, np.tile([0, 1 / 16], N)
        )
    survey = fp.Survey(pd.DataFrame({"h": list("nnnssss"), "v": list("aabcbcc")}), "h", sizes)
    assert figures(fp.bayes_linear(survey, "v", statistic="proportion", prior=prior), 1) == pytest.approx(expected)


def test_an_unplanned_total_has_the_moments_of_the_conjugate_model():
    """With Dirichlet shares and normal means, the errors have mean zero and the stated variance on average."""
    rng, errors, variances = np.random.default_rng(1), [], []
    prior, shares = fp.MomentPrior(50, 100, 15), fp.CategoricalPrior.from_worth([0.4, 0.6], 12, ["p", "q"])
    while len(errors) < 1500:
        inside = rng.random(300) < rng.beta(4.8, 7.2)
        y = np.where(inside, rng.normal(50, 10), rng.normal(50, 10)) + rng.normal(0, 15, 300)
        if 0 < inside[:30].sum() < 30:
            survey = fp.Survey(pd.DataFrame({"y": y[:30], "g": np.where(inside[:30], "p", "q")}), sizes=300)
            estimate, variance = figures(fp.bayes_linear(survey, "y", "g", "total", prior=prior, composition=shares))
            errors.append(estimate - y[inside].sum())
            variances.append(variance)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(1500)
    assert np.var(errors) == pytest.approx(np.mean(variances), rel=0.1)


@pytest.mark.parametrize("by", [None, "h", "g", ["h", "g"]])
@pytest.mark.parametrize(
    ("variable", "statistic"), [("y", "mean"), ("y", "total"), (None, "size"), ("yes", "proportion")]
)
def test_a_vague_prior_gives_the_design_based_answer(stratified, variable, statistic, by):
    design, linear = (method(stratified, variable, by, statistic) for method in (fp.direct, fp.bayes_linear))
    np.testing.assert_allclose(linear.table[["estimate", "se"]], design.table[["estimate", "se"]], rtol=1e-9, atol=1e-9)
    if by:
        assert figures(fp.compare(linear, *linear.labels[:2])) == pytest.approx(
            figures(fp.compare(design, *design.labels[:2])), abs=1e-9
        )


def test_summaries_give_what_the_rows_give(frame, stratified):
    groups, prior = frame.groupby("h")["y"], fp.MomentPrior(45, 30, correlation=0.3)
    table = pd.DataFrame(
        {"N": {"a": 900, "b": 2000, "c": 400}, "n": groups.size(), "mean": groups.mean(), "sd": groups.std()}
    ).reset_index()
    for by in (None, "h"):
        typed, rows = (
            fp.bayes_linear(source, "y", by, prior=prior).table for source in (fp.Summary.from_table(table), stratified)
        )
        np.testing.assert_allclose(
            typed[["estimate", "lower", "prior_weight"]], rows[["estimate", "lower", "prior_weight"]]
        )


def test_the_weights_on_prior_and_data_rebuild_the_estimate_and_a_conflict_is_flagged():
    summary = fp.Summary(50_000_000, 20, 14.0)
    near, far = (fp.bayes_linear(summary, prior=fp.MomentPrior(m, 1, 4)).table.iloc[0] for m in (13, 3))
    assert near["prior_weight"] == pytest.approx(16 / 36, rel=1e-5)
    assert near["estimate"] == pytest.approx(13 * near["prior_weight"] + 14 * near["data_weight"])
    assert "conflict" in far["flag"] and "conflict" not in near["flag"]


def test_the_clustered_model_says_what_it_ignores_and_refuses_what_it_cannot_use(frame):
    survey = fp.Survey(frame, "h", weight="w", cluster="c", cluster_counts={"a": 100, "b": 100, "c": 100})
    assert "ignores design" in fp.bayes_linear(survey, "y", model="clustered").table["flag"][0]
    with pytest.raises(fp.InputError, match="no place for"):
        fp.bayes_linear(fp.calibrate(survey, {"x": 240_000}), "y", model="clustered")


def test_only_the_pair_condition_is_excused_with_a_note():
    summary = fp.Summary(500, counts={"a": 1, "b": 9, "c": 0})
    result = fp.bayes_linear(
        summary, statistic="proportion", prior=fp.CategoricalPrior([0.5, 0.3, 0.2], [[0.5, 0], [0, 0.1]])
    )
    assert any("-0.025" in note for note in result.notes)
    with pytest.raises(fp.InputError, match="not valid"):
        fp.bayes_linear(
            summary, statistic="proportion", prior=fp.CategoricalPrior([0.5, 0.3, 0.2], [[0.1, 0.3], [0.3, 0.1]])
        )


def test_a_share_that_leaves_the_unit_interval_is_flagged():
    prior = fp.CategoricalPrior.from_worth([0.97, 0.03], 5)
    summary = fp.Summary(10**4, counts={"a": 40, "b": 0})
    assert fp.bayes_linear(summary, statistic="proportion", prior=prior).table["lower"].min() == 0
    result = fp.bayes_linear(summary, statistic="proportion", prior=prior, interval="classical")
    assert result.table["flag"].str.contains("outside 0-100%").all()
    assert bordered(prior.R).sum() == pytest.approx(0)


FIGURES = ["estimate", "se"]
M = np.array([0.3, 0.45, 0.25])


def test_on_a_simple_sample_an_opinion_on_the_populations_shares_has_the_papers_estimates():
    survey = fp.Survey(rows(), sizes=200)
    priors = (fp.CategoricalPrior.from_worth(M, 1.5, per=per) for per in ("population", None))
    surveyed, paper = (fp.bayes_linear(survey, "k", statistic="proportion", prior=each) for each in priors)
    close(surveyed.table["estimate"], paper.table["estimate"], 1e-7)
    # The paper's variance is the opinion's own, whatever the sample shows. That gets a caution.
    assert paper.table["se"][0] < 0.8 * surveyed.table["se"][0]
    assert [any(note.code == "misleading_model" for note in each.notes) for each in (surveyed, paper)] == [False, True]


def test_opinions_on_planned_groups_are_the_papers_however_they_are_named():
    frame = rows()
    survey, named = fp.Survey(frame, "h", SIZES), {"a": 17, "b": 26, "c": 21}
    priors = [fp.MomentPrior(named, 3, None, 0.3, per) for per in ("stratum", "domain")]
    close(*(fp.bayes_linear(survey, "y", "h", prior=each).table[FIGURES] for each in priors))
    simple = fp.Survey(frame, sizes=200)
    priors = [fp.MomentPrior(22, 3, 4, per=per) for per in ("domain", None)]
    close(*(fp.bayes_linear(simple, "y", "g", prior=each).table["estimate"] for each in priors))
    shares = [fp.CategoricalPrior.from_worth(M, 9, per="stratum", **more) for more in ({}, {"groups": {"a": M}})]
    close(*(fp.bayes_linear(survey, "k", "h", "proportion", prior=each).table[FIGURES] for each in shares), 1e-6)


def test_a_pool_on_each_stratums_shares_links_the_strata():
    prior = fp.pool([fp.CategoricalPrior.from_worth(m, 30, per="stratum") for m in (M, M[[1, 2, 0]])])
    result = fp.bayes_linear(fp.Survey(rows(), "h", SIZES), "k", "h", "proportion", prior=prior)
    assert result.spread.covariance(1, 4) > 1e-4
