"""The saved formats: an analysis is a zip of JSON and Parquet, and a set of priors is JSON. Nothing is pickled."""

import hashlib
import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import pandas as pd
from pydantic import Field, ValidationError

from finpop.analysis.analysis import Analysis, Design, Job, Pin
from finpop.analysis.migration import migrate
from finpop.analysis.preparation import JOINED, Step
from finpop.analysis.saved_priors import Record, SavedPrior
from finpop.reading import archives, typed
from finpop.reading.codebook import Codebook
from finpop.reading.findings import Finding
from finpop.workshop.meeting import Meeting
from finpop.workshop.named import NamedPrior
from finpop_core.about import __version__
from finpop_core.base import limits
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Caution, Note

VERSION = 3
MANIFEST = "analysis.json"
# Tables of unit records are left out, with the sample, when an analysis is saved without data.
MICRODATA = ("population list", "population", "uploaded population", "earlier sample")
Source = str | os.PathLike[str] | bytes


class _Priors(Record):
    format: str = "finpop priors"
    version: int = VERSION
    written_by: str = __version__
    priors: list[SavedPrior]


class _Analysis(_Priors):
    format: str = "finpop analysis"
    name: str
    data: str | None
    reading: dict[str, object]
    reading_notes: list[tuple[str, bool]]
    steps: tuple[Step, ...]
    design: Design
    tables: dict[str, str]
    jobs: dict[str, tuple[Job, ...]]
    settings: dict[str, object]
    meeting: Meeting = Meeting()
    codebooks: dict[str, str] = Field(default_factory=dict)
    pins: dict[str, Pin] = Field(default_factory=dict)
    findings: list[tuple[str, list[str], bool]] = Field(default_factory=list)


_Kind = TypeVar("_Kind", bound=_Priors)


def is_microdata(role: str) -> bool:
    """Whether the table of this role has a row for each unit."""
    return role in MICRODATA or role.startswith(JOINED)


def packed(frame: pd.DataFrame) -> tuple[str, bytes]:
    """A table as Parquet, under a name that is its checksum."""
    content = typed.stored(frame)
    return f"{hashlib.sha256(content).hexdigest()}.parquet", content


def manifest(analysis: Analysis, store: Callable[[pd.DataFrame], str]) -> bytes:
    """The JSON that describes an analysis. `store` keeps a table and returns its name."""
    notes = analysis.reading_notes
    record = _Analysis(
        name=analysis.name,
        data=None if analysis.data is None else store(analysis.data),
        reading=analysis.reading,
        reading_notes=[(note, note.serious) for note in notes if not isinstance(note, Finding)],
        findings=[(note.kind, list(note.details), note.serious) for note in notes if isinstance(note, Finding)],
        steps=analysis.steps,
        design=analysis.design,
        tables={role: store(table) for role, table in analysis.tables.items()},
        codebooks={role: store(book.table) for role, book in analysis.codebooks.items() if len(book.table)},
        priors=[SavedPrior.of(named) for named in analysis.priors.values()],
        jobs=analysis.jobs,
        settings=analysis.settings,
        meeting=analysis.meeting,
        pins=analysis.pins,
    )
    return record.model_dump_json(indent=1).encode()


def _parse(content: bytes, kind: type[_Kind]) -> _Kind:
    expected = kind.model_fields["format"].default
    try:
        raw = json.loads(content)
    except (ValueError, RecursionError):
        raise _damaged("its description is not valid JSON") from None
    if not isinstance(raw, dict) or raw.get("format") != expected:
        raise InputError(f"This is not a {expected} file.", "Choose one that finpop saved.")
    version = raw.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"The file is from a newer finpop: its format is {version}, and this one reads {VERSION}.",
            "Update finpop.",
        )
    if version not in range(1, VERSION + 1):
        raise _damaged("it has no valid version")
    migrate(raw)
    try:
        record = kind.model_validate(raw)
        if len({each.restore().name for each in record.priors}) < len(record.priors):
            raise _damaged("two priors have one name")
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    return record


def _damaged(how: str) -> InputError:
    return InputError(f"The file is damaged or not finpop's ({how}).", "Use another copy. Nothing has been changed.")


def restore(content: bytes, fetch: Callable[[str], bytes], known: dict[str, pd.DataFrame] | None = None) -> Analysis:
    """The inverse of `manifest`.

    Args:
        fetch: returns a stored table's bytes.
        known: tables that are already in memory, by their stored names. Those that are read are added.
    """
    record = _parse(content, _Analysis)
    known = {} if known is None else known

    def table(name: str) -> pd.DataFrame:
        if not re.fullmatch(r"[0-9a-f]{64}\.parquet", name):
            raise _damaged("a table has an invalid name")
        if name in known:
            return known[name]
        try:
            stored = fetch(name)
            if hashlib.sha256(stored).hexdigest() == name[:64]:
                return known.setdefault(name, typed.read_stored(stored))
        except InputError:
            raise
        except (KeyError, OSError, ValueError):
            pass
        raise _damaged("a table is missing or altered")

    def codebook(name: str) -> Codebook:
        stored = table(name)
        if list(stored) != list(Codebook().table):
            raise _damaged("a codebook is not one")
        return Codebook.from_table(stored)

    notes = (Caution(note) if serious else Note(note) for note, serious in record.reading_notes)
    return Analysis(
        record.name,
        data=None if record.data is None else table(record.data),
        reading=record.reading,
        reading_notes=(*notes, *(Finding.of(*each) for each in record.findings)),
        steps=record.steps,
        design=record.design,
        tables={role: table(name) for role, name in record.tables.items()},
        priors={each.name: each.restore() for each in record.priors},
        jobs=record.jobs,
        settings=record.settings,
        meeting=record.meeting,
        codebooks={role: codebook(name) for role, name in record.codebooks.items()},
        pins=record.pins,
    )


def save_analysis(analysis: Analysis, *, with_data: bool = True) -> bytes:
    """The content of a .finpop file."""
    if not with_data:
        # The reader's notes quote cells.
        kept = {role: table for role, table in analysis.tables.items() if not is_microdata(role)}
        analysis = replace(analysis, data=None, reading_notes=(), codebooks={}, tables=kept)
    tables: dict[str, bytes] = {}

    def store(frame: pd.DataFrame) -> str:
        name, tables[name] = packed(frame)
        return name

    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr(MANIFEST, manifest(analysis, store), zipfile.ZIP_DEFLATED)
        for name, content in tables.items():
            archive.writestr(name, content)
    return out.getvalue()


def _bytes(source: Source) -> bytes:
    if not isinstance(source, str | os.PathLike | bytes):
        raise InputError(f"A {type(source).__name__} is not a file.", "Give its path, or its content as bytes.")
    try:
        size = len(source) if isinstance(source, bytes) else Path(source).stat().st_size
        limits.at_most(size, limits.FILE_BYTES, "bytes in the file", "Save the analysis without its data.")
        return source if isinstance(source, bytes) else Path(source).read_bytes()
    except OSError as error:
        raise InputError(
            f"'{error.filename}' cannot be opened: {error.strerror}.", "Check the name and the folder."
        ) from None


def open_analysis(source: Source) -> Analysis:
    """Open an analysis that the dashboard saved, in any format up to the present one.

    Args:
        source: the path of a .finpop file, or its content.

    Returns:
        The analysis. `.survey()` is its sample under its design, `.frame()` the prepared data, `.codebook()` their
        labels, `.prior(name)` a named prior and `.table(role)` another of its tables.

    Example:
        >>> from finpop_core import examples
        >>> open_analysis(save_analysis(examples.schools())).survey().n
        200
    """
    try:
        with zipfile.ZipFile(io.BytesIO(_bytes(source))) as archive:
            archives.check_archive(archive)
            return restore(archive.read(MANIFEST), archive.read)
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, zlib.error, EOFError, OSError, ValueError, RuntimeError):
        raise _damaged("it is not a complete .finpop archive") from None


def export_priors(priors: Iterable[NamedPrior]) -> bytes:
    """The content of a file of priors."""
    return _Priors(priors=[SavedPrior.of(named) for named in priors]).model_dump_json(indent=1).encode()


def import_priors(source: Source) -> list[NamedPrior]:
    """Read the priors that the Priors page exported.

    Args:
        source: the path of the JSON file, or its content.

    Returns:
        Each prior with its record: `.prior` goes to an estimator, beside `.name`, `.expert` and `.rationale`.

    Example:
        >>> from finpop_core import examples
        >>> [each.name for each in import_priors(export_priors(examples.schools().priors.values()))]
        ['Scores, roughly', 'Average score']
    """
    return [each.restore() for each in _parse(_bytes(source), _Priors).priors]
