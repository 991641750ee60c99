"""The clustered Bayes linear model, against a dense regression on levels and cluster effects."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import finpop_core as fp
from tests import dense
from tests.dense import CLUSTERS, SIZES, close, covariance, indicators, rows
from tests.estimators.bayes_linear import test_clustered as clusters

N = np.array(list(SIZES.values()))
M, C = np.array([17.0, 26, 21]), np.array([3.0, 7, 1.5])
R = (0.4 + 0.6 * np.eye(3)) * np.sqrt(np.outer(C, C))
PRIOR = fp.MomentPrior(dict(zip("abc", M, strict=True)), dict(zip("abc", C, strict=True)), 4.5, 0.4, cluster_sd=2.5)


def totals(frame, others, squares, unit, between, mean=None):
    """Each stratum's total and their covariance. Its unsampled clusters hold `others` units, with these `squares`.

    A row stands for as many units as its cluster has for each that was sampled. With no `mean` the levels are vague.
    """
    H, Z, y = indicators(frame["h"]), indicators(frame["c"]), frame["y"].to_numpy()
    X, left = np.hstack([H, Z]), frame["stands"].to_numpy() - 1
    precision = linalg.block_diag(np.zeros((3, 3)) if mean is None else np.linalg.inv(R), np.eye(Z.shape[1]) / between)
    V = np.linalg.inv(precision + X.T @ X / unit)
    effects = V @ (X.T @ y / unit + (0 if mean is None else precision[:, :3] @ mean))
    L = H.T * left @ X + np.eye(3, X.shape[1]) * others[:, None]
    return y @ H + L @ effects, L @ V @ L.T + np.diag(unit * (left @ H + others) + between * squares)


def laid_out(counted):
    """The rows, and the units in each stratum's other clusters, which vary in size as the sampled ones do."""
    frame = rows()
    frame["stands"] = frame["units"] / frame.groupby("c")["c"].transform("size")
    sizes = frame.groupby(["h", "c"])["units"].first().groupby("h")
    others = N - sizes.sum().to_numpy()
    count = np.array(list(CLUSTERS.values())) - sizes.size() if counted else others / sizes.mean()
    return frame, others, (others**2 / count * (1 + sizes.var(ddof=0) / sizes.mean() ** 2)).to_numpy()


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_strata_of_clusters_report_the_belief_the_sample_and_their_combination(counted, statistic):
    frame, others, squares = laid_out(counted)
    survey = fp.Survey(frame, "h", SIZES, cluster="c", cluster_counts=CLUSTERS if counted else None)
    result = fp.bayes_linear(survey, "y", "h", statistic, prior=PRIOR, cluster_sizes="units")
    (total, V), (moved, _), (alone, W) = (totals(frame, others, squares, 4.5**2, 2.5**2, m) for m in (M, M + 1, None))
    opinion, scale = result.details["opinion"], 1 / N if statistic == "mean" else np.ones(3)
    close(dense.limits(result), scale * (total + stats.norm.ppf([[0.025], [0.975]]) * np.sqrt(np.diag(V))))
    close(covariance(result), V * np.outer(scale, scale))
    close(opinion.weight, (moved - total) / N)
    close([opinion.prior.estimate, opinion.prior.se], [scale * N * M, scale * N * np.sqrt(C)])
    close([opinion.sample.estimate, opinion.sample.se], [scale * alone, scale * np.sqrt(np.diag(W))])


def test_unstated_variances_come_from_reml_and_cost_degrees_of_freedom():
    frame, others, squares = laid_out(False)
    between, unit = dense.nested_reml(indicators(frame["h"]), frame["y"].to_numpy(), indicators(frame["c"]))
    result = fp.bayes_linear(fp.Survey(frame, "h", SIZES, cluster="c"), "y", "h", "total", cluster_sizes="units")
    total, V = totals(frame, others, squares, unit, between)
    close([result.details["cluster_variance"], result.details["unit_variance"]], [between, unit], 1e-5)
    close(dense.limits(result), total + stats.t.ppf([[0.025], [0.975]], [3, 5, 4]) * np.sqrt(np.diag(V)), 1e-5)
    assert not result.table["prior_weight"].any()


def test_the_weights_and_the_counts_give_the_clusters_sizes():
    frame = laid_out(True)[0]
    frame["w"] = frame["stands"] * frame["h"].map(CLUSTERS) / frame.groupby("h")["c"].transform("nunique")
    survey = fp.Survey(frame, "h", SIZES, "w", "c", cluster_counts=CLUSTERS)
    found = [
        fp.bayes_linear(survey, "y", prior=PRIOR, model="clustered", cluster_sizes=each) for each in (None, "units")
    ]
    close(*(each.table[["estimate", "se"]] for each in found))
    assert dense.flagged(found[0], "ignores design") == [False]
    uneven = fp.Survey(frame.assign(w=frame["w"] * (1 + 0.1 * (frame["row"] == 0))), "h", SIZES, "w", "c")
    assert dense.flagged(fp.bayes_linear(uneven, "y", prior=PRIOR, cluster_sizes="units"), "ignores design") == [True]


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_an_unplanned_group_has_its_share_of_each_cluster_and_a_total_doubts_its_size(statistic):
    frame, others, squares = laid_out(False)
    survey, expected = fp.Survey(frame, "h", SIZES, cluster="c"), []
    w, Q = survey.weights, dense.stage(frame["h"], frame["c"])
    for label, own in frame.groupby("g"):
        share = (own.groupby("h")["stands"].sum() / frame.groupby("h")["stands"].sum()).to_numpy()
        total, V = totals(own, share * others, share**2 * squares, 4.5**2, 2.5**2, M)
        z = dense.linearised(w, frame["g"] == label, np.ones((61, 1)))[1][:, 0] * N.sum()
        size = share @ N
        if statistic == "mean":
            expected.append([total.sum() / size, np.sqrt(V.sum()) / size])
        else:
            expected.append([total.sum(), np.sqrt(V.sum() + (total.sum() / size) ** 2 * z @ Q @ z)])
    table = fp.bayes_linear(survey, "y", "g", statistic, prior=PRIOR, cluster_sizes="units").table
    close(table[["estimate", "se"]], expected)


def test_without_the_correction_only_the_levels_are_left_to_estimate():
    frame = rows()
    H, Z = indicators(frame["h"]), indicators(frame["c"])
    gain = R @ H.T @ np.linalg.inv(H @ R @ H.T + 2.5**2 * Z @ Z.T + 4.5**2 * np.eye(61))
    survey = fp.Survey(frame, "h", SIZES, cluster="c", fpc=False)
    result = fp.bayes_linear(survey, "y", "h", "total", prior=PRIOR, cluster_sizes="units")
    close(result.table["estimate"], N * (M + gain @ (frame["y"] - H @ M)), 1e-6)
    close(covariance(result), np.outer(N, N) * (R - gain @ H @ R), 1e-5)


def test_an_opinion_about_each_cluster_takes_the_clusters_for_strata():
    frame = rows()
    sizes, groups = {**frame.groupby("c")["units"].first(), 99: 12}, frame.groupby("c")["y"]
    survey = fp.Survey(frame, sizes=sum(sizes.values()), cluster="c")
    found = fp.bayes_linear(survey, "y", "c", prior=fp.MomentPrior(22, 9, per="cluster"), cluster_sizes=sizes).table
    n, size = groups.size().to_numpy(), np.array(list(sizes.values()))[:-1]
    pooled = np.average(groups.var(), weights=n - 1)
    unit = np.where(n >= 5, groups.var(), pooled)
    close(found["prior_weight"], [*((1 - n / size) / (1 + 9 * n / unit)), 1])
    close(found["se"].iloc[-1], np.sqrt(9 + pooled / 12))


@pytest.mark.parametrize(("distance", "conflict"), [(2.48, False), (-2.52, True)])
def test_a_level_far_from_the_belief_is_a_conflict(distance, conflict):
    frame = rows()
    Z = indicators(frame["c"])
    level, variance, _ = dense.gls(np.ones((61, 1)), frame["y"].to_numpy(), 2.5**2 * Z @ Z.T + 4.5**2 * np.eye(61))
    prior = fp.MomentPrior(level[0] + distance * np.sqrt(variance[0, 0] + 3), 3, 4.5, cluster_sd=2.5)
    result = fp.bayes_linear(fp.Survey(frame, sizes=400, cluster="c"), "y", prior=prior, cluster_sizes="units")
    assert dense.flagged(result, "prior conflict") == [conflict]


def test_with_many_strata_their_means_are_taken_out_first_and_the_variances_are_nearly_those_of_the_anova():
    rng, cluster = np.random.default_rng(5), np.repeat(np.arange(180), 4)
    y = 20 * (cluster // 3) + 6 * rng.normal(size=180)[cluster] + rng.normal(size=720)
    survey = fp.Survey(pd.DataFrame({"h": cluster // 3, "c": cluster, "y": y, "w": 5, "units": 9}), "h", None, "w", "c")
    details, y = fp.bayes_linear(survey, "y", cluster_sizes="units").details, y.reshape(60, 3, 4)
    unit = y.var(axis=2, ddof=1).mean()
    close(
        [details["unit_variance"], details["cluster_variance"]],
        [unit, y.mean(2).var(1, ddof=1).mean() - unit / 4],
        0.01,
    )


FIGURES = ["estimate", "se"]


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
