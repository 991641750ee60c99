"""Weights, shares and benchmarks, on the California schools."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import finpop_core as fp
from benchmarks.small_areas import by_last_score
from finpop.simulation.sampler import Sampler
from finpop_core.estimators.small_area.synthetic import composite

SCHOOLS = fp.examples.school_file("population").assign(met=lambda frame: (frame["sch.wide"] == "Yes") * 1)
STRATIFIED = fp.examples.school_file("stratified").assign(met=lambda frame: (frame["sch.wide"] == "Yes") * 1)
SURVEY = fp.Survey(STRATIFIED, "stype", "fpc", "pw")
COUNTIES = {"area": "cname", "sizes": SCHOOLS.groupby("cname").size()}
MEALS = {"covariates": ["meals"], "means": SCHOOLS.groupby("cname")[["meals"]].mean().reset_index()}


def by_type(area):
    return {
        "area": area,
        "post_stratum": "stype",
        "post_sizes": pd.crosstab(SCHOOLS[area], SCHOOLS["stype"]).reset_index(),
    }


def total(result):
    return result.table["estimate"] @ result.table["N"]


def test_benchmarking_counts_unsampled_areas_once():
    survey = fp.Survey(SCHOOLS.sample(200, random_state=1), sizes=len(SCHOOLS))
    direct = fp.direct(survey, "api00", statistic="total").table["estimate"][0]
    for method in (fp.synthetic, fp.sample_size_dependent):
        assert total(fp.benchmark(method(survey, "api00", **by_type("dnum")))) == pytest.approx(direct)


def test_the_unit_level_model_and_its_benchmark_use_the_weights():
    for result in (fp.eblup(STRATIFIED, "enroll", weight="pw", **COUNTIES), fp.eblup(SURVEY, "enroll", **COUNTIES)):
        assert total(result) == pytest.approx(3_687_178, rel=0.03)
        assert total(fp.benchmark(result)) == pytest.approx(3_687_178, rel=1e-6)
    with pytest.raises(fp.InputError, match="brings its own weights"):
        fp.eblup(SURVEY, "enroll", weight="fpc", **COUNTIES)


def test_sizes_of_only_some_areas_are_not_stretched_to_the_whole_population():
    survey = fp.Survey(SCHOOLS.sample(200, random_state=1), sizes=len(SCHOOLS))
    sizes = SCHOOLS.groupby("dnum").size().loc[survey.frame["dnum"].unique()]
    found = fp.benchmark(fp.eblup(survey, "api00", area="dnum", sizes=sizes, replicates=0))
    assert total(found) == pytest.approx(survey.frame["api00"].mean() * sizes.sum())


def test_the_pseudo_eblup_is_that_of_you_and_rao():
    result = fp.eblup(STRATIFIED, "api00", weight="pw", fpc=False, **COUNTIES, **MEALS)
    between, within = result.details["area_variance"], result.details["unit_variance"]
    X, y, w = (
        np.column_stack([np.ones(200), STRATIFIED["meals"]]),
        STRATIFIED["api00"].to_numpy(),
        STRATIFIED["pw"].to_numpy(),
    )
    Z = (STRATIFIED["cname"].to_numpy()[:, None] == COUNTIES["sizes"].index.to_numpy()) * 1.0
    shares = Z.T * w / np.maximum(Z.T @ w, 1)[:, None]
    gamma = Z.any(axis=0) * between / (between + within * (shares**2).sum(axis=1))
    instruments = w[:, None] * (X - Z @ (gamma[:, None] * shares @ X))
    to_beta = np.linalg.solve(instruments.T @ X, instruments.T)
    known = np.column_stack([np.ones(57), MEALS["means"]["meals"]])
    linear = gamma[:, None] * shares + (known - gamma[:, None] * shares @ X) @ to_beta
    np.testing.assert_allclose(result.table["estimate"], linear @ y, rtol=1e-9)
    # The exact MSE with known variances; the formula adds a little for having estimated them.
    exact = within * (linear**2).sum(axis=1) + between * ((linear @ Z - np.eye(57)) ** 2).sum(axis=1)
    ratio = result.table["se"] ** 2 / exact
    assert ratio[~result.table["sampled"]].between(0.999, 1.001).all() and ratio.between(0.95, 1.6).all()


def test_nearly_equal_weights_give_the_unweighted_model():
    frame = STRATIFIED.assign(w=31 + 1e-6 * (np.arange(200) % 2))
    plain, weighted = (fp.eblup(frame, "api00", weight=w, replicates=2000, **COUNTIES, **MEALS) for w in (None, "w"))
    np.testing.assert_allclose(weighted.table["estimate"], plain.table["estimate"], rtol=1e-7)
    assert (weighted.table["se"] / plain.table["se"]).median() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "design", [("pps", 600, None, "size", None, None), ("cluster", 1200, None, None, "dnum", None)]
)
def test_models_cover_and_beat_the_direct_estimate_on_weighted_and_clustered_samples(design):
    sampler, truth = (
        Sampler(SCHOOLS.assign(size=SCHOOLS["enroll"].fillna(400)), *design),
        SCHOOLS.groupby("cname")["api00"].mean().to_numpy(),
    )
    surveys = [sampler.draw(np.random.default_rng(seed)) for seed in range(40)]
    for method in (fp.fay_herriot_from_units, fp.eblup):
        table = pd.concat(method(survey, "api00", **COUNTIES, **MEALS).table.assign(truth=truth) for survey in surveys)
        assert table["truth"].between(table["lower"] - 1e-9, table["upper"] + 1e-9).mean() > 0.93
        errors = table.loc[table["sampled"], ["estimate", "direct"]].sub(table["truth"][table["sampled"]], axis=0).std()
        assert errors["estimate"] < 0.65 * errors["direct"]


def test_shares_stay_in_range_and_add_up_when_benchmarked_near_their_ceiling():
    results = [
        fp.sample_size_dependent(SURVEY, "met", **by_type("cname")),
        fp.synthetic(SURVEY, "met", **by_type("cname")),
        fp.eblup(SURVEY, "met", **COUNTIES, **MEALS),
        fp.fay_herriot_from_units(SURVEY, "met", **COUNTIES, **MEALS),
    ]
    for result in results:
        for goal in (None, 6100, 50):
            moved = fp.benchmark(result, goal)
            assert total(moved) == pytest.approx(goal or STRATIFIED["met"] @ STRATIFIED["pw"])
            for table in (result.table, moved.table):
                figures = table[["lower", "estimate", "upper"]]
                assert figures.min(axis=None) >= 0 and figures.max(axis=None) <= 1
                assert (table["flag"].str.contains("imprecise") == (table["se"] > 0.3 * table["estimate"])).all()
            assert (
                any(note.startswith("Imprecise") for note in moved.notes)
                == moved.table["flag"].str.contains("imprecise").any()
            )
    with pytest.raises(fp.InputError, match="cannot add up to 7,000: they hold 6,194"):
        fp.benchmark(results[0], 7000)


def test_a_share_is_the_mode_of_the_binomial_likelihood_with_a_normal_prior_on_its_logit():
    cases, n = np.array([0, 1, 9, 4, 14, 2, 20, 6]), np.array([8, 20, 25, 10, 30, 40, 20, 30])
    share = cases / n
    frame = pd.DataFrame({"a": range(8), "p": share, "se": np.sqrt(share * (1 - share) / n), "n": n})
    result = fp.fay_herriot(frame, "p", area="a", se="se", n="n", shares=True)

    def loss(logits):
        fit = cases @ special.log_expit(logits) + (n - cases) @ special.log_expit(-logits)
        return ((logits - logits.mean()) ** 2).sum() / (2 * result.details["area_variance"]) - fit

    np.testing.assert_allclose(
        result.table["estimate"], special.expit(optimize.minimize(loss, np.zeros(8)).x), atol=1e-5
    )
    assert result.table["lower"].min() > 0 and result.table["upper"].max() < 1
    with pytest.raises(fp.InputError, match="not between 0 and 1"):
        fp.fay_herriot(frame.assign(p=100 * share), "p", area="a", se="se", shares=True)


def test_the_noisy_form_of_the_sample_size_dependent_estimator_names_the_steady_one():
    def cautions(**options):
        return [
            note
            for note in fp.sample_size_dependent(SURVEY, "api00", **by_type("cname"), **options).notes
            if "hajek" in note
        ]

    assert cautions()[0].serious and not cautions(estimator="hajek")


def test_a_composite_gives_each_area_the_weight_asked_for():
    direct = fp.area_direct(SURVEY, "api00", estimator="hajek", **COUNTIES).table
    other = fp.synthetic(SURVEY, "api00", estimator="hajek", **by_type("cname")).table
    weights = pd.Series(np.linspace(0.1, 0.9, 57), direct["domain"])
    found, own = (
        composite(SURVEY, "api00", own_weight=weights, **by_type("cname")).table,
        weights.to_numpy() * direct["sampled"],
    )
    np.testing.assert_allclose(found["estimate"], own * direct["estimate"].fillna(0) + (1 - own) * other["estimate"])
    several = direct["n"] > 1
    np.testing.assert_allclose(found["se"][several], np.hypot(own * direct["se"], (1 - own) * other["se"])[several])
    with pytest.raises(fp.InputError, match="not between 0 and 1"):
        composite(SURVEY, "api00", own_weight=50, **by_type("cname"))


AREAS = pd.DataFrame({"a": range(10), "y": [3.0, 9, 4, 7, 5, 12, 6, 2, 8, 5], "se": np.linspace(1, 2, 10)})


def test_a_standard_error_that_is_zero_to_rounding_is_missing():
    zero, tiny, empty, largest = (
        fp.fay_herriot(AREAS.assign(se=AREAS["se"].mask(AREAS["a"] == 3, value)), "y", area="a", se="se")
        for value in (0, 1e-15, np.nan, 2)
    )
    for result in (zero, tiny, empty):
        pd.testing.assert_frame_equal(result.table[["estimate", "se"]], largest.table[["estimate", "se"]])
        assert "missing or zero for '3'" in result.notes[0]


@pytest.mark.parametrize("unseen", ["Alps", "Hills", "Tundra"])
def test_a_level_that_no_sampled_area_has_is_not_predicted_however_it_is_spelt(unseen):
    frame = AREAS.assign(terrain=["Coast"] * 4 + ["Plain"] * 4 + [unseen, "Coast"], y=AREAS["y"].where(AREAS["a"] < 8))
    for covariate, table in (("terrain", frame), ("rough", frame.assign(rough=(frame["terrain"] == unseen) * 1))):
        result = fp.fay_herriot(table, "y", area="a", se="se", covariates=[covariate])
        assert result.table["estimate"].isna().tolist() == [False] * 8 + [True, False]
        assert any("'8'" in note and "cannot be predicted" in note for note in result.notes)


def test_a_variance_estimated_as_zero_gives_way_to_the_adjusted_likelihood():
    result = fp.fay_herriot(AREAS.assign(se=5.0), "y", area="a", se="se")
    squares = ((AREAS["y"] - AREAS["y"].mean()) ** 2).sum()
    best = optimize.minimize_scalar(
        lambda A: 9 * np.log(A + 25) + squares / (A + 25) - 2 * np.log(A), bounds=(1e-6, 100)
    )
    assert result.details["area_variance"] == pytest.approx(best.x, rel=1e-5)
    units = pd.DataFrame({"a": np.repeat(range(10), 2), "y": np.tile([-1, 1], 10) + np.repeat(AREAS["y"] / 20, 2)})
    for table in (result.table, fp.eblup(units, "y", area="a", sizes=dict.fromkeys(range(10), 1e6)).table):
        assert table["own_weight"].min() > 0.1 and table["estimate"].corr(table["direct"]) > 0.99


@pytest.mark.parametrize("more", [{}, MEALS])
def test_the_correction_for_selection_holds_where_counties_differ_in_spread_and_sampling_fraction(more):
    truth, weights = (
        SCHOOLS.groupby("cname")["api00"].mean().to_numpy(),
        {"area_weight": "outer", "unit_weight": "inner"},
    )
    table = pd.concat(
        fp.informative(
            by_last_score(SCHOOLS, seed), "api00", replicates=60, **weights, **COUNTIES, **more
        ).table.assign(truth=truth)
        for seed in range(25)
    ).query("n < N")
    assert table["truth"].between(table["lower"], table["upper"]).mean() > 0.91
    bias = (table["estimate"] - table["truth"]).groupby(pd.cut(table["n"] / table["N"], [0, 0.15, 0.5, 1])).mean()
    assert bias.abs().max() < 9


def test_weights_that_are_not_exponential_in_the_outcome_are_pointed_out():
    rng = np.random.default_rng(1)
    y = rng.normal(size=3000)
    frame = pd.DataFrame({"a": np.arange(3000) // 100, "y": y, "outer": 1.0, "inner": np.where(y > 1.6, 150, 5.0)})
    options = {"area": "a", "area_weight": "outer", "unit_weight": "inner", "sizes": dict.fromkeys(range(30), 1300)}
    for table, holds in ((frame, False), (frame.assign(inner=12 * np.exp(0.3 * y)), True)):
        assert any("does not hold" in note for note in fp.informative(table, "y", **options).notes) != holds


def test_an_areas_own_interval_leans_the_way_that_the_values_are_skewed():
    table = fp.area_direct(
        fp.Survey(SCHOOLS.dropna(subset="enroll")[::8], sizes=6194), "enroll", estimator="hajek", **COUNTIES
    ).table
    reach = ((table["upper"] - table["estimate"]) / (table["estimate"] - table["lower"]))[table["n"] > 5]
    assert reach.min() > 0.9 and reach.median() > 1.15
