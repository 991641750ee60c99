"""Columns that already have types, made into the few that finpop works with; and Parquet."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype, is_integer_dtype, is_numeric_dtype
from pyarrow import parquet

from finpop.reading import encodings, sizes
from finpop.reading.arrays import arrays_of
from finpop.reading.codebook import Declared, decode
from finpop.reading.findings import Findings
from finpop.reading.header import unique_names
from finpop.reading.table import Options, Table
from finpop_core.base.labels import text

_WHOLE = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def as_typed_in(column: pd.Series) -> pd.Series:
    """Four-byte numbers as the shortest decimals that give them, so that 0.3 is 0.3 and not 0.30000001."""
    index, values = pd.factorize(column.astype(np.float32))
    return pd.Series(np.append(values.to_numpy().astype(str).astype(float), np.nan)[index], column.index)


def _plain(column: pd.Series) -> pd.Series:
    if column.dtype == np.float32:
        return as_typed_in(column)
    if column.dtype == np.float64 or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype == object:
        column = column.where(column.notna(), np.nan).infer_objects()
    kind = infer_dtype(column)
    whole = is_integer_dtype(column)
    # As in a text file: so many digits make a code, which a float would round.
    if (whole or kind == "decimal") and (column.dropna().abs() >= 10**15).any():
        written = column.astype("string") if whole else column.map("{:f}".format, na_action="ignore")
        return written.astype("str")
    if kind == "boolean":
        return column.map({True: "TRUE", False: "FALSE"}).astype("str")
    if is_numeric_dtype(column) or kind == "decimal":
        return column.astype("int64" if whole and not column.hasnans else "float64")
    column = (column.map(text, na_action="ignore") if column.dtype == object else column).astype("str").str.strip()
    return column.mask(column == "")


def plain(frame: pd.DataFrame) -> pd.DataFrame:
    """The same table with only NumPy numbers, text and labelled categories, as every other format gives."""
    return pd.DataFrame({name: _plain(column) for name, column in frame.items()})


def _check_unpacked(about: parquet.FileMetaData, share: float) -> None:
    sizes.check_unpacked(share * sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))


def stored(frame: pd.DataFrame) -> bytes:
    """A table as Parquet, without the statistics and metadata that make a wide one slow to write."""
    # Arrow takes NumPy's own arrays several times as fast as pandas' wrappers of them.
    arrays = arrays_of(frame, lambda each: each.to_numpy() if isinstance(each.dtype, np.dtype) else each.array)
    table = pa.table({str(name): pa.array(each, from_pandas=True) for name, each in arrays.items()})
    parquet.write_table(table, out := io.BytesIO(), write_statistics=False)
    return out.getvalue()


def read_stored(data: bytes) -> pd.DataFrame:
    """The inverse of `stored`."""
    file = parquet.ParquetFile(io.BytesIO(data))
    about = file.metadata
    sizes.check_size(about.num_rows, about.num_columns)
    _check_unpacked(about, 1)
    table = file.read(use_threads=False)
    gaps = any(column.null_count for column in table.columns if column.type in _WHOLE)
    return table.to_pandas(ignore_metadata=True, types_mapper=_WHOLE.get if gaps else None)


def _as_text(column: pd.Series, encoding: str | None, found: Findings) -> pd.Series:
    """Older writers store text as bytes, and do not say so."""
    distinct = column.dropna().unique().tolist()
    try:
        return column.map({each: each.decode(encoding or "utf-8") for each in distinct})
    except UnicodeDecodeError:
        guessed = encodings.guess(distinct[:1000], found)
        return column.map({each: each.decode(guessed, "replace") for each in distinct})


def read_parquet(data: bytes, options: Options, found: Findings) -> Table:
    """A dictionary-encoded column of text keeps the order of its levels."""
    file = parquet.ParquetFile(io.BytesIO(data))
    about = file.metadata
    columns = options.columns
    written = file.schema_arrow.names
    names = unique_names(written, found)
    kept = sizes.chosen(dict.fromkeys(names, ""), columns, about.num_rows)
    _check_unpacked(about, len(kept) / max(len(names), 1))
    some = columns is not None and len(set(written)) == len(written)
    table = file.read([written[at] for at in kept] if some else None, use_threads=False)
    table = (table if some else table.select(kept)).rename_columns([names[at] for at in kept])
    read = dict(table.to_pandas(ignore_metadata=True, types_mapper=_WHOLE.get).items())
    declared = {}
    for name, column in read.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            if column.cat.categories.dtype == "str":
                declared[name] = Declared(values=dict(enumerate(column.cat.categories, 1)), factor=True)
                read[name] = (column.cat.codes + 1.0).where(column.notna())
                continue
            read[name] = column = column.astype(object)
        if infer_dtype(column) == "bytes":
            read[name] = _as_text(column, options.encoding, found)
    frame, codebook = decode(pd.DataFrame(read, copy=False), declared, True, found)
    return Table(frame, codebook=codebook)
