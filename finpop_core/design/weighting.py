"""A survey with new weights: calibrated to known totals, or held to its known sizes."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.design import wording
from finpop_core.design.calibration import (
    Calibration,
    Distance,
    Request,
    adjustments,
    independent,
)
from finpop_core.design.replicates import ReplicateWeights
from finpop_core.design.survey import Survey
from finpop_core.design.totals import Margin, Targets, Totals, lay_out


def calibrate(
    survey: Survey | pd.DataFrame,
    totals: Totals,
    method: str = "raking",
    *,
    bounds: tuple[float, float] | None = None,
    size: float | None = None,
) -> Survey:
    """A new Survey whose weights reproduce known totals, with standard errors that credit them.

    The estimators are those of Deville and Särndal (1992). With one classification every method is
    post-stratification. Each set of replicate weights is calibrated too. `.calibration` on the result has the
    `range` of the adjustment and the `design_effects` before and after.

    Args:
        survey: a Survey, or a table with no weights, whose rows then start out equal.
        totals: {column: {category: count}} for a classification, {(column, column): {(a, b): count}} for a crossed
            one, and {column: total} for a number.
        method: "raking", "linear" (which can give negative weights), or "logit" with `bounds`.
        bounds: the least and the most by which a weight may be multiplied.
        size: the population's size. With it, a classification may be given in percentages or shares.

    Example:
        >>> panel = pd.DataFrame({"sex": ["F", "F", "F", "M", "M"], "age": [31, 45, 52, 28, 60]})
        >>> calibrate(panel, {"sex": {"F": 51, "M": 49}}, size=10_000).weights.round()
        array([1700., 1700., 1700., 2450., 2450.])
    """
    start = Survey(survey) if isinstance(survey, pd.DataFrame) else survey
    if not isinstance(start, Survey):
        raise InputError("The first argument is neither a Survey nor a table.", "Declare it with Survey(frame, ...).")
    return _calibrated(start, Request(totals, Distance(method, bounds), size))


def _calibrated(survey: Survey, request: Request) -> Survey:
    if survey.calibration:
        raise InputError("This survey is calibrated already.", "Give all the totals in one call, on the first.")
    if request.distance.method != "linear" and (survey.weights < 0).any():
        raise InputError(
            "Raking multiplies positive weights, and some of these are negative.", "Use the linear method."
        )
    notes = list(survey._remarks)
    known = None if survey.known_sizes is None else survey.population
    targets = lay_out(
        survey._frame,
        request.totals,
        size=request.size,
        known=known,
        estimated=None if survey.relative_weights else survey.population,
        weights=survey.weights,
        notes=notes,
    )
    size = targets.size
    if survey.relative_weights and size is None:
        raise InputError("Nothing says how large the population is.", "State its size along with the totals.")
    if known and size and abs(size / known - 1) > 0.005:
        notes.append(wording.TOTALS_MISS_SIZES(totals=size, sizes=known))
    scale = (size or 0) / survey.weights.sum() if survey.relative_weights else 1.0
    before = survey.weights * scale
    targets = independent(targets, before)

    def calibrated(weights: np.ndarray, replicate: str) -> np.ndarray:
        own = targets if weights.all() else independent(targets, weights, f"replicate '{replicate}'")
        return adjustments(own, weights, request.distance, f" in replicate '{replicate}'")

    calibration = Calibration(targets, before, adjustments(targets, before, request.distance))
    new = _reweighted(survey, calibration, scale, calibrated)
    new.copies = tuple(_calibrated(each, request) for each in survey.copies)
    new.request = request
    new.uncalibrated = survey
    new._remarks = tuple(notes)
    new._calibrate = partial(_calibrated, request=request)
    return new._seal()


def at_known_sizes(survey: Survey, blocks: np.ndarray) -> Survey:
    """This survey with weights that add up to the known sizes, and a variance that credits each block's size.

    `blocks` joins strata. Crediting every stratum's size would leave small strata almost no variance.
    """
    if survey.known_sizes is None:
        return survey
    scale = divide(survey.known_sizes, survey.summed_weights, 1)[survey.stratum]
    totals = np.bincount(blocks, survey.known_sizes)
    targets = Targets.of([Margin("", blocks[survey.stratum], list(range(len(totals))), totals)], {}, survey.n)

    def post_stratified(weights: np.ndarray, _: str) -> np.ndarray:
        return divide(totals, targets.sums(weights), 1)[targets.index]

    calibration = Calibration(targets, survey.weights * scale, np.ones(survey.n))
    return _reweighted(survey, calibration, scale, post_stratified)._seal()


def _reweighted(
    survey: Survey, calibration: Calibration, scale: np.ndarray | float, adjust: Callable[[np.ndarray, str], np.ndarray]
) -> Survey:
    """An unsealed copy with the calibration's weights.

    Each replicate is multiplied by `scale`, and then by the g that `adjust` finds from its weights and its name.
    """
    new = copy.copy(survey)
    vars(new).update(_sealed=False, calibration=calibration, known_sizes=None, relative_weights=False)
    new._set_weights(calibration.before * calibration.adjustment)
    if replicates := survey.replicate_weights:
        values = []
        for at, name in enumerate(replicates.declared.columns):
            weights = replicates.column(at) * scale
            values.append(weights * adjust(weights, name))
        new.replicate_weights = ReplicateWeights(replace(replicates.declared, df=replicates.df), tuple(values))
    return new
