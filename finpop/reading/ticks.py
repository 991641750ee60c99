"""Questions that take several answers: a list in one cell, or a run of columns with a tick in each."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import chain

import numpy as np
import pandas as pd

from finpop.reading.arrays import distinct_texts
from finpop.reading.non_answers import is_non_answer
from finpop.reading.profiles import Profile
from finpop.tables.several import OPTION
from finpop_core.base import columns, limits
from finpop_core.base.labels import loose, text

_UNTICKED = {"0", "no", "false", "not selected", "unchecked", "non", "nein", "não"}
SUFFIX = " (several answers)"


def _split(column: pd.Series) -> dict[str, list[str]] | None:
    """Each distinct cell as its answers, by the first separator under which the same few answers keep recurring."""
    cells = [each for each in distinct_texts(column.array)[:2000] if not re.fullmatch(r"-[0-9]+", each)]
    if len(cells) >= 2000:
        return None
    for separator in ";|, ":
        lists = {cell: list(filter(None, map(str.strip, cell.split(separator)))) for cell in cells}
        first = {answer for listed in lists.values() for answer in listed[:1]}
        later = {answer for listed in lists.values() for answer in listed[1:]}
        answers = first | later
        # Two-word labels such as "North East" recur too. In lists, an answer is also found in another place.
        recurs = first & later or all(map(str.isdigit, answers))
        worded = separator == " " and not re.fullmatch("[a-z0-9_]*", "".join(answers))
        if later and recurs and not worded and len(answers) <= limits.CATEGORIES:
            return lists if len(answers) <= max(len(cells), 3) * 3 else None
    return None


def questions(frame: pd.DataFrame, profiles: Mapping[str, Profile]) -> dict[str, tuple[str, ...]]:
    """Those that a table seems to have, each with its column of lists or its run of columns."""
    runs = defaultdict(list)
    for name in profiles:
        if found := OPTION(name):
            runs[found[1] or found[3]].append(name)

    def is_tick(name: str) -> bool:
        return profiles[name].distinct <= 1 or profiles[name].yes_or_no

    ticked = {stem: tuple(names) for stem, names in runs.items() if len(names) > 1 and all(map(is_tick, names))}
    texts = (name for name, each in profiles.items() if not each.numeric and each.distinct > 2 and name not in ticked)
    listed = {name: (name,) for name in texts if frame[name].dtype == "str" and _split(frame[name])}
    return {stem + SUFFIX: names for stem, names in (ticked | listed).items()}


def indicators(frame: pd.DataFrame, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """A column of 1 and 0 for each answer. A row that gave none at all did not answer, and is missing in all."""
    if len(names) > 1:
        words = {name: columns.column(frame, name).map(loose, na_action="ignore") for name in names}
        answered = pd.DataFrame(words).notna().any(axis=1)
        ticks = {name: each.notna() & ~each.isin(_UNTICKED) for name, each in words.items()}
    else:
        (name,) = names
        column = columns.column(frame, name).map(text, na_action="ignore").astype("str")
        lists = {cell: each for cell, each in (_split(column) or {}).items() if not is_non_answer(cell)}
        answered = column.isin(lists)
        answers = sorted(set(chain(*lists.values())), key=lambda each: each.zfill(9))
        ticks = {
            f"{name}: {answer}": column.isin([cell for cell, listed in lists.items() if answer in listed])
            for answer in answers
        }
    return {name: np.where(answered, each, np.nan) for name, each in ticks.items()}
