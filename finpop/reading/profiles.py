"""What each column is good for: a number, a grouping, a set of categories, or only telling rows apart."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from finpop.reading.arrays import Column, distinct_texts, tallied
from finpop.reading.codebook import Variable
from finpop.reading.non_answers import non_answers
from finpop.reading.review import twin_labels
from finpop.reading.role_names import SETTLED, evidence
from finpop_core.base import limits
from finpop_core.estimators.question import yes_category

_IDENTIFIER = re.compile(
    r"(?i:(.*[_ .])?(id|no|nr|code|key)|id[_ .].*|\w{0,2}num|column 1|seqn|idno|(case|hh|pers|resp|p|u)id|serial(no)?"
    r"|folio\w*|identif\w*|lfd\w*|unnamed.*)|.*[a-z]I[Dd]|[A-Z]+ID"
).fullmatch
_CALLED_IDENTIFIER = re.compile(
    r"(?i)\b(case|respondent|household|person) (id|number)\b|identifi(er|ca)|sequence n"
).search
_MOST_LOOKED_AT = 100_000


class Profile(NamedTuple):
    """A column at a glance. `distinct` and `filled`, the share with a value, come from at most 200,000 rows.

    Attributes:
        technical: it is an identifier, or is named like a weight or another part of a design.
        spoilt: it would be numbers but for some words that mean no answer.
        scored: its labels stand for three or more numeric codes, so it can be given a mean.
        yes_or_no: it holds only 1 and 0, true and false, or yes and no.
        non_answers: the values that probably mean no answer, with their numbers of rows.
        unseen: the levels that no row has. `twins` are labels that differ only in case, spacing or zeros.
    """

    numeric: bool
    distinct: int
    filled: float
    identifier: bool
    technical: bool
    spoilt: bool
    scored: bool
    yes_or_no: bool
    non_answers: Mapping[str, int]
    unseen: tuple[str, ...]
    twins: list[list[str]]


def profile(name: str, column: Column, variable: Variable) -> Profile:
    """From the column's name, its values and its entry in the codebook."""
    texts = distinct_texts(column)
    doubtful = non_answers(column, variable.values, texts)
    some = column if len(column) < 2 * _MOST_LOOKED_AT else column[:: len(column) // _MOST_LOOKED_AT]
    numeric = isinstance(column, np.ndarray)
    given = some[some == some] if isinstance(some, np.ndarray) else some.dropna()
    filled = len(given)
    values = tallied(given)[0] if isinstance(given, np.ndarray) else given.unique()
    distinct = len(values)
    numbered = False
    spoilt = False
    if numeric and distinct == len(some) >= 20 and (values % 1 == 0).all():
        numbered = np.ptp(values) < 1.5 * len(column) or np.array_equal(given, values)
    if not numeric and not variable.values and doubtful:
        answers = [each for each in values[:200] if each not in doubtful]
        spoilt = bool(answers) and all(re.fullmatch(r"[-+]?[0-9][0-9.,]*", each) for each in answers)
    codes = [code for code in variable.values if not isinstance(code, str) and code >= 0]
    levels = column.value_counts() if isinstance(column, pd.Categorical) else {}
    identifier = bool(numbered or _CALLED_IDENTIFIER(variable.label) or (_IDENTIFIER(str(name)) and distinct > 2))
    return Profile(
        numeric and filled > 0,
        distinct=distinct,
        filled=filled / max(len(some), 1),
        identifier=identifier,
        technical=identifier or any(each >= SETTLED for each in evidence(str(name), variable.label).values()),
        spoilt=spoilt,
        scored=not numeric and distinct - len(doubtful) > 2 and len(codes) > 2,
        yes_or_no=0 < distinct <= 2 and yes_category(values.tolist()) is not None,
        non_answers=doubtful,
        unseen=tuple(level for level, count in levels.items() if not count),
        twins=twin_labels(column, texts),
    )


def column_kinds(profiles: Mapping[str, Profile]) -> dict[str, list[str]]:
    """The columns that can serve as a number, a grouping or a set of categories, likeliest first."""

    def as_number(name: str) -> tuple[bool, ...]:
        each = profiles[name]
        return each.technical, each.distinct < 2, each.distinct <= 10, each.filled < 0.5

    def as_categories(name: str) -> tuple[bool, ...]:
        each = profiles[name]
        return each.distinct < 2, each.technical, each.distinct > 12

    return {
        "variables": sorted(profiles, key=lambda name: profiles[name].technical),
        "numeric": sorted((name for name, each in profiles.items() if each.numeric), key=as_number),
        "groups": sorted(profiles, key=lambda name: (not 1 < profiles[name].distinct <= 60, profiles[name].numeric)),
        "categories": sorted(
            (name for name, each in profiles.items() if 0 < each.distinct <= limits.CATEGORIES), key=as_categories
        ),
    }
