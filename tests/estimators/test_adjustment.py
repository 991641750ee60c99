"""Bayes linear estimation on any design, against the dense form of t* = t + B Omega (m - g)."""

import numpy as np
import pytest
from scipy import linalg, stats

import finpop_core as fp
from tests import dense
from tests.dense import close, covariance, indicators, limits, linearised, rows

T = np.array([[0.025], [0.975]])
M, C = np.array([17.0, 26, 21]), np.array([3.0, 7, 1.5])
BETWEEN = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])


def tilted(Z, G, E, P):
    """B for rows Z and parts' estimates G, when each part's weights are tilted along its own columns of E."""
    gaps = np.repeat(P, G.shape[1] // P.shape[1], axis=1) * E
    return Z.T @ gaps @ np.linalg.inv(G.T @ gaps)


def combined(t, Z, g, G, B, Q, m, variance, noise):
    """The adjusted rows, the part of their covariance that is the design's, all of it, and Omega."""
    omega = noise @ np.linalg.inv(noise + variance)
    step = B @ omega
    left = Z - G @ step.T
    return t + step @ (m - g), left.T @ Q @ left, left.T @ Q @ left + step @ variance @ step.T, omega


@pytest.mark.parametrize(
    ("name", "per", "by", "statistic", "correlation", "sigma"),
    [
        ("two stages", "population", "g", "mean", 0.0, None),
        ("two stages", "population", "h", "total", 0.0, None),
        ("weighted", "population", None, "total", 0.0, 3.0),
        ("two stages", "stratum", "g", "total", 0.3, 3.0),
        ("weighted", "stratum", None, "mean", 0.0, None),
        ("two stages", "domain", "g", "mean", BETWEEN.tolist(), None),
        ("weighted", "domain", "g", "total", 0.0, 3.0),
    ],
)
def test_an_opinion_on_averages_adjusts_the_rows_through_its_parts(name, per, by, statistic, correlation, sigma):
    frame = rows()
    survey, w, Q, units = dense.design(name, frame)
    y, everyone, column = frame["y"].to_numpy(), np.ones((61, 1)), {"stratum": "h", "domain": by}.get(per)
    D, P = (everyone if each is None else indicators(frame[each]) for each in (by, column))
    (t, Z), (g, G), count = linearised(w, y, D, statistic), linearised(w, y, P), P.shape[1]
    unit, seen, effective = dense.evidence(frame, w, y, P, Q, units, name == "two stages")
    unit, n = dense.smoothed(unit, P.sum(axis=0), sigma and sigma**2), P.sum(axis=0)
    V, sd, df = G.T @ Q @ G, np.sqrt((1 - seen) * unit / effective), np.median(dense.degrees(frame, units, P))
    believed = np.where(np.eye(count), 1, df / (df + count**2) * V / np.sqrt(np.outer(np.diag(V), np.diag(V))))
    variance = np.where(np.eye(count), 1, correlation) * np.sqrt(np.outer(C, C))[:count, :count] + np.diag(
        unit * seen / n
    )
    # The sizes of planned groups are known, so there the gaps are taken within each.
    B = tilted(Z, G, (y - D @ linearised(w, y, D)[0] if by == "h" else y - P @ g)[:, None], P)
    estimate, sampled, whole, omega = combined(t, Z, g, G, B, Q, M[:count], variance, believed * np.outer(sd, sd))
    m, c = (dict(zip(np.unique(frame[column]), each, strict=True)) if column else each[0] for each in (M, C))
    prior = fp.MomentPrior(m, c, sigma, correlation, per)
    result = fp.bayes_linear(survey, "y", by, statistic, prior=prior, interval="classical")
    table, opinion, weight = result.table, result.details["opinion"], omega.sum(axis=1).clip(0, 1)
    close(covariance(result), whole)
    df = dense.degrees(frame, units, D) * np.diag(whole) / np.diag(sampled)
    close(limits(result), estimate + stats.t.ppf(T, df) * np.sqrt(np.diag(whole)))
    close(table[["prior_estimate", "sample_estimate"]].T, [t + B @ (M[:count] - g), t])
    close(table["prior_weight"], D.T * w @ P @ weight / (w @ D))
    close(table["data_weight"], 1 - table["prior_weight"])
    close(opinion.overall, w @ P @ weight / w.sum())
    if per == "population":
        after = (1 - omega) ** 2 * V + omega**2 * variance
        close(
            [opinion.prior.estimate, opinion.sample.estimate, opinion.combined.estimate],
            [M[:1], g, g + omega @ (M[:1] - g)],
        )
        close([opinion.prior.se**2, opinion.sample.se**2, opinion.combined.se**2], [variance[0], V[0], after[0]])
    else:
        close([opinion.prior.se**2, opinion.sample.se**2], [np.diag(B @ variance @ B.T), np.diag(Z.T @ Q @ Z)])


def test_an_opinion_that_names_no_parts_stands_in_each_cell_and_links_only_the_strata():
    frame = rows().assign(g=lambda frame: frame["g"] == "p")
    survey, w, Q, units = dense.design("weighted", frame)
    y, D, P = frame["y"].to_numpy(), indicators(frame["g"]), indicators(frame["h"] + frame["g"].astype(str))
    (t, Z), (g, G) = linearised(w, y, D), linearised(w, y, P)
    unit, _, effective = dense.evidence(frame, w, y, P, Q, units)
    V, sd = G.T @ Q @ G, np.sqrt(dense.smoothed(unit, P.sum(axis=0)) / effective)
    df = np.median(dense.degrees(frame, units, P))
    believed = np.where(np.eye(6), 1, df / (df + 36) * V / np.sqrt(np.outer(np.diag(V), np.diag(V))))
    variance, B = np.kron(5 * (0.3 + 0.7 * np.eye(3)), np.eye(2)), tilted(Z, G, (y - P @ g)[:, None], P)
    estimate, _, whole, _ = combined(t, Z, g, G, B, Q, np.repeat(M, 2), variance, believed * np.outer(sd, sd))
    result = fp.bayes_linear(survey, "y", "g", prior=fp.MomentPrior(dict(zip("abc", M, strict=True)), 5, None, 0.3))
    close(result.table["estimate"], estimate)
    close(covariance(result), whole)


def multinomial(m):
    return (np.diag(m) - np.outer(m, m))[:-1, :-1]


@pytest.mark.parametrize("kind", ["population", "linked", "own shares", "pool"])
def test_an_opinion_on_shares_meets_the_papers_variance_at_the_effective_size(kind):
    frame = rows().assign(g=lambda frame: np.where(frame["g"] == "p", "p", "q"))
    survey, w, Q, units = dense.design("two stages", frame)
    D, K, m, other = (
        indicators(frame["g"]),
        indicators(frame["k"]),
        np.array([0.3, 0.45, 0.25]),
        np.array([0.6, 0.1, 0.3]),
    )
    P, worth = np.ones((61, 1)) if kind == "population" else D, fp.CategoricalPrior.from_worth
    count, (t, Z), (g, G) = P.shape[1], dense.shares(w, frame["k"], D), dense.shares(w, frame["k"], P)
    free = np.arange(3 * count) % 3 < 2
    g, G, eye = g[free], G[:, free], np.eye(count)
    mean, variance, unit = np.tile(m[:2], count), np.kron(eye, multinomial(m)) / 10, np.kron(eye, multinomial(m)) * 0.9
    prior = worth(m, 9, per="population")
    if kind == "linked":
        prior, variance = worth(m, 9, per="domain", correlation=0.4), np.kron(0.4 + 0.6 * eye, multinomial(m)) / 10
    elif kind == "own shares":
        prior, mean = worth(m, 9, per="domain", groups={"p": other}), np.append(other[:2], m[:2])
        variance, unit = (linalg.block_diag(multinomial(other), multinomial(m)) * each for each in (0.1, 0.9))
    elif kind == "pool":
        prior, gap = (
            fp.pool([worth(m, 9, per="domain"), worth(other, 4, per="domain")], [7, 3]),
            np.tile((other - m)[:2], 2),
        )
        mean, theirs = mean + 0.3 * gap, np.kron(eye, multinomial(other))
        variance, unit = 0.7 * variance + 0.3 * theirs / 5 + 0.21 * np.outer(gap, gap), 0.7 * unit + 0.3 * theirs * 0.8
    _, seen, effective = dense.evidence(frame, w, K[:, :2], P, Q, units, True)
    variance, noise = variance + unit * np.repeat(seen / P.sum(axis=0), 2), unit * np.repeat((1 - seen) / effective, 2)
    B = tilted(Z, G, np.tile(K[:, :2], count) - g, P)
    estimate, _, whole, omega = combined(t, Z, g, G, B, Q, mean, variance, noise)
    result = fp.bayes_linear(survey, "k", "g", "proportion", prior=prior)
    close(result.table["estimate"], estimate)
    close(covariance(result), whole, 1e-7)
    follows = (omega * np.kron(np.ones((count, count)), np.eye(2))).sum(axis=1).reshape(count, 2).mean(axis=1)
    close(result.table["prior_weight"], np.repeat(follows, 6 // count))
    if kind == "population":
        opinion, rest, all_three = result.details["opinion"], np.eye(2) - omega, np.array([[1, 0], [0, 1], [-1, -1]])
        after = rest @ G.T @ Q @ G @ rest.T + omega @ variance @ omega.T
        close(opinion.combined.estimate, all_three @ (g + omega @ (mean - g)) + [0, 0, 1])
        close(opinion.combined.se**2, np.diag(all_three @ after @ all_three.T))


def test_opinions_on_an_average_and_on_the_groups_shares_are_heard_together():
    frame, m = rows(), np.array([0.3, 0.45, 0.25])
    survey, w, Q, units = dense.design("clusters", frame)
    y, D, P = frame["y"].to_numpy(), indicators(frame["g"]), np.ones((61, 1))
    (t, Z), (mean, G), (p, S) = linearised(w, y, D, "total"), linearised(w, y, P), dense.shares(w, frame["g"], P)
    (unit, _, effective), counted = (dense.evidence(frame, w, each, P, Q, units) for each in (y, D[:, :2]))
    B = np.hstack([tilted(Z, G, (y - mean)[:, None], P), tilted(Z, S[:, :2], (D - p)[:, :2], P)])
    variance = linalg.block_diag(3, multinomial(m) / 10)
    noise = linalg.block_diag(unit / effective, multinomial(m) * 0.9 / counted[2])
    g, G = np.append(mean, p[:2]), np.hstack([G, S[:, :2]])
    estimate, _, whole, _ = combined(t, Z, g, G, B, Q, np.array([20, *m[:2]]), variance, noise)
    composition = fp.CategoricalPrior.from_worth(m[[1, 0, 2]], 9, list("qpr"), per="population")
    prior = fp.MomentPrior(20, 3, per="population")
    result = fp.bayes_linear(survey, "y", "g", "total", prior=prior, composition=composition)
    close(result.table["estimate"], estimate)
    close(covariance(result), whole, 1e-7)


def test_a_group_whose_values_tie_is_given_the_pooled_spread():
    frame = rows()
    frame.loc[frame["h"] == "a", "y"] = 14.5
    survey, w, Q, units = dense.design("weighted", frame)
    y, H = frame["y"].to_numpy(), indicators(frame["h"])
    G, n = linearised(w, y, H)[1], H.sum(axis=0)
    unit = dense.evidence(frame, w, y, H[:, 1:], Q, units)[0]
    kish = (w @ H) ** 2 / (w**2 @ H)
    effect = np.average(np.diag(G.T @ Q @ G)[1:] * kish[1:] / unit, weights=n[1:] - 1)
    noise = unit @ (n[1:] - 1) / (n - 1).sum() * effect / kish[0]
    result = fp.bayes_linear(survey, "y", "h", prior=fp.MomentPrior(17, 3, per="domain"))
    close(result.table[["estimate", "se"]].iloc[0], [14.5 + 2.5 * noise / (noise + 3), (1 / noise + 1 / 3) ** -0.5])


@pytest.mark.parametrize("model", ["ratio", "squares", "regression", "no intercept"])
@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_the_models_start_from_the_generalised_regression_estimator(model, statistic):
    frame = rows().assign(z=lambda frame: np.cos(frame["row"]) + 2)
    survey, w, Q, _ = dense.design("two stages", frame)
    known = {"N": [200.0, 150, 110], "x": [870.0, 700, 520], "z": [410.0, 290, 230], "x^2": [4700.0, 3800, 2900]}
    given = {"ratio": ["N", "x"], "squares": ["N", "x", "x^2"]}.get(model, ["N", "x", "z"])
    ratio = model in ("ratio", "squares")
    names = ["x"] if ratio else given[model != "regression" :]
    X, y = frame.assign(N=1.0)[names].to_numpy(), frame["gappy"].fillna(0).to_numpy()
    v, D = X[:, 0] ** (len(given) - 1) if ratio else 1, indicators(frame["g"]) * frame[["gappy"]].notna().to_numpy()
    scale = 1 / np.array(known["N"]) if statistic == "mean" else np.ones(3)
    population, t, Z = np.array([known[name] for name in names]).T * scale[:, None], [], []
    for own, totals, times in zip(D.T * w, population / scale[:, None], scale, strict=True):
        inverse = np.linalg.inv(X.T * (own / v) @ X)
        calibrated = own * (1 + X @ inverse @ (totals - own @ X) / v) * times
        t.append(calibrated @ y)
        Z.append(calibrated * (y - X @ inverse @ (X.T * (own / v) @ y)))
    options = {"model": "ratio", "variance_power": len(given) - 1} if ratio else {"intercept": model == "regression"}
    options["auxiliary"] = {name: dict(zip("pqr", known[name], strict=True)) for name in given}
    result, t, Z = fp.bayes_linear(survey, "gappy", "g", statistic, **options), np.array(t), np.array(Z).T
    close(result.table["estimate"], t)
    close(covariance(result), V := Z.T @ Q @ Z)
    close(result.table[["prior_weight", "data_weight"]], [[0, 1]] * 3)
    a, R = np.array([4.5, 2, 0.5])[: len(names)], 0.3 * BETWEEN[: len(names), : len(names)]
    df = np.median(dense.degrees(frame, "c", D))
    noise, variance = np.where(np.eye(3), 1, df / (df + 9)) * V, np.diag(np.diag(population @ R @ population.T))
    estimate, _, whole, _ = combined(t, Z, t, Z, np.eye(3), Q, population @ a, variance, noise)
    result = fp.bayes_linear(survey, "gappy", "g", statistic, prior=fp.RegressionPrior(a, R), **options)
    close(result.table["estimate"], estimate)
    close(covariance(result), whole)


def test_an_opinion_on_a_ratio_moves_the_total_by_the_known_total_of_its_denominator():
    frame = rows()
    survey, w, Q, _ = dense.design("clusters", frame)
    ratio, Z = linearised(w, frame["y"], np.ones((61, 1)), x=frame["x"])
    noise, prior = (Z.T @ Q @ Z).item(), fp.MomentPrior(4.2, 0.09, per="population")
    table = fp.bayes_linear(survey, "y", None, "total", prior=prior, model="ratio", auxiliary={"x": 2300}).table
    weight = noise / (noise + 0.09)
    close(table[["estimate", "se"]].iloc[0] / 2300, [ratio[0] + weight * (4.2 - ratio[0]), np.sqrt(weight * 0.09)])


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
@pytest.mark.parametrize(("distance", "conflict"), [(2.45, False), (2.55, True), (-2.55, True)])
def test_a_sample_over_two_and_a_half_deviations_from_the_belief_is_a_conflict(method, distance, conflict):
    survey = dense.design("clusters", rows())[0]
    direct = fp.direct(survey, "y").table.iloc[0]
    mean = direct["estimate"] + distance * np.sqrt(direct["se"] ** 2 + 2.25)
    if method is fp.predictive:
        options = {"prior": fp.PredictivePrior(fp.Baseline("normal", mean, 3), 3, per="population"), "draws": 50}
    else:
        options = {"prior": fp.MomentPrior(mean, 2.25, per="population")}
    result = method(survey, "y", "g", **options)
    assert dense.flagged(result, "prior conflict") == [conflict] * 3
    assert result.details["opinion"].conflict.tolist() == [conflict]
    close(result.details["opinion"].surprise, [-distance])
