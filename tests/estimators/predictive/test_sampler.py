"""The urn's random steps and their short cuts, against their exact moments."""

import numpy as np
import pytest
from scipy import special, stats

from finpop_core.estimators.predictive import cells
from finpop_core.estimators.predictive.sampler import Moments, UrnSampler
from tests.dense import close
from tests.estimators.predictive.test_simulate import GAMMA, agree, urn_sum

VALUES, COUNTS = np.array([2.0, 5, 11]), np.array([3.0, 2, 1])


def sampler(count=8000, smooth=False, hasty=False):
    return UrnSampler(np.random.SeedSequence(1), count, smooth, hasty)


class Evenly:
    """Stands in for a generator, with evenly spread quantiles in place of draws."""

    chances = (np.arange(200_000) + 0.5) / 200_000

    def standard_exponential(self, size):
        return -np.log(self.chances).reshape(size)

    def standard_normal(self, size):
        return special.ndtri(self.chances).reshape(size)


def test_three_cumulants_are_those_of_the_urn():
    y = np.repeat(VALUES, [3, 2, 1])
    close(np.add(Moments.of(VALUES, COUNTS).cumulants(7, 6), [y.sum(), 0, 0]), urn_sum(y, 7))
    fresh = Moments(GAMMA.mean, GAMMA.sd**2, GAMMA.third_moment)
    close(fresh.cumulants(7, 2.5, 0.4), urn_sum(np.empty(0), 7, 2.5, 0.4))


def test_a_baseline_folded_into_the_sample_has_the_moments_of_their_mixture():
    others, masses = np.array([1.0, 9, 20]), np.array([0.5, 1.5, 0.7])
    joined = cells.Bulk.of(VALUES[:, None], COUNTS, False).joined(6, Moments.of(others, masses), 2.7)
    truth = stats.rv_discrete(values=(np.append(VALUES, others), np.append(COUNTS, masses) / 8.7))
    [found] = joined.components
    close(
        [found.mean, found.variance, found.third / found.variance**1.5, joined.mass], [*truth.stats(moments="mvs"), 8.7]
    )


def test_a_dominant_value_stays_exact_and_a_minor_baseline_joins_the_rest():
    y = np.append(np.linspace(20, 40, 40), 90)
    urn = cells.summing_urn(y[:, None], np.ones(41), cells.Fresh(GAMMA, 2, 0, True), 2, 500, False, False)
    assert urn.atoms.tolist() == [[90]] and urn.masses.tolist() == [1, 42]
    edge = 0.1 * 41 * y.var() / (144 + (y.mean() - 30) ** 2)
    assert [cells.is_minor(GAMMA, edge * each, y, np.ones(41)) for each in (0.999, 1.001)] == [True, False]


@pytest.mark.parametrize("third", [-9.0, 20.0])
def test_matched_draws_are_a_shifted_gamma(third):
    draws = sampler().matching(np.array([3.0]), np.array([4.0]), np.array([third]))
    assert stats.kstest(draws, stats.pearson3(third / 8, 3, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize("shape", [1e-3, 0.04, 0.7, 6, 29.5, 31, 400])
def test_smooth_gamma_draws_are_the_quantiles_at_their_normal_scores(shape):
    chances = special.ndtr(sampler().rng.standard_normal(500))
    found = sampler(500, smooth=True).gamma(np.array([shape]))
    seen = found > 1e-250
    assert np.abs(special.gammainc(shape, found) - chances)[seen].max() < 1e-3 and seen.mean() > 0.4


def test_a_hasty_sampler_draw_from_the_same_distributions():
    gammas = sampler(hasty=True).gamma(np.array([[2.5], [45.0]]))
    assert min(stats.kstest(each, stats.gamma(a).cdf).pvalue for each, a in zip(gammas, (2.5, 45), strict=True)) > 0.01
    for discount in (0, 0.3):
        assert (
            stats.kstest(sampler(hasty=True).stick(discount, 3.5, 8000), stats.beta(1 - discount, 3.5).cdf).pvalue
            > 0.01
        )


@pytest.mark.parametrize("skewness", [-0.36, 0, 0.2])
def test_hasty_short_cuts_keep_the_moments(skewness):
    hasty = sampler(200_000, hasty=True)
    hasty.rng = Evenly()
    once = hasty.gamma(np.array([0.98]))
    close([once.mean(), once.var()], [0.98, 0.98], 1e-3)
    sums = hasty.matching(np.array([7.0]), np.array([4.0]), np.array([8 * skewness]))
    assert [sums.mean(), sums.var(), stats.skew(sums)] == pytest.approx([7, 4, skewness], abs=2e-3)


def test_a_hasty_sampler_take_no_short_cut_beyond_its_range():
    third = np.array([0.1, 0.37])
    close(*(sampler(2, hasty=each).matching(np.ones(2), np.ones(2), third) for each in (True, False)))
    for shape in (0.97, 1.1):
        close(*(sampler(9, hasty=each).gamma(np.array([shape])) for each in (True, False)))


def test_a_hasty_sampler_keep_the_variance_of_a_split_of_varying_units():
    units = np.linspace(300, 900, 8000)
    counts = sampler(hasty=True).split(units, COUNTS)
    agree((counts[2] - units / 6) / np.sqrt(units * (units + 6) / 7), 0, 5 / 36)


@pytest.mark.parametrize(("units", "mass", "discount"), [(2, 0.5, 0.6), (5, 1.5, 0.3), (400, 3, 0.8), (70, np.inf, 0)])
def test_values_from_the_baseline_follow_an_urn_of_their_own(units, mass, discount):
    draws = cells.Fresh(GAMMA, mass, discount).draw(sampler(4000), np.full(4000, float(units)))[0]
    agree(draws, *urn_sum(np.empty(0), units, min(mass, 1e9), discount))


def test_masses_so_small_that_their_gammas_underflow_give_everything_to_one_category():
    counts = sampler().split(np.full(8000, 5.0), np.array([1e-9, 3e-9]))
    assert set(counts[0]) == {0, 5} and counts[0].mean() == pytest.approx(1.25, abs=0.1)
