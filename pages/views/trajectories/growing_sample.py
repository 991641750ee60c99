"""The Trajectories page's views of a growing sample: looking back, and looking forward."""

from dataclasses import dataclass, replace

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis.analysis import Job
from finpop.analysis.effort import check_groups
from finpop.analysis.studying import check_standard
from finpop.presenting import exports
from finpop.presenting.charts import estimates, fans, studies
from finpop.presenting.sentences import in_full, in_percent, readable_study
from finpop.teaching import examples
from finpop_core.base import columns, limits
from finpop_core.base.errors import listing
from finpop_core.base.phrases import number
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from finpop_core.studies.planning import ALLOCATIONS
from finpop_core.studies.sampling import has_no_cluster_to_spare
from pages.controls import method_options, publishing, question_picker, uploads
from pages.shell import display, frame, prerequisites, state, widgets
from pages.views.estimate import results
from pages.views.trajectories import next_sample

PAPER = "paper's population"
# One row of them fits on a projector.
MOST_PANELS = 4


@dataclass(frozen=True)
class Source:
    """What is sampled from. `role` names a table of every unit, or is empty for the user's own sample."""

    role: str
    table: pd.DataFrame
    strata: str | None
    key: str

    def job(self, function: str, arguments: dict[str, object]) -> Job:
        stratified = self.role and arguments.get("design", "stratified") == "stratified"
        strata = {"strata": self.strata} if stratified else {}
        return Job(function, {**arguments, **strata}, "table" if self.role else "survey", self.role)


def source(own_sample: bool, above: DeltaGenerator) -> Source:
    """`above` is a place for the uploader, which is too tall for a row of controls."""
    analysis = state.analysis()
    offered = {"population": "This example's whole population"} if "population" in analysis.tables else {}
    offered |= {"": "My sample, as it grew"} if own_sample and analysis.data is not None else {}
    offered |= {PAPER: "The paper's synthetic population", "uploaded population": "A population that I upload"}
    role = widgets.choose("Sample from", offered, "growth.source" if own_sample else "repeat.source", width=270) or ""
    if role in ("", "population"):
        return Source(
            role,
            analysis.tables[role] if role else analysis.frame(),
            analysis.design.strata if role else prerequisites.survey().strata,
            "question",
        )
    if role == PAPER:
        state.set_table(PAPER, examples.paper().tables["population"])
        for key, value in {"paper.statistic": "total", "paper.by": ["unplanned"]}.items():
            st.session_state.setdefault(key, value)
        return Source(role, state.analysis().tables[PAPER], "planned", "paper")
    with above, st.expander("The population's file", expanded=role not in analysis.tables):
        table = uploads.side_table(role, "A file with one row for every unit of the population")
    if table is None:
        raise frame.Finished
    return Source(
        role,
        table,
        widgets.choose("Its strata", state.kinds(table)["categories"], "upload.strata", none="No strata", width=200),
        "upload",
    )


def _narrowing(result: Result, label: str) -> str:
    table = result.table[result.table["label"] == label].dropna(subset="lower").drop_duplicates("sampled")
    whose = f" for {in_full(label, result.question)}" if result.question.groupings else ""
    if table.empty:
        return f"There is too little sample{whose} to give an interval."
    margins = (table["upper"] - table["lower"]) / 2
    steps = dict.fromkeys((0, (len(table) - 1) // 2, len(table) - 1))
    parts = [
        f"±{number(margins.iloc[at], margins.iloc[at], percent=in_percent(result))} with {table['sampled'].iloc[at]:,}"
        for at in steps
    ]
    return f"The margin of error{whose} is {listing(parts)} units sampled."


def look_back() -> None:
    above = st.container()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = source(own_sample=True, above=above)
        asked = question_picker.question(chosen.table, chosen.key)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        methods = question_picker.methods(domain_methods(asked.statistic), "growth.methods", ("predictive",), most=2)
        priors = question_picker.priors(methods, asked, chosen.key)
        seed = question_picker.another_seed(
            "growth.seed", "Draw another sample" if chosen.role else "Shuffle the order"
        )
    sentence = st.container()
    body = st.container()
    with (
        st.expander("Order, steps, draws, doubt and extra lines"),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        order = widgets.choose(
            "Units enter in the order of",
            list(chosen.table.columns),
            "growth.order",
            none="Chance",
            help="For example, the interview date.",
        )
        steps = widgets.number("Steps", "growth.steps", 20, 2, limits.STEPS)
        draws = widgets.number(
            "Simulated populations",
            "growth.draws",
            2000,
            100,
            30_000,
            step=1000,
            help="Monte Carlo draws at each step.",
        )
        usual = fans.usual_lines(asked.statistic)
        lines = widgets.several("Also draw", fans.LINES, f"growth.lines for {asked.statistic}", usual, pills=True)
        if any(priors.values()):
            publishing.choose_doubt()
    arguments: dict[str, object] = {"steps": steps, "draws": draws, "seed": seed, "order": order}
    if not (chosen.role or order) and has_no_cluster_to_spare(prerequisites.survey()):
        arguments["whole_clusters"] = False
    with body, display.guarded():
        _fans(chosen, asked, priors, arguments, lines, sentence)


def _fans(
    chosen: Source,
    asked: Question,
    priors: dict[str, str | None],
    arguments: dict[str, object],
    lines: list[str],
    sentence: DeltaGenerator,
) -> None:
    views = {"groups": "Each group", "sizes": "Group sizes"} if asked.groupings else {}
    views |= {"whole": "Everyone", **({"strata": "Each stratum"} if chosen.strata else {})}
    views |= {"values": "The values themselves"} if asked.variable and asked.statistic != "proportion" else {}
    tools = st.container(horizontal=True)
    with tools:
        view = widgets.switch("Show", views, "growth.view" + " of groups" * bool(asked.groupings))
    if view == "values":
        values = state.remember(columns.numbers, chosen.table, asked.variable)
        for name in dict.fromkeys(filter(None, (chosen.strata, *asked.groupings))) or [None]:
            display.chart(
                estimates.histograms(values, None if name is None else chosen.table[name], str(asked.variable)),
                f"values {name}",
            )
        return

    shown = {
        "groups": asked,
        "sizes": Question(None, asked.by, "size"),
        "whole": replace(asked, by=None),
        "strata": replace(asked, by=chosen.strata),
    }[view]
    job = chosen.job("trajectory", {**shown.keywords(), **arguments})
    jobs = {}
    state.record("Trajectories", ())
    check_groups(chosen.table, shown.by, chosen.strata)
    check_standard(job, shown, state.snapshot(), state.runner())
    for method, name in priors.items():
        usable = name in question_picker.usable_priors(method, shown.statistic)
        own = replace(job.given(method=method), priors={"prior": name} if name and usable else {})
        jobs[method] = publishing.held(own)
    next_sample.settle(list(jobs.values()))
    found = list(results.run_all("Trajectories", jobs).values())
    if not found:
        return
    labels = list(found[0].table["label"].unique())
    if len(labels) > MOST_PANELS:
        with tools, st.popover(f"Groups to draw, of {len(labels):,}"):
            first = labels[:MOST_PANELS]
            labels = widgets.several("Groups to draw", labels, "growth.drawn", first, max_selections=9) or first
    with sentence:
        display.answer(_narrowing(found[0], labels[0]))
    figure = state.remember(fans.trajectories, found, labels, lines)
    display.chart(frame.legible(figure), "trajectory")
    st.caption(
        "The bands are the 50, 80 and 95% intervals."
        + " The dashed outline is the second method's 95% interval." * (len(found) > 1)
        + " The naive line gives every group its stratum's average." * ("naive" in lines)
    )
    display.notes(note for result in found for note in result.notes)
    with st.expander("The numbers"):
        display.table(state.remember(readable_study, found[0]), "The trajectory")
    display.downloads(exports.stacked(found), "finpop-trajectory", figure)
    if not job.arguments["order"] and len(chosen.table) * found[0].table["label"].nunique() <= next_sample.MOST_CELLS:
        next_sample.prepare([each.given(seed=each.arguments["seed"] + 1) for each in jobs.values()])


def look_forward() -> None:
    survey = prerequisites.survey()
    asked = question_picker.question(
        state.analysis().frame(), statistics=("mean", "total", "proportion", "size", "ratio"), one_category=True
    )
    percent = asked.statistic == "proportion"
    row = st.container(horizontal=True, vertical_alignment="bottom")
    with row:
        groups = question_picker.groups(method_options.layout(survey, asked)[0], asked)
        domain = widgets.choose("Plan for", groups, "plan.domain") if asked.groupings else None
        names = dict.fromkeys(
            name for method in METHODS for name in question_picker.usable_priors(method, asked.statistic)
        )
        prior = (
            widgets.choose("With the prior", list(names), "plan.prior", none="None: the data alone") if names else None
        )
        job = Job("look_ahead", {**asked.keywords(), "domain": domain}, priors={"prior": prior} if prior else {})
        state.record("Looking forward", ())
    if prior:
        publishing.choose_doubt()
    job = publishing.held(job)
    check_standard(job, asked, state.snapshot(), state.runner())
    with row:
        now = state.run(job).details["now"] * (100 if percent else 1)
        margin = widgets.number(
            "Margin of error wanted, ±" + " points" * percent,
            f"plan.margin {asked.title} {domain}",
            float(f"{now / 2:.2g}") or 1.0,
        )
        label = "Favour the whole over small strata"
        helped = "The exponent of power allocation. At 0 every stratum is equally precise."
        power = widgets.slider(label, "plan.power", 0.5, 0.0, 1.0, 0.05, help=helped) if survey.strata else 0.5
    job = job.given(margin=margin / (100 if percent else 1), power=power)
    plan = state.run(job)
    state.record("Looking forward", [job])
    best, needed = min(plan.details["needed"].items(), key=lambda item: item[1])
    unit = " points" * percent
    display.answer(
        f"The margin is now ±{number(now, now)}{unit}, from {survey.n:,} units. "
        f"For ±{margin:,.10g}{unit} you need about {needed:,} in all"
        + (f", with {ALLOCATIONS[best]} allocation." if survey.strata else ".")
    )
    figure = studies.forecast(plan)
    display.chart(frame.legible(figure), "forecast")
    names = {"stratum": "Stratum", "N": "Population", "n": "Sampled so far", **ALLOCATIONS}
    split = plan.details["allocation"].rename(columns=names)
    if survey.strata:
        st.caption(
            "Proportional allocation follows each stratum's size. Neyman's also follows its spread, "
            "and needs the fewest units. Power allocation protects small strata."
        )
        display.table(split.set_index("Stratum").map(number).reset_index(), "Units to sample in each stratum, in all")
    display.notes(plan.notes)
    display.downloads(split, "finpop-allocation", figure)
