"""Which priors on shares are valid, one at a time and in bulk, and what edits and pools keep of a prior."""

import numpy as np
import pytest
from scipy import stats

import finpop_core as fp
from finpop.workshop import feedback, region
from finpop.workshop.named import NamedPrior, free_name, relabelled
from finpop.workshop.pools import can_join, pool_of
from finpop_core.priors.categorical import all_valid
from tests.dense import close

M = np.array([0.45, 0.35, 0.2])
EXPAND = np.array([[1, 0], [0, 1], [-1, -1]]) * np.sqrt(M * (1 - M))[:2]


def test_a_prior_is_valid_when_both_covariances_are_definite_and_no_pair_is_negative():
    tables = np.random.default_rng(1).uniform([-0.1, -0.8, -0.1], [1.1, 0.2, 1.1], (60, 3))[:, [[0, 1], [1, 2]]]
    R, priors = EXPAND @ tables @ EXPAND.T, [fp.CategoricalPrior(M, rho) for rho in tables]
    pairs = R + np.outer(M, M)
    holds = [np.linalg.eigvalsh(each[:, :2, :2])[:, 0] > 0 for each in (R, np.diag(M) - pairs)]
    holds.append(pairs.min(axis=(1, 2)) >= 0)
    found = [{each.key: each.ok for each in prior.check().conditions} for prior in priors]
    assert [[each[key] for each in found] for key in ("R", "V_s", "pairs")] == np.array(holds).tolist()
    good = priors[np.all(holds, axis=0).argmax()]
    lopsided = np.add(good.rho, [[0, 0.01], [0, 0]])
    faults = [([0.45, 0.35, 0.3], good.rho), ([0.45, 0.65, -0.1], good.rho), (M, lopsided), (M, [[0.1, 0], [0, 1.5]])]
    priors += [fp.CategoricalPrior(*each) for each in faults]
    assert all_valid(priors).tolist() == [*np.all(holds, axis=0), False, False, False, False]
    assert [each.check().failures[0].key for each in priors[60:]] == ["sum", "ranges", "symmetry", "rho"]


def test_a_pair_that_never_occurs_is_allowed():
    prior = fp.CategoricalPrior([0.25, 0.25, 0.5], [[0.5, -1 / 3], [-1 / 3, 0.5]])
    assert prior.check().ok and all_valid([prior, prior]).all()


def test_a_correlation_has_no_valid_value_where_the_others_clash():
    prior = fp.CategoricalPrior.from_worth([0.35, 0.25, 0.3, 0.1], 4)
    assert region.valid_range(prior.with_correlation(2, 2, -0.1), (0, 0)) is None
    assert region.valid_range(prior.with_correlation(0, 0, -0.1), (0, 1)) is None
    assert region.valid_region(prior.with_correlation(2, 2, -0.1), (0, 0), (1, 1)).shape == (0, 2)
    pairs_only = fp.CategoricalPrior([0.1, 0.1, 0.4, 0.4], [[0.4, -0.2, 0], [-0.2, 0.4, 0], [0, 0, 0.05]])
    assert region.valid_range(pairs_only, (2, 2)) is None


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_table_of_covariances_is_judged_by_its_correlations(scale):
    sd = np.array([scale, 0.3])
    check = fp.RegressionPrior([1, 2], np.array([[1, 0.6], [0.6, 1]]) * np.outer(sd, sd)).check()
    close(check.eigenvalues["R"], [0.4, 1.6])


def test_a_beta_is_recovered_far_from_zero_and_a_wide_family_from_its_tails():
    truth = stats.beta(0.8, 1.4, 100, 3)
    [fit] = fp.fit_quantiles(truth.ppf([0.25, 0.5, 0.75]), families=["beta"], limits=(100, 103))
    close([fit.baseline.mean, fit.baseline.sd], [truth.mean(), truth.std()], 1e-6)
    for truth in (stats.lognorm(2, scale=3e-7), stats.lognorm(0.05, scale=4e9), stats.norm(-3e9, 2e7)):
        family, p = {"norm": "normal", "lognorm": "lognormal"}[truth.dist.name], [0.02, 0.3, 0.99]
        [fit] = fp.fit_quantiles(truth.ppf(p), p, families=[family])
        close([fit.baseline.mean, fit.baseline.sd], [truth.mean(), truth.std()], 1e-6)


def test_of_two_local_fits_the_closer_is_kept():
    x, p = np.array([0.0, 1, 100]), np.array([0.1, 0.6, 0.8])
    [fit] = fp.fit_quantiles(x, p, families=["normal"])
    close(fit.score, 0.2**2, 1e-6)
    [curve] = fp.fit_chips(range(6), [2, 3, 0, 4, 1], families=["stated"])
    close(curve.score, ((curve.baseline.cdf([1, 2, 3, 4]) - [0.2, 0.5, 0.5, 0.9]) ** 2).sum())


def test_a_stated_curve_moved_to_other_moments_keeps_its_shape():
    curve = fp.Baseline.through(((0.05, 17), (0.5, 20), (0.95, 32)))
    moved, p = fp.Baseline("stated", -400, 0.02, knots=curve.knots), [0.1, 0.5, 0.97]
    close((moved.quantile(p) + 400) / 0.02, (curve.quantile(p) - curve.mean) / curve.sd, 1e-6)
    assert curve.cdf([-1e9, 1e9]).tolist() == [0, 1]


def test_a_pool_of_one_is_that_prior_and_a_pool_keeps_the_first_members_labels():
    shares = fp.CategoricalPrior.from_worth(M, 4, list("klm"), per="domain")
    close(fp.pool([shares]).rho, shares.rho)
    average = fp.MomentPrior(3, 4, 5, 0.25, "domain")
    assert fp.pool([average]) == average
    line = fp.RegressionPrior([1, 2], np.eye(2), 3, ["x"])
    assert fp.pool([line]) == line
    process = fp.PredictivePrior(fp.Baseline("normal", 0, 1), 2, True, per="domain")
    assert (fp.pool([process]).vanishing, fp.pool([process]).per, process.composition) == (True, "domain", 0)
    named = {name: NamedPrior(name, average, "y") for name in "AB"}
    pooled = pool_of("Both", {"A": 1}, named)
    assert (pooled.variable, can_join(*named.values()), can_join(pooled, named["A"])) == ("y", True, False)
    assert free_name("A", ["A", "A (2)"]) == "A (3)"
    assert relabelled(shares, {"k": "z"}) == fp.CategoricalPrior.from_worth(M, 4, list("zlm"), per="domain")


def test_only_a_prior_that_was_fine_tuned_lists_its_correlations():
    plain = fp.CategoricalPrior.from_worth(M, 4, list("klm"))
    tuned = feedback.parameters(plain.with_correlation(0, 0, 0.21))
    assert set(tuned) - set(feedback.parameters(plain)) == {"Correlations between two units (ρ)"}
    assert tuned["Correlations between two units (ρ)"].startswith("both k: 0.21")


@pytest.mark.parametrize("entry", [(0, 0), (1, 1), (0, 1), (1, 2)])
def test_a_correlation_is_valid_just_inside_its_range_and_not_just_outside(entry):
    prior = fp.CategoricalPrior.from_worth([0.3, 0.25, 0.25, 0.2], 0.4)
    step = np.zeros((3, 3))
    step[entry] = step[entry[::-1]] = 1
    low, high = region.valid_range(prior, entry)
    wrong = fp.CategoricalPrior(prior.m, np.where(step, -0.99, prior.rho).tolist())
    close(region.valid_range(wrong, entry), [low, high])
    tried = (np.where(step, value, prior.rho) for value in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6))
    assert [fp.CategoricalPrior(prior.m, rho.tolist()).check().ok for rho in tried] == [False, True, True, False]


def test_impossible_shares_are_named_alone_and_endless_ones_are_repaired_as_none():
    prior = fp.CategoricalPrior([1.2, -0.2], [[0.1]])
    [failure] = prior.check().failures
    assert "120.0%" in failure.detail and np.isfinite(prior.scale).all()
    assert len(prior.check().conditions) == 3
    repaired = fp.nearest_valid(fp.CategoricalPrior([0.5, np.inf, -np.inf, 0.5], (0.1 * np.eye(3)).tolist()))
    close(repaired.m, np.array([1, 0.001, 0.001, 1]) / 2.002)
