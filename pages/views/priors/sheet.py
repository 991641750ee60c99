"""The sheet on which an expert, or the group, answers one of the meeting's questions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import streamlit as st

from finpop.presenting.charts import priors as charts
from finpop.workshop import feedback, region
from finpop.workshop.meeting import GROUP, Answer, Round, Topic
from finpop.workshop.reading import read
from finpop_core.base.errors import InputError
from finpop_core.priors import coherence
from finpop_core.priors.categorical import CategoricalPrior
from pages.controls import answer_sheet
from pages.shell import display, state, widgets
from pages.shell.layout import button, centred_row, panes, plain_row
from pages.views.priors import chair


def draft_key(topic: Topic, expert: str) -> str:
    """The setting that holds what someone has typed so far in the present round."""
    return f"priors.draft {topic.key} {len(topic.rounds)} {expert}"


def _mathematics(prior: CategoricalPrior) -> None:
    entries = {region.entry_name(prior, entry): entry for entry in coherence.entries(prior)}
    left, right = panes(2)
    with left:
        display.table(feedback.pair_table(prior), "Pair probabilities")
        st.caption("The chance of each pair of categories for two units. None may be negative.")
        display.chart(charts.eigenvalues(prior.check()), "eigenvalues")
        st.caption("Every bar must be above zero. R is the doubt about the shares, and V_s how units vary given them.")
    if len(entries) > 1:
        with right:
            with plain_row():
                across = widgets.choose("Correlation across", list(entries), "priors.across")
                up = widgets.choose("Correlation up", [name for name in entries if name != across], "priors.up")
            display.chart(state.remember(charts.region, prior, entries[across], entries[up]), "region")


def _heading(words: str, back: str, leave: Callable[[], None]) -> None:
    with centred_row():
        display.text(words)
        button(back, leave, type="tertiary")


def show(topic: Topic, expert: str) -> None:
    """An empty sheet, or the expert's own draft. A kept answer leads on to the list of experts, or to the result."""
    meeting = chair.meeting()
    question = topic.question
    consensus = expert == GROUP
    shared = not (consensus or meeting.alone)
    leave = partial(chair.go, "answer" if shared else "result")
    if shared:
        _heading(f"{meeting.names[expert]}, round {len(topic.rounds)}", "Not you? Back to the list", leave)
    elif consensus:
        asks = "The consensus: what would an impartial observer believe, having heard everyone?"
        _heading(asks, "Back to the result", leave)

    def with_answer(present: Topic, answer: Answer) -> Topic:
        if consensus:
            present = replace(present, outcome="consensus")
        elif not present.last_round.is_open_to(expert):
            raise InputError("This round has closed, so the answer was not kept.", "Open another round.")
        return present.with_answer(answer, len(present.rounds))

    def keep(boxes: dict[str, str], key: str) -> None:
        chair.edit_topic(topic.key, with_answer, Answer(expert, boxes, key))
        if "_problem" not in st.session_state:
            leave()

    if shared:
        # Anyone may press a name on this computer, so it recalls only what the room has already seen under that name.
        seen = replace(topic, rounds=tuple(each if each.revealed else Round() for each in topic.rounds))
        earlier = None if meeting.anonymous else seen.recalled(expert)
    else:
        earlier = topic.recalled(expert)
    typed = answer_sheet.show(question, draft_key(topic, expert), earlier, keep, may_decline=shared)
    prior = read(question, typed).prior
    if isinstance(prior, CategoricalPrior) and "fine" in typed and prior.check().eigenvalues:
        label = "Draw the region in which the answers fit together"
        if widgets.toggle(label, "priors.region"):
            _mathematics(prior)
