"""The SQLite file through which the dashboard and the answering app share questions and answers.

The dashboard writes the meeting and the links. The answering app only adds rows to `answers`, which the dashboard
takes up. Each step is one transaction, on disk before it returns, so either process may be killed at any moment.
"""

import json
import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from pydantic import TypeAdapter

from finpop import home
from finpop.workshop.history import joined
from finpop.workshop.meeting import Answer, Link, Meeting, Topic
from finpop_core.base.errors import InputError

MOST_REVISIONS = 30
_MEETING = TypeAdapter(Meeting)
_TABLES = """
create table if not exists meetings (key text primary key, content blob not null);
create table if not exists links (token text primary key, meeting text, expert text, unique (meeting, expert));
create table if not exists answers (
    id integer primary key, meeting text, topic text, round integer, expert text, key text, typed text, time text,
    unique (meeting, expert, key)
);
"""


def usual_path() -> Path:
    """Where this computer keeps the store, under FINPOP_HOME if that is set."""
    return home.folder().resolve() / "workshop" / "answers.sqlite"


@dataclass(frozen=True)
class Seat:
    """Whose a link is, in a meeting that has every answer so far."""

    meeting: Meeting
    expert: str

    @property
    def name(self) -> str:
        return self.meeting.names[self.expert]

    def may_answer(self, topic: Topic, number: object) -> bool:
        """Whether round `number` is the question's last, and is open to this expert's device."""
        last = topic.last_round
        is_asked = last.revealed or self.meeting.asking in (None, topic.key)
        return number == topic.round_number and is_asked and last.is_open_to(self.expert)


@lru_cache(8)
def _parsed(content: bytes) -> Meeting:
    return _MEETING.validate_json(content)


def _with_answers(db: sqlite3.Connection, meeting: Meeting) -> Meeting:
    known = {(answer.expert, answer.key) for topic in meeting.topics for answer in topic.answers}
    experts = meeting.names
    query = "select topic, round, expert, key, typed, time from answers where meeting = ? order by id"
    for topic_key, number, expert, key, typed, time in db.execute(query, [meeting.key]).fetchall():
        if (expert, key) in known or expert not in experts or not (topic := meeting.topic(topic_key)):
            continue
        # A copy of the analysis from before a round began catches up with it.
        while topic.round_number < number:
            meeting = meeting.lettered()
            topic = topic.with_round(topic.round_number, revealed=True).with_next_round()
        meeting = meeting.with_topic(topic.with_answer(Answer(expert, json.loads(typed), key, time), number))
    return meeting


def _for_devices(meeting: Meeting) -> bytes:
    """Without the facilitator's notes and weights, the consensus, the links to the data and unrevealed truths."""
    topics = tuple(
        replace(
            topic,
            truth=topic.truth if topic.rounds[0].revealed else None,
            link=Link(),
            weights={},
            consensus=(),
            rounds=tuple(replace(each, notes="") for each in topic.rounds),
        )
        for topic in meeting.topics
    )
    return _MEETING.dump_json(replace(meeting, topics=topics))


def _seat(db: sqlite3.Connection, token: str) -> Seat | None:
    query = "select content, expert from links join meetings on meeting = key where token = ?"
    if not (found := db.execute(query, [token]).fetchone()):
        return None
    content, expert = found
    meeting = _with_answers(db, _parsed(content))
    return Seat(meeting, expert) if expert in meeting.names else None


class Store:
    """The file, for one process. A connection lasts one transaction, so any thread may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Threads queue here, because SQLite makes those that find the file busy sleep ever longer.
        self._turn = threading.Lock()

    def create(self) -> "Store":
        self.path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.path.touch(mode=0o600)
        with closing(sqlite3.connect(self.path, timeout=20)) as db:
            db.executescript(_TABLES)
        return self

    @contextmanager
    def _transaction(self, writing: bool = False) -> Iterator[sqlite3.Connection]:
        with self._turn, closing(sqlite3.connect(self.path, timeout=20, isolation_level=None)) as db:
            db.execute("pragma secure_delete = on")
            db.execute("begin immediate" if writing else "begin")
            with db:
                yield db

    def collect(self, meeting: Meeting) -> Meeting:
        """With the answers that have come from devices. The same object if there is nothing new."""
        with self._transaction() as db:
            return _with_answers(db, meeting)

    def exchange(self, meeting: Meeting) -> Meeting:
        """Collect, and publish in the same step: an answer is either in a round when it closes, or refused."""
        with self._transaction(writing=True) as db:
            stored = db.execute("select content from meetings where key = ?", [meeting.key]).fetchone()
            published = _parsed(stored[0]) if stored else meeting
            # Only a change made after the last one published can switch the letters off.
            if meeting.revision > published.revision:
                published = replace(published, anonymous=meeting.anonymous)
            meeting = _with_answers(db, joined(meeting, published))
            content = _for_devices(meeting)
            if stored != (content,):
                db.execute("insert or replace into meetings values (?, ?)", [meeting.key, content])
        return meeting

    def links(self, meeting: Meeting) -> dict[str, str]:
        """The tokens in force, by expert."""
        with self._transaction() as db:
            return dict(db.execute("select expert, token from links where meeting = ?", [meeting.key]))

    def invite(self, meeting: Meeting, expert: str) -> str:
        """A new token of 128 random bits, which ends the expert's earlier one."""
        token = secrets.token_urlsafe(16)
        with self._transaction(writing=True) as db:
            db.execute("insert or replace into links values (?, ?, ?)", [token, meeting.key, expert])
        return token

    def withdraw(self, meeting: Meeting, expert: str) -> None:
        with self._transaction(writing=True) as db:
            db.execute("delete from links where meeting = ? and expert = ?", [meeting.key, expert])

    def seat(self, token: str) -> Seat | None:
        with self._transaction() as db:
            return _seat(db, token)

    def add(self, token: str, topic_key: str, number: int, answer: Answer) -> None:
        """Keep an answer that has been validated. Sending one twice, as after a lost reply, keeps it once."""
        expert = answer.expert
        with self._transaction(writing=True) as db:
            seat = _seat(db, token)
            if not seat or seat.expert != expert or not (topic := seat.meeting.topic(topic_key)):
                raise InputError("This link or this question has been withdrawn.", "Ask the facilitator.")
            if topic.holds(answer):
                return
            if not seat.may_answer(topic, number):
                raise InputError("This round has closed, so the answer was not kept.", "Tell the facilitator.")
            if sum(each.expert == expert for each in topic.last_round.answers) >= MOST_REVISIONS:
                raise InputError(f"You have answered {MOST_REVISIONS} times in this round.", "Tell the facilitator.")
            typed = json.dumps(answer.typed)
            row = [seat.meeting.key, topic_key, number, expert, answer.key, typed, answer.time]
            db.execute("insert into answers values (null, ?, ?, ?, ?, ?, ?, ?)", row)


def forget(meeting_key: str | None) -> None:
    """Delete a meeting with its links and answers from this computer's store, if it has one; with None, every one."""
    if meeting_key != "" and usual_path().exists():
        with Store(usual_path()).create()._transaction(writing=True) as db:
            db.execute("delete from meetings where key = coalesce(?, key)", [meeting_key])
            db.execute("delete from links where meeting = coalesce(?, meeting)", [meeting_key])
            db.execute("delete from answers where meeting = coalesce(?, meeting)", [meeting_key])


def forget_all() -> None:
    """Every meeting's."""
    forget(None)
