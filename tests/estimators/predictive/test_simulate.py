"""Predictive draws against the exact moments of their urns, and what an opinion is reported to have done."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import finpop_core as fp
from tests import dense
from tests.dense import SIZES, close, indicators, linearised, rows

N = np.array(list(SIZES.values()))
GAMMA = fp.Baseline("gamma", 30, 12)
RAW = [stats.gamma(6.25, scale=4.8).moment(power) for power in (1, 2, 3)]


def agree(draws, mean, variance, third=None):
    """Within four standard errors of the simulation."""
    gaps = draws - np.asarray(mean)
    for power, expected in enumerate((0, variance) if third is None else (0, variance, third), 1):
        found = gaps**power
        error = found.std(axis=0) / np.sqrt(len(found))
        assert (np.abs(found.mean(axis=0) - expected) <= 4 * error + 1e-9).all(), (power, found.mean(axis=0), expected)


def urn_sum(y, units, alpha=0.0, discount=0.0, raw=RAW):
    """The mean, variance and third moment of the sum of the next `units` values from a Pitman-Yor urn.

    They follow from the moments of the first three values, found by going through every way to draw them.
    """
    values, counts = np.unique(y, return_counts=True)
    centre = (values @ (counts - discount) + (alpha + discount * len(values)) * raw[0]) / (alpha + len(y))
    fresh = [1, raw[0] - centre, raw[1] - 2 * centre * raw[0] + centre**2]
    fresh.append(raw[2] - 3 * centre * raw[1] + 3 * centre**2 * raw[0] - centre**3)
    gaps, total = values - centre, alpha + len(y)

    def moment(*powers):
        """E of the product of successive values' gaps, each to its power."""
        found = 0
        for picks in itertools.product(range(-len(powers), 2), repeat=len(powers)):
            # -1, -2, ...: new values in order of appearance. 0 and 1 stand for the old values, taken together below.
            new = [pick for pick in picks if pick < 0]
            if 1 in picks or list(dict.fromkeys(new)) != list(range(-1, -len(set(new)) - 1, -1)):
                continue
            chance = 1.0
            for at, pick in enumerate(new):
                seen = new[:at].count(pick)
                chance *= seen - discount if seen else alpha + discount * (len(values) + len(set(new[:at])))
            for pick in set(new):
                chance *= fresh[sum(power for power, each in zip(powers, picks, strict=True) if each == pick)]
            found += chance * old([power for power, pick in zip(powers, picks, strict=True) if pick == 0])
        return found / special.poch(total, len(powers))

    def old(powers):
        """The sum over old values of rising masses times gaps: each pick either joins an earlier one or is fresh."""
        if not powers:
            return 1
        *rest, last = powers
        joined = sum(old([*rest[:at], each + last, *rest[at + 1 :]]) for at, each in enumerate(rest))
        return joined + old(rest) * ((counts - discount) @ gaps**last)

    pairs = units * (units - 1)
    third = units * moment(3) + 3 * pairs * moment(2, 1) + pairs * (units - 2) * moment(1, 1, 1)
    return y.sum() + units * centre, units * moment(2) + pairs * moment(1, 1), third


@pytest.mark.parametrize(
    ("n", "units", "alpha", "discount", "smooth"),
    [
        (4, 3, 0, 0, False),
        (4, 3, 2.5, 0.4, False),
        (5, 900, 0, 0, False),
        (5, 900, 6, 0, False),
        (3, 150, 4, 0.7, False),
        (34, 6, 5, 0, False),
        (40, 45, 0, 0, False),
        (40, 300, 0.6, 0, False),
        (40, 300, 9, 0, False),
        (2, 7, 0, 0, True),
        (6, 50, 4, 0.3, True),
        (40, 20, 0, 0, True),
    ],
)
def test_a_total_has_the_moments_of_the_urn_whichever_way_it_is_drawn(n, units, alpha, discount, smooth):
    y = np.round(20 + 8 * stats.expon.ppf((np.arange(n) + 0.5) / n), 3)
    y = np.append(y, y[-2])
    prior = fp.PredictivePrior(GAMMA, alpha, discount=discount) if alpha else None
    survey = fp.Survey(pd.DataFrame({"y": y}), sizes=len(y) + units)
    draws = fp.predictive(survey, "y", statistic="total", prior=prior, draws=8000, smooth=smooth).draws
    agree(draws[:, 0], *urn_sum(y, units, alpha, discount)[: 2 if smooth else 3])


@pytest.mark.parametrize("smooth", [False, True])
def test_a_ratio_keeps_the_covariance_of_its_two_variables(smooth):
    frame = rows()
    ratio = frame["y"].sum() / frame["x"].sum()
    variance = urn_sum((frame["y"] - ratio * frame["x"]).to_numpy(), 339)[1] / (400 * frame["x"].mean()) ** 2
    survey = fp.Survey(frame, sizes=400)
    draws = fp.predictive(survey, "y", statistic="ratio", denominator="x", draws=8000, smooth=smooth).draws
    close([draws.mean(), draws.var() / variance], [ratio, 1], 0.05)
    close(draws.mean(), ratio, 3e-3)


@pytest.mark.parametrize(("units", "smooth"), [(3, False), (40, False), (900, False), (40, True)])
def test_in_the_published_rule_a_sampled_unit_stands_for_its_weight_less_one(units, smooth):
    frame = pd.DataFrame({"y": [0.0, 10, 40, 25], "w": 1 + units * np.array([0.05, 0.15, 0.5, 0.3])})
    chances = (frame["w"] - 1) / units
    mean, prior = chances @ frame["y"], fp.PredictivePrior(GAMMA, 2)
    survey, options = fp.Survey(frame, weight="w"), {"rule": "published", "draws": 4000, "smooth": smooth}
    draws = fp.predictive(survey, "y", statistic="total", **options).draws
    agree(draws, 75 + units * mean, units * chances @ (frame["y"] - mean) ** 2)
    mean, square = (4 * mean + 2 * RAW[0]) / 6, (4 * chances @ frame["y"] ** 2 + 2 * RAW[1]) / 6
    agree(
        fp.predictive(survey, "y", statistic="total", prior=prior, **options).draws,
        75 + units * mean,
        units * (square - mean**2),
    )


def test_the_published_rule_shares_a_populations_mass_among_the_strata_by_size():
    frame = rows()
    n, mean, alpha = frame.groupby("h").size(), frame.groupby("h")["y"].mean(), 40 * N / N.sum()
    prior = fp.PredictivePrior(GAMMA, 40, per="population")
    result = fp.predictive(fp.Survey(frame, "h", SIZES), "y", "h", prior=prior, rule="published", draws=2000)
    close(result.table["estimate"], mean + (1 - n / N) * alpha / (alpha + n) * (30 - mean), 3e-3)


@pytest.mark.parametrize(("per", "vanishing"), [(None, False), (None, True), ("population", False)])
def test_the_groups_sizes_follow_the_dirichlet_multinomial_in_each_stratum(per, vanishing):
    frame, mass, N = rows().query("h != 'c'"), np.array([2.0, 14, 5]), np.array([130, 75])
    counts = indicators(frame["h"]).T @ indicators(frame["g"])
    left = (N - counts.sum(axis=1))[:, None]
    masses = counts + mass * (left / N[:, None] if vanishing else N[:, None] / N.sum() if per else 1)
    total = masses.sum(axis=1, keepdims=True)
    p = masses / total
    prior = fp.PredictivePrior(composition=dict(zip("pqr", mass, strict=True)), vanishing=vanishing, per=per)
    draws = fp.predictive(
        fp.Survey(frame, "h", {"a": 130, "b": 75}), by="g", statistic="size", prior=prior, draws=4000
    ).draws
    agree(draws, (counts + left * p).sum(axis=0), (left * p * (1 - p) * (left + total) / (1 + total)).sum(axis=0))


@pytest.mark.parametrize("statistic", ["mean", "total", "ratio", "proportion"])
def test_on_other_designs_the_draws_have_the_designs_moments_and_a_share_a_betas_skewness(statistic):
    frame = rows()
    survey, w, Q, _ = dense.design("two stages", frame)
    D, over = indicators(frame["g"] == "p"), "x" if statistic == "ratio" else None
    if statistic == "proportion":
        estimate, Z = dense.shares(w, frame["k"], np.ones((61, 1)))
        draws, variance = fp.predictive(survey, "k", statistic=statistic, draws=8000).draws, np.diag(Z.T @ Q @ Z)
        small = estimate < estimate.max()
        third = 2 * variance**2 * (1 - 2 * estimate) / (estimate * (1 - estimate))
        agree(draws[:, small], estimate[small], variance[small], third[small])
        close(draws.sum(axis=1), np.ones(8000))
    else:
        estimate, Z = linearised(w, frame["gappy"], D, statistic, frame.get(over))
        survey = dense.design("two stages", frame.assign(g=frame["g"] == "p"))[0]
        agree(
            fp.predictive(survey, "gappy", "g", statistic, denominator=over, draws=4000).draws,
            estimate,
            np.diag(Z.T @ Q @ Z),
        )


def test_known_sizes_rescale_each_stratums_weights_and_are_credited_for_the_whole():
    frame = rows()
    w = (frame["w"] * frame["h"].map(SIZES) / frame.groupby("h")["w"].transform("sum")).to_numpy()
    estimate, Z = linearised(w, frame["y"], np.ones((61, 1)))
    draws = fp.predictive(fp.Survey(frame, "h", SIZES, "w", "c"), "y", statistic="total", draws=4000).draws
    agree(draws / N.sum(), estimate, Z.T @ dense.stage(frame["h"], frame["c"]) @ Z)


@pytest.mark.parametrize(
    ("n", "strata", "urn"), [(10, 3, False), (18, 3, False), (20, 3, True), (9, 3, True), (15, 2, True)]
)
def test_many_small_strata_are_drawn_from_the_design_since_urns_would_lose_a_tenth(n, strata, urn):
    frame = pd.DataFrame({"h": np.repeat(range(strata), n), "y": np.arange(n * strata) % 3})
    survey = fp.Survey(frame, "h", {h: 60 + 30 * h for h in range(strata)})
    draws = fp.predictive(survey, "y", statistic="total", draws=20).draws
    assert np.allclose(draws, np.round(draws)) == urn


def test_on_a_simple_sample_an_opinion_about_a_larger_part_is_close_to_the_urn_of_that_part():
    y = rows()["y"].to_numpy()
    survey, prior = fp.Survey(rows(), sizes=400), fp.PredictivePrior(GAMMA, 25, per="population")
    totals = fp.predictive(survey, "y", "g", "total", prior=prior, draws=8000).draws
    mean, variance = urn_sum(y, 339, 25)[:2]
    # Unplanned groups under one opinion have no urn, so the rule stands in for it, here under a strong conflict.
    assert totals.sum(axis=1).mean() == pytest.approx(mean, abs=0.05 * variance**0.5)
    assert totals.sum(axis=1).std() == pytest.approx(variance**0.5, rel=0.06)


@pytest.mark.parametrize(("n", "units", "alpha"), [(9, 12, 0), (9, 12, 4), (90, 400, 0), (90, 400, 30)])
def test_a_quantile_is_below_a_value_as_often_as_the_beta_binomial_count_there_says(n, units, alpha):
    y = np.round(15 + 20 * stats.expon.ppf((np.arange(n) + 0.5) / n), 2)
    prior, survey = (
        fp.PredictivePrior(GAMMA, alpha) if alpha else None,
        fp.Survey(pd.DataFrame({"y": y}), sizes=n + units),
    )
    draws = fp.predictive(survey, "y", statistic="quantile", quantile=0.3, prior=prior, draws=6000).draws
    values = np.append(y[:-1], (y[1:] + y[:-1]) / 2)
    seen = (y <= values[:, None]).sum(axis=1)
    mass = seen + alpha * GAMMA.cdf(values)
    chance = stats.betabinom.sf(np.ceil(0.3 * (n + units) - 1e-9) - seen - 1, units, mass, n + alpha - mass)
    assert np.abs((draws <= values).mean(axis=0) - chance).max() < 0.025


def test_on_other_designs_a_quantile_shifts_the_distribution_function_by_a_normal_error():
    frame = rows().assign(y=lambda frame: frame["y"] // 3)
    survey, w, Q, _ = dense.design("weighted", frame)
    values, y = np.unique(frame["y"])[:-1], frame["y"].to_numpy()
    below = w @ (y[:, None] <= values) / w.sum()
    at = np.argmax(below >= 0.8)
    z = linearised(w, y <= values[at], np.ones((61, 1)))[1][:, 0]
    sd = np.sqrt(z @ Q @ z * 0.16 / (below[at] * (1 - below[at])))
    draws = fp.predictive(survey, "y", statistic="quantile", quantile=0.8, draws=8000).draws
    assert np.abs((draws <= values).mean(axis=0) - stats.norm.cdf(below, 0.8, sd)).max() < 0.02


@pytest.mark.parametrize(("name", "family"), [("stratified", "gamma"), ("weighted", "normal")])
def test_for_a_quantile_each_group_hears_the_baseline_moved_to_its_own_level(name, family):
    frame, baseline = rows(), fp.Baseline(family, 40, 9)
    survey, w, _, _ = dense.design(name, frame)
    y, D = frame["y"].to_numpy(), indicators(frame["h"])
    prior = fp.PredictivePrior(baseline, 150, per="population")
    result = fp.predictive(survey, "y", "h", "quantile", quantile=0.7, prior=prior, draws=1500)
    share, whole = result.details["opinion"].overall, w @ y / w.sum()
    for own, level, middle in zip(D.T, linearised(w, y, D)[0], np.median(result.draws, axis=0), strict=True):
        theirs = baseline.cdf(middle * whole / level if family == "gamma" else middle - level + whole)
        below = own @ (w * ((1 - share) * (y <= middle) + share * theirs)) / (w @ own)
        assert below == pytest.approx(0.7, abs=0.015)
