"""The result that the small-area estimators share: its intervals, its flags, and the direct estimates beside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from finpop_core.base import limits
from finpop_core.base.columns import divide
from finpop_core.base.labels import Label
from finpop_core.base.notes import Note
from finpop_core.design.small_sample import FEW
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import explain
from finpop_core.estimators.intervals import SkewedT, widen
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result, tabulate
from finpop_core.estimators.shares import korn_graubard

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
    lean: np.ndarray | float = 0.0,
) -> Estimate:
    """The uncertainty of an estimate that rests on the area's own units. Its interval uses the `widened` variance."""
    # Equal values give no variance. A share still has limits then, from its number of units.
    usable = (variance > (1e-12 * estimate) ** 2) | whole | (binary & (n > 0))
    estimate = np.clip(estimate, 0, 1) if binary else estimate
    wide = Estimate(estimate, np.sqrt(np.where(usable, widened, np.nan)), df)
    ends = (korn_graubard(wide, n, whole) if binary else widen(wide, SkewedT(estimate, wide.se, df, lean, n))).limits
    return Estimate(estimate, np.sqrt(np.where(usable, variance, np.nan)), df, ends=ends)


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
    question, n, sampled, own, details = (
        direct.question,
        direct.n,
        direct.sampled,
        method in OWN_SAMPLE,
        details or Details(),
    )
    raised = {
        "not sampled": ~sampled,
        "one unit": n == 1,
        "no area effect": np.full(len(n), bool(details.get("adjusted"))),
        "thin": own & sampled & (n < FEW),
        "no interval": sampled & own & np.isnan(spread.se),
        "imprecise": spread.se > 0.3 * np.abs(spread.estimate),
        **(flags or {}),
    }
    known = direct.whole & (spread.se == 0)
    marks, cautions = explain({name: where & ~known for name, where in raised.items()}, list(direct.labels))
    mean = direct.spread.estimate
    compared = {"direct": mean, "direct_se": direct.se, "direct_cv": divide(direct.se, np.abs(mean))}
    rows = {"domain": list(direct.labels), "n": n}
    table = tabulate(rows, spread, level, sampled=sampled, **compared, **more, flag=marks)
    remarks = tuple(dict.fromkeys(notes))
    details = {**details, "direct": direct, "remarks": remarks}
    return Result(table, (*remarks, *cautions), method, question.title, "confidence", level, question, spread, details)


def _shown(result: Result) -> Direct:
    """The direct estimates as the table has them: under its labels, and without those that were suppressed."""
    direct, hidden = result.details["direct"], result.table["direct"].isna().to_numpy()
    estimate, se, own_se = (
        np.where(hidden, np.nan, each) for each in (direct.spread.estimate, direct.spread.se, direct.se)
    )
    spread = replace(direct.spread, estimate=estimate, se=se)
    return replace(direct, question=result.question, labels=result.table["domain"].tolist(), spread=spread, se=own_se)


def direct_of(result: Result) -> Result:
    """The direct estimates that a small-area result started from."""
    direct = _shown(result)
    return replace(area_result("direct", direct, direct.spread, result.level, ()), title=result.title)


def beside(result: Result) -> Result:
    """What a result is shown against: the answer that ignores the design if it has one, else the direct one."""
    table, method, spread = result.table, "direct", _shown(result).spread
    if "ignoring_design" in table:
        method, spread = "unweighted", Estimate(table["ignoring_design"].to_numpy(), np.full(len(table), np.nan))
    rows = tabulate(table[["domain", "n"]], spread, result.level, flag="")
    return Result(rows, (), method, result.title, result.kind, result.level, result.question, spread)
