"""The record of the elicitation, for the report and the workbook."""

from collections.abc import Callable, Iterator, Mapping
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
    conditions: tuple[Condition, ...]


def _said(question: ExpertQuestion, who: str, answer: Answer, replaced: bool = False, timed: bool = True) -> Said:
    reading = read(question, answer.typed)
    when = ", ".join(filter(None, (answer.time * timed, "later revised" * replaced)))
    words = [*reading.sentences, *reading.fits]
    return Said(
        who,
        when=when,
        typed=as_typed(question, answer.typed),
        reason=answer.reason,
        repairs=reading.repairs,
        feedback=words,
    )


def _irregular(meeting: Meeting, asking: Round) -> str:
    """Who declined, and who answered late. With letters on they are only counted."""
    names = meeting.shown_names()
    declined = [key for key, answer in asking.heard.items() if answer.declined]
    late = [key for key in asking.admitted if key in asking.latest]
    return " ".join(
        f"{what}: {counted(len(keys), 'expert') if meeting.anonymous else listing(map(names.get, keys), len(keys))}."
        for what, keys in (("Declined", declined), ("Answered after the reveal", late))
        if keys
    )


def _ending(meeting: Meeting, topic: Topic) -> list[str]:
    if not topic.question.known:
        return discussion.how_it_ended(meeting, topic)
    return (
        []
        if topic.is_open or topic.truth is None
        else [f"The true answer is {topic.truth:,.6g}.", practice.summary(meeting)]
    )


def _stages(meeting: Meeting, topic: Topic) -> Iterator[Stage]:
    """With letters on the times are left out: the room saw who answered when. Practice answers are private."""
    for number, each in enumerate(() if topic.question.known else topic.rounds, 1):
        if not (each.revealed or meeting.alone):
            waiting = f"Still open, with {counted(len(each.latest), 'answer')} that nobody has seen."
            yield Stage(f"Round {number}", [], remark=waiting)
            continue
        answers = [
            _said(topic.question, name, answer, answer is not each.heard[key], not meeting.anonymous)
            for key, name in meeting.shown_names().items()
            for answer in each.answers
            if answer.expert == key and not answer.declined
        ]
        yield Stage(f"Round {number}", answers, each.notes, _irregular(meeting, each))
    if agreed := topic.consensus:
        answers = [_said(topic.question, outcome.THE_GROUP, answer, answer is not agreed[-1]) for answer in agreed]
        yield Stage("Consensus", answers, remark="Set aside in favour of the pool." * (topic.outcome == "pool"))


def _asked(question: ExpertQuestion) -> dict[str, str]:
    asked = {f"{step.asks} {step.explains}": None for step in steps(question)[:-1] if not step.rows[0].when}
    found = {
        "About": question.whom,
        "Counted in": question.scale,
        "Way of answering": WAY_NAMES[question.way],
        "Background": question.background,
        "Asked": "\n".join(asked),
    }
    return {name: words for name, words in found.items() if words}


def _links(column: str, renames: Mapping[str, str]) -> list[str]:
    matched = listing((f"'{old}' is '{new}'" for old, new in renames.items()), len(renames))
    return [f"In the data it is the column '{column}'."] * bool(column) + [f"In the data, {matched}."] * bool(renames)


def _outcome(named: NamedPrior, sentences: list[str]) -> Outcome:
    return Outcome(named, sentences, feedback.parameters(named.prior), named.prior.check().conditions)


def _final(analysis: Analysis, topic: Topic) -> Outcome | None:
    meeting = analysis.meeting
    if (named := outcome.final(analysis.priors, meeting, topic)) is None:
        return None
    beliefs = (
        " ".join([discussion.belief(topic, row, bar), *discussion.kept(meeting, topic, row)])
        for row, bar in outcome.group_bars(meeting, topic).items()
    )
    return _outcome(named, [*beliefs, *_links(topic.link.column, topic.link.renames)])


def pictures(meeting: Meeting, topic: Topic) -> list[go.Figure]:
    """The chart of a question's revealed rounds, if it has any."""
    rounds = outcome.by_round(meeting, topic)
    if topic.question.known or not any(rounds.values()):
        return []
    several = len(meeting.standing(topic)) > 1 or topic.outcome == "consensus"
    group = outcome.group_bars(meeting, topic) if several else None
    return [charts.answers(rounds, topic.question, list(topic.question.stand_ins)[:MOST_PANELS], group)]


def _apart(analysis: Analysis) -> list[NamedPrior]:
    """The priors that are not this meeting's: sent in, fitted to a sample, saved earlier, or an example's."""
    return [named for named in analysis.priors.values() if not analysis.meeting.topic(named.topic)]


def _answer_behind(named: NamedPrior) -> list[Said]:
    if not (answered := as_answered(named)):
        return []
    return [_said(answered[0], named.expert, Answer("", answered[1], time=""))]


def _on_its_own(named: NamedPrior, analysis: Analysis) -> Outcome:
    sentences = [describe_pool(named, analysis.priors)] if named.members else []
    sentences += [] if named.draft else feedback.implications(named.prior)
    return _outcome(named, sentences + _links("", link_of(named).renames))


def for_report(analysis: Analysis, drawn: Callable[[go.Figure], Mapping[str, object]]) -> dict[str, object]:
    """The variables of prior_record.html."""
    meeting = analysis.meeting
    topics = [
        {
            "title": topic.title,
            "asked": _asked(topic.question),
            "stages": list(_stages(meeting, topic)),
            "charts": [drawn(figure) for figure in pictures(meeting, topic)],
            "ending": _ending(meeting, topic),
            "final": _final(analysis, topic),
        }
        for topic in meeting.topics
    ]
    priors = [
        {
            "outcome": _on_its_own(named, analysis),
            "answers": _answer_behind(named),
            "charts": []
            if named.draft or not feedback.ranges(named.prior)
            else [drawn(charts.beliefs({named.name: named.prior}, named.variable))],
        }
        for named in _apart(analysis)
    ]
    return {"meeting": meeting, "topics": topics, "priors": priors}


def _answer_rows(meeting: Meeting) -> Iterator[tuple[str, ...]]:
    for topic in meeting.topics:
        yield from ((topic.title, "Question", "", "", *line) for line in _asked(topic.question).items())
        for stage in _stages(meeting, topic):
            for said in stage.answers:
                lines = [*said.typed.items(), ("Reasons", said.reason), *(("Repair", each) for each in said.repairs)]
                lines += [("Read back", sentence) for sentence in said.feedback]
                yield from ((topic.title, stage.title, said.who, said.when, *line) for line in lines if line[1])
            yield from (
                (topic.title, stage.title, "", "", "Notes", words) for words in (stage.remark, stage.notes) if words
            )
        yield topic.title, "Result", "", "", "", " ".join(_ending(meeting, topic))


def for_workbook(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Sheets by title."""
    record = [
        (named.name, named.variable, named.expert, "draft" if named.draft else "valid", named.rationale, symbol, value)
        for named in analysis.priors.values()
        for symbol, value in feedback.parameters(named.prior).items()
    ]
    tables = {
        "Answers": pd.DataFrame(
            list(_answer_rows(analysis.meeting)), columns=["question", "stage", "expert", "time", "item", "text"]
        ),
        "Priors": pd.DataFrame(
            record, columns=["prior", "variable", "expert", "status", "rationale", "parameter", "value"]
        ),
    }
    return {title: table for title, table in tables.items() if len(table)}
