"""Which outline belongs to which group of a result."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from finpop.reading.outlines import attributes
from finpop_core.base.errors import counted, quoted
from finpop_core.base.labels import loose, match, text, unmatched
from finpop_core.base.notes import Caution, Note
from finpop_core.estimators.results import Result

# The role of the outlines among an analysis's tables.
MAP = "map"


def key_setting(result: Result) -> str:
    """The setting that holds the map's attribute for this result's grouping."""
    return f"map.key for {result.question.groupings[0]}"


def can_be_mapped(result: Result) -> bool:
    """Whether a result has an estimate for each group of one grouping."""
    return len(result.question.groupings) == 1 and not {"study", "comparison"} & set(result.details)


def groups_of(result: Result) -> list[str]:
    """A result's groups as text, each once, in order."""
    return list(dict.fromkeys(map(text, result.table["domain"])))


def _spellings(groups: Sequence[str]) -> list[Sequence[str]]:
    """The groups as they are written and, if they are labelled codes such as "6. Kent", by code and by label."""
    by_code, by_label = ([re.sub(r"^\[?(\d+)[.\]] +(.+)\Z", part, each) for each in groups] for part in (r"\1", r"\2"))
    return [groups] if by_code == list(groups) else [groups, by_code, by_label]


def suggest_key(outlines: pd.DataFrame, groups: Sequence[str], grouping: str = "") -> str | None:
    """The attribute that names the most groups. None unless it finds half of them, and a tenth of the outlines.

    Without that bar, the codes 1 and 2 of a grouping by sex would match any map's row numbers.
    """
    spellings = [{loose(group) for group in each} for each in _spellings(groups)]

    @cache
    def merit(name: str) -> tuple[int, bool, int]:
        offered = {loose(value) for value in outlines[name].unique().tolist()}
        return max(len(each & offered) for each in spellings), loose(name) == loose(grouping), -len(offered)

    best = max(attributes(outlines), key=merit)
    found, same_name, _ = merit(best)
    return best if found and (same_name or found >= max(len(groups) / 2, len(outlines) / 10)) else None


@dataclass(frozen=True, eq=False)
class Link:
    """Outlines joined to groups. Several outlines may share a name, and so a group.

    Attributes:
        names, group: per outline, its name, and its position among the groups or -1.
        notes: what found no partner, on either side.
    """

    names: list[str]
    group: np.ndarray
    notes: tuple[Note, ...]


def link_outlines(outlines: pd.DataFrame, key: str, groups: Sequence[str]) -> Link:
    """Match the attribute `key` to the groups, under whichever spelling of theirs finds the most."""
    code, distinct = pd.factorize(outlines[key].fillna(""))
    names = distinct.tolist()
    notes: list[Note] = []
    found = max((match(names, each) for each in _spellings(groups)), key=lambda at: (at >= 0).sum())
    if lost := [groups[at] for at in unmatched(found, groups)]:
        notes.append(Caution(f"Not on the map ({counted(len(lost), 'group')}): {quoted(lost, 30)}."))
    if spare := [name for name, at in zip(names, found, strict=True) if at < 0]:
        notes.append(Note(f"On the map, but not in the result ({counted(len(spare), 'area')}): {quoted(spare, 30)}."))
    return Link([names[at] for at in code], found[code], tuple(notes))
