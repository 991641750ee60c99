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
from finpop_core.base.errors import listing
from finpop_core.base.phrases import number
from finpop_core.priors.baseline import FAMILY_NAMES
from pages.controls import uploads
from pages.controls.offering import columns_of
from pages.shell import display, state, widgets
from pages.shell.layout import panes, plain_row
from pages.views.priors import chair, library, question_form


def _doubted(table: pd.DataFrame, column: str | None) -> list[str]:
    return list(non_answers(array_of(table[column]), {})) if column else []


def _keep(earlier: EarlierSample, family: str | None, per: str, boxes: question_form.Boxes) -> None:
    with chair.refusing():
        prior = earlier.prior(family, per, **boxes.keywords())
        why = f"Fitted to {np.isfinite(earlier.values).sum():,} values of an earlier sample."
        library.add(NamedPrior(f"Earlier sample: {earlier.column}", prior, earlier.column, rationale=why))


def _form(earlier: EarlierSample, family: str | None, per: str) -> None:
    boxes = question_form.Boxes("_earlier")
    with st.form("_earlier form", border=False):
        helped = "Usually far fewer than the earlier sample had (α)."
        boxes.number("Observations that it is worth", "alpha", helped, required=True)
        with st.expander("More"):
            if per == "domain" and earlier.grouping:
                helped = "It may be left empty (a Dirichlet prior's mass)."
                boxes.number("Observations that its groups' sizes are worth", "sizes", helped)
            boxes.number("Room for new values", "discount", question_form.NEW_VALUES)
            boxes.tick("Let it fade as the sample nears a census", "vanishing", question_form.FADING)
        st.form_submit_button("Keep this prior", on_click=_keep, args=(earlier, family, per, boxes), type="primary")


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
    left, right = panes([5, 6])
    with left:
        table = uploads.folded_table(
            "The earlier sample", "earlier sample", "An earlier sample of the same kind of unit"
        )
    if table is None:
        return
    with left:
        with plain_row():
            column = widgets.choose("Column to fit", columns_of(table, "numeric"), "priors.fitted")
            whom = question_form.whom(PER["baseline"])
            per = widgets.choose("Whom it is about", whom, "priors.fitted per")
        codes = state.remember(_doubted, table, column)
        label = f"Leave out {listing(codes)}, which may mean no answer"
        without = codes if codes and widgets.toggle(label, f"priors.fitted without {column}", True) else []
        with plain_row():
            offered = [] if per == "population" else columns_of(table, "categories")
            grouping = widgets.choose_if_needed("A fit for each", offered, "priors.fitted by", none="One for all")
            earlier = state.remember(EarlierSample, table, column, grouping, tuple(map(float, without)))
            families = {family: FAMILY_NAMES[family] for family in earlier.families}
            family = widgets.choose("Shape", families, "priors.family", none="Whichever fits best")
        _form(earlier, family, per)
    with right:
        _pictures(earlier, widgets.choose_if_needed("Look at", list(earlier.fits), "priors.fitted in"))
