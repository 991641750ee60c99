"""Every prior of the analysis: looking at one, linking, revising, pooling, sending and receiving."""

from collections.abc import Mapping
from functools import partial

import streamlit as st

from finpop.analysis import saved
from finpop.presenting.charts import priors as charts
from finpop.workshop import feedback, library, pools
from finpop.workshop.meeting import Link
from finpop.workshop.named import NamedPrior
from finpop.workshop.question import KINDS
from finpop.workshop.reopening import reopened
from finpop_core.base.notes import Caution
from pages.controls import opinion_picker
from pages.shell import display, state, widgets
from pages.shell.layout import button, control_row, panes, plain_row
from pages.views.priors import chair, linking, sheet

WEIGHT = "Weight in the pool"


def _set(priors: Mapping[str, NamedPrior]) -> None:
    state.update(priors=pools.following(priors))


def add(named: NamedPrior) -> None:
    """For callbacks: keep a prior under a free name, and show it."""
    name = state.add_prior(named)
    _set(state.priors())
    state.set_settings({"priors.view": "library", "priors.shown": name, "priors.pooled": []})


def _delete(name: str) -> None:
    before = state.priors()
    others = dict(before)
    others.pop(name, None)
    _set(others)
    # A pool goes with its last member, and comes back with it.
    st.session_state["_deleted"] = [named for other, named in before.items() if other not in state.priors()]


def _restore() -> None:
    _set(library.joined(state.priors(), st.session_state.pop("_deleted")))


def _import(key: str) -> None:
    for file in st.session_state[key]:
        with state.refusing(f"{file.name}: "):
            _set(library.joined(state.priors(), saved.import_priors(file.getvalue())))
    state.set_settings({})


def _revise(named: NamedPrior) -> None:
    with chair.refusing():
        question, typed = reopened(named)
        chair.change(chair.meeting().with_question(question, library.link_of(named)))
        topic = chair.meeting().topics[-1]
        chair.answer_alone(topic.key)
        st.session_state[sheet.draft_key(topic, st.session_state["priors.answering"])] = {"typed": typed}


def _relink(name: str, link: Link) -> None:
    with chair.refusing():
        priors = state.priors()
        _set({**priors, name: library.linked(priors[name], link)})


def _actions(named: NamedPrior, link: Link) -> None:
    name = named.name
    topic = chair.meeting().topic(named.topic)
    if not (topic or named.members):
        with display.guarded():
            question, _ = reopened(named)
            linking.controls(name, question, link, partial(_relink, name))
    with plain_row():
        linking.use_button(named, topic.link if topic else link)
        if topic:
            button("Go to its question", chair.go, "result", topic.key)
            return
        if not named.is_pool:
            button("Revise", _revise, named, help="As a new question. This prior stays as it is.")
        button("Delete", _delete, name)


def _pooling(named: NamedPrior) -> dict[str, NamedPrior]:
    """Pool this prior with those that the user picks. Returns what there is to draw."""
    priors = state.priors()
    others = [name for name, other in priors.items() if other is not named and pools.can_join(other, named)]
    if not (others and pools.can_join(named, named)):
        return {name: priors[name] for name in named.members if name in priors} | {named.name: named}
    names = [named.name, *widgets.several("Compare and pool with", others, "priors.pooled", placeholder="Nobody")]
    shown = {name: priors[name] for name in names}
    if len(names) > 1:
        with display.guarded():
            weights = widgets.numbers("Prior", "priors.weights", names, {WEIGHT: 1})[WEIGHT].to_dict()
            pooled = pools.pool_of(f"Pool on {named.variable or named.name}", weights, priors)
            shown["Their pool"] = pooled
            button("Keep the pool", _keep_pool, pooled, help="It follows its members.")
    return shown


def _keep_pool(pooled: NamedPrior) -> None:
    """The weights are read again, since one may have been typed after this button was drawn."""
    typed = {name: st.session_state.get(f"priors.weights.{name}.{WEIGHT}", old) for name, old in pooled.members.items()}
    with chair.refusing():
        add(pools.pool_of(pooled.name, typed, state.priors()))


def _one(priors: Mapping[str, NamedPrior]) -> None:
    top = st.container()
    left, right = panes([5, 6])
    with left:
        named = priors[widgets.choose("Prior", opinion_picker.titled(priors), "priors.shown", state.opinion())]
        prior = named.prior
        variable = state.variable(named.variable).label or named.variable
        about = KINDS[named.kind]
        if variable:
            about += f": {variable}"
        if named.expert:
            about += f", from {named.expert}"
        display.aside(f"{about}. {pools.describe_pool(named, priors) if named.members else named.rationale}")
        link = library.link_of(named)
        _actions(named, link)
        shown = _pooling(named)
    with top:
        linking.doubt_columns(link)
    with right:
        if named.draft:
            st.error("This is a draft: its judgements do not fit together. Revise it.", icon=":material/error:")
            display.notes(Caution(f"Fails: {each.name}. {each.detail}") for each in prior.check().failures)
        elif feedback.ranges(prior):
            first, *others = feedback.implications(prior)[:4]
            display.answer(first)
            display.chart(charts.beliefs({name: each.prior for name, each in shown.items()}, variable), "beliefs")
            display.notes(others)
        with st.expander("Its numbers"):
            display.notes(f"{name}: {value}" for name, value in feedback.parameters(prior).items())


def show() -> None:
    """One prior at a time, above the import and the export."""
    if priors := state.priors():
        _one(priors)
    else:
        display.info("No prior is saved yet. Prepare a question, or import those that experts have sent.")
    with control_row():
        label = "Import priors that others have exported"
        key = f"_import {state.edition()}"
        st.file_uploader(label, key=key, accept_multiple_files=True, on_change=_import, args=(key,))
        export = partial(saved.export_priors, priors.values())
        display.download("Export all priors", export, "priors.json", disabled=not priors)
        if deleted := st.session_state.get("_deleted"):
            button(f"Bring back '{deleted[0].name}'", _restore, icon=":material/undo:")
