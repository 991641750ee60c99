"""Results as tables of text, and the names of their rows."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from finpop.reading.non_answers import without_code
from finpop_core.base.phrases import chance, number
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result

HEADINGS = {
    "domain": "Group",
    "category": "Category",
    "n": "Sampled",
    "estimate": "Estimate",
    "se": "Standard error",
    "lower": "Lower",
    "upper": "Upper",
    "cv": "Relative error (CV)",
    "deff": "Design effect",
    "prior_weight": "Weight on prior",
    "data_weight": "Weight on data",
    "prior_estimate": "Prior alone",
    "sample_estimate": "Sample alone",
    "probability_positive": "Chance that the first is larger",
    "N": "Population",
    "direct": "Direct",
    "direct_cv": "Direct CV",
    "own_weight": "Weight on own sample",
    "ignoring_design": "Ignoring the design",
    "bias": "Bias of ignoring it",
    "flag": "Caution",
}
_ESTIMATES = {"estimate", "prior_estimate", "sample_estimate", "direct", "ignoring_design"}
_ON_THE_SCALE = {*_ESTIMATES, "se", "lower", "upper", "bias"}
_FRACTIONS = {"cv", "direct_cv", "prior_weight", "data_weight", "own_weight"}


def in_percent(result: Result) -> bool:
    """Whether the figures are shares, to be written as percentages."""
    return result.question.statistic == "proportion" and result.details.get("comparison") in (None, "difference")


def in_full(label: str, question: Question) -> str:
    """A group's name as a heading. A code or a bare yes says nothing without its column's name."""
    bare = len(question.groupings) == 1 and re.fullmatch(r"(?i)[-\d.]+|(\d+\. )?(yes|no)|true|false|\(missing\)", label)
    label = without_code(label) if len(question.groupings) == 1 else label
    return f"{question.groupings[0]} = {label}" if bare else label


def readable(result: Result) -> pd.DataFrame:
    """The table as text, for people: plain headings, rounded numbers, and no empty columns."""
    table = result.table
    percent = in_percent(result)
    shown: dict[str, list[str]] = {"Group": result.labels}
    for name, heading in HEADINGS.items():
        if name not in table or name in ("domain", "category"):
            continue
        if name == "flag":
            cells = table[name].tolist()
        elif name == "probability_positive":
            cells = [chance(value) for value in table[name]]
        elif name in _ON_THE_SCALE:
            cells = [number(value, se, percent=percent) for value, se in zip(table[name], table["se"], strict=True)]
        else:
            form = "{:.1%}" if name in _FRACTIONS else "{:.2f}" if name == "deff" else "{:,.0f}"
            cells = [form.format(value) if math.isfinite(value) else "–" for value in table[name]]
        if set(cells) - {"", "–"}:
            shown[f"{heading} {100 * result.level:g}%" if name in ("lower", "upper") else heading] = cells
    return pd.DataFrame(shown)


def three_steps(trajectory: Result) -> Result:
    """A trajectory at its first, middle and last steps, which is as much as a report needs beside the chart."""
    table = trajectory.table
    steps = table["step"].unique()
    return replace(trajectory, table=table[table["step"].isin(steps[[0, (len(steps) - 1) // 2, -1]])])


def readable_study(study: Result) -> pd.DataFrame:
    """A study's table as text. A ± gives the Monte Carlo standard error."""
    table = study.table
    percent = in_percent(study)
    kind = study.details["study"]

    def values(name: str) -> list[str]:
        errors = table["se"] if "se" in table else [math.nan] * len(table)
        return [number(value, se, percent=percent) for value, se in zip(table[name], errors, strict=True)]

    def shares(name: str) -> list[str]:
        return [f"{value:.1%}" if math.isfinite(value) else "–" for value in table[name]]

    def scored(name: str, percent: bool) -> list[str]:
        written = partial(number, percent=percent)
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        return [f"{written(value, se)} ± {written(se, se)}" if math.isfinite(value) else "–" for value, se in pairs]

    if kind == "repeated":
        shown = {"Method": table["label"], "Group": table["domain"], "Truth": values("truth")}
        shown |= {heading: scored(heading.lower(), percent) for heading in ("Bias", "RMSE", "Width")}
        shown |= {"Coverage": scored("coverage", True), "Flagged": shares("flagged"), "Answered": shares("answered")}
        return pd.DataFrame(shown)
    if kind == "planning":
        wide = table.assign(margin=values("margin")).pivot(index="n", columns="allocation", values="margin").iloc[::4]
        return wide.rename(columns=lambda name: f"Margin, {name}").reset_index(names="Sampled")
    if kind == "tornado":
        lowest = {"Setting": table["setting"], "Lowest": values("least"), "Lowest at": table["least_at"]}
        return pd.DataFrame({**lowest, "Highest": values("most"), "Highest at": table["most_at"]})
    if kind == "trajectory":
        names = {"Sampled": table["sampled"].map("{:,}".format), "Group": table["label"]}
    elif kind == "priors":
        names = {"Prior": table["prior"]}
    else:
        names = {
            each.label: [value if each.choices else number(value) for value in table[key]]
            for key, each in study.details["settings"].items()
        }
    figures = {"Estimate": values("estimate"), "Lower 95%": values("lower95"), "Upper 95%": values("upper95")}
    if study.details.get("threshold") is not None:
        figures["Chance above the threshold"] = shares("above")
    return pd.DataFrame({**names, **figures})


def side_by_side(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row per domain of the first result, and a column per method: 'estimate (lower to upper)'."""
    lead = next(iter(results.values()))
    shown = {"Group": lead.labels, "Sampled": [number(n) for n in lead.table["n"]]}
    flags: dict[str, list[str]] = {label: [] for label in lead.labels}
    for name, result in results.items():
        cells = {}
        percent = in_percent(result)
        for label, row in zip(result.labels, result.table.itertuples(), strict=True):
            estimate, lower, upper = (
                number(value, row.se, percent=percent) for value in (row.estimate, row.lower, row.upper)
            )
            cells[label] = estimate if lower == upper else f"{estimate} ({lower} to {upper})"
            flags.get(label, []).extend(filter(None, row.flag.split(", ")))
        shown[f"{name} ({100 * result.level:g}% interval)"] = [cells.get(label, "–") for label in lead.labels]
    if len(results) == 1:
        errors = lead.table["se"]
        shown["Standard error"] = [number(se, se, percent=in_percent(lead)) for se in errors]
    if any(flags.values()):
        shown["Caution"] = [", ".join(dict.fromkeys(flags[label])) for label in lead.labels]
    return pd.DataFrame(shown)
