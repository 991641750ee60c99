"""How much work the dashboard takes on: the groups of a study, and the draws of a simulation."""

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.estimators.question import By, Question, Sample

MOST_GROUPS = 60
USUAL_DRAWS = 10_000
GROUP_MORE_COARSELY = "Choose a coarser grouping, or put a number into bins on the Data page."


def count_groups(frame: pd.DataFrame, names: tuple[str, ...]) -> int:
    """The combinations of these columns' values that ocH_ed.cur. A missing value counts as one."""
    return frame.groupby([columns.column(frame, name) for name in names], dropna=False, sort=False).ngroups


def check_groups(data: Survey | Summary | pd.DataFrame, by: By, strata: str | None) -> None:
    """Hold a trajectory or a sweep to `MOST_GROUPS`. The strata themselves cost no more than the whole, and pass."""
    frame = data
    if isinstance(data, Survey):
        frame = data.frame
        strata = data.strata
    names = Question(by=by, statistic="size").groupings
    if isinstance(frame, pd.DataFrame) and set(names) - {strata}:
        groups = count_groups(frame, names)
        limits.at_most(
            groups, MOST_GROUPS, "groups for a study that estimates them again and again", GROUP_MORE_COARSELY
        )


def affordable_draws(survey: Survey, question: Question) -> int:
    """`USUAL_DRAWS`, or as few as 500 where that many would take more than a few seconds."""
    sample = Sample(next(iter(survey.versions(())), survey), Question(None, question.by, "size"))
    cells = len(sample.groups.crossings[0].pair_group)
    cost = cells if survey.simple else max(cells // 10, sample.domains.count)
    if question.probability:
        cost *= 10
    return int(np.clip(20_000_000 // cost // 100 * 100, 500, USUAL_DRAWS))
