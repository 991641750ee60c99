"""What finpop takes on: limits, each checked before the memory is spent, and the checks of plain keywords."""

from collections.abc import Callable
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal

import numpy as np
import pandas as pd

from finpop_core.base.errors import InputError

# What a long job calls with the share that is done. An error from it ends the job.
Progress = Callable[[float], object] | None

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 2_000_000_000
ROWS = 5_000_000
COLUMNS = 10_000
CELLS = 150_000_000
DOMAINS = 5_000
CELLS_OF_A_PRIOR = 1_000  # on a simple or stratified random sample, as many as DOMAINS
AREAS = 100_000
CATEGORIES = 50
DRAWS = 200_000
STORED_DRAWS = 50_000_000
STRATUM_CELLS = 5_000_000
SIMULATED_CELLS = 300_000_000
STEPS = 200
REPLICATES = 20_000


def at_most(amount: float, limit: int, what: str, remedy: str) -> None:
    """Refuse an amount of `what` above the limit."""
    if amount > limit:
        raise InputError(f"Too many {what}: {amount:,.0f}, and the limit is {limit:,}.", remedy)


def require(name: str, value: object, kind: type | UnionType, wanted: str) -> None:
    """Refuse an argument of the wrong kind. `wanted` says in words what would do."""
    if not isinstance(value, kind) or isinstance(value, bool) or (isinstance(value, float) and np.isnan(value)):
        shown = repr(value)[:40] if value is None or np.isscalar(value) else f"a {type(value).__name__}"
        raise InputError(f"The {name} cannot be {shown}.", f"Give {wanted}.")


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """A keyword that must be a whole number in this range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"The {name} is {value}.", f"Give a whole number from {least:,} to {most:,}.")
    return int(value)


def check_seed(seed: object) -> int:
    """Any seed that NumPy takes."""
    return whole_number("seed", seed, 0, 2**63 - 1)


def within(
    name: str,
    value: Any,
    remedy: str = "Give a number above 0.",
    *,
    low: float = 0,
    high: float = np.inf,
    closed: Literal["neither", "left", "right", "both"] = "neither",
) -> float:
    """A keyword that must be a number in a range: by default any positive one. `closed` names the ends allowed."""
    if isinstance(value, bool) or not isinstance(value, Real) or value not in pd.Interval(low, high, closed):
        raise InputError(f"{name} is {value}.", remedy)
    return float(value)


def check_level(level: float) -> None:
    """A level is a probability, not a percentage."""
    within("The interval's level", level, "Give a number between 0 and 1, such as 0.95.", high=1)


def switch(name: str, value: object) -> bool:
    """A keyword that is on or off. Text such as "no" would otherwise count as on."""
    if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise InputError(f"{name} is {value!r}.", "Give True or False.")
    return bool(value)


def positive(name: str, value: object, hint: str) -> None:
    """A keyword that must be a finite number above zero."""
    within(name, value, f"Give a positive number; {hint}")


def check_progress(progress: Progress) -> None:
    """The keyword `progress` of a long job."""
    if not (progress is None or callable(progress)):
        raise InputError("The progress cannot be reported to that.", "Give a function of one number, or None.")
