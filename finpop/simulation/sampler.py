"""Drawing samples from a population by one of five designs, and its true values."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.limits import require
from finpop_core.design.survey import Survey
from finpop_core.estimators.direct.estimator import direct
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from finpop_core.studies.sampling import balanced, census

DESIGNS = {
    "simple": "Simple random",
    "stratified": "Stratified, in proportion",
    "pps": "Proportional to size",
    "cluster": "Whole clusters",
    "two_stage": "Areas by size, then units",
}
WEIGHT = "(weight)"
AREA_WEIGHT = "(area weight)"
UNIT_WEIGHT = "(unit weight)"
CERTAIN = "(certain area)"
FIRST_STAGE = "(first stage)"


def truth(population: pd.DataFrame, question: Question) -> Result:
    """What a census of the population answers."""
    return direct(census(population), **question.keywords())


def inclusion_probabilities(size: np.ndarray, n: int) -> np.ndarray:
    """Proportional to size and adding up to n; units that would exceed 1 are taken for certain."""
    certain = np.zeros(len(size), dtype=bool)
    while not certain.all():
        chance = np.where(certain, 1, (n - certain.sum()) * size / size[~certain].sum())
        if (chance <= 1).all():
            return chance
        certain |= chance > 1
    return np.ones(len(size))


def systematic(chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic selection from a shuffled list, which meets the inclusion probabilities exactly."""
    order = rng.permutation(len(chance))
    ends = np.cumsum(chance[order])
    points = rng.random() + np.arange(round(ends[-1]))
    return np.unique(order[np.minimum(np.searchsorted(ends, points), len(order) - 1)])


@dataclass(eq=False)
class Sampler:
    """A design, ready to be drawn from again and again.

    Args:
        size: for "pps", the column that chances follow; for "two_stage", optionally the same within an area.
        cluster, clusters: the column of clusters or areas, and how many to select. For "cluster" that number
            follows from `n` unless it is given.
    """

    population: pd.DataFrame
    design: str
    n: int
    strata: str | None = None
    size: str | None = None
    cluster: str | None = None
    clusters: int | None = None

    def __post_init__(self) -> None:
        population = self.population
        design = self.design
        n = self.n
        one_of("design", design, DESIGNS)
        require("sample size", n, Integral, "a whole number")
        require("number of clusters", self.clusters, Integral | None, "a whole number")
        if not 2 <= n <= len(population):
            raise InputError(
                f"A sample of {n:,} cannot be drawn from {len(population):,} units.",
                "Choose a smaller sample, of at least 2.",
            )
        if {"simple": "", "stratified": self.strata, "pps": self.size}.get(design, self.cluster) is None:
            raise InputError(
                f"The design '{DESIGNS[design]}' needs a column to work with.",
                "Name the strata, the size or the clusters.",
            )
        self.whole = census(population, self.strata if design == "stratified" else None)
        sized = self.size is not None and design in ("pps", "two_stage")
        self.measure = columns.positive(population, self.size, "size") if sized else np.ones(len(population))
        if design in ("cluster", "two_stage"):
            index = columns.codes(population, self.cluster, complete=True)[0]
            self.members = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
            usual = n * len(self.members) / len(population) if design == "cluster" else min(len(self.members), n) / 2
            self.selected = max(round(usual), 2) if self.clusters is None else self.clusters
            if not 2 <= self.selected <= len(self.members):
                raise InputError(
                    f"{self.selected:,} of the {len(self.members):,} clusters cannot be selected.",
                    "Choose fewer, and at least 2.",
                )

    def draw(self, rng: np.random.Generator) -> Survey:
        population = self.population
        whole = self.whole
        if self.design in ("simple", "stratified"):
            return whole.part(*balanced(whole, rng, self.n / whole.n))
        if self.design == "pps":
            chance = inclusion_probabilities(self.measure, self.n)
            rows = systematic(chance, rng)
            return Survey(population.iloc[rows].assign(**{WEIGHT: 1 / chance[rows]}), weight=WEIGHT)
        if self.design == "cluster":
            chosen = rng.choice(len(self.members), self.selected, replace=False)
            rows = np.concatenate([self.members[each] for each in chosen])
            return Survey(population.iloc[rows], cluster=self.cluster, cluster_counts=len(self.members))
        first = inclusion_probabilities(np.array([len(each) for each in self.members], dtype=float), self.selected)
        parts = []
        for area in systematic(first, rng):
            members = self.members[area]
            second = inclusion_probabilities(self.measure[members], min(max(self.n // self.selected, 1), len(members)))
            chosen = systematic(second, rng)
            parts.append((members[chosen], np.full(len(chosen), 1 / first[area]), 1 / second[chosen]))
        rows, outer, inner = map(np.concatenate, zip(*parts, strict=True))
        frame = population.iloc[rows].assign(**{AREA_WEIGHT: outer, UNIT_WEIGHT: inner, WEIGHT: outer * inner})
        # An area that was certain to be chosen adds no variance of its own, so its units count as the clusters.
        certain = outer == 1
        if min(certain.sum(), len(parts) - (first == 1).sum()) < 2:
            return Survey(frame, weight=WEIGHT, cluster=self.cluster)
        drawn = np.repeat(np.arange(len(parts)), [len(each[0]) for each in parts])
        frame = frame.assign(**{CERTAIN: certain, FIRST_STAGE: np.where(certain, np.arange(len(rows)), drawn)})
        return Survey(frame, CERTAIN, weight=WEIGHT, cluster=FIRST_STAGE)
