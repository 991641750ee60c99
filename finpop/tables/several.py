"""A question that takes several answers, as one result."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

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
from finpop_core.estimators.results import Result, of_rows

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
    parts = [direct(survey, each, by, "proportion", interval=interval, level=level) for each in variables]
    spreads = [each.uncertainty() for each in parts]
    model = parts[0]
    domains = len(model.table)

    def covariance(first: int, second: int) -> float:
        one, other = (cast(Covariance, spreads[row // domains].covariance) for row in (first, second))
        return float(one.matrix(other)[first % domains, second % domains])

    # The rows are stacked answer by answer, and then put in the order of their domains.
    spread = Estimate(
        estimate=np.hstack([each.estimate for each in spreads]),
        se=np.hstack([each.se for each in spreads]),
        df=np.hstack([each.df for each in spreads]),
        ends=lambda tails: np.hstack([each.limits(tails) for each in spreads]),
        covariance=covariance,
    )
    table = pd.concat(part.table.assign(category=option_of(each)) for part, each in zip(parts, variables, strict=True))
    stacked = replace(
        model,
        table=table,
        title=f"Shares of {name}",
        question=Question(name, by, "proportion"),
        spread=spread,
        notes=(*model.notes, Note("One unit can give several answers, so the shares may add up to more than 100%.")),
    )
    return of_rows(stacked, np.argsort(table.index, kind="stable"))
