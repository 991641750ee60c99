"""What a table of many estimates says: its indicators, its findings in sentences, and its tests as text."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from finpop.presenting.findings import headline
from finpop.reading.non_answers import without_code
from finpop.tables.publication import SUPPRESSED
from finpop_core.base.errors import listing
from finpop_core.base.labels import text
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from finpop_core.studies.f_tests import p_value
from finpop_core.studies.significance import TESTS

UNITS = {"proportion": "%", "size": "number"}


class Indicator(NamedTuple):
    """One number that a table gives for each group."""

    variable: str
    statistic: str
    category: str


def indicators(result: Result) -> dict[Indicator, pd.DataFrame]:
    """The table's rows for each indicator, with those of one variable and statistic together."""
    table = result.table.assign(category=result.table["category"].map(text), domain=result.table["domain"].map(text))
    found = {Indicator(*key): rows for key, rows in table.groupby(list(Indicator._fields), sort=False)}
    variables = list(dict.fromkeys(key.variable for key in found))
    return dict(
        sorted(found.items(), key=lambda each: (variables.index(each[0].variable), each[0].statistic == "size"))
    )


def _name(result: Result, column: str) -> str:
    label = result.details["names"][column]
    return label if label == text(column) else f"“{label}”"


def title_of(result: Result, key: Indicator) -> str:
    """What an indicator is, such as 'Mean wage' or 'Share with “Farming” for sector'."""
    name = _name(result, key.variable)
    having = f"with “{without_code(key.category)}” for {name}"
    if result.details.get("standardised", key.variable) != key.variable:
        return f"Standardised mean of {name}" if key.statistic == "mean" else f"Standardised share {having}"
    if key.statistic not in UNITS:
        return f"{key.statistic.capitalize()} {'of ' * name.startswith('“')}{name}"
    if key.statistic == "proportion" and result.details["percent"] == "row":
        return f"Share of those {having}"
    return f"{'Share' if key.statistic == 'proportion' else 'Number'} {having}"


def one_indicator(result: Result, key: Indicator) -> Result:
    """An indicator in every group as a result of its own, for a chart or a sentence."""
    rows = indicators(result)[key]
    names = result.details["names"]
    labels = [
        f"{names[by][:24]}: {group}" if by != "" else group
        for by, group in zip(rows["grouping"], rows["domain"], strict=True)
    ]
    if len(set(labels)) < len(labels):
        labels = [
            f"{by}: {group}".removeprefix(": ") for by, group in zip(rows["grouping"], rows["domain"], strict=True)
        ]
    table = rows.drop(columns=["category", "statistic"]).assign(domain=labels).reset_index(drop=True)
    question = Question(key.variable, None, key.statistic)
    return replace(result, table=table, title=title_of(result, key), question=question, notes=(), details={})


def findings(result: Result) -> list[str]:
    """The first estimate that may be shown, and what the tests found."""
    said = []
    for key, rows in indicators(result).items():
        if len(shown := np.flatnonzero(rows["estimate"].notna())):
            one = one_indicator(result, key)
            alone = rows["grouping"].iloc[shown[0]] == ""
            said.append(headline(replace(one, table=one.table.iloc[shown[:1]])) if alone else headline(one, shown[0]))
            break
    if said and (allowed := result.details.get("adjusted_for")):
        said.append(f"The groups are compared allowing for {listing(allowed, 8)}.")
    if "tests" in result.details and len(tests := result.details["tests"].dropna(subset="p")):
        names = result.details["names"]
        real = tests[tests["p_adjusted"] < 0.05]
        where = listing((f"{names[each.variable]} by {names[each.grouping]}" for each in real.itertuples()), 2)
        where = f": {where}" if 0 < len(where) < 70 else ""
        beyond = "more than chance would" if len(real) else "no more than chance could"
        which = f"{len(real) or 'none'} of the {len(tests)}"
        which = which if len(real) < len(tests) else "both" if len(real) == 2 else f"all {len(real)}"
        said.append(
            f"The groups of {_name(result, tests['grouping'].iloc[0])} differ {beyond} explain."
            if len(tests) == 1
            else f"Allowing for their number, {which} tests "
            f"{'finds' if len(real) < 2 else 'find'} a difference beyond chance{where}."
        )
    return said or ["No estimate in this table can be shown."]


def other_notes(result: Result) -> list[Note]:
    """The notes that the footnotes do not give already."""
    return [note for note in result.notes if note.code not in ("flag", "standard")]


def tests_table(result: Result) -> pd.DataFrame:
    """A test, or every pair of groups, as text."""
    table = result.table
    if result.details["study"] == "test":
        figures = {"F": "statistic", "df1": "df1", "df2": "df2"}
        shown = {heading: [f"{table[name][0]:.4g}"] for heading, name in figures.items()}
        test = TESTS[result.details["test"]]
        return pd.DataFrame(
            {"Test": test[0].upper() + test[1:], **shown, "p": p_value(table["p"][0]), "Sampled": f"{table['n'][0]:,}"}
        )
    percent = result.question.statistic == "proportion"
    estimate, lower, upper = (
        [number(value, se, percent=percent) for value, se in zip(table[name], table["se"], strict=True)]
        for name in ("estimate", "lower", "upper")
    )
    categories = table["category"].map(text) + ": " if "category" in table else ""
    return pd.DataFrame(
        {
            "Pair": categories + table["domain"],
            "Difference": np.where(table["flag"].str.contains(SUPPRESSED), SUPPRESSED, estimate),
            f"Joint {100 * result.level:g}% interval": [
                f"{a} to {b}" if a != "–" else a for a, b in zip(lower, upper, strict=True)
            ],
            "Adjusted p": table["p_adjusted"].map(p_value),
        }
    )
