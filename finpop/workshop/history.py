"""One meeting has one history. Two copies of it, such as an earlier save and the present one, join into one.

Nothing that either copy holds is lost, what was revealed stays revealed, and letters stay on. Where the two made
different choices, that of the copy which was changed last stands.
"""

from dataclasses import replace
from itertools import starmap, zip_longest

from finpop.workshop.meeting import Answer, Expert, Link, Meeting, Round, Topic, speakers
from finpop.workshop.named import free_name


def _answers(earlier: tuple[Answer, ...], later: tuple[Answer, ...]) -> tuple[Answer, ...]:
    held = {(answer.expert, answer.key) for answer in later}
    others = [answer for answer in earlier if (answer.expert, answer.key) not in held]
    return tuple(sorted([*later, *others], key=lambda answer: answer.time)) if others else later


def _round(earlier: Round, later: Round) -> Round:
    return Round(
        answers=_answers(earlier.answers, later.answers),
        revealed=earlier.revealed or later.revealed,
        notes=later.notes or earlier.notes,
        admitted=tuple(dict.fromkeys(later.admitted + earlier.admitted)),
    )


def _topic(earlier: Topic | None, later: Topic) -> Topic:
    """The store's copy has no notes, link, truth, weights or consensus, so having none is no choice."""
    if earlier is None:
        return later
    rounds = zip_longest(earlier.rounds, later.rounds, fillvalue=Round())
    return replace(
        later,
        rounds=tuple(starmap(_round, rounds)),
        link=earlier.link if later.link == Link() else later.link,
        truth=earlier.truth if later.truth is None else later.truth,
        weights=later.weights or earlier.weights,
        consensus=_answers(earlier.consensus, later.consensus),
    )


def _experts(earlier: Meeting, later: Meeting, topics: tuple[Topic, ...]) -> tuple[Expert, ...]:
    """Those of the later copy, and any other who has answered. A letter, once given, is kept."""
    spoke = speakers(topics)
    listed = {expert.key: expert for expert in later.experts}
    for expert in earlier.experts:
        key = expert.key
        alias = "" if any(expert.alias == other.alias for other in listed.values()) else expert.alias
        if present := listed.get(key):
            listed[key] = replace(present, alias=present.alias or alias)
        elif key in spoke:
            name = free_name(expert.name, [other.name for other in listed.values()])
            listed[key] = Expert(key, name, alias)
    return tuple(listed.values())


def joined(ours: Meeting, theirs: Meeting) -> Meeting:
    """`ours` with whatever another copy of it knows. It is the same object if that adds nothing."""
    if not ours.key or ours.key != theirs.key:
        return ours
    earlier, later = (theirs, ours) if ours.revision >= theirs.revision else (ours, theirs)
    deleted = tuple(dict.fromkeys(later.deleted + earlier.deleted))
    topics = [_topic(earlier.topic(topic.key), topic) for topic in later.topics]
    topics += [topic for topic in earlier.topics if not later.topic(topic.key)]
    kept = tuple(topic for topic in topics if topic.key not in deleted)
    both = replace(
        later,
        experts=_experts(earlier, later, kept),
        topics=kept,
        deleted=deleted,
        anonymous=earlier.anonymous or later.anonymous,
    )
    both = both.lettered() if any(each.revealed for topic in kept for each in topic.rounds) else both
    return ours if both == ours else both
