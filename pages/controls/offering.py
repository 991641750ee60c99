"""What a control offers: no option that does not apply, and only columns of the right kind."""

from collections.abc import Collection, Mapping

import pandas as pd

from pages.shell import state


def applicable(options: Mapping[str, str], **applies: object) -> dict[str, str]:
    """The options without those whose keyword is false.

    Example:
        >>> applicable({"mean": "Mean", "total": "Total"}, total=False)
        {'mean': 'Mean'}
    """
    return {key: name for key, name in options.items() if applies.get(key, True)}


def columns_of(table: pd.DataFrame, *kinds: str, without: Collection[object] = ()) -> list[str]:
    """The columns that are of any of the `state.kinds` named, each once."""
    by_kind = state.kinds(table)
    return list(dict.fromkeys(name for kind in kinds for name in by_kind[kind] if name not in without))


def number_columns(table: pd.DataFrame) -> list[str]:
    """The numeric columns, without the variables that stand for a set of plausible values."""
    return [name for name in columns_of(table, "numeric") if name in table]
