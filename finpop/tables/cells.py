"""Asking a method each question of a table, and gathering its figures and its notes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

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


@dataclass
class Cells:
    """`notes` holds each note with the variables that gave it, and `kind` says what the intervals are."""

    survey: Survey
    method: Method
    shape: Shape
    options: Mapping[str, object]
    standardise: Standardise | None
    names: Names
    adjust: tuple[str, ...] = ()
    notes: dict[Note, dict[str, None]] = field(default_factory=dict)
    kind: str = "confidence"

    def __post_init__(self) -> None:
        counts = self.survey.counts_toward_estimates()
        self.wanted = counts if self.survey.included is None else counts & self.survey.included
        self._about = ""
        self._groups = dict[str, dict[Label, int]]()

    def _standard(self, *names: object) -> Standardise | None:
        """Within its own classes a rate needs no standardising."""
        own = self.standardise is not None and column_and_standard(self.standardise)[0] in names
        return None if own else self.standardise

    def _allowed(self, variable: object, by: object) -> list[str] | None:
        """A column is not allowed for in its own rows and groups, and everyone together needs no adjusting."""
        return [name for name in self.adjust if by and name not in (variable, by)] or None

    def _note(self, note: Note) -> None:
        self.notes.setdefault(note, {})[self._about] = None

    def _ask(self, question: Question, prior: Prior | None = None) -> list[Cell]:
        standard = self._standard(question.variable, question.by)
        if not question.groupings and about_groups(prior):
            prior = None
            self._note(SAMPLE_ALONE())
        options = {**self.options, "adjust": self._allowed(question.variable, question.by)}
        # Doubt is about the variables that have an opinion, and a logit about those that are shares.
        if prior is None:
            options.pop("doubt", None)
        if options.get("interval") == "logit" and question.statistic != "proportion":
            options["interval"] = "classical"
        result = self.method.run(self.survey, question, prior=prior, standardise=standard, **options)
        for note in (note for note in result.notes if note.code not in _SAID_ONCE):
            self._note(note)
        self.kind = result.kind
        widened = result.uncertainty().is_widened
        names = result.table.columns.tolist()
        rows = result.table.to_numpy(dtype=object).tolist()
        found = [dict(zip(names, row, strict=True)) for row in rows]
        return [{**cell, "widened": bool(widened[at])} for at, cell in enumerate(found)]

    def _shares(self, coded: Coded, shown: Sequence[Label], by: str | None, prior: Prior | None = None) -> list[Cell]:
        """An estimator gives a yes/no variable only its yes, so there each category is asked for by name."""
        asked = shown if yes_category(coded.answers) is not None else [None]
        return [cell for each in asked for cell in self._ask(Question(coded.name, by, "proportion", None, each), prior)]

    def _sampled(self, first: Coded, second: Coded | None) -> dict[tuple[str, str], int]:
        """The rows that count, by the text of their two labels."""
        across = [ALL] if second is None else second.labels
        index = first.index if second is None else first.index * len(across) + second.index
        counts = np.bincount(index[self.wanted], minlength=len(first.labels) * len(across)).tolist()
        return dict(zip(((text(a), text(b)) for a in first.labels for b in across), counts, strict=True))

    def groups(self, grouping: Coded) -> dict[Label, int]:
        """The sample of each group that has one, in order."""
        if grouping.name not in self._groups:
            sampled = zip(grouping.labels, self._sampled(grouping, None).values(), strict=True)
            self._groups[grouping.name] = {label: n for label, n in sampled if n}
        return self._groups[grouping.name]

    def _row_shares(self, variable: Variable, grouping: Coded) -> Iterator[Cell]:
        """How each category is spread over the groups."""
        shown = set(map(text, variable.shown))
        for cell in self._shares(grouping, grouping.answers, variable.name):
            if text(cell["domain"]) in shown:
                yield {**cell, "domain": cell["category"], "category": cell["domain"]}

    def _counts(self, variable: Variable, grouping: Coded | None) -> Iterator[Cell]:
        """The population's number in each category. One that was not sampled has 0, with no interval."""
        by = [variable.name] if grouping is None else [grouping.name, variable.name]
        found = {text(cell["domain"]): cell for cell in self._ask(Question(None, by, "size"))}
        for group in [ALL] if grouping is None else grouping.labels:
            for category in variable.shown:
                cell = found.get(text(category if grouping is None else (group, category)))
                empty = {"n": 0, "estimate": 0.0, "widened": False, "flag": "no sample"}
                yield {**(cell or empty), "domain": group, "category": category, "statistic": "size"}

    def of(self, variable: Variable, grouping: Coded | None) -> list[Cell]:
        """With the codebook's words, and without the groups that a subpopulation leaves empty."""
        by = None if grouping is None else grouping.name
        coded = variable.coded
        self._about = variable.name
        if coded is None:
            found = self._ask(Question(variable.name, by, variable.statistic), variable.prior)
        else:
            found = self._shares(coded, variable.shown, by, variable.prior) if self.shape.percent == "column" else []
            found += self._row_shares(variable, grouping) if self.shape.percent == "row" and grouping else ()
            found += self._counts(variable, grouping) if self.shape.counts else ()
            sampled = self._sampled(coded, grouping)
            for cell in found:
                cell["cases"] = sampled.get((text(cell["category"]), text(cell["domain"])), 0)
        if grouping is not None:
            present = set(map(text, self.groups(grouping)))
            found = [cell for cell in found if text(cell["domain"]) in present]
        domains, categories = ([cell.get(key, "") for cell in found] for key in ("domain", "category"))
        domains = self.names.values(grouping.name, domains) if grouping else domains
        categories = self.names.values(variable.name, categories) if coded else categories
        about = {"variable": variable.name, "statistic": variable.statistic, "grouping": "" if by is None else by}
        return [
            {**about, **cell, "domain": domain, "category": category}
            for cell, domain, category in zip(found, domains, categories, strict=True)
        ]

    def test(self, variable: Variable, grouping: Coded) -> Cell:
        names = (variable.name, grouping.name)
        standard = self._standard(*names)
        adjust = self._allowed(*names)
        about: Cell = {"variable": variable.name, "grouping": grouping.name}
        where = f"The test of '{variable.name}' by '{grouping.name}'"
        try:
            if variable.coded:
                found = significance.association(self.survey, *names, standardise=standard, adjust=adjust)
            else:
                ranks = variable.statistic == "median"
                found = significance.equal_means(self.survey, *names, ranks=ranks, standardise=standard, adjust=adjust)
        except InputError as error:
            self._note(Note(f"{where} is not made. {error.problem}", "no_test"))
            return about
        for note in (note for note in found.notes if note.serious and note.code in ABOUT_THE_TEST):
            self._note(note.reworded(f"{where}: {lowered(note)}"))
        return {**about, "test": found.details["test"], **found.table.iloc[0].to_dict()}
