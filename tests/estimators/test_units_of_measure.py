"""No tolerance inside a method depends on the variable's units: minute or huge values give the same answer."""

import numpy as np
import pytest

import finpop_core as fp
from tests import dense
from tests.estimators.small_area import dense as areas
from tests.estimators.small_area.test_models import KNOWN, table_of_areas
from tests.estimators.small_area.test_selection import corrected, sample
from tests.estimators.small_area.test_synthetic import KNOWN as KINDS


def survey(name, unit):
    frame = dense.rows()
    return dense.design(name, frame.assign(y=unit * np.exp(frame["y"] / 9), x=frame["x"] / unit))[0]


def in_areas(unit):
    frame = areas.rows()
    return areas.Areas("clusters", frame.assign(y=unit * frame["y"])).survey


def belief(unit, per):
    return fp.MomentPrior(12 * unit, 4 * unit**2, None, 0.3 * (per != "population"), per)


def process(unit, per):
    return fp.PredictivePrior(fp.Baseline("gamma", 12 * unit, 5 * unit), 9, per=per)


CALLS = {
    "direct": lambda unit: fp.direct(survey("clusters", unit), "y", "g"),
    "median": lambda unit: fp.direct(survey("weighted", unit), "y", "g", "median"),
    "calibrated": lambda unit: fp.direct(
        fp.calibrate(survey("clusters", unit), {"x": 2300 / unit}, size=500), "y", "g"
    ),
    "paper": lambda unit: fp.bayes_linear(survey("stratified", unit), "y", "g", prior=belief(unit, None)),
    "groups": lambda unit: fp.bayes_linear(survey("clusters", unit), "y", "g", prior=belief(unit, "domain")),
    "tilted": lambda unit: fp.bayes_linear(survey("clusters", unit), "y", "g", prior=belief(unit, "population")),
    "regression": lambda unit: fp.bayes_linear(
        survey("stratified", unit), "y", "h", auxiliary={"x": {"a": 600 / unit, "b": 300 / unit, "c": 900 / unit}}
    ),
    "generalised": lambda unit: fp.bayes_linear(survey("clusters", unit), "y", auxiliary={"x": 2300 / unit}),
    "urn": lambda unit: fp.predictive(
        fp.Survey(survey("weighted", unit).frame, sizes=900), "y", prior=process(unit, None), draws=200
    ),
    "shared": lambda unit: fp.predictive(
        survey("clusters", unit), "y", "g", prior=process(unit, "population"), draws=200
    ),
    "blend": lambda unit: fp.benchmark(fp.composite(in_areas(unit), "y", **KINDS)),
    "areas": lambda unit: fp.fay_herriot(
        table_of_areas().eval("y = y * @unit\nse = se * @unit"), "y", area="a", se="se"
    ),
    "pseudo": lambda unit: fp.eblup(in_areas(unit), "y", **KNOWN),
    "selection": lambda unit: corrected(sample("spreads").eval("y = y * @unit"), replicates=5),
}


@pytest.mark.parametrize("call", CALLS)
def test_minute_and_huge_units_change_only_the_units(call):
    usual = CALLS[call](1.0).table
    for unit in (2.0**-60, 2.0**60):
        found = CALLS[call](unit).table
        dense.close(
            found[["estimate", "se", "lower", "upper"]] / unit, usual[["estimate", "se", "lower", "upper"]], 1e-5
        )
        assert found["flag"].tolist() == usual["flag"].tolist()
