"""Corrected intervals: each correction against its formula, and none where the sample is healthy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp


def limits(result, row=0):
    return result.table.loc[row, ["lower", "upper"]].tolist()


def widened(result):
    return [note for note in result.notes if "widened" in note]


@pytest.mark.parametrize("question", [("api00",), ("api00", "awards"), ("awards", None, "proportion")])
def test_a_healthy_result_is_left_as_it_is(schools, question):
    auto, classical = (fp.direct(schools, *question, interval=kind) for kind in ("auto", "classical"))
    pd.testing.assert_frame_equal(auto.table, classical.table)
    assert not widened(auto)


@pytest.mark.parametrize("sign", [1, -1])
def test_skewness_extends_the_long_side_by_halls_term(sign):
    y = sign * np.random.default_rng(1).lognormal(0, 1, 60)
    survey = fp.Survey(pd.DataFrame({"y": y, "w": 100}), weight="w")
    auto, classical = (fp.direct(survey, "y", interval=kind) for kind in ("auto", "classical"))
    t, se = stats.t.ppf(0.975, 59), stats.sem(y)
    z = stats.norm.ppf(0.975)
    extra = stats.skew(y) * (2 * z**2 + 1) / (6 * np.sqrt(60)) * se * t / z
    assert limits(classical) == pytest.approx([y.mean() - t * se, y.mean() + t * se])
    assert limits(auto) == pytest.approx(np.add(limits(classical), [min(extra, 0), max(extra, 0)]))
    assert auto.table["se"][0] == classical.table["se"][0] and "skewed" in widened(auto)[0]
    assert auto.spread.above(limits(auto)[0])[0] == pytest.approx(0.975, abs=1e-4)
    assert auto.spread.below(limits(auto)[1])[0] == pytest.approx(0.975, abs=1e-4)


def uneven_clusters():
    rng = np.random.default_rng(2)
    sizes = np.array([45, 30, 22, *rng.integers(2, 12, 27)])
    cluster = np.repeat(np.arange(30), sizes)
    # Each cluster has a mirror image, so that nothing is skewed.
    y = 2 * rng.normal(size=30)[cluster] + rng.normal(size=len(cluster))
    return pd.DataFrame({"c": [*cluster, *(cluster + 30)], "y": [*y, *-y], "w": 10.0})


def test_uneven_clusters_get_the_jackknife_and_fewer_degrees_of_freedom():
    frame = uneven_clusters()
    result = fp.direct(fp.Survey(frame, weight="w", cluster="c"), "y")
    deleted = np.array([frame["y"][frame["c"] != c].mean() for c in range(60)])
    se = np.sqrt(59 / 60 * (deleted**2).sum())
    b, totals = frame.groupby("c").size(), frame.groupby("c")["y"].sum()
    rho = ((totals**2).sum() / (frame["y"] ** 2).sum() - 1) / ((b**2).sum() / b.sum() - 1)
    v = b * (1 - rho) + rho * b**2
    df = v.sum() ** 2 / (v**2).sum() * 59 / 60
    assert 4 < df < 15 and 0 < rho < 1
    assert limits(result) == pytest.approx(stats.t.interval(0.95, df, 0, se))
    assert "large clusters" in widened(result)[0]


def test_a_jackknifes_zeros_give_away_its_uneven_clusters():
    frame = uneven_clusters()
    replicates = pd.DataFrame({f"r{c}": (frame["c"] != c) * 10 * 60 / 59 for c in range(60)})
    survey = fp.Survey(frame.join(replicates), weight="w", replicates=fp.Replicates(list(replicates), "jk1"))
    clustered = fp.direct(fp.Survey(frame, weight="w", cluster="c"), "y")
    assert limits(fp.direct(survey, "y")) == pytest.approx(limits(clustered), rel=0.01)


def test_fifteen_degrees_of_freedom_are_not_few_and_seven_are():
    def flag(strata):
        n = strata * 200
        frame = pd.DataFrame({"h": np.arange(n) // 200, "c": np.arange(n) % 2, "w": 50})
        frame["y"] = np.random.default_rng(3).normal(50, 5, n)
        return fp.direct(fp.Survey(frame, "h", weight="w", cluster="c"), "y").table["flag"][0]

    assert [flag(15), flag(8), flag(7)] == ["", "", "few clusters"]


def test_the_interval_of_a_tied_quantile_reaches_the_value_below():
    survey = fp.Survey(pd.DataFrame({"y": np.repeat([1, 2, 3, 4, 5], [87, 90, 46, 50, 27])}), sizes=10**6)
    auto, classical = (
        fp.direct(survey, "y", None, "quantile", quantile=0.75, interval=i) for i in ("auto", "classical")
    )
    assert (limits(classical), limits(auto), auto.table["estimate"][0]) == ([4, 5], [3, 5], 4)
    assert "tied" in widened(auto)[0]


def test_a_share_of_zero_is_not_known_exactly():
    frame = pd.DataFrame({"g": ["a"] * 40 + ["b"] * 400, "y": [0] * 428 + [1] * 12})
    result = fp.direct(fp.Survey(frame, sizes=10**8), "y", "g", "proportion")
    assert limits(fp.compare(result, "a", "b")) == pytest.approx([-0.052, 0.059], abs=0.001)
    assert limits(fp.compare(result, "b", "a")) == pytest.approx([-0.059, 0.052], abs=0.001)
    assert result.spread.above(0.02)[0] == pytest.approx(0.98**40, abs=0.01)


def test_a_mean_over_known_sizes_does_not_count_a_gap_as_zero(frame):
    frame.loc[::3, "y"] = np.nan
    sizes = frame.groupby("g")["w"].sum() * 1.1
    survey = fp.Survey(frame, "h", weight="w")
    known = fp.direct(survey, "y", "g", estimator="horvitz_thompson", domain_sizes=sizes).table
    assert known["estimate"].to_numpy() == pytest.approx(fp.direct(survey, "y", "g").table["estimate"] / 1.1)
    # Its linearised variance is that of the jackknife.
    dropped = pd.DataFrame({f"r{i}": frame["w"] * (frame.index != i) * 360 / 359 for i in range(360)})
    designs = [{}, {"replicates": fp.Replicates(list(dropped), "jk1")}]
    options = {"estimator": "horvitz_thompson", "domain_sizes": sizes}
    linearised, replicated = (
        fp.direct(fp.Survey(frame.join(dropped), weight="w", **each), "y", "g", **options).table["se"]
        for each in designs
    )
    assert linearised.to_numpy() == pytest.approx(replicated, rel=0.01)


@pytest.mark.parametrize("form", ["srs", "planned", "with_replacement", "unplanned", "design"])
def test_two_categories_keep_their_covariance_under_every_variance_form(form):
    survey = fp.Survey(pd.DataFrame({"v": ["a"] * 120 + ["b"] * 80}), sizes=10**9)
    result = fp.direct(survey, "v", None, "proportion", variance=form)
    assert fp.compare(result, "a", "b").table["se"][0] == pytest.approx(2 * np.sqrt(0.24 / 199))


def test_a_comparison_has_welchs_degrees_of_freedom():
    a, b = np.array([1.0, 3, 5, 7, 9]), np.linspace(0, 4, 12)
    survey = fp.Survey(pd.DataFrame({"y": [*a, *b], "g": ["a"] * 5 + ["b"] * 12, "w": 9}), "g", weight="w")
    difference = fp.compare(fp.direct(survey, "y", "g"), "a", "b")
    assert limits(difference) == pytest.approx(list(stats.ttest_ind(a, b, equal_var=False).confidence_interval()))


def test_a_domain_has_fewer_degrees_of_freedom_than_clusters(frame):
    frame["few"] = frame.index < 24
    assert fp.direct(fp.Survey(frame, "h", weight="w", cluster="c"), "y", "few").table["df"].tolist() == [55, 3]


@pytest.mark.parametrize(
    "keywords",
    [
        {"statistic": "median", "quantile": 0.9},
        {"statistic": "quantile", "quantile": [0.1, 0.9]},
        {"statistic": "quantile", "quantile": "high"},
        {"variable": ["api00", "api99"]},
        {"by": [["stype"]]},
        {"denominator": "api99"},
        {"category": "Yes"},
        {"statistic": "total", "quantile": 0.5},
        {"interval": "wide"},
        {"level": "high"},
    ],
)
@pytest.mark.parametrize("estimator", [fp.direct, fp.predictive])
def test_a_keyword_that_cannot_be_honoured_is_refused(schools, estimator, keywords):
    with pytest.raises(fp.InputError):
        estimator(schools, **{"variable": "api00", **keywords})


def test_a_thin_groups_urn_reaches_the_t_limits_and_keeps_its_draws():
    y = np.array([4.0, 5, 6])
    survey = fp.Survey(pd.DataFrame({"y": y}), sizes=10**6)
    auto, classical = (fp.predictive(survey, "y", interval=kind) for kind in ("auto", "classical"))
    assert limits(auto) == pytest.approx(stats.t.interval(0.95, 2, 5, stats.sem(y)), abs=0.02)
    assert limits(classical) == pytest.approx(np.quantile(auto.draws, [0.025, 0.975]))
    assert auto.table["se"][0] == classical.table["se"][0] and "few units" in widened(auto)[0]


def test_an_outcome_that_the_urn_never_saw_gets_jeffreyss_limit():
    survey = fp.Survey(pd.DataFrame({"y": [0] * 100}), sizes=10**6)
    assert limits(fp.predictive(survey, "y", None, "proportion")) == pytest.approx(
        [0, stats.beta.ppf(0.975, 0.5, 100.5)]
    )
