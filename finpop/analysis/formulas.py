"""A new column from a formula. A small grammar reads it, and nothing in it is ever run as code.

    formula    = either operand, or formula operator formula
    operators  = or, and, then = != < <= > >=, then + -, then * /, then ^, from the loosest to the tightest
    operand    = number | 'text' | column | [any column's name] | function(formula, ...) | (formula) | -x | not x

A condition is 1 or 0. The result is missing wherever a column that it uses is missing, or the arithmetic has no answer.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, quoted

LONGEST = 5_000
DEEPEST = 50
# Each operator with how tightly it binds.
OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "or": (1, np.logical_or),
    "and": (2, np.logical_and),
    "=": (4, np.equal),
    "!=": (4, np.not_equal),
    "<": (4, np.less),
    "<=": (4, np.less_equal),
    ">": (4, np.greater),
    ">=": (4, np.greater_equal),
    "+": (5, np.add),
    "-": (5, np.subtract),
    "*": (6, np.multiply),
    "/": (6, np.divide),
    "^": (8, np.power),
}
PREFIXES: dict[str, tuple[int, Callable[..., Any]]] = {"not": (3, np.logical_not), "-": (7, np.negative)}
OF_SEVERAL: dict[str, Callable[..., Any]] = {"sum": np.sum, "mean": np.mean, "min": np.min, "max": np.max}
OF_ONE: dict[str, Callable[..., Any]] = {"abs": np.abs, "log": np.log, "sqrt": np.sqrt}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|\[(?:[^\]]|\]\])+\]|'(?:[^']|'')*'|\w[\w.]*|[<>!]=|\S")


def named(column: str) -> str:
    """A column as a formula writes it."""
    return f"[{column.replace(']', ']]')}]"


def literal(value: str) -> str:
    """A text as a formula writes it."""
    return "'{}'".format(value.replace("'", "''"))


class _Reader:
    """Precedence climbing. A value is a text, a column of texts, or an array of numbers."""

    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        limits.at_most(len(formula), LONGEST, "characters in a formula", "Compute it in several steps.")
        # An empty token stands for the formula's end.
        self.tokens = [*_TOKEN.findall(formula), ""]
        self.frame = frame
        self.used: dict[str, None] = {}

    def take(self, expected: str = "") -> str:
        """The next token, which must start with this pattern."""
        token = self.tokens.pop(0)
        if not re.match(expected, token):
            found = f"'{token}' is out of place" if token else "it ends too soon"
            raise InputError(f"The formula cannot be read: {found}.", "Write it like ([a] + [b]) / 2.")
        return token

    def numbers(self, value: Any) -> np.ndarray:
        if isinstance(value, pd.Series):
            return columns.numbers(self.frame, value.name)
        if isinstance(value, str):
            raise InputError(f"'{value}' is a text, not a number.", "Put a column's name in square brackets.")
        return np.broadcast_to(value, len(self.frame)).astype(float)

    def formula(self, depth: int = 0, loosest: int = 0) -> Any:
        limits.at_most(depth, DEEPEST, "brackets within brackets", "Compute it in several steps.")
        depth += 1
        left = self.operand(depth)
        while (operator := self.tokens[0].lower()) in OPERATORS:
            binding, operation = OPERATORS[operator]
            if binding <= loosest:
                break
            self.take()
            # A power binds to the right, and everything else to the left.
            right = self.formula(depth, binding - 1 if operator == "^" else binding)
            if operator in ("=", "!=") and isinstance(left, pd.Series) and isinstance(right, str):
                index, labels = columns.codes(self.frame, left.name)
                left = operation(index, columns.locate([right], labels, f"values of '{left.name}'"))
            else:
                left = operation(self.numbers(left), self.numbers(right))
        return left

    def operand(self, depth: int) -> Any:
        token = self.take(r"[\w.(-]|\[.|'.")
        word = token.lower()
        opening = token[0]
        inner = token[1:-1]
        if word in PREFIXES:
            binding, operation = PREFIXES[word]
            return operation(self.numbers(self.formula(depth, binding)))
        if re.fullmatch(_NUMBER, token):
            return float(token)
        if opening == "'":
            return inner.replace("''", "'")
        if token == "(":
            value = self.formula(depth)
            self.take("[)]")
            return value
        if self.tokens[0] == "(":
            given = list[Any]()
            while self.take("[,)]" if given else "[(]") != ")":
                given.append(self.formula(depth))
            if word in OF_SEVERAL:
                return OF_SEVERAL[word](list(map(self.numbers, given)), axis=0)
            if word in OF_ONE and len(given) == 1:
                return OF_ONE[word](self.numbers(*given))
            known = quoted([*OF_SEVERAL, *OF_ONE])
            raise InputError(f"The formula cannot use '{token}' in that way.", f"Its functions are {known}.")
        name = inner.replace("]]", "]") if opening == "[" else token
        self.used[name] = None
        return columns.column(self.frame, name)


def computed(formula: str, frame: pd.DataFrame) -> tuple[np.ndarray, tuple[str, ...]]:
    """A formula's value in each row, and the columns that it uses.

    Example:
        >>> rows = pd.DataFrame({"age": [12, 30, None], "sex": ["F", "F", "M"]})
        >>> computed("age >= 18 and sex = 'F'", rows)
        (array([ 0.,  1., nan]), ('age', 'sex'))
    """
    reader = _Reader(formula, frame)
    with np.errstate(all="ignore"):
        values = reader.numbers(reader.formula())
    reader.take("$")
    lacking = frame[list(reader.used)].isna().any(axis=1).to_numpy()
    return np.where(lacking | ~np.isfinite(values), np.nan, values), tuple(reader.used)
