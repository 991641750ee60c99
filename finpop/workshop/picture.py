"""The geometry of the small pictures on an answer sheet. web/parts.html draws them as SVG, which needs no script."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from finpop.workshop.judgements import Bar, Judgement

WIDTH = 420
MARGIN = 18
LINE = 32
MOST_BARS = 24


@dataclass(frozen=True)
class Mark:
    """A range at height `y`, with its ends and its best guess as distances from the left."""

    label: str
    y: float
    at: Bar
    kept: Bar | None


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


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float

    def __call__(self, value: float) -> float:
        return round(MARGIN + (WIDTH - 2 * MARGIN) * (value - self.low) / (self.high - self.low), 1)

    def bar(self, bar: Bar) -> Bar:
        return self(bar[0]), self(bar[1]), self(bar[2])

    def ticks(self) -> list[tuple[float, str]]:
        rough = (self.high - self.low) / (6 if max(abs(self.low), abs(self.high)) < 1e5 else 3)
        power = 10 ** math.floor(math.log10(rough))
        step = next(lead * power for lead in (1, 2, 5, 10) if lead * power >= rough)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self(count * step), f"{count * step:,.12g}") for count in counts]


def _covering(values: list[float]) -> _Scale:
    reach = max(max(values) - min(values), 1e-9 * abs(max(values)), 1e-100)
    return _Scale(min(values) - 0.02 * reach, max(values) + 0.02 * reach)


def ranges(bars: Mapping[str, Bar], kept: Mapping[str, Bar | None] | None = None) -> Picture:
    """A line for each 90% range, with a dot at the best guess."""
    shown = dict(list(bars.items())[:MOST_BARS])
    kept = kept or {}
    scale = _covering([end for label, bar in shown.items() for end in (*bar, *(kept.get(label) or ()))])
    marks = [
        Mark(label, LINE * at + 22, scale.bar(bar), scale.bar(other) if (other := kept.get(label)) else None)
        for at, (label, bar) in enumerate(shown.items())
    ]
    words = "; ".join(f"{label} {best:.4g}, from {low:.4g} to {high:.4g}" for label, (low, best, high) in shown.items())
    described = f"Best guesses and 90% ranges: {words}."
    return Picture(described, LINE * len(marks) + 4, scale.ticks(), marks, left_out=len(bars) - len(shown))


def against(bar: Bar, truth: float) -> Picture:
    """One range, with the true value marked below it."""
    label = f"You ●, and the truth ■ {truth:,.6g}"
    return ranges({label: bar}, {label: (truth, truth, truth)})


def _curve(said: Judgement) -> Picture:
    curve = said.curve
    floor = 112
    ends = [*curve.quantile([0.002, 0.99]).tolist(), *(said.kept or ())]
    if said.chips and curve.low is not None and curve.high is not None:
        ends = [curve.low, curve.high]
    scale = _covering(ends)
    # Heights are probabilities of narrow strips, so a density that is infinite at a limit can still be drawn.
    edges = np.linspace(scale.low, scale.high, 161)
    heights = np.diff(curve.cdf(edges)) / np.diff(edges)
    bins = np.linspace(ends[0], ends[1], len(said.chips) + 1)
    stacks = np.array(said.chips) / (sum(said.chips) or 1) / np.diff(bins)
    tall = (floor - 6) / max(heights.max(), stacks.max(initial=0))
    points = (f"{scale(x)},{floor - tall * y:.1f}" for x, y in zip((edges[1:] + edges[:-1]) / 2, heights, strict=True))
    chips = tuple(
        (scale(left), floor - tall * stack, scale(right) - scale(left) - 1, tall * stack)
        for left, right, stack in zip(bins[:-1], bins[1:], stacks, strict=True)
    )
    low, best, high = said.bar
    return Picture(
        f"The curve through your answer: its middle is {best:.4g}, and 90% lies from {low:.4g} to {high:.4g}.",
        axis=floor + 28,
        ticks=scale.ticks(),
        marks=[Mark("", floor + 10, scale.bar(said.bar), scale.bar(said.kept) if said.kept else None)],
        curve=f"{MARGIN},{floor} {' '.join(points)} {WIDTH - MARGIN},{floor}",
        chips=chips,
    )


def of_answer(judgements: Mapping[str, Judgement], one_scale: bool, latest: str | None) -> list[Picture]:
    """The curve of a single judgement, or the ranges of several. `latest` is a row whose curve is wanted too."""
    if len(judgements) <= 1:
        return [_curve(said) for said in judgements.values()]
    found = [_curve(judgements[latest])] if latest is not None else []
    for part in [judgements] if one_scale else [{row: said} for row, said in judgements.items()]:
        found.append(
            ranges({row: said.bar for row, said in part.items()}, {row: said.kept for row, said in part.items()})
        )
    return found
