"""The Plan page: how many units to sample, and which ones."""

import streamlit as st

from pages.shell import frame, widgets
from pages.views.plan import how_many, more, which

VIEWS = {
    "size": ("How many?", how_many.show),
    "draw": ("Which ones?", which.show),
    "more": ("How much more do I need?", more.look_forward),
}

frame.begin("Plan", "How many do you need, and which ones? You need no sample for this page.")
row = st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")
with row:
    view = widgets.choose("View", {key: label for key, (label, _) in VIEWS.items()}, "planning.view", width=245)
VIEWS[view][1](row)
