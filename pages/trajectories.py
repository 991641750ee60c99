"""The Trajectories page: how the answer settles as the sample grows, and how the methods fare on many samples."""

import streamlit as st

from pages.shell import frame, widgets
from pages.views.trajectories import growing_sample, repeated_samples

VIEWS = {
    "back": ("As the sample grows", growing_sample.look_back),
    "repeated": ("If we sampled again and again", repeated_samples.study),
}

frame.begin("Trajectories", "How does the answer settle as the sample grows?")
row = st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")
with row:
    view = widgets.choose("View", {key: label for key, (label, _) in VIEWS.items()}, "growth.page", width=245)
VIEWS[view][1](row)
