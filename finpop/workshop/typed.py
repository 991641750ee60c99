"""What an expert typed: bounded in size, limited to the boxes on show, and read as numbers without guessing."""

import re

from finpop.workshop.question import LONGEST_TEXT, ExpertQuestion
from finpop.workshop.steps import Box, steps
from finpop_core.base.errors import InputError

LONGEST_NUMBER = 40
LARGEST = 1e15
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,2})?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([, ][0-9]{3})+(\.[0-9]*)?")


class Unfinished(InputError):
    """A box that is needed is still empty."""


def parse(text: str, label: str) -> float:
    """A number with a decimal point or comma. '1,200' could be either, and is refused.

    Example:
        >>> parse("0,8", "Low"), parse("1,200,000", "High"), parse("35 %", "Bus")
        (0.8, 1200000.0, 35.0)
    """
    word = " ".join(text.replace("−", "-").split()).removesuffix("%").strip()
    if _GROUPED.fullmatch(word):
        if word.count(",") == 1 and "." not in word:
            raise InputError(
                f"{label}: '{text}' can be read in two ways.",
                f"Write {word.replace(',', '')} or {float(word.replace(',', '.').replace(' ', '')):.10g}.",
            )
        word = re.sub("[, ]", "", word)
    word = word.replace(",", ".")
    if not _PLAIN.fullmatch(word):
        raise InputError(f"{label}: '{text}' is not a number.", "Type digits only, such as 12.5.")
    value = float(word)
    if abs(value) > LARGEST:
        raise InputError(f"{label}: '{text}' is too large.", "Use a larger unit.")
    return value


def _check(box: Box, label: str, text: str) -> None:
    most = LONGEST_TEXT if box.kind == "words" else LONGEST_NUMBER
    if len(text) > most:
        raise InputError(f"{label} is too long.", f"Use at most {most:,} characters.")
    if re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", text):
        raise InputError(f"{label} holds a character that cannot be kept.", "Type it again.")
    if box.choices and text not in box.choices:
        raise InputError(f"{label}: '{text}' is not on offer.", "Choose again.")


class Typed(dict[str, str]):
    """The text of each box that is on show and filled, by name. `boxes` and `labels` have the empty ones too."""

    def __init__(self, question: ExpertQuestion, given: object) -> None:
        if not isinstance(given, dict) or not all(isinstance(each, str) for each in given.values()):
            raise InputError("The answer is not in the form's shape.", "Reload the page, and answer again.")
        self.boxes: dict[str, Box] = {}
        self.labels: dict[str, str] = {}
        for row in (row for step in steps(question) for row in step.rows):
            if row.when and row.when not in self.items():
                continue
            for box in row.boxes:
                name = box.name
                self.boxes[name] = box
                self.labels[name] = label = row.naming(box)
                text = given.get(name, "")
                if text.strip():
                    _check(box, label, text)
                    self[name] = text

    def optional(self, name: str) -> float | None:
        return parse(self[name], self.labels[name]) if name in self else None

    def number(self, name: str) -> float:
        if (value := self.optional(name)) is None:
            raise Unfinished(f"Still to fill in: {self.labels[name]}.")
        return value

    def positive(self, name: str) -> float:
        if not (value := self.number(name)) > 0:
            raise InputError(f"{self.labels[name]} is {self[name]}.", "Give a number above zero.")
        return value

    def between(self, name: str, low: float, high: float) -> float:
        if not low <= (value := self.number(name)) <= high:
            raise InputError(f"{self.labels[name]} is {self[name]}.", f"Give from {low:g} to {high:g}.")
        return value

    def fraction(self, name: str, low: float = 0, high: float = 100) -> float:
        """A box that is in percent, as are `low` and `high`."""
        return self.between(name, low, high) / 100

    def has_row(self, at: int) -> bool:
        """Whether any judgement was begun for a row."""
        return any(re.fullmatch(rf"(?!pair|size|spread|worth)\w+\.{at}(\.\d+)?", name) for name in self)
