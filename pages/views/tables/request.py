"""The controls that say what a table holds."""

import pandas as pd
import streamlit as st

from finpop.analysis.analysis import Job
from finpop.presenting.crosstabs import UNCERTAINTY
from finpop.tables import plan as table_plan
from finpop_core.design.survey import Survey
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.estimators.question import yes_category
from pages.controls import allowing, method_options, opinion_picker, publishing, question_picker, standardising
from pages.controls.offering import applicable, columns_of
from pages.controls.opinion_picker import with_priors
from pages.shell import display, frame, state, widgets
from pages.shell.layout import control_row, plain_row

NUMBERS = {"mean": "Mean", "median": "Median", "total": "Total"}
CATEGORIES = {
    "column": "% of each group",
    "row": "% of each category",
    "none": "Population counts",
    "both": "% and counts",
}


def _columns(data: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The variables and the groupings. They follow the current question until the user changes them."""
    offered = [*columns_of(data, "numeric", "categories"), *state.stage().may_be_several]
    if asked := state.question():
        widgets.following("tables.variables", [asked.variable] if asked.variable else [])
        widgets.following("tables.by", list(asked.groupings))
        widgets.following("tables.numbers", asked.statistic if asked.statistic in NUMBERS else "mean")
    left, right = st.columns([3, 2])
    with left:
        most = table_plan.MOST_VARIABLES
        variables = widgets.several("Variables", offered, "tables.variables", max_selections=most, wrap=True)
    with right:
        most = table_plan.MOST_GROUPINGS
        helped = "Each is shown on its own, beside the others."
        by = widgets.several(
            "Groupings",
            columns_of(data, "groups"),
            "tables.by",
            max_selections=most,
            wrap=True,
            placeholder="Everyone together",
            help=helped,
        )
    return list(dict.fromkeys(each for name in variables for each in state.several(name) or [name])), by


def _ways(data: pd.DataFrame, name: str) -> dict[str, str]:
    """How a variable can be shown, with the likeliest first."""
    kinds = state.kinds(data)
    labels = state.labels(data, name) if name in kinds["categories"] else []
    ways = {"proportion": "Its categories"} if labels else {}
    if labels and yes_category(labels) is not None:
        return {"proportion": "The yes alone", "categories": "Both yes and no"}
    if name not in kinds["numeric"]:
        return ways
    number = {"number": "A number", **{key: f"Always the {key}" for key in NUMBERS}}
    return ways | number if 0 < len(labels) <= question_picker.MOST_CODES else number | ways


def _each_variable(data: pd.DataFrame, variables: list[str]) -> dict[str, str]:
    ways = {name: _ways(data, name) for name in variables}
    titles = widgets.titled(variables)
    found = {name: next(iter(each), "proportion") for name, each in ways.items()}
    open_to_choice = [name for name in variables if len(ways[name]) > 1]
    if open_to_choice:
        with st.popover("Each variable", help="Show a column of codes as categories, or one number by its median."):
            for name in open_to_choice:
                found[name] = widgets.choose(titles[name], ways[name], f"tables.way.{name}", width=380)
    return found


def _method(job: Job, statistics: dict[str, str]) -> Job:
    """The job with a method, its settings, and each variable's prior."""
    offered = {key: METHODS[key].label for key in domain_methods("mean")}
    library = state.priors()
    opinion = state.opinion()
    asked = state.question()
    own = asked and opinion_picker.method_of(opinion, asked)
    widgets.following("tables.method", own or "direct")
    method = widgets.choose("Method", offered, "tables.method", width=380)
    job = job.given(method=method, level=method_options.level("tables"))
    publishing.choose_interval()
    if "draws" in METHODS[method].parameters:
        draws = method_options.draws("tables", 2000)
        seed = method_options.seed("tables", help="The same seed repeats the draws.")
        job = job.given(draws=draws, seed=seed)
    priors = {}
    for name, statistic in statistics.items():
        usable = opinion_picker.usable_priors(method, statistic if statistic in NUMBERS else "proportion")
        usable = [each for each in usable if library[each].variable in ("", name)]
        if usable:
            label = f"Prior for {name}"
            key = f"tables.prior for {method}.{name}"
            widgets.following(key, opinion if opinion in usable else "")
            priors[name] = widgets.choose(label, usable, key, none=opinion_picker.NONE, width=380)
    chosen = {name: prior for name, prior in priors.items() if prior}
    if chosen:
        publishing.choose_doubt()
    if METHODS[method].priors and not priors:
        frame.link("priors", "State a prior about one of these variables")
    return with_priors(job, prior=chosen)


def _layout(job: Job, data: pd.DataFrame, by: list[str], categorical: bool) -> Job:
    widgets.choose("Beside each estimate", UNCERTAINTY, "layout.uncertainty", width=340)
    widgets.choose("Groups go", {"across": "Across the top", "down": "Down the side"}, "layout.groups", width=340)
    if categorical:
        widgets.toggle("The number sampled in each cell", "layout.cases")
    if by:
        overall = widgets.toggle("Everyone together, as “All”", "tables.overall", True)
        helped = "Design-based tests: Rao and Scott's for categories, and equal means or mean ranks for numbers."
        tests = widgets.toggle("Test whether the groups differ", "tables.tests", True, help=helped)
        job = job.given(overall=overall, tests=tests)
    if any(data[name].hasnans for name in by):
        job = job.given(missing_group=widgets.toggle("Rows with no group, as “(missing)”", "tables.missing_group"))
    return job


def job(data: pd.DataFrame, survey: Survey) -> Job:
    """Draws the controls, and returns the call that they describe."""
    variables, by = _columns(data)
    if not variables:
        display.info("Choose the variables that the table should describe.")
        raise frame.Finished
    counts = not survey.relative_weights
    with control_row():
        usual = plain_row(width="content")
        more = plain_row(width="content")
        with more:
            statistics = _each_variable(data, variables)
        ways = statistics.values()
        categorical = any(each in table_plan.OF_CATEGORIES for each in ways)
        shown = "column"
        with usual:
            if "number" in ways:
                chosen = widgets.choose("Numbers as", applicable(NUMBERS, total=counts), "tables.numbers", width=115)
                statistics = {name: chosen if each == "number" else each for name, each in statistics.items()}
            if categorical:
                helped = "Of each group: column percentages. Of each category: row percentages."
                offered = applicable(CATEGORIES, row=by, none=counts, both=counts)
                shown = widgets.choose("Categories as", offered, "tables.categories", help=helped, width=185)
            publishing.choose()
        job = Job("tabulate").given(variables=variables, by=by, statistic=statistics)
        with more:
            with st.popover("Layout"):
                job = _layout(job, data, by, categorical)
            with st.popover("Method"):
                job = _method(job, statistics)
            job = job.given(percent="column" if shown == "both" else shown, counts=shown in ("none", "both"))
            if "standardise" in METHODS[job.arguments["method"]].parameters:
                with st.popover("Allow for ..."):
                    if by and (allowed := allowing.columns(data, "tables")):
                        job = job.given(adjust=allowed)
                    if standard := standardising.choose(data, "tables"):
                        job = job.given(standardise=standard)
    return publishing.held(job)
