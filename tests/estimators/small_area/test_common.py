"""Small-area methods with areas of one or two units, wholly observed areas, and tests at their thresholds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import finpop_core as fp
from finpop.presenting.area_checks import assess
from finpop_core.estimators.small_area import common, informative, selection
from finpop_core.estimators.small_area.area_model import fit_logit
from finpop_core.estimators.small_area.nested import NestedError
from tests.dense import close, indicators, limits, nested_reml
from tests.estimators.small_area import test_assessment as assessed
from tests.estimators.small_area import test_selection as selected
from tests.estimators.small_area import test_synthetic as blends
from tests.estimators.small_area.dense import SIZES, Areas, N, n, rows
from tests.estimators.small_area.test_models import ERRORS, KNOWN, RATES, T, table_of_areas

WHOLE = {**SIZES, 3: 8}


def own_limits(result):
    return result.details["direct"].spread.limits(T)


def test_a_wholly_observed_area_is_known_from_its_own_units_but_not_from_the_synthetic_estimate():
    frame = rows()
    survey = fp.Survey(frame, weight="w")
    own = fp.area_direct(survey, "y", area="a", sizes=WHOLE, estimator="hajek").table.iloc[3]
    close(own[["lower", "upper"]], [frame.query("a == 3")["y"].mean()] * 2)
    assert (own["se"], own["flag"]) == (0, "")
    sizes = pd.DataFrame(blends.MIX * np.array(list(WHOLE.values()))[:, None]).reset_index()
    before = fp.synthetic(survey, "y", area="a", post_stratum="k", post_sizes=sizes)
    after = fp.benchmark(before, 1.1 * before.table["estimate"] @ before.table["N"])
    close(after.table["estimate"], 1.1 * before.table["estimate"])


def test_equal_values_give_a_mean_no_error_and_a_share_its_limits():
    given = np.zeros(1), np.zeros(1), np.zeros(1), np.ones(1), np.ones(1), np.zeros(1, dtype=bool)
    assert np.isnan(common.own_spread(*given, False).se) and common.own_spread(*given, True).se == 0


def test_batches_add_up_to_the_replicates():
    assert list(common.batches(25, 50_000)) == [10, 10, 5]


def test_a_model_is_compared_with_the_direct_interval_and_says_what_it_estimated():
    survey = Areas("clusters").survey
    result = fp.eblup(survey, "y", **KNOWN)
    close(own_limits(result), limits(fp.area_direct(survey, "y", area="a", sizes=SIZES, estimator="hajek")))
    assert result.details["replicates"] == 0
    assert fp.area_direct(survey, "yes", area="a", sizes=SIZES).question.category == 1


def test_only_areas_with_both_intervals_are_compared_and_those_apart_do_not_agree():
    frame = pd.concat([assessed.AREAS, pd.DataFrame({"a": [14]})], ignore_index=True).assign(N=50.0)
    result = fp.fay_herriot(frame, "y", area="a", se="se", sizes="N")
    found = assess(fp.benchmark(result, 50 * (result.table["estimate"].sum() + 15 * 30)))
    assert found.compared == 14
    far = replace(result, spread=replace(result.spread, estimate=result.spread.estimate + 30 * (np.arange(15) < 3)))
    assert assess(far).agreeing == 11


def test_a_published_estimate_has_the_degrees_of_freedom_of_its_units_if_they_are_given():
    frame = table_of_areas().assign(n=[*n, 0])
    with_n, without = (fp.fay_herriot(frame, "y", area="a", se="se", **more) for more in ({"n": "n"}, {}))
    close(own_limits(with_n)[:, :10], RATES + stats.t.ppf(T, np.maximum(n - 1, 1)) * ERRORS)
    close(own_limits(without)[:, :10], RATES + stats.norm.ppf(T) * ERRORS)
    assert with_n.table["n"][10] == 0


def test_an_area_without_an_error_takes_the_precision_of_its_units():
    frame = table_of_areas(np.array([0.12, 0, *RATES[2:]]), np.array([ERRORS[0], np.nan, *ERRORS[2:]])).assign(
        n=[*n, 0]
    )
    options = {"area": "a", "se": "se", "n": "n"}
    filled = (n[1] * np.median(np.delete(ERRORS**-2.0 / n, 1))) ** -0.5
    close(*(fp.fay_herriot(each, "y", **options).table["estimate"] for each in (frame, frame.fillna({"se": filled}))))
    close(own_limits(fp.fay_herriot(frame, "y", shares=True, **options))[1, 1], 1 - 0.025 ** (1 / 3))
    plain = fp.fay_herriot(frame, "y", area="a", se="se")
    assert np.isinf(plain.details["direct"].spread.df).all()


def test_one_sampled_area_can_stand_for_its_level_of_a_factor():
    frame = table_of_areas().assign(kind=["u"] * 9 + ["v"] * 2)
    close(fp.fay_herriot(frame, "y", area="a", se="se", factors=["kind"]).table["estimate"][9:], [RATES[9]] * 2)


def test_a_share_counts_at_its_effective_size_however_small_and_a_census_at_no_more():
    assert fit_logit(np.ones((10, 1)), RATES, np.array([0.8, *np.full(9, 30.0)])).own[0] > 0
    areas = Areas("weights")
    found = fp.fay_herriot_from_units(areas.survey, "yes", area="a", sizes=WHOLE).details["area_variance"]
    sizes = areas.effective / np.where(np.arange(10) == 3, 1, 1 - n / N[:10])
    close(found, fit_logit(np.ones((10, 1)), areas.frame["yes"].to_numpy() @ areas.A, sizes).variance, 1e-5)


def test_a_small_variance_between_areas_is_left_as_reml_finds_it():
    area = np.repeat(np.arange(12), 4)
    y = np.tile([-1.5, -0.5, 0.5, 1.5], 12) + 0.8 * (-1) ** area
    between, unit = nested_reml(np.ones((48, 1)), y, indicators(area))
    assert 0.1 < 4 * between / unit < 1
    close(NestedError(np.ones((48, 1)), area, [], positive=True).fit(y).area_variance, [between], 1e-5)


def test_a_refit_sees_the_errors_that_it_reports():
    rng, area = np.random.default_rng(1), np.repeat(np.arange(6), 3)
    model, effects = NestedError(np.ones((18, 1)), area, []), 300 * rng.normal(size=(50, 6))
    refit, errors = model.refit(rng, model.fit(40 * rng.normal(size=6)[area] + rng.normal(size=18)), effects)
    assert (refit.effects - effects - errors).std(axis=1).max() < 0.05


@pytest.mark.parametrize("outer", [np.linspace(1, 9, 16), np.linspace(1.1, 1.9, 16)])
def test_an_area_stands_for_as_many_unsampled_ones_as_its_weight_exceeds_one(outer):
    frame = selected.sample().assign(outer=outer[selected.AREA])
    result = selected.corrected(frame)
    model = selected.Model(frame, result)
    close(result.table["estimate"], model.estimates(model.slope()[0] * model.unit), 1e-6)


def test_the_link_with_the_area_weights_explains_at_most_the_variance_between_areas(monkeypatch):
    def errors(size):
        stage = type("Stage", (), {"explained": size * np.linspace(-1, 1, 16), "p_value": 0.5})
        monkeypatch.setattr(informative, "_AreaStage", lambda *_: stage)
        return selected.corrected(selected.sample(), replicates=10).table["se"]

    close(errors(50), errors(500), 1e-6)


def test_under_even_weights_a_hajek_mean_has_no_error_of_its_own():
    frame = selected.sample().assign(within=(selected.N[:16] / selected.n)[selected.AREA])
    results = [selected.corrected(frame, variant=each, replicates=10) for each in ("hajek", "unshrunk")]
    close(*(each.table["se"] for each in results))
    assert results[0].details["unit_p_value"] == 1


def test_two_areas_can_differ():
    values, variances = selection._if_different(1.0, np.array([0.0, 4]), np.full(2, 2.0))
    close([values, variances], [[0.125, 3.875], [7.5 / 16] * 2])


@pytest.mark.parametrize(("count", "excess", "counted"), [(3, 1.01, True), (3, 0.99, False), (2, 9, False)])
def test_what_three_corrections_miss_counts_if_it_is_beyond_chance(count, excess, counted):
    gaps = np.linspace(-1, 1, count)
    mean = excess * stats.t.ppf(0.995, count - 1) * stats.sem(gaps)
    close(selection._misfit(mean + gaps, 0.1, []), mean**2 * counted)


def pairs_and_others(power):
    """Four areas of 30 skewed scores and twenty of two, all with variance 1, and one area of one."""
    many = stats.zscore(np.exp(power * stats.norm.ppf((np.arange(30) + 0.5) / 30)), ddof=1)
    y = np.concatenate([np.tile(many, 4), np.tile([-(0.5**0.5), 0.5**0.5], 20), [0]])
    return y, np.repeat(np.arange(25), [30] * 4 + [2] * 20 + [1])


@pytest.mark.parametrize("z", [2.55, 2.6])
def test_the_shift_allows_for_skewness_only_beyond_chance(z):
    power = optimize.brentq(lambda power: stats.skew(pairs_and_others(power)[0][:-1]) - z * np.sqrt(6 / 160), 0.01, 1)
    y, area = pairs_and_others(power)
    found = selection.Selection.of(y, np.ones((161, 1)), np.exp(0.3 * y), area, np.ones(25, dtype=bool), 1.0, [])
    assert np.allclose(found.shifts, 0.3) == (z < 2.576)


def test_a_pair_tells_nothing_of_the_weights_scatter_but_counts_in_the_check_of_the_shifts(monkeypatch):
    (y, area), asked, different = pairs_and_others(0.01), [], selection._if_different
    logs, partial = 0.3 * y + 0.1 * np.cos(np.arange(161)), np.arange(25) > 0
    monkeypatch.setattr(selection, "_if_different", lambda *given: asked.append(given[2]) or different(*given))
    monkeypatch.setattr(selection, "_misfit", lambda missed, matters, _: asked.append((len(missed), matters)) or 0)
    selection.Selection.of(y, np.ones((161, 1)), np.exp(logs), area, partial, 1.0, [])
    scatter = sum(np.polyfit(y[area == at], logs[area == at], 1, full=True)[1].item() for at in (1, 2, 3)) / (3 * 28)
    close(asked[1], (np.bincount(area) - 1) * partial / scatter)
    close(asked[2], [23, 0.3 * np.sqrt(25 / 161)])
