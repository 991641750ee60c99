"""The priors that a meeting gives the analysis: each expert's, and the group's, which follows them."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace

from finpop.workshop.judgements import Bar, Judgement, bar_about_mean, bar_of
from finpop.workshop.meeting import Answer, Link, Meeting, Topic
from finpop.workshop.named import NamedPrior, free_name, relabelled
from finpop.workshop.pools import following, pool_of, with_members_renamed
from finpop.workshop.question import check_names
from finpop.workshop.reading import read
from finpop_core.base.errors import InputError
from finpop_core.priors.baseline import Distribution, Mixture
from finpop_core.priors.checks import pool_shares

THE_GROUP = "The group"
# By whose they are, and then by the question's row.
Bars = dict[str, dict[str, Bar]]


def prior_of(topic: Topic, who: str, answer: Answer) -> NamedPrior:
    """The prior of one answer, with its record."""
    question = topic.question
    link = topic.link
    reading = read(question, answer.typed)
    if reading.prior is None or not reading.ok:
        raise InputError(f"The answer of {who} cannot be used. {' '.join(reading.problems)}", "Ask for it again.")
    # As it will come back from a saved file, with lists for tuples.
    said = json.loads(json.dumps({"question": asdict(question), "typed": answer.typed, "link": asdict(link)}))
    prior = relabelled(reading.prior, link.renames)
    variable = link.column or question.variable
    return NamedPrior(
        f"{who}: {topic.title}",
        prior=prior,
        variable=variable,
        expert=who,
        rationale=answer.reason,
        judgements=said,
        topic=topic.key,
    )


def weights(meeting: Meeting, topic: Topic) -> dict[str, float]:
    """Each expert's share of the pool, by key."""
    if not (experts := meeting.standing(topic)):
        return {}
    shares = pool_shares([topic.weights.get(key, 1.0) for key in experts], len(experts))
    return dict(zip(experts, shares.tolist(), strict=True))


def _experts(meeting: Meeting, topic: Topic) -> dict[str, NamedPrior]:
    names = meeting.shown_names()
    return {key: prior_of(topic, names[key], answer) for key, answer in meeting.standing(topic).items()}


def group_prior(meeting: Meeting, topic: Topic) -> NamedPrior | None:
    """The consensus or the pool. None while no consensus is entered, or fewer than two have answered."""
    if topic.by_consensus:
        return prior_of(topic, THE_GROUP, topic.consensus[-1]) if topic.consensus else None
    if len(experts := _experts(meeting, topic)) < 2:
        return None
    shares = {experts[key].name: weight for key, weight in weights(meeting, topic).items()}
    pooled = pool_of(f"{THE_GROUP}: {topic.title}", shares, {named.name: named for named in experts.values()})
    return replace(pooled, expert=THE_GROUP, topic=topic.key)


def updated(priors: Mapping[str, NamedPrior], before: Meeting, after: Meeting) -> dict[str, NamedPrior]:
    """The analysis's priors once the meeting has moved on."""
    keys = {topic.key for topic in (*before.topics, *after.topics)}
    found = {name: named for name, named in priors.items() if named.topic not in keys}
    for topic in after.topics:
        if topic.question.known:
            continue
        own = list(_experts(after, topic).values())
        # Answers that cannot be pooled must not stop the meeting. The result's screen says why they cannot.
        with suppress(InputError):
            own += filter(None, [group_prior(after, topic)])
        for named in own:
            name = free_name(named.name, found)
            found[name] = replace(named, name=name)
    # An expert who is now shown under another name stays in the pools that they were in.
    now_called = {
        old.name: new.name
        for old in priors.values()
        for new in found.values()
        if old.topic and old.judgements and (old.topic, old.judgements) == (new.topic, new.judgements)
        if old.name not in found and new.name not in priors
    }
    return following(with_members_renamed(found, now_called))


def in_step(priors: Mapping[str, NamedPrior], meeting: Meeting) -> bool:
    """Whether every question with a revealed answer has its priors."""
    present = {named.topic for named in priors.values()}
    return all(topic.key in present for topic in meeting.topics if meeting.standing(topic) and not topic.question.known)


def final(priors: Mapping[str, NamedPrior], meeting: Meeting, topic: Topic) -> NamedPrior | None:
    """The prior in which a question has ended so far: the group's, or that of the only expert who answered."""
    own = [named for named in priors.values() if named.topic == topic.key]
    sole = not topic.by_consensus and len(own) == 1
    return own[-1] if sole or len(own) > len(meeting.standing(topic)) else None


def with_weights(meeting: Meeting, topic: Topic, given: Mapping[str, float]) -> Meeting:
    """With these experts' weights in the pool changed. Refused if nobody would be left with any."""
    changed = replace(topic, weights={**topic.weights, **given})
    weights(meeting, changed)
    return meeting.with_topic(changed)


def with_link(meeting: Meeting, topic: Topic, link: Link) -> Meeting:
    """With a question tied to the data. Refused if two of its labels would get one name."""
    question = topic.question
    for labels in (question.labels, question.groups, question.composition):
        check_names(tuple(link.renames.get(label, label) for label in labels), "matched names", 0, len(labels))
    return meeting.with_topic(replace(topic, link=link))


def judgements(topic: Topic, answer: Answer) -> dict[str, Judgement]:
    """For every row that the answer speaks of, if only through a row that stands in for it."""
    said = read(topic.question, answer.typed).judgements
    return {
        row: found for row, other in topic.question.stand_ins.items() if (found := said.get(row) or said.get(other))
    }


def bars(meeting: Meeting, topic: Topic, answers: Mapping[str, Answer]) -> Bars:
    """Each answer's best guess and 90% range, by the shown name of its expert and the question's row."""
    return {
        name: {row: said.bar for row, said in judgements(topic, answer).items()}
        for name, answer in meeting.named(answers).items()
    }


def by_round(meeting: Meeting, topic: Topic) -> dict[str, Bars]:
    """What each expert said in each revealed round, by the round's title."""
    shown = enumerate(meeting.shown_rounds(topic), 1)
    return {f"Round {number}": bars(meeting, topic, each.latest) for number, each in shown}


def group_curves(meeting: Meeting, topic: Topic) -> dict[str, Distribution]:
    """The group's belief by row: the consensus, or the mixture of the experts' curves."""
    if topic.by_consensus:
        agreed = judgements(topic, topic.consensus[-1]) if topic.consensus else {}
        return {row: each.curve for row, each in agreed.items()}
    said = [judgements(topic, answer) for answer in meeting.standing(topic).values()]
    shares = tuple(weights(meeting, topic).values())
    return {
        row: Mixture(tuple(each[row].curve for each in said), shares)
        for row in topic.question.stand_ins
        if said and all(row in each for each in said)
    }


def pool_bars(meeting: Meeting, topic: Topic) -> dict[str, Bar]:
    """The pool's best guess and 90% range, even where a consensus has taken its place."""
    return group_bars(meeting, replace(topic, outcome="pool")) if len(meeting.standing(topic)) > 1 else {}


def group_bars(meeting: Meeting, topic: Topic) -> dict[str, Bar]:
    """The group's best guess and 90% range, by the question's row."""
    bar = bar_about_mean if topic.question.by_worth else bar_of
    return {row: bar(curve) for row, curve in group_curves(meeting, topic).items()}
