"""The whole file's likely non-answers, and the user's ruling on them."""

import pandas as pd
import streamlit as st

from finpop_core.base.errors import counted, listing, quoted
from pages.shell import display, doubts, state, widgets
from pages.shell.layout import button, centred_row

MOST_LISTED = 300


def ask() -> None:
    """Offer to settle every doubted column at once, with exceptions."""
    found = state.analysis().doubts()
    codebook = state.codebook()
    if not found:
        return
    columns = list(found)
    count = len(found)
    shown = {name: list(map(codebook.of(name).shown, found[name])) for name in columns[:MOST_LISTED]}
    examples = quoted(list(dict.fromkeys(value for values in shown.values() for value in values))[:3])
    where = quoted(found) if count <= 3 else counted(count, "column")
    spared = [name for name in st.session_state.get("_real answers", ()) if name in found]

    def settle() -> None:
        if spared:
            doubts.decide(spared, False)
        doubts.decide([name for name in found if name not in spared], True)

    with st.container(key="doubt-file", gap="xsmall"):
        with centred_row():
            display.text(
                f"⚠ Values such as {examples} in {where} probably mean no answer. They count as answers for now."
            )
            button("Treat as missing", settle, key="_all missing", type="primary")
            button("They are answers", doubts.decide, columns, False, key="_all answers")
        details = widgets.fold(
            "Which values, and making exceptions", "_which values", state.sample().shape[1], type="compact"
        )
    if details:
        with details:
            widgets.several("Except in these columns, where they are real answers", columns, "_real answers")
            cells = [
                (codebook.titles.get(name, name), listing(values), f"{sum(found[name].values()):,}")
                for name, values in shown.items()
            ]
            display.table(pd.DataFrame(cells, columns=["Column", "Values", "Rows"]), "Likely non-answers")
            if count > MOST_LISTED:
                st.caption(f"The first {MOST_LISTED} of {count:,} columns.")
