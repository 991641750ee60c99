"""The long table of `tabulate` laid out for print, with its footnotes."""

import math
import string
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from finpop.presenting.grids import Cell, Grid, Line
from finpop.presenting.table_words import UNITS, Indicator, indicators
from finpop.tables.publication import MARKED, SUPPRESSED, rules_of
from finpop_core.base.errors import counted, listing
from finpop_core.base.labels import text
from finpop_core.base.phrases import number
from finpop_core.estimators.intervals import INTERVALS
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.overall import ALL
from finpop_core.estimators.results import Result
from finpop_core.estimators.wording import MEANINGS
from finpop_core.studies.f_tests import p_value
from finpop_core.studies.significance import TESTS

UNCERTAINTY = {"interval": "Intervals", "se": "Standard errors", "none": "Estimates alone"}
_N = "Sampled (n)"
_P = "p"
_ANSWERED = "Answered (n)"
# A group is its grouping and its label.
Groups = Mapping[str, list[tuple[str, str]]]
Cells = Mapping[tuple[str, str], Cell]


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
    errors = rows["se"][rows["se"] > 1e-12 * sizes]
    if errors.empty:
        return max((len(number(value).partition(".")[2]) for value in sizes.dropna()), default=0)
    usual, finest = (1 - math.floor(math.log10(each)) for each in (errors.median(), errors.min()))
    return min(finest, max(usual + 1, 0))


class _Writer:
    """Writes the cells of one table, and knows the footnotes that their marks need."""

    def __init__(self, result: Result, layout: Layout) -> None:
        self.result = result
        self.layout = layout
        self.rules = rules_of(result.details["standard"]) if "standard" in result.details else None
        flags = [set(cell.split(", ")) - {"", MARKED} for cell in result.table["flag"] if SUPPRESSED not in cell]
        raised = [name for name in MEANINGS if any(name in cell for cell in flags)]
        self.everywhere = [name for name in raised if all(name in cell for cell in flags)]
        self.letters = dict(
            zip((name for name in raised if name not in self.everywhere), string.ascii_lowercase, strict=False)
        )

    def cell(self, row: Mapping[str, float], flags: list[str], decimals: int, percent: bool) -> Cell:
        def written(name: str) -> str:
            return f"{round(row[name] * (100 if percent else 1), decimals) + 0.0:,.{max(decimals, 0)}f}"

        signs = self.rules.signs if self.rules else ("", "")
        if SUPPRESSED in flags:
            return Cell(signs[0])
        mark = ",".join(
            [*[signs[1]] * (MARKED in flags), *(each for name, each in self.letters.items() if name in flags)]
        )
        if math.isnan(row["estimate"]):
            return Cell("–", mark)
        below = []
        figures = {"Estimate": row["estimate"]}
        if self.layout.uncertainty == "interval" and not math.isnan(row["lower"]):
            below.append(f"({written('lower')}{' to ' if row['lower'] < 0 else '–'}{written('upper')})")
            figures |= {"Lower": row["lower"], "Upper": row["upper"]}
        elif self.layout.uncertainty == "se" and not math.isnan(row["se"]):
            below.append(f"({written('se')})")
            figures["SE"] = row["se"]
        if (self.layout.cases or self.result.details["percent"] == "row") and row.get("cases", -1) >= 0:
            below.append(f"n = {row['cases']:,.0f}")
            figures["n"] = row["cases"]
        return Cell(
            written("estimate") + "%" * percent,
            mark=mark,
            below=tuple(below),
            figures=tuple(figures.items()),
            decimals=decimals,
            percent=percent,
        )

    def line(self, key: Indicator, rows: pd.DataFrame) -> Cells:
        percent = key.statistic == "proportion"
        decimals = _decimals(rows, percent)
        return {
            (row["grouping"], row["domain"]): self.cell(row, row["flag"].split(", "), decimals, percent)
            for row in rows.to_dict("records")
        }

    def footnotes(self) -> list[str]:
        result = self.result
        table = self.result.table
        level = f"{100 * self.result.level:g}%"
        brackets = {
            "interval": f", with {level} {result.kind} intervals in brackets",
            "se": ", with standard errors in brackets",
        }
        opening = f"Estimates describe the population{brackets.get(self.layout.uncertainty, '')}; n is unweighted."
        if self.layout.uncertainty == "interval":
            opening += f" Kind of interval: {INTERVALS[result.details['interval']]}."
        if result.method != "direct":
            opening += f" Method: {METHODS[result.method].label}."
        if (table["statistic"] == "proportion").any():
            whole = "category's" if result.details["percent"] == "row" else "group's"
            opening += f" Percentages are of each {whole} units with an answer."
        if (classes := result.details.get("standardised")) is not None:
            own = ", except in its own classes" * (classes in result.details["names"])
            opening += f" Estimates are standardised by {classes}{own}."
        if names := result.details.get("adjusted_for"):
            opening += f" The groups are compared allowing for {listing(names, 20)}."
        found = [opening]
        if "tests" in result.details and len(tests := result.details["tests"].dropna(subset="p")):
            allowed = (
                f" Each p-value stands alone; ‡ marks those below 0.05 after Holm's allowance for {len(tests)} tests."
            )
            found.append(f"p: {listing(TESTS[each] for each in tests['test'].unique())}.{allowed * (len(tests) > 1)}")
        if self.rules:
            for sign, status in zip(self.rules.signs, (SUPPRESSED, MARKED), strict=True):
                if len(reasons := table["reason"][table["publish"] == status]):
                    count = counted(len(reasons), "cell")
                    found.append(f"{sign} {status.capitalize()} ({count}): {'; or '.join(reasons.unique())}.")
            found.append(self.rules.words)
        found += [f"({letter}) {name.capitalize()}: {MEANINGS[name]}." for name, letter in self.letters.items()]
        return found + [f"Every cell: {MEANINGS[name]}." for name in self.everywhere]


def _count(n: float) -> Cell:
    return Cell(f"{n:,.0f}", figures=(("n", n),))


@dataclass
class _Block:
    """A variable's lines, as (label, cells by group), and its p-value for each grouping."""

    title: str
    lines: list[tuple[str, Cells]]
    tests: dict[str, Cell]


def _blocks(result: Result, cells: _Writer, sampled: dict[tuple[str, str], int]) -> list[_Block]:
    tests: dict[str, dict[str, Cell]] = {}
    if (made := result.details.get("tests")) is not None:
        for each in made.itertuples():
            mark = "‡" if each.p_adjusted < 0.05 and made["p"].count() > 1 else ""
            figures = (("p", each.p),) if each.p >= 0.001 else ()
            tests.setdefault(each.variable, {})[each.grouping] = Cell(p_value(each.p), mark, (), figures, 3)
    blocks: dict[tuple[str, str], _Block] = {}
    answered = {}
    for key, rows in indicators(result).items():
        if key[:2] not in blocks:
            title = f"{result.details['names'][key.variable]}, {UNITS.get(key.statistic, key.statistic)}"
            blocks[key[:2]] = _Block(title, [], tests.pop(key.variable, {}))
        blocks[key[:2]].lines.append((key.category, cells.line(key, rows)))
        if key.statistic != "size" and (key.statistic != "proportion" or result.details["percent"] == "column"):
            answered[key[:2]] = dict(zip(zip(rows["grouping"], rows["domain"], strict=True), rows["n"], strict=True))
    for name, counts in answered.items():
        if any(n != sampled[group] for group, n in counts.items()):
            blocks[name].lines.append((_ANSWERED, {group: _count(n) for group, n in counts.items()}))
    return list(blocks.values())


def crosstab(result: Result, layout: Layout) -> Grid:
    """Indicators against groups, with the sample sizes, the p-values and the footnotes."""
    cells = _Writer(result, layout)
    names = {**result.details["names"], "": ""}
    shown = set(zip(result.table["grouping"], map(text, result.table["domain"]), strict=True))
    sampled = {(by, group): n for by, each in result.details["groups"].items() for group, n in each.items()}
    groups = {by: [key for key in sampled if key[0] == by and key in shown] for by in result.details["groups"]}
    groups = {by: keys for by, keys in groups.items() if keys}
    blocks = _blocks(result, cells, sampled)
    sizes = {key: _count(n) for key, n in sampled.items()}
    return replace((_down if layout.down else _across)(blocks, groups, sizes, names), footnotes=cells.footnotes())


def _across(blocks: list[_Block], groups: Groups, sizes: Cells, names: Mapping[str, str]) -> Grid:
    tested = {by for block in blocks for by in block.tests}
    places = [key for by, keys in groups.items() for key in (*keys, *[(by, None)] * (by in tested))]

    def row(found: Cells, tests: Mapping[str, Cell]) -> list[Cell]:
        return [tests.get(by, Cell()) if group is None else found.get((by, group), Cell()) for by, group in places]

    lines = [Line(_N, row(sizes, {}), "quiet")]
    for block in blocks:
        inner = list(block.lines)
        if inner[0][0]:
            lines.append(Line(block.title, row({}, block.tests), "heading"))
        else:
            lines.append(Line(block.title, row(inner.pop(0)[1], block.tests)))
        lines += [Line(label, row(found, {}), "quiet" if label == _ANSWERED else "inner") for label, found in inner]
    return Grid([(names[by], _P if group is None else group) for by, group in places], lines)


def _down(blocks: list[_Block], groups: Groups, sizes: Cells, names: Mapping[str, str]) -> Grid:
    columns = [("", _N), *((block.title, label) for block in blocks for label, _ in block.lines)]
    lines = []
    for by, keys in groups.items():
        lines += [Line(names[by], [Cell()] * len(columns), "heading")] * (by != "")
        for key in keys:
            found = [sizes[key], *(each.get(key, Cell()) for block in blocks for _, each in block.lines)]
            lines.append(Line(key[1], found, "" if key == ("", ALL) else "inner"))
        if any(by in block.tests for block in blocks):
            found = [
                Cell() if at else block.tests.get(by, Cell()) for block in blocks for at in range(len(block.lines))
            ]
            lines.append(Line(_P, [Cell(), *found], "quiet"))
    return Grid(columns, lines)
