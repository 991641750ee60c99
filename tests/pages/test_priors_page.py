"""From a meeting to an estimate, under Streamlit's test runner. tests/browser fills in the answer sheet."""

import random
from dataclasses import replace

import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis.analysis import SAMPLE
from finpop.analysis.declared_design import Design
from finpop.presenting import report
from finpop.reading.codebook import Codebook, Variable
from finpop.reading.typed_lists import split
from finpop.workshop.meeting import Link
from finpop.workshop.question import ExpertQuestion
from tests.conftest import ROOT
from tests.pages.driving import assert_sound, press
from tests.pages.test_pages import wander
from tests.workshop.building import SHARES, answered, around, convened, priors, revealed

VIEWS = ("prepare", "answer", "reveal", "result", "library", "earlier")


def show(app, view, **changes):
    app.session_state["_analysis"] = replace(app.session_state["_analysis"], **changes)
    app.session_state["priors.view"] = view
    return app.switch_page("pages/priors.py").run()


def sentence(app):
    return next(each.proto.body for each in app.get("html") if '"fp-answer"' in each.proto.body)


def test_a_category_with_a_comma_in_its_name_reaches_the_estimate_whole(app):
    question = ExpertQuestion("travel", "shares", "worth", labels=("Bus, tram", "Foot"))
    show(app, "result", meeting=answered(convened(question, ["Me"]), {**SHARES, "share.1": "50"}))
    press(app, "Use in an estimate").switch_page("pages/estimate.py").run()
    assert split(app.text_input(key="summary.categories").value) == ["Bus, tram", "Foot"]
    assert not app.error
    # No count was typed, so there is no estimate to report.
    assert not app.session_state["_analysis"].jobs["Estimates"]


def test_an_estimate_follows_the_pool(app):
    press(show(app, "prepare"), "See an example meeting")
    press(show(app, "result"), "Use in an estimate").switch_page("pages/estimate.py").run()
    before = sentence(app)
    weights = show(app, "result").number_input
    weights[1].set_value(1000.0).run()
    assert sentence(app.switch_page("pages/estimate.py").run()) != before


def test_the_estimate_under_each_expert_is_withheld_if_the_standard_suppresses_it(app):
    press(show(app, "prepare"), "See an example meeting")
    app.session_state["publish.standard"], app.session_state["publish.least_n"] = "own", 1e6
    assert "suppresses" in press(show(app, "result"), "Show the estimate under each").error[0].value


def test_a_draft_saved_earlier_cannot_be_used_and_can_be_revised(app):
    earlier = {named.name: named for named in fp.import_priors(ROOT / "tests/fixtures/version-1-priors.json")}
    for name in earlier:
        app.session_state["priors.shown"] = name
        assert_sound(show(app, "library", priors=earlier), name)
    assert "a draft" in app.error[0].value and next(each for each in app.button if "Use" in each.label).disabled
    work = press(app, "Revise").session_state["_analysis"]
    assert work.meeting.topics[0].question.labels == ("Men", "Women") and work.priors == earlier


def test_named_priors_take_in_every_expert_whichever_method_they_suit(app):
    press(app, "A gender wage gap")
    app.session_state["sweep.view"] = "priors"
    app.switch_page("pages/sensitivity.py").run()
    work = app.session_state["_analysis"]
    assert len(work.run(work.jobs["Sensitivity"][0]).table) == 1 + 5
    app.multiselect(key="sweep.left out").set_value(["Confident average"]).run()
    assert "says nothing of &#x27;Confident average" in sentence(app)


@pytest.mark.parametrize(
    ("question", "link", "more"),
    [
        (ExpertQuestion("wage", per="domain", groups=("Men", "Women")), Link(grouping="sex"), {"alike": "50"}),
        (ExpertQuestion("wage", per="stratum"), Link(), {"alike": "50"}),
        (ExpertQuestion("wage", "baseline"), Link(), {"worth": "30"}),
    ],
)
def test_one_click_gives_the_estimate_under_each_expert_and_the_group(app, question, link, more):
    def typed(best):
        return {name.replace(".0", f".{at}"): text for name, text in around(best, **more).items() for at in (0, 1)}

    meeting = revealed(convened(question), typed(500), typed(900))
    meeting = meeting.with_topic(replace(meeting.topics[0], link=link))
    show(press(app, "A gender wage gap"), "result", meeting=meeting, priors=priors(meeting))
    work = press(app, "Show the estimate under each").session_state["_analysis"]
    doubted = work.run(work.jobs["The estimate under each expert"][0]).table["estimate"]
    work = app.toggle(key="opinion.overrule").set_value(False).run().session_state["_analysis"]
    alone, low, high, group = work.run(work.jobs["The estimate under each expert"][0]).table["estimate"]
    assert low < alone < high and low <= group <= high
    assert low < doubted[1] and doubted[2] < high


def test_opinions_on_single_clusters_reach_the_clustered_model(app):
    rows, design = fp.examples.school_file("clustered"), Design(weight="pw", cluster="dnum", cluster_counts="fpc")
    sizes = pd.DataFrame({"dnum": [*rows["dnum"].unique(), 9001, 9002], "schools": 50})
    show(app, "prepare", data=rows, design=design, tables={"cluster sizes": sizes})
    box(app, "Whom it is about").set_value("cluster").run()
    next(each for each in app.text_input if each.label == "Quantity").set_value("api00")
    [topic] = press(app, "Add the question").session_state["_analysis"].meeting.topics
    assert topic.question.groups == tuple(map(str, sizes["dnum"]))
    rest = f".{len(sizes)}"
    typed = [
        {name.replace(".0", rest): text for name, text in around(best, 20, alike="30").items()} for best in (500, 800)
    ]
    work = show(app, "result", meeting=revealed(convened(topic.question), *typed)).session_state["_analysis"]
    low, high, pooled = (
        fp.bayes_linear(work.survey(), "api00", prior=named.prior, cluster_sizes=sizes).table["estimate"][0]
        for named in work.priors.values()
    )
    assert low < pooled < high


def box(app, label):
    return next(each for each in app.selectbox if each.label == label)


def test_strata_and_clusters_are_offered_unless_the_sample_is_known_to_lack_them(app):
    assert len(box(show(app, "prepare"), "Whom it is about").options) == 4
    show(app, "prepare", data=pd.DataFrame({"y": range(9), "w": 3}), design=Design(weight="w"))
    assert box(app, "Whom it is about").options == ["The whole population", "Each group"]
    assert not [each for each in app.checkbox if "clusters" in each.label]


def test_a_columns_non_answers_are_doubted_before_the_experts_are_asked_about_them(app):
    rows = pd.DataFrame({"Q7": ["Bus", "Car", "Refused"] * 4, "w": 3})
    labelled = {SAMPLE: Codebook({"Q7": Variable("way to work")})}
    show(app, "prepare", data=rows, design=Design(weight="w"), codebooks=labelled)
    box(box(app, "Ask about").set_value("shares").run(), "Column in the data").set_value("Q7").run()
    [topic] = press(press(app, "Treat as missing"), "Add the question").session_state["_analysis"].meeting.topics
    assert (topic.question.quantity, topic.question.labels) == ("way to work", ("Bus", "Car"))


def test_an_earlier_samples_codes_for_no_answer_are_left_out_of_its_fit_unless_they_are_wanted(app):
    show(app, "earlier", tables={"earlier sample": pd.DataFrame({"age": [*range(20, 61), 999, 999]})})
    app.selectbox(key="priors.family").set_value("normal")
    for left_out, mean in ((True, 40), (False, (40 * 41 + 1998) / 43)):
        show(app, "earlier").toggle(key="priors.fitted without age").set_value(left_out).run()
        app.text_input(key="_earlier alpha").set_value("5")
        *_, kept = press(app, "Keep this prior").session_state["_analysis"].priors.values()
        assert kept.prior.baseline.mean == pytest.approx(mean)


def test_names_that_the_data_spell_differently_are_pointed_out_until_they_are_matched(app):
    question = ExpertQuestion("sector", "shares", "worth", labels=("Shops", "Industry", "Farming"))
    show(press(app, "A gender wage gap"), "result", meeting=answered(convened(question, ["Me"]), SHARES))
    assert any("The data have no &#x27;Shops" in each.proto.body for each in app.get("html"))
    next(each for each in app.selectbox if "Shops" in each.label).set_value("Services").run()
    assert not any("The data have no" in each.proto.body for each in app.get("html"))
    assert app.session_state["_analysis"].prior("Me: shares of sector").labels == ("Services", "Industry", "Farming")


def test_a_relationship_without_a_starting_level_is_estimated_without_one(app):
    question = ExpertQuestion("api00", "regression", labels=("api99", "meals"), intercept=False)
    typed = {name.replace(".0", f".{at}"): text for name, text in around(1, 2).items() for at in (0, 1)}
    show(press(app, "California schools"), "result", meeting=answered(convened(question, ["Me"]), typed))
    press(app, "Use in an estimate").switch_page("pages/estimate.py").run()
    assert app.multiselect(key="options.covariates").value == ["api99", "meals"]
    assert app.toggle(key="options.intercept").value is False


@pytest.mark.parametrize("example", [None, "A gender wage gap"])
def test_no_walk_through_a_meeting_ends_in_a_fault(app, example, seed=1, steps=5):
    rng, history = random.Random(f"{example} {seed}"), []
    if example:
        press(show(press(app, example), "prepare"), "See an example meeting")
    else:
        show(app, "prepare", meeting=revealed(convened(), around(5), around(9)), tables=fp.examples.paper().tables)
    for view in VIEWS[::-1]:
        for _ in range(steps):
            assert_sound(show(app, view), history)
            history.append((view, *wander(app, rng)))
            assert_sound(app, history)
    assert "Methods and versions" in report.html_report(app.session_state["_analysis"])
