"""Direct standardisation: each group's mean as it would be if the group had a standard population's mix of classes."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from finpop_core.base import columns, limits
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, listing, quoted
from finpop_core.base.labels import MISSING, match, named, text, unmatched
from finpop_core.base.thresholds import THIN_CELL
from finpop_core.design.statistic import Statistic
from finpop_core.design.survey import Survey
from finpop_core.estimators import wording
from finpop_core.estimators.question import Question, Sample

# The column of classes, alone for the survey's own population, or with each class's count or share in the standard.
Standardise: TypeAlias = str | Sequence[str | Keyed | None]


def column_and_standard(asked: Standardise) -> tuple[str, Keyed | None]:
    match asked:
        case str(column):
            return column, None
        case [str(column), standard]:
            return column, cast("Keyed | None", standard)
    raise InputError(
        "Standardising needs a column of classes and a standard population.",
        'Give standardise=("age", {"20-39": 77670, ...}), or the column alone for the survey\'s own population.',
    )


class Allowing(Sample):
    """A sample whose means or shares allow for the columns `names`. `how` is the word for such an estimate."""

    how: str

    def __init__(self, survey: Survey, question: Question, names: Sequence[str]) -> None:
        if question.statistic not in ("mean", "proportion"):
            raise InputError(f"A {question.statistic} cannot be {self.how}.", "Ask for a mean or a share.")
        if own := [name for name in names if name in question.columns]:
            raise InputError(
                f"{quoted(own)} is a part of the question, so it cannot be allowed for.",
                "Leave it out, or choose another column.",
            )
        super().__init__(survey, question)


class Standardised(Allowing):
    """A sample whose `averages` are the sum over classes a of p_a times the Hájek mean in class a.

    The shares p are taken as fixed, also where they come from the survey, as in R's `svystandardize`.
    """

    how = "standardised"

    def __init__(self, survey: Survey, question: Question, asked: Standardise) -> None:
        column, standard = column_and_standard(asked)
        self.column = column
        super().__init__(survey, question, [column])
        index, labels = columns.codes(survey.frame, column)
        limits.at_most(len(labels), limits.CATEGORIES + 1, f"classes in '{column}'", "Bin it first.")
        present = [at for at in np.flatnonzero(np.bincount(index, self.wanted)) if labels[at] != MISSING]
        if not present:
            raise InputError(f"No row has a value of '{column}'.", "Choose another column of classes.")
        if standard is None:
            source = "the survey's own population"
            counts = np.bincount(index, survey.weights * self.wanted)[present]
        else:
            source = "the standard population"
            counts = self._stated([labels[at] for at in present], standard)
        counted = counts > 0
        counted_in = np.extract(counted, present)
        counts = counts[counted]
        classes = len(counts)
        self.shares = counts / counts.sum()
        self.classes = [text(labels[at]) for at in counted_in]
        position = match(labels, self.classes)[index]
        self._narrow(position >= 0)
        cell = self.domains.index * classes + np.maximum(position, 0)
        self.by_class = self.grouped(cell, self.domains.count * classes)
        n = self.by_class.n.reshape(-1, classes)
        # Per domain: it was sampled, but not in every class.
        self.lacking = (n == 0).any(axis=1) & (self.n > 0)
        self._note_classes(n, source)

    def _stated(self, sampled: list[object], standard: Keyed) -> np.ndarray:
        labels, values = columns.keyed(standard, "standard's counts")
        if (values < 0).any() or not values.any():
            raise InputError("The standard's counts are negative, or all zero.", "Give each class's count or share.")
        try:
            found = columns.locate(sampled, labels, "standard's counts", self.notes)
        except InputError as error:
            raise InputError(error.problem, f"{error.remedy} A count of 0 leaves a class out.") from None
        if absent := [text(labels[at]) for at in unmatched(found, labels) if values[at] > 0]:
            raise InputError(
                f"The standard has the class {quoted(absent, 20)}, and no sampled unit has that '{self.column}'.",
                "Merge it with another class in both places, or take it out of the standard.",
            )
        return values[found]

    def _narrow(self, inside: np.ndarray) -> None:
        if not (outside := (self.used & ~inside).sum()):
            return
        if outside == self.used.sum():
            raise InputError("No row with an answer is in a class of the standard.", "Choose another standard.")
        self.notes.append(wording.OUTSIDE_STANDARD(rows=outside, column=self.column))
        self.narrow(inside)

    def _note_classes(self, n: np.ndarray, standard: str) -> None:
        """`n` is domains x classes."""
        mix = listing((f"{label}: {share:.1%}" for label, share in zip(self.classes, self.shares, strict=True)), 20)
        notes = self.notes
        notes.append(wording.STANDARDISED(column=self.column, standard=standard, mix=mix))
        lacking = self.lacking[:, None]

        def classes_of_groups(where: np.ndarray) -> str:
            groups = zip(self.domain_labels, where, strict=True)
            return listing(
                (f"'{text(group)}' ({named(self.classes, own, 20)})" for group, own in groups if own.any()), 20
            )

        if lacking.any():
            where = classes_of_groups((n == 0) & lacking)
            notes.append(wording.CLASS_NOT_SAMPLED(column=self.column, groups=where))
        if (few := (n > 0) & (n < THIN_CELL) & ~lacking).any():
            notes.append(wording.THIN_CLASS(least=THIN_CELL, groups=classes_of_groups(few)))

    @cached_property
    def averages(self) -> Statistic:
        cells = self.by_class
        shares = self.shares
        means = cells.ratios(self.outcomes())

        def standardised(of_cells: np.ndarray) -> np.ndarray:
            """From ... x cells x outcomes to ... x domains x outcomes."""
            *leading, _, outcomes = of_cells.shape
            return shares @ of_cells.reshape(*leading, -1, len(shares), outcomes)

        estimate = standardised(means.estimate)
        sizes = np.where(np.isnan(estimate[:, 0]), np.nan, self.groups.sizes)
        # A row's score is p_a (N_d / N_da) w (y - the mean of its class in its domain).
        times = cells.per_row(np.nan_to_num(np.outer(sizes, shares).ravel() * means.scale))
        return Statistic(
            estimate,
            scores=[z * times for z in means.scores],
            scale=divide(1, sizes),
            columns=means.columns,
            formula=lambda sums: standardised(means.formula(sums)),
            cells=(cells.index, cells.count),
        )
