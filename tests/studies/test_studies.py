import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis.effort import check_groups
from finpop.planning.allocation import allocate
from finpop.simulation import sampler
from finpop_core.studies import sampling
from finpop_core.studies.sweeps import Scenario

POPULATION = fp.examples.paper_population()
PROCESS = fp.PredictivePrior(fp.Baseline("lognormal", 30, 10), 5, composition=1)


@pytest.mark.parametrize("method", ["predictive", "published", "direct", "bayes_linear"])
@pytest.mark.parametrize("statistic", ["total", "mean", "size"])
def test_a_trajectory_ends_at_the_census(method, statistic):
    table = fp.trajectory(POPULATION, "y", "planned", "unplanned", statistic, steps=5, draws=300, method=method).table
    last = table[table["step"] == 5]
    expected = POPULATION.groupby("unplanned")["y"].agg({"total": "sum"}.get(statistic, statistic))
    assert last["truth"].to_numpy() == pytest.approx(expected, rel=1e-12)
    for name in ("estimate", "lower", "upper", "lower50"):
        assert (last[name] == last["truth"]).all()
    assert (np.diff(table[["lower95", "lower80", "lower50", "upper50", "upper80", "upper95"]]) >= 0).all()


def test_samples_are_nested_and_balanced():
    table = fp.trajectory(POPULATION, "y", "planned", "planned", draws=100).table
    assert table["n"].tolist() == [size * step for step in range(1, 21) for size in (40, 60)]
    assert table["naive"].to_numpy() == pytest.approx(table["weighted"])
    marked = POPULATION.assign(id=np.arange(2000) % 100)
    counts = fp.trajectory(marked, None, "planned", "id", "size", method="direct").table.pivot(
        index="step", columns="domain", values="n"
    )
    assert (counts.diff().dropna() >= 0).all(axis=None)


def test_the_reference_population_enters_in_the_order_of_its_steps(reference):
    population = pd.read_csv(reference / "progressive" / "population.csv")
    table = fp.trajectory(population, "y", "planned", order="step", draws=200).table
    first = fp.Survey(population[population["step"] == 1], "planned", {"A": 800, "B": 1200})
    assert table["sampled"].tolist() == list(range(100, 2001, 100))
    assert table["weighted"][0] == pytest.approx(fp.direct(first, "y", statistic="total").table["estimate"][0])


def test_a_users_own_sample_keeps_its_population_and_has_no_truth(districts, schools):
    for survey in (districts, schools):
        table = fp.trajectory(survey, "api00", statistic="mean", steps=4, method="direct").table
        assert table["truth"].isna().all()
        assert table["se"].iloc[-1] == fp.direct(survey, "api00").table["se"][0] > 0
    assert fp.trajectory(schools, statistic="size", steps=4, draws=50).table["estimate"].to_numpy() == pytest.approx(
        [6194] * 4
    )


def test_with_two_clusters_in_each_stratum_the_units_within_them_can_enter():
    frame = POPULATION.assign(h=np.arange(2000) % 10, psu=np.arange(2000) % 20, w=50.0)
    survey = fp.Survey(frame, "h", weight="w", cluster="psu")
    assert sampling.has_no_cluster_to_spare(survey) and "fraction" not in Scenario(survey, "y", draws=50).settings
    assert not sampling.has_no_cluster_to_spare(fp.Survey(frame, weight="w", cluster="psu"))
    table = fp.trajectory(survey, None, statistic="size", steps=4, method="direct", whole_clusters=False).table
    assert table["sampled"].tolist() == [500, 1000, 1500, 2000] and table["estimate"].tolist() == pytest.approx(
        [1e5] * 4
    )
    with pytest.raises(fp.InputError, match="within clusters"):
        fp.trajectory(POPULATION, "y", method="direct", whole_clusters=False)


def test_dates_set_the_order_unless_they_are_ambiguous():
    frame = pd.DataFrame({"y": [1.0, 1, 5, 5, 9, 9], "day": np.repeat(["28/01/2024", "03/02/2024", "01/03/2024"], 2)})
    assert fp.trajectory(frame.iloc[::-1], "y", statistic="mean", order="day", method="direct").table[
        "estimate"
    ].tolist() == [1, 3, 5]
    with pytest.raises(fp.InputError, match="day first or month first"):
        fp.trajectory(frame.replace("28/01/2024", "12/01/2024"), "y", order="day")


def test_the_forecast_margin_is_what_the_larger_sample_gives():
    population = fp.examples.wage_population()
    rng = np.random.default_rng(1)
    small = sampler.Sampler(population, "stratified", 1500, "region", None, None, None).draw(rng)
    plan = fp.look_ahead(small, "wage", "sex", domain="Women", margin=8)
    now = fp.direct(small, "wage", "sex").table.iloc[1]
    assert plan.details["now"] == pytest.approx(now["upper"] - now["estimate"])
    needed = plan.details["needed"]
    assert needed["neyman"] <= min(needed.values())
    large = sampler.Sampler(population, "stratified", needed["proportional"], "region", None, None, None).draw(rng)
    assert 1.96 * fp.direct(large, "wage", "sex").table["se"][1] == pytest.approx(8, rel=0.08)
    assert (
        fp.look_ahead(small, "wage", "sex", domain="Women", margin=8, prior=fp.MomentPrior(600, 400)).details["needed"][
            "neyman"
        ]
        < needed["neyman"]
    )


def test_allocations_follow_their_rules_within_bounds(frame, stratified):
    assert allocate(100, np.array([1.0, 1, 8]), np.array([20, 0, 0]), np.array([99, 99, 50])).tolist() == [25, 25, 50]
    plan = fp.look_ahead(stratified, "y", margin=0.6).details["allocation"]
    neyman = plan["N"].to_numpy() * frame.groupby("h")["y"].std().to_numpy()
    assert plan["neyman"].to_numpy() == pytest.approx(neyman * plan["neyman"].sum() / neyman.sum(), abs=1)
    assert plan["proportional"].to_numpy() == pytest.approx(plan["N"] * plan["proportional"].sum() / 3300, abs=1)


@pytest.mark.parametrize("design", [{"sizes": {"a": 900, "b": 2000, "c": 400}}, {"weight": "w", "cluster": "c"}])
def test_common_random_numbers_make_a_sweep_smooth(frame, design):
    survey = fp.Survey(frame, "h", **design)
    table = fp.sweep(survey, "y", by="g", prior=PROCESS, over={"alpha": np.linspace(4, 6, 7)}, draws=1000).table
    separate = pd.concat(
        fp.predictive(survey, "y", "g", prior=PROCESS, draws=1000, seed=seed).table[:1] for seed in range(7)
    )
    monte_carlo_error = table["se"].mean() / np.sqrt(1000)
    assert np.diff(table["estimate"], 2).std() < 0.05 * monte_carlo_error
    assert np.diff(table["upper95"], 2).std() < 0.2 * np.diff(separate["upper"], 2).std()
    exact = fp.predictive(survey, "y", "g", prior=PROCESS).table.iloc[0]
    assert table.loc[3, ["estimate", "se"]].tolist() == pytest.approx(
        [exact["estimate"], exact["se"]], abs=0.1 * exact["se"]
    )


@pytest.mark.parametrize(
    "scenario",
    [
        {"variable": "y", "by": "g", "prior": PROCESS},
        {
            "variable": "y",
            "by": "g",
            "domain": "r",
            "statistic": "total",
            "method": "bayes_linear",
            "prior": fp.MomentPrior(40, 9, 15, 0.5),
            "composition": fp.CategoricalPrior.from_worth([0.2, 0.3, 0.5], 30),
        },
        {
            "variable": "g",
            "domain": "r",
            "statistic": "proportion",
            "method": "bayes_linear",
            "prior": fp.CategoricalPrior.from_worth([0.2, 0.3, 0.5], 30),
        },
        {
            "variable": "y",
            "method": "bayes_linear",
            "prior": fp.RegressionPrior([5, 3], np.diag([9, 0.1]), 9),
            "auxiliary": {"x": 41_000},
        },
    ],
)
def test_every_setting_can_be_swept_and_moves_the_answer(stratified, scenario):
    settings = Scenario(stratified, **scenario).settings
    for key in settings:
        table = fp.sweep(stratified, over={key: 4}, draws=200, **scenario).table
        assert table.loc[table["valid"], "upper95"].nunique() > 1, key
    assert set(fp.tornado(stratified, draws=200, **scenario).table["key"]) == set(settings) - {"fraction", "doubt"}


def test_a_composition_that_names_no_group_is_swept_as_a_mass_of_zero(stratified):
    case = {"by": "g", "statistic": "total", "over": {"composition": [1, 300]}, "draws": 200}
    empty, zero = (fp.sweep(stratified, "y", prior=fp.PredictivePrior(composition=mass), **case) for mass in ({}, 0))
    pd.testing.assert_frame_equal(empty.table, zero.table)
    assert empty.table["estimate"].nunique() == 2


def test_a_batched_sweep_equals_single_estimates_and_masks_invalid_priors(stratified):
    options = {"by": "g", "domain": "q", "method": "bayes_linear", "prior": fp.MomentPrior(40, 9, 15, 0.5)}
    table = fp.sweep(stratified, "y", over={"v": [50, 200, 300, 400], "c": [1, 10, 100, 250]}, **options).table
    assert table["valid"].tolist() == (table["v"] > table["c"]).tolist()
    for point in table[table["valid"]].itertuples():
        single = fp.bayes_linear(
            stratified, "y", "g", prior=fp.MomentPrior.from_paper(40, point.v, point.c, correlation=0.5)
        ).table.iloc[1]
        assert (point.estimate, point.lower95) == pytest.approx((single["estimate"], single["lower"]))


def test_named_priors_are_compared_with_having_none(stratified):
    table = fp.compare_priors(stratified, "y", method="bayes_linear", priors={"low": fp.MomentPrior(20, 1)}).table
    assert table["prior"].tolist() == ["No prior", "low"]
    assert table["estimate"][0] == pytest.approx(fp.direct(stratified, "y").table["estimate"][0])
    assert table["estimate"][1] < table["estimate"][0] - 5


def test_a_study_stops_when_its_progress_callback_raises():
    seen = []

    def cancel(done):
        seen.append(done)
        if done >= 0.03:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fp.repeated_sampling(POPULATION, "y", n=50, repetitions=100, progress=cancel)
    assert seen == [0.01, 0.02, 0.03]


AVERAGE = {"method": "bayes_linear", "prior": fp.MomentPrior(40, 9)}


@pytest.mark.parametrize(
    ("study", "keywords"),
    [
        *(
            (fp.sweep, {**AVERAGE, "over": over})
            for over in (None, ["m"], {"m": "3"}, {"m": []}, {"m": [None]}, {"m": 2.5})
        ),
        (fp.sweep, {"prior": PROCESS, "over": {"family": ["round"]}}),
        (fp.sweep, {"prior": PROCESS, "over": {"alpha": 2}, "method": "direct"}),
        (fp.tornado, {"prior": PROCESS, "composition": fp.CategoricalPrior.from_worth([0.5, 0.5], 3)}),
        (fp.tornado, {"prior": PROCESS, "method": "published", "rule": "urn"}),
        (fp.tornado, {"prior": "mine"}),
        *((fp.tornado, {**AVERAGE, name: "x"}) for name in ("threshold", "comparison", "progress", "seed", "draws")),
        (fp.tornado, {**AVERAGE, "by": "g", "domain": "p", "comparison": ["p", "q"]}),
        (fp.compare_priors, {"priors": [PROCESS]}),
        (fp.compare_priors, {"priors": {}, "prior": PROCESS}),
        *((fp.trajectory, {name: ["g"]}) for name in ("strata", "order", "steps", "method", "draws")),
        (fp.trajectory, {"strata": "g"}),
        *((fp.look_ahead, {name: "x"}) for name in ("margin", "power", "prior", "domain", "level", "method")),
    ],
)
def test_a_study_refuses_a_keyword_that_it_cannot_honour(stratified, study, keywords):
    with pytest.raises(fp.InputError):
        study(stratified, "y", **keywords)


def test_unused_strata_are_pointed_out_and_a_verdict_needs_a_study(stratified):
    study = fp.repeated_sampling(POPULATION, "y", n=50, strata="planned", repetitions=2)
    assert any(note.serious and "does not use the strata" in note for note in study.notes)
    swept = fp.sweep(stratified, "y", over={"m": 2}, threshold=1, **AVERAGE)
    for arguments in ((study,), (None,), (swept, "over"), (swept, "above", 95), (swept, "above", "high")):
        with pytest.raises(fp.InputError):
            fp.verdict(*arguments)


def test_a_study_is_held_to_sixty_groups_unless_they_are_its_strata():
    frame = POPULATION.assign(id=np.arange(2000) % 61)
    for data, by, strata in ((frame[:60], "id", None), (frame, "id", "id"), (sampling.census(frame, "id"), "id", None)):
        check_groups(data, by, strata)
    with pytest.raises(fp.InputError, match="61, and the limit is 60"):
        check_groups(frame, "id", "planned")


def test_a_national_samples_size_is_swept_in_place_of_its_tiny_fraction(frame):
    survey = fp.Survey(frame, sizes=3_600_000)
    assert list(Scenario(survey, "y", method="direct").settings) == ["n"]
    by_size, by_fraction = (
        fp.sweep(survey, "y", method="direct", over=over).table
        for over in ({"n": [90, 360]}, {"fraction": [2.5e-5, 1e-4]})
    )
    assert by_size["se"].tolist() == by_fraction["se"].tolist()
    assert by_size["se"][1] == fp.direct(survey, "y").table["se"][0] < by_size["se"][0]
    with pytest.raises(fp.InputError, match="one setting"):
        fp.sweep(survey, "y", method="direct", over={"n": 3, "fraction": 3})
