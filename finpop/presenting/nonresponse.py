"""What those who did not answer could do to a result: bounds, a tipping point, and how they differ."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from finpop.presenting.findings import Figures, gap_between
from finpop_core.base import columns
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.design.partition import Partition
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear.nonresponse import silent
from finpop_core.estimators.question import Question, Sample
from finpop_core.estimators.results import Result

MOST_CATEGORIES = 12
# The contrast of two means.
_DIFFERENCE = [1, -1]


def not_answered(survey: Survey, question: Question, response_rate: float | None) -> np.ndarray:
    """Each group's share that did not answer."""
    return silent(Sample(survey, question.of_means(question.by)), response_rate)[1].estimate[:, 0]


def reach(result: Result, row: int, q: float) -> str:
    """How far a mean or a share of the respondents could move. A share has the bounds of Manski (1989)."""
    figures = Figures(result, [row])
    opening = f"{q:.0%} did not answer." if q >= 0.01 else "Under 1% did not answer."
    if not result.question.of_shares:
        return f"{opening} If their mean is 10 higher than the others', that of everyone is {10 * q:.2g} higher."
    lowest = figures.estimates[row] * (1 - q)
    bounds = figures.between(lowest, lowest + q)
    return f"{opening} Whatever they would have said, the share is from {bounds}%, before sampling error."


def _tipping(result: Result, row: int, q: float, room: float, claim: str, how: str = "") -> str:
    """`room` is how far the estimate can move before its interval reaches the threshold. Positive is downwards."""
    figures = Figures(result, [row])
    share = result.question.of_shares
    shift = -room / q
    if share and not how and not 0 <= figures.estimates[row] + shift <= 1:
        return f"Your conclusion, {claim}, holds whatever those who did not answer would have said."
    unit = " points" if share else figures.unit
    direction = "lower" if shift < 0 else "higher"
    return (
        f"Your conclusion, {claim}, holds unless those who did not answer{how} are more than "
        f"{figures.bare(abs(shift))}{unit} {direction}."
    )


def against_threshold(result: Result, row: int, q: float, threshold: float) -> str:
    """The difference of the non-respondents at which the interval would reach a threshold."""
    lower, upper = result.table[["lower", "upper"]].iloc[row]
    figures = Figures(result, [row])
    written = f"{figures.scale * threshold:,.6g}{figures.unit}"
    if lower > threshold:
        return _tipping(result, row, q, lower - threshold, f"that it is above {written}")
    if upper < threshold:
        return _tipping(result, row, q, upper - threshold, f"that it is below {written}")
    return f"Even among those who answered, the interval holds {written}."


def between_two(result: Result, q: list[float]) -> str:
    """The same for a gap between two groups, where only those of one group are different."""
    high, low = np.argsort(-result.table["estimate"].to_numpy()[:2]).tolist()
    room = gap_between(result, high, low)["lower"]
    if not room > 0:
        return "Even among those who answered, the gap could be chance."
    labels = result.labels
    row = high if q[high] >= q[low] else low
    claim = f"that {labels[high]} is above {labels[low]}"
    return _tipping(result, row, q[row], room if row == high else -room, claim, how=f" in {labels[row]} alone")


def _known_of_both(frame: pd.DataFrame, name: str) -> dict[str, np.ndarray]:
    column = columns.column(frame, name)
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 2:
        return {f"{name}, mean": columns.numbers(frame, name)}
    index, labels = columns.codes(frame, name)
    if len(labels) > MOST_CATEGORIES:
        return {}
    return {f"{name} is {text(label)}, %": 100.0 * (index == at) for at, label in enumerate(labels)}


def differences(survey: Survey, question: Question, names: Iterable[str]) -> pd.DataFrame:
    """The two sides' means and shares on columns that nearly all of both have, the clearest differences first."""
    frame = survey.frame
    sample = Sample(survey, question.of_means(None))
    wanted = sample.wanted
    used = sample.used
    absent = wanted & ~used
    rows = []
    for name in names:
        known = wanted & columns.column(frame, name).notna().to_numpy()
        if not absent.any() or min(known[absent].mean(), known[used].mean()) < 0.9:
            continue
        sides = Partition(survey, absent.astype(np.intp), 2, known)
        with suppress(InputError):
            for label, values in _known_of_both(frame, name).items():
                means = sides.ratios([np.nan_to_num(values)])
                variance = sides.covariance(means).matrix() @ _DIFFERENCE @ _DIFFERENCE
                answered, did_not = means.estimate[:, 0]
                se = np.sqrt(max(variance, 0))
                rows.append((label, answered, did_not, did_not - answered, se))
    table = pd.DataFrame(rows, columns=["", "Answered", "Did not", "Gap", "SE"])
    return table.loc[(table["Gap"] / table["SE"]).abs().sort_values(ascending=False).index]
