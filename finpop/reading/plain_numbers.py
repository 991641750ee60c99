"""Columns of numbers written the way programs write them, converted many at a time and without a look at each text.

Whatever is not plain (a sign, a thousands separator, a leading zero, a word) is left to `numerals`.
"""

import itertools
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_BATCH = 1 << 18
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


def _batch(names: list[str], cells: Mapping[str, pa.ChunkedArray], mark: str) -> Iterator[tuple[str, Plain]]:
    """The columns are laid end to end, so each test is one operation on a columns x rows array."""
    if len(names) == 1 and cells[names[0]][0].as_py()[:1].isalpha() and cells[names[0]][0].as_py() != "NA":
        return
    stacked = pa.concat_arrays([chunk for name in names for chunk in cells[name].chunks])
    _, offsets, content = stacked.buffers()
    ends = np.frombuffer(offsets, np.int64)[: len(stacked) + 1]
    written = np.concatenate([np.frombuffer(content, np.uint8)[: ends[-1]], np.zeros(4, np.uint8)])
    if mark == ",":
        written = np.where(written == _COMMA, _POINT, np.where(written == _POINT, 0, written)).astype(np.uint8)
    shape = len(names), -1
    starts = ends[:-1].reshape(shape)
    length = np.diff(ends).reshape(shape)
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
    try:
        if (
            not texts.null_count
            and length.max() < 16
            and written[: ends[-1]].max() <= _NINE
            and not (written == _POINT).any()
        ):
            numbers = pc.cast(texts, pa.int64()).to_numpy(zero_copy_only=False, writable=True).reshape(shape)
            yield from ((name, Plain(each, mark, False, -1, None)) for name, each in zip(names, numbers, strict=True))
            return
        values = pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False, writable=True).reshape(shape)
    except pa.ArrowInvalid:
        names = [name for name, fits in zip(names, plain, strict=True) if fits]
        for half in (names[: len(names) // 2], names[len(names) // 2 :]) if len(names) > 1 else ():
            yield from _batch(half, cells, mark)
        return
    size = np.abs(values)
    plain &= (gap | (size < 1e15)).all(axis=1)
    if (written == _POINT).any():
        doubtful = (written.take(starts + length - 4) == _POINT) & (length > 4) & (size >= 1) & (size < 1000)
        fractional = (values != np.rint(values)) & ~gap
        one_decimal = (written.take(starts + length - 2) == _POINT) & (length > 2)
        pointed = fractional | one_decimal
        # No program writes both 1.1 and 1.10.
        plain &= ~(one_decimal.any(axis=1) & (fractional & (written.take(starts + length - 1) == _ZERO)).any(axis=1))
        whole = ~(fractional | gap).any(axis=1)
        proven = (pointed & ~doubtful).any(axis=1)
        example = np.where(doubtful.any(axis=1), doubtful.argmax(axis=1), -1)
    else:
        whole = (values == np.rint(values)).all(axis=1)
        proven = np.zeros(len(names), bool)
        example = np.full(len(names), -1)
    any_worded = worded.any(axis=1)
    for at in np.flatnonzero(plain).tolist():
        numbers = values[at].astype(np.int64) if whole[at] else values[at]
        yield names[at], Plain(numbers, mark, proven[at], example[at], worded[at] if any_worded[at] else None)


def plain_numbers(cells: Mapping[str, pa.ChunkedArray], mark: str) -> dict[str, Plain]:
    """The columns that hold only plain numbers, empty cells and NA."""
    names = list(cells)
    step = max(_BATCH // len(cells[names[0]]), 1) if names else 1
    batches = [names[at : at + step] for at in range(0, len(names), step)]
    # NumPy and Arrow let go of the interpreter's lock, so batches can share the cores.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        each = pool.map if len(batches) > 1 else map
        return dict(itertools.chain.from_iterable(each(lambda batch: list(_batch(batch, cells, mark)), batches)))
