"""Whether this visitor is the account that started finpop. The launcher's link carries the proof."""

import streamlit as st

from finpop import home
from finpop.analysis.autosave import hosted

COOKIE = "finpop_key"


def is_here() -> bool:
    """The key is taken out of the address, so that a copied link or a projector does not give it away."""
    if hosted():
        return False
    given = st.query_params.pop("key", None)
    if not st.session_state.get("_owner"):
        st.session_state["_owner"] = home.admits(given) or home.admits(st.context.cookies.get(COOKIE))
    return st.session_state["_owner"]
