"""Streamlit's own command, kept from asking any outside host for this computer's addresses. `finpop` runs it."""

import runpy

from streamlit import net_util

from finpop.workshop.serving import network_addresses

if __name__ == "__main__":
    # Streamlit asks for them to print its links, and again when a page of another origin tries to connect.
    net_util.get_external_ip = lambda: None  # type: ignore[assignment]
    net_util.get_internal_ip = lambda: next(iter(network_addresses()), None)
    runpy.run_module("streamlit", run_name="__main__")
