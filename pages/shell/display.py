"""Putting text, notes, tables and charts on a page. Whatever a user wrote stays text."""

import html
import mimetypes
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Literal, TypedDict, Unpack

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from finpop.analysis.annotation import Doubt
from finpop.presenting import exports
from finpop.presenting.charts import look
from finpop.presenting.ranking import ranked
from finpop.reading.findings import regrouped
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note

MOST_ROWS = 600
# A remedy may name the Python keyword in brackets, such as (sizes=). That is no help on a page.
_KEYWORD = re.compile(r" \([a-z_]+ ?= ?('[^()]*')?\)")
# The session's key for the jobs that the visitor has cancelled.
CANCELLED = "_cancelled"
# In an address, "?present=1" opens any page in presentation mode.
PRESENT = "present"


class Cancelled(InputError):
    """There is no result because the visitor would not wait for it."""


class Button(TypedDict, total=False):
    """Keywords that go on to Streamlit's button."""

    help: str
    type: Literal["primary", "secondary", "tertiary"]
    disabled: bool


def escaped(words: object) -> str:
    """For labels and alerts, which render Markdown. A word joiner breaks up emoji codes, arrows and web addresses."""
    joined = re.sub(r":(?=[\w+-]+[:\[/]|//)|(?<=www)\.|@|[-<>](?=[->=])", "\\g<0>\u2060", " ".join(str(words).split()))
    return re.sub(r"[\\`*\[\]<>$~|&#]|(?<![^\W_])_|_(?![^\W_])|^[-+=]|(?<=\d)[.)](?= )", r"\\\g<0>", joined)


def answer(*sentences: str) -> None:
    """What a page found, in large type."""
    st.html(
        f'<div class="fp-answer" role="status">{"".join(f"<p>{html.escape(each)}</p>" for each in sentences)}</div>'
    )


def text(words: str, quiet: bool = False) -> None:
    """A paragraph in which no Markdown or HTML is rendered."""
    st.html(f'<div class="fp-text{" fp-quiet" * quiet}"><p>{html.escape(words)}</p></div>')


# The same in smaller, fainter type.
aside = partial(text, quiet=True)


def info(words: str) -> None:
    """What the visitor should do next, or why there is nothing to see."""
    st.info(escaped(words), icon=":material/info:")


def warning(words: str, icon: str = ":material/warning:") -> None:
    st.warning(escaped(words), icon=icon)


def done(words: str) -> None:
    """A passing word that a click has had its effect."""
    st.toast(escaped(words), icon=":material/check:")


def mark(serious: bool) -> str:
    """The sign that stands before a caution."""
    return "⚠ " if serious else ""


def _list(items: Iterable[tuple[bool, str]]) -> None:
    """Each item is whether it is a caution, and its HTML. Cautions come first."""
    ordered = sorted(items, key=lambda item: not item[0])
    lines = "".join(f'<li class="{"fp-serious" if serious else ""}">{body}</li>' for serious, body in ordered)
    if lines:
        st.html(f'<ul class="fp-notes">{lines}</ul>')


def notes(given: Iterable[str]) -> None:
    """Cautions first. A doubt about a column is left out: `running.run` has put it beside the number."""
    said = {note: getattr(note, "serious", False) for note in given if not isinstance(note, Doubt)}
    _list((serious, mark(serious) + html.escape(note)) for note, serious in said.items())


def remarks(given: Iterable[Note], statistic: str) -> None:
    """A result's notes: those that could change it in the open, the gravest first, and the rest folded away."""
    grave, others = ranked(given, statistic)
    notes(grave)
    if others := [note for note in others if not isinstance(note, Doubt)]:
        with st.expander("About this result"):
            _list((False, html.escape(note)) for note in others)


def reasons(opening: str, given: Iterable[Note]) -> None:
    """Several short sentences as one quiet paragraph."""
    said = " ".join(mark(note.serious) + html.escape(note) for note in given)
    st.html(f'<div class="fp-text fp-quiet"><p><b>{html.escape(opening)}</b> {said}</p></div>')


def findings(given: Iterable[Note]) -> None:
    """The reader's notes: a line for each kind, cautions first, with the rest of it folded away."""
    items = []
    for each in regrouped(given):
        first, *rest = map(html.escape, each.details)
        line = f"{mark(each.serious)}<b>{each.kind}.</b> {first}"
        if rest:
            more = "".join(f"<p>{words}</p>" for words in rest)
            line = f"<details><summary>{line} <u>{len(rest):,} more</u></summary>{more}</details>"
        items.append((each.serious, line))
    _list(items)


def problem(error: InputError, prefix: str = "") -> None:
    """Bad input, with its cause and its remedy; or a cancelled job, with a way to start it again."""
    if isinstance(error, Cancelled):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(str(error))
            st.button(
                "Start it again", f"_again {prefix}{error}", on_click=st.session_state.pop, args=(CANCELLED, None)
            )
    else:
        st.error(escaped(f"{prefix}{error.problem} {_KEYWORD.sub('', error.remedy)}"), icon=":material/error:")


@contextmanager
def guarded(prefix: str = "") -> Iterator[None]:
    """Show bad input where it arises, and let the rest of the page go on."""
    try:
        yield
    except InputError as error:
        problem(error, prefix)


def table(cells: pd.DataFrame, name: str) -> None:
    """A table of text. `name` is what a screen reader calls it."""
    shown = cells.iloc[:MOST_ROWS]
    styles = []
    for heading, column in shown.items():
        wordy = heading in ("Caution", "Group", "Method", "Values")
        wraps = heading == "Caution" or max(map(len, map(str, column)), default=0) > 40
        styles.append(f' class="{"fp-words" * wordy}{" fp-wraps" * wraps}"')

    def row(tag: str, values: Iterable[object]) -> str:
        pairs = zip(styles, values, strict=True)
        return f"<tr>{''.join(f'<{tag}{style}>{html.escape(str(value))}</{tag}>' for style, value in pairs)}</tr>"

    body = "".join(row("td", values) for values in shown.to_numpy(dtype=object))
    label = html.escape(name)
    st.html(
        '<div class="fp-table" tabindex="0" role="group" '
        f'aria-label="{label}"><table><thead>{row("th", cells.columns)}</thead><tbody>{body}</tbody></table></div>'
    )
    if len(cells) > MOST_ROWS:
        st.caption(f"The first {MOST_ROWS} of {len(cells):,} rows. The download has them all.")


def presenting() -> bool:
    """Whether the page is shown to a room: in large type, and without the sidebar."""
    return st.session_state.setdefault("_presenting", st.query_params.get(PRESENT) == "1")


def chart(figure: go.Figure, key: str, taller: float = 1, enlarge: bool = True) -> None:
    """The camera in its corner saves it as a picture. Presentation mode enlarges its type, and makes it `taller`."""
    if enlarge and presenting():
        figure = look.enlarged(figure, taller)
    picture = {"format": "png", "scale": 2, "filename": f"finpop-{key}"}
    config = {"displaylogo": False, "modeBarButtons": [["toImage", "resetScale2d"]], "toImageButtonOptions": picture}
    st.plotly_chart(figure, key=f"_chart {key}", alt=figure.layout.meta, config=config, height=figure.layout.height)


def download(label: str, make: Callable[[], bytes | str], name: str, **more: Unpack[Button]) -> None:
    """A button for a file. `make` runs on the click, in a thread that cannot see the session."""
    kind = mimetypes.guess_type(name)[0]
    key = f"_download {name}"
    st.download_button(label, make, name, kind, key, icon=":material/download:", on_click="ignore", **more)


def downloads(data: pd.DataFrame, name: str, figure: go.Figure | None = None) -> None:
    """The buttons under a result: its table, and its chart if it has one."""
    with st.container(horizontal=True):
        download("Table (CSV)", partial(exports.csv_bytes, data), f"{name}.csv")
        if risky := exports.misread_by_spreadsheets(data):
            download("Table (Excel)", partial(exports.excel_bytes, data), f"{name}.xlsx")
            st.caption(
                escaped(f"For Excel, use the workbook: from a CSV file it would change labels such as {risky[0]}.")
            )
        if figure is not None:
            helped = "An interactive chart that opens offline. For a picture, use the camera in the chart's corner."
            download("Chart (HTML)", partial(exports.chart_html, figure), f"{name}.html", help=helped)
