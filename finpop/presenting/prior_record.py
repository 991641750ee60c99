"""The record of the elicitation, for the report and the workbook."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go

from finpop.analysis.analysis import Analysis
from finpop.presenting.charts import priors as charts
from finpop.workshop import discussion, feedback, outcome, practice
from finpop.workshop.library import link_of
from finpop.workshop.meeting import Answer, Meeting, Round, Topic
from finpop.workshop.named import NamedPrior
from finpop.workshop.pools import describe_pool
from finpop.workshop.question import WAY_NAMES, ExpertQuestion
from finpop.workshop.reading import as_typed, read
from finpop.workshop.reopening import as_answered
from finpop.workshop.steps import steps
from finpop_core.base.errors import counted, listing
from finpop_core.priors.checks import Condition

MOST_PANELS = 6


@dataclass(frozen=True)
class Said:
    """One answer: the boxes as typed, then what was made of them and read back."""

    who: str
    when: str
    typed: dict[str, str]
    reason: str
    repairs: list[str]
    feedback: list[str]


@dataclass(frozen=True)
class Stage:
    """A round, or the consensus."""

    title: str
    answers: list[Said]
    notes: str = ""
    remark: str = ""


@dataclass(frozen=True)
class Outcome:
    """A prior as the methods get it."""

    named: NamedPrior
    sentences: list[str]
    parameters: dict[str, str]
    failures: list[Condition]


def _said(question: ExpertQuestion, who: str, answer: Answer, replaced: bool = False, timed: bool = True) -> Said:
    reading = read(question, answer.typed)
    when = [answer.time if timed else "", "later revised" if replaced else ""]
    return Said(
        who,
        when=", ".join(filter(None, when)),
        typed=as_typed(question, answer.typed),
        reason=answer.reason,
        repairs=reading.repairs,
        feedback=[*reading.sentences, *reading.fits],
    )


def _irregular(meeting: Meeting, asking: Round) -> str:
    """Who declined, and who answered late. With letters on they are only counted."""
    declined = [key for key, answer in asking.heard.items() if answer.declined]
    late = [key for key in asking.admitted if key in asking.latest]
    irregular = {"Declined": declined, "Answered after the reveal": late}
    return " ".join(f"{what}: {meeting.who(keys)}." for what, keys in irregular.items() if keys)


def ending(meeting: Meeting, topic: Topic) -> str:
    """How a question was settled, or a practice question's true answer."""
    if not topic.question.known:
        return " ".join(discussion.how_it_ended(meeting, topic))
    if topic.is_open or topic.truth is None:
        return ""
    return f"The true answer is {topic.truth:,.6g}. {practice.summary(meeting)}"


def stages(meeting: Meeting, topic: Topic) -> Iterator[Stage]:
    """A question's rounds and consensus.

    With letters on the times are left out: the room saw who answered when. Practice answers are private.
    """
    question = topic.question
    for number, each in enumerate(() if question.known else topic.rounds, 1):
        title = f"Round {number}"
        if not (each.revealed or meeting.alone):
            waiting = f"Still open, with {counted(len(each.latest), 'answer')} that nobody has seen."
            yield Stage(title, [], remark=waiting)
            continue
        answers = [
            _said(question, name, answer, answer is not each.heard[key], not meeting.anonymous)
            for key, name in meeting.shown_names().items()
            for answer in each.answers
            if answer.expert == key and not answer.declined
        ]
        yield Stage(title, answers, each.notes, _irregular(meeting, each))
    if agreed := topic.consensus:
        answers = [_said(question, outcome.THE_GROUP, answer, answer is not agreed[-1]) for answer in agreed]
        yield Stage("Consensus", answers, remark="Set aside in favour of the pool." if topic.outcome == "pool" else "")


def asked(question: ExpertQuestion) -> dict[str, str]:
    """What the experts were told and asked, by heading."""
    screens = {f"{step.asks} {step.explains}": None for step in steps(question)[:-1] if not step.rows[0].when}
    found = {
        "About": question.whom,
        "Counted in": question.scale,
        "Way of answering": WAY_NAMES[question.way],
        "Background": question.background,
        "Asked": "\n".join(screens),
    }
    return {name: words for name, words in found.items() if words}


def _outcome(named: NamedPrior, sentences: list[str], renames: Mapping[str, str]) -> Outcome:
    if renames:
        matched = listing((f"'{old}' is '{new}'" for old, new in renames.items()), len(renames))
        sentences.append(f"In the data, {matched}.")
    return Outcome(named, sentences, feedback.parameters(named.prior), named.prior.check().failures)


def final(analysis: Analysis, topic: Topic) -> Outcome | None:
    """The group's prior for a question, once it has one."""
    meeting = analysis.meeting
    named = outcome.final(analysis.priors, meeting, topic)
    if named is None:
        return None
    sentences = [
        " ".join([discussion.belief(topic, row, bar), *discussion.kept(meeting, topic, row)])
        for row, bar in outcome.group_bars(meeting, topic).items()
    ]
    if column := topic.link.column:
        sentences.append(f"In the data it is the column '{column}'.")
    return _outcome(named, sentences, topic.link.renames)


def pictures(meeting: Meeting, topic: Topic) -> list[go.Figure]:
    """The chart of a question's revealed rounds, if it has any."""
    question = topic.question
    rounds = outcome.by_round(meeting, topic)
    if question.known or not any(rounds.values()):
        return []
    several = len(meeting.standing(topic)) > 1 or topic.outcome == "consensus"
    group = outcome.group_bars(meeting, topic) if several else None
    return [charts.answers(rounds, question, list(question.stand_ins)[:MOST_PANELS], group)]


def apart(analysis: Analysis) -> Iterator[tuple[Outcome, list[Said]]]:
    """The priors that are not this meeting's, each with the answer behind it if one was typed.

    They were sent in, fitted to a sample or saved earlier, or are an example's.
    """
    for named in analysis.priors.values():
        if analysis.meeting.topic(named.topic):
            continue
        sentences = [describe_pool(named, analysis.priors)] if named.members else []
        if not named.draft:
            sentences += feedback.implications(named.prior)
        answers = []
        if answered := as_answered(named):
            question, typed = answered
            answers = [_said(question, named.expert, Answer("", typed), timed=False)]
        yield _outcome(named, sentences, link_of(named).renames), answers


def for_report(analysis: Analysis) -> dict[str, object]:
    """The variables of prior_record.html."""
    meeting = analysis.meeting
    topics = [
        {
            "title": topic.title,
            "asked": asked(topic.question),
            "stages": stages(meeting, topic),
            "charts": pictures(meeting, topic),
            "ending": ending(meeting, topic),
            "final": final(analysis, topic),
        }
        for topic in meeting.topics
    ]
    priors = []
    for used, answers in apart(analysis):
        named = used.named
        drawn = not named.draft and feedback.ranges(named.prior)
        priors.append((used, answers, [charts.beliefs({named.name: named.prior}, named.variable)] if drawn else []))
    return {"meeting": meeting, "topics": topics, "priors": priors}


def _answer_rows(meeting: Meeting, topic: Topic) -> Iterator[tuple[str, ...]]:
    """The stage, expert, time, item and text of each line."""
    for line in asked(topic.question).items():
        yield "Question", "", "", *line
    for stage in stages(meeting, topic):
        for said in stage.answers:
            lines = [
                *said.typed.items(),
                ("Reasons", said.reason),
                *(("Repair", each) for each in said.repairs),
                *(("Read back", each) for each in said.feedback),
            ]
            yield from ((stage.title, said.who, said.when, item, words) for item, words in lines if words)
        yield from ((stage.title, "", "", "Notes", words) for words in (stage.remark, stage.notes) if words)
    yield "Result", "", "", "", ending(meeting, topic)


def for_workbook(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Sheets by title."""
    meeting = analysis.meeting
    answers = [(topic.title, *row) for topic in meeting.topics for row in _answer_rows(meeting, topic)]
    record = [
        (named.name, named.variable, named.expert, "draft" if named.draft else "valid", named.rationale, symbol, value)
        for named in analysis.priors.values()
        for symbol, value in feedback.parameters(named.prior).items()
    ]
    tables = {
        "Answers": pd.DataFrame(answers, columns=["question", "stage", "expert", "time", "item", "text"]),
        "Priors": pd.DataFrame(
            record, columns=["prior", "variable", "expert", "status", "rationale", "parameter", "value"]
        ),
    }
    return {title: table for title, table in tables.items() if len(table)}
