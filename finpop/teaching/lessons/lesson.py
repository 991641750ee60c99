"""What a lesson is made of, and its settings as a link."""

import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import plotly.graph_objects as go

HEIGHT = 380
# The choices of a `Guess` at how many intervals hold the truth.
HITS = {"Under half": 0.5, "50 to 85%": 0.85}, "85% or more"
# A lesson starts its draws afresh from one seed, so that the same settings show the same picture.
fresh_generator = partial(np.random.default_rng, 1)


@dataclass(frozen=True)
class Dial:
    """A lesson's control. Links and saved analyses know it by its `key`."""

    key: str
    label: str
    values: Sequence[float]
    start: float

    def read(self, written: str) -> float | None:
        """The value that a link names, or None if the control has no such value."""
        try:
            number = float(written)
        except ValueError:
            return None
        values = self.values
        if isinstance(values, range):
            return int(number) if number.is_integer() and int(number) in values else None
        return next((value for value in values if value == number), None)


SEEDS = range(1, 10**9)


@dataclass(frozen=True)
class Guess:
    """What the class predicts before it sees the chart. `right` is one of the `choices`."""

    question: str
    choices: tuple[str, ...]
    right: str

    @classmethod
    def of(cls, question: str, value: float, choices: Mapping[str, float], beyond: str) -> "Guess":
        """The right choice is the first whose limit `value` is under, or else `beyond`."""
        every = (*choices, beyond)
        return cls(question, every, every[bisect.bisect(list(choices.values()), value)])


@dataclass(frozen=True)
class Shown:
    """A lesson at some settings. The `takeaway` quotes the chart, and the `reason` explains it."""

    chart: go.Figure
    takeaway: str
    reason: str
    guess: Guess


@dataclass(frozen=True)
class Lesson:
    """`at` takes a value for each of the `dials`. Visitors share what it returns, so none of them may change it."""

    key: str
    name: str
    question: str
    dials: tuple[Dial, ...]
    at: Callable[..., Shown]


def lesson(name: str, question: str, *dials: Dial) -> Callable[[Callable[..., Shown]], Lesson]:
    """Make a lesson of the function that computes it."""
    return lambda compute: Lesson(compute.__name__, name, question, dials, lru_cache(maxsize=32)(compute))


def off_by(error: float, unit: str = "") -> str:
    """An error in words, with no sign to misread, and no minus zero."""
    size = f"{abs(error):,.{1 if abs(error) < 9.95 else 0}f}"
    return "about right" if size == "0.0" else f"{size}{unit} too {'high' if error > 0 else 'low'}"
