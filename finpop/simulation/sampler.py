"""Drawing samples from a population by one of five designs, and its true values."""

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.limits import whole_number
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


def inclusion_probabilities(sizes: np.ndarray, n: int) -> np.ndarray:
    """In proportion to size, and adding up to n. Units that reach 1 are taken out as certain, repeatedly.

    Example:
        >>> inclusion_probabilities(np.array([1.0, 1, 2, 16]), 2).tolist()
        [0.25, 0.25, 0.5, 1.0]
    """
    certain = np.zeros(len(sizes), dtype=bool)
    while not certain.all():
        pi = np.where(certain, 1, (n - certain.sum()) * sizes / sizes[~certain].sum())
        reached = pi >= 1 - 1e-12
        if (reached == certain).all():
            return pi
        certain = reached
    return np.ones(len(sizes))


def madow(pi: np.ndarray, start: float) -> np.ndarray:
    """Madow's (1949) selection: the units whose stretch of the cumulated probabilities holds start, start + 1, ..."""
    points = start + np.arange(round(pi.sum()))
    return np.minimum(np.searchsorted(np.cumsum(pi), points, side="right"), len(pi) - 1)


def systematic(pi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic selection from a shuffled list, which meets the inclusion probabilities exactly."""
    order = rng.permutation(len(pi))
    return np.unique(order[madow(pi[order], rng.random())])


class Sampler:
    """A design, ready to be drawn from again and again.

    Args:
        size: for "pps", the column that chances follow; for "two_stage", optionally the same within an area.
        cluster, clusters: the column of clusters or areas, and how many to select. For "cluster" that number
            follows from `n` unless it is given.
    """

    def __init__(
        self,
        population: pd.DataFrame,
        design: str,
        n: int,
        strata: str | None = None,
        size: str | None = None,
        cluster: str | None = None,
        clusters: int | None = None,
    ) -> None:
        one_of("design", design, DESIGNS)
        N = len(population)
        whole_number("sample size", n, 2, N)
        if {"simple": "", "stratified": strata, "pps": size}.get(design, cluster) is None:
            raise InputError(
                f"The design '{DESIGNS[design]}' needs a column to work with.",
                "Name the strata, the size or the clusters.",
            )
        self.population = population
        self.design = design
        self.n = n
        self.cluster = cluster
        self.whole = census(population, strata if design == "stratified" else None)
        sized = size is not None and design in ("pps", "two_stage")
        self.measure = columns.positive(population, size, "size") if sized else np.ones(N)
        if design in ("cluster", "two_stage"):
            index = columns.codes(population, cluster, complete=True)[0]
            self.counts = counts = np.bincount(index)
            self.members = np.split(np.argsort(index, kind="stable"), np.cumsum(counts)[:-1])
            M = len(counts)
            usual = n * M / N if design == "cluster" else min(M, n) / 2
            m = max(round(usual), 2) if clusters is None else clusters
            self.selected = whole_number("number of clusters to select", m, 2, M)

    def draw(self, rng: np.random.Generator) -> Survey:
        population = self.population
        design = self.design
        n = self.n
        if design in ("simple", "stratified"):
            whole = self.whole
            return whole.part(*balanced(whole, rng, n / whole.n))
        if design == "pps":
            pi = inclusion_probabilities(self.measure, n)
            rows = systematic(pi, rng)
            return Survey(population.iloc[rows].assign(**{WEIGHT: 1 / pi[rows]}), weight=WEIGHT)
        m = self.selected
        if design == "cluster":
            M = len(self.members)
            rows = np.concatenate([self.members[each] for each in rng.choice(M, m, replace=False)])
            return Survey(population.iloc[rows], cluster=self.cluster, cluster_counts=M)
        first = inclusion_probabilities(self.counts, m)
        areas = systematic(first, rng)
        parts = []
        for place, area in enumerate(areas):
            members = self.members[area]
            second = inclusion_probabilities(self.measure[members], min(max(n // m, 1), len(members)))
            chosen = systematic(second, rng)
            parts.append((members[chosen], np.full(len(chosen), place), 1 / second[chosen]))
        rows, places, inner = map(np.concatenate, zip(*parts, strict=True))
        outer = 1 / first[areas[places]]
        frame = population.iloc[rows].assign(**{AREA_WEIGHT: outer, UNIT_WEIGHT: inner, WEIGHT: outer * inner})
        # An area that was certain to be chosen adds no variance of its own, so its units count as the clusters.
        certain = outer == 1
        if min(certain.sum(), (first[areas] < 1).sum()) < 2:
            return Survey(frame, weight=WEIGHT, cluster=self.cluster)
        frame = frame.assign(**{CERTAIN: certain, FIRST_STAGE: np.where(certain, np.arange(len(rows)), places)})
        return Survey(frame, CERTAIN, weight=WEIGHT, cluster=FIRST_STAGE)
