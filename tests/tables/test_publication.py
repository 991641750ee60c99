"""Standards for publication: each rule at its boundary, and nothing left of a suppressed number."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop.tables.publication import publishable
from finpop.tables.tables import tabulate
from finpop_core.estimators.question import Question
from finpop_core.studies.significance import pairwise


def verdict(standard, estimate, se, n, df=1000, statistic="proportion"):
    cells = {"domain": "All", "n": n, "estimate": estimate, "se": se, "lower": 0, "upper": 1, "df": df, "flag": ""}
    result = fp.Result(pd.DataFrame([cells]), (), "direct", "", "confidence", 0.95, Question("y", None, statistic))
    return ": ".join(publishable(result, standard).table.loc[0, ["publish", "reason"]]).strip(": ")


@pytest.mark.parametrize(
    ("share", "n", "effective", "df", "expected"),
    [
        (0.5, 500, 300, 100, ""),
        (0.5, 29, 200, 100, "suppressed: fewer than 30"),
        (0.5, 500, 29, 100, "suppressed: the effective"),
        (0.5, 500, 40, 100, "suppressed: the 95% interval is 30 points"),
        (0.5, 40, 400, 100, "suppressed: the 95% interval is 30 points"),
        (0.5, 500, 55, 100, ""),
        (0.5, 500, 55, 9, "suppressed: the 95% interval is 30 points"),
        (0.05, 500, 100, 100, "suppressed: the 95% interval is over 5 points"),
        (0.002, 1000, 500, 100, ""),
        (0.95, 500, 100, 100, "use with caution: the share meets"),
        (0.5, 5000, 3000, 7, "use with caution: there are fewer than 8"),
        (0.0, 200, 200, 100, "use with caution: no sampled unit"),
    ],
)
def test_each_of_nchss_rules_acts_alone(share, n, effective, df, expected):
    found = verdict("nchs", share, np.sqrt(share * (1 - share) / effective), n, df)
    assert found.startswith(expected) and bool(found) == bool(expected)


def test_on_a_simple_sample_nchss_widths_are_clopper_and_pearsons():
    for n in (35, 60, 150):
        for hits in range(1, n // 2):
            share, (low, high) = hits / n, stats.binomtest(hits, n).proportion_ci()
            unfit = high - low >= 0.3 or high - low > max(0.05, 1.3 * share)
            assert verdict("nchs", share, np.sqrt(share * (1 - share) / n), n).startswith("suppressed") == unfit


def test_statistics_canadas_bands_and_ones_own_limits():
    found = [verdict("statcan", 1000, se, 50, statistic="mean")[:3] for se in (165, 166, 333, 334, np.nan, 0)]
    assert found == ["", "use", "use", "sup", "sup", "sup"]
    own = {"least_n": 20, "mark_cv": 0.1}
    assert [verdict(own, -10, se, n, statistic="mean")[:3] for se, n in ((1, 20), (9, 20), (1, 19))] == [
        "",
        "use",
        "sup",
    ]
    assert verdict("nchs", 10, 9, 3, statistic="mean") == ""


def test_nchs_publishes_a_census_however_small_and_statistics_canada_nothing_under_thirty_units():
    survey = fp.Survey(pd.DataFrame({"yes": [1, 0, 0, 0]}), sizes=4)
    share = fp.direct(survey, "yes", statistic="proportion")
    assert publishable(share, "nchs").table["estimate"][0] == 0.25
    assert publishable(share, "statcan").table["estimate"].isna().all()


@pytest.mark.parametrize("method", [fp.direct, fp.predictive, fp.bayes_linear])
def test_a_suppressed_estimate_is_in_no_column_draw_or_comparison(schools, method):
    whole = method(schools, "api00", "stype")
    found = pickle.loads(pickle.dumps(publishable(whole, {"least_n": 60})))
    assert found.table.select_dtypes("number").drop(columns=["n", "df"], errors="ignore")[1:].isna().all(axis=None)
    assert found.table["lower"][0] == whole.table["lower"][0] and whole.table["estimate"].notna().all()
    assert np.isnan(np.array(found.spread.bands())[:, 1:]).all()
    assert found.draws is None or np.isnan(found.draws[:, 1:]).all()
    assert fp.compare(found, "E", "H").table[["estimate", "lower", "upper"]].isna().all(axis=None)


def test_no_pair_or_count_gives_a_suppressed_number_away(schools):
    pairs = publishable(pairwise(schools, "api00", "stype"), {"least_n": 60})
    assert pairs.table["estimate"].isna().all() and "compared" not in pairs.details
    table = publishable(tabulate(schools, "sch.wide", ["stype", "awards"], "categories", counts=True), "nchs").table
    shares, counts = (
        table[table["statistic"] == each].set_index(["domain", "category"]) for each in ("proportion", "size")
    )
    assert shares["estimate"].isna().any() and shares["estimate"].notna().any()
    assert shares["estimate"].isna().to_dict() == counts["estimate"].isna().to_dict()


@pytest.mark.parametrize("standard", ["ons", {}, {"cv": 0.3}, {"least_n": -1}, {"mark_cv": 0.4, "suppress_cv": 0.3}])
def test_a_standard_that_makes_no_sense_is_refused(schools, standard):
    with pytest.raises(fp.InputError):
        publishable(fp.direct(schools, "api00"), standard)
