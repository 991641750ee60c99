"""The area-level model of Fay and Herriot (1979), from a table of areas or from a survey."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from finpop_core.base import columns, limits, thresholds
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError
from finpop_core.base.labels import Label, named, text
from finpop_core.base.notes import Note
from finpop_core.design.survey import Survey
from finpop_core.estimators.estimate import NORMAL_NODES, NORMAL_WEIGHTS, Estimate, bernoulli_variance
from finpop_core.estimators.results import Details, Result
from finpop_core.estimators.small_area import wording
from finpop_core.estimators.small_area.area_model import AreaFit, fit_linear, fit_logit
from finpop_core.estimators.small_area.common import Direct, area_question, area_result, own_spread
from finpop_core.estimators.small_area.nested import usable_design
from finpop_core.estimators.small_area.sample import AreaSample, area_covariates
from finpop_core.estimators.wording import refuse_any


def _design(
    frame: pd.DataFrame, covariates: Sequence[str], factors: Sequence[str], direct: Direct, notes: list[Note]
) -> tuple[np.ndarray, list[str]]:
    """An intercept, the numeric covariates, and an indicator for each but the first sampled level of a factor.

    The row of an area that cannot be predicted is NaN.
    """
    parts = [np.ones(len(frame))]
    names = []
    sampled = direct.sampled
    unknown = np.zeros(len(frame), dtype=bool)
    for name in dict.fromkeys(columns.column(frame, each).name for each in (*covariates, *factors)):
        if name not in factors and pd.api.types.is_numeric_dtype(frame[name]):
            parts.append(columns.numbers(frame, name, complete=True))
            names.append(name)
            continue
        code, levels = columns.codes(frame, name, complete=True)
        limits.at_most(len(levels), limits.CATEGORIES, f"levels in '{name}'", "Merge some, or use it as a number.")
        unseen = np.bincount(code[sampled], minlength=len(levels)) == 0
        for level in np.flatnonzero(~unseen)[1:]:
            parts.append(code == level)
            names.append(f"{name} = {text(levels[level])}")
        if unseen.any():
            unknown |= unseen[code]
            areas = named(direct.labels, unseen[code])
            notes.append(wording.LEVEL_NOT_SAMPLED(name=name, levels=named(levels, unseen), areas=areas))
    X = np.column_stack(parts)
    X[unknown] = np.nan
    _, X, names = usable_design(X[sampled], X, sampled=sampled, names=names, labels=direct.labels, notes=notes)
    count = sampled.sum()
    if count < len(names) + 2:
        raise InputError(
            f"{count} areas with estimates are too few for {len(names)} coefficients.", "Use fewer covariates."
        )
    return X, names


def _logit_limits(
    logits: Estimate, half_unit: np.ndarray | float, estimate: np.ndarray, whole: np.ndarray, tails: np.ndarray
) -> np.ndarray:
    """A normal interval for each logit, as shares. One that comes within half a unit of none or all reaches it."""
    ends = special.expit(logits.limits(tails))
    lower = np.minimum(np.where(ends < half_unit, 0, ends), estimate)
    upper = np.maximum(np.where(ends > 1 - half_unit, 1, ends), estimate)
    return np.where(whole, estimate, np.where(tails < 0.5, lower, upper))


def _as_shares(fit: AreaFit, direct: Direct, one_unit: np.ndarray | float) -> Estimate:
    """Estimates and errors on the scale of shares, by Gauss-Hermite quadrature. `one_unit` is 1 / N, or 0."""
    whole = direct.whole
    # An unsampled area has no data to bring the mode of its logit to the mean of its share.
    average = special.expit(fit.fitted[:, None] + np.sqrt(fit.variance) * NORMAL_NODES) @ NORMAL_WEIGHTS
    logits = fit.estimate
    share = np.where(direct.sampled, special.expit(logits), average)
    share = np.where(whole, direct.spread.estimate, share)
    of_units = divide(one_unit, np.maximum(bernoulli_variance(share), one_unit), 0)
    sd = np.sqrt(fit.mse + (1 - fit.own) ** 2 * of_units)
    mse = NORMAL_WEIGHTS @ (special.expit(logits + np.outer(NORMAL_NODES, sd)) - share) ** 2
    ends = partial(_logit_limits, Estimate(logits, sd), one_unit / 2, share, whole)
    return Estimate(share, np.where(whole, 0, np.sqrt(mse)), ends=ends)


def _result(
    direct: Direct,
    design: tuple[np.ndarray, list[str]],
    precision: np.ndarray,
    N: np.ndarray | None,
    unit_variance: float,
    level: float,
    notes: list[Note],
) -> Result:
    """`precision` is one over each sampling variance or, for shares, each effective sample size."""
    X, names = design
    y = direct.spread.estimate
    sampled = direct.sampled
    whole = direct.whole
    inverse = np.linalg.inv(np.linalg.qr(X[sampled], mode="r"))
    Q = X @ inverse
    one_unit = 1 / N if N is not None and unit_variance else 0.0
    precision = np.where(sampled, precision, 0)
    if direct.question.of_shares:
        observed = y[sampled]
        if observed.max() == 0 or observed.min() == 1:
            raise InputError(
                f"Every area's share is {observed[0]:.0%}, so there is nothing to model.", "Check the column."
            )
        fit = fit_logit(Q, y, precision)
        fitted = special.expit(fit.fitted)
        spread = _as_shares(fit, direct, one_unit)
        notes.append(wording.LOGITS())
    else:
        fit = fit_linear(Q, y, divide(1, precision, np.inf))
        fitted = fit.fitted
        se = np.sqrt(fit.mse + (1 - fit.own) ** 2 * unit_variance * one_unit)
        spread = Estimate(np.where(whole, y, fit.estimate), np.where(whole, 0, se))
    if not fit.converged:
        notes.append(wording.AREAS_NOT_CONVERGED())
    details = Details(
        area_variance=fit.variance,
        adjusted=fit.adjusted,
        coefficients=dict(zip(names, (inverse @ fit.beta).tolist(), strict=True)),
        residuals=pd.DataFrame({"fitted": fitted, "residual": fit.residuals})[sampled],
    )
    sizes: dict[str, Any] = {} if N is None else {"N": N}
    own = np.where(whole, 1, fit.own)
    return area_result("fay_herriot", direct, spread, level, notes, details=details, own_weight=own, **sizes)


def _filled(
    precision: np.ndarray,
    missing: np.ndarray,
    usable: np.ndarray,
    n: np.ndarray,
    *,
    y: np.ndarray,
    shares: bool,
    labels: list[Label],
) -> tuple[np.ndarray, str]:
    """Precisions for the areas that lack one, and how they were found."""
    counted = usable & (n > 0)
    if counted.any() and (n[missing] > 0).all():
        return np.where(missing, n * np.median(precision[counted] / n[counted]), precision), "usual for its sample size"
    extreme = missing & (bernoulli_variance(y) == 0)
    if shares and extreme.any():
        mean = np.nanmean(y)
        if min(mean, 1 - mean) * np.median(precision[usable]) < thresholds.FEW_EXPECTED_CASES:
            raise InputError(
                f"The sample sizes are missing, and a share of 0 or 1 does not show how large its sample was "
                f"({named(labels, extreme, 4)}). With shares this rare, a guess would bias every area.",
                "Give the column of sample sizes (n=), with a number for each sampled area.",
            )
    return np.where(missing, precision[usable].min(), precision), "of the least precise other area"


def fay_herriot(
    frame: pd.DataFrame,
    variable: str,
    *,
    area: str,
    se: str,
    covariates: Sequence[str] = (),
    factors: Sequence[str] = (),
    n: str | None = None,
    sizes: Keyed | str | None = None,
    shares: bool = False,
    unit_variance: float = 0.0,
    level: float = 0.95,
) -> Result:
    """The EBLUP by REML, with the analytic MSE of Prasad and Rao (1990) and Datta and Lahiri (2000).

    Args:
        frame: one row per area. An empty `variable` marks an unsampled area, which gets the regression's prediction.
        variable, se: the columns of direct estimates and of their standard errors. A standard error that is empty,
            or zero to rounding, is filled in from the other areas.
        area: the column that names each row's area.
        covariates: the columns that predict the variable.
        factors: covariates to treat as categories. Text columns always are.
        n, sizes: sample and population sizes, for the table and for benchmarking.
        shares: the estimates are shares from 0 to 1. They are then modelled as logits, and stay in that range.
        unit_variance: with `sizes`, widens the error of areas so small that a few units move their true mean.
        level: the intervals' confidence.

    Example:
        >>> areas = pd.DataFrame({"area": list("abcde"), "rate": [2.0, 9, 4, 7, 3], "se": [1, 3, 1, 1, 1]})
        >>> fay_herriot(areas, "rate", area="area", se="se").table["estimate"].round(1).tolist()
        [2.5, 5.9, 4.1, 6.5, 3.3]
    """
    shares = limits.switch("shares", shares)
    covariates = columns.names(covariates)
    factors = columns.names(factors)
    if not (isinstance(unit_variance, Real) and unit_variance == 0):
        limits.positive("The variance of units", unit_variance, "0 leaves it out.")
        if sizes is None:
            raise InputError("The variance of units counts only with the areas' sizes.", "Give them, or leave it out.")
    limits.at_most(len(columns.checked_table(frame)), limits.AREAS, "areas", "Give one row per area, not per unit.")
    columns.codes(frame, area, complete=True)
    labels = frame[area].tolist()
    notes: list[Note] = []
    columns.check_distinct(labels, "areas")
    y = columns.numbers(frame, variable)
    error = columns.numbers(frame, se)
    sampled = ~np.isnan(y)
    refuse_any(
        sampled & (error < 0),
        labels,
        "'{se}' is negative for {labels}.",
        "Choose the column of standard errors.",
        se=se,
    )
    refuse_any(
        shares & ((y < 0) | (y > 1)),
        labels,
        "'{variable}' is not between 0 and 1 for {labels}.",
        "Divide percentages and their standard errors by 100, or do not treat them as shares.",
        variable=variable,
    )
    rounding = np.maximum(1e-12 * np.abs(y), 1e-9 * np.nanmax(error[sampled], initial=0))
    error = np.where(sampled & (error > rounding), error, np.nan)
    variance = error**2
    precision = (bernoulli_variance(y) if shares else 1) / variance
    usable = precision > 0
    count = np.where(sampled, np.nan if n is None else columns.numbers(frame, n), 0)
    if not usable.any():
        raise InputError(f"No area has an estimate and a positive '{se}'.", "Choose the column of standard errors.")
    if (missing := sampled & ~usable).any():
        precision, how = _filled(precision, missing, usable, count, y=y, shares=shares, labels=labels)
        cause = f"'{se}' is missing or zero"
        if shares:
            cause += ", or the share is 0 or 1,"
        notes.append(wording.SE_FILLED(cause=cause, areas=named(labels, missing), how=how))
    N = None
    if isinstance(sizes, str):
        N = columns.positive(frame, sizes, "size")
    elif sizes is not None:
        N = columns.lookup(labels, sizes, "area sizes", notes)
    implied = np.where(missing & shares, precision, np.inf)
    units = np.where(count > 0, count, implied)
    whole = np.zeros_like(sampled)
    own = own_spread(
        y, variance, widened=variance, df=np.maximum(units - 1, 1), n=np.minimum(units, 1e9), whole=whole, binary=shares
    )
    direct = Direct(
        area_question(variable, area, shares),
        labels=labels,
        n=count,
        sampled=sampled,
        whole=whole,
        spread=own,
        se=error,
    )
    design = _design(frame, covariates, factors, direct, notes)
    found = _result(direct, design, precision=precision, N=N, unit_variance=unit_variance, level=level, notes=notes)
    return replace(found, title=f"Share ({variable})") if shares else found


def fay_herriot_from_units(
    survey: Survey,
    variable: str,
    *,
    area: str,
    sizes: Keyed,
    means: pd.DataFrame | None = None,
    covariates: Sequence[str] = (),
    level: float = 0.95,
) -> Result:
    """Fay-Herriot on a survey's weighted area means, with their design variances smoothed over the areas.

    A 0/1 variable is modelled as a share.

    Args:
        survey: the sample and its design.
        variable: the column to estimate.
        area: the column that names each row's area.
        sizes: the size of every area, sampled or not.
        means: the area in its first column, then the value of each covariate.
        covariates: the columns that predict the variable.
        level: the intervals' confidence.

    Example:
        >>> from finpop_core import examples
        >>> poverty = examples.poverty()
        >>> model = fay_herriot_from_units(poverty.survey(), "poor", area="province", sizes=poverty.table("area sizes"))
        >>> bool(model.table["lower"].min() > 0)
        True
    """
    sample = AreaSample(survey, variable, area, sizes)
    groups = sample.groups
    notes = sample.notes
    covariates = columns.names(covariates)
    noise = groups.noise(sample.y)
    notes.append(wording.SMOOTHED())
    # On the logit scale a wholly observed area cannot be exact, since its share may be 0 or 1.
    whole = groups.whole
    binary = sample.binary
    correction = np.where(whole, 1 if binary else 1e-9, groups.unsampled)
    variance = groups.smoothed(sample.y, noise, binary) * correction
    direct = replace(sample.direct(), se=np.sqrt(variance * ~whole))
    design = _design(area_covariates(sample.labels, means, covariates, notes), covariates, (), direct, notes)
    precision = (noise.spread if binary else 1) / variance
    return _result(
        direct,
        design,
        precision=precision,
        N=sample.N,
        unit_variance=noise.spread * survey.fpc,
        level=level,
        notes=notes,
    )
