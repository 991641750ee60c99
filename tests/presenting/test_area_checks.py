"""Whether a small-area model is to be believed."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.presenting.area_checks import assess


def modelled(seed=1, change=lambda frame: frame["y"], **options):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(40), 15)
    x = rng.uniform(0, 4, 600)
    frame = pd.DataFrame({"a": area, "x": x, "e": rng.normal(size=600)})
    frame["y"] = 10 + 2 * x + 0.5 * rng.normal(size=40)[area] + frame["e"]
    known = {"sizes": dict.fromkeys(range(40), 5000), "means": pd.DataFrame({"a": range(40), "x": 2.0}), **options}
    return fp.eblup(frame.assign(y=change(frame)), "y", area="a", covariates=["x"], seed=seed, replicates=100, **known)


def test_a_true_model_is_seldom_doubted_and_its_gain_is_that_of_the_formula():
    checked = [assess(modelled(seed)) for seed in range(30)]
    assert sum(bool(each.doubts) for each in checked) <= 3
    direct, model = (1 + 4 * 16 / 12) / 15, 1 / (1 / 0.25 + 15)
    assert np.mean([each.gain for each in checked]) == pytest.approx(direct / model, rel=0.08)


@pytest.mark.parametrize(
    ("fault", "doubt"),
    [
        ({"change": lambda frame: frame["y"] + frame["x"] ** 2}, "curve"),
        ({"change": lambda frame: frame["y"] + 2 * frame["x"] * frame["e"]}, "fan out"),
        ({"change": lambda frame: frame["y"] + 6 * (frame["a"] == 7)}, "cannot account for '7'"),
        ({"means": pd.DataFrame({"a": range(40), "x": 2.3})}, "above the direct estimates"),
        ({"means": pd.DataFrame({"a": range(40), "x": [1.0, 3] * 20})}, "disagrees with the own samples"),
    ],
)
def test_each_kind_of_fault_is_named(fault, doubt):
    verdict = assess(modelled(**fault)).verdict
    assert verdict.serious and doubt in verdict


def test_methods_side_by_side_are_held_to_one_measure():
    pupils = fp.examples.pupils()
    known = {"area": "school", "sizes": pupils.table("area sizes")}
    lead = fp.informative(pupils.frame(), "score", area_weight="school_weight", unit_weight="pupil_weight", **known)
    checked = assess(fp.fay_herriot_from_units(pupils.survey(), "score", **known), lead)
    assert checked.direct_se == assess(lead).direct_se and "selection follows the outcome" in checked.verdict
