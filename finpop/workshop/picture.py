"""The geometry of the small pictures on an answer sheet. web/parts.html draws them as SVG, which needs no script."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from finpop.workshop.judgements import Judgement

WIDTH = 420
MARGIN = 18
LINE = 32
MOST_BARS = 24


@dataclass(frozen=True)
class Mark:
    """A range at height `y`, with its ends and its best guess as distances from the left."""

    label: str
    y: float
    at: list[float]
    kept: list[float]


@dataclass(frozen=True)
class Picture:
    """`axis` is the height of the axis, `curve` an outline, and `chips` rectangles as (x, y, width, height)."""

    described: str
    axis: float
    ticks: list[tuple[float, str]]
    marks: list[Mark]
    curve: str = ""
    chips: tuple[tuple[float, float, float, float], ...] = ()
    left_out: int = 0


class _Scale:
    """From values to distances from the left, with a little room beyond those that it must cover."""

    def __init__(self, values: list[float]) -> None:
        least = min(values)
        most = max(values)
        room = 0.02 * max(most - least, 1e-9 * abs(most), 1e-100)
        self.low = least - room
        self.high = most + room

    def __call__(self, value: float) -> float:
        return round(MARGIN + (WIDTH - 2 * MARGIN) * (value - self.low) / (self.high - self.low), 1)

    def mark(self, label: str, y: float, said: Judgement) -> Mark:
        return Mark(label, y, list(map(self, said.bar)), list(map(self, said.kept)))

    def ticks(self) -> list[tuple[float, str]]:
        low = self.low
        high = self.high
        rough = (high - low) / (6 if max(abs(low), abs(high)) < 1e5 else 3)
        power = 10 ** math.floor(math.log10(rough))
        step = next(lead * power for lead in (1, 2, 5, 10) if lead * power >= rough)
        counts = range(math.ceil(low / step), math.floor(high / step) + 1)
        return [(self(count * step), f"{count * step:,.12g}") for count in counts]


def ranges(judgements: Mapping[str, Judgement]) -> Picture:
    """A line for each 90% range, with a dot at the best guess."""
    shown = list(judgements.items())[:MOST_BARS]
    scale = _Scale([end for _, said in shown for end in (*said.bar, *said.kept)])
    marks = []
    words = []
    for at, (label, said) in enumerate(shown):
        low, best, high = said.bar
        marks.append(scale.mark(label, LINE * at + 22, said))
        words.append(f"{label} {best:.4g}, from {low:.4g} to {high:.4g}")
    described = f"Best guesses and 90% ranges: {'; '.join(words)}."
    return Picture(described, LINE * len(marks) + 4, scale.ticks(), marks, left_out=len(judgements) - len(shown))


def against(said: Judgement, truth: float) -> Picture:
    """One range, with the true value marked below it."""
    return ranges({f"You ●, and the truth ■ {truth:,.6g}": replace(said, kept=(truth, truth, truth))})


def _curve(said: Judgement) -> Picture:
    curve = said.curve
    placed = said.chips
    floor = 112
    ends = [*curve.quantile([0.002, 0.99]).tolist(), *said.kept]
    if placed and curve.low is not None and curve.high is not None:
        ends = [curve.low, curve.high]
    scale = _Scale(ends)
    # Heights are probabilities of narrow strips, so a density that is infinite at a limit can still be drawn.
    edges = np.linspace(scale.low, scale.high, 161)
    heights = np.diff(curve.cdf(edges)) / np.diff(edges)
    bins = np.linspace(ends[0], ends[1], len(placed) + 1)
    stacks = np.array(placed) / (sum(placed) or 1) / np.diff(bins)
    tall = (floor - 6) / max(heights.max(), stacks.max(initial=0))
    middles = (edges[1:] + edges[:-1]) / 2
    points = (f"{scale(x)},{floor - height:.1f}" for x, height in zip(middles, tall * heights, strict=True))
    chips = tuple(
        (left, floor - height, right - left - 1, height)
        for (left, right), height in zip(pairwise(map(scale, bins)), tall * stacks, strict=True)
    )
    low, best, high = said.bar
    return Picture(
        f"The curve through your answer: its middle is {best:.4g}, and 90% lies from {low:.4g} to {high:.4g}.",
        axis=floor + 28,
        ticks=scale.ticks(),
        marks=[scale.mark("", floor + 10, said)],
        curve=f"{MARGIN},{floor} {' '.join(points)} {WIDTH - MARGIN},{floor}",
        chips=chips,
    )


def of_answer(judgements: Mapping[str, Judgement], one_scale: bool) -> list[Picture]:
    """The curve of a single judgement, or the ranges of several. Of rows with chips, the last gets its curve too."""
    if len(judgements) <= 1:
        return list(map(_curve, judgements.values()))
    if not one_scale:
        return [ranges({row: said}) for row, said in judgements.items()]
    *_, last = judgements.values()
    together = ranges(judgements)
    return [_curve(last), together] if last.chips else [together]
