"""The paper's Bayes linear models, with everything that they report, against dense algebra on every unit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from tests import dense
from tests.dense import SIZES, close, covariance, indicators, limits, rows

N = np.array(list(SIZES.values()))
M, C, SIGMA = np.array([17.0, 26, 21]), np.array([3.0, 7, 1.5]), np.array([4.0, 6, 5])
BETWEEN = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
T = np.array([[0.025], [0.975]])


def named(values, labels="abc"):
    return dict(zip(labels, values, strict=True))


def adjusted(X, y, noise, mean, variance):
    """The mean and covariance of coefficients after seeing y = X beta + errors of variances `noise`."""
    gain = variance @ X.T @ np.linalg.inv(X @ variance @ X.T + np.diag(noise))
    return mean + gain @ (y - X @ mean), variance - gain @ X @ variance


@pytest.mark.parametrize("correlation", [0.0, 0.35, BETWEEN.tolist()])
@pytest.mark.parametrize(("by", "statistic"), [("h", "mean"), (None, "total"), (None, "mean")])
def test_strata_report_the_belief_the_sample_and_their_combination(correlation, by, statistic):
    frame = rows()
    H, y = indicators(frame["h"]), frame["y"].to_numpy()
    n, R = H.sum(axis=0), np.where(np.eye(3), 1, correlation) * np.sqrt(np.outer(C, C))
    A = np.eye(3) if by else np.ones((1, 3))
    scaled = A / (A @ N)[:, None] if statistic == "mean" else A
    means, V = adjusted(H, y, H @ SIGMA**2, M, R)
    follows = (adjusted(H, y, H @ SIGMA**2, M + 1, R)[0] - means).clip(0)
    prior = fp.MomentPrior(named(M), named(C), named(SIGMA), correlation)
    result, by_name = (
        fp.bayes_linear(fp.Survey(frame, "h", SIZES), "y", by, statistic, prior=replace(prior, per=per))
        for per in (None, "stratum")
    )
    close(by_name.table["estimate"], result.table["estimate"])
    table, opinion = result.table, result.details["opinion"]
    close(table["estimate"], scaled @ (y @ H + (N - n) * means))
    close(covariance(result), scaled @ (np.outer(N - n, N - n) * V + np.diag((N - n) * SIGMA**2)) @ scaled.T)
    close(limits(result), table["estimate"].values + stats.norm.ppf(T) * table["se"].values)
    close(table["prior_weight"], A @ ((N - n) * follows) / (A @ N))
    close(table["data_weight"], 1 - table["prior_weight"])
    close(opinion.overall, (N - n) @ follows / N.sum())
    close([opinion.prior.estimate, opinion.prior.se**2], [scaled @ (N * M), np.diag(scaled * N @ R @ (scaled * N).T)])
    close(opinion.sample.estimate, scaled @ (N * (y @ H) / n))


def test_an_unstated_spread_is_the_stratums_own_from_five_units_and_else_the_pooled_one():
    frame = rows().groupby("h").head(7).drop([0, 1, 2, 16, 17])
    frame = pd.concat([frame, frame.tail(6).assign(h="d", y=20.0)])
    groups, size = frame.groupby("h")["y"], np.array([*N, 40])
    n, own = groups.size().to_numpy(), groups.var().to_numpy()
    unit = np.where([False, True, True, False], own, np.average(own, weights=n - 1))
    kept, survey = 1 / (1 + 3 * n / unit), fp.Survey(frame, "h", named(size, "abcd"))
    result = fp.bayes_linear(survey, "y", "h", "total", prior=fp.MomentPrior(22, 3), interval="classical")
    total = n * groups.mean() + (size - n) * (kept * 22 + (1 - kept) * groups.mean())
    close(limits(result), total.values + stats.t.ppf(T, n - 1) * np.sqrt((size - n) * (unit + (size - n) * 3 * kept)))


def split(counts, N, shares=None, worth=None):
    """The mean and covariance of a stratum's unsampled units by group, with no prior or with one of this worth."""
    n = counts.sum()
    if shares is None:
        p = counts / n
        return (N - n) * p, N * (N - n) / (n - 1) * (np.diag(p) - np.outer(p, p))
    unit = (np.diag(shares) - np.outer(shares, shares)) * worth / (worth + 1)
    return (N - n) * (counts + worth * shares) / (n + worth), unit * (N - n) * (1 + (N - n) / (n + worth))


@pytest.mark.parametrize("statistic", ["total", "mean"])
def test_unplanned_groups_are_unsure_of_their_sizes_as_well_as_their_means(statistic):
    frame = rows()
    H, G, y = indicators(frame["h"]), indicators(frame["g"]), frame["y"].to_numpy()
    R = (0.4 + 0.6 * np.eye(3)) * np.sqrt(np.outer(C, C))
    splits = [split(n, size) for n, size in zip(H.T @ G, N, strict=True)]
    units, doubt = np.array([each[0] for each in splits]).T, np.array([each[1] for each in splits])
    fits = [adjusted(H[own], y[own], H[own] @ SIGMA**2, M, R) for own in G.T > 0]
    means = np.array([mean for mean, _ in fits])
    estimate, size = y @ G + (units * means).sum(axis=1), G.sum(axis=0) + units.sum(axis=1)
    gaps = means - (estimate / size)[:, None] * (statistic == "mean")
    V = np.einsum("hde,dh,eh->de", doubt, gaps, gaps)
    V += np.diag(
        [
            u @ W @ u + u @ SIGMA**2 + doubt[:, d, d] @ np.diag(W)
            for d, (u, (_, W)) in enumerate(zip(units, fits, strict=True))
        ]
    )
    scale = 1 / size if statistic == "mean" else np.ones(3)
    result = fp.bayes_linear(
        fp.Survey(frame, "h", SIZES),
        "y",
        "g",
        statistic,
        prior=fp.MomentPrior(named(M), named(C), named(SIGMA), 0.4),
    )
    close(result.table["estimate"], estimate * scale)
    close(covariance(result), V * np.outer(scale, scale))
    close(result.table["prior_estimate"], (G.T @ H + units) @ M * scale)


@pytest.mark.parametrize("fpc", [True, False])
def test_a_prior_on_the_groups_shares_adjusts_their_sizes_in_each_stratum(fpc):
    frame, shares, times = rows(), np.array([0.3, 0.5, 0.2]), 1 if fpc else 1e7
    counts = indicators(frame["h"]).T @ indicators(frame["g"])
    n, prior = counts.sum(axis=1), fp.CategoricalPrior.from_worth(shares, 8)
    splits = [split(each, size * times, shares, 8) for each, size in zip(counts, N, strict=True)]
    result = fp.bayes_linear(fp.Survey(frame, "h", SIZES, fpc=fpc), by="g", statistic="size", prior=prior)
    opinion, size = result.details["opinion"], (counts.sum(axis=0) + sum(each[0] for each in splits)) / times
    close(result.table["estimate"], size)
    close(covariance(result), sum(each[1] for each in splits) / times**2)
    sampled = counts * (N / n)[:, None]
    close(opinion.weight, (8 / (8 + n) * (1 - fpc * n / N)) @ sampled / sampled.sum(axis=0))
    close([opinion.prior.estimate, opinion.prior.se**2], [N.sum() * shares, N @ N * shares * (1 - shares) / 9])
    direct = fp.direct(fp.Survey(frame, "h", SIZES, fpc=fpc), by="g", statistic="size").table
    close([opinion.sample.estimate, opinion.sample.se], direct[["estimate", "se"]].T, 1e-6)


def test_with_only_a_prior_on_shares_the_rows_without_a_value_keep_their_part():
    frame, shares = rows().query("h == 'b'"), np.array([0.3, 0.5, 0.2])
    groups = frame.groupby("g")["gappy"]
    counts, mean, left = groups.count().to_numpy(), groups.mean().to_numpy(), 90 - 25
    answering, _ = split(np.array([counts.sum(), 25 - counts.sum()]), 90)
    units, _ = split(counts, counts.sum() + answering[0], shares, 8)
    composition = fp.CategoricalPrior.from_worth(shares, 8)
    result = fp.bayes_linear(fp.Survey(frame, sizes=25 + left), "gappy", "g", "total", composition=composition)
    close(result.table["estimate"], (counts + units) * mean)


def test_categories_in_unplanned_groups_have_the_moments_of_each_cell():
    frame, m = rows(), np.array([0.35, 0.25, 0.4])
    frame["g"] = frame["g"] == "p"
    counts = np.einsum("ih,ig,ik->hgk", *(indicators(frame[name]) for name in "hgk"))
    n, one = counts.sum(axis=2), (np.diag(m) - np.outer(m, m)) * 6 / 7
    p, splits = (counts + 6 * m) / (n + 6)[..., None], [split(each, size) for each, size in zip(n, N, strict=True)]
    units, doubt = np.array([each[0] for each in splits]), np.array([each[1] for each in splits])
    size = (n + units).sum(axis=0)
    estimate = (counts + units[..., None] * p).sum(axis=0) / size[:, None]
    V = np.einsum("hde,hdi,hej->diej", doubt, p - estimate, p - estimate)
    for d in range(2):
        V[d, :, d] += one * ((units[:, d] ** 2 + doubt[:, d, d]) / (n[:, d] + 6) + units[:, d]).sum()
    prior = fp.CategoricalPrior.from_worth(m, 6)
    result = fp.bayes_linear(fp.Survey(frame, "h", SIZES), "k", "g", "proportion", prior=prior)
    opinion, scale = result.details["opinion"], np.repeat(size, 3)
    close(result.table["estimate"], estimate.ravel())
    close(covariance(result), V.reshape(6, 6) / np.outer(scale, scale))
    close(opinion.weight, np.repeat((units * 6 / (n + 6)).sum(axis=0), 3) / scale)
    close(opinion.prior.estimate, np.tile(m, 2))
    close(opinion.prior.se**2, np.outer(((n + units) ** 2).sum(axis=0), m * (1 - m) / 7).ravel() / scale**2)


@pytest.mark.parametrize(("distance", "conflict"), [(2.45, False), (2.55, True), (-2.55, True)])
def test_a_conflict_is_over_two_and_a_half_deviations_with_an_allowance_for_many_cells(distance, conflict):
    n = np.array([4, 7, 9])
    spread, prior = np.sqrt(C + SIGMA**2 / n), fp.MomentPrior(named(M), named(C), named(SIGMA), per="stratum")
    summary = fp.Summary(SIZES, named(n), named(M + [0, distance, 1] * spread))
    assert dense.flagged(fp.bayes_linear(summary, by="h", prior=prior), "prior conflict") == [False, conflict, False]
    summary = fp.Summary(SIZES, named(n), named(M + [0, np.sqrt(distance**2 + 2 * np.log(3)), 1] * spread))
    assert dense.flagged(fp.bayes_linear(summary, prior=prior), "prior conflict") == [conflict]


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


def test_a_sure_opinion_is_shown_as_sure_as_it_was_said():
    prior = fp.MomentPrior(22, 0.04, per="domain")
    result = fp.bayes_linear(dense.design("clusters", rows())[0], "y", "g", prior=prior)
    close(result.details["opinion"].prior.se, [0.2] * 3)
