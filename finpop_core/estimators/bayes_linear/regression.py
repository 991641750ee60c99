"""The general model (2) with auxiliary variables: the ratio and regression estimators.

Each domain has coefficients of its own. On the paper's designs only X'X, X'y and the totals of X are used. On any
other, the model gives the design-based regression estimator, which `design_based` then adjusts.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, quoted, rows
from finpop_core.base.labels import named, text, unmatched
from finpop_core.base.notes import Caution, Note
from finpop_core.design.statistic import Statistic
from finpop_core.estimators.bayes_linear.beliefs import LinearPrior
from finpop_core.estimators.bayes_linear.stratified import Fitted, unrelated
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import Sample
from finpop_core.priors.moments import MomentPrior, RegressionPrior, spread_over

Auxiliary: TypeAlias = Mapping[str, Keyed | float] | pd.DataFrame
# A domain's prior mean and covariance of the coefficients, and sigma if it was stated.
Stated: TypeAlias = tuple[np.ndarray, np.ndarray, float | None]
SIZE = "N"


def squares_of(name: str) -> str:
    """The key under which the population's sum of x^2 is given."""
    return f"{name}^2"


def _totals(sample: Sample, auxiliary: Auxiliary | None) -> dict[str, np.ndarray]:
    """Each auxiliary total by domain. A table has the domain's label first, and a column for each total."""
    labels = sample.domains.labels
    if isinstance(auxiliary, pd.DataFrame):
        auxiliary = {name: auxiliary.iloc[:, [0, at]] for at, name in enumerate(auxiliary.columns) if at}
    found: dict[str, np.ndarray] = {}
    for name, given in dict(auxiliary).items() if isinstance(auxiliary, Mapping | pd.Series) else ():
        if not hasattr(given, "keys"):
            given = {labels[0]: given} if len(labels) == 1 else {}
        offered, values = columns.keyed(given, f"totals of '{name}'")
        at = columns.locate(labels, offered, f"totals of '{name}'", sample.notes)
        if (spare := unmatched(at, offered)) and not found:
            sample.notes.append(
                Caution(f"The totals for {quoted(text(offered[i]) for i in spare)} match no sampled group.")
            )
        found[name] = values[at]
    return found


def _sizes(sample: Sample, totals: dict[str, np.ndarray], needed: bool) -> np.ndarray:
    survey = sample.survey
    if SIZE in totals:
        sizes = totals.pop(SIZE)
    elif (sample.domains.planned and survey.included is None and not survey.relative_weights) or not needed:
        sizes = np.bincount(
            sample.domains.index,
            divide(survey.stratum_sizes, survey.summed_weights, 0)[survey.stratum] * survey.weights,
        )
    else:
        raise InputError(
            "This model needs the size of each group.", f"Give it with the auxiliary totals, under '{SIZE}'."
        )
    if needed and (sizes < sample.n * (1 - 1e-9)).any():
        raise InputError(
            "A group's size is below its number of sampled units.", f"Check '{SIZE}' in the auxiliary totals."
        )
    return sizes


def _prior(
    prior: LinearPrior | None, ratio: bool, names: list[str], intercept: bool, sample: Sample
) -> Sequence[Stated | None]:
    """For each domain; None for a vague prior."""
    labels = sample.domains.labels
    if prior is None:
        return [None] * len(labels)
    if ratio and isinstance(prior, MomentPrior):
        m, c, sigma = (spread_over(each, labels, "prior's values") for each in (prior.m, prior.c, prior.sigma or 0.0))
        return [(m[d : d + 1], c[d : d + 1, None], sigma[d] or None) for d in range(len(labels))]
    if not isinstance(prior, RegressionPrior) or len(prior.a) != len(names) + intercept:
        raise InputError(
            f"This model needs a prior on {len(names) + intercept} coefficients: "
            f"{quoted(['intercept'] * intercept + names)}.",
            "Give a RegressionPrior on them (for a ratio, a MomentPrior will do), or none.",
        )
    order = np.arange(len(prior.a))
    if prior.labels is not None:
        order[int(intercept) :] = intercept + columns.locate(names, prior.labels, "prior's coefficients")
    return [(np.array(prior.a)[order], np.array(prior.R)[np.ix_(order, order)], prior.sigma)] * len(labels)


class Regression:
    """The auxiliary variables X (rows x coefficients) and their population totals (domains x coefficients).

    With `ratio`, a unit's variance is sigma^2 x^power and there is no intercept.
    """

    def __init__(self, sample: Sample, auxiliary: Auxiliary | None, ratio: bool, intercept: bool, power: int) -> None:
        self.sample, self.ratio, self.intercept = sample, ratio, intercept and not ratio
        totals, averaged = _totals(sample, auxiliary), sample.question.statistic == "mean"
        sizes = _sizes(sample, totals, averaged or not ratio)
        self.names = names = [name for name in totals if name not in map(squares_of, totals)]
        if not names or (ratio and len(names) > 1):
            raise InputError(
                "The ratio model needs the population total of one other variable."
                if ratio
                else "The regression model needs the population totals of other variables.",
                "Give it as auxiliary={'column': total}.",
            )
        frame = sample.survey.frame
        X = np.column_stack([np.ones(len(frame))] * self.intercept + [columns.numbers(frame, name) for name in names])
        if (unusable := sample.used & (np.isnan(X).any(axis=1) | (ratio & (X[:, 0] <= 0)))).any():
            raise InputError(
                f"{quoted(names)} is missing{' or not positive' * ratio} in {rows(unusable)}.",
                "Correct those cells, or use another variable.",
            )
        if ratio and power == 2 and squares_of(names[0]) not in totals:
            raise InputError(
                "A variance that grows as x^2 needs the population's sum of x^2.",
                f"Give it under '{squares_of(names[0])}'.",
            )
        self.X = np.where(sample.used[:, None], X, 0)
        self.population = np.column_stack([sizes] * self.intercept + [totals[name] for name in names])
        self.variance = np.where(sample.used, X[:, 0], 1) ** power if ratio else np.ones(len(frame))
        self.scale = divide(1, sizes) if averaged else np.ones(len(sizes))
        exposure = totals[names[0] if power == 1 else squares_of(names[0])] if ratio else sizes
        self.left = exposure - sample.groups.sums(self.variance * sample.used)
        if (short := self.left < -1e-9 * exposure).any():
            raise InputError(
                f"The total given for '{names[0]}' in {named(sample.domains.labels, short)} is below the sample's own.",
                "Give the total over the whole population, not its mean.",
            )
        if not sample.complete:
            sample.notes.append(
                Note("This model predicts the units with no value too, so it covers the whole of the totals given.")
            )

    def _note_unfitted(self, estimate: np.ndarray) -> None:
        if np.isnan(estimate).any():
            where = named(self.sample.domains.labels, np.isnan(estimate))
            self.sample.notes.append(
                Caution(f"In {where} the units are too few, or the covariates collinear, to fit the model.")
            )

    def fitted(self, prior: LinearPrior | None) -> Fitted:
        """The paper's own estimator, for a sample with equal weights in each domain."""
        sample, scale = self.sample, self.scale
        stated = _prior(prior, self.ratio, self.names, self.intercept, sample)
        found = [
            _domain(self.X[own], sample.y[own], self.variance[own], self.population[d], max(self.left[d], 0), stated[d])
            for d, own in enumerate(sample.groups.members())
        ]
        estimate, variance, weight, before, doubt, alone, noise, df = np.array(found).T
        self._note_unfitted(estimate)
        before, alone = (
            Estimate(before * scale, np.sqrt(doubt) * scale),
            Estimate(alone * scale, np.sqrt(noise) * scale),
        )
        surprise = np.abs(divide(alone.estimate - before.estimate, np.hypot(before.se, alone.se), 0))
        return Fitted(estimate * scale, variance * scale**2, weight, before, alone, surprise, df, unrelated)

    def implied(self, prior: LinearPrior | None) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance that a prior on the coefficients gives each row."""
        stated = _prior(prior, self.ratio, self.names, self.intercept, self.sample)[0]
        assert stated is not None
        a, R, _ = stated
        totals = self.population * self.scale[:, None]
        return totals @ a, np.einsum("dp,pq,dq->d", totals, R, totals)

    def statistic(self) -> Statistic:
        """The generalised regression estimator, sum(w y) + (totals - sum(w x))' B (Särndal and others 1992, 6.4)."""
        sample, groups, p = self.sample, self.sample.groups, self.X.shape[1]
        # Centring and scaling change no estimate, and keep X'WX well conditioned.
        centre = self.X[sample.used].mean(axis=0) * self.intercept * (np.arange(p) > 0)
        length = np.sqrt(((self.X - centre)[sample.used] ** 2).mean(axis=0))
        X = divide(self.X - centre, length, 0) * sample.used[:, None]
        totals = divide(self.population - self.population[:, :1] * centre, length, 0)
        both = np.column_stack([X, sample.y])
        values = [X[:, i] * both[:, j] / self.variance for i in range(p) for j in range(p + 1)] + list(both.T)

        def parts(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """(X'WX)^-1, B, and what the sample's totals of X fall short by."""
            products = sums[..., : p * (p + 1)].reshape(*sums.shape[:-1], p, p + 1)
            inverse = np.linalg.pinv(products[..., :p], 1e-10, hermitian=True)
            inverse[np.linalg.matrix_rank(products[..., :p], rtol=1e-10, hermitian=True) < p] = np.nan
            return inverse, (inverse @ products[..., p:])[..., 0], totals - sums[..., -p - 1 : -1]

        def formula(sums: np.ndarray) -> np.ndarray:
            _, slopes, short = parts(sums)
            return ((sums[..., -1] + (short * slopes).sum(axis=-1)) * self.scale)[..., None]

        sums = np.column_stack([groups.sums(groups.weights * each) for each in values])
        inverse, slopes, short = (np.nan_to_num(each)[groups.index] for each in parts(sums))
        adjustment = 1 + np.einsum("ip,ipq,iq->i", short, inverse, X) / self.variance
        scores = groups.weights * adjustment * (sample.y - (X * slopes).sum(axis=1))
        estimate = np.where((sample.n > p)[:, None], formula(sums), np.nan)
        self._note_unfitted(estimate[:, 0])
        return Statistic(estimate, [scores], np.where(np.isnan(estimate[:, 0]), np.nan, self.scale), values, formula)


def _domain(
    X: np.ndarray, y: np.ndarray, variance: np.ndarray, totals: np.ndarray, left: float, prior: Stated | None
) -> list[float]:
    """Equation (5) for one domain. `left` is the sum of the variance function over its unsampled units.

    Returns the estimate and its variance, the prior's weight, the mean and variance from the prior alone and from
    the sample alone, and the degrees of freedom.
    """
    unsampled, seen = totals - X.sum(axis=0), y.sum()
    X, y = X / np.sqrt(variance)[:, None], y / np.sqrt(variance)
    lengths = np.sqrt((X**2).sum(axis=0)) + (X == 0).all(axis=0)
    X, unsampled, totals = X / lengths, unsampled / lengths, totals / lengths
    fit, _, rank, _ = np.linalg.lstsq(X, y, rcond=1e-10)
    sigma = prior[2] if prior else None
    df = np.inf if sigma else len(y) - rank
    if df < 1 or (prior is None and rank < X.shape[1]):
        return [np.nan] * 7 + [1]
    unit = sigma**2 if sigma else max(((y - X @ fit) ** 2).sum() / df, 1e-24 * (y @ y), 1e-200)
    information, alone = X.T @ X / unit, seen + unsampled @ fit
    noise = unit * left + unsampled @ np.linalg.pinv(information) @ unsampled if rank == X.shape[1] else np.inf
    if prior is None:
        return [alone, noise, 0, np.nan, np.nan, alone, noise, df]
    a, R = prior[0] * lengths, prior[1] * np.outer(lengths, lengths)
    # This form needs no inverse of R, so a coefficient may be known exactly.
    C = np.linalg.solve(np.eye(len(a)) + R @ information, R)
    adjusted = a + C @ X.T @ (y - X @ a) / unit
    weight = divide(unsampled @ C @ unsampled, unsampled @ R @ unsampled, 1) * divide(left, left + variance.sum(), 0)
    estimate, variance = seen + unsampled @ adjusted, unit * left + unsampled @ C @ unsampled
    return [estimate, variance, float(weight), totals @ a, totals @ R @ totals, alone, noise, df]
