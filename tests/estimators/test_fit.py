"""Classical and corrected limits, comparisons and cautions, against the rules of docs/methods.md written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from tests import dense
from tests.dense import CLUSTERS, close, covariance, flagged, indicators, limits, linearised, rows

T = np.array([[0.025], [0.975]])


def rough_rows(sign=1):
    """Skewed values in two groups of 44 and 17 rows, under uneven weights."""
    frame = rows()
    return frame.assign(y=sign * (50 + np.exp(frame["y"] / 7)), w=frame["w"] ** 2 / 4, g=frame["g"] == "r")


def roughness(frame, w, y, D, units, statistic="mean", counts=None):
    """The jackknife's excess, the degrees of freedom of uneven units, and the skewness of each domain's error."""
    (estimate, Z), U, H = linearised(w, y, D, statistic), indicators(frame[units]), indicators(frame["h"])
    strata = (U.T @ H > 0) * 1.0
    k, n = strata @ strata.sum(axis=0), D.sum(axis=0)
    factor = k / (k - 1) * (1 if counts is None else 1 - k / (strata @ list(counts.values())))
    gaps = U.T @ Z - strata @ strata.T @ U.T @ Z / k[:, None]
    skewness = factor**1.5 @ gaps**3 / (factor @ gaps**2) ** 1.5 * np.sqrt(n)
    others = np.minimum(n.sum() - n, 30) * (n < 30)
    blended = (n * skewness + others * (skewness @ n - skewness * n) / np.maximum(n.sum() - n, 1)) / (n + others)
    lean = np.where(np.abs(blended) > np.abs(skewness), blended, skewness) / np.sqrt(n)
    deleted = [
        linearised(w * (1 + H @ h / (m - 1)) * (1 - u), y, D, statistic)[0]
        for u, h, m in zip(U.T, strata, k, strict=True)
    ]
    held, among = (U.T @ D > 0).sum(axis=0), strata.sum(axis=0) @ (H.T @ D > 0)
    jackknife = factor * ((k - 1) / k) ** 2 @ (deleted - estimate) ** 2 * (held - 1) / held * among / (among - 1)
    alone, together, rho = U.T * w**2 @ D, (U.T * w @ D) ** 2, 0
    if units != "row":
        rho = ((((U.T @ Z) ** 2).sum(0) / (Z**2).sum(0) - 1) / (together.sum(0) / alone.sum(0) - 1)).clip(0, 1)
    v = factor[:, None] * ((1 - rho) * alone + rho * together)
    df = np.minimum(np.maximum(v.sum(axis=0) ** 2 / (k / (k - 1) @ v**2), 4), dense.degrees(frame, units, D))
    return np.sqrt(np.maximum(jackknife / (factor @ gaps**2), 1)), df, lean * (1 + 15 / np.maximum(n, 30))


def skewed_t(estimate, se, df, lean, tails=T):
    t = stats.t.ppf(tails, df)
    return estimate + se * (t + (t * lean > 0) * lean * (2 * np.minimum(t**2, stats.t.ppf(tails, 10) ** 2) + 1) / 6)


def faded(usual, wanted):
    """A side is left alone if it would grow by under 4%, and corrected in full from 8%."""
    growth = [[-1], [1]] * (wanted - usual) / ((usual[1] - usual[0]) / 2)
    return usual + (growth / 0.04 - 1).clip(0, 1) * (wanted - usual)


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
    inflation, df, lean = roughness(frame, w, frame["y"], D, units, statistic, counts)
    classical, result = (fp.direct(survey, "y", by, statistic, interval=each) for each in ("classical", "auto"))
    estimate, se = result.table[["estimate", "se"]].to_numpy().T
    close(limits(classical), estimate + stats.t.ppf(T, dense.degrees(frame, units, D)) * se)
    close(
        limits(result),
        faded(limits(classical), skewed_t(estimate, se * inflation, df, lean)).clip(0 if sign > 0 else None),
    )
    growth = (np.diff(limits(result), axis=0) / np.diff(limits(classical), axis=0)).max() - 1
    assert any(f"by up to {growth:.0%}," in note for note in result.notes)


def test_with_a_prior_only_the_samples_part_of_the_variance_is_corrected():
    frame = rough_rows()
    survey, w, _, units = dense.design("clusters", frame)
    inflation, df, lean = roughness(frame, w, frame["y"], np.ones((61, 1)), units)
    noise, prior = fp.direct(survey, "y").table["se"].item() ** 2, fp.MomentPrior(90, 400, per="population")
    classical, result = (fp.bayes_linear(survey, "y", prior=prior, interval=each) for each in ("classical", "auto"))
    (estimate, se), share = result.table[["estimate", "se"]].iloc[0], 400 / (400 + noise)
    wanted = skewed_t(estimate, se * np.sqrt(1 - share + share * inflation**2), df / share, lean * share**1.5)
    close(limits(result), faded(limits(classical), wanted))


def test_the_papers_model_is_corrected_by_the_square_of_the_samples_weight():
    frame = rough_rows().assign(h="a")
    survey, prior = fp.Survey(frame, sizes=400), fp.MomentPrior(90, 60)
    _, _, lean = roughness(frame, survey.weights, frame["y"], np.ones((61, 1)), "row")
    classical, result = (fp.bayes_linear(survey, "y", prior=prior, interval=each) for each in ("classical", "auto"))
    estimate, se, weight = result.table[["estimate", "se", "data_weight"]].iloc[0]
    share = (weight * fp.direct(survey, "y").table["se"].item() / se) ** 2
    close(limits(result), faded(limits(classical), skewed_t(estimate, se, 60 / share, lean * share**1.5)))


def test_a_large_sample_is_corrected_for_its_skewness_alone():
    y = stats.lognorm(1.4).ppf((np.arange(500) + 0.5) / 500)
    survey, lean = fp.Survey(pd.DataFrame({"y": y}), sizes=10**4), stats.skew(y) / np.sqrt(500) * (1 + 15 / 500)
    for statistic in ("mean", "total"):
        classical, result = (fp.direct(survey, "y", None, statistic, interval=each) for each in ("classical", "auto"))
        close(limits(result), faded(limits(classical), skewed_t(*result.table[["estimate", "se"]].iloc[0], 499, lean)))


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


def beta_limits(p, se, df, n, added=((0,), (1,)), tails=T):
    size = np.where(se > 0, p * (1 - p) / np.maximum(se, 1e-9) ** 2, n)
    size = size * (stats.t.ppf(tails, n - 1) / stats.t.ppf(tails, np.minimum(df, n - 1))) ** 2
    ends = stats.beta.ppf(tails, p * size + added, (1 - p) * size + 1 - np.array(added))
    return np.where([p == 0, p == 1], [[0], [1]], ends)


def test_a_share_has_the_limits_of_korn_and_graubard_which_take_in_uneven_clusters():
    frame = rough_rows()
    survey, w, _, units = dense.design("clusters", frame)
    D, K = indicators(frame["g"]), indicators(frame["k"])
    classical, result = (fp.direct(survey, "k", "g", "proportion", interval=each) for each in ("classical", "auto"))
    p, se, df, n = classical.table[["estimate", "se", "df", "n"]].to_numpy().T
    close(limits(classical), beta_limits(p, se, df, n))
    inflation, df, _ = np.stack([roughness(frame, w, each, D, units) for each in K.T], -1).reshape(3, -1)
    close(limits(result), faded(limits(classical), beta_limits(p, se * inflation, df, n)))
    assert flagged(classical, "rare") == (np.minimum(D.T @ K, D.T @ (1 - K)) < 10).ravel().tolist()


@pytest.mark.parametrize("hits", [0, 1, 39, 40])
def test_a_rare_outcome_reaches_the_exact_limits_or_those_of_jeffreys(hits):
    survey, p = fp.Survey(pd.DataFrame({"y": (np.arange(40) < hits) * 1}), sizes=4000), np.array([hits / 40])
    se = np.sqrt(0.99 * p * (1 - p) / 39)
    close(limits(fp.direct(survey, "y", statistic="proportion")), beta_limits(p, se, 39, 40))
    summary = fp.Summary(4000, counts={"yes": hits, "no": 40 - hits})
    wanted, usual = beta_limits(p, se, 39, 40, 0.5), p + stats.t.ppf(T, 39) * se
    outer = [np.minimum(wanted[0], usual[0]), np.maximum(wanted[1], usual[1])]
    close(limits(fp.bayes_linear(summary, statistic="proportion")), np.clip(outer, 0, 1))


def test_a_summarys_adjusted_share_reaches_the_beta_with_its_two_moments():
    summary, prior = fp.Summary(4000, counts={"yes": 1, "no": 59}), fp.CategoricalPrior.from_worth([0.06, 0.94], 25)
    result = fp.bayes_linear(summary, statistic="proportion", prior=prior)
    p, se = result.table[["estimate", "se"]].iloc[0]
    close(limits(result)[:, 0], [0, beta_limits(np.array([p]), se, 1e9, 1e9, 0.5)[1, 0]])
    assert flagged(
        fp.bayes_linear(summary, statistic="proportion", prior=prior, interval="classical"), "outside 0-100%"
    ) == [True]


def quantile(y, w, level):
    order = np.argsort(y)
    return y[order][np.minimum(np.searchsorted(np.cumsum(w[order]) / w.sum(), level - 1e-12), len(y) - 1)]


@pytest.mark.parametrize(("level", "step"), [(0.3, 1e-3), (0.5, 1e-3), (0.55, 5)])
def test_a_quantile_has_woodruffs_limits_centred_on_the_level_where_values_tie(level, step):
    frame = rows().assign(y=lambda frame: frame["y"] // step, g=lambda frame: frame["g"] == "p")
    survey, w, Q, units = dense.design("stratified", frame)
    y, D = frame["y"].to_numpy(), indicators(frame["g"])
    df, found = dense.degrees(frame, units, D), np.array([quantile(y[own], w[own], level) for own in D.T > 0])
    share, Z = linearised(w, y <= D @ found, D)
    error = np.sqrt(np.diag(Z.T @ Q @ Z))

    def ends(centre, se):
        levels = centre + stats.t.ppf(T, df) * se
        return np.array([quantile(y[own], w[own], each) for own, each in zip(D.T > 0, levels.T, strict=True)]).T

    classical, result = (
        fp.direct(survey, "y", "g", "quantile", quantile=level, interval=each) for each in ("classical", "auto")
    )
    close(limits(classical), ends(share, error))
    slope = np.diff(ends(share, error), axis=0)[0] / (2 * stats.t.ppf(0.975, df) * error)
    close(covariance(classical), Z.T @ Q @ Z * np.outer(slope, slope))
    tied = error * np.sqrt(level * (1 - level) / (share * (1 - share)))
    close(limits(result), ends(level, tied) if step > 1 else ends(share, error))
    assert flagged(result, "rare") == (D.sum(axis=0) * min(level, 1 - level) < 10).tolist()


def test_a_quantile_under_heavy_weights_takes_in_the_jackknife():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(
        {"h": "a", "row": range(300), "c": np.sqrt(np.arange(300) / 2).astype(int), "y": rng.normal(size=300)}
    )
    frame = frame.assign(w=2.0 + frame["c"], y=frame["y"] + 0.5 * np.cos(frame["c"] * 2))
    survey, w, Q, units = dense.design("clusters", frame)
    y, everyone = frame["y"].to_numpy(), np.ones((300, 1))
    below = y <= quantile(y, w, 0.5)
    (share, Z), (inflation, df, _) = linearised(w, below, everyone), roughness(frame, w, below, everyone, units)
    levels = share + stats.t.ppf(T, df) * inflation * np.sqrt(Z.T @ Q @ Z)
    close(limits(fp.direct(survey, "y", statistic="median")), quantile(y, w, levels))


@pytest.mark.parametrize("worth", [0, 3])
def test_a_thin_urns_limits_are_stretched_for_a_quantile_and_reach_the_t_limits_for_a_mean(worth):
    y = np.array([11.0, 14, 15, 17, 18, 20, 21, 24])
    survey, n = fp.Survey(pd.DataFrame({"y": y}), sizes=10**7), 8 + worth
    options = {"prior": fp.PredictivePrior(fp.Baseline("normal", 17.5, 4), worth) if worth else None, "draws": 2000}
    classical, result = (
        fp.predictive(survey, "y", None, "median", interval=each, **options) for each in ("classical", "auto")
    )
    stretch, centre = (
        stats.t.ppf(0.975, n - 1) / stats.norm.ppf(0.975) * np.sqrt((n + 1) / (n - 1)),
        result.draws.mean(),
    )
    close(limits(classical), np.quantile(result.draws, T))
    close(limits(result), centre + stretch * (limits(classical) - centre), 1e-5)
    result, sampled = fp.predictive(survey, "y", **options), (8 / n) ** 2 * y.var(ddof=1) / 8
    variance = max(sampled, result.draws.var(ddof=1))
    close(
        limits(result),
        result.draws.mean() + stats.t.ppf(T, (n - 1) * variance / sampled) * np.sqrt(variance),
        1e-2 if worth else 1e-5,
    )


@pytest.mark.parametrize("by", ["g", "h"])
@pytest.mark.parametrize("kind", ["difference", "ratio", "gap"])
def test_a_comparison_has_the_delta_methods_error_and_welchs_degrees_of_freedom(by, kind):
    frame = rows()
    survey, w, Q, units = dense.design("two stages", frame)
    D, labels = indicators(frame[by])[:, 1:], np.unique(frame[by])[1:]
    (estimate, Z), each = linearised(w, frame["y"], D), dense.degrees(frame, units, D)
    formula = {"difference": np.subtract, "ratio": np.divide, "gap": lambda a, b: 100 * (a - b) / a}[kind]
    slopes = np.array([formula(*(estimate + 1e-20j * step)).imag * 1e20 for step in np.eye(2)])
    V = Z.T @ Q @ Z * np.outer(slopes, slopes)
    df = np.trace(V) ** 2 / (np.diag(V) ** 2 / each).sum()
    truth = stats.t(min(df, each.max()) if by == "g" else df, formula(*estimate), np.sqrt(V.sum()))
    result = fp.compare(fp.direct(survey, "y", by, interval="classical"), *labels, kind)
    close(limits(result), truth.ppf(T))
    close(result.table[["n", "probability_positive"]].iloc[0], [D.sum(), truth.sf(kind == "ratio")])


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_a_comparison_adds_in_squares_how_far_each_row_was_widened(kind):
    survey = dense.design("weighted", rough_rows())[0]
    classical, result = (fp.direct(survey, "y", "g", interval=each) for each in ("classical", "auto"))
    (a, b), plain = result.table["estimate"], fp.compare(classical, True, False, kind)
    slopes = np.array([-1, 1] if kind == "difference" else [-b / a**2, 1 / a])
    extra = ((limits(result) - [a, b]) ** 2 - (limits(classical) - [a, b]) ** 2) * slopes**2
    centre, se = plain.table[["estimate", "se"]].iloc[0]
    linked = se**2 / (slopes**2 @ result.table["se"] ** 2)
    reach = np.sqrt((limits(plain) - centre) ** 2 + linked * (extra[::-1, :1] + extra[:, 1:]))
    close(limits(fp.compare(result, True, False, kind)), faded(limits(plain), centre + [[-1], [1]] * reach))


@pytest.mark.parametrize("statistic", ["mean", "total", "ratio"])
def test_the_design_effect_is_over_a_simple_sample_of_each_group(statistic):
    frame = rows()
    frame.loc[4, "w"] = 0
    (survey, w, _, _), over = dense.design("clusters", frame), "x" if statistic == "ratio" else None
    D, x = indicators(frame["g"]) * (w > 0)[:, None], frame["x"].to_numpy() if over else np.ones(61)
    n, size, ratio = D.sum(axis=0), w @ D, linearised(w, frame["y"], D, x=x)[0]
    unit = w @ (D * (frame[["y"]].to_numpy() - np.outer(x, ratio)) ** 2) / size * n / (n - 1)
    simple = (1 - n / size) * unit / n * (size if statistic == "total" else size / (w * x @ D)) ** 2
    table = fp.direct(survey, "y", "g", statistic, denominator=over).table
    close(table["deff"], table["se"] ** 2 / simple)


@pytest.mark.parametrize("replicated", [False, True])
def test_over_known_sizes_the_answers_are_reweighted_to_stand_in_for_the_gaps(replicated):
    frame, sizes = rows(), np.array([200.0, 150, 110])
    survey, w, Q, _ = dense.design("clusters", frame)
    D, y, answered = indicators(frame["g"]), frame["gappy"].fillna(0).to_numpy(), frame["gappy"].notna().to_numpy()

    def mean(w):
        return (w * y) @ D / ((w * answered) @ D) * (w @ D) / sizes

    Z = np.array([mean(w * (1 + 1e-20j * step)).imag * 1e20 for step in np.eye(61)])
    if replicated:
        W = w * np.random.default_rng(1).uniform(0.5, 1.5, (4, 61))
        frame, Z, Q = frame.assign(**dict(zip("ABCD", W, strict=True))), mean(W) - mean(w), np.eye(4) / 4
        survey = fp.Survey(frame, weight="w", replicates=fp.Replicates(list("ABCD"), "brr"))
    known = dict(zip("pqr", sizes, strict=True))
    result = fp.direct(survey, "gappy", "g", estimator="horvitz_thompson", domain_sizes=known)
    close(result.table["estimate"], mean(w))
    close(covariance(result), Z.T @ Q @ Z)
    close(
        fp.area_direct(survey, "gappy", area="g", sizes=known).table[["estimate", "se"]],
        result.table[["estimate", "se"]],
    )


@pytest.mark.parametrize(
    ("flag", "y", "options", "raised"),
    [
        ("thin", range(29), {}, True),
        ("thin", range(30), {}, False),
        ("rare", [1] * 9 + [0] * 40, {"statistic": "proportion", "interval": "classical"}, True),
        ("rare", [1] * 40 + [0] * 10, {"statistic": "proportion", "interval": "classical"}, False),
        ("rare", range(39), {"statistic": "quantile", "quantile": 0.75}, True),
        ("rare", range(40), {"statistic": "quantile", "quantile": 0.75}, False),
        ("imprecise", [0.65, 1.35], {}, True),
        ("imprecise", [0.75, 1.25], {}, False),
        ("no spread", [7.0] * 5, {}, True),
        ("skewed", [1] * 8 + [0] * 92, {}, True),
        ("skewed", [1] * 9 + [0] * 91, {}, False),
        ("skewed", [1] * 17 + [0] * 83, {"interval": "classical"}, True),
        ("skewed", [1] * 18 + [0] * 82, {"interval": "classical"}, False),
        ("skewed", [1] * 1 + [0] * 28, {}, False),
    ],
)
def test_each_caution_starts_at_its_stated_threshold(flag, y, options, raised):
    survey = fp.Survey(pd.DataFrame({"y": list(y)}), sizes=10**6)
    assert flagged(fp.direct(survey, "y", **options), flag) == [raised]
