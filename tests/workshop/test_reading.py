"""An answer means what was typed, and nothing that was not."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import finpop_core as fp
from finpop.workshop import feedback, region, sheet
from finpop.workshop.named import NamedPrior
from finpop.workshop.question import PER, WAYS, ExpertQuestion
from finpop.workshop.reading import accepted, as_typed, read
from finpop.workshop.reopening import reopened
from finpop.workshop.steps import steps
from finpop.workshop.typed import parse
from tests.conftest import ROOT
from tests.workshop.building import SHARES, TRAVEL, WAGE, around

Z = stats.norm.ppf(0.95)
LOPSIDED = {"lowest": "10", "highest": "50", "low.0": "17", "best.0": "20", "high.0": "32"}
QUESTIONS = [
    ExpertQuestion(
        "<b>y</b>",
        kind,
        way,
        per=per,
        groups=("N", "<i>S", "E") * (per != "population"),
        labels={"shares": ("a", "<u>b", "c"), "regression": ("x",)}.get(kind, ()),
        size=1000,
    )
    for kind, ways in WAYS.items()
    for way in ways
    for per in PER[kind]
]


def row(at, best, reach):
    return {f"low.{at}": str(best - reach), f"best.{at}": str(best), f"high.{at}": str(best + reach)}


def test_a_lopsided_range_stays_lopsided_and_what_the_method_keeps_is_said():
    reading = read(WAGE, LOPSIDED)
    said = reading.judgements[""]
    assert said.bar == pytest.approx((17, 20, 32))
    drawn = said.curve.draw(np.random.default_rng(1), 200_000)
    assert (reading.prior.m, reading.prior.c) == pytest.approx((drawn.mean(), drawn.var()), rel=0.015)
    assert "only a mean and a variance" in reading.fits[0] and "mean of 21.7" in reading.fits[0]


def test_a_symmetric_range_is_the_normal_and_is_about_the_whole_population():
    prior = read(WAGE, around(600, **{"spread.0": "250"})).prior
    assert (prior.m, prior.c, prior.sigma) == pytest.approx((600, (100 / Z) ** 2, 250))
    assert prior.per == "population"


def test_limits_must_be_given_or_waived_and_must_hold_the_answer():
    assert "Lower limit" in read(WAGE, row(0, 5, 1)).missing
    assert read(WAGE, {**LOPSIDED, "highest": "30"}).problems == [
        "Upper limit (30) is not above High (32). Change one of them."
    ]


@pytest.mark.parametrize("question", QUESTIONS, ids=lambda each: f"{each.kind} {each.way} {each.per}")
def test_every_box_starts_empty_and_an_empty_sheet_is_no_answer(question):
    form = sheet.form(question)
    assert not re.search(r"<input(?![^>]*checkbox)[^>]*(value|placeholder)=| checked| selected|<b>y|<i>S|<u>b", form)
    with pytest.raises(fp.InputError, match="Still to fill in"):
        accepted(question, {})


@given(st.sampled_from(QUESTIONS), st.integers(0, 2**32))
def test_nothing_typed_breaks_the_sheet_and_an_accepted_answer_has_a_valid_prior(question, seed):
    rng, boxes = np.random.default_rng(seed), [box for s in steps(question) for r in s.rows for box in r.boxes]
    sound = {"lowest": 0, "highest": 100, "low": 10, "q1": 10, "best": 33, "median": 33, "high": 70, "q3": 70}
    sound |= {"share": 33, "worth": 5, "alike": 40, "chips": 2, "repair": "yes", "open": "yes"}
    wild = ["", "0", "-1", "1e-12", "1e14", "99.999999", "33.0000001", "0.5", "x", "<b>y"]
    for _ in range(4):
        typed = {box.name: str(sound.get(box.name.split(".")[0], "")) for box in boxes}
        for box in rng.choice(boxes, rng.integers(4)):
            typed[box.name] = str(rng.choice(list(box.choices) or wild))
        shown = sheet.feedback(question, typed)
        assert not re.search("<b>y|<i>S|<u>b|nan|\\binf\\b", shown["html"])
        assert not shown["ok"] or read(question, typed).prior.check().ok


@pytest.mark.parametrize("text", ["1,200", "12..", "nan", "1e99", "1_000", "٣", "1,2,3"])
def test_a_number_is_never_guessed_at(text):
    with pytest.raises(fp.InputError, match="Low"):
        parse(text, "Low")


def test_chips_and_percentiles_are_met():
    chips = {"lowest": "0", "highest": "100", "chips.0.2": "5", "chips.0.3": "10", "chips.0.4": "5"}
    question = replace(WAGE, way="chips")
    assert read(question, chips).judgements[""].curve.cdf([30, 40]) == pytest.approx([0.25, 0.75])
    assert as_typed(question, chips)["Bin 4 (30 to 40)"] == "10"
    lines = {"open": "yes", "percent.0.0": "90", "value.0.0": "9", "percent.0.3": "20", "value.0.3": "2"}
    assert read(replace(WAGE, way="quantiles"), lines).judgements[""].curve.cdf([2, 9]) == pytest.approx([0.2, 0.9])


@pytest.mark.parametrize("per", ["stratum", "domain", "cluster"])
def test_groups_get_their_own_opinions_and_one_answer_stands_for_the_rest(per):
    question = ExpertQuestion("wage", per=per, groups=("N", "S", "E"), clustered=True)
    typed = {"open": "yes", **row(0, 700, 50), **row(3, 500, 80), "alike": "40", "clusters": "30", "pair.0.2": "10"}
    prior = read(question, typed).prior
    assert prior.m == pytest.approx({"N": 700, "S": 500, "E": 500})
    assert (prior.per, prior.correlation, prior.cluster_sd) == (per, 0.4, 30)
    assert read(question, {**typed, "pairs": "yes"}).prior.correlation[0] == (1, 0.4, 0.1)
    clash = {**typed, "pairs": "yes", "alike": "90", "pair.0.2": "-90"}
    assert "clash" in read(question, clash).problems[0]
    assert "S: Low" in read(question, {"open": "yes", **row(0, 700, 50)}).missing


def test_a_regression_has_an_intercept_only_if_asked():
    question = ExpertQuestion("wage", "regression", labels=("age", "hours"))
    typed = {**row(0, 500, 100), **row(1, 4, 2), **row(2, 9, 3), "pairs": "yes", "pair.0.1": "-50"}
    prior = read(question, typed).prior
    assert prior.names == ["intercept", "age", "hours"] and prior.R[0][1] == pytest.approx(-0.5 * 200 / Z**2)
    assert read(replace(question, intercept=False), typed).prior.names == ["age", "hours"]


def test_single_values_carry_their_worth_shape_and_composition():
    question = ExpertQuestion("wage", "baseline", "quartiles", composition=("Men", "Women"), discount=0.2)
    truth = stats.lognorm(0.5, scale=600)
    typed = dict(zip(("q1.0", "median.0", "q3.0"), map(str, truth.ppf([0.25, 0.5, 0.75])), strict=True))
    typed |= {"lowest": "0", "open": "yes", "worth": "7", "size.0": "60", "size.1": "40", "size worth": "5"}
    prior = read(question, {**typed, "shape": "best"}).prior
    assert (prior.baseline.family, prior.alpha, prior.discount) == ("lognormal", 7, 0.2)
    assert prior.baseline.mean == pytest.approx(truth.mean()) and prior.composition == {"Men": 3, "Women": 2}


def test_a_share_given_as_a_range_keeps_the_mean_and_variance_of_its_curve():
    question = ExpertQuestion("smoking", "shares", "quartiles", labels=("Yes", "No"))
    reading = read(question, {"q1.0": "80", "median.0": "92", "q3.0": "97"})
    curve = reading.judgements["Yes"].curve
    assert curve.cdf(100) == 1
    assert (reading.prior.m[0], reading.prior.sd[0]) == pytest.approx((curve.mean / 100, curve.sd / 100))


def test_shares_can_differ_in_some_groups():
    question = replace(TRAVEL, per="domain", groups=("Town", "Country"))
    typed = {**SHARES, "within.1.0": "10", "within.1.1": "85", "within.1.2": "5", "alike": "30"}
    prior = read(question, typed).prior
    assert (prior.groups, prior.correlation, prior.m) == ({"Country": (0.1, 0.85, 0.05)}, 0.3, (0.5, 0.3, 0.2))
    assert "in Country add up to 101%" in read(question, {**typed, "within.1.2": "6"}).problems[0]


def test_two_chances_that_add_to_130_percent_are_refused_in_words_and_not_repaired():
    for repair in ("", "yes"):
        reading = read(TRAVEL, {**SHARES, "fine": "chance", "chance.0.0": "70", "chance.0.1": "60", "repair": repair})
        assert "two such chances cannot add to 130%" in reading.problems[0]
        assert not reading.ok and not reading.repairable


def test_a_typed_chance_is_the_priors_and_counts_only_while_fine_tuning_is_on():
    typed = {**SHARES, "chance.0.0": "60", "chance.0.1": "26", "rho.1.1": "0.5"}
    assert read(TRAVEL, {**typed, "fine": "chance"}).prior.conditionals[:, 0] == pytest.approx([0.6, 0.26, 0.14])
    assert read(TRAVEL, typed).prior == read(TRAVEL, SHARES).prior
    assert accepted(TRAVEL, typed) == SHARES


@pytest.mark.parametrize(
    ("boxes", "words"),
    [
        ({"share.2": "30"}, "add up to 110%"),
        ({"share.1": "50", "share.2": "0"}, "rules out Bike"),
        ({"fine": "chance", "chance.0.0": "40"}, "more likely than the 50%"),
        ({"fine": "chance", "chance.0.0": "90"}, "cannot add to 118.6%"),
        ({"fine": "rho", "rho.0.1": "0.1"}, "more tightly than your doubt"),
    ],
)
def test_a_clash_is_put_in_words_and_a_repair_lists_what_it_changed(boxes, words):
    broken, repaired = (read(TRAVEL, {**SHARES, **boxes, "repair": repair}) for repair in ("", "yes"))
    assert words in broken.problems[0] and broken.repairable and not broken.ok
    assert repaired.ok and " from " in repaired.repairs[0]


def test_with_many_categories_a_repair_moves_only_what_was_typed():
    question = replace(TRAVEL, labels=tuple(map(str, range(50))))
    typed = {f"share.{at}": "2" for at in range(50)} | {"worth": "10", "fine": "chance", "chance.0.0": "30"}
    repaired = read(question, {**typed, "repair": "yes"})
    assert repaired.ok and len(repaired.repairs) == 1
    assert repaired.prior.rho[0][0] == pytest.approx(region.valid_range(repaired.prior, (0, 0))[1], rel=1e-3)


def test_a_prior_saved_earlier_can_be_revised_and_gives_its_numbers_back():
    tuned = fp.CategoricalPrior.from_worth([0.2, 0.3, 0.5], 9, "xyz").with_correlation(0, 1, 0.01)
    earlier = [*fp.import_priors(ROOT / "tests/fixtures/version-1-priors.json"), NamedPrior("tuned", tuned)]
    for named in [*earlier[1:], *fp.examples.wages().priors.values(), *fp.examples.paper().priors.values()]:
        reading = read(*reopened(named))
        assert reading.ok != named.draft, named.name
        if reading.ok:
            before, after = (feedback.ranges(each) for each in (named.prior, reading.prior))
            np.testing.assert_allclose(list(after.values()), list(before.values()), rtol=1e-5)
