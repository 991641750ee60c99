"""A simple or stratified random sample that is known only by its summaries, laid out for the rule."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import FEW_UNITS
from finpop_core.design.covariance import Covariance
from finpop_core.estimators import wording
from finpop_core.estimators.answer import Answer
from finpop_core.estimators.evidence import UNSAMPLED, Evidence, Parts, as_blocks
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.link import Link
from finpop_core.estimators.question import Layout, Question, yes_category
from finpop_core.estimators.results import Result, with_widening_note
from finpop_core.estimators.wording import refuse_any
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
        counts = self.counts
        of_means = counts is None
        if of_means == (self.mean is None) or (of_means and self.n is None):
            raise InputError("The summary is incomplete.", "Give either n and a mean, or counts by category.")
        if not of_means and (self.sd is not None or not isinstance(counts, Mapping | pd.Series)):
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
            name: columns.numbers(table, name, complete=True)
            for position, name in enumerate(table.columns)
            if position and (counts or position < 4 or table[name].notna().any())
        }
        figures = pd.DataFrame(given, index=strata)
        N, *rest = figures.to_dict().values()
        if counts:
            return cls(N, counts=figures.iloc[:, 1:].to_dict("index"))
        return cls(N, *rest[:3])

    @property
    def strata(self) -> list[Label]:
        return list(self.N) if isinstance(self.N, Mapping) else ["All"]

    def each(self, value: Numbers | None, what: str) -> np.ndarray:
        strata = self.strata
        given: Mapping[Any, Any] = value if isinstance(value, Mapping) else dict.fromkeys(strata, value)
        columns.locate(list(given), strata, "population sizes")
        return columns.lookup(strata, given, what)


class Strata(Layout):
    """A Summary as one question sees it. Any grouping gives a row for each stratum.

    Attributes:
        means: strata x outcomes. A stratum with no sample is given the others' average, which the rule ignores.
        variances: for a mean, each stratum's s^2; 0 where there is none.
        roots: strata x outcomes x outcomes; L, such that L'L is the covariance of one unit.
        complete: every stratum has a variance of its own.
    """

    def __init__(self, summary: Summary, question: Question, prior: Prior | None, notes: list[Note]) -> None:
        of_means = summary.counts is None
        wanted = ("mean", "total") if of_means else ("proportion",)
        if question.statistic not in wanted:
            raise InputError(
                f"These summaries cannot give a {question.statistic}.", f"Ask for a {' or '.join(wanted)}."
            )
        self.question = question
        self.notes = notes
        self.strata = summary.strata
        self.domain_labels = self.strata if question.by else ["All"]
        self.N = summary.each(summary.N, "population sizes")
        self.stated_sd = of_means and summary.sd is None
        if of_means:
            self._read_means(summary, prior)
        else:
            self._read_counts(summary, prior.labels if isinstance(prior, CategoricalPrior) else None)
        self.complete = not self.stated_sd and self.n.min() >= 2
        self._domains = self._members(self.domain_labels)

    def _check(self, negative: np.ndarray) -> None:
        n = self.n
        N = self.N
        wrong = negative | (n < 0) | (n > N) | (N < 1)
        refuse_any(
            wrong,
            self.strata,
            "The summaries for {labels} are impossible.",
            "Counts and standard deviations cannot be negative, and the sample cannot exceed the population.",
        )

    def _own_or_overall(self, means: np.ndarray, enough: np.ndarray) -> np.ndarray:
        """The means of the strata with `enough` units, and for the others that of all the sampled strata."""
        sampled = self.N * (self.n > 0)
        return np.where(enough[:, None], means, divide(sampled @ means, sampled.sum(), 1 / means.shape[1]))

    def _read_means(self, summary: Summary, prior: Prior | None) -> None:
        self.n = n = summary.each(summary.n, "sample sizes")
        means = summary.each(summary.mean, "sample means")[:, None]
        stated_sd = self.stated_sd
        sd = np.zeros_like(n) if stated_sd else summary.each(summary.sd, "standard deviations")
        self._check(sd < 0)
        self.means = self._own_or_overall(means, n > 0)
        own = (n > 1) & (not stated_sd)
        df = (n - 1) * own
        self.variances = sd**2 * own
        # A stratum with no variance of its own takes the stated one, or else the pooled one.
        if isinstance(prior, MomentPrior) and prior.sigma is not None:
            borrowed = self._parts(prior.per).values(prior.sigma, "sigma") ** 2
        elif stated_sd:
            raise InputError(
                "Nothing says how far units spread.", "Give the sample's standard deviation, or a prior with sigma."
            )
        elif not own.any() and (n < self.N).any():
            raise InputError(
                "No group has two sampled units, so their spread is unknown.",
                "Give a prior with sigma, or a coarser grouping.",
            )
        else:
            borrowed = divide(df @ self.variances, df.sum(), 0)
        self.roots = as_blocks(np.sqrt(np.where(own, self.variances, borrowed)))

    def _read_counts(self, summary: Summary, declared: Sequence[Label] | None) -> None:
        categories, counts = _counts(summary, declared, self.notes)
        self.n = n = counts.sum(axis=1)
        if summary.n is not None and (summary.each(summary.n, "sample sizes") != n).any():
            raise InputError("The counts do not add up to n.", "Correct them, or leave n out.")
        self._check(counts.min(axis=1) < 0)
        shares = divide(counts, n[:, None], 0)
        self.means = self._own_or_overall(shares, n > 0)
        self.variances = np.zeros_like(n)
        # diag(p) - p p' is the sum over categories j of p_j (e_j - p)(e_j - p)'.
        p = self._own_or_overall(shares, n > 1)
        unbiased = divide(n, np.maximum(n - 1, 0), 1)
        self.roots = np.sqrt(p * unbiased[:, None])[..., None] * (np.eye(len(categories)) - p[:, None])

        self.show(categories, yes_category(categories))

    def require_sample(self, remedy: str) -> None:
        """Refuse a stratum in which nothing was sampled."""
        refuse_any(self.n == 0, self.strata, "Nothing was sampled in {labels}.", remedy)

    def _members(self, groups: Sized) -> np.ndarray:
        """Groups x strata, where the groups are either one for all the strata, or one for each."""
        return np.repeat(np.eye(len(groups)), len(self.strata) // len(groups), axis=1)

    def _stratified(self, members: np.ndarray, total: bool) -> tuple[np.ndarray, Covariance]:
        """The groups' totals or means, and their covariance (Cochran 1977, theorem 5.3)."""
        N = self.N
        n = self.n
        q = self.means.shape[1]
        weights = members * N
        if not total:
            weights /= (members @ N)[:, None]
        errors = weights * np.sqrt(divide(1 - n / N, n, 0))
        loadings = np.einsum("gh,hij->higj", errors, self.roots).reshape(len(N) * q, -1)
        df = np.maximum(members @ np.maximum(n - 1, 0), np.inf if self.stated_sd else 1)
        exact = members @ (N - n) == 0
        return weights @ self.means, Covariance.of_loadings(loadings, np.repeat(df, q), np.repeat(exact, q))

    @cached_property
    def fit(self) -> DesignBasedFit:
        """With every category."""
        estimate, covariance = self._stratified(self._domains, total=self.question.additive)
        return DesignBasedFit.plain(estimate, covariance, self._domains @ self.n, bool(self.categories))

    def _parts(self, per: str | None) -> Parts:
        if per in ("population", "domain"):
            return Parts.named(self.domain_labels if per == "domain" else ["All"])
        strata = Parts.named(self.strata)
        return Parts(["All"], strata.layer, strata.layer) if per == DOMAIN_CELLS and not self.question.by else strata

    def link(self, per: str | None) -> Link:
        """For an opinion about these parts."""
        parts = self._parts(per)
        members = self._members(parts.label)
        N = self.N
        sizes = members @ N
        n = members @ self.n
        estimate, covariance = self._stratified(members, total=False)
        unit = self.roots.mT @ self.roots
        variances = self.variances
        relative = divide(1 - n / sizes, n, UNSAMPLED)
        if len(members) < len(N):
            self.require_sample("State the opinion for each stratum.")
            # As from the rows: the mean square within the strata, plus that between them.
            gaps = self.means - estimate
            weights = N / sizes
            within = np.tensordot(weights * (1 - 1 / self.n), unit, 1)
            unit = (within + (weights * gaps.T) @ gaps)[None] * n / (n - 1)
            variances = unit[:, 0, 0]
            if unit.any():
                relative = covariance.variances.sum() / np.linalg.trace(unit)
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
            overlap=self._domains * N @ members.T,
            sample_variance=variances,
        )
        total = self.question.additive
        return Link.of_values(self.fit, evidence, evidence.overlap.sum(axis=1) if total else 1.0)

    def finish(self, answer: Answer, *, method: str, kind: str, interval: str, level: float) -> Result:
        """As `answer.finish`, with no rows to judge the sample's shape by."""
        thin = (answer.fit.n < FEW_UNITS) & (answer.spread.se > 0)
        answer = replace(answer, flags={"thin": thin, **answer.flags})
        result = answer.result(self, planned=True, method=method, kind=kind, interval=interval, level=level)
        return with_widening_note(result, [wording.REASONS["near 0 or 1"]] if self.categories else [])


def _counts(summary: Summary, declared: Sequence[Label] | None, notes: list[Note]) -> tuple[list[Label], np.ndarray]:
    """The categories, and strata x categories counts."""
    given = dict(summary.counts or {})
    if not all(isinstance(each, Mapping) for each in given.values()):
        given = {"All": given}
    strata = summary.strata
    offered = list(given)
    tables = [given[offered[at]] for at in columns.locate(strata, offered, "counts")]
    columns.locate(offered, strata, "population sizes")
    found = list(dict.fromkeys(category for table in tables for category in table))
    categories = found if declared is None else list(declared)
    counts = np.zeros((len(tables), len(categories)))
    for h, table in enumerate(tables):
        labels, values = columns.keyed(table, "counts")
        counts[h, columns.locate(labels, categories, "prior's categories", notes)] = values
    limits.whole_number("number of categories", len(categories), 2, limits.CATEGORIES)
    return categories, counts
