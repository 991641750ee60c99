"""The sentences that state a finding, and the order of the notes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis.analysis import Analysis, Design, Job, difference_test
from finpop.presenting import contents, methods_text
from finpop.presenting.findings import comparison_in_words, finding, narrowing
from finpop.presenting.ranking import ranked
from finpop.presenting.sentences import readable
from finpop.presenting.tipping import movement
from finpop_core.base.labels import OTHERS
from finpop_core.estimators.results import merged_notes


@pytest.fixture
def students():
    said = ["Yes"] * 240 + ["No"] * 760 + ["Yes"] * 130 + ["No"] * 870 + ["Yes"] * 20
    frame = pd.DataFrame({"sad": said, "sex": ["Female"] * 1000 + ["Male"] * 1000 + [None] * 20, "w": 1e4})
    return Analysis("students", frame.assign(grade=np.tile([9, 10, 11, 12], 505)), design=Design(weight="w"))


def share(**more):
    return Job("direct", {"variable": "sad", "statistic": "proportion", **more}, ungrouped=False)


def test_two_groups_get_both_figures_and_their_gap_in_points(students):
    result = students.run(share(by="sex"))
    assert finding(result) == [
        "The share with “Yes” for sad is 24% for Female (95% confidence: 21 to 27%), against 13% for Male.",
        "That is 11 points more (8 to 14).",
    ]
    assert result.labels == ["Female", "Male"] and "20 rows have no value of 'sex', and so no group." in result.notes
    assert "is 11 points (95%" in comparison_in_words(fp.compare(result, "Female", "Male"))[0]
    assert "(missing)" in students.run(replace(share(by="sex"), ungrouped=True)).labels


def test_leaving_out_the_ungrouped_rows_changes_no_other_figure(students):
    job = share(by=["sex", "grade"], overall=True)
    whole, part = (students.run(replace(job, ungrouped=each)) for each in (True, False))
    assert len(part.table) == 9 and part.table["n"].iloc[-1] == 2020
    gaps = [fp.compare(each, "Male / 12", "All").table for each in (whole, part)]
    pd.testing.assert_frame_equal(*gaps)


def test_many_groups_get_the_extremes_and_a_test_in_the_report_as_on_the_page():
    work = fp.examples.wages()
    job = Job("direct", {"variable": "wage", "by": "region"})
    result = work.run(job)
    said = finding(result, work.run(difference_test(job, result)))
    assert re.match(r"The mean wage is highest for Capital, at \d+ .*, and lowest for Islands, at \d+ ", said[0])
    assert said[1] == "The 4 groups differ more than chance would explain (p < 0.001)."
    assert contents.sections(replace(work, jobs={"Estimates": (job,)}))[0].sentences == said


@pytest.mark.parametrize("seed", range(40))
def test_in_any_unit_the_written_figures_are_short_and_close_to_the_estimates(seed):
    rng = np.random.default_rng(seed)
    y = (rng.normal(size=60) * 10 ** rng.uniform(-2, 1) + rng.choice([0, 5])) * 10.0 ** rng.integers(-4, 11)
    result = fp.direct(fp.Survey(pd.DataFrame({"y": y, "w": 50.0}), weight="w"), "y")
    figure, word = re.match(r"The mean y is (\S+)( \w+illion)?", finding(result)[0]).groups()
    written = float(figure.replace(",", "")) * {None: 1, " million": 1e6, " billion": 1e9}[word]
    assert abs(written - result.table["estimate"][0]) < result.table["se"][0]
    assert len(re.sub(r"\D", "", figure).strip("0")) <= 5


def test_a_group_of_one_unit_is_not_named_the_highest_and_sets_no_precision():
    y = [900.0, *np.tile([10.0, 20, 30, 40], 3) + np.repeat([0, 5, 50], 4)]
    frame = pd.DataFrame({"y": y, "g": ["Alone", *np.repeat(["North", "South", "West"], 4)], "w": 1e3})
    result = fp.direct(fp.Survey(frame, weight="w"), "y", "g")
    assert finding(result)[0].startswith(
        "Of the 3 groups that have an interval, the mean y is highest for West, at 75 "
    )
    assert finding(replace(result, table=result.table[:1])) == [
        "The mean y is 900 for Alone (the sample gives no interval)."
    ]


def test_equal_figures_have_no_highest_and_lowest():
    frame = pd.DataFrame({"kind": ["a", "b"] * 30, "g": np.repeat(["North", "South", "West"], 20), "w": 1e3})
    survey = fp.Survey(frame, weight="w")
    assert finding(fp.direct(survey, "kind", statistic="proportion")) == ["In kind, every category has a share of 50%."]
    assert finding(fp.direct(survey, "kind", "g", "proportion")) == [
        "The share with “a” for kind is 50% in every group."
    ]


def test_figures_that_only_round_alike_are_about_equal():
    frame = pd.DataFrame({"y": np.tile([20.0, 80], 30) + np.repeat([0, 0.1, 0.2], 20), "g": np.repeat([*"xyz"], 20)})
    assert finding(fp.direct(fp.Survey(frame), "y", "g")) == ["The mean y is about 50 in every group."]


def test_a_study_of_shares_by_a_coded_group_names_its_category_and_its_group():
    work = fp.examples.wages()
    work = replace(work, data=work.data.assign(wave=np.tile([1, 2], 500)), _derived={})
    asked = {"variable": "sector", "by": "wave", "statistic": "proportion", "method": "direct"}
    sweep = work.run(Job("sweep", {**asked, "over": {"fraction": 3}, "domain": "2: Services"}))
    assert sweep.question.category is None
    said = movement(sweep)
    assert "the share with “Services” for sector where wave is 2 " in said and said.endswith(" points.")
    said = narrowing(work.run(Job("trajectory", {**asked, "steps": 3})), "2: Services")
    assert said.startswith("Where wave is 2, the margin of error of the share with “Services” is ±")


def test_one_categorys_test_is_that_of_its_indicator():
    frame = fp.examples.school_file("clustered").assign(high=lambda rows: rows["stype"] == "H")
    survey = fp.Survey(frame, weight="pw", cluster="dnum")
    one = fp.association(survey, "stype", "awards", category="H").table
    pd.testing.assert_frame_equal(one, fp.association(survey, "high", "awards").table)


@pytest.mark.parametrize("method", [fp.bayes_linear, fp.predictive])
def test_an_opinion_on_one_category_is_one_on_its_indicator(method):
    frame = fp.examples.school_file("stratified").assign(
        high=lambda rows: rows["stype"].where(rows["stype"] == "H", "x")
    )
    survey = fp.Survey(frame, weight="pw")

    def estimate(column, rest):
        prior = fp.CategoricalPrior.from_worth([0.3, 0.7], 80, ["H", rest], per="population")
        return method(survey, column, "awards", "proportion", category="H", prior=prior).table[["estimate", "se"]]

    pd.testing.assert_frame_equal(estimate("stype", OTHERS), estimate("high", "x"))


def test_two_categories_of_one_sample_count_its_units_once():
    shares = fp.direct(fp.examples.wages().survey(), "sector", statistic="proportion")
    assert fp.compare(shares, "Services", "Farming").table["n"][0] == 1000


def test_a_share_that_is_zero_but_for_rounding_is_written_as_zero():
    result = fp.direct(fp.examples.wages().survey(), "sex", "sex", "proportion")
    noisy = replace(result, table=result.table.assign(estimate=[1, -6e-14, 0, 1], se=[0, 1e-15, 0, 0]))
    assert readable(noisy)["Estimate"].tolist() == ["100%", "0%", "0%", "100%"]


def test_a_note_stands_in_the_open_only_if_it_could_change_the_result():
    frame = pd.DataFrame({"y": [*range(99), None], "x": [*range(60), *[None] * 40], "w": 1.0, "c": range(100)})
    survey = fp.Survey(frame, weight="w")
    assert ranked(fp.direct(survey, "y").notes, "mean")[0] == []
    assert [note.code for note in ranked(fp.direct(survey, "x").notes * 2, "mean")[0]] == ["missing_values"]


def test_a_study_carries_the_cautions_of_the_group_that_it_follows():
    frame = pd.DataFrame({"y": np.arange(105.0) % 7, "g": ["Large"] * 100 + ["Small"] * 5, "w": 50.0})
    asked = {"by": "g", "method": "bayes_linear", "prior": fp.MomentPrior(3, 1, per="population"), "over": {"m": 3}}
    large, small = (fp.sweep(fp.Survey(frame, weight="w"), "y", domain=each, **asked) for each in ("Large", "Small"))
    assert "thin" not in [note.values.get("flag") for note in large.notes]
    assert "thin" in [note.values.get("flag") for note in small.notes]


def test_a_few_missing_answers_are_no_warning_over_a_table():
    frame = pd.DataFrame({"y": [*range(99), None], "x": [*range(60), *[None] * 40], "w": 10.0})
    few, many = (ranked(fp.tabulate(fp.Survey(frame, weight="w"), [name]).notes, "mean")[0] for name in "yx")
    assert few == [] and [note.code for note in many] == ["missing_values"]


def test_a_report_gives_a_trajectory_the_pages_sentence_and_three_steps_with_and_without_the_opinion():
    alone = Job("trajectory", {"variable": "wage", "by": "sex", "method": "bayes_linear"})
    jobs = (replace(alone, priors={"prior": "Confident average"}), alone)
    [section] = contents.sections(replace(fp.examples.wages(), jobs={"Trajectories": jobs}))
    assert section.sentences[1].startswith("For Men, the margin of error is ±")
    grids = section.grids()
    assert [grid.caption for grid in grids] == ["Bayes linear, with the opinion", "Bayes linear, without it"]
    assert len(grids[0].lines) == 6


def test_a_caution_on_every_category_of_a_group_names_the_group_once():
    frame = pd.DataFrame({"kind": ["a", "b", "c"] * 50, "g": ["Large"] * 141 + ["Small"] * 9, "w": 50.0})
    notes = merged_notes([fp.direct(fp.Survey(frame, weight="w"), "kind", "g", "proportion")])
    assert [note.values["labels"] for note in notes if note.values.get("flag") == "thin"] == [["Small"]]


def test_a_share_of_zero_gives_its_neighbour_no_more_digits_and_a_class_of_numbers_is_named():
    frame = pd.DataFrame({"ill": [1] * 80 + [0] * 20_020, "age": ["75+"] * 100 + ["18-74"] * 20_000, "w": 1e3})
    said = finding(fp.direct(fp.Survey(frame, weight="w"), "ill", "age", "proportion"))[0]
    assert " is 80% where age is 75+ " in said and said.endswith("against 0% where it is 18-74.")


@pytest.mark.parametrize(("by", "cautious"), [("sex", False), ("age", True)])
def test_the_methods_paragraph_says_when_a_test_took_its_cautious_form(by, cautious):
    for job in (
        Job("equal_means", {"variable": "wage", "by": by}),
        Job("tabulate", {"variables": ["wage"], "by": [by], "tests": True}),
    ):
        work = replace(fp.examples.wages(), jobs={"Test": (job,)})
        assert ("the larger p-value" in methods_text.paragraph(work, contents.sections(work))) == cautious
