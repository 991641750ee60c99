"""Every analysis that is saved on this computer, whichever browser it was made in. This is for the owner alone."""

import datetime
import json
import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from finpop import home
from finpop.analysis import saved
from finpop.analysis.autosave import Autosave, is_token, saves_folder

# The setting that holds the user's own name for an analysis.
TITLE = "start.title"


@dataclass(frozen=True)
class Stored:
    """One folder of automatic saves."""

    folder: Path
    title: str
    changed: datetime.datetime

    @property
    def store(self) -> Autosave:
        name = self.folder.name
        return Autosave(name[:32], name[32:])

    def rename(self, title: str) -> None:
        record = json.loads(home.patiently((self.folder / saved.MANIFEST).read_bytes))
        record["settings"] = {**record.get("settings", {}), TITLE: title}
        self.store.write(saved.MANIFEST, json.dumps(record).encode())

    def delete(self) -> None:
        home.patiently(partial(shutil.rmtree, self.folder))


def listed() -> list[Stored]:
    """The latest first."""
    found = []
    for path in saves_folder().glob(f"*/{saved.MANIFEST}"):
        title = "Unreadable work"
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            record = json.loads(path.read_bytes())
            title = str(record.get("settings", {}).get(TITLE) or record["name"] or "Opinions and plans, with no sample")
        folder = path.parent
        if is_token(folder.name[:32]):
            with suppress(OSError):
                found.append(Stored(folder, title, datetime.datetime.fromtimestamp(path.stat().st_mtime)))
    return sorted(found, key=lambda each: each.changed, reverse=True)


def forget_all() -> None:
    """Every automatic save, also those that were set aside as unreadable."""
    with suppress(FileNotFoundError):
        home.patiently(partial(shutil.rmtree, saves_folder()))
