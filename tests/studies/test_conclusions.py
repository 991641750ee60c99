"""A sensitivity study's sentence and its chart tell one story."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.presenting.charts.studies import sensitivity
from finpop_core.studies.sweeps import Scenario
from finpop_core.studies.trials import against

WAGES = fp.examples.wages()
GAP = {"by": "sex", "comparison": ["Men", "Women", "gap"], "prior": WAGES.prior("No gap, as a distribution")}
SUMMARY, LINEAR = fp.Summary(10**6, 25, 10.0), {"method": "bayes_linear", "prior": fp.MomentPrior(8, 1, 5)}


def trace(chart, name):
    return next(each for each in chart.data if name in each.name)


@pytest.fixture(scope="module")
def worth():
    return fp.sweep(WAGES.survey(), "wage", over={"alpha": 9}, threshold=6, draws=1000, **GAP)


def test_the_tipping_point_is_where_the_conclusion_has_exactly_its_certainty():
    study = fp.sweep(SUMMARY, over={"m": 9}, threshold=8, **LINEAR)
    [point] = fp.verdict(study).tipping_points
    assert fp.bayes_linear(SUMMARY, prior=fp.MomentPrior(point, 1, 5), level=0.9).table["lower"][0] == pytest.approx(8)
    said = "Your conclusion fails unless the best guess of the average is more than 8.3. It is now 8."
    assert fp.verdict(study).sentence == said
    assert "holds unless the best guess of the average is less than 6.3" in fp.verdict(against(study, 7)).sentence
    assert (
        "holds unless the best guess of the average is more than 9.7"
        in fp.verdict(against(study, 11), "below").sentence
    )
    assert fp.verdict(against(study, 2)).holds is True and fp.verdict(against(study, 2), "below").holds is False
    shuffled = fp.sweep(SUMMARY, over={"m": [11, 5, 9, 7]}, threshold=8, **LINEAR)
    assert fp.verdict(shuffled).tipping_points == pytest.approx([point])


@pytest.mark.parametrize(("side", "certainty", "threshold"), [("above", 0.95, 6), ("below", 0.8, 12)])
def test_the_charts_line_meets_the_threshold_at_the_marked_tipping_point(worth, side, certainty, threshold):
    study = against(worth, threshold)
    said, chart = fp.verdict(study, side, certainty), sensitivity(study, side, certainty)
    [point], line, mark = said.tipping_points, trace(chart, "sure to be"), trace(chart, "Tipping point")
    assert np.interp(np.log(point), np.log(line.x), line.y) == pytest.approx(threshold)
    assert (mark.x, mark.y) == ((point,), (threshold,))
    assert f"unless the opinion is worth more than {mark.text[0][11:-4]} observations" in said.sentence
    assert [shape.name for shape in chart.layout.shapes] == [f"Your threshold, {threshold}", "As stated, 50"]


def test_another_threshold_gives_what_a_new_study_would(worth):
    anew = fp.sweep(WAGES.survey(), "wage", over={"alpha": [0.1, 150]}, threshold=9, draws=1000, **GAP)
    copied = pickle.loads(pickle.dumps(worth))
    pd.testing.assert_frame_equal(against(copied, 9).table.iloc[[0, -1]].reset_index(drop=True), anew.table)
    single = fp.predictive(
        WAGES.survey(), "wage", "sex", prior=replace(GAP["prior"], alpha=150), draws=1000, smooth=True
    )
    assert anew.table["above"][1] == pytest.approx(fp.compare(single, *GAP["comparison"]).spread.above(9)[0])


@pytest.mark.parametrize(("threshold", "opening"), [(7, "holds"), (8.3, "fails")])
def test_the_tornados_sentence_names_the_bars_that_cross_the_threshold(threshold, opening):
    study = fp.tornado(SUMMARY, threshold=threshold, **LINEAR)
    chart, said = sensitivity(study), fp.verdict(study).sentence
    crossing = 0
    for bars in chart.data:
        for row, low, width in zip(bars.y, bars.base, bars.x, strict=True):
            named = chart.layout.yaxis.ticktext[row].replace("<br>", " ").lower() in said
            assert named == (low < threshold < low + width) == (bars.name == "Changes the verdict")
            crossing += named
    assert crossing > 0 and said.startswith(f"Your conclusion {opening} unless")


def test_a_shares_chance_agrees_with_its_own_interval():
    survey = fp.Survey(pd.DataFrame({"ill": ["yes"] * 4 + ["no"] * 196, "w": np.tile([40, 60], 100)}), weight="w")
    prior = fp.CategoricalPrior.from_worth([0.9, 0.1], 5, ["no", "yes"])
    case = {"statistic": "proportion", "category": "yes", "method": "bayes_linear", "prior": prior, "level": 0.9}
    for points in (2, 13):
        study = fp.sweep(survey, "ill", over={"worth": points}, **case)
        assert against(study, study.table["lower"][0]).table["above"][0] == pytest.approx(0.95, abs=1e-3)


def test_a_draw_that_equals_the_threshold_is_not_below_it_in_the_verdict_or_on_the_heat_map():
    survey = fp.Survey(pd.DataFrame({"y": np.repeat([1, 2, 3], [20, 160, 20])}), sizes=5000)
    case = {"statistic": "median", "prior": fp.PredictivePrior(fp.Baseline("normal", 2, 1), 1), "draws": 200}
    study = fp.sweep(survey, "y", over={"alpha": [0.1, 1e4], "location": [2.5, 9]}, threshold=2, **case)
    assert study.table[["above", "below"]][:2].to_numpy().max() < 0.05 and study.table["above"][3] > 0.99
    assert fp.verdict(study, "below").holds is False
    drawn = {side: [each.type for each in sensitivity(study, side).data] for side in ("above", "below")}
    assert "contour" in drawn["above"] and "contour" not in drawn["below"]


def test_no_setting_is_offered_about_strata_or_groups_that_are_not_there():
    case = {"method": "bayes_linear", "prior": fp.MomentPrior(650, 900)}
    assert "correlation" in Scenario(WAGES.survey(), "wage", **case).settings
    assert "correlation" not in Scenario(fp.Survey(WAGES.data, sizes=30_000), "wage", **case).settings
