"""What a file says about its columns: their labels, their labelled codes in order, and those declared missing."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from finpop.reading.findings import EMPTY, LABELS, Findings
from finpop.reading.non_answers import Code, is_non_answer, numbered, without_code
from finpop_core.base.errors import counted, listing, quoted
from finpop_core.base.labels import text


@dataclass(frozen=True)
class Variable:
    """One column of a codebook.

    Attributes:
        label: the question or description; '' if there is none.
        values: from code to label, in the file's order, with the levels that no row has.
    """

    label: str = ""
    values: Mapping[Code, str] = field(default_factory=dict)

    @cached_property
    def _by_text(self) -> dict[str, str]:
        return {text(code): label for code, label in self.values.items() if not _repeats(code, label)}

    def shown(self, value: object) -> str:
        """A value with its label, if it is a code that has one.

        >>> Variable("Happiness", {0: "Unhappy", 1: "1"}).shown(0.0), Variable().shown(1.0)
        ('0. Unhappy', '1')
        """
        code = text(value)
        label = self._by_text.get(code)
        if label is None:
            return code
        return label if re.match(rf"\W?{re.escape(code)}\b", label) else f"{code}. {label}"


class Codebook(Mapping[str, Variable]):
    """From each column's name to its `Variable`. It never changes."""

    def __init__(self, variables: Mapping[str, Variable] | None = None) -> None:
        self._variables = dict(variables or {})

    def __getitem__(self, name: str) -> Variable:
        return self._variables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __repr__(self) -> str:
        return f"<Codebook of {counted(len(self), 'column')}>"

    def of(self, name: object) -> Variable:
        """A column's entry, or an empty one."""
        return self._variables.get(str(name), _UNLABELLED)

    def for_columns(self, names: Collection[str], changed: Mapping[str, Variable] | None = None) -> "Codebook":
        variables = {**self._variables, **(changed or {})}
        return Codebook({name: variables.get(name, _UNLABELLED) for name in names})

    @cached_property
    def titles(self) -> dict[str, str]:
        """For each column with a label, its name and the label."""
        return {
            name: f"{name} · {each.label}" for name, each in self._variables.items() if each.label not in ("", name)
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each column's label, and one for each of its codes, which is either a `number` or a `text`."""
        rows: list[tuple[str, float | None, str | None, str]] = []
        for name, variable in self._variables.items():
            if variable.label:
                rows.append((name, None, None, variable.label))
            for code, label in variable.values.items():
                rows.append((name, None, code, label) if isinstance(code, str) else (name, code, None, label))
        kinds = {"column": "str", "number": float, "text": "str", "label": "str"}
        return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> "Codebook":
        labels: dict[str, str] = defaultdict(str)
        values: dict[str, dict[Code, str]] = defaultdict(dict)
        for name, number, word, label in table.to_numpy().tolist():
            code = word if isinstance(word, str) else as_code(number)
            if code == code:
                values[name][code] = label
            else:
                labels[name] = label
        made = cls({name: Variable(labels[name], values[name]) for name in [*labels, *values]})
        made.table = table
        return made


_UNLABELLED = Variable()


@dataclass(frozen=True)
class Declared:
    """What a file declares about one column. The codes of a `factor` are only positions, and are never data."""

    label: str = ""
    values: Mapping[Code, str] = field(default_factory=dict)
    missing: Collection[Code] = ()
    missing_ranges: Collection[tuple[Any, Any]] = ()
    factor: bool = False

    def is_missing(self, code: Code) -> bool:
        return code in self.missing or any(
            isinstance(low, str) == isinstance(code, str) and low <= code <= high for low, high in self.missing_ranges
        )


def as_code(code: Code) -> Code:
    """1.0 is the code 1."""
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _repeats(code: Code, label: str) -> bool:
    """The label only repeats its code, as the inner points of a scale do."""
    return without_code(label).strip(" .()[]").lstrip("0") == text(code).lstrip("0")


def is_scale(values: Mapping[Code, str]) -> bool:
    """Most of the inner points are labelled with nothing but their own numbers."""
    points = [(code, label) for code, label in numbered(values).items() if not is_non_answer(label)]
    inner = sorted(points)[1:-1]
    bare = [code for code, label in inner if label and _repeats(code, label)]
    return len(bare) > len(inner) / 2


def distinct_labels(values: Mapping[Code, str], present: Collection[Code]) -> dict[Code, str]:
    """Labels that keep codes apart: a blank one becomes its code, and twins get theirs in brackets."""
    labels = {code: label or text(code) for code, label in values.items()}
    uses = Counter(labels.values())
    seen = Counter(labels[code] for code in present if code in labels)
    return {
        code: label if uses[label] == 1 or (code in present and seen[label] == 1) else f"{label} ({text(code)})"
        for code, label in labels.items()
    }


def with_labels(column: pd.Series, labels: Mapping[Code, str]) -> pd.Series:
    """A label in place of each code. The column is categorical if plain text would lose an order or an empty level."""
    positions = pd.Index(list(labels)).get_indexer(column)
    levels = pd.Index(list(labels.values()), dtype="str")
    labelled = pd.Series(pd.Categorical.from_codes(positions, levels), column.index)
    complete = labelled.nunique() == len(levels)
    return labelled.astype("str") if complete and levels.is_monotonic_increasing else labelled


def decode(
    frame: pd.DataFrame, declared: Mapping[str, Declared], value_labels: bool, found: Findings
) -> tuple[pd.DataFrame, Codebook]:
    """Empty the cells declared missing, and put labels in place of codes where every code has one.

    A scale keeps its numbers, so that it has a mean.
    """
    columns = dict(frame.items())
    variables = {}
    emptied = []
    labelled = []
    coded = []
    for name, about in declared.items():
        column = columns[name]
        values = {as_code(code): label.strip() for code, label in about.values.items()}
        if values or about.missing or about.missing_ranges:
            seen = set(column.dropna().unique().tolist())
            gone = {code for code in seen if about.is_missing(code) or (code == "" and code not in values)}
            if gone:
                missing = column.isin(gone)
                column = column.mask(missing).infer_objects()
                if gone != {""}:
                    emptied.append(f"'{name}' ({counted(missing.sum(), 'row')})")
            present = seen - gone
            if about.factor or (value_labels and present and present <= values.keys() and not is_scale(values)):
                values = distinct_labels(values, present)
                levels = {
                    code: label
                    for code, label in values.items()
                    if code in present or not (about.is_missing(code) or is_non_answer(label))
                }
                column = with_labels(column, levels)
                if not about.factor:
                    labelled.append(name)
            elif value_labels and present & values.keys():
                coded.append(name)
        columns[name] = column
        variables[name] = Variable(" ".join(about.label.split()), values)
    if emptied:
        found.note(EMPTY, f"Values that the file declares missing are read as empty in {listing(emptied)}.")
    if labelled:
        found.note(LABELS, f"Value labels replace the codes in {quoted(labelled)}.")
    if coded:
        found.note(LABELS, f"The codes are kept in {quoted(coded)}, where only some values have words as labels.")
    return pd.DataFrame(columns, copy=False), Codebook(variables)
