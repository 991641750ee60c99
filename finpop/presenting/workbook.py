"""Sheets of a workbook: tables laid out for reading, or plain at full precision. Text stays text."""

import itertools
import math
import re
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING

import pandas as pd

from finpop.presenting.contents import Section
from finpop.presenting.grids import Cell, Grid
from finpop.presenting.sentences import to_places

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.worksheet import Worksheet

# Excel's own limit.
MOST_COLUMNS = 16_384
# The figures that a cell may hold after its first.
_FURTHER = ("Lower", "Upper", "SE", "n")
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
        self.look = cache(lambda **properties: book.add_format(properties))

    def add(self, title: str) -> "Worksheet":
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", f"{len(self.book.worksheets()) + 1} {title}")
        # Excel's limit of 31 counts an emoji twice.
        name = name.encode("utf-16-le")[:62].decode("utf-16-le", "ignore").strip()
        self.sheet = sheet = self.book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def text(self, row: int, column: int, words: str, across: int = 1, /, **properties: object) -> None:
        sheet = self.sheet
        look = self.look(**properties)
        if across > 1:
            sheet.merge_range(row, column, row, column + across - 1, data="", cell_format=look)
        # XlsxWriter takes a string wrapped in <r> tags for ready-made XML.
        if words.startswith("<r>") and words.endswith("</r>"):
            parts = "<", "r", words[2:]
            sheet.write_rich_string(row, column, *parts, look)
        elif words:
            sheet.write_string(row, column, words, look)
        else:
            sheet.write_blank(row, column, None, look)

    def plain(self, title: str, table: pd.DataFrame) -> None:
        sheet = self.add(title)
        sheet.freeze_panes(1, 0)
        for at, (name, column) in enumerate(table.items()):
            heading = str(name)
            self.text(0, at, heading, bottom=1, **_HEAD)
            longest = max(len(heading), 12)
            for row, value in enumerate(column.tolist(), 1):
                if isinstance(value, Real):
                    if math.isfinite(value):
                        sheet.write(row, at, value)
                elif not pd.isna(value):
                    words = str(value)
                    self.text(row, at, words, text_wrap=len(words) > 100, valign="top")
                    longest = max(longest, len(words))
            sheet.set_column(at, at, min(longest + 2, 100))

    def figures(self, row: int, column: int, cell: Cell, headings: list[str], **look: object) -> None:
        """A number is stored whole. Its rounding and its footnote's mark are a format, so it can be computed with."""
        mark = cell.mark
        if not cell.figures:
            self.text(row, column, f"{cell.text} {mark}" if mark else cell.text, align="right", **look)
        # Such as #,##0.0%.
        rounding = f"#,##{to_places(0, cell.decimals)}{'%' if cell.percent else ''}"
        for place, (name, value) in enumerate(cell.figures.items()):
            digits = "#,##0" if name == "n" else rounding
            if mark and not place:
                digits += f'" {mark}"'
            if math.isfinite(value):
                at = column + headings.index(name) if place else column
                self.sheet.write_number(row, at, value, self.look(num_format=digits, **look))

    def laid_out(self, part: Section, grid: Grid) -> None:
        """The title in row 0, the shared headings in row 2, the columns' own in row 3, and their figures' in row 4."""
        sheet = self.add(part.title)
        text = self.text
        sheet.hide_gridlines(2)
        rows = grid.lines
        headings = []
        for cells in zip(*(line.cells for line in rows), strict=True):
            held = {name for cell in cells for name in list(cell.figures)[1:]}
            further = [name for name in _FURTHER if name in held]
            headings.append(["Estimate" if further else "", *further])
        starts = list(itertools.accumulate(map(len, headings), initial=1))
        width = starts[-1]
        if width > MOST_COLUMNS:
            said = f"This table is too wide for Excel, at {width:,} columns. The next sheet has its figures."
            text(0, 0, said, bold=True)
            return
        labels = min(max(len(line.label) for line in rows) + 5, 50)
        sheet.set_column(0, 0, labels)
        sheet.repeat_columns(0)
        sheet.fit_to_pages(math.ceil(width / 15), 0)
        sheet.set_column(1, width, 12)
        text(0, 0, part.title, bold=True, font_size=13)
        text(2, 0, "", align="center", top=2, **_HEAD)
        text(3, 0, "", **_HEAD)
        text(4, 0, "", bottom=1, **_HEAD)
        at = 0
        for shared, count in grid.spans:
            first = starts[at]
            at += count
            text(2, first, shared, starts[at] - first, align="center", top=2, left=1, **_HEAD)
        for start, (_, name), own in zip(starts, grid.columns, headings, strict=False):
            text(3, start, name, len(own), align="center", left=1, **_HEAD)
            for place, heading in enumerate(own):
                text(4, start + place, heading, align="right", bottom=1, left=0 if place else 1, **_HEAD)
        sheet.set_row(2, 32)
        sheet.set_row(3, 32)
        sheet.freeze_panes(5, 1)
        for row, line in enumerate(rows, 5):
            text(row, 0, line.label, text_wrap=True, **_LINES[line.style])
            sheet.set_row(row, 15 * (len(line.label) // (labels - 4)) + 16)
            for start, cell, own in zip(starts, line.cells, headings, strict=False):
                self.figures(row, start, cell, own, italic=line.style == "quiet")
        text(row + 1, 0, "", width, top=2)
        # Merged cells do not grow with their text, so a row's height is set for so many letters to a line.
        across = min(width, 11)
        letters = labels + 12 * (across - 1)
        for below, words in enumerate(filter(None, (*grid.footnotes, *part.notes, part.pin.comment)), row + 2):
            text(below, 0, words, across, text_wrap=True, valign="top")
            lines = sum(len(line) // letters + 1 for line in words.split("\n"))
            sheet.set_row(below, min(15 * lines + 3, 409))
