"""One meeting has one history, whatever is saved, opened or restarted along the way."""

import random
from dataclasses import replace

import pytest

from finpop.analysis.analysis import Analysis
from finpop.analysis.merging import with_history
from finpop.workshop import device, outcome
from finpop.workshop.history import joined
from finpop.workshop.meeting import DECLINED, GROUP, Answer
from finpop.workshop.store import Store
from finpop_core import InputError
from tests.workshop.building import WAGE, answered, around, convened, revealed


class Room:
    """A facilitator's dashboard and three phones, beside a plain account of what has happened."""

    def __init__(self, path):
        self.store = Store(path).create()
        self.work = Analysis(meeting=self.store.exchange(convened()))
        self.tokens = {each.key: self.store.invite(self.work.meeting, each.key) for each in self.work.meeting.experts}
        self.saves = [self.work]
        self.kept, self.waiting, self.standing = set(), {}, {}
        self.reveals, self.notes, self.anonymous = 0, "", False

    @property
    def topic(self):
        return self.work.meeting.topics[0]

    def change(self, new):
        before = self.work.meeting
        new = self.store.exchange(new if new is before else replace(new, revision=new.revision + 1))
        self.work = replace(self.work, meeting=new, priors=outcome.updated(self.work.priors, before, new))

    def answer(self, rng):
        expert, best = rng.choice(sorted(self.tokens)), rng.randrange(1000)
        self.change(self.work.meeting.with_topic(self.topic.with_next_round()))
        answer = Answer(expert, around(best))
        self.store.add(self.tokens[expert], self.topic.key, len(self.topic.rounds), answer)
        self.kept.add(answer.key)
        self.waiting[expert] = best

    def reveal(self, rng):
        self.reveals += self.topic.is_open
        self.change(self.work.meeting.revealing(self.topic))
        self.standing |= self.waiting

    def letters(self, rng):
        self.anonymous = True
        self.change(replace(self.work.meeting, anonymous=True))

    def note(self, rng):
        self.notes = str(rng.random())
        agreed = Answer(GROUP, around(5))
        self.kept.add(agreed.key)
        self.change(self.work.meeting.with_topic(self.topic.with_round(1, notes=self.notes).with_answer(agreed, 1)))

    def save(self, rng):
        self.saves.append(self.work)

    def open(self, rng):
        self.saves.append(self.work)
        self.work = with_history(rng.choice(self.saves), self.work.meeting)

    def restart(self, rng):
        self.store = Store(self.store.path).create()


@pytest.mark.parametrize("seed", range(12))
def test_no_sequence_of_actions_loses_unmasks_or_miscounts_anything(seed, tmp_path):
    rng, room = random.Random(seed), Room(tmp_path / "answers")
    for action in rng.choices(["answer", "answer", "reveal", "letters", "note", "save", "open", "restart"], k=25):
        getattr(room, action)(rng)
        room.change(room.work.meeting)
        assert {answer.key for answer in room.topic.answers} == room.kept
        assert sum(each.revealed for each in room.topic.rounds) == room.reveals
        assert (room.topic.rounds[0].notes, room.work.meeting.anonymous) == (room.notes, room.anonymous)
        assert len(room.work.priors) == len(room.standing) + (len(room.standing) > 1)
        if room.standing:
            final = outcome.final(room.work.priors, room.work.meeting, room.topic)
            assert final.prior.m == pytest.approx(sum(room.standing.values()) / len(room.standing), abs=1e-3)
        phone = device.questions_page(room.store.seat(room.tokens[room.work.meeting.experts[0].key]))
        assert not (room.anonymous and ("Second" in phone or "Third" in phone))


def test_an_earlier_save_in_another_browser_learns_from_the_store(tmp_path):
    store = Store(tmp_path / "answers").create()
    saved = convened()
    store.exchange(replace(revealed(saved, around(1), around(2)), anonymous=True, revision=3))
    opened = store.exchange(saved)
    assert opened.anonymous and not opened.topics[0].is_open and len(opened.standing(opened.topics[0])) == 2
    assert not store.exchange(replace(opened, anonymous=False, revision=4)).anonymous


def test_a_deleted_question_stays_deleted_and_a_corrected_name_corrected():
    saved = convened().with_question(WAGE)
    now = replace(saved.without(saved.topics[0].key).renaming(saved.experts[0].key, "1st"), revision=1)
    assert joined(saved, now) == joined(now, saved) == now


def test_who_declines_leaves_the_pool_and_who_is_late_gets_in_once(tmp_path):
    meeting = revealed(revealed(convened(), around(10), around(20)), DECLINED)
    assert [answer.typed["best.0"] for answer in meeting.standing(meeting.topics[0]).values()] == ["20"]
    store, third = Store(tmp_path / "answers").create(), meeting.experts[2].key
    token, topic = store.invite(meeting, third), meeting.topics[0]
    store.exchange(meeting.with_topic(topic.admitting(third)))
    store.add(token, topic.key, 2, Answer(third, around(30)))
    with pytest.raises(InputError, match="closed"):
        store.add(token, topic.key, 2, Answer(third, around(40)))
    assert len(store.collect(meeting).standing(store.collect(meeting).topics[0])) == 2


def test_only_the_open_question_is_on_the_phones_and_old_reasons_stay_behind(tmp_path):
    meeting = answered(revealed(convened(), around(10, reason="Old")), None).with_question(
        replace(WAGE, quantity="rent")
    )
    store, first = Store(tmp_path / "answers").create(), meeting.experts[0].key
    store.exchange(replace(meeting, asking=meeting.topics[0].key))
    token = store.invite(meeting, first)
    assert "rent" not in device.questions_page(store.seat(token))
    assert meeting.topics[0].recalled(first) == around(10)
    with pytest.raises(InputError):
        store.add(token, meeting.topics[1].key, 1, Answer(first, around(1)))


def test_a_copy_that_was_edited_later_elsewhere_neither_unmasks_nor_reopens():
    saved = convened()
    met = replace(revealed(saved, around(1), around(2)), anonymous=True, revision=2)
    elsewhere = replace(saved.renaming(saved.experts[0].key, "1st"), revision=9)
    for both in (joined(met, elsewhere), joined(elsewhere, met)):
        assert both.anonymous and both.topics == met.topics and both.shown_names() == met.shown_names()
        assert both.experts[0].name == "1st"
