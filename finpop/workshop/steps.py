"""The screens on which an expert answers a question: one plain question each, and its empty boxes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations

from finpop.workshop.question import MOST_PAIRED, REST, ExpertQuestion
from finpop_core.priors.baseline import FAMILY_NAMES

BINS = 10
PERCENTILES = 6
ROWS_ON_A_SCREEN = 6
# The probability below each value that a way asks for, in the order of asking. Extremes come before the best guess.
POINTS = {"range": {"low": 0.05, "high": 0.95, "best": 0.5}, "quartiles": {"median": 0.5, "q1": 0.25, "q3": 0.75}}
LABELS = {
    "low": "Low",
    "high": "High",
    "best": "Best guess",
    "median": "Median",
    "q1": "Lower quartile",
    "q3": "Upper quartile",
}
_ABOUT_A_NUMBER = {
    "range": "Give a low value with only 1 chance in 20 that the truth is below it, a high one with 1 in 20 that it "
    "is above, and then your best guess, as likely to be too low as too high.",
    "quartiles": "The truth is as likely to be above your median as below it. The quartiles halve each side again.",
    "chips": "Share out about 20 chips. The more chips in a bin, the likelier it is to hold the truth.",
    "quantiles": "In two or more lines, give a chance, and the value that the truth is below with that chance.",
}
_ABOUT_UNITS = {
    "range": "Give a low value that only 1 in 20 is below, a high one that 1 in 20 is above, and your best guess of "
    "the middle one.",
    "quartiles": "Half are below the median, a quarter below the lower quartile, and a quarter above the upper one.",
    "chips": "Share out about 20 chips. Each stands for an equal part of the population.",
    "quantiles": "In two or more lines, give a percent, and the value that so many are below.",
}
_TICKED = {"yes": "Yes"}
_WORTH = "An opinion worth 10 counts as much as a random sample of 10 would."


def box_name(*parts: str | int) -> str:
    """What a box holds and then its positions, such as 'low.0' or 'pair.0.2'. Saved answers are keyed by it."""
    return ".".join(map(str, parts))


def in_row(row: str, words: str) -> str:
    """Words about a row, after its name if it has one."""
    return f"{row}: {words}" if row else words


@dataclass(frozen=True)
class Box:
    """`kind` is "number", "amount" (never negative), "chips", "tick", "choice", "words" or "hidden"."""

    name: str
    label: str
    kind: str = "number"
    required: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)
    unit: str = ""


@dataclass(frozen=True)
class Row:
    """With `when`, a box's name and value, the row is shown and counts only while that box has that value."""

    label: str
    boxes: Sequence[Box]
    when: tuple[str, str] | None = None

    def naming(self, box: Box) -> str:
        return in_row(self.label, box.label)


@dataclass(frozen=True)
class Step:
    """One screen: its question, a line of explanation, and its boxes."""

    asks: str
    explains: str
    rows: Sequence[Row]


def _one(name: str, label: str, kind: str = "amount", required: bool = True) -> Row:
    return Row("", (Box(name, label, kind, required),))


def _tick(name: str, label: str) -> Row:
    return Row("", (Box(name, label, "tick", choices=_TICKED),))


def _amounts(rows: Sequence[str], name: str, label: str, required: bool = False, unit: str = "") -> list[Row]:
    """One box for each row."""
    return [Row(row, (Box(box_name(name, at), label, "amount", required, unit=unit),)) for at, row in enumerate(rows)]


def _screens(asks: str, explains: str, rows: Sequence[Row], most: int = ROWS_ON_A_SCREEN) -> Iterator[Step]:
    total = len(rows)
    count = math.ceil(total / most)
    for at in range(count):
        yield Step(asks, explains, rows[at * total // count : (at + 1) * total // count])


def _limits(question: ExpertQuestion) -> Step:
    labels = {"lowest": "Lower limit", "highest": "Upper limit"}
    ends = [Box(name, label, unit=question.unit) for name, label in labels.items()]
    rows = [Row("", ends)]
    if not question.by_chips:
        rows.append(_tick("open", "There is no limit where I left a box empty"))
    what = "the true average" if question.kind == "average" else "any single value"
    where = ", anywhere" if question.groups else ""
    return Step(
        f"What are the plausible limits for {question.subject('')}?",
        f"You would be astonished to find {what} outside them{where}.",
        rows,
    )


def _asks(question: ExpertQuestion, row: str) -> str:
    subject = question.subject(row)
    return f"How does {subject} vary?" if question.is_baseline else f"What is {subject}?"


def _lines(question: ExpertQuestion, row: str, at: int) -> Iterator[Row]:
    """The boxes in which one of the question's rows is judged."""
    unit = "" if question.is_regression else question.scale
    if question.by_chips:
        yield Row(row, [Box(box_name("chips", at, each), f"Bin {each + 1}", "chips") for each in range(BINS)])
    elif question.way == "quantiles":
        for each in range(PERCENTILES):
            percent = Box(box_name("percent", at, each), "Percent below", "amount")
            value = Box(box_name("value", at, each), "Value", unit=unit)
            yield Row(f"{row} {each + 1}".strip(), (percent, value))
    else:
        kind = "amount" if question.is_shares else "number"
        points = POINTS[question.way]
        required = not question.has_rest
        yield Row(row, [Box(box_name(name, at), LABELS[name], kind, required, unit=unit) for name in points])


def _judgements(question: ExpertQuestion) -> Iterable[Step]:
    way = question.way
    rows = question.rows
    explains = (_ABOUT_UNITS if question.is_baseline else _ABOUT_A_NUMBER)[way]
    if question.has_rest:
        explains += f" '{REST}', at the end, answers for those that you skip."
    if question.is_regression and question.intercept:
        explains = f"The starting level is the average when the others are zero. {explains}"
    each = [Step(_asks(question, row), explains, tuple(_lines(question, row, at))) for at, row in enumerate(rows)]
    if way not in POINTS or len(rows) == 1:
        return each
    # Rows of three boxes share screens.
    several = {"shares": "What is the share of each?", "regression": "How much does each add?"}
    asks = several.get(question.kind) or _asks(question, "")
    return _screens(asks, explains, [step.rows[0] for step in each])


def _pairs(labels: Sequence[str], asks: str) -> Iterator[Step]:
    rows = [
        Row(f"{labels[i]} and {labels[j]}", (Box(box_name("pair", i, j), "Alike, %"),), ("pairs", "yes"))
        for i, j in combinations(range(len(labels)), 2)
    ]
    return _screens(asks, "From −100 (wrong in opposite ways) to 100 (in the same way). Any may be left empty.", rows)


def _alike(question: ExpertQuestion) -> Iterator[Step]:
    if question.part:
        paired = question.groups if question.kind == "average" and 2 < len(question.groups) <= MOST_PAIRED else ()
        asks = f"If you are too low in one {question.part}, are you too low in the others?"
        rows = [_one("alike", "Alike, %")]
        if paired:
            rows.append(_tick("pairs", "Let me say it for each pair"))
        yield Step(asks, "At 0 one tells you nothing about another. At 100 you are wrong alike in all.", rows)
        yield from _pairs(paired, asks)


def _average(question: ExpertQuestion) -> Iterator[Step]:
    yield from _alike(question)
    rows = _amounts(question.rows, "spread", "Spread of single values", unit=question.unit)
    if question.clustered:
        rows.append(_one("clusters", "Spread between the averages of clusters", required=False))
    explains = "About two in three lie within this distance of the average. Leave it empty, and the sample will tell."
    yield from _screens("How far do single values spread about the average?", explains, rows)


def _regression(question: ExpertQuestion) -> Iterator[Step]:
    rows = [_one("spread.0", "Spread about the line", required=False)]
    if len(question.rows) > 1:
        rows.append(_tick("pairs", "If one of my guesses is wrong, so is another"))
    where = f" where {question.labels[0]} is 1" if question.is_ratio else ""
    explains = f"About two in three lie within this distance of it{where}. Leave it empty, and the sample will tell."
    yield Step("How far do single values spread about the line?", explains, rows)
    yield from _pairs(question.rows, "If one guess is too low, is the other too low?")


def _baseline(question: ExpertQuestion) -> Iterator[Step]:
    each = f" It counts once in each {question.part}." if question.part else ""
    if question.per == "stratum" and question.groups:
        rows = _amounts(question.rows, "worth", "Observations")
    else:
        rows = [_one("worth", "Observations")]
    yield from _screens("How many observations is your opinion worth?", _WORTH + each, rows)
    if question.composition:
        rows = _amounts(question.composition, "size", "Share", required=True)
        rows.append(_one("size worth", "Observations that this view is worth"))
        yield from _screens("How large is each group?", "Give percents or counts: only their ratios matter.", rows)


def _percents(names: Sequence[str], prefix: str, group: str = "") -> list[Row]:
    where = f" in {group}" if group else ""
    boxes = [Box(box_name(prefix, at), f"{name}{where}, %", "amount", not group) for at, name in enumerate(names)]
    return [Row("", boxes[start : start + 3]) for start in range(0, len(boxes), 3)]


def _shares(question: ExpertQuestion) -> Iterator[Step]:
    names = question.labels
    choices = {"": "No", "chance": "Yes, as chances", "rho": "Yes, as correlations"}
    fine = Row("", (Box("fine", "Fine-tune how the shares move together?", "choice", choices=choices),))
    if question.by_worth:
        explains = "They must add up to 100."
        if question.groups:
            explains += " You can say later where they differ."
        yield from _screens("What percent falls in each category?", explains, _percents(names, "share"), 4)
        yield Step("How many observations is your opinion worth?", _WORTH, (_one("worth", "Observations"), fine))
    else:
        yield Step("Is there more to say?", "Most people need not.", (fine,))
    last = len(names) - 1
    rest = f"{names[last]} takes the rest. An empty box follows from what you said before."
    for way, asks, label in (
        ("chance", "You meet one at random. How likely is the next to be in each category?", "Next is {}, %"),
        ("rho", "How closely does the category of one go with that of another?", "Other is {}"),
    ):
        rows = [
            Row(
                f"If one is {names[given]}",
                [Box(box_name(way, given, other), label.format(names[other])) for other in range(given, last)],
                ("fine", way),
            )
            for given in range(last)
        ]
        yield from _screens(asks, rest, rows, 3 if len(names) <= 4 else 1)
    explains = "Give percents that add up to 100 where they do. Leave the others empty."
    rows = [row for at, group in enumerate(question.groups) for row in _percents(names, box_name("within", at), group)]
    yield from _screens("Do the shares differ anywhere from those that you gave?", explains, rows, 4)
    yield from _alike(question)


def _read_back(question: ExpertQuestion) -> Step:
    agreed = (Box("repair", "Repair", "hidden", choices=_TICKED), Box("sure", "Confirmed", "hidden", choices=_TICKED))
    rows = [_one("reason", "Your reasons, for the record", "words", False), Row("", agreed)]
    if question.is_baseline:
        shapes = {"": "Through my points", "best": "The closest standard shape", **FAMILY_NAMES}
        del shapes["stated"]
        rows.insert(0, Row("", (Box("shape", "Shape of the curve", "choice", choices=shapes),)))
    explains = "Read what follows from your answer. If any of it seems wrong, go back."
    return Step("Is this what you believe?", explains, rows)


def _in_brief(question: ExpertQuestion) -> Step:
    """The judgements, and whatever else the full sheet requires. Limits may be left empty."""
    full = steps(replace(question, brief=False))
    main = full[0 if question.is_shares else 1]
    rows = [row for step in full for row in step.rows if any(box.required for box in row.boxes)]
    explains = main.explains if question.way == "range" else f"{main.explains} {_WORTH}"
    if not (question.is_shares or question.known or question.nonresponse):
        rows.append(full[0].rows[0])
        explains += " If some values are impossible, give the limits too."
    return Step(main.asks, explains, (*rows, *full[-1].rows[-2:]))


@lru_cache(128)
def steps(question: ExpertQuestion) -> tuple[Step, ...]:
    """Every screen of a question, ending in the one on which the answer is read back and kept."""
    if question.brief:
        return (_in_brief(question),)
    found = [_limits(question)] if question.kind in ("average", "baseline") else []
    if not question.by_worth:
        found += _judgements(question)
    more = {"average": _average, "shares": _shares, "baseline": _baseline, "regression": _regression}
    return (*found, *more[question.kind](question), _read_back(question))
