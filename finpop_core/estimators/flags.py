"""Marking the rows whose intervals cannot be taken at face value. docs/validation.md measures these rules."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import FEW_DF, FEW_UNITS, MOST_SKEWNESS, RARE_COUNT, UNEVEN_DF_SHARE
from finpop_core.estimators import wording
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.question import Sample

# By a flag's name, the rows that have it.
Flags = Mapping[str, np.ndarray | bool]


def flag_note(name: str, labels: Iterable[str]) -> Note:
    """What a flag means, and which rows have it."""
    return wording.FLAG(flag=name, labels=list(labels), heading=name.capitalize(), meaning=wording.MEANINGS[name])


def explain(raised: Flags, labels: Sequence[Label]) -> tuple[list[str], list[Note]]:
    """Each row's flags as text, and a note for each kind of flag that was raised."""
    of_row: list[list[str]] = [[] for _ in labels]
    notes = []
    for name, where in raised.items():
        rows = np.flatnonzero(np.broadcast_to(where, len(labels))).tolist()
        for row in rows:
            of_row[row].append(name)
        if rows:
            notes.append(flag_note(name, dict.fromkeys(text(labels[row]) for row in rows)))
    return [", ".join(names) for names in of_row], notes


def rare(sample: Sample) -> np.ndarray:
    """Per row: few sampled units lie on one side of a share or a quantile."""
    n = sample.per_row(sample.n)
    if sample.question.of_shares:
        hits = np.column_stack([sample.groups.sums(each) for each in sample.outcomes()]).ravel()
        return np.minimum(hits, n - hits) < RARE_COUNT
    level = sample.question.probability
    return np.zeros(len(n), dtype=bool) if level is None else n * min(level, 1 - level) < RARE_COUNT


def of_shape(sample: Sample, fit: DesignBasedFit, cautious: bool) -> Flags:
    """The flags that the size and shape of a sample raise. Cautious limits need fewer of them."""
    survey = sample.survey
    n = fit.n
    df = sample.per_row(sample.groups.df)
    correction = fit.correction
    if cautious:
        skewed = np.abs(correction.skewness) > MOST_SKEWNESS
    else:
        # Cochran's rule, as sharpened by Sugden, Smith and Jones (2000): n > 28 + 25 times the values' skewness^2.
        skewed = 25 * correction.skewness**2 > 1 - divide(28, n, 0)
    uneven = correction.df < np.minimum(UNEVEN_DF_SHARE * df, FEW_DF if cautious else FEW_UNITS)
    return {
        "thin": (n > 0) & (n < FEW_UNITS),
        "few clusters": survey.clustered & (df < FEW_DF) & (df < n - 1),
        "uneven clusters": survey.clustered & uneven & (df >= FEW_DF),
        "stage assumed": survey.stage_assumed,
        # Cautious limits hold for a rare share, but nothing can extend a quantile's beyond the values seen.
        "rare": rare(sample) & (not (cautious and fit.shares)),
        "skewed": (sample.question.statistic in ("mean", "total", "ratio")) & skewed & (n >= FEW_UNITS),
    }
