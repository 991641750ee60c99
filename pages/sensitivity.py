from dataclasses import replace

import streamlit as st

from finpop_core.analysis.analysis import Job
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.presenting.charts import studies
from finpop_core.presenting.sentences import in_percent, readable_study
from finpop_core.studies.settings import Setting, Value
from finpop_core.studies.sweeps import Scenario
from finpop_core.studies.tipping import suggested_threshold, verdict
from finpop_core.teaching.lessons.opinions import figure_one
from pages.controls import method_options, question_picker
from pages.shell import display, frame, prerequisites, state, widgets
from pages.views.priors import named_priors

VIEWS = {
    "one": "One setting",
    "two": "Two settings",
    "all": "All settings",
    "priors": "Named priors",
    "paper": "The paper's Figure 1",
}


def ask_range(label: str, settings: dict[str, Setting], key: str, points: int) -> dict[str, list[Value]]:
    name = widgets.choose(label, {name: each.label for name, each in settings.items()}, key, width=350)
    setting, ends = settings[name], []
    if not setting.choices:
        for word, end in (("From", setting.low), ("To", setting.high)):
            start = end if name == "fraction" else float(f"{end:.3g}")
            ends.append(
                widgets.number(
                    word, f"{key} {word} {name} at {setting.value:.6g}", float(start), format="%.4g", width=140
                )
            )
    return {name: setting.grid(points, *ends)}


frame.begin("Sensitivity", "Would another prior change my conclusion?")
view = widgets.switch("View", VIEWS, "sweep.view")
if view == "paper":
    display.answer(figure_one()[1])
    display.chart(figure_one()[0], "figure-1")
    st.caption(
        "Section 4.2 of Gonçalves, Moura and Migon (2014): a true share of 0.238 and a sample share of 0.2614. "
        "f is the sampling fraction."
    )
    raise frame.Finished

state.record("Sensitivity", ())
if st.session_state.get("question.source") == "summaries" and method_options.uses_summaries():
    (asked, job), survey = method_options.summaries(), None
    offered = ["bayes_linear"]
else:
    survey, asked = (
        prerequisites.survey(),
        question_picker.question(state.analysis().frame(), most_groups=question_picker.MOST_GROUPS_IN_A_STUDY),
    )
    offered = [key for key in domain_methods(asked.statistic) if METHODS[key].priors]

side_panel, main = st.columns([1, 3.2], gap="medium")
below = st.container()
conclusion, ranges = main.container(horizontal=True), main.container()
with side_panel:
    usual = next((key for key in offered if question_picker.usable_priors(key, asked.statistic)), None)
    method = widgets.choose("Method", {key: METHODS[key].label for key in offered}, "sweep.method", usual)
    prior = question_picker.prior(method, asked, "sweep", first=True)
    if survey is not None:
        job = Job("sweep", asked.keywords())
        if method == "bayes_linear":
            with below:
                job = method_options.bayes_linear(job, survey, asked)
    job = replace(
        job,
        function="sweep",
        arguments={**job.arguments, "method": method, "draws": 2000, "seed": 1},
        priors={**job.priors, **({"prior": prior} if prior else {})},
    )
    if prior is None and view != "priors":
        st.caption("With no prior, only the sample size can vary.")
        frame.link("priors", "State a prior")

    data, keywords = state.analysis().call(job)
    with st.spinner("Working ..."):
        case = state.remember(Scenario, data, **keywords)
    if len(case.base.table) > 1:
        paired = "(comparison)" if len(case.base.table) == 2 else None
        row = widgets.choose(
            "Follow",
            {**{label: label for label in case.base.labels}, "(comparison)": "A comparison of two groups"},
            "sweep.follow",
            paired,
        )
        target = (
            {"comparison": list(question_picker.comparison(case.base))} if row == "(comparison)" else {"domain": row}
        )
        job = replace(job, arguments={**job.arguments, **target})
        case = state.remember(Scenario, data, **keywords, **target)

with conclusion:
    scale = 100 if in_percent(case.base) else 1
    what = case.base.details.get("comparison") or question_picker.STATISTICS[asked.statistic].lower()
    side = widgets.choose(f"I conclude that the {what} is", ["above", "below"], "sweep.side", width=240)
    threshold = widgets.number(
        "This value" + " (%)" * (scale > 1 or what == "gap"),
        f"sweep.threshold of {case.base.title} {case.row}",
        suggested_threshold(case.base, case.row) * scale,
        width=140,
    )
    certainty = widgets.choose(
        "With at least",
        {0.5: "50% probability", 0.8: "80% probability", 0.9: "90% probability", 0.95: "95% probability"},
        "sweep.certainty",
        0.95,
        width=190,
    )
arguments, left_out = {**job.arguments, "threshold": threshold / scale}, list[str]()
if view in ("one", "two"):
    if len(case.settings) < (1 if view == "one" else 2):
        prerequisites.lacking("There are too few settings to vary without a prior.", "priors", "State a prior")
    quick = case.base.draws is None and not case.comparison and not job.tables
    with ranges, st.container(horizontal=True):
        over = ask_range("Vary", case.settings, "sweep.first", 13 if view == "one" else 40 if quick else 7)
    if view == "two":
        with ranges, st.container(horizontal=True):
            over |= ask_range(
                "And",
                {key: each for key, each in case.settings.items() if key not in over},
                "sweep.second",
                40 if quick else 7,
            )
    job = replace(job, arguments={**arguments, "over": over})
elif view == "all":
    job = replace(job, function="tornado", arguments=arguments)
else:
    with ranges:
        job, left_out = named_priors.choose(replace(job, arguments=arguments), asked)

with main:
    study = state.run(job, "Trying other priors")
    state.record("Sensitivity", [job])
    with display.guarded():
        display.answer(verdict(study, side, certainty).sentence, *left_out)
    figure = studies.sensitivity(study, side, certainty)
    display.chart(figure, f"sensitivity-{view}")
    display.notes(study.notes)
    with st.expander("The numbers"):
        display.table(state.remember(readable_study, study), "The sensitivity study")
    display.downloads(study.table, "finpop-sensitivity", figure)
