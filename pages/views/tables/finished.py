"""A finished table on the page: the grid with its footnotes, its files, a chart and the methods paragraph."""

import html
from dataclasses import replace
from functools import partial

import streamlit as st

from finpop.analysis.analysis import Job, Pin
from finpop.presenting import contents, crosstabs, exports, grids, methods_text, report, table_words, word
from finpop.presenting.charts import estimates
from finpop.workshop.meeting import Meeting
from finpop_core.estimators.results import Result
from pages.shell import display, state, widgets
from pages.shell.layout import header, plain_row

MOST_CELLS = 6_000
MOST_COLUMNS = 10


def table(result: Result) -> None:
    """The findings in words, and as much of the grid as a browser takes lightly."""
    display.answer(*state.remember(table_words.findings, result))
    grid = state.remember(crosstabs.crosstab, result, crosstabs.Layout.of(state.settings("layout.")))
    panels = replace(grid, lines=grid.lines[: display.MOST_ROWS]).panels(MOST_COLUMNS)
    shown = panels[: max(MOST_CELLS // (MOST_COLUMNS * len(panels[0].lines)), 1)]
    notes = "".join(f"<p>{html.escape(each)}</p>" for each in grid.footnotes)
    st.html(
        f"<style>{grids.STYLE.read_text(encoding='utf-8')}</style>"
        '<div class="fp-scroll" tabindex="0" role="group" aria-label="The table">'
        f'{"".join(map(grids.as_html, shown))}</div><div class="fp-footnotes">{notes}</div>'
    )
    if len(grid.lines) > display.MOST_ROWS or len(shown) < len(panels):
        st.caption("This is only the start of the table. The workbook has all of it.")
    totals = result.table["statistic"].isin(["total", "size"]).any()
    display.remarks(table_words.other_notes(result), "total" if totals else "mean")


def files(job: Job, result: Result) -> None:
    """This table alone as a file of each kind, and its methods paragraph."""
    work = state.snapshot()
    run = state.runner()
    title = result.title
    priors = {name: work.priors[name] for name in job.prior_names}
    alone = replace(work, pins={}, priors=priors, meeting=Meeting(), jobs={title: (job,)})
    with plain_row():
        display.download("Word", partial(word.word_report, alone, run), "finpop-table.docx", type="primary")
        display.download("Excel", partial(report.excel_report, alone, run), "finpop-table.xlsx")
        display.download("Table (CSV)", partial(exports.csv_bytes, result.table), "finpop-table.csv")
    with st.expander("A methods paragraph to quote"):
        part = contents.Section(Pin(title, (job,)), [job], [result])
        display.text(methods_text.paragraph(alone, [part]))


def chart(result: Result) -> None:
    """One indicator across the groups, if any has two estimates to show."""
    indicators = state.remember(table_words.indicators, result)
    named = {" / ".join(map(str, key)): key for key, rows in indicators.items() if rows["estimate"].count() > 1}
    if not named:
        return
    header("One line as a chart")
    titles = {name: table_words.title_of(result, key) for name, key in named.items()}
    chosen = widgets.choose("Draw", titles, "tables.drawn", width=620)
    line = state.remember(table_words.one_indicator, result, named[chosen])
    display.chart(state.remember(estimates.intervals, [line]), "table-line")
