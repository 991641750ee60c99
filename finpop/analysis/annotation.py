"""A result in the survey's own words, with the doubts about the columns that it uses."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from finpop.reading.codebook import Variable
from finpop.reading.non_answers import without_code
from finpop_core.base.errors import counted, listing, quoted
from finpop_core.base.labels import text
from finpop_core.base.notes import Caution, Note
from finpop_core.base.phrases import lowered
from finpop_core.estimators.question import Question, yes_category
from finpop_core.estimators.results import Result

# Names that can follow "are", as in "10% are poor".
_PREDICATE = re.compile(
    r"(?i)(?:is[_ ])?(poor|rich|low|high|sick|ill|obese|overweight|female|male|urban|rural|pregnant|literate|eligible"
    r"|active|vacant|online|(un|self-)?(employ|insur|marri|retir|disabl|vaccinat|enroll|register|satisfi|infect)ed)"
).fullmatch
_LONGEST = 90


class Doubt(Caution):
    """A caution about a column or the design, which the user has yet to rule on."""


def doubt(name: str, variable: Variable, found: Mapping[str, int]) -> Doubt:
    """The sentence on a column's likely non-answers, which `found` counts by value."""
    shown = quoted(map(variable.shown, found), 4)
    return Doubt(
        f"'{name}' has {shown} in {counted(sum(found.values()), 'row')}. "
        "That probably means no answer, but is not yet treated as missing."
    )


@dataclass(frozen=True)
class Annotation:
    """What is known about the columns of one job.

    Attributes:
        coded: the columns that hold codes, and not their labels.
        yes_or_no: the columns of 1 and 0, true and false, or yes and no.
        unseen: by column, the levels that no row has.
    """

    variables: Mapping[str, Variable] = field(default_factory=dict)
    coded: tuple[str, ...] = ()
    yes_or_no: tuple[str, ...] = ()
    unseen: Mapping[str, list[str]] = field(default_factory=dict)
    doubts: tuple[Note, ...] = ()

    def _name(self, name: str | None) -> str:
        label = self.variables.get(str(name), Variable()).label
        if len(label) > _LONGEST:
            label = label[: _LONGEST - 1] + "…"
        return f"“{label}”" if label else str(name)

    def _title(self, question: Question) -> str:
        column = str(question.variable)
        statistic = question.statistic
        category = question.category
        name = self._name(column)
        if question.of_shares and category is not None:
            variable = self.variables.get(column, Variable())
            shown = variable.shown(category) if column in self.coded else text(category)
            if column in self.yes_or_no and yes_category([category]) == category:
                if predicate := _PREDICATE(name.strip("“”")):
                    return f"Share that are {predicate[1].lower()}"
                if shown.lower() != "yes" and not variable.values:
                    shown = "yes"
            return f"Share with “{without_code(shown)}” for {name}"
        if statistic in ("mean", "total", "median") and name != column:
            return f"{statistic.capitalize()} of {name}"
        return replace(
            question, variable=name, denominator=question.denominator and self._name(question.denominator)
        ).title

    def describe(self, question: Question) -> str:
        """A question in a line, such as 'Mean wage, by sex'."""
        title = self._title(question)
        return f"{title}, by {listing(map(self._name, question.groupings))}" if question.groupings else title

    def label(self, result: Result) -> Result:
        """The title, and the groups and categories that are codes, in words. Tables and tests word themselves."""
        details = result.details.copy()
        study = details.get("study")
        if study in ("table", "test"):
            return result
        question = result.question
        groupings = question.groupings
        table = result.table
        title = result.title
        titled = replace(question, category=details.get("category", question.category))
        old = titled.title
        new = self._title(titled)
        title = title.replace(old, new, 1) if old in title else title.replace(lowered(old), lowered(new), 1)
        if study in (None, "trajectory"):
            table = self._with_labels(table, question)
            if study:
                table = table.assign(label=replace(result, table=table).labels)
        elif len(groupings) == 1 and groupings[0] in self.coded:
            if study == "repeated":
                table = self._with_labels(table, question)
                details["samples"] = self._with_labels(details["samples"], question)
            elif "followed" in details:
                code = details["followed"]
                details["followed"] = shown = self.variables[groupings[0]].shown(code)
                title = title.removesuffix(code) + shown
        return replace(result, title=title, table=table, details=details)

    def _with_labels(self, table: pd.DataFrame, question: Question) -> pd.DataFrame:
        groupings = question.groupings
        shown = {name: self.variables[name].shown for name in self.coded}
        new = {}
        if question.variable in shown and "category" in table:
            new["category"] = table["category"].map(shown[question.variable])
        if coded := [name for name in groupings if name in shown]:
            if len(groupings) == 1:
                new["domain"] = table["domain"].map(shown[coded[0]])
            elif all(name in table for name in groupings):
                new |= {name: table[name].map(shown[name]) for name in coded}
                new["domain"] = list(map(text, zip(*(new.get(name, table[name]) for name in groupings), strict=True)))
        return table.assign(**new) if new else table

    def finish(self, result: Result) -> Result:
        """Add the doubts, and the columns' labels as `details["labels"]`."""
        question = result.question
        groupings = question.groupings
        shown = (*groupings, question.variable) if question.of_shares else groupings
        notes = [
            Note(f"No sampled unit has {quoted(levels, 5)} in '{name}'.")
            for name, levels in self.unseen.items()
            if name in shown
        ]
        title = result.title.replace(f" by {listing(groupings)},", f" by {listing(map(self._name, groupings))},", 1)
        labels = {name: each.label for name, each in self.variables.items() if each.label}
        details = {**result.details, "labels": labels} if labels else result.details
        return replace(result, title=title, notes=(*self.doubts, *notes, *result.notes), details=details)
