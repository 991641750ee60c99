"""Standardised rates against R survey 4.1, a dense formula, and replicates worked out one by one."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.tables.tables import tabulate
from finpop_core.studies.significance import association, equal_means

MIX = {"p": 5, "q": 2, "r": 3}
SHARES = np.array([0.5, 0.2, 0.3])


def test_standardised_means_match_rs_svystandardize(districts):
    found = fp.direct(districts, "api00", "awards", standardise=("stype", {"E": 5, "H": 2, "M": 3})).table
    np.testing.assert_allclose(
        found[["estimate", "se"]], [[624.545454545, 29.9628790324], [643.199445599, 26.9500432908]]
    )


@pytest.mark.parametrize("design", ["clusters", "calibrated"])
def test_the_covariance_is_that_of_the_classes_means_weighted_by_the_standard(frame, design):
    survey = fp.Survey(frame, "h", weight="w", cluster="c")
    survey = fp.calibrate(survey, {"x": 250_000}, "linear") if design == "calibrated" else survey
    classes, found = fp.direct(survey, "y", ["yes", "g"]), fp.direct(survey, "y", "yes", standardise=("g", MIX))
    mix = np.kron(np.eye(2), SHARES)
    np.testing.assert_allclose(found.table["estimate"], mix @ classes.table["estimate"])
    np.testing.assert_allclose(found.spread.covariance.matrix(), mix @ classes.spread.covariance.matrix() @ mix.T)
    gap = fp.compare(found, 0, 1).table.iloc[0]
    test = equal_means(survey, "y", "yes", standardise=("g", MIX)).table.iloc[0]
    assert test["statistic"] == pytest.approx((gap["estimate"] / gap["se"]) ** 2)


def test_each_replicate_is_standardised_afresh(frame):
    rng = np.random.default_rng(2)
    weights = {f"r{at}": frame["w"] * rng.choice([0.5, 1.5], 360) for at in range(10)}
    survey = fp.Survey(frame.assign(**weights), weight="w", replicates=fp.Replicates(list(weights), "fay", rho=0.5))

    def rates(w):
        cells = pd.crosstab([frame["yes"], frame["g"]], frame["h"], w, aggfunc="sum", normalize="index")
        return (SHARES @ cells.to_numpy().reshape(2, 3, 3)).ravel()

    se = np.sqrt(sum((rates(w) - rates(frame["w"])) ** 2 for w in weights.values()) / 2.5)
    alone = fp.direct(survey, "h", "yes", "proportion", standardise=("g", MIX)).table
    table = tabulate(survey, "h", "yes", overall=False, standardise=("g", MIX)).table
    for found in (alone, table):
        np.testing.assert_allclose(found[["estimate", "se"]].T, [rates(frame["w"]), se])


def test_to_the_surveys_own_population_everyone_keeps_the_crude_rate(stratified):
    found = fp.direct(stratified, "y", "g", standardise="h", overall=True)
    assert found.table["estimate"].iloc[-1] == pytest.approx(fp.direct(stratified, "y").table["estimate"][0])
    stated = fp.direct(stratified, "y", "g", standardise=("h", {"a": 900, "b": 2000, "c": 400}))
    np.testing.assert_allclose(found.table["estimate"][:3], stated.table["estimate"])
    assert found.title == "Standardised mean y"


def test_standardising_removes_a_difference_that_only_the_mix_makes():
    rng = np.random.default_rng(0)
    town = rng.integers(2, size=3000)
    old = rng.random(3000) < 0.2 + 0.6 * town
    survey = fp.Survey(pd.DataFrame({"town": town, "old": old, "ill": rng.random(3000) < 0.1 + 0.4 * old}), sizes=10**6)
    crude, fair = (association(survey, "ill", "town", standardise=each).table["p"][0] for each in (None, "old"))
    assert crude < 1e-9 and fair > 0.05
    table = tabulate(survey, "ill", ["town", "old"], standardise="old").table
    np.testing.assert_allclose(table["estimate"][3:], fp.direct(survey, "ill", "old", "proportion").table["estimate"])


def test_a_class_that_a_group_lacks_is_named_and_the_group_gets_no_rate(frame):
    survey = fp.Survey(frame[(frame["h"] != "b") | (frame["g"] != "r")], "h", weight="w")
    found = fp.direct(survey, "y", "h", standardise=("g", MIX))
    assert found.table[["estimate", "se", "lower"]].isna().all(axis=1).tolist() == [False, True, False]
    assert "lacks a class" in found.table["flag"][1] and any(
        "'b' ('r')" in note and note.serious for note in found.notes
    )


def test_rows_outside_the_standard_are_left_out_and_counted(frame):
    survey = fp.Survey(frame.assign(g=frame["g"].mask(frame.index < 9)), "h", weight="w")
    found = fp.direct(survey, "y", standardise=("g", {**MIX, "r": 0}))
    left = 9 + (frame["g"][9:] == "r").sum()
    assert found.table["n"][0] == 360 - left and any(f"leave out {left} rows" in note for note in found.notes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"standardise": ("g", {"p": 1, "q": 1})}, "no entry for 'r'"),
        ({"standardise": ("g", {**MIX, "s": 1})}, "has the class 's'"),
        ({"standardise": ("g", {**MIX, "p": -1})}, "negative"),
        ({"standardise": MIX}, "a column of classes and a standard"),
        ({"standardise": "x"}, "Too many classes"),
        ({"standardise": "g", "by": "g"}, "part of the question"),
        ({"standardise": "g", "statistic": "total"}, "cannot be standardised"),
        ({"standardise": "g", "estimator": "horvitz_thompson"}, "no use for"),
    ],
)
def test_a_standard_that_cannot_be_used_is_refused(stratified, keywords, message):
    with pytest.raises(fp.InputError, match=message):
        fp.direct(stratified, "y", **keywords)
