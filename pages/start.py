"""The Start page: a way in for each kind of user, and examples for each."""

import streamlit as st

from pages.shell import frame, saving, state
from pages.shell.layout import button, header
from pages.views.start import analyses

# For each example: its button, the page on which it opens, and what it is.
EXAMPLES = {
    "wages": (
        "A gender wage gap",
        "estimate",
        "1,000 synthetic workers. The true gap is 12%: does the sample find it?",
    ),
    "agency": (
        "An agency's file",
        "data",
        "Synthetic, with labels, non-answers and replicate weights like a real one.",
    ),
    "schools": ("California schools", "estimate", "Real scores of 200 schools (California Department of Education)."),
    "poverty": ("Poverty by province", "small_areas", "Synthetic incomes in 36 thinly sampled provinces, on a map."),
    "workshop": ("A workshop in progress", "priors", "Three made-up experts, two rounds into a meeting about wages."),
    "paper": ("The paper's population", "estimate", "2,000 synthetic units, after Martínez-Ovando and others (2014)."),
    "pupils": ("Pupils in schools", "small_areas", "Synthetic scores, where keen pupils were likelier to be chosen."),
}
# For each user: where their own work begins, and their columns of examples.
USERS: dict[str, tuple[str, str, list[tuple[str, ...]]]] = {
    "I have a survey file": ("data", "Load your data", [("wages", "schools"), ("agency", "poverty")]),
    "I gather experts' opinions": ("priors", "State a prior", [("workshop",)]),
    "I teach, or learn": ("learn", "Open a lesson", [("paper", "pupils")]),
}


def open_example(name: str, page: str) -> None:
    saving.load_example(name)
    frame.go_to(page)


def offer(name: str) -> None:
    title, page, description = EXAMPLES[name]
    button(title, open_example, name, page, icon=":material/play_arrow:", width="stretch")
    st.caption(description)


frame.begin("From a sample to the whole population", "Totals, means and shares, and how sure you can be of them.")

if state.has_data():
    frame.link("estimate", "Go on with the data that you have loaded")

for card, (user, (page, label, columns)) in zip(st.columns([2, 1.1, 1.1], border=True), USERS.items(), strict=True):
    with card:
        header(user)
        button(label, frame.go_to, page, icon=":material/arrow_forward:", type="primary")
        st.write("Or see an example:")
        for place, names in zip(st.columns(len(columns)), columns, strict=True):
            with place:
                for name in names:
                    offer(name)

frame.link("report", "Open a saved analysis (.finpop), with its data, priors and settings")
analyses.show()
