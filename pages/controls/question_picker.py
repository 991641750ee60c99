"""Asking what to estimate, by which method, and with which prior."""

from collections.abc import Iterable

import pandas as pd
import streamlit as st

from finpop.analysis.analysis import Job
from finpop.analysis.preparation import Step
from finpop.reading.codebook import Variable
from finpop_core.base import limits
from finpop_core.base.errors import InputError, quoted
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question, yes_category
from finpop_core.estimators.results import Result
from pages.shell import display, state, widgets

STATISTICS = {
    "mean": "Mean",
    "total": "Total",
    "proportion": "Share",
    "size": "Number of units",
    "median": "Median",
    "quantile": "Quantile",
    "ratio": "Ratio",
}
COMPARISONS = {"difference": "Difference", "ratio": "Ratio", "gap": "Percent gap"}


def _count_groups(frame: pd.DataFrame, by: list[str]) -> int:
    return frame.groupby(by, observed=True, dropna=False, sort=False).ngroups


def values_of(frame: pd.DataFrame, column: str | None) -> dict[str, str]:
    """A column's values as text, each as it should read: a code with its label."""
    coded = column is not None and frame[column].dtype.kind in "iuf" and frame is state.frame()
    variable = state.codebook().of(column) if coded else Variable()
    return {label: variable.shown(label) for label in (state.labels(frame, column) if column else [])}


def _has_a_measure(frame: pd.DataFrame, kinds: dict[str, list[str]]) -> bool:
    """The likeliest number measures something, being no identifier, weight or pair of codes; or nothing is better."""
    if not kinds["numeric"] or not kinds["categories"] or frame is not state.frame():
        return bool(kinds["numeric"])
    stage = state.analysis().stage()
    design = state.analysis().design.columns
    number, category = (
        name not in design and not stage.profile(name).technical
        for name in (kinds["numeric"][0], kinds["categories"][0])
    )
    return (number and stage.profile(kinds["numeric"][0]).distinct > 2) or not category


def _number(frame: pd.DataFrame, numeric: list[str], key: str) -> str | None:
    """Choose a number. Labelled categories are offered by their codes, and choosing one adds that column."""
    profiles = state.analysis().stage().profiles if frame is state.frame() else {}
    codebook = state.codebook()
    scores = {f"{name} (as a number)": name for name, each in profiles.items() if each.scored}
    scores = {new: name for new, name in scores.items() if new not in profiles}
    spoilt = [name for name, each in profiles.items() if each.spoilt]
    options = {
        **widgets.titled([*numeric, *spoilt]),
        **{new: new + f" · {codebook[name].label}" * bool(codebook[name].label) for new, name in scores.items()},
    }
    chosen = widgets.choose("Of which variable", options, key)
    if chosen in scores:
        state.add_step(Step("score", scores[chosen], name=chosen))
    return chosen


def question(
    frame: pd.DataFrame,
    key: str = "question",
    statistics: tuple[str, ...] = tuple(STATISTICS),
    one_category: bool = False,
) -> Question:
    """The row of controls that says what to estimate, of which variable and for which groups."""
    kinds = state.kinds(frame)
    variable = None
    category = None
    denominator = None
    quantile = None
    with st.container(horizontal=True):
        offered = {name: STATISTICS[name] for name in statistics}
        usual = "mean" if _has_a_measure(frame, kinds) else "proportion"
        statistic = widgets.choose("What to estimate", offered, f"{key}.statistic", usual, width=170)
        if statistic == "proportion":
            variable = widgets.choose("Of which variable", kinds["categories"], f"{key}.categorical")
            values = values_of(frame, variable)
            yes = yes_category(list(values))
            every = None if one_category or yes is not None else "Every category"
            category = widgets.choose("Which category", values, f"{key}.category", yes, none=every)
        elif statistic != "size":
            variable = _number(frame, kinds["numeric"], f"{key}.variable")
        if statistic == "ratio":
            second = next(iter(kinds["numeric"][1:]), None)
            denominator = widgets.choose("Divided by", kinds["numeric"], f"{key}.denominator", second)
        if statistic == "quantile":
            quantile = widgets.number("Percent of units below it", f"{key}.percent", 90.0, 0.1, 99.9) / 100
        look = widgets.Look(placeholder="Everyone together", help="Domains. Choose two columns to cross them.")
        by = widgets.several("For each group of", kinds["groups"], f"{key}.by", max_selections=3, **look)
    if statistic != "size" and variable is None:
        raise InputError(
            f"No column suits a {STATISTICS[statistic].lower()}.",
            "Ask for something else, or check on the Data page that numbers were read as numbers.",
        )
    if statistic != "proportion" and variable and frame[variable].dtype == "str":
        state.doubts([variable])
    if by:
        groups = state.remember(_count_groups, frame, by)
        remedy = "Choose a coarser grouping, or put a number into bins on the Data page."
        if groups > max(len(frame) / 2, 60):
            raise InputError(
                f"{quoted(by)} makes {groups:,} groups of {len(frame):,} rows, like an identifier.", remedy
            )
        limits.at_most(groups, limits.DOMAINS, "groups", remedy)
    return Question(variable, by[0] if len(by) == 1 else by or None, statistic, denominator, category, quantile)


def methods(keys: list[str], key: str, default: tuple[str, ...], most: int | None = None) -> list[str]:
    """Choose among some keys of `METHODS`. With none chosen, the first is used."""
    helped = (
        "Direct uses the weights alone. Predictive simulates the unsampled units. "
        "Bayes linear blends a prior mean with the sample."
    )
    chosen = widgets.several(
        "Methods", {each: METHODS[each].label for each in keys}, key, default, pills=True, help=helped
    )
    if not chosen:
        st.caption(f"No method is chosen, so {METHODS[keys[0]].label} is shown.")
    elif most and len(chosen) > most:
        st.caption(f"The first {most} are shown.")
    return [each for each in keys if each in chosen][:most] or keys[:1]


def usable_priors(method: str, statistic: str) -> list[str]:
    """The names of the saved priors that a method can use for a statistic."""
    return [name for name, named in state.analysis().priors.items() if METHODS[method].accepts(named.prior, statistic)]


def prior(method: str, asked: Question, key: str = "question", first: bool = False) -> str | None:
    """Choose among the saved priors that suit. A draft is listed, and refused when it is run."""
    names = usable_priors(method, asked.statistic)
    library = state.analysis().priors
    if not names:
        return None
    about = asked.groupings if asked.statistic == "size" else (asked.variable,)
    options = {name: name + " (draft)" * library[name].draft for name in names}
    fitting = (name for name in names if first and library[name].variable in about and not library[name].draft)
    label = f"Prior for {METHODS[method].label}"
    key = f"{key}.prior for {method}"
    chosen = widgets.choose(label, options, key, next(fitting, None), none="None: the data alone", width=205)
    if chosen and library[chosen].variable not in ("", *about) and asked.statistic != "size":
        warning = f"'{chosen}' was stated for {library[chosen].variable}, not for {asked.variable}."
        st.warning(display.escaped(warning), icon=":material/warning:")
    return chosen


def priors(chosen: list[str], asked: Question, key: str = "question") -> dict[str, str | None]:
    """A prior for each method. Methods that take the same kinds of prior share one, so that they can be compared."""
    by_kind: dict[tuple[type, ...], str | None] = {}
    for method in chosen:
        if METHODS[method].priors not in by_kind:
            by_kind[METHODS[method].priors] = prior(method, asked, key)
    return {method: by_kind[METHODS[method].priors] for method in chosen}


def job(method: str, asked: Question, prior_name: str | None, **offered: object) -> Job:
    """A method's job for a question. Of the keywords `offered` it gets those that it takes."""
    arguments = METHODS[method].arguments(asked, **offered)
    return Job(METHODS[method].function.__name__, arguments, priors={"prior": prior_name} if prior_name else {})


def groups(labels: Iterable[str], asked: Question) -> dict[str, str]:
    """A result's groups as options, with the codebook's label beside each code."""
    variable = state.codebook().of(asked.groupings[0]) if len(asked.groupings) == 1 else Variable()
    return {label: variable.shown(label) for label in labels}


def comparison(result: Result, key: str = "compare") -> tuple[str, str, str]:
    """Choose two of a result's groups, and how to compare them."""
    # The larger of the first two goes first, so that the first difference that anyone sees is positive.
    larger = result.labels[int(result.table["estimate"].iloc[1] > result.table["estimate"].iloc[0])]
    with st.container(horizontal=True, gap="xsmall"):
        first = widgets.choose("Compare", groups(result.labels, result.question), f"{key}.first", larger)
        others = groups((label for label in result.labels if label != first), result.question)
        second = widgets.choose("With", others, f"{key}.second")
        helped = "The percent gap is 100 × (first − second) / first, as in the gender wage gap."
        return first, second, widgets.choose("As a", COMPARISONS, f"{key}.kind", help=helped)


def another_seed(key: str, label: str = "Draw another sample") -> int:
    """A seed, and a button that moves on to the next."""

    def advance() -> None:
        st.session_state[key] += 1

    if not isinstance(st.session_state.get(key), int):
        st.session_state[key] = 1
    st.button(label, icon=":material/casino:", on_click=advance, key=f"_another {key}")
    return st.session_state[key]
