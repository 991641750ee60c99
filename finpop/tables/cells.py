"""Asking a method each question of a table, and gathering its figures and its notes."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from finpop.tables.plan import Coded, Shape, Variable
from finpop_core.base.errors import InputError
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.base.phrases import lowered
from finpop_core.design.survey import Survey
from finpop_core.estimators.direct.standardising import Standardise, column_and_standard
from finpop_core.estimators.methods import Method
from finpop_core.estimators.overall import ALL, about_groups
from finpop_core.estimators.question import Question, yes_category
from finpop_core.estimators.wording import SAMPLE_ALONE
from finpop_core.priors.kinds import Prior
from finpop_core.studies import significance
from finpop_core.studies.naming import Names
from finpop_core.studies.wording import ABOUT_THE_TEST

FIGURES = ("n", "cases", "estimate", "se", "lower", "upper", "cv", "df", "prior_weight", "widened", "flag")
# What every question would say again, the table says once in notes of its own.
_SAID_ONCE = ("flag", "missing_values", "widened", "missing_group")
Cell = dict[str, object]


class Group(NamedTuple):
    """What the table calls a group, and its sample."""

    shown: Label
    n: int


@dataclass
class Cells:
    """`notes` holds each note with the variables that gave it, and `kind` says what the intervals are."""

    survey: Survey
    method: Method
    shape: Shape
    options: Mapping[str, object]
    standardise: Standardise | None
    adjust: Sequence[str]
    names: Names
    groupings: list[Coded]
    notes: dict[Note, dict[str, None]] = field(default_factory=dict)
    kind: str = "confidence"

    def __post_init__(self) -> None:
        survey = self.survey
        counts = survey.counts_toward_estimates()
        self.wanted = counts if survey.included is None else counts & survey.included
        self._about = ""
        self.groups = {each.name: self._groups(each) for each in self.groupings}

    def _groups(self, grouping: Coded) -> dict[str, Group]:
        """Those that have a sample, in order, by the text of their labels."""
        labels = grouping.labels
        shown = self.names.values(grouping.name, labels)
        sampled = np.bincount(grouping.index[self.wanted]).tolist()
        return {text(labels[at]): Group(shown[at], n) for at, n in enumerate(sampled) if n}

    def _allowing(self, variable: object, by: object) -> dict[str, Any]:
        """The keywords `standardise` and `adjust`.

        A column is not allowed for in its own rows and groups, and everyone together needs no adjusting.
        """
        own = (variable, by)
        standardise = self.standardise
        return {
            "standardise": None if standardise is None or column_and_standard(standardise)[0] in own else standardise,
            "adjust": [name for name in self.adjust if by and name not in own] or None,
        }

    def _note(self, note: Note) -> None:
        self.notes.setdefault(note, {})[self._about] = None

    def _ask(self, question: Question, prior: Prior | None = None) -> list[Cell]:
        if not question.groupings and about_groups(prior):
            prior = None
            self._note(SAMPLE_ALONE())
        options = {**self.options, **self._allowing(question.variable, question.by)}
        # Doubt is about the variables that have an opinion, and a logit about those that are shares.
        if prior is None:
            options.pop("doubt", None)
        if options.get("interval") == "logit" and question.statistic != "proportion":
            options["interval"] = "classical"
        result = self.method.run(self.survey, question, prior=prior, **options)
        for note in result.notes:
            if note.code not in _SAID_ONCE:
                self._note(note)
        self.kind = result.kind
        widened = result.uncertainty().is_widened.tolist()
        names = list(result.table)
        rows = result.table.to_numpy(dtype=object).tolist()
        return [dict(zip(names, row, strict=True), widened=widened[at]) for at, row in enumerate(rows)]

    def _shares(self, coded: Coded, shown: Sequence[Label], by: str | None, prior: Prior | None = None) -> list[Cell]:
        """An estimator gives a yes/no variable only its yes, so there each category is asked for by name."""
        asked = shown if yes_category(coded.answers) is not None else [None]
        return [
            cell for each in asked for cell in self._ask(Question(coded.name, by, "proportion", category=each), prior)
        ]

    def _cases(self, coded: Coded, grouping: Coded | None) -> dict[tuple[str, str], int]:
        """The rows that count, by the text of their category and of their group. A pair with none may be absent."""
        groups = grouping.labels if grouping else [ALL]
        index = coded.index * len(groups) + grouping.index if grouping else coded.index
        pairs = itertools.product(map(text, coded.labels), map(text, groups))
        return dict(zip(pairs, np.bincount(index[self.wanted]).tolist(), strict=False))

    def _row_shares(self, variable: Variable, grouping: Coded) -> Iterator[Cell]:
        """How each category is spread over the groups."""
        shown = set(map(text, variable.shown))
        for cell in self._shares(grouping, grouping.answers, variable.name):
            category = cell["domain"]
            if text(category) in shown:
                yield {**cell, "domain": cell["category"], "category": category}

    def _counts(self, variable: Variable, grouping: Coded | None) -> Iterator[Cell]:
        """The population's number in each category. One that was not sampled has 0, with no interval."""
        by = [grouping.name, variable.name] if grouping else [variable.name]
        found = {text(cell["domain"]): cell for cell in self._ask(Question(None, by, "size"))}
        for group in grouping.labels if grouping else [ALL]:
            for category in variable.shown:
                cell = found.get(text((group, category) if grouping else category))
                empty = {"n": 0, "estimate": 0.0, "widened": False, "flag": "no sample"}
                yield {**(cell or empty), "domain": group, "category": category, "statistic": "size"}

    def of(self, variable: Variable, grouping: Coded | None) -> list[Cell]:
        """With the codebook's words, and without the groups that a subpopulation leaves empty."""
        by = grouping.name if grouping else None
        coded = variable.coded
        name = self._about = variable.name
        if coded is None:
            found = self._ask(Question(name, by, variable.statistic), variable.prior)
        else:
            percent = self.shape.percent
            found = self._shares(coded, variable.shown, by, variable.prior) if percent == "column" else []
            if percent == "row" and grouping:
                found += self._row_shares(variable, grouping)
            if self.shape.counts:
                found += self._counts(variable, grouping)
            sampled = self._cases(coded, grouping)
            categories = [cell["category"] for cell in found]
            for cell, category, words in zip(found, categories, self.names.values(name, categories), strict=True):
                cell["cases"] = sampled.get((text(category), text(cell["domain"])), 0)
                cell["category"] = words
        about = {"variable": name, "statistic": variable.statistic, "category": "", "grouping": ""}
        if by is None:
            return [about | cell for cell in found]
        groups = self.groups[by]
        return [
            {**about, **cell, "grouping": by, "domain": group.shown}
            for cell in found
            if (group := groups.get(text(cell["domain"])))
        ]

    def test(self, variable: Variable, grouping: Coded) -> Cell:
        name = variable.name
        by = grouping.name
        allowing = self._allowing(name, by)
        about: Cell = {"variable": name, "grouping": by}
        where = f"The test of '{name}' by '{by}'"
        try:
            if variable.coded:
                found = significance.association(self.survey, name, by, **allowing)
            else:
                found = significance.equal_means(
                    self.survey, name, by, ranks=variable.statistic == "median", **allowing
                )
        except InputError as error:
            self._note(Note(f"{where} is not made. {error.problem}", "no_test"))
            return about
        for note in found.notes:
            if note.serious and note.code in ABOUT_THE_TEST:
                self._note(note.reworded(f"{where}: {lowered(note)}"))
        return {**about, "test": found.details["test"], **found.table.iloc[0]}
