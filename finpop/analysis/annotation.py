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
        return f"“{label if len(label) <= _LONGEST else label[: _LONGEST - 1] + '…'}”" if label else str(name)

    def _is_yes(self, question: Question) -> bool:
        return question.variable in self.yes_or_no and yes_category([question.category]) == question.category

    def _predicate(self, question: Question) -> str | None:
        found = self._is_yes(question) and _PREDICATE(self._name(question.variable).strip("“”"))
        return found[1].lower() if found else None

    def _title(self, question: Question) -> str:
        name = self._name(question.variable)
        variable = self.variables.get(str(question.variable), Variable())
        labelled = name != str(question.variable)
        if question.statistic == "proportion" and question.category is not None:
            category = text(question.category)
            if predicate := self._predicate(question):
                return f"Share that are {predicate}"
            if self._is_yes(question) and category.lower() != "yes" and not variable.values:
                return f"Share with “yes” for {name}"
            shown = variable.shown(category) if question.variable in self.coded else category
            return f"Share with “{without_code(shown)}” for {name}"
        if question.statistic in ("mean", "total", "median") and labelled:
            return f"{question.statistic.capitalize()} of {name}"
        return replace(
            question, variable=name, denominator=question.denominator and self._name(question.denominator)
        ).title

    def describe(self, question: Question) -> str:
        """A question in a line, such as 'Mean wage, by sex'."""
        return self._title(question) + f", by {listing(map(self._name, question.groupings))}" * bool(question.groupings)

    def label(self, result: Result) -> Result:
        """The title, and the groups and categories that are codes, in words. Tables and tests word themselves."""
        if result.details.get("study") in ("table", "test"):
            return result
        question = result.question
        table = result.table
        titled = replace(question, category=result.details.get("category", question.category))
        old = titled.title
        new = self._title(titled)
        title = result.title.replace(old, new, 1) if old in result.title else result.title
        title = title if old in result.title else title.replace(lowered(old), lowered(new), 1)
        details = result.details.copy()
        if "study" not in details:
            table = self._with_labels(result)
        elif details["study"] == "trajectory":
            table = self._with_labels(result)
            table = table.assign(label=replace(result, table=table).labels)
        elif len(question.groupings) == 1 and question.groupings[0] in self.coded:
            shown = self.variables[question.groupings[0]].shown
            if details["study"] == "repeated":
                table, details["samples"] = (
                    each.assign(domain=each["domain"].map(shown)) for each in (table, details["samples"])
                )
            elif "followed" in details:
                details["followed"] = shown(code := details["followed"])
                title = title.removesuffix(code) + details["followed"]
        return replace(result, title=title, table=table, details=details)

    def _with_labels(self, result: Result) -> pd.DataFrame:
        table = result.table
        groupings = result.question.groupings
        new = {}
        if result.question.variable in self.coded and "category" in table:
            new["category"] = table["category"].map(self.variables[str(result.question.variable)].shown)
        if coded := [name for name in groupings if name in self.coded]:
            if len(groupings) == 1:
                new["domain"] = table["domain"].map(self.variables[coded[0]].shown)
            elif all(name in table for name in groupings):
                new |= {name: table[name].map(self.variables[name].shown) for name in coded}
                new["domain"] = list(map(text, zip(*(new.get(name, table[name]) for name in groupings), strict=True)))
        return table.assign(**new) if new else table

    def finish(self, result: Result) -> Result:
        """Add the doubts, and the columns' labels as `details["labels"]`."""
        question = result.question
        notes = list[Note](self.doubts)
        shown = (*question.groupings, *[question.variable] * (question.statistic == "proportion"))
        notes += [
            Note(f"No sampled unit has {quoted(levels, 5)} in '{name}'.")
            for name, levels in self.unseen.items()
            if name in shown
        ]
        by = f" by {listing(question.groupings)},"
        title = result.title.replace(by, f" by {listing(map(self._name, question.groupings))},", 1)
        labels = {name: each.label for name, each in self.variables.items() if each.label}
        details = {**result.details, "labels": labels} if labels else result.details
        return replace(result, title=title, notes=(*notes, *result.notes), details=details)
