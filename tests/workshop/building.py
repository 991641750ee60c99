"""Small meetings for tests."""

from finpop.workshop import outcome
from finpop.workshop.meeting import Answer, Meeting
from finpop.workshop.question import ExpertQuestion

WAGE = ExpertQuestion("wage")
TRAVEL = ExpertQuestion("travel", "shares", "worth", labels=("Bus", "Car", "Bike"))
SHARES = {"share.0": "50", "share.1": "30", "share.2": "20", "worth": "20"}


def around(best, reach=100, **more):
    """A symmetric range without limits, whose curve is the normal."""
    return {"open": "yes", "low.0": str(best - reach), "best.0": str(best), "high.0": str(best + reach), **more}


def convened(question=WAGE, experts=("First", "Second", "Third")):
    return Meeting().with_experts(experts).with_question(question)


def answered(meeting, *typed):
    """With the experts' answers, in their order, to the first question. None sits the round out."""
    topic = meeting.topics[0].with_next_round()
    for expert, boxes in zip(meeting.experts, typed, strict=False):
        topic = topic.with_answer(Answer(expert.key, boxes), len(topic.rounds)) if boxes else topic
    return meeting.with_topic(topic)


def revealed(meeting, *typed):
    meeting = answered(meeting, *typed)
    return meeting.revealing(meeting.topics[0])


def priors(meeting):
    return outcome.updated({}, meeting, meeting)
