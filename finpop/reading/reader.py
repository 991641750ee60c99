"""The one reader behind every upload and paste."""

import os
import re
import struct
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from finpop.reading import archives, encodings, numerals, r_frames, sizes, statistical, transport, typed
from finpop.reading.arrays import Column, arrays_of, as_frame
from finpop.reading.codebook import Codebook, Variable
from finpop.reading.delimited import TextFile
from finpop.reading.findings import FILE, SKIPPED, Findings
from finpop.reading.grid import Grid, data_rows
from finpop.reading.header import find_header, unique_names
from finpop.reading.review import review
from finpop.reading.table import Detected, Options, Table
from finpop.reading.totals import ends_with_total
from finpop.reading.workbooks import Sheet
from finpop_core.base import limits
from finpop_core.base.columns import names
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.base.limits import Progress

EXTENSIONS = {
    "text": ("csv", "tsv", "txt", "tab", "dat", "gz"),
    "workbook": ("xlsx", "xlsm", "xlsb", "xls", "ods"),
    "SPSS": ("sav", "zsav"),
    "SPSS portable": ("por",),
    "Stata": ("dta",),
    "SAS": ("sas7bdat",),
    "SAS transport": ("xpt",),
    "R": ("rds", "rda", "rdata"),
    "Parquet": ("parquet",),
}
_KNOWN = {extension for each in EXTENSIONS.values() for extension in each}
_SIGNATURES = {
    "workbook": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "SPSS": (b"$FL2", b"$FL3"),
    "Stata": (b"<stata_dta>", *(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIB",),
    "R": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00\x00"),
    "Parquet": (b"PAR1\x15",),
}
# Files that people mistake for data: what each is, and what to do instead.
_NOT_TABLES = {
    bytes(12) + b"\xc2\xea\x81\x63": (
        "a SAS catalogue of value labels",
        "Give the .sas7bdat file first, then add this.",
    ),
    b"**COMPRESSED**": ("a SAS CPORT file, which only SAS reads", "Ask for it as sas7bdat, XPORT or CSV."),
    b"%PDF": ("a PDF document", "Ask for the data as CSV or as an Excel workbook."),
    b"7z\xbc\xaf": ("a 7-Zip archive", "Unpack it first, and give the file in it."),
    b"Rar!\x1a": ("a RAR archive", "Unpack it first, and give the file in it."),
}
Source = str | os.PathLike[str] | bytes | IO[bytes] | IO[str]


def read_table(
    source: Source,
    *,
    name: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    columns: Collection[str] | None = None,
    text_columns: Collection[str] = (),
    keep_footer: bool = False,
    value_labels: bool = True,
    catalog: str | os.PathLike[str] | bytes | None = None,
    member: str | None = None,
    none: str | None = None,
    progress: Progress = None,
) -> Table:
    """Read a path, bytes or an open file. The format comes from the content, not from the name.

    Every option left at None is detected. One that the file's format has no use for is refused. A file that allows two
    readings raises AmbiguityError.

    Args:
        source: the file.
        name: its name, for messages, where `source` has none.
        sheet: the sheet of a workbook.
        encoding: that of a text file.
        delimiter: what parts the columns of a text file.
        decimal: its decimal mark, "." or ",".
        header_row: the line of the column names, counted from 1; 0 if there are none.
        columns: read only these, as a file beyond the limits needs.
        text_columns: columns to keep exactly as written.
        keep_footer: keep a closing Total row and footnotes as data.
        value_labels: replace codes by the labels that an SPSS, Stata, SAS or R file gives them.
        catalog: the .sas7bcat file in which SAS keeps its value labels.
        member: the file to read from a zip archive.
        none: whether the word None among counts is "zero" or "missing".
        progress: called with the share of a large SAS transport file that has been read.

    Example:
        >>> table = read_table(b"id,Q1\\nRespondent,How old are you?\\na,30\\nb,41\\n")
        >>> table.codebook["Q1"].label, table.frame["Q1"].tolist()
        ('How old are you?', [30, 41])
    """
    limits.check_progress(progress)
    labels = None if catalog is None else _content(catalog, None)[0]
    columns = None if columns is None else set(map(str, names(columns)))
    kept = set(map(str, names(text_columns)))
    options = Options(
        sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        columns=columns,
        text_columns=kept,
        keep_footer=keep_footer,
        value_labels=value_labels,
        catalog=labels,
        none=none,
    )
    found = Findings()
    kind = "compressed"
    members = list[str]()
    beside = None

    def whole_or_part(stream: IO[bytes], size: int) -> bytes:
        start = stream.read(len(transport.MARK))
        stream.seek(0)
        if start == transport.MARK and size > transport.WHOLE_BYTES:
            return transport.narrowed(stream, size, columns, progress or float)
        sizes.check_unpacked(size)
        return stream.read()

    try:
        data, name = _content(source, name, whole_or_part)
        data = archives.unpack(data)
        if data.startswith(b"PK\x03\x04"):
            kind = "zip or workbook"
            if unzipped := archives.unzip(data, member, _is_table, whole_or_part, found):
                data, name, members, beside = unzipped
                data = archives.unpack(data)
        if member is not None and not members:
            raise InputError(f"The file is not a zip archive, so it has no '{member}' in it.", "Leave out the member.")
        kind = _format(data)
        extension = Path(name).suffix[1:].lower()
        if extension in _KNOWN - {*EXTENSIONS[kind], "gz"}:
            found.note(FILE, f"The name ends in .{extension}, but the content is a {kind} file, and was read as one.")
        options.check_for(kind)
        read = _read_cells if kind in ("text", "workbook") else _read_typed
        table = read(data, kind, replace(options, catalog=labels or beside), found)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # Each parser has exceptions of its own, and a panic in a Rust one does not derive from Exception.
        raise _explained(error, kind) from error
    frame = table.frame
    if frame.empty:
        raise InputError("The file holds no rows.", "Choose a file with a table in it.")
    limits.at_most(len(frame), limits.ROWS, "rows", "Analyse a part of the survey at a time.")
    present = frame.columns.tolist()
    sizes.check_columns(kept, present)
    within: Detected = {"member": name} if members else {}
    return replace(
        table,
        notes=found.grouped(),
        detected={"format": kind, **within, **table.detected},
        codebook=table.codebook.for_columns(present),
        members=tuple(members),
    )


def read_pasted(pasted: str, **options: Any) -> Table:
    """Cells pasted from a spreadsheet, or lines typed with commas, semicolons or spaces between the fields."""
    table = read_table(pasted.encode() + b"\n", **options)
    lines = pasted.splitlines()
    if table.frame.shape[1] > 1 or not all(" " in line.strip() for line in lines if line.strip()):
        return table
    return read_table("\n".join("\t".join(line.rsplit(maxsplit=1)) for line in lines).encode() + b"\n", **options)


def _explained(error: BaseException, kind: str) -> InputError:
    """What a parser's exception says about the file."""
    said = " ".join(str(error).split()).rstrip(".")[:160] or type(error).__name__
    if isinstance(error, MemoryError):
        return InputError("The file does not fit in this computer's memory.", "Read only the columns that you need.")
    if re.search("(?i)password|encrypt", said):
        return InputError(f"The {kind} file is protected by a password.", "Open it, and save a copy without one.")
    if isinstance(error, UnicodeError):
        return InputError(f"The {kind} file holds text in an unexpected encoding.", "Choose its encoding.")
    broken = isinstance(error, EOFError | zipfile.BadZipFile | zlib.error | struct.error)
    if broken or re.search("(?i)unable to read|end of|truncated|magic bytes|fill whole|expected number|buffer", said):
        return InputError(f"The {kind} file is cut off or damaged ({said}).", "Save or download it again.")
    return InputError(
        f"The {kind} file cannot be read. Its parser reports: {said}.",
        "If the program that wrote it can open it, export it from there as CSV. If not, get a fresh copy.",
    )


def _format(data: bytes) -> str:
    for mark, (what, remedy) in _NOT_TABLES.items():
        if data.startswith(mark):
            raise InputError(f"The file is not a table but {what}.", remedy)
    # R's text form of .rds has no mark, but starts with A and three version numbers.
    if re.match(rb"A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n", data):
        return "R"
    if re.sub(rb"[\r\n]", b"", data[:600])[456:464] == b"SPSSPORT":
        return "SPSS portable"
    return next((kind for kind, marks in _SIGNATURES.items() if data.startswith(marks)), "text")


def _is_table(name: str, start: bytes) -> bool:
    """By its first bytes; or for text, which has no mark, by the ending of its name."""
    marks = tuple(mark for marks in _SIGNATURES.values() for mark in marks if not mark.startswith((b"PK", b"\xd0")))
    return start.startswith(marks) or Path(name.strip()).suffix[1:].lower() in _KNOWN


def _content(source: Source, name: str | None, read: archives.Read | None = None) -> tuple[bytes, str]:
    remedy = "Keep only the columns that you need, or compress the file."
    too_many = limits.FILE_BYTES + 1
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        try:
            with path.open("rb") as stream:
                data = read(stream, path.stat().st_size) if read else stream.read(too_many)
            name = name or path.name
        except OSError as error:
            raise InputError(
                f"'{path}' cannot be opened: {error.strerror}.", "Check the name and the folder."
            ) from None
    elif not (isinstance(source, bytes) or hasattr(source, "read")):
        raise InputError(f"A {type(source).__name__} is not a file.", "Give a path, bytes or an open file.")
    else:
        given = source if isinstance(source, bytes) else source.read(too_many)
        data = given.encode() if isinstance(given, str) else given
        name = name or getattr(source, "name", "")
    limits.at_most(len(data), limits.FILE_BYTES, "bytes in the file", remedy)
    if not data or data.isspace():
        raise InputError("The file is empty.", "Choose a file with a table in it.")
    return data, str(name)


def _read_typed(data: bytes, kind: str, options: Options, found: Findings) -> Table:
    if kind in ("R", "Parquet"):
        table = (r_frames.read_r if kind == "R" else typed.read_parquet)(data, options, found)
    else:
        table = statistical.read_statistical(data, kind, options, found)
    frame = typed.plain(table.frame)
    for column in set(options.text_columns) & set(frame):
        frame[column] = frame[column].map(text, na_action="ignore").astype("str")
    review(arrays_of(frame), table.codebook, found)
    given: Detected = {"encoding": options.encoding} if options.encoding else {}
    return replace(table, frame=frame, detected=table.detected | given)


def _read_cells(data: bytes, kind: str, options: Options, found: Findings) -> Table:
    source: TextFile | Sheet
    header_row = options.header_row
    wanted = options.columns
    sheets: tuple[str, ...] = ()
    percents = False
    if kind == "text":
        data, encoding = encodings.as_utf8(data, options.encoding, found)
        source = TextFile(data, options.delimiter, header_row)
        detected: Detected = {"encoding": encoding, "delimiter": source.delimiter}
    else:
        source = Sheet(data, options.sheet, header_row, found)
        detected = {"sheet": source.name}
        sheets = tuple(source.names)
        percents = source.percents
    header = find_header(source.head, header_row, found)
    used = [at for at, cells in enumerate(zip(*source.head.values(), strict=True)) if any(cells)]
    offered = unique_names((header.names[at] for at in used), Findings())
    labels = dict(zip(offered, (header.labels[at] for at in used), strict=True))
    picked = {used[at]: offered[at] for at in sizes.chosen(labels, wanted, source.rows)}
    grid = source.below(header, None if wanted is None else list(picked))
    grid = data_rows(grid, header, options.keep_footer, found)
    if wanted is None:
        called = unique_names((header.names[at] if at < len(header.names) else "" for at in grid.cells), found)
        picked = dict(zip(grid.cells, called, strict=True))
    usual = None if detected.get("delimiter") in (";", "\t") else "."

    def convert(grid: Grid, found: Findings) -> tuple[dict[str, Column], str]:
        cells = {picked[at]: each for at, each in grid.cells.items()}
        native = {picked[at]: each for at, each in grid.native.items()}
        rest = {name: each for name, each in cells.items() if name not in options.text_columns}
        read, mark = numerals.convert(
            rest, options.decimal, usual=usual, found=found, native=native, percents=percents, none=options.none
        )
        for name in cells.keys() - rest.keys():
            read[name] = numerals.as_text(cells[name], native.get(name))
        return {name: read[name] for name in cells}, mark

    columns, mark = convert(grid, with_last := Findings())
    if not options.keep_footer and ends_with_total(columns):
        found.note(SKIPPED, f"Skipped the closing Total row on line {grid.lines[-1]}, a sum of the others.")
        # Without the word Total, its column may turn out to be numbers.
        columns, mark = convert(grid.without(np.array([len(grid.lines) - 1])), found)
    else:
        found.said += with_last.said
    variables = {
        picked[at]: Variable(" ".join(label.split()))
        for at, label in enumerate(header.labels)
        if label and at in picked
    }
    detected |= {"header_row": header.line, "decimal": mark}
    review(columns, Codebook(), found)
    return Table(as_frame(columns), (), detected, sheets, Codebook(variables))


def read_cells(content: bytes, sheet: str) -> list[list[str]]:
    """One sheet of a workbook that finpop wrote, as rows of text. No header is looked for, and no number is read."""
    from python_calamine import CalamineError

    try:
        return Sheet(content, sheet, None, Findings()).texts()
    except (CalamineError, zipfile.BadZipFile):
        raise InputError("The file is not a workbook.", "Save it as .xlsx or .ods.") from None
