"""The unit-level EBLUP of Battese, Harter and Fuller (1988), with a parametric bootstrap MSE."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import Keyed
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.design.survey import Survey
from finpop_core.estimators.results import Details, Result
from finpop_core.estimators.small_area import wording
from finpop_core.estimators.small_area.common import batches
from finpop_core.estimators.small_area.nested import Fit, NestedError
from finpop_core.estimators.small_area.pseudo import pseudo_eblup
from finpop_core.estimators.small_area.sample import AreaSample, Prediction


def diagnostics(model: NestedError, fit: Fit, X: np.ndarray, y: np.ndarray, names: Sequence[str]) -> Details:
    """The fitted parameters, and standardised residuals of the units and of the areas."""
    fitted = X @ fit.beta + fit.effects[model.area]
    return {
        "area_variance": float(fit.area_variance),
        "unit_variance": float(fit.unit_variance),
        "adjusted": bool(fit.adjusted),
        "coefficients": dict(zip(names, fit.beta.tolist(), strict=True)),
        "residuals": pd.DataFrame({"fitted": fitted, "residual": (y - fitted) / np.sqrt(fit.unit_variance)}),
        # A predicted effect has the variance gamma sigma_u^2, whether or not its area's mean is weighted.
        "area_residuals": fit.effects / np.sqrt(fit.area_variance * fit.shrinkage),
    }


def own_weight(sample: AreaSample, fit: Fit) -> np.ndarray:
    """The weight that the EBLUP of a finite area's mean gives its own sample."""
    groups = sample.groups
    return groups.fraction + groups.unsampled * sample.everywhere(fit.shrinkage, 0)


def best_linear(
    sample: AreaSample, population: np.ndarray, fit: Fit, shift: np.ndarray | float = 0, outside: np.ndarray | float = 0
) -> np.ndarray:
    """The EBLUP of every area's mean: the regression at its covariates' means, plus a part of its mean residual.

    A correction for selection adds `shift` in the sampled areas, and `outside` in the others.
    """
    fraction = sample.groups.fraction[sample.sampled]
    inside = fraction * fit.gaps + (1 - fraction) * fit.effects
    return fit.beta @ population.T + sample.everywhere(inside + shift, outside)


def needs_weights(survey: Survey) -> bool:
    """Whether the design tells the model anything: units of equal weight, drawn one by one, are what it assumes."""
    weights = survey.weights[survey.weights != 0]
    return bool(survey.cluster is not None or survey.replicates or np.ptp(weights) > 1e-9 * weights.max())


def _bootstrap(
    sample: AreaSample, model: NestedError, fit: Fit, population: np.ndarray, replicates: int, seed: int
) -> np.ndarray:
    """The EBLUP's mean squared error, by the bootstrap of González-Manteiga and others (2008)."""
    groups = sample.groups
    areas = groups.count
    rng = np.random.default_rng(seed)
    squares = np.zeros(areas)
    for count in batches(replicates, areas):
        effects = np.sqrt(fit.area_variance) * rng.standard_normal((count, areas))
        refit, errors = model.refit(rng, fit, effects[:, sample.sampled])
        truth = population @ fit.beta + effects + groups.fraction * sample.everywhere(errors, 0)
        squares += ((best_linear(sample, population, refit) - truth) ** 2).sum(axis=0)
    # The unsampled units' own errors are independent of everything above, so their variance is added exactly.
    return columns.divide(squares, replicates) + sample.unseen(fit.unit_variance, groups.unsampled)


def eblup(
    frame: pd.DataFrame | Survey,
    variable: str,
    *,
    area: str,
    sizes: Keyed,
    covariates: Sequence[str] = (),
    means: pd.DataFrame | None = None,
    weight: str | None = None,
    fpc: bool = True,
    replicates: int = 200,
    seed: int = 1,
    level: float = 0.95,
) -> Result:
    """Finite-population area means under the nested-error model, fitted by REML.

    With unequal weights or clusters it is the pseudo-EBLUP of You and Rao (2002), which tends to the area's weighted
    mean as its sample grows, whether or not the model holds.

    Args:
        frame: the sample, or a Survey, whose weights, clusters and subpopulation then count.
        variable: the column to estimate.
        area: the column that names each row's area.
        sizes: the size of every area, sampled or not.
        covariates: the columns that predict the variable.
        means: the area in its first column, then the population mean of each covariate.
        weight: for a table, its column of sampling weights.
        fpc: False treats the areas as infinite, as does a Survey without the correction.
        replicates, seed: for the unweighted model's bootstrap; the weighted one has a formula. 0 skips the MSE.
        level: the intervals' confidence.

    Example:
        >>> from finpop_core import examples
        >>> sizes = examples.school_file("population").groupby("cname").size()
        >>> table = eblup(examples.school_file("stratified"), "api00", area="cname", sizes=sizes, weight="pw").table
        >>> len(table), int(table["sampled"].sum())
        (57, 40)
    """
    weighted = weight is not None
    if not isinstance(frame, Survey):
        sample = AreaSample(Survey(frame, weight=weight, fpc=fpc), variable, area, sizes, None if weight else ())
    elif (weighted and text(weight) != text(frame.weight)) or frame.fpc > limits.switch("fpc", fpc):
        raise InputError("A Survey brings its own weights and correction.", "Set them there, or give its frame.")
    else:
        sample = AreaSample(frame, variable, area, sizes)
    limits.whole_number("number of replicates", replicates, 0, limits.REPLICATES)
    seed = limits.check_seed(seed)
    notes = sample.notes
    y = sample.y[sample.used]
    designed = weighted or isinstance(frame, Survey)
    if not designed:
        notes.append(wording.UNWEIGHTED())
    X, population, names = sample.covariates(covariates, means)
    model = NestedError(X, sample.sampled_index, notes, positive=True)
    fit = model.fit(y)
    if needs_weights(sample.survey):
        estimate, mse, own, fit = pseudo_eblup(sample, X, population, fit)
        notes.append(wording.PSEUDO_EBLUP())
        simulation = Details(replicates=0)
    else:
        estimate = best_linear(sample, population, fit)
        mse = _bootstrap(sample, model, fit, population, replicates=replicates, seed=seed)
        own = own_weight(sample, fit)
        simulation = Details(replicates=replicates, seed=seed)
    whole = sample.groups.whole
    estimate = np.where(whole, sample.hajek.estimate, estimate)
    mse[whole] = 0
    own[whole] = 1
    if not replicates:
        mse *= np.nan
    details = diagnostics(model, fit, X, y, names) | simulation
    direct = sample.direct()
    direct = direct if designed else replace(direct, total=None)
    return sample.result("eblup", direct, Prediction(estimate, mse, model.between_df), level, details, own_weight=own)
