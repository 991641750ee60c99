"""Sheets of a workbook: tables laid out for reading, or plain at full precision. Text stays text."""

import math
import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from finpop.presenting.contents import Section
from finpop.presenting.grids import Cell, Grid

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format

# Excel's own limit.
MOST_COLUMNS = 16_384
_FIGURES = ("Estimate", "Lower", "Upper", "SE", "n", "p")
_HEAD = {"bold": True, "bg_color": "#EEF1F4", "text_wrap": True, "valign": "bottom"}
_LINES: dict[str, dict[str, int]] = {
    "": {"bold": True},
    "heading": {"bold": True},
    "inner": {"indent": 1},
    "quiet": {"indent": 1, "italic": True},
}


class Book:
    """Writes on the sheet that was added last."""

    def __init__(self, book: "Workbook") -> None:
        self.book = book
        self.formats = dict[str, "Format"]()

    def add(self, title: str) -> None:
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", f"{len(self.book.worksheets()) + 1} {title}")
        # Excel's limit of 31 counts an emoji twice.
        self.sheet = self.book.add_worksheet(name.encode("utf-16-le")[:62].decode("utf-16-le", "ignore").strip())
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)

    def look(self, **properties: object) -> "Format":
        if (key := repr(sorted(properties.items()))) not in self.formats:
            self.formats[key] = self.book.add_format(properties)
        return self.formats[key]

    def text(self, row: int, column: int, words: str, across: int = 1, /, **look: object) -> None:
        if across > 1:
            self.sheet.merge_range(row, column, row, column + across - 1, "", self.look(**look))
        # XlsxWriter takes a string wrapped in <r> tags for ready-made XML.
        if words.startswith("<r>") and words.endswith("</r>"):
            self.sheet.write_rich_string(row, column, words[:1], words[1:2], words[2:], self.look(**look))
        elif words:
            self.sheet.write_string(row, column, words, self.look(**look))
        else:
            self.sheet.write_blank(row, column, None, self.look(**look))

    def prose(self, row: int, words: str, across: int, width: int, **look: object) -> None:
        """Merged cells do not grow with their text, so the row's height is set for `width` letters to a line."""
        self.text(row, 0, words, across, text_wrap=True, valign="top", **look)
        self.sheet.set_row(row, min(15 * sum(len(line) // width + 1 for line in words.split("\n")) + 3, 409))

    def plain(self, title: str, table: pd.DataFrame) -> None:
        self.add(title)
        self.sheet.freeze_panes(1, 0)
        for at, (name, column) in enumerate(table.items()):
            self.text(0, at, str(name), bottom=1, **_HEAD)
            longest = 12
            for row, value in enumerate(column, 1):
                if isinstance(value, bool | np.bool_):
                    self.sheet.write_boolean(row, at, bool(value))
                elif isinstance(value, int | float | np.number):
                    if math.isfinite(value):
                        self.sheet.write_number(row, at, value)
                elif not pd.isna(value):
                    self.text(row, at, str(value), text_wrap=len(str(value)) > 100, valign="top")
                    longest = max(longest, len(str(value)))
            self.sheet.set_column(at, at, min(max(longest, len(str(name))) + 2, 100))

    def figures(self, row: int, column: int, cell: Cell, headings: list[str], **look: object) -> None:
        """A number is stored whole. Its rounding and its footnote's mark are a format, so it can be computed with."""
        if not cell.figures:
            self.text(row, column, cell.text + f" {cell.mark}" * bool(cell.mark), align="right", **look)
        for place, (name, value) in enumerate(cell.figures):
            digits = "#,##0" if name == "n" else "#,##0" + ".".ljust(cell.decimals + 1, "0") * (cell.decimals > 0)
            digits += "%" * (cell.percent and name != "n") + f'" {cell.mark}"' * (bool(cell.mark) and not place)
            if math.isfinite(value):
                at = column + (headings.index(name) if place else 0)
                self.sheet.write_number(row, at, value, self.look(num_format=digits, **look))

    def laid_out(self, part: Section, grid: Grid) -> None:
        self.add(part.title)
        self.sheet.hide_gridlines(2)
        headings = []
        for at in range(len(grid.columns)):
            later = {name for line in grid.lines for name, _ in line.cells[at].figures[1:]}
            headings.append(["Estimate" * bool(later), *(name for name in _FIGURES if name in later)])
        starts = np.cumsum([1, *map(len, headings)]).tolist()
        if starts[-1] > MOST_COLUMNS:
            said = f"This table is too wide for Excel, at {starts[-1]:,} columns. The next sheet has its figures."
            self.text(0, 0, said, bold=True)
            return
        across = min(starts[-1], 11)
        labels = min(max(len(line.label) for line in grid.lines) + 5, 50)
        width = labels + 12 * (across - 1)
        self.sheet.set_column(0, 0, labels)
        self.sheet.repeat_columns(0)
        self.sheet.fit_to_pages(-(-starts[-1] // 15), 0)
        self.sheet.set_column(1, starts[-1], 12)
        self.text(0, 0, part.title, bold=True, font_size=13)
        row = 2
        at = 0
        for shared, count in [("", -1), *(grid.spans or [("", len(grid.columns))])]:
            first, last = (0, 1) if count < 0 else (starts[at], starts[at + count])
            self.text(row, first, shared, last - first, align="center", top=2, left=int(count > 0), **_HEAD)
            at += max(count, 0)
        self.text(row + 1, 0, "", **_HEAD)
        self.text(row + 2, 0, "", bottom=1, **_HEAD)
        for start, (_, name), own in zip(starts, grid.columns, headings, strict=False):
            self.text(row + 1, start, name, len(own), align="center", left=1, **_HEAD)
            for place, heading in enumerate(own):
                self.text(row + 2, start + place, heading, align="right", bottom=1, left=int(not place), **_HEAD)
        self.sheet.set_row(row, 32)
        self.sheet.set_row(row + 1, 32)
        self.sheet.freeze_panes(row + 3, 1)
        for row, line in enumerate(grid.lines, 5):
            self.text(row, 0, line.label, text_wrap=True, **_LINES[line.style])
            self.sheet.set_row(row, 15 * (len(line.label) // (labels - 4) + 1) + 1)
            for start, cell, own in zip(starts, line.cells, headings, strict=False):
                self.figures(row, start, cell, own, italic=line.style == "quiet")
        self.text(row + 1, 0, "", starts[-1], top=2)
        for below, words in enumerate(filter(None, (*grid.footnotes, *part.notes, part.pin.comment)), row + 2):
            self.prose(below, words, across, width)
