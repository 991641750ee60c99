"""A look at a workbook's raw sheets, for what its parser cannot be left to do.

The parser fills the whole rectangle up to the farthest cell, and reads failed or uncalculated formulas as empty.
"""

import html
import io
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

_ATTRIBUTE = re.compile(r"""([\w:]+)=(["'])(.*?)\2""")
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_FAILED = re.compile(rb'<(?:\w+:)?c (?=[^>]*t="e")[^>]*?r="([A-Z]{1,3})(\d{1,9})"')
_UNCALCULATED = re.compile(
    rb'<(?:\w+:)?c (?![^>]*t="str")[^>]*?r="([A-Z]{1,3})(\d{1,9})"[^>]*><(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?'
    rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?</(?:\w+:)?c>"
)
# BIFF8's BoolErr record with its error flag, and its Formula record with an error as the result ([MS-XLS] 2.4).
_FAILED_IN_XLS = re.compile(rb"(?s)\x05\x02\x08\x00(....)...\x01|\x06\x00..(....)..\x02\x00.\x00\x00\x00\xff\xff")


@dataclass
class Scan:
    """A sheet's number of filled cells, the rectangle that they span, and cells as (row, column) from 0."""

    filled: int = 0
    rows: int = 0
    columns: int = 0
    failed: set[tuple[int, int]] = field(default_factory=set)
    uncalculated: set[tuple[int, int]] = field(default_factory=set)

    def add(self, row: int, column: int, count: int = 1) -> None:
        self.filled += count
        self.rows = max(self.rows, row)
        self.columns = max(self.columns, column)


def _column(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def _places(pattern: re.Pattern[bytes], block: bytes) -> Iterator[tuple[int, int]]:
    return ((int(row) - 1, _column(letters) - 1) for letters, row in pattern.findall(block))


def _tags(content: bytes, name: str) -> Iterator[dict[str, str]]:
    for tag in re.findall(rf"<(?:\w+:)?{name} [^>]*>", content.decode(errors="replace")):
        yield {key.split(":")[-1].lower(): html.unescape(value) for key, _, value in _ATTRIBUTE.findall(tag)}


def _xml_sheet(sheet: IO[bytes]) -> Scan:
    scan = Scan()
    tail = b""
    while block := sheet.read(1 << 22):
        block = tail + block
        tail = block[-500:]
        if cells := _CELL.findall(block):
            columns = {letters for letters, _ in cells}
            scan.add(max(int(row) for _, row in cells), max(map(_column, columns)), len(cells))
        if b't="e"' in block:
            scan.failed.update(_places(_FAILED, block))
        if re.search(rb"[<:]f[ >]", block):
            scan.uncalculated.update(_places(_UNCALCULATED, block))
    return scan


def _seven_bits_at_a_time(stream: IO[bytes]) -> int:
    number = 0
    for shift in (0, 7, 14, 21):
        byte = stream.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """The records of an xlsb part. Each starts with its type and size ([MS-XLSB] 2.1.4)."""
    stream = io.BytesIO(content)
    while stream.tell() < len(content):
        kind = _seven_bits_at_a_time(stream)
        yield kind, stream.read(_seven_bits_at_a_time(stream))


def _binary_sheet(content: bytes) -> Scan:
    scan = Scan()
    row = 0
    for kind, body in _records(content):
        # A row's record starts with its number, and a cell's with that of its column.
        number = int.from_bytes(body[:4], "little")
        if kind == 0:
            row = number
        elif 2 <= kind <= 11:
            scan.add(row + 1, number + 1)
            if kind in (3, 11):
                scan.failed.add((row, number))
    return scan


def _binary_parts(content: bytes) -> Iterator[tuple[str, str]]:
    """Each sheet's name and relationship, from the BrtBundleSh records."""
    for kind, body in _records(content):
        if kind == 156:
            end = 12 + 2 * int.from_bytes(body[8:12], "little")
            yield body[end + 4 :].decode("utf-16-le"), body[12:end].decode("utf-16-le")


def _open_document(content: bytes) -> dict[str, Scan]:
    """OpenDocument can say 'repeat this a million times' in a few bytes."""

    def repeats(tag: bytes, what: bytes) -> int:
        found = re.search(rb"number-" + what + rb'-repeated="(\d{1,18})"', tag)
        return int(found[1]) if found else 1

    scans = {}
    scan = Scan()
    rows = columns = times = 0
    for match in re.finditer(rb"(<table:(table|table-row|table-cell|covered-table-cell)[ />][^<]*)", content):
        tag, kind = match.groups()
        if kind == b"table":
            scan = scans[next(_tags(tag, "table"), {}).get("name", "")] = Scan()
            rows = 0
        elif kind == b"table-row":
            times = repeats(tag, b"rows")
            rows += times
            columns = 0
        else:
            across = repeats(tag, b"columns")
            columns += across
            place = rows - 1, columns - 1
            if b"value-type" in tag:
                scan.add(rows, columns, times * across)
                if b'value-type="error"' in tag:
                    scan.failed.add(place)
            elif b":formula=" in tag and tag.rstrip().endswith(b"/>"):
                scan.uncalculated.add(place)
    return scans


def scan_sheets(data: bytes) -> tuple[dict[str, Scan], bool]:
    """The scans of a zipped workbook by sheet, and whether it may show numbers as percentages."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name.lower(): name for name in archive.namelist()}
        if "content.xml" in parts:
            content = archive.read("content.xml")
            return _open_document(content), b'"percentage"' in content
        binary = "xl/workbook.bin" in parts
        book = f"workbook.{'bin' if binary else 'xml'}"
        listed = archive.read(parts[f"xl/{book}"])
        sheets = _binary_parts(listed) if binary else ((each["name"], each["id"]) for each in _tags(listed, "sheet"))
        targets = _tags(archive.read(parts[f"xl/_rels/{book}.rels"]), "Relationship")
        paths = {each["id"]: "xl/" + each["target"].lower().lstrip("/").removeprefix("xl/") for each in targets}
        scans = {}
        for name, relationship in sheets:
            with archive.open(parts[paths[relationship]]) as sheet:
                scans[name] = _binary_sheet(sheet.read()) if binary else _xml_sheet(sheet)
        styles = archive.read(parts["xl/styles.xml"]) if "xl/styles.xml" in parts else b""
        return scans, binary or bool(re.search(rb'numFmtId="(9|10)"|formatCode="[^"]*%', styles))


def failed_in_xls(data: bytes) -> set[tuple[int, int]]:
    """The cells that hold an error on any sheet of an xls file."""
    return {struct.unpack("<HH", each[1] or each[2]) for each in _FAILED_IN_XLS.finditer(data)}
