"""The one result type that every estimator returns, and the one way to build it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from finpop_core.base import limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, quoted
from finpop_core.base.labels import Label, match, text
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.estimators import wording
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import Flags, explain, flag_note
from finpop_core.estimators.influence import Influence
from finpop_core.estimators.question import Question

Study = Literal["table", "test", "pairs", "trajectory", "repeated", "sweep", "tornado", "priors", "planning"]


class Details(TypedDict, total=False):
    """The keys of `Result.details`. A result has those that its method or study gives."""

    # Any estimator
    planned: bool  # every stratum lies in one domain
    interval: str  # the keyword
    opinion: Influence
    overall: str  # the label of the row for everyone
    apart: int  # the first row that cannot be compared with those above it
    draws: int
    seed: int
    exact: bool  # the draws are the urn's own, and not an approximation from the design's covariance
    # Bayes linear
    model: str
    spread_from_design: bool  # the stated sigma hardly counts
    cluster_variance: float
    # A comparison
    comparison: str
    axis: str
    # Predictive margins
    adjusted_for: list[str]
    terms: pd.DataFrame  # the model's coefficients
    # Small areas
    direct: Any  # a `small_area.common.Direct`
    remarks: tuple[Note, ...]  # the notes, without those that explain flags
    area_variance: float
    unit_variance: float
    adjusted: bool  # the variance between areas was next to zero
    coefficients: dict[str, float]
    residuals: pd.DataFrame
    area_residuals: np.ndarray
    replicates: int
    # Informative selection: the slope of the log weights, and each stage's test and points
    b: float
    b_se: float
    unit_p_value: float
    area_p_value: float
    units: pd.DataFrame
    areas: pd.DataFrame
    # Any study
    study: Study
    # Tables and tests
    percent: str
    names: dict[str, str]  # each column's label
    groups: dict[str, dict[str, int]]  # each grouping's groups, with their samples
    standardised: str
    standard: str | Mapping[str, float]  # for publication
    tests: pd.DataFrame
    test: str
    sentence: str
    compared: "Result"
    pairs: list[tuple[int, int]]  # rows of `compared`
    # Repeated sampling
    samples: pd.DataFrame
    by_size: pd.DataFrame
    repetitions: int
    # Sensitivity
    base: float  # the estimate under the prior as stated
    followed: str  # the domain, if there are several
    category: Label  # likewise the category
    threshold: float | None
    settings: dict[str, Any]  # each a `studies.settings.Setting`
    trials: Any  # a `studies.trials.Trials`
    # Planning
    estimate: float
    now: float  # the present margin
    margin: float | None
    needed: dict[str, int]
    allocation: pd.DataFrame
    # From a codebook
    labels: Mapping[str, str]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Estimates with their uncertainty.

    Attributes:
        table: a row per domain with `domain, n, estimate, se, lower, upper, cv, flag`, and the method's own columns.
        notes: sentences on what was assumed, set aside or doubtful. `note.serious` marks the cautions.
        method: the method's key, such as "direct".
        title: what was estimated, in words.
        kind: what the level measures: "confidence", "probability" or "approximate probability".
        level: that of the intervals.
        question: what was asked.
        spread: the estimates with their covariance or draws, from which any other interval can be read.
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
        table = self.table
        domains = list(map(text, table["domain"].tolist()))
        categories = table.get("category")
        if categories is None or categories.nunique() == 1:
            return domains
        named = zip(domains, map(text, categories), strict=True)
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
    limits.require("first argument", result, Result, "what an estimator returned")
    return result


def table_of(rows: Mapping[str, object], spread: Estimate, level: float, **more: object) -> pd.DataFrame:
    """The standard table: `rows` names them and gives `n`; `more` adds the method's own columns."""
    [(lower, upper)] = spread.intervals(level)
    cv = divide(spread.se, np.abs(spread.estimate))
    figures = {"estimate": spread.estimate, "se": spread.se, "lower": lower, "upper": upper, "cv": cv}
    return pd.DataFrame({**rows, **figures, **more})


def build_result(
    question: Question,
    rows: Mapping[str, Any],
    spread: Estimate,
    *,
    method: str,
    kind: str,
    level: float,
    notes: Sequence[Note],
    flags: Flags,
    columns: Mapping[str, object],
    details: Details,
) -> Result:
    """A Result from the estimates of some `rows` (the columns that name them, and `n`), with its flags explained."""
    cells, cautions = explain(flags, rows["domain"])
    table = table_of(rows, spread, level, **columns, flag=cells)
    return Result(
        table,
        notes=(*dict.fromkeys(notes), *cautions),
        method=method,
        title=question.title,
        kind=kind,
        level=level,
        question=question,
        spread=spread,
        details=details,
    )


def with_widening_note(result: Result, why: Sequence[str] = ()) -> Result:
    """The result with a note, in place of any earlier one, that names the widened rows and gives their standard limits.

    Args:
        result: that of an estimator or of a comparison.
        why: some of `wording.REASONS`. Those of the earlier notes are kept.
    """
    spread = result.uncertainty()
    earlier = [reason for note in result.notes if note.code == "widened" for reason in note.values["why"]]
    notes = [note for note in result.notes if note.code != "widened"]
    se = spread.se
    rows = np.flatnonzero(spread.is_widened & ~np.isnan(se)).tolist()
    if spread.classical and rows:
        [(lower, upper)] = spread.classical.intervals(result.level)
        percent = result.question.of_shares and result.details.get("comparison") in (None, "difference")
        precision = np.where(se > 0, se, (upper - lower) / 4)
        standard = [
            " to ".join(number(end[row], precision[row], percent=percent) for end in (lower, upper)) for row in rows
        ]
        labels = result.labels
        words = wording.WIDENED_ONE if len(labels) == 1 else wording.WIDENED
        reasons = list(dict.fromkeys([*earlier, *why])) or [wording.REASONS["small"]]
        note = words(labels=[labels[row] for row in rows], limits=standard, why=reasons)
        notes.insert(sum(each.code != "flag" for each in notes), note)
    return replace(result, notes=tuple(notes))


def merged_notes(results: Sequence[Result]) -> list[Note]:
    """The notes of results shown together, with one note for each kind of flag and not one for each method."""
    flagged: dict[str, dict[str, None]] = {}
    for result in results:
        table = result.table
        if not ("flag" in table and result.spread):
            continue
        flags = [list(filter(None, cell.split(", "))) for cell in table["flag"]]
        domains = list(map(text, table["domain"].tolist()))
        # A flag that all the categories of a group have names the group once.
        shared: dict[str, set[str]] = {}
        for domain, own in zip(domains, flags, strict=True):
            shared[domain] = shared.get(domain, set(own)).intersection(own)
        for domain, label, own in zip(domains, result.labels, flags, strict=True):
            for name in own:
                flagged.setdefault(name, {})[domain if name in shared[domain] else label] = None
    notes = [note for result in results for note in result.notes]
    others = dict.fromkeys(note for note in notes if not (note.code == "flag" and note.values["flag"] in flagged))
    return [*others, *(flag_note(name, labels) for name, labels in flagged.items())]


def with_fresh_notes(result: Result) -> Result:
    """After its rows have changed: the notes on flags and on widening then speak of those that it has."""
    return with_widening_note(replace(result, notes=tuple(merged_notes([result]))))


def of_rows(result: Result, rows: np.ndarray) -> Result:
    """Some rows of an estimator's result. Its notes on flags and on widening then speak of those rows alone."""
    part = replace(
        result,
        table=result.table.iloc[rows].reset_index(drop=True),
        spread=result.uncertainty().of_rows(rows),
        notes=tuple(note for note in result.notes if note.code != "flag"),
    )
    return with_fresh_notes(part)
