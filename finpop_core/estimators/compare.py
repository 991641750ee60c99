"""Two domains of one result, compared."""

import re
from dataclasses import dataclass, replace

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, listing, one_of
from finpop_core.base.labels import Label
from finpop_core.base.notes import Caution, Note
from finpop_core.base.phrases import lowered
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import RARE
from finpop_core.estimators.intervals import widen, widening_note
from finpop_core.estimators.overall import apart
from finpop_core.estimators.results import Result, checked, tabulate

# Each kind's title, and the label of its axis.
COMPARISONS = {
    "difference": ("The difference in {what}, {one} minus {other},", "{one} minus {other}"),
    "ratio": ("The ratio of {what}, {one} over {other},", "{one} over {other}"),
    "gap": ("The gap in {what}, {one} minus {other} as a percentage of {one},", "Gap, {one} against {other} (%)"),
}


@dataclass(frozen=True, eq=False)
class Recovered:
    """Limits for a comparison that take in how far each estimate's own limits reach beyond its usual ones.

    For two independent shares this is Newcombe's (1998) hybrid interval, with their own limits in place of Wilson's.
    """

    comparison: Estimate
    source: Estimate
    rows: list[int]
    slopes: np.ndarray

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        source, estimate = self.source, self.comparison.estimate
        usual = source.t_limits if source.draws is None else (source.classical or source).limits
        both = np.vstack([tails, 1 - tails])
        own, plain = ((each(both) - source.estimate)[:, self.rows] ** 2 for each in (source.limits, usual))
        same, opposite = np.split((own - plain) * self.slopes**2, 2)
        # A rising slope takes the same side of that estimate's interval, and a falling one the other side.
        extra = np.where(self.slopes > 0, same, opposite).sum(axis=1, keepdims=True)
        linked = divide(self.comparison.se**2, ((self.slopes * source.se[self.rows]) ** 2).sum(), 1)
        squares = (self.comparison.limits(tails) - estimate) ** 2 + linked * extra
        return estimate + np.sign(tails - 0.5) * np.sqrt(np.maximum(squares, 0))


def _widened(result: Result, rows: list[int], slopes: np.ndarray, spread: Estimate, notes: list[Note]) -> Estimate:
    source = result.uncertainty()
    fewer = (0.5 - np.abs(source.estimate - 0.5)) * result.table["n"].to_numpy()
    rare = result.question.statistic == "proportion" and (fewer[rows] < RARE - 1e-9).any()
    if not (rare or (source.widened is not None and source.widened[rows].any())):
        return spread
    spread = widen(spread, Recovered(spread, source, rows, slopes))
    reason = "a share is near 0 or 100%" if rare else "the groups' own intervals were"
    notes += widening_note(spread, [""], {reason: np.ones(1, dtype=bool)})
    return spread


def _combined(kind: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.subtract(a, b) if kind == "difference" else divide(a, b) if kind == "ratio" else 100 * divide(a - b, a)


def _spread(source: Estimate, rows: list[int], kind: str, slopes: np.ndarray, notes: list[Note]) -> Estimate:
    estimate = _combined(kind, *source.estimate[rows, None])
    if np.isnan(source.se[rows]).any():
        return Estimate(estimate, np.array([np.nan]))
    if source.draws is not None:
        return Estimate.of_draws(_combined(kind, *source.draws.T[rows])[:, None])
    if source.covariance is None:
        notes.append(Note("The two estimates are treated as independent."))
    parts, shared = (slopes * source.se[rows]) ** 2, source.covariance(*rows) if source.covariance else 0.0
    # Welch and Satterthwaite's degrees of freedom; shared clusters cannot supply more than the larger has.
    each = np.broadcast_to(source.df, source.se.shape)[rows]
    df = min(float(divide(parts.sum() ** 2, (parts**2 / each).sum(), np.inf)), each.max() if shared else np.inf)
    return Estimate(estimate, np.sqrt([max(parts.sum() + 2 * slopes.prod() * shared, 0)]), df)


def compare(result: Result, first: Label, second: Label, kind: str = "difference") -> Result:
    """The difference first - second, the ratio first / second, or the percent gap 100 (first - second) / first.

    The gap is (7.1) of Martínez-Ovando and others (2014). Simulated results are compared draw by draw; the others
    by the delta method, with the two domains' covariance. `probability_positive` is the chance that the
    difference or gap is above 0, or the ratio above 1.

    Example:
        >>> import finpop_core as fp
        >>> scores = fp.direct(fp.examples.schools().survey(), "api00", by="awards")
        >>> compare(scores, "Yes", "No").table[["estimate", "se"]].round(1).values.tolist()
        [[44.7, 19.4]]
    """
    one_of("comparison", kind, COMPARISONS)
    source, rows = checked(result).uncertainty(), [result.row(first), result.row(second)]
    if rows[0] == rows[1]:
        raise InputError("A group cannot be compared with itself.", "Choose two different groups.")
    if min(rows) < result.details.get("apart", 0) <= max(rows):
        raise apart()
    base = {"difference": None, "ratio": rows[1], "gap": rows[0]}[kind]
    if base is not None and source.estimate[base] == 0:
        raise InputError(
            f"The {kind} divides by the estimate for '{result.labels[base]}', which is zero.", "Use the difference."
        )
    (a, b), notes = source.estimate[rows].tolist(), list[Note]()
    slopes = np.array(
        (1, -1) if base is None else (1 / b, -a / b**2) if kind == "ratio" else (100 * b / a**2, -100 / a)
    )
    spread = _spread(source, rows, kind, slopes, notes)
    if result.details.get("interval") == "auto":
        spread = _widened(result, rows, slopes, spread, notes)
    if base is not None and abs(source.estimate[base]) < 4 * source.se[base]:
        notes.append(Caution(f"The {kind} divides by an estimate that may be near zero. The difference is safer."))

    (one, other), groupings = (result.labels[row] for row in rows), result.question.groupings
    what = lowered(result.title) + f" by {listing(groupings)}" * bool(groupings)
    said = [f"group {label}" if re.fullmatch(r"[-\d.]+", label) else label for label in (one, other)]
    title, axis = (each.format(what=what, one=said[0], other=said[1]) for each in COMPARISONS[kind])
    flags = dict.fromkeys(flag for cell in result.table["flag"].iloc[rows] for flag in cell.split(", ") if flag)
    names = {"domain": [f"{one} against {other}"], "n": [result.table["n"].iloc[rows].sum()]}
    positive = spread.above(1 if kind == "ratio" else 0)
    table = tabulate(names, spread, result.level, probability_positive=positive, flag=", ".join(flags))
    details: Details = {"comparison": kind, "axis": axis}
    return replace(result, table=table, notes=(*notes, *result.notes), title=title, spread=spread, details=details)
