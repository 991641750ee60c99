"""What an opinion did to a result: the belief, the sample alone, the two combined, and the weight of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.base.thresholds import CONFLICT
from finpop_core.estimators.estimate import Estimate, bernoulli_variance
from finpop_core.estimators.question import Question


class Scores(NamedTuple):
    """The log density of the sample's estimates if an opinion is sound, and if it is not."""

    sound: np.ndarray
    unsound: np.ndarray


def surprise_at_a_mean(sampled: np.ndarray, expected: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The gap, in standard deviations of the sample's estimate as the expert foresaw it."""
    return np.nan_to_num(divide(sampled - expected, np.sqrt(variance), 0))


def surprise_at_a_share(sampled: np.ndarray, expected: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The signed root of the binomial deviance, which unlike the gap is nearly normal for a rare share too."""
    n = divide(bernoulli_variance(expected), variance, 0)
    share = sampled.clip(0, 1)
    deviance = 2 * n * (special.rel_entr(share, expected) + special.rel_entr(1 - share, 1 - expected))
    return np.sign(share - expected) * np.sqrt(np.maximum(deviance, 0))


@dataclass(frozen=True, eq=False)
class Effect:
    """What an opinion does to some rows.

    Attributes:
        prior: each row if its parts had just the means that the opinion gives them. That is t + B (m - g), so for a
            row that is less than a part it also rests on the sample.
        sample: what the sample alone says.
        combined: the two together.
        weight: how far each row moves from `sample` to `prior`, and `overall` the same for the whole population.
        surprise: how far the sample lies above the belief, in standard deviations as the expert saw them.
    """

    prior: Estimate
    sample: Estimate
    combined: Estimate
    weight: np.ndarray
    overall: float
    surprise: np.ndarray

    @property
    def conflict(self) -> np.ndarray:
        return np.abs(self.surprise) > CONFLICT


@dataclass(frozen=True, eq=False)
class Influence(Effect):
    """`result.details["opinion"]`. Its rows are the table's, or for an opinion about the whole population, that whole.

    Attributes:
        question: what the rows estimate, and `labels` their names.
        per: whom the opinion is about.
        experts: for a pool under the predictive method, each member's weight after seeing the sample.
        doubt: the chance, before the sample, that the opinion is not sound.
        trust: the chance, given the sample, that it is sound. The weights allow for it.
        at_its_word: what `combined` would be with no doubt.
    """

    question: Question
    labels: Sequence[str]
    per: str | None
    experts: tuple[float, ...]
    doubt: float
    trust: float
    at_its_word: Estimate
