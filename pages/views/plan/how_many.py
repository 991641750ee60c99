"""How many units a survey needs."""

from functools import partial
from typing import Any, NoReturn

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis import policies
from finpop.planning.allocation import ALLOCATIONS
from finpop.planning.opinion import Opinion
from finpop.planning.size import Plan, sample_size
from finpop.presenting import plans
from finpop.workshop.named import NamedPrior
from finpop.workshop.question import OF_NONRESPONDENTS, ExpertQuestion
from finpop_core.base.errors import InputError
from finpop_core.priors.kinds import Prior
from pages.controls import answer_sheet, opinion_picker, publishing
from pages.shell import display, state, widgets
from pages.shell.layout import button, control_row, plain_row, popover
from pages.views.plan import spread

KINDS = {"share": "A share", "mean": "A mean", "total": "A total", "rare": "A rare failure"}
AIMS = {"margin": "A margin of error", "budget": "A budget", "groups": "A margin in each group"}
OPINION = "planning.opinion"


def chosen_opinion() -> NamedPrior | None:
    """The one that the plan counts on."""
    return state.priors().get(st.session_state.get(OPINION, ""))


def _usable(shares: bool) -> list[str]:
    found = []
    for name, named in state.priors().items():
        opinion = state.if_possible(Opinion.of, named.prior)
        if opinion and opinion.is_share == shares and not named.variable.endswith(OF_NONRESPONDENTS):
            found.append(name)
    return found


def _sheet(shares: bool) -> NoReturn:
    answer_sheet.back_button()
    quantity = widgets.words("What will you measure?", "planning.quantity", "answer", width=320).strip()
    labels = ("yes", "no") if shares else ()
    question = ExpertQuestion(quantity, "shares" if shares else "average", labels=labels, brief=True)
    opinion_picker.sheet(question, f"a plan {question.kind}", OPINION)


def _opinion(shares: bool) -> Prior | None:
    with st.popover("Opinion", icon=":material/psychology:"):
        name = widgets.choose("Count on", _usable(shares), OPINION, none="None: the sample alone")
        button("Add an opinion", answer_sheet.open_for, OPINION)
        if name:
            publishing.choose_doubt()
    return state.priors()[name].prior if name else None


def _field(strata: pd.DataFrame | None, aim: str) -> dict[str, Any]:
    """The controls of the popover 'The field'."""
    asked: dict[str, Any] = {"response_rate": _response_rate()}
    with plain_row():
        size = widgets.number("Answers in each cluster", "planning.cluster", None, 1.0, help="Empty for no clusters.")
        helped = "The intraclass correlation. It is often 0.02 to 0.1 for neighbours, and 0.2 for pupils of one school."
        if size:
            icc = widgets.number("How alike they are", "planning.icc", 0.05, 0.0, 1.0, help=helped)
            asked.update(cluster_size=size, icc=icc)
    labels = list(strata.index) if strata is not None and len(strata) > 1 else []
    if labels and aim != "groups":
        asked["allocation"] = widgets.choose("Share the sample out", ALLOCATIONS, "planning.allocation")
    if aim == "budget" or asked.get("allocation") == "optimal":
        heading = "Cost of a unit"
        typed = widgets.numbers("Stratum", "planning.costs", labels or [""], {heading: 1.0})
        costs = typed[heading].fillna(1).to_numpy()
        if strata is None:
            asked["unit_cost"] = costs[0]
        else:
            asked["strata"] = strata.assign(cost=costs)
        if size:
            asked["cluster_cost"] = widgets.number("Cost of a cluster", "planning.cluster cost", 0.0, 0.0)
    return asked


def _response_rate() -> float:
    return widgets.number("Expected response, %", "planning.response", 100.0, 1.0, 100.0, width=200) / 100


def _rare(row: DeltaGenerator, prior: Prior | None) -> Plan:
    with row:
        limit = widgets.number("Show that it is under, %", "planning.limit", 5.0, 0.01, 99.0, width=190)
        with st.popover("The population"):
            expected = widgets.number("Failures to expect, %", "planning.expected", 0.0, 0.0, 99.0)
            population = widgets.number("Its size, if known", "planning.population", None, 2.0)
            rate = _response_rate()
    planned = partial(sample_size, limit=limit / 100, share=expected / 100, population=population, response_rate=rate)
    plan = planned(prior=prior)
    found = f"at most {expected:g}% fail" if expected else "none fails"
    said = [
        f"Check {plan.n:,} units, drawn at random. If {found}, you can be 95% sure that under {limit:g}% of all do."
    ]
    if prior:
        said.append(f"That takes the opinion at its word. Without it you need {planned().n:,}.")
    display.answer(*said)
    return plan


def _hand_on(plan: Plan, strata: str | None = None) -> None:
    """The next view starts from this plan."""
    onward: dict[str, object] = {"planning.view": "draw", "planning.n": plan.n, "planning.by stratum": None}
    per_cluster = plan.cluster_size
    if per_cluster > 1:
        onward["planning.n"] = round(plan.responses / per_cluster + 0.499)
        onward["planning.per cluster"] = float(round(per_cluster * plan.n / plan.responses))
    elif strata:
        onward["planning.by stratum"] = {"column": strata, "n": plan.table["n"].to_dict()}
    if strata:
        onward["planning.draw strata"] = strata
    button("Draw this sample", st.session_state.update, onward, icon=":material/arrow_forward:")


def show(row: DeltaGenerator) -> None:
    """The aim and what is known, then the size and its fan."""
    with row:
        kind = widgets.choose("To estimate", KINDS, "planning.kind", width=150)
    shares = kind in ("share", "rare")
    if answer_sheet.opened():
        _sheet(shares)
    second = control_row()
    with second:
        prior = _opinion(shares)
    if kind == "rare":
        _hand_on(_rare(row, prior))
        return
    with row:
        aim = widgets.choose("I have", AIMS, "planning.aim", width=215)
        budgeted = aim == "budget"
        margin = "Margin, ± points" if shares else "Margin, ±"
        label = "Budget" if budgeted else margin
        key = "planning.budget" if budgeted else f"planning.margin of a {kind}"
        amount = widgets.number(label, key, 3.0 if shares and not budgeted else None, 0.0, width=170)
    with second:
        with popover("The population", width=520):
            known = spread.ask(shares, prior)
        with popover("The field", width=460):
            asked = known.keywords | _field(known.keywords.get("strata"), aim)
    asked["statistic"] = "total" if kind == "total" else "mean"
    if not amount or asked.get("sd", 1) is None:
        display.aside("Type what you aim for above, and a guess of the spread under 'The population'.")
        return
    scale = 100 if shares else 1
    if budgeted:
        asked["budget"] = amount
    else:
        asked["margin"] = amount / scale
    if aim == "groups":
        if "strata" not in asked or prior:
            raise InputError("This needs groups, and no opinion.", "List the groups under 'The population'.")
        plan = sample_size(**asked, groups="planned")
        unplanned = state.if_possible(sample_size, **asked, groups="unplanned")
        display.answer(*plans.for_groups(plan, unplanned, asked["margin"], shares))
    else:
        doubt = policies.USUAL_DOUBT if prior and st.session_state.get(policies.OVERRULE, True) else 0.0
        plan = sample_size(**asked, prior=prior, doubt=doubt)
        alone = state.if_possible(sample_size, **asked) if prior else None
        share = asked.get("share")
        guess = [] if share is None else [f"That assumes a share near {100 * share:.3g}%."]
        display.answer(" ".join(plans.sentences(plan, alone, shares) + guess))
        display.notes(plans.cautions(plan, share))
        display.chart(plans.fan(plan, alone, known.df, share, shares), "plan")
        st.caption(f"The bands allow for a spread that is known only as well as from a pilot of {known.df + 1:,.0f}.")
    strata = plan.table
    if len(strata) > 1:
        table = strata[["size", "n"]].assign(margin=strata["margin"] * scale)
        table = table.map(lambda each: f"{each:,.3g}" if each < 100 else f"{each:,.0f}").reset_index()
        display.table(table.set_axis(["Stratum", "Population", "To draw", "Its own margin, ±"], axis=1), "By stratum")
    with second:
        _hand_on(plan, known.strata)
