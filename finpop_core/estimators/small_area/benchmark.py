"""Making area estimates add up to a trusted total."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from finpop_core.base import limits
from finpop_core.base.errors import InputError
from finpop_core.base.labels import named
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.results import Result, checked
from finpop_core.estimators.small_area import wording
from finpop_core.estimators.small_area.common import area_result

# The flags that follow from a method's working, and not from the figures that it ends with.
_LASTING = ("few clusters", "outside 0-100%")


def _moved_limits(before: Estimate, change: np.ndarray, bounds: tuple[float, float], tails: np.ndarray) -> np.ndarray:
    """Limits that go with their estimate, and that widen as if the move were one more independent error."""
    reach = np.hypot(before.limits(tails) - before.estimate, special.ndtri(tails) * change)
    return np.clip(before.estimate + change + np.sign(tails - 0.5) * reach, *bounds)


def _adding_up(estimate: np.ndarray, N: np.ndarray, goal: float, bounds: tuple[float, float]) -> np.ndarray:
    """Positive estimates are scaled, and others shifted. One that reaches a bound stays there, and the rest go on."""
    found = estimate.copy()
    free = np.ones(len(N), dtype=bool)
    while free.any():
        scalable = (estimate >= 0).all() and estimate[free].any() and goal >= 0
        shape = free * (estimate if scalable else 1.0)
        found += shape * (goal - N @ found) / (N @ shape)
        unbounded = found
        found = np.clip(unbounded, *bounds)
        beyond = found != unbounded
        if not beyond.any():
            break
        free &= ~beyond
    return found


def benchmark(result: Result, total: float | None = None) -> Result:
    """Move the area means so that, weighted by area size, they add up to `total`.

    By default that is the survey's direct total, and all areas move. Without weights, or if some areas have no
    estimate, only the sampled areas move, to their direct means times their sizes. An area whose every unit was
    observed stays. Each MSE grows by its area's squared move.

    Args:
        result: that of a small-area method.
        total: the trusted total; for a share, the number of units with the trait.

    Example:
        >>> import finpop_core as fp
        >>> poverty = fp.examples.poverty()
        >>> model = fp.eblup(poverty.survey(), "poor", area="province", sizes=poverty.table("area sizes"))
        >>> table = benchmark(model, 20_000).table
        >>> round(table["estimate"] @ table["N"])
        20000
    """
    table = checked(result).table
    details = result.details
    spread = result.uncertainty()
    if "N" not in table or "direct" not in details:
        raise InputError("Benchmarking needs the size of every area.", "Give the area sizes.")
    direct = details["direct"]
    N = table["N"].to_numpy()
    estimate = spread.estimate
    lacking = np.isnan(estimate)
    counted = ~lacking
    notes: list[Note] = []

    def added_up(means: np.ndarray) -> float:
        return float(N[counted] @ means[counted])

    which = "the direct total"
    incomplete = lacking.any()
    if total is not None:
        limits.within("The total to add up to", total, "Give a finite number.", low=-np.inf)
        which = "the given total"
        if incomplete:
            notes.append(wording.TOTAL_LEAVES_OUT(areas=named(direct.labels, lacking)))
    elif direct.total is None or incomplete:
        counted &= direct.sampled
        total = added_up(direct.spread.estimate)
        if not counted.all():
            which += " of the sampled areas"
    else:
        total = direct.total
    goal = float(total)

    known = counted & direct.whole & (spread.se == 0)
    bounds = (0.0, 1.0) if result.question.of_shares else (-np.inf, np.inf)
    moved = counted & ~known
    after = estimate.copy()
    after[moved] = _adding_up(estimate[moved], N[moved], goal - added_up(estimate * known), bounds)
    if abs(added_up(after) - goal) > 1e-9 * (added_up(abs(after)) + abs(goal)):
        why = f"they hold {number(N[counted].sum())} units" if moved.any() else "every unit in them was observed"
        raise InputError(
            f"The areas cannot add up to {number(goal)}: {why}.",
            "Check the total. For a share it is the number of units that have the trait.",
        )
    before = added_up(estimate)
    notes.insert(0, wording.BENCHMARKED(before=number(before), which=which, after=number(goal)))
    if abs(goal - before) > 0.2 * added_up(abs(estimate)):
        notes.append(wording.LARGE_MOVE())

    change = np.nan_to_num(after - estimate)
    spread = Estimate(
        after, np.hypot(spread.se, change), spread.df, ends=partial(_moved_limits, spread, change, bounds)
    )
    flags = {name: table["flag"].str.contains(name).to_numpy(dtype=bool) for name in _LASTING}
    more = {name: table[name].to_numpy() for name in table.loc[:, "direct_cv":"flag"].columns[1:-1]}
    notes += details["remarks"]
    found = area_result(
        result.method,
        direct,
        spread=spread,
        level=result.level,
        notes=notes,
        flags=flags,
        details=details,
        **more,
    )
    return replace(found, title=result.title, question=result.question)
