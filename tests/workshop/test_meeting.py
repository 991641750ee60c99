"""Rounds, pools that follow their members, links to the data, and the record."""

import html
import io
import re
from dataclasses import replace

import pytest
from python_calamine import CalamineWorkbook

import finpop_core as fp
from finpop.analysis import saved
from finpop.analysis.analysis import Analysis, Job
from finpop.presenting import report
from finpop.workshop import discussion, example_meeting, library, outcome, pools
from finpop.workshop.earlier import EarlierSample
from finpop.workshop.meeting import GROUP, Answer, Link, Meeting
from finpop.workshop.question import ExpertQuestion
from finpop_core.priors.scope import in_words
from tests.workshop.building import SHARES, TRAVEL, WAGE, answered, around, convened, priors, revealed

POOL = "The group: average wage"


def record(meeting):
    page = report.html_report(Analysis(meeting=meeting, priors=priors(meeting)))
    body = re.sub(r"<script.*?</script>", "", page[page.index("<body>") :], flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())


def test_an_answer_counts_only_once_revealed_unless_its_expert_is_alone():
    hidden = answered(convened(), around(613, reason="private"))
    assert priors(hidden) == {}
    assert "613" not in record(hidden) and "private" not in record(hidden) and "Still open" in record(hidden)
    assert list(priors(answered(convened(experts=["Me"]), around(613)))) == ["Me: average wage"]


def test_the_pool_follows_its_members_and_holds_nobody_else():
    first = revealed(convened(), around(400), around(700), around(1000))
    found = outcome.updated(fp.examples.wages().priors, Meeting(), first)
    assert found[POOL].prior.m == pytest.approx(700)
    second = revealed(first, around(700), None, around(850))
    found = outcome.updated(found, first, second)
    assert found[POOL].prior.m == pytest.approx(750) and len(found) == 6 + 4
    assert "For Second, with no answer in round 2" in discussion.how_it_ended(second, second.topics[0])[1]
    assert "First moved most, from 400 to 700." in discussion.standing(second, second.topics[0], "")
    weighed = outcome.with_weights(second, second.topics[0], {second.experts[2].key: 2})
    assert priors(weighed)[POOL].prior.m == pytest.approx(775)
    assert outcome.updated(found, second, second.without(second.topics[0].key)) == fp.examples.wages().priors


def test_a_consensus_takes_the_pools_place_and_is_recorded_as_such():
    meeting = revealed(convened(), around(400), around(700))
    topic = replace(meeting.topics[0], outcome="consensus")
    assert outcome.final(priors(meeting.with_topic(topic)), meeting, topic) is None
    agreed = meeting.with_topic(topic := topic.with_answer(Answer(GROUP, around(640)), 1))
    assert outcome.final(priors(agreed), agreed, topic).prior.m == pytest.approx(640)
    assert "a consensus that the group entered" in record(agreed)


def test_what_was_answered_cannot_be_reworded_or_orphaned_and_no_real_expert_joins_the_example():
    meeting = answered(convened(), around(400))
    for change in (
        lambda: meeting.with_question(TRAVEL, instead_of=meeting.topics[0].key),
        lambda: meeting.with_experts(["Second", "Third"]),
        lambda: meeting.with_experts(["First", "First"]),
        lambda: example_meeting().with_experts(["Expert A", "Expert B", "Expert C", "Fourth"]),
    ):
        with pytest.raises(fp.InputError):
            change()


def test_letters_hide_the_names_and_do_not_follow_their_order():
    names = [f"Person {at}" for at in range(20)]
    meeting = replace(revealed(convened(experts=names), *map(around, range(500, 520))), anonymous=True)
    assert list(meeting.shown_names().values()) == [f"Expert {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"]
    assert list(meeting.shown_names()) != [expert.key for expert in meeting.experts]
    assert b"Person" not in saved.export_priors(priors(meeting).values())


def test_the_record_has_every_version_as_typed_with_reasons_repairs_and_notes():
    first = {**SHARES, "share.2": "30,0", "repair": "yes", "reason": "<b>Counts</b> at the gate"}
    meeting = answered(convened(replace(TRAVEL, background="The 2019 count")), {**SHARES, "worth": "7"})
    meeting = revealed(meeting, first, SHARES)
    topic = meeting.topics[0]
    meeting = meeting.with_topic(topic.with_round(1, notes="=They argued"))
    meeting = revealed(meeting, {**SHARES, "worth": "10"})
    words = record(meeting)
    for expected in (
        "What percent falls in each category?",
        "The 2019 count",
        "later revised) typed: Bus, % 50; Car, % 30; Bike, % 20; Observations 7.",
        "Bike, % 30,0;",
        "<b>Counts</b> at the gate",
        "Repaired: To add up to 100%, the shares were changed: Bus from 50% to 45.45%",
        "=They argued",
        "Round 2",
        "a pool of 2 answers, with equal weights",
        "There is no answer from Third",
        "Signature",
    ):
        assert expected in words
    assert "((" not in words
    book = report.excel_report(Analysis(meeting=meeting, priors=priors(meeting)))
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(book))
    [sheet] = (name for name in workbook.sheet_names if "Answers" in name)
    assert {"30,0", "=They argued"} <= {row[-1] for row in workbook.get_sheet_by_name(sheet).to_python()}


def test_a_meeting_is_saved_and_reopened_whole():
    meeting = example_meeting()
    reopened = fp.open_analysis(saved.save_analysis(Analysis(meeting=meeting, priors=priors(meeting))))
    assert reopened.meeting == meeting and reopened.priors == priors(meeting)


@pytest.mark.parametrize("kind", ["average", "shares", "baseline"])
@pytest.mark.parametrize("per", ["population", "stratum", "domain"])
def test_every_kind_of_answer_about_anyone_is_pooled_saved_recorded_and_used(kind, per):
    groups = {"population": (), "stratum": ("Capital", "North", "South", "Islands"), "domain": ("Men", "Women")}[per]
    if kind == "shares":
        question = ExpertQuestion(
            "sector", kind, "worth", per=per, groups=groups, labels=("Farming", "Industry", "Services")
        )
        typed = [
            {**SHARES, "alike": "20"},
            {**SHARES, "within.0.0": "5", "within.0.1": "5", "within.0.2": "90", "worth": "60", "alike": "0"},
        ]
    else:
        question = ExpertQuestion("wage", kind, per=per, groups=groups)
        last = len(question.rows) - 1
        typed = [
            around(best, alike="50", worth="20", **{f"worth.{last}": "20"})
            | {name.replace(".0", f".{last}"): text for name, text in around(best + 30).items()}
            for best in (500, 800)
        ]
    meeting = revealed(convened(question), *typed)
    work = replace(fp.examples.wages(), meeting=meeting, priors=priors(meeting))
    assert fp.open_analysis(saved.save_analysis(work)).priors == work.priors and in_words(per) in record(meeting)
    asked = {"variable": question.quantity, "by": "sex", "statistic": "proportion" if kind == "shares" else "mean"}
    method = {"method": "predictive", "draws": 200} if kind == "baseline" else {"method": "bayes_linear"}
    table = work.run(Job("compare_priors", asked | method, priors={"priors": list(work.priors)})).table
    alone, first, second, group = table["estimate"]
    assert len({alone, first, second}) == 3 and group != alone


def test_a_prior_elicited_before_the_data_is_linked_to_a_column_and_its_labels():
    question = ExpertQuestion("line of work", "shares", "worth", labels=("Shops", "Industry", "Land"))
    meeting = revealed(convened(question), SHARES, SHARES)
    link = Link("sector", renames={"Shops": "Services", "Land": "Farming"})
    linked = priors(outcome.with_link(meeting, meeting.topics[0], link))
    sent = library.linked(priors(meeting)["First: shares of line of work"], link)
    work = replace(fp.examples.wages(), priors={**linked, "sent": sent})
    stated = fp.CategoricalPrior.from_worth([0.5, 0.3, 0.2], 20, ["Services", "Industry", "Farming"], per="population")
    expected = fp.bayes_linear(work.survey(), "sector", statistic="proportion", prior=stated).table.estimate
    for name in ("The group: shares of line of work", "sent"):
        job = Job(
            "bayes_linear", {"variable": work.priors[name].variable, "statistic": "proportion"}, priors={"prior": name}
        )
        assert work.run(job).table.estimate.tolist() == pytest.approx(expected.tolist())
    assert library.linked(sent, Link("sector")).prior.labels == question.labels
    with pytest.raises(fp.InputError, match="more than once"):
        outcome.with_link(meeting, meeting.topics[0], Link("sector", renames={"Shops": "Farming", "Land": "Farming"}))


def test_a_pool_of_priors_sent_in_follows_them_and_is_no_expert_itself():
    def sent(best):
        own = priors(answered(convened(WAGE, ["Me"]), around(best)))
        return fp.import_priors(saved.export_priors(own.values()))

    here = library.joined(library.joined({}, sent(400)), sent(700))
    first, second = here
    here["Pool"] = pools.pool_of("Pool", {first: 1, second: 2}, here)
    assert here["Pool"].prior.m == pytest.approx(600) and not pools.can_join(here["Pool"], here[first])
    with pytest.raises(fp.InputError, match="a pool itself"):
        pools.pool_of("Again", {"Pool": 1, first: 1}, here)
    again = library.joined(library.joined({}, sent(100)), fp.import_priors(saved.export_priors(here.values())))
    assert pools.following(again)["Pool"].prior.m == pytest.approx(600)
    del here[second]
    assert pools.following(here)["Pool"].prior.m == pytest.approx(400)
    assert "left out" in pools.describe_pool(here["Pool"], here)


def test_an_earlier_sample_gives_each_group_its_own_baseline():
    table = fp.examples.paper().tables["earlier sample"]
    prior = EarlierSample(table, "y", "unplanned").prior("gamma", "domain", 3, sizes=5)
    # A gamma's likeliest mean is the sample's.
    means = {label: each.mean for label, each in prior.domain_baselines.items()}
    assert means == pytest.approx(table.groupby("unplanned")["y"].mean().to_dict())
    assert prior.composition == pytest.approx((5 * table["unplanned"].value_counts(normalize=True)).to_dict())
