"""Baselines and fits that keep to an expert's limits."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import finpop_core as fp
from finpop.analysis import saved
from finpop.workshop.named import NamedPrior

LOPSIDED = ((0.05, 17), (0.5, 20), (0.95, 32))
BOUNDED = [
    fp.Baseline("beta", 20, 5, 10, 50),
    fp.Baseline("gamma", 20, 5, 10),
    *(fp.Baseline.through(LOPSIDED, *ends) for ends in ((10, 50), (10, None), (None, 50), (None, None))),
    replace(fp.Baseline.through(LOPSIDED, 10, 50), mean=30, sd=3),
]


def test_quartiles_of_a_share_put_no_belief_above_one():
    fits = fp.fit_quantiles([0.80, 0.92, 0.97], limits=(0, 1))
    assert [fit.family for fit in fits] == ["stated", "beta"]
    for fit in fits:
        assert fit.baseline.cdf([-0.1, 0, 1, 1.1]).tolist() == [0, 0, 1, 1]
        assert fit.baseline.cdf([0.80, 0.92, 0.97]) == pytest.approx([0.25, 0.5, 0.75], abs=0.03)


@given(st.lists(st.floats(0.3, 30), min_size=4, max_size=4), st.booleans(), st.booleans())
def test_the_best_fit_meets_any_lopsided_range_within_its_limits(gaps, floor, ceiling):
    values, top = np.cumsum(gaps)[:3] - 7, sum(gaps) - 7
    limits = (-7 if floor else None, top if ceiling else np.inf)
    best = fp.fit_quantiles(values, [0.05, 0.5, 0.95], limits=limits, families=["stated"])[0].baseline
    assert best.quantile([0.05, 0.5, 0.95]) == pytest.approx(values, abs=1e-7)
    drawn = best.draw(np.random.default_rng(1), 500)
    assert (not floor or drawn.min() >= -7) and (not ceiling or drawn.max() <= top)


@pytest.mark.parametrize("baseline", BOUNDED)
def test_moments_density_and_draws_of_a_bounded_baseline_agree(baseline):
    x = np.linspace(*baseline.quantile([1e-12, 1 - 1e-12]), 400_001)
    density = np.exp(baseline.log_density(x))
    found = [integrate.trapezoid(density * (x - baseline.mean) ** power, x) for power in range(4)]
    assert found == pytest.approx([1, 0, baseline.sd**2, baseline.third_moment], rel=2e-3, abs=2e-3)
    assert stats.kstest(baseline.draw(np.random.default_rng(2), 5000), baseline.cdf).pvalue > 0.01
    assert baseline.positive == (baseline.low is not None)


def test_a_beta_and_a_shifted_gamma_are_recovered_from_their_quartiles():
    for truth, limits in ((stats.beta(2, 5, 10, 40), (10, 50)), (stats.gamma(3, -4, 2), (-4, None))):
        [fit] = fp.fit_quantiles(truth.ppf([0.25, 0.5, 0.75]), families=[truth.dist.name], limits=limits)
        assert (fit.baseline.mean, fit.baseline.sd) == pytest.approx((truth.mean(), truth.std()), rel=1e-5)


def test_chips_with_an_empty_bin_between_them_are_followed():
    best = fp.fit_chips(range(6), [2, 3, 0, 4, 1], limits=(0, 5))[0].baseline
    assert best.cdf([1, 2, 3, 4]) == pytest.approx([0.2, 0.5, 0.5, 0.9], abs=1e-3)


def test_limits_are_honoured_or_refused():
    [fit] = fp.fit_quantiles([1, 2, 3], limits=(0, 5), families=["lognormal"])
    assert fit.baseline is None and "upper limit" in fit.notes[0]
    for limits, words in (((1, 5), "not above the lower"), ((0, 2.5), "not below"), ((5, 0), "lower one"), (3, "two")):
        with pytest.raises(fp.InputError, match=words):
            fp.fit_quantiles([1, 2, 3], limits=limits)
    with pytest.raises(fp.InputError, match="within the limits"):
        fp.Baseline("beta", 0.9, 0.4, 0, 1)


def test_a_bounded_baseline_is_saved_and_reopened_and_serves_the_predictive_method(schools):
    named = [NamedPrior(str(at), fp.PredictivePrior(each, 3)) for at, each in enumerate(BOUNDED)]
    assert fp.import_priors(saved.export_priors(named)) == named
    scores = fp.Baseline.through(((0.25, 480), (0.5, 500), (0.75, 540)), 400, 1000)
    result = fp.predictive(schools, "api00", prior=fp.PredictivePrior(scores, 1e6), draws=200)
    assert result.table.estimate[0] == pytest.approx(scores.mean, rel=0.02)
    assert scores.in_family("gamma") == fp.Baseline("gamma", scores.mean, scores.sd, 400)
