"""Every small-area method on every kind of design."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question


def clustered_frame(seed=1, shared=6.0):
    """48 clusters of 10 rows in two strata. Each of 12 areas holds four clusters."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(48), 10)
    area, x = cluster // 4, rng.normal(size=480)
    y = 50 + 3 * x + 4 * rng.normal(size=12)[area] + shared * rng.normal(size=48)[cluster] + 5 * rng.normal(size=480)
    frame = pd.DataFrame({"a": area, "c": cluster, "h": cluster % 2, "k": np.arange(480) % 3, "x": x, "y": y})
    frame = frame.assign(w=rng.uniform(10, 30, 480), clusters=240, rows=20, row=np.arange(480))
    jackknife = {f"r{at}": frame["w"] * (cluster != at) * 48 / 47 for at in range(48)}
    return pd.concat([frame, pd.DataFrame(jackknife)], axis=1)


FRAME = clustered_frame()
JACKKNIFE = fp.Replicates([f"r{at}" for at in range(48)], method="jk1")
SIZES = dict.fromkeys(range(13), 800)
KNOWN = {
    "sizes": SIZES,
    "post_stratum": "k",
    "post_sizes": {area: {0: 300, 1: 250, 2: 250} for area in SIZES},
    "covariates": ["x"],
    "means": pd.DataFrame({"a": range(13), "x": np.linspace(-0.2, 0.2, 13)}),
}
DESIGNS = {
    "strata": fp.Survey(FRAME, "h", weight="w"),
    "clusters": fp.Survey(FRAME, "h", weight="w", cluster="c", cluster_counts="clusters"),
    "two stages": fp.Survey(FRAME, "h", cluster=["c", "row"], cluster_counts=["clusters", "rows"]),
    "replicates": fp.Survey(FRAME, weight="w", replicates=JACKKNIFE),
    "calibrated": fp.calibrate(fp.Survey(FRAME, weight="w", cluster="c"), {"k": {0: 3900, 1: 3250, 2: 3250}}),
    "calibrated replicates": fp.calibrate(
        fp.Survey(FRAME, weight="w", replicates=JACKKNIFE), {"k": {0: 3900, 1: 3250, 2: 3250}}
    ),
    "zero weights": fp.Survey(FRAME.assign(w=FRAME["w"] * (FRAME["row"] % 7 > 0)), "h", weight="w", cluster="c"),
    "a negative weight": fp.Survey(FRAME.assign(w=FRAME["w"].mask(FRAME["row"] == 5, -4)), weight="w", cluster="c"),
    "no correction": fp.Survey(FRAME, "h", weight="w", cluster="c", cluster_counts="clusters", fpc=False),
}
FOR_SURVEYS = [key for key, method in METHODS.items() if method.for_areas and not method.on_frame]


def run(key, survey, variable="y", **more):
    return METHODS[key].run(survey, Question(variable, "a"), **{**KNOWN, **more})


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ["hajek", "horvitz_thompson"])
def test_an_areas_direct_error_is_the_designs(design, estimator):
    found = fp.area_direct(DESIGNS[design], "y", area="a", sizes=SIZES, estimator=estimator).table[:12]
    expected = fp.direct(DESIGNS[design], "y", "a", estimator=estimator, domain_sizes=SIZES).table
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-10)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("key", FOR_SURVEYS)
def test_every_method_answers_on_every_design_or_says_why_not(key, design):
    if (key, design) == ("eblup", "a negative weight"):
        with pytest.raises(fp.InputError, match="cannot use negative weights"):
            run(key, DESIGNS[design])
        return
    result = run(key, DESIGNS[design])
    table = result.table[:12]
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    for twin in (pickle.loads(pickle.dumps(fp.benchmark(result))), copy.deepcopy(fp.benchmark(result))):
        np.testing.assert_array_equal(twin.spread.bands(), fp.benchmark(result).spread.bands())


@pytest.mark.parametrize("key", FOR_SURVEYS)
def test_turning_the_correction_off_reaches_every_method(key):
    small = {"sizes": dict.fromkeys(SIZES, 60), "post_sizes": {area: {0: 20, 1: 20, 2: 20} for area in SIZES}}
    on, off = (run(key, fp.Survey(FRAME, sizes=720, fpc=fpc), **small).table["se"][:12] for fpc in (True, False))
    assert (off / on - 1).abs().min() > 1e-4 if key in ("synthetic", "composite") else (off > 1.15 * on).all()


def test_turning_the_correction_off_reaches_the_correction_for_selection():
    frame, sizes = FRAME.assign(outer=1.1, inner=1.5), dict.fromkeys(SIZES, 60)
    weights = {"area_weight": "outer", "unit_weight": "inner", "sizes": sizes}
    on, off = (run("informative", fp.Survey(frame, sizes=720, fpc=fpc), **weights).table["se"] for fpc in (True, False))
    assert (off > 1.3 * on)[:12].all()


@pytest.mark.parametrize("declared", [{"cluster": "c"}, {"replicates": JACKKNIFE}])
def test_smoothed_variances_carry_the_clusters(declared):
    found = [
        run("fay_herriot", fp.Survey(clustered_frame(seed), weight="w", fpc=False, **declared)).table["direct_se"] ** 2
        for seed in range(25)
    ]
    # Four clusters of variance 36, and 40 rows of variance 25 + 9, with weights that vary a little.
    assert np.nanmean(found) == pytest.approx(36 / 4 + 34 / 37, rel=0.12)


def test_the_unit_level_model_does_not_take_clusters_for_areas():
    frames = [clustered_frame(seed) for seed in range(40)]
    found = [run("eblup", fp.Survey(frame, weight="w", cluster="c")).details["area_variance"] for frame in frames]
    ignoring = [run("eblup", fp.Survey(frame, weight="w")).details["area_variance"] for frame in frames]
    assert np.mean(found) == pytest.approx(16, rel=0.2) and np.mean(ignoring) > 21


def test_an_area_that_is_a_cluster_gets_the_variance_of_the_sample_inside_it():
    options = {"area": "c", "sizes": dict.fromkeys(range(60), 200), "estimator": "hajek"}
    found = fp.area_direct(fp.Survey(FRAME.assign(w=25), weight="w", cluster="c"), "y", **options).table
    np.testing.assert_allclose(found["se"][:48], FRAME.groupby("c")["y"].sem() * np.sqrt(1 - 10 / 200))


def test_an_area_seen_in_one_of_its_clusters_has_no_interval():
    survey = fp.Survey(FRAME[FRAME["c"] > 2], weight="w", cluster="c")
    row = fp.area_direct(survey, "y", area="a", sizes=SIZES, estimator="hajek").table.iloc[0]
    assert np.isnan(row["lower"]) and "no interval" in row["flag"]


def test_missing_values_are_in_the_variance_as_they_are_in_each_replicate():
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME["row"] % 6 == 0))
    found = fp.area_direct(fp.Survey(frame, weight="w", replicates=JACKKNIFE), "y", area="a", sizes=SIZES).table
    first = frame[frame["a"] == 0]
    answered = first.dropna()
    by_hand = [np.average(answered["y"], weights=answered[w]) * first[w].sum() / 800 for w in ("w", *JACKKNIFE.columns)]
    assert found["se"][0] ** 2 == pytest.approx(47 / 48 * np.sum((np.array(by_hand[1:]) - by_hand[0]) ** 2))
    linearised = fp.area_direct(fp.Survey(frame, weight="w", cluster="c"), "y", area="a", sizes=SIZES).table
    np.testing.assert_allclose(linearised["se"], found["se"], rtol=0.01)


def test_an_area_whose_weights_cancel_is_refused():
    frame = FRAME.assign(w=FRAME["w"].mask(FRAME["row"] == 0, -2000))
    with pytest.raises(fp.InputError, match="zero or less in '0'"):
        run("fay_herriot", fp.Survey(frame, weight="w"))


def test_a_subpopulation_is_the_same_as_weights_of_zero():
    inside = (FRAME["k"] > 0) * 1
    restricted = fp.Survey(FRAME.assign(inside=inside), weight="w", cluster="c", subpopulation="inside")
    zeroed = fp.Survey(FRAME.assign(w=FRAME["w"] * inside), weight="w", cluster="c")
    for key in ("area_direct", "fay_herriot", "eblup"):
        pd.testing.assert_frame_equal(run(key, restricted).table, run(key, zeroed).table)


@pytest.mark.parametrize("key", ["fay_herriot", "eblup"])
def test_a_large_area_keeps_its_own_design_variance(key):
    rng, cluster = np.random.default_rng(1), np.repeat(np.arange(1200), 4)
    area = cluster // 200
    y = 10 * area + np.where(area == 0, 6, 0.5) * rng.normal(size=1200)[cluster] + rng.normal(size=4800)
    survey = fp.Survey(pd.DataFrame({"a": area, "c": cluster, "y": y, "w": 500}), weight="w", cluster="c")
    found = run(key, survey, sizes=dict.fromkeys(range(6), 400_000), covariates=[]).table["se"]
    expected = fp.direct(survey, "y", "a").table["se"]
    assert found[0] == pytest.approx(expected[0], rel=0.06) and found[1] < found[0] / 5
