"""The pages under Streamlit's test runner: no sequence of choices may end in a fault. tests/browser looks at them."""

import html
import random
from dataclasses import replace

import pytest

import finpop_core as fp
from finpop.analysis import analysis, saved
from finpop.presenting import report
from finpop.teaching.lessons import LESSONS
from finpop_core.design.domains import Domains
from pages.shell.frame import PAGES
from tests.browser.driving import FAULT
from tests.pages.driving import assert_sound, press

SLOW = ("Run the study", "Forget everything")


def wander(app, rng):
    """Change one control at random, and say which."""
    kinds = (
        "selectbox",
        "multiselect",
        "button_group",
        "toggle",
        "number_input",
        "slider",
        "select_slider",
        "text_input",
        "button",
    )
    control = rng.choice(
        [each for kind in kinds for each in app.main.get(kind) if each.label not in SLOW and not each.disabled]
        or app.sidebar.button
    )
    if control.type == "button":
        control.click()
    elif control.type == "toggle":
        control.set_value(not control.value)
    elif control.type == "text_input":
        control.set_value(rng.choice(["", "a, a", "<b>, *, 1.0, 01", "3 1", "40", "x"]))
    elif control.type == "slider":
        control.set_value(type(control.value)(rng.choice([control.min, control.max])))
    elif control.type == "number_input":
        value = rng.choice([0, -1, 2, 50, 2 * (control.value or 500)])
        value = min(max(value, -1e9 if control.min is None else control.min), control.max or 1e9)
        control.set_value((int if isinstance(control.value, int) else float)(value))
    elif control.options:
        pick(control, rng)
    app.run()
    return control.label, control.key


def pick(control, rng):
    """Choose among a control's options. The runner knows only their labels, so they are sent as a browser would."""
    several = isinstance(control.value, list)
    chosen = rng.sample(control.options, rng.randint(0, min(2, len(control.options))) if several else 1)
    state = control._widget_state
    if control.type == "selectbox":
        state.string_value = chosen[0]
    else:
        state.string_array_value.data[:] = chosen
    control.__class__ = type("Chosen", (type(control),), {"_widget_state": state})


@pytest.mark.parametrize(
    "example", [None, "A gender wage gap", "California schools", "Poverty by province", "Pupils in schools"]
)
def test_no_walk_through_the_controls_ends_in_a_fault(app, example, seed=1, steps=5):
    rng, history = random.Random(f"{example} {seed}"), []
    if example:
        press(app, example)
    for name in (
        "estimate",
        "tables",
        "priors",
        "small_areas",
        "trajectories",
        "sensitivity",
        "data",
        "estimate",
        "report",
    ):
        assert_sound(app.switch_page(f"pages/{name}.py").run(), [*history, name])
        for _ in range(steps):
            history.append((name, *wander(app, rng)))
            assert_sound(app, history)
    work = app.session_state["_analysis"]
    assert fp.open_analysis(saved.save_analysis(work)).jobs == work.jobs
    assert "Methods and versions" in report.html_report(work)


@pytest.mark.parametrize("name", PAGES)
def test_with_nothing_loaded_every_page_offers_a_way_on(app, name):
    assert_sound(app.switch_page(f"pages/{name}.py").run(), name)
    assert app.main.button or app.main.button_group


def test_a_click_that_changes_no_estimate_reads_hashes_and_computes_nothing(app, monkeypatch):
    press(app, "A gender wage gap").switch_page("pages/data.py").run().switch_page("pages/estimate.py").run()
    for module, name in (
        (analysis.Design, "survey"),
        (analysis.Prepared, "apply"),
        (saved, "packed"),
        (Domains, "_cross"),
    ):
        monkeypatch.delattr(module, name)
    assert_sound(app.selectbox(key="compare.kind").set_value("ratio").run(), "another comparison")
    assert_sound(app.switch_page("pages/data.py").run().switch_page("pages/estimate.py").run(), "there and back")
    assert any(FAULT in error.value for error in app.selectbox(key="question.statistic").set_value("total").run().error)


def test_an_identifier_as_a_grouping_is_refused_on_every_page(app):
    press(app, "California schools").switch_page("pages/estimate.py").run().multiselect(key="question.by").set_value(
        ["snum"]
    ).run()
    for name in ("estimate", "trajectories", "sensitivity"):
        assert "like an identifier" in app.switch_page(f"pages/{name}.py").run().error[0].value


def said(app):
    return " ".join(each.proto.body for each in app.get("html") if 'class="fp-answer"' in each.proto.body)


def test_every_lesson_runs_and_leaves_the_analysis_alone(app):
    before = press(app, "California schools").switch_page("pages/learn.py").run().session_state["_analysis"]
    for key, lesson in LESSONS.items():
        app.session_state["learn.lesson"] = key
        assert_sound(app.run(), key)
        assert app.header[0].value == lesson.question and said(app)
    assert app.session_state["_analysis"] is before


def test_a_link_says_what_no_lesson_has_and_keeps_the_rest(app):
    app.switch_page("pages/learn.py").query_params.update(lesson="unplanned_cost", share="21", size="1000", x="<b>")
    assert "The same 200 people" in said(app.run()) and "share=21" in app.toast[0].value and "x=" in app.toast[0].value


def test_another_conclusion_makes_no_new_estimate_and_the_report_agrees(app, monkeypatch):
    press(app, "A gender wage gap").switch_page("pages/sensitivity.py").run()
    with monkeypatch.context() as patched:
        patched.delattr(Domains, "_cross")
        assert_sound(next(box for box in app.number_input if "This value" in box.label).set_value(7.0).run(), 7)
    work = app.session_state["_analysis"]
    assert fp.verdict(work.run(work.jobs["Sensitivity"][0])).sentence in html.unescape(said(app))


def test_the_next_sample_is_ready_before_it_is_asked_for(app, monkeypatch):
    before = said(app.switch_page("pages/trajectories.py").run())
    [job], [future], *_ = app.session_state["_next sample"]
    future.result()
    monkeypatch.delattr(Domains, "_cross")
    assert_sound(press(app, "Draw another sample"), "another")
    assert said(app) not in ("", before) and app.session_state["_analysis"].jobs["Trajectories"] == (job,)


@pytest.mark.parametrize(
    ("page", "settings"),
    [("sensitivity", {}), ("trajectories", {"growth.source": ""}), ("trajectories", {"growth.page": "forward"})],
)
def test_a_study_of_a_suppressed_estimate_shows_no_number(app, page, settings):
    press(app, "California schools")
    for key, value in {"publish.standard": "own", "publish.least_n": 100.0, **settings}.items():
        app.session_state[key] = value
    app.switch_page(f"pages/{page}.py").run()
    assert "suppresses the estimate for No" in app.error[0].value
    assert (
        not said(app) and not app.get("plotly_chart") and not [box for box in app.number_input if "value" in box.label]
    )


def estimates(app):
    chosen = {key: app.session_state[key] for key in ["publish.interval"] if key in app.session_state}
    work = replace(app.session_state["_analysis"], settings=chosen)
    return work, [job for job in work.jobs["Estimates"] if job.priors]


def test_new_work_doubts_an_opinion_and_the_switch_takes_it_at_its_word(app):
    press(app, "California schools").switch_page("pages/estimate.py").run()
    press(press(app, "Add an opinion"), "Average score")
    work, [job] = estimates(app)
    assert job.arguments["doubt"] == 0.5 and work.run(job).details["opinion"].doubt == 0.5
    assert "Schmidli" in report.html_report(work)

    next(each for each in app.toggle if "overrule" in each.label).set_value(False).run()
    work, [job] = estimates(app)
    assert "doubt" not in job.arguments and "taken at its word" in report.html_report(work)


@pytest.mark.parametrize("kind", ["classical", "logit"])
def test_one_kind_of_interval_holds_on_every_page_and_in_the_report(app, kind):
    press(app, "California schools")
    app.session_state["publish.interval"] = kind
    for name in ("estimate", "tables", "trajectories", "sensitivity", "small_areas", "report"):
        assert_sound(app.switch_page(f"pages/{name}.py").run(), name)
        assert not app.error, name
    work, _ = estimates(app)
    for section in ("Estimates", "Trajectories", "Sensitivity"):
        assert {job.arguments["interval"] for job in work.jobs[section]} == {"classical"}
    written = report.html_report(work)
    assert "They are the Standard intervals" in written and "Kind of interval: Standard" in written
    assert "Cautious" not in written
