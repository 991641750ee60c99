"""Totals, means and standardised rates that use sizes from outside the sample."""

import numpy as np
import pytest

import finpop_core as fp
from tests import dense
from tests.dense import SIZES, close, covariance, flagged, indicators, linearised, rows

N = np.array(list(SIZES.values()))


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize("estimator", ["hajek", "horvitz_thompson"])
def test_each_estimator_takes_the_sizes_of_planned_groups_from_the_design(estimator, statistic):
    frame = rows()
    w, Q = frame["w"].to_numpy(), dense.stage(frame["h"], frame["c"])
    own = "mean" if estimator == "hajek" else "total"
    estimate, Z = linearised(w, frame["y"], indicators(frame["h"]), own)
    scale = 1 if own == statistic else N if own == "mean" else 1 / N
    result = fp.direct(fp.Survey(frame, "h", SIZES, "w", "c"), "y", "h", statistic, estimator=estimator)
    close(result.table["estimate"], estimate * scale)
    close(covariance(result), (Z * scale).T @ Q @ (Z * scale))


def test_the_size_of_a_planned_group_is_known_and_that_of_another_is_not():
    survey = fp.Survey(rows(), "h", SIZES)
    assert not any(fp.direct(survey, by="h", statistic="size").table["flag"])
    assert flagged(fp.direct(survey, by="g", statistic="size"), "thin")[2]


def test_the_surveys_own_standard_counts_the_subpopulation_and_a_class_of_one():
    frame = rows().assign(inside=lambda frame: (frame["row"] % 4 > 0) * 1)
    frame.loc[1, "h"] = "z"
    inside = frame.query("inside == 1")
    found = fp.direct(fp.Survey(frame, weight="w", subpopulation="inside"), "y", standardise="h").table
    close(found["estimate"], np.average(inside["y"], weights=inside["w"]))


def test_with_weights_scaled_to_the_sample_the_design_effect_has_no_correction():
    close(fp.direct(fp.Survey(rows().assign(w=1.0), weight="w"), "y").table["deff"], 1)
