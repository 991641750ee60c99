import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop_core.estimators.predictive.sampler import UrnSampler
from finpop_core.priors.baseline import FAMILIES

G0 = fp.Baseline.lognormal(1.5, 0.5)


def literal_urn(values, unsampled, rng, alpha=0.0, discount=0.0, independent=False):
    """The population, completed one unit at a time by the Pitman-Yor prediction rule."""
    distinct, counts = (each.tolist() for each in np.unique(values, return_counts=True))
    population = list(values)
    for spot, new in zip(rng.random(unsampled), rng.lognormal(1.5, 0.5, unsampled), strict=True):
        spot *= sum(counts) + alpha
        for index, count in enumerate(counts):
            spot -= count - discount
            if spot < 0:
                population.append(distinct[index])
                counts[index] += not independent
                break
        else:
            population.append(new)
            if not independent:
                distinct.append(new)
                counts.append(1)
    return population


def same_distribution(first, second):
    return stats.ks_2samp(np.round(first, 7), np.round(second, 7)).pvalue > 0.001


@pytest.mark.parametrize(
    ("alpha", "discount", "rule"), [(0, 0, "urn"), (2, 0, "urn"), (40, 0, "urn"), (1, 0.5, "urn"), (3, 0, "published")]
)
def test_small_cases_match_a_literal_urn(alpha, discount, rule):
    values, rng = [2.0, 2, 3, 7, 11], np.random.default_rng(1)
    populations = np.array([literal_urn(values, 16, rng, alpha, discount, rule == "published") for _ in range(6000)])
    survey, prior = fp.Survey(pd.DataFrame({"y": values}), sizes=21), fp.PredictivePrior(G0, alpha, discount=discount)
    assert same_distribution(
        fp.predictive(survey, "y", statistic="total", prior=prior, rule=rule).draws[:, 0], populations.sum(axis=1)
    )
    if not discount:
        medians = fp.predictive(survey, "y", statistic="median", prior=prior, rule=rule).draws[:, 0]
        assert same_distribution(medians, np.median(populations, axis=1))


def test_unplanned_domains_match_a_literal_urn():
    frame, rng = pd.DataFrame({"y": [1.0, 2, 6, 9, 12], "g": list("ppqqq")}), np.random.default_rng(2)
    means = []
    for _ in range(6000):
        counts = [2, 3]
        for _ in range(15):
            counts[int(rng.random() * (sum(counts) + 1) > counts[0] + 0.5)] += 1
        means.append(np.mean(literal_urn([1.0, 2], counts[0] - 2, rng, 1.5)))
    result = fp.predictive(fp.Survey(frame, sizes=20), "y", "g", prior=fp.PredictivePrior(G0, 1.5, composition=0.5))
    assert same_distribution(result.draws[:, 0], means)


def exact_totals(values, unsampled, alpha=0.0):
    """Dirichlet weights and multinomial counts, with G0's urn as 300 equal sticks."""
    rng = np.random.default_rng(3)
    masses = np.append(np.ones(len(values)), np.full(300, alpha / 300) if alpha else [])
    counts = rng.multinomial(unsampled, rng.dirichlet(masses, 20_000))
    fresh = (counts[:, len(values) :] * rng.lognormal(1.5, 0.5, (20_000, len(masses) - len(values)))).sum(axis=1)
    return values.sum() + counts[:, : len(values)] @ values + fresh


@pytest.mark.parametrize(
    ("n", "unsampled", "outlier", "alpha"),
    [
        (30, 500, 0, 0),
        (31, 500, 0, 0),
        (60, 29, 0, 0),
        (60, 30, 0, 0),
        (20, 999, 0, 0),
        (20, 1000, 0, 0),
        (80, 10**7, 400, 0),
        (80, 900, 0, 1),
        (80, 10**6, 0, 30),
        (60, 12, 0, 5),
    ],
)
def test_both_sides_of_each_switch_over_match_the_exact_urn(n, unsampled, outlier, alpha):
    values = np.random.default_rng(4).lognormal(1.5, 0.7, n)
    values[0] += outlier
    survey = fp.Survey(pd.DataFrame({"y": values}), sizes=n + unsampled)
    draws = fp.predictive(survey, "y", statistic="total", prior=fp.PredictivePrior(G0, alpha), draws=20_000).draws[:, 0]
    exact = exact_totals(values, unsampled, alpha)
    assert same_distribution(draws, exact)
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx(
        np.quantile(exact, [0.025, 0.975]), abs=0.15 * exact.std()
    )


def test_a_rare_outcome_is_beta_binomial():
    survey = fp.Survey(pd.DataFrame({"y": [1, 1] + [0] * 198}), sizes=1000)
    draws = fp.predictive(survey, "y", statistic="total").draws[:, 0]
    assert same_distribution(draws, 2 + stats.betabinom(800, 2, 198).rvs(10_000, random_state=1))


def test_binned_quantiles_match_unbinned_ones():
    rng = np.random.default_rng(5)
    values = np.sort(rng.lognormal(3, 1, 600))
    counts = 1 + rng.multinomial(20_000, rng.dirichlet(np.ones(600), 8000))
    exact = values[(counts.cumsum(axis=1) < 0.9 * 20_600).sum(axis=1)]
    row = fp.predictive(
        fp.Survey(pd.DataFrame({"y": values}), sizes=20_600), "y", statistic="quantile", quantile=0.9
    ).table.iloc[0]
    assert row["estimate"] == pytest.approx(exact.mean(), abs=0.06 * exact.std())
    assert row["se"] == pytest.approx(exact.std(), rel=0.05)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_baseline_gives_the_urns_mean_and_variance(family, smooth):
    values, alpha, M = np.array([4.0, 6, 9, 13]), 6, 10**6
    mean = (values.sum() + alpha * 20) / 10
    variance = ((values**2).sum() + alpha * (20**2 + 7**2)) / 10 - mean**2
    survey = fp.Survey(pd.DataFrame({"y": values}), sizes=M + 4)
    row = fp.predictive(
        survey,
        "y",
        statistic="total",
        prior=fp.PredictivePrior(fp.Baseline(family, 20, 7), alpha),
        draws=40_000,
        smooth=smooth,
    ).table.iloc[0]
    assert row["estimate"] == pytest.approx(32 + M * mean, abs=0.02 * row["se"])
    assert row["se"] == pytest.approx(np.sqrt(M * variance * (10 + M) / 11), rel=0.02)


def test_alpha_can_vanish_and_differ_by_stratum(frame, stratified):
    prior = fp.PredictivePrior(fp.Baseline("normal", 0, 1), {"a": 0, "b": 50, "c": 100}, vanishing=True)
    table = fp.predictive(stratified, "y", "h", prior=prior).table
    unsampled = 1 - 120 / np.array([900, 2000, 400])
    alpha = np.array([0, 50, 100]) * unsampled
    weight = unsampled * alpha / (alpha + 120)
    assert table["prior_weight"].to_numpy() == pytest.approx(weight)
    assert table["estimate"].to_numpy() == pytest.approx(frame.groupby("h")["y"].mean() * (1 - weight), abs=0.08)
    assert table["flag"].str.contains("prior conflict").tolist() == [False, True, True]


def test_a_domains_own_baseline_takes_precedence(stratified):
    prior = fp.PredictivePrior(
        fp.Baseline("normal", 40, 5), 10**6, domain_baselines={"q": fp.Baseline("normal", 1000, 5)}
    )
    estimates = fp.predictive(stratified, "y", "g", prior=prior, draws=500).table["estimate"]
    assert estimates[1] > 850 and estimates[[0, 2]].max() < 45


def test_the_published_rule_matches_predfinitepop(reference):
    population = pd.read_csv(reference / "progressive" / "population.csv")
    survey = fp.Survey(population[population["step"] == 1], "planned", {"A": 800, "B": 1200})
    prior = fp.PredictivePrior(fp.Baseline.lognormal(1, 0.7), 5, composition=0.3)
    for case in pd.read_csv(reference / "progressive" / "expected.csv").itertuples():
        result = fp.predictive(
            survey,
            "y",
            None if case.domain == "All" else "unplanned",
            case.quantity,
            prior=prior,
            rule="published",
            draws=30_000,
        )
        row = result.table.iloc[result.row(case.domain)]
        assert row["estimate"] == pytest.approx(case.mean, abs=3 * case.sd / np.sqrt(2000))
        assert row["se"] == pytest.approx(case.sd, rel=3 / np.sqrt(4000))
        assert "too narrow" in result.notes[0]


def test_the_urn_covers_on_the_papers_population_and_the_published_rule_does_not():
    options = {"n": 100, "design": "stratified", "strata": "planned", "priors": {"paper": fp.examples.paper_prior()}}
    population = fp.examples.paper_population()
    for by in (None, "unplanned"):
        table = fp.repeated_sampling(
            population, "y", by, "total", methods=["predictive"], repetitions=1000, **options
        ).table
        assert table["coverage"].min() >= 0.92
    assert (
        fp.repeated_sampling(population, "y", None, "total", methods=["published"], repetitions=100, **options).table[
            "coverage"
        ][0]
        < 0.5
    )


def large_sample(strata, clusters, size):
    rng = np.random.default_rng(6)
    n, cluster = strata * clusters * size, np.repeat(np.arange(strata * clusters), size)
    w, g = rng.lognormal(3.5, 0.6, n) + 1, rng.integers(2, size=n)
    y = 50 + 6 * rng.normal(size=n)[cluster] + 10 * rng.normal(size=n) + w / 10 + 5 * g
    return pd.DataFrame(
        {"h": cluster // clusters, "c": cluster, "g": g, "y": y, "x": y / 2 + rng.gamma(4, 3, n), "w": w, "yes": y > 60}
    )


@pytest.mark.parametrize(
    ("shape", "design"),
    [
        ((4, 1500, 1), {"sizes": dict.fromkeys(range(4), 9000)}),
        ((4, 1500, 1), {"weight": "w"}),
        ((1500, 3, 1), {"sizes": dict.fromkeys(range(1500), 30)}),
        ((150, 2, 12), {"weight": "w", "cluster": "c"}),
        ((150, 2, 12), {"cluster": "c", "cluster_counts": dict.fromkeys(range(150), 4)}),
        ((3, 600, 4), {"weight": "w", "cluster": "c"}),
    ],
)
def test_on_large_samples_the_predictive_sd_is_the_design_based_se(shape, design):
    survey = fp.Survey(large_sample(*shape), "h", **design)
    questions = [
        ("y", "mean", {}),
        ("y", "total", {}),
        (None, "size", {}),
        ("yes", "proportion", {}),
        ("y", "ratio", {"denominator": "x"}),
    ]
    for variable, statistic, more in questions:
        design_based = fp.direct(survey, variable, "g", statistic, **more)
        predicted = fp.predictive(survey, variable, "g", statistic, draws=4000, **more)
        for one, other in (
            (design_based, predicted),
            (fp.compare(design_based, 0, 1, "gap"), fp.compare(predicted, 0, 1, "gap")),
        ):
            assert other.table["se"].to_numpy() == pytest.approx(one.table["se"], rel=0.05)
            assert other.table["estimate"].to_numpy() == pytest.approx(
                one.table["estimate"], abs=0.1 * one.table["se"].max()
            )
    medians = [
        method(survey, "y", "g", "median", **more).table
        for method, more in ((fp.direct, {}), (fp.predictive, {"draws": 2000}))
    ]
    assert medians[1]["se"].to_numpy() == pytest.approx(medians[0]["se"], rel=0.2)


@pytest.mark.parametrize("design", [{}, {"weight": "w"}, {"weight": "w", "cluster": "c"}])
@pytest.mark.parametrize("rule", ["urn", "published"])
def test_known_sizes_hold_in_every_draw(frame, design, rule):
    survey = fp.Survey(frame, "h", {"a": 900, "b": 2000, "c": 400}, **design)
    draws = fp.predictive(
        survey, by=["h", "g"], statistic="size", prior=fp.PredictivePrior(composition=2), rule=rule, draws=500
    ).draws
    assert draws.reshape(500, 3, 3).sum(axis=2) == pytest.approx(np.tile([900, 2000, 400], (500, 1)))
    assert draws.std(axis=0).min() > 5


def test_a_prior_pulls_clusters_of_one_as_it_does_a_simple_sample_and_real_clusters_further(frame):
    prior = fp.PredictivePrior(fp.Baseline("normal", 100, 10), 40, composition=5)
    frame["own"], frame["z"] = frame.index, frame.groupby(["h", "c"])["y"].transform("mean")
    designs = ({}, {"cluster": "own", "cluster_counts": {"a": 900, "b": 2000, "c": 400}}, {"cluster": "c"})
    simple, single, clustered = (
        fp.predictive(fp.Survey(frame, "h", {"a": 900, "b": 2000, "c": 400}, **each), "z", "g", prior=prior).table[
            "estimate"
        ]
        for each in designs
    )
    assert single.to_numpy() == pytest.approx(simple, rel=0.01)
    assert (clustered > simple + 5).all()


def test_a_prior_on_shares_gives_the_beta_posterior():
    survey = fp.Survey(pd.DataFrame({"v": ["no"] * 30 + ["yes"] * 10}), sizes=10**8)
    row = fp.predictive(
        survey, "v", statistic="proportion", prior=fp.CategoricalPrior.from_worth([0.6, 0.4], 20, ["yes", "no"])
    ).table.iloc[0]
    assert (row["lower"], row["upper"]) == pytest.approx(stats.beta(22, 38).interval(0.95), abs=0.005)


def test_the_seed_fixes_the_draws(schools):
    first, again, other = (fp.predictive(schools, "api00", seed=seed, draws=20_000).draws for seed in (5, 5, 6))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_wage_example_has_its_stated_gap():
    means = fp.examples.wage_population().groupby("sex")["wage"].mean()
    assert 100 * (1 - means["Women"] / means["Men"]) == pytest.approx(12)
    gap = fp.compare(fp.predictive(fp.examples.wages().survey(), "wage", "sex"), "Men", "Women", "gap").table.iloc[0]
    assert gap["lower"] < 12 < gap["upper"] and gap["probability_positive"] > 0.99


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 10**9},
        {"draws": 1},
        {"seed": -1},
        {"rule": "other"},
        {"level": 95},
        {"prior": fp.MomentPrior(1, 1)},
        {"prior": fp.PredictivePrior(G0, -1)},
    ],
)
def test_bad_settings_are_refused(schools, options):
    with pytest.raises(fp.InputError):
        fp.predictive(schools, "api00", **options)


@pytest.mark.parametrize("shape", [30.0, 400.0])
def test_hasty_gammas_follow_the_gamma_distribution(shape):
    drawn = UrnSampler(np.random.SeedSequence(1), 200_000, False, True).gamma(np.array([[shape], [0.7]]))
    assert stats.kstest(drawn[0], stats.gamma(shape).cdf).pvalue > 0.01
    assert stats.kstest(drawn[1], stats.gamma(0.7).cdf).pvalue > 0.01


def test_hasty_sticks_follow_the_beta_distribution():
    sampler = UrnSampler(np.random.SeedSequence(1), 1, False, True)
    assert stats.kstest(sampler.stick(0, 2.5, 50_000), stats.beta(1, 2.5).cdf).pvalue > 0.01
    assert stats.kstest(sampler.stick(0.4, 2.5, 50_000), stats.beta(0.6, 2.5).cdf).pvalue > 0.01


def test_a_total_over_many_strata_has_the_urns_exact_mean_and_variance():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"h": np.repeat(np.arange(120), 60), "y": rng.lognormal(0, 0.7, 7200)})
    found = fp.predictive(fp.Survey(frame, "h", dict.fromkeys(range(120), 9000)), "y", statistic="total", draws=8000)
    by_stratum = frame.groupby("h")["y"]
    sd = np.sqrt((8940 * by_stratum.var(ddof=0) * 9000 / 61).sum())
    assert found.table["estimate"][0] == pytest.approx(9000 * by_stratum.mean().sum(), abs=3 * sd / np.sqrt(8000))
    assert found.table["se"][0] == pytest.approx(sd, rel=3 / np.sqrt(16_000))


@pytest.mark.parametrize("shape", [0.02, 0.6, 7.0, 29.0, 45.0])
def test_smooth_gammas_are_the_quantiles_of_their_normal_scores(shape):
    drawn = UrnSampler(np.random.SeedSequence(1), 2000, True).gamma(np.array([shape]))
    scores = UrnSampler(np.random.SeedSequence(1), 2000, True).rng.standard_normal(2000)
    assert stats.gamma(shape).cdf(drawn) == pytest.approx(stats.norm.cdf(scores), abs=1e-3)


def test_progress_is_reported_and_an_error_from_it_ends_the_run(stratified):
    shares = []
    watched = fp.predictive(stratified, "y", "g", draws=300, progress=shares.append)
    assert shares[-1] == 1 and shares == sorted(shares)
    assert (watched.draws == fp.predictive(stratified, "y", "g", draws=300).draws).all()

    def cancel(share):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        fp.predictive(stratified, "y", "g", draws=300, progress=cancel)
