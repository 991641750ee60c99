"""Timing, and printing a row at a time."""

import statistics
import time
from collections.abc import Callable


def seconds(job: Callable[[], object], runs: int = 3) -> float:
    """The median of several runs."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def measured(job: str, value: float, unit: str, target: float | None = None, at_least: bool = False) -> None:
    if target is None:
        row(job, f"{value:.3g} {unit}", "", "")
    else:
        met = value >= target if at_least else value <= target
        row(job, f"{value:.3g} {unit}", f"{'≥' if at_least else '≤'} {target:g} {unit}", "yes" if met else "NO")
