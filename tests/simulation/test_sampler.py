"""Samples are drawn as their designs say."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.simulation import sampler


def test_selection_by_size_meets_its_inclusion_probabilities():
    chance = sampler.inclusion_probabilities(np.array([1.0, 2, 3, 4, 50]), 3)
    assert chance == pytest.approx([0.2, 0.4, 0.6, 0.8, 1])
    rng = np.random.default_rng(1)
    assert np.bincount(np.concatenate([sampler.systematic(chance, rng) for _ in range(4000)])) / 4000 == pytest.approx(
        chance, abs=0.025
    )


@pytest.mark.parametrize(
    "design",
    [
        {"design": "pps", "size": "api99"},
        {"design": "stratified", "strata": "stype"},
        {"design": "cluster", "cluster": "dnum"},
        {"design": "two_stage", "cluster": "dnum"},
    ],
)
def test_each_design_is_unbiased_and_repeatable(design):
    population = fp.examples.school_file("population")
    first, second = (
        fp.repeated_sampling(
            population, "api00", "stype", "total", n=400, methods=["direct"], repetitions=count, **design
        )
        for count in (80, 2)
    )
    pd.testing.assert_frame_equal(first.details["samples"][:6], second.details["samples"])
    assert (first.table["bias"].abs() < 3.5 * first.table["bias_se"]).all()
    assert first.details["by_size"]["size_class"].tolist() == ["Minor", "Medium", "Major"]
