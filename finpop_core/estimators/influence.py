"""What an opinion did to a result: the belief, the sample alone, the two combined, and the weight of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Caution, Note
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import Question
from finpop_core.priors.scope import in_words

# A sample this many standard deviations from what the expert expected is called a conflict.
CONFLICT = 2.5


@dataclass(frozen=True, eq=False)
class Influence:
    """`result.details["opinion"]`. Its rows are the table's, or for an opinion about the whole population, that whole.

    Attributes:
        question: what the rows estimate.
        per: whom the opinion is about.
        weight: the opinion's share in each row, and `overall` its share in the whole population.
        experts: for a pool under the predictive method, each member's weight after seeing the sample.
    """

    question: Question
    per: str | None
    labels: Sequence[str]
    prior: Estimate
    sample: Estimate
    combined: Estimate
    weight: np.ndarray
    overall: float
    experts: tuple[float, ...] = ()

    @property
    def surprise(self) -> np.ndarray:
        """How far the sample lies above the belief, in standard deviations of that gap as the expert saw it."""
        gap = self.sample.estimate - self.prior.estimate
        return np.nan_to_num(divide(gap, np.hypot(self.prior.se, np.nan_to_num(self.sample.se)), 0))

    @property
    def conflict(self) -> np.ndarray:
        return np.abs(self.surprise) > CONFLICT

    def notes(self, repeated: int) -> list[Note]:
        """`repeated` counts the cells of which each heard the whole opinion."""
        share = f"{self.overall:.1%}" if self.overall >= 0.0005 or not self.overall else "under 0.1%"
        weighs = f"The opinion is about {in_words(self.per)}, and carries {share} of the weight in all."
        if repeated <= 1:
            return [Note(weighs)]
        return [
            Caution(
                f"{weighs} It counts in full in each of {repeated:,} such cells, so a finer grouping gives it more "
                "weight and draws the groups together. If it is about the whole population, say so (per='population')."
            )
        ]


def row_labels(domains: Sequence[Label], categories: Sequence[Label]) -> list[str]:
    """As `Result.labels` has them."""
    if len(categories) <= 1:
        return [text(domain) for domain in domains]
    several = len(domains) > 1
    return [f"{text(domain)}: {text(each)}" if several else text(each) for domain in domains for each in categories]
