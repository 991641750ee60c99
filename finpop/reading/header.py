"""Finding the column names among the first lines of a sheet."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from finpop.reading.findings import NAMES, SKIPPED, Findings
from finpop.reading.non_answers import is_non_answer
from finpop.reading.numerals import GAPS, PADDING
from finpop_core.base.errors import InputError, counted, quoted

Row = list[str]
_NUMBERLIKE = re.compile(r"[-+(]?[$€£]?\s?[0-9][0-9.,' ]*([eE][-+]?[0-9]+)?\s?[%$€£)]?").fullmatch
_UNITS = re.compile(r"|[-=]+|%|\([^0-9]*\)|\[[^0-9]*\]").fullmatch
# What SurveyMonkey puts under a question that has no parts.
_NO_PART = ("", "Response", "Open-Ended Response")


@dataclass(frozen=True)
class Header:
    """Where a table's data start, and what its columns are called.

    Attributes:
        line: the line of the column names, or 0 if there are none.
        last: the last line above the data.
        written: the cells of `line`, by position; `names` and `labels` are by position too.
    """

    line: int
    last: int
    written: Row
    names: Row
    labels: Row


def unique_names(names: Iterable[object], found: Findings) -> list[str]:
    """Column names with spacing tidied, blanks filled in and repeats numbered."""
    tidy = [" ".join(str(name).split()) for name in names]
    taken = set(tidy)
    made = dict[str, None]()
    copies = Counter[str]()
    for position, name in enumerate(tidy, 1):
        new = name or f"column {position}"
        while new in made or (new != name and new in taken):
            copies[name] += 1
            new = f"{name or 'column'} ({copies[name] + 1})"
        made[new] = None
    changed = [name for name in made if name not in taken]
    if changed and any(tidy):
        found.note(NAMES, f"Columns with no name, or a repeated one, are now called {quoted(changed)}.")
    return list(made)


def first_rows(rows: Iterable[Row], header_row: int | None) -> dict[int, Row]:
    """Enough of the rows that are not blank to find the header in, by line, trimmed and of one length."""
    head = dict[int, Row]()
    cells = 0
    for line, row in enumerate(rows, 1):
        if any(trimmed := [cell.strip(PADDING) for cell in row]):
            head[line] = trimmed
            cells += len(row)
        if line > (header_row or 0) + 8 and (len(head) >= 200 or (cells > 20_000 and len(head) >= 10)):
            break
    if not head:
        raise InputError("The file holds no data.", "Choose a file, or a sheet, with a table in it.")
    width = max(map(len, head.values()))
    return {line: row + [""] * (width - len(row)) for line, row in head.items()}


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _has_number(row: Row) -> bool:
    return any(map(_NUMBERLIKE, row))


def _is_counted(row: Row) -> bool:
    """pandas calls unnamed columns 0, 1, 2 and so on, after a blank for its index."""
    names = row if row[0] else row[1:]
    return names == list(map(str, range(len(names)))) and (len(names) > 2 or not row[0])


def _is_data(row: Row, rows: list[Row]) -> bool:
    """The first full row is already data."""
    cells = list(filter(None, row))
    two_columns = len(cells) == 2 and sum(map(any, zip(*rows, strict=True))) == 2
    pair = two_columns and _NUMBERLIKE(cells[1]) and cells[1] != "0"
    return bool(pair or all(map(_NUMBERLIKE, cells))) and not _is_counted(row)


def _is_wording(row: Row, body: list[Row]) -> bool:
    """The row has words, and nothing else, above columns of numbers, and none of its cells comes again below."""
    if _has_number(row):
        return False
    above_numbers = []
    for cell, *column in zip(row, *body, strict=True):
        values = [each for each in column if each.lower() not in GAPS]
        if cell and values and all(map(_NUMBERLIKE, values)):
            if cell.lower() in GAPS or is_non_answer(cell):
                return False
            above_numbers.append(cell)
    return len(above_numbers) > 1 or any(cell in _NO_PART or cell.count(" ") > 1 for cell in above_numbers)


def _spans(rows: list[Row]) -> bool:
    """The first row's names each span several columns, which the second row tells apart."""
    if len(rows) < 3:
        return False
    upper, lower, *body = rows
    pairs = list(zip(upper, lower, strict=True))
    if _filled(upper) < 2 or not any(low and not up for up, low in pairs):
        return False
    parts = list(filter(None, lower))
    if any(part in _NO_PART for part in parts):
        return True
    alone = any(up and low in ("", up) for up, low in pairs)
    return (alone or len(set(parts)) < len(parts)) and _is_wording(lower, body)


def _spanned(upper: Row, lower: Row) -> Row:
    names = []
    above = ""
    for up, low in zip(upper, lower, strict=True):
        above = up or above
        part = f"{above}: {low}" if above else low
        names.append(up if low in (*_NO_PART, up) else part)
    return names


def _first_of_header(rows: list[Row]) -> int:
    if _is_counted(rows[0]):
        return 0
    counts = list(map(_filled, rows))
    width = sorted(counts)[len(counts) * 3 // 4]
    first = next(at for at, count in enumerate(counts) if count > width / 2)
    for at in range(max(first - 1, 0), first + 1):
        if _spans(rows[at:]):
            return at
    if counts[first] < width:
        # A title can spread over several cells; the header is then the first full row of words above the numbers.
        later = next((at for at in range(first, min(first + 8, len(rows) - 1)) if counts[at] >= width), None)
        if later and not _has_number(rows[later]) and _has_number(rows[later + 1]):
            return later
    return first


def find_header(head: dict[int, Row], header_row: int | None, found: Findings) -> Header:
    """`head` is from `first_rows`. A `header_row` is taken at its word, and 0 says that there is none."""
    lines = list(head)
    rows = list(head.values())
    blank = [""] * len(rows[0])
    if header_row and header_row not in head:
        raise InputError(f"Line {header_row} is empty, so it cannot hold the column names.", "Choose another line.")
    at = lines.index(header_row) if header_row else _first_of_header(rows)
    spans = _spans(rows[at:])
    written, *below = rows[at:]
    line, *lines = lines[at:]
    if header_row == 0 or (header_row is None and not spans and _is_data(written, rows)):
        found.note(NAMES, "The first row is read as data, so the columns are numbered.")
        return Header(0, 0, blank, blank, blank)
    if at:
        found.note(SKIPPED, f"Skipped {counted(at, 'title row')} above the column names on line {line}.")
    names = written
    labels = blank
    last = line
    if len(below) > 1:
        second, *body = below
        next_line = lines[0]
        qualtrics = any(cell.startswith('{"ImportId"') for cell in body[0])
        if _filled(names) > 1 and all(map(_UNITS, second)):
            last = next_line
            found.note(SKIPPED, f"Skipped line {last}, which holds units or rules and no data.")
        elif spans and not qualtrics:
            names = _spanned(names, second)
            last = next_line
            found.note(NAMES, f"The column names come from lines {line} and {last} together.")
        elif qualtrics or (_filled(second) >= _filled(names) > 1 and _is_wording(second, body)):
            labels = second
            last = next_line
            found.note(NAMES, f"Line {last} describes the columns, and gives their labels.")
            if qualtrics:
                last = lines[1]
                found.note(SKIPPED, f"Skipped line {last}, which holds Qualtrics's own names for the columns.")
    return Header(line, last, written, names, labels)
