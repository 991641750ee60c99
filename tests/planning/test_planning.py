"""Sample sizes, draws, and the field workbook."""

import io
import math

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import finpop as fp
from finpop.analysis import fieldwork
from finpop.analysis.analysis import Analysis
from finpop.planning.drawing import drawn, systematic
from finpop.presenting import plans
from finpop.reading.reader import read_cells
from finpop.simulation.sampler import inclusion_probabilities
from finpop.workshop.named import NamedPrior

STRATA = pd.DataFrame({"size": [4000, 700, 30], "sd": [100, 50, 900]}, list("abc"))
RNG = np.random.default_rng(5)
LIST = pd.DataFrame({"region": RNG.choice(["01", "=2", "N"], 300, p=[0.6, 0.3, 0.1]), "x": RNG.lognormal(3, 1.2, 300)})
LIST = LIST.assign(village=LIST["region"] + (np.arange(300) % 12).astype(str), y=LIST["x"] * RNG.uniform(1, 2, 300))


def test_sizes_allocations_and_probabilities_match_r(reference):
    def rows(name):
        return pd.read_csv(reference / "planning" / f"{name}.csv")

    for row in rows("size_mean").itertuples():
        assert fp.sample_size(row.margin, sd=row.sd, population=row.N).exact == pytest.approx(row.n, rel=1e-8)
    for row in rows("size_share").itertuples():
        assert fp.sample_size(row.margin, share=row.p, population=row.N).exact == pytest.approx(row.n, rel=1e-8)
    table = rows("allocation").rename(columns={"N": "size", "unit_cost": "cost"})
    for name, allocation, budget, costs in (
        ("proportional_200", "proportional", 200, []),
        ("neyman_200", "optimal", 200, []),
        ("budget_400", "optimal", 400, ["cost"]),
    ):
        plan = fp.sample_size(budget=budget, strata=table[["size", "sd", *costs]], allocation=allocation)
        np.testing.assert_allclose(plan.table["exact"], table[name], 1e-8)
        assert budget - 4 < plan.cost <= budget
    for row in rows("clusters").itertuples():
        plan = fp.sample_size(
            budget=row.budget, sd=1, icc=row.icc, unit_cost=row.unit_cost, cluster_cost=row.cluster_cost
        )
        assert (round(plan.cluster_size, 1), round(plan.exact / plan.cluster_size, 1)) == (
            row.per_cluster,
            row.clusters,
        )
    for row in rows("size_with_prior_jfa").itertuples():
        ab = np.array([] if row.beta_prior == "none" else row.beta_prior.split(","), float)
        prior = fp.CategoricalPrior.from_worth(ab / ab.sum(), ab.sum()) if ab.size else None
        assert fp.sample_size(limit=row.limit, share=row.expected, prior=prior).n == row.n
    districts = rows("pps_districts")
    for n in (40, 150):
        np.testing.assert_allclose(
            inclusion_probabilities(districts["schools"].to_numpy(), n), districts[f"pi_{n}"], 1e-8
        )
    assert systematic(districts["pi_40"].to_numpy(), 0.3).sum() == 40


def test_the_planned_margin_is_the_one_that_the_estimator_gives():
    prior = fp.MomentPrior(650, 100, per="population")
    plan = fp.sample_size(10, sd=128, population=6194, prior=prior)
    y = np.random.default_rng(1).normal(size=plan.n)
    survey = fp.Survey(pd.DataFrame({"y": 650 + 128 * (y - y.mean()) / y.std(ddof=1)}), sizes=6194)
    assert 1.959964 * fp.bayes_linear(survey, "y", prior=prior).table["se"].item() == pytest.approx(
        plan.margin, rel=1e-6
    )
    assert 1.959964 * fp.direct(survey, "y").table["se"].item() == pytest.approx(plan.margin_alone)
    assert plan.n < fp.sample_size(10, sd=128, population=6194, prior=prior, doubt=0.5).n < 572


def test_the_margin_under_doubt_is_the_average_of_the_estimators():
    prior = fp.MomentPrior(0, 100, per="population")
    plan = fp.sample_size(budget=200, sd=128, prior=prior, doubt=0.5)
    y = np.random.default_rng(1).normal(size=200)
    y = 128 * (y - y.mean()) / y.std(ddof=1)
    nodes, chances = np.polynomial.hermite_e.hermegauss(21)
    surveys = (fp.Survey(pd.DataFrame({"y": y + node * (100 + 128**2 / 200) ** 0.5})) for node in nodes)
    variances = [fp.bayes_linear(each, "y", prior=prior, doubt=0.5).table["se"].item() ** 2 for each in surveys]
    assert 1.959964 * np.average(variances, weights=chances) ** 0.5 == pytest.approx(plan.margin, rel=0.01)


def test_sizes_obey_their_laws():
    plain = fp.sample_size(10, sd=128)
    assert fp.sample_size(1e4, sd=128e3).n == plain.n == math.ceil((1.959964 * 12.8) ** 2)
    assert fp.sample_size(10, sd=128, cluster_size=11, icc=0.1, response_rate=0.5).exact == pytest.approx(
        4 * plain.exact
    )
    assert (
        fp.sample_size(5000, sd=128, population=500, statistic="total").n
        == fp.sample_size(10, sd=128, population=500).n
    )
    assert fp.sample_size(1e-9, sd=1, population=77).n == 77
    plans = {each: fp.sample_size(5, strata=STRATA, allocation=each) for each in ("optimal", "proportional", "equal")}
    assert all(plan.margin <= 5 and plan.table["n"].between(2, STRATA["size"]).all() for plan in plans.values())
    assert plans["optimal"].n < plans["proportional"].n
    assert plans["equal"].table["margin"].iloc[0] == pytest.approx(plans["equal"].table["margin"].iloc[1], rel=0.01)
    planned, unplanned = (fp.sample_size(20, strata=STRATA[:2], groups=each) for each in ("planned", "unplanned"))
    assert planned.n < unplanned.n and max(planned.table["margin"].max(), unplanned.table["margin"].max()) <= 20
    assert fp.sample_size(limit=0.05, population=100).n == 45


@pytest.mark.parametrize(
    "asked",
    [
        {"margin": 1},
        {"margin": 1, "sd": 1, "share": 0.5},
        {"margin": 3, "share": 0.5},
        {"margin": 1, "sd": 1, "budget": 9},
        {"margin": 1, "sd": 1, "icc": 0.1},
        {"margin": 1, "sd": 1, "allocation": "optimal"},
        {"margin": 1, "sd": 1, "statistic": "total"},
        {"margin": 1, "sd": 99, "population": 100, "response_rate": 0.5},
        {"margin": math.nan, "sd": 1},
        {"limit": 0.05, "cluster_size": 5},
        {"budget": 3, "strata": STRATA},
    ],
)
def test_a_plan_that_cannot_be_right_is_refused(asked):
    with pytest.raises(fp.InputError):
        fp.sample_size(**asked)


DESIGNS = [
    (40, {}),
    (40, {"strata": "region"}),
    (40, {"order": "village"}),
    (60, {"size": "x", "strata": "region"}),
    (12, {"cluster": "village"}),
    (14, {"cluster": "village", "size": "x", "per_cluster": 4}),
]


@pytest.mark.parametrize(("n", "design"), DESIGNS)
def test_totals_from_repeated_draws_are_unbiased_and_their_variances_honest(n, design):
    surveys = [fp.draw_sample(LIST, n, seed=seed, **design) for seed in range(150)]
    totals = pd.concat(fp.direct(each, "y", statistic="total", interval="classical").table for each in surveys)
    assert abs(totals["estimate"].mean() - LIST["y"].sum()) < 3 * totals["estimate"].sem()
    assert 0.7 < (totals["se"] ** 2).mean() / totals["estimate"].var() < 1.5
    assert {each.frame[design["cluster"]].nunique() if "cluster" in design else each.n for each in surveys} == {n}
    assert surveys[7].frame.equals(fp.draw_sample(LIST, n, seed=7, **design).frame)


def rewritten(content, change):
    """The workbook, written again with other rows on its first sheet."""
    with xlsxwriter.Workbook(out := io.BytesIO(), {"strings_to_formulas": False}) as book:
        table = change(fp.read_table(content).frame)
        rows = [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]
        for name, cells in (("Sample", rows), ("finpop", read_cells(content, "finpop"))):
            sheet = book.add_worksheet(name)
            for at, row in enumerate(cells):
                sheet.write_row(at, 0, row)
    return out.getvalue()


def from_the_field(content, change):
    content = rewritten(content, change)
    return fieldwork.returned(Analysis(data=fp.read_table(content).frame), content)


@pytest.mark.parametrize(("n", "design"), DESIGNS[3:])
def test_a_sorted_field_workbook_comes_back_with_its_design_and_opinion(n, design):
    opinion = NamedPrior("Expert A", fp.MomentPrior(50, 25, per="population"), "income")
    content = fieldwork.workbook(drawn(LIST, n, **design), ["income"], [opinion])
    back = from_the_field(content, lambda rows: rows.assign(income=rows["y"].mask(rows.index < 3)).sort_values("x"))
    ours, theirs = (
        fp.direct(each, "y").table[["estimate", "se"]] for each in (back.survey(), fp.draw_sample(LIST, n, **design))
    )
    np.testing.assert_allclose(ours, theirs)
    assert back.priors["Expert A"].prior == opinion.prior and "3 did not respond" in back.reading["field"][1]
    assert not back.design.proposed and set(back.data["region"]) <= set(LIST["region"])
    for change in (lambda rows: rows[1:], lambda rows: pd.concat([rows, rows[:1]])):
        with pytest.raises(fp.InputError, match="unit_number"):
            from_the_field(content, change)


def test_a_plan_of_few_clusters_or_few_cases_says_that_its_interval_will_be_wider():
    assert plans.cautions(fp.sample_size(0.03, share=0.5), 0.5) == []
    [few] = plans.cautions(fp.sample_size(0.1, share=0.5, cluster_size=30, icc=0.02), 0.5)
    assert few == f"With only 6 clusters, expect an interval about {2.5706 / 1.96 - 1:.0%} wider than this margin."
    [rare] = plans.cautions(fp.sample_size(0.02, share=0.01), 0.01)
    assert "fewer than 10 units" in rare


def test_an_opinion_on_single_values_supplies_its_baselines_spread():
    def view(mean, **more):
        return fp.PredictivePrior(fp.Baseline("normal", mean, 100), alpha=99, per="population", **more)

    discounted = view(650, discount=0.5)
    assert fp.sample_size(5, prior=discounted).n == fp.sample_size(5, sd=100, prior=discounted).n
    pooled = fp.pool([view(600), view(700)])
    assert fp.sample_size(5, prior=pooled).n == fp.sample_size(5, sd=(100**2 + 50**2) ** 0.5, prior=pooled).n
