"""The ratio and regression estimators: model (2) of Gonçalves, Moura and Migon (2014), with auxiliary variables.

Each domain has coefficients of its own. Where a domain is a simple random sample, their (5) applies. On any other
design the model gives the generalised regression estimator (GREG), which the rule then adjusts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, quoted, rows
from finpop_core.base.labels import named, text, unmatched
from finpop_core.design.covariance import Covariance
from finpop_core.design.statistic import Statistic
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import Opinion, scores_of_means
from finpop_core.estimators.bayes_linear.model import Fitted, LinearPrior, fitted_by_rule
from finpop_core.estimators.beliefs import Belief, PartsCovariance, about_means
from finpop_core.estimators.by_group import equal_weights
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.evidence import Evidence, parts_of
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.influence import Effect, surprise_at_a_mean
from finpop_core.estimators.link import Link
from finpop_core.estimators.question import Sample
from finpop_core.priors.moments import MomentPrior, RegressionPrior, spread_over
from finpop_core.priors.scope import DOMAIN_CELLS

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
            sample.notes.append(wording.SPARE_TOTALS(labels=[text(offered[i]) for i in spare]))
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
        self.sample = sample
        self.ratio = ratio
        self.intercept = intercept and not ratio
        totals = _totals(sample, auxiliary)
        averaged = sample.question.statistic == "mean"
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
            sample.notes.append(wording.GAPS_PREDICTED())

    def _note_unfitted(self, estimate: np.ndarray) -> None:
        if np.isnan(estimate).any():
            self.sample.notes.append(wording.UNFITTED(groups=named(self.sample.domains.labels, np.isnan(estimate))))

    def fitted(self, prior: LinearPrior | None, interval: str) -> Fitted:
        """By the published formula if each domain is a simple random sample with an opinion of its own."""
        survey = self.sample.survey
        groups = self.sample.groups
        shared = isinstance(prior, MomentPrior) and (
            (prior.per == "population" and groups.count > 1) or (prior.per == "domain" and prior.correlation)
        )
        if survey.simple and survey.fpc and equal_weights(groups.index, survey.weights) and not shared:
            return self._as_published(prior)
        survey.require_variance()
        greg = self.greg()
        fit = DesignBasedFit.of(self.sample, greg)
        opinions = [] if prior is None else [self._opinion(prior, greg, fit)]
        sigma_unused = getattr(prior, "sigma", None) is not None
        self.sample.notes += [wording.SPREAD_FROM_DESIGN()] * sigma_unused
        return replace(
            fitted_by_rule(self.sample, fit, opinions, interval), details={"spread_from_design": sigma_unused}
        )

    def _opinion(self, prior: LinearPrior, greg: Statistic, fit: DesignBasedFit) -> Opinion:
        """An opinion on a ratio is about the parts' ratios. One on coefficients gives each row two moments."""
        sample = self.sample
        totals = self.population * self.scale[:, None]
        if isinstance(prior, MomentPrior) and self.ratio:
            parts, groups = parts_of(sample, "domain" if prior.per in (None, DOMAIN_CELLS) else prior.per)
            parts.note_spare(prior.labels, sample.notes)
            evidence = Evidence.of(sample, parts, groups, groups.ratios([sample.y], self.X[:, 0]))
            belief = about_means(replace(prior, sigma=None), evidence, published=False)
            return Opinion(Link.of_values(fit, evidence, totals[:, 0]), belief)
        stated = _prior(prior, self.ratio, self.names, self.intercept, sample)[0]
        assert stated is not None
        a, R, _ = stated
        evidence = Evidence.of(sample, *parts_of(sample, "domain"), greg, fit.covariance)
        variances = np.einsum("dp,pq,dq->d", totals, R, totals)[:, None, None]
        belief = Belief((totals @ a)[:, None], PartsCovariance.independent(variances), evidence.unit_or_pooled)
        return Opinion(Link.of_values(fit, evidence), belief)

    def _as_published(self, prior: LinearPrior | None) -> Fitted:
        sample = self.sample
        stated = _prior(prior, self.ratio, self.names, self.intercept, sample)
        domains = [
            _domain(self.X[own], sample.y[own], self.variance[own], self.population[d], stated[d], left=self.left[d])
            for d, own in enumerate(sample.groups.members())
        ]
        found = _Total(*np.array(domains).T)
        self._note_unfitted(found.adjusted)

        def independent(total: np.ndarray, variance: np.ndarray) -> DesignBasedFit:
            loadings = np.diag(np.sqrt(variance) * self.scale)
            covariance = Covariance.of_loadings(loadings, found.df, sample.groups.enumerated)
            return DesignBasedFit.plain((total * self.scale)[:, None], covariance, sample.n, shares=False)

        fit = independent(found.alone, found.alone_variance)
        if prior is None:
            return Fitted(fit, fit.spread)
        combined = independent(found.adjusted, found.adjusted_variance).spread
        believed = Estimate(found.believed * self.scale, np.sqrt(found.believed_variance) * self.scale)
        foreseen = np.nan_to_num(believed.se**2 + fit.variance)
        effect = Effect(
            prior=believed,
            sample=fit.spread,
            combined=combined,
            weight=np.nan_to_num(found.weight),
            overall=float(np.average(np.nan_to_num(found.weight), weights=sample.groups.sizes)),
            surprise=surprise_at_a_mean(fit.estimate, believed.estimate, foreseen),
        )
        scores = scores_of_means(
            PartsCovariance.independent(foreseen[:, None, None]),
            np.nan_to_num(believed.estimate - fit.estimate)[:, None],
            unit=np.nan_to_num(fit.variance * fit.n)[:, None, None],
            counted=foreseen > 0,
        )
        return Fitted(fit, fit.spread, combined, effect, scores)

    def greg(self) -> Statistic:
        """The generalised regression estimator, sum(w y) + (totals - sum(w x))' B (Särndal and others 1992, 6.4)."""
        sample = self.sample
        groups = self.sample.groups
        p = self.X.shape[1]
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


class _Total(NamedTuple):
    """One domain's total: adjusted, from the prior alone, and from the sample alone."""

    adjusted: Any = np.nan
    adjusted_variance: Any = np.nan
    believed: Any = np.nan
    believed_variance: Any = np.nan
    alone: Any = np.nan
    alone_variance: Any = np.nan
    weight: Any = 0.0
    df: Any = 1.0


def _domain(
    X: np.ndarray, y: np.ndarray, variance: np.ndarray, totals: np.ndarray, prior: Stated | None, *, left: float
) -> _Total:
    """Equation (5) for one domain. `left` is the sum of the variance function over its unsampled units."""
    left = max(left, 0)
    unsampled = totals - X.sum(axis=0)
    seen = y.sum()
    # Weighted least squares, with the columns brought to one length.
    X = X / np.sqrt(variance)[:, None]
    y = y / np.sqrt(variance)
    lengths = np.sqrt((X**2).sum(axis=0)) + (X == 0).all(axis=0)
    X, unsampled, totals = (each / lengths for each in (X, unsampled, totals))
    fit, _, rank, _ = np.linalg.lstsq(X, y, rcond=1e-10)
    sigma = prior[2] if prior else None
    df = np.inf if sigma else len(y) - rank
    if df < 1:
        return _Total()
    unit = sigma**2 if sigma else max(((y - X @ fit) ** 2).sum() / df, 1e-24 * (y @ y), 1e-200)
    information = X.T @ X / unit
    found = _Total(df=df)
    if rank == X.shape[1]:
        alone_variance = unit * left + unsampled @ np.linalg.pinv(information) @ unsampled
        found = found._replace(alone=seen + unsampled @ fit, alone_variance=alone_variance)
    if prior is None:
        return found._replace(adjusted=found.alone)

    a = prior[0] * lengths
    R = prior[1] * np.outer(lengths, lengths)
    # The adjusted covariance of the coefficients. This form needs no inverse of R, so one may be known exactly.
    C = np.linalg.solve(np.eye(len(a)) + R @ information, R)
    coefficients = a + C @ X.T @ (y - X @ a) / unit
    unsampled_share = divide(left, left + variance.sum(), 0)
    return found._replace(
        adjusted=seen + unsampled @ coefficients,
        adjusted_variance=unit * left + unsampled @ C @ unsampled,
        believed=totals @ a,
        believed_variance=totals @ R @ totals,
        weight=float(divide(unsampled @ C @ unsampled, unsampled @ R @ unsampled, 1) * unsampled_share),
    )
