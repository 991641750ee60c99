"""Cutting a large SAS transport file down to some of its columns as it streams past, so that it is never held whole.

Its layout is that of SAS's technical note TS-140: cards of 80 bytes, a description of each column, and then rows of one
fixed width.
"""

from collections.abc import Callable, Collection
from typing import IO

import numpy as np

from finpop.reading import sizes
from finpop_core.base.errors import InputError

MARK = b"HEADER RECORD*******LIBRARY"
# A larger file is read only in part.
WHOLE_BYTES = 300_000_000
CARD = 80
# The library's three cards, the member's four, and the one that counts the columns.
HEAD = 8 * CARD
# Where the head says how long each column's description is, and how many there are.
_LENGTH = slice(314, 318)
_COUNT = slice(614, 618)
BLOCK = 1 << 24


def _padded(content: bytearray) -> bytearray:
    return content + b" " * (-len(content) % CARD)


def narrowed(
    stream: IO[bytes], size: int, wanted: Collection[str] | None, progress: Callable[[float], object]
) -> bytes:
    """A transport file of the `wanted` columns. If none are named, the error lists them all."""
    head = bytearray(stream.read(HEAD))
    length = int(head[_LENGTH])
    count = int(head[_COUNT])
    entries = [bytearray(stream.read(length)) for _ in range(count)]
    stream.read(-stream.tell() % CARD)
    widths = [int.from_bytes(each[4:6]) for each in entries]
    row = sum(widths)
    offered = {each[8:16].decode("latin-1").strip(): each[16:56].decode("latin-1").strip() for each in entries}
    kept = sizes.chosen(offered, wanted or (), size // row)
    head[_COUNT] = b"%04d" % len(kept)
    start = 0
    for number, at in enumerate(kept, 1):
        entry = entries[at]
        # A column's description holds its number, and where in the row it starts.
        entry[6:8] = number.to_bytes(2)
        entry[84:88] = start.to_bytes(4)
        start += widths[at]
        head += entry
    written = _padded(head) + stream.read(CARD)
    # Which of a row's bytes belong to those columns.
    places = np.flatnonzero(np.isin(np.repeat(range(count), widths), kept))
    while block := stream.read(BLOCK // row * row):
        if b"HEADER RECORD*******MEMBER" in block:
            raise InputError("The large transport file holds several data sets.", "Export one of them alone.")
        rows = np.frombuffer(block, (np.uint8, row), len(block) // row)
        written += rows[:, places].tobytes()
        progress(stream.tell() / size)
    if stream.tell() % CARD:
        raise EOFError("it ends inside a record")
    return bytes(_padded(written))
