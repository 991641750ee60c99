"""How a question ends: in a pool or a consensus, and in the estimate under each expert and under the group."""

from dataclasses import replace
from functools import partial

import streamlit as st

from finpop.analysis import current
from finpop.analysis.analysis import Job
from finpop.presenting.charts import priors as charts
from finpop.presenting.charts import studies
from finpop.workshop import discussion, outcome
from finpop.workshop.meeting import GROUP, Topic
from finpop.workshop.named import NamedPrior
from finpop_core.estimators.question import Question
from finpop_core.studies.sweeps import Scenario
from pages.controls import method_options, publishing
from pages.controls.opinion_picker import with_priors
from pages.shell import display, frame, prerequisites, running, state, widgets
from pages.shell.layout import button, panes
from pages.views.estimate import results
from pages.views.priors import chair, linking, practice, reveal, sheet

OUTCOMES = {"pool": "Pool their answers", "consensus": "Agree on one answer"}
KEY = "Each dot is an estimate, with its 50% interval (thick) and its 95% interval (thin)."
# What is left of a projector's 720 lines.
TALLEST = 410


def _choose_outcome(topic: Topic) -> None:
    def ended(present: Topic, way: str) -> Topic:
        return replace(present, outcome=way)

    def weigh(expert: str, weight: float) -> None:
        chair.change_topic(topic.key, outcome.with_weights, {expert: weight})

    ways = partial(st.segmented_control, options=list(OUTCOMES), format_func=OUTCOMES.__getitem__, required=True)
    widgets.tied(ways, "The group's prior", "_outcome", topic.outcome, partial(chair.edit_topic, topic.key, ended))
    if topic.outcome == "consensus":
        label = "Revise the consensus" if topic.consensus else "Enter the consensus"
        button(label, chair.go, "result", "", GROUP, type="secondary" if topic.consensus else "primary")
        return
    meeting = chair.meeting()
    names = meeting.shown_names()
    counted = meeting.standing(topic)
    with st.popover("Weights", icon=":material/balance:", disabled=len(counted) < 2):
        st.caption(
            "A pool is as unsure as the experts are, plus as much as they disagree. Only the weights' ratios matter."
        )
        practice.offer_weights(topic)
        box = partial(st.number_input, min_value=0.0, max_value=1e6, step=1.0, format="%g")
        for expert in counted:
            now = topic.weights.get(expert, 1.0)
            widgets.tied(
                box, f"Weight of {names[expert]}", f"_weight {topic.key} {expert}", now, partial(weigh, expert)
            )


def _estimates(topic: Topic, final: NamedPrior) -> None:
    survey = prerequisites.survey()
    by = topic.link.grouping if topic.question.per == "domain" else None
    asked = Question(final.variable, by or None, linking.statistic_for(final))
    method = current.method_for(final.prior, asked.statistic)
    job = Job("compare_priors", asked.keywords()).given(method=method, draws=2000, seed=1)
    above = st.container()
    if linking.model_settings(final)["options.model"] != "stratified":
        st.caption("This model may need known totals or sizes. Give them here:")
        job = method_options.bayes_linear(job, survey, asked)
    with above, display.guarded():
        data, keywords = state.analysis().call(job)
        informed = state.remember(Scenario, data, prior=final.prior, **keywords).base
        labels = informed.labels
        tallest = TALLEST
        if len(labels) > 1:
            job = job.given(domain=widgets.choose("Estimate for", labels, "priors.follow", width=260))
            tallest -= 75
        experts = {name: named.expert for name, named in state.priors().items() if named.topic == topic.key}
        job = publishing.held(with_priors(job, priors=list(experts)))
        study = running.run(job, "Estimating under each prior")
        publishing.check_study(job, study.question)
        state.record(chair.SECTION, [job])
        display.answer(discussion.estimates(study, final.name))
        figure = studies.sensitivity(replace(study, table=study.table.replace({"prior": experts})))
        figure.update_layout(height=min(figure.layout.height, tallest))
        display.chart(figure, "under-each")
        anew = " This method weighs the pool's members anew, by how well each foresaw the sample."
        st.caption(KEY + anew if method == "predictive" and final.is_pool else KEY)
        publishing.choose_doubt()
        display.notes(note for note in informed.notes if note.serious)
        results.of_a_study(study, "The estimate under each prior")


def _beliefs(topic: Topic) -> None:
    meeting = chair.meeting()
    rows = reveal.rows_to_show(topic)
    said = outcome.bars(meeting, topic, meeting.standing(topic))
    ended = outcome.group_bars(meeting, topic)
    agreed = topic.outcome == "consensus"
    group = ended if len(said) > 1 or agreed else None
    first = rows[0]
    if first in ended:
        display.answer(discussion.belief(topic, first, ended[first]), *discussion.kept(meeting, topic, first))
    if agreed and (pooled := outcome.pool_bars(meeting, topic)):
        said["Their pool"] = pooled
    if said or group:
        display.chart(charts.answers({"Answer": said}, topic.question, rows, group, fitted=True), "result")
        st.caption(reveal.KEY)


def _actions(topic: Topic, final: NamedPrior, comparing: bool) -> None:
    key = topic.key
    link = topic.link
    linking.controls(key, topic.question, link, partial(chair.change_topic, key, outcome.with_link))
    if comparing:
        button("Back to the beliefs", state.set_settings, {"priors.comparing": ""})
    elif linking.is_linked(final):
        label = "Show what it does to the estimate" if chair.meeting().alone else "Show the estimate under each"
        settings = {"priors.comparing": key, **linking.model_settings(final)}
        helped = "This shows the sample: wait until all have spoken."
        button(label, state.set_settings, settings, help=helped)
    linking.use_button(final, link)
    if state.frame() is None:
        frame.link("data", "Load the sample, and link it here")


def show(topic: Topic) -> None:
    """The group's belief or its estimates, beside the controls that decide them."""
    meeting = chair.meeting()
    question = topic.question
    if question.known:
        reveal.show(topic)
        return
    if st.session_state.get("priors.answering") == GROUP:
        sheet.show(topic, GROUP)
        return
    alone = meeting.alone
    link = topic.link
    final = outcome.final(state.priors(), meeting, topic)
    comparing = final is not None and linking.is_linked(final) and st.session_state.get("priors.comparing") == topic.key
    linking.doubt_columns(replace(link, column=link.column or question.quantity))
    left, right = panes([2, 1])
    with right:
        if not alone or topic.consensus:
            _choose_outcome(topic)
            display.aside(" ".join(discussion.how_it_ended(meeting, topic)))
        if final and question.nonresponse:
            frame.link("estimate", "Choose it on Estimate, under Allow for")
        elif final:
            _actions(topic, final, comparing)
        if alone:
            button("Revise the answer" if final else "Answer it", chair.answer_alone, topic.key)
    with left:
        if final and comparing:
            _estimates(topic, final)
            return
        _beliefs(topic)
        if not final:
            # If the answers cannot be pooled, this says why.
            outcome.group_prior(meeting, topic)
            if not meeting.standing(topic):
                display.info(f"No answer has been {'kept' if alone else 'revealed'} yet.")
