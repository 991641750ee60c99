"""Sensitivity's controls: the number to follow, the conclusion about it, and the settings to vary."""

import streamlit as st

from finpop.analysis.analysis import Job
from finpop.presenting.sentences import in_percent
from finpop.presenting.tipping import suggested_threshold
from finpop_core.studies.settings import (
    Setting,
    Value,
)
from finpop_core.studies.sweeps import Scenario
from pages.controls import question_picker
from pages.shell import state, widgets

# By a setting's key, less any digits: what it is, and its technical name.
TERMS = {
    "alpha": "How many sampled units the opinion counts for: the concentration α.",
    "location": "The average value that the expert expects: the mean of the baseline G0.",
    "spread": "How far the expert expects single values to spread: the standard deviation of the baseline G0.",
    "family": "The family of distributions that the baseline G0 is from.",
    "composition": "How many units each group is credited with before sampling: its Dirichlet mass.",
    "discount": "The higher, the more often an unsampled unit is unlike any sampled one: the Pitman-Yor discount.",
    "m": "The expert's best guess: the prior mean m.",
    "c": "The larger, the less the opinion counts: the prior variance c.",
    "v": "The doubt about one unit's value: the variance v = c + σ².",
    "correlation": "How far a wrong guess in one part means a wrong guess in the others: their correlation.",
    "a": "The expert's best guess of a coefficient: its prior mean a.",
    "R": "The larger, the less the opinion counts. It multiplies the coefficients' covariance R.",
    "sigma": "How far units lie from the model: the standard deviation σ.",
    "worth": "How many sampled units the opinion counts for: 1/ρ − 1.",
    "rho": "How far one unit's category tells of another's: the correlation ρ.",
    "doubt": "The chance, before the sample, that the opinion is not sound. At 0 it is taken at its word.",
    "n": "What a sample of another size would have said.",
    "fraction": "What a sample of another size would have said: the sampling fraction f.",
}

COMPARISON = "(comparison)"


def _scenario(job: Job) -> Scenario:
    data, keywords = state.analysis().call(job)
    with st.spinner("Working ..."):
        return state.remember(Scenario, data, **keywords)


def followed(job: Job) -> tuple[Job, Scenario]:
    """The job about one group or one comparison, with its answer under the prior as stated."""
    base = _scenario(job).base
    if len(base.table) > 1:
        rows = {**question_picker.groups(base.labels, base.question), COMPARISON: "A comparison of two groups"}
        row = widgets.choose("Follow", rows, "sweep.follow", COMPARISON if len(base.table) == 2 else None)
        job = job.given(comparison=[*question_picker.comparison(base)]) if row == COMPARISON else job.given(domain=row)
    return job, _scenario(job)


def conclusion(case: Scenario) -> tuple[str, float, float]:
    """The side, the threshold and the certainty."""
    base = case.base
    scale = 100 if in_percent(case.base) else 1
    what = base.details.get("comparison") or question_picker.STATISTICS[base.question.statistic].lower()
    sure = {level: f"{level:.0%} sure" for level in (0.5, 0.8, 0.9, 0.95)}
    with st.container(horizontal=True, gap="xsmall", vertical_alignment="bottom"):
        side = widgets.choose(f"I conclude the {what} is", ["above", "below"], "sweep.side", width=160)
        label = "This value" + " (%)" * (scale > 1 or what == "gap")
        key = f"sweep.threshold of {base.title} {case.row}"
        threshold = widgets.number(label, key, suggested_threshold(base, case.row) * scale, width=100)
        return side, threshold / scale, widgets.choose("If at least", sure, "sweep.certainty", 0.95, width=120)


def _range(label: str, settings: dict[str, Setting], key: str, points: int) -> dict[str, list[Value]]:
    with st.container(horizontal=True, gap="xsmall"):
        # A choice of one is stored apart, or it would still stand when a prior brings better ones.
        labels = {name: each.label for name, each in settings.items()}
        own = key + " alone" * (len(settings) == 1)
        shown = st.session_state[own] if st.session_state.get(own) in labels else next(iter(labels))
        name = widgets.choose(label, labels, own, help=TERMS[shown.split()[-1].rstrip("0123456789,")], width=230)
        setting = settings[name]
        ends = []
        for word, end in () if setting.choices else (("From", setting.low), ("To", setting.high)):
            start = float(end if setting.target == "data" else f"{end:.3g}")
            own = f"{key} {word} {name} at {setting.value:.6g}"
            ends.append(widgets.number(word, own, start, format="%.0f" if name == "n" else "%.4g", width=75))
    # With the stated value among them, the tipping point cannot be placed on the wrong side of it.
    values = setting.grid(points, *ends)
    return {name: sorted({*values, setting.value}) if ends and ends[0] < float(setting.value) < ends[1] else values}


def grid(case: Scenario, two: bool) -> dict[str, list[Value]]:
    """The values of one setting, or of two."""
    points = 12 if not two else 30 if case.batched else 6
    over = _range("Vary", case.settings, "sweep.first", points)
    others = {key: each for key, each in case.settings.items() if key not in over}
    return over | _range("And", others, "sweep.second", points) if two and others else over
