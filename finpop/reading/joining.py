"""Adding the columns of a second table to a sample, by a key."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from finpop.reading.findings import Findings
from finpop.reading.header import unique_names
from finpop.reading.sizes import check_size
from finpop_core.base import columns
from finpop_core.base.errors import InputError, counted, listing, quoted
from finpop_core.base.labels import match, text
from finpop_core.base.notes import Caution, Note

Keys = str | Sequence[str]


@dataclass(frozen=True)
class Joined:
    """A join and how it went.

    Attributes:
        added: from each column taken from the second table to its name in `frame`.
        counts: the rows of the first table that are "matched" and "unmatched", and those of the second left "unused".
    """

    frame: pd.DataFrame
    added: dict[str, str]
    counts: dict[str, int]
    account: Note


def _account(added: dict[str, str], loose: list[Note], matched: int, unmatched: int, unused: int) -> Note:
    rows = matched + unmatched
    said = [f"{matched:,} of {counted(rows, 'row')} matched, and gained {counted(len(added), 'column')}."]
    if unmatched:
        said.append(f"The other {unmatched:,} stay in the design, with those columns empty.")
    if unused:
        said.append(f"Left out: {counted(unused, 'row')} of the second table with no match in the sample.")
    if renamed := [new for old, new in added.items() if new != old]:
        said.append(f"Names that were taken became {quoted(renamed)}.")
    return (Caution if unused or matched < unmatched else Note)(" ".join([*said, *loose]))


def _places(ours: pd.Series, theirs: pd.Index, notes: list[Note]) -> np.ndarray:
    """Each row's position among the distinct values `theirs`, or -1."""
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        return theirs.get_indexer(ours)
    index, values = pd.factorize(ours)
    return np.append(match(values.tolist(), theirs.tolist(), notes), -1)[index]


def _partners(
    left: pd.DataFrame, right: pd.DataFrame, ours: list[str], theirs: list[str], notes: list[Note]
) -> np.ndarray:
    """Each left row's row in `right`, or -1. An empty key matches nothing."""
    codes, levels = zip(*(pd.factorize(columns.column(right, name)) for name in theirs), strict=True)
    keyed = np.flatnonzero(np.min(codes, axis=0) >= 0)
    keys = pd.MultiIndex(levels, codes)[keyed]
    places = [_places(columns.column(left, name), own, notes) for name, own in zip(ours, levels, strict=True)]
    if keys.has_duplicates:
        repeated = map(text, keys[keys.duplicated()].unique())
        raise InputError(
            f"The second table has more than one row where {quoted(theirs)} is {quoted(repeated, 5)}.",
            "Add a column to the key, or make the table with several rows per key the sample and join the other to it.",
        )
    return np.append(keyed, -1)[keys.get_indexer(pd.MultiIndex(levels, places))]


def _agree(ours: pd.Series, theirs: pd.Series) -> bool:
    one, other = (each.to_numpy(object, na_value=None) for each in (ours, theirs))
    return np.array_equal(one, other)


def joined(left: pd.DataFrame, right: pd.DataFrame, on: Keys, right_on: Keys | None = None) -> Joined:
    """`join`, with an account of what matched."""
    left = columns.checked_table(left)
    right = columns.checked_table(right)
    ours = columns.names(on)
    theirs = columns.names(on if right_on is None else right_on)
    if not ours or len(ours) != len(theirs):
        raise InputError("The two tables need the same number of key columns.", "Name at least one in each.")
    notes: list[Note] = []
    partner = _partners(left, right, ours, theirs, notes)
    matched = partner >= 0
    if not matched.any():
        here, there = (listing(map(text, key.dropna()[:3])) for key in (left[ours[0]], right[theirs[0]]))
        raise InputError(
            f"No row matches on {quoted(ours)}: the sample has the likes of {here}, and the second table {there}.",
            "Check the key, and that both files are from the same round of the survey.",
        )
    more = right.drop(columns=theirs).reset_index(drop=True)
    rows, width = left.shape
    check_size(rows, width + more.shape[1])
    if not matched.all():
        # An empty cell would turn whole numbers into floats, and round long identifiers.
        long = [name for name, each in more.items() if each.dtype.kind in "iu" and (each.abs() >= 2**53).any()]
        more = more.astype(dict.fromkeys(long, "str"))
    more = more.reindex(partner).set_axis(left.index)
    new = [name for name in more if name not in left or not _agree(left[name][matched], more[name][matched])]
    free = unique_names([*left, *new], Findings())[width:]
    added = {name: other if name in left else name for name, other in zip(new, free, strict=True)}
    frame = pd.concat([left, more[new].rename(columns=added)], axis=1)
    found = int(matched.sum())
    counts = {"matched": found, "unmatched": rows - found, "unused": len(right) - len(np.unique(partner[matched]))}
    return Joined(frame, added, counts, _account(added, notes, **counts))


def join(left: pd.DataFrame, right: pd.DataFrame, on: Keys, *, right_on: Keys | None = None) -> pd.DataFrame:
    """Every row of `left`, in its order, with the other columns of the row of `right` that has its key.

    The join is one to one or many to one, so a key that `right` repeats is refused. A row with no partner stays, with
    empty cells, so the design stays whole. A column that both tables have is kept once if they agree on it, and is
    otherwise numbered. `attrs["join"]` counts the rows `matched`, `unmatched`, and `unused` in `right`.

    Args:
        left: the table whose rows are kept.
        right: the table whose columns are added.
        on: the key column, or several.
        right_on: the key's names in `right`, if they are called otherwise there.

    Example:
        >>> people = pd.DataFrame({"household": [1, 1, 2], "age": [40, 9, 71]})
        >>> both = join(people, pd.DataFrame({"household": [1], "rooms": [4]}), on="household")
        >>> both["rooms"].tolist(), both.attrs["join"]
        ([4.0, 4.0, nan], {'matched': 2, 'unmatched': 1, 'unused': 0})
    """
    done = joined(left, right, on, right_on)
    done.frame.attrs["join"] = done.counts
    return done.frame


def likely_key(right: pd.DataFrame, identifiers: Sequence[str]) -> list[str]:
    """As few of the sample's `identifiers` as tell the rows of `right` apart; none, if they do not."""
    shared = [name for name in identifiers if name in right]
    alone = [[name] for name in shared]
    together = [shared[:count] for count in (2, 3, 4) if count <= len(shared)]
    return next((keys for keys in alone + together if not right.duplicated(keys).any()), [])
