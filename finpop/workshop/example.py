"""A synthetic workshop in progress, about the synthetic wage survey. No real person gave these answers."""

from functools import partial

from finpop.workshop.meeting import Answer, Expert, Link, Meeting, Round, Topic, new_key
from finpop.workshop.question import ExpertQuestion

_WHOM = "all 30,000 workers"
_BACKGROUND = "A synthetic example: the experts, their answers and their reasons are made up."


def _answers(boxes: str, *rows: tuple[str | int, ...]) -> tuple[Answer, ...]:
    """Each row is an expert's key, their numbers, and their reason."""
    names = [*boxes.split(), "reason"]
    return tuple(Answer(str(key), dict(zip(names, map(str, typed), strict=True)), time="") for key, *typed in rows)


def example_meeting() -> Meeting:
    """Two rounds on the average wage, one on the sectors' shares, and a question that only one has answered.

    Example:
        >>> [len(topic.rounds) for topic in example_meeting().topics]
        [2, 1, 1]
    """
    boxes = "lowest highest low.0 high.0 best.0"
    first = _answers(
        boxes,
        ("a", 400, 1100, 620, 820, 690, "Last year's payroll figure, plus inflation."),
        ("b", 300, 900, 480, 640, 560, "Farm wages are low, and payrolls miss informal work."),
        ("c", 500, 1400, 690, 980, 780, "Job advertisements in the capital."),
    )
    second = _answers(
        boxes,
        ("a", 400, 1100, 610, 790, 680, "Payrolls do miss some low earners."),
        ("b", 300, 1000, 540, 730, 630, "Farming is a smaller part than I had thought."),
        ("c", 450, 1200, 620, 860, 710, "Advertised jobs pay more than most."),
    )
    shares = _answers(
        "share.0 share.1 share.2 worth",
        ("a", 15, 30, 55, 40, "The last census."),
        ("b", 25, 30, 45, 15, "Seasonal farm work is under-counted."),
        ("c", 10, 28, 62, 25, "Services have grown since the census."),
    )
    values = _answers("lowest highest median.0 q1.0 q3.0 worth", ("a", 100, 4000, 630, 490, 820, 10, "Payrolls."))
    notes = "B pointed out that payrolls miss informal work. C agreed that advertisements favour the capital."
    about = partial(ExpertQuestion, population=_WHOM, background=_BACKGROUND)
    asked = {
        about("wage", "average", "range", "dollars a month"): (Round(first, True, notes), Round(second, True)),
        about("sector", "shares", "worth", labels=("Farming", "Industry", "Services")): (Round(shares, True),),
        about("wage", "baseline", "quartiles", "dollars a month"): (Round(values),),
    }
    return Meeting(
        tuple(Expert(letter.lower(), f"Expert {letter}", f"Expert {letter}") for letter in "ABC"),
        tuple(Topic(new_key(), each.title, each, Link(each.quantity), rounds) for each, rounds in asked.items()),
        key=new_key(),
        synthetic=True,
    )
