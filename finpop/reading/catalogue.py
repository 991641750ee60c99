"""The surveys that finpop knows, and their designs. The facts are in surveys.toml, whose head explains each field."""

import re
import tomllib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from finpop_core.base.errors import listing
from finpop_core.base.notes import Caution, Note
from finpop_core.design.replicates import REPLICATE_METHODS, Replicates


@dataclass(frozen=True)
class Entry:
    """One survey of the catalogue."""

    name: str
    source: str
    marks: list[str]
    weights: list[dict[str, str]]
    strata: str = ""
    cluster: str = ""
    replicates: dict[str, Any] = field(default_factory=dict)
    zones: list[str] = field(default_factory=list)
    typical: float | None = None
    scale: float = 1.0
    counts: bool = True
    plausible: str = ""
    imputation: str = ""
    interval: str = "classical"
    remark: str = ""


@cache
def entries() -> tuple[Entry, ...]:
    """The catalogue, in its order."""
    listed = tomllib.loads(Path(__file__).with_name("surveys.toml").read_text(encoding="utf-8"))
    return tuple(Entry(**each) for each in listed["survey"])


class Columns:
    """Finds a table's columns by the catalogue's patterns."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._lines = "\n".join(name for name in frame.columns.tolist() if isinstance(name, str))

    def every(self, pattern: str) -> list[str]:
        """Those that match, in the order of the pattern's alternatives."""
        found = (re.finditer(f"(?im)^{each}$", self._lines) for each in pattern.split("|") if each)
        return [match[0] for matches in found for match in matches]

    def first(self, pattern: str) -> str | None:
        """The first that matches and is not empty."""
        return next((name for name in self.every(pattern) if self.frame[name].notna().any()), None)

    def weights(self, entry: Entry) -> dict[str, dict[str, str]]:
        """The entry's weights that the table has, and whose values could be those."""
        found = {}
        for weight in entry.weights:
            name = self.first(weight["column"])
            if name and (column := self.frame[name]).dtype.kind in "iuf":
                mean = column.mean()
                fits = 0.05 < mean / entry.typical < 20 if entry.typical else mean > 0
                if fits:
                    found[name] = weight
        return found


def recognised(table: Columns) -> Entry | None:
    """The first survey that has all of its marks, and one of its weights, in the table."""
    return next((each for each in entries() if all(map(table.first, each.marks)) and table.weights(each)), None)


def _replicates(entry: Entry, table: Columns, weight: str, stem: str) -> Replicates | None:
    if entry.zones:
        return Replicates([table.every(each)[0] for each in entry.zones], "zones")
    frame = table.frame
    published = entry.replicates
    names = table.every("|".join(f"{each}[1-9][0-9]*" for each in stem.split("|") if each))
    method = published.get("method")
    if column := table.first(published.get("method_in", "")):
        stated, *others = frame[column].dropna().unique()
        method = None if others else str(stated).lower()
    if len(names) != published.get("count") or method not in REPLICATE_METHODS:
        return None
    # Where a country made fewer replicates, PIAAC fills the other columns with the weight itself.
    names = [name for name in names if method != "jk1" or not frame[name].equals(frame[weight])]
    return Replicates(names, method, published.get("rho"))


def design_of(entry: Entry, table: Columns) -> tuple[dict[str, Any], list[Note]]:
    """Survey's keywords for a recognised table, and the reasons. A caution says what of the design is not there."""
    weights = table.weights(entry)
    # A weight that some rows lack is that of another kind of unit, or of another year.
    weight = min(weights, key=lambda name: table.frame[name].hasnans)
    keywords: dict[str, Any] = {"weight": weight}
    if replicates := _replicates(entry, table, weight, weights[weight].get("replicates", "")):
        keywords["replicates"] = replicates
    else:
        keywords |= {role: name for role in ("strata", "cluster") if (name := table.first(getattr(entry, role)))}
    if entry.imputation:
        keywords["imputation"] = table.first(entry.imputation)
    if entry.scale != 1 or not entry.counts:
        keywords["weight_scale"] = entry.scale if entry.counts else None
    suited = listing(f"'{name}' suits {each['suits']}" for name, each in weights.items())
    reasons = [Note(f"Source: {entry.source}."), Note(f"{suited}.")]
    if entry.remark:
        reasons.append(Note(entry.remark))
    if not keywords.keys() & {"replicates", "cluster"}:
        reasons.append(Caution("The survey's clusters or replicate weights could not be set from this file."))
    return keywords, reasons
