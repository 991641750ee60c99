"""Point-and-click preparation. A step is data, so nothing that a user types is ever evaluated."""

import operator
from dataclasses import dataclass, field

import numpy as np

from finpop_core.base.errors import InputError, counted, listing, one_of, quoted
from finpop_core.base.labels import text

ACTIONS = {
    "compute": "Compute a variable",
    "missing": "Mark codes as missing",
    "bin": "Put a number into bins",
    "merge": "Merge categories",
    "indicator": "Make a yes/no indicator",
    "restrict": "Restrict to a subpopulation",
}
# These steps are made by other controls than the form for preparation.
DECISIONS = ("non-answers", "answers")
_OTHER_ACTIONS = (*DECISIONS, "label", "score", "several", "join", "stack")
COMPARISONS = {"below": operator.lt, "at most": operator.le, "above": operator.gt, "at least": operator.ge}
JOINED = "joined "
TESTS = ("is one of", "is not one of", "has a value", *COMPARISONS)


@dataclass(frozen=True)
class Step:
    """One change to the data.

    Attributes:
        action: one of `ACTIONS`; or "non-answers" or "answers", which settle what some `codes` are; "label"; "score",
            which makes numbers of labelled categories; "several", which makes one question of the columns `labels`;
            "join"; or "stack", which `stacking.py` describes.
        labels: the codes to mark or label, the categories to merge or to test for, or the sample's keys for a join.
        numbers: the edges of the bins, or the one number to compare with.
        test: for an indicator or a restriction, one of `TESTS`.
        name: the new column, the new label, or the file to join.
        others: for each of `labels`, its new label, or the key that matches it in the joined file.
        codes: by column, the values that were in doubt.
        formula: what to compute; see `formulas.py`.
    """

    action: str
    column: str
    labels: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()
    test: str = "is one of"
    name: str = ""
    others: tuple[str, ...] = ()
    codes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    formula: str = ""

    def __post_init__(self) -> None:
        action = self.action
        test = self.test
        numbers = self.numbers
        one_of("preparation step", action, (*ACTIONS, *_OTHER_ACTIONS))
        one_of("test", test, TESTS)
        needed = numbers if action == "bin" or test in COMPARISONS else self.labels or self.codes or self.formula
        if not needed and action not in ("label", "score") and test != "has a value":
            raise InputError("The step has no values to work with.", "Choose or type at least one.")
        if not np.isfinite(numbers).all() or sorted(set(numbers)) != list(numbers):
            raise InputError(
                f"The numbers {listing(map(text, numbers))} do not rise.", "Give them from smallest to largest."
            )
        if action in ("bin", "merge", "indicator", "score", "join", "stack", "compute") and not self.name.strip():
            raise InputError("The result has no name.", "Type one.")
        if action in ("label", "join") and len(self.labels) != len(self.others):
            raise InputError("The step's two lists differ in length.", "Give as many in one as in the other.")

    @property
    def table(self) -> str:
        """For a join or a stack, the role of its table in the analysis."""
        return f"{JOINED}{self.name}"

    def describe(self) -> str:
        """The step in a sentence, for the Data page and the report."""
        column = self.column
        name = self.name
        test = self.test
        labels = quoted(self.labels)
        condition = f"is {test} {text(self.numbers[0])}" if test in COMPARISONS else f"{test} {labels}".strip()
        doubted = listing((f"{quoted(codes, 4)} in '{each}'" for each, codes in self.codes.items()), 3)
        named = listing((f"{code} is '{label}'" for code, label in zip(self.labels, self.others, strict=False)), 5)
        and_named = f", and {named}" if named else ""
        return {
            "non-answers": f"Non-answers are missing in {counted(len(self.codes), 'column')}: {doubted}",
            "answers": f"Kept as real answers: {doubted}",
            "label": f"'{column}' is labelled '{name or column}'{and_named}",
            "score": f"'{name}' holds the codes of '{column}' as numbers",
            "compute": f"'{name}' is {self.formula}",
            "several": f"'{name}' is one question, with 1 or 0 for each of its answers",
            "stack": f"{name} is stacked below, as {quoted(self.labels[1:])} in '{column}'",
            "join": f"{name} is joined on {labels}",
            "missing": f"In '{column}', {labels} means missing",
            "bin": f"'{name}' is '{column}' cut at {listing(map(text, self.numbers))}",
            "merge": f"In '{column}', {labels} become '{name}'",
            "indicator": f"'{name}' is 1 where '{column}' {condition}, and otherwise 0",
            "restrict": f"Only units whose '{column}' {condition}",
        }[self.action]
