"""What an expert's device is shown, and what becomes of what it sends. Nothing else of a meeting leaves the store."""

import hashlib
import re
from dataclasses import replace

from finpop.workshop import outcome, picture, practice, sheet
from finpop.workshop.judgements import Judgement
from finpop.workshop.meeting import Answer, Topic
from finpop.workshop.reading import accepted, as_typed
from finpop.workshop.store import Seat, Store
from finpop_core.base.errors import InputError

MOST_PICTURES = 12


def _revealed(seat: Seat, topic: Topic) -> dict[str, object]:
    """The last revealed round, under the names that the facilitator shows. Practice answers stay private."""
    closed = topic.rounds[:-1] if topic.last_round.is_open_to(seat.expert) else topic.rounds
    if not closed or topic.question.known:
        return {"revealed": 0}
    reasons = {}
    by_row: dict[str, dict[str, Judgement]] = {row: {} for row in topic.question.stand_ins}
    for name, answer in seat.meeting.named(closed[-1].latest).items():
        who = f"{name} (you)" if answer.expert == seat.expert else name
        if answer.reason:
            reasons[who] = answer.reason
        for row, said in outcome.judgements(topic, answer).items():
            by_row[row][who] = replace(said, kept=())
    pictures = {row: picture.ranges(each) for row, each in list(by_row.items())[:MOST_PICTURES] if each}
    return {"revealed": len(closed), "pictures": pictures, "reasons": reasons}


def shown(seat: Seat) -> list[Topic]:
    """A question that the facilitator has yet to open is not even named."""
    return [
        topic
        for topic in seat.meeting.topics
        if seat.meeting.asking in (None, topic.key) or (first := topic.rounds[0]).revealed or seat.expert in first.heard
    ]


def _card(seat: Seat, topic: Topic) -> dict[str, object]:
    number = topic.round_number
    own = topic.last_round.heard.get(seat.expert)
    return {
        "topic": topic,
        "round": number,
        "is_open": seat.may_answer(topic, number),
        "declined": own and own.declined,
        "own": as_typed(topic.question, own.typed) if own else {},
        **_revealed(seat, topic),
    }


def state(seat: Seat) -> str:
    """Changes when the expert's list of questions does, and tells nothing of the others."""
    seen: list[object] = [seat.meeting.anonymous, seat.name]
    for topic in shown(seat):
        number = topic.round_number
        seen += [topic.key, number, topic.is_open, seat.may_answer(topic, number), topic.last_by(seat.expert)]
    return hashlib.sha256(repr(seen).encode()).hexdigest()


def questions_page(seat: Seat) -> str:
    """An expert's first page: every question, their own answer, and everyone's once revealed."""
    cards = [_card(seat, topic) for topic in shown(seat)]
    result = practice.own_result(seat.meeting, seat.expert)
    return sheet.render(
        "device.html", name=seat.name, cards=cards, practice=result, sheet="", page={"state": state(seat)}
    )


def sheet_page(seat: Seat, topic: Topic) -> str:
    """The page on which an expert answers the question's last round."""
    earlier = topic.recalled(seat.expert)
    number = topic.round_number
    page = {"round": number, "earlier": earlier, "storage": f"{topic.key} {seat.expert} {number}"}
    return sheet.render(
        "device.html",
        name=seat.name,
        title=topic.title,
        sheet=sheet.form(topic.question, may_decline=True),
        page=page,
    )


def reply(store: Store, token: str, seat: Seat, topic: Topic, message: dict[str, object]) -> dict[str, object]:
    """Feedback on a draft or, if the message has a key to `keep` it under, whether the answer was kept."""
    question = topic.question
    key = message.get("keep")
    number = message.get("round")
    typed = message.get("typed")
    if key is None:
        found = sheet.feedback(question, typed)
        if not seat.may_answer(topic, number):
            found.update(ok=False, refused="This round has closed. Go back to all questions.")
        return found
    try:
        if not (isinstance(key, str) and re.fullmatch("[0-9a-f]{1,32}", key) and type(number) is int):
            raise InputError("The answer is not in the form's shape.", "Reload the page, and answer again.")
        store.add(token, topic.key, number, Answer(seat.expert, accepted(question, typed), key))
    except InputError as error:
        return sheet.feedback(question, typed) | {"refused": str(error)}
    return {"kept": True}
