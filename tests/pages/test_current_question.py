"""One question and one opinion, which every page starts from."""

from dataclasses import replace

import pytest

import finpop_core as fp
from finpop.analysis import policies
from finpop.analysis.analysis import Analysis, Design
from tests.conftest import ROOT
from tests.pages.driving import assert_sound, press
from tests.pages.test_pages import said


def jobs(app, page, section):
    assert_sound(app.switch_page(f"pages/{page}.py").run(), page)
    return app.session_state["_analysis"].jobs.get(section, ())


def test_no_page_answers_what_nobody_asked(app, frame):
    app.session_state["_analysis"] = Analysis("a", frame, design=Design(weight="w"))
    app.session_state["growth.page"] = "repeated"
    for page in ("estimate", "tables", "small_areas", "sensitivity", "trajectories"):
        assert_sound(app.switch_page(f"pages/{page}.py").run(), page)
        assert not said(app) and not any(app.session_state["_analysis"].jobs.values()), page
    assert not app.session_state["_analysis"].tables


def test_the_statistic_suits_the_variable_and_a_choice_stands_for_the_next_of_its_kind(app):
    press(app, "A gender wage gap").switch_page("pages/estimate.py").run()
    app.selectbox(key="question.statistic").set_value("total").run()
    for variable, statistic in (("age", "total"), ("sector", "proportion"), ("wage", "mean")):
        app.selectbox(key="question.variable").set_value(variable).run()
        [job] = app.session_state["_analysis"].jobs["Estimates"]
        assert (job.function, job.arguments["statistic"]) == ("direct", statistic)


@pytest.mark.parametrize(
    ("opinion", "method"), [("Confident average", "bayes_linear"), ("Last year's wages", "predictive")]
)
def test_the_opinion_and_its_method_follow_to_every_page_and_stay_with_their_variable(app, opinion, method):
    press(app, "A gender wage gap").switch_page("pages/estimate.py").run()
    press(press(app, "Add an opinion"), opinion)
    [estimate] = jobs(app, "estimate", "Estimates")
    assert (estimate.function, estimate.priors) == (method, {"prior": opinion})
    [table] = jobs(app, "tables", "Table")
    assert (table.arguments["method"], table.arguments["by"], table.priors) == (
        method,
        ["sex"],
        {"prior": {"wage": opinion}},
    )
    fans = jobs(app, "trajectories", "Trajectories")
    assert [(job.arguments["method"], job.priors) for job in fans] == [(method, {"prior": opinion}), (method, {})]
    [sweep] = jobs(app, "sensitivity", "Sensitivity")
    assert (sweep.arguments["method"], sweep.priors, sweep.arguments["threshold"]) == (method, {"prior": opinion}, None)
    assert "conclusion" not in said(app)
    app.session_state["question.variable"] = "age"
    assert not jobs(app, "estimate", "Estimates")[0].priors
    assert jobs(app, "tables", "Table")[0].arguments["variables"] == ["age"]


def test_a_table_that_the_user_has_set_up_outlasts_the_next_question(app):
    press(app, "A gender wage gap").switch_page("pages/tables.py").run()
    app.multiselect(key="tables.variables").set_value(["wage", "sector"]).run()
    app.session_state["question.variable"] = "age"
    assert jobs(app, "tables", "Table")[0].arguments["variables"] == ["wage", "sector"]


@pytest.mark.parametrize("name", ["version-2-pages.finpop", "version-2-shares.finpop"])
def test_an_analysis_of_format_2_opens_each_page_on_the_results_that_it_had(app, name):
    earlier = fp.open_analysis(ROOT / "tests" / "fixtures" / name)
    app.session_state["_analysis"] = replace(earlier, jobs={})
    for key, value in policies.opening_settings(earlier).items():
        app.session_state[key] = value
    sections = {
        "estimate": "Estimates",
        "tables": "Table",
        "trajectories": "Trajectories",
        "sensitivity": "Sensitivity",
    }
    for page, section in sections.items():
        now = [earlier.run(job).table for job in jobs(app, page, section)]
        for job in earlier.jobs[section]:
            assert any(map(earlier.run(job).table.equals, now)), page


def test_a_ratio_is_not_asked_until_its_denominator_is_chosen(app):
    press(app, "A gender wage gap").selectbox(key="question.statistic").set_value("ratio").run()
    assert not app.error and not app.get("plotly_chart")
    app.selectbox(key="question.denominator").set_value("age").run()
    assert not app.error and app.get("plotly_chart")


def test_labelled_codes_of_0_and_1_open_on_the_share_of_1(app, frame):
    voted = frame.assign(voted=frame["y"].gt(frame["y"].median()).map({True: "1. Voted", False: "0. Stayed home"}))
    app.session_state["_analysis"] = Analysis("a", voted, design=Design(weight="w"))
    app.switch_page("pages/estimate.py").run().selectbox(key="question.variable").set_value("voted").run()
    assert "The share with “Voted” for voted is" in said(app)


def test_small_areas_starts_from_the_share_of_one_category(app):
    press(app, "A gender wage gap").selectbox(key="question.variable").set_value("sector").run()
    app.selectbox(key="question.statistic").set_value("proportion of Farming").run()
    press(app.switch_page("pages/small_areas.py").run(), "Make it for sector = Farming")
    frame = app.session_state["_analysis"].frame()
    assert app.selectbox(key="areas.variable").value == "sector = Farming"
    assert frame["sector = Farming"].tolist() == (frame["sector"] == "Farming").tolist()


def test_leaving_a_page_closes_its_answer_sheet(app):
    assert not said(press(press(app, "A gender wage gap"), "Add an opinion"))
    assert said(app.switch_page("pages/priors.py").run().switch_page("pages/estimate.py").run())


@pytest.mark.parametrize("page", ["estimate", "sensitivity", "trajectories"])
def test_adding_another_opinion_opens_the_answer_sheet_at_once(app, page):
    press(app, "California schools").switch_page(f"pages/{page}.py").run()
    press(press(app, "Add an opinion"), "Average score")
    app.selectbox(key="question.opinion of api00").set_value("(add another)").run()
    assert_sound(app, page)
    assert "Back" in [button.label for button in app.button] and not said(app)
