"""Data frames in R's .rds and .RData files. Only the chosen frame is converted, so a workspace may hold anything."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from finpop.reading import r_designs, sizes
from finpop.reading.codebook import Codebook, Declared, decode
from finpop.reading.findings import FILE, NAMES, SKIPPED, Findings
from finpop.reading.header import unique_names
from finpop.reading.non_answers import Code
from finpop.reading.table import Options, Table, chosen_part
from finpop_core.base.errors import InputError, quoted

if TYPE_CHECKING:
    from rdata.parser import RObject


class RFile:
    def __init__(self, data: bytes, encoding: str | None) -> None:
        import rdata

        from finpop.reading import r_streams

        workspace = data.startswith(b"RD")
        try:
            parsed = r_streams.parse(data)
        except (NotImplementedError, KeyError, RecursionError) as error:
            raise InputError(
                "The R file holds an object that cannot be read outside R, such as a fitted model or a connection.",
                "Save the data frame alone, with saveRDS().",
            ) from error
        native = parsed.extra.encoding or ""
        usual = native if native.upper().startswith(("CP", "ISO", "LATIN")) else "utf-8"
        # With no constructors every vector stays as stored. The library's own factors refuse NA as a level.
        self.convert = rdata.conversion.SimpleConverter({}, default_encoding=encoding or usual).convert
        objects = self._pairs(parsed.object) if workspace else [("data", parsed.object)]
        # Each table that the file holds, as its copies: one data frame, or several that are imputations of one.
        self.frames: dict[str, list[RObject]] = {}
        self.designs: dict[str, dict[str, RObject]] = {}
        for name, each in objects:
            self._add(name, each)

    def parts(self, node: RObject) -> dict[str, RObject]:
        """The elements of a list, by name or else by position."""
        if node.info.type.name != "VEC":
            return {}
        named = zip_longest(self.attribute(node, "names"), node.value)
        return {str(name or at): each for at, (name, each) in enumerate(named, 1)}

    def _add(self, name: str, node: RObject) -> None:
        parts = self.parts(node)
        classes = set(self.attribute(node, "class"))
        if "imputationList" in classes:
            parts = self.parts(parts["imputations"])
        if "data.frame" in classes:
            self.frames[name] = [node]
        elif {"survey.design2", "svyrep.design"} & classes:
            self.frames[name] = [parts["variables"]]
            self.designs[name] = parts
        elif listed := {key: each for key, each in parts.items() if "data.frame" in self.attribute(each, "class")}:
            shapes = {(_shape(each), tuple(self.attribute(each, "names"))) for each in listed.values()}
            apart = {f"{name}${key}": [each] for key, each in listed.items()}
            self.frames |= {name: list(listed.values())} if len(shapes) == 1 else apart

    def cells(self, name: str) -> int:
        return math.prod(_shape(self.frames[name][0]))

    def _pairs(self, node: RObject | None) -> Iterator[tuple[str, RObject]]:
        while node is not None and node.tag is not None:
            yield str(self.convert(node.tag)), node.value[0]
            node = node.value[1]

    def attribute(self, node: RObject, name: str) -> Any:
        return next((self.convert(each) for key, each in self._pairs(node.attributes) if key == name), ())

    def value_labels(self, node: RObject) -> dict[Code, str]:
        """haven keeps them as a vector of codes, whose names are the labels."""
        codes = dict(self._pairs(node.attributes)).get("labels")
        if codes is None:
            return {}
        named = zip(np.asarray(self.convert(codes)).tolist(), self.attribute(codes, "names"), strict=False)
        return {code: str(name) for code, name in named if pd.notna(code)}

    def column(self, node: RObject) -> pd.Series | None:
        """One value for each row, or None if each row holds several."""
        values = self.convert(node)
        classes = self.attribute(node, "class")
        if node.info.type.name == "VEC" or np.size(values) != len(values):
            return None
        column = pd.Series(np.ma.ravel(values))
        if "factor" in classes:
            return column.where(column.isin(self.levels(node)))
        if "integer64" in classes:
            whole = pd.Series(column.to_numpy().view(np.int64), dtype="Int64")
            return whole.mask(whole == np.iinfo(np.int64).min)
        if "Date" in classes:
            return pd.to_datetime(column, unit="D", errors="coerce")
        if "POSIXct" in classes:
            times = pd.to_datetime(column, unit="s", errors="coerce", utc=True)
            # With no zone of its own, or an unknown one, a time stays in UTC.
            with contextlib.suppress(LookupError, ValueError):
                times = times.dt.tz_convert(str(self.attribute(node, "tzone")[0]) or "UTC")
            return times.dt.tz_localize(None)
        return column

    def levels(self, node: RObject) -> dict[Code, str]:
        """A factor's levels by position. NA and '' as levels are no answers."""
        levels = enumerate(self.attribute(node, "levels"), 1)
        return {at: str(level) for at, level in levels if isinstance(level, str) and level.strip()}

    def label(self, node: RObject) -> str:
        return next((str(each) for each in self.attribute(node, "label") if isinstance(each, str)), "")

    def declared(self, node: RObject, label: str) -> Declared:
        if "factor" in self.attribute(node, "class"):
            return Declared(label, self.levels(node), factor=True)
        span = tuple(self.attribute(node, "na_range"))
        return Declared(label, self.value_labels(node), list(self.attribute(node, "na_values")), [span] if span else [])


def _shape(node: RObject) -> tuple[int, int]:
    return len(node.value[0].value) if node.value else 0, len(node.value)


def read_r(data: bytes, options: Options, found: Findings) -> Table:
    """The chosen data frame, by default the largest."""
    with warnings.catch_warnings(action="ignore"):
        file = RFile(data, options.encoding)
        if not (frames := file.frames):
            raise InputError("The R file holds no data frame.", "Save one with saveRDS().")
        sheet = chosen_part(options.sheet, frames, "data frame", found, best="largest", size=file.cells)
        first, *others = frames[sheet]
        frame, codebook = _table(file, first, options, found)
        design: dict[str, Any] = {}
        if sheet in file.designs:
            frame, design = r_designs.design_of(file, file.designs[sheet], frame, found)
        if others:
            name = unique_names([*frame, "imputation"], Findings())[-1]
            copies = [frame, *(_table(file, each, options, Findings())[0] for each in others)]
            frame = pd.concat([each.assign(**{name: at}) for at, each in enumerate(copies, 1)], ignore_index=True)
            found.note(FILE, f"The {len(copies)} like data frames are stacked, and numbered in '{name}'.")
        return Table(frame, (), {"sheet": sheet}, tuple(frames), codebook, design=design)


def _table(file: RFile, node: RObject, options: Options, found: Findings) -> tuple[pd.DataFrame, Codebook]:
    names = unique_names(file.attribute(node, "names"), found)
    # R's foreign package keeps all the labels on the data frame, and haven each on its column.
    shared = [*file.attribute(node, "variable.labels"), *file.attribute(node, "var.labels")]
    on_frame = dict(zip(names, map(str, shared), strict=False))
    nodes = dict(zip(names, node.value, strict=False))
    labels = {name: file.label(each) or on_frame.get(name, "") for name, each in nodes.items()}
    kept = [names[at] for at in sizes.chosen(labels, options.columns, _shape(node)[0])]
    read = {name: file.column(nodes[name]) for name in kept}
    frame = pd.DataFrame({name: column for name, column in read.items() if column is not None})
    if nested := [name for name in read if name not in frame]:
        found.caution(SKIPPED, f"Left out {quoted(nested)}: each row holds a list or a matrix there, not one value.")
    declared = {name: file.declared(nodes[name], labels[name]) for name in frame}
    frame, codebook = decode(frame, declared, options.value_labels, found)
    rows = pd.Series(np.ma.ravel(file.attribute(node, "row.names")))
    if options.columns is None and not pd.api.types.is_numeric_dtype(rows) and not rows.str.fullmatch(r"[0-9.]+").all():
        name = unique_names([*frame, "row name"], Findings())[-1]
        frame.insert(0, name, rows)
        found.note(NAMES, f"The row names are now the column '{name}'.")
    return frame, codebook
