"""The rule, against its dense form in docs/methods.md, and against the units' own regression on a simple sample."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import finpop_core as fp
from tests import dense
from tests.dense import close, covariance, indicators, limits, linearised, rows
from tests.estimators.limit_formulas import T

M, C = np.array([17.0, 26, 21]), np.array([3.0, 7, 1.5])
BETWEEN = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
EVERYONE = np.ones((61, 1))


def finite_part(frame, w, y, P):
    """s^2 / N for each part, with the divisor of the strata in which it lies."""
    H = indicators(frame["h"])
    rows_there = H.sum(axis=0) @ (H.T @ P > 0)
    return w @ (P * (y[:, None] - linearised(w, y, P)[0]) ** 2) / (w @ P) ** 2 * rows_there / (rows_there - 1)


@pytest.mark.parametrize("name", ["two stages", "weighted", "stratified"])
@pytest.mark.parametrize(("by", "statistic"), [("g", "mean"), ("h", "total"), ("g", "total"), (None, "total")])
def test_an_opinion_about_the_population_moves_each_row_by_its_regression_on_the_mean(name, by, statistic):
    frame = rows()
    survey, w, Q, units = dense.design(name, frame)
    y, D = frame["y"].to_numpy(), indicators(frame[by]) if by else EVERYONE
    (t, Z), (g, G) = linearised(w, y, D, statistic), linearised(w, y, EVERYONE)
    V = (G.T @ Q @ G).item()
    c = 3 + finite_part(frame, w, y, EVERYONE).item() * (name != "weighted")
    omega, B = V / (V + c), (Z.T @ Q @ G)[:, 0] / V
    result = fp.bayes_linear(
        survey, "y", by, statistic, prior=fp.MomentPrior(20, 3, per="population"), interval="classical"
    )
    close(result.table["estimate"], t + B * omega * (20 - g))
    close(covariance(result), whole := Z.T @ Q @ Z - omega * V * np.outer(B, B))
    from_sample = 1 - (B * omega) ** 2 * c / np.diag(whole)
    df = dense.degrees(frame, units, D) / from_sample
    close(limits(result), result.table["estimate"].values + stats.t.ppf(T, df) * np.sqrt(np.diag(whole)))
    close(result.table[["prior_estimate", "sample_estimate"]].T, [t + B * (20 - g), t])
    opinion = result.details["opinion"]
    close([opinion.overall, *opinion.weight, *result.table["prior_weight"]], [omega] * (2 + len(t)))
    close([opinion.combined.estimate, opinion.combined.se**2], [g + omega * (20 - g), [(1 - omega) * V]])


@pytest.mark.parametrize(
    ("name", "per", "by", "statistic", "correlation"),
    [
        ("two stages", "stratum", "g", "total", 0.3),
        ("weighted", "stratum", None, "mean", 0.0),
        ("two stages", "domain", "g", "mean", BETWEEN.tolist()),
        ("clusters", "domain", "g", "mean", 0.0),
        ("clusters", "domain", "g", "total", 0.0),
    ],
)
def test_an_opinion_about_several_parts_is_weighed_by_each_parts_own_variance(name, per, by, statistic, correlation):
    frame = rows()
    survey, w, Q, _ = dense.design(name, frame)
    y, column = frame["y"].to_numpy(), "h" if per == "stratum" else by
    D, P = indicators(frame[by]) if by else EVERYONE, indicators(frame[column])
    (t, Z), (g, G) = linearised(w, y, D, statistic), linearised(w, y, P)
    V = np.diag(G.T @ Q @ G)
    prior = np.where(np.eye(3), 1, correlation) * np.sqrt(np.outer(C, C))
    prior += np.diag(finite_part(frame, w, y, P)) * (name == "two stages")
    make_up = D.T * w @ P / ((w @ D)[:, None] if statistic == "mean" else 1)
    B = make_up + (make_up > 0) * ((Z - G @ make_up.T).T @ Q @ G) / V
    gain = B * V @ np.linalg.inv(np.diag(V) + prior)
    left = Z - G @ gain.T
    m, c = (dict(zip(np.unique(frame[column]), each, strict=True)) for each in (M, C))
    result = fp.bayes_linear(survey, "y", by, statistic, prior=fp.MomentPrior(m, c, None, correlation, per))
    close(result.table["estimate"], t + gain @ (M - g))
    close(covariance(result), left.T @ Q @ left + gain @ prior @ gain.T)


def test_an_opinion_that_names_no_parts_stands_in_each_cell_and_links_only_the_strata():
    frame = rows().assign(g=lambda frame: frame["g"] == "p")
    survey, w, Q, _ = dense.design("weighted", frame)
    y, D, P = frame["y"].to_numpy(), indicators(frame["g"]), indicators(frame["h"] + frame["g"].astype(str))
    (t, _), (g, G) = linearised(w, y, D), linearised(w, y, P)
    V, prior = np.diag(np.diag(G.T @ Q @ G)), np.kron(5 * (0.3 + 0.7 * np.eye(3)), np.eye(2))
    moved = V @ np.linalg.solve(V + prior, np.repeat(M, 2) - g)
    result = fp.bayes_linear(survey, "y", "g", prior=fp.MomentPrior(dict(zip("abc", M, strict=True)), 5, None, 0.3))
    # Unequal weights give the cells' sizes a little covariance with their means.
    assert (
        np.abs(result.table["estimate"] - (t + D.T * w @ P @ moved / (w @ D))).max() < 0.05 * result.table["se"].min()
    )


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
@pytest.mark.parametrize(("hits", "expected", "worth"), [(30, 0.1, 2), (30, 0.5, 60), (4, 0.1, 30), (0, 0.05, 25)])
def test_a_share_from_a_simple_sample_has_nearly_the_beta_posteriors_moments(method, hits, expected, worth):
    frame = pd.DataFrame({"y": (np.arange(100) < hits) * 1, "w": 1000 + 1e-4 * np.arange(100)})
    prior = fp.CategoricalPrior.from_worth([1 - expected, expected], worth, per="population")
    found = method(fp.Survey(frame, weight="w"), "y", statistic="proportion", prior=prior).table.iloc[0]
    exact = stats.beta(hits + worth * expected, 100 - hits + worth * (1 - expected))
    assert found["estimate"] == pytest.approx(exact.mean(), abs=0.02 * exact.std())
    assert found["se"] == pytest.approx(exact.std(), rel=0.03)
    assert found["lower"] <= exact.ppf(0.03) and found["upper"] >= exact.ppf(0.97)


def test_groups_follow_an_opinion_on_the_populations_shares_by_their_covariance_with_those():
    frame, m = rows(), np.array([0.3, 0.45, 0.25])
    survey, w, Q, _ = dense.design("clusters", frame)
    (t, Z), (g, G) = dense.shares(w, frame["k"], indicators(frame["g"])), dense.shares(w, frame["k"], EVERYONE)
    V = G.T @ Q @ G
    effective = g @ (1 - g) * 61 / 60 / np.trace(V)
    result = fp.bayes_linear(
        survey, "k", "g", "proportion", prior=fp.CategoricalPrior.from_worth(m, 4, per="population")
    )
    close(result.table["estimate"], t + Z.T @ Q @ G @ linalg.pinvh(V) @ (m - g) * 4 / (4 + effective))


def test_opinions_on_an_average_and_on_the_groups_shares_each_move_the_totals_as_they_do_alone():
    survey = dense.design("clusters", rows())[0]
    priors = {
        "prior": fp.MomentPrior(20, 3, per="population"),
        "composition": fp.CategoricalPrior.from_worth([0.45, 0.3, 0.25], 9, list("qpr"), per="population"),
    }
    none, *each, both = (
        fp.bayes_linear(survey, "y", "g", "total", **{name: priors[name] for name in names}).table
        for names in ([], ["prior"], ["composition"], priors)
    )
    close(both["estimate"] - none["estimate"], sum(one["estimate"] - none["estimate"] for one in each))


def test_a_strong_opinion_far_below_the_sample_takes_no_total_under_its_sampled_sum_and_they_still_add_up():
    frame = rows().assign(y=lambda frame: np.exp(frame["y"] / 5))
    survey, prior = fp.Survey(frame, weight="w"), fp.MomentPrior(0.3 * frame["y"].mean(), 1e-3, per="population")
    totals = fp.bayes_linear(survey, "y", "c", "total", prior=prior, overall=True).table["estimate"].to_numpy()
    room = totals[:-1] - frame.groupby("c")["y"].sum()
    assert room.min() == pytest.approx(0, abs=1e-9) and totals[:-1].sum() == pytest.approx(totals[-1])


def test_too_many_cells_hear_an_opinion_by_stratum():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"h": np.arange(4400) % 22, "g": np.arange(4400) // 88, "y": rng.normal(size=4400)})
    survey = fp.Survey(frame.assign(w=rng.uniform(5, 9, 4400)), "h", weight="w")
    cells, strata = (
        fp.bayes_linear(survey, "y", "g", prior=fp.MomentPrior(1, 0.1, per=per)) for per in (None, "stratum")
    )
    close(cells.table["estimate"], strata.table["estimate"])
    assert "too_many_cells" in [note.code for note in cells.notes]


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
