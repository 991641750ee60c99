"""Saying where in the data a prior's subject is, and taking a prior to the Estimate page."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import streamlit as st

from finpop.analysis import current
from finpop.reading.typed_lists import joined
from finpop.workshop.meeting import Link
from finpop.workshop.named import NamedPrior
from finpop.workshop.question import ExpertQuestion
from finpop_core.base.errors import quoted
from finpop_core.base.labels import match, text
from finpop_core.base.notes import Caution
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from pages.controls.offering import columns_of
from pages.shell import display, doubts, frame, state, widgets
from pages.shell.layout import button

MOST_MATCHED = 30


def columns_for(kind: str) -> list[str]:
    """The sample's columns that a question of this kind can be about."""
    table = state.frame()
    return [] if table is None else columns_of(table, "categories" if kind == "shares" else "numeric")


def values_of(column: str | None) -> list[str]:
    """A column's labels; none if the sample lacks it."""
    table = state.frame()
    return state.labels(table, column) if table is not None and column and column in table else []


def groups_in_data(per: str, grouping: str) -> list[str]:
    """The labels of the sample's strata or clusters, or of a grouping column."""
    survey = state.survey()
    if per == "domain" or survey is None:
        return values_of(grouping)
    if per == "stratum":
        return list(map(text, survey.stratum_labels)) if survey.strata else []
    if per != "cluster":
        return []
    sizes = state.tables().get("cluster sizes")
    return values_of(survey.cluster) if sizes is None else list(map(text, sizes.iloc[:, 0]))


def doubt_columns(link: Link) -> None:
    """Point out the likely non-answers in a question's columns."""
    table = state.frame()
    if table is not None:
        doubts.about_columns(name for name in (link.column, link.grouping) if name in table)


def _pick(label: str, options: Sequence[str], value: str, key: str, picked: Callable[[str], None]) -> None:
    box = partial(st.selectbox, options=options, index=None, format_func=widgets.namer(options))
    widgets.tied(box, label, key, value if value in options else None, lambda chosen: picked(chosen or ""))


def controls(key: str, question: ExpertQuestion, link: Link, changed: Callable[[Link], None]) -> None:
    """The column, and a partner for each label that the data spell differently. `changed` is a callback."""
    if state.frame() is None:
        return
    grouping = link.grouping
    column = link.column or question.quantity
    offered = columns_for(question.kind)
    _pick("Its column in the data", offered, column, f"_column {key}", lambda name: changed(replace(link, column=name)))
    composition = question.composition
    groups = (*question.groups, *composition)
    if (question.per == "domain" and question.groups) or composition:
        label = "The column that holds the groups"
        groupings = columns_for("shares")
        _pick(label, groupings, grouping, f"_by {key}", lambda name: changed(replace(link, grouping=name)))
    if column not in offered:
        return
    named = offered if question.kind == "regression" else values_of(column)
    in_data = [*groups_in_data(question.per, grouping), *values_of(grouping)]
    strange: dict[str, list[str]] = {}
    for ours, theirs in ((question.labels, named), (tuple(dict.fromkeys(groups)), list(dict.fromkeys(in_data)))):
        found = match(ours, theirs)
        spare = [label for at, label in enumerate(theirs) if at not in found]
        strange |= {label: spare for label, at in zip(ours, found, strict=True) if at < 0 and spare}
    if not strange:
        return

    renames = link.renames

    def rename(old: str, new: str) -> None:
        changed(replace(link, renames={ours: theirs for ours, theirs in {**renames, old: new}.items() if theirs}))

    with st.popover("Match the names", icon=":material/link:"):
        for label, spare in list(strange.items())[:MOST_MATCHED]:
            now = renames.get(label, "")
            _pick(f"'{label}' in the data is", spare, now, f"_match {key} {label}", partial(rename, label))
    unmatched = [label for label in strange if label not in renames]
    if unmatched:
        display.notes([Caution(f"The data have no {quoted(unmatched)}.")])


def is_linked(named: NamedPrior) -> bool:
    """Whether the sample has a suitable column under the prior's variable."""
    return named.variable in columns_for(named.kind)


def model_settings(named: NamedPrior) -> dict[str, object]:
    """The Bayes linear model that a prior speaks to."""
    prior = named.prior
    survey = state.survey()
    if isinstance(prior, RegressionPrior) and prior.labels:
        covariates = list(prior.labels)
        coefficients = len(prior.a)
        return {
            "options.model": "ratio" if coefficients == 1 else "regression",
            "options.covariates": covariates,
            "options.ratio_to": covariates[0],
            "options.intercept": coefficients > len(covariates),
        }
    if not (isinstance(prior, MomentPrior) and survey and survey.cluster):
        return {"options.model": "stratified"}
    each = prior.per == "cluster"
    model = "clustered" if each or prior.cluster_sd is not None else "stratified"
    return {"options.model": model, "options.every_cluster": each}


def statistic_for(named: NamedPrior) -> str:
    """What is first estimated with a prior."""
    return "proportion" if named.kind == "shares" else "mean"


def _use(named: NamedPrior, grouping: str) -> None:
    prior = named.prior
    variable = named.variable
    statistic = statistic_for(named)
    chosen: dict[str, object] = {current.opinion_key(variable): named.name, "question.source": "sample"}
    asked = state.question()
    if is_linked(named):
        chosen |= model_settings(named)
        if grouping:
            chosen["question.by"] = [grouping]
        if not (asked and asked.variable == variable and current.method_for(prior, asked.statistic)):
            chosen |= current.asking(variable, statistic)
    elif isinstance(prior, CategoricalPrior | MomentPrior):
        chosen |= {
            "question.source": "summaries",
            "summary.prior": named.name,
            "summary.variable": variable,
            "summary.statistic": statistic,
        }
        if labels := prior.labels:
            chosen["summary.strata" if isinstance(prior, MomentPrior) else "summary.categories"] = joined(labels)
    state.set_settings(chosen)
    frame.go_to("estimate")


def use_button(named: NamedPrior, link: Link) -> None:
    """Opens the Estimate page on the prior's variable, with a method that takes it."""
    unlinked = state.frame() is not None and not is_linked(named)
    suits_summaries = named.kind in ("shares", "average")
    button(
        "Use with typed summaries" if unlinked and suits_summaries else "Use in an estimate",
        _use,
        named,
        link.grouping,
        type="secondary" if unlinked else "primary",
        disabled=named.draft or (unlinked and not suits_summaries),
        icon=":material/calculate:",
    )
