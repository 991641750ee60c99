"""Browsing the sample's variables, and giving them labels."""

import html
import math

import pandas as pd
import streamlit as st

from finpop.analysis.preparation import Step
from finpop.analysis.prepared import Prepared
from finpop.presenting import variables
from finpop_core.base import limits
from finpop_core.base.errors import counted, listing
from finpop_core.base.labels import text
from pages.shell import display, state, widgets
from pages.shell.layout import control_row

PER_PAGE = 12
MOST_COLUMNS = 150


def _line(stage: Prepared, name: str, doubted: bool) -> str:
    about = stage.profile(name)
    variable = stage.codebook.of(name)
    drawn = variables.bars(stage.frame[name], variable, about, doubted)
    tallest = max((bar.rows for bar in drawn), default=0) or 1
    picture = "".join(
        f'<i class="{"fp-doubted" if bar.doubted else ""}" style="height:{bar.rows / tallest:.0%}" '
        f'title="{html.escape(bar.name)}: {bar.rows:,}"></i>'
        for bar in drawn
    )
    words = html.escape(variables.holds(about, drawn))
    in_doubt = [f"{bar.name} ({bar.rows:,})" for bar in drawn if bar.doubted]
    if in_doubt:
        words += f"<br>⚠ {html.escape(listing(in_doubt, 4))}"
    return (
        f'<tr><td class="fp-wraps"><b>{html.escape(name)}</b><br>{html.escape(variable.label)}</td>'
        f'<td><span class="fp-bars" aria-hidden="true">{picture}</span></td>'
        f'<td class="fp-words fp-wraps">{words}</td><td>{1 - about.filled:.0%}</td></tr>'
    )


def browse() -> None:
    """A page of variables, each with its label, a picture and what it holds."""
    with control_row():
        stage = state.stage()
        typed = st.text_input("Search the names and labels", key="_variables search", icon=":material/search:")
        names = [name for name in variables.search(stage.codebook, typed) if name in stage.profiles]
        pages = math.ceil(len(names) / PER_PAGE)
        page = widgets.number(f"Page, of {pages:,}", "_variables page", 1, 1, pages, width=150) if pages > 1 else 1
    end = page * PER_PAGE
    shown = names[end - PER_PAGE : end]
    doubted = state.analysis().doubts(shown)
    st.html(
        '<div class="fp-table fp-variables" tabindex="0" role="group" aria-label="The variables"><table><thead><tr>'
        '<th>Variable</th><th class="fp-words">Picture</th><th class="fp-words">Holds</th><th>Empty</th></tr></thead>'
        f"<tbody>{''.join(_line(stage, name, name in doubted) for name in shown)}</tbody></table></div>"
    )
    st.caption(f"{counted(len(names), 'variable')}. The counts are rows of the sample, without weights.")


def edit_labels() -> None:
    """A form for one variable's label and the labels of its values."""
    stage = state.stage()
    name = widgets.choose("Variable to label", list(stage.profiles), "labels.column", width=520)
    about = stage.profile(name)
    variable = stage.codebook.of(name)
    values = state.labels(stage.frame, name) if about.distinct <= limits.CATEGORIES else list(about.non_answers)
    present = {text(code): label for code, label in variable.values.items()} if about.numeric else {}
    before = {each: present.get(each, "") for each in values}
    key = f"{name} {len(state.analysis().steps)} {state.edition()}"
    with st.form(f"_labels {key}", border=False, width=520):
        label = st.text_input("Its label", variable.label, placeholder="The question, or what it measures").strip()
        if len(values) <= widgets.MOST_INPUT_ROWS:
            given = [st.text_input(display.escaped(f"Label of {each}"), before[each]) for each in values]
        else:
            cells = pd.DataFrame({"Value": values, "Label": list(before.values())})
            edited = st.data_editor(cells, disabled=["Value"], hide_index=True, alt="The values and their labels")
            given = edited["Label"].fillna("").tolist()
        pressed = st.form_submit_button("Use these labels", type="primary")
    typed = zip(values, map(str.strip, given), strict=True)
    new = {value: words for value, words in typed if words != before[value]}
    if pressed and (new or label != variable.label):
        with display.guarded():
            state.add_step(Step("label", name, tuple(new), name=label, others=tuple(new.values())))


def rows() -> None:
    """The start of the prepared data."""
    frame = state.sample()
    head = frame.iloc[:200, :MOST_COLUMNS]
    st.dataframe(head, height=320, hide_index=True, alt="The first rows of the sample")
    length, width = frame.shape
    columns = f", and {MOST_COLUMNS} of {width:,} columns" if width > MOST_COLUMNS else ""
    st.caption(f"The first {len(head)} of {length:,} rows{columns}.")
