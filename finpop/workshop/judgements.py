"""One quantity as an expert judged it: the curve through their numbers, and the words that read it back."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np

from finpop.workshop.fitting import Fit, Limits, fit_chips, fit_quantiles
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.steps import BINS, PERCENTILES, POINTS, box_name, in_row
from finpop.workshop.typed import Typed, Unfinished
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.priors.baseline import FAMILY_NAMES, Baseline, Distribution, unable
from finpop_core.priors.checks import Condition
from finpop_core.priors.kinds import Prior

# A 5% point, a best guess and a 95% point.
Bar = tuple[float, float, float]


@dataclass(frozen=True)
class Judgement:
    """`curve` is what the expert said, and `kept` the bar that a method of two moments makes of it, if any."""

    curve: Baseline
    bar: Bar
    kept: tuple[float, ...] = ()
    chips: tuple[float, ...] = ()


@dataclass
class Reading:
    """What follows from an answer. It is filled in as far as the boxes allow.

    Attributes:
        judgements: by the question's row.
        prior: once all the boxes are filled, even if they clash.
        problems: why the answer cannot be kept, in words; `missing` names an empty box instead.
        fits: what was fitted, and what the method keeps of it.
        hints: by box, the text that goes with it.
        boxes: by box, the number that a repair puts in place of the typed one.
        objections, queries: what stops a new answer, though one that was kept earlier can still be read.
            A query ends when the expert confirms the answer.
    """

    judgements: dict[str, Judgement] = field(default_factory=dict)
    prior: Prior | None = None
    problems: list[str] = field(default_factory=list)
    missing: str = ""
    sentences: list[str] = field(default_factory=list)
    fits: list[Note] = field(default_factory=list)
    repairable: bool = False
    repairs: list[str] = field(default_factory=list)
    hints: dict[str, str] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    boxes: dict[str, str] = field(default_factory=dict)
    objections: list[str] = field(default_factory=list)
    queries: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return self.prior is not None and not self.problems and not self.missing

    @property
    def acceptable(self) -> bool:
        return self.ok and not self.objections and not self.queries

    def add(self, question: ExpertQuestion, row: str, said: Judgement) -> None:
        """Take in one row's judgement, with the sentence that reads it back."""
        self.judgements[row] = said
        self.sentences.append(_read_back(question, row, said.curve))

    def stop(self, error: InputError) -> None:
        if isinstance(error, Unfinished):
            self.missing = self.missing or str(error)
        else:
            self.problems.append(str(error))


def bar_of(curve: Distribution) -> Bar:
    """A curve's 5% point, median and 95% point."""
    low, middle, high = curve.quantile([0.05, 0.5, 0.95]).tolist()
    return low, middle, high


def bar_about_mean(curve: Distribution) -> Bar:
    """With the mean for the best guess, as where an expert gave the expected shares."""
    low, _, high = bar_of(curve)
    return low, curve.mean, high


def written(values: Iterable[float], curve: Baseline, question: ExpertQuestion) -> Iterator[str]:
    """Each rounded to the curve's precision, and finer near a limit, so that it is not rounded onto it."""
    low, _, high = bar_of(curve)
    width = high - low
    for value in values:
        to_limit = min((abs(value - end) for end in (curve.low, curve.high) if end is not None), default=np.inf)
        precision = max(9 * to_limit, width / 1e4)
        yield question.written(value, min(precision, width / 4))


def _rising(typed: Typed, names: list[str]) -> None:
    for lower, upper in pairwise(name for name in names if name in typed):
        if typed.number(lower) >= typed.number(upper):
            raise InputError(
                f"{typed.labels[upper]} ({typed[upper]}) is not above {typed.labels[lower]} ({typed[lower]}).",
                "Change one of them.",
            )


def limits_of(question: ExpertQuestion, typed: Typed) -> Limits:
    if question.is_shares:
        return 0, 100
    if question.is_regression:
        return None, None
    _rising(typed, ["lowest", "highest"])
    read = typed.optional if "open" in typed or question.brief else typed.number
    return read("lowest"), read("highest")


def bin_edges(limits: Limits) -> tuple[float, ...]:
    low, high = limits
    assert low is not None and high is not None
    return tuple(np.linspace(low, high, BINS + 1).tolist())


def _statements(question: ExpertQuestion, typed: Typed, at: int) -> dict[float, float]:
    """The stated values, by the probability below them."""
    if question.way in POINTS:
        names = {box_name(name, at): chance for name, chance in POINTS[question.way].items()}
        _rising(typed, ["lowest", *sorted(names, key=names.__getitem__), "highest"])
        return {chance: typed.number(name) for name, chance in names.items()}
    lines = [(box_name("percent", at, each), box_name("value", at, each)) for each in range(PERCENTILES)]
    begun = [line for line in lines if any(name in typed for name in line)]
    if len(begun) < 2:
        raise Unfinished("Still to fill in: two or more lines.")
    stated = {typed.fraction(percent, 0.01, 99.99): typed.number(value) for percent, value in begun}
    if len(stated) < len(begun):
        raise InputError("Two lines have the same percent.", "Change or empty one of them.")
    return stated


@lru_cache(512)
def _fit(
    method: Callable[..., list[Fit]], values: tuple[float, ...], amounts: tuple[float, ...], limits: Limits, shape: str
) -> Fit:
    """The best fit of that shape by `fit_quantiles` or `fit_chips`, for which `amounts` are probabilities or chips."""
    standard = [name for name in FAMILY_NAMES if name != "stated" and not unable(name, *limits)]
    families = (standard or ["stated"]) if shape == "best" else [shape or "stated"]
    return method(values, amounts, families=families, limits=limits)[0]


def _judge(question: ExpertQuestion, typed: Typed, at: int, limits: Limits) -> tuple[Judgement, tuple[Note, ...]]:
    shape = typed.get("shape", "")
    chips: tuple[float, ...] = ()
    if question.by_chips:
        names = [box_name("chips", at, each) for each in range(BINS)]
        chips = tuple(typed.between(name, 0, 1000) if name in typed else 0.0 for name in names)
        if np.count_nonzero(chips) < 3:
            raise Unfinished("Put chips in three or more bins, or narrow the limits.")
        fit = _fit(fit_chips, bin_edges(limits), chips, limits, shape)
    else:
        stated = _statements(question, typed, at)
        fit = _fit(fit_quantiles, tuple(stated.values()), tuple(stated), limits, shape)
    curve = fit.baseline
    if curve is None:
        raise InputError(fit.notes[0], "Choose another shape, or go back to the limits.")
    return Judgement(curve, bar_of(curve), chips=chips), fit.notes


def judge_rows(question: ExpertQuestion, typed: Typed, reading: Reading) -> None:
    """Add a judgement for each row that is complete, and its words."""
    limits = limits_of(question, typed)
    rows = question.rows
    if question.by_chips:
        bins = [f"{low} to {high}" for low, high in pairwise(map(number, bin_edges(limits)))]
        for at, each in np.ndindex(len(rows), BINS):
            reading.hints[box_name("chips", at, each)] = bins[each]
    rest = len(rows) - 1
    for at, row in enumerate(rows):
        spared = not question.needs_rest if at == rest else typed.has_row(rest)
        if question.has_rest and spared and not typed.has_row(at):
            continue
        try:
            said, notes = _judge(question, typed, at, limits)
        except InputError as error:
            reading.stop(error)
            continue
        reading.add(question, row, said)
        reading.fits += [note.reworded(in_row(row, note)) for note in notes]


def _read_back(question: ExpertQuestion, row: str, curve: Baseline) -> str:
    """Points of the curve that the expert was not asked for, so that they can be surprised by them."""
    odds = 100 if question.way == "range" else 20
    tail = 1 / odds
    points = curve.quantile([tail, 0.25, 0.75, 1 - tail]).tolist()
    low, lower, upper, high = written(points, curve, question)
    subject = question.subject(row)
    if question.is_baseline:
        return (
            f"Half the values of {subject} are between {lower} and {upper}. "
            f"1 in {odds} is below {low}, and 1 in {odds} above {high}."
        )
    return (
        f"It is as likely as not that {subject} is between {lower} and {upper}. "
        f"There is 1 chance in {odds} that it is below {low}, and 1 in {odds} that it is above {high}."
    )
