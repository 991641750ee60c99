"""A weighted pool of several experts' priors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.priors.baseline import Baseline, Distribution, Mixture
from finpop_core.priors.categorical import CategoricalPrior, bordered, pooled_shares
from finpop_core.priors.checks import PerGroup, listed, pool_shares
from finpop_core.priors.kinds import Prior
from finpop_core.priors.moments import MomentPrior, RegressionPrior, labelled, mixture_moments, spread_over
from finpop_core.priors.predictive import PredictivePrior
from finpop_core.priors.scope import DOMAIN_CELLS

Member = TypeVar("Member", CategoricalPrior, PredictivePrior)


def pool(priors: Sequence[Prior], weights: Sequence[float] | None = None) -> Prior:
    """The linear pool (Stone 1961): one of the experts is right, and the weights are the chances of which.

    Its variance is the experts' average variance plus the variance of their best guesses, and the groups are
    correlated through that disagreement. The predictive method weighs the members anew, by how well each foresaw
    the sample.

    Args:
        priors: valid priors of one kind, with the same `per`.
        weights: one for each, on any scale. By default they are equal.

    Example:
        >>> pool([MomentPrior(10, 4), MomentPrior(14, 4)]).c
        8.0
    """
    if not (priors := listed("priors", priors)) or not all(isinstance(prior, Prior) for prior in priors):
        raise InputError("A pool needs priors, and nothing else.", "Give a list of them, such as two MomentPriors.")
    shares = pool_shares(np.ones(len(priors)) if weights is None else weights, len(priors))
    _agree([type(prior) for prior in priors], "are of different kinds")
    _agree(
        [getattr(prior, "per", None) for prior in priors], "are about different things, such as a group and the whole"
    )
    for prior in priors:
        prior.check().require()
    rules: dict[type, Callable[..., Prior]] = {
        CategoricalPrior: _shares,
        MomentPrior: _averages,
        RegressionPrior: _coefficients,
        PredictivePrior: _processes,
    }
    return rules[type(priors[0])](priors, shares)


def _agree(features: Sequence[object], how: str) -> None:
    if any(feature != features[0] for feature in features):
        raise InputError(f"These priors {how}.", "Pool only priors that answer the same question in the same way.")


def _members(priors: Sequence[Member], weights: np.ndarray) -> tuple[tuple[float, Member], ...]:
    """Those who count, with any pool among them opened into its own members."""
    given = zip(priors, weights.tolist(), strict=True)
    return tuple((weight * share, member) for prior, weight in given for share, member in prior.members if weight)


def _labels(values: Sequence[object]) -> list[str]:
    """Every label that some mapping has, or '' alone if there is no mapping."""
    return list(dict.fromkeys(label for value in values if isinstance(value, Mapping) for label in value)) or [""]


def _spread(values: Sequence[float | None], weights: np.ndarray) -> float | None:
    """The root mean square. None, which leaves it to the sample, if any expert left it open."""
    return None if None in values else float(np.sqrt(weights @ np.array(values) ** 2))


def _shares(priors: Sequence[CategoricalPrior], weights: np.ndarray) -> CategoricalPrior:
    _agree([prior.k for prior in priors], "have different numbers of categories")
    first = priors[0]
    experts = tuple((weight, _reordered(member, first)) for weight, member in _members(priors, weights))
    m, R = pooled_shares(experts)
    rho = (R / CategoricalPrior.from_worth(m, 1).scale).tolist()
    return CategoricalPrior(tuple(m), rho, first.labels, first.per, experts=experts)


def _reordered(prior: CategoricalPrior, like: CategoricalPrior) -> CategoricalPrior:
    """The same beliefs, with the categories in another prior's order."""
    order = locate(like.names, prior.names, "experts' categories")
    m = np.array(prior.m)[order]
    free = order[:-1]
    R = bordered(prior.R)[np.ix_(free, free)]
    groups = prior.groups and {label: tuple(np.array(shares)[order]) for label, shares in prior.groups.items()}
    rho = (R / CategoricalPrior.from_worth(m, 1).scale).tolist()
    return replace(prior, m=tuple(m), rho=rho, labels=like.labels, groups=groups)


def _averages(priors: Sequence[MomentPrior], weights: np.ndarray) -> MomentPrior:
    labels = _labels([part for prior in priors for part in (prior.m, prior.c, prior.sigma)])
    # With no labels, two stand-in strata carry the common correlation through the same arithmetic.
    common = labels == [""]
    over = ["", ""] if common else labels
    means = []
    covariances = []
    for prior in priors:
        order = locate(over, prior.labels, "experts' strata") if prior.labels else np.arange(len(over))
        sd = np.sqrt(spread_over(prior.c, over, "experts' variances"))
        means.append(spread_over(prior.m, over, "experts' guesses"))
        covariances.append(prior.correlations(len(over))[np.ix_(order, order)] * np.outer(sd, sd))
    m, R = mixture_moments(weights, means, covariances)
    sigmas = [spread_over(prior.sigma, labels, "experts' spreads") for prior in priors if prior.sigma is not None]
    c = np.diag(R)
    between = np.clip(divide(R, np.sqrt(np.outer(c, c)), 0), -1, 1)
    np.fill_diagonal(between, 1)
    correlation = between[0, 1] if common else between.tolist()
    per = priors[0].per
    if per == DOMAIN_CELLS:
        correlation = weights @ [prior.correlation for prior in priors]
    return MomentPrior(
        labelled(labels, m),
        c=labelled(labels, c),
        sigma=labelled(labels, np.sqrt(weights @ np.square(sigmas))) if len(sigmas) == len(priors) else None,
        correlation=0.0 if per == "population" else correlation,
        per=per,
        cluster_sd=_spread([prior.cluster_sd for prior in priors], weights),
    )


def _coefficients(priors: Sequence[RegressionPrior], weights: np.ndarray) -> RegressionPrior:
    _agree([prior.names for prior in priors], "have different coefficients")
    a, R = mixture_moments(weights, [prior.a for prior in priors], [prior.R for prior in priors])
    return RegressionPrior(tuple(a), R.tolist(), _spread([p.sigma for p in priors], weights), priors[0].labels)


def _mixed(baselines: Sequence[object], weights: np.ndarray, label: str) -> Distribution:
    parts: list[tuple[Baseline, float]] = []
    for baseline, weight in zip(baselines, weights.tolist(), strict=True):
        if isinstance(baseline, Mixture):
            parts += [(part, weight * share) for part, share in zip(baseline.parts, baseline.weights, strict=True)]
        elif isinstance(baseline, Baseline):
            parts.append((baseline, weight))
        else:
            raise InputError(
                f"One expert gave no baseline for '{label or 'all units'}'.", "Add one, or leave that prior out."
            )
    return Mixture(*zip(*parts, strict=True))


def _processes(priors: Sequence[PredictivePrior], weights: np.ndarray) -> PredictivePrior:
    _agree([prior.vanishing for prior in priors], "differ on whether the prior vanishes at the census")
    first = priors[0]

    def average(values: list[PerGroup]) -> PerGroup:
        labels = _labels(values)
        return labelled(labels, weights @ [spread_over(value, labels, "experts' strengths") for value in values])

    common = [prior.baseline for prior in priors]
    baseline: Distribution | Mapping[str, Distribution] | None = None
    if any(common):
        mixed = {
            label: _mixed([each.get(label) if isinstance(each, Mapping) else each for each in common], weights, label)
            for label in _labels(common)
        }
        baseline = mixed.get("", mixed)
    own = {
        label: _mixed([(p.domain_baselines or {}).get(label, p.baseline) for p in priors], weights, label)
        for label in _labels([prior.domain_baselines for prior in priors])
        if label
    }
    return PredictivePrior(
        baseline,
        alpha=average([prior.alpha for prior in priors]),
        vanishing=first.vanishing,
        discount=float(weights @ [prior.discount for prior in priors]),
        composition=average([prior.composition for prior in priors]),
        domain_baselines=own or None,
        per=first.per,
        experts=_members(priors, weights),
    )
