"""What the reader is asked for, and what it gives back."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, TypedDict

import pandas as pd

from finpop.reading.codebook import Codebook
from finpop.reading.findings import FILE, Findings
from finpop_core.base import limits
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.base.notes import Note

_OF_CELLS = ("text", "workbook")
# The options that only some formats have a use for.
_FORMATS_OF = {
    "sheet": ("workbook", "R", "SAS transport"),
    "encoding": ("text", "SPSS", "Stata", "SAS", "SAS transport", "R", "Parquet"),
    "delimiter": ("text",),
    "decimal": _OF_CELLS,
    "header_row": _OF_CELLS,
    "none": _OF_CELLS,
    "catalog": ("SAS", "SAS transport"),
}


class Detected(TypedDict, total=False):
    """A file's format, and the value used for each option that applied to it."""

    format: str
    member: str
    sheet: str
    encoding: str
    delimiter: str
    header_row: int
    decimal: str


@dataclass(frozen=True)
class Table:
    """A table as read.

    Attributes:
        notes: what was detected, skipped or looks suspect: one note for each kind, with all of it in `note.details`.
        sheets: the sheets of a workbook, the data frames of an R file, or the data sets of a SAS transport file.
        codebook: for every column, its `label` and its `values`, from code to label.
        members: the tables in a zip archive.
        design: what the file itself says of its design, as an R survey object does. `suggest_design` uses it.
    """

    frame: pd.DataFrame
    notes: tuple[Note, ...] = ()
    detected: Detected = field(default_factory=Detected)
    sheets: tuple[str, ...] = ()
    codebook: Codebook = field(default_factory=Codebook)
    members: tuple[str, ...] = ()
    design: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Options:
    """The keywords of `read_table` that say how to read a file once it is unpacked."""

    sheet: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    columns: Collection[str] | None
    text_columns: Collection[str]
    keep_footer: bool
    value_labels: bool
    catalog: bytes | None
    none: str | None = None

    def __post_init__(self) -> None:
        for name in ("sheet", "encoding", "delimiter"):
            given = getattr(self, name)
            if not isinstance(given, str | None):
                raise InputError(f"The {name} is {given}.", "Give it as text, or leave it out.")
        one_of("meaning of 'None'", self.none, (None, "zero", "missing"))
        one_of("decimal mark", self.decimal, (None, ".", ","))
        limits.whole_number("line of the column names", self.header_row or 0, 0, limits.ROWS)
        limits.switch("keep_footer", self.keep_footer)
        limits.switch("value_labels", self.value_labels)

    def check_for(self, kind: str) -> None:
        """Refuse what this format would pass over."""
        if idle := [
            name for name, kinds in _FORMATS_OF.items() if kind not in kinds and getattr(self, name) is not None
        ]:
            raise InputError(f"This is a {kind} file, which has no use for {quoted(idle)}.", "Leave it out.")


def check_part(wanted: str, names: Collection[str], what: str) -> str:
    """Refuse the name of a sheet, a data set or the like that the file does not have."""
    if wanted not in list(names):
        raise InputError(f"The file has no {what} '{wanted}'.", f"Choose from {quoted(names)}.")
    return wanted


def chosen_part(
    wanted: str | None,
    names: Collection[str],
    what: str,
    found: Findings,
    *,
    best: str = "first",
    size: Callable[[str], int] | None = None,
) -> str:
    """The part that is `wanted`. By default it is the first, or that of the greatest `size`, which is called `best`."""
    if wanted is not None:
        return check_part(wanted, names, what)
    chosen, *others = names
    if others:
        chosen = max(names, key=size) if size else chosen
        found.note(FILE, f"Read the {what} '{chosen}', the {best} of {quoted(names)}.")
    return chosen
