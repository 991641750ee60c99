"""Each expert's link and QR code, shown one at a time or printed as cards."""

from functools import partial

import streamlit as st

from finpop.workshop import serving, sheet
from finpop.workshop.serving import Service
from pages.shell import display, widgets
from pages.shell.layout import button, plain_row
from pages.views.priors import chair


def _invite(service: Service, experts: list[str]) -> None:
    for expert in experts:
        service.store.invite(chair.meeting(), expert)


def show() -> None:
    """The links, if the answering app is running; otherwise how to start it."""
    service = serving.running()
    if not service:
        st.caption(
            "Pass this computer round. To let the experts answer from their own phones instead, start finpop with "
            "`--workshop`: your work will be here."
        )
        return
    meeting = chair.meeting()
    names = meeting.names
    tokens = service.store.links(meeting)
    if not tokens:
        st.caption("Each expert can have a link of their own, to open on a phone on this network. It is not encrypted.")
        button("Make the experts' links", _invite, service, list(names), icon=":material/qr_code:")
        return
    with plain_row():
        # Nobody's code is on the projector until it is asked for.
        key = widgets.choose("Show the link of", names, "_link of", none="Nobody")
        host = widgets.choose_if_needed("This computer's address", service.hosts(), "priors.host")
    links = {name: service.link(host, tokens[expert]) for expert, name in names.items() if expert in tokens}
    if key in tokens:
        link = links[names[key]]
        st.html(f'<img src="{sheet.qr_code(link)}" width="220" alt="QR code of the link below">')
        st.code(link, language=None, wrap_lines=True)
    with plain_row():
        if key in tokens:
            button("Withdraw this link", service.store.withdraw, meeting, key)
        elif key:
            button("Make a new link", _invite, service, [key], icon=":material/qr_code:")
        display.download("Cards to print", partial(sheet.cards, links), "finpop-links.html")
    if host.startswith("127."):
        st.caption("This address works on this computer only.")
    st.caption("The links are not encrypted. Whoever has one can answer as that expert.")
