"""The steps of the predictive simulation, each against the distribution that it stands for."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import finpop_core as fp
from finpop_core.estimators.predictive import cells, estimator
from finpop_core.estimators.predictive.sampler import Moments, UrnSampler
from finpop_core.estimators.question import Question, Sample
from tests import dense
from tests.dense import close, flagged, indicators, limits, linearised, rows
from tests.estimators.predictive.test_simulate import GAMMA, RAW, agree, urn_sum

T = np.array([[0.025], [0.975]])
VALUES, COUNTS = np.array([2.0, 5, 11]), np.array([3.0, 2, 1])


def dice(count=8000, smooth=False, hasty=False):
    return UrnSampler(np.random.SeedSequence(1), count, smooth, hasty)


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
    draws = dice().matching(np.array([3.0]), np.array([4.0]), np.array([third]))
    assert stats.kstest(draws, stats.pearson3(third / 8, 3, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize("shape", [1e-3, 0.04, 0.7, 6, 29.5, 31, 400])
def test_smooth_gamma_draws_are_the_quantiles_at_their_normal_scores(shape):
    chances = special.ndtr(dice().rng.standard_normal(500))
    found = dice(500, smooth=True).gamma(np.array([shape]))
    seen = found > 1e-250
    assert np.abs(special.gammainc(shape, found) - chances)[seen].max() < 1e-3 and seen.mean() > 0.4


def test_hasty_dice_draw_from_the_same_distributions():
    gammas = dice(hasty=True).gamma(np.array([[2.5], [45.0]]))
    assert min(stats.kstest(each, stats.gamma(a).cdf).pvalue for each, a in zip(gammas, (2.5, 45), strict=True)) > 0.01
    for discount in (0, 0.3):
        assert (
            stats.kstest(dice(hasty=True).stick(discount, 3.5, 8000), stats.beta(1 - discount, 3.5).cdf).pvalue > 0.01
        )


class Evenly:
    """Stands in for a generator, with evenly spread quantiles in place of draws."""

    chances = (np.arange(200_000) + 0.5) / 200_000

    def standard_exponential(self, size):
        return -np.log(self.chances).reshape(size)

    def standard_normal(self, size):
        return special.ndtri(self.chances).reshape(size)


@pytest.mark.parametrize("skewness", [-0.36, 0, 0.2])
def test_hasty_short_cuts_keep_the_moments(skewness):
    hasty = dice(200_000, hasty=True)
    hasty.rng = Evenly()
    once = hasty.gamma(np.array([0.98]))
    close([once.mean(), once.var()], [0.98, 0.98], 1e-3)
    sums = hasty.matching(np.array([7.0]), np.array([4.0]), np.array([8 * skewness]))
    assert [sums.mean(), sums.var(), stats.skew(sums)] == pytest.approx([7, 4, skewness], abs=2e-3)


def test_hasty_dice_take_no_short_cut_beyond_its_range():
    third = np.array([0.1, 0.37])
    close(*(dice(2, hasty=each).matching(np.ones(2), np.ones(2), third) for each in (True, False)))
    for shape in (0.97, 1.1):
        close(*(dice(9, hasty=each).gamma(np.array([shape])) for each in (True, False)))


def test_hasty_dice_keep_the_variance_of_a_split_of_varying_units():
    units = np.linspace(300, 900, 8000)
    counts = dice(hasty=True).split(units, COUNTS)
    agree((counts[2] - units / 6) / np.sqrt(units * (units + 6) / 7), 0, 5 / 36)


@pytest.mark.parametrize(("units", "mass", "discount"), [(2, 0.5, 0.6), (5, 1.5, 0.3), (400, 3, 0.8), (70, np.inf, 0)])
def test_values_from_the_baseline_follow_an_urn_of_their_own(units, mass, discount):
    draws = cells.Fresh(GAMMA, mass, discount).draw(dice(4000), np.full(4000, float(units)))[0]
    agree(draws, *urn_sum(np.empty(0), units, min(mass, 1e9), discount))


def test_masses_so_small_that_their_gammas_underflow_give_everything_to_one_category():
    counts = dice().split(np.full(8000, 5.0), np.array([1e-9, 3e-9]))
    assert set(counts[0]) == {0, 5} and counts[0].mean() == pytest.approx(1.25, abs=0.1)


@pytest.mark.parametrize("name", ["simple", "weighted"])
def test_without_the_correction_a_population_is_endless_and_keeps_its_size(name):
    frame = rows()
    survey = fp.Survey(frame, sizes=70, fpc=False) if name == "simple" else fp.Survey(frame, weight="w", fpc=False)
    for variable, statistic in (("y", "total"), (None, "size")):
        direct = fp.direct(survey, variable, "g", statistic).table
        draws = fp.predictive(survey, variable, "g", statistic, draws=3000).draws
        agree(draws, direct["estimate"], direct["se"].to_numpy() ** 2 * (60 / 62 if name == "simple" else 1))


def test_weights_scaled_to_the_sample_leave_an_opinion_the_weight_it_has_in_an_endless_population():
    survey = fp.Survey(rows().assign(w=1e-9), weight="w")
    for method, prior in ((fp.predictive, fp.PredictivePrior(GAMMA, 9)), (fp.bayes_linear, fp.MomentPrior(30, 4, 6))):
        table = method(survey, "y", prior=prior, **({"draws": 500} if method is fp.predictive else {})).table
        close(table["prior_weight"], 9 / 70, 1e-6)
        close(table["estimate"], (270 + rows()["y"].sum()) / 70, 0.01)


@pytest.mark.parametrize("per", [None, "population"])
def test_a_size_that_is_not_whole_is_filled_in_proportion(per):
    frame = pd.DataFrame({"y": [10.0] * 4, "g": list("ppqq")})
    prior = fp.PredictivePrior(fp.Baseline("normal", 50, 1e-6), 1e9, per=per)
    for size in (5.4, 4.3, 7.6):
        totals = fp.predictive(fp.Survey(frame, sizes=size), "y", "g", "total", prior=prior, draws=20).draws
        close(totals.sum(axis=1), np.full(20, 40 + 50 * (size - 4)), 1e-5)


@pytest.mark.parametrize(("variable", "statistic"), [("y", "total"), ("k", "proportion")])
def test_a_change_in_the_whole_is_shared_among_groups_by_size_times_variance(variable, statistic):
    frame = rows()
    survey, w, _, _ = dense.design("weighted", frame)
    D, y, shares = indicators(frame["g"]), frame["y"].to_numpy(), statistic == "proportion"
    n, size = D.sum(axis=0), w @ D
    prior = fp.PredictivePrior(GAMMA, 12, per="population")
    if shares:
        prior = fp.CategoricalPrior.from_worth([0.3, 0.45, 0.25], 3, per="population")
    after, before = (fp.predictive(survey, variable, "g", statistic, prior=p, draws=30).draws for p in (prior, None))
    if shares:
        change, p = (after - before).reshape(30, 3, 3)[..., :2] * size[:, None], dense.shares(w, frame["k"], D)[0]
        pulls = np.array([np.diag(each) - np.outer(each, each) for each in p.reshape(3, 3)[:, :2]])
    else:
        change, own = (after - before)[..., None], w @ (D * (y[:, None] - linearised(w, y, D)[0]) ** 2) / size
        pulls = ((n * own + 5 * np.average(own, weights=n)) / (n + 5))[:, None, None]
    pulls = pulls * (size - n)[:, None, None]
    expected = np.einsum("dij,rj->rdi", pulls @ np.linalg.inv(pulls.sum(axis=0)), change.sum(axis=1))
    assert np.abs(change).max() > 1 and np.median(np.abs(change - expected)) < 1e-5


def test_a_strong_opinion_replaces_the_unsampled_values_however_many_the_weights_count():
    frame = rows()
    prior = fp.PredictivePrior(fp.Baseline("normal", 50, 1e-6), 1e12, per="population")
    survey = fp.Survey(frame, weight="w")
    totals = fp.predictive(survey, "y", None, "total", prior=prior, draws=3000).draws
    z = frame["w"].to_numpy()
    agree(
        totals, frame["y"].sum() + 50 * (z.sum() - 61), 61 * z.var(ddof=1) * ((z - 1) @ frame["y"] / (z - 1).sum()) ** 2
    )


@pytest.mark.parametrize(("distance", "conflict"), [(2.48, False), (2.52, True)])
@pytest.mark.parametrize("method", [fp.predictive, fp.bayes_linear])
def test_the_most_surprising_share_decides_a_conflict(method, distance, conflict):
    frame, p = rows(), indicators(rows()["k"]).mean(axis=0)
    m = p + np.array([0.25, -0.08, -0.17]) * (-1 if p[0] > 0.6 else 1)
    unit = np.maximum(m * (1 - m), p * (1 - p))

    def surprise(worth):
        doubt = m * (1 - m) / (worth + 1)
        noise = unit / 61 if method is fp.predictive else np.maximum(doubt * worth / 61, p * (1 - p) / 60)
        return (np.abs(p - m) / np.sqrt(doubt + noise))[: 3 if method is fp.predictive else 2].max()

    worth = min(np.geomspace(1, 1e4, 3000), key=lambda worth: abs(surprise(worth) - distance))
    prior, survey = fp.CategoricalPrior.from_worth(m, worth, per="population"), fp.Survey(frame, sizes=10**7)
    assert flagged(method(survey, "k", "g", "proportion", prior=prior), "prior conflict") == [conflict] * 9


def test_an_opinion_about_each_stratum_reaches_a_group_in_proportion_to_its_size_there():
    frame = rows()
    survey, w, Q, units = dense.design("weighted", frame)
    H, D, alpha = indicators(frame["h"]), indicators(frame["g"]), np.array([3.0, 9, 0.5])
    mix, effective = D.T * w @ H / (w @ D)[:, None], dense.evidence(frame, w, frame["y"], H, Q, units)[2]
    prior = fp.PredictivePrior(GAMMA, dict(zip("abc", alpha, strict=True)), per="stratum")
    result = fp.predictive(survey, "y", "g", "total", prior=prior, draws=4000)
    opinion, share = result.details["opinion"], alpha / (alpha + effective)
    close(opinion.weight, mix @ (share * (1 - H.sum(axis=0) / (w @ H))))
    close([opinion.prior.estimate, opinion.prior.se**2], [[30] * 3, mix**2 @ (144 / (alpha + 1))])
    whole = result.draws.sum(axis=1)
    assert abs(whole.mean() - w @ frame["y"] - ((w - 1) * (30 - frame["y"])) @ H @ share) < 4 * whole.std() / 4000**0.5


def test_a_group_that_only_the_prior_puts_in_a_stratum_takes_the_baseline_or_its_own_values_elsewhere():
    frame = pd.DataFrame({"h": list("aaabb"), "g": list("ppppq"), "y": [1.0, 1, 1, 1, 7]})
    survey = fp.Survey(frame, "h", {"a": 43, "b": 2.001})
    for baseline, value in ((None, 7), (fp.Baseline("normal", 20, 1e-6), 20)):
        prior = fp.PredictivePrior(baseline, 0.5, composition=0.5)
        draws = fp.predictive(survey, "y", "g", "total", prior=prior, draws=2000).draws[:, 1]
        agree((draws - 7) / value, *stats.betabinom(40, 0.5, 3.5).stats())


def test_a_thin_groups_limits_count_the_opinion_as_observations_only_if_it_is_about_that_group():
    y = np.array([11.0, 14, 15, 17, 18, 20, 21, 24])
    frame = pd.DataFrame({"y": [*y, *y + 3], "g": np.repeat(["p", "q"], 8)})
    survey, prior = (
        fp.Survey(frame, "g", {"p": 10**7, "q": 10**7}),
        fp.PredictivePrior(fp.Baseline("normal", 19, 4), 5, per="population"),
    )
    classical, result = (
        fp.predictive(survey, "y", "g", "median", prior=prior, draws=500, interval=each)
        for each in ("classical", "auto")
    )
    stretch = stats.t.ppf(0.975, 7) / stats.norm.ppf(0.975) * np.sqrt(9 / 7 / (1 - result.details["opinion"].overall))
    centre = result.table["estimate"].to_numpy()
    close(limits(result), centre + stretch * (limits(classical) - centre))


def test_a_rare_share_in_the_urn_reaches_jeffreyss_limit_with_the_opinion_counted_in():
    survey = fp.Survey(pd.DataFrame({"y": [1] + [0] * 11}), sizes=10**7)
    result = fp.predictive(
        survey, "y", None, "proportion", prior=fp.CategoricalPrior.from_worth([0.9, 0.1], 3), draws=4000
    )
    (p, se), sampled = result.table[["estimate", "se"]].iloc[0], 0.8**2 / 144
    size = p * (1 - p) / se**2 * (stats.t.ppf(0.975, 14) / stats.t.ppf(0.975, min(14, 14 * se**2 / sampled))) ** 2
    close(result.table["upper"], stats.beta.ppf(0.975, p * size + 0.5, (1 - p) * size + 0.5), 1e-5)


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_a_forecast_follows_the_variance_of_the_process_as_the_sample_grows(statistic):
    frame = rows()
    survey, w, Q, units = dense.design("weighted", frame)
    D, y = indicators(frame["g"]), frame["y"].to_numpy()
    (mean, Z), (unit, _, effective), size = linearised(w, y, D), dense.evidence(frame, w, y, D, Q, units), w @ D
    mass, left = 20 + effective / 0.4, 1 - D.sum(axis=0) / size / 0.4
    spread = (1 - 20 / mass) * (unit + mean**2) + 20 / mass * RAW[1] - (mean + 20 / mass * (30 - mean)) ** 2
    variance = left * spread * (left + mass / size) / (mass + 1)
    if statistic == "total":
        total = linearised(w, y, D, "total")[1]
        variance = size**2 * variance + 0.4 * np.diag(total.T @ Q @ total - size**2 * (Z.T @ Q @ Z))
    sample = Sample(survey, Question("y", "g", statistic))
    close(estimator.forecast(sample, fp.PredictivePrior(GAMMA, 20, per="domain"), 2)(np.ones(3), 0.4), variance[2])


def test_in_a_large_population_a_quantiles_bins_are_fine_enough_to_follow_the_beta_distribution():
    y = stats.expon.ppf((np.arange(1500) + 0.5) / 1500)
    prior = fp.PredictivePrior(fp.Baseline("gamma", 3, 1), 500)
    survey = fp.Survey(pd.DataFrame({"y": y}), sizes=10**7)
    draws = fp.predictive(survey, "y", None, "quantile", quantile=0.8, prior=prior, draws=4000).draws[:, 0]
    values = np.linspace(2, 2.9, 60)
    mass = np.searchsorted(y, values, "right") + 500 * prior.baseline.cdf(values)
    assert np.abs((draws[:, None] <= values).mean(axis=0) - stats.beta.sf(0.8, mass, 2000 - mass)).max() < 0.035


def test_with_few_units_left_every_kind_of_value_can_be_the_quantile():
    survey = fp.Survey(pd.DataFrame({"y": [1.0, 2, 4]}), sizes=4)
    prior = fp.PredictivePrior(fp.Baseline("beta", 2.5, 5 / 12**0.5, 0, 5), 1e9)
    draws = fp.predictive(survey, "y", None, "quantile", quantile=0.7, prior=prior, draws=4000).draws
    values = np.array([1.99, 2, 2.5, 3, 3.99, 4])
    assert np.abs((draws <= values).mean(axis=0) - [0, 0.4, 0.5, 0.6, 0.8, 1]).max() < 0.025
