"""The practice round: questions whose answers are known, and how the experts' ranges fared."""

import math
from collections import defaultdict
from dataclasses import replace

import pandas as pd

from finpop.workshop import outcome, picture
from finpop.workshop.judgements import Judgement
from finpop.workshop.meeting import Meeting, Topic
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.scoring import score_experts
from finpop_core.base.errors import InputError, counted


def with_question(meeting: Meeting, quantity: str, unit: str, truth: float | None) -> Meeting:
    """With one more practice question, ahead of the real ones."""
    if truth is None or not math.isfinite(truth):
        raise InputError("A practice question needs its true answer.", "Type it.")
    asked = meeting.with_question(ExpertQuestion(quantity, unit=unit, brief=True, known=True))
    *others, added = asked.topics
    topics = sorted([*others, replace(added, truth=truth)], key=lambda topic: not topic.question.known)
    return replace(asked, topics=tuple(topics))


def ranges(meeting: Meeting, expert: str) -> list[tuple[Topic, float, Judgement]]:
    """An expert's revealed answers, with the truths. An answer given after the reveal could copy, so it is left out."""
    return [
        (topic, topic.truth, outcome.judgements(topic, answer)[""])
        for topic in meeting.topics
        if topic.truth is not None and (first := topic.rounds[0]).revealed and expert not in first.admitted
        if (answer := first.latest.get(expert))
    ]


def _held(truth: float, said: Judgement) -> bool:
    # The bar is read from the fitted curve, so its ends equal the typed ones only up to rounding.
    low, _, high = said.bar
    slack = 1e-9 * (high - low)
    return low - slack <= truth <= high + slack


def own_result(meeting: Meeting, expert: str) -> dict[str, object]:
    """The variables of practice.html: a sentence, and a picture of each range with its truth."""
    own = [
        (topic.title, _held(truth, said), picture.against(said, truth))
        for topic, truth, said in ranges(meeting, expert)
    ]
    hits = sum(held for _, held, _ in own)
    return {
        "sentence": f"{hits} of your {counted(len(own), 'range')} held the truth. Honest 90% ranges hold 9 in 10.",
        "questions": own,
    }


def summary(meeting: Meeting) -> str:
    """How the room did, naming nobody. Empty before any reveal."""
    held = [_held(truth, said) for expert in meeting.names for _, truth, said in ranges(meeting, expert)]
    if not held:
        return ""
    hits = sum(held)
    found = f"In the practice round, {hits} of {counted(len(held), 'range')} held the truth"
    return f"{found} ({hits / len(held):.0%}). Ranges that mean what they say would hold 90%."


def scores(meeting: Meeting) -> pd.DataFrame:
    """Cooke's scores by the expert's key, for those who answered a practice question."""
    truths = {}
    said: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for expert in meeting.names:
        for topic, truth, judged in ranges(meeting, expert):
            truths[topic.key] = truth
            said[expert][topic.key] = [float(f"{end:.9g}") for end in judged.bar]
    if not truths:
        raise InputError("No practice question has been revealed.", "Add some under Prepare.")
    quantiles = {expert: [own.get(key, [math.nan] * 3) for key in truths] for expert, own in said.items()}
    return score_experts(quantiles, list(truths.values()))


def weighing(meeting: Meeting, topic: Topic) -> Meeting:
    """With a question's pool weighted by the scores. An expert who has none gets no weight."""
    scored = scores(meeting)["weight"]
    return outcome.with_weights(meeting, topic, {expert: float(scored.get(expert, 0)) for expert in meeting.names})


def how_little(meeting: Meeting) -> str:
    """What this many questions can show."""
    count = sum(topic.truth is not None and topic.rounds[0].revealed for topic in meeting.topics)
    lucky = (1 + count) * 0.5**count
    return (
        f"Scores from {counted(count, 'question')} are largely luck. An honest expert misses at least one with a "
        f"chance of {1 - 0.9**count:.0%}, and one whose ranges hold only half the time misses at most one with a "
        f"chance of {lucky:.0%}. Equal weights are the safer choice."
    )
