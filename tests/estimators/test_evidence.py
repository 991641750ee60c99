"""Groups with no answer, one answer or no weight, and wholly observed strata, beside ordinary ones."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from tests.dense import SIZES, close, flagged, rows
from tests.estimators.small_area import dense as areas
from tests.estimators.small_area.test_models import KNOWN
from tests.estimators.small_area.test_synthetic import KNOWN as KINDS

FIGURES = ["estimate", "se", "lower", "upper"]
PRIORS = {
    "none": None,
    "population": fp.MomentPrior(20, 3, per="population"),
    "domain": fp.MomentPrior(20, 3, correlation=0.3, per="domain"),
    "shares": fp.CategoricalPrior.from_worth([0.3, 0.45, 0.25], 9, per="domain"),
    "process": fp.PredictivePrior(fp.Baseline("gamma", 30, 12), 9, per="population"),
    "processes": fp.PredictivePrior(fp.Baseline("gamma", 30, 12), 9, discount=0.2, per="domain"),
}


@pytest.mark.parametrize("prior", PRIORS)
def test_a_group_without_answers_has_no_estimate_and_changes_no_other_groups_weight(prior):
    frame = rows()
    frame.loc[[2, 20, 45, 46], ["y", "k"]] = np.nan
    apart = frame.assign(g=frame["g"].mask(frame["y"].isna(), "z"))
    method = fp.predictive if "process" in prior else fp.bayes_linear
    options = {"prior": PRIORS[prior], **({"draws": 400} if method is fp.predictive else {})}
    question = ("k", "g", "proportion") if prior == "shares" else ("y", "g")
    together, found = (method(fp.Survey(each, "h", weight="w"), *question, **options) for each in (frame, apart))
    rest = len(together.table)
    assert found.table["estimate"][rest:].isna().all() and all(flagged(found, "no sample")[rest:])
    assert found.table["flag"][:rest].tolist() == together.table["flag"].tolist()
    close(found.table[FIGURES][:rest], together.table[FIGURES], 0.1 if prior != "none" else 1e-8)
    if prior != "none":
        close(
            found.details["opinion"].overall, together.details["opinion"].overall, 0.05 if prior == "domain" else 1e-8
        )


@pytest.mark.parametrize("name", ["weights", "clusters"])
@pytest.mark.parametrize("method", [fp.fay_herriot_from_units, fp.eblup, fp.composite])
def test_rows_of_weight_zero_change_no_area(method, name):
    frame = areas.rows()
    idle = frame.iloc[[3, 30, 60]].assign(w=0.0, y=900.0, a=[10, 7, 0], row=[90, 91, 92])
    padded, options = pd.concat([frame, idle], ignore_index=True), KINDS if method is fp.composite else KNOWN
    design = {"weight": "w"} if name == "weights" else {"weight": "w", "cluster": "c", "cluster_counts": 90}
    close(*(method(fp.Survey(each, **design), "y", **options).table[[*FIGURES, "n"]] for each in (padded, frame)))


def test_an_area_is_unchanged_by_the_scale_of_the_weights_and_by_rows_outside_the_subpopulation():
    frame = areas.rows().assign(inside=1)
    outside = frame.iloc[[3, 30, 60]].assign(inside=0, y=900.0)
    scaled = pd.concat([frame, outside], ignore_index=True).eval("w = w / 64")
    surveys = fp.Survey(frame, weight="w"), fp.Survey(scaled, weight="w", subpopulation="inside")
    close(*(fp.eblup(each, "y", **KNOWN).table[FIGURES] for each in surveys))


def test_a_cell_with_no_sample_keeps_its_prior_and_a_cell_of_one_borrows_the_spread():
    summary = fp.Summary({"a": 50, "b": 70, "c": 30}, {"a": 0, "b": 1, "c": 6}, {"a": 0, "b": 26, "c": 21}, 4)
    table = fp.bayes_linear(summary, by="h", prior=fp.MomentPrior(20, 3)).table
    kept = 1 / (1 + 3 / 16)
    close(table["estimate"][:2], [20, 26 - 69 / 70 * kept * 6])
    close(table["se"][:2] ** 2, [3 + 16 / 50, (69**2 * 3 * kept + 69 * 16) / 70**2])
    counts = fp.Summary({"a": 50, "b": 9}, counts={"a": {"no": 0, "yes": 0}, "b": {"no": 9, "yes": 0}})
    prior = fp.CategoricalPrior.from_worth([0.7, 0.3], 9)
    table = fp.bayes_linear(counts, by="h", statistic="proportion", prior=prior).table
    close(table[["estimate", "se"]], [[0.3, np.sqrt(0.021 + 0.189 / 50)], [0, 0]], 1e-6)
    assert table["upper"][1] == 0


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_a_group_that_a_stratum_lacks_gets_nothing_from_it(statistic):
    frame = rows()
    frame = frame[(frame["h"] != "b") | (frame["g"] != "q")]
    options = {"composition": None, "prior": fp.MomentPrior(20, 1e12, 4)}
    survey = fp.Survey(frame, "h", SIZES)
    found, direct = fp.bayes_linear(survey, "y", "g", statistic, **options), fp.direct(survey, "y", "g", statistic)
    close(found.details["opinion"].sample.estimate, direct.table["estimate"])
    assert not any(flagged(found, "prior conflict"))


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
def test_a_wholly_observed_stratum_is_deaf_to_an_opinion_on_any_design(method):
    frame = rows().assign(w=lambda frame: frame["w"].mask(frame["h"] == "a", 1))
    survey, mean = fp.Survey(frame, "h", {**SIZES, "a": 16}, "w"), frame["y"][:16].mean()
    options = {"prior": PRIORS["domain"]} if method is fp.bayes_linear else {"prior": PRIORS["processes"], "draws": 50}
    result = method(survey, "y", "h", **options)
    close(result.table[FIGURES].iloc[0], [mean, 0, mean, mean])
    assert result.table["flag"][0] == ""


def test_a_group_in_one_cluster_has_an_interval_only_from_the_others_or_if_it_is_certain():
    frame = rows().assign(d=lambda frame: np.minimum(frame["c"], 1) + (frame["c"] > 2))
    survey = fp.Survey(frame, "h", weight="w", cluster="c")
    direct = fp.direct(survey, "y", "d")
    assert flagged(direct, "no interval") == direct.table["se"].isna().tolist() == [True, False, False]
    adjusted = fp.bayes_linear(survey, "y", "d", prior=fp.MomentPrior(20, 3, per="domain")).table
    close(adjusted["se"][0] ** 2, 3 * adjusted["prior_weight"][0])
    frame.loc[frame["c"] == 0, "h"] = "z"
    for lonely, se in (("certainty", 0), ("remove", np.nan)):
        close(fp.direct(fp.Survey(frame, "h", weight="w", cluster="c", lonely=lonely), "y", "h").table["se"][3], se)


def test_a_regression_with_too_few_units_in_a_group_leaves_only_that_group_out():
    frame = rows().groupby("h").head(3).drop(0)
    result = fp.bayes_linear(fp.Survey(frame, "h", SIZES), "y", "h", auxiliary={"x": {"a": 600, "b": 300, "c": 900}})
    assert result.table["se"].isna().tolist() == [True, False, False]


def test_a_category_that_no_group_has_moves_alike_in_each_and_takes_from_the_others():
    frame = rows().assign(k=lambda frame: frame["k"].replace("l", "k"))
    prior = fp.CategoricalPrior.from_worth([0.5, 0.2, 0.3], 9, list("klm"), per="population")
    survey = fp.Survey(frame, weight="w")
    whole, groups = (
        fp.bayes_linear(survey, "k", by, "proportion", prior=prior).table["estimate"] for by in (None, "g")
    )
    sizes = frame.groupby("g")["w"].sum().to_numpy()
    close(groups.to_numpy().reshape(3, 3).sum(axis=1), np.ones(3), 1e-5)
    close(groups[1::3], [whole[1]] * 3, 1e-5)
    tied = fp.Survey(frame.assign(y=7.0), weight="w")
    belief = fp.MomentPrior(9, 0.5, 3, per="population")
    whole, groups = (fp.bayes_linear(tied, "y", by, "total", prior=belief).table["estimate"] for by in (None, "g"))
    close(groups / sizes, [whole[0] / sizes.sum()] * 3)
    noise = 9 * (frame["w"] ** 2).sum() / sizes.sum() ** 2
    close(whole / sizes.sum(), 7 + 2 * noise / (noise + 0.5))


@pytest.mark.parametrize("tied", ["top", "all"])
def test_a_quantile_at_the_top_value_takes_its_error_from_the_share_below_it(tied):
    y = np.repeat([1.0, 2, 3], [5, 12, 23] if tied == "top" else [0, 0, 40])
    table = fp.direct(fp.Survey(pd.DataFrame({"y": y}), sizes=4000), "y", statistic="median").table
    close(table[["estimate", "lower", "upper"]], [[3, 2 if tied == "top" else 3, 3]])
