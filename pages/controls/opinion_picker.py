"""The current opinion: choosing it, adding one on the spot, and the methods that follow from it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NoReturn

import streamlit as st

from finpop.analysis import current
from finpop.analysis.analysis import Job
from finpop.workshop import brief
from finpop.workshop.question import OF_NONRESPONDENTS, ExpertQuestion
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.estimators.question import Question
from pages.controls import answer_sheet
from pages.shell import display, frame, state, widgets
from pages.shell.layout import button, centred_row

NONE = "None: the data alone"
_ANOTHER = "(add another)"


def usable_priors(method: str, statistic: str) -> list[str]:
    """The names of the saved priors that a method can use for a statistic."""
    return [
        name
        for name, named in state.priors().items()
        if METHODS[method].accepts(named.prior, statistic) and not named.variable.endswith(OF_NONRESPONDENTS)
    ]


def about(asked: Question) -> list[str]:
    """The names of the saved priors that are about the question's variable, or about none, and can be used on it."""
    return [
        name
        for name, named in state.priors().items()
        if named.variable in ("", current.subject(asked)) and current.method_for(named.prior, asked.statistic)
    ]


def method_of(opinion: str | None, asked: Question) -> str | None:
    """The method that follows from an opinion, if there is one and it bears on the question."""
    return opinion and current.method_for(state.priors()[opinion].prior, asked.statistic)


def with_priors(job: Job, **names: str | list[str] | dict[str, str] | None) -> Job:
    """The job with the name of a prior for each keyword that has one."""
    return replace(job, priors=job.priors | {keyword: name for keyword, name in names.items() if name})


def titled(names: Iterable[str]) -> dict[str, str]:
    """A draft is listed, and refused when it is run."""
    priors = state.priors()
    return {name: f"{name} (draft)" if priors[name].draft else name for name in names}


def _take_up(name: str, setting: str) -> None:
    st.session_state[setting] = name
    answer_sheet.close()


def choose(asked: Question) -> str | None:
    """The one control for the opinion: a button while there is none, and then a list. It returns the one in use."""
    setting = current.opinion_key(current.subject(asked))
    name = st.session_state.get(setting)
    if name not in list(state.priors()):
        if about(asked) or brief.can_ask(asked):
            helped = "What you or an expert believed beforehand: a prior."
            button("Add an opinion", answer_sheet.open_for, setting, icon=":material/psychology:", help=helped)
        return None
    options = titled([*about(asked), str(name)]) | {_ANOTHER: "Add another ..."}
    widgets.choose("Opinion", options, setting, none=NONE, width=220, label_visibility="collapsed")
    if method_of(name, asked):
        return name
    st.caption(f"This opinion says nothing of a {asked.statistic}, and is not used.")
    return None


def sheet(question: ExpertQuestion, draft: str, setting: str, column: str = "") -> NoReturn:
    """End the page with an answer sheet. The answer becomes a prior about `column`, whose name goes into `setting`."""

    def keep(typed: dict[str, str], _: str) -> None:
        _take_up(state.add_prior(brief.named(question, typed, column)), setting)

    answer_sheet.show(question, f"priors.draft of {draft}", None, keep)
    raise frame.Finished


def sheet_if_asked(asked: Question, key: str = current.KEY) -> None:
    """While an opinion is being added, the answer sheet takes the place of the result, which would anchor it."""
    column = current.subject(asked)
    setting = current.opinion_key(column, key)
    if st.session_state.get(setting) == _ANOTHER:
        st.session_state[setting] = ""
        answer_sheet.open_for(setting)
    if answer_sheet.opened() != setting:
        return
    with centred_row():
        answer_sheet.back_button()
        if saved := titled(about(asked)):
            with st.popover("Use a saved opinion"):
                for name, title in saved.items():
                    button(title, _take_up, name, setting, key=f"_use {name}", type="tertiary")
        frame.link("priors", "Ask several experts, or about each group")
    if brief.can_ask(asked) and state.has(column):
        question = brief.question(asked, state.variable(column).label, partial(state.labels, state.sample(), column))
        sheet(question, f"{column} {question.kind} {question.labels}", setting, column)
    raise frame.Finished


def prior(method: str, asked: Question, key: str, usual: str | None = None) -> str | None:
    """Choose among all the saved priors that a method can use."""
    names = titled(usable_priors(method, asked.statistic))
    chosen = widgets.choose_if_needed(f"Prior for {METHODS[method].label}", names, key, usual, none=NONE, width=260)
    stated_for = state.priors()[chosen].variable if chosen else ""
    subject = current.subject(asked)
    if stated_for not in ("", subject):
        display.warning(f"'{chosen}' was stated for {stated_for}, not for {subject}.")
    return chosen


def methods(
    asked: Question,
    opinion: str | None,
    key: str,
    priors_key: str = current.KEY,
    offered: Sequence[str] = (),
    usual: Sequence[str] = (),
) -> dict[str, str | None]:
    """Each method to run, with its prior. Until the user picks some, there is the one that follows from the opinion."""
    offered = offered or domain_methods(asked.statistic)
    helped = (
        "Direct uses the weights alone. Predictive simulates the unsampled units. Bayes linear blends a prior mean "
        "with the sample. The published rule is for replication: its intervals are too narrow."
    )
    labels = {each: METHODS[each].label for each in offered}
    picked = widgets.several("Methods", labels, key, usual, pills=True, help=helped)
    chosen = [each for each in offered if each in picked]
    own = method_of(opinion, asked)
    if not chosen:
        method = own or offered[0]
        st.caption(f"With none chosen, the method follows from the opinion. Here it is {labels[method]}.")
        return {method: opinion}
    # Methods that take the same kinds of prior share one, so that they can be compared.
    by_kind: dict[tuple[type, ...], str | None] = {}
    found = {}
    for method in chosen:
        kind = METHODS[method].priors
        if kind not in by_kind:
            setting = current.prior_key(priors_key, method, opinion)
            by_kind[kind] = prior(method, asked, setting, opinion)
        found[method] = by_kind[kind]
    heard = any(found.values()) or any(opinion in usable_priors(method, asked.statistic) for method in chosen)
    return {own: opinion, **found} if own and not heard and own not in found else found
