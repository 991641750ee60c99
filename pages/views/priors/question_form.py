"""Wording a question. It is a form, so its buttons send what is in the boxes, entered or not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from finpop.analysis import current
from finpop.reading.typed_lists import joined, split
from finpop.workshop import brief
from finpop.workshop.meeting import Link, Topic
from finpop.workshop.question import KINDS, LONGEST_NAME, MOST_GROUPS, PER, WAY_NAMES, WAYS, ExpertQuestion
from finpop.workshop.typed import parse
from pages.controls.offering import applicable
from pages.shell import state, widgets
from pages.shell.layout import plain_row
from pages.views.priors import chair, linking

Reader = Callable[[Any], object]
WHOM = {
    "population": "The whole population",
    "stratum": "Each stratum",
    "domain": "Each group",
    "cluster": "Each cluster",
}
_WHOM_HELP = (
    "An opinion about the whole population counts once, however the results are broken down. "
    "Strata and clusters are the parts in which the sample was drawn; groups are any others, such as men and women."
)
_KIND_HELP = (
    "Bayes linear estimation uses an average, shares or a relationship. "
    "The predictive method uses shares, or how single values vary (its baseline, G0)."
)
NEW_VALUES = "From 0 to below 1: how much oftener values appear that the sample has not seen (Pitman-Yor's discount)."
FADING = "It then counts for nothing once everyone is sampled: its worth α is multiplied by 1 − n/N."


class Boxes:
    """Draws a form's boxes, and reads those that are on show. Each is named after the keyword that it gives."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self._shown: list[tuple[str, str, Reader]] = []

    def key(self, name: str, read: Reader = str.strip, start: str = "") -> str:
        """A box starts afresh when what it starts with changes."""
        key = f"{self.prefix} {name} {start}".strip()
        self._shown.append((name, key, read))
        return key

    def words(self, label: str, name: str, start: str, read: Reader = str.strip, **more: Any) -> None:
        st.text_input(label, start, key=self.key(name, read, start), **more)

    def names(self, label: str, name: str, start: Sequence[str], helped: str = "") -> None:
        helped += " Put double quotes around a name that holds a comma."
        self.words(f"{label}, with commas between", name, joined(start), lambda text: tuple(split(text)), help=helped)

    def number(self, label: str, name: str, helped: str, start: float | None = None, required: bool = False) -> None:
        def read(text: str) -> float | None:
            text = text.strip()
            return parse(text, label) if text or required else None

        self.words(label, name, f"{start:.12g}" if start else "", read, help=helped)

    def tick(self, label: str, name: str, helped: str, start: bool = False) -> None:
        st.checkbox(label, start, key=self.key(name, bool), help=helped)

    def keywords(self) -> dict[str, Any]:
        """For callbacks: what the boxes hold. A number that was left empty is left out."""
        return {name: value for name, key, read in self._shown if (value := read(st.session_state[key])) is not None}


def whom(offered: Sequence[str], chosen: str = "") -> dict[str, str]:
    """Whom an opinion can be about. Strata and clusters are left out if the sample is known to have none."""
    survey = state.survey()
    possible = applicable(WHOM, stratum=survey.strata, cluster=survey.cluster) if survey else WHOM
    return {per: WHOM[per] for per in offered if per == chosen or per in possible}


def _submit(boxes: Boxes, kind: str, per: str, link: Link, editing: str, answer: bool = False) -> None:
    with chair.refusing():
        before = chair.meeting()
        question = ExpertQuestion(kind=kind, per=per, **boxes.keywords())
        chair.change(before.with_question(question, link, editing))
        [added] = (topic.key for topic in chair.meeting().topics if not before.topic(topic.key))
        st.session_state.update({"_editing": "", "_form": st.session_state.get("_form", 0) + 1, "priors.topic": added})
        if answer:
            chair.answer_alone(added)


def _subject(key: str, kind: str, per: str, link: Link) -> tuple[str, str, Link]:
    """The choices that decide which boxes the form has."""

    def column(label: str, kind: str, value: str) -> str:
        offered = linking.columns_for(kind)
        if not offered:
            return value
        return widgets.choose(label, offered, f"{key} {label}", value, none="None yet") or ""

    with plain_row():
        kind = widgets.choose("Ask about", KINDS, f"{key} kind", kind, help=_KIND_HELP)
        per = widgets.choose_if_needed("Whom it is about", whom(PER[kind], per), f"{key} per", per, help=_WHOM_HELP)
        subject = column("Column in the data", kind, link.column)
        grouping = column("Groups of", "shares", link.grouping) if per == "domain" else ""
    return kind, per, replace(link, column=subject, grouping=grouping)


def _lists(boxes: Boxes, old: ExpertQuestion, kind: str, per: str, link: Link) -> None:
    if kind == "shares":
        boxes.names("Categories", "labels", old.labels or linking.values_of(link.column)[:MOST_GROUPS])
    elif kind == "regression":
        boxes.names("Depends on", "labels", old.labels)
        helped = "The intercept. Without it, and with one other quantity, this is the ratio model."
        boxes.tick("It has a starting level, and is not simply proportional", "intercept", helped, old.intercept)
    if per != "population":
        groups = old.groups or linking.groups_in_data(per, link.grouping)
        helped = "The experts answer for each. Leave it empty for one answer that holds in each."
        if per == "cluster":
            helped += " List every cluster of the population, sampled or not."
        boxes.names("Which ones", "groups", groups if len(groups) <= MOST_GROUPS else [], helped)


def _more(boxes: Boxes, old: ExpertQuestion, kind: str, per: str, clusters: bool) -> None:
    if per == "population":
        helped = "With it, the experts hear what their answer implies for the total."
        boxes.number("Size of the population", "size", helped, old.size)
    if clusters:
        helped = "For the clustered model: the standard deviation of the clusters' means."
        boxes.tick("Also ask how far clusters differ from one another", "clustered", helped, old.clustered)
    if kind == "average":
        return
    helped = "Groups whose sizes are unknown, such as men and women. This is the Dirichlet prior on composition."
    boxes.names("Also ask the sizes of these groups", "composition", old.composition, helped)
    boxes.number("Room for new values", "discount", NEW_VALUES, old.discount)
    boxes.tick("Let the opinion fade as the sample nears a census", "vanishing", FADING, old.vanishing)


def show(editing: Topic | None) -> None:
    """For a new question, which starts from the current one, or for rewording one that has no answers yet."""
    replacing = ""
    old = ExpertQuestion("?")
    kind = "average"
    link = Link()
    if editing:
        replacing = editing.key
        old = editing.question
        kind = old.kind
        link = editing.link
    elif asked := state.question():
        kind = brief.kind_for(asked)
        link = Link(current.subject(asked), str(next(iter(asked.groupings), "")))
    boxes = Boxes(f"_question {replacing} {st.session_state.get('_form', 0)} {state.edition()}")
    kind, per, link = _subject(f"{boxes.prefix} {kind} {link}", kind, old.per, link)
    linking.doubt_columns(link)
    with st.form(f"{boxes.prefix} form", border=False, enter_to_submit=False):
        with plain_row():
            example = "Such as main way to work" if kind == "shares" else "Such as monthly wage"
            named = state.variable(link.column).label[:LONGEST_NAME] or link.column
            boxes.words("Quantity", "quantity", old.quantity if editing else named, placeholder=example)
            if kind != "shares":
                boxes.words("Unit", "unit", old.unit, placeholder="Such as dollars")
            boxes.words("Of whom, in words", "population", old.population, placeholder="Such as all workers")
        _lists(boxes, old, kind, per, link)
        with plain_row():
            ways = WAYS[kind]
            at = ways.index(old.way) if editing and old.way in ways else 0
            key = boxes.key("way", start=kind)
            st.selectbox("The experts give", ways, at, WAY_NAMES.__getitem__, key=key, width=260)
            st.text_area("Background that all should know", old.background, 68, key=boxes.key("background"))
        average = kind == "average"
        clusters = average and (old.clustered or bool(whom(["cluster"])))
        if kind == "baseline" or clusters or (average and per == "population"):
            with st.expander("More"):
                _more(boxes, old, kind, per, clusters)
        alone = chair.meeting().alone
        submit = partial(_submit, boxes, kind, per, link, editing=replacing)
        with plain_row():
            if alone:
                st.form_submit_button("Answer it myself", on_click=partial(submit, answer=True), type="primary")
            label = "Save the question" if editing else "Add the question"
            st.form_submit_button(label, on_click=submit, type="secondary" if alone else "primary")
