"""What must hold for every estimator of domains."""

import numpy as np
import pytest

import finpop_core as fp
from finpop_core.studies.sampling import census

ESTIMATORS = [fp.direct, fp.predictive, fp.bayes_linear]
SIZES = {"a": 900, "b": 2000, "c": 400}
DESIGNS = [
    {"sizes": SIZES},
    {"weight": "w"},
    {"weight": "w", "cluster": "c"},
    {"sizes": SIZES, "weight": "w", "cluster": "c"},
]


def slack(estimator, se):
    """Simulated results agree to four Monte Carlo errors of a difference; the others exactly."""
    return 1e-9 + (4 * np.sqrt(2 / 10_000) * np.max(se) if estimator is fp.predictive else 0)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_domain_totals_add_up_to_the_whole(frame, estimator, design):
    survey = fp.Survey(frame, "h", **design)
    whole = estimator(survey, "y", statistic="total").table.iloc[0]
    for by in ("g", "h", ["h", "g"]):
        parts = estimator(survey, "y", by, "total").table["estimate"].sum()
        assert parts == pytest.approx(whole["estimate"], rel=1e-12, abs=slack(estimator, whole["se"]))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_row_order_does_not_matter(frame, estimator, design):
    first, second = (
        estimator(fp.Survey(rows, "h", **design), "y", "g").table
        for rows in (frame, frame.sample(frac=1, random_state=1))
    )
    assert second["estimate"].to_numpy() == pytest.approx(first["estimate"], abs=1e-8)
    assert second["se"].to_numpy() == pytest.approx(first["se"], abs=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_change_of_units_changes_only_the_units(frame, estimator, design):
    survey = fp.Survey(frame.assign(other=1e9 + 1000 * frame["y"]), "h", **design)
    first, second = (estimator(survey, name, "g").table for name in ("y", "other"))
    assert ((second["estimate"] - 1e9) / 1000).to_numpy() == pytest.approx(first["estimate"], abs=1e-5)
    assert (second["se"] / 1000).to_numpy() == pytest.approx(first["se"], rel=1e-5)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (fp.direct, {}),
        (fp.predictive, {"prior": fp.PredictivePrior(fp.Baseline("gamma", 500, 9), 50, composition=2)}),
        (fp.predictive, {"rule": "published"}),
        (fp.bayes_linear, {"prior": fp.MomentPrior(500, 1)}),
    ],
)
def test_a_census_has_no_uncertainty_whatever_the_prior(frame, estimator, options):
    table = estimator(census(frame, "h"), "y", "g", **options).table
    for name in ("estimate", "lower", "upper"):
        assert table[name].to_numpy() == pytest.approx(frame.groupby("g")["y"].mean(), rel=1e-12)
    assert (table["se"] == 0).all() and (table["flag"] == "").all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_shares_of_every_category_add_up_to_one(stratified, estimator):
    table = estimator(stratified, "g", "h", "proportion").table
    assert table.groupby("domain")["estimate"].sum().to_numpy() == pytest.approx([1, 1, 1])
    assert len(table) == 9


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_planned_domains_have_their_known_sizes(stratified, estimator):
    result = estimator(stratified, by="h", statistic="size")
    assert result.table["estimate"].to_numpy() == pytest.approx([900, 2000, 400])
    assert result.table["se"].max() < 1e-9
    assert result.details["planned"] and not estimator(stratified, by="g", statistic="size").details["planned"]
