"""The experts behind a prior, each with a plan and an opinion, and their weights once the sample is seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.base.limits import Progress
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.evidence import Evidence, Parts
from finpop_core.estimators.influence import Influence, row_labels
from finpop_core.estimators.predictive.opinion import Opinion, Process, ProcessPrior, processes
from finpop_core.estimators.predictive.outcomes import Outcome, Quantiles, Shares, Sums
from finpop_core.estimators.predictive.plan import Plan, urn_suits
from finpop_core.estimators.predictive.sharing import Sharing
from finpop_core.estimators.predictive.simulate import simulate
from finpop_core.estimators.question import Sample
from finpop_core.priors.checks import values_of


@dataclass(frozen=True, eq=False)
class Expert:
    """`in_cells` says that the plan's own cells carry the prior, so that their urns draw from it."""

    plan: Plan
    opinion: Opinion | None
    in_cells: bool
    smooth: bool

    @cached_property
    def outcome(self) -> Outcome:
        question = self.plan.sample.question
        if question.probability is None:
            return (Shares if question.statistic == "proportion" else Sums)(self.plan, self.smooth)
        if self.opinion and not (self.in_cells and self.plan.in_urns):
            self.opinion.into_cells(self.plan)
        return Quantiles(self.plan, self.smooth)

    def draws(self, count: int, seed: int, progress: Progress) -> np.ndarray:
        outcome, in_urns, sharing = self.outcome, self.plan.in_urns, None
        if self.opinion and isinstance(outcome, Quantiles):
            sharing = None if in_urns else Sharing.by_cell(outcome)
        elif self.opinion and not (self.in_cells and in_urns):
            sharing = Sharing.by_part(outcome, self.opinion)
        return simulate(outcome, sharing, count, seed, progress)


def _as_published(process: Process, sample: Sample) -> Process:
    """The published rule has one process in each stratum. A population's mass is shared among those by size."""
    prior, survey = process.prior, sample.survey
    if prior.per == "domain" or (process.shares is not None and process.shares.groups):
        raise InputError(
            "The published rule pools the groups, so it cannot take an opinion about each.", "Use the urn."
        )
    if survey.weights.min() < 0:
        raise InputError("The published rule resamples units by weight, and some weights are negative.", "Use the urn.")
    if prior.per != "population":
        return process
    masses = values_of(prior.alpha)[0] * survey.stratum_sizes / survey.population
    return replace(
        process, prior=replace(prior, alpha=dict(zip(map(text, survey.stratum_labels), masses, strict=True)), per=None)
    )


class Panel:
    """One expert, or the members of a pool, each of whom is right in a share of the draws (`chances`)."""

    def __init__(self, sample: Sample, prior: ProcessPrior | None, published: bool, smooth: bool = False) -> None:
        self.sample, self.smooth, members = sample, smooth, processes(sample, prior)
        self.per = members[0][1].prior.per
        informed = all(each.informative and min(values_of(each.prior.alpha)) > 0 for _, each in members)
        if published:
            sample.survey.require_variance(not informed)
        self.rule = "published" if published else "urn" if urn_suits(sample, informed) else "design"
        self.experts = [self._expert(_as_published(each, sample) if published else each) for _, each in members]
        self.stated = np.array([weight for weight, _ in members])
        scores = [each.opinion.log_score() if each.opinion else 0.0 for each in self.experts] if len(members) > 1 else 0
        self.chances = special.softmax(np.log(self.stated) + scores)
        self.opinions = [each.opinion for each in self.experts if each.opinion]

    @cached_property
    def evidence(self) -> Evidence:
        parts = Parts.of(self.sample, "stratum" if self.rule == "published" else self.per)
        return Evidence(parts, parts.groups.ratios(self.sample.indicators()))

    def _expert(self, process: Process) -> Expert:
        sample, prior, shares = self.sample, process.prior, process.shares
        strata, domains = len(sample.survey.sampled), sample.domains
        # Where the parts are the paper's own cells, its exact urn applies.
        same = (prior.per == "stratum" and domains.planned) or (
            prior.per == "population" and strata == domains.count == 1
        )
        in_cells = prior.per is None or self.rule == "published" or (same and not (shares and shares.groups))
        expected = np.array(shares.m) if shares and in_cells else None
        plan = Plan(sample, prior if in_cells else process.bare, self.rule, expected)
        if self.rule == "published":
            process = replace(process, prior=replace(prior, domain_baselines=None))
        opinion = Opinion(process, self.evidence, plan) if process.informative else None
        return Expert(plan, opinion, in_cells, self.smooth)

    def draws(self, count: int, seed: int, progress: Progress) -> np.ndarray:
        """Draws x table rows. Each draw takes one expert, by a fixed sequence that fills the unit interval evenly."""
        if len(self.experts) == 1:
            return self.experts[0].draws(count, seed, progress)
        chosen = np.searchsorted(np.cumsum(self.chances)[:-1], (np.arange(count) + 0.5) * 0.6180339887 % 1)
        drawn, found = np.unique(chosen).tolist(), list[np.ndarray]()

        def overall(share: float) -> object:
            return progress and progress((len(found) + share) / len(drawn))

        for at in drawn:
            found.append(self.experts[at].draws(count, seed, progress and overall)[chosen == at])
        return np.vstack(found)[np.argsort(np.argsort(chosen, kind="stable"))]

    @property
    def heard(self) -> bool:
        return len(self.opinions) == len(self.experts) and any(each.mass.any() for each in self.opinions)

    @property
    def weights(self) -> np.ndarray:
        """The opinions' share in each part's estimate."""
        return self.chances @ np.array([each.weight for each in self.opinions])

    @property
    def row_weights(self) -> np.ndarray:
        """The same for each row of the result."""
        return self.sample.per_row(self.evidence.parts.over_domains(self.weights))

    def _rows(self, weights: np.ndarray, moments: list[tuple[np.ndarray, np.ndarray]], whole: bool) -> Estimate:
        """The mixture of the experts' means and variances by part, for the whole population or for each domain."""
        parts, shown = self.evidence.parts, self.sample.shown or [0]

        def rows(values: np.ndarray, power: int) -> np.ndarray:
            return (
                values[0, shown]
                if whole
                else np.column_stack([parts.over_domains(values[:, c], power) for c in shown]).ravel()
            )

        means, variances = (np.array([rows(each[at], at + 1) for each in moments]) for at in (0, 1))
        mean = weights @ means
        return Estimate(mean, np.sqrt(weights @ (variances + (means - mean) ** 2)))

    def posterior(self, ratio: float) -> Estimate:
        """The domains' means and standard errors, if the sample's variance changed by `ratio`."""
        return self._rows(self.chances, [each.posterior(ratio) for each in self.opinions], False)

    def influence(self, spread: Estimate) -> Influence:
        """On the scale of the mean or the shares, which is what a baseline or a prior on shares speaks about."""
        sample, parts, asked = self.sample, self.evidence.parts, self.sample.question
        whole, weight = parts.groups.count == 1, self.weights
        before = self._rows(self.stated, [(each.mean, each.doubt) for each in self.opinions], whole)
        combined = self._rows(self.chances, [each.posterior() for each in self.opinions], whole)
        groups, shown = parts.groups if whole else sample.groups, sample.shown_labels
        averages = sample.averages_of(groups)
        alone = Estimate.of_design(averages, groups.covariance(averages))
        if asked.statistic in ("mean", "proportion") and groups is sample.groups:
            combined = Estimate(combined.estimate if whole else spread.estimate, spread.se)
        return Influence(
            asked.of_means(None if whole else asked.by),
            self.per,
            row_labels(["All"] if whole else sample.domains.labels, shown),
            before,
            alone,
            combined,
            np.repeat(weight, max(len(shown), 1)) if whole else self.row_weights,
            parts.overall(weight),
            tuple(self.chances.tolist()) if len(self.experts) > 1 else (),
        )
