"""finpop as a program on someone's desktop: a shortcut to it, one running copy, and its window."""

import shlex
import socket
import sqlite3
import sys
import time
import webbrowser
from contextlib import suppress
from pathlib import Path

import platformdirs

from finpop import home
from finpop_core.about import HOME

USUAL_PORT = 8501
_held: list[sqlite3.Connection] = []


def make_shortcut(platform: str = sys.platform, desktop: Path | None = None) -> Path:
    """A file on the desktop that starts this finpop."""
    script = HOME / "run.py"
    start = [str(script)] if script.exists() else ["-m", "finpop.launch"]
    command = [sys.executable, *start]
    if platform == "win32":
        quoted = " ".join('"' + part.replace("%", "%%") + '"' for part in command)
        name = "finpop.cmd"
        text = f"@chcp 65001 >nul\r\n@{quoted} || pause\r\n"
    elif platform == "darwin":
        name = "finpop.command"
        text = f"#!/bin/sh\nexec {shlex.join(command)}\n"
    else:
        name = "finpop.desktop"
        text = (
            "[Desktop Entry]\nType=Application\nName=finpop\nTerminal=true\n"
            f"Exec={shlex.join(command).replace('%', '%%')}\n"
            f"Icon={HOME / 'assets' / 'icon.svg'}\n"
        )
    path = (desktop or platformdirs.user_desktop_path()) / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode())
    path.chmod(0o755)
    return path


def is_first() -> bool:
    """Whether no other finpop of this account is running. SQLite's lock ends with the process, however that ends."""
    home.key()
    lock = sqlite3.connect(home.folder() / "running", timeout=0, isolation_level=None)
    try:
        lock.execute("begin exclusive")
    except sqlite3.OperationalError:
        lock.close()
        return False
    _held.append(lock)
    return True


def free_port() -> int:
    """The usual one, or the next that nothing listens on."""
    for port in range(USUAL_PORT, USUAL_PORT + 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    return USUAL_PORT


def link(port: int, key: str) -> str:
    """The owner's way in."""
    return f"http://127.0.0.1:{port}/?key={key}"


def open_window(port: int) -> None:
    """Once the dashboard listens."""
    for _ in range(600):
        try:
            socket.create_connection(("127.0.0.1", port), timeout=1).close()
        except OSError:
            time.sleep(0.2)
        else:
            webbrowser.open(link(port, home.new_ticket()))
            return
