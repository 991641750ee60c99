"""The rows, popovers, headings and buttons in which the pages set out their controls."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from pages.shell import display, widgets

# Set close, so that a row of controls fits above a result.
plain_row = partial(st.container, horizontal=True, gap="xsmall")
# For words beside buttons.
centred_row = partial(plain_row, vertical_alignment="center")
# A label stands above its box, so boxes line up with buttons only at the bottom.
control_row = partial(plain_row, vertical_alignment="bottom")
header = partial(st.header, anchor=False)


def panes(widths: int | Sequence[float]) -> Sequence[DeltaGenerator]:
    """Parts of a page that stand side by side."""
    return st.columns(widths, gap="large")


def popover(label: str, width: int, **look: Any) -> DeltaGenerator:
    """A button that opens a panel of this width."""
    return st.popover(label, **look).container(width=width)


options_panel = partial(popover, "Options", width=600, icon=":material/settings:")


def button(label: str, action: Callable[..., None], *arguments: object, **look: Any) -> None:
    """A button that calls `action` before the page is drawn again. The label may hold the user's words."""
    st.button(display.escaped(label), on_click=action, args=arguments, **look)


def switch_views(views: Mapping[str, tuple[str, Callable[[DeltaGenerator], None]]], key: str) -> None:
    """Draw the view that the user chooses. Each has a title and a function, which may add controls to the top row."""
    row = control_row()
    with row:
        chosen = widgets.choose("View", {name: title for name, (title, _) in views.items()}, key, width=245)
    _, draw = views[chosen]
    draw(row)
