"""A table's cells against the estimators asked one at a time, and against plain weighted sums."""

import pickle

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.tables.tables import tabulate
from finpop_core.studies.significance import association, equal_means

FIGURES = ["n", "estimate", "se", "lower", "upper"]


@pytest.fixture
def rows(frame):
    rng = np.random.default_rng(1)
    kind = pd.Categorical(rng.choice(["low", "mid", "high", None], 360), ["low", "mid", "high"])
    replicates = {f"r{at}": frame["w"] * rng.choice([0.5, 1.5], 60).repeat(6) for at in range(12)}
    return frame.assign(y=frame["y"].mask(frame.index % 17 == 0), kind=kind, old=frame["x"] > 9, **replicates)


def design(rows, name):
    if name == "replicates":
        return fp.Survey(rows, weight="w", replicates=fp.Replicates([f"r{at}" for at in range(12)], "fay", rho=0.5))
    survey = fp.Survey(rows, "h", weight="w", cluster="c", subpopulation="old" if name == "subpopulation" else None)
    return fp.calibrate(survey, {"g": {"p": 7000, "q": 6000, "r": 7000}}) if name == "calibrated" else survey


def block(result, variable, grouping, statistic=None):
    table = result.table
    chosen = (table["variable"] == variable) & (table["grouping"] == grouping)
    return table[chosen & (statistic is None or table["statistic"] == statistic)]


@pytest.mark.parametrize("name", ["clusters", "subpopulation", "replicates", "calibrated"])
def test_every_cell_is_the_direct_estimate_on_every_design(rows, name):
    survey = design(rows, name)
    found = tabulate(survey, ["y", "x", "kind", "yes"], ["g", "h"], {"x": "median"}, level=0.9)
    assert len(found.table) == 6 * 7
    for variable, statistic in (("y", "mean"), ("x", "median"), ("kind", "proportion"), ("yes", "proportion")):
        for by in ("", "g", "h"):
            alone = fp.direct(survey, variable, by or None, statistic, level=0.9).table
            np.testing.assert_allclose(block(found, variable, by)[FIGURES], alone[FIGURES], rtol=1e-10)
    assert block(found, "kind", "")["category"].tolist() == ["low", "mid", "high"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).table, found.table)


def test_row_percentages_counts_and_cases_are_those_of_a_cross_table(rows):
    found = tabulate(design(rows, "clusters"), ["kind", "g"], ["yes", "g"], percent="row", counts=True)
    weighted = pd.crosstab(rows["kind"], rows["yes"], rows["w"], aggfunc="sum")

    def wide(statistic, column):
        cells = block(found, "kind", "yes", statistic)
        return cells.pivot(index="category", columns="domain", values=column).loc[weighted.index, [0, 1]]

    np.testing.assert_allclose(wide("size", "estimate"), weighted)
    np.testing.assert_allclose(wide("proportion", "estimate"), weighted.div(weighted.sum(axis=1), axis=0))
    np.testing.assert_array_equal(wide("proportion", "cases"), pd.crosstab(rows["kind"], rows["yes"]))
    assert block(found, "g", "g").empty and not any("(missing)" in note for note in found.notes)


def test_rows_with_no_group_are_shown_or_else_counted_in_a_note(rows):
    survey = design(rows, "clusters")
    shown, hidden = (tabulate(survey, "x", "kind", missing_group=each) for each in (True, False))
    assert shown.table["domain"].tolist() == ["All", "low", "mid", "high", "(missing)"]
    assert hidden.table["n"].tolist() == shown.table["n"].tolist()[:4]
    assert any(f"no value of 'kind' ({rows['kind'].isna().sum()}) count only" in note for note in hidden.notes)


@pytest.mark.parametrize(
    ("method", "prior", "options"),
    [
        ("bayes_linear", fp.MomentPrior(30, 4), {}),
        ("predictive", fp.PredictivePrior(fp.Baseline("normal", 30, 9), 20), {"draws": 200, "seed": 4}),
    ],
)
def test_a_table_takes_any_method_and_a_prior_for_each_variable(stratified, method, prior, options):
    priors = {"y": prior, "g": fp.CategoricalPrior.from_worth([0.6, 0.2, 0.2], 30, ["p", "q", "r"])}
    found = tabulate(stratified, ["y", "x", "g"], "h", method=method, prior=priors, **options)
    for variable, statistic in (("y", "mean"), ("x", "mean"), ("g", "proportion")):
        alone = getattr(fp, method)(stratified, variable, "h", statistic, prior=priors.get(variable), **options)
        np.testing.assert_allclose(block(found, variable, "h")[FIGURES], alone.table[FIGURES])
    assert "probability" in found.kind


def test_each_variable_gets_the_test_that_suits_it(rows):
    survey = design(rows.assign(same=1.5), "clusters")
    found = tabulate(survey, ["y", "x", "kind", "same"], "g", {"x": "median"}, tests=True)
    alone = equal_means(survey, "y", "g"), equal_means(survey, "x", "g", ranks=True), association(survey, "kind", "g")
    np.testing.assert_allclose(found.details["tests"]["p"], [*(each.table["p"][0] for each in alone), np.nan])
    assert any(note.startswith("The test of 'same' by 'g' is not made") for note in found.notes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"variables": []}, "no variables"),
        ({"variables": ["y", "nope"]}, "no column 'nope'"),
        ({"variables": [f"v{at}" for at in range(201)]}, "Too many variables"),
        ({"variables": ["y", "x"], "statistic": "proportion"}, "Too many categories in 'y'"),
        ({"variables": ["c"], "statistic": "proportion", "by": [f"x{at}" for at in range(8)]}, "Too many cells"),
        ({"variables": ["y", "g"], "statistic": {"g": "mean"}}, "text where numbers"),
        ({"variables": ["x", "y"], "statistic": {"y": "median"}, "method": "bayes_linear"}, "gives no median"),
        ({"variables": ["y"], "prior": fp.MomentPrior(30, 4)}, "Direct cannot use that prior"),
        ({"variables": ["y", "x"], "prior": fp.MomentPrior(30, 4)}, "several variables"),
        ({"variables": ["y"], "prior": {"x": fp.MomentPrior(30, 4)}}, "which the table lacks"),
        ({"variables": ["y"], "seed": 3}, "no use for 'seed'"),
        ({"variables": ["y"], "method": "eblup"}, "not a known method"),
        ({"variables": ["g"], "percent": "row"}, "needs groups"),
    ],
)
def test_a_bad_or_oversized_request_is_refused_before_any_estimate(rows, monkeypatch, keywords, message):
    survey = design(rows.assign(**{f"x{at}": rows["x"] for at in range(8)}), "clusters")
    monkeypatch.delattr("finpop_core.estimators.methods.Method.run")
    with pytest.raises(fp.InputError, match=message):
        tabulate(survey, **keywords)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda survey: fp.tabulate(survey, "api00", "stype", tests="no"), "True or False"),
        (lambda survey: fp.tabulate(survey, [["api00"]]), "one column"),
        (lambda survey: fp.tabulate(survey, "api00", by=1.5), "no column"),
        (lambda survey: fp.tabulate(survey, "api00", progress=True), "progress"),
        (lambda survey: fp.association(survey.frame, "stype", "awards"), "not a Survey"),
        (lambda survey: fp.equal_means(survey, "api00", "stype", ranks="no"), "True or False"),
        (lambda survey: fp.publishable(survey, "nchs"), "what an estimator returned"),
    ],
)
def test_an_argument_of_the_wrong_form_is_refused_in_words(schools, call, words):
    with pytest.raises(fp.InputError, match=words):
        call(schools)
