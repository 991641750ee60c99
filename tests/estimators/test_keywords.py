"""Every keyword of every estimator changes the result or is refused with an InputError, whatever it is given."""

import inspect

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.estimators.results import Details
from tests import designs

FRAME = designs.rows().iloc[::3, :10].assign(a=np.arange(240) * 7 % 8, aw=2.0 + np.arange(240) * 7 % 8 % 3)
SURVEY = fp.Survey(FRAME, "h", weight="w", cluster="c")
SIZES = dict.fromkeys(range(9), 1400)
MEANS = pd.DataFrame({"a": range(9), "x": np.linspace(15, 17, 9)})
AREAS = pd.DataFrame({"area": list("abcde"), "rate": [0.2, 0.09, 0.4, 0.7, 0.3], "se": [0.1, 0.03, 0.1, 0.05, 0.1]})
BY_GROUP = {"survey": SURVEY, "variable": "y", "by": "g"}
BY_AREA = {"variable": "y", "area": "a", "sizes": SIZES}
POST = {"survey": SURVEY, **BY_AREA, "post_stratum": "u", "post_sizes": {a: {"m": 700, "n": 700} for a in SIZES}}


def from_means(N, n, mean, sd, counts=None):
    return fp.bayes_linear(fp.Summary(N, n, mean, sd, counts))


def from_counts(N, counts, n=None, sd=None):
    return fp.bayes_linear(fp.Summary(N, n, None, sd, counts), statistic="proportion")


CALLS = [
    (fp.Survey, {"frame": FRAME, "strata": "h", "weight": "w", "cluster": "c"}),
    (fp.Replicates, {"columns": ["r0", "r1"], "method": "brr"}),
    (fp.calibrate, {"survey": SURVEY, "totals": {"u": {"m": 5000, "n": 6000}}}),
    (fp.direct, BY_GROUP),
    (fp.predictive, {**BY_GROUP, "draws": 20}),
    (fp.bayes_linear, BY_GROUP),
    (fp.bayes_linear, {**BY_GROUP, "nonrespondents": fp.MomentPrior(-5, 9), "response_rate": 0.5}),
    (fp.direct, {**BY_GROUP, "adjust": "x"}),
    (fp.sample_size, {"margin": 10, "sd": 128, "population": 900}),
    (fp.sample_size, {"limit": 0.05}),
    (fp.draw_sample, {"frame": FRAME, "n": 9, "strata": "h"}),
    (fp.score_experts, {"quantiles": {"A": [[1, 2, 3]], "B": [[1, 3, 9]]}, "truths": [2]}),
    (fp.bayes_linear, {**BY_GROUP, "by": None, "model": "ratio", "auxiliary": {"x": 170_000, "N": 11_000}}),
    (fp.bayes_linear, {**BY_GROUP, "model": "clustered", "cluster_sizes": "units"}),
    (from_means, {"N": 60, "n": 6, "mean": 3, "sd": 1}),
    (from_counts, {"N": 60, "counts": {"a": 3, "b": 5}}),
    (fp.compare, {"result": fp.direct(**BY_GROUP), "first": "p", "second": "q"}),
    (fp.area_direct, {"survey": SURVEY, **BY_AREA}),
    (fp.synthetic, POST),
    (fp.sample_size_dependent, POST),
    (fp.composite, POST),
    (fp.eblup, {"frame": FRAME, **BY_AREA, "replicates": 3}),
    (fp.fay_herriot, {"frame": AREAS, "variable": "rate", "area": "area", "se": "se"}),
    (fp.fay_herriot_from_units, {"survey": SURVEY, **BY_AREA}),
    (fp.informative, {"frame": FRAME, **BY_AREA, "area_weight": "aw", "unit_weight": "w", "replicates": 3}),
    (fp.benchmark, {"result": fp.eblup(SURVEY, **BY_AREA)}),
]
ODD = [None, ["y", "x"], "other", -3, 7, np.nan, {"z": 1}, np.array([1.0, 2]), object(), MEANS]


def outcome(found):
    if isinstance(found, fp.Survey):
        return found.describe(), found.frame.index.tolist(), found.weights.tolist()
    return (found.table.to_csv(), found.notes) if isinstance(found, fp.Result) else repr(found)


@pytest.mark.parametrize(("function", "usual"), CALLS, ids=[function.__name__ for function, _ in CALLS])
def test_an_odd_value_of_any_keyword_is_honoured_or_refused(function, usual):
    before = outcome(function(**usual))
    for name in inspect.signature(function).parameters:
        for value in ODD:
            try:
                after = outcome(function(**{**usual, name: value}))
            except fp.InputError:
                continue
            assert value is None or after != before, f"{name}={value!r} was ignored"


def test_one_covariate_may_be_named_without_a_list():
    frame, means = FRAME.rename(columns={"x": "age"}), MEANS.rename(columns={"x": "age"})
    one, listed = (fp.eblup(frame, **BY_AREA, covariates=each, means=means) for each in ("age", ["age"]))
    assert outcome(one) == outcome(listed) and "age" in one.details["coefficients"]


def test_every_key_of_a_results_details_is_declared():
    results = [function(**usual) for function, usual in CALLS]
    found = {key for each in results if isinstance(each, fp.Result) for key in each.details}
    assert len(found) > 20 and found <= set(Details.__annotations__)


@pytest.mark.parametrize("name", ["category", "denominator"])
def test_a_median_takes_one_half_only_as_its_quantile(name):
    assert outcome(fp.direct(SURVEY, "y", None, "median", quantile=0.5)) == outcome(
        fp.direct(SURVEY, "y", None, "median")
    )
    with pytest.raises(fp.InputError, match=f"no use for a {name}"):
        fp.direct(SURVEY, "y", None, "median", **{name: 0.5})
