"""Cutting a large SAS transport file down to some of its columns as it streams past, so that it is never held whole.

Its layout is that of SAS's technical note TS-140: cards of 80 bytes, a description of each column, and then rows of one
fixed width.
"""

import struct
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
BLOCK = 1 << 24


def _padded(content: bytes) -> bytes:
    return content + b" " * (-len(content) % CARD)


def narrowed(
    stream: IO[bytes], size: int, wanted: Collection[str] | None, progress: Callable[[float], object]
) -> bytes:
    """A transport file of the `wanted` columns. If none are named, the error lists them all."""
    head = stream.read(HEAD)
    length = int(head[3 * CARD + 74 : 3 * CARD + 78])
    count = int(head[HEAD - 26 : HEAD - 22])
    listed = stream.read(count * length + -(count * length) % CARD)
    entries = [listed[at * length : (at + 1) * length] for at in range(count)]
    widths = [struct.unpack_from(">h", each, 4)[0] for each in entries]
    starts = np.cumsum([0, *widths]).tolist()
    offered = {each[8:16].decode("latin-1").strip(): each[16:56].decode("latin-1").strip() for each in entries}
    kept = sizes.chosen(offered, wanted or (), size // starts[-1])
    places = np.concatenate([np.arange(starts[at], starts[at + 1]) for at in kept])
    described = bytearray()
    for number, at in enumerate(kept):
        entry = bytearray(entries[at])
        struct.pack_into(">h", entry, 6, number + 1)
        struct.pack_into(">l", entry, 84, sum(widths[each] for each in kept[:number]))
        described += entry
    parts = [head[: HEAD - 26], b"%04d" % len(kept), head[HEAD - 22 :], _padded(bytes(described)), stream.read(CARD)]
    done = sum(map(len, (head, listed))) + CARD
    rows = []
    while block := stream.read(BLOCK // starts[-1] * starts[-1]):
        if b"HEADER RECORD*******MEMBER" in block:
            raise InputError("The large transport file holds several data sets.", "Export one of them alone.")
        whole = np.frombuffer(block, np.uint8, len(block) // starts[-1] * starts[-1]).reshape(-1, starts[-1])
        rows.append(whole[:, places].tobytes())
        progress((done := done + len(block)) / size)
    if done % CARD:
        raise EOFError("it ends inside a record")
    return b"".join([*parts, _padded(b"".join(rows))])
