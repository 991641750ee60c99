"""The Plan page: how many units to sample, and which ones."""

from pages.shell import frame
from pages.shell.layout import switch_views
from pages.views.plan import how_many, more, which

VIEWS = {
    "size": ("How many?", how_many.show),
    "draw": ("Which ones?", which.show),
    "more": ("How much more do I need?", more.look_forward),
}

frame.begin("Plan", "How many do you need, and which ones? You need no sample for this page.")
switch_views(VIEWS, "planning.view")
