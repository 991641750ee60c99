"""Cooke's classical model: how often experts' ranges hold known answers, and how narrow the ranges are."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from finpop_core.base.errors import InputError
from finpop_core.priors.checks import numbers

# The range of each question is widened by this share of its length on each side.
OVERSHOOT = 0.1


def _quantiles(expert: str, given: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    remedy = f"Give {shape[1]} rising values for each of the {shape[0]} questions, or NaN for one not answered."
    try:
        found = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The quantiles of '{expert}' are not a table of numbers.", remedy) from None
    if found.shape != shape or np.isinf(found).any():
        raise InputError(f"The quantiles of '{expert}' have the wrong shape, or an infinite value.", remedy)
    empty = np.isnan(found)
    skipped = empty.all(axis=1)
    rising = (np.diff(found) > 0).all(axis=1) & ~empty.any(axis=1)
    if (wrong := np.flatnonzero(~skipped & ~rising)).size:
        raise InputError(f"The quantiles of '{expert}' for question {wrong[0] + 1} do not rise.", remedy)
    if skipped.all():
        raise InputError(f"'{expert}' answered no question.", "Leave this expert out.")
    return found


def score_experts(
    quantiles: Mapping[str, ArrayLike], truths: Iterable[float], probabilities: Sequence[float] = (0.05, 0.5, 0.95)
) -> pd.DataFrame:
    """Each expert's `calibration`, `information` and `weight`, by the classical model of Cooke (1991).

    Calibration is the p-value of the hypothesis that the stated probabilities are right. Information is how much
    narrower the ranges are than all the answers together. The weights are their products, scaled to add up to 1.

    Args:
        quantiles: by expert, a row of rising values for each question, or a row of NaN for one not answered.
        truths: the known answer to each question.
        probabilities: the chance below each value of a row.

    Example:
        >>> said = {"A": [[5, 10, 20], [1, 2, 4]], "B": [[1, 2, 3], [1, 2, 3]]}
        >>> score_experts(said, truths=[12, 5])["weight"].round(2).tolist()
        [0.83, 0.17]
    """
    if not isinstance(quantiles, Mapping) or not quantiles:
        raise InputError("No experts were given.", "Give {expert: [[low, middle, high], ...]}.")
    truth = numbers("truths", truths)
    levels = numbers("probabilities", probabilities)
    expected = np.diff([0, *levels, 1])
    if not (np.isfinite(truth).all() and (expected > 0).all()):
        raise InputError("A truth is not finite, or the probabilities do not rise from above 0 to below 1.", "Mend it.")
    # Experts x questions x quantiles.
    said = np.array([_quantiles(name, given, (len(truth), len(levels))) for name, given in quantiles.items()])
    answered = np.isfinite(said[..., :1]).sum(axis=1)

    # Experts x quantiles: how many truths lie below each. One that equals a quantile falls in the lower bin.
    below = (truth[:, None] <= said).sum(axis=1)
    observed = np.diff(below, prepend=0, append=answered) / answered
    # All are tested with the same power: that of the expert who answered fewest.
    questions = answered.min()
    statistic = 2 * questions * special.rel_entr(observed, expected).sum(axis=1)
    calibration = special.chdtrc(len(levels), np.maximum(statistic, 0))

    lows = said[..., 0]
    highs = said[..., -1]
    lowest = np.fmin(np.fmin.reduce(lows), truth)
    highest = np.fmax(np.fmax.reduce(highs), truth)
    span = highest - lowest
    margin = OVERSHOOT * span
    widths = np.dstack([lows - (lowest - margin), np.diff(said), highest + margin - highs])
    uniform = widths / (span + 2 * margin)[:, None]
    information = np.nanmean((expected * np.log(expected / uniform)).sum(axis=-1), axis=1)

    product = calibration * information
    total = product.sum()
    if not total > 0:
        raise InputError("Every expert's score is zero, so there are no weights.", "Give the experts equal weights.")
    scores = {"calibration": calibration, "information": information, "weight": product / total}
    return pd.DataFrame(scores, pd.Index(list(quantiles), name="expert"))
