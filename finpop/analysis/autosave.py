"""Keeping a visitor's work on disk as it changes."""

import json
import os
import re
import shutil
import tempfile
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from finpop import home
from finpop.analysis import saved
from finpop.analysis.analysis import Analysis
from finpop_core.base.errors import InputError

# Two tabs of one browser share a folder, and one must not clear away a table that the other is describing.
_WRITING = threading.Lock()
MOST_SHELVED = 10
MOST_SHELVED_IN_MEMORY = 3


def hosted() -> bool:
    """FINPOP_HOSTED=1 keeps nothing on disk."""
    return os.environ.get("FINPOP_HOSTED", "").strip().lower() not in ("", "0", "false", "no")


def saves_folder() -> Path:
    """The folder that holds every browser's own."""
    return home.folder() / "autosave"


def is_token(word: object) -> bool:
    """Whether a cookie's value is safe to name a folder with."""
    return isinstance(word, str) and re.fullmatch(r"[0-9a-f]{32}", word) is not None


class BusyError(InputError):
    """The saved work cannot be read just now. That is no sign of damage."""


class Autosave:
    """One browser's folder: the manifest of a .finpop file, and its tables. A table is written only once."""

    def __init__(self, token: str, slot: str = "") -> None:
        if not is_token(token):
            raise InputError("The browser's token is not valid.", "Clear this site's cookies.")
        self.folder = saves_folder() / (token + slot)
        self._tables: dict[str, pd.DataFrame] = {}
        self._written = b""
        self._ahead: tuple[pd.DataFrame, Future[tuple[str, bytes]]] | None = None

    def _read(self, name: str) -> bytes:
        """Nothing for a file that is not there."""
        try:
            return home.patiently((self.folder / name).read_bytes)
        except (FileNotFoundError, NotADirectoryError):
            return b""
        except OSError as error:
            raise BusyError(
                f"Your saved work cannot be read just now ({error.strerror}).",
                "It is untouched. Another program may be holding it: try again in a moment.",
            ) from None

    def news(self) -> Analysis | None:
        """The work on disk, unless this object wrote or read it last: another tab may have moved it on.

        Work that cannot be opened is moved aside, so that new work does not overwrite it.
        """
        with _WRITING:
            content = self._read(saved.MANIFEST)
            if content in (b"", self._written):
                return None
            try:
                analysis = saved.restore(content, self._read, self._tables)
                self._written = content
                return analysis
            except BusyError:
                raise
            except InputError as error:
                folder = self.folder
                aside = tempfile.mkdtemp(prefix=f"{folder.name}-unreadable-", dir=folder.parent)
                folder.rename(Path(aside, "work"))
                raise InputError(
                    f"Your earlier work could not be restored. {error.problem}", f"It was moved to {aside}."
                ) from None

    def expect(self, frame: pd.DataFrame) -> None:
        """Start to pack a table that the next save will write. Arrow does that on another core."""
        worker = ThreadPoolExecutor(1)
        self._ahead = frame, worker.submit(saved.packed, frame)
        worker.shutdown(wait=False)

    def save(self, analysis: Analysis) -> bool:
        """False, and nothing is written, if there is `news`: it must be taken up first, or it would be lost."""
        kept: dict[str, pd.DataFrame] = {}
        ahead = self._ahead
        self._ahead = None

        def store(frame: pd.DataFrame) -> str:
            name = next((name for name, table in self._tables.items() if table is frame), None)
            if name is None or not (self.folder / name).exists():
                name, content = ahead[1].result() if ahead and ahead[0] is frame else saved.packed(frame)
                self.write(name, content)
            kept[name] = frame
            return name

        with _WRITING:
            on_disk = self._read(saved.MANIFEST)
            if on_disk not in (b"", self._written):
                return False
            content = saved.manifest(analysis, store)
            self._tables = kept
            if content == on_disk:
                return True
            self.write(saved.MANIFEST, content)
            self._written = content
            for path in self.folder.iterdir():
                if path.name not in (saved.MANIFEST, *kept):
                    with suppress(OSError):
                        path.unlink()
            return True

    def forget(self) -> None:
        """Delete this browser's work, and its shelf."""
        with _WRITING:
            for folder in self.folder.parent.glob(f"{self.folder.name}*"):
                home.patiently(partial(shutil.rmtree, folder))
            self._tables = {}
            self._written = b""

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the new one, never a part of either."""
        folder = self.folder
        folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        folder.mkdir(exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        home.patiently(partial(os.replace, file.name, folder / name))


class Shelf:
    """The analyses that other data have replaced, the latest first. They wait on disk, or on a host in memory."""

    def __init__(self, token: str) -> None:
        self._token = token
        self._held: dict[str, Analysis] = {}
        self._names: dict[str, str] = {}

    def _folders(self) -> dict[str, Path]:
        token = self._token
        manifests = () if hosted() else saves_folder().glob(f"{token}-earlier*/{saved.MANIFEST}")
        return {path.parent.name.removeprefix(token): path.parent for path in manifests}

    def contents(self) -> dict[str, str]:
        """From each place on the shelf to the name of the work there."""
        folders = self._folders()
        names = self._names
        for place in folders.keys() - names:
            try:
                names[place] = str(json.loads((folders[place] / saved.MANIFEST).read_bytes())["name"])
            except (OSError, ValueError, LookupError, TypeError):
                names[place] = "unreadable work"
        return {place: names[place] for place in sorted([*folders, *self._held], reverse=True)}

    def put(self, work: Analysis, last: bool = False) -> None:
        """`last` puts it behind the others, so that going back again and again visits them all."""
        now = time.time_ns()
        times = [int(place.partition("+")[2] or now) for place in self.contents()]
        moment = min(times) - 1 if last and times else max([now, *times]) + 1
        place = f"-earlier+{moment:020d}"
        self._names[place] = work.name
        try:
            kept = not hosted() and Autosave(self._token, place).save(work)
        except (OSError, BusyError):
            kept = False
        if not kept:
            self._held[place] = replace(work, _derived={})
        most = MOST_SHELVED_IN_MEMORY if hosted() else MOST_SHELVED
        for old in list(self.contents())[most:]:
            self.drop(old)

    def get(self, place: str) -> Analysis | None:
        """None if another tab has taken it."""
        return self._held.get(place) or (None if hosted() else Autosave(self._token, place).news())

    def drop(self, place: str) -> None:
        self._held.pop(place, None)
        if folder := self._folders().get(place):
            with _WRITING:
                shutil.rmtree(folder, ignore_errors=True)
