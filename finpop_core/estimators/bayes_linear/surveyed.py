"""Bayes linear estimation on any design: from a question and its priors to the pieces that `design_based` adjusts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from finpop_core.base import limits
from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note
from finpop_core.design.statistic import Statistic
from finpop_core.estimators.bayes_linear import beliefs
from finpop_core.estimators.bayes_linear.beliefs import Belief, LinearPrior
from finpop_core.estimators.bayes_linear.design_based import Adjuster, Adjustment, Channel
from finpop_core.estimators.bayes_linear.regression import Regression
from finpop_core.estimators.bayes_linear.tilting import tilt
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.evidence import Evidence, Parts
from finpop_core.estimators.flags import Answer
from finpop_core.estimators.influence import Influence, row_labels
from finpop_core.estimators.intervals import Reliance, corrected
from finpop_core.estimators.question import Sample
from finpop_core.estimators.shares import korn_graubard
from finpop_core.priors.categorical import CategoricalPrior, bordered
from finpop_core.priors.moments import MomentPrior, RegressionPrior, spread_over
from finpop_core.priors.scope import DOMAIN_CELLS

MOST_CELLS = 1_000


def _parts(sample: Sample, per: str | None, each: int) -> Parts:
    """`each` counts the estimates in a part."""
    parts = Parts.of(sample, per)
    if per in (None, DOMAIN_CELLS) and parts.groups.count > MOST_CELLS and sample.domains.count > 1:
        parts = Parts.of(sample, "stratum" if per is None else "domain")
        sample.notes.append(
            Note(f"With so many cells, the prior is taken to be about each {'group' if per else 'stratum'}.")
        )
    remedy = "State the opinion about the whole population, or use a coarser grouping."
    limits.at_most(parts.groups.count * each, limits.DOMAINS, "averages or shares for the prior to speak about", remedy)
    return parts


def _layers(sample: Sample, composition: CategoricalPrior) -> list[np.ndarray]:
    """An indicator for each of the composition prior's groups, in its order."""
    layer, labels, _ = sample.domains.layers
    if composition.k != len(labels):
        raise InputError(
            f"The composition prior has {composition.k} groups, which are not the {len(labels)} in the sample.",
            "Use a prior on exactly these groups, or none.",
        )
    named = composition.labels
    place = (
        np.arange(len(labels)) if named is None else locate(labels, named, "composition prior's groups", sample.notes)
    )
    return [((place[layer] == at) & sample.used).astype(float) for at in range(len(labels))]


class Surveyed:
    """One question on one survey, for any priors of the form of those given."""

    def __init__(
        self, sample: Sample, prior: LinearPrior | None, composition: CategoricalPrior | None, model: Regression | None
    ) -> None:
        sample.survey.require_variance()
        self.sample, self.model = sample, model
        self.target: Statistic = sample.statistic if model is None else model.statistic()
        self.reliance = Reliance.of(sample.groups, self.target)
        self.evidence: list[Evidence | None] = []
        channels = [] if prior is None else [self._channel(prior)]
        if composition is not None:
            indicators = _layers(sample, composition)[:-1]
            parts = _parts(sample, composition.per or "stratum", len(indicators))
            evidence = Evidence(parts, parts.groups.ratios(indicators))
            self.evidence.append(evidence)
            channels.append(
                Channel(
                    evidence.statistic.estimate.ravel(), evidence.covariance, tilt(self.target, evidence, None), False
                )
            )
        own = len(channels) == 1 and channels[0].covariance is self.reliance.design
        self.adjuster = Adjuster(self.target.estimate.ravel(), self.reliance.design, channels, own)

    def _channel(self, prior: LinearPrior) -> Channel:
        sample, design = self.sample, self.reliance.design
        if isinstance(prior, RegressionPrior):
            self.evidence.append(None)
            return Channel(self.target.estimate.ravel(), design, np.eye(len(design.scale)))
        shares = isinstance(prior, CategoricalPrior)
        if isinstance(prior, CategoricalPrior) and prior.k != len(sample.categories):
            raise InputError(
                f"The prior has {prior.k} categories and the variable {len(sample.categories)}.",
                "Label the prior's categories.",
            )
        per = prior.per or ("domain" if self.model else None)
        parts = _parts(
            sample, "domain" if self.model and per == DOMAIN_CELLS else per, max(len(sample.categories) - 1, 1)
        )
        parts.note_spare((prior.groups or {}) if isinstance(prior, CategoricalPrior) else prior.labels)
        outcomes = sample.indicators()[:-1] or [sample.y]
        if parts.groups is sample.groups and self.target is sample.statistic and sample.question.statistic == "mean":
            evidence = Evidence(parts, self.target, design)
            moves = np.eye(parts.groups.count)
        else:
            statistic = parts.groups.ratios(outcomes, self.model.X[:, 0] if self.model else None)
            evidence = Evidence(parts, statistic)
            moves = tilt(self.target, evidence, sample.shown or [0])
        self.evidence.append(evidence)
        return Channel(evidence.statistic.estimate.ravel(), evidence.covariance, moves, not shares)

    def beliefs(self, prior: LinearPrior | None, composition: CategoricalPrior | None) -> list[Belief]:
        found = []
        for each, evidence in zip([each for each in (prior, composition) if each], self.evidence, strict=True):
            if isinstance(each, RegressionPrior) or evidence is None:
                assert self.model is not None
                noise = np.nan_to_num(self.reliance.design.variances)
                found.append(Belief(*self.model.implied(each), noise, np.zeros(len(noise), dtype=bool)))
            elif isinstance(each, MomentPrior):
                found.append(beliefs.about_averages(each, evidence, self.model is None))
            else:
                found.append(beliefs.about_shares(each, evidence))
        return found

    def spread(
        self, estimate: np.ndarray, variance: np.ndarray, sampled: np.ndarray, reliance: Reliance, auto: bool
    ) -> Estimate:
        """The more of a variance is the expert's, the less the sample's degrees of freedom matter."""
        df = np.minimum(divide(reliance.design.df, divide(sampled, variance, 1), np.inf), 1e15)
        found = Estimate(estimate, np.sqrt(variance), df)
        if self.sample.question.statistic == "proportion":
            found = korn_graubard(found, reliance.n, reliance.design.exact)
        kept = divide(sampled, reliance.design.variances, 0)
        return corrected(self.sample, found, replace(reliance, kept=kept)) if auto else found

    def under_many(
        self, priors: Sequence[LinearPrior | None], compositions: Sequence[CategoricalPrior | None], row: int
    ) -> Estimate:
        """One row under each pair. Priors that differ only in m share B Omega, and the estimate is linear in m."""
        known: dict[str, tuple[np.ndarray, Adjustment]] = {}
        found, evidence = np.empty((3, len(priors))), self.evidence[0]
        heeded = ~np.isnan(self.adjuster.channels[0].estimate) & ~self.reliance.design.exact[row]
        for at, (prior, composition) in enumerate(zip(priors, compositions, strict=True)):
            key = repr((prior.c, prior.sigma, prior.correlation, composition) if isinstance(prior, MomentPrior) else at)
            if key not in known:
                stated = self.beliefs(prior, composition)
                known[key] = stated[0].mean, self.adjuster.under(stated)
            mean, adjusted = known[key]
            found[:, at] = adjusted.estimate[row], adjusted.variance[row], adjusted.sampled[row]
            if isinstance(prior, MomentPrior) and evidence is not None:
                moved = spread_over(prior.m, evidence.parts.labels, "prior's values of m") - mean
                found[0, at] += adjusted.steps[0][row] @ (heeded * moved)
        return self.spread(found[0], found[1], found[2], self.reliance.row(row), True)

    def answer(self, prior: LinearPrior | None, composition: CategoricalPrior | None, auto: bool) -> Answer:
        stated, none = self.beliefs(prior, composition), np.zeros(len(self.adjuster.estimate))
        if not stated:
            variances = self.reliance.design.variances
            spread = self.spread(self.adjuster.estimate, variances, variances, self.reliance, auto)
            spread = replace(spread, covariance=self.reliance.design)
            return Answer(spread, auto, self.reliance, columns={"prior_weight": none, "data_weight": none + 1})
        adjusted = self.adjuster.under(stated)
        spread = self.spread(adjusted.estimate, adjusted.variance, adjusted.sampled, self.reliance, auto)
        spread = replace(spread, covariance=adjusted)
        return self._with_influence(spread, auto, prior or composition, stated[0], adjusted)

    def _with_influence(
        self, spread: Estimate, auto: bool, prior: LinearPrior | None, belief: Belief, adjusted: Adjustment
    ) -> Answer:
        sample, channel, omega, evidence = self.sample, self.adjuster.channels[0], adjusted.omegas[0], self.evidence[0]
        parts = Parts.of(sample, "domain") if evidence is None else evidence.parts
        count, each, per = parts.groups.count, len(self.target.scores), getattr(prior, "per", "domain")
        q, doubt = len(belief.mean) // count, belief.variance if belief.variance.ndim == 1 else np.diag(belief.variance)
        # A part's weight is how far it follows when every belief moves by one.
        follows = omega if omega.ndim == 1 else np.einsum("kclc->kc", omega.reshape(count, q, count, q))
        weight = np.clip(follows.reshape(count, q).mean(axis=1), 0, 1)
        gaps, noise = (
            np.nan_to_num(belief.mean - channel.estimate),
            belief.noise if belief.noise.ndim == 1 else np.diag(belief.noise),
        )
        squares = divide(gaps**2, doubt + np.maximum(noise, np.nan_to_num(channel.covariance.variances)), 0)

        row_weight, alone = np.repeat(parts.over_domains(weight), each), self.adjuster.estimate
        believed = channel.tilt @ (np.diag(belief.variance) if belief.variance.ndim == 1 else belief.variance)
        before = Estimate(alone + channel.tilt @ gaps, np.sqrt(np.einsum("ij,ij->i", believed, channel.tilt).clip(0)))
        shown = sample.shown_labels
        rows = before, Estimate.of_design(self.target, self.reliance.design), spread
        influence = Influence(
            sample.question, per, row_labels(sample.domains.labels, shown), *rows, row_weight, parts.overall(weight)
        )
        if (
            per == "population"
            and sample.question.statistic != "size"
            and len(adjusted.omegas) == 1
            and self.model is None
        ):
            whole = self._whole(channel, belief, omega)
            asked = sample.question.of_means(None)
            influence = Influence(
                asked, per, row_labels(["All"], shown), *whole, np.repeat(weight, each), float(weight[0])
            )
        sample.notes += influence.notes(parts.repeats)
        columns = {
            "prior_weight": row_weight,
            "data_weight": 1 - row_weight,
            "prior_estimate": before.estimate,
            "sample_estimate": alone,
        }
        flags = {"prior conflict": parts.in_conflict(squares.reshape(count, q).max(axis=1))}
        idle = getattr(prior, "sigma", None) is not None and not belief.trusted.any()
        if idle:
            sample.notes.append(
                Note("The design gives the sample's precision, so the stated spread of units hardly counts.")
            )
        details: Details = {"opinion": influence, "spread_from_design": idle}
        return Answer(spread, auto, self.reliance, flags, columns=columns, details=details)

    def _whole(self, channel: Channel, belief: Belief, omega: np.ndarray) -> tuple[Estimate, Estimate, Estimate]:
        """The whole population's mean, or its shares: as believed, as sampled, and combined."""
        omega, variance, noise = (
            np.diag(each) if each.ndim == 1 else each for each in (omega, belief.variance, belief.noise)
        )
        sampled, left = noise if belief.trusted.all() else channel.matrix, np.eye(len(omega)) - omega
        combined = channel.estimate + omega @ (belief.mean - channel.estimate)

        def spread(mean: np.ndarray, covariance: np.ndarray) -> Estimate:
            if not (shown := self.sample.shown):
                return Estimate(mean, np.sqrt(np.diag(covariance)))
            return Estimate(
                np.append(mean, 1 - mean.sum())[shown], np.sqrt(np.diag(bordered(covariance)).clip(0))[shown]
            )

        after = left @ sampled @ left.T + omega @ variance @ omega.T
        return spread(belief.mean, variance), spread(channel.estimate, sampled), spread(combined, after)
