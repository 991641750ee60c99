"""Controls whose value is a saved setting. A stored value that no longer fits gives way to the default."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, Literal, TypedDict, TypeVar, Unpack, cast, overload

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.reading.typed_lists import joined, split
from finpop_core.base.columns import check_distinct
from finpop_core.base.errors import InputError
from pages.shell import state
from pages.shell.display import escaped

T = TypeVar("T")
Number = TypeVar("Number", int, float, float | None)
Options = Sequence[T] | Mapping[T, str]
MOST_INPUT_ROWS = 12
# The session key that says which answer sheet stands in place of a page's result. Leaving the page closes it.
OPEN_SHEET = "_open sheet"
# A browser takes about a fifth of a second to redraw a list of 10,000 options, at every click on the page.
MOST_OPTIONS = 1000
SHORTLIST = 200
# Streamlit offers to "Add" text that is not in a list. In a shortened list that entry is a search.
_ADD = "[role=listbox]:not([aria-label=Values]) [data-key=__creatable__] > *"
_SEARCH_STYLE = (
    f"<style>{_ADD} {{ font-size: 0; }} "
    f'{_ADD}::after {{ content: "Search the whole list"; font-size: .875rem; font-weight: 600; }}</style>'
)


class Look(TypedDict, total=False):
    """Keywords that go on to Streamlit's control."""

    help: str | None
    width: int | Literal["stretch", "content"]
    placeholder: str | None
    label_visibility: Literal["visible", "hidden", "collapsed"]
    format: str
    wrap: bool


@contextmanager
def drawing(page: str) -> Iterator[None]:
    """Keep track of which controls the browser is showing. A run that is interrupted changes nothing."""
    shown = page, state.edition()
    if st.session_state.get("_page") != shown:
        st.session_state.update({"_page": shown, "_on screen": set(), OPEN_SHEET: None})
    st.session_state.update({"_drawing": set(), "_doubted": set(), "_doubts shown": 0})
    yield
    st.session_state["_on screen"] = st.session_state["_drawing"]


def _settle(
    label: str, key: str, default: object, fits: Callable[[object], bool], more: Mapping[str, object]
) -> dict[str, Any]:
    """Give a control its value, and return its keywords. The label may hold the user's words."""
    if key not in st.session_state or not fits(st.session_state[key]):
        st.session_state[key] = default
    elif key not in st.session_state.get("_on screen", ()):
        # A persisted control that two pages share starts from its default on the second page, unless it is set.
        st.session_state[key] = st.session_state[key]
    st.session_state["_drawing"].add(key)
    return {"label": escaped(label), "key": key, "persist_state": "session", **more}


def _among(
    label: str, key: str, options: Options[T], default: object, more: Look, markdown: bool = True
) -> dict[str, Any]:
    values = list(options)
    first = default if default in values else next(iter(values), None)
    listed = {"options": values, "format_func": namer(options, markdown), **more}
    return _settle(label, key, first, lambda value: value in values, listed)


def titled(options: Options[T]) -> Mapping[T, str]:
    """What each option reads as. A list of the sample's columns shows their labels, so typing searches those too."""
    if isinstance(options, Mapping):
        return options
    codebook = state.codebook()
    plausible = state.design().plausible
    named = codebook.titles and all(each in codebook or each in plausible for each in list(options)[:20])
    titles = {name: f"{name} · all its plausible values" for name in plausible} | (codebook.titles if named else {})
    return {each: titles.get(words := str(each), words) for each in options}


def namer(options: Options[T], markdown: bool = False) -> Callable[[T], str]:
    """A control's `format_func`. A value that is no option reads as itself."""
    titles = titled(options)
    return lambda value: (escaped if markdown else str)(titles.get(value, value))


def _search(key: str, titles: Mapping[T, str], before: object) -> None:
    """Typed text that names one option chooses it. If it fits several, they go to the top of the list."""
    now = st.session_state[key]
    chosen = now if isinstance(now, list) else [now]
    typed = next((each for each in chosen if each not in titles), None)
    if typed is None:
        return
    wanted = str(typed).casefold().split()
    found = [each for each, title in titles.items() if all(word in title.casefold() for word in wanted)]
    named = [each for each in found if str(each).casefold().split() == wanted] or found
    count = len(found)
    st.session_state[f"_found for {key}"] = found[:SHORTLIST]
    st.session_state[key] = before
    if len(named) == 1:
        st.session_state[key] = list(dict.fromkeys([*before, *named])) if isinstance(before, list) else named[0]
    elif found:
        shown = "They" if count <= SHORTLIST else f"The first {SHORTLIST}"
        st.toast(escaped(f"{count:,} entries fit “{typed}”. {shown} are now at the top of the list."), duration="long")
    else:
        st.toast(escaped(f"Nothing in the list fits “{typed}”."))


def _shortened(key: str, titles: Mapping[T, str], keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a drop-down. Of very many options the browser gets a few, and the rest are searched here."""
    if len(titles) <= MOST_OPTIONS:
        return keywords
    st.html(_SEARCH_STYLE)
    now = st.session_state[key]
    found = st.session_state.get(f"_found for {key}", ())
    listed = [*found, *islice(titles, SHORTLIST), *(now if isinstance(now, list) else [now])]
    helped = (
        f"Only {SHORTLIST} of {len(titles):,} are listed. For another, type its name or its label, and press Enter."
    )
    return keywords | {
        "options": [each for each in dict.fromkeys(listed) if each in titles],
        "help": f"{keywords.get('help') or ''} {helped}".strip(),
        "accept_new_options": True,
        "on_change": partial(_search, key, titles, now),
    }


def following(key: str, value: object) -> None:
    """Before a control is drawn: it starts from `value`, and moves with it until the user chooses otherwise."""
    last = f"{key} started from"
    if key not in st.session_state or st.session_state[key] == st.session_state.get(last, ...):
        st.session_state[key] = value
    st.session_state[last] = value


def fold(
    label: str, key: str, options: float = math.inf, type: Literal["default", "compact"] = "default"
) -> DeltaGenerator | None:
    """An expander that is None while it is closed, unless it is for so few `options` or cells that it costs little."""
    if options <= MOST_OPTIONS:
        return st.expander(label, type=type)
    expander = st.expander(label, key=key, on_change="rerun", type=type)
    return expander if expander.open else None


@overload
def choose(label: str, options: Options[T], key: str, default: object = None, **more: Unpack[Look]) -> T: ...
@overload
def choose(
    label: str, options: Options[T], key: str, default: object = None, *, none: str | None, **more: Unpack[Look]
) -> T | None: ...
def choose(
    label: str, options: Options[T], key: str, default: object = None, *, none: str | None = None, **more: Unpack[Look]
) -> T | None:
    """A drop-down. `none` names an extra first choice, for which None is returned, as it is if there are no options."""
    listed: dict[object, str] = {} if none is None else {"": none}
    listed.update(titled(options).items())
    value = st.selectbox(**_shortened(key, listed, _among(label, key, listed, default, more, markdown=False)))
    return None if value == "" else value


def choose_if_needed(
    label: str, options: Options[T], key: str, default: object = None, *, none: str | None = None, **more: Unpack[Look]
) -> Any:
    """The same, but left out where there is nothing to decide. It then returns the only option, or None."""
    if none is None and len(options) == 1:
        return next(iter(options))
    return choose(label, options, key, default, none=none, **more) if options else None


def switch(
    label: str, options: Options[T], key: str, default: object = None, hidden: bool = True, **more: Unpack[Look]
) -> T:
    """A row of buttons, one of which is on."""
    more["label_visibility"] = "collapsed" if hidden else "visible"
    return cast(T, st.segmented_control(required=True, **_among(label, key, options, default, more)))


def scale(label: str, options: Options[T], key: str, default: T, **more: Unpack[Look]) -> T:
    """A slider over a few values."""
    return st.select_slider(**_among(label, key, options, default, more))


def several(
    label: str,
    options: Options[T],
    key: str,
    default: Sequence[object] = (),
    pills: bool = False,
    max_selections: int | None = None,
    **more: Unpack[Look],
) -> list[T]:
    """Any number of options, from a list or from a row of `pills`."""
    titles = titled(options)
    stored = st.session_state.get(key)
    values = list(titles)
    kept = [each for each in (stored if isinstance(stored, list) else default) if each in values][:max_selections]
    listed = {"options": values, "format_func": namer(titles, pills), **more}
    common = _settle(label, key, kept, lambda value: value == kept, listed)
    if pills:
        return st.pills(selection_mode="multi", **common)
    return st.multiselect(select_all=False, max_selections=max_selections, **_shortened(key, titles, common))


def _fits(default: float | None, low: float | None, high: float | None, value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value is None and default is None
    inside = math.isfinite(value) and (low is None or value >= low) and (high is None or value <= high)
    return inside and isinstance(value, int) == isinstance(default, int)


def number(
    label: str,
    key: str,
    default: Number,
    low: float | None = None,
    high: float | None = None,
    step: float | None = None,
    **more: Unpack[Look],
) -> Number:
    """A box for a number: whole if `default` is an int. With a default of None it may be left empty."""
    usual: dict[str, object] = {"min_value": low, "max_value": high, "step": step or 1}
    if not isinstance(default, int):
        usual["step"] = step or 10.0 ** math.floor(math.log10(abs(default or 10)) - 1)
        usual = {name: float(each) for name, each in usual.items() if isinstance(each, int | float)}
        usual |= {"format": "%.10g", "value": None if default is None else "min"}
    return st.number_input(**_settle(label, key, default, partial(_fits, default, low, high), usual | more))


def slider(label: str, key: str, default: Number, low: float, high: float, step: float, **more: Unpack[Look]) -> Number:
    """A slider over a range: of whole numbers if `default` is an int."""
    given = {"min_value": low, "max_value": high, "step": step, **more}
    return st.slider(**_settle(label, key, default, partial(_fits, default, low, high), given))


def toggle(label: str, key: str, default: bool = False, **more: Unpack[Look]) -> bool:
    """A switch for yes or no."""
    return st.toggle(wrap=True, **_settle(label, key, default, lambda value: isinstance(value, bool), more))


def words(label: str, key: str, default: str = "", **more: Unpack[Look]) -> str:
    """A box for a line of text."""
    return st.text_input(**_settle(label, key, default, lambda value: isinstance(value, str), more))


def tied(
    control: Callable[..., object], label: str, key: str, value: T, changed: Callable[[T], None], **more: object
) -> None:
    """One of Streamlit's controls, for a value that is no setting. `changed` is called back with a new one."""
    st.session_state[key] = value
    control(escaped(label), key=key, on_change=lambda: changed(st.session_state[key]), **more)


def names(label: str, key: str, default: Sequence[str]) -> list[str]:
    """A list of different names, typed with commas between them."""
    helped = "Put double quotes around a name that holds a comma."
    typed = split(words(f"{label}, with commas between", key, joined(default), help=helped))
    check_distinct(typed, label.lower())
    return typed


def numbers_in(typed: str) -> tuple[float, ...]:
    """A typed list of numbers. A comma parts two only with a space after it, since 1,5 may mean 1.5."""
    try:
        return tuple(map(float, re.sub(";|, ", " ", typed).split()))
    except ValueError:
        remedy = "Put spaces between them, and use a decimal point."
        raise InputError(f"'{typed}' is not a list of numbers.", remedy) from None


def _editor(name: str, key: str, default: pd.DataFrame) -> pd.DataFrame:
    """A small spreadsheet. Streamlit cannot persist one, so its cells are stored under `key`."""
    headings = list(default)
    widget = f"_editor {key} {state.edition()} {headings}"
    at_first = f"{widget} start"
    if widget not in st.session_state or at_first not in st.session_state:
        try:
            start = pd.DataFrame(st.session_state[key], columns=headings).astype(default.dtypes)
        except (KeyError, ValueError, TypeError):
            start = default
        st.session_state[at_first] = start
    edited = st.data_editor(st.session_state[at_first], key=widget, hide_index=True, alt=name, disabled=[name])
    st.session_state[key] = edited.astype(object).where(edited.notna(), None).to_numpy().tolist()
    return edited.reset_index(drop=True)


def numbers(name: str, key: str, rows: Sequence[str], defaults: Mapping[str, object]) -> pd.DataFrame:
    """A number for each row and each column of `defaults`, which holds one value or one per row. Empty is NaN."""
    table = pd.DataFrame(dict(defaults), index=list(rows), dtype=float)
    count = len(rows)
    if count > MOST_INPUT_ROWS:
        edited = _editor(name, f"{key}.{count} from {rows[0]}", table.reset_index(names=name))
        return edited.set_index(name).astype(float).reindex(rows)
    for at, row in enumerate(rows):
        named = count > 1 or bool(row)
        cells = st.columns([1.2] * named + [1] * len(defaults), vertical_alignment="bottom", gap="xsmall")
        if named:
            cells[0].container(height=36, border=False, vertical_alignment="center").text(row)
        for cell, heading in zip(cells[named:], defaults, strict=True):
            given = float(table.at[row, heading])
            default = None if math.isnan(given) else given
            label = f"{heading}, {row}" if at else heading
            with cell:
                table.at[row, heading] = number(
                    label, f"{key}.{row}.{heading}", default, label_visibility="collapsed" if at else "visible"
                )
    return table
