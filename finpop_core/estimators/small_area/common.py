"""The result that the small-area estimators share: its intervals, its flags, and the direct estimates beside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from finpop_core.base import limits
from finpop_core.base.columns import divide
from finpop_core.base.labels import Label
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import FEW_UNITS, IMPRECISE_CV
from finpop_core.estimators.estimate import Estimate, Limits
from finpop_core.estimators.intervals import korn_graubard_limits, skewed_t_limits, widen
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Details, Result, build_result
from finpop_core.estimators.small_area import wording

# The methods whose error comes mostly from an area's own units, and so suffers when those are few.
OWN_SAMPLE = ("direct", "sample_size_dependent", "composite")


@dataclass(frozen=True, eq=False)
class Direct:
    """What the areas' own samples say. A result keeps it as `details["direct"]`.

    Attributes:
        question: a proportion if the variable is 0/1, and otherwise a mean.
        whole: the areas whose every unit was observed.
        se: the standard errors as the table shows them, where `spread` withholds a zero.
        total: the direct total of all the areas, sampled or not, if weights give one.
    """

    question: Question
    labels: Sequence[Label]
    n: np.ndarray
    sampled: np.ndarray
    whole: np.ndarray
    spread: Estimate
    se: np.ndarray
    total: float | None = None


def batches(replicates: int, areas: int) -> Iterator[int]:
    """Bootstrap batch sizes that keep replicates x areas arrays small."""
    step = max(500_000 // areas, 1)
    limits.whole_number("number of replicates", replicates, 0, limits.REPLICATES)
    return (min(step, replicates - start) for start in range(0, replicates, step))


def own_spread(
    estimate: np.ndarray,
    variance: np.ndarray,
    widened: np.ndarray,
    df: np.ndarray,
    n: np.ndarray,
    whole: np.ndarray,
    binary: bool,
    skewness: np.ndarray | float = 0.0,
) -> Estimate:
    """The uncertainty of an estimate that rests on the area's own units. Its interval uses the `widened` variance."""
    # Equal values give no variance. A share still has limits then, from its number of units.
    usable = (variance > (1e-12 * estimate) ** 2) | whole | (binary & (n > 0))
    estimate = np.clip(estimate, 0, 1) if binary else estimate
    se, wide_se = np.sqrt(np.where(usable, [variance, widened], np.nan))
    wide = Estimate(estimate, wide_se, df)
    if binary:
        ends: Limits = partial(korn_graubard_limits, wide, n, whole)
    else:
        ends = widen(wide, partial(skewed_t_limits, wide, skewness)).limits
    return Estimate(estimate, se, df, ends=ends)


def area_question(variable: str, area: str, binary: bool) -> Question:
    """What a small-area method estimates."""
    return Question(variable, area, "proportion", category=1) if binary else Question(variable, area)


def area_result(
    method: str,
    direct: Direct,
    spread: Estimate,
    level: float,
    notes: Sequence[Note],
    flags: Mapping[str, np.ndarray] | None = None,
    details: Details | None = None,
    **more: np.ndarray,
) -> Result:
    """`more` holds the method's own columns, and `flags` those that it alone can raise."""
    limits.check_level(level)
    details = details or Details()
    adjusted = bool(details.get("adjusted"))
    if adjusted:
        notes = [*notes, wording.ADJUSTED()]
    n = direct.n
    sampled = direct.sampled
    on_own_sample = sampled & (method in OWN_SAMPLE)
    se = spread.se
    raised = {
        "not sampled": ~sampled,
        "one unit": n == 1,
        "no area effect": adjusted,
        "thin": on_own_sample & (n < FEW_UNITS),
        "no interval": on_own_sample & np.isnan(se),
        "imprecise": se > IMPRECISE_CV * np.abs(spread.estimate),
        **(flags or {}),
    }
    known = direct.whole & (se == 0)
    mean = direct.spread.estimate
    compared = {"direct": mean, "direct_se": direct.se, "direct_cv": divide(direct.se, np.abs(mean))}
    return build_result(
        direct.question,
        {"domain": list(direct.labels), "n": n},
        spread,
        method=method,
        kind="confidence",
        level=level,
        notes=notes,
        flags={name: where & ~known for name, where in raised.items()},
        columns={"sampled": sampled, **compared, **more},
        details={**details, "direct": direct, "remarks": tuple(dict.fromkeys(notes))},
    )
