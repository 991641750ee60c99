"""What is asked of a survey, and the sample laid out to answer it. Every estimator starts here."""

import copy
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.base.labels import MISSING, OTHERS, Label, loose, match, text
from finpop_core.base.notes import Note
from finpop_core.design.domains import Domains
from finpop_core.design.partition import Partition
from finpop_core.design.statistic import Statistic
from finpop_core.design.survey import Survey, checked_survey
from finpop_core.estimators import wording

By = str | Sequence[str] | None
STATISTICS = ("mean", "total", "proportion", "size", "ratio", "median", "quantile")
_YES_AND_NO = (("1", "0"), ("true", "false"), ("yes", "no"))


@dataclass(frozen=True)
class Question:
    """A statistic of a variable, by domain."""

    variable: str | None = None
    by: By = None
    statistic: str = "mean"
    denominator: str | None = None
    category: Label = None
    quantile: float | None = None

    def __post_init__(self) -> None:
        statistic = self.statistic
        one_of("statistic", statistic, STATISTICS)
        if self.variable is None and statistic != "size":
            raise InputError(f"A {statistic} needs a variable.", "Name a column.")
        if statistic == "ratio" and self.denominator is None:
            raise InputError("A ratio needs a denominator.", "Name the column to divide by (denominator=).")
        for name in ("variable", "denominator", "category", "quantile"):
            if not pd.api.types.is_scalar(getattr(self, name)):
                raise InputError(
                    f"The {name} is a list, and an estimate takes one.", "Make a call for each, or a table."
                )
        by = self.by
        if not all(isinstance(name, Hashable) for name in (by if isinstance(by, list) else [by])):
            raise InputError("The grouping is not a column's name.", "Give a name, or a list of names.")
        needs = {"denominator": "ratio", "category": "proportion", "quantile": "quantile"}
        for name, needed in needs.items():
            given = getattr(self, name)
            if given is not None and statistic != needed and (statistic, name, given) != ("median", "quantile", 0.5):
                raise InputError(
                    f"A {statistic} has no use for a {name}.", f"Leave it out, or use statistic='{needed}'."
                )
        if statistic == "quantile" and not (isinstance(self.quantile, Real) and 0 < float(self.quantile) < 1):
            raise InputError("A quantile needs a probability between 0 and 1.", "Give one, such as quantile=0.9.")

    @property
    def groupings(self) -> tuple[Any, ...]:
        by = self.by
        if by is None:
            return ()
        return tuple(dict.fromkeys(by)) if isinstance(by, list | tuple) else (by,)

    @property
    def columns(self) -> list[Any]:
        """Every column that it names."""
        return [name for name in (self.variable, self.denominator, *self.groupings) if name is not None]

    @property
    def additive(self) -> bool:
        """The groups' figures add up to the population's."""
        return self.statistic in ("total", "size")

    @property
    def of_shares(self) -> bool:
        return self.statistic == "proportion"

    @property
    def probability(self) -> float | None:
        """The level of the quantile, if one is asked for."""
        return {"median": 0.5, "quantile": self.quantile}.get(self.statistic)

    @property
    def title(self) -> str:
        statistic = self.statistic
        variable = self.variable
        if statistic == "size":
            return "Number of units"
        if statistic == "ratio":
            return f"Ratio of {variable} to {self.denominator}"
        if self.category is not None:
            return f"Share with {variable} = {text(self.category)}"
        if self.of_shares:
            return f"Shares of {variable}"
        if self.quantile and statistic == "quantile":
            return f"{100 * self.quantile:g}% quantile of {variable}"
        return f"{statistic.capitalize()} {variable}"

    def of_means(self, by: By) -> "Question":
        """The mean or the shares that an opinion about this question's variable speaks of."""
        return Question(self.variable, by, "proportion" if self.of_shares else "mean", category=self.category)

    def keywords(self) -> dict[str, Any]:
        """The question as the keywords of an estimator."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def yes_category(labels: Sequence[Label]) -> Label:
    """The 'yes' of a yes/no, true/false or 1/0 variable; None for any other variable."""
    words = {loose(label): label for label in labels}
    for yes, no in _YES_AND_NO:
        if len(words) == len(labels) and set(words) <= {yes, no}:
            return words.get(yes, yes)
    return None


class Layout:
    """The rows of the answer to a question: one for each domain, and within it one for each category shown.

    Attributes:
        notes: what is to be said with the result, so far.
        categories: for a proportion, all of the variable's; `shown` lists the positions of those asked for.
    """

    question: Question
    notes: list[Note]
    domain_labels: Sequence[Label]
    categories: Sequence[Label] = ()
    shown: Sequence[int] = ()

    @property
    def shown_labels(self) -> list[Label]:
        """The categories asked for; none unless the statistic is a proportion."""
        return [self.categories[at] for at in self.shown]

    def shown_rows(self, domains: int | None = None) -> np.ndarray:
        """Where the rows of the answer stand among those of every category, in this many domains."""
        first = np.arange(domains or len(self.domain_labels)) * max(len(self.categories), 1)
        return (first[:, None] + (self.shown or [0])).ravel()

    def show(self, categories: list[Label], default: Label) -> None:
        """Give a proportion its categories, and a row for the one asked for, else the `default`, else for each."""
        question = self.question
        asked = default if question.category is None else question.category
        self.categories = categories
        self.shown = list(range(len(categories)))
        if asked is not None:
            [at] = self.shown = match([asked], categories).tolist()
            if at < 0:
                raise InputError(
                    f"Column '{question.variable}' has no category '{asked}'.",
                    f"Choose from {quoted(map(text, categories))}.",
                )
            self.question = replace(question, category=categories[at])

    def require_categories(self, count: int) -> None:
        """Refuse a prior on this many shares, unless the variable has as many."""
        if count != (found := len(self.categories)):
            raise InputError(
                f"The prior has {count} categories and the variable {found}.", "Label the prior's categories."
            )

    def per_row(self, values: ArrayLike) -> np.ndarray:
        """A value for each row of the answer, from one for all, one per domain, or one per row."""
        return np.repeat(values, len(self.domain_labels) * max(len(self.shown), 1) // np.size(values))


class Sample(Layout):
    """A survey's rows as one question sees them.

    `used` marks the rows that count: those in the subpopulation with an observed outcome. The others stay in the
    design, with `y`, `x` and `weights` at zero. For a proportion `code` is each row's category.
    `whole` says that the estimator lets the answers stand in for the gaps.
    """

    def __init__(
        self, survey: Survey, question: Question, categories: Sequence[Label] | None = None, whole: bool = False
    ) -> None:
        self.survey = checked_survey(survey)
        survey.require_one_version(question.columns)
        self.question = question
        self.others: list[Self] = []
        self.domains = domains = Domains(survey, question.groupings)
        self.domain_labels = domains.labels
        self.notes = list(survey.notes)
        rows = survey.n
        self.y = self.x = np.broadcast_to(1.0, rows)
        self.code = np.broadcast_to(0, rows)
        frame = survey.frame
        if question.of_shares:
            self._categorise(frame, categories)
        elif question.statistic != "size":
            self.y = columns.numbers(frame, question.variable)
        if question.statistic == "ratio":
            self.x = columns.numbers(frame, question.denominator)

        limits.at_most(
            domains.count * len(self.shown), limits.DOMAINS, "groups times categories", "Ask for one category."
        )

        wanted = np.ones(rows, dtype=bool) if survey.included is None else survey.included
        self.used = self.wanted = wanted if survey.all_count else wanted & survey.counts_toward_estimates()
        self.narrow(~np.isnan(self.y) & ~np.isnan(self.x))
        if not self.n.any():
            raise InputError(
                f"No row has a value of '{question.variable}'."
                if self.wanted.any()
                else "No row is in the subpopulation.",
                "Choose another variable, or a wider subpopulation.",
            )
        self._note_gaps(whole)

    @property
    def versions(self) -> list[Self]:
        """This sample, and the `others`: the same question on the other plausible values or imputed copies."""
        return [self, *self.others]

    def grouped(self, index: np.ndarray, count: int) -> Partition:
        """The used rows in other groups than the domains."""
        return Partition(self.survey, index, count, None if self.complete else self.used)

    def everyone(self) -> Partition:
        """The used rows as one group."""
        groups = self.groups
        return groups if groups.count == 1 else groups.pooled(groups.used)

    def narrow(self, inside: np.ndarray) -> None:
        """Use only these of the rows that are used."""
        self.used = used = self.used & inside
        self.complete = bool(used.all())
        if not self.complete:
            self.y = np.where(used, self.y, 0)
            self.x = np.where(used, self.x, 0)
        self._group()

    def _group(self) -> None:
        self.groups = groups = self.grouped(self.domains.index, self.domains.count)
        self.n = groups.n
        self.weights = groups.weights

    def reweighted(self, survey: Survey) -> "Sample":
        """The same rows, and the same list of notes, under other weights."""
        new = copy.copy(self)
        for cached in ("averages", "full_averages", "statistic"):
            vars(new).pop(cached, None)
        new.survey = survey
        new._group()
        return new

    def outcomes(self, categories: Iterable[int] | None = None) -> list[np.ndarray]:
        """The variable, or for a proportion an indicator for each of some categories: by default those asked for."""
        wanted = self.shown if categories is None else categories
        return [((self.code == at) & self.used).astype(float) for at in wanted] or [self.y]

    def indicators(self) -> list[np.ndarray]:
        """The variable, or for a proportion one indicator for every category."""
        return self.outcomes(range(len(self.categories)))

    @cached_property
    def averages(self) -> Statistic:
        """Each domain's Hájek mean of each outcome, or for a ratio that ratio."""
        return self.groups.ratios(self.outcomes(), self.x if self.question.statistic == "ratio" else None)

    @cached_property
    def statistic(self) -> Statistic:
        """The usual design-based answer: Horvitz-Thompson for totals and sizes, and otherwise the averages."""
        return self.groups.totals([self.y]) if self.question.additive else self.averages

    @cached_property
    def full_averages(self) -> Statistic:
        """`averages`, with every category of a proportion. An opinion on shares speaks of them all."""
        return self.groups.ratios(self.indicators()) if len(self.shown) < len(self.categories) else self.averages

    @property
    def full_statistic(self) -> Statistic:
        return self.statistic if self.question.additive else self.full_averages

    @property
    def cell_count(self) -> int:
        """How many pairs of a stratum and a domain hold rows."""
        return len(self.groups.crossings[0].pair_group)

    def _categorise(self, frame: pd.DataFrame, declared: Sequence[Label] | None) -> None:
        name = self.question.variable
        code, labels = columns.codes(frame, name)
        values = frame[name]
        absent = values.isna().to_numpy()
        if absent.any() and labels[-1] == MISSING:
            labels.pop()
        remedy = "A share needs a variable with few categories. Bin it, or make an indicator first."
        limits.at_most(len(labels), limits.CATEGORIES, f"categories in '{name}'", remedy)
        code = np.where(absent, 0, code)
        self.y = np.where(absent, np.nan, 1.0)
        levels = getattr(values.dtype, "categories", ())
        if not declared and len(labels) < len(levels) <= limits.CATEGORIES:
            # A level that the file declares and nobody chose has a share of zero.
            declared = list(levels)
        if declared and labels:
            if OTHERS in declared:
                found = match(labels, declared, self.notes)
                found[found < 0] = declared.index(OTHERS)
            else:
                found = columns.locate(labels, declared, f"prior's categories of '{name}'", self.notes)
            code = found[code]
            labels = list(declared)
        yes = yes_category(labels) if labels else None
        if yes is not None and yes not in labels:
            labels.append(yes)
        self.code = code
        self.show(labels, yes)

    def _note_gaps(self, whole: bool) -> None:
        question = self.question
        survey = self.survey
        notes = self.notes
        included = survey.included
        if included is not None and not included.all():
            notes.append(wording.SUBPOPULATION(inside=included.sum(), rows=survey.n))
        for name, values in survey.plausible.items():
            notes += [
                wording.ONE_PLAUSIBLE_VALUE(column=each, name=name) for each in values if each in question.columns
            ]
        variable = question.variable
        if question.statistic == "size" and variable is not None:
            notes.append(wording.SIZE_COUNTS_ALL(variable=variable))
        gaps = self.wanted & ~self.used
        if gaps.any():
            names = " or ".join(f"'{name}'" for name in (variable, question.denominator) if name is not None)
            share = float(columns.divide(survey.weights @ gaps, survey.weights @ self.wanted, 0))
            words = wording.MISSING_FROM_TOTAL if question.additive else wording.MISSING_VALUES
            if whole:
                words = wording.MISSING_STOOD_IN_FOR
            notes.append(words(columns=names, rows=gaps.sum(), share=share))
        for name, labels in self.domains.parts.items():
            if MISSING in labels:
                notes.append(wording.MISSING_GROUP(column=name))


Laid = TypeVar("Laid", bound=Sample)


def with_versions(
    survey: Survey, question: Question, lay_out: Callable[[Survey], Laid], also: Sequence[str] = ()
) -> Laid:
    """A sample for a method that combines plausible values and imputed copies. Its `others` hold the rest of them."""
    first, *others = map(lay_out, checked_survey(survey).versions([*question.columns, *also]) or [survey])
    if any((each.domains.labels, each.categories) != (first.domains.labels, first.categories) for each in others):
        raise InputError(
            f"The imputed copies do not all have the same values of {quoted(question.columns)}.",
            "Merge the rare ones.",
        )
    first.others = others
    if others:
        first.notes.append(wording.VERSIONS_COMBINED(count=len(first.versions)))
    return first
