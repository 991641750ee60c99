"""Laying out the cells of each stratum: their rows, their urn masses and their priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from finpop_core.base import columns
from finpop_core.base.errors import InputError, quoted
from finpop_core.base.labels import Label, match, text, unmatched
from finpop_core.base.notes import Caution, Note
from finpop_core.design.partition import Partition
from finpop_core.design.survey import ENDLESS
from finpop_core.design.weighting import at_known_sizes
from finpop_core.estimators.question import Sample
from finpop_core.priors.baseline import Distribution
from finpop_core.priors.moments import spread_over
from finpop_core.priors.predictive import PredictivePrior


@dataclass(frozen=True)
class Cell:
    """One layer of one stratum.

    Attributes:
        target: the domain it adds to. One past the last domain collects the unused rows.
        rows: its sampled rows.
        donors: the rows whose values its unsampled units may take.
        mass: its sample's mass in the urn that splits the stratum.
        prior_mass: the composition prior's mass in that urn.
        units: its expected number of unsampled units.
        expected: for a proportion, the prior's shares.
        moved: for a quantile, the factor and the shift that take the baseline to this domain's level.
    """

    target: int
    rows: np.ndarray
    donors: np.ndarray
    mass: float
    prior_mass: float
    units: float
    alpha: float
    baseline: Distribution | None
    expected: np.ndarray | None = None
    moved: tuple[float, float] = (1.0, 0.0)


def urn_suits(sample: Sample, informed: bool) -> bool:
    """Whether an urn in each stratum has the design's variance. Also refuses a lonely stratum with no treatment."""
    survey = sample.survey
    if not survey.simple:
        survey.require_variance()
        return False
    # A prior tells how the units of a stratum vary, though only one was sampled.
    if not informed:
        survey.require_variance()
        if survey.is_lonely.any():
            return False
    # An urn over n units has (n - 1)/(n + 1) of the design's variance, which many small strata never average away.
    n, N = survey.sampled, survey.stratum_sizes
    weight = (N if survey.relative_weights else N - n * survey.fpc) * N / n * (n > 1)
    small = len(n) >= 3 and survey.n >= 30 and weight @ ((n - 1) / (n + 1)) < 0.9 * weight.sum()
    return not small or bool(survey.is_lonely.any())


class Plan:
    """The cells of every stratum, for one sample, prior and rule.

    Attributes:
        in_urns: whether the sample's uncertainty comes from an urn in each stratum, or else from the design.
        enlarged: how many times too large the population has been made, to treat it as endless.
        groups: the domains, on the survey as the draws see it; `weights` are its used rows', enlarged.
    """

    def __init__(self, sample: Sample, prior: PredictivePrior, rule: str, expected: np.ndarray | None = None) -> None:
        survey = sample.survey
        self.sample, self.prior, self.published, self.in_urns = sample, prior, rule == "published", rule != "design"
        if survey.known_sizes is not None and (empty := survey.summed_weights <= 0).any():
            raise InputError(
                f"The weights in stratum {survey.named(empty)} add up to nothing, so no unit stands for it.",
                "Merge it with a similar stratum, or leave out the sizes.",
            )
        self.enlarged = 1.0 if survey.fpc else ENDLESS
        if survey.relative_weights:
            self.enlarged = ENDLESS / np.abs(survey.weights).mean()
        weights, sizes, published = survey.weights, survey.stratum_sizes * self.enlarged, self.published
        self.unsampled = np.where(sizes > survey.sampled * (1 + 1e-9), sizes - survey.sampled, 0)
        # A sampled unit stands for w - 1 unsampled ones (Pfeffermann and Sverchkov, 1.7).
        stands_for = np.maximum(weights * columns.divide(sizes, survey.summed_weights, 0)[survey.stratum] - 1, 0)
        total = np.bincount(survey.stratum, stands_for)
        self.masses = stands_for * columns.divide(survey.sampled, total, 0)[survey.stratum]

        layer, layer_labels, owner = sample.cells
        self.blocks = np.unique(owner, axis=1, return_inverse=True)[1].ravel()
        self.groups = sample.groups
        self.weights = sample.used * (1 + self.masses * (self.unsampled / survey.sampled)[survey.stratum])
        if not self.in_urns:
            if (sized := at_known_sizes(survey, self.blocks)) is not survey:
                self.groups = Partition(sized, sample.groups.index, sample.groups.count, sample.groups.used)
            self.weights = self.groups.weights * self.enlarged
        fading = columns.divide(self.unsampled, sizes, 0) if prior.vanishing else np.ones(len(sizes))
        self.alpha = fading * spread_over(prior.alpha, survey.stratum_labels, "prior's values of alpha", sample.notes)
        self._expected = expected
        self._stratum_baselines = self._by_stratum()
        self._layer_baselines, self._domain_baselines = self._by_domain(layer_labels)
        composition = self._composition(layer_labels, owner) * fading
        if prior.per == "population":
            composition = composition * sizes / sizes.sum()

        key = survey.stratum * len(owner) + layer
        order = np.argsort(key, kind="stable")
        ends = np.concatenate([[0], np.cumsum(np.bincount(key, minlength=owner.size))])
        present = np.diff(ends).reshape(owner.T.shape) > 0
        self._members = sample.groups.members() if composition.any() or published else []
        self.strata: list[list[Cell]] = []
        for h in range(len(sizes)):
            first = h * len(owner)
            rows = order[ends[first] : ends[first + len(owner)]]
            pooled = rows[sample.used[rows]] if published else None
            cells = [
                self._cell(
                    h, k, int(owner[k, h]), order[ends[first + k] : ends[first + k + 1]], composition[k, h], pooled
                )
                for k in np.flatnonzero(present[h] | (composition[:, h] > 0)).tolist()
            ]
            mass = sum(cell.mass + cell.prior_mass for cell in cells) or 1
            self.strata.append([replace(c, units=self.unsampled[h] * (c.mass + c.prior_mass) / mass) for c in cells])

    def _cell(
        self, h: int, layer: int, domain: int, rows: np.ndarray, prior_mass: float, pooled: np.ndarray | None
    ) -> Cell:
        mass = float(self.masses[rows].sum())
        if domain < 0:
            return Cell(self.sample.domains.count, rows, rows[:0], mass, 0, 0, 0, None)
        baseline = self._domain_baselines.get(domain) or self._layer_baselines.get(layer) or self._stratum_baselines[h]
        informed = baseline is not None or self._expected is not None
        donors = rows if pooled is None else pooled
        if not self.masses[donors].any():
            donors = rows[:0] if informed and self.alpha[h] > 0 else self._members[domain] if self._members else rows
        if not self.masses[donors].any() and not (informed and self.alpha[h] > 0):
            prior_mass = 0
        return Cell(
            domain, rows, donors, mass, prior_mass, 0, self.alpha[h] if informed else 0, baseline, self._expected
        )

    def _by_stratum(self) -> list[Distribution | None]:
        given, labels = self.prior.baseline, self.sample.survey.stratum_labels
        if not isinstance(given, Mapping):
            return [given] * len(labels)
        baselines = list(given.values())
        return [baselines[at] for at in columns.locate(labels, list(given), "prior's baselines", self.sample.notes)]

    def _by_domain(self, layer_labels: list[Label]) -> list[dict[int, Distribution]]:
        given, sample = dict(self.prior.domain_baselines or {}), self.sample
        if given and self.published:
            sample.notes.append(Caution("The published rule pools the domains, so their own baselines are not used."))
            given = {}
        names, baselines = list(given), list(given.values())
        domains, layers = match(sample.domains.labels, names), match(layer_labels, names)
        if spare := unmatched(np.append(domains, layers), names):
            sample.notes.append(
                Caution(f"The baselines for {quoted(names[i] for i in spare)} match no group here, and are not used.")
            )
        return [{k: baselines[at] for k, at in enumerate(found) if at >= 0} for found in (layers, domains)]

    def _composition(self, layer_labels: list[Label], owner: np.ndarray) -> np.ndarray:
        """The prior mass of each (layer, stratum) cell."""
        given, sample = self.prior.composition, self.sample
        masses = np.zeros(len(owner))
        if sample.domains.planned:
            return np.zeros(owner.shape)
        if not isinstance(given, Mapping):
            masses[: len(layer_labels)] = given
        elif (match(layer_labels, list(given)) < 0).all():
            sample.notes.append(
                Caution(f"The composition prior is about {quoted(given)}, not this grouping, and is not used.")
            )
        else:
            found = columns.locate(layer_labels, list(given), "prior's composition masses", sample.notes)
            masses[: len(layer_labels)] = np.array(list(given.values()))[found]
            if spare := [text(list(given)[i]) for i in unmatched(found, list(given))]:
                sample.notes.append(
                    Note(f"No unit of {quoted(spare)} was sampled, so that part of the composition prior is not used.")
                )
        return masses[:, None] * (owner >= 0)
