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
        matched: the rows of the first table that found a partner. `unused` counts those of the second that none did.
    """

    frame: pd.DataFrame
    added: dict[str, str]
    matched: int
    unused: int
    loose: tuple[Note, ...]

    def describe(self) -> Note:
        rows = len(self.frame)
        matched = self.matched
        renamed = [new for old, new in self.added.items() if new != old]
        said = [f"{matched:,} of {counted(rows, 'row')} matched, and gained {counted(len(self.added), 'column')}."]
        if matched < rows:
            said.append(f"The other {rows - matched:,} stay in the design, with those columns empty.")
        if self.unused:
            said.append(f"Left out: {counted(self.unused, 'row')} of the second table with no match in the sample.")
        if renamed:
            said.append(f"Names that were taken became {quoted(renamed)}.")
        return (Caution if self.unused or matched < rows / 2 else Note)(" ".join([*said, *self.loose]))


def _shared_codes(ours: pd.Series, theirs: pd.Series, notes: list[Note]) -> np.ndarray:
    """For both columns end to end, each row's position among the distinct values of `theirs`, or -1."""
    our_codes, our_values = pd.factorize(ours)
    their_codes, their_values = pd.factorize(theirs)
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        found = their_values.get_indexer(our_values)
    else:
        found = match(our_values.tolist(), their_values.tolist(), notes)
    return np.append(np.append(found, -1)[our_codes], their_codes)


def _partners(
    left: pd.DataFrame, right: pd.DataFrame, ours: list[str], theirs: list[str], notes: list[Note]
) -> np.ndarray:
    """Each left row's row in `right`, or -1. An empty key matches nothing."""
    key = np.zeros(len(left) + len(right), int)
    for our_name, their_name in zip(ours, theirs, strict=True):
        codes = _shared_codes(columns.column(left, our_name), columns.column(right, their_name), notes)
        key = np.where(np.minimum(key, codes) < 0, -1, pd.factorize(key * len(key) + codes)[0])
    our_key, their_key = np.split(key, [len(left)])
    keyed = their_key >= 0
    repeated = right.loc[keyed & pd.Index(their_key).duplicated(), theirs].drop_duplicates()
    if len(repeated):
        values = map(text, repeated.itertuples(index=False))
        raise InputError(
            f"The second table has more than one row where {quoted(theirs)} is {quoted(values, 5)}.",
            "Add a column to the key, or make the table with several rows per key the sample and join the other to it.",
        )
    # The last entry stays -1, for the rows whose key is that.
    row = np.full(len(key) + 1, -1)
    row[their_key[keyed]] = np.flatnonzero(keyed)
    return row[our_key]


def _agree(ours: pd.Series, theirs: pd.Series, matched: np.ndarray) -> bool:
    one = ours[matched].astype(object)
    other = theirs[matched].astype(object)
    return bool(one.isna().equals(other.isna()) and (one.dropna() == other.dropna()).all())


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
    check_size(len(left), left.shape[1] + more.shape[1])
    if not matched.all():
        # An empty cell would turn whole numbers into floats, and round long identifiers.
        long = [name for name, each in more.items() if each.dtype.kind in "iu" and (each.abs() >= 2**53).any()]
        more = more.astype(dict.fromkeys(long, "str"))
    more = more.reindex(partner).set_axis(left.index)
    new = [name for name in more if name not in left or not _agree(left[name], more[name], matched)]
    free = unique_names([*left, *new], Findings())[left.shape[1] :]
    added = {name: other if name in left else name for name, other in zip(new, free, strict=True)}
    frame = pd.concat([left, more[new].rename(columns=added)], axis=1)
    return Joined(frame, added, int(matched.sum()), len(right) - len(np.unique(partner[matched])), tuple(notes))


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
    done.frame.attrs["join"] = {"matched": done.matched, "unmatched": len(left) - done.matched, "unused": done.unused}
    return done.frame


def likely_key(right: pd.DataFrame, identifiers: Sequence[str]) -> list[str]:
    """As few of the sample's `identifiers` as tell the rows of `right` apart; none, if they do not."""
    shared = [name for name in identifiers if name in right]
    alone = [[name] for name in shared]
    together = [shared[:count] for count in (2, 3, 4) if count <= len(shared)]
    return next((keys for keys in alone + together if not right.duplicated(keys).any()), [])
