"""The Small areas page."""

from dataclasses import replace

import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis.analysis import Analysis
from finpop.analysis.pins import STANDARD
from finpop.analysis.saved import save_analysis
from finpop.presenting.area_direct import beside, direct_of
from tests.pages.driving import assert_sound, press


def test_a_table_that_an_example_lacks_is_asked_for_in_the_open(app):
    press(app, "California schools").switch_page("pages/small_areas.py").run()
    folded = [each.proto.popover.label for each in app.main.get("popover")]
    assert any("Fill in" in each.proto.body for each in app.get("html")) and folded == ["New yes/no"]
    assert not [each for each in app.toggle if "add up" in each.label]


def shown(app, analysis, **settings):
    """The page's first result, computed again from the analysis as saved."""
    app.session_state["_analysis"] = analysis
    for key, value in {**analysis.settings, **{f"areas.{name}": value for name, value in settings.items()}}.items():
        app.session_state[key] = value
    app.switch_page("pages/small_areas.py").run()
    assert_sound(app, settings)
    assert [error.value for error in app.error] == []
    opened = fp.open_analysis(save_analysis(app.session_state["_analysis"]))
    return opened.run(opened.jobs["Small areas"][0])


def test_the_unit_level_model_and_its_benchmark_use_the_surveys_weights(app):
    schools = fp.examples.schools()
    sizes = schools.tables["population"].groupby("cname").size().reset_index(name="N")
    work = replace(schools, tables={"area sizes": sizes})
    table = shown(app, work, area="cname", variable="enroll", have="covariates", benchmark=True).table
    assert table["estimate"] @ table["N"] == pytest.approx(3_687_178, rel=1e-6)
    assert "Simulations for the intervals" not in [box.label for box in app.number_input]


def test_the_direct_estimator_can_be_benchmarked_to_an_outside_total(app):
    result = shown(app, fp.examples.poverty(), model="area_direct", benchmark=True, **{"total of poor": 21_000.0})
    assert result.method == "direct" and result.table["estimate"] @ result.table["N"] == pytest.approx(21_000)


def test_a_composite_takes_one_weight_or_a_table_of_them(app):
    poverty = fp.examples.poverty()
    assert set(shown(app, poverty, have="post_strata", blend="one", own_weight=0.3).table["own_weight"]) == {0.3}
    weights = poverty.table("area sizes").assign(N=[0.2, 0.9] * 18)
    work = replace(poverty, tables={**poverty.tables, "own weights": weights})
    assert shown(app, work, have="post_strata", blend="table").table["own_weight"].tolist() == [0.2, 0.9] * 18


def test_a_table_with_a_row_for_each_area_is_recognised_and_its_shares_are_modelled_as_shares(app):
    table = pd.DataFrame({"area": list("abcdef"), "rate": [0.01, 0.3, 0.02, 0.2, 0.5, None], "se": 0.05})
    result = shown(app, Analysis("rates", table), variable="rate")
    assert result.question.statistic == "proportion" and result.table["lower"].min() > 0


def test_the_correction_for_selection_takes_covariates(app):
    pupils = fp.examples.pupils()
    means = pupils.table("area sizes").rename(columns={"N": "roll"})
    work = replace(
        pupils, data=pupils.data.merge(means), tables={**pupils.tables, "covariate means": means}, _derived={}
    )
    assert shown(app, work).details["coefficients"]["roll"] > 0


@pytest.mark.parametrize("least", [30.0, 1000.0])
def test_what_a_standard_suppresses_is_in_no_chart_or_map(app, least):
    poverty = fp.examples.poverty()
    standard = {f"{STANDARD}standard": "own", f"{STANDARD}least_n": least}
    result = shown(app, replace(poverty, settings={**poverty.settings, **standard}))
    thin = result.table["n"] < least
    for table in (result.table, beside(result).table, direct_of(result).table):
        assert thin.any() and table.loc[thin, ["estimate", "se", "lower", "upper"]].isna().all(axis=None)
