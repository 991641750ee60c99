"""Below a result: what allowing for other differences did, and what those who did not answer could do."""

from dataclasses import replace

import streamlit as st

from finpop.analysis.analysis import Job
from finpop.presenting import nonresponse
from finpop.presenting.charts import estimates
from finpop.presenting.findings import finding
from finpop_core.estimators.results import Result
from pages.controls import allowing, publishing, question_picker
from pages.shell import display, running, state, widgets
from pages.shell.layout import header, plain_row
from pages.views.estimate import groups

MOST_COLUMNS = 40


def _figure(cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{cell:,.4g}"


def before_and_after(job: Job, adjusted: Result) -> None:
    """The groups as they are, and allowing for the columns."""
    if "adjusted_for" not in adjusted.details:
        return
    header("Before and after")
    arguments = dict(job.arguments)
    del arguments["adjust"]
    plain = running.run(replace(job, arguments=arguments))
    display.text(
        f"As they are: {' '.join(finding(plain))} What is left after allowing for others is not a proof of a cause."
    )
    display.chart(estimates.before_and_after(plain, adjusted), "before-and-after")
    if job.publish is None:
        with st.expander("The model's coefficients"):
            terms = adjusted.details["terms"]
            display.table(terms.map(_figure), "Coefficients")
            if plain.question.of_shares:
                st.caption("They are log odds, for the first category shown.")


def _tipping_point(plain: Result, q: list[float]) -> str:
    if groups.is_pair(plain):
        return nonresponse.between_two(plain, q)
    asked = plain.question
    labels = plain.labels
    shares = asked.of_shares
    with plain_row():
        row = labels.index(widgets.choose_if_needed("For", labels, "estimate.silent row"))
        label = "A threshold that your conclusion rests on" + (", %" if shares else "")
        threshold = widgets.number(label, f"estimate.threshold of {asked.variable}", None, width=320)
    silent = q[row]
    said = nonresponse.reach(plain, row, silent)
    if threshold is None or not silent:
        return said
    return f"{said} {nonresponse.against_threshold(plain, row, silent, threshold / (100 if shares else 1))}"


def those_who_did_not_answer(job: Job, lead: Result) -> None:
    """Shown wherever a mean or a share has missing answers, or a response rate is stated."""
    asked = lead.question
    rate = allowing.response_rate()
    gaps = any(note.code in ("missing_values", "nonrespondents") for note in lead.notes)
    if not (gaps or rate) or asked.statistic not in ("mean", "proportion") or "adjusted_for" in lead.details:
        return
    work = state.analysis()
    stage = work.stage()
    if asked.variable not in stage.frame or lead.table["flag"].str.contains("suppressed").any():
        return
    header("What about those who did not answer?")
    with display.guarded():
        survey = work.survey(work.weight_of(job))
        plain = running.run(publishing.held(question_picker.job("direct", asked, level=lead.level)))
        shares = state.remember(nonresponse.not_answered, survey, asked, rate)
        display.text(_tipping_point(plain, shares.repeat(len(plain.table) // len(shares)).tolist()))
        st.caption("Under 'Allow for', you or a workshop can say how different they are.")
        if gaps and widgets.toggle("Show how they differ from those who answered", "estimate.who did not"):
            apart = {asked.variable, *work.design.columns}
            names = [each for each in stage.frame if each not in apart and not stage.profile(each).technical]
            table = state.remember(nonresponse.differences, survey, asked, names[:MOST_COLUMNS]).head(12)
            display.table(table.map(_figure), "How they differ")
            st.caption("A gap of more than twice its SE is more than chance would usually make.")
