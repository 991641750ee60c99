"""Notes: what a reader of a result should know, as a code and values that are put into words in one place.

Each folder keeps the words of its notes in its own `wording.py`, so the arithmetic names a note and gives its values.
A program that wants to know what a note is about looks at its `code` and `values`, and never at its text.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from string import Formatter
from typing import Any, Self

from finpop_core.base.errors import counted, listing, quoted
from finpop_core.base.phrases import chance


class Note(str):
    """A sentence that goes with a result.

    Attributes:
        code: what kind of note it is. It stays the same when the words change.
        values: the figures and labels in the sentence, by name.
        serious: whether it changes how far the result can be trusted.
    """

    code: str
    values: Mapping[str, Any]
    serious = False

    def __new__(cls, text: str, code: str = "", values: Mapping[str, Any] | None = None) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        note.values = values or {}
        return note

    def reworded(self, text: str) -> Self:
        """The same note in other words."""
        return type(self)(text, self.code, self.values)


class Caution(Note):
    """A note that changes how far the result can be trusted."""

    serious = True


class _Sentences(Formatter):
    """Python's format, with `{labels:quoted}`, `{labels:listed}`, `{share:percent}` and `{n:counted row}` besides.

    A number after the first two is the most items to show. A plural that is not the noun with an s follows a slash.
    """

    def format_field(self, value: Any, format_spec: str) -> str:
        form, _, more = format_spec.partition(" ")
        if form == "counted":
            return counted(value, *more.split("/"))
        if form == "percent":
            return chance(value)
        if form in ("quoted", "listed"):
            return (quoted if form == "quoted" else listing)(value, int(more or 8))
        return format(value, format_spec)


@dataclass(frozen=True)
class Wording:
    """The words of one kind of note. Calling it with the values gives the note.

    Example:
        >>> LONELY = Wording("lonely", "{n:counted stratum has/strata have} one cluster: {strata:quoted}.", Caution)
        >>> note = LONELY(n=2, strata=["North", "West"])
        >>> note, note.code, note.serious
        ("2 strata have one cluster: 'North' and 'West'.", 'lonely', True)
    """

    code: str
    template: str
    gravity: type[Note] = Note

    def __call__(self, **values: Any) -> Note:
        return self.gravity(_Sentences().format(self.template, **values), self.code, values)
