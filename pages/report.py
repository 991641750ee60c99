"""The Report page: the files to hand on, the pinned results, and saving."""

from functools import partial

from finpop.analysis import saved, script
from finpop.presenting import word
from pages.controls import uploads
from pages.shell import display, frame, saving, state, widgets
from pages.shell.layout import header, panes
from pages.views.report import handing_on, pictures, pinned


def open_saved(name: str, content: bytes) -> None:
    with state.refusing(f"{name}: "):
        saving.replace_work(saved.open_analysis(content), keep_priors=False)
        display.done("The analysis is open.")


frame.begin("Report", "How do I keep this and hand it on?")

header("Hand it on")
reported = handing_on.downloads()
pinned.manage()

keep, reopen = panes(2)
with keep:
    header("Save the analysis")
    helped = (
        "Without the rows, the file still has the design, the priors, the settings, "
        "tables of totals and the labels of groups."
    )
    with_data = not state.has_data() or widgets.toggle(
        "Include the rows of data", "report.with_data", True, help=helped
    )
    whole = state.snapshot()
    display.download("Save (.finpop)", partial(saved.save_analysis, whole, with_data=with_data), script.SAVED_AS)
with reopen:
    header("Open a saved analysis")
    uploads.one_file("A .finpop file", "analysis", open_saved)
# Last, since a result that is not cached may take a while.
if reported:
    pictures.draw(word.charts(reported, state.runner()))
