"""What must be put to an expert before a new answer is kept: numbers that they may not have meant."""

import re

from finpop.workshop.judgements import Reading
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.typed import Typed
from finpop_core.base.phrases import number
from finpop_core.priors.categorical import CategoricalPrior

# About the size of a national poll.
SURPRISING_WORTH = 1000


def _worth(question: ExpertQuestion, typed: Typed, reading: Reading) -> float:
    """How many observations the ranges amount to, where that is known and was not typed."""
    if not question.by_worth and isinstance(reading.prior, CategoricalPrior):
        return reading.prior.worth
    said = reading.judgements.get("")
    spread = typed.optional("spread.0") if question.kind == "average" else None
    return (spread / said.curve.sd) ** 2 if said and spread else 0


def object_to_units(typed: Typed, reading: Reading) -> None:
    """A percent is no answer to a question in another unit."""
    for name, text in typed.items():
        unit = typed.boxes[name].unit
        if unit and "%" in text and not re.search("%|per ?cent", unit, re.IGNORECASE):
            reading.objections.append(
                f"{typed.labels[name]} is {text}, but the question is in {unit}. Give it in those."
            )


def query(question: ExpertQuestion, typed: Typed, reading: Reading) -> None:
    """Ask about what is possible but unlikely, until the expert says that they are sure."""
    if "sure" in typed:
        return
    for name, text in typed.items():
        if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{2}0", text.strip()):
            whole = text.replace(".", "")
            reading.queries.append(f"{typed.labels[name]}: '{text}' is read as {float(text):g}, not as {whole}.")
    if (worth := _worth(question, typed, reading)) > SURPRISING_WORTH:
        in_percent = " The boxes are in percent: 0.5 is half of one percent." if question.is_shares else ""
        reading.queries.append(
            f"This says that you know as much as a sample of {number(worth, worth)} would.{in_percent}"
        )
