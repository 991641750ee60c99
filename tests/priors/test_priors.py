import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import finpop_core as fp
from finpop.workshop import feedback, region
from finpop_core.priors import coherence
from finpop_core.priors.baseline import FAMILIES
from finpop_core.priors.categorical import all_valid


@st.composite
def categorical_priors(draw, sizes=(2, 12)):
    """One-slider priors, disturbed by anything from a whisper to a shout."""
    k, rng = draw(st.integers(*sizes)), np.random.default_rng(draw(st.integers(0, 2**32)))
    start = fp.CategoricalPrior.from_worth(rng.dirichlet(np.full(k, 3)), 10 ** rng.uniform(-0.5, 2.5))
    noise = rng.normal(size=(k - 1, k - 1)) * start.rho[0][0] * 10 ** rng.uniform(-2.5, 0.7)
    return fp.CategoricalPrior(start.m, np.array(start.rho) + noise + noise.T)


@given(st.integers(2, 12), st.floats(0.01, 1e6), st.integers(0, 1000))
def test_the_one_slider_prior_is_always_valid(k, worth, seed):
    prior = fp.CategoricalPrior.from_worth(np.random.default_rng(seed).dirichlet(np.ones(k)), worth)
    assert prior.check().ok
    assert prior.worth == pytest.approx(worth)


@settings(max_examples=300)
@given(categorical_priors((3, 3)))
def test_theorem_one_agrees_with_the_eigenvalues(prior):
    passed = {condition.key: condition.ok for condition in prior.check().conditions}
    eigenvalues = all(np.linalg.eigvalsh(matrix).min() > 0 for matrix in (prior.R, prior.Vs))
    assert (
        (passed["rho"] and all(passed[f"theorem{number}"] for number in (1, 2, 3, 4)))
        == eigenvalues
        == (passed["R"] and passed["V_s"])
    )


def test_passing_theorem_one_is_not_enough():
    prior = fp.CategoricalPrior([0.5, 0.3, 0.2], [[0.5, 0], [0, 0.1]], ["bus", "car", "bike"])
    [failure] = prior.check().failures
    assert prior.pairs[0, 2] == pytest.approx(-0.025)
    assert "'bus' and another in 'bike'" in failure.detail


@pytest.mark.parametrize(
    ("m", "rho", "key"),
    [
        ([0.5, 0.6], [[0.1]], "sum"),
        ([1.0, 0.0], [[0.1]], "ranges"),
        ([0.5, 0.5], [[0.0]], "R"),
        ([0.5, 0.5], [[1.0]], "rho"),
        ([0.5, 0.5], [[np.nan]], "rho"),
        ([0.25] * 4, 0.9 * np.eye(3), "V_s"),
        ([0.3, 0.3, 0.4], [[0.1, -0.02], [-0.04, 0.1]], "symmetry"),
    ],
)
def test_each_fault_fails_its_own_condition_and_can_be_repaired(m, rho, key):
    prior = fp.CategoricalPrior(m, rho)
    assert prior.check().failures[0].key == key
    assert not all_valid([prior])[0]
    assert fp.nearest_valid(prior).check().ok


@given(categorical_priors())
def test_correlations_and_conditional_probabilities_stay_in_step(prior):
    given_another, m = prior.conditionals, np.array(prior.m)
    np.testing.assert_allclose(
        fp.CategoricalPrior.from_conditionals(m, given_another[:-1, :-1]).rho, prior.rho, atol=1e-10
    )
    np.testing.assert_allclose(np.diag(given_another)[:-1], m[:-1] + np.diag(prior.rho) * (1 - m[:-1]), atol=1e-12)
    np.testing.assert_allclose(given_another.sum(axis=0), 1)


@settings(max_examples=100)
@given(categorical_priors(), st.data())
def test_an_entrys_range_is_exactly_where_the_check_passes(prior, data):
    entry = data.draw(st.sampled_from(coherence.entries(prior)))
    ends = region.valid_range(prior, entry)
    tried = list(np.linspace(-0.95, 0.95, 20))
    if ends:
        tried += [end + side * 1e-3 * (ends[1] - ends[0]) for end in ends for side in (-1, 1)]
    priors = [prior.with_correlation(*entry, value) for value in tried]
    expected = [bool(ends) and ends[0] < value < ends[1] for value in tried]
    assert [each.check().ok for each in priors] == expected == all_valid(priors).tolist()


@given(categorical_priors())
def test_repair_gives_a_valid_prior_and_leaves_a_valid_one_alone(prior):
    repaired = fp.nearest_valid(prior)
    assert repaired.check().ok
    assert (repaired == prior) == prior.check().ok
    assert repaired.m == pytest.approx(prior.m)
    # No valid prior may lie in a direction that gets closer: the mark of a projection onto a convex set.
    here, target = np.array(repaired.rho), np.array(prior.rho)
    own = np.diag(target)
    most = 2 * (1 / own[own > 0].min() - 1) if (own > 0).any() else 1e4
    if repaired != prior:
        assert 1 / linalg.eigvalsh(here, prior.ceiling).min() - 1 <= max(most, 0.011) * (1 + 1e-6) or most == 1e4
    for worth in (each for each in (0.1, 1, 30) if each < most):
        towards = np.array(fp.CategoricalPrior.from_worth(prior.m, worth).rho) - here
        assert ((target - here) * towards).sum() <= 1e-7


def test_repair_finds_the_point_that_a_general_optimiser_finds():
    prior = fp.CategoricalPrior([0.5, 0.3, 0.2], [[0.5, 0], [0, 0.1]])

    def at(x):
        return fp.CategoricalPrior(prior.m, [[x[0], x[2]], [x[2], x[1]]])

    def margins(x):
        return np.concatenate([at(x).pairs.ravel(), np.linalg.eigvalsh(at(x).R), np.linalg.eigvalsh(at(x).Vs)])

    best = optimize.minimize(
        lambda x: ((np.array(at(x).rho) - prior.rho) ** 2).sum(),
        [0.3, 0.3, -0.2],
        constraints={"type": "ineq", "fun": margins},
        tol=1e-12,
    )
    np.testing.assert_allclose(fp.nearest_valid(prior).rho, at(best.x).rho, atol=2e-3)


def test_the_valid_region_separates_valid_from_invalid():
    prior = fp.CategoricalPrior.from_worth([0.4, 0.3, 0.2, 0.1], 10)
    outline = region.valid_region(prior, (0, 0), (0, 1))
    for stretch, valid in ((0.97, True), (1.03, False)):
        points = outline.mean(axis=0) + stretch * (outline - outline.mean(axis=0))
        assert {prior.with_correlation(0, 0, x).with_correlation(0, 1, y).check().ok for x, y in points} == {valid}


def test_a_range_for_the_average_becomes_m_v_and_c():
    prior = fp.MomentPrior.from_range(100, 100 - 16.448536, 100 + 16.448536, spread=30)
    assert (prior.m, prior.c, prior.v) == pytest.approx((100, 100, 1000))
    assert feedback.implied_total(prior, 100) == pytest.approx(
        10_000 + 1.6448536 * np.sqrt(1_090_000) * np.array([-1, 1])
    )
    with pytest.raises(fp.InputError, match="best guess 100"):
        fp.MomentPrior.from_range(100, 110, 120)


def test_clashing_correlations_between_strata_are_named():
    prior = fp.MomentPrior({"N": 1, "S": 1, "E": 1}, 1, correlation=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    assert "'N', 'S' and 'E' clash" in prior.check().failures[0].detail


def test_quantile_fits_are_no_worse_than_shelfs(reference):
    for case in json.loads((reference / "quantile_fits.json").read_text()):
        for fit in fp.fit_quantiles(case["values"], case["probabilities"], families=["normal", "lognormal", "gamma"]):
            squares = ((fit.baseline.cdf(case["values"]) - case["probabilities"]) ** 2).sum()
            # The reference is printed to eight decimals.
            assert squares <= case["sum_of_squares"][fit.family] + 5e-9


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_recovered_from_quantiles_chips_and_a_sample(family):
    truth = fp.Baseline(family, 50, 35)
    sample = truth.draw(np.random.default_rng(1), 20_000)
    assert (sample.mean(), sample.std()) == pytest.approx((50, 35), rel=0.03)
    levels = np.array([0, 0.1, 0.3, 0.6, 0.8, 0.95, 1])
    edges = truth.quantile(np.clip(levels, 1e-9, 1 - 1e-9))
    for fits, tolerance in (
        (fp.fit_quantiles(edges[1:-1], levels[1:-1]), 1e-4),
        (fp.fit_chips(edges, 20 * np.diff(levels)), 1e-4),
        (fp.fit_sample(sample), 0.03),
    ):
        assert fits[0].family == family
        assert (fits[0].baseline.mean, fits[0].baseline.sd) == pytest.approx((50, 35), rel=tolerance)


def test_zero_rules_out_the_positive_families_with_a_reason():
    for fits in (fp.fit_quantiles([0, 5, 12]), fp.fit_sample([0, 1, 2, 3, 5, 8, 13])):
        assert [fit.family for fit in fits if fit.baseline] == ["normal"]
        assert all("zero or negative" in fit.notes[0] for fit in fits[1:])


def test_a_fit_that_misses_what_the_expert_said_says_so():
    assert "where you said" in fp.fit_quantiles([10, 11, 100], families=["normal"])[0].notes[0]
    with pytest.raises(fp.InputError, match="not above"):
        fp.fit_quantiles([10, 9, 12])


def test_a_pool_has_the_moments_of_the_mixture():
    pooled = fp.pool([fp.MomentPrior({"a": 10, "b": 0}, 4, 3), fp.MomentPrior({"b": 8, "a": 14}, 8, 5)], [3, 1])
    assert (pooled.m, pooled.c) == ({"a": 11, "b": 2}, {"a": 8, "b": 17})
    assert pooled.correlation[0][1] == pytest.approx(6 / np.sqrt(8 * 17))
    first, second = (
        fp.CategoricalPrior.from_worth([0.2, 0.3, 0.5], 9, "xyz"),
        fp.CategoricalPrior.from_worth([0.1, 0.3, 0.6], 40, "zyx"),
    )
    np.testing.assert_allclose(fp.pool([first, second]).pairs, (first.pairs + second.pairs[::-1, ::-1]) / 2)
    mixed = fp.pool(
        [fp.PredictivePrior(fp.Baseline("gamma", 10, 3), 2), fp.PredictivePrior(fp.Baseline("normal", 20, 4), 6)]
    )
    sample = mixed.baseline.draw(np.random.default_rng(1), 100_000)
    assert (mixed.alpha, mixed.baseline.mean, mixed.baseline.sd, mixed.baseline.quantile(0.9)) == pytest.approx(
        (4, sample.mean(), sample.std(), np.quantile(sample, 0.9)), rel=0.01
    )


def test_drafts_and_unlike_priors_cannot_be_pooled():
    good = fp.CategoricalPrior.from_worth([0.5, 0.5], 3)
    for other in (fp.CategoricalPrior([0.5, 0.5], [[2]]), fp.MomentPrior(1, 1)):
        with pytest.raises(fp.InputError):
            fp.pool([good, other])


def test_feedback_never_gives_a_chance_to_an_impossible_share():
    [common, rare] = feedback.implications(fp.CategoricalPrior.from_worth([0.9, 0.1], 0.5))
    assert "exceeds 99.990%" in common and "below 0.010%" in rare


def test_feedback_on_a_very_rare_category_keeps_its_digits():
    rare = feedback.implications(fp.CategoricalPrior.from_worth([1 - 2e-5, 2e-5], 1e6))[1]
    # The 95% and 5% points of Beta(20, 999,980).
    assert "exceeds 0.00279%" in rare and "below 0.00133%" in rare


SHARES, GAMMA = [0.5, 0.5], fp.Baseline("gamma", 10, 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fp.Baseline("stated", 1, 1, knots=5), "knots"),
        (lambda: fp.Baseline.through([(0.1, 1, 2), (0.9, 2, 3)]), "pairs"),
        (lambda: fp.Baseline.through([]), "no knots"),
        (lambda: fp.Baseline.through([(0.1, 1), (0.9, 2)], "low"), "limit"),
        (lambda: fp.Baseline.lognormal("1", 1), "mu"),
        (lambda: fp.Baseline.weibull(1, None), "scale"),
        (lambda: fp.CategoricalPrior({1: 0.5, 2: 0.5}, [[0.1]]), "list of numbers"),
        (lambda: fp.CategoricalPrior(SHARES, [[0.1]], labels=5), "labels"),
        (lambda: fp.CategoricalPrior(SHARES, [[0.1]], per="domain", groups=[SHARES]), "no labels"),
        (lambda: fp.CategoricalPrior(SHARES, [[0.1]], per="domain", groups={"a": [0.5, None]}), "add up to 1"),
        (lambda: fp.CategoricalPrior(SHARES, [[0.1]], experts=[(1, fp.MomentPrior(1, 1))]), "pool"),
        (lambda: fp.CategoricalPrior.from_worth(None, 3), "list of numbers"),
        (lambda: fp.CategoricalPrior.from_worth(SHARES, "3"), "worth"),
        (lambda: fp.MomentPrior(1, {}), "names no group"),
        (lambda: fp.MomentPrior(1, 1, correlation=None), "correlation is None"),
        (lambda: fp.MomentPrior.from_range(2, 1, 3, chance=90), "chance"),
        (lambda: fp.RegressionPrior(1, 1), "coefficients"),
        (lambda: fp.RegressionPrior([], []), "no coefficients"),
        (lambda: fp.RegressionPrior.from_range([1, 2], [0], [3, 4]), "differ in number"),
        (lambda: fp.PredictivePrior(GAMMA, vanishing="no"), "vanishing"),
        (lambda: fp.PredictivePrior(GAMMA, alpha={}), "names no group"),
        (lambda: fp.PredictivePrior(domain_baselines=[GAMMA]), "no labels"),
        (lambda: fp.PredictivePrior(GAMMA, experts=[(0.5, fp.PredictivePrior(GAMMA))]), "pool"),
        (lambda: fp.PredictivePrior().mean_sd(), "no baseline"),
        (lambda: fp.fit_quantiles(["low", "mid", "high"]), "list of numbers"),
        (lambda: fp.fit_quantiles([1, 2, 3], families=[]), "family"),
        (lambda: fp.fit_chips(None, [1, 2, 3]), "edges"),
        (lambda: fp.fit_chips(range(4), [1, np.inf, 3]), "do not fit together"),
        (lambda: fp.fit_sample(np.arange(20).reshape(10, 2)), "list of numbers"),
        (lambda: fp.fit_sample(range(9), families=None), "families"),
        (lambda: fp.pool(fp.MomentPrior(1, 1)), "not a list"),
        (lambda: fp.pool([GAMMA, GAMMA]), "needs priors"),
        (lambda: fp.pool([fp.MomentPrior(1, 1)], {"a": 1}), "list of numbers"),
        (lambda: fp.nearest_valid(fp.MomentPrior(1, -1)), "shares"),
    ],
)
def test_an_argument_of_the_wrong_form_is_refused_in_words(call, words):
    with pytest.raises(fp.InputError, match=words):
        call()


def test_a_numpy_correlation_and_one_family_by_name_are_honoured():
    assert fp.MomentPrior(1, 1, correlation=np.float32(0.5)).correlation == 0.5
    assert [fit.family for fit in fp.fit_quantiles([1, 2, 3], families="gamma")] == ["gamma"]


def test_the_implied_total_under_a_process_is_a_gamma_with_the_urns_two_moments():
    variance = 100 * 9 * (1 + 99 * (1 - 0.2) / (1 + 7))
    expected = stats.gamma(1000**2 / variance, scale=variance / 1000).ppf([0.05, 0.95])
    assert feedback.implied_total(fp.PredictivePrior(GAMMA, 7, discount=0.2), 100) == pytest.approx(expected)


def test_a_clash_among_many_categories_is_repaired():
    # With equal shares and one correlation out of place, the nearest point keeps the others' symmetry.
    start = fp.CategoricalPrior.from_worth([1 / 20] * 20, 10)
    repaired = fp.nearest_valid(start.with_correlation(0, 1, 0.5))
    assert repaired.check().ok and start.rho[0][1] < repaired.rho[0][1] < 0.5
    assert np.ptp(np.diag(repaired.rho)[2:]) < 1e-7
