"""The answer sheet inside the dashboard. Its draft is a setting, so it comes back after a refresh."""

from collections.abc import Callable
from dataclasses import replace

import streamlit as st

from finpop.presenting.charts import priors as charts
from finpop.workshop import feedback, region, sheet
from finpop.workshop.meeting import GROUP, Answer, Meeting, Topic, new_key
from finpop.workshop.reading import accepted, read
from finpop_core.base.errors import InputError
from finpop_core.priors import coherence
from finpop_core.priors.categorical import CategoricalPrior
from pages.shell import display, state, widgets
from pages.views.priors import chair


def draft_key(topic: Topic, expert: str) -> str:
    """The setting that holds what someone has typed so far in the present round."""
    return f"priors.draft {topic.key} {len(topic.rounds)} {expert}"


def _received(widget: str, topic: Topic, expert: str, then: Callable[[], None]) -> None:
    if not (message := st.session_state[widget].get("sent")):
        return
    st.session_state[draft_key(topic, expert)] = {name: message[name] for name in ("typed", "step", "serial")}

    def with_answer(meeting: Meeting, present: Topic) -> Meeting:
        answer = Answer(expert, accepted(topic.question, message["typed"]), message["keep"])
        if expert == GROUP:
            present = replace(present, outcome="consensus")
        elif not present.is_open:
            raise InputError("This round has closed, so the answer was not kept.", "Open another round.")
        return meeting.with_topic(present.with_answer(answer, len(present.rounds)))

    if "keep" in message:
        chair.change_topic(topic.key, with_answer)
        if "_problem" not in st.session_state:
            del st.session_state[draft_key(topic, expert)]
            then()


def _mathematics(prior: CategoricalPrior) -> None:
    entries = {region.entry_name(prior, entry): entry for entry in coherence.entries(prior)}
    left, right = st.columns(2, gap="large")
    with left:
        display.table(feedback.pair_table(prior), "Pair probabilities")
        st.caption("The chance of each pair of categories for two units. None may be negative.")
        display.chart(charts.eigenvalues(prior.check()), "eigenvalues")
        st.caption("Every bar must be above zero. R is the doubt about the shares, and V_s how units vary given them.")
    if len(entries) > 1:
        with right, st.container(horizontal=True):
            across = widgets.choose("Correlation across", list(entries), "priors.across")
            up = widgets.choose("Correlation up", [name for name in entries if name != across], "priors.up")
        with right:
            display.chart(state.remember(charts.region, prior, entries[across], entries[up]), "region")


def show(topic: Topic, expert: str, then: Callable[[], None]) -> None:
    """An empty sheet, or the expert's own draft. `then` is called once an answer is kept."""
    question = topic.question
    stored = st.session_state.get(draft_key(topic, expert))
    draft = stored if isinstance(stored, dict) else {}
    typed = draft.get("typed", {})
    earlier = topic.last_by(expert)
    # A browser that reconnects to a restarted server must start its sheet again, from the saved draft.
    sitting = st.session_state.setdefault("_sitting", new_key())
    widget = f"_sheet {draft_key(topic, expert)} {sitting} {state.edition()} {earlier and earlier.key}"
    # Declared on each run, because a component belongs to the running server and not to this module.
    component = st.components.v2.component(
        "answer_sheet",
        html='<div class="root">\n</div>',
        css=sheet.source("sheet.css"),
        js=sheet.source("sheet.js") + sheet.source("dashboard.js"),
    )
    data = {
        "form": sheet.form(question),
        "draft": typed,
        "step": draft.get("step", 0),
        "earlier": earlier and earlier.typed,
        "reply": sheet.feedback(question, typed) | {"serial": draft.get("serial", "")},
    }
    component(key=widget, data=data, on_sent_change=lambda: _received(widget, topic, expert, then))
    prior = read(question, typed).prior
    if not (isinstance(prior, CategoricalPrior) and "fine" in typed and prior.check().eigenvalues):
        return
    if widgets.toggle("Draw the region in which the answers fit together", "priors.region"):
        _mathematics(prior)
