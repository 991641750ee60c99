"""Labels of strata, domains and categories: their text, and matching them between tables."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import TypeAlias

import numpy as np

from finpop_core.base.errors import listing, quoted
from finpop_core.base.notes import Note, Wording

# What names a stratum, a domain, a category or a column: text, a number, or a tuple of those.
Label: TypeAlias = Hashable
MISSING = "(missing)"
# As the last of a prior's categories, it stands for all that the prior does not name.
OTHERS = "(all others)"
LOOSE_MATCH = Wording("loose_match", "Labels that differ only in how they are written were matched: {pairs}.")
_ACCENT = re.compile("[\u0300-\u036f]")
_DASH = re.compile(" ?[-\u2010-\u2015\u2212] ?")
_NUMERAL = re.compile(r"[+-]?[0-9]+(\.0*)?")


def text(label: Label) -> str:
    """A label as a person writes it: 1.0 is '1'."""
    if isinstance(label, tuple):
        return " / ".join(map(text, label))
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def loose(label: Label) -> str:
    """What is left of a label once case, accents, dashes, spacing and leading zeros are set aside."""
    written = text(label)
    word = written if written.isascii() else _ACCENT.sub("", unicodedata.normalize("NFKD", written))
    word = _DASH.sub("-", " ".join(word.split())).casefold().removesuffix(".")
    return str(int(Decimal(word))) if len(word) < 100 and _NUMERAL.fullmatch(word) else word


def match(wanted: Sequence[Label], offered: Sequence[Label], notes: list[Note] | None = None) -> np.ndarray:
    """The position in `offered` of each wanted label, or -1.

    Equal text wins. The rest match loosely, but only one to one, and `notes` records the pairs.
    """
    exact = {text(label): position for position, label in enumerate(offered)}
    found = np.array([exact.get(text(label), -1) for label in wanted], dtype=np.intp)
    lacking = np.flatnonzero(found < 0).tolist()
    if not lacking:
        return found
    seeking: dict[str, list[int]] = defaultdict(list)
    free: dict[str, list[int]] = defaultdict(list)
    for position in lacking:
        seeking[loose(wanted[position])].append(position)
    for position in unmatched(found, offered):
        free[loose(offered[position])].append(position)
    pairs = [(ours[0], free[key][0]) for key, ours in seeking.items() if len(ours) == len(free[key]) == 1]
    for ours, theirs in pairs:
        found[ours] = theirs
    if pairs and notes is not None:
        shown = listing(f"'{text(offered[theirs])}' as '{text(wanted[ours])}'" for ours, theirs in pairs)
        notes.append(LOOSE_MATCH(pairs=shown))
    return found


def unmatched(found: np.ndarray, offered: Sequence[Label]) -> list[int]:
    """The positions in `offered` that `match` did not use."""
    return sorted(set(range(len(offered))) - set(found.tolist()))


def named(labels: Sequence[Label], where: np.ndarray, most: int = 8) -> str:
    """The labels for which `where` holds, in quotes, for a message."""
    return quoted((text(labels[at]) for at in np.flatnonzero(where).tolist()), most)
