"""Tables and charts as files, in which a user's text stays text."""

import io
import re

import pandas as pd
import plotly.graph_objects as go

from finpop.presenting.charts import look
from finpop.presenting.sentences import method_of
from finpop_core.estimators.results import Result

# Digits with a leading zero, an exponent or a separator, a very long number, or a month's name beside digits.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_LIKE_A_NUMBER = re.compile(
    rf"(?i)0\d+|\d{{12,}}|\d+e[-+]?\d+|\d+( ?[-/:.,] ?\d+)+|{_MONTH}[- /]?\d+|\d+[- /]?{_MONTH}"
).fullmatch


def stacked(results: list[Result]) -> pd.DataFrame:
    """Several methods' tables as one. Where the data have labels, `question` says in their words what was estimated."""
    labelled = any("labels" in each.details for each in results)
    parts = []
    for each in results:
        part = each.table
        if "method" not in part:
            part = part.assign(method=method_of(each))
        if labelled:
            part = part.assign(question=each.title.rstrip(","))
        parts.append(part)
    table = pd.concat(parts, ignore_index=True)
    return table[["method", *table.columns.drop("method")]]


def _defused(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    risky = isinstance(value, str) and re.match(r"(?![-+]?[0-9.]+\Z)(\s*[-=+@]|[\t\r])", value)
    return f"'{value}" if risky else value


def csv_bytes(table: pd.DataFrame) -> bytes:
    """With a byte-order mark, without which Excel misreads accents."""
    safe = table.apply(
        lambda column: column if pd.api.types.is_numeric_dtype(column) else column.astype(object).map(_defused)
    )
    return safe.rename(columns=_defused).to_csv(index=False).encode("utf-8-sig")


def misread_by_spreadsheets(table: pd.DataFrame) -> list[str]:
    """The labels that a spreadsheet may turn into numbers or dates when it opens a CSV file, such as 01001 and 5-9."""
    cells = (cell for name in table.select_dtypes(exclude="number") for cell in table[name].dropna().unique())
    return [cell for cell in (*table.columns, *cells) if isinstance(cell, str) and _LIKE_A_NUMBER(cell.strip())]


def excel_bytes(table: pd.DataFrame) -> bytes:
    """One sheet, in which every label is a text cell."""
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    out = io.BytesIO()
    table.to_excel(out, index=False, engine="xlsxwriter", engine_kwargs={"options": options})
    return out.getvalue()


def chart_html(chart: go.Figure, whole_page: bool = True) -> str:
    """A chart that opens offline. As a part of a page it expects Plotly's script to be there."""
    printable = look.copied(chart).update_layout(template="plotly_white")
    config = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
    return printable.to_html(config, auto_play=False, include_plotlyjs=whole_page, full_html=whole_page)
