"""Columns of numbers written the way programs write them, converted many at a time and without a look at each text.

Whatever is not plain (a sign, a thousands separator, a leading zero, a word) is left to `numerals`.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from finpop.reading.arrays import BATCH, shared_out

_ZERO, _NINE, _MINUS, _POINT, _COMMA = b"09-.,"


@dataclass(frozen=True)
class Plain:
    """A column read with `mark` as its decimal mark.

    Attributes:
        proven: some cell, such as 0.5, shows that the mark separates no thousands.
        doubtful: the first row like 1.234, which the other mark would read differently; or -1.
        worded: the rows that say NA, if any do.
    """

    values: np.ndarray
    mark: str
    proven: bool
    doubtful: int
    worded: np.ndarray | None


def as_whole(values: np.ndarray) -> np.ndarray:
    """Integers if every value is one."""
    return values.astype(np.int64) if (np.abs(values) < 2**53).all() and (values == np.rint(values)).all() else values


def _starts_with_digits(cells: pa.ChunkedArray) -> bool:
    content = cells.chunk(0).buffers()[2]
    return content is not None and not content[:60].to_pybytes().strip(b"-0123456789")


def _marks(values: np.ndarray, written: np.ndarray, ends: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, ...]:
    """Per column: some cell proves the decimal mark; the first doubtful row; and it holds codes like 1.1 and 1.10."""
    fractional = values > np.floor(values)
    one_decimal = (written.take(ends - 2) == _POINT) & (length > 2)
    # No program writes both 1.1 and 1.10.
    coded = one_decimal.any(axis=1) & (fractional & (written.take(ends - 1) == _ZERO)).any(axis=1)
    if (proven := one_decimal.any(axis=1)).all():
        return proven, np.full(len(proven), -1), coded
    size = np.abs(values)
    doubtful = (written.take(ends - 4) == _POINT) & (length > 4) & (size >= 1) & (size < 1000)
    proven |= (fractional & ~doubtful).any(axis=1)
    return proven, np.where(doubtful.any(axis=1), doubtful.argmax(axis=1), -1), coded


def _batch(names: list[str], cells: Mapping[str, pa.ChunkedArray], mark: str) -> Iterator[tuple[str, Plain]]:
    """The columns are laid end to end, so each test is one operation on a columns x rows array."""
    if len(names) == 1 and cells[names[0]][0].as_py()[:1].isalpha() and cells[names[0]][0].as_py() != "NA":
        return
    stacked = pa.concat_arrays([chunk for name in names for chunk in cells[name].chunks])
    _, offsets, content = stacked.buffers()
    bounds = np.frombuffer(offsets, np.int64)[: len(stacked) + 1]
    written = np.concatenate([np.frombuffer(content, np.uint8)[: bounds[-1]], np.zeros(4, np.uint8)])
    if mark == ",":
        written = np.where(written == _COMMA, _POINT, np.where(written == _POINT, 0, written)).astype(np.uint8)
    shape = len(names), -1
    starts = bounds[:-1].reshape(shape)
    ends = bounds[1:].reshape(shape)
    length = np.subtract(ends, starts, dtype=np.int32, casting="unsafe")
    first = written.take(starts)
    second = written[1:].take(starts)
    worded = (first == ord("N")) & (second == ord("A")) & (length == 2)
    gap = worded | (length == 0)
    padded = (first == _ZERO) & (length > 1) & (second != _POINT)
    plain = (gap | (((first - _ZERO < 10) | (first == _MINUS)) & ~padded)).all(axis=1) & ~gap.all(axis=1)
    if not plain.any():
        return
    given = pa.py_buffer(np.packbits(~gap & plain[:, None], axis=None, bitorder="little"))
    texts = pa.Array.from_buffers(pa.large_string(), len(stacked), [given, offsets, pa.py_buffer(written)])
    pointed = (written == _POINT).any()
    digits = not (pointed or texts.null_count) and length.max() < 16 and written.max() <= _NINE
    try:
        values = pc.cast(texts, "int64" if digits else "float64").to_numpy(zero_copy_only=False).reshape(shape)
    except pa.ArrowInvalid:
        names = [name for name, fits in zip(names, plain, strict=True) if fits]
        for half in (names[: len(names) // 2], names[len(names) // 2 :]) if len(names) > 1 else ():
            yield from _batch(half, cells, mark)
        return
    whole = np.ones(len(names), bool)
    proven = ~whole
    example = np.full(len(names), -1)
    if not digits:
        # Arrow reads -inf and -nan as numbers too.
        plain &= (gap | ((values < 1e15) & (values > -1e15))).all(axis=1)
        whole = (values == np.floor(values)).all(axis=1)
    if pointed:
        proven, example, coded = _marks(values, written, ends, length)
        plain &= ~coded
    any_worded = worded.any(axis=1)
    for at in np.flatnonzero(plain).tolist():
        numbers = values[at].astype(np.int64 if whole[at] else float, copy=False)
        yield names[at], Plain(numbers, mark, proven[at], example[at], worded[at] if any_worded[at] else None)


def plain_numbers(cells: Mapping[str, pa.ChunkedArray], mark: str) -> dict[str, Plain]:
    """The columns that hold only plain numbers, empty cells and NA."""
    # Whole numbers are the quickest to read, if no other kind of column is in their batch.
    kinds: dict[bool, list[str]] = {True: [], False: []}
    for name, column in cells.items():
        kinds[_starts_with_digits(column)].append(name)
    rows = max(len(next(iter(cells.values()), ())), 1)
    step = max(BATCH // rows, 1)
    batches = [names[at : at + step] for names in kinds.values() for at in range(0, len(names), step)]
    found = shared_out(lambda batch: list(_batch(batch, cells, mark)), batches, rows * min(step, len(cells)))
    return dict(itertools.chain.from_iterable(found))
