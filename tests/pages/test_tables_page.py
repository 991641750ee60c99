"""The Tables page and the pins, under Streamlit's test runner."""

from dataclasses import replace

import numpy as np
import pytest

import finpop_core as fp
from finpop.presenting import contents, report, word
from finpop_core.estimators.methods import METHODS, domain_methods
from tests.pages.driving import assert_sound, press


def opened(app, example, page):
    return press(app, example).switch_page(f"pages/{page}.py").run()


def last(app, section):
    work = app.session_state["_analysis"]
    return work.run(work.jobs[section][0])


def test_a_typed_standard_is_asked_for_and_then_used(app):
    opened(app, "California schools", "tables").selectbox(key="tables.standardise").set_value("stype").run()
    app.session_state["tables.standard from"] = "type"
    assert "not complete" in app.run().error[0].value and not app.session_state["_analysis"].jobs["Table"]
    mix = {"E": 5.0, "H": 2.0, "M": 3.0}
    for label, count in mix.items():
        app.number_input(key=f"tables.standard of stype.{label}.Count or share").set_value(count)
    alone = fp.direct(fp.examples.schools().survey(), "api00", "awards", standardise=("stype", mix))
    np.testing.assert_allclose(last(app.run(), "Table").table["estimate"][1:3], alone.table["estimate"])


@pytest.mark.parametrize(
    ("example", "page"),
    [("A gender wage gap", "estimate"), ("A gender wage gap", "sensitivity"), ("Poverty by province", "small_areas")],
)
def test_any_pages_result_is_pinned_once_and_goes_into_every_file(app, example, page):
    assert press(opened(app, example, page), "Pin to the report").button[0].disabled
    assert_sound(app.switch_page("pages/report.py").run(), page)
    assert not [each for each in app.button if each.label.startswith("Pin")] and not app.warning
    work = app.session_state["_analysis"]
    [pin] = work.pins.values()
    assert [part.title for part in contents.sections(work)].count(pin.title) == 1
    assert ("Synthetic map" in report.html_report(work)) == (page == "small_areas")
    for settings in ({}, {"publish.standard": "nchs"}, {"publish.standard": "own", "publish.least_n": 1e6}):
        held = replace(work, jobs={}, settings=settings)
        assert all(make(held) for make in (report.html_report, word.word_report, report.excel_report))


def test_a_pin_that_the_data_no_longer_fit_says_why_and_a_removed_one_comes_back(app):
    press(opened(app, "California schools", "tables"), "Pin to the report")
    work = app.session_state["_analysis"]
    app.session_state["_analysis"] = replace(work, data=work.data.drop(columns="api00"))
    assert "no column 'api00'" in app.switch_page("pages/report.py").run().warning[0].value
    assert not press(app, "Remove").session_state["_analysis"].pins
    assert app.button(key="_put back").click().run().session_state["_analysis"].pins == work.pins


def test_every_estimator_of_domains_is_offered_at_any_level_and_named_under_the_table(app):
    methods = opened(app, "California schools", "tables").selectbox(key="tables.method")
    assert methods.options == [METHODS[key].label for key in domain_methods("mean")]
    methods.set_value("bayes_linear")
    app.number_input(key="tables.percent level").set_value(83.4).run()
    assert (last(app, "Table").method, last(app, "Table").level) == ("bayes_linear", 0.834)
    assert any("Method: Bayes linear." in each.proto.body for each in app.get("html"))
