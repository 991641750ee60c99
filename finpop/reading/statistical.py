"""SPSS, Stata and SAS files."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from finpop.reading import encodings, sizes
from finpop.reading.codebook import Declared, decode
from finpop.reading.findings import LABELS, NUMBERS, Findings
from finpop.reading.header import unique_names
from finpop.reading.table import Detected, Options, Table, chosen_part
from finpop.reading.typed import as_typed_in
from finpop_core.base.errors import InputError, quoted

if TYPE_CHECKING:
    from pyreadstat import metadata_container as Metadata

    Parse = Callable[..., tuple[pd.DataFrame, Metadata]]

Labels = dict[str, dict[float | int, str]]
_READERS = {"SPSS": "sav", "SPSS portable": "por", "Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport"}
_ICONV_NAMES = {"mac_roman": "macintosh", "latin-1": "latin1", "shift_jis": "cp932"}
_DAY = 86_400
_SAS_DATES = (
    "DATE|DAY|WEEKDAT[EX]|WORDDAT[EX]|MONYY|JULIAN|YYQ[A-Z]?|(MMDDYY|DDMMYY|YYMMDD|YYMM|MMYY)[A-Z]?|(E|B|IS)8601DA"
)
_SAS_MOMENTS = "DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601DT"
_SAS_TIMES = "TIME|HHMM|TOD"
# A display format may end in a width and a number of decimals.
_WIDTH = r"[0-9]*\.?[0-9]*"
_USUAL_IN_SAS = re.compile(
    rf"\$?(|BEST|F|Z|COMMA|DOLLAR|PERCENT|CHAR|{_SAS_DATES}|{_SAS_MOMENTS}|{_SAS_TIMES}){_WIDTH}"
).fullmatch
# By program: its day zero, its units of dates and of the rest in seconds, and its display formats of each kind.
_CALENDARS: dict[str, tuple[str, float, float, str]] = {
    "SPSS": (
        "1582-10-14",
        1,
        1,
        "(?P<date>[AEJS]?DATE|MOYR|QYR|WKYR)|(?P<moment>DATETIME|YMDHMS)|(?P<time>[DM]?TIME)",
    ),
    "Stata": ("1960-01-01", _DAY, 1e-3, "(?P<date>%-?t?d.*)|(?P<time>%-?t[cC]HH.*)|(?P<moment>%-?t[cC].*)"),
    "SAS": ("1960-01-01", _DAY, 1, f"(?P<date>{_SAS_DATES})|(?P<moment>{_SAS_MOMENTS})|(?P<time>{_SAS_TIMES})"),
}
# The start of a data set, and its name: of 8 bytes, or of 32 in version 8.
_MEMBER = re.compile(
    rb"(?s)HEADER RECORD\*{7}MEMB(?:ER  HEADER RECORD!{7}.{,120}(.{,8})|V8  HEADER RECORD!{7}.{,120}(.{,32}))"
)


def _timed(column: pd.Series, name: str, form: str, program: str, found: Findings) -> pd.Series:
    """Dates and times of day, which these programs store as numbers. Any other length of time stays a number."""
    zero, date_unit, time_unit, formats = _CALENDARS[program]
    shown_as = re.fullmatch(f"(?:{formats}){_WIDTH}", form)
    if not shown_as or column.dtype.kind not in "iuf":
        return column
    seconds = column.astype(float) * (date_unit if shown_as["date"] else time_unit)
    if shown_as["time"] and (form.startswith("DTIME") or seconds.min() < 0 or seconds.max() >= _DAY):
        found.note(NUMBERS, f"'{name}' holds lengths of time, which are read as seconds.")
        return seconds
    if seconds.abs().max() > 2e11:
        found.caution(NUMBERS, f"'{name}' is formatted as dates but has values beyond any calendar. It stays numbers.")
        return column
    moments = pd.Series(np.datetime64(zero, "ms") + (1000 * seconds).round().to_numpy().astype("timedelta64[ms]"))
    if shown_as["time"]:
        return moments.dt.strftime("%H:%M:%S")
    return moments.dt.floor("D") if shown_as["date"] else moments


def _data_set(data: bytes, sheet: str | None, found: Findings) -> tuple[bytes, str, list[str]]:
    """One data set of a SAS transport file, by default the first, as a file of its own; its name; the names of all."""
    marks = [each for each in _MEMBER.finditer(data) if each.start() % 80 == 0]
    if len(data) % 80 or not marks:
        raise InputError("The SAS transport file is cut off.", "Save or download it again.")
    starts = [each.start() for each in marks]
    names = unique_names(((each[1] or each[2] or b"").decode("latin-1") for each in marks), Findings())
    sheet = chosen_part(sheet, names, "data set", found)
    start, end = list(pairwise([*starts, None]))[names.index(sheet)]
    return data[: starts[0]] + data[start:end], sheet, names


def _iconv_name(encoding: str | None) -> str | None:
    return encoding and _ICONV_NAMES.get(encoding, encoding.replace("_", "-"))


def _parse(data: bytes, kind: str, encoding: str | None, **options: object) -> tuple[pd.DataFrame, Metadata]:
    import pyreadstat

    if kind != "SPSS portable":
        options["encoding"] = _iconv_name(encoding)
    if kind in ("SPSS", "Stata", "SAS"):
        options["user_missing"] = True
    return getattr(pyreadstat, f"read_{_READERS[kind]}")(io.BytesIO(data), disable_datetime_conversion=True, **options)


def _encoding(parse: Parse, rows: int, found: Findings) -> str | None:
    """For a file that does not say, or says wrongly. Latin-1 passes every byte through, for `encodings` to judge."""
    frame, about = parse("latin-1", row_limit=rows)
    texts = [each for _, column in frame.items() if column.dtype.kind == "O" for each in column.unique()[:2000]]
    texts += [*about.column_labels, *(each for labels in about.value_labels.values() for each in labels.values())]
    foreign = [each.encode("latin-1") for each in texts if isinstance(each, str) and not each.isascii()]
    try:
        return "utf-8" if b" ".join(foreign).decode() else None
    except UnicodeDecodeError:
        return encodings.guess(foreign, found)


def _catalogue_labels(catalog: bytes, forms: dict[str, str], encoding: str | None, found: Findings) -> Labels:
    import pyreadstat

    def bare(form: str) -> str:
        """A format's name may carry a width and a dot, as in SEXF8., in the catalogue or in the data."""
        return re.sub(f"{_WIDTH}$", "", form).upper()

    try:
        about = pyreadstat.read_sas7bcat(io.BytesIO(catalog), encoding=_iconv_name(encoding))[1]
    except pyreadstat.ReadstatError as error:
        raise InputError(f"The catalogue cannot be read: {error}.", "Give the data's own .sas7bcat file.") from None
    formats = {bare(name): labels for name, labels in about.value_labels.items()}
    labels = {name: formats[bare(form)] for name, form in forms.items() if bare(form) in formats}
    if not labels:
        found.caution(LABELS, "The catalogue has no labels for any of these columns.")
    return labels


def read_statistical(data: bytes, kind: str, options: Options, found: Findings) -> Table:
    """`kind` is one of `_READERS`. The encoding counts as detected only if it was given or had to be guessed."""
    import pyreadstat

    detected = Detected()
    sheets: list[str] = []
    if kind == "SAS transport":
        data, detected["sheet"], sheets = _data_set(data, options.sheet, found)
    parse = partial(_parse, data, kind)
    columns = options.columns
    encoding = options.encoding

    def read(encoding: str | None) -> tuple[pd.DataFrame, Metadata]:
        about = parse(encoding, metadataonly=True)[1]
        offered = {name: label or "" for name, label in about.column_names_to_labels.items()}
        # A transport file does not count its rows, but none is shorter than its columns' widths.
        rows = about.number_rows or len(data) // max(sum(about.variable_storage_width.values()), len(offered), 1)
        # This refuses a column that the file lacks, and more cells than can be held.
        sizes.chosen(offered, columns, max(rows, 0))
        return parse(encoding, usecols=columns and list(columns))

    # Stata has been UTF-8 since format 118. Before that, it kept no record of the code page.
    if encoding is None and kind == "Stata" and not re.match(rb"<stata_dta><header><release>1(1[89]|2)", data):
        encoding = _encoding(parse, 300, found)
    try:
        frame, about = read(encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise
        if options.encoding is not None:
            raise InputError(f"The file's text is not {encoding}.", "Choose another encoding.") from None
        frame, about = read(encoding := _encoding(parse, 50_000, found))
    labels = about.variable_value_labels
    program = kind.split()[0]
    if program == "SAS":
        formats = about.variable_to_label
        if options.catalog is not None:
            labels = _catalogue_labels(options.catalog, formats, encoding, found)
        elif options.value_labels and (own := [name for name in formats if not _USUAL_IN_SAS(formats[name])]):
            found.note(LABELS, f"The value labels of {quoted(own)} are in a .sas7bcat catalogue. Add it to use them.")
    declared = {name: _declared(name, about, labels) for name in frame.columns}
    frame, codebook = decode(frame, declared, options.value_labels, found)
    final = {}
    for name, column in frame.items():
        # A column with a code such as .a is numbers only once that is emptied.
        if about.readstat_variable_types[name] == "float" and column.dtype == float:
            column = as_typed_in(column)
        final[name] = _timed(column, name, about.original_variable_types.get(name) or "", program, found)
    if encoding:
        detected["encoding"] = encoding
    return Table(pd.DataFrame(final, copy=False), (), detected, tuple(sheets), codebook)


def _declared(name: str, about: Any, labels: Mapping[str, Any]) -> Declared:
    return Declared(
        about.column_names_to_labels.get(name) or "",
        values=labels.get(name, {}),
        missing=about.missing_user_values.get(name, ()),
        missing_ranges=[(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())],
    )
