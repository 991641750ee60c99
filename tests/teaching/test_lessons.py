"""The lessons say what their charts show, and what theory expects."""

import re

import numpy as np
import pytest
from scipy import stats

import finpop_core as fp
from finpop.teaching.lessons import LESSONS, designs, opinions
from finpop.teaching.lessons.lesson import SEEDS, Guess, off_by


def numbers(words):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*", words)]


@pytest.mark.parametrize("key", LESSONS)
def test_a_takeaway_follows_the_controls_and_prints_no_nonsense(key):
    lesson = LESSONS[key]
    start = [dial.start for dial in lesson.dials]
    far = [2 if dial.values is SEEDS else dial.values[-1] for dial in lesson.dials]
    first, second = lesson.at(*start), lesson.at(*far)
    assert first.takeaway != second.takeaway and all(dial.start in dial.values for dial in lesson.dials)
    for shown in (first, second):
        assert not re.search(r"-0(\.0*)?(?![.\d])|\b(nan|inf)\b", shown.takeaway + shown.reason)
        assert shown.guess.right in shown.guess.choices


def test_errors_are_worded_and_guesses_judged():
    assert [off_by(each, "%") for each in (-0.04, -0.3, 44.2)] == ["about right", "0.3% too low", "44% too high"]
    assert [Guess.of("", value, {"a": 1, "b": 2}, "c").right for value in (0.9, 1, 2.5)] == ["a", "b", "c"]


def test_a_link_names_only_values_that_the_control_has():
    percent, seed = LESSONS["sampling_more"].dials
    assert [percent.read(each) for each in ("25", "25.0", "26", "x", "nan")] == [25, 25, None, None, None]
    assert [seed.read(each) for each in ("7", "0", "1.5", "1e99")] == [7, None, None, None]


def test_the_margins_in_the_sentence_are_those_on_the_chart():
    shown = LESSONS["sampling_more"].at(40, 1)
    _, first, times, now, left = numbers(shown.takeaway)
    bars = shown.chart.data[-1].error_y
    assert (np.add(bars.array, bars.arrayminus) / 2).round().tolist() == [first, now]
    assert times == 8 and left == round(100 * now / first)


def test_clusters_and_calibration_change_the_margin_as_theory_says():
    ignored, _, _, declared, _ = numbers(designs.clusters_matter.at(20, 20).takeaway)
    assert declared / ignored == pytest.approx(np.sqrt(1 + 19 * 0.2) * 2.09 / 1.97, rel=0.08)
    before, after, *_ = numbers(designs.calibration_buys.at(0.8).takeaway)
    assert after / before == pytest.approx(0.6, abs=0.02)
    # Townspeople earn 200 more, and go from 30% of the population to 0.9 / 1.6 of the sample.
    assert numbers(designs.weights_matter.at(3, 200).takeaway)[0] == pytest.approx(200 * (0.9 / 1.6 - 0.3), abs=4)


def test_lehtonens_table_reports_the_errors_that_it_makes():
    table = designs.table_two(0.25, 1000)
    assert (table["MARE"] / table["MCV"]).to_numpy() == pytest.approx(np.sqrt(2 / np.pi), rel=0.15)
    minor = table["MCV"][:, 0]
    assert minor["HT, unplanned"] > 2 * minor["HT, planned"] > 2 * minor["Hájek, planned"]
    assert minor["Hájek, unplanned"] == pytest.approx(minor["Hájek, planned"], rel=0.05)
    in_proportion = designs.table_two(1, 2000)["MCV"]
    assert (in_proportion["HT, planned"] < in_proportion["Hájek, planned"]).all()


def test_an_opinions_worth_is_the_error_of_the_estimator_itself():
    prior = fp.MomentPrior(6, 15**2 / 20, 15)
    at_zero, at_one = (
        fp.bayes_linear(fp.Summary(10**8, 10, mean), prior=prior).table["estimate"][0] for mean in (0, 1)
    )
    _, before, after, *_ = numbers(opinions.opinion_worth.at(20, 6, 10).takeaway)
    assert before == round(15 / 10**0.5, 1)
    assert after == round(np.hypot(at_zero, (at_one - at_zero) * 15 / 10**0.5), 1)


def test_figure_one_says_that_it_divides_by_the_estimate():
    chart, takeaway = opinions.figure_one()
    assert (
        "reaches 94%" in takeaway and "would be 48%" in takeaway and "÷ the estimate" in chart.layout.yaxis.title.text
    )


def test_the_lesson_on_an_opinions_worth_doubts_it_as_the_estimator_does():
    worth, wrong, n = 20, 6, 50
    prior = fp.MomentPrior(wrong, opinions.SPREAD**2 / worth, opinions.SPREAD)
    means = opinions.SPREAD / np.sqrt(n) * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    found = [fp.bayes_linear(fp.Summary(1e9, n, mean, opinions.SPREAD), prior=prior, doubt=0.5) for mean in means]
    error = np.sqrt(np.mean([each.table["estimate"][0] ** 2 for each in found]))
    assert opinions._doubted_error(worth, wrong, n) == pytest.approx(error, rel=0.01)
