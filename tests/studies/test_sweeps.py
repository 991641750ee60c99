"""A long sweep estimates under all its priors at once. Each point must be what the estimator gives for that prior."""

from dataclasses import replace

import numpy as np
import pytest

import finpop_core as fp
from finpop_core.estimators.bayes_linear.estimator import under_many
from finpop_core.estimators.question import Question
from tests import dense
from tests.dense import SIZES, close, limits, rows
from tests.estimators.limit_formulas import T, rough_rows

M = np.array([0.3, 0.45, 0.25])
WORTHS = [fp.CategoricalPrior.from_worth(M, worth) for worth in (2, 9, 30)]
NONE = [None] * 3


def assert_alike(survey, asked, priors, compositions, row, points=range(3)):
    found = under_many(
        survey, Question(**asked), list(zip(priors, compositions, strict=True)), doubts=np.zeros(3), row=row
    )
    for at in points:
        alone = fp.bayes_linear(survey, **asked, prior=priors[at], composition=compositions[at])
        close([found.estimate[at], found.se[at]], alone.table[["estimate", "se"]].iloc[row])
        close(found.limits(T)[:, at], limits(alone)[:, row])


@pytest.mark.parametrize(
    ("name", "per", "over"), [("clusters", "population", "m"), ("clusters", "domain", "m"), ("stratified", None, "c")]
)
def test_a_sweep_of_a_skewed_variable_has_the_estimators_corrected_limits(name, per, over):
    survey = dense.design(name, rough_rows().assign(y=lambda frame: frame["y"] - 50))[0]
    prior, values = fp.MomentPrior(40, 300, per=per), np.geomspace(25, 900, 13).tolist()
    study = fp.sweep(survey, "y", by="g", domain=True, method="bayes_linear", prior=prior, over={over: values})
    assert len(study.details["trials"].parts) == 1
    each = [fp.bayes_linear(survey, "y", "g", prior=replace(prior, **{over: at})).table.iloc[1] for at in values[::6]]
    close(study.table[["estimate", "lower95", "upper95"]][::6], [row[["estimate", "lower", "upper"]] for row in each])


@pytest.mark.parametrize(
    ("by", "statistic", "prior"),
    [("g", "total", fp.MomentPrior(22, 3, correlation=0.3)), ("h", "mean", fp.MomentPrior(22, 3, 4, per="stratum"))],
)
def test_linked_strata_and_a_stated_spread(by, statistic, prior):
    asked, priors = {"variable": "y", "by": by, "statistic": statistic}, [replace(prior, c=c) for c in (0.5, 3, 9)]
    assert_alike(fp.Survey(rows(), "h", SIZES), asked, priors, NONE, 1)


def test_a_wholly_observed_group_stays_put_whatever_is_believed():
    survey = fp.Survey(rows(), "h", {**SIZES, "a": 16})
    priors = [fp.MomentPrior(m, 3, per="population") for m in (10, 20, 30)]
    for row in (0, 1):
        assert_alike(survey, {"variable": "y", "by": "h"}, priors, NONE, row)


@pytest.mark.parametrize(
    ("asked", "priors", "compositions"),
    [
        ({"by": "g", "statistic": "size"}, WORTHS, NONE),
        ({"variable": "k", "by": "g", "statistic": "proportion"}, WORTHS, NONE),
        ({"variable": "k", "by": "g", "statistic": "proportion"}, NONE, WORTHS),
        ({"variable": "y", "by": "g", "statistic": "total"}, [fp.MomentPrior(22, 3)] * 3, WORTHS),
    ],
)
def test_priors_on_shares_and_on_the_groups_sizes(asked, priors, compositions):
    assert_alike(fp.Survey(rows(), "h", SIZES), asked, priors, compositions, 2)


def test_a_sweep_may_end_in_a_prior_that_links_the_groups():
    survey, asked = fp.Survey(rows(), sizes=200), {"variable": "y", "by": "g", "statistic": "total"}
    linked = [fp.MomentPrior(22, 3, None, correlation, "domain") for correlation in (0, 0, 0.6)]
    assert_alike(survey, asked, linked, NONE, 1, [2])
    pooled = [*WORTHS[:2], fp.pool([WORTHS[2], fp.CategoricalPrior.from_worth(M[::-1], 30)])]
    assert_alike(fp.Survey(rows(), "h", SIZES), asked, [fp.MomentPrior(22, 3)] * 3, pooled, 1, [2])
