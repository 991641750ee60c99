"""The field workbook: a drawn sample goes out in it, and comes back with answers, its design and its opinions.

The design is in columns beside each unit, so sorting cannot harm it. A hidden sheet says which columns those are.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pydantic import TypeAdapter

from finpop.analysis import current
from finpop.analysis.analysis import Analysis
from finpop.analysis.declared_design import Design
from finpop.analysis.saved import export_priors, import_priors
from finpop.planning.drawing import STRATUM, Drawn
from finpop.reading.reader import read_cells
from finpop.workshop.named import NamedPrior
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, quoted

SAMPLE_SHEET = "Sample"
# The entry of `Analysis.reading` that describes the draw and the response.
FIELD = "field"
_RECORD_SHEET = "finpop"
_NUMBER = "unit_number"
_LONGEST_CELL = 30_000


@dataclass(frozen=True)
class Record:
    """What the hidden sheet holds. `priors` is a file of exported priors, which has its own format version."""

    keywords: dict[str, Any]
    paragraph: str
    units: int
    answers: list[str]
    priors: str
    version: int = 1


_RECORD = TypeAdapter(Record)


def workbook(sample: Drawn, answers: Sequence[str], priors: Sequence[NamedPrior] = ()) -> bytes:
    """The chosen units, with an empty column for each of the `answers`."""
    import xlsxwriter

    if not answers:
        raise InputError("The workbook has no column for answers.", "Name what you will measure.")
    frame = sample.frame
    n = len(frame)
    columns.check_distinct([_NUMBER, *answers, *map(str, frame)], "columns of the list and of the answers")
    limits.at_most(n, 1_048_575, "units for a sheet", "Draw fewer.")
    limits.at_most(frame.shape[1] + len(answers), 16_000, "columns for a sheet", "Use a narrower list.")
    own = [name for name in frame if not str(name).startswith("design_")]
    table = frame.assign(**dict.fromkeys(answers), **{_NUMBER: range(1, n + 1)})
    table = table[[_NUMBER, *own, *answers, *frame.columns.drop(own)]]
    record = Record(sample.keywords, sample.paragraph, n, list(answers), export_priors(priors).decode())
    out = io.BytesIO()
    options = {
        "in_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "default_date_format": "yyyy-mm-dd",
        "remove_timezone": True,
    }
    with xlsxwriter.Workbook(out, options) as book:
        sheet = book.add_worksheet(SAMPLE_SHEET)
        to_fill = book.add_format({"bg_color": "#FFF7D6", "border": 4})
        sheet.write_row(0, 0, map(str, table), book.add_format({"bold": True}))
        for at, name in enumerate(table):
            column = table[name]
            cells = column.astype(object).where(column.notna(), None)
            sheet.write_column(1, at, cells.tolist(), to_fill if name in answers else None)
            sheet.set_column(at, at, max(len(str(name)) + 4, 12))
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, n, table.shape[1] - 1)
        about = book.add_worksheet("About")
        about.set_column(0, 0, 110, book.add_format({"text_wrap": True}))
        advice = (
            "Fill in the yellow cells. Leave them empty for those who did not answer, and do not replace anyone. You "
            "may sort the rows and add columns. Then upload this workbook on finpop's Data page."
        )
        about.write_column(0, 0, [sample.paragraph, advice])
        hidden = book.add_worksheet(_RECORD_SHEET)
        # As hexadecimal, no spreadsheet program can alter it.
        coded = _RECORD.dump_json(record).hex()
        hidden.write_column(0, 0, ["x" + coded[at : at + _LONGEST_CELL] for at in range(0, len(coded), _LONGEST_CELL)])
        hidden.hide()
    return out.getvalue()


def _record(content: bytes) -> Record | None:
    try:
        return _RECORD.validate_json(bytes.fromhex("".join(row[0][1:] for row in read_cells(content, _RECORD_SHEET))))
    except ValueError:
        return None


def _response(frame: pd.DataFrame, record: Record) -> str:
    """Who did not respond, and what has become of the rows."""
    numbers = frame[_NUMBER]
    units = record.units
    drawn = range(1, units + 1)
    if not (numbers.is_unique and numbers.isin(drawn).all()):
        raise InputError(
            f"The field workbook has rows that were not drawn, or that stand twice: see '{_NUMBER}'.",
            "Delete those rows, and upload it again.",
        )
    if gone := sorted(set(drawn) - set(numbers)):
        raise InputError(
            f"The field workbook has lost the rows whose '{_NUMBER}' is {quoted(gone)}.",
            "Put them back, with empty answers: those who did not respond are a part of the design.",
        )
    answers = [name for name in record.answers if name in frame]
    if not answers:
        return f"The field workbook has no answers under {quoted(record.answers)}."
    silent = frame[answers].isna().all(axis=1).sum()
    rate = 1 - silent / units
    return f"Of the {units:,} units drawn, {silent:,} did not respond: a response rate of {rate:.0%}."


def returned(fresh: Analysis, content: object) -> Analysis | None:
    """The analysis of a field workbook that has come back. None for any other file."""
    frame = fresh.data
    if frame is None or STRATUM not in frame or not isinstance(content, bytes) or not (record := _record(content)):
        return None
    design = Design.of(record.keywords)
    if lost := [name for name in (_NUMBER, *design.columns) if name not in frame]:
        raise InputError(f"The field workbook has lost the column {quoted(lost)}.", "Copy it back from the original.")
    said = [record.paragraph, _response(frame, record)]
    priors = {named.name: named for named in import_priors(record.priors.encode())}
    settings: dict[str, object] = {current.opinion_key(named.variable): name for name, named in priors.items()}
    first = record.answers[0]
    if first in frame and frame[first].count():
        profile = fresh.stage().profile(first)
        settings |= current.asking(first, "mean" if profile.numeric and not profile.yes_or_no else "proportion")
    kept = tuple(note for note in fresh.reading_notes if not note.startswith(("Read the sheet", "Passed over what")))
    return replace(
        fresh,
        design=design,
        priors=priors,
        settings=settings,
        reading={**fresh.reading, FIELD: said},
        reading_notes=kept,
    )
