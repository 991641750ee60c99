"""Columns of numbers written the way programs write them, converted many at a time and without a look at each text.

Whatever is not plain (a sign, a thousands separator, a leading zero, a word) is left to `numerals`.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from finpop.reading.arrays import BATCH, end_to_end, shared_out

_ZERO, _MINUS, _POINT, _COMMA = b"0-.,"
# So many fit in four bytes.
_MOST_DIGITS = 9


class Plain(NamedTuple):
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
    # One decimal is proof enough.
    proven = ((written.take(ends - 2) == _POINT) & (length > 2)).any(axis=1)
    # No program writes both 1.1 and 1.10.
    coded = proven & (fractional & (written.take(ends - 1) == _ZERO)).any(axis=1)
    if proven.all():
        return proven, np.full(len(proven), -1), coded
    size = np.abs(values)
    doubtful = (written.take(ends - 4) == _POINT) & (length > 4) & (size >= 1) & (size < 1000)
    proven |= (fractional & ~doubtful).any(axis=1)
    return proven, np.where(doubtful.any(axis=1), doubtful.argmax(axis=1), -1), coded


def _whole_numbers(written: np.ndarray, starts: np.ndarray, length: np.ndarray, negative: np.ndarray) -> np.ndarray:
    """Horner's rule, one place at a time in all cells. A minus counts as a leading zero."""
    values = np.zeros(starts.shape, np.int32)
    for place in range(length.max()):
        digit = written[place:].take(starts) - _ZERO
        inside = (length > place) & (digit < 10)
        values *= 1 + 9 * inside.view(np.int8)
        values += digit * inside
    values *= 1 - 2 * negative.view(np.int8)
    return values


def _batch(names: list[str], cells: Mapping[str, pa.ChunkedArray], mark: str) -> Iterator[tuple[str, Plain]]:
    """The columns are laid end to end, so each test is one operation on a columns x rows array."""
    columns = [cells[name] for name in names]
    count = len(columns)
    opening = columns[0][0].as_py()
    if count == 1 and opening[:1].isalpha() and opening != "NA":
        return
    written, bounds = end_to_end(columns, _MOST_DIGITS)
    if mark == ",":
        written = np.where(written == _COMMA, _POINT, np.where(written == _POINT, 0, written)).astype(np.uint8)
    shape = count, -1
    starts = bounds[:-1].reshape(shape)
    ends = bounds[1:].reshape(shape)
    length = np.subtract(ends, starts, dtype=np.int32, casting="unsafe")
    first = written.take(starts)
    second = written[1:].take(starts)
    worded = (first == ord("N")) & (second == ord("A")) & (length == 2)
    gap = worded | (length == 0)
    negative = (first == _MINUS) & (length > 1)
    padded = (first == _ZERO) & (length > 1) & (second != _POINT)
    plain = (gap | negative | ((first - _ZERO < 10) & ~padded)).all(axis=1) & ~gap.all(axis=1)
    if not plain.any():
        return
    whole = ~gap.any(axis=1)
    proven = np.zeros(count, bool)
    example = np.full(count, -1)
    signs_and_words = np.count_nonzero(negative) + 2 * np.count_nonzero(worded)
    if length.max() <= _MOST_DIGITS and np.count_nonzero(written[: bounds[-1]] - _ZERO > 9) == signs_and_words:
        values = _whole_numbers(written, starts, length, negative)
        values = values.astype(np.int64) if whole.all() else np.where(gap, np.nan, values)
    else:
        given = np.packbits(~gap & plain[:, None], axis=None, bitorder="little")
        texts = pa.Array.from_buffers(pa.large_string(), gap.size, list(map(pa.py_buffer, (given, bounds, written))))
        try:
            values = np.array(pc.cast(texts, "float64")).reshape(shape)
        except pa.ArrowInvalid:
            # Halving finds the columns that hold something else.
            names = list(itertools.compress(names, plain))
            if middle := len(names) // 2:
                yield from _batch(names[:middle], cells, mark)
                yield from _batch(names[middle:], cells, mark)
            return
        # Arrow reads -inf and -nan as numbers too.
        plain &= (gap | (np.abs(values) < 1e15)).all(axis=1)
        whole = (values == np.floor(values)).all(axis=1)
        if (written == _POINT).any():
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
