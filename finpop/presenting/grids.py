"""A table as it is printed, whatever it is printed on: a page, the report, Word or a workbook."""

import html
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

STYLE = Path(__file__).with_name("grids.css")


@dataclass(frozen=True)
class Cell:
    """`text`, with a footnote's `mark` after it and smaller lines `below`.

    Attributes:
        figures: for a workbook, the numbers by their headings; the first is the one that `text` shows.
        decimals, percent: how those are rounded.
    """

    text: str = ""
    mark: str = ""
    below: Sequence[str] = ()
    figures: Mapping[str, float] = field(default_factory=dict)
    decimals: int = 0
    percent: bool = False


@dataclass(frozen=True)
class Line:
    """`style` is "", "heading", "inner" (under a heading) or "quiet" (a sample size)."""

    label: str
    cells: Sequence[Cell]
    style: str = ""

    @property
    def room(self) -> int:
        """The empty cells that a heading may run on into."""
        if self.style != "heading":
            return 0
        return len(list(itertools.takewhile(lambda cell: not cell.text, self.cells)))


@dataclass(frozen=True)
class Grid:
    """Each of `columns` is a heading that neighbours may share, and one of its own."""

    columns: Sequence[tuple[str, str]]
    lines: Sequence[Line]
    corner: str = ""
    caption: str = ""
    footnotes: Sequence[str] = ()

    @classmethod
    def of(cls, texts: pd.DataFrame, caption: str = "") -> "Grid":
        """From a table of text whose first column names the rows."""
        corner, *others = map(str, texts.columns)
        rows = texts.to_numpy(dtype=object)
        lines = [Line(str(label), [Cell(str(each)) for each in rest]) for label, *rest in rows]
        return cls([("", name) for name in others], lines, corner, caption)

    @property
    def spans(self) -> list[tuple[str, int]]:
        """The shared headings with their widths."""
        return [(top, len(list(run))) for top, run in itertools.groupby(top for top, _ in self.columns)]

    def panels(self, most: int) -> list["Grid"]:
        """Side by side parts of at most `most` columns, cut between shared headings where that can be done."""
        ends = [0]
        start = 0
        for _, width in self.spans:
            parts = math.ceil(width / most)
            for end in (start + width * part // parts for part in range(1, parts + 1)):
                if len(ends) > 1 and end - ends[-2] <= most:
                    ends.pop()
                ends.append(end)
            start += width
        return [
            replace(
                self,
                columns=self.columns[first:last],
                lines=[replace(line, cells=line.cells[first:last]) for line in self.lines],
                caption="Continued" if first else self.caption,
                footnotes=self.footnotes if last == ends[-1] else (),
            )
            for first, last in itertools.pairwise(ends)
        ] or [self]


def as_html(grid: Grid) -> str:
    """The table alone, without its footnotes. `STYLE` goes with it."""
    safe = html.escape

    def cell(each: Cell) -> str:
        mark = f"<sup>{safe(each.mark)}</sup>" if each.mark else ""
        below = "".join(f" <small>{safe(more)}</small>" for more in each.below)
        return f"<td>{safe(each.text)}{mark}{below}</td>"

    def heading(words: str, scope: str, span: str = "") -> str:
        return f'<th scope="{scope}"{span}>{safe(words)}</th>' if words else f"<td{span}></td>"

    own = "".join(heading(name, "col") for _, name in grid.columns)
    head = f"<tr>{heading(grid.corner, 'col')}{own}</tr>"
    if any(top for top, _ in grid.columns):
        shared = "".join(heading(top, "colgroup", f' colspan="{width}"') for top, width in grid.spans)
        head = f'<tr class="fp-shared"><td></td>{shared}</tr>{head}'
    body = "".join(
        f'<tr class="fp-{line.style or "plain"}-line"><th scope="row" colspan="{1 + line.room}">'
        f"{safe(line.label)}</th>{''.join(map(cell, line.cells[line.room :]))}</tr>"
        for line in grid.lines
    )
    caption = f"<caption>{safe(grid.caption)}</caption>" if grid.caption else ""
    return f'<table class="fp-grid">{caption}<thead>{head}</thead><tbody>{body}</tbody></table>'
