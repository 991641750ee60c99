"""What a sensitivity study keeps of each prior that it tried, so that any conclusion can be judged without a rerun."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from finpop_core.estimators.estimate import BAND_COLUMNS, TAILS, Estimate, tabulated_limits
from finpop_core.estimators.results import Result

SIDES = {"above": 1, "below": -1}


def alone(spread: Estimate, row: int) -> Estimate:
    """One row's uncertainty, without the other rows. Its limits are tabulated, so that it holds no sample."""
    own = spread.of_rows(np.array([row]))
    return replace(own, ends=own.ends and partial(tabulated_limits, own.limits(TAILS)), covariance=None, classical=None)


@dataclass(frozen=True, eq=False)
class Trials:
    """The uncertainty of one number under `count` priors.

    Attributes:
        parts: the places of some of the priors, with a row of a spread for each. An invalid prior is in none.
        keys: in a tornado, the setting that each prior changes.
        stated: its uncertainty under the one prior as it was stated.
    """

    count: int
    parts: Sequence[tuple[list[int], Estimate]]
    keys: Sequence[str] = ()
    stated: Estimate | None = None

    @property
    def as_stated(self) -> "Trials":
        """That one prior alone."""
        return Trials(1, [([0], self.stated)] if self.stated else [])

    def _read(self, names: list[str], figures: Callable[[Estimate], ArrayLike]) -> pd.DataFrame:
        found = np.full((self.count, len(names)), np.nan)
        for places, spread in self.parts:
            found[places] = np.transpose(figures(spread))
        return pd.DataFrame(found, columns=names)

    def estimates(self, level: float) -> pd.DataFrame:
        """Each estimate with its error and limits."""
        names = ["estimate", "se", *BAND_COLUMNS, "lower", "upper"]
        found = self._read(names, lambda each: [each.estimate, each.se, *each.bands(), *each.intervals(level)[0]])
        return found.assign(valid=found["estimate"].notna())

    def chances(self, threshold: float | None) -> pd.DataFrame:
        """The probabilities that the truth is `above` and `below` a threshold."""

        def both(spread: Estimate) -> ArrayLike:
            return np.nan if threshold is None else [spread.above(threshold), spread.below(threshold)]

        return self._read(list(SIDES), both)

    def bounds(self, side: str, certainty: float) -> np.ndarray:
        """The value that the truth is above (or below) with exactly this certainty."""
        tail = np.array([[1 - certainty if side == "above" else certainty]])
        return self._read([side], lambda each: each.limits(tail) + 0 * each.se)[side].to_numpy()


def against(study: Result, threshold: float | None) -> Result:
    """A sensitivity study, with the probabilities of lying above and below another threshold."""
    trials: Trials = study.details["trials"]
    chances = trials.chances(threshold)
    if trials.keys:
        each = chances.groupby(np.array(trials.keys))
        ends = pd.concat([each.min().add_prefix("least_"), each.max().add_prefix("most_")], axis=1)
        chances = ends.loc[study.table["key"]].reset_index(drop=True)
    return replace(study, table=study.table.assign(**chances), details={**study.details, "threshold": threshold})
