"""What tables and tests call a column and its values: a codebook's words where it has some."""

from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from finpop_core.base import columns
from finpop_core.base.labels import Label, text


class Entry(Protocol):
    """A codebook's words for one column."""

    @property
    def label(self) -> str: ...

    def shown(self, value: object) -> str: ...


class Labels(Protocol):
    """A codebook, as `read_table` gives it."""

    def of(self, name: object) -> Entry: ...


@dataclass(frozen=True, eq=False)
class Names:
    """The wording of one table's columns."""

    frame: pd.DataFrame
    codebook: Labels | None

    def column(self, name: str) -> str:
        return (self.codebook.of(name).label if self.codebook is not None else "") or text(name)

    def in_sentence(self, name: str) -> str:
        """A label stands in quotes, since it may be a whole question."""
        label = self.column(name)
        return label if label == text(name) else f"“{label}”"

    def values(self, name: str, labels: list[Label]) -> list[Label]:
        """Codes with their labels. Other values stay as they are."""
        if self.codebook is None or columns.column(self.frame, name).dtype.kind not in "iuf":
            return labels
        shown = map(self.codebook.of(name).shown, labels)
        return [label if words == text(label) else words for label, words in zip(labels, shown, strict=True)]
