"""The `finpop` command: start the dashboard from any folder."""

import argparse
import runpy
import sys

from finpop_core.about import HOME, __version__


def main() -> None:
    parser = argparse.ArgumentParser(prog="finpop", description="Open the finpop dashboard.")
    parser.add_argument("--port", type=int, help="port to listen on (default: 8501, or the next free one)")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser window")
    parser.add_argument("--version", action="version", version=__version__)
    options = parser.parse_args()
    if options.port is not None and not 1 <= options.port <= 65535:
        parser.error("--port takes a number from 1 to 65535")

    sys.argv = ["streamlit", "run", str(HOME / "app.py"), f"--server.headless={str(options.no_browser).lower()}"]
    if options.port is not None:
        sys.argv.append(f"--server.port={options.port}")
    # Running Streamlit's command in this process spares the first visitor a second import of NumPy, pandas and SciPy.
    runpy.run_module("streamlit", run_name="__main__")


if __name__ == "__main__":
    main()
