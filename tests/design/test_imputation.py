"""Plausible values and imputed copies, against Rubin's rules applied by hand to each version's own result."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp

VALUES = ["v1", "v2", "v3", "v4"]
DESIGN = {"strata": "h", "weight": "w", "cluster": "c"}


@pytest.fixture
def scored(frame):
    noise = np.random.default_rng(1).normal(0, 2 * frame["y"].std(), (4, len(frame)))
    return frame.assign(**{name: frame["y"] + each for name, each in zip(VALUES, noise, strict=True)})


def stacked(scored):
    return pd.concat(
        [scored.assign(v=scored[name], copy=at, unit=range(len(scored))) for at, name in enumerate(VALUES)]
    )


def declared(scored, how, **more):
    if how == "plausible":
        return fp.Survey(scored, **DESIGN, plausible={"v": VALUES}, **more)
    return fp.Survey(stacked(scored), **DESIGN, imputation=how, **more)


def by_hand(results):
    estimates, errors = (np.array([each.table[name] for each in results]) for name in ("estimate", "se"))
    return np.column_stack([estimates.mean(0), np.sqrt((errors**2).mean(0) + 1.25 * estimates.var(0, ddof=1))])


@pytest.mark.parametrize("how", ["plausible", "copy", "unit"])
@pytest.mark.parametrize("statistic", ["mean", "total", "median"])
@pytest.mark.parametrize("calibrated", [False, True])
def test_estimates_and_comparisons_follow_rubins_rules(scored, how, statistic, calibrated):
    def weighted(survey):
        return fp.calibrate(survey, {"yes": {0: 3000, 1: 2000}}) if calibrated else survey

    singly = [fp.direct(weighted(fp.Survey(scored, **DESIGN)), name, "g", statistic, overall=True) for name in VALUES]
    result = fp.direct(weighted(declared(scored, how)), "v", "g", statistic, overall=True)
    np.testing.assert_allclose(result.table[["estimate", "se"]], by_hand(singly))
    assert result.table["n"].iloc[-1] == len(scored)
    for pair in (("p", "q"), ("p", "All")):
        gaps = [fp.compare(each, *pair) for each in singly]
        np.testing.assert_allclose(fp.compare(result, *pair).table[["estimate", "se"]], by_hand(gaps))


def test_the_degrees_of_freedom_are_barnard_and_rubins(scored):
    singly = pd.concat(fp.direct(fp.Survey(scored, **DESIGN), name).table for name in VALUES)
    found = fp.direct(declared(scored, "plausible"), "v").table.iloc[0]
    lost, complete = 1.25 * singly["estimate"].var() / found["se"] ** 2, singly["df"].iloc[0]
    assert 1 / found["df"] == pytest.approx(lost**2 / 3 + (complete + 3) / ((complete + 1) * complete * (1 - lost)))


@pytest.mark.parametrize("by", [None, "g"])
def test_an_opinion_is_weighed_against_the_combined_estimate(scored, by):
    survey = declared(scored, "plausible")
    alone = fp.direct(survey, "v").table.iloc[0]
    prior = fp.MomentPrior(alone["estimate"] + 3, alone["se"] ** 2, per="population")
    opinion = fp.bayes_linear(survey, "v", by, prior=prior).details["opinion"]
    assert opinion.combined.estimate[0] == pytest.approx(alone["estimate"] + 1.5)
    assert opinion.combined.se[0] == pytest.approx(alone["se"] / 2**0.5)


def test_a_table_and_its_test_combine_them(scored):
    survey = declared(scored, "plausible")
    table = fp.tabulate(survey, ["v", "x"], "yes", tests=True)
    cells = table.table.query("variable == 'v' and grouping == 'yes'")
    result = fp.direct(survey, "v", "yes")
    np.testing.assert_allclose(cells["se"], result.table["se"])
    gap = fp.compare(result, 1, 0).table.iloc[0]
    assert table.details["tests"]["statistic"][0] == pytest.approx((gap["estimate"] / gap["se"]) ** 2)


@pytest.mark.parametrize("how", ["plausible", "copy"])
def test_a_method_that_cannot_combine_them_says_so(scored, how):
    survey = declared(scored, how)
    for call in (
        lambda: fp.predictive(survey, "v"),
        lambda: fp.bayes_linear(survey, "v", model="clustered"),
        lambda: fp.area_direct(survey, "v", area="g", sizes={"p": 2000, "q": 2000, "r": 2000}),
    ):
        with pytest.raises(fp.InputError, match="cannot combine"):
            call()


def test_one_plausible_value_alone_draws_a_caution_and_the_data_before_imputation_are_set_aside(scored):
    assert "one_plausible_value" in [note.code for note in fp.direct(declared(scored, "plausible"), "v2").notes]
    copies = stacked(scored).assign(copy=lambda rows: rows["copy"] + 1)
    with_original = pd.concat([scored.assign(v=np.nan, copy=0), copies])
    tables = [fp.direct(fp.Survey(each, **DESIGN, imputation="copy"), "v").table for each in (copies, with_original)]
    pd.testing.assert_frame_equal(*tables)
    with pytest.raises(fp.InputError, match="'copy' occur from 359 to 360 times"):
        fp.Survey(copies[1:], **DESIGN, imputation="copy")
