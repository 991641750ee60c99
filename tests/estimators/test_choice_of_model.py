"""Ways of asking Bayes linear estimation the same thing give the same answer, whichever model carries it out."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from tests import dense
from tests.dense import SIZES, close, flagged, indicators, rows

FIGURES = ["estimate", "se"]
M = np.array([0.3, 0.45, 0.25])


def test_on_a_simple_sample_an_opinion_on_the_populations_shares_is_the_papers_model():
    survey = fp.Survey(rows(), sizes=200)
    priors = (fp.CategoricalPrior.from_worth(M, 1.5, per=per) for per in ("population", None))
    surveyed, paper = (fp.bayes_linear(survey, "k", statistic="proportion", prior=each) for each in priors)
    close(surveyed.table[FIGURES], paper.table[FIGURES], 1e-7)
    close(surveyed.details["opinion"].combined.se, paper.table["se"])


def test_opinions_on_planned_groups_are_the_papers_however_they_are_named():
    frame = rows()
    survey, named = fp.Survey(frame, "h", SIZES), {"a": 17, "b": 26, "c": 21}
    priors = [fp.MomentPrior(named, 3, None, 0.3, per) for per in ("stratum", "domain")]
    close(*(fp.bayes_linear(survey, "y", "h", prior=each).table[FIGURES] for each in priors))
    simple = fp.Survey(frame, sizes=200)
    priors = [fp.MomentPrior(22, 3, per=per) for per in ("domain", None)]
    close(*(fp.bayes_linear(simple, "y", "g", prior=each).table[FIGURES] for each in priors))
    shares = [fp.CategoricalPrior.from_worth(M, 9, per="stratum", **more) for more in ({}, {"groups": {"a": M}})]
    close(*(fp.bayes_linear(survey, "k", "h", "proportion", prior=each).table[FIGURES] for each in shares), 1e-6)


def test_a_pool_on_each_stratums_shares_links_the_strata():
    prior = fp.pool([fp.CategoricalPrior.from_worth(m, 30, per="stratum") for m in (M, M[[1, 2, 0]])])
    result = fp.bayes_linear(fp.Survey(rows(), "h", SIZES), "k", "h", "proportion", prior=prior)
    assert result.spread.covariance(1, 4) > 1e-4


def test_an_opinion_on_each_stratums_ratio_is_the_designs_where_the_strata_are_linked():
    survey, known = (
        fp.Survey(rows(), "h", SIZES),
        {"model": "ratio", "auxiliary": {"x": {"a": 600, "b": 300, "c": 900}}},
    )
    for correlation in (0.0, 0.6):
        result = fp.bayes_linear(survey, "y", "h", prior=fp.MomentPrior(5, 0.1, None, correlation, "domain"), **known)
        assert (result.spread.covariance(0, 1) > 0) == (correlation > 0)


def test_one_regression_over_strata_with_unequal_weights_is_the_weighted_one():
    survey = fp.Survey(rows(), "h", {"a": 160, "b": 250, "c": 250})
    ratio = fp.direct(survey, "y", None, "ratio", denominator="x").table[FIGURES]
    close(
        fp.bayes_linear(survey, "y", None, "total", model="ratio", auxiliary={"x": 3000}).table[FIGURES], 3000 * ratio
    )


def test_summaries_take_an_opinion_about_the_population_as_their_rows_do():
    frame = rows()
    survey, groups = fp.Survey(frame, "h", SIZES), frame.groupby("h")
    counts = fp.Summary(SIZES, counts={h: own["k"].value_counts().sort_index().to_dict() for h, own in groups})
    options = {"statistic": "proportion", "prior": fp.CategoricalPrior.from_worth(M, 9, per="population")}
    close(*(fp.bayes_linear(each, "k", **options).table[FIGURES] for each in (counts, survey)))
    n, mean = groups.size().to_dict(), groups["y"].mean().to_dict()
    prior = fp.MomentPrior(22, 3, 4, per="population")
    close(*(fp.bayes_linear(fp.Summary(SIZES, n, mean, sd), prior=prior).table[FIGURES] for sd in (None, 4)))
    belief = fp.MomentPrior(22, 3, 4, per="stratum")
    found = (
        fp.bayes_linear(each, "y", "h", prior=belief).details["opinion"]
        for each in (fp.Summary(SIZES, n, mean), survey)
    )
    close(*(each.overall for each in found))


@pytest.mark.parametrize(("distance", "conflict"), [(2.48, False), (2.52, True)])
def test_a_count_far_from_the_prior_on_the_groups_shares_is_a_conflict(distance, conflict):
    # The count of 40 has the beta-binomial variance n m (1 - m) (worth + n) / (worth + 1).
    excess = (22 - 12) ** 2 / distance**2 / (40 * 0.21)
    prior = fp.CategoricalPrior.from_worth([0.3, 0.7], (40 - excess) / (excess - 1))
    survey = fp.Survey(pd.DataFrame({"g": ["p"] * 22 + ["q"] * 18}), sizes=900)
    assert flagged(fp.bayes_linear(survey, by="g", statistic="size", prior=prior), "prior conflict") == [conflict] * 2


@pytest.mark.parametrize(("distance", "conflict"), [(2.48, False), (2.52, True)])
def test_among_many_parts_one_must_be_further_off_to_make_a_conflict(distance, conflict):
    frame = rows()
    survey, w, Q, units = dense.design("weighted", frame)
    H, y = indicators(frame["h"]), frame["y"].to_numpy()
    (g, G), (unit, _, effective) = dense.linearised(w, y, H), dense.evidence(frame, w, y, H, Q, units)
    noise = np.maximum(dense.smoothed(unit, H.sum(axis=0)) / effective, np.diag(G.T @ Q @ G))
    m = g + np.sqrt(3 + noise) * [0, np.sqrt(distance**2 + 2 * np.log(3)), 1]
    prior = fp.MomentPrior(dict(zip("abc", m, strict=True)), 3, per="stratum")
    assert flagged(fp.bayes_linear(survey, "y", prior=prior), "prior conflict") == [conflict]
