"""One expert's process set against the sample, part by part: its mass, its weight, and how well it did."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.base.labels import match
from finpop_core.base.notes import Caution, Note
from finpop_core.estimators.evidence import Evidence
from finpop_core.estimators.predictive.plan import Cell, Plan
from finpop_core.estimators.question import Sample
from finpop_core.priors.baseline import Distribution
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import spread_over
from finpop_core.priors.predictive import PredictivePrior

ProcessPrior = PredictivePrior | CategoricalPrior


@dataclass(frozen=True)
class Process:
    """An expert's prior as the simulation needs it. For a proportion `shares` stands where a baseline would."""

    prior: PredictivePrior
    shares: CategoricalPrior | None = None

    @property
    def informative(self) -> bool:
        return self.shares is not None or bool(self.prior.baselines())

    @property
    def bare(self) -> PredictivePrior:
        """What is left for the cells when the opinion about values is applied to larger parts."""
        return PredictivePrior(
            alpha=0, vanishing=self.prior.vanishing, composition=self.prior.composition, per=self.prior.per
        )


def processes(sample: Sample, prior: ProcessPrior | None) -> list[tuple[float, Process]]:
    """The prior's members with their weights: one, unless it is a pool."""
    statistic = sample.question.statistic
    if prior is None:
        return [(1.0, Process(PredictivePrior(alpha=0)))]
    if not isinstance(prior, PredictivePrior) and not (
        isinstance(prior, CategoricalPrior) and statistic == "proportion"
    ):
        raise InputError(
            f"The predictive method cannot use this prior for a {statistic}.",
            "Give a baseline (PredictivePrior), or for a proportion a prior on shares (CategoricalPrior).",
        )
    prior.check().require()
    if isinstance(prior, CategoricalPrior):
        if prior.k != len(sample.categories):
            raise InputError(
                f"The prior has {prior.k} categories and the variable {len(sample.categories)}.", "Label the prior's."
            )
        if any(member.correlation for _, member in prior.members):
            raise InputError(
                "The predictive method has no place for a correlation between groups.", "Use Bayes linear."
            )
        if len(prior.members) == 1:
            sample.notes.append(
                Note(f"The prior enters through its shares and its worth, {prior.worth:.3g} observations.")
            )
        return [
            (weight, Process(PredictivePrior(alpha=each.worth, per=prior.per), each)) for weight, each in prior.members
        ]
    if statistic in ("ratio", "proportion", "size"):
        if prior.baselines() and statistic != "size":
            sample.notes.append(
                Caution(f"A baseline describes one numeric variable, so a {statistic} uses only the composition prior.")
            )
        return [(weight, Process(Process(each).bare)) for weight, each in prior.members]
    if not prior.baselines():
        sample.notes.append(Note("The prior has no baseline, so unsampled values come from the sample alone."))
    return [(weight, Process(each)) for weight, each in prior.members]


def _baselines(prior: PredictivePrior, evidence: Evidence) -> list[Distribution | None]:
    """Each part's. An opinion about each domain may name some, and have a common one for the rest."""
    labels, notes = evidence.parts.labels, evidence.parts.sample.notes
    named = {**(prior.baseline if isinstance(prior.baseline, Mapping) else {}), **(prior.domain_baselines or {})}
    common = None if isinstance(prior.baseline, Mapping) else prior.baseline
    evidence.parts.note_spare(named)
    found = (
        locate(labels, list(named), "prior's baselines", notes) if named and not common else match(labels, list(named))
    )
    return [common if at < 0 else list(named.values())[at] for at in found]


def _cells(process: Process, evidence: Evidence, plan: Plan) -> list[Cell]:
    """A cell for each part, with that part's rows and prior."""
    parts, prior = evidence.parts, process.prior
    if parts.stratum is not None and parts.domain is not None:
        own = {(h, cell.target): cell for h, cells in enumerate(plan.strata) for cell in cells}
        nothing = Cell(0, np.arange(0), np.arange(0), 0, 0, 0, 0, None)
        return [own.get(key, nothing) for key in zip(parts.stratum.tolist(), parts.domain.tolist(), strict=True)]
    alpha = spread_over(prior.alpha, parts.labels, "prior's values of alpha", parts.sample.notes)
    sizes = parts.groups.sums(plan.weights)
    units = np.maximum(sizes - evidence.n, 0)
    alpha = alpha * divide(units, sizes, 0) if prior.vanishing else alpha
    expected: list[np.ndarray | None] = [None] * len(alpha)
    if (shares := process.shares) is not None:
        groups = shares.groups or {}
        parts.note_spare(groups)
        expected = [
            np.array(shares.m if at < 0 else [*groups.values()][at]) for at in match(parts.labels, list(groups))
        ]
    return [
        Cell(0, rows, rows, 0, 0, left, mass if len(rows) else 0, baseline, m)
        for rows, left, mass, baseline, m in zip(
            parts.groups.members(), units, alpha, _baselines(prior, evidence), expected, strict=True
        )
    ]


class Opinion:
    """Arrays are parts, or parts x outcomes, where the outcomes are the variable or every category.

    Attributes:
        mass, sample_mass: of the prior and of the sample, which counts at its effective size.
        units: the expected number of unsampled units, and `sizes` the parts' whole sizes.
        mean, unit: the baseline's mean and variance; `doubt` is the variance of the part's own mean under the prior.
    """

    def __init__(self, process: Process, evidence: Evidence, plan: Plan) -> None:
        self.evidence, self.cells = evidence, _cells(process, evidence, plan)
        y, discount = plan.sample.y, process.prior.discount
        self.sizes = evidence.parts.groups.sums(plan.weights)
        self.units = np.maximum(self.sizes - evidence.n, 0)
        alpha = np.array([cell.alpha * (cell.baseline is not None or cell.expected is not None) for cell in self.cells])
        # Under Pitman-Yor each distinct value gives some of its mass back to the baseline.
        distinct = np.array([len(np.unique(y[c.rows])) if discount and c.baseline else 0 for c in self.cells])
        given_up = discount * divide(distinct, evidence.n, 0) * evidence.effective
        self.mass, self.sample_mass = alpha + given_up, evidence.effective - given_up
        self.observed = np.nan_to_num(evidence.statistic.estimate)
        self.mean, self.unit = self.observed.copy(), np.zeros(self.observed.shape)
        for k, cell in enumerate(self.cells):
            if cell.expected is not None:
                self.mean[k], self.unit[k] = cell.expected, cell.expected * (1 - cell.expected)
            elif cell.baseline is not None:
                self.mean[k], self.unit[k] = cell.baseline.mean, cell.baseline.sd**2
        self.doubt = self.unit * (1 - discount) / (alpha[:, None] + 1)

    def share(self, ratio: float = 1.0) -> np.ndarray:
        """The prior's expected share of the unsampled units. `ratio` multiplies the sample's variance."""
        return divide(self.mass, self.mass + self.sample_mass / ratio, 0)

    @property
    def weight(self) -> np.ndarray:
        return self.share() * divide(self.units, self.sizes, 0)

    @property
    def noise(self) -> np.ndarray:
        """The variance of the design's estimate of each part's mean or shares."""
        evidence, p = self.evidence, self.observed
        return (
            evidence.variance(evidence.smoothed())[:, None]
            if p.shape[1] == 1
            else p * (1 - p) * evidence.variance(np.ones(len(p)))[:, None]
        )

    def posterior(self, ratio: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each part's mean, and its variance: that of a Dirichlet process, (A + M) / (A + 1) s^2 / M."""
        share, p = self.share(ratio)[:, None], self.observed
        own = self.evidence.unit[:, None] if p.shape[1] == 1 else p * (1 - p)
        spread = (1 - share) * own + share * self.unit + share * (1 - share) * (self.mean - p) ** 2
        mass = (self.mass + self.sample_mass / ratio)[:, None]
        left = np.clip(1 - (1 - divide(self.units, self.sizes, 0)) / ratio, 0, 1)[:, None]
        variance = left * spread * (left + divide(mass, self.sizes[:, None], 0)) / (mass + 1)
        return p + left * share * (self.mean - p), variance

    @property
    def surprise(self) -> np.ndarray:
        """Per part: the square of the largest gap between sample and prior, in standard deviations."""
        expected = self.unit * divide(1, self.evidence.effective, 0)[:, None]
        gaps = divide((self.observed - self.mean) ** 2, self.doubt + np.maximum(self.noise, expected), 0)
        return gaps.max(axis=1) * (self.mass > 0)

    def log_score(self) -> float:
        """How well the prior foresaw the design's estimates.

        For a mean this is the normal density with variance c + V, since the process's own likelihood turns on ties,
        which rounding makes. For shares it is the Dirichlet-multinomial of the effective counts.
        """
        heard = (self.mass > 0) & (self.evidence.n > 0)
        if self.observed.shape[1] == 1:
            variance = (self.doubt + self.noise)[heard]
            return float(-0.5 * ((self.observed - self.mean)[heard] ** 2 / variance + np.log(variance)).sum())
        masses = (self.mass[:, None] * self.mean)[heard]
        after = masses + (np.minimum(self.evidence.effective, 1e9)[:, None] * self.observed.clip(0))[heard]
        gained = (special.gammaln(after) - special.gammaln(masses)).sum()
        return float(gained - (special.gammaln(after.sum(axis=1)) - special.gammaln(masses.sum(axis=1))).sum())

    def into_cells(self, plan: Plan) -> None:
        """For a quantile: give each cell its share of its part's prior, with the baseline moved to its level."""
        (pieces, part, domain), parts = self.evidence.parts.pieces, self.evidence.parts
        means = np.nan_to_num(pieces.ratios([plan.sample.y]).estimate[:, 0])
        level = dict(zip(zip(part.tolist(), domain.tolist(), strict=True), means, strict=True))
        odds, positive = divide(self.mass, self.sample_mass, 0), plan.sample.y.min() >= 0

        def informed(cell: Cell) -> Cell:
            if cell.target >= plan.sample.domains.count or not len(cell.rows):
                return cell
            k = int(parts.groups.index[cell.rows[0]])
            baseline, own, whole = self.cells[k].baseline, level[k, cell.target], self.observed[k, 0]
            scaled = baseline is not None and baseline.positive and positive and whole > 0
            moved = (own / whole, 0.0) if scaled else (1.0, own - whole)
            return replace(cell, alpha=cell.mass * odds[k], baseline=baseline, moved=moved)

        plan.strata = [[informed(cell) for cell in cells] for cells in plan.strata]
