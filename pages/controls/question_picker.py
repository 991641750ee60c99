"""Asking what the user wants to know, and about which groups."""

from collections.abc import Iterable

import pandas as pd
import streamlit as st

from finpop.analysis import current
from finpop.analysis.analysis import Job
from finpop.analysis.effort import GROUP_MORE_COARSELY, count_groups
from finpop.analysis.mappings import without
from finpop.analysis.preparation import Step
from finpop.reading.codebook import Variable
from finpop.reading.non_answers import without_code
from finpop_core.base import limits
from finpop_core.base.errors import InputError, quoted
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question, yes_category
from finpop_core.estimators.results import Result
from pages.controls.offering import applicable, columns_of
from pages.shell import doubts, frame, prerequisites, state, widgets
from pages.shell.layout import button, plain_row, popover

OF_NUMBERS = {"mean": "Mean", "total": "Total", "median": "Median", "quantile": "Quantile", "ratio": "Ratio"}
COMPARISONS = {"difference": "Difference", "ratio": "Ratio", "gap": "Percent gap"}
# A column of numbers with no more values than this is first taken for categories.
MOST_CODES = 8
NEW = "(new)"


def _counts_population(table: pd.DataFrame) -> bool:
    survey = state.survey() if table is state.frame() else None
    return not (survey and survey.relative_weights)


def _statistics(table: pd.DataFrame, variable: str) -> dict[str, str]:
    """What can be asked of a column, with the likeliest first."""
    kinds = state.kinds(table)
    numbers = applicable(OF_NUMBERS, total=_counts_population(table))
    if variable not in table:
        return {"proportion": "Share giving each answer"} if state.several(variable) else numbers
    values = state.values_of(table, variable) if variable in kinds["categories"] else {}
    categories = values.items()
    shares = {current.SHARE_OF + value: f"Share: {shown}" for value, shown in categories}
    answers = {without_code(shown): value for value, shown in categories}
    codes = {value.partition(". ")[0]: value for value in values}
    yes = codes.get(str(yes_category(list(codes)))) or answers.get("Yes")
    if yes:
        shares = {current.SHARE_OF + yes: "", **shares}
    if values and yes_category(list(values)) is None:
        every = {"proportion": "Share of each category"}
        shares = shares | every if yes else every | shares
    about = state.stage().profile(variable) if table is state.frame() else None
    if about and about.scored:
        return shares | {"score": "Mean of its codes"}
    if variable not in kinds["numeric"] and not (about and about.spoilt):
        return shares
    count = len(values) - len(about.non_answers if about else ())
    return shares | numbers if values and count <= MOST_CODES else numbers | shares


def _statistic(table: pd.DataFrame, variable: str, key: str) -> None:
    offered = _statistics(table, variable)
    if not offered:
        if not table[variable].count():
            raise InputError(f"'{variable}' is empty in every row.", "Choose another variable.")
        raise InputError(
            f"'{variable}' holds no numbers, and too many different texts for shares.",
            "Choose another variable, or check on the Data page that its numbers were read as numbers.",
        )
    # A choice such as Total stands for the next variable too, unless that is of another kind.
    likeliest = next(iter(offered))
    setting = f"{key}.statistic"
    memory = f"_likeliest {key} {state.edition()}"
    if st.session_state.get(memory, likeliest) != likeliest:
        st.session_state[setting] = likeliest
    st.session_state[memory] = likeliest
    helped = None if _counts_population(table) else "Totals and counts need the population's size. Give it on Data."
    statistic = widgets.choose("What to estimate", offered, setting, width=210, help=helped)
    if statistic == "score":
        name = f"{variable} (as a number)"
        state.add_step(Step("score", variable, name=name), current.asking(name, "mean"), unless=name in table)
    if statistic == "ratio":
        others = columns_of(table, "numeric", without=[variable])
        widgets.choose("Divided by", others, f"{key}.denominator", none="Choose one")
    if statistic == "quantile":
        widgets.number("Percent of units below it", f"{key}.percent", 90.0, 0.1, 99.9, width=170)
    if statistic in OF_NUMBERS and variable in table and table[variable].dtype == "str":
        doubts.about_columns([variable])


def controls(table: pd.DataFrame, key: str = current.KEY, offer_new: bool = False) -> Question | None:
    """The controls that say what to estimate and for which groups. None while no variable is chosen."""
    kinds = state.kinds(table)
    columns = dict(widgets.titled(kinds["variables"]))
    if _counts_population(table):
        columns[current.COUNT] = "How many units there are"
    if offer_new:
        columns[NEW] = "Make a new variable ..."
    variable = widgets.choose("What do you want to know about?", columns, f"{key}.variable", none="Choose a variable")
    if variable == NEW:
        return None
    if variable and variable != current.COUNT:
        _statistic(table, variable, key)
    helped = "Domains. Choose two columns to cross them."
    widgets.several(
        "For each group of",
        kinds["groups"],
        f"{key}.by",
        max_selections=3,
        placeholder="Everyone together",
        help=helped,
    )
    return current.question(state.settings(key), key)


def checked(table: pd.DataFrame, asked: Question) -> Question:
    """The question, unless its grouping is too fine."""
    if by := asked.groupings:
        groups = state.remember(count_groups, table, by)
        if groups > max(len(table) / 2, 60):
            raise InputError(
                f"Grouping by {quoted(by)} makes {groups:,} groups of {len(table):,} rows, like an identifier.",
                GROUP_MORE_COARSELY,
            )
        limits.at_most(groups, limits.DOMAINS, "groups", GROUP_MORE_COARSELY)
    return asked


def in_heading(table: pd.DataFrame, key: str = current.KEY) -> Question:
    """The current question, folded into the page's heading. Without one the page ends."""
    place = frame.question_place()
    label = frame.question_in_words(key) or "Choose a question"
    with place, popover(label, width=420, icon=":material/edit:", key=f"_question of {key}"):
        asked = controls(table, key)
    if asked is None:
        prerequisites.lacking("No question is asked yet. Choose one above, or on Estimate.", "estimate", "Estimate")
    if key == current.KEY and state.several(str(asked.variable)):
        raise InputError(
            "This page follows one figure, and the question has several answers.", "Choose one of them above."
        )
    return checked(table, asked)


def job(method: str, asked: Question, **offered: object) -> Job:
    """A method's job for a question. Of the keywords `offered` it gets those that it takes."""
    return Job(METHODS[method].function.__name__, METHODS[method].arguments(asked, **offered))


def groups(labels: Iterable[str], asked: Question) -> dict[str, str]:
    """A result's groups as options, with the codebook's label beside each code."""
    variable = state.variable(asked.groupings[0]) if len(asked.groupings) == 1 else Variable()
    return {label: variable.shown(label) for label in labels}


def comparison(result: Result) -> tuple[str, str, str]:
    """Choose two of a result's groups, and how to compare them."""
    # The larger of the first two goes first, so that the first difference that anyone sees is positive.
    one, other = result.table["estimate"].head(2)
    larger = result.labels[1 if other > one else 0]
    offered = groups(result.labels, result.question)
    with plain_row():
        first = widgets.choose("Compare", offered, "compare.first", larger)
        second = widgets.choose("With", without(offered, [first]), "compare.second")
        helped = "The percent gap is 100 × (first − second) / first, as in the gender wage gap."
        return first, second, widgets.choose("As a", COMPARISONS, "compare.kind", help=helped)


def another_seed(key: str, label: str) -> int:
    """A seed, and a button that moves on to the next."""

    def advance() -> None:
        st.session_state[key] += 1

    if not isinstance(st.session_state.get(key), int):
        st.session_state[key] = 1
    button(label, advance, icon=":material/casino:")
    return st.session_state[key]
