"""Computing a variable, by clicking or from a typed formula, with a preview."""

import numpy as np
import pandas as pd

from finpop.analysis import formulas
from finpop_core.base.errors import counted
from finpop_core.base.labels import text
from pages.controls.offering import columns_of, number_columns
from pages.shell import display, state, widgets
from pages.shell.layout import plain_row

WAYS = {"sum": "A sum", "mean": "A mean", "two": "Arithmetic", "if": "Conditions", "typed": "A formula"}
SIGNS = {"+": "plus", "-": "minus", "*": "times", "/": "divided by"}
TESTS_OF_LABELS = {"=": "is", "!=": "is not"}
TESTS = {**TESTS_OF_LABELS, "<": "is below", "<=": "is at most", ">": "is above", ">=": "is at least"}
MOST_CONDITIONS = 6


def _condition(frame: pd.DataFrame, key: str) -> str:
    column = widgets.choose("Where", columns_of(frame, "groups"), f"{key}.column", none="Choose a column")
    if column is None:
        return ""
    numeric = frame[column].dtype.kind in "iuf"
    test = widgets.choose("Test", TESTS if numeric else TESTS_OF_LABELS, f"{key}.test", width=140)
    if numeric:
        number = widgets.number("Value", f"{key}.number", None)
        if number is None:
            return ""
        value = text(number)
    else:
        value = formulas.literal(widgets.choose("Value", state.labels(frame, column), f"{key}.label"))
    return f"{formulas.named(column)} {test} {value}"


def _conditions(frame: pd.DataFrame) -> str:
    joined = widgets.switch("Joined by", {"and": "All must hold", "or": "Any may hold"}, "prepare.joined")
    found: list[str] = []
    while len(found) < MOST_CONDITIONS and all(found):
        with plain_row():
            found.append(_condition(frame, f"prepare.if {len(found)}"))
    return f" {joined} ".join(filter(None, found))


def formula(frame: pd.DataFrame) -> str:
    """The formula that the controls describe. It is empty while they are incomplete."""
    numeric = number_columns(frame)
    way = widgets.switch("How", WAYS, "prepare.way")
    if way == "typed":
        helped = "Use + - * / ^, comparisons, and, or, not, sum, mean, min, max, abs, log and sqrt."
        example = "Such as [weight] / ([height] / 100)^2, or [age] >= 18 and [sex] = 'F'"
        return widgets.words("Formula", "prepare.formula", help=helped, placeholder=example)
    if way == "if":
        return _conditions(frame)
    if way != "two":
        chosen = widgets.several("Of these columns", numeric, "prepare.several")
        return f"{way}({', '.join(map(formulas.named, chosen))})" if chosen else ""
    with plain_row():
        first = widgets.choose("This column", numeric, "prepare.first", none="Choose a column")
        sign = widgets.choose("Operation", SIGNS, "prepare.sign", width=140)
        second = widgets.choose("That column", numeric, "prepare.second", none="A number")
        other = formulas.named(second) if second else widgets.number("The number", "prepare.amount", None)
    return f"{formulas.named(first)} {sign} {text(other)}" if first and other is not None else ""


def preview(frame: pd.DataFrame, written: str) -> None:
    """The first rows, and what would be missing."""
    values, used = state.remember(formulas.computed, written, frame)
    inputs = frame[list(used)]
    lacking = inputs.isna().any(axis=1).sum()
    display.aside(
        f"{written}\nMissing in {counted(lacking, 'row')} where a column is missing, "
        f"and in {np.isnan(values).sum() - lacking:,} more where the arithmetic has no answer."
    )
    rows = inputs.iloc[:4, :6].assign(**{"(the result)": values[:4].round(4)})
    display.table(rows.astype(object).map(text, na_action="ignore").fillna(""), "The first rows")
