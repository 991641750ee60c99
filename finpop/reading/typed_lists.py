"""Labels typed in one box, with commas between them."""

import csv
import re
from collections.abc import Sequence

from finpop_core.base.labels import Label, text


def joined(labels: Sequence[Label]) -> str:
    """Labels with commas between them, as `split` reads them. One that holds a comma goes in quotes."""
    written = map(text, labels)
    return ", ".join('"' + each.replace('"', '""') + '"' if re.search('[,"]', each) else each for each in written)


def split(typed: str) -> list[str]:
    """The labels in a text with commas or line breaks between them."""
    rows = csv.reader(typed.splitlines(), skipinitialspace=True)
    return [label.strip() for row in rows for label in row if label.strip()]
