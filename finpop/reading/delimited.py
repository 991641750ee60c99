"""Text files: their separator and their cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow

from finpop.reading.grid import Grid
from finpop.reading.header import Header, Row, first_rows
from finpop.reading.sizes import check_size
from finpop_core.base.errors import InputError

DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_NO_DELIMITER = "\x1f"
_END = "\x1e"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def _refuse_other_things(data: bytes) -> None:
    binary = len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:5000])) > 5
    if (at := data.find(b"\x00")) >= 0 and not binary:
        line = data.count(b"\n", 0, at) + 1
        raise InputError(
            f"Line {line:,} holds a NUL byte, which text never has.", "Delete it there, or export the file again."
        )
    if binary:
        raise InputError(
            "The file holds bytes that are not text, and is not a table in any format that finpop reads.",
            "Save it as CSV or as an Excel workbook.",
        )
    if re.match(rb"\s*(<!doctype|<html|<\?xml|<table|\{\s*\"|\[\s*\{)", data[:200], re.IGNORECASE):
        raise InputError(
            "The file is a web page, XML or JSON, not a table.", "Open it in a spreadsheet program and save it as CSV."
        )


def _refuse_fixed_width(lines: list[str]) -> None:
    """Long records of a few lengths, nearly all digits, with no header: IPUMS and most census files come so."""
    lengths = {len(line) for line in lines}
    whole = "".join(lines[:20])
    if len(lines) < 2 or len(lengths) > min(3, len(lines) / 2) or min(lengths) < 20:
        return
    if sum(map(str.isdigit, lines[0])) > 0.4 * len(lines[0]) and sum(map(str.isalpha, whole)) < 0.3 * len(whole):
        raise InputError(
            "This is a fixed-width file: nothing separates its fields, and their positions are in another file.",
            "Download the data as Stata, SPSS, SAS or CSV instead. On IPUMS, change the extract's data format.",
        )


def find_delimiter(data: bytes) -> str:
    """The separator that gives the most lines the same number of fields."""
    lines = list[str]()
    for match in itertools.islice(_LINE.finditer(data), 300):
        if match.start() > 100_000 and len(lines) > 8:
            break
        if (line := match[0].decode().rstrip("\r\n")).strip():
            lines.append(line)
    if (
        len(lines) > 1
        and "," not in lines[0]
        and not lines[0].isdigit()
        and all(re.fullmatch(r"[-+]?[0-9.]+(,[0-9]+)*(\.[0-9]+)?", line) for line in lines[1:])
    ):
        return _NO_DELIMITER
    if lines and re.fullmatch(r'"[^"]*"( "[^"]*")+', lines[0]):
        return " "
    best = _NO_DELIMITER
    best_share = 0.34
    for delimiter in (each for each in list(DELIMITERS)[:-1] if any(each in line for line in lines)):
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
        except csv.Error:
            continue
        parted = Counter(width for width in widths if width > 1)
        # Lines that merely differ in length still count for something, so a ragged file is recognised and reported.
        share = (max(parted.values(), default=0) + parted.total()) / (2 * len(widths))
        if share > best_share:
            best = delimiter
            best_share = share
    if best == _NO_DELIMITER:
        _refuse_fixed_width(lines)
    return best


def _count(data: bytes, mark: bytes) -> int:
    """bytes.count, several times faster."""
    codes = np.frombuffer(data, np.uint8)
    step = 1 << 18
    blocks = range(0, len(codes) if mark in data else 0, step)
    return sum(int(np.count_nonzero(codes[at : at + step] == mark[0])) for at in blocks)


def _never_closed(line: int) -> InputError:
    return InputError(
        f"A quotation mark on line {line:,} is never closed.", "Close it, or save the file again if it was cut off."
    )


class TextFile:
    """UTF-8 text with a separator. `head` has its first rows, and `rows` is at least their number in all."""

    def __init__(self, data: bytes, delimiter: str | None, header_row: int | None) -> None:
        _refuse_other_things(data)
        if hint := re.match(rb'"?sep=([^\r\n"])"?\r?\n', data):
            delimiter = delimiter or hint[1].decode(errors="replace")
            data = b"\n" + data[hint.end() :]
        self.delimiter = delimiter or find_delimiter(data)
        if len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n':
            raise InputError(
                f"{self.delimiter!r} cannot separate fields.", "Use a comma, a semicolon, a tab, a bar or a space."
            )
        self._data = data
        self._ends = [0]
        self._lengths = [0]
        self.rows = max(_count(data, b"\n"), _count(data, b"\r"))
        self.head = first_rows(self._first_lines(), header_row)
        if self.delimiter != "," and self._has_row_names():
            top = min(self.head)
            self.head[top] = ["", *self.head[top][:-1]]
            self._lengths[top] += 1

    def _first_lines(self) -> Iterator[Row]:
        """Rows from the top, noting how many fields each has and where it ends."""
        end = 0

        def lines() -> Iterator[str]:
            nonlocal end
            for match in _LINE.finditer(self._data):
                end = match.end()
                yield match[0].decode()

        try:
            for row in csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True):
                self._ends.append(end)
                self._lengths.append(len(row))
                yield row
        except csv.Error:
            raise _never_closed(len(self._ends)) from None

    def _has_row_names(self) -> bool:
        """R's write.table starts each row with a name of its own, and leaves that column out of the header."""
        top, *lines = self.head
        body = list(self.head.values())[1:]
        return (
            len(body) > 1
            and self._lengths[top] > 1
            and all(self._lengths[line] == self._lengths[top] + 1 for line in lines)
            and len({row[0] for row in body}) == len(body)
            and any(row[-1] for row in body)
            and any(re.fullmatch(r"-?[0-9][0-9.,]*", cell) for cell in body[0])
        )

    def below(self, header: Header, positions: list[int] | None) -> Grid:
        """The cells below the header: those at `positions`, or all."""
        data = self._data
        start = self._ends[header.last]
        expected = self._lengths[header.line or min(self.head)]
        first_line = header.last + 1
        quotes = _count(data, b'"')
        if quotes % 2 == 0 and not (quotes and b' "' in data and self._spaced_quotes()) and self.delimiter != " ":
            try:
                cells = _rectangle(pa.py_buffer(data)[start:], self.delimiter, expected, positions, bool(quotes))
                return Grid(cells, first_line + np.arange(len(cells[min(cells)])))
            except pa.ArrowInvalid:
                pass
        lengths = self._all_lengths()[header.last :]
        count = len(lengths)
        width = int(lengths.max(initial=expected))
        kept = list(range(width)) if positions is None else sorted({*positions, *range(expected, width)})
        check_size(count, len(kept))
        out = io.StringIO()
        padded = (row + [""] * (width - len(row)) for row in self._rows(data[start:]))
        csv.writer(out).writerows([row[at] for at in kept] for row in padded)
        # A line more, because Arrow refuses a file that has none.
        squared = _rectangle(pa.py_buffer(out.getvalue().encode() + b"\n"), ",", len(kept), None, True)
        cells = {at: column[:count] for at, column in zip(kept, squared.values(), strict=True)}
        cut = 0 if data.endswith((b"\n", b"\r")) else header.last + count
        return Grid(cells, first_line + np.arange(count), lengths=lengths, expected=expected, cut=cut)

    def _spaced_quotes(self) -> bool:
        """Arrow takes a quotation mark for text if a space stands between it and the separator."""
        return bool(re.search(rb"[\r\n" + re.escape(self.delimiter.encode()) + rb'] +"', self._data))

    def _rows(self, data: bytes) -> Iterator[Row]:
        text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
        return csv.reader(text, delimiter=self.delimiter, skipinitialspace=True)

    def _all_lengths(self) -> np.ndarray:
        closed = self._data + (b"" if self._data.endswith((b"\n", b"\r")) else b"\n") + _END.encode()
        lengths: list[int] = []
        last = None
        try:
            for last in self._rows(closed):
                lengths.append(len(last))
        except csv.Error:
            last = None
        if last != [_END]:
            raise _never_closed(len(lengths) + (last is None))
        return np.array(lengths[:-1], dtype=int)


def _rectangle(
    data: pa.Buffer, delimiter: str, width: int, positions: list[int] | None, quoted: bool
) -> dict[int, pa.ChunkedArray]:
    """Arrow's fast parser, which needs every line to have `width` fields."""
    kept = range(width) if positions is None else [at for at in positions if at < width]
    names = list(map(str, kept))
    table = arrow.read_csv(
        pa.BufferReader(data),
        # Each block makes a piece of every column, so a wide file needs large blocks.
        arrow.ReadOptions(
            column_names=list(map(str, range(width))),
            block_size=min(max(1 << 22, width << 12), 1 << 27),
            use_threads=data.size > 1 << 20,
        ),
        arrow.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
        arrow.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()), include_columns=names, check_utf8=False
        ),
    )
    return dict(zip(kept, table.columns, strict=True))
