"""The one result type that every estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, quoted
from finpop_core.base.labels import Label, match, text
from finpop_core.base.notes import Note
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import Question


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Estimates with their uncertainty.

    Attributes:
        table: a row per domain with `domain, n, estimate, se, lower, upper, cv, flag`, and the method's own columns.
        notes: sentences on what was assumed, set aside or doubtful. `note.serious` marks the cautions.
        method: the method's key, such as "direct".
        title: what was estimated, in words.
        kind: what the level measures: "confidence", "probability" or "approximate probability".
        details: fitted parameters and diagnostics, by name; `Details` lists them.

    Example:
        >>> import finpop_core as fp
        >>> result = fp.direct(fp.examples.schools().survey(), "api00", by="awards")
        >>> result.title, result.labels, result.table["n"].tolist()
        ('Mean api00', ['No', 'Yes'], [87, 113])
    """

    table: pd.DataFrame
    notes: tuple[Note, ...]
    method: str
    title: str
    kind: str
    level: float
    question: Question
    spread: Estimate | None = None
    details: Details = field(default_factory=Details)

    def __repr__(self) -> str:
        return "\n".join([f"{self.title} ({self.method})", self.table.to_string(max_rows=40), *self.notes])

    @property
    def draws(self) -> np.ndarray | None:
        """For a simulated result, a draws x rows array in the order of the table."""
        return None if self.spread is None else self.spread.draws

    @property
    def labels(self) -> list[str]:
        """A name for each row of the table."""
        domains = [text(domain) for domain in self.table["domain"]]
        if "category" not in self.table or self.table["category"].nunique() == 1:
            return domains
        named = zip(domains, map(text, self.table["category"]), strict=True)
        return [f"{domain}: {category}" if self.question.groupings else category for domain, category in named]

    def row(self, label: Label) -> int:
        """The position in the table of one of `labels`."""
        position = int(match([label], self.labels)[0])
        if position < 0:
            raise InputError(f"The result has no domain '{label}'.", f"Choose from {quoted(self.labels)}.")
        return position

    def uncertainty(self) -> Estimate:
        """`spread`, which only the result of an estimator has."""
        if self.spread is None:
            raise InputError("This result is a study of many estimates.", "Use the result of a single estimator.")
        return self.spread


def checked(result: Result) -> Result:
    """The first argument of a function that takes an estimator's result."""
    if not isinstance(result, Result):
        raise InputError(f"The first argument is a {type(result).__name__}.", "Give what an estimator returned.")
    return result


def tabulate(rows: Mapping[str, object], spread: Estimate, level: float, **more: object) -> pd.DataFrame:
    """The standard table: `rows` names them and gives `n`; `more` adds the method's own columns."""
    [(lower, upper)] = spread.intervals(level)
    cv = divide(spread.se, np.abs(spread.estimate))
    figures = {"estimate": spread.estimate, "se": spread.se, "lower": lower, "upper": upper, "cv": cv}
    return pd.DataFrame({**rows, **figures, **more})
