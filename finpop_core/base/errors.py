"""Errors: what is wrong, where, and what to do."""

from collections.abc import Container, Hashable, Iterable, Mapping

import numpy as np


class InputError(ValueError):
    """Something the user gave cannot be used. `problem` names the cause and `remedy` the way out.

    Example:
        >>> str(InputError("There is no column 'wag'.", "Did you mean 'wage'?"))
        "There is no column 'wag'. Did you mean 'wage'?"
    """

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem} {remedy}".strip())
        self.problem = problem
        self.remedy = remedy


class AmbiguityError(InputError):
    """A file can be read in more than one way. Pass one of `choices` as the keyword `option`.

    Example:
        >>> error = AmbiguityError("1,500 has two readings.", "Choose one.", "decimal", {".": "1500", ",": "1.5"})
        >>> error.option, list(error.choices)
        ('decimal', ['.', ','])
    """

    def __init__(self, problem: str, remedy: str = "", option: str = "", choices: Mapping[str, str] | None = None):
        super().__init__(problem, remedy)
        self.option = option
        self.choices = dict(choices or {})


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', cut short after `most` items."""
    items = items if isinstance(items, np.ndarray) else list(items)
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(items: Iterable[object], most: int = 8) -> str:
    """A `listing` of items in quotes, each cut to 60 characters."""
    return listing((f"'{str(item)[:60]}'" for item in items), most)


def rows(mask: np.ndarray) -> str:
    """The rows where `mask` holds, counted from 1 below the header."""
    found = np.flatnonzero(mask) + 1
    return f"{'row' if len(found) == 1 else 'rows'} {listing(found)}"


def counted(number: float, noun: str, plural: str = "") -> str:
    """'1 row' or '2,000 rows'."""
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def one_of(name: str, value: object, options: Iterable[object]) -> None:
    """Refuse a value that is not among the options, and list them."""
    allowed = list(options)
    if not isinstance(value, Hashable) or value not in allowed:
        raise InputError(f"'{value}' is not a known {name}.", f"Use one of {quoted(allowed, 20)}.")


def refuse_unused(
    subject: str, given: Iterable[object], used: Container[object], remedy: str = "Leave it out."
) -> None:
    """Refuse names that would otherwise be passed over in silence. `subject` opens the sentence: 'A table has'."""
    if unused := [name for name in given if name not in used]:
        raise InputError(f"{subject} no use for {quoted(unused)}.", remedy)
