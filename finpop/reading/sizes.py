"""Keeping a table within the limits, by reading only some of its columns if need be."""

import re
from collections.abc import Collection, Iterable, Mapping

from finpop_core.base import limits
from finpop_core.base.errors import InputError, quoted

_FEWER = "Keep only the columns that you need."


class TooLargeError(InputError):
    """The file can be read, but not whole. Pass at most `most` of `columns` (name to label) as `columns=`."""

    def __init__(self, problem: str, remedy: str = "", columns: Mapping[str, str] | None = None, most: int = 0) -> None:
        super().__init__(problem, remedy)
        self.columns = dict(columns or {})
        self.most = most

    def matching(self, typed: str) -> list[str]:
        """The columns that a list such as 'AGE, INC*' names, whatever its case."""
        found = []
        for word in filter(None, re.split(r"[,;\s]+", typed)):
            fits = re.compile(".*".join(map(re.escape, word.split("*"))), re.IGNORECASE).fullmatch
            if not (named := list(filter(fits, self.columns))):
                raise InputError(f"No column is called '{word}'.", "Correct it, or search for it in the list.")
            found += named
        return found


def check_size(rows: float, columns: int) -> None:
    """`rows` may be a count of lines, or a guess from the file's length, so no refusal quotes it."""
    limits.at_most(columns, limits.COLUMNS, "columns", _FEWER)
    if rows > limits.ROWS + 100:
        raise InputError(f"Too many rows: the limit is {limits.ROWS:,}.", "Analyse a part of the survey at a time.")
    if rows * columns > limits.CELLS:
        raise InputError(f"Too many cells: with {columns:,} columns, it is over the limit of {limits.CELLS:,}.", _FEWER)


def check_unpacked(size: float) -> None:
    """For the bytes that a compressed file would take."""
    limits.at_most(size, limits.UNPACKED_BYTES, "bytes once unpacked", _FEWER)


def check_columns(asked: Iterable[str], offered: Collection[str]) -> None:
    """Refuse a name that the file does not have."""
    if lacking := sorted(set(asked) - set(offered)):
        raise InputError(f"The file has no column {quoted(lacking)}.", f"Its columns are {quoted(offered, 15)}.")


def chosen(offered: Mapping[str, str], wanted: Collection[str] | None, rows: int) -> list[int]:
    """The positions of the columns to read. `offered` maps each name to its label."""
    asked = offered if wanted is None else wanted
    check_columns(asked, offered)
    check_size(rows, 1)
    most = min(limits.COLUMNS, limits.CELLS // max(rows, 1))
    remedy = f"Choose up to {most:,} columns to read."
    if wanted is not None and not asked:
        raise TooLargeError(f"No column was chosen, of its {len(offered):,}.", remedy, offered, most)
    try:
        check_size(rows, len(asked))
    except InputError as error:
        raise TooLargeError(f"{error.problem} It is too large to read whole.", remedy, offered, most) from None
    return [at for at, name in enumerate(offered) if name in asked]
