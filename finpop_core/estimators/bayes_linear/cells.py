"""The sufficient statistics of the Bayes linear models, from microdata or from typed summaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.labels import Label, named, text
from finpop_core.base.notes import Note
from finpop_core.design.survey import ENDLESS, Survey
from finpop_core.estimators.question import Question, Sample, yes_category

Numbers = float | Mapping[Any, float]


@dataclass(frozen=True)
class Summary:
    """A simple or stratified random sample, known only by its summaries.

    Give `n`, `mean` and `sd` for a numeric variable, or `counts` by category. Each of N, n, mean and sd is one
    number, or a mapping by stratum; `counts` is then a mapping by stratum of mappings by category. `sd` may be
    left out if the prior gives sigma.

    Example:
        >>> Summary(N=15288, counts={"yes": 40, "no": 113}).strata
        ['All']
    """

    N: Numbers
    n: Numbers | None = None
    mean: Numbers | None = None
    sd: Numbers | None = None
    counts: Mapping[Any, Numbers] | None = None

    def __post_init__(self) -> None:
        if (self.counts is None) == (self.mean is None) or (self.counts is None and self.n is None):
            raise InputError("The summary is incomplete.", "Give either n and a mean, or counts by category.")
        if self.counts is not None and (self.sd is not None or not isinstance(self.counts, Mapping | pd.Series)):
            raise InputError("The counts have no labels, or come with an sd.", "Give {category: count}, and no sd.")

    @classmethod
    def from_table(cls, table: pd.DataFrame, counts: bool = False) -> "Summary":
        """From a row per stratum: its label, N, and then n, mean and sd, or else a count for each category."""
        if table.empty or table.shape[1] < 4:
            raise InputError("The table of summaries has too few rows or columns.", "Fill in at least one row.")
        strata = [text(label) for label in table.iloc[:, 0].fillna("")]
        columns.check_distinct(strata, "summaries")
        given = {
            name: dict(zip(strata, columns.numbers(table, name, complete=True).tolist(), strict=True))
            for position, name in enumerate(table.columns)
            if position and (counts or position < 4 or table[name].notna().any())
        }
        N, *rest = given.values()
        if counts:
            return cls(N, counts={h: {name: given[name][h] for name in list(given)[1:]} for h in strata})
        return cls(N, *rest[:3])

    @property
    def strata(self) -> list[Label]:
        return list(self.N) if isinstance(self.N, Mapping) else ["All"]

    def each(self, value: Numbers | None, what: str) -> np.ndarray:
        if isinstance(value, Mapping):
            columns.locate(list(value), self.strata, "population sizes")
        return columns.lookup(
            self.strata, value if isinstance(value, Mapping) else dict.fromkeys(self.strata, value), what
        )


@dataclass(frozen=True)
class Cells:
    """Counts, means and sums of squares in each (layer, stratum) cell.

    Attributes:
        owner: layers x strata; the domain of each cell, or -1.
        means: outcomes x layers x strata. There is one outcome, or one per category.
        squares: the same shape; sums of squares about the cell's mean. NaN where a summary gave no spread.
        enlarged: how many times too large the population has been made, to treat it as endless.
    """

    question: Question
    strata: list[Label]
    layers: list[Label]
    domains: list[Label]
    categories: list[Label]
    shown: list[int]
    owner: np.ndarray
    n: np.ndarray
    unsampled: np.ndarray
    means: np.ndarray
    squares: np.ndarray
    enlarged: float = 1.0

    @classmethod
    def of_sample(cls, sample: Sample) -> "Cells":
        survey = sample.survey
        layer, layers, owner = sample.cells
        outcomes = max(len(sample.categories), 1)
        limits.at_most(owner.size * outcomes**2, 10 * limits.STRATUM_CELLS, "cells", "Choose a coarser grouping.")
        cell = layer * owner.shape[1] + survey.stratum
        n = np.bincount(cell, minlength=owner.size).astype(float)
        if sample.categories:
            counts = np.bincount(sample.code * owner.size + cell, sample.used, outcomes * owner.size)
            means = divide(counts.reshape(outcomes, -1), n, 0)
            squares = n * means * (1 - means)
        else:
            means = divide(np.bincount(cell, sample.y, owner.size), n, 0)
            squares = np.bincount(cell, (sample.y - means[cell]) ** 2, owner.size)
        sizes = survey.stratum_sizes * (1e9 / np.abs(survey.weights).mean() if survey.relative_weights else 1)
        endless = 1.0 if survey.fpc else ENDLESS
        return cls(
            sample.question,
            list(survey.stratum_labels),
            layers,
            sample.domains.labels,
            sample.categories,
            sample.shown or [0],
            owner,
            n.reshape(owner.shape),
            np.maximum(sizes * endless - survey.sampled, 0),
            means.reshape(-1, *owner.shape),
            squares.reshape(-1, *owner.shape),
            endless,
        )

    @classmethod
    def of_summary(
        cls, summary: Summary, question: Question, declared: Sequence[Label] | None, notes: list[Note]
    ) -> "Cells":
        strata, N = summary.strata, summary.each(summary.N, "population sizes")
        wanted = ("proportion",) if summary.counts is not None else ("mean", "total")
        if question.statistic not in wanted:
            raise InputError(
                f"These summaries cannot give a {question.statistic}.", f"Ask for a {' or '.join(wanted)}."
            )
        categories, shown = list[Label](), [0]
        if summary.counts is None:
            n, means = summary.each(summary.n, "sample sizes"), summary.each(summary.mean, "sample means")[None]
            sd = np.full(len(N), np.nan) if summary.sd is None else summary.each(summary.sd, "standard deviations")
            squares, negative = (sd**2 * np.maximum(n - 1, 0))[None], sd < 0
        else:
            categories, counts = _counts(summary, declared, notes)
            n, negative = counts.sum(axis=0), counts.min(axis=0) < 0
            if summary.n is not None and (summary.each(summary.n, "sample sizes") != n).any():
                raise InputError("The counts do not add up to n.", "Correct them, or leave n out.")
            means = divide(counts, n, 0)
            squares = n * means * (1 - means)
            asked = yes_category(categories) if question.category is None else question.category
            shown = (
                list(range(len(categories)))
                if asked is None
                else columns.locate([asked], categories, "counts").tolist()
            )
            question = Question(question.variable, question.by, "proportion", category=asked)
        if (wrong := negative | (n < 0) | (n > N) | (N < 1)).any():
            raise InputError(
                f"The summaries for {named(strata, wrong)} are impossible.",
                "Counts and standard deviations cannot be negative, and the sample cannot exceed the population.",
            )
        owner = (np.arange(len(N)) if question.by else np.zeros(len(N), dtype=int))[None]
        domains: list[Label] = strata if question.by else ["All"]
        unsampled, means, squares = N - n, means[:, None], squares[:, None]
        return cls(question, strata, ["All"], domains, categories, shown, owner, n[None], unsampled, means, squares)

    def grown(self, growth: np.ndarray) -> "Cells":
        """As if each stratum's sample were `growth` times as large, with the same means and spreads."""
        n = self.n * growth
        squares = divide(self.squares, np.maximum(self.n - 1, 0), 0) * np.maximum(n - 1, 0)
        unsampled = np.maximum(self.unsampled - (n - self.n).sum(axis=0), 0)
        return replace(self, n=n, squares=squares, unsampled=unsampled)

    def as_survey(self, sigma: float | None) -> Survey:
        """Rows with just these summaries, named as the question has them. `sigma` stands in for a lacking sd."""
        n, question = np.rint(self.n[0]).astype(int), self.question
        if n.min() < 2 or (np.isnan(self.squares).any() and sigma is None):
            raise InputError(
                "For this prior, every stratum needs two sampled units and a standard deviation.",
                "Give them, or state the opinion for each stratum.",
            )
        limits.at_most(n.sum(), limits.ROWS, "sampled units in the summaries", "State the opinion for each stratum.")
        values: list[np.ndarray] = []
        for h, count in enumerate(n):
            if self.categories:
                ends = np.rint(np.cumsum(self.means[:, 0, h]) * count)
                values.append(np.array(self.categories, dtype=object)[np.searchsorted(ends, np.arange(count), "right")])
            else:
                even, sd = np.linspace(-1, 1, count), np.sqrt(self.squares[0, 0, h] / (self.n[0, h] - 1))
                values.append(self.means[0, 0, h] + even / even.std(ddof=1) * np.nan_to_num(sd, nan=sigma or 0))
        strata = pd.Categorical.from_codes(np.repeat(np.arange(len(n)), n), self.strata)
        name = question.groupings[0] if question.by else "(stratum)"
        sizes = dict(zip(self.strata, self.n[0] + self.unsampled, strict=True))
        return Survey(pd.DataFrame({name: strata, question.variable: np.concatenate(values)}), name, sizes)

    def to_domains(self, values: np.ndarray) -> np.ndarray:
        """Add up the last two axes, layers x strata, by domain."""
        lead, count = values.shape[:-2], len(self.domains) + 1
        batches = int(np.prod(lead))
        slots = (np.arange(batches)[:, None] * count + self.owner.ravel() + 1).ravel()
        return np.bincount(slots, values.ravel(), batches * count).reshape(*lead, count)[..., 1:]


def _counts(summary: Summary, declared: Sequence[Label] | None, notes: list[Note]) -> tuple[list[Label], np.ndarray]:
    """The categories, and categories x strata counts."""
    given = dict(summary.counts or {})
    if not all(isinstance(each, Mapping) for each in given.values()):
        given = {"All": given}
    tables = list(given.values())
    tables = [tables[at] for at in columns.locate(summary.strata, list(given), "counts")]
    columns.locate(list(given), summary.strata, "population sizes")
    found = list(dict.fromkeys(category for table in tables for category in table))
    categories = found if declared is None else list(declared)
    counts = np.zeros((len(categories), len(tables)))
    for h, table in enumerate(tables):
        labels, values = columns.keyed(table, "counts")
        counts[columns.locate(labels, categories, "prior's categories", notes), h] = values
    limits.whole_number("number of categories", len(categories), 2, limits.CATEGORIES)
    return categories, counts
