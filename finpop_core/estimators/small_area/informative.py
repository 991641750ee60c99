"""Area means when the chance of selection depends on the outcome (Pfeffermann and Sverchkov)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.labels import named
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import SIGNIFICANCE
from finpop_core.design.survey import Survey
from finpop_core.estimators.by_group import group_means
from finpop_core.estimators.results import Details, Result
from finpop_core.estimators.small_area import wording
from finpop_core.estimators.small_area.common import batches
from finpop_core.estimators.small_area.eblup import best_linear, diagnostics, own_weight
from finpop_core.estimators.small_area.nested import Fit, NestedError
from finpop_core.estimators.small_area.sample import AreaSample, Prediction, direct_total
from finpop_core.estimators.small_area.selection import Selection, p_value

VARIANTS = {
    "hajek": "Each sampled area's weighted mean",
    "model": "Each sampled area's model estimate",
    "unshrunk": "Each sampled area's mean, corrected but not shrunk",
}


class _Design(NamedTuple):
    """What the predictors need besides the fit. `partial` and `others`, of (4.12), are per sampled area."""

    sample: AreaSample
    population: np.ndarray
    partial: np.ndarray
    others: np.ndarray
    variant: str

    def predict(self, fit: Fit, hajek: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Sampled areas by (2.2) with (4.6), and the others by (4.12), along the last axis.

        `hajek` has the sampled areas' weighted mean residuals, and `shift` is b sigma_e^2.
        """
        partial = self.partial
        gaps = fit.gaps
        each = {"hajek": hajek, "model": fit.effects + shift, "unshrunk": gaps + shift}[self.variant]
        outside = np.where(partial, each, gaps) @ self.others
        return best_linear(self.sample, self.population, fit, shift * partial, outside)


def informative(
    frame: pd.DataFrame | Survey,
    variable: str,
    *,
    area: str,
    area_weight: str,
    unit_weight: str,
    sizes: Keyed,
    covariates: Sequence[str] = (),
    means: pd.DataFrame | None = None,
    fpc: bool = True,
    replicates: int = 200,
    variant: str = "unshrunk",
    seed: int = 1,
    level: float = 0.95,
) -> Result:
    """Predictors under the sample model (4.1) and the weight model E(w | x, y) = c_i exp(a'x + b y).

    Args:
        frame: the sample, as a Survey or as a table with a row for each unit.
        variable: the column to estimate.
        area: the column that names each row's area.
        area_weight: the column of w_i, one over the area's chance of selection.
        unit_weight: the column of w_j|i, one over the unit's chance of selection within its area.
        sizes: the size of every area, sampled or not.
        covariates: the columns that predict the variable.
        means: the area in its first column, then the population mean of each covariate.
        fpc: False treats the areas as infinite.
        replicates: for the bootstrap MSE; 0 skips it.
        variant: what stands for a sampled area's mean in (4.12). "hajek" and "model" are the published ones.
            "unshrunk" is the sample mean plus b sigma_e^2, which has neither one's bias.
        seed: the same seed gives the same numbers.
        level: the intervals' confidence.

    The table adds `ignoring_design`, the EBLUP, and its `bias`. `details` holds b and a test for each stage.

    Example:
        >>> from finpop_core import examples
        >>> pupils, weights = examples.pupils(), {"area_weight": "school_weight", "unit_weight": "pupil_weight"}
        >>> found = informative(pupils.frame(), "score", area="school", sizes=pupils.table("area sizes"), **weights)
        >>> found.details["unit_p_value"] < 0.001
        True
    """
    one_of("variant", variant, VARIANTS)
    if isinstance(frame, Survey):
        if frame.included is not None or frame.copies or frame.calibration or frame.replicates:
            raise InputError(
                "The correction for selection takes no subpopulation, imputed copies, calibration or replicates.",
                "Give the sample with the weights of its two stages.",
            )
        fpc = fpc and frame.fpc
        frame = frame.frame
    within, outer = (columns.positive(frame, name, "weight") for name in (unit_weight, area_weight))
    sample = AreaSample(Survey(frame, weight=unit_weight, fpc=fpc), variable, area, sizes, ())
    notes = sample.notes
    used = sample.used
    groups = sample.groups
    whole = groups.whole
    w = columns.per_group(outer, sample.index, sample.labels, area_weight, "area")[sample.sampled]
    _vet_weights(sample, w, area_weight, unit_weight)
    X, population, names = sample.covariates(covariates, means)
    index = sample.sampled_index
    y = sample.y[used]
    partial = ~whole[sample.sampled]
    within_used = within[used]
    model = NestedError(X, index, notes, positive=True)
    population[whole] = model.covariate_means[~partial]
    fit = model.fit(y)
    fitted = X @ fit.beta
    unit_variance = fit.unit_variance
    plain = fit.gaps
    hajek = group_means(index, y - fitted, within_used)
    selection = Selection.of(
        y, X, weights=within_used, area=index, partial=partial, unit_variance=unit_variance, notes=notes
    )
    excess = np.maximum(w - 1, 0)
    others = divide(excess, excess.sum(), 1 / len(w))
    design = _Design(sample, population, partial, others, variant)

    estimate = design.predict(fit, hajek, selection.shifts)
    stage = _AreaStage(np.log(w), plain, 1 / (fit.area_variance + unit_variance / model.n))
    mse = _bootstrap(
        model, fit, design=design, stage=stage, selection=selection, replicates=replicates, seed=limits.check_seed(seed)
    )
    mse += sample.unseen(unit_variance, groups.unsampled)
    # The bootstrap gives every area the same spread and slope. An unsampled area may have those of any other.
    mse *= sample.everywhere(selection.spreads, 1)
    mse += sample.everywhere(selection.doubt, selection.doubt.mean() + selection.shifts.var())
    mse[whole] = 0

    unit_p = p_value(selection.b / max(selection.b_se, 1e-300), model.within_df - 1)
    notes += [_verdict("units within areas", unit_p, variable), _verdict("areas", stage.p_value, variable)]
    gaps, logs = selection.units
    details = diagnostics(model, fit, X, y, names) | Details(
        unit_p_value=unit_p,
        area_p_value=stage.p_value,
        b=selection.b,
        b_se=selection.b_se,
        replicates=replicates,
        seed=seed,
        units=pd.DataFrame({"value": gaps, "weight": np.exp(logs)}),
        areas=pd.DataFrame({"value": plain + fitted.mean(), "weight": w}),
    )
    direct = replace(sample.direct(), total=direct_total(within * outer, sample.y, used, sample.N.sum()))
    ignoring = sample.clipped(best_linear(sample, population, fit))
    return sample.result(
        "informative",
        direct,
        Prediction(estimate, mse, model.between_df),
        level,
        details,
        own_weight=own_weight(sample, fit),
        ignoring_design=ignoring,
        bias=ignoring - sample.clipped(estimate),
    )


def _verdict(what: str, p: float, variable: str) -> Note:
    words = wording.INFORMATIVE if p < SIGNIFICANCE else wording.NOT_INFORMATIVE
    return words(stage=what, variable=variable, p="p < 0.001" if p < 0.001 else f"p = {p:.3f}")


def _vet_weights(areas: AreaSample, w: np.ndarray, area_weight: str, unit_weight: str) -> None:
    if w.min() < 1 - 1e-9:
        raise InputError(
            f"An area weight in '{area_weight}' is below 1.", "Give one over each area's chance of being selected."
        )
    sampled = areas.sampled
    if w.max() <= 1 and not sampled.all():
        areas.notes.append(wording.ALL_AREAS_CERTAIN(column=area_weight))
    sums = areas.groups.rows.sizes
    N = areas.N
    off = sampled & ((sums < N / 2) | (sums > 2 * N))
    if off.sum() > len(w) / 2:
        areas.notes.append(wording.UNIT_WEIGHTS_OFF(column=unit_weight, areas=named(areas.labels, off, 4)))


class _AreaStage:
    """The regression of the sampled areas' mean residuals on the logs of their weights."""

    def __init__(self, logs: np.ndarray, means: np.ndarray, precision: np.ndarray) -> None:
        x, y = (values - np.average(values, weights=precision) for values in (logs, means))
        df = len(x) - 2
        self.explained = np.zeros_like(x)
        self.p_value = 1.0
        if np.ptp(logs) > 1e-9 and df > 0:
            self.explained = explained = x * (precision @ (x * y)) / (precision @ x**2)
            noise = precision @ (y - explained) ** 2 / df
            self.p_value = p_value(np.sqrt(precision @ explained**2 / max(noise, 1e-300)), df)


def _bootstrap(
    model: NestedError, fit: Fit, design: _Design, stage: _AreaStage, selection: Selection, replicates: int, seed: int
) -> np.ndarray:
    """Every area's mean squared error.

    Area effects keep their fitted link with the area weights, and b is redrawn from its sampling distribution.
    """
    rng = np.random.default_rng(seed)
    b = selection.b
    sample = design.sample
    fraction = sample.groups.fraction[sample.sampled]
    area_variance = fit.area_variance
    unit_variance = fit.unit_variance
    linked = stage.explained * np.sqrt(min(1, area_variance / max(stage.explained.var(), 1e-300)))
    free = max(area_variance - linked.var(), 0)
    shift = b * unit_variance
    # A Hájek mean has the sample mean's error, plus some of its own from lognormal weights.
    tilt = min(b**2 * unit_variance, 3)
    extra = np.sqrt(unit_variance * (np.exp(tilt) * (1 + tilt) - 1) / model.n)
    others = design.others
    linked_elsewhere = others @ linked
    squares = np.zeros(len(design.population))
    for count in batches(replicates, len(squares)):
        effects = linked + np.sqrt(free) * rng.standard_normal((count, len(model.n)))
        refit, errors = model.refit(rng, fit, effects)
        hajek = refit.gaps + shift + extra * rng.standard_normal(effects.shape)
        shifts = (b + selection.b_se * rng.standard_normal(count)) * refit.unit_variance
        inside = effects + fraction * errors + shift * design.partial
        truth = design.population @ fit.beta + sample.everywhere(inside, shift + linked_elsewhere)
        squares += ((design.predict(refit, hajek, shifts[:, None]) - truth) ** 2).sum(axis=0)
    # Unsampled areas vary about their common mean, which is itself estimated from a sample of weights.
    spread = (linked - linked_elsewhere) ** 2
    between = free + (others + others**2) @ spread
    return divide(squares, replicates) + np.where(sample.sampled, 0, between)
