"""Results as tables of text, and the names of their rows."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from finpop.reading.non_answers import without_code
from finpop_core.base.phrases import chance, number
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result

HEADINGS = {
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
# The columns that are not on the scale of the estimates. Those are rounded to their standard errors.
_FORMATS = {
    "n": ",.0f",
    "N": ",.0f",
    "deff": ".2f",
    **dict.fromkeys(("cv", "direct_cv", "prior_weight", "data_weight", "own_weight"), ".1%"),
}


def in_percent(result: Result) -> bool:
    """Whether the figures are shares, to be written as percentages."""
    return result.question.of_shares and result.details.get("comparison") in (None, "difference")


def method_of(result: Result) -> str:
    """What a legend or a table calls its method."""
    return METHODS[result.method].label


def level_of(result: Result) -> str:
    """That of its intervals, such as '95%'."""
    return f"{100 * result.level:g}%"


def to_places(value: float, decimals: int) -> str:
    """With so many decimals, and no minus zero. Fewer than none round it to tens, hundreds and so on."""
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def rounded(result: Result, name: str) -> list[str]:
    """A column on the scale of the estimates, with each row to the precision of its standard error if it has one."""
    table = result.table
    percent = in_percent(result)
    errors = table.get("se", [math.nan] * len(table))
    return [number(value, se, percent=percent) for value, se in zip(table[name], errors, strict=True)]


def with_interval(row: Any, percent: bool) -> str:
    """A row of `table.itertuples()` as 'estimate (lower to upper)'."""
    estimate, lower, upper = (number(value, row.se, percent=percent) for value in (row.estimate, row.lower, row.upper))
    return estimate if lower == upper else f"{estimate} ({lower} to {upper})"


def _formatted(values: Iterable[float], form: str) -> list[str]:
    return [format(value, form) if math.isfinite(value) else "–" for value in values]


def in_full(label: str, question: Question) -> str:
    """A group's name as a heading. A code or a bare yes says nothing without its column's name."""
    if len(question.groupings) != 1:
        return label
    bare = re.fullmatch(r"(?i)[-\d.]+|(\d+\. )?(yes|no)|true|false|\(missing\)", label)
    label = without_code(label)
    return f"{question.groupings[0]} = {label}" if bare else label


def readable(result: Result) -> pd.DataFrame:
    """The table as text, for people: plain headings, rounded numbers, and no empty columns."""
    table = result.table
    shown = {"Group": result.labels}
    for name, heading in HEADINGS.items():
        if name not in table:
            continue
        column = table[name]
        if name == "flag":
            cells = list(column)
        elif name == "probability_positive":
            cells = list(map(chance, column))
        elif name in _FORMATS:
            cells = _formatted(column, _FORMATS[name])
        else:
            cells = rounded(result, name)
        if set(cells) - {"", "–"}:
            shown[f"{heading} {level_of(result)}" if name in ("lower", "upper") else heading] = cells
    return pd.DataFrame(shown)


def three_steps(table: pd.DataFrame) -> pd.DataFrame:
    """A trajectory's rows at its first, middle and last steps, which is as much as words need beside the chart."""
    step = table["step"]
    steps = step.unique()
    return table[step.isin(steps[[0, (len(steps) - 1) // 2, -1]])]


def readable_study(study: Result) -> pd.DataFrame:
    """A study's table as text. A ± gives the Monte Carlo standard error."""
    table = study.table
    percent = in_percent(study)
    details = study.details
    kind = details["study"]
    values = partial(rounded, study)

    def scored(name: str, percent: bool) -> list[str]:
        written = partial(number, percent=percent)
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        return [f"{written(value, se)} ± {written(se, se)}" if math.isfinite(value) else "–" for value, se in pairs]

    if kind == "planning":
        wide = table.assign(margin=values("margin")).pivot(index="n", columns="allocation", values="margin").iloc[::4]
        return wide.add_prefix("Margin, ").reset_index(names="Sampled")
    if kind == "repeated":
        shown = {
            "Method": table["label"],
            "Group": table["domain"],
            "Truth": values("truth"),
            **{heading: scored(heading.lower(), percent) for heading in ("Bias", "RMSE", "Width")},
            "Coverage": scored("coverage", True),
            "Flagged": _formatted(table["flagged"], ".1%"),
            "Answered": _formatted(table["answered"], ".1%"),
        }
    elif kind == "tornado":
        shown = {
            "Setting": table["setting"],
            "Lowest": values("least"),
            "Lowest at": table["least_at"],
            "Highest": values("most"),
            "Highest at": table["most_at"],
        }
    else:
        if kind == "trajectory":
            shown = {"Sampled": _formatted(table["sampled"], ","), "Group": table["label"]}
        elif kind == "priors":
            shown = {"Prior": table["prior"]}
        else:
            settings = details["settings"].items()
            shown = {each.label: table[key] if each.choices else table[key].map(number) for key, each in settings}
        shown |= {"Estimate": values("estimate"), "Lower 95%": values("lower95"), "Upper 95%": values("upper95")}
        if details.get("threshold") is not None:
            shown["Chance above the threshold"] = _formatted(table["above"], ".1%")
    return pd.DataFrame(shown)


def side_by_side(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row per domain of the first result, and a column per method: 'estimate (lower to upper)'."""
    lead, *others = results.values()
    labels = lead.labels
    shown = {"Group": labels, "Sampled": [number(n) for n in lead.table["n"]]}
    flags: dict[str, list[str]] = {label: [] for label in labels}
    for name, result in results.items():
        cells = {}
        percent = in_percent(result)
        for label, row in zip(result.labels, result.table.itertuples(), strict=True):
            cells[label] = with_interval(row, percent)
            flags.get(label, []).extend(filter(None, row.flag.split(", ")))
        shown[f"{name} ({level_of(result)} interval)"] = [cells.get(label, "–") for label in labels]
    if not others:
        shown["Standard error"] = rounded(lead, "se")
    if any(flags.values()):
        shown["Caution"] = [", ".join(dict.fromkeys(flags[label])) for label in labels]
    return pd.DataFrame(shown)
