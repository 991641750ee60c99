"""Standard and cautious limits, against the rules of docs/methods.md written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import finpop_core as fp
from tests import dense
from tests.dense import CLUSTERS, close, flagged, indicators, limits, rows
from tests.estimators.limit_formulas import T, beta_limits, correction, faded, rough_rows, skewed_t


@pytest.mark.parametrize(
    ("name", "by", "statistic", "sign"),
    [
        ("two stages", "g", "mean", 1),
        ("clusters", None, "mean", -1),
        ("weighted", "g", "mean", -1),
        ("weighted", "g", "total", 1),
        ("stratified", None, "mean", 1),
    ],
)
def test_limits_take_in_the_jackknife_uneven_units_and_skewness(name, by, statistic, sign):
    frame = rough_rows(sign)
    survey, w, _, units = dense.design(name, frame)
    counts, D = (
        {"two stages": CLUSTERS, "stratified": dense.SIZES}.get(name),
        indicators(frame[by] if by else np.zeros(61)),
    )
    inflation, df, skewness = correction(frame, w, frame["y"], D, units, statistic, counts)
    classical, result = (fp.direct(survey, "y", by, statistic, interval=each) for each in ("classical", "auto"))
    estimate, se = result.table[["estimate", "se"]].to_numpy().T
    close(limits(classical), estimate + stats.t.ppf(T, dense.degrees(frame, units, D)) * se)
    close(
        limits(result),
        faded(limits(classical), skewed_t(estimate, se * inflation, df, skewness)).clip(
            (frame["y"] @ D if statistic == "total" else 0) if sign > 0 else None
        ),
    )
    [note] = [note for note in result.notes if note.code == "widened"]
    quoted = [[float(end.replace(",", "")) for end in each.split(" to ")] for each in note.values["limits"]]
    assert (np.abs(np.transpose(quoted) - limits(classical)[:, result.spread.widened]) < 0.06 * se.max()).all()
    assert note.values["limits"][0] in note


def test_with_a_prior_only_the_samples_part_of_the_variance_is_corrected():
    frame = rough_rows()
    survey, w, _, units = dense.design("clusters", frame)
    inflation, df, skewness = correction(frame, w, frame["y"], np.ones((61, 1)), units)
    noise, prior = fp.direct(survey, "y").table["se"].item() ** 2, fp.MomentPrior(90, 400, per="population")
    classical, result = (fp.bayes_linear(survey, "y", prior=prior, interval=each) for each in ("classical", "auto"))
    (estimate, se), share = result.table[["estimate", "se"]].iloc[0], 400 / (400 + noise)
    wanted = skewed_t(estimate, se * np.sqrt(1 - share + share * inflation**2), df / share, skewness * share**1.5)
    close(limits(result), faded(limits(classical), wanted))


def test_the_papers_model_is_corrected_in_the_part_of_its_variance_that_is_the_samples():
    frame = rough_rows().assign(h="a")
    survey, prior = fp.Survey(frame, sizes=400), fp.MomentPrior(90, 60)
    _, _, skewness = correction(frame, survey.weights, frame["y"], np.ones((61, 1)), "row")
    classical, result = (fp.bayes_linear(survey, "y", prior=prior, interval=each) for each in ("classical", "auto"))
    estimate, se, weight = result.table[["estimate", "se", "data_weight"]].iloc[0]
    share = (weight * fp.direct(survey, "y").table["se"].item() / se) ** 2
    close(limits(result), faded(limits(classical), skewed_t(estimate, se, 60 / share, skewness * share**1.5)))


def test_a_large_sample_is_corrected_for_its_skewness_alone():
    y = stats.lognorm(1.4).ppf((np.arange(500) + 0.5) / 500)
    survey, skewness = fp.Survey(pd.DataFrame({"y": y}), sizes=10**4), stats.skew(y) / np.sqrt(500)
    for statistic in ("mean", "total"):
        classical, result = (fp.direct(survey, "y", None, statistic, interval=each) for each in ("classical", "auto"))
        close(
            limits(result), faded(limits(classical), skewed_t(*result.table[["estimate", "se"]].iloc[0], 499, skewness))
        )


def test_calibration_to_p_totals_costs_the_degrees_of_freedom_of_a_regression():
    frame = pd.DataFrame({"g": np.arange(40) % 8, "y": np.repeat([-2.0, -1, 0, 1, 2], 8), "w": 5.0})
    survey = fp.calibrate(fp.Survey(frame, weight="w"), {"g": {g: 25 + g for g in range(8)}})
    w = survey.weights
    row = fp.direct(survey, "y", statistic="total").table.iloc[0]
    df = (w @ w) ** 2 / (w**2 @ w**2) * 39 / 40
    close(row[["lower", "upper"]], stats.t.ppf(T[:, 0], df) * row["se"] / np.sqrt(1 - 7 * (w @ w) / w.sum() ** 2))


def test_widening_stops_at_zero_only_where_no_value_is_below_it():
    y = np.array([0.2, 0.1, 0.3, 0.6, 0.2, 0.4, 3.5, 0.3])
    frame = pd.DataFrame({"y": y, "shifted": y - 0.15, "w": [2, 3, 2, 2, 14, 2, 3, 2]})
    found = [
        fp.direct(fp.Survey(frame, weight="w"), name, interval=each).table["lower"].item()
        for name in ("y", "shifted")
        for each in ("classical", "auto")
    ]
    assert found[1] == min(found[0], 0) and found[3] < found[2] < 0


def test_a_share_has_the_limits_of_korn_and_graubard_which_take_in_uneven_clusters():
    frame = rough_rows()
    survey, w, _, units = dense.design("clusters", frame)
    D, K = indicators(frame["g"]), indicators(frame["k"])
    classical, result = (fp.direct(survey, "k", "g", "proportion", interval=each) for each in ("classical", "auto"))
    p, se, df, n = classical.table[["estimate", "se", "df", "n"]].to_numpy().T
    close(limits(classical), beta_limits(p, se, df, n))
    inflation, df, _ = np.stack([correction(frame, w, each, D, units) for each in K.T], -1).reshape(3, -1)
    close(limits(result), faded(limits(classical), beta_limits(p, se * inflation, df, n)))
    assert flagged(classical, "rare") == (np.minimum(D.T @ K, D.T @ (1 - K)) < 10).ravel().tolist()


@pytest.mark.parametrize("hits", [0, 1, 39, 40])
def test_a_rare_outcome_reaches_the_exact_limits_from_rows_and_from_counts(hits):
    survey, p = fp.Survey(pd.DataFrame({"y": (np.arange(40) < hits) * 1}), sizes=4000), np.array([hits / 40])
    se = np.sqrt(0.99 * p * (1 - p) / 39)
    close(limits(fp.direct(survey, "y", statistic="proportion")), beta_limits(p, se, 39, 40))
    summary = fp.Summary(4000, counts={"yes": hits, "no": 40 - hits})
    close(limits(fp.bayes_linear(summary, statistic="proportion")), beta_limits(p, se, 39, 40))


@pytest.mark.parametrize("method", [fp.direct, fp.bayes_linear])
def test_a_logit_interval_is_a_t_interval_for_the_log_odds(method):
    survey = dense.design("clusters", rough_rows())[0]
    p, se, df = fp.direct(survey, "k", "g", "proportion").table[["estimate", "se", "df"]].to_numpy().T
    found = method(survey, "k", "g", "proportion", interval="logit")
    close(special.logit(limits(found)), special.logit(p) + stats.t.ppf(T, df) * se / (p * (1 - p)))
    assert found.details["interval"] == "logit" and not found.spread.is_widened.any()


def test_a_share_of_zero_has_no_logit_and_keeps_korn_and_graubards_limits():
    survey = fp.Survey(pd.DataFrame({"y": [0] * 40}), sizes=4000)
    close(limits(fp.direct(survey, "y", statistic="proportion", interval="logit")), [[0], [1 - 0.025 ** (1 / 40)]])


def test_a_logit_is_refused_where_there_is_no_share_or_the_limits_come_from_draws():
    survey = fp.Survey(rows(), sizes=900)
    with pytest.raises(fp.InputError, match="for a share, not for a mean"):
        fp.direct(survey, "y", interval="logit")
    with pytest.raises(fp.InputError, match="comes from the draws"):
        fp.predictive(survey, "k", statistic="proportion", interval="logit")


@pytest.mark.parametrize("n", [8, 29, 30, 200])
def test_a_groups_limits_do_not_depend_on_another_groups_values(n):
    own, others = 50 + 2 * stats.norm.ppf((np.arange(n) + 0.5) / n), np.random.default_rng(6).normal(size=200)
    frames = (pd.DataFrame({"y": [*own, *each], "g": ["a"] * n + ["b"] * 200}) for each in (others, np.exp(2 * others)))
    close(*(limits(fp.direct(fp.Survey(frame, sizes=1e6), "y", "g"))[:, 0] for frame in frames))


@pytest.mark.parametrize("worth", [0, 3])
def test_a_thin_urns_quantile_is_stretched_by_t_and_by_the_variance_that_an_urn_lacks(worth):
    survey, n = fp.Survey(pd.DataFrame({"y": [11.0, 14, 15, 17, 18, 20, 21, 24]}), sizes=10**7), 8 + worth
    options = {"prior": fp.PredictivePrior(fp.Baseline("normal", 17.5, 4), worth) if worth else None, "draws": 4000}
    classical, result = (
        fp.predictive(survey, "y", None, "median", interval=each, **options) for each in ("classical", "auto")
    )
    stretch = stats.t.ppf(0.975, 7 * n / 8) / stats.norm.ppf(0.975) * np.sqrt((n + 1) / (n - 1))
    close(limits(classical), np.quantile(result.draws, T))
    close(limits(result), result.draws.mean() + stretch * (limits(classical) - result.draws.mean()), 1e-5)
