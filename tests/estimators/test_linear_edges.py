"""Bayes linear estimation with lone units, missing values and censuses, and the choice between its two routes."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.estimators.bayes_linear import adjust, beliefs, estimator, paper, surveyed
from finpop_core.estimators.bayes_linear.cells import Cells
from finpop_core.estimators.bayes_linear.design_based import Adjuster, Channel
from finpop_core.estimators.evidence import Evidence, Parts
from finpop_core.estimators.question import Question, Sample
from tests import dense
from tests.dense import SIZES, close, covariance, indicators, limits, rows
from tests.estimators.bayes_linear import test_clustered as clusters

M = np.array([0.3, 0.45, 0.25])
FIGURES = ["estimate", "se"]


def evidence(survey, per, *question):
    sample = Sample(survey, Question(*question))
    parts = Parts.of(sample, per)
    return Evidence(parts, parts.groups.ratios(sample.indicators()))


def test_a_part_in_two_clusters_has_a_design_effect_of_its_own():
    frame = rows().assign(g=lambda frame: frame["c"].isin([3, 6]))
    survey, w, Q, units = dense.design("clusters", frame)
    found = evidence(survey, "domain", "y", "g")
    close(found.effective, dense.evidence(frame, w, frame["y"], indicators(frame["g"]), Q, units)[2])
    assert not found.silent.any()


def test_a_part_of_one_unit_is_silent_and_borrows_the_others_spread():
    frame = rows().assign(g=lambda frame: frame["g"].mask(frame["row"] == 0, "z"))
    found = evidence(fp.Survey(frame, weight="w"), "domain", "y", "g")
    assert found.silent.tolist() == [False, False, False, True]
    close(found.smoothed()[3], np.average(found.unit[:3], weights=found.n[:3] - 1))
    census = fp.Survey(frame.assign(k=frame["k"].mask(frame["h"] == "a", "k")), "h", {**SIZES, "a": 16})
    assert not evidence(census, "stratum", "k", None, "proportion").silent.any()


def test_the_share_that_was_seen_goes_by_the_known_size_and_not_by_equal_weights():
    close(evidence(fp.Survey(rows().assign(w=2.0), sizes=200, weight="w"), "population", "y").seen, [61 / 200])


def test_summaries_with_no_prior_need_two_units_somewhere():
    with pytest.raises(fp.InputError, match="No group has two"):
        fp.bayes_linear(fp.Summary({"a": 9, "b": 9}, {"a": 1, "b": 1}, {"a": 3, "b": 4}, {"a": 0, "b": 0}))


def test_summaries_of_counts_have_the_covariances_of_their_rows():
    frame = rows().query("h != 'c'")
    sizes, counts = (
        {"a": 130, "b": 75},
        {h: own["k"].value_counts().sort_index().to_dict() for h, own in frame.groupby("h")},
    )
    typed = fp.bayes_linear(fp.Summary(sizes, counts=counts), "k", statistic="proportion")
    close(covariance(typed), covariance(fp.direct(fp.Survey(frame, "h", sizes), "k", statistic="proportion")))


@pytest.mark.parametrize(("size", "known"), [(12, True), (13, False)])
def test_a_counted_share_of_zero_is_known_only_in_a_census(size, known):
    result = fp.bayes_linear(fp.Summary(size, counts={"p": 12, "q": 0}), statistic="proportion")
    assert (result.table["upper"].iloc[1] == 0) == known


def test_a_share_near_one_has_the_mirrored_limits_of_its_complement():
    typed, prior = fp.Summary(900, counts={"p": 24, "q": 1}), fp.CategoricalPrior.from_worth([0.9, 0.1], 4)
    result = fp.bayes_linear(typed, statistic="proportion", prior=prior)
    assert result.spread.widened.all()
    close(limits(result)[:, 0], 1 - limits(result)[::-1, 1])


def test_a_cells_spread_is_pooled_within_its_group_or_else_over_all_that_answered():
    frame = rows()
    frame["g"] = frame["g"].mask(frame["row"].isin([0, 1]), "y").mask(frame["row"] == 2, "z")
    cells = frame.dropna().groupby(["g", "h"])["gappy"]
    squares, df = (each.groupby("g").sum() for each in (cells.var(ddof=0) * cells.size(), cells.size() - 1))
    found = adjust._pooled(Cells.of_sample(Sample(fp.Survey(frame, "h", SIZES), Question("gappy", "g"))))
    close(found[0, :5], (squares / df).fillna(squares.sum() / df.sum()))


def test_the_squares_of_a_category_are_those_of_its_indicator():
    frame = rows()
    found = Cells.of_sample(Sample(fp.Survey(frame, sizes=200), Question("k", None, "proportion")))
    close(found.squares.ravel(), 61 * indicators(frame["k"]).var(axis=0))
    assert found.grown(np.array([200 / 61])).unsampled == pytest.approx([0])


def test_in_the_papers_cells_only_strata_of_one_group_are_alike():
    found = evidence(fp.Survey(rows(), "h", weight="w"), None, "y", "g")
    same = found.parts.domain[:, None] == found.parts.domain
    close(beliefs.about_averages(fp.MomentPrior(22, 3, None, 0.4), found).variance, same * (1.2 + 1.8 * np.eye(9)))


def test_planned_groups_with_missing_values_stay_independent():
    result = fp.bayes_linear(fp.Survey(rows(), "h", SIZES), "gappy", "h", "total", prior=fp.MomentPrior(22, 3))
    close(covariance(result), np.diag(result.table["se"] ** 2))


@pytest.mark.parametrize(("size", "count", "refused"), [(2, 1, True), (1, 1, False), (9, 2, False)])
def test_an_unstated_spread_needs_two_units_in_a_stratum_that_is_no_census(size, count, refused):
    frame = rows().assign(h=lambda frame: frame["h"].mask(frame["row"] < count, "z"))
    asked = fp.Survey(frame, "h", {**SIZES, "z": size}), "y"
    if refused:
        with pytest.raises(fp.InputError, match="variance is unknown"):
            fp.bayes_linear(*asked, prior=fp.MomentPrior(22, 3))
    else:
        assert not any("borrows" in note for note in fp.bayes_linear(*asked, prior=fp.MomentPrior(22, 3)).notes)


def test_a_pool_is_the_papers_model_only_in_a_single_cell():
    pooled = fp.pool([fp.CategoricalPrior.from_worth(m, 30) for m in (M, M[::-1])])
    assert paper.holds_for(pooled, 1, 1) and not paper.holds_for(pooled, 2, 2)
    assert paper.fits(Sample(fp.Survey(rows(), sizes=200), Question("y", "g")), None, pooled)


@pytest.mark.parametrize(
    ("by", "per", "excess", "own"),
    [(None, "population", 0.04, True), (None, "population", 0.06, False), ("h", "population", 0, False)],
)
def test_the_papers_regression_needs_nearly_equal_weights_and_an_opinion_for_each_group(by, per, excess, own):
    frame = pd.DataFrame({"h": np.repeat(["a", "b"], 10), "y": np.arange(20.0)})
    survey = fp.Survey(frame, "h", {"a": 100 * (1 + excess), "b": 100 * (1 - excess)})
    assert paper.fits_regression(Sample(survey, Question("y", by)), fp.MomentPrior(2, 1, per=per)) == own


def test_a_census_has_no_error_under_a_ratio_or_clustered_model():
    frame = rows().assign(units=lambda frame: frame.groupby("c")["c"].transform("size"))
    ratio = fp.bayes_linear(fp.Survey(frame, sizes=61), "y", model="ratio", auxiliary={"x": frame["x"].sum()})
    clustered = fp.bayes_linear(fp.Survey(frame, sizes=61, cluster="c"), "y", cluster_sizes="units")
    for result in (ratio, clustered):
        close(result.table[FIGURES], [[frame["y"].mean(), 0]])


def test_one_unsampled_cluster_holds_all_the_other_units():
    frame, others, _ = clusters.laid_out(True)
    survey = fp.Survey(frame, "h", SIZES, cluster="c", cluster_counts={"a": 5, "b": 7, "c": 6})
    result = fp.bayes_linear(survey, "y", "h", "total", prior=clusters.PRIOR, cluster_sizes="units")
    close(covariance(result), clusters.totals(frame, others, others**2, 4.5**2, 2.5**2, clusters.M)[1])


@pytest.mark.parametrize(("variable", "fpc"), [("y", True), ("gappy", True), ("y", False)])
def test_a_clustered_total_adds_the_doubt_about_its_groups_size(variable, fpc):
    frame = rows().assign(g=lambda frame: (frame["g"] == "p") & (frame["h"] != "a"))
    survey = fp.Survey(frame, "h", SIZES, cluster="c", fpc=fpc)
    mean, total = (
        fp.bayes_linear(survey, variable, "g", each, prior=clusters.PRIOR, cluster_sizes="units").table
        for each in ("mean", "total")
    )
    held = indicators(frame["g"]) * frame[[variable]].notna().to_numpy()
    Z = np.hstack([415 * dense.linearised(survey.weights, each, np.ones((61, 1)))[1] for each in held.T])
    of_size = np.diag(Z.T @ dense.stage(frame["h"], frame["c"]) @ Z)
    close(total["se"] ** 2, (total["estimate"] / mean["estimate"] * mean["se"]) ** 2 + mean["estimate"] ** 2 * of_size)


def test_the_correlation_of_two_estimates_is_trusted_by_their_degrees_of_freedom():
    sample = Sample(dense.design("clusters", rows())[0], Question("y", "h"))
    found = sample.groups.covariance(sample.statistic)
    close(Channel(np.zeros(2), found, np.eye(2)).trust, 4 / (4 + 4))


def test_a_smoothed_variance_replaces_each_parts_own_and_leaves_what_they_share():
    sample = Sample(dense.design("clusters", rows())[0], Question("y", "g"))
    whole, parts = Sample(sample.survey, Question("y")), sample.groups.covariance(sample.statistic)
    target, tilt, noise = whole.groups.covariance(whole.statistic), np.array([[0.2, 0.1, 0.15]]), np.diag([3.0, 5, 2])
    belief = beliefs.Belief(np.zeros(3), 1e14 * np.eye(3), noise, np.ones(3, dtype=bool))
    found = Adjuster(np.zeros(1), target, [Channel(np.zeros(3), parts, tilt, False)], False).under([belief])
    close(found.variance, target.variances + tilt**2 @ (np.diag(noise) - parts.variances))


def test_a_stated_spread_changes_errors_and_keeps_their_correlation():
    survey = fp.Survey(rows(), sizes=200)
    result = fp.bayes_linear(survey, "y", "g", "total", prior=fp.MomentPrior(22, 1e14, 1, 0.5, "domain"))
    found, plain = (covariance(each) for each in (result, fp.direct(survey, "y", "g", "total")))
    assert (np.diag(found) < np.diag(plain)).all()
    close(*(each / np.sqrt(np.outer(np.diag(each), np.diag(each))) for each in (found, plain)), 1e-5)


def test_a_sure_opinion_is_shown_as_sure_as_it_was_said():
    prior = fp.MomentPrior(22, 0.04, per="domain")
    result = fp.bayes_linear(dense.design("clusters", rows())[0], "y", "g", prior=prior)
    close(result.details["opinion"].prior.se, [0.2] * 3)


def test_too_many_cells_hear_an_opinion_by_stratum(monkeypatch):
    monkeypatch.setattr(surveyed, "MOST_CELLS", 5)
    survey = fp.Survey(rows().assign(g=lambda frame: frame["g"] == "p"), "h", weight="w")
    results = [fp.bayes_linear(survey, "y", "g", prior=fp.MomentPrior(22, 3, per=per)) for per in (None, "stratum")]
    close(*(each.table[FIGURES] for each in results))


def test_a_sure_opinion_on_the_populations_ratio_fixes_the_whole_and_moves_groups_by_their_scatter():
    frame = rows()
    survey, w, H = fp.Survey(frame, "h", weight="w"), frame["w"].to_numpy(), indicators(frame["h"])
    x, y, X = frame["x"].to_numpy(), frame["y"].to_numpy(), w * frame["x"].to_numpy() @ H
    known = {"model": "ratio", "auxiliary": {"x": dict(zip("abc", X, strict=True))}}
    prior, totals = fp.MomentPrior(4, 1e-14, per="population"), w * y @ H
    found = fp.bayes_linear(survey, "y", "h", "total", prior=prior, **known).table["estimate"]
    moves = w * (y - x * (H @ (totals / X))) ** 2 @ H
    close(found.sum(), 4 * X.sum(), 1e-6)
    close((found - totals) / (found - totals).sum(), moves / moves.sum())


def test_an_opinion_on_the_populations_shares_moves_planned_groups_by_their_own_covariances():
    frame = rows()
    survey, w, H, K = (
        fp.Survey(frame, "h", weight="w"),
        frame["w"].to_numpy(),
        indicators(frame["h"]),
        indicators(frame["k"]),
    )
    prior, size = fp.CategoricalPrior.from_worth(M, 40, per="population"), w @ H
    found = fp.bayes_linear(survey, "k", "h", "proportion", prior=prior).table["estimate"].to_numpy().reshape(3, 3)
    p = (H.T * w @ K / size[:, None])[:, :2]
    steps = [
        np.linalg.solve(np.diag(own) - np.outer(own, own), moved)
        for own, moved in zip(p, found[:, :2] - p, strict=True)
    ]
    close(steps[1:], [steps[0]] * 2, 1e-6)


def test_a_forecast_of_a_size_or_a_share_is_the_beta_binomial_variance_of_the_larger_sample():
    frame, prior = rows(), fp.CategoricalPrior.from_worth(M, 9)
    unit = 0.45 * 0.55 * 9 / 10
    for question, scale in ((Question(None, "g", "size"), 1), (Question("k", None, "proportion"), 300)):
        forecast = estimator.forecast(Sample(fp.Survey(frame, sizes=300), question), prior, 1)
        close(forecast(np.array([2.0]), 0.5) * scale**2, unit * 178 * (1 + 178 / (122 + 9)))
