"""Excel and OpenDocument workbooks."""

import datetime
import io
import math
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from finpop.reading import sheet_scans
from finpop.reading.findings import EMPTY, FILE, NUMBERS, Findings
from finpop.reading.grid import Grid
from finpop.reading.header import Header, first_rows
from finpop.reading.table import chosen_part
from finpop_core.base import limits
from finpop_core.base.errors import InputError, counted, quoted
from finpop_core.base.labels import text

# A workbook's cells are held as Python objects while it is read, so they cost more than a text file's.
MOST_CELLS = 30_000_000
_FAILED = "errors such as #DIV/0!"
_UNCALCULATED = "formulas that were never calculated (open the workbook and save it again)"


def _written(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().replace("T", " ")
    return text(value)


def _in_seconds(cell: object) -> object:
    """Beside a length of time, what looks like a time of day is one too."""
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell


def _named(header: Header, positions: Iterable[int]) -> str:
    return quoted(header.names[at] or f"column {at + 1}" for at in sorted(set(positions)))


class Sheet:
    """The chosen sheet of a workbook, by default the fullest of those that are not hidden.

    Attributes:
        head: its first rows. `rows` counts them all.
        percents: the workbook may show some numbers as percentages.
    """

    def __init__(self, data: bytes, sheet: str | None, header_row: int | None, found: Findings) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        zipped = data.startswith(b"PK")
        if not zipped and "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError("The workbook is protected by a password.", "Open it, and save a copy without one.")
        scans, self.percents = sheet_scans.scan_sheets(data) if zipped else ({}, True)
        if zipped and b"mimetype" in data[:100]:
            # An OpenDocument file is parsed whole, whichever sheet is wanted.
            _check_extent(*scans.values())
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        self.names = names = [each.name for each in sheets]
        if not sheets:
            raise InputError("The workbook holds only charts.", "Choose one with a sheet of cells.")

        def fullness(name: str) -> int:
            """A sheet's area, unless a stray cell has made it mostly empty."""
            if (scan := scans.get(name)) and scan.rows * scan.columns > min(20 * scan.filled, MOST_CELLS):
                return scan.filled
            return (each := book.get_sheet_by_name(name)).height * each.width

        # A hidden sheet is read only if it is asked for, or there is no other.
        offered = [each.name for each in sheets if sheet or each.visible == SheetVisibleEnum.Visible] or names
        self.name = sheet = chosen_part(sheet, offered, "sheet", found, best="fullest", size=fullness)
        if hidden := [name for name in names if name not in offered]:
            found.note(FILE, f"Passed over what the workbook hides: {quoted(hidden)}.")
        self._found = found
        self._scan = scans.get(sheet) or sheet_scans.Scan(failed=set() if zipped else sheet_scans.failed_in_xls(data))
        _check_extent(self._scan)
        chosen = book.get_sheet_by_name(sheet)
        self._cells = chosen.to_python(skip_empty_area=False) if chosen.height else []
        self._merged = chosen.merged_cell_ranges or []
        self.rows = len(self._cells)
        self.head = first_rows((list(map(_written, row)) for row in self._cells), header_row)

    def texts(self) -> list[list[str]]:
        """Every row, with each cell as it is written."""
        return [list(map(_written, row)) for row in self._cells]

    def below(self, header: Header, positions: list[int] | None) -> Grid:
        """The cells below the header: those at `positions`, or all."""
        self._fill_merged(header)
        last = header.last
        body = self._cells[last:]
        kept = range(len(header.names)) if positions is None else positions
        cells = {}
        native = {}
        for at in kept:
            column: list[object] = [row[at] for row in body]
            if datetime.timedelta in set(map(type, column)):
                column = list(map(_in_seconds, column))
                self._found.note(NUMBERS, f"'{header.names[at]}' holds lengths of time, which are read as seconds.")
            stored = np.array([each if type(each) in (int, float) else math.nan for each in column], dtype=float)
            texts = ["" if type(each) in (int, float) else _written(each) for each in column]
            cells[at] = pa.chunked_array([pa.array(texts, pa.large_string())])
            if not np.isnan(stored).all():
                native[at] = stored
        for places, what in ((self._scan.failed, _FAILED), (self._scan.uncalculated, _UNCALCULATED)):
            empty = [at for row, at in places if at in cells and row >= last and self._is_blank(row, at)]
            if empty:
                names = _named(header, empty)
                self._found.caution(EMPTY, f"Read as empty: {counted(len(empty), 'cell')} of {names} with {what}.")
        return Grid(cells, last + 1 + np.arange(len(body)), native)

    def _is_blank(self, row: int, column: int) -> bool:
        return row >= self.rows or self._cells[row][column] == ""

    def _fill_merged(self, header: Header) -> None:
        """A cell merged over several rows holds for each of them."""
        filled = set()
        for (top, left), (bottom, _) in self._merged:
            if header.last <= top < min(bottom, self.rows) and left < len(header.names):
                first, *others = self._cells[top : bottom + 1]
                for row in others:
                    if any(each != "" for each in row):
                        row[left] = first[left]
                        filled.add(left)
        if filled:
            names = _named(header, filled)
            self._found.note(EMPTY, f"In {names}, a merged cell's value is given to every row that it spans.")


def _check_extent(*scans: sheet_scans.Scan) -> None:
    for scan in scans:
        remedy = "Delete stray cells far from the table, or save the sheet as CSV."
        limits.at_most(scan.rows * scan.columns, MOST_CELLS, "cells in a sheet", remedy)
