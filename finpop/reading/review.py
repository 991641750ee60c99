"""Pointing out what looks like data but may not be: non-answers, twin labels and total rows."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from finpop.reading.arrays import Column, distinct_texts, shared_out
from finpop.reading.codebook import Codebook
from finpop.reading.findings import MOST_KEPT, NON_ANSWERS, SUSPECT, Findings
from finpop.reading.non_answers import non_answers
from finpop.reading.totals import says_total
from finpop_core.base.errors import counted, listing, quoted, rows
from finpop_core.base.labels import loose


def twin_labels(column: Column, texts: list[str]) -> list[list[str]]:
    """Sets of a column's `texts` that differ only in case, spacing or leading zeros, the commonest spelling first."""
    alike = defaultdict(list)
    for label in texts if len(texts) <= 20_000 else ():
        alike[loose(label)].append(label)
    twins = [each for each in alike.values() if len(each) > 1]
    counts = pd.Series(column).value_counts().to_dict() if twins else {}
    return [sorted(each, key=lambda label: -counts[label]) for each in twins]


def review(columns: Mapping[str, Column], codebook: Codebook, found: Findings) -> None:
    """Add a caution for each column that holds such values. Nothing is changed."""
    doubted = 0

    def looked_at(name: str) -> tuple[list[str], dict[str, int]]:
        texts = distinct_texts(columns[name])
        if doubted > MOST_KEPT:
            return texts, {}
        return texts, non_answers(columns[name], codebook.of(name).values, texts)

    seen = shared_out(looked_at, columns, len(next(iter(columns.values()), ())))
    for (name, column), (texts, codes) in zip(columns.items(), seen, strict=True):
        variable = codebook.of(name)
        if codes:
            doubted += 1
            shown = listing(map(variable.shown, codes)) if isinstance(column, np.ndarray) else quoted(codes)
            found.caution(
                NON_ANSWERS, f"'{name}' has {shown} in {counted(sum(codes.values()), 'row')}, which may mean no answer."
            )
        if texts and (twins := twin_labels(column, texts)):
            shown = listing((" / ".join(f"'{label}'" for label in each) for each in twins), 4)
            found.caution(
                SUSPECT,
                f"'{name}' has labels that differ only in case, spacing or zeros: {shown}. "
                "They count as different groups unless you merge them.",
            )
        if texts and not variable.values and (totals := list(filter(says_total, texts))):
            found.caution(
                SUSPECT,
                f"'{name}' says {quoted(totals)} in {rows(pd.Series(column).isin(totals).to_numpy())}. "
                "If that is a sum of other rows, delete it from the file.",
            )
