"""What the reader has to say about a file, gathered into one note for each kind."""

from collections.abc import Iterable, Sequence

from finpop_core.base.notes import Note

FILE = "The file"
SKIPPED = "Set aside"
NAMES = "Column names"
NUMBERS = "Numbers and dates"
EMPTY = "Empty cells"
LABELS = "Labels"
NON_ANSWERS = "Possible non-answers"
SUSPECT = "Worth a look"
KINDS = (FILE, SKIPPED, NAMES, NUMBERS, EMPTY, LABELS, NON_ANSWERS, SUSPECT)
_MOST_QUOTED = 4
MOST_KEPT = 200


class Finding(Note):
    """A note of one of `KINDS`. It quotes the first few of its `details`, cautions first."""

    kind: str
    details: tuple[str, ...]

    @classmethod
    def of(cls, kind: str, details: Sequence[str], serious: bool) -> "Finding":
        more = " There are more of this kind." if len(details) > _MOST_QUOTED else ""
        made = cls(" ".join(details[:_MOST_QUOTED]) + more)
        made.kind = kind
        made.details = tuple(details)
        made.serious = serious
        return made


class Findings:
    """Collects sentences while a file is read."""

    def __init__(self) -> None:
        self.said: list[tuple[str, str, bool]] = []

    def note(self, kind: str, words: str) -> None:
        self.said.append((kind, words, False))

    def caution(self, kind: str, words: str) -> None:
        self.said.append((kind, words, True))

    def grouped(self) -> tuple[Finding, ...]:
        made = []
        for kind in KINDS:
            cautions = [words for own, words, serious in self.said if own == kind and serious]
            notes = [words for own, words, serious in self.said if own == kind and not serious]
            if details := cautions + notes:
                if len(details) > MOST_KEPT:
                    details[MOST_KEPT:] = [f"Only the first {MOST_KEPT} are listed here."]
                made.append(Finding.of(kind, details, bool(cautions)))
        return tuple(made)


def regrouped(notes: Iterable[Note]) -> tuple[Finding, ...]:
    """Notes by kind. Those of saved format 1 have none, and go by how serious they are."""
    found = Findings()
    for note in notes:
        serious = note.serious
        if isinstance(note, Finding):
            found.said += [(note.kind, words, serious) for words in note.details]
        else:
            found.said.append((SUSPECT if serious else FILE, note, serious))
    return found.grouped()


def about_file(name: str, notes: Iterable[Note]) -> tuple[Finding, ...]:
    """Notes with a file's name before each detail, to stand beside those on another file."""
    return tuple(
        Finding.of(each.kind, [f"{name}: {words}" for words in each.details], each.serious) for each in regrouped(notes)
    )
