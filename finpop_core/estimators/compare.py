"""Two domains of one result, compared."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, listing, one_of
from finpop_core.base.labels import Label
from finpop_core.base.notes import Note
from finpop_core.base.phrases import lowered
from finpop_core.base.thresholds import RARE_COUNT, SAFE_DENOMINATOR
from finpop_core.estimators import wording
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.intervals import widen
from finpop_core.estimators.overall import apart
from finpop_core.estimators.results import Details, Result, checked, table_of, with_widening_note

# Each kind's title, and the label of its axis.
COMPARISONS = {
    "difference": ("The difference in {what}, {one} minus {other},", "{one} minus {other}"),
    "ratio": ("The ratio of {what}, {one} over {other},", "{one} over {other}"),
    "gap": ("The gap in {what}, {one} minus {other} as a percentage of {one},", "Gap, {one} against {other} (%)"),
}


def _recovered_limits(
    comparison: Estimate, source: Estimate, rows: list[int], slopes: np.ndarray, tails: np.ndarray
) -> np.ndarray:
    """Limits for a comparison that take in how far each estimate's own limits reach beyond its usual ones.

    This is the method of variance estimates recovery (Zou and Donner 2008). For two independent shares it is
    Newcombe's (1998) hybrid interval, with their own limits in place of Wilson's.
    """
    usual = source.t_limits if source.draws is None else (source.classical or source).limits
    both_sides = np.vstack([tails, 1 - tails])
    own_reach = (source.limits(both_sides) - source.estimate)[:, rows]
    usual_reach = (usual(both_sides) - source.estimate)[:, rows]
    same_side, other_side = np.split((own_reach**2 - usual_reach**2) * slopes**2, 2)
    # A rising slope takes the same side of that estimate's interval, and a falling one the other side.
    extra = np.where(slopes > 0, same_side, other_side).sum(axis=1, keepdims=True)
    effect_of_covariance = divide(comparison.se**2, ((slopes * source.se[rows]) ** 2).sum(), 1)
    squared_reach = (comparison.limits(tails) - comparison.estimate) ** 2 + effect_of_covariance * extra
    return comparison.estimate + np.sign(tails - 0.5) * np.sqrt(np.maximum(squared_reach, 0))


def _combined(kind: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if kind == "difference":
        return a - b
    return divide(a, b) if kind == "ratio" else 100 * divide(a - b, a)


def _slopes(kind: str, a: float, b: float) -> np.ndarray:
    """The derivatives of `_combined` in a and b."""
    if kind == "difference":
        return np.array([1, -1])
    return np.array([b, -a]) / (b**2 if kind == "ratio" else a**2 / 100)


def _spread(source: Estimate, rows: list[int], kind: str, slopes: np.ndarray, notes: list[Note]) -> Estimate:
    """Draw by draw if there are draws, and otherwise by the delta method."""
    estimate = _combined(kind, *source.estimate[rows, None])
    se = source.se[rows]
    variances = (slopes * se) ** 2
    variance = variances.sum()
    if np.isnan(se).any():
        return Estimate(estimate, np.array([np.nan]))
    if source.draws is not None:
        return Estimate.of_draws(_combined(kind, *source.draws.T[rows])[:, None])
    covariance = 0.0
    if source.covariance:
        covariance = source.covariance(*rows)
    else:
        notes.append(wording.INDEPENDENT())
    # Welch and Satterthwaite's degrees of freedom; shared clusters cannot supply more than the larger has.
    own_df = source.df_by_row[rows]
    df = float(divide(variance**2, (variances**2 / own_df).sum(), np.inf))
    if covariance:
        df = min(df, own_df.max())
    return Estimate(estimate, np.sqrt([max(variance + 2 * slopes.prod() * covariance, 0)]), df)


def _reasons_to_widen(result: Result, rows: list[int]) -> list[str]:
    if result.details.get("interval") != "auto":
        return []
    source = result.uncertainty()
    fewer_side = (0.5 - np.abs(source.estimate - 0.5)) * result.table["n"].to_numpy()
    if result.question.of_shares and (fewer_side[rows] < RARE_COUNT - 1e-9).any():
        return [wording.REASONS["near 0 or 1"]]
    return [wording.REASONS["compared"]] if source.is_widened[rows].any() else []


def compare(result: Result, first: Label, second: Label, kind: str = "difference") -> Result:
    """Two rows of a result compared, with an interval that allows for their covariance.

    Args:
        result: that of an estimator.
        first, second: the labels of the two rows.
        kind: "difference" is first - second, "ratio" is first / second, and "gap" is 100 (first - second) / first,
            which is (7.1) of Martínez-Ovando and others (2014).

    Returns:
        One row. `probability_positive` is the chance that the difference or gap is above 0, or the ratio above 1.

    Example:
        >>> import finpop_core as fp
        >>> scores = fp.direct(fp.examples.schools().survey(), "api00", by="awards")
        >>> compare(scores, "Yes", "No").table[["estimate", "se"]].round(1).values.tolist()
        [[44.7, 19.4]]
    """
    one_of("comparison", kind, COMPARISONS)
    source = checked(result).uncertainty()
    known = result.details
    first_row = result.row(first)
    second_row = result.row(second)
    rows = [first_row, second_row]
    if first_row == second_row:
        raise InputError("A group cannot be compared with itself.", "Choose two different groups.")
    if min(rows) < known.get("apart", 0) <= max(rows):
        raise apart()
    labels = result.labels
    is_ratio = kind == "ratio"
    notes: list[Note] = []
    if kind != "difference":
        base = second_row if is_ratio else first_row
        divisor = abs(source.estimate[base])
        if not divisor:
            raise InputError(
                f"The {kind} divides by the estimate for '{labels[base]}', which is zero.", "Use the difference."
            )
        if divisor < SAFE_DENOMINATOR * source.se[base]:
            notes.append(wording.NEAR_ZERO(kind=kind))

    slopes = _slopes(kind, *source.estimate[rows].tolist())
    spread = _spread(source, rows, kind, slopes, notes)
    reasons = _reasons_to_widen(result, rows)
    if reasons:
        spread = widen(spread, partial(_recovered_limits, spread, source, rows, slopes))

    one = labels[first_row]
    other = labels[second_row]
    what = lowered(result.title)
    if groupings := result.question.groupings:
        what += f" by {listing(groupings)}"
    if allowed := known.get("adjusted_for"):
        what += f", allowing for {listing(allowed)}"
    said, other_said = (f"group {label}" if re.fullmatch(r"[-\d.]+", label) else label for label in (one, other))
    title, axis = (each.format(what=what, one=said, other=other_said) for each in COMPARISONS[kind])
    cells, domains, sizes = (result.table[name].to_numpy()[rows].tolist() for name in ("flag", "domain", "n"))
    flags = dict.fromkeys(flag for cell in cells for flag in cell.split(", ") if flag)
    # Two categories of one group rest on the same units, and "All" holds those of any group.
    sampled = dict(zip(domains, sizes, strict=True))
    n = sampled.get(known.get("overall"), np.nansum(list(sampled.values())))
    names = {"domain": [f"{one} against {other}"], "n": [n]}
    positive = spread.above(1 if is_ratio else 0)
    table = table_of(names, spread, result.level, probability_positive=positive, flag=", ".join(flags))
    details = Details(comparison=kind, axis=axis)
    notes += [note for note in result.notes if note.code != "widened"]
    compared = replace(result, table=table, notes=tuple(notes), title=title, spread=spread, details=details)
    return with_widening_note(compared, reasons)
