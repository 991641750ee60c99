"""What a sensitivity study keeps of each prior that it tried, so that any conclusion can be judged without a rerun."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from finpop_core.estimators.estimate import BAND_COLUMNS, Estimate
from finpop_core.estimators.results import Result

SIDES = {"above": 1, "below": -1}
_USUAL = np.array([0.025, 0.05, 0.1, 0.2, 0.25, 0.5])
_SCORES = np.union1d(np.linspace(-4.05, 4.05, 82), special.ndtri(np.append(_USUAL, 1 - _USUAL)))


@dataclass(frozen=True, eq=False)
class _Tabulated:
    """One estimate's limits, from their values at `_SCORES`. Unlike the estimator's own, they hold no sample."""

    values: np.ndarray

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        return np.interp(special.ndtri(tails), _SCORES, self.values)


def alone(spread: Estimate, row: int) -> Estimate:
    """One row's uncertainty, without the other rows."""
    at, draws = [row], spread.draws
    ends = spread.ends and _Tabulated(spread.limits(special.ndtr(_SCORES)[:, None])[:, row])
    df, widened = np.broadcast_to(spread.df, spread.se.shape)[at], spread.widened
    own = Estimate(spread.estimate[at], spread.se[at], df, None if draws is None else draws[:, at], ends)
    return replace(own, widened=None if widened is None else widened[at])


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
            if threshold is None:
                return np.nan
            if spread.ends and spread.draws is None:
                # A share's limits are not those of a t distribution, so its chances are read off them.
                spread = replace(spread, widened=np.ones(len(spread.se), dtype=bool))
            return [spread.above(threshold), spread.below(threshold)]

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
