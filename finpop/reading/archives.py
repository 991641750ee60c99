"""Compressed files and zip archives. Each is measured before any of it is kept."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import IO, Any

from finpop.reading.findings import FILE, Findings
from finpop.reading.sizes import check_unpacked
from finpop.reading.table import check_part
from finpop_core.base.errors import InputError, quoted

# Gives the content of an open file of so many bytes, or of a part of it.
Read = Callable[[IO[bytes], int], bytes]
_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh.1AY&SY": bz2.open, b"\xfd7zXZ": lzma.open}


def unpack(data: bytes) -> bytes:
    """Undo gzip, bzip2 or xz."""
    for mark, opener in _PACKED.items():
        if re.match(mark, data):
            with opener(io.BytesIO(data)) as stream:
                while stream.read(1 << 24):
                    check_unpacked(stream.tell())
                size = stream.tell()
                stream.seek(0)
                return stream.read(size)
    return data


def check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse a zip whose members are too large together."""
    check_unpacked(sum(member.file_size for member in archive.infolist()))


def unzip(
    data: bytes, member: str | None, is_table: Callable[[str, bytes], bool], read: Read, found: Findings
) -> tuple[bytes, str, list[str], bytes | None] | None:
    """From a zip: the chosen file, by default the largest; its name; the names of all; and any SAS catalogue.

    None for a workbook, which is a zip too.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = {each.filename: each.file_size for each in archive.infolist()}
        names = [name for name in sizes if not name.startswith("__MACOSX/") and not name.endswith("/")]
        if "analysis.json" in names:
            raise InputError("This is a saved analysis, not a table.", "Open it on the Report page.")
        if "content.xml" in names or any(name.lower().startswith("xl/workbook.") for name in names):
            check_archive(archive)
            return None
        if any(each.flag_bits & 1 for each in archive.infolist()):
            raise InputError("The zip archive is protected by a password.", "Unpack it first, and give the file in it.")
        tables = [name for name in names if is_table(name, archive.open(name).read(64))]
        if not tables:
            others = f", only {quoted(names, 4)}" if names else ""
            raise InputError(
                f"The file is a zip archive with no table in it{others}.", "Choose a data file or a workbook."
            )
        if member is None:
            member = max(tables, key=lambda name: sizes[name])
            among = f", the largest of {quoted(tables)}" if len(tables) > 1 else ""
            found.note(FILE, f"Read '{member}' from the zip archive{among}.")
        check_part(member, tables, "table")

        def content(name: str) -> bytes:
            return read(archive.open(name), sizes[name])

        catalogues = [name for name in names if name.lower().endswith(".sas7bcat")]
        catalogue = content(*catalogues) if len(catalogues) == 1 else None
        return content(member), member, tables, catalogue
