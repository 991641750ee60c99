"""The Plan page under every choice, the allowances on Estimate, and a meeting after going back."""

import io
import itertools
from dataclasses import replace

import docx
import pytest

import finpop as fp
from finpop.analysis.analysis import Analysis, Design
from finpop.presenting import report, word
from finpop.workshop import practice
from finpop.workshop.meeting import DECLINED, Answer
from finpop.workshop.named import NamedPrior
from tests.estimators.test_allowing import FRAME
from tests.pages.driving import assert_sound, press
from tests.pages.test_pages import said
from tests.workshop.building import around, convened, priors, revealed

OPINIONS = {
    "mean": NamedPrior("mean", fp.MomentPrior(120, 25, 30, per="population"), "y"),
    "share": NamedPrior("share", fp.CategoricalPrior.from_worth([0.02, 0.98], 40, per="population"), "yes"),
}


def on(app, page, **settings):
    for key, value in settings.items():
        app.session_state[key] = value
    assert_sound(app.switch_page(f"pages/{page}.py").run(), settings)
    return said(app)


@pytest.mark.parametrize("kind", ["share", "mean", "total", "rare"])
def test_every_choice_on_the_plan_page_gives_a_size_or_a_reason(app, kind):
    tables = {"population list": FRAME}
    app.session_state["_analysis"] = Analysis("a", FRAME, design=Design(weight="w"), priors=OPINIONS, tables=tables)
    usual = {"kind": kind, "sd": 30.0, "budget": 150.0, "margin of a mean": 9.0, "margin of a total": 900.0}
    like = "yes" if kind == "share" else "y"
    usual |= {"margin of a share": 15.0, "population": 5000.0, "strata": "g", "pilot": like, "listed": like}
    answered = 0
    choices = itertools.product(["margin", "budget", "groups"], ["guess", "opinion", "pilot", "list"])
    for at, (aim, source) in enumerate(choices):
        opinion = ("mean" if kind in ("mean", "total") else "share") if at % 3 == 1 else None
        varied = {"aim": aim, "source": source, "opinion": opinion, "cluster": 4.0 if at % 2 else None}
        words = on(app, "plan", **{f"planning.{key}": value for key, value in (usual | varied).items()})
        assert words or app.error, varied
        answered += "units" in words
    assert answered >= 6
    assert "were drawn" in on(app, "plan", **{"planning.view": "draw", "planning.n": 20})


def test_the_forecast_and_both_allowances_follow_the_current_question(app):
    silent = NamedPrior("A", fp.MomentPrior(-9, 4), "gappy, non-respondents less respondents")
    app.session_state["_analysis"] = Analysis("a", FRAME, design=Design(weight="w"), priors={"A": silent})
    asked = {"question.variable": "gappy", "question.by": ["g"]}
    assert "allowing for age" in on(app, "estimate", **asked, **{"question.adjust": ["age"]})
    assert "The margin is now" in on(app, "plan", **{"planning.view": "more"})
    on(app, "estimate", **{f"question.nonrespondents {silent.variable}": "A"})
    assert "only one at a time" in app.error[0].value
    assert "counting those who did not answer" in on(app, "estimate", **{"question.adjust": []})
    assert "allowing for age" in on(app, "tables", **{"tables.adjust": ["age"]})


def test_going_back_to_earlier_work_lists_each_expert_once_and_keeps_the_pool(app):
    early = revealed(convened(), around(100), around(300))
    app.session_state["_analysis"] = Analysis("a", FRAME, meeting=early, priors=priors(early))
    press(app.run(), "California schools")
    late = replace(revealed(early, around(200), around(600)), anonymous=True, revision=5)
    app.session_state["_analysis"] = replace(app.session_state["_analysis"], meeting=late, priors=priors(late))
    work = press(app.run(), "Back to earlier work").session_state["_analysis"]
    own = {name: each for name, each in work.priors.items() if each.topic}
    assert work.name == "a" and own == priors(late) and own["The group: average wage"].prior.m == pytest.approx(400)


def test_every_screen_and_report_of_a_meeting_in_which_all_declined_or_one_is_late(app):
    meeting = revealed(practice.with_question(convened(), "the length", "km", 5), DECLINED, DECLINED)
    late = meeting.topics[1].with_answer(Answer(meeting.experts[0].key, DECLINED), 1).admitting(meeting.experts[2].key)
    work = app.session_state["_analysis"] = Analysis(meeting=meeting.revealing(late))
    for topic, view in itertools.product(work.meeting.topics, ["prepare", "answer", "reveal", "result"]):
        on(app, "priors", **{"priors.view": view, "priors.topic": topic.key})
        assert not app.error
    assert "Declined: First." in report.html_report(work)
    words = docx.Document(io.BytesIO(word.word_report(replace(work, data=FRAME, priors=OPINIONS))))._element.xml
    assert "Declined: First." in words and "Declared interests" in words and "About: y" not in words


def test_a_stratum_that_is_typed_twice_is_named(app):
    app.switch_page("pages/plan.py").run().text_input(key="planning.names").set_value("North, North").run()
    assert_sound(app, "twice")
    assert "North" in app.error[0].value
