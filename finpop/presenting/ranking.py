"""Which notes a reader must see, and in what order."""

from collections.abc import Iterable

from finpop_core.base.notes import Note

# Faults of the design come first, since they touch every figure. Other cautions follow the last of these.
GRAVEST_FIRST = (
    "design",
    "subsample",
    "unused_replicates",
    "hidden_stage",
    "lonely",
    "conflict",
    "published_rule",
    "misleading_model",
    "missing_values",
)
# They speak of totals and sizes alone.
ABOUT_COUNTS = ("weights_miss_sizes", "totals_miss_sizes", "size_from_weights")
# No cautions, but they say what the figures are, and so are never folded away.
DEFINING = (
    "subpopulation",
    "ungrouped",
    "standardised",
    "adjusted",
    "nonrespondents",
    "benchmarked",
    "selection",
    "own_weight",
)
# Below this share, missing answers seldom matter (Schafer 1999).
# Likewise the treatment of single-cluster strata, where they hold so little of the population.
FEW_MISSING = 0.05


def _could_change(note: Note) -> bool:
    slight = note.code in ("missing_values", "lonely") and note.values.get("share", 1) < FEW_MISSING
    return note.code in DEFINING or (note.serious and not slight)


def ranked(given: Iterable[str], statistic: str = "total") -> tuple[list[Note], list[Note]]:
    """The notes that could change a result, the gravest first, and those that only describe it. Each is there once."""
    notes = [each if isinstance(each, Note) else Note(each) for each in dict.fromkeys(given)]
    notes = [note for note in notes if statistic in ("total", "size") or note.code not in ABOUT_COUNTS]
    place = {code: at for at, code in enumerate(GRAVEST_FIRST)}
    grave = sorted(filter(_could_change, notes), key=lambda note: (not note.serious, place.get(note.code, len(place))))
    return grave, [note for note in notes if not _could_change(note)]
