"""SPSS, Stata and SAS files."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from finpop.reading import encodings, sizes
from finpop.reading.codebook import Declared, decode
from finpop.reading.findings import FILE, LABELS, NUMBERS, Findings
from finpop.reading.header import unique_names
from finpop.reading.table import Detected, Options, Table, check_part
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
# By program: its day zero, and its display formats for (dates, moments, durations), each with its unit in seconds.
_CALENDARS: dict[str, tuple[str, tuple[str, float], tuple[str, float], tuple[str, float]]] = {
    "SPSS": ("1582-10-14", ("[AEJS]?DATE|MOYR|QYR|WKYR", 1), ("DATETIME|YMDHMS", 1), ("[DM]?TIME", 1)),
    "Stata": ("1960-01-01", (r"%-?t?d.*", _DAY), (r"%-?t[cC](?!HH).*", 1e-3), (r"%-?t[cC]HH.*", 1e-3)),
    "SAS": ("1960-01-01", (_SAS_DATES, _DAY), ("DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601DT", 1), ("TIME|HHMM|TOD", 1)),
}
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def _timed(column: pd.Series, name: str, form: str, program: str, found: Findings) -> pd.Series:
    """Dates and times of day, which these programs store as numbers. Any other length of time stays a number."""
    zero, *kinds = _CALENDARS[program]
    for kind, (pattern, unit) in enumerate(kinds):
        if not re.fullmatch(rf"(?:{pattern})[0-9]*\.?[0-9]*", form) or column.dtype.kind not in "iuf":
            continue
        seconds = column.astype(float) * unit
        given = seconds.dropna()
        if kind == 2 and (form.startswith("DTIME") or not given.between(0, _DAY, "left").all()):
            found.note(NUMBERS, f"'{name}' holds lengths of time, which are read as seconds.")
            return seconds
        if (given.abs() > 2e11).any():
            found.caution(
                NUMBERS, f"'{name}' is formatted as dates but has values beyond any calendar. It stays numbers."
            )
            return column
        moments = pd.Series(np.datetime64(zero, "ms") + (1000 * seconds).round().to_numpy().astype("timedelta64[ms]"))
        return moments.dt.strftime("%H:%M:%S") if kind == 2 else moments.dt.floor("D") if kind == 0 else moments
    return column


def _data_set(data: bytes, sheet: str | None, found: Findings) -> tuple[bytes, str, list[str]]:
    """One data set of a SAS transport file, by default the first, as a file of its own; its name; the names of all."""
    marks = [each for each in _MEMBER.finditer(data) if each.start() % 80 == 0]
    if len(data) % 80 or not marks:
        raise InputError("The SAS transport file is cut off.", "Save or download it again.")
    starts = [each.start() for each in marks]
    written = (data[each.start() + 168 :][: 8 if each[1] == b"ER" else 32].decode("latin-1") for each in marks)
    names = unique_names(written, Findings())
    if sheet is None and len(names) > 1:
        found.note(FILE, f"Read the data set '{names[0]}', the first of {quoted(names)}.")
    check_part(sheet, names, "data set")
    at = 0 if sheet is None else names.index(sheet)
    return data[: starts[0]] + data[starts[at] : [*starts, None][at + 1]], names[at], names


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
        return re.sub(r"[0-9]*\.?[0-9]*$", "", form).upper()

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
    sheets = list[str]()
    if kind == "SAS transport":
        data, detected["sheet"], sheets = _data_set(data, options.sheet, found)
    parse = partial(_parse, data, kind)
    columns = options.columns
    encoding = options.encoding

    def read(encoding: str | None) -> tuple[pd.DataFrame, Metadata]:
        about = parse(encoding, metadataonly=True)[1]
        offered = {name: label or "" for name, label in zip(about.column_names, about.column_labels, strict=True)}
        # A transport file does not count its rows, but none is shorter than its columns' widths.
        rows = about.number_rows or len(data) // max(sum(about.variable_storage_width.values()), len(offered), 1)
        kept = [about.column_names[at] for at in sizes.chosen(offered, columns, max(rows, 0))]
        return parse(encoding, usecols=None if columns is None else kept)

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
    short = [
        name
        for name, column in frame.items()
        if about.readstat_variable_types[name] == "float" and column.dtype == float
    ]
    frame = frame.assign(**{name: as_typed_in(frame[name]) for name in short})
    labels = about.variable_value_labels
    program = kind.split()[0]
    if program == "SAS" and options.catalog is not None:
        labels = _catalogue_labels(options.catalog, about.variable_to_label, encoding, found)
    elif program == "SAS" and options.value_labels and (own := _own_formats(about.variable_to_label)):
        found.note(LABELS, f"The value labels of {quoted(own)} are in a .sas7bcat catalogue. Add it to use them.")
    declared = {name: _declared(name, about, labels) for name in frame.columns}
    frame, codebook = decode(frame, declared, options.value_labels, found)
    forms = about.original_variable_types
    timed = {name: _timed(column, name, forms.get(name) or "", program, found) for name, column in frame.items()}
    if encoding:
        detected["encoding"] = encoding
    return Table(pd.DataFrame(timed, copy=False), (), detected, tuple(sheets), codebook)


def _declared(name: str, about: Any, labels: Mapping[str, Any]) -> Declared:
    spans = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, [])]
    single = [*about.missing_user_values.get(name, []), *(low for low, high in spans if low == high)]
    ranges = [(low, high) for low, high in spans if low != high]
    return Declared(about.column_names_to_labels.get(name) or "", labels.get(name, {}), single, ranges)


def _own_formats(forms: dict[str, str]) -> list[str]:
    """The columns whose format is none of SAS's usual ones."""
    usual = "|".join(["", "BEST|F|Z|COMMA|DOLLAR|PERCENT|CHAR", *(pattern for pattern, _ in _CALENDARS["SAS"][1:])])
    return [name for name, form in forms.items() if not re.fullmatch(rf"\$?(?:{usual})[0-9]*\.?[0-9]*", form)]
