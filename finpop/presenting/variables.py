"""A column in a line: what it holds, and the heights of a small picture of it."""

import itertools
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from finpop.reading.codebook import Codebook, Variable
from finpop.reading.profiles import Profile
from finpop_core.base.errors import listing
from finpop_core.base.phrases import number

MOST_BARS = 24


@dataclass(frozen=True)
class Bar:
    """One bar of a column's picture: a category or a bin."""

    name: str
    rows: int
    doubted: bool = False


def bars(column: pd.Series, variable: Variable, about: Profile, doubted: bool) -> list[Bar]:
    """Unweighted counts: of each category in order, or of bins. Values in doubt come last, so they squash nothing."""
    apart = about.non_answers if doubted else {}
    shown = variable.shown if about.numeric else Variable().shown
    last = [Bar(shown(value), count, True) for value, count in apart.items()]
    if about.numeric:
        values = column.to_numpy(float, na_value=np.nan)
        values = values[np.isfinite(values) & ~np.isin(values, list(map(float, apart)))]
        if about.distinct - len(apart) > MOST_BARS:
            counts, edges = np.histogram(values, 20)
            names = (f"{number(low)} to {number(high)}" for low, high in itertools.pairwise(edges))
            return [*map(Bar, names, counts.tolist()), *last]
        column = pd.Series(values)
    tally = column.value_counts(sort=False)
    tally = tally.nlargest(MOST_BARS) if len(tally) > MOST_BARS else tally.sort_index()
    return [*(Bar(shown(value), count) for value, count in tally.items() if value not in apart), *last]


def holds(about: Profile, drawn: list[Bar]) -> str:
    """The range of a number, or the first categories with their counts."""
    distinct = about.distinct
    answers = [bar for bar in drawn if not bar.doubted]
    if about.identifier:
        return "An identifier"
    if about.numeric and distinct > 8 and answers:
        return f"Numbers from {answers[0].name.split(' to ')[0]} to {answers[-1].name.split(' to ')[-1]}"
    if distinct > MOST_BARS:
        return f"{distinct:,} different texts"
    return (
        listing((f"{textwrap.shorten(bar.name, 44, placeholder='…')} ({bar.rows:,})" for bar in answers), 6)
        or "No answers"
    )


def search(codebook: Codebook, typed: str) -> list[str]:
    """The columns whose name, label or value labels hold every word."""
    wanted = typed.casefold().split()

    def fits(name: str, variable: Variable) -> bool:
        said = " ".join([str(name), variable.label, *variable.values.values()]).casefold()
        return all(word in said for word in wanted)

    return [name for name, variable in codebook.items() if not wanted or fits(name, variable)]
