"""What a page says when it lacks something: what, where to get it, and an example instead."""

from typing import NoReturn

from finpop_core.base.errors import InputError
from finpop_core.design.survey import Survey
from pages.shell import display, doubts, frame, saving, state
from pages.shell.layout import button, centred_row


def offer_example(example: str = "wages", label: str = "Try it on the wage survey") -> None:
    """A button that loads one of the built-in examples."""
    # An example takes the place of the user's own data, so it stands out only while they have none.
    kind = "secondary" if state.has_data() else "primary"
    button(label, saving.load_example, example, type=kind, icon=":material/play_arrow:")


def lacking(what: str, page: str, link: str, example: str = "wages") -> NoReturn:
    """End the page, with a link to the `page` that supplies `what` is lacking."""
    display.info(what)
    with centred_row():
        offer_example(example, "Try it on an example")
        frame.link(page, link)
    raise frame.Finished


def survey(example: str = "wages") -> Survey:
    """The sample under its design, without which the page ends."""
    if not state.has_data():
        lacking("This page needs a sample, and none is loaded.", "data", "Load your own on the Data page")
    try:
        found = state.analysis().survey()
    except InputError as error:
        lacking(f"The sample's design is not complete. {error}", "data", "Finish it on the Data page", example)
    doubts.about_lonely_strata(found)
    return found
