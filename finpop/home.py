"""finpop's own folder on this computer, and the key that shows a browser to be its owner's."""

import os
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import platformdirs

T = TypeVar("T")
# Seconds to wait before each further try.
PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)


def folder() -> Path:
    """FINPOP_HOME, or the usual place for a program's data."""
    return Path(os.environ.get("FINPOP_HOME") or platformdirs.user_data_dir("finpop", appauthor=False))


def patiently(act: Callable[[], T]) -> T:
    """Virus scanners and synced folders lock a file for a moment, so a refusal is tried again."""
    for pause in PAUSES:
        try:
            return act()
        except (FileNotFoundError, NotADirectoryError):
            raise
        except OSError:
            time.sleep(pause)
    return act()


def read(name: str) -> str:
    """A small file of the folder, or nothing."""
    try:
        return patiently((folder() / name).read_text)
    except (OSError, ValueError):
        return ""


def write(name: str, words: str) -> str:
    """A small file that only this account can read."""
    path = folder() / name
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    path.touch(mode=0o600)
    patiently(lambda: path.write_text(words))
    return words


def key() -> str:
    """It is made once. Whoever can read it can read the saved work anyway."""
    return read("key") or write("key", secrets.token_hex(16))


def new_ticket() -> str:
    """It stands for the key once, on a browser's command line, which other accounts may be able to see."""
    return write("ticket", secrets.token_hex(16))


def _matches(word: object, name: str) -> bool:
    return isinstance(word, str) and bool(word) and secrets.compare_digest(word.encode(), read(name).encode())


def admits(word: object) -> bool:
    """Whether this is the key, or the ticket, which is then spent."""
    if _matches(word, "ticket"):
        write("ticket", "")
        return True
    return _matches(word, "key")
