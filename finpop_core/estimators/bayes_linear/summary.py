"""A simple or stratified random sample that is known only by its summaries, laid out for the rule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.labels import Label, named, text
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import FEW_UNITS
from finpop_core.design.covariance import Covariance
from finpop_core.estimators import wording
from finpop_core.estimators.answer import Answer
from finpop_core.estimators.evidence import UNSAMPLED, Evidence, Parts
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.link import Link
from finpop_core.estimators.question import Layout, Question, yes_category
from finpop_core.estimators.results import Result, build_result, row_names, with_widening_note
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.kinds import Prior
from finpop_core.priors.moments import MomentPrior
from finpop_core.priors.scope import DOMAIN_CELLS

Numbers = float | Mapping[Any, float]


@dataclass(frozen=True)
class Summary:
    """A simple or stratified random sample, known only by its summaries.

    Give `n`, `mean` and `sd` for a numeric variable, or `counts` for a categorical one. Each of N, n, mean and sd is
    one number, or a mapping by stratum.

    Attributes:
        N: the units in the population.
        n: the units in the sample.
        mean: their mean.
        sd: their standard deviation. It may be left out if the prior gives sigma.
        counts: the sampled units by category, or a mapping by stratum of such mappings.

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
        """From a row per stratum: its label, N, and then n, mean and sd, or else a count for each category.

        Args:
            table: the rows.
            counts: whether the columns after N are counts.
        """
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


class Strata(Layout):
    """A Summary as one question sees it. Any grouping gives a row for each stratum.

    Attributes:
        means: strata x outcomes. A stratum with no sample is given the others' average, which the rule ignores.
        variances: for a mean, each stratum's s^2; 0 where there is none.
        roots: strata x outcomes x outcomes; L, such that L'L is the covariance of one unit.
        complete: every stratum has a variance of its own.
    """

    def __init__(self, summary: Summary, question: Question, prior: Prior | None, notes: list[Note]) -> None:
        wanted = ("proportion",) if summary.counts is not None else ("mean", "total")
        if question.statistic not in wanted:
            raise InputError(
                f"These summaries cannot give a {question.statistic}.", f"Ask for a {' or '.join(wanted)}."
            )
        self.question = question
        self.notes = notes
        self.strata = summary.strata
        self.domain_labels = self.strata if question.by else ["All"]
        self.categories = []
        self.shown = []
        self.N = summary.each(summary.N, "population sizes")
        self.stated_sd = summary.counts is None and summary.sd is None
        if summary.counts is None:
            self._read_means(summary, prior)
        else:
            self._read_counts(summary, prior.labels if isinstance(prior, CategoricalPrior) else None)
        self.complete = not self.stated_sd and self.n.min() >= 2

    def _check(self, negative: np.ndarray) -> None:
        if (wrong := negative | (self.n < 0) | (self.n > self.N) | (self.N < 1)).any():
            raise InputError(
                f"The summaries for {named(self.strata, wrong)} are impossible.",
                "Counts and standard deviations cannot be negative, and the sample cannot exceed the population.",
            )

    def _overall(self, means: np.ndarray) -> np.ndarray:
        sampled = self.N * (self.n > 0)
        return divide(sampled @ means, sampled.sum(), 1 / means.shape[1])

    def _read_means(self, summary: Summary, prior: Prior | None) -> None:
        self.n = summary.each(summary.n, "sample sizes")
        means = summary.each(summary.mean, "sample means")[:, None]
        sd = np.zeros(len(self.N)) if self.stated_sd else summary.each(summary.sd, "standard deviations")
        self._check(sd < 0)
        self.means = np.where(self.n[:, None] > 0, means, self._overall(means))
        own = (self.n > 1) & (not self.stated_sd)
        self.variances = sd**2 * own
        # A stratum with no variance of its own takes the stated one, or else the pooled one.
        if isinstance(prior, MomentPrior) and prior.sigma is not None:
            borrowed = self._parts(prior.per).values(prior.sigma, "sigma") ** 2
        elif self.stated_sd:
            raise InputError(
                "Nothing says how far units spread.", "Give the sample's standard deviation, or a prior with sigma."
            )
        elif not own.any() and (self.n < self.N).any():
            raise InputError(
                "No group has two sampled units, so their spread is unknown.",
                "Give a prior with sigma, or a coarser grouping.",
            )
        else:
            borrowed = divide((self.n - 1) @ self.variances, (self.n - 1) @ own, 0)
        self.roots = np.sqrt(np.where(own, self.variances, borrowed))[:, None, None]

    def _read_counts(self, summary: Summary, declared: Sequence[Label] | None) -> None:
        self.categories, counts = _counts(summary, declared, self.notes)
        self.n = counts.sum(axis=1)
        if summary.n is not None and (summary.each(summary.n, "sample sizes") != self.n).any():
            raise InputError("The counts do not add up to n.", "Correct them, or leave n out.")
        self._check(counts.min(axis=1) < 0)
        shares = divide(counts, self.n[:, None], 0)
        self.means = np.where(self.n[:, None] > 0, shares, self._overall(shares))
        self.variances = np.zeros(len(self.N))
        # diag(p) - p p' is the sum over categories j of p_j (e_j - p)(e_j - p)'.
        p = np.where(self.n[:, None] > 1, shares, self._overall(shares))
        unbiased = np.where(self.n > 1, divide(self.n, self.n - 1, 1), 1)
        self.roots = np.sqrt(p * unbiased[:, None])[..., None] * (np.eye(len(self.categories)) - p[:, None])

        asked = yes_category(self.categories) if self.question.category is None else self.question.category
        self.shown = list(range(len(self.categories)))
        if asked is not None:
            self.shown = columns.locate([asked], self.categories, "counts").tolist()
        self.question = replace(self.question, category=asked)

    def require_sample(self, remedy: str) -> None:
        """Refuse a stratum in which nothing was sampled."""
        if (self.n == 0).any():
            raise InputError(f"Nothing was sampled in {named(self.strata, self.n == 0)}.", remedy)

    def _members(self, together: bool) -> np.ndarray:
        """Groups x strata: all the strata as one group, or each as its own."""
        return np.ones((1, len(self.N))) if together else np.eye(len(self.N))

    def _stratified(self, members: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Covariance]:
        """Sums of the strata's means with these `weights`, and their covariance (Cochran 1977, theorem 5.3)."""
        q = self.means.shape[1]
        roots = self.roots * np.sqrt(divide(1 - self.n / self.N, self.n, 0))[:, None, None]
        loadings = np.einsum("gh,hij->higj", weights, roots).reshape(len(self.N) * q, -1)
        df = np.maximum(members @ np.maximum(self.n - 1, 0), 1) + (np.inf if self.stated_sd else 0)
        exact = members @ (self.N - self.n) == 0
        return weights @ self.means, Covariance.of_loadings(loadings, np.repeat(df, q), np.repeat(exact, q))

    @cached_property
    def fit(self) -> DesignBasedFit:
        """With every category."""
        members = self._members(not self.question.by)
        weights = members * self.N
        if self.question.statistic != "total":
            weights /= weights.sum(axis=1, keepdims=True)
        return DesignBasedFit.plain(*self._stratified(members, weights), members @ self.n, bool(self.categories))

    def _parts(self, per: str | None) -> Parts:
        if per == "population" or (per == "domain" and not self.question.by):
            return Parts.named(["All"])
        strata = Parts.named(self.strata)
        return Parts(["All"], strata.layer, strata.layer) if per == DOMAIN_CELLS and not self.question.by else strata

    def link(self, per: str | None) -> Link:
        """For an opinion about these parts."""
        parts = self._parts(per)
        members = self._members(len(parts.label) < len(self.N))
        if len(members) < len(self.N):
            self.require_sample("State the opinion for each stratum.")
        sizes = members @ self.N
        n = members @ self.n
        weights = members * self.N / sizes[:, None]
        estimate, covariance = self._stratified(members, weights)
        unit = np.swapaxes(self.roots, 1, 2) @ self.roots
        relative = divide(1 - n / sizes, n, UNSAMPLED)
        if len(members) < len(self.N):
            # As from the rows: the mean square within the strata, plus that between them.
            between = self.means - estimate
            unit = unit * (1 - 1 / self.n)[:, None, None] + between[:, :, None] * between[:, None]
            unit = np.tensordot(weights, unit, 1) * n / (n - 1)
            relative = np.where(unit.any(), divide(covariance.variances.sum(), np.trace(unit[0])), relative)
        evidence = Evidence(
            parts=parts,
            estimate=estimate,
            covariance=covariance,
            unit_variance=unit,
            variance_ratio=relative,
            silent=(~unit.any(axis=(1, 2)) | (n == 0)) & (n < sizes),
            n=n,
            sizes=sizes,
            finite=1 / sizes,
            overlap=self._members(not self.question.by) * self.N @ members.T,
            sample_variance=self.variances if len(members) == len(self.N) else unit[:, 0, 0],
        )
        total = self.question.statistic == "total"
        return Link.of_values(self.fit, evidence, evidence.overlap.sum(axis=1) if total else 1.0)

    def finish(self, answer: Answer, *, method: str, kind: str, interval: str, level: float) -> Result:
        """As `answer.finish`, with no rows to judge the sample's shape by."""
        n = answer.fit.n
        result = build_result(
            self.question,
            {**row_names(self.domain_labels, self.shown_labels), "n": np.rint(n).astype(int)},
            answer.spread,
            method=method,
            kind=kind,
            level=level,
            notes=self.notes,
            flags={"thin": (n < FEW_UNITS) & (answer.spread.se > 0), **answer.flags},
            columns=answer.columns,
            details={"planned": True, "interval": interval, **answer.details},
        )
        return with_widening_note(result, [wording.REASONS["near 0 or 1"]] if self.categories else [])


def _counts(summary: Summary, declared: Sequence[Label] | None, notes: list[Note]) -> tuple[list[Label], np.ndarray]:
    """The categories, and strata x categories counts."""
    given = dict(summary.counts or {})
    if not all(isinstance(each, Mapping) for each in given.values()):
        given = {"All": given}
    tables = list(given.values())
    tables = [tables[at] for at in columns.locate(summary.strata, list(given), "counts")]
    columns.locate(list(given), summary.strata, "population sizes")
    found = list(dict.fromkeys(category for table in tables for category in table))
    categories = found if declared is None else list(declared)
    counts = np.zeros((len(tables), len(categories)))
    for h, table in enumerate(tables):
        labels, values = columns.keyed(table, "counts")
        counts[h, columns.locate(labels, categories, "prior's categories", notes)] = values
    limits.whole_number("number of categories", len(categories), 2, limits.CATEGORIES)
    return categories, counts
