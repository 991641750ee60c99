"""Samples that are known only by their summaries."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from tests import dense
from tests.dense import SIZES, close, covariance, limits, rows


def test_summaries_with_no_prior_need_two_units_somewhere():
    with pytest.raises(fp.InputError, match="No group has two"):
        fp.bayes_linear(fp.Summary({"a": 9, "b": 9}, {"a": 1, "b": 1}, {"a": 3, "b": 4}, {"a": 0, "b": 0}))


def test_summaries_of_counts_have_the_covariances_of_their_rows():
    frame = rows().query("h != 'c'")
    sizes, counts = (
        {"a": 130, "b": 75},
        {h: own["k"].value_counts().sort_index().to_dict() for h, own in frame.groupby("h")},
    )
    typed = fp.bayes_linear(fp.Summary(sizes, counts=counts), "k", statistic="proportion")
    close(covariance(typed), covariance(fp.direct(fp.Survey(frame, "h", sizes), "k", statistic="proportion")))


@pytest.mark.parametrize(("size", "known"), [(12, True), (13, False)])
def test_a_counted_share_of_zero_is_known_only_in_a_census(size, known):
    result = fp.bayes_linear(fp.Summary(size, counts={"p": 12, "q": 0}), statistic="proportion")
    assert (result.table["upper"].iloc[1] == 0) == known


def test_a_share_near_one_has_the_mirrored_limits_of_its_complement():
    typed, prior = fp.Summary(900, counts={"p": 24, "q": 1}), fp.CategoricalPrior.from_worth([0.9, 0.1], 4)
    result = fp.bayes_linear(typed, statistic="proportion", prior=prior)
    assert result.spread.widened.all()
    close(limits(result)[:, 0], 1 - limits(result)[::-1, 1])


N = np.array(list(SIZES.values()))
M, C, SIGMA = np.array([17.0, 26, 21]), np.array([3.0, 7, 1.5]), np.array([4.0, 6, 5])
T = np.array([[0.025], [0.975]])


def named(values, labels="abc"):
    return dict(zip(labels, values, strict=True))


@pytest.mark.parametrize("by", [None, "h"])
def test_summaries_with_no_prior_give_the_stratified_formulas(by):
    counts = np.array([[7, 4, 9], [3, 12, 5], [10, 8, 17]])
    n, A = counts.sum(axis=1), np.eye(3) if by else N[None] / N.sum()
    p, factor = counts / n[:, None], (1 - n / N) / (n - 1)
    V = np.einsum("dh,eh,h,hij->diej", A, A, factor, [np.diag(each) - np.outer(each, each) for each in p])
    summary = fp.Summary(SIZES, counts=named([named(each, "klm") for each in counts]))
    result = fp.bayes_linear(summary, by=by, statistic="proportion")
    close(result.table["estimate"], (A @ p).ravel())
    close(covariance(result), V.reshape(3 * len(A), -1))
    n[0] = 1
    unit = np.array([np.average(SIGMA[1:] ** 2, weights=n[1:] - 1), *SIGMA[1:] ** 2])
    result = fp.bayes_linear(fp.Summary(SIZES, named(n), named(M), named(SIGMA)), by=by)
    df = np.maximum(n - 1, 1) if by else n.sum() - 3
    close(limits(result), A @ M + stats.t.ppf(T, df) * np.sqrt(A**2 @ ((1 - n / N) * unit / n)))
    assert dense.flagged(result, "thin") == ([True, True, False] if by else [False])


def test_a_table_of_summaries_is_read_column_by_column():
    table = pd.DataFrame({"h": list("abc"), "N": N, "n": [4, 7, 9], "mean": M, "sd": SIGMA})
    n = named([4, 7, 9])
    assert fp.Summary.from_table(table) == fp.Summary(SIZES, n, named(M), named(SIGMA))
    assert fp.Summary.from_table(table.assign(sd=np.nan)) == fp.Summary(SIZES, n, named(M))
    assert fp.Summary.from_table(table, counts=True).counts["b"] == {"n": 7, "mean": 26, "sd": 6}


FIGURES = ["estimate", "se"]


def test_summaries_take_an_opinion_about_the_population_as_their_rows_do():
    frame = rows()
    survey, groups = fp.Survey(frame, "h", SIZES), frame.groupby("h")
    counts = fp.Summary(SIZES, counts={h: own["k"].value_counts().sort_index().to_dict() for h, own in groups})
    options = {
        "statistic": "proportion",
        "prior": fp.CategoricalPrior.from_worth([0.3, 0.45, 0.25], 9, per="population"),
    }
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
