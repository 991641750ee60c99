"""Wording a question. It is a form, so its buttons send what is in the boxes, entered or not."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import streamlit as st

from finpop.analysis import current
from finpop.reading.typed_lists import joined, split
from finpop.workshop import brief
from finpop.workshop.meeting import Link, Topic
from finpop.workshop.question import KINDS, LONGEST_NAME, MOST_GROUPS, PER, WAY_NAMES, WAYS, ExpertQuestion
from finpop.workshop.typed import parse
from pages.shell import state, widgets
from pages.views.priors import chair, linking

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


@dataclass
class _Boxes:
    """Draws the form's boxes, and knows which are on show. Each is named after a field of the question."""

    prefix: str
    keys: dict[str, str] = field(default_factory=dict)

    def key(self, name: str, start: object = "") -> str:
        """A box starts afresh when what it starts with changes."""
        self.keys[name] = f"{self.prefix} {name} {start}"
        return self.keys[name]

    def words(self, label: str, name: str, start: str, example: str = "", helped: str | None = None) -> None:
        st.text_input(
            label, start, key=self.key(name, start), placeholder=example and f"Such as {example}", help=helped
        )

    def names(self, label: str, name: str, start: Sequence[str], helped: str = "") -> None:
        helped += " Put double quotes around a name that holds a comma."
        self.words(f"{label}, with commas between", name, joined(start), helped=helped)

    def tick(self, label: str, name: str, start: bool, helped: str) -> None:
        st.checkbox(label, start, key=self.key(name), help=helped)

    def text(self, name: str) -> str:
        return st.session_state[self.keys[name]].strip() if name in self.keys else ""

    def ticked(self, name: str) -> bool:
        return name in self.keys and st.session_state[self.keys[name]]

    def question(self, kind: str, per: str) -> ExpertQuestion:
        return ExpertQuestion(
            self.text("quantity"),
            kind,
            self.text("way"),
            self.text("unit"),
            self.text("population"),
            self.text("background"),
            parse(self.text("size"), "Size of the population") if self.text("size") else None,
            per,
            tuple(split(self.text("groups"))),
            tuple(split(self.text("labels"))),
            kind != "regression" or self.ticked("intercept"),
            self.ticked("clustered"),
            tuple(split(self.text("composition"))),
            self.ticked("vanishing"),
            parse(self.text("discount") or "0", "Room for new values"),
        )


def whom(offered: Sequence[str], chosen: str = "") -> dict[str, str]:
    """Whom an opinion can be about. Strata and clusters are left out if the sample is known to have none."""
    survey = state.survey()
    lacks = {} if survey is None else {"stratum": not survey.strata, "cluster": not survey.cluster}
    return {per: WHOM[per] for per in offered if per == chosen or not lacks.get(per)}


def _submit(boxes: _Boxes, kind: str, per: str, link: Link, editing: str, answer: bool) -> None:
    with chair.refusing():
        known = {topic.key for topic in chair.meeting().topics}
        chair.change(chair.meeting().with_question(boxes.question(kind, per), link, editing))
        [added] = (topic.key for topic in chair.meeting().topics if topic.key not in known)
        st.session_state.update({"_editing": "", "_form": st.session_state.get("_form", 0) + 1, "priors.topic": added})
        if answer:
            chair.answer_alone(added)


def _subject(key: str, kind: str, per: str, link: Link) -> tuple[str, str, Link]:
    """The choices that decide which boxes the form has."""

    def choose(label: str, options: dict[str, str], value: str, helped: str | None = None) -> str:
        at = list(options).index(value) if value in options else 0
        return st.selectbox(label, list(options), at, options.__getitem__, key=f"{key} {label}", help=helped)

    def column(label: str, kind: str, value: str) -> str:
        offered = linking.columns_for(kind)
        return choose(label, {"": "None yet"} | dict(widgets.titled(offered)), value) if offered else value

    with st.container(horizontal=True, gap="xsmall"):
        kind = choose("Ask about", KINDS, kind, _KIND_HELP)
        scopes = whom(PER[kind], per)
        per = choose("Whom it is about", scopes, per, _WHOM_HELP) if len(scopes) > 1 else "population"
        link = replace(link, column=column("Column in the data", kind, link.column))
        grouped = per == "domain"
        return kind, per, replace(link, grouping=column("Groups of", "shares", link.grouping) if grouped else "")


def _lists(boxes: _Boxes, old: ExpertQuestion, kind: str, per: str, link: Link) -> None:
    if kind == "shares":
        boxes.names("Categories", "labels", old.labels or linking.values_of(link.column)[:MOST_GROUPS])
    elif kind == "regression":
        boxes.names("Depends on", "labels", old.labels)
        helped = "The intercept. Without it, and with one other quantity, this is the ratio model."
        boxes.tick("It has a starting level, and is not simply proportional", "intercept", old.intercept, helped)
    if per != "population":
        groups = old.groups or linking.groups_in_data(per, link.grouping)
        helped = "The experts answer for each. Leave it empty for one answer that holds in each."
        helped += " List every cluster of the population, sampled or not." * (per == "cluster")
        boxes.names("Which ones", "groups", groups if len(groups) <= MOST_GROUPS else [], helped)


def _more(boxes: _Boxes, old: ExpertQuestion, kind: str, per: str, clusters: bool) -> None:
    if per == "population":
        helped = "With it, the experts hear what their answer implies for the total."
        boxes.words("Size of the population", "size", "" if old.size is None else f"{old.size:.12g}", helped=helped)
    if clusters:
        helped = "For the clustered model: the standard deviation of the clusters' means."
        boxes.tick("Also ask how far clusters differ from one another", "clustered", old.clustered, helped)
    if kind == "average":
        return
    helped = "Groups whose sizes are unknown, such as men and women. This is the Dirichlet prior on composition."
    boxes.names("Also ask the sizes of these groups", "composition", old.composition, helped)
    boxes.words("Room for new values", "discount", f"{old.discount:g}" * bool(old.discount), helped=NEW_VALUES)
    boxes.tick("Let the opinion fade as the sample nears a census", "vanishing", old.vanishing, FADING)


def _from_the_current_question() -> tuple[str, Link]:
    """The kind and the columns that a new question starts with."""
    if (asked := state.question()) is None:
        return "average", Link()
    return brief.kind_for(asked), Link(current.subject(asked), str(next(iter(asked.groupings), "")))


def show(editing: Topic | None) -> None:
    """For a new question, or for rewording one that has no answers yet."""
    replacing = editing.key if editing else ""
    boxes = _Boxes(f"_question {replacing} {st.session_state.get('_form', 0)} {state.edition()}")
    old = editing.question if editing else ExpertQuestion("?")
    kind, link = (old.kind, editing.link) if editing else _from_the_current_question()
    kind, per, link = _subject(f"{boxes.prefix} {kind} {link.column}", kind, old.per, link)
    linking.doubt_columns(link)
    with st.form(f"{boxes.prefix} form", border=False, enter_to_submit=False):
        with st.container(horizontal=True, gap="xsmall"):
            example = "main way to work" if kind == "shares" else "monthly wage"
            named = state.codebook().of(link.column).label[:LONGEST_NAME] or link.column
            boxes.words("Quantity", "quantity", old.quantity if editing else named, example)
            if kind != "shares":
                boxes.words("Unit", "unit", old.unit, "dollars")
            boxes.words("Of whom, in words", "population", old.population, "all workers")
        _lists(boxes, old, kind, per, link)
        with st.container(horizontal=True, gap="xsmall"):
            ways = WAYS[kind]
            at = ways.index(old.way) if editing and old.way in ways else 0
            st.selectbox("The experts give", ways, at, WAY_NAMES.__getitem__, key=boxes.key("way", kind), width=260)
            st.text_area("Background that all should know", old.background, 68, key=boxes.key("background"))
        clusters = kind == "average" and (old.clustered or bool(whom(["cluster"])))
        if kind == "baseline" or clusters or (kind, per) == ("average", "population"):
            with st.expander("More"):
                _more(boxes, old, kind, per, clusters)
        buttons = {"Answer it myself": True} if chair.meeting().alone else {}
        buttons["Save the question" if editing else "Add the question"] = False
        with st.container(horizontal=True):
            for at, (label, answer) in enumerate(buttons.items()):
                arguments = boxes, kind, per, link, replacing, answer
                st.form_submit_button(label, on_click=_submit, args=arguments, type="secondary" if at else "primary")
