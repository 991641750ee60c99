"""What must hold for every estimator of domains."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question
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


def awkward_case(seed):
    """A tiny survey with gaps, ties, empty cells and single-unit strata, and a question with any prior."""
    rng = np.random.default_rng(seed)

    def any_of(*options):
        return options[rng.integers(len(options))]

    n = any_of(2, 3, 6, 15, 50, 120)
    y = any_of(rng.lognormal(2, 1.5, n), rng.integers(2, size=n) * 1.0, np.full(n, 3.0), rng.normal(size=n))
    frame = pd.DataFrame({name: rng.integers(any_of(1, 2, 4), size=n) for name in "hgv"})
    frame = frame.assign(
        c=rng.integers(6, size=n), y=np.where(rng.random(n) < any_of(0, 0, 0.4), np.nan, y), x=rng.integers(1, 4, n)
    )
    frame = frame.assign(w=any_of(rng.uniform(1, 30, n), rng.uniform(0.5, 1.5, n), 5.0), inside=rng.random(n) < 0.6)
    frame["N"] = frame.groupby("h")["h"].transform("size") * any_of(1, 2, 1000) + any_of(0, 1) * frame["h"]
    design = any_of({"sizes": "N"}, {"weight": "w"}, {"sizes": "N", "weight": "w"}) | any_of(
        {}, {}, {"cluster": "c"}, {"cluster": "c", "cluster_counts": "N"}
    )
    design |= {
        "lonely": any_of("adjust", "average", "certainty", "remove"),
        "subpopulation": any_of(None, None, "inside"),
    }
    statistic = any_of("mean", "total", "size", "proportion", "ratio", "median")
    variable, by = "v" if statistic == "proportion" else "y", any_of(None, "h", "g", ["h", "g"])
    question = Question(variable, by, statistic, "x" if statistic == "ratio" else None)
    shares = fp.CategoricalPrior.from_worth([0.25] * 4, 3, range(4))
    process = fp.PredictivePrior(
        fp.Baseline("gamma", 9, 5), any_of(0, 1e-9, 2), any_of(True, False), any_of(0, 0.4), any_of(0, 1e-9, 1)
    )
    method = METHODS[any_of("direct", "predictive", "predictive", "published", "bayes_linear", "bayes_linear")]
    priors = [
        prior
        for prior in (shares, process, fp.MomentPrior(5, 4, any_of(None, 3), 0.5))
        if method.accepts(prior, statistic)
    ]
    options = {"prior": any_of(None, *priors), "draws": 60, "smooth": any_of(False, False, True)}
    options |= any_of({}, {}, {"composition": shares}, {"model": "clustered"}, {"auxiliary": {"x": 1e5}})
    return frame, design, method, question, options


@pytest.mark.parametrize("seeds", [range(400), [*range(400, 800), 1448, 3045]])
def test_awkward_samples_give_a_sound_table_or_a_clear_error(seeds):
    answered = 0
    for seed in seeds:
        frame, design, method, question, options = awkward_case(seed)
        try:
            table = method.run(fp.Survey(frame, "h", **design), question, **options).table
        except fp.InputError as error:
            assert error.remedy, seed
            continue
        answered += 1
        assert not np.isinf(table[["estimate", "se", "lower", "upper"]]).any(axis=None), seed
        assert not (table["lower"] > table["upper"]).any(), seed
        assert (table["flag"][table["lower"].isna() & (table["n"] > 0)] != "").all(), seed
    assert answered > len(seeds) / 2


def awkward_design_and_opinion(seed):
    """An awkward case again, on replicates, stages, odd weights or calibration, with a prior about any part."""
    frame, design, method, question, options = awkward_case(seed)
    rng, n = np.random.default_rng([seed, 1]), len(frame)
    kind = rng.integers(6)
    if kind == 0:
        frame = frame.assign(**{f"r{r}": frame["w"] * (frame["c"] != r) * 1.2 for r in range(6)})
        design = {"weight": "w", "replicates": fp.Replicates([f"r{r}" for r in range(6)], "jk1")}
    elif kind == 1:
        design = {"cluster": "c", "fractions": [rng.choice([0.3, 1]), rng.choice([0.5, 1])], "lonely": "adjust"}
    elif kind == 2:
        frame["w"] *= rng.choice([1, 0, -0.3], n, p=[0.7, 0.2, 0.1])
    survey = fp.Survey(frame, "h", **design, fpc=rng.random() < 0.8)
    if kind == 3:
        survey = fp.calibrate(survey, {"g": dict.fromkeys(frame["g"], 500)}, rng.choice(["linear", "raking"]).item())
    if options["prior"] is not None:
        per = rng.choice(["population", "stratum", "domain"]).item()
        prior = replace(
            options["prior"],
            per=per,
            **({"correlation": 0} if per == "population" and hasattr(options["prior"], "c") else {}),
        )
        options["prior"] = fp.pool([prior, prior]) if rng.random() < 0.3 else prior
    return method.run(survey, question, **options)


def test_awkward_designs_and_opinions_give_a_sound_table_or_a_clear_error(seeds=(*range(300), 1386)):
    answered = 0
    for seed in seeds:
        try:
            result = awkward_design_and_opinion(seed)
        except fp.InputError as error:
            assert error.remedy, seed
            continue
        answered, table = answered + 1, result.table
        assert not np.isinf(table[["estimate", "se", "lower", "upper"]]).any(axis=None), seed
        assert not (table["lower"] > table["upper"]).any(), seed
        assert (table["flag"][table["lower"].isna() & (table["n"] > 0)] != "").all(), seed
    assert answered > len(seeds) / 2
