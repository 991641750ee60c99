"""The cells below a header, as text, and the rows among them that are not data."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from finpop.reading.arrays import end_to_end
from finpop.reading.findings import EMPTY, SKIPPED, Findings
from finpop.reading.header import Header
from finpop.reading.numerals import PADDING
from finpop_core.base.errors import InputError, counted, listing, quoted

_FOOTNOTE = re.compile(
    r"(?i)(source|notes?|notas?|quelle|anmerkung|fuente|fonte|generated|exported)\b|[*#(`]|.*\b(rows?|records?)\b"
)


@dataclass(frozen=True)
class Grid:
    """Columns of text by position, '' where empty.

    Attributes:
        lines: each row's line in the file.
        native: for a workbook, the cells that it stores as numbers, whose text is left empty; NaN elsewhere.
        lengths: for a text file whose lines differ in length, each row's number of fields. `expected` is the header's.
        cut: the line on which a text file stops with no line end.
    """

    cells: dict[int, pa.ChunkedArray]
    lines: np.ndarray
    native: dict[int, np.ndarray] = field(default_factory=dict)
    lengths: np.ndarray | None = None
    expected: int = 0
    cut: int = 0

    def without(self, rows: np.ndarray) -> "Grid":
        if not len(rows):
            return self
        kept = np.delete(np.arange(len(self.lines)), rows)
        whole = len(kept) == 0 or kept[-1] == len(kept) - 1
        return replace(
            self,
            cells={at: each[: len(kept)] if whole else each.take(kept) for at, each in self.cells.items()},
            lines=self.lines[kept],
            native={at: each[kept] for at, each in self.native.items()},
            lengths=None if self.lengths is None else self.lengths[kept],
        )

    def where(self, texts: Iterable[tuple[int, str]], rows: np.ndarray | None = None) -> np.ndarray:
        """The rows that hold each (position, text). Most rows fail at the first, so this seldom reads on."""
        for at, words in texts:
            if rows is None:
                rows = _may_hold(self.cells[at], words)
            if not len(rows):
                break
            holds = pc.equal(pc.utf8_trim(self.cells[at].take(rows), PADDING), words).to_numpy()
            rows = rows[holds & np.isnan(self.native[at][rows]) if at in self.native else holds]
        return np.arange(len(self.lines)) if rows is None else rows

    def is_empty(self, at: int) -> bool:
        """The first row is tried alone, and nearly always settles it."""
        every = np.arange(len(self.lines))
        return all(len(self.where([(at, "")], rows)) == len(rows) for rows in (every[:1], every))


def _may_hold(cells: pa.ChunkedArray, words: str) -> np.ndarray:
    """The rows that start as the words do, or are empty, or may start with padding. Trimming them all takes longer."""
    written, bounds = end_to_end([cells], 1)
    first = written.take(bounds[:-1])
    unusual = (bounds[1:] == bounds[:-1]) | (first < ord("!")) | (first > ord("~"))
    return np.flatnonzero(unusual | (first == ord(words[:1] or " ")))


def _lines(lines: np.ndarray) -> str:
    return f"{'line' if len(lines) == 1 else 'lines'} {listing(lines[:1000])}"


def data_rows(grid: Grid, header: Header, keep_footer: bool, found: Findings) -> Grid:
    """The grid without blank rows, repeated headers, footnotes, and columns that have neither name nor data."""
    named = [at for at, name in enumerate(header.names) if name and at in grid.cells]
    blank = grid.where((at, "") for at in grid.cells)
    blank_lines = grid.lines[blank]
    grid = grid.without(blank)
    if len(named) > 1 and len(repeats := grid.where((at, header.written[at]) for at in named)):
        found.note(SKIPPED, f"Skipped the column names where they repeat, on {_lines(grid.lines[repeats])}.")
        grid = grid.without(repeats)
    if not keep_footer:
        grid = _without_footnotes(grid, blank_lines, found)
    lines = grid.lines
    if not len(lines):
        raise InputError("The file has column names but no rows of data.", "Check that it was saved completely.")
    if inner := ((blank_lines > lines[0]) & (blank_lines < lines[-1])).sum():
        found.note(SKIPPED, f"Skipped {counted(inner, 'blank row')}.")
    empty = {at for at in grid.cells.keys() - set(named) if grid.is_empty(at)}
    grid = replace(grid, cells={at: cells for at, cells in grid.cells.items() if at not in empty})
    if grid.lengths is not None:
        _check_lengths(grid, grid.lengths, found)
    if empty:
        found.note(SKIPPED, f"Skipped {counted(len(empty), 'empty column')}.")
    return grid


def _without_footnotes(grid: Grid, blank_lines: np.ndarray, found: Findings) -> Grid:
    count = len(grid.lines)
    lead = next((at for at in grid.cells if not grid.is_empty(at)), None)
    if lead is None or len(grid.cells) < 2:
        return grid
    alone = grid.where(((at, "") for at in grid.cells if at != lead), np.arange(max(count - 10, 0), count))
    start = count
    words = []
    for row in range(count - 1, -1, -1):
        if row not in alone:
            break
        words.append(grid.cells[lead][row].as_py().strip(PADDING))
        if _FOOTNOTE.match(words[-1]) or (grid.lines[row] - 1 in blank_lines and " " in words[-1]):
            start = row
    if start < count:
        found.note(SKIPPED, f"Skipped the footnote {quoted(words[: count - start][::-1], 2)} below the table.")
    return grid.without(np.arange(start, count))


def _check_lengths(grid: Grid, lengths: np.ndarray, found: Findings) -> None:
    overflow = np.delete(grid.lines, grid.where((at, "") for at in grid.cells if at >= grid.expected))
    if len(overflow):
        raise InputError(
            f"There are more fields than the {grid.expected} column names on {_lines(overflow)}.",
            "A value there probably contains the separator: put it in quotes, or choose another separator.",
        )
    short = grid.lines[lengths <= max(grid.cells)]
    if short.tolist() == [grid.cut]:
        raise InputError(
            f"The file stops in the middle of line {grid.cut}, so it looks cut off.", "Save or download it again."
        )
    if len(short):
        found.caution(
            EMPTY,
            f"There are fewer fields than column names on {_lines(short)}; the last cells there are read as empty.",
        )
