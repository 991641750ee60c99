"""The laws of docs/opinions.md, on generated designs, variables and opinions.

Each law is tried on 48 seeded cases, one for each design and kind of variable. FINPOP_LAW_CASES sets another number.
"""

import os

import numpy as np
import pytest

import finpop_core as fp
from tests.estimators.generated import DRAWS, Case

# Rarer cases that once broke a law.
KEPT = (330, 574, 725, 3023)
SEEDS = sorted({*range(int(os.environ.get("FINPOP_LAW_CASES", 48))), *KEPT})
FIGURES = ["estimate", "se", "lower", "upper"]


@pytest.fixture(params=SEEDS, scope="module")
def case(request):
    return Case.of(request.param)


def noise(case, errors=5):
    """So many Monte Carlo errors of a mean, in standard errors."""
    return errors / np.sqrt(DRAWS) if case.method == "predictive" else 1e-7


def scale(table):
    """A row's standard error; for a share of 0 or 1, the one that its interval implies."""
    return (
        np.fmax(table["se"], (table["upper"] - table["lower"]) / 4).to_numpy()
        + 1e-9 * table["estimate"].abs().to_numpy()
    )


def assert_near(found, expected, centre, limits):
    """Within so many standard errors: `centre` for the estimate and its error, and `limits` for those."""
    gaps = np.abs(found[FIGURES].to_numpy() - expected[FIGURES].to_numpy())
    assert (found["se"].isna() == expected["se"].isna()).all()
    assert not (gaps > np.outer(scale(expected), [centre, centre, limits, limits])).any(), (found, expected)


def grouping(case):
    return "g" if case.per == "domain" or case.seed % 3 else None


def test_an_opinion_worth_next_to_nothing_leaves_the_result_without_it(case):
    by, statistic = grouping(case), None if case.shares or case.seed % 5 else "total"
    faint, none = (case.run(by, statistic, prior=prior).table for prior in (case.opinion(worth=1e-7), None))
    assert_near(faint, none, max(1.5 * noise(case), 1e-3), max(5 * noise(case), 1e-3))


def test_a_group_in_one_cluster_gets_no_interval_from_an_opinion_about_the_population(case):
    case = case.but(design="few clusters", frame=case.frame.assign(g=np.where(case.frame["c"] == 1, "one", "rest")))
    table = case.run("g", prior=case.opinion(per="population")).table
    assert table.loc[table["domain"] == "one", ["se", "lower", "upper"]].isna().all(axis=None)


def test_a_group_with_no_events_keeps_its_upper_limit(case):
    frame = case.frame
    case = case.but(variable="common", frame=frame.assign(y=((frame["x"] > 21) & (frame["g"] != "r")) * 1))
    informed, none = (case.run("g", prior=prior).table.iloc[2] for prior in (case.opinion(per="population"), None))
    assert informed["estimate"] == pytest.approx(0, abs=1e-12)
    assert informed["upper"] == pytest.approx(none["upper"], rel=1e-6) and none["upper"] > 0


@pytest.mark.parametrize("doubt", [0, 0.5])
def test_the_result_lies_between_the_opinion_and_the_sample_and_has_one_number(case, doubt):
    by = {"population": None, "stratum": "h" if case.survey.strata else None, "domain": "g"}[case.per]
    result = case.run(by, prior=case.opinion(), doubt=doubt)
    opinion, table = result.details["opinion"], result.table
    low, high = np.sort([opinion.prior.estimate, opinion.sample.estimate], axis=0)
    # A thin group's mean in the urn is not quite its weighted mean, even with no opinion.
    own = np.abs(case.run(by).table["estimate"] - opinion.sample.estimate)
    slack = noise(case) * scale(table) + own + 1e-12 * np.abs(table["estimate"])
    assert ((low - slack <= table["estimate"]) & (table["estimate"] <= high + slack)).all()
    assert (opinion.combined.estimate == table["estimate"]).all()
    rebuilt = opinion.weight * opinion.prior.estimate + (1 - opinion.weight) * opinion.sample.estimate
    assert (np.abs(rebuilt - table["estimate"]) <= slack).all()
    stated = case.sampled(by).to_numpy()[:, -len(table) // len(case.sampled(by)) :].ravel()
    assert opinion.sample.estimate == pytest.approx(stated, abs=1e-9)


def test_an_opinion_that_agrees_moves_nothing_and_widens_nothing(case):
    by = grouping(case)
    informed, none = (
        case.run(by, prior=prior, interval="classical").table for prior in (case.opinion(agreeing=True), None)
    )
    assert not (
        np.abs(informed["estimate"] - none["estimate"]) > max(1.5 * noise(case), 1e-3) * scale(informed) + 1e-8
    ).any()
    if case.method == "bayes_linear" or case.shares:
        # A baseline also says how far values spread, and may disagree with the sample about that.
        assert not (
            informed["se"] > none["se"] * (1 + max(2 * noise(case), 0.02)) + 1e-3 * scale(informed) + 1e-5
        ).any()


def test_a_lower_opinion_never_raises_the_estimate_or_the_chance_of_being_above_a_threshold(case):
    options = {"smooth": True} if case.method == "predictive" else {}
    by = "g" if case.per == "domain" else None
    lower, higher = (case.run(by, prior=case.opinion(case.distance + step), **options) for step in (-1, 1))
    row = higher.table.index[-1]
    assert lower.table["estimate"][row] <= higher.table["estimate"][row] + noise(case) * scale(higher.table)[row]
    for threshold in higher.table.loc[row, ["lower", "estimate", "upper"]]:
        assert lower.spread.above(threshold)[row] <= higher.spread.above(threshold)[row] + max(noise(case) / 4, 1e-4)


@pytest.mark.parametrize("doubt", [0, 0.5])
def test_totals_add_up_under_every_grouping_and_shares_add_to_one(case, doubt):
    if case.variable == "categories":
        result = case.run("g", prior=case.opinion(), doubt=doubt)
        values = result.table["estimate"].to_numpy() if result.draws is None else result.draws
        assert values.reshape(-1, 4).sum(axis=1) == pytest.approx(1)
    variable = "x" if case.shares else "y"
    prior = case.opinion(per="population", variable=variable)
    whole = case.run(None, "total", variable, prior=prior, doubt=doubt).table
    for by in ("g", "h", ["h", "u"]):
        added = case.run(by, "total", variable, prior=prior, doubt=doubt).table["estimate"].sum()
        assert abs(added - whole["estimate"][0]) <= 1.5 * noise(case) * scale(whole)[0] + 1e-9 * added


def test_what_is_known_stays_known(case):
    whole = case.but(design="take-all", per="stratum" if case.per == "domain" else case.per)
    table = whole.run("h", prior=whole.opinion()).table.query("domain == 2")
    known = whole.sampled("h").iloc[2].to_numpy()[-len(table) :]
    assert table[["estimate", "lower", "upper"]].to_numpy() == pytest.approx(np.tile(known, (3, 1)).T, abs=1e-9)

    calibrated = case.but(design="calibrated")
    result = calibrated.run("g", "total", "x", prior=calibrated.opinion(variable="x"))
    totals = result.table["estimate"].to_numpy() if result.draws is None else result.draws
    assert totals.sum(axis=-1) == pytest.approx(case.totals["x"], rel=1e-6)

    sized = case.but(design="stratified" if case.method == "bayes_linear" else "known sizes")
    if case.method == "predictive":
        sizes = sized.run(["h", "g"], "size", None, prior=fp.PredictivePrior(composition=case.worth)).draws
    else:
        prior = fp.CategoricalPrior.from_worth([0.3, 0.3, 0.4], case.worth, per="stratum")
        sizes = sized.run(["h", "g"], "size", None, prior=prior).table["estimate"].to_numpy()
    if sizes.shape[-1] == 9:
        assert np.abs(sizes.reshape(-1, 3, 3).sum(axis=2) / sized.survey.known_sizes - 1).max() < 1e-6
    assert sizes.sum(axis=-1) == pytest.approx(sized.survey.population)


def test_jittered_weights_and_rows_as_clusters_change_next_to_nothing(case):
    frame = case.frame.assign(w=500.0)
    case, by = case.but(design="weights", frame=frame), grouping(case)
    prior = case.opinion()
    jitter = 1 + 1e-6 * np.random.default_rng(case.seed).uniform(-1, 1, len(frame))
    equal = case.run(by, prior=prior).table
    for other in (
        fp.Survey(frame.assign(w=500 * jitter), "h", weight="w"),
        fp.Survey(frame, "h", weight="w", cluster="row"),
    ):
        found = case.run(by, prior=prior, survey=other).table
        # With equal weights the draws come from the urn, whose variance and shape differ a little from the design's.
        assert_near(found, equal, *((0.2, 0.75) if case.method == "predictive" else (1e-4, 1e-3)))


def test_one_more_unit_changes_a_weight_by_about_one_units_share(case):
    prior, frame = case.opinion(per="population"), case.frame
    typical = (frame["x"] - frame["x"].median()).abs().idxmin()
    more = case.but(frame=frame.iloc[[*range(len(frame)), typical]].reset_index(drop=True))
    if case.design in ("weights", "simple", "stratified"):
        before, after = (
            each.run(prior=prior, **{"draws": 9} if case.method == "predictive" else {}) for each in (case, more)
        )
        assert abs(before.details["opinion"].overall - after.details["opinion"].overall) < 0.05


def test_neither_the_unit_nor_the_order_of_the_rows_changes_a_weight_or_a_conclusion(case):
    by, factor = grouping(case), 1 if case.shares else 1000
    frame = case.frame.sample(frac=1, random_state=case.seed).reset_index(drop=True)
    other = case.but(frame=frame if case.shares else frame.assign(y=factor * frame["y"]))
    first, second = (each.run(by, prior=each.opinion(), doubt=0.5) for each in (case, other))
    assert second.table["prior_weight"].to_numpy() == pytest.approx(first.table["prior_weight"], abs=1e-7)
    assert second.details["opinion"].trust == pytest.approx(first.details["opinion"].trust, abs=1e-7)
    assert_near(second.table[FIGURES] / factor, first.table, max(noise(case), 1e-5), max(3 * noise(case), 1e-5))
    assert (second.details["opinion"].conflict == first.details["opinion"].conflict).all()


@pytest.mark.parametrize("doubt", [0, 0.5])
def test_no_draw_and_no_widened_limit_is_impossible(case, doubt):
    prior = case.opinion(3 * case.distance)
    result, standard = (
        case.run("g", None if case.shares else "total", prior=prior, doubt=doubt, interval=each)
        for each in ("auto", "classical")
    )
    table = result.table
    floor = 0 if case.shares else case.frame.groupby("g")["y"].sum().to_numpy() * (1 - 1e-12)
    assert not (table["lower"] < np.minimum(standard.table["lower"], floor) - 1e-3 * scale(table)).any()
    assert (table["estimate"] >= floor).all() and not (table["lower"] > table["upper"]).any()
    assert result.draws is None or (result.draws >= floor).all()
    if case.shares:
        assert table[["estimate", "upper"]].max(axis=None) <= 1 + 1e-12 and not (table["lower"] < 0).any()
        assert result.draws is None or result.draws.max() <= 1 + 1e-12
