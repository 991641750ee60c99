"""What a table of many estimates says: its indicators, its findings in sentences, and its tests as text."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from finpop.presenting.findings import headline
from finpop.presenting.sentences import level_of, rounded
from finpop.reading.non_answers import without_code
from finpop.tables.publication import SUPPRESSED
from finpop_core.base.errors import listing
from finpop_core.base.labels import text
from finpop_core.base.notes import Note
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from finpop_core.studies.f_tests import p_value
from finpop_core.studies.significance import TESTS


class Indicator(NamedTuple):
    """One number that a table gives for each group."""

    variable: str
    statistic: str
    category: str


def indicators(result: Result) -> dict[Indicator, pd.DataFrame]:
    """The table's rows for each indicator, with those of one variable and statistic together."""
    table = result.table
    table = table.assign(category=table["category"].map(text), domain=table["domain"].map(text))
    found = {Indicator(*key): rows for key, rows in table.groupby(list(Indicator._fields), sort=False)}
    columns = list(result.details["names"])
    ordered = sorted(found, key=lambda key: (columns.index(key.variable), key.statistic == "size"))
    return {key: found[key] for key in ordered}


def _name(result: Result, column: str) -> str:
    label = result.details["names"][column]
    return label if label == text(column) else f"“{label}”"


def title_of(result: Result, key: Indicator) -> str:
    """What an indicator is, such as 'Mean wage' or 'Share with “Farming” for sector'."""
    variable, statistic, category = key
    name = _name(result, variable)
    having = f"with “{without_code(category)}” for {name}"
    if result.details.get("standardised", variable) != variable:
        return f"Standardised mean of {name}" if statistic == "mean" else f"Standardised share {having}"
    if statistic == "size":
        return f"Number {having}"
    if statistic == "proportion":
        return f"Share of those {having}" if result.details["percent"] == "row" else f"Share {having}"
    return f"{statistic.capitalize()} {'of ' if name.startswith('“') else ''}{name}"


def one_indicator(result: Result, key: Indicator) -> Result:
    """An indicator in every group as a result of its own, for a chart or a sentence."""
    rows = indicators(result)[key]
    names = result.details["names"]
    groups = list(zip(rows["grouping"], rows["domain"], strict=True))
    labels = [f"{names[by][:24]}: {group}" if by != "" else group for by, group in groups]
    if len(set(labels)) < len(labels):
        labels = [f"{by}: {group}".removeprefix(": ") for by, group in groups]
    table = rows.drop(columns=["category", "statistic"]).assign(domain=labels).reset_index(drop=True)
    question = Question(key.variable, statistic=key.statistic)
    return replace(result, table=table, title=title_of(result, key), question=question, notes=(), details={})


def _tested(result: Result, tests: pd.DataFrame) -> str:
    names = result.details["names"]
    real = [
        f"{names[each.variable]} by {names[each.grouping]}" for each in tests.itertuples() if each.p_adjusted < 0.05
    ]
    made = len(tests)
    if made == 1:
        beyond = "more than chance would" if real else "no more than chance could"
        return f"The groups of {_name(result, tests['grouping'].item())} differ {beyond} explain."
    count = len(real)
    if count < made:
        which = f"{count or 'none'} of the {made}"
    elif count == 2:
        which = "both"
    else:
        which = f"all {count}"
    verb = "finds" if count < 2 else "find"
    where = listing(real, 2)
    where = f": {where}" if 0 < len(where) < 70 else ""
    return f"Allowing for their number, {which} tests {verb} a difference beyond chance{where}."


def findings(result: Result) -> list[str]:
    """The first estimate that may be shown, and what the tests found."""
    details = result.details
    said = []
    for key, rows in indicators(result).items():
        shown = np.flatnonzero(rows["estimate"].notna())
        if len(shown):
            one = one_indicator(result, key)
            row = shown[0]
            alone = rows["grouping"].iloc[row] == ""
            said.append(headline(replace(one, table=one.table.iloc[[row]])) if alone else headline(one, row))
            break
    if said and (allowed := details.get("adjusted_for")):
        said.append(f"The groups are compared allowing for {listing(allowed)}.")
    if "tests" in details and len(tests := details["tests"].dropna(subset="p")):
        said.append(_tested(result, tests))
    return said or ["No estimate in this table can be shown."]


def other_notes(result: Result) -> list[Note]:
    """The notes that the footnotes do not give already."""
    return [note for note in result.notes if note.code not in ("flag", "standard")]


def tests_table(result: Result) -> pd.DataFrame:
    """A test, or every pair of groups, as text."""
    table = result.table
    if result.details["study"] == "test":
        F, df1, df2, p, n = table.loc[0, ["statistic", "df1", "df2", "p", "n"]]
        test = TESTS[result.details["test"]]
        shown = {"F": f"{F:.4g}", "df1": f"{df1:.4g}", "df2": f"{df2:.4g}", "p": p_value(p), "Sampled": f"{n:,.0f}"}
        return pd.DataFrame([{"Test": test[0].upper() + test[1:], **shown}])
    categories = table["category"].map(text) + ": " if "category" in table else ""
    limits = zip(rounded(result, "lower"), rounded(result, "upper"), strict=True)
    return pd.DataFrame(
        {
            "Pair": categories + table["domain"],
            "Difference": np.where(table["flag"].str.contains(SUPPRESSED), SUPPRESSED, rounded(result, "estimate")),
            f"Joint {level_of(result)} interval": [f"{low} to {high}" if low != "–" else low for low, high in limits],
            "Adjusted p": table["p_adjusted"].map(p_value),
        }
    )
