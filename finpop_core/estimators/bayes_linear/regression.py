"""The ratio and regression estimators: model (2) of Gonçalves, Moura and Migon (2014), with auxiliary variables.

Each domain has coefficients of its own. Where a domain is a simple random sample, their (5) applies. On any other
design the model gives the generalised regression estimator (GREG), which the rule then adjusts.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, quoted, rows
from finpop_core.base.labels import named
from finpop_core.design.covariance import Covariance
from finpop_core.design.statistic import Statistic
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import Opinion, scores_of_means
from finpop_core.estimators.bayes_linear.model import Fitted, LinearPrior, fitted_by_rule
from finpop_core.estimators.beliefs import Belief, PartsCovariance, about_means
from finpop_core.estimators.by_group import equal_weights
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.evidence import Evidence, as_blocks, parts_of
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.influence import Effect, surprise_at_a_mean
from finpop_core.estimators.link import Link
from finpop_core.estimators.question import Sample
from finpop_core.estimators.results import Details
from finpop_core.estimators.wording import refuse_any
from finpop_core.priors.moments import MomentPrior, RegressionPrior, spread_over
from finpop_core.priors.scope import DOMAIN_CELLS

Auxiliary: TypeAlias = Mapping[str, Keyed | float] | pd.DataFrame
SIZE = "N"


class Stated(NamedTuple):
    """A domain's prior mean and covariance of the coefficients, and sigma if it was stated."""

    a: np.ndarray
    R: np.ndarray
    sigma: float | None


def squares_of(name: str) -> str:
    """The key under which the population's sum of x^2 is given."""
    return f"{name}^2"


def _totals(sample: Sample, auxiliary: Auxiliary | None) -> dict[str, np.ndarray]:
    """Each auxiliary total by domain. A table has the domain's label first, and a column for each total."""
    labels = sample.domains.labels
    if isinstance(auxiliary, pd.DataFrame):
        auxiliary = {name: auxiliary.iloc[:, [0, at]] for at, name in enumerate(auxiliary.columns) if at}
    found: dict[str, np.ndarray] = {}
    if not isinstance(auxiliary, Mapping | pd.Series):
        return found
    for name, given in dict(auxiliary).items():
        if not hasattr(given, "keys"):
            given = {labels[0]: given} if len(labels) == 1 else {}
        what = f"totals of '{name}'"
        offered, values = columns.keyed(given, what)
        at = columns.locate(labels, offered, what, sample.notes)
        if not found:
            wording.note_spare(wording.SPARE_TOTALS, at, offered, sample.notes)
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


class Regression:
    """The auxiliary variables X (rows x coefficients) and their population totals (domains x coefficients).

    With `ratio`, a unit's variance is sigma^2 x^power and there is no intercept.
    """

    def __init__(self, sample: Sample, auxiliary: Auxiliary | None, ratio: bool, intercept: bool, power: int) -> None:
        self.sample = sample
        self.ratio = ratio
        self.intercept = intercept and not ratio
        totals = _totals(sample, auxiliary)
        averaged = not sample.question.additive
        sizes = _sizes(sample, totals, averaged or not ratio)
        self.names = names = [name for name in totals if name not in map(squares_of, totals)]
        if not names or (ratio and len(names) > 1):
            raise InputError(
                "The ratio model needs the population total of one other variable."
                if ratio
                else "The regression model needs the population totals of other variables.",
                "Give it as auxiliary={'column': total}.",
            )
        first = names[0]
        used = sample.used
        ones = np.ones(len(used))
        X = np.column_stack([ones, *(columns.numbers(sample.survey.frame, name) for name in names)])
        x = X[:, 1]
        if (unusable := used & (np.isnan(X).any(axis=1) | (ratio & (x <= 0)))).any():
            fault = "missing or not positive" if ratio else "missing"
            raise InputError(
                f"{quoted(names)} is {fault} in {rows(unusable)}.", "Correct those cells, or use another variable."
            )
        exposed = first if power == 1 else squares_of(first)
        if exposed not in totals:
            raise InputError(
                "A variance that grows as x^2 needs the population's sum of x^2.", f"Give it under '{exposed}'."
            )
        kept = slice(0 if self.intercept else 1, None)
        self.X = np.where(used[:, None], X[:, kept], 0)
        self.population = np.column_stack([sizes, *(totals[name] for name in names)])[:, kept]
        self.variance = np.where(used, x, 1) ** power if ratio else ones
        self.scale = divide(1, sizes) if averaged else np.ones(len(sizes))
        exposure = totals[exposed] if ratio else sizes
        self.left = exposure - sample.groups.sums(self.variance * used)
        refuse_any(
            self.left < -1e-9 * exposure,
            sample.domain_labels,
            "The total given for '{first}' in {labels} is below the sample's own.",
            "Give the total over the whole population, not its mean.",
            first=first,
        )
        if not sample.complete:
            sample.notes.append(wording.GAPS_PREDICTED())

    def _stated(self, prior: LinearPrior) -> list[Stated]:
        """For each domain."""
        labels = self.sample.domain_labels
        if self.ratio and isinstance(prior, MomentPrior):
            figures = (spread_over(each, labels, "prior's values") for each in (prior.m, prior.c, prior.sigma or 0.0))
            return [Stated(np.array([m]), np.array([[c]]), sigma) for m, c, sigma in zip(*figures, strict=True)]
        names = self.names
        terms = ["intercept", *names] if self.intercept else names
        count = len(terms)
        if not isinstance(prior, RegressionPrior) or len(prior.a) != count:
            raise InputError(
                f"This model needs a prior on {count} coefficients: {quoted(terms)}.",
                "Give a RegressionPrior on them (for a ratio, a MomentPrior will do), or none.",
            )
        order = np.arange(count)
        if prior.labels is not None:
            first = int(self.intercept)
            order[first:] = first + columns.locate(names, prior.labels, "prior's coefficients")
        return [Stated(np.array(prior.a)[order], np.array(prior.R)[np.ix_(order, order)], prior.sigma)] * len(labels)

    def _note_unfitted(self, estimate: np.ndarray) -> None:
        if (unfitted := np.isnan(estimate)).any():
            self.sample.notes.append(wording.UNFITTED(groups=named(self.sample.domain_labels, unfitted)))

    def fitted(self, prior: LinearPrior | None, interval: str) -> Fitted:
        """By the published formula if each domain is a simple random sample with an opinion of its own."""
        sample = self.sample
        survey = sample.survey
        groups = sample.groups
        shared = isinstance(prior, MomentPrior) and (
            (prior.per == "population" and groups.count > 1) or (prior.per == "domain" and prior.correlation)
        )
        if survey.simple and survey.fpc and equal_weights(groups.index, survey.weights) and not shared:
            return self._as_published(prior)
        survey.require_variance()
        greg = self.greg()
        fit = DesignBasedFit.of(sample, greg)
        opinions = [self._opinion(prior, greg, fit)] if prior else []
        sigma_unused = getattr(prior, "sigma", None) is not None
        fitted = fitted_by_rule(sample, fit, opinions, interval)
        return replace(fitted, details=Details(spread_from_design=sigma_unused))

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
        a, R, _ = self._stated(prior)[0]
        evidence = Evidence.of(sample, *parts_of(sample, "domain"), greg, fit.covariance)
        variances = as_blocks(np.vecdot(totals @ R, totals))
        belief = Belief((totals @ a)[:, None], PartsCovariance.independent(variances), evidence.unit_or_pooled)
        return Opinion(Link.of_values(fit, evidence), belief)

    def _as_published(self, prior: LinearPrior | None) -> Fitted:
        sample = self.sample
        scale = self.scale
        stated = self._stated(prior) if prior else [None] * len(scale)
        groups = sample.groups
        domains = [
            _domain(self.X[own], sample.y[own], self.variance[own], self.population[d], stated[d], left=self.left[d])
            for d, own in enumerate(groups.members())
        ]
        found = _Total(*np.array(domains).T)
        self._note_unfitted(found.adjusted)

        def independent(total: np.ndarray, variance: np.ndarray) -> DesignBasedFit:
            loadings = np.diag(np.sqrt(variance) * scale)
            covariance = Covariance.of_loadings(loadings, found.df, groups.enumerated)
            return DesignBasedFit.plain((total * scale)[:, None], covariance, sample.n, shares=False)

        fit = independent(found.alone, found.alone_variance)
        alone = fit.spread
        if not prior:
            return Fitted(alone, fit)
        combined = independent(found.adjusted, found.adjusted_variance).spread
        believed = Estimate(found.believed * scale, np.sqrt(found.believed_variance) * scale)
        foreseen = np.nan_to_num(believed.se**2 + fit.variance)
        effect = Effect(
            prior=believed,
            sample=alone,
            combined=combined,
            weight=found.weight,
            overall=float(np.average(found.weight, weights=groups.sizes)),
            surprise=surprise_at_a_mean(fit.estimate, believed.estimate, foreseen),
        )
        scores = scores_of_means(
            PartsCovariance.independent(as_blocks(foreseen)),
            np.nan_to_num(believed.estimate - fit.estimate)[:, None],
            unit=as_blocks(np.nan_to_num(fit.variance * fit.n)),
            counted=foreseen > 0,
        )
        return Fitted(alone, fit, combined=combined, effect=effect, scores=scores)

    def greg(self) -> Statistic:
        """The generalised regression estimator, sum(w y) + (totals - sum(w x))' B (Särndal and others 1992, 6.4)."""
        sample = self.sample
        groups = sample.groups
        used = sample.used
        p = self.X.shape[1]
        # Centring and scaling change no estimate, and keep X'WX well conditioned.
        centre = np.zeros(p)
        if self.intercept:
            centre[1:] = self.X[used, 1:].mean(axis=0)
        X = self.X - centre
        length = np.sqrt((X[used] ** 2).mean(axis=0))
        X = divide(X, length, 0) * used[:, None]
        totals = divide(self.population - self.population[:, :1] * centre, length, 0)
        both = [*X.T, sample.y]
        products = [x * each / self.variance for x in X.T for each in both]
        values = products + both

        def parts(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """(X'WX)^-1, B, and what the sample's totals of X fall short by."""
            crossed = sums[..., : len(products)].reshape(*sums.shape[:-1], p, -1)
            gram = crossed[..., :p]
            inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
            inverse[np.linalg.matrix_rank(gram, rtol=1e-10, hermitian=True) < p] = np.nan
            return inverse, np.matvec(inverse, crossed[..., p]), totals - sums[..., len(products) : -1]

        def formula(sums: np.ndarray) -> np.ndarray:
            _, slopes, short = parts(sums)
            return ((sums[..., -1] + np.vecdot(short, slopes)) * self.scale)[..., None]

        sums = np.column_stack([groups.sums(groups.weights * each) for each in values])
        inverse, slopes, short = (np.nan_to_num(each)[groups.index] for each in parts(sums))
        adjustment = 1 + np.einsum("ip,ipq,iq->i", short, inverse, X) / self.variance
        scores = groups.weights * adjustment * (sample.y - np.vecdot(X, slopes))
        estimate = np.where(sample.n > p, formula(sums).ravel(), np.nan)
        self._note_unfitted(estimate)
        return Statistic(estimate[:, None], [scores], np.where(np.isnan(estimate), np.nan, self.scale), values, formula)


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
    sd = np.sqrt(variance)
    X = X / sd[:, None]
    y = y / sd
    lengths = np.linalg.norm(X, axis=0)
    lengths[lengths == 0] = 1
    X, unsampled, totals = (each / lengths for each in (X, unsampled, totals))
    fit, _, rank, _ = np.linalg.lstsq(X, y, rcond=1e-10)
    sigma = prior.sigma if prior else None
    df = np.inf if sigma else len(y) - rank
    if df < 1:
        return _Total()
    unit = sigma**2 if sigma else max(((y - X @ fit) ** 2).sum() / df, 1e-24 * (y @ y), 1e-200)
    information = X.T @ X / unit
    of_units = unit * left
    found = _Total(df=df)
    if rank == len(fit):
        alone_variance = of_units + unsampled @ np.linalg.pinv(information) @ unsampled
        found = found._replace(alone=seen + unsampled @ fit, alone_variance=alone_variance)
    if not prior:
        return found._replace(adjusted=found.alone)

    a = prior.a * lengths
    R = prior.R * np.outer(lengths, lengths)
    # The adjusted covariance of the coefficients. This form needs no inverse of R, so one may be known exactly.
    C = np.linalg.solve(np.eye(len(a)) + R @ information, R)
    coefficients = a + C @ X.T @ (y - X @ a) / unit
    of_coefficients = unsampled @ C @ unsampled
    unsampled_share = divide(left, left + variance.sum(), 0)
    return found._replace(
        adjusted=seen + unsampled @ coefficients,
        adjusted_variance=of_units + of_coefficients,
        believed=totals @ a,
        believed_variance=totals @ R @ totals,
        weight=divide(of_coefficients, unsampled @ R @ unsampled, 1) * unsampled_share,
    )
