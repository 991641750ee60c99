"""Parsing what R serialises, with the gaps in the rdata library filled."""

import re

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser, RObjectInfo, parse_r_object_info
from rdata.parser._xdr import ParserXDR

# Type codes from "R Internals", section 1.8. Fitted models hold these, and no data frame does, so each is parsed as a
# type that has the same layout: a base namespace or an unbound value as the global environment, and so on.
_SAME_LAYOUT = {250: 253, 252: 253, 247: 249, 248: 249}
_RAW = 24


class _Tolerant(Parser):
    _unread: int | None = None

    def parse_int(self) -> int:
        value = self._unread
        self._unread = None
        return super().parse_int() if value is None else value

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        if info_int:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        flags = self.parse_int()
        if flags & 255 == _RAW and not isinstance(self, ParserASCII):
            info = parse_r_object_info(flags)
            value = np.frombuffer(self.parse_string(self.parse_int()), np.uint8)
            return RObject(info, value, self.parse_R_object(reference_list) if info.attributes else None, None)
        self._unread = _SAME_LAYOUT.get(flags & 255, flags)
        return super().parse_R_object(reference_list)


def _deferred_string(state: RObject) -> tuple[RObjectInfo, list[RObject]]:
    """The result of as.character(numbers), which R saves as the numbers. The library writes NA there as 'nan'."""
    vector = state.value[0]
    stored = np.ma.getdata(vector.value)
    gaps = np.ma.getmaskarray(vector.value) | np.isnan(stored)
    whole = vector.info.type == RObjectType.INT
    vector.value = numbers = np.where(gaps, 0.0, stored)
    info, texts = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for each, number, gap in zip(texts, numbers, gaps, strict=True):
        if gap:
            each.value = None
        elif whole:
            each.value = b"%d" % number
    return info, texts


def parse(data: bytes) -> RData:
    """An unpacked .rds or .RData file as a tree of R objects."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    assert start is not None
    kind = {b"X": ParserXDR, b"A": ParserASCII, b"B": ParserBinary}[start[1]]
    parser = type("Parser", (_Tolerant, kind), {})(
        memoryview(data)[start.end() :],
        expand_altrep=True,
        altrep_constructor_dict={**DEFAULT_ALTREP_MAP, b"deferred_string": _deferred_string},
    )
    return parser.parse_all()
