"""Noticing plausible values and imputed copies in a table."""

import re
from collections import defaultdict

import pandas as pd

from finpop.reading.codebook import Codebook

# PV1MATH, PVLIT1 and math_pv1 all have PV beside their number.
_PLAUSIBLE = re.compile(r"(?i)(?:.*[_. ])?PV[a-z_]*?(\d+).*")
_NUMBER = re.compile(r"\D*(\d+).*")
_IMPUTATION = re.compile(r"(?i)[_.]?(imp|implicate|imputation|mi_m|impnum)_?")
FEWEST = 3


def plausible_values(frame: pd.DataFrame, codebook: Codebook, pattern: str = "") -> dict[str, list[str]]:
    """Columns that differ only in a number and are named or labelled as plausible values, by what is left of the name.

    `pattern` is a recognised survey's own, with the number in brackets.
    """
    runs = defaultdict(list)
    for name, kind in frame.dtypes.items():
        if kind.kind != "f" or not isinstance(name, str):
            continue
        found = (pattern and re.fullmatch(pattern, name, re.IGNORECASE)) or _PLAUSIBLE.fullmatch(name)
        if not found and "plausible" in codebook.of(name).label.lower():
            found = _NUMBER.fullmatch(name)
        if found:
            start, end = found.span(1)
            runs[name[:start] + name[end:]].append(name)
    count = max(map(len, runs.values()), default=0)
    whole = {stem: names for stem, names in runs.items() if len(names) == count >= FEWEST}
    return {f"{stem} (all)" if stem in frame else stem: names for stem, names in whole.items()}


def imputation(frame: pd.DataFrame) -> str | None:
    """A column that is named like the number of an imputed copy, and has each of its values equally often."""
    for name in frame.columns.tolist():
        if _IMPUTATION.fullmatch(str(name)):
            counts = frame[name].value_counts(dropna=False)
            if counts.min() == counts.max() > len(counts) > 1:
                return name
    return None
