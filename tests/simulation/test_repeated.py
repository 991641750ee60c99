"""Repeated sampling scores a method as theory does."""

import numpy as np
import pytest

import finpop_core as fp

POPULATION = fp.examples.paper_population()
PROCESS = fp.PredictivePrior(fp.Baseline("lognormal", 30, 10), 5, composition=1)


def test_repeated_sampling_recovers_the_known_error_of_a_mean():
    row = fp.repeated_sampling(POPULATION, "y", n=200, methods=["direct"], repetitions=300).table.iloc[0]
    assert row["rmse"] == pytest.approx(POPULATION["y"].std() * np.sqrt(0.9 / 200), abs=3 * row["rmse_se"])
    assert abs(row["bias"]) < 3 * row["bias_se"] and row["coverage"] == pytest.approx(0.95, abs=3 * row["coverage_se"])


@pytest.mark.parametrize(
    "keywords",
    [
        {"n": "50"},
        {"methods": None},
        {"size": "y"},
        {"clusters": 5},
        {"design": "cluster", "cluster": "unplanned", "clusters": 0},
        {"covariates": ["y"]},
        {"post_stratum": "planned"},
        {"priors": [PROCESS]},
        {"priors": {"mine": fp.MomentPrior(4, 1)}},
        {"priors": {"direct": PROCESS}},
    ],
)
def test_repeated_sampling_refuses_a_keyword_that_it_cannot_honour(keywords):
    with pytest.raises(fp.InputError):
        fp.repeated_sampling(POPULATION, "y", **{"n": 50, "repetitions": 2, **keywords})
