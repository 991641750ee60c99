"""Sensitivity's controls: the number to follow, the conclusion about it, and the settings to vary."""

from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from finpop.analysis.analysis import Job
from finpop.presenting.sentences import in_percent
from finpop_core.studies.settings import (
    Setting,
    Value,
)
from finpop_core.studies.sweeps import Scenario
from pages.controls import question_picker
from pages.shell import state, widgets
from pages.shell.layout import control_row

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


def followed(job: Job, view: str, row: DeltaGenerator, options: DeltaGenerator) -> tuple[Job, Scenario]:
    """The job about one group or one comparison, with its answer under the prior as stated."""
    case = _scenario(job)
    base = case.base
    count = len(base.table)
    if count > 1:
        labels = base.labels
        rows = {**question_picker.groups(labels, base.question), COMPARISON: "A comparison of two"}
        # An opinion about the whole population moves the groups together, and hardly moves their gap.
        gap_moves = view == "priors" or getattr(case.start.prior, "per", None) != "population"
        widgets.following("sweep.follow", COMPARISON if count == 2 and gap_moves else labels[0])
        with row:
            chosen = widgets.choose("Follow", rows, "sweep.follow", width=190)
        with options:
            compared = chosen == COMPARISON
            job = job.given(comparison=list(question_picker.comparison(base))) if compared else job.given(domain=chosen)
    return job, _scenario(job)


def conclusion(case: Scenario, options: DeltaGenerator) -> tuple[str, float | None, float]:
    """The side, the threshold and the certainty. There is no threshold until the user states one."""
    base = case.base
    percent = in_percent(base)
    scale = 100 if percent else 1
    what = base.details.get("comparison") or base.question.statistic.replace("proportion", "share")
    side = widgets.choose(f"Test a conclusion: the {what} is", ["above", "below"], "sweep.side")
    label = "This value (%)" if percent or what == "gap" else "This value"
    threshold = widgets.number(label, f"sweep.threshold of {base.title} {case.row}", None, placeholder="Type a value")
    with options:
        sure = {level: f"{level:.0%} sure" for level in (0.5, 0.8, 0.9, 0.95)}
        certainty = widgets.choose("A conclusion holds if at least", sure, "sweep.certainty", 0.95, width=220)
    return side, None if threshold is None else threshold / scale, certainty


def _range(
    label: str, settings: dict[str, Setting], *, key: str, points: int, row: DeltaGenerator, options: DeltaGenerator
) -> dict[str, list[Value]]:
    labels = {name: each.label for name, each in settings.items()}
    usual = next(iter(labels))
    widgets.following(key, usual)
    stored = st.session_state[key]
    shown = stored if stored in labels else usual
    with row:
        name = widgets.choose(label, labels, key, help=TERMS[shown.split()[-1].rstrip("0123456789,")], width=235)
    setting = settings[name]
    stated = setting.value

    def end(label: str, word: str, usual: float) -> float:
        start = float(usual if setting.target == "data" else f"{usual:.3g}")
        own = f"{key} {word} {name} at {stated:.6g}"
        return widgets.number(label, own, start, format="%.0f" if name == "n" else "%.4g")

    with options, control_row():
        if setting.choices:
            return {name: setting.grid(points)}
        low = end(f"{setting.label}, from", "From", setting.low)
        high = end("To", "To", setting.high)
    values = setting.grid(points, low, high)
    # With the stated value among them, the tipping point cannot be placed on the wrong side of it.
    if low < float(stated) < high:
        values = sorted({*values, stated})
    return {name: values}


def grid(case: Scenario, two: bool, row: DeltaGenerator, options: DeltaGenerator) -> dict[str, list[Value]]:
    """The values of one setting, or of two. The setting is chosen in `row`, and its range in `options`."""
    on_each_side = 30 if case.batched else 6
    points = on_each_side if two else 12
    vary = partial(_range, points=points, row=row, options=options)
    over = vary("Setting", case.settings, key="sweep.first")
    others = {key: each for key, each in case.settings.items() if key not in over}
    if two and others:
        over |= vary("And", others, key="sweep.second")
    return over
