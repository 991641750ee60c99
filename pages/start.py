"""The Start page: the three ways in, and the examples."""

import streamlit as st

from pages.shell import frame, saving, state

EXAMPLES = {
    "wages": (
        "A gender wage gap",
        "A synthetic survey of 1,000 workers. The true gap is 12%: does the sample find it?",
        "estimate",
    ),
    "schools": (
        "California schools",
        "Real test scores of 200 schools, sampled by school type. Data: California Department of Education.",
        "estimate",
    ),
    "paper": (
        "The paper's population",
        "2,000 synthetic units in two strata and three unplanned groups, after Martínez-Ovando and others (2014).",
        "estimate",
    ),
    "poverty": (
        "Poverty by province",
        "Synthetic incomes in 36 provinces, many with too few people sampled to stand alone.",
        "small_areas",
    ),
    "pupils": (
        "Pupils in schools",
        "Synthetic scores, where large schools and keen pupils were more likely to be chosen.",
        "small_areas",
    ),
}


def open_example(name: str) -> None:
    saving.load_example(name)
    frame.go_to(EXAMPLES[name][2])


frame.begin(
    "From a sample to the whole population", "Totals, means and shares for each group, and how sure you can be of them."
)

if state.analysis().data is not None:
    frame.link("estimate", "Go on with the data that you have loaded")

for column, (question, page, label) in zip(
    st.columns(3),
    (
        ("I have a survey file", "data", "Load your data"),
        ("I am gathering experts' opinions", "priors", "State a prior"),
        ("I am teaching, or learning", "learn", "Open a lesson"),
    ),
    strict=True,
):
    with column.container(border=True, height="stretch"):
        st.markdown(f"**{question}**")
        frame.link(page, label)

st.header("Or see a finished example", anchor=False)
cards = [*st.columns(3), *st.columns(3)]
for card, (name, (title, description, _)) in zip(cards, EXAMPLES.items(), strict=False):
    with card.container(border=True, height="stretch"):
        st.button(
            title, icon=":material/play_arrow:", type="primary", on_click=open_example, args=(name,), width="stretch"
        )
        st.write(description)
with cards[-1].container(border=True, height="stretch"):
    frame.link("report", "Open a saved analysis")
    st.write("A .finpop file brings back the data, the priors and every setting.")
