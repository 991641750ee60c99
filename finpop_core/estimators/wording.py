"""The words of the estimators' notes."""

from finpop_core.base.labels import MISSING
from finpop_core.base.notes import Caution, Wording

# --- The sample, as a question sees it

SUBPOPULATION = Wording("subpopulation", "Estimates describe the subpopulation: {inside:,} of {rows:,} rows.")
SIZE_COUNTS_ALL = Wording("size_counts_all", "A size counts every unit, whatever its '{variable}'.")
MISSING_GROUP = Wording("missing_group", f"Rows with no value of '{{column}}' form a group of their own, {MISSING}.")
_MISSING = "{columns} is missing in {rows:counted row}, or {share:.1%} of the population. "
MISSING_VALUES = Wording(
    "missing_values",
    _MISSING + "The estimate describes the units that would have answered; a total would leave the others out.",
    Caution,
)
MISSING_FROM_TOTAL = Wording(
    "missing_values",
    _MISSING + "The total counts nothing for them, so it covers only the units that would have answered.",
    Caution,
)
MISSING_STOOD_IN_FOR = Wording("missing_values", _MISSING + "The units that answered stand in for them.", Caution)

# --- Flags and intervals

# `flag` is the flag's name, as it stands in a table's column "flag", and `labels` names the rows that have it.
FLAG = Wording("flag", "{heading} ({labels:quoted 5}): {meaning}.", Caution)
# `labels` names the widened rows, and `single` says that the result has no other row.
WIDENED = Wording("widened", "{whose} widened{amount} to keep the stated coverage, because {why}.")
