"""The `finpop` command: start the dashboard from any folder."""

import argparse
import ipaddress
import os
import runpy
import sqlite3
import sys
import threading

from finpop import desktop, home
from finpop.analysis.autosave import hosted
from finpop_core.about import HOME, __version__
from finpop_core.base.errors import InputError


def _port(word: str) -> int:
    if not (word.isdecimal() and 1 <= int(word) <= 65535):
        raise argparse.ArgumentTypeError("takes a number from 1 to 65535")
    return int(word)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="finpop", description="Open the finpop dashboard.")
    parser.add_argument("--port", type=_port, help="port to listen on (default: 8501, or the next free one)")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser window")
    parser.add_argument(
        "--workshop", action="store_true", help="let experts answer from their own devices, over this network"
    )
    parser.add_argument("--workshop-port", type=_port, metavar="PORT", help="port for their links (default: 8600)")
    parser.add_argument(
        "--workshop-address",
        type=ipaddress.IPv4Address,
        metavar="ADDRESS",
        help="the one address of this computer at which they reach it (default: all)",
    )
    parser.add_argument("--shortcut", action="store_true", help="put a shortcut to finpop on the desktop, and stop")
    parser.add_argument("--version", action="version", version=__version__)
    return parser


def _start_workshop(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    from finpop.workshop import serving

    if hosted():
        parser.error("--workshop keeps answers on disk, which FINPOP_HOSTED forbids")
    try:
        service = serving.start(str(options.workshop_address or serving.EVERY_NETWORK), options.workshop_port or 8600)
    except InputError as error:
        sys.exit(str(error))
    print(
        f"Experts can answer on port {service.port}, without encryption. Their links are on the Priors page.",
        flush=True,
    )


def _on_the_desktop(options: argparse.Namespace) -> int:
    """Show the owner the way in, and return the port. If finpop is running already, that one is shown instead."""
    first = desktop.is_first()
    running = 0 if first else int(home.read("port") or 0)
    again = running and options.port in (None, running) and not options.workshop
    port = running if again else options.port or int(os.environ.get("STREAMLIT_SERVER_PORT") or desktop.free_port())
    if first:
        home.write("port", str(port))
    how = "finpop is running already" if again else "Leave this window open while you use finpop"
    print(f"{how}. Your own link, which shows all your analyses:\n\n  {desktop.link(port, home.key())}", flush=True)
    if not options.no_browser:
        threading.Thread(target=desktop.open_window, args=(port,), daemon=not again).start()
    if again:
        sys.exit()
    return port


def main() -> None:
    """Read the command line, and serve the dashboard until interrupted."""
    parser = _parser()
    options = parser.parse_args()
    if not options.workshop and (options.workshop_port or options.workshop_address):
        parser.error("--workshop-port and --workshop-address need --workshop")

    if options.shortcut:
        print(f"Made {desktop.make_shortcut()}")
        return
    port = options.port
    by_streamlit = not options.no_browser
    if not hosted() and "STREAMLIT_SERVER_ADDRESS" not in os.environ:
        try:
            port = _on_the_desktop(options)
            by_streamlit = False
        except (OSError, sqlite3.Error) as error:
            print(f"finpop cannot write in {home.folder()}, so nothing will be saved there: {error}", flush=True)

    sys.argv = ["streamlit", "run", str(HOME / "app.py"), f"--server.headless={str(not by_streamlit).lower()}"]
    if port is not None:
        sys.argv.append(f"--server.port={port}")
    if options.workshop:
        _start_workshop(parser, options)
        # The dashboard shows the data and every answer, so no setting may open it to the room.
        sys.argv.append("--server.address=127.0.0.1")
    # The welcome is hidden in config.toml because of its look-up, which server.py takes out.
    os.environ.setdefault("STREAMLIT_LOGGER_HIDE_WELCOME_MESSAGE", "false")
    if not hosted():
        # Work that is on disk need not wait in memory for a browser that has gone.
        os.environ.setdefault("STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL", "120")
    # Running Streamlit's command in this process spares the first visitor a second import of NumPy, pandas and SciPy.
    runpy.run_path(str(HOME / "pages" / "shell" / "server.py"), run_name="__main__")


if __name__ == "__main__":
    main()
