"""How the answer settled as the sample grew."""

from dataclasses import replace

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis import current
from finpop.analysis.analysis import Job
from finpop.analysis.effort import check_groups
from finpop.presenting import exports
from finpop.presenting.charts import estimates, fans
from finpop.presenting.findings import best_sampled, narrowing
from finpop_core.base import columns, limits
from finpop_core.base.labels import MISSING
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from finpop_core.studies.sampling import has_no_cluster_to_spare
from pages.controls import method_options, opinion_picker, publishing, question_picker
from pages.controls.offering import applicable
from pages.controls.opinion_picker import with_priors
from pages.shell import display, prerequisites, state, widgets
from pages.shell.layout import control_row, options_panel
from pages.views.estimate import results
from pages.views.trajectories import next_sample, source
from pages.views.trajectories.source import Source

# What is left of a projector's 720 lines.
HEIGHT = 425
VIEWS = {
    "groups": "Each group",
    "sizes": "Group sizes",
    "whole": "Everyone",
    "strata": "Each stratum",
    "values": "The values themselves",
}


def _fading(result: Result) -> str:
    """How much of the weight the opinion has at the first step, and at the last."""
    if "opinion_weight" not in result.table:
        return ""
    ends = result.table["opinion_weight"].iloc[[0, -1]]
    first, last = ("under 0.1%" if share < 0.001 else f"{share:.1%}" for share in ends)
    return f" The opinion carries {first} of the weight at the start, and {last} at the end."


def _options(chosen: Source, asked: Question) -> tuple[dict[str, object], list[str]]:
    """The study's own keywords, and the extra lines to draw."""
    with control_row():
        label = "Units enter in the order of"
        helped = "For example, the interview date."
        order = widgets.choose(label, list(chosen.table), "growth.order", none="Chance", help=helped)
        steps = widgets.number("Steps", "growth.steps", 20, 2, limits.STEPS)
        helped = "Monte Carlo draws at each step, for the predictive method."
        draws = method_options.draws("growth", 2000, most=30_000, help=helped)
    usual = fans.usual_lines(asked.statistic) if chosen.role else []
    lines = widgets.several("Also draw", fans.LINES, f"growth.lines for {asked.statistic}", usual, pills=True)
    arguments: dict[str, object] = {"steps": steps, "draws": draws, "order": order}
    if not (chosen.role or order) and has_no_cluster_to_spare(prerequisites.survey()):
        arguments["whole_clusters"] = False
    return arguments, lines


def _shown(chosen: Source, asked: Question) -> Question | None:
    """The question that the fans answer. None asks for the values themselves."""
    grouped = asked.groupings
    numeric = asked.variable and not asked.of_shares
    views = applicable(VIEWS, groups=grouped, sizes=grouped, strata=chosen.strata, values=numeric)
    view = widgets.choose("Show", views, "growth.view of groups" if grouped else "growth.view", width=170)
    questions = {
        "groups": asked,
        "sizes": Question(None, asked.by, "size"),
        "whole": replace(asked, by=None),
        "strata": replace(asked, by=chosen.strata),
    }
    return questions.get(view)


def _histograms(chosen: Source, asked: Question) -> None:
    values = state.remember(columns.numbers, chosen.table, asked.variable)
    for name in dict.fromkeys(filter(None, (chosen.strata, *asked.groupings))) or [None]:
        groups = chosen.table[name] if name else None
        display.chart(estimates.histograms(values, groups, str(asked.variable)), f"values {name}")


def _jobs(job: Job, shown: Question, priors: dict[str, str | None]) -> dict[str, Job]:
    """Two at most: those of the chosen methods, or that of one method with its opinion and without."""
    jobs = {}
    for method, name in list(priors.items())[:2]:
        usable = name in opinion_picker.usable_priors(method, shown.statistic)
        jobs[method] = with_priors(job.given(method=method), prior=name if usable else None)
    first, *others = jobs.values()
    if first.priors and not others:
        jobs["alone"] = replace(first, priors={})
    return {key: publishing.held(each) for key, each in jobs.items()}


def look_back(row: DeltaGenerator) -> None:
    """The fans. `row` holds the page's controls."""
    above = st.container()
    with row:
        first = control_row(width="content")
        helped = "What is sampled, the methods and the order."
        options = options_panel(help=helped)
    with options:
        chosen = source.choose(own_sample=True, above=above)
    table = chosen.table
    key = chosen.key
    own = key == current.KEY
    asked = question_picker.in_heading(table, key)
    opinion_picker.sheet_if_asked(asked, key)
    with first:
        opinion = opinion_picker.choose(asked) if own else None
        shown = _shown(chosen, asked)
        label = "Draw another sample" if chosen.role else "Shuffle the order"
        seed = question_picker.another_seed("growth.seed", label)
    with options:
        usual = () if own else ("predictive",)
        priors = opinion_picker.methods(asked, opinion, "growth.methods", key, usual=usual)
        if any(priors.values()):
            publishing.choose_doubt()
        arguments, lines = _options(chosen, asked)
    state.record("Trajectories", ())
    if shown is None:
        _histograms(chosen, asked)
        return
    job = chosen.job("trajectory", **shown.keywords(), **arguments, seed=seed)
    check_groups(table, shown.by, chosen.strata)
    publishing.check_study(job, shown)
    jobs = _jobs(job, shown, priors)
    studies = list(jobs.values())
    next_sample.settle(studies)
    if found := list(results.run_all("Trajectories", jobs).values()):
        _fans(found, lines, options)
        if not arguments["order"] and len(table) * found[0].table["label"].nunique() <= next_sample.MOST_CELLS:
            next_sample.prepare([each.given(seed=seed + 1) for each in studies])


def _fans(found: list[Result], lines: list[str], options: DeltaGenerator) -> None:
    lead = found[0]
    every = list(lead.table["label"].unique())
    named = sum(MISSING not in label for label in every)
    labels = best_sampled(lead, fans.MOST_PANELS)
    if labels != every:
        with options:
            labels = widgets.several("Groups to draw", every, "growth.drawn", labels, max_selections=9) or labels
    display.answer(narrowing(lead, labels[0]) + _fading(lead))
    figure = state.remember(fans.trajectories, found, labels, lines, least_height=HEIGHT)
    display.chart(figure, "trajectory")
    caption = "The bands are the 50, 80 and 95% intervals."
    if "naive" in lines:
        caption += " The naive line gives every group its stratum's average."
    if len(labels) < named:
        caption += f" {len(labels)} of {named:,} groups are drawn: choose others under Options."
    st.caption(caption)
    display.remarks((note for result in found for note in result.notes), lead.question.statistic)
    results.of_a_study(lead, "The trajectory")
    display.downloads(state.remember(exports.stacked, found), "finpop-trajectory", figure)
