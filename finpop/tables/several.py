"""A question that takes several answers, as one result."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note
from finpop_core.design.covariance import Covariance
from finpop_core.design.survey import Survey
from finpop_core.estimators.direct.estimator import direct
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import By, Question
from finpop_core.estimators.results import Result, merged_notes

# KoBo writes "question/option", SurveyMonkey's two header rows become "question: option", and Qualtrics has "Q5_1".
OPTION = re.compile(r"(.+?)(?:/|: )(.+)|(.+)_([0-9]+)").fullmatch


def option_of(column: str) -> str:
    """What is left of a column's name without its question's."""
    return found[2] or found[4] if (found := OPTION(column)) else column


def several_answers(
    survey: Survey,
    variables: Sequence[str],
    by: By = None,
    *,
    name: str = "answer",
    interval: str = "auto",
    level: float = 0.95,
) -> Result:
    """The share that gave each answer, among those who answered. The shares can add up to more than 1.

    Args:
        survey: the sample and its design.
        variables: a column of 1 and 0 for each answer.
        by: a column, or several, whose values are the domains.
        name: what the question is called.
        interval, level: as for `direct`.

    Example:
        >>> ticks = pd.DataFrame({"trip: bus": [1, 1, 0, 1], "trip: car": [1, 0, 1, 0]})
        >>> several_answers(Survey(ticks), list(ticks)).table[["category", "estimate"]].values.tolist()
        [['bus', 0.75], ['car', 0.5]]
    """
    if not (variables := columns.names(variables)):
        raise InputError("The question has no answers.", "Name a column for each.")
    asked: dict[str, Any] = {"by": by, "statistic": "proportion", "interval": interval, "level": level}
    parts = [direct(survey, each, **asked) for each in variables]
    spreads = [each.uncertainty() for each in parts]
    count = len(parts)

    def interleaved(arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The answers of one domain after another."""
        return np.stack(arrays, axis=-1).reshape(*arrays[0].shape[:-1], -1)

    def covariance(first: int, second: int) -> float:
        one, other = (cast(Covariance, spreads[row % count].covariance) for row in (first, second))
        return float(one.matrix(other)[first // count, second // count])

    spread = Estimate(
        estimate=interleaved([each.estimate for each in spreads]),
        se=interleaved([each.se for each in spreads]),
        df=interleaved([np.broadcast_to(each.df, each.se.shape) for each in spreads]),
        ends=lambda tails: interleaved([each.limits(tails) for each in spreads]),
        covariance=covariance,
    )
    tables = (part.table.assign(category=option_of(each)) for part, each in zip(parts, variables, strict=True))
    notes = [note for note in parts[0].notes if note.code not in ("flag", "widened")]
    joined = replace(
        parts[0],
        table=pd.concat(tables).sort_index(kind="stable").reset_index(drop=True),
        title=f"Shares of {name}",
        question=Question(name, by, "proportion"),
        spread=spread,
        notes=(*notes, Note("One unit can give several answers, so the shares may add up to more than 100%.")),
    )
    return replace(joined, notes=tuple(merged_notes([joined])))
