"""The long table of `tabulate` laid out for print, with its footnotes."""

import itertools
import math
import string
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from finpop.presenting.grids import Cell, Grid, Line
from finpop.presenting.sentences import level_of, method_of, to_places
from finpop.presenting.table_words import indicators
from finpop.tables.publication import MARKED, SUPPRESSED, rules_of
from finpop_core.base.errors import counted, listing
from finpop_core.base.phrases import number
from finpop_core.estimators.intervals import INTERVALS
from finpop_core.estimators.results import Result
from finpop_core.estimators.wording import MEANINGS
from finpop_core.studies.f_tests import p_value
from finpop_core.studies.significance import TESTS

UNCERTAINTY = {"interval": "Intervals", "se": "Standard errors", "none": "Estimates alone"}
_UNITS = {"proportion": "%", "size": "number"}
_N = "Sampled (n)"
_P = "p"
_ANSWERED = "Answered (n)"
# A grouping with one of its groups, or with None for its p-value. Everyone together has the grouping "".
Place = tuple[str, str | None]
Cells = dict[Place, Cell]


@dataclass(frozen=True)
class Layout:
    """`uncertainty` is one of `UNCERTAINTY`; `down` puts the groups in rows; `cases` shows each cell's sample."""

    uncertainty: str = "interval"
    down: bool = False
    cases: bool = False

    @classmethod
    def of(cls, settings: Mapping[str, object]) -> "Layout":
        shown = str(settings.get("layout.uncertainty"))
        return cls(
            shown if shown in UNCERTAINTY else "interval",
            settings.get("layout.groups") == "down",
            settings.get("layout.cases") is True,
        )


def _decimals(rows: pd.DataFrame, percent: bool) -> int:
    """One rounding for a whole indicator: a tenth of a point, or the second digit of its best standard error."""
    sizes = rows["estimate"].abs()
    if percent:
        least = sizes[sizes > 1e-12].min()
        return 1 if not least < 0.001 else min(-math.floor(math.log10(100 * least)), 4)
    errors = rows["se"]
    errors = errors[errors > 1e-12 * sizes]
    if errors.empty:
        return max((len(number(value).partition(".")[2]) for value in sizes.dropna()), default=0)
    usual, finest = (1 - math.floor(math.log10(each)) for each in (errors.median(), errors.min()))
    return min(finest, max(usual + 1, 0))


def _cell(row: Any, layout: Layout, marks: Mapping[str, str], decimals: int, percent: bool) -> Cell:
    """A row of the long table. `marks` has the sign or the letter of each flag that gets one."""
    flags = row.flag.split(", ")
    estimate = row.estimate
    se = row.se
    lower = row.lower
    upper = row.upper

    def written(value: float) -> str:
        return to_places(100 * value if percent else value, decimals)

    if SUPPRESSED in flags:
        return Cell(marks[SUPPRESSED])
    mark = ",".join(marks[name] for name in marks if name in flags)
    if math.isnan(estimate):
        return Cell("–", mark)
    below = []
    figures = {"Estimate": estimate}
    if layout.uncertainty == "interval" and not math.isnan(lower):
        below.append(f"({written(lower)}{' to ' if lower < 0 else '–'}{written(upper)})")
        figures["Lower"] = lower
        figures["Upper"] = upper
    elif layout.uncertainty == "se" and not math.isnan(se):
        below.append(f"({written(se)})")
        figures["SE"] = se
    if layout.cases and getattr(row, "cases", -1) >= 0:
        below.append(f"n = {row.cases:,.0f}")
        figures["n"] = row.cases
    shown = written(estimate) + ("%" if percent else "")
    return Cell(shown, mark, below=below, figures=figures, decimals=decimals, percent=percent)


def _how_to_read(result: Result, layout: Layout) -> Iterator[str]:
    """The sentences of the first footnote."""
    details = result.details
    if layout.uncertainty == "interval":
        yield (
            f"Estimates describe the population, with {level_of(result)} {result.kind} intervals in brackets; "
            f"n is unweighted. Kind of interval: {INTERVALS[details['interval']]}."
        )
    elif layout.uncertainty == "se":
        yield "Estimates describe the population, with standard errors in brackets; n is unweighted."
    else:
        yield "Estimates describe the population; n is unweighted."
    if result.method != "direct":
        yield f"Method: {method_of(result)}."
    if (result.table["statistic"] == "proportion").any():
        whole = "category's" if details["percent"] == "row" else "group's"
        yield f"Percentages are of each {whole} units with an answer."
    if "standardised" in details:
        classes = details["standardised"]
        own = ", except in its own classes" if classes in details["names"] else ""
        yield f"Estimates are standardised by {classes}{own}."
    if names := details.get("adjusted_for"):
        yield f"The groups are compared allowing for {listing(names, 20)}."


def _tests(result: Result) -> tuple[dict[str, Cells], list[str]]:
    """The p-values of each variable, and their footnote."""
    if (tests := result.details.get("tests")) is None:
        return {}, []
    made = tests["test"][tests["p"].notna()]
    count = len(made)
    several = count > 1
    cells: dict[str, Cells] = defaultdict(dict)
    for each in tests[tests["grouping"].isin(result.table["grouping"])].itertuples():
        p = each.p
        mark = "‡" if several and each.p_adjusted < 0.05 else ""
        figures = {"p": p} if p >= 0.001 else {}
        cells[each.variable][each.grouping, None] = Cell(p_value(p), mark, figures=figures, decimals=3)
    footnote = f"p: {listing(TESTS[each] for each in made.unique())}."
    if several:
        footnote += f" Each p-value stands alone; ‡ marks those below 0.05 after Holm's allowance for {count} tests."
    return cells, [footnote] if count else []


def _marks(result: Result) -> tuple[dict[str, str], list[str]]:
    """The signs of the standard for publication and a letter for each other flag, with their footnotes."""
    table = result.table
    marks = {}
    footnotes = []
    if "standard" in result.details:
        rules = rules_of(result.details["standard"])
        for status, sign in zip((SUPPRESSED, MARKED), rules.signs, strict=True):
            marks[status] = sign
            if len(reasons := table["reason"][table["publish"] == status]):
                count = counted(len(reasons), "cell")
                footnotes.append(f"{sign} {status.capitalize()} ({count}): {'; or '.join(reasons.unique())}.")
        footnotes.append(rules.words)
    shown = [cell for cell in table["flag"] if SUPPRESSED not in cell]
    counts = Counter(name for cell in shown for name in cell.split(", ") if name != MARKED)
    raised = [name for name in MEANINGS if counts[name]]
    everywhere = [name for name in raised if counts[name] == len(shown)]
    for name, letter in zip((name for name in raised if name not in everywhere), string.ascii_lowercase, strict=False):
        marks[name] = letter
        footnotes.append(f"({letter}) {name.capitalize()}: {MEANINGS[name]}.")
    return marks, footnotes + [f"Every cell: {MEANINGS[name]}." for name in everywhere]


def _counts(sampled: Mapping[Place, int]) -> Cells:
    return {place: Cell(f"{n:,.0f}", figures={"n": n}) for place, n in sampled.items()}


class _Block(NamedTuple):
    """A variable's lines, as (label, cells), and its p-values."""

    title: str
    lines: list[tuple[str, Cells]]
    tests: Cells


def crosstab(result: Result, layout: Layout) -> Grid:
    """Indicators against groups, with the sample sizes, the p-values and the footnotes."""
    details = result.details
    names = {**details["names"], "": ""}
    by_row = details["percent"] == "row"
    layout = replace(layout, cases=layout.cases or by_row)
    groupings = details["groups"].items()
    sampled: dict[Place, int] = {(by, group): n for by, own in groupings for group, n in own.items()}
    tests, on_tests = _tests(result)
    marks, on_marks = _marks(result)
    blocks = []
    filled = set[Place]().union(*tests.values())
    for (variable, statistic), own in itertools.groupby(indicators(result).items(), lambda each: each[0][:2]):
        percent = statistic == "proportion"
        lines = []
        for key, table in own:
            decimals = _decimals(table, percent)
            rows = {(row.grouping, row.domain): row for row in table.itertuples()}
            cells = {place: _cell(row, layout, marks, decimals, percent) for place, row in rows.items()}
            lines.append((key.category, cells))
            filled.update(rows)
        # Every category of a variable rests on the same answers. They get a line if some units gave none.
        answered = {place: row.n for place, row in rows.items()}
        if statistic != "size" and not (percent and by_row) and answered.items() - sampled.items():
            lines.append((_ANSWERED, _counts(answered)))
        title = f"{names[variable]}, {_UNITS.get(statistic, statistic)}"
        blocks.append(_Block(title, lines, tests.pop(variable, {})))
    places = [(by, group) for by, own in groupings for group in (*own, None) if (by, group) in filled]
    arranged = _down if layout.down else _across
    grid = arranged(blocks, places, _counts(sampled), names)
    return replace(grid, footnotes=[" ".join(_how_to_read(result, layout)), *on_tests, *on_marks])


def _across(blocks: Sequence[_Block], places: Sequence[Place], sizes: Cells, names: Mapping[str, str]) -> Grid:
    rows = [(_N, sizes, "quiet")]
    for title, own, tests in blocks:
        (category, first), *others = own
        if category:
            rows.append((title, tests, "heading"))
        else:
            rows.append((title, first | tests, ""))
            own = others
        rows += [(label, cells, "quiet" if label == _ANSWERED else "inner") for label, cells in own]
    lines = [Line(label, [cells.get(place, Cell()) for place in places], style) for label, cells, style in rows]
    return Grid([(names[by], _P if group is None else group) for by, group in places], lines)


def _down(blocks: Sequence[_Block], places: Sequence[Place], sizes: Cells, names: Mapping[str, str]) -> Grid:
    columns = [("", _N, sizes)]
    for title, own, tests in blocks:
        # A variable's p-values stand in its first column.
        columns += [(title, label, cells if at else cells | tests) for at, (label, cells) in enumerate(own)]
    lines = []
    above = ""
    for by, group in places:
        if by != above:
            lines.append(Line(names[by], [Cell()] * len(columns), "heading"))
            above = by
        found = [cells.get((by, group), Cell()) for _, _, cells in columns]
        if group is None:
            lines.append(Line(_P, found, "quiet"))
        else:
            lines.append(Line(group, found, "" if by == "" else "inner"))
    return Grid([(title, label) for title, label, _ in columns], lines)
