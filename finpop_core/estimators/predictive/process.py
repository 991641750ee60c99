"""A prior of the predictive method, resolved once: its members, and each one's beliefs for the rule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from finpop_core.base import columns
from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.base.labels import match, text
from finpop_core.estimators import wording
from finpop_core.estimators.beliefs import Belief, dirichlet, shares_by_part
from finpop_core.estimators.evidence import Evidence, Parts, as_blocks, multinomial
from finpop_core.estimators.question import Sample
from finpop_core.priors.baseline import Distribution
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.checks import values_of
from finpop_core.priors.predictive import PredictivePrior

ProcessPrior = PredictivePrior | CategoricalPrior


@dataclass(frozen=True)
class Process:
    """One expert's Dirichlet or Pitman-Yor process. For a proportion, `shares` stands where a baseline would."""

    prior: PredictivePrior
    shares: CategoricalPrior | None = None

    @property
    def speaks_of_values(self) -> bool:
        return bool(self.shares or self.prior.baselines())

    def as_published(self, sample: Sample) -> "Process":
        """The published rule has one process in each stratum. A population's mass is shared among those by size."""
        prior = self.prior
        survey = sample.survey
        if prior.per == "domain" or (self.shares and self.shares.groups):
            raise InputError(
                "The published rule pools the groups, so it cannot take an opinion about each.", "Use the urn."
            )
        if survey.weights.min() < 0:
            raise InputError(
                "The published rule resamples units by weight, and some weights are negative.", "Use the urn."
            )
        if prior.domain_baselines:
            sample.notes.append(wording.POOLED_BASELINES())
            prior = replace(prior, domain_baselines=None)
        if prior.per == "population":
            masses = values_of(prior.alpha)[0] * survey.stratum_sizes / survey.population
            prior = replace(prior, alpha=dict(zip(map(text, survey.stratum_labels), masses, strict=True)), per=None)
        return replace(self, prior=prior)

    def baselines(self, sample: Sample, parts: Parts) -> list[Distribution | None]:
        """Each part's. A domain's own baseline comes before its layer's, its stratum's, or the common one."""
        given = self.prior.baseline
        named = dict(given) if isinstance(given, Mapping) else {}
        common = None if isinstance(given, Mapping) else given
        of_domains = dict(self.prior.domain_baselines or {})
        domain = parts.domain
        notes = sample.notes
        if domain is None:
            named |= of_domains
            parts.note_spare(named, notes)
        if named and not common:
            locate(parts.labels, list(named), "prior's baselines", notes)
        found = [[*named.values(), common][at] for at in match(parts.labels, list(named))[parts.label]]
        if domain is None or not of_domains:
            return found

        names = list(of_domains)
        domains = sample.domains
        by_domain = match(domains.labels, names)
        by_layer = match(domains.layers[1], names)
        wording.note_spare(wording.SPARE_BASELINES, np.append(by_domain, by_layer), names, notes)
        of_part = by_domain[domain]
        own = np.where(of_part >= 0, of_part, by_layer[parts.layer])
        return [other if at < 0 else of_domains[names[at]] for at, other in zip(own, found, strict=True)]

    def belief(self, sample: Sample, evidence: Evidence, part_of_row: np.ndarray) -> Belief:
        """The two moments of the process in each part."""
        prior = self.prior
        parts = evidence.parts
        mass = parts.values(prior.alpha, "alpha", sample.notes) * self._fading(evidence)
        shares = self.shares
        if shares:
            parts.note_spare(shares.groups or (), sample.notes)
            mean = np.array([each.m for each in shares_by_part(shares, parts)])
            return dirichlet(mean, multinomial(mean), mass)

        baselines = self.baselines(sample, parts)
        sampled = evidence.estimate[:, 0]
        n = evidence.effective_n
        informed = np.array([each is not None for each in baselines])
        mean = np.where(informed, [each.mean if each else 0 for each in baselines], sampled)
        variance = np.array([each.sd**2 if each else 0 for each in baselines])
        if prior.discount:
            # Under Pitman-Yor each distinct value gives the discount back to the baseline. This mass has that weight.
            used = sample.used
            values = np.unique(sample.y[used], return_inverse=True)[1]
            of_value = columns.crossed(part_of_row[used], len(mean), values, len(values))[1]
            given_back = prior.discount * divide(np.bincount(of_value, minlength=len(mean)), evidence.n, 0)
            mass = (mass + given_back * n) / (1 - given_back)
        mass = mass * informed
        # The baseline's share w of the population is itself uncertain, which adds w (1 - w) gap^2 / (mass + n + 1)
        # to the variance of an endless population's mean. The rule multiplies `scatter` by w^2.
        spread = divide(1 + mass * evidence.finite, evidence.variance_ratio * mass * (mass + n + 1), 0)
        scatter = (mean - sampled) ** 2 * spread
        return replace(dirichlet(mean[:, None], as_blocks(variance), mass), scatter=as_blocks(scatter))

    def composition(self, sample: Sample) -> np.ndarray:
        """The prior mass of each layer, which is an unplanned domain within a stratum."""
        given = self.prior.composition
        labels = sample.domains.layers[1]
        if sample.domains.planned:
            given = 0.0
        if not isinstance(given, Mapping):
            return np.full(len(labels), given)
        names = list(given)
        notes = sample.notes
        if (match(labels, names) < 0).all():
            notes.append(wording.OTHER_COMPOSITION(labels=names))
            return np.zeros(len(labels))
        found = locate(labels, names, "prior's composition masses", notes)
        wording.note_spare(wording.SPARE_COMPOSITION, found, names, notes)
        return np.array(list(given.values()))[found]

    def composition_belief(self, sample: Sample, evidence: Evidence) -> Belief:
        """The Dirichlet distribution of the layers' shares in each part."""
        possible = (sample.domains.layers[2] >= 0).T
        if len(possible) > len(evidence.n):
            possible = np.atleast_2d(possible.any(axis=0))
        masses = possible * self.composition(sample) * self._fading(evidence)[:, None]
        positive = masses + 1e-9
        mean = positive / positive.sum(axis=1, keepdims=True)
        return dirichlet(mean, multinomial(mean), masses.sum(axis=1))

    def _fading(self, evidence: Evidence) -> np.ndarray:
        """1 - n / N for a prior that vanishes at the census."""
        return 1 - self.prior.vanishing * evidence.n * evidence.finite


NO_OPINION = Process(PredictivePrior(alpha=0))


def processes(sample: Sample, prior: ProcessPrior | None) -> list[tuple[float, Process]]:
    """The prior's members with their weights: one, unless it is a pool."""
    statistic = sample.question.statistic
    if prior is None:
        return [(1.0, NO_OPINION)]
    if not isinstance(prior, ProcessPrior if sample.question.of_shares else PredictivePrior):
        raise InputError(
            f"The predictive method cannot use this prior for a {statistic}.",
            "Give a baseline (PredictivePrior), or for a proportion a prior on shares (CategoricalPrior).",
        )
    prior.check().require()
    if isinstance(prior, CategoricalPrior):
        return _of_shares(sample, prior)
    baselines = prior.baselines()
    if statistic in ("ratio", "proportion", "size"):
        if baselines and statistic != "size":
            sample.notes.append(wording.BASELINE_UNUSED(statistic=statistic))
        return [
            (weight, Process(replace(each, baseline=None, domain_baselines=None, alpha=0, discount=0)))
            for weight, each in prior.members
        ]
    if not baselines:
        sample.notes.append(wording.NO_BASELINE())
    return [(weight, Process(each)) for weight, each in prior.members]


def _of_shares(sample: Sample, prior: CategoricalPrior) -> list[tuple[float, Process]]:
    sample.require_categories(prior.k)
    members = prior.members
    if any(member.correlation for _, member in members):
        raise InputError("The predictive method has no place for a correlation between groups.", "Use Bayes linear.")
    if len(members) == 1:
        sample.notes.append(wording.WORTH(worth=prior.worth))
    return [(weight, Process(PredictivePrior(alpha=each.worth, per=prior.per), each)) for weight, each in members]
