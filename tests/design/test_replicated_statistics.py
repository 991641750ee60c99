"""Every statistic's replicate variance is that of asking the same question with each set of weights in turn."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from tests.dense import SIZES, close, covariance, flagged, jackknifed, rows
from tests.studies.test_planning import multiplier

FACTORS = np.random.default_rng(3).uniform(0.5, 1.5, (3, 61))
KNOWN = {"p": 200, "q": 150, "r": 110}


def replicated(frame, method="brr", multipliers=False, **design):
    given = FACTORS if multipliers else FACTORS * frame["w"].to_numpy()
    frame = frame.assign(**dict(zip("ABC", given, strict=True)))
    return fp.Survey(frame, weight="w", replicates=fp.Replicates(list("ABC"), method), **design)


@pytest.mark.parametrize(
    ("variable", "options", "method", "scale"),
    [
        ("gappy", {"statistic": "ratio", "denominator": "x"}, "sdr", 4 / 3),
        ("gappy", {"statistic": "total", "domain_sizes": KNOWN}, "jk1", 2 / 3),
        ("y", {"estimator": "horvitz_thompson", "domain_sizes": KNOWN}, "bootstrap", 1 / 2),
        ("k", {"statistic": "proportion", "standardise": ("h", {"a": 0.5, "b": 0.3, "c": 0.2})}, "jk2", 1),
    ],
)
def test_each_replicate_answers_the_same_question(variable, options, method, scale):
    frame = rows()
    surveys = (fp.Survey(frame.assign(w=frame["w"] * each), weight="w") for each in (1, *FACTORS))
    full, *others = (fp.direct(each, variable, "g", **options).table["estimate"].to_numpy() for each in surveys)
    result = fp.direct(replicated(frame, method, method == "sdr"), variable, "g", **options)
    close(result.table["se"] ** 2, scale * ((others - full) ** 2).sum(axis=0))


def test_multipliers_are_calibrated_and_brought_to_known_sizes_as_weights_are():
    frame = rows()
    surveys = [replicated(frame, multipliers=each, strata="h", sizes=SIZES) for each in (False, True)]
    close(*(covariance(fp.direct(fp.calibrate(each, {"g": KNOWN}), "y", "k")) for each in surveys))
    w = (frame["w"] * frame["h"].map(SIZES) / frame.groupby("h")["w"].transform("sum")).to_numpy()
    gaps = 415 * ((FACTORS * w) @ frame["y"] / (FACTORS @ w) - w @ frame["y"] / 415)
    row = fp.predictive(surveys[1], "y", statistic="total", draws=4000).table.iloc[0]
    close([row["estimate"] / (w @ frame["y"]), row["se"] / np.sqrt((gaps**2).mean())], [1, 1], 0.04)


def test_a_group_that_lives_in_one_deleted_cluster_has_no_interval():
    frame = rows().assign(d=lambda frame: frame["c"] == 3)
    survey = jackknifed(frame)
    result = fp.direct(survey, "y", "d")
    assert flagged(result, "no interval") == result.table["se"].isna().tolist() == [False, True]
    assert any("'True' (1)" in note for note in result.notes)


def test_more_clusters_cut_the_first_stages_variance_and_leave_the_seconds():
    frame = rows()
    survey = fp.Survey(frame, weight="w", cluster="c", cluster_counts=[100, "units"])
    first = fp.Survey(frame, weight="w", cluster="c", cluster_counts=100)
    whole, between = (fp.direct(each, "y").table["se"].item() ** 2 for each in (survey, first))
    table = fp.look_ahead(survey, "y", interval="classical").table
    assert table["n"].iloc[-1] == 407
    close(table["margin"].iloc[-1] / np.sqrt(whole - between), multiplier(frame["c"].nunique() - 1, 407), 1e-3)


def test_a_jackknifes_zeros_give_the_corrected_degrees_of_freedom_of_its_clusters():
    frame = rows().assign(w=lambda frame: frame["w"] * (1 + frame["c"] % 5))
    survey = jackknifed(frame)
    surveys = survey, fp.Survey(frame, weight="w", cluster="c")
    close(*(fp.direct(each, "y", statistic="total").table[["se", "lower", "upper"]] for each in surveys))


def test_a_table_keeps_rows_with_no_group_apart():
    frame = rows().assign(g=lambda frame: frame["g"].mask(frame["row"] % 5 == 0))
    survey = fp.Survey(frame, weight="w")
    table = fp.tabulate(survey, ["y", "g"], ["k"]).table.query("domain != 'All'")
    each = [fp.direct(survey, name, "k", statistic).table for name, statistic in (("y", "mean"), ("g", "proportion"))]
    close(np.sort(table["estimate"]), np.sort(pd.concat(each)["estimate"]))
