"""A visitor's own bounded cache. Nothing in it is shared with other visitors."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from finpop.reading.codebook import Codebook
from finpop_core.design.survey import Survey
from finpop_core.estimators.results import Result

T = TypeVar("T")
Call = tuple[object, ...]
MOST_ENTRIES = 64
MOST_BYTES = 300_000_000
_KEYED_BY_IDENTITY = (pd.DataFrame, pd.Series, np.ndarray, Survey, Result, Codebook, bytes)


def _key(value: object) -> Hashable:
    """Tables and surveys are never changed in place, so their identity stands for their content, unhashed."""
    if isinstance(value, _KEYED_BY_IDENTITY) or callable(value):
        return id(value)
    if isinstance(value, Mapping):
        return tuple((name, _key(each)) for name, each in value.items())
    return tuple(map(_key, value)) if isinstance(value, list | tuple) else repr(value)


def _weight(value: object, call: Call) -> int:
    """Roughly the bytes that a result keeps alive: its draws, or a few arrays as long as the sample."""
    if not isinstance(value, Result) or any(isinstance(each, Result) and each.spread is value.spread for each in call):
        return 0
    return 60 * sum(each.n for each in call if isinstance(each, Survey)) if value.draws is None else value.draws.nbytes


class Memo:
    """The values of the latest calls. A call is a function followed by its arguments."""

    def __init__(self) -> None:
        # An entry holds its call, so that no other object can take over the identity of an argument.
        self._entries: OrderedDict[Hashable, tuple[Any, Call, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __contains__(self, call: Call) -> bool:
        return _key(call) in self._entries

    def get(self, call: Call, make: Callable[[], T]) -> T:
        """The call's value, for which `make` is run if it is not kept."""
        key = _key(call)
        entries = self._entries
        with self._lock:
            if key in entries:
                entries.move_to_end(key)
                return entries[key][0]
        value = make()
        with self._lock:
            entries[key] = value, call, _weight(value, call)
            while len(entries) > 6 and (
                len(entries) > MOST_ENTRIES or sum(each[2] for each in entries.values()) > MOST_BYTES
            ):
                entries.popitem(last=False)
        return value
