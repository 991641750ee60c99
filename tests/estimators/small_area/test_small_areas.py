import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import finpop_core as fp
from finpop.presenting.area_direct import beside
from finpop_core.estimators.small_area import area_model

POVERTY = fp.examples.poverty()
POST = {"area": "province", "post_stratum": "education", "post_sizes": POVERTY.tables["sizes by post-stratum"]}


def read(folder, *names):
    return [fp.read_table(folder / f"{name}.csv").frame for name in names]


def test_all_52_provinces_match_sae(reference):
    sample, sizes, by_education, expected = read(
        reference / "spain", "sample", "sizes", "sizes_by_education", "expected"
    )
    survey, options = fp.Survey(sample, weight="weight"), {"area": "province", "sizes": sizes}
    expected = expected.set_index("province").loc[sizes["province"]].reset_index()
    direct = fp.area_direct(survey, "poor", **options).table
    options |= {"post_stratum": "education", "post_sizes": by_education.iloc[::-1]}
    blend = fp.sample_size_dependent(survey, "poor", **options).table
    found = [
        direct["estimate"],
        direct["se"],
        fp.synthetic(survey, "poor", **options).table["estimate"],
        blend["estimate"],
        blend["own_weight"],
    ]
    assert len(direct) == 52 and direct["domain"].tolist() == expected["province"].tolist()
    np.testing.assert_allclose(
        np.column_stack(found), expected[["direct", "direct_se_poisson", "synthetic", "ssd", "ssd_weight"]], rtol=1e-9
    )


def test_an_areas_own_interval_is_the_t_interval_of_its_units():
    values = np.array([3.0, 5, 10, 14])
    frame = pd.DataFrame({"a": list("xxxxyy"), "k": 1, "y": [*values, 1, 2], "w": 1e8})
    survey, options = fp.Survey(frame, weight="w"), {"area": "a", "estimator": "hajek"}
    sizes = {"x": 4e8, "y": 2e8}
    post = {"post_stratum": "k", "post_sizes": {area: {1: size} for area, size in sizes.items()}}
    for result in (
        fp.area_direct(survey, "y", sizes=sizes, **options),
        fp.sample_size_dependent(survey, "y", **post, **options),
    ):
        expected = stats.ttest_1samp(values, 0).confidence_interval()
        assert result.table.loc[0, ["lower", "upper"]].tolist() == pytest.approx(expected)


def test_no_method_gives_a_share_an_impossible_limit():
    survey, sizes = POVERTY.survey(), {"area": "province", "sizes": POVERTY.table("area sizes")}
    results = [
        fp.area_direct(survey, "poor", estimator="hajek", level=0.999, **sizes),
        fp.synthetic(survey, "poor", level=0.999999, **POST),
        fp.sample_size_dependent(survey, "poor", estimator="hajek", level=0.999, **POST),
        fp.fay_herriot_from_units(survey, "poor", level=0.999, **sizes),
        fp.eblup(survey.frame, "poor", level=0.999, **sizes),
    ]
    for result in (*results, *map(beside, results), *map(fp.benchmark, results)):
        table = result.table
        assert table["lower"].min() >= 0 and table["upper"].max() <= 1, result.method
        assert table["estimate"].between(table["lower"], table["upper"]).all(), result.method


def test_an_area_with_no_case_in_its_sample_gets_the_exact_binomial_limit():
    survey = fp.Survey(pd.DataFrame({"a": list("xxxxxyy"), "y": [0, 0, 0, 0, 0, 1, 0], "w": 100}), weight="w")
    result = fp.area_direct(survey, "y", area="a", sizes={"x": 500, "y": 200})
    for shown in (result, beside(result), fp.benchmark(result)):
        row = shown.table.iloc[0]
        assert (row["lower"], row["upper"]) == pytest.approx(stats.binomtest(0, 5).proportion_ci())


def test_fay_herriot_matches_sae(reference):
    areas, expected = read(reference / "milk", "areas", "expected")
    result = fp.fay_herriot(areas, "direct", area="area", se="se", factors=["region"])
    assert result.details["area_variance"] == pytest.approx(0.018550335, rel=1e-5)
    np.testing.assert_allclose(
        np.column_stack([result.table["estimate"], result.table["se"] ** 2]), expected[["eblup", "mse"]], rtol=1e-5
    )


def test_the_unit_level_eblup_matches_sae(reference):
    sample, counties, expected = read(reference / "corn", "sample", "counties", "expected")
    result = fp.eblup(
        sample,
        "corn_hectares",
        area="county",
        sizes=counties[["county", "N"]],
        means=counties,
        covariates=["corn_pixels", "soy_pixels"],
        replicates=2000,
    )
    assert (result.details["area_variance"], result.details["unit_variance"]) == pytest.approx(
        (63.3149, 297.7128), rel=1e-5
    )
    np.testing.assert_allclose(result.table["estimate"], expected["eblup"], atol=1e-4)
    np.testing.assert_allclose(result.table["se"] ** 2, expected["bootstrap_mse"], rtol=0.15)


def test_a_worked_synthetic_estimate_from_wide_and_long_tables():
    survey = fp.Survey(
        pd.DataFrame({"a": list("xxxy"), "k": [1, 1, 2, 2], "y": [1, 3, 10, 20], "w": [10, 30, 10, 10]}), weight="w"
    )
    wide = pd.DataFrame({"area": ["y", "x", "z"], "2": [30, 10, 5], "1": [10, 40, 5]})
    for table in (wide, wide.melt("area"), {"y": {1: 10, 2: 30}, "x": {1: 40, 2: 10}, "z": {1: 5, 2: 5}}):
        options = {"area": "a", "post_stratum": "k", "post_sizes": table, "estimator": "hajek"}
        result = fp.synthetic(survey, "y", **options)
        assert result.table.set_index("domain")["estimate"].to_dict() == pytest.approx({"x": 5, "y": 11.875, "z": 8.75})
        assert result.table["lower"].isna().all() and any(
            "says nothing about its bias" in note for note in result.notes
        )
        known = fp.synthetic(survey, "y", **{**options, "estimator": "horvitz_thompson"})
        assert known.table["estimate"][known.row("z")] == pytest.approx((100 / 55 + 300 / 45) / 2)
        blend = fp.sample_size_dependent(survey, "y", **options, delta=2).table.set_index("domain")["estimate"]
        assert blend.to_dict() == pytest.approx({"x": 0.5 * 4 + 0.5 * 5, "y": 20 / 8 + 7 / 8 * 11.875, "z": 8.75})


def test_labels_that_do_not_match_are_listed():
    table = POST["post_sizes"].replace("Province 03", "Provence 03")
    with pytest.raises(fp.InputError, match=r"no entry for 'Province 03'.*'Provence 03'"):
        fp.synthetic(POVERTY.survey(), "poor", **{**POST, "post_sizes": table})


def test_model_intervals_cover_and_beat_direct_estimates_in_thin_areas():
    methods = ["direct", "synthetic", "sample_size_dependent", "fay_herriot", "eblup"]
    study = fp.repeated_sampling(
        POVERTY.tables["population"],
        "poor",
        "province",
        n=1300,
        methods=methods,
        post_stratum="education",
        covariates=["employed", "school_years"],
        repetitions=60,
    )
    overall = study.table.groupby("method")[["rmse", "coverage"]].mean()
    assert (overall["rmse"][["synthetic", "fay_herriot", "eblup"]] < 0.7 * overall["rmse"]["direct"]).all()
    assert (overall["coverage"][["synthetic", "fay_herriot", "eblup"]] > 0.88).all()
    assert overall["coverage"]["sample_size_dependent"] > 0.93
    assert overall["rmse"]["synthetic"] < overall["rmse"]["sample_size_dependent"] < 1.1 * overall["rmse"]["direct"]


def restricted_deviance(V, X, y):
    inverse = np.linalg.inv(V)
    beta = np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ y)
    return np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ inverse @ X)[1] + (y - X @ beta) @ inverse @ (
        y - X @ beta
    ), beta


@pytest.fixture
def units():
    rng = np.random.default_rng(3)
    area = np.repeat(range(12), [1, 2, 3, 4] * 3)
    x = rng.normal(10, 2, 30)
    return pd.DataFrame({"a": area, "x": x, "y": 5 + 2 * x + rng.normal(0, 3, 12)[area] + rng.normal(0, 2, 30)})


UNIT_OPTIONS = {
    "area": "a",
    "sizes": dict.fromkeys(range(13), 40),
    "means": pd.DataFrame({"a": range(13), "x": 10.5, "twice": 21.0}),
}


def test_the_eblup_is_the_dense_reml_predictor(units):
    X, y, Z = np.column_stack([np.ones(30), units["x"]]), units["y"].to_numpy(), np.eye(13)[units["a"]]
    fit = optimize.minimize(
        lambda p: restricted_deviance(np.exp(p[0]) * Z @ Z.T + np.exp(p[1]) * np.eye(30), X, y)[0], [1, 1], tol=1e-10
    )
    between, within = np.exp(fit.x)
    V = between * Z @ Z.T + within * np.eye(30)
    beta = restricted_deviance(V, X, y)[1]
    effects = between * Z.T @ np.linalg.solve(V, y - X @ beta)
    expected = (Z.T @ y + (40 * np.array([1, 10.5]) - Z.T @ X) @ beta + (40 - Z.sum(axis=0)) * effects) / 40
    result = fp.eblup(units, "y", covariates=["x"], **UNIT_OPTIONS)
    np.testing.assert_allclose(result.table["estimate"], expected, rtol=1e-6)
    assert "not sampled" in result.table["flag"][12] and "one unit" in result.table["flag"][0]
    assert result.table["se"][12] > result.table["se"][:12].max()


def test_fay_herriot_is_the_dense_reml_predictor(units):
    frame = units.assign(a=range(30), se=np.linspace(0.5, 3, 30))
    X, y, psi = np.column_stack([np.ones(30), frame["x"]]), frame["y"].to_numpy(), frame["se"].to_numpy() ** 2
    A = optimize.minimize_scalar(
        lambda A: restricted_deviance(np.diag(A + psi), X, y)[0], bounds=(0, 100), options={"xatol": 1e-9}
    ).x
    fitted = X @ restricted_deviance(np.diag(A + psi), X, y)[1]
    result = fp.fay_herriot(frame, "y", area="a", se="se", covariates=["x"])
    np.testing.assert_allclose(result.table["estimate"], fitted + A / (A + psi) * (y - fitted), rtol=1e-6)


def test_degenerate_fits_each_get_a_plain_note(units, monkeypatch):
    def notes(frame, covariates=()):
        return " ".join(fp.eblup(frame, "y", covariates=covariates, **UNIT_OPTIONS, replicates=0).notes)

    assert "'twice' is constant or follows from the others" in notes(units.assign(twice=2 * units["x"]), ["x", "twice"])
    assert "estimated as zero" in notes(units.assign(y=units["y"] - units.groupby("a")["y"].transform("mean")))
    assert "did not converge" in notes(units.assign(y=units["a"] ** 2.0))
    with pytest.raises(fp.InputError, match="more than one unit"):
        notes(units.drop_duplicates("a"))
    areas = units.assign(a=range(30), small=0.5, large=500.0)
    assert "estimated as zero" in fp.fay_herriot(areas, "y", area="a", se="large").notes[0]
    monkeypatch.setattr(area_model, "MOST_ITERATIONS", 1)
    assert "did not converge" in fp.fay_herriot(areas, "y", area="a", se="small").notes[0]


def test_benchmarked_areas_add_up_to_the_direct_total():
    total = fp.direct(POVERTY.survey(), "poor", statistic="total").table["estimate"][0]
    before = fp.sample_size_dependent(POVERTY.survey(), "poor", **POST, delta=3)
    for after in (fp.benchmark(before), fp.benchmark(before, total)):
        assert after.table["estimate"] @ after.table["N"] == pytest.approx(total)
        assert (after.table["se"] > before.table["se"]).all()


def informative(sample, population, **options):
    return fp.informative(
        sample,
        "score",
        area="school",
        area_weight="school_weight",
        unit_weight="pupil_weight",
        sizes=population.groupby("school").size(),
        **options,
    )


def simulated(informativeness, **options):
    tables = []
    for seed in range(120):
        population = fp.examples.pupil_population(seed, informativeness)
        result = informative(fp.examples.pupil_sample(population, seed + 1000), population, **options)
        truth = population.groupby("school")["score"].mean().to_numpy()
        table = result.table.assign(**{name: result.details[name] < 0.05 for name in ("unit_p_value", "area_p_value")})
        tables.append(
            table.assign(
                error=table["estimate"] - truth,
                naive=table["ignoring_design"] - truth,
                hit=(table["lower"] < truth) & (truth < table["upper"]),
            )
        )
    return pd.concat(tables).groupby("sampled")


@pytest.mark.parametrize("variant", ["unshrunk", "hajek", "model"])
def test_the_correction_removes_the_bias_and_its_intervals_cover(variant):
    groups = simulated(1, variant=variant)
    removed = 1 - (groups["error"].mean() / groups["naive"].mean()).abs()
    assert removed[True] >= 0.85 and removed[False] >= 0.80
    assert groups["hit"].mean().between(0.92, 0.98).all()
    assert groups[["unit_p_value", "area_p_value"]].mean().min(axis=None) > 0.95


def test_little_is_lost_when_the_design_is_ignorable():
    groups = simulated(0)
    assert (groups["error"].std() < 1.03 * groups["naive"].std()).all()
    assert groups["hit"].mean().between(0.92, 0.98).all()
    assert groups[["unit_p_value", "area_p_value"]].mean().max(axis=None) < 0.11


def test_equal_weights_give_the_eblup_and_large_values_do_not_overflow():
    population = fp.examples.pupil_population()
    sample = fp.examples.pupil_sample(population)
    plain = fp.eblup(sample, "score", area="school", sizes=population.groupby("school").size(), replicates=0).table
    np.testing.assert_allclose(
        informative(sample.assign(pupil_weight=8.0, school_weight=3.0), population).table["estimate"], plain["estimate"]
    )
    base, incomes = (
        informative(sample.assign(score=sample["score"] * scale + shift), population).table
        for scale, shift in ((1, 0), (1e3, 1e9))
    )
    np.testing.assert_allclose((incomes["estimate"] - 1e9) / 1e3, base["estimate"], rtol=1e-7)


def test_a_fully_enumerated_area_is_its_own_mean():
    population = fp.examples.pupil_population()
    sample = fp.examples.pupil_sample(population)
    own = sample[sample["school"] == sample["school"][0]]
    result = informative(sample, pd.concat([population[population["school"] != sample["school"][0]], own]))
    row = result.table.iloc[result.row(sample["school"][0])]
    assert (row["estimate"], row["se"]) == pytest.approx((own["score"].mean(), 0))
