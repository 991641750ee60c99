"""A prior for single values that is fitted to an earlier sample, with no expert."""

import numpy as np
import pandas as pd
import streamlit as st

from finpop.presenting.charts import priors as charts
from finpop.reading.arrays import array_of
from finpop.reading.non_answers import non_answers
from finpop.workshop.earlier import EarlierSample
from finpop.workshop.feedback import describe_baseline
from finpop.workshop.named import NamedPrior
from finpop.workshop.question import PER
from finpop.workshop.typed import parse
from finpop_core.base.errors import listing
from finpop_core.base.phrases import number
from finpop_core.priors.baseline import FAMILY_NAMES
from pages.controls import uploads
from pages.shell import display, state, widgets
from pages.views.priors import chair, library, question_form

_BOXES = {
    "alpha": ("Observations that it is worth", "Usually far fewer than the earlier sample had (α)."),
    "sizes": ("Observations that its groups' sizes are worth", "It may be left empty (a Dirichlet prior's mass)."),
    "discount": ("Room for new values", question_form.NEW_VALUES),
}


def _doubted(table: pd.DataFrame, column: str | None) -> list[str]:
    return list(non_answers(array_of(table[column]), {})) if column else []


def _keep(earlier: EarlierSample, family: str | None, per: str) -> None:
    with chair.refusing():
        texts = {name: st.session_state.get(f"_earlier {name}", "").strip() for name in _BOXES}
        numbers = {name: parse(text, _BOXES[name][0]) for name, text in texts.items() if text or name == "alpha"}
        prior = earlier.prior(family, per, vanishing=st.session_state["_earlier fades"], **numbers)
        why = f"Fitted to {np.isfinite(earlier.values).sum():,} values of an earlier sample."
        library.add(NamedPrior(f"Earlier sample: {earlier.column}", prior, earlier.column, rationale=why))


def _form(earlier: EarlierSample, family: str | None, per: str) -> None:
    with st.form("_earlier form", border=False):
        st.text_input(_BOXES["alpha"][0], key="_earlier alpha", help=_BOXES["alpha"][1])
        with st.expander("More"):
            for name in ("sizes", "discount") if per == "domain" and earlier.grouping else ("discount",):
                st.text_input(_BOXES[name][0], key=f"_earlier {name}", help=_BOXES[name][1])
            st.checkbox("Let it fade as the sample nears a census", key="_earlier fades", help=question_form.FADING)
        st.form_submit_button("Keep this prior", on_click=_keep, args=(earlier, family, per), type="primary")


def _pictures(earlier: EarlierSample, group: str) -> None:
    fits = earlier.fits[group]
    curves = {FAMILY_NAMES[fit.family]: fit.baseline for fit in fits if fit.baseline}
    values = earlier.parts[group]
    display.answer(*(f"The best fit: {describe_baseline(best)}." for best in list(curves.values())[:1]))
    shape, quantiles, scores = st.tabs(["Shapes", "Quantile plot", "Scores"])
    with shape:
        display.chart(state.remember(charts.densities, curves, earlier.column, values), "densities")
    with quantiles:
        display.chart(state.remember(charts.quantile_plot, curves, values, earlier.column), "quantiles")
    with scores:
        rows = [
            (FAMILY_NAMES[fit.family], f"{fit.score:.5g}", number(fit.baseline.mean)) for fit in fits if fit.baseline
        ]
        display.table(
            pd.DataFrame(rows, columns=["Family", "Predictive score (higher is better)", "Mean"]), "Fitted families"
        )
    display.notes(note for fit in fits for note in fit.notes)


def show() -> None:
    """The upload, each family's fit, and the form that keeps one as a prior."""
    left, right = st.columns([5, 6], gap="large")
    with left, st.expander("The earlier sample", expanded="earlier sample" not in state.analysis().tables):
        table = uploads.side_table("earlier sample", "An earlier sample of the same kind of unit")
    if table is None:
        return
    with left:
        with st.container(horizontal=True):
            column = widgets.choose("Column to fit", state.kinds(table)["numeric"], "priors.fitted")
            whom = question_form.whom(PER["baseline"])
            per = widgets.choose("Whom it is about", whom, "priors.fitted per")
        codes = state.remember(_doubted, table, column)
        label = f"Leave out {listing(codes)}, which may mean no answer"
        without = codes if codes and widgets.toggle(label, f"priors.fitted without {column}", True) else []
        with st.container(horizontal=True):
            offered = [] if per == "population" else state.kinds(table)["categories"]
            grouping = (
                widgets.choose("A fit for each", offered, "priors.fitted by", none="One for all") if offered else None
            )
            earlier = state.remember(EarlierSample, table, column, grouping, tuple(map(float, without)))
            families = {family: FAMILY_NAMES[family] for family in earlier.families}
            family = widgets.choose("Shape", families, "priors.family", none="Whichever fits best")
        _form(earlier, family, per)
    with right:
        _pictures(earlier, widgets.choose("Look at", list(earlier.fits), "priors.fitted in") if grouping else "")
