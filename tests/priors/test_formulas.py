"""Priors, their pools, fits and feedback, against SciPy's distributions and the formulas written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import finpop_core as fp
from finpop.workshop import feedback, region
from finpop.workshop.earlier import EarlierSample
from finpop_core.priors import coherence
from tests.dense import close

Z = stats.norm.ppf(0.95)
FAMILIES = {
    "lognormal": stats.lognorm(0.6, scale=7),
    "gamma": stats.gamma(3.5, scale=2.5),
    "weibull": stats.weibull_min(1.7, scale=9),
    "inverse_gaussian": stats.invgauss(0.3, scale=20),
    "normal": stats.norm(8, 3),
}
SHARES = fp.CategoricalPrior([0.45, 0.35, 0.2], [[0.2, -0.08], [-0.08, 0.12]], list("klm"))
# The covariances of all three shares.
FULL = np.array([[1, 0], [0, 1], [-1, -1]]) * np.sqrt([0.45 * 0.55, 0.35 * 0.65])
FULL = FULL @ SHARES.rho @ FULL.T


def same(baseline, truth, start=0):
    x = truth.ppf([0.02, 0.4, 0.93])
    close(baseline.cdf(x + start), [0.02, 0.4, 0.93])
    close(baseline.log_density(x + start), truth.logpdf(x))
    close(baseline.third_moment, truth.stats("s") * truth.std() ** 3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_mean_and_a_deviation_pick_the_familys_member_also_above_a_lower_limit(family):
    truth = FAMILIES[family]
    same(fp.Baseline(family, truth.mean(), truth.std()), truth)
    if family != "normal":
        same(fp.Baseline(family, truth.mean() - 3, truth.std(), low=-3), truth, -3)


def test_the_usual_parameters_give_the_same_baselines():
    same(fp.Baseline.lognormal(np.log(7), 0.6), FAMILIES["lognormal"])
    same(fp.Baseline.weibull(1.7, 9), FAMILIES["weibull"])
    beta = stats.beta(2.5, 6, 10, 40)
    same(bounded := fp.Baseline("beta", beta.mean(), beta.std(), 10, 50), beta)
    assert [(each.low, each.high) for each in map(bounded.in_family, ("beta", "gamma", "normal"))] == [
        (10, 50),
        (10, None),
        (None, None),
    ]
    assert [fp.Baseline("gamma", 5, 1, low).positive for low in (None, 0, 0.5, -0.5)] == [True, True, True, False]


@pytest.mark.parametrize("limits", [(None, None), (10, None), (None, 50), (10, 50)])
def test_a_stated_curve_is_the_monotone_cubic_on_the_stretched_scale(limits):
    stretch = {
        (None, None): lambda x: x,
        (10, None): lambda x: np.log(x - 10),
        (None, 50): lambda x: -np.log(50 - x),
        (10, 50): lambda x: stats.norm.ppf((x - 10) / 40),
    }[limits]
    z, x = np.array([-1.5, -0.5, 0.3, 1.7]), np.array([17.0, 19, 22, 32])
    curve, t = fp.Baseline.through(tuple(zip(stats.norm.cdf(z), x, strict=True)), *limits), stretch(x)
    secants = np.diff(t) / np.diff(z)
    slopes = np.array([secants[0], *stats.hmean([secants[1:], secants[:-1]]), secants[-1]])
    halfway = (t[1:] + t[:-1]) / 2 - np.diff(z) * np.diff(slopes) / 8
    found = stretch(curve.quantile(stats.norm.cdf([*(z[1:] + z[:-1]) / 2, -2.5, 3.7])))
    close(found, [*halfway, t[0] - secants[0], t[-1] + 2 * secants[-1]], 1e-7)
    scores = np.linspace(-8, 8, 3201)
    close(
        curve.mean, integrate.trapezoid(curve.quantile(stats.norm.cdf(scores)) * stats.norm.pdf(scores), scores), 1e-5
    )
    close(np.exp(curve.log_density(24)), (curve.cdf(24.05) - curve.cdf(23.95)) / 0.1, 2e-3)
    assert curve.log_density([-1e9, 1e99]).tolist() == [-np.inf] * 2


def test_a_pool_of_baselines_is_their_mixture():
    truths, weights = [FAMILIES[name] for name in ("gamma", "normal", "weibull")], np.array([0.1, 0.3, 0.6])
    priors = [
        fp.PredictivePrior(
            fp.Baseline(name, truth.mean(), truth.std()), alpha, discount=alpha / 50, composition=alpha / 2
        )
        for name, truth, alpha in zip(("gamma", "normal", "weibull"), truths, (3, 9, 20), strict=True)
    ]
    pooled = fp.pool([fp.pool(priors[:2], [1, 3]), priors[2]], [2, 3])
    mixture, x = pooled.baseline, np.array([2.0, 7, 15])
    first, second, third = weights @ [[truth.moment(power) for power in (1, 2, 3)] for truth in truths]
    close([mixture.mean, mixture.sd**2], [first, second - first**2])
    close(mixture.third_moment, third - 3 * first * second + 2 * first**3)
    close(mixture.quantile(weights @ [truth.cdf(x) for truth in truths]), x)
    close(mixture.log_density(x), np.log(weights @ [truth.pdf(x) for truth in truths]))
    assert stats.kstest(mixture.draw(np.random.default_rng(1), 3000), mixture.cdf).pvalue > 0.01
    close([pooled.alpha, pooled.discount, pooled.composition], np.array([1, 1 / 50, 1 / 2]) * (weights @ [3, 9, 20]))
    close([weight for weight, _ in pooled.members], weights)
    doubts = [
        truth.var() * (1 - alpha / 50) / (alpha + 1) + truth.mean() ** 2
        for truth, alpha in zip(truths, (3, 9, 20), strict=True)
    ]
    close(pooled.mean_sd(), [first, np.sqrt(weights @ doubts - first**2)])
    by_label = fp.PredictivePrior(fp.Baseline("normal", 8, 3), {"a": 3, "b": 13})
    close(
        [by_label.mean_sd("a")[1], by_label.mean_sd()[1], fp.PredictivePrior(by_label.baseline).mean_sd()[1]],
        [1.5, 1, 3 / 2**0.5],
    )


def test_a_pool_of_averages_has_the_covariance_of_the_mixture():
    m, c, between = np.array([[10.0, 14], [13, 9]]), np.array([[4.0, 9], [2.5, 3]]), [0.5, 0.2]
    first = fp.MomentPrior({"a": 10, "b": 14}, {"a": 4, "b": 9}, 3, 0.5, "stratum", 1.5)
    second = fp.MomentPrior({"b": 9, "a": 13}, {"b": 3, "a": 2.5}, 5, [[1, 0.2], [0.2, 1]], "stratum", 4)
    pooled = fp.pool([first, second], [1, 3])
    within = [np.where(np.eye(2), 1, r) * np.sqrt(np.outer(each, each)) for each, r in zip(c, between, strict=True)]
    R = 0.25 * within[0] + 0.75 * within[1] + np.cov(m.T, aweights=[1, 3], ddof=0)
    close([list(each.values()) for each in (pooled.m, pooled.c)], [np.average(m, 0, [1, 3]), np.diag(R)])
    close(pooled.correlation, R / np.sqrt(np.outer(np.diag(R), np.diag(R))))
    close([pooled.sigma["a"] ** 2, pooled.cluster_sd**2], [(9 + 3 * 25) / 4, (2.25 + 3 * 16) / 4])
    common = fp.pool([fp.MomentPrior(10, 4, correlation=0.5), fp.MomentPrior(14, 6)])
    close([common.m, common.c, common.correlation], [12, 9, (1 + 4) / 9])
    assert fp.pool([fp.MomentPrior(m, 4, per="population") for m in (1, 2)]).correlation == 0
    assert fp.pool([fp.MomentPrior(3, 0)] * 2).correlation == 0
    lines = fp.pool([fp.RegressionPrior(*each) for each in zip(m, within, (3, 5), strict=True)], [1, 3])
    close([*lines.a, *np.ravel(lines.R), lines.sigma**2], [12.25, 10.25, *R.ravel(), 21])


def test_a_pool_on_shares_matches_the_categories_by_name():
    other = np.array([0.2, 0.1, 0.7])
    pooled = fp.pool([SHARES, fp.CategoricalPrior.from_worth(other[[2, 0, 1]], 4, list("mkl"))], [3, 1])
    m = np.array(SHARES.m)
    close(pooled.m, 0.75 * m + 0.25 * other)
    close(pooled.pairs, 0.75 * (FULL + np.outer(m, m)) + 0.25 * (np.diag(other) + 4 * np.outer(other, other)) / 5)
    close([weight for weight, _ in fp.pool([pooled, SHARES], [2, 3]).members], [0.3, 0.1, 0.6])
    assert pooled.with_correlation(0, 0, 0.3).members[0][0] == 1


def test_shares_have_the_covariances_pairs_and_conditionals_of_the_paper():
    m = np.array(SHARES.m)
    conditionals = (FULL + np.outer(m, m)) / m
    close(SHARES.sd**2, np.diag(FULL))
    close(SHARES.conditionals, conditionals)
    close(SHARES.Vs, (np.diag(m) - np.outer(m, m) - FULL)[:2, :2])
    close(SHARES.worth, (1 - m @ m) / np.trace(FULL) - 1)
    close(fp.CategoricalPrior.from_conditionals(m, conditionals[:2, :2]).rho, SHARES.rho)
    close(
        [SHARES.conditional_at(0, 1, -0.08), SHARES.correlation_at(0, 1, conditionals[0, 1])],
        [conditionals[0, 1], -0.08],
    )
    close(list(SHARES.check().eigenvalues.values()), np.linalg.eigvalsh([FULL[:2, :2], SHARES.Vs]))
    close(fp.CategoricalPrior.from_worth(m, 7).sd ** 2, stats.dirichlet(7 * m).var())
    (m11, m12), (m21, m22) = conditionals[:2, :2]
    sides = [(m11, 0.45), (m22, 0.35), ((1 - m11) * (1 - m22), m12 * m21)]
    sides.append(((m11 - 0.45) * (m22 - 0.35) - 0.45 * 0.35, m12 * (m21 - 0.7)))
    found = [each.detail for each in SHARES.check().conditions if each.key.startswith("theorem")]
    assert found == [f"{left:.4g} > {right:.4g}." for left, right in sides]


@pytest.mark.parametrize("entry", [(0, 0), (2, 2), (0, 1), (1, 2)])
@pytest.mark.parametrize("worth", [0.3, 2, 30])
def test_the_valid_range_of_a_correlation_ends_where_the_check_fails(entry, worth):
    prior = fp.CategoricalPrior.from_worth([0.35, 0.25, 0.3, 0.1], worth)
    low, high = region.valid_range(prior, entry)
    values = (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)
    assert [prior.with_correlation(*entry, value).check().ok for value in values] == [False, True, True, False]
    assert coherence.entries(prior) == [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]


def test_the_outline_of_the_valid_region_runs_along_its_edge_from_end_to_end():
    outline = region.valid_region(SHARES, (0, 1), (1, 1), 5)
    x = outline[:5, 0]
    close(x, x[0] + (x[-1] - x[0]) * np.sin(np.linspace(0, np.pi / 2, 5)) ** 2)
    ranges = [
        region.valid_range(SHARES.with_correlation(0, 1, each), (1, 1)) for each in (*x, x[0] - 1e-4, x[-1] + 1e-4)
    ]
    close([outline[:5, 1], outline[:4:-1, 1], outline[:4:-1, 0]], [*np.transpose(ranges[:5]), x])
    assert ranges[5:] == [None, None]


@pytest.mark.parametrize("rho", [[[0.5, 0], [0, 0.1]], [[0.1, -0.3], [-0.3, 0.2]], [[0.9, -0.2], [-0.4, 1.2]]])
def test_repair_is_the_nearest_point_that_meets_every_condition(rho):
    m = np.array([0.5, 0.3, 0.2])
    expand = np.array([[1, 0], [0, 1], [-1, -1]]) * np.sqrt(m * (1 - m))[:2]

    # No contrast may be worth more than twice the surest share that was stated.
    least = (np.diag(m) - np.outer(m, m))[:2, :2] / (1 + 2 * (1 / min(rho[0][0], rho[1][1]) - 1))

    def room(point):
        R = expand @ point[[[0, 1], [1, 2]]] @ expand.T
        pairs = R + np.outer(m, m)
        return np.append(
            np.linalg.eigvalsh([R[:2, :2] - least, (np.diag(m) - pairs)[:2, :2]]), pairs[np.triu_indices(3)]
        )

    best = optimize.minimize(
        lambda point: ((point[[[0, 1], [1, 2]]] - rho) ** 2).sum(),
        [0.5, -0.3, 0.5],
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
    )
    repaired = fp.nearest_valid(fp.CategoricalPrior(3 * m, rho))
    close(repaired.m, m)
    assert np.abs(repaired.rho - best.x[[[0, 1], [1, 2]]]).max() < 2e-3
    assert room(np.ravel(repaired.rho)[[0, 1, 3]]).min() > 0


def test_repair_gives_an_impossible_category_a_thousandth_of_the_largest_share():
    close(
        fp.nearest_valid(fp.CategoricalPrior([0.6, 0, 0.3], [[0.1, 0], [0, 0.1]])).m,
        np.array([0.6, 0.0006, 0.3]) / 0.9006,
    )


def test_drawing_back_stops_just_short_of_the_edge():
    high = region.valid_range(SHARES, (0, 0))[1]
    close(region.drawn_back(SHARES.with_correlation(0, 0, 1.3), SHARES).rho[0][0], 0.2 + 0.999 * (high - 0.2), 1e-7)


def test_a_range_is_the_central_interval_of_a_normal():
    prior = fp.MomentPrior.from_range({"a": 10, "b": 12}, 4, 18, spread=3, chance=0.8)
    close([prior.c["b"], prior.v["b"] - 9], [(7 / stats.norm.ppf(0.9)) ** 2] * 2)
    close(fp.MomentPrior.from_paper(10, 14, 5).sigma, 3)
    line = fp.RegressionPrior.from_range([5, 2], [1, 1.5], [7, 2.5], correlation=[[1, -0.4], [-0.4, 1]], labels=["x"])
    close(line.R, np.array([[9, -0.6], [-0.6, 0.25]]) / Z**2)
    close(list(feedback.ranges(line).values()), [[2, 5, 8], [1.5, 2, 2.5]])
    close(feedback.ranges(fp.MomentPrior.from_range(10, 7, 13))["the average"], [7, 10, 13])
    close(feedback.ranges(fp.PredictivePrior(fp.Baseline("normal", 8, 3)))["one unit"], [8 - 3 * Z, 8, 8 + 3 * Z])
    low, high = stats.beta(2.1, 4.9).ppf([0.05, 0.95])
    close(feedback.ranges(fp.CategoricalPrior.from_worth([0.3, 0.7], 7))["category 1"], [low, 0.3, high])


@pytest.mark.parametrize(
    ("prior", "ok"),
    [
        (fp.MomentPrior(5, 0, 0.5, 1.0, cluster_sd=0), True),
        (fp.MomentPrior(5, {"a": 2, "b": -0.5}), False),
        (fp.MomentPrior(5, 2, {"a": 2, "b": 0}), False),
        (fp.MomentPrior(5, 2, cluster_sd=-0.5), False),
        (fp.MomentPrior(5, 2, correlation=1.1), False),
        (fp.MomentPrior(5, 2, correlation=-0.1), False),
        (fp.RegressionPrior([1, 2], [[0.04, 0.059], [0.059, 0.09]], 0.5), True),
        (fp.RegressionPrior([1, 2], [[0.04, 0.061], [0.061, 0.09]]), False),
        (fp.RegressionPrior([1, 2], [[0.04, 0.01], [0.02, 0.09]]), False),
        (fp.RegressionPrior([1, 2], [[0, 0], [0, 0.09]]), True),
        (fp.RegressionPrior([1], [[1]], 0), False),
        (fp.PredictivePrior(alpha=0.5, composition=0.5), True),
        (fp.PredictivePrior(composition={"a": 1, "b": -0.5}), False),
        (fp.PredictivePrior(discount=0.5), False),
        (fp.PredictivePrior(fp.Baseline("normal", 0, 1), discount=1), False),
    ],
)
def test_a_prior_is_valid_up_to_the_ends_of_its_ranges(prior, ok):
    assert prior.check().ok == ok


def test_the_total_that_an_average_implies_has_the_variance_of_all_its_units():
    sd = np.sqrt((np.full((8, 8), 3) + 6.25 * np.eye(8)).sum())
    close(feedback.implied_total(fp.MomentPrior(10, 3, 2.5), 8), [80 - Z * sd, 80 + Z * sd])
    close(feedback.implied_total(fp.MomentPrior(10, 9), 5), [50 - 15 * Z, 50 + 15 * Z])


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_the_total_that_a_baseline_implies_allows_for_ties(family):
    prior, variance = fp.PredictivePrior(fp.Baseline(family, 8, 3), 6, discount=0.25), 9 * (5 + 20 * 0.75 / 7)
    truth = stats.norm(40, variance**0.5) if family == "normal" else stats.gamma(40**2 / variance, scale=variance / 40)
    close(feedback.implied_total(prior, 5), truth.ppf([0.05, 0.95]))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_is_fitted_by_maximum_likelihood_and_scored_on_held_out_fifths(family):
    x, kind = np.array([3.1, 4.5, 7.9, 9.2, 18.0]), FAMILIES[family].dist
    if family == "weibull":
        shape = optimize.brentq(lambda k: 1 / k + np.log(x).mean() - x**k @ np.log(x) / (x**k).sum(), 0.1, 20)
        truth = kind(shape, scale=np.mean(x**shape) ** (1 / shape))
    else:
        fixed = {} if family == "normal" else {"floc": 0}
        truth = kind(*kind.fit(x, **fixed))
    [fit] = fp.fit_sample([*x, np.nan], families=[family])
    close([fit.baseline.mean, fit.baseline.sd], [truth.mean(), truth.std()], 1e-6)
    if family != "weibull":
        close(fit.score, np.mean([kind.logpdf(x[at], *kind.fit(np.delete(x, at), **fixed)) for at in range(5)]), 1e-6)


def test_the_best_family_for_a_sample_comes_first_and_each_group_gets_its_own():
    x = FAMILIES["lognormal"].ppf(np.linspace(0.01, 0.99, 30)) ** 2
    scores = [fit.score for fit in fp.fit_sample(x)]
    assert scores == sorted(scores, reverse=True)
    earlier = EarlierSample(pd.DataFrame({"y": x, "g": np.arange(30) % 3 == 0}), "y", "g")
    prior = earlier.prior("normal", "domain", 4, sizes=6)
    close([each.mean for each in prior.domain_baselines.values()], [np.delete(x, np.s_[::3]).mean(), x[::3].mean()])
    assert list(prior.composition.values()) == [4, 2]
    assert (earlier.prior(None, "domain", 4).composition, prior.discount) == (0, 0)


@pytest.mark.parametrize(
    ("family", "limits"), [("normal", None), ("lognormal", None), ("gamma", (2, None)), ("beta", (2, 30))]
)
def test_statements_are_fitted_by_least_squares_on_the_probability_scale(family, limits):
    x, p = np.array([4.0, 6, 7, 12]), np.array([0.1, 0.3, 0.6, 0.9])
    [fit] = fp.fit_quantiles(x[::-1], p[::-1], families=[family], limits=limits)

    def misses(mean, sd):
        return ((fp.Baseline(family, mean, sd, *(limits or ())).cdf(x) - p) ** 2).sum()

    mean, sd = fit.baseline.mean, fit.baseline.sd
    close(fit.score, misses(mean, sd))
    assert all(misses(mean + a, sd + b) > fit.score for a, b in 1e-3 * np.vstack([np.eye(2), -np.eye(2)]))
    assert bool(fit.notes) == (np.abs(fit.baseline.cdf(x) - p).max() > 0.04)


def test_chips_are_statements_at_the_inner_edges_of_the_bins_that_hold_them():
    [chips] = fp.fit_chips([0, 1, 3, 4, 8, 9, 12], [0, 1, 5, 3, 1, 0], families=["normal"])
    [stated] = fp.fit_quantiles([3, 4, 8], [0.1, 0.6, 0.9], families=["normal"])
    assert chips.baseline == stated.baseline
    quartiles = fp.fit_quantiles([0.3, 0.4, 0.5], families=["normal", "gamma"])[0].baseline
    close([quartiles.mean, quartiles.sd], [0.4, 0.1 / stats.norm.ppf(0.75)], 1e-6)
