"""The `finpop` command: start the dashboard from any folder."""

import argparse
import os
import subprocess
import sys

from finpop_core.about import HOME, __version__


def main() -> int:
    parser = argparse.ArgumentParser(prog="finpop", description="Open the finpop dashboard.")
    parser.add_argument("--port", type=int, help="port to listen on (default: 8501, or the next free one)")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser window")
    parser.add_argument("--version", action="version", version=__version__)
    options = parser.parse_args()
    if options.port is not None and not 1 <= options.port <= 65535:
        parser.error("--port takes a number from 1 to 65535")

    # -P keeps the user's folder off the import path, where a stray pages.py or random.py would shadow ours.
    command = [sys.executable, "-P", "-m", "streamlit", "run", str(HOME / "app.py")]
    command.append(f"--server.headless={str(options.no_browser).lower()}")
    if options.port is not None:
        command.append(f"--server.port={options.port}")
    if os.name != "nt":
        os.execv(sys.executable, command)
    try:
        return subprocess.run(command).returncode
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main())
