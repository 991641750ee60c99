"""The Trajectories page: how the answer settles as the sample grows, and how the methods fare on many samples."""

from pages.shell import frame
from pages.shell.layout import switch_views
from pages.views.trajectories import growing_sample, repeated_samples

VIEWS = {
    "back": ("As the sample grows", growing_sample.look_back),
    "repeated": ("If we sampled again and again", repeated_samples.study),
}

frame.begin("Trajectories", "How does the answer settle as the sample grows?")
switch_views(VIEWS, "growth.page")
