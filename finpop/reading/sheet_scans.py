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
        self.filled = self.filled + count
        self.rows = max(self.rows, row)
        self.columns = max(self.columns, column)


def _place(letters: bytes, row: bytes) -> tuple[int, int]:
    return int(row) - 1, sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1


def _tags(content: bytes, name: str) -> Iterator[dict[str, str]]:
    for tag in re.findall(rf"<(?:\w+:)?{name} [^>]*>", content.decode(errors="replace")):
        yield {key.split(":")[-1].lower(): html.unescape(value) for key, _, value in _ATTRIBUTE.findall(tag)}


def _xml_sheet(sheet: IO[bytes]) -> Scan:
    scan = Scan()
    tail = b""
    while block := sheet.read(1 << 22):
        block, tail = tail + block, block[-500:]
        if cells := _CELL.findall(block):
            widest = max({letters for letters, _ in cells}, key=lambda letters: (len(letters), letters))
            scan.add(max(int(row) for _, row in cells), _place(widest, b"1")[1] + 1, len(cells))
        if b't="e"' in block:
            scan.failed.update(_place(*cell) for cell in _FAILED.findall(block))
        if re.search(rb"[<:]f[ >]", block):
            scan.uncalculated.update(_place(*cell) for cell in _UNCALCULATED.findall(block))
    return scan


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """The records of an xlsb part. Each starts with its type and size, seven bits to a byte ([MS-XLSB] 2.1.4)."""
    at = 0
    while at < len(content):
        numbers = [0, 0]
        for which in (0, 1):
            for shift in range(0, 28, 7):
                byte = content[at]
                at = at + 1
                numbers[which] |= (byte & 127) << shift
                if byte < 128:
                    break
        yield numbers[0], content[at : at + numbers[1]]
        at += numbers[1]


def _binary_sheet(content: bytes) -> Scan:
    scan = Scan()
    row = 0
    for kind, body in _records(content):
        if kind == 0:
            row = int.from_bytes(body[:4], "little")
        elif 2 <= kind <= 11:
            column = int.from_bytes(body[:4], "little")
            scan.add(row + 1, column + 1)
            scan.failed.update([(row, column)] * (kind in (3, 11)))
    return scan


def _binary_parts(content: bytes) -> Iterator[tuple[str, str]]:
    """Each sheet's name and relationship, from the BrtBundleSh records."""
    for body in (body for kind, body in _records(content) if kind == 156):
        end = 12 + 2 * int.from_bytes(body[8:12], "little")
        yield body[end + 4 :].decode("utf-16-le"), body[12:end].decode("utf-16-le")


def _open_document(content: bytes) -> dict[str, Scan]:
    """OpenDocument can say 'repeat this a million times' in a few bytes."""

    def repeats(tag: bytes, what: bytes) -> int:
        found = re.search(rb"number-" + what + rb'-repeated="(\d{1,18})"', tag)
        return int(found[1]) if found else 1

    scans = dict[str, Scan]()
    scan = Scan()
    rows = columns = times = 0
    for match in re.finditer(rb"<table:(table|table-row|table-cell|covered-table-cell)[ />][^<]*", content):
        if match[1] == b"table":
            scan = scans[next(_tags(match[0], "table"), {}).get("name", "")] = Scan()
            rows = 0
        elif match[1] == b"table-row":
            times = repeats(match[0], b"rows")
            rows = rows + times
            columns = 0
        else:
            across = repeats(match[0], b"columns")
            columns += across
            if b"value-type" in match[0]:
                scan.add(rows, columns, times * across)
            if b'value-type="error"' in match[0]:
                scan.failed.add((rows - 1, columns - 1))
            elif b":formula=" in match[0] and b"value-type" not in match[0] and match[0].rstrip().endswith(b"/>"):
                scan.uncalculated.add((rows - 1, columns - 1))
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
