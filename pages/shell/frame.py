"""Navigation, and the frame around every page."""

import logging
import textwrap
import threading

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis import current
from finpop_core.about import ASSETS, HOME
from finpop_core.base.errors import InputError
from pages.shell import display, pinning, saving, state, widgets
from pages.shell.layout import button, centred_row

# Each page's title and icon.
PAGES = {
    "start": ("Start", ":material/home:"),
    "learn": ("Learn", ":material/school:"),
    "data": ("Data", ":material/table_chart:"),
    "priors": ("Priors", ":material/psychology:"),
    "plan": ("Plan", ":material/checklist:"),
    "estimate": ("Estimate", ":material/calculate:"),
    "tables": ("Tables", ":material/table:"),
    "small_areas": ("Small areas", ":material/map:"),
    "trajectories": ("Trajectories", ":material/ssid_chart:"),
    "sensitivity": ("Sensitivity", ":material/tune:"),
    "report": ("Report", ":material/description:"),
}
# The task that heads each run of pages, by its first page.
TASKS = {"data": "Prepare", "estimate": "Answer", "trajectories": "Check", "report": "Hand on"}
_framed = threading.local()


class Finished(Exception):
    """Ends a page early. Unlike st.stop(), it lets the frame go on to save the visitor's work."""


def page(name: str) -> "st.Page":
    title, icon = PAGES[name]
    return st.Page(HOME / "pages" / f"{name}.py", title=title, icon=icon, default=name == "start")


def _navigation() -> "st.Page":
    # Without an icon of our own, set first, the browser would fetch each page's Material icon from Google.
    st.set_page_config(page_icon=str(ASSETS / "icon.svg"), layout="wide")
    return st.navigation([page(name) for name in PAGES], expanded=True)


def _task_headings() -> str:
    """A style that heads each task's first page. Streamlit's own sections are not lists to a screen reader."""
    item = "[data-testid=stSidebarNavItems] > li"
    return "".join(
        f'{item}:nth-child({at})::before {{ content: "{TASKS[name]}"; }}'
        for at, name in enumerate(PAGES, 1)
        if name in TASKS
    )


def link(name: str, label: str) -> None:
    st.page_link(page(name), label=label, icon=":material/arrow_forward:")


def title_shown() -> str:
    """That of the page that is being drawn."""
    return _framed.title


def go_to(name: str) -> None:
    """For callbacks: open a page at the start of the coming run."""
    st.session_state["_go_to"] = name


def offer_presentation(kind: str = "secondary") -> None:
    """The button that enters or leaves presentation mode."""
    presenting = display.presenting()
    label = "Leave" if presenting else "Present"
    icon = ":material/fullscreen_exit:" if presenting else ":material/fullscreen:"
    helped = "Presentation mode has large type and no sidebar."
    change = {"_presenting": not presenting}
    button(label, st.session_state.update, change, help=helped, icon=icon, type=kind)


def question_in_words(key: str = current.KEY) -> str:
    """A question that the settings ask, escaped for a label. Empty if there is none."""
    own = key == current.KEY
    asked = state.question() if own else current.question(state.settings(key), key)
    if asked is None:
        return ""
    columns = [name for name in asked.columns if own and name in state.sample()]
    return display.escaped(textwrap.shorten(state.analysis().annotation(columns).describe(asked), 75, placeholder="…"))


def question_place() -> DeltaGenerator:
    """The place beside the title, for a page that puts the question's own control there."""
    _framed.follows = False
    return _framed.beside


def _say_what_is_current() -> None:
    if _framed.follows and (asked := question_in_words()) and st.session_state.get("question.source") != "summaries":
        opinion = display.escaped(textwrap.shorten(state.opinion() or "none", 30, placeholder="…"))
        _framed.beside.caption(f"**{asked}** · Opinion: {opinion}")


def begin(title: str, purpose: str, follows: bool = False) -> DeltaGenerator:
    """The first call of every page. It returns the heading's row.

    A page that `follows` the current question and opinion shows them in place of its purpose.

    A fresh server answers a deep link by running the page's file without app.py. Declaring the navigation switches
    that behaviour off, and the rerun then goes through app.py.
    """
    if not getattr(_framed, "running", False):
        _navigation()
        st.rerun()
    _framed.heading = centred_row(key="heading")
    with _framed.heading:
        st.title(title, anchor=False, width="content")
        _framed.beside = st.empty()
    _framed.beside.caption(purpose)
    _framed.title = title
    _framed.follows = follows
    return _framed.heading


def _run_page(shown: "st.Page") -> None:
    _framed.running = True
    try:
        place = st.empty()
        if problem := st.session_state.pop("_problem", None):
            place.error(display.escaped(problem), icon=":material/error:")
        elif changed := st.session_state.pop("_changed", None):
            place.warning(display.escaped(changed), icon=":material/history:")
        shown.run()
    except Finished:
        pass
    except InputError as error:
        display.problem(error)
    except Exception:
        logging.getLogger("finpop").exception("The %s page failed", shown.title)
        st.error(
            "Something went wrong in finpop itself. Your work is kept: change the last choice, or open another page."
        )
    finally:
        _framed.running = False


def run() -> None:
    shown = _navigation()
    st.set_page_config(f"{shown.title} · finpop")
    st.logo(str(ASSETS / "logo.svg"), size="large")
    st.html(ASSETS / "style.css")
    presenting = display.presenting()
    large_type = (ASSETS / "presenting.css").read_text() if presenting else ""
    st.html(f"<style>{_task_headings()}{large_type}</style>")
    saving.catch_up()
    st.session_state.update(st.session_state.pop("_then_set", {}))
    if destination := st.session_state.pop("_go_to", None):
        st.switch_page(page(destination))
    before = state.analysis().jobs
    _framed.heading = None
    with widgets.drawing(shown.title):
        _run_page(shown)
    if _framed.heading is not None:
        _say_what_is_current()
        with _framed.heading:
            pinning.offer(before)
            if presenting:
                offer_presentation()
    saving.save()
    with st.sidebar:
        offer_presentation("tertiary")
        analysis = state.analysis()
        loaded = "No data loaded" if analysis.data is None else f"{analysis.name}\n{len(analysis.data):,} rows"
        display.aside(loaded)
        saving.status()
