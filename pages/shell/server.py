"""Streamlit's own command, kept from asking any outside host for this computer's addresses. `finpop` runs it."""

import gc
import runpy
import sys
from pathlib import Path

from finpop.workshop.serving import network_addresses

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
    from pages.shell import internals

    # At Python's usual pace the collector often stops a redraw to go through every object of the libraries.
    gc.set_threshold(20_000)
    internals.block_look_ups(lambda: next(iter(network_addresses()), None))
    runpy.run_module("streamlit", run_name="__main__")
