"""A meeting as plain data, saved with the analysis. Answers are only ever added to it."""

import datetime
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_uppercase
from typing import Any

from finpop.workshop.named import free_name
from finpop.workshop.question import LONGEST_TEXT, ExpertQuestion, check_names
from finpop_core.base import limits
from finpop_core.base.errors import InputError, counted, listing, one_of, quoted

MOST_EXPERTS = 60
MOST_TOPICS = 60
# Stands in an answer for the expert's key when the group has agreed on it.
GROUP = "group"
ALONE = "Me"
# The boxes of an expert who declines a question.
DECLINED = {"declined": "yes"}


def new_key() -> str:
    """A random name for an expert, a question, an answer or a meeting, which no other copy of finpop will make."""
    return secrets.token_hex(8)


def _now() -> str:
    return datetime.datetime.now().astimezone().isoformat(" ", "minutes")


@dataclass(frozen=True)
class Expert:
    """`alias` is given at the first reveal, in an order that has nothing to do with the list of names."""

    key: str
    name: str
    alias: str = ""


@dataclass(frozen=True)
class Answer:
    """`typed` holds each box's text, by the box's name, exactly as the expert left it."""

    expert: str
    typed: dict[str, str]
    key: str = field(default_factory=new_key)
    time: str = field(default_factory=_now)

    @property
    def reason(self) -> str:
        return self.typed.get("reason", "")

    @property
    def declined(self) -> bool:
        return self.typed == DECLINED


@dataclass(frozen=True)
class Round:
    """The answers to one asking of a question, in the order in which they came, and the notes of its discussion.

    `admitted` are the experts who were let in to answer after the reveal.
    """

    answers: tuple[Answer, ...] = ()
    revealed: bool = False
    notes: str = ""
    admitted: tuple[str, ...] = ()

    @property
    def heard(self) -> dict[str, Answer]:
        """Each expert's last word, which may be to decline."""
        return {answer.expert: answer for answer in self.answers}

    @property
    def latest(self) -> dict[str, Answer]:
        """Each expert's last answer, unless they have declined since."""
        return {expert: answer for expert, answer in self.heard.items() if not answer.declined}

    def is_open_to(self, expert: str) -> bool:
        return not self.revealed or (expert in self.admitted and expert not in self.heard)


@dataclass(frozen=True)
class Link:
    """Where a question's subject is in the data. `renames` maps the question's labels to the data's."""

    column: str = ""
    grouping: str = ""
    renames: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Topic:
    """One question, with everything that was said about it.

    Attributes:
        outcome: whether the group's prior is the "pool" or the last `consensus`.
        weights: in the pool, by expert; 1 where there is none.
        truth: the known answer to a practice question.
    """

    key: str
    title: str
    question: ExpertQuestion
    link: Link = field(default_factory=Link)
    rounds: tuple[Round, ...] = (Round(),)
    outcome: str = "pool"
    weights: dict[str, float] = field(default_factory=dict)
    consensus: tuple[Answer, ...] = ()
    truth: float | None = None

    def __post_init__(self) -> None:
        one_of("outcome", self.outcome, ("pool", "consensus"))
        limits.whole_number("number of rounds", self.round_number, 1, 20)
        limits.at_most(len(self.last_round.notes), 5 * LONGEST_TEXT, "characters of notes", "Shorten them.")

    @property
    def last_round(self) -> Round:
        return self.rounds[-1]

    @property
    def round_number(self) -> int:
        """That of the last round, counted from 1."""
        return len(self.rounds)

    @property
    def by_consensus(self) -> bool:
        return self.outcome == "consensus"

    @property
    def is_open(self) -> bool:
        return not self.last_round.revealed

    @property
    def answers(self) -> list[Answer]:
        return [*(answer for each in self.rounds for answer in each.answers), *self.consensus]

    def last_by(self, expert: str) -> Answer | None:
        return next((each for each in reversed(self.answers) if each.expert == expert and not each.declined), None)

    def recalled(self, expert: str) -> dict[str, str] | None:
        """The boxes from which an expert may start again. The reasons of an earlier round are not carried over."""
        if (last := self.last_by(expert)) is None:
            return None
        current = expert == GROUP or last in self.last_round.answers
        return {name: text for name, text in last.typed.items() if current or name != "reason"}

    def admitting(self, expert: str) -> "Topic":
        return self.with_round(self.round_number, admitted=(*self.last_round.admitted, expert))

    def with_round(self, number: int, **changes: Any) -> "Topic":
        """With some fields of round `number` replaced."""
        rounds = (replace(each, **changes) if at == number else each for at, each in enumerate(self.rounds, 1))
        return replace(self, rounds=tuple(rounds))

    def holds(self, answer: Answer) -> bool:
        """Whether this answer has been kept already, in any round."""
        return any(each.key == answer.key and each.expert == answer.expert for each in self.answers)

    def with_answer(self, answer: Answer, number: int) -> "Topic":
        """With an answer added to round `number`, unless it is there already."""
        if self.holds(answer):
            return self
        if answer.expert == GROUP:
            return replace(self, consensus=(*self.consensus, answer))
        return self.with_round(number, answers=(*self.rounds[number - 1].answers, answer))

    def with_next_round(self) -> "Topic":
        return self if self.is_open else replace(self, rounds=(*self.rounds, Round()))


def speakers(topics: Iterable[Topic]) -> set[str]:
    """The keys of all who have answered any of these questions."""
    return {answer.expert for topic in topics for answer in topic.answers}


@dataclass(frozen=True)
class Meeting:
    """The experts and the questions.

    Attributes:
        key: tells meetings apart in the store of answers from devices.
        synthetic: the answers are an example's, so no real expert may join them.
        asking: the key of the only question that the devices may answer. None opens them all.
        revision: counts the facilitator's changes, to tell which of two copies is the later.
        deleted: the keys of deleted questions, which an earlier copy must not bring back.
    """

    experts: tuple[Expert, ...] = ()
    topics: tuple[Topic, ...] = ()
    anonymous: bool = False
    key: str = ""
    synthetic: bool = False
    asking: str | None = None
    revision: int = 0
    deleted: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if speakers(self.topics) - {GROUP, *self.names}:
            raise InputError("The meeting has an answer by someone who is not in it.", "Use another copy of it.")

    @property
    def names(self) -> dict[str, str]:
        """The experts' real names, by key."""
        return {expert.key: expert.name for expert in self.experts}

    @property
    def alone(self) -> bool:
        """With nobody to be anchored by, an answer counts at once."""
        return len(self.experts) <= 1

    def topic(self, key: str) -> Topic | None:
        return next((topic for topic in self.topics if topic.key == key), None)

    def shown_names(self) -> dict[str, str]:
        """What stands beside each expert's answers, by key, in the order in which they are shown."""
        if not self.anonymous or self.alone:
            return self.names
        lettered = sorted(self.experts, key=lambda expert: (len(expert.alias), expert.alias))
        return {expert.key: expert.alias for expert in lettered if expert.alias}

    def who(self, keys: Sequence[str]) -> str:
        """Some experts' names. With letters on they are only counted: the room knows who was away or late."""
        return counted(len(keys), "expert") if self.anonymous else listing(map(self.names.get, keys), len(keys))

    def named(self, answers: Mapping[str, Answer]) -> dict[str, Answer]:
        """Answers by the shown name of their expert, in place of the key."""
        return {name: answers[key] for key, name in self.shown_names().items() if key in answers}

    def shown_rounds(self, topic: Topic) -> list[Round]:
        return [each for each in topic.rounds if each.revealed or self.alone]

    def standing(self, topic: Topic) -> dict[str, Answer]:
        """Each expert's last revealed answer. One who sat out a round keeps that of the round before."""
        latest = Round(tuple(answer for each in self.shown_rounds(topic) for answer in each.answers)).latest
        return {key: latest[key] for key in self.shown_names() if key in latest}

    def with_experts(self, names: Sequence[str]) -> "Meeting":
        if self.synthetic:
            raise InputError("The example's made-up answers would be pooled with real ones.", "Start your own meeting.")
        check_names(tuple(names), "experts", 0, MOST_EXPERTS)
        present = {expert.name: expert for expert in self.experts}
        if list(present) == [ALONE] and len(names) == 1:
            return replace(self, experts=(replace(self.experts[0], name=names[0]),))
        spoke = speakers(self.topics)
        if lost := [name for name, expert in present.items() if name not in names and expert.key in spoke]:
            raise InputError(
                f"The record holds answers by {quoted(lost)}.",
                "Keep them on the list, or use 'Correct a name'. A weight of 0 leaves someone out of a pool.",
            )
        experts = tuple(present.get(name) or Expert(new_key(), name) for name in names)
        return replace(self, experts=experts, key=self.key or new_key())

    def renaming(self, key: str, name: str) -> "Meeting":
        """With an expert's name corrected. Their answers and their link stay theirs."""
        experts = tuple(replace(each, name=name.strip()) if each.key == key else each for each in self.experts)
        check_names(tuple(each.name for each in experts), "experts", 0, MOST_EXPERTS)
        return replace(self, experts=experts)

    def with_question(self, question: ExpertQuestion, link: Link | None = None, instead_of: str = "") -> "Meeting":
        """With a new question, or one in place of another. It gets a new key, so no answer to the old can reach it."""
        if (old := self.topic(instead_of)) and old.answers:
            raise InputError("This question has answers, so its wording is fixed.", "Add another question instead.")
        others = [topic for topic in self.topics if topic is not old]
        limits.at_most(len(others) + 1, MOST_TOPICS, "questions", "Delete some.")
        title = free_name(question.title, [topic.title for topic in others])
        others.insert(self.topics.index(old) if old else len(others), Topic(new_key(), title, question, link or Link()))
        return replace(self.without(instead_of), topics=tuple(others), key=self.key or new_key())

    def with_topic(self, changed: Topic) -> "Meeting":
        return replace(self, topics=tuple(changed if topic.key == changed.key else topic for topic in self.topics))

    def without(self, key: str) -> "Meeting":
        topics = tuple(topic for topic in self.topics if topic.key != key)
        return replace(self, topics=topics, deleted=(*self.deleted, key)) if self.topic(key) else self

    def lettered(self) -> "Meeting":
        """With a letter for each expert who has none. Keys are random, so their order is a lot."""
        taken = {expert.alias for expert in self.experts}
        free = [alias for alias in map(_alias, range(len(self.experts))) if alias not in taken]
        waiting = sorted(expert.key for expert in self.experts if not expert.alias)
        aliases = dict(zip(waiting, free, strict=False))
        experts = tuple(replace(expert, alias=expert.alias or aliases[expert.key]) for expert in self.experts)
        return replace(self, experts=experts)

    def revealing(self, topic: Topic) -> "Meeting":
        """With the topic's last round closed, and shown to all."""
        closed = topic.with_round(topic.round_number, revealed=True)
        return self.lettered().with_topic(closed)


def _alias(position: int) -> str:
    laps, letter = divmod(position, 26)
    return "Expert " + ascii_uppercase[letter] * (1 + laps)
