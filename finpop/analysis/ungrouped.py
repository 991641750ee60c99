"""Rows that lack a value of the grouping: counted in a note, and not shown as if they were a group."""

from dataclasses import replace

import numpy as np

from finpop_core.base.labels import MISSING, text
from finpop_core.base.notes import Wording
from finpop_core.estimators.results import Result, of_rows

UNGROUPED = Wording("ungrouped", "{rows:counted row has/rows have} no value of {columns:quoted}, and so no group.")


def without_ungrouped(result: Result) -> Result:
    """An estimator's result without the domains that are "(missing)" in any grouping. "All" still holds their rows."""
    table = result.table
    lacking = np.array([MISSING in text(domain).split(" / ") for domain in table["domain"]])
    if not result.question.groupings or not lacking.any() or lacking.all():
        return result
    kept = np.flatnonzero(~lacking)
    details = result.details.copy()
    if "apart" in details:
        details["apart"] = int((kept < details["apart"]).sum())
    count = table[lacking].drop_duplicates("domain")["n"].sum()
    columns = [note.values["column"] for note in result.notes if note.code == "missing_group"]
    notes = [note for note in result.notes if note.code != "missing_group"]
    if count:
        notes.append(UNGROUPED(rows=count, columns=columns))
    return of_rows(replace(result, notes=tuple(notes), details=details), kept)
