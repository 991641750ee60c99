"""From a method's estimates for a sample to its Result: withholding false precision, flagging, and saying why."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from finpop_core.base.labels import text
from finpop_core.base.thresholds import FEW_UNITS, IMPRECISE_CV, UNEVEN_DF_SHARE, WIDENING_TOLERANCE
from finpop_core.estimators import flags, wording
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.intervals import impossible_share
from finpop_core.estimators.question import Layout, Sample
from finpop_core.estimators.results import Details, Result, build_result, with_widening_note


@dataclass(frozen=True, eq=False)
class Answer:
    """What an estimator has worked out, before it is named and flagged.

    Attributes:
        spread: its estimates, with their limits.
        fit: the design-based estimates of the same rows.
        flags: the method's own.
        reasons: the method's own reasons for widening an interval, as keys of `wording.REASONS`, with their rows.
        columns: the method's own columns of the table.
    """

    spread: Estimate
    fit: DesignBasedFit
    flags: Mapping[str, np.ndarray | bool] = field(default_factory=dict)
    reasons: Mapping[str, np.ndarray] = field(default_factory=dict)
    columns: Mapping[str, np.ndarray | float] = field(default_factory=dict)
    details: Details = field(default_factory=Details)

    def result(self, layout: Layout, *, planned: bool, method: str, kind: str, interval: str, level: float) -> Result:
        """With its rows named, and its flags explained. Each domain has a row for every category shown, if any."""
        domains = layout.domain_labels
        categories = layout.shown_labels
        rows: dict[str, Any] = {"domain": [label for label in domains for _ in categories or [None]]}
        if categories:
            rows["category"] = categories * len(domains)
        rows["n"] = np.rint(self.fit.n).astype(int)
        return build_result(
            layout.question,
            rows,
            self.spread,
            method=method,
            kind=kind,
            level=level,
            notes=layout.notes,
            flags=self.flags,
            columns=self.columns,
            details=Details(planned=planned, interval=interval) | self.details,
        )


def finish(sample: Sample, answer: Answer, *, method: str, kind: str, interval: str, level: float) -> Result:
    """The Result of any method for domains."""
    fit = answer.fit
    spread = answer.spread
    groups = sample.groups
    domains = sample.domains
    sampled = fit.n > 0
    no_variance = spread.no_variance

    known = fit.exact | sample.per_row(groups.enumerated)
    if sample.question.statistic == "size":
        known |= groups.within_strata and sample.complete and sample.survey.known_sizes is not None
    withheld = np.isnan(spread.se) | np.isnan(spread.estimate)
    known &= ~withheld
    # A variance of zero from one cluster, or from the replicates that happen to hold the group, is no variance.
    emptied = fit.covariance.emptied.reshape(domains.count, -1).max(axis=1)
    withheld |= no_variance & ((fit.lone & ~known) | (sample.per_row(emptied > 0) & (not fit.shares)))
    spread = replace(spread, se=np.where(withheld, np.nan, spread.se))
    if emptied.any():
        named = [f"'{text(domains.labels[d])}' ({emptied[d]})" for d in np.flatnonzero(emptied)]
        sample.notes.append(wording.EMPTIED(groups=named))

    no_width = no_variance & ~withheld & sampled
    if no_width.any():
        [(lower, upper)] = spread.intervals(level)
        no_width &= upper - lower <= 1e-11 * np.abs(upper)
    raised = {
        "no sample": ~sampled,
        "no interval": withheld & sampled,
        "no spread": no_width,
        **flags.of_shape(sample, fit, cautious=interval == "auto"),
        "imprecise": spread.se > IMPRECISE_CV * np.abs(spread.estimate),
        "outside 0-100%": fit.shares & impossible_share(spread.estimate),
        **answer.flags,
    }
    in_doubt = {name: sample.per_row(where) & ~known for name, where in raised.items()}
    answer = replace(answer, spread=spread, flags=in_doubt)
    result = answer.result(
        sample, planned=groups.within_strata, method=method, kind=kind, interval=interval, level=level
    )
    if len(domains.parts) > 1:
        for name, labels in domains.parts.items():
            column = f"by_{name}" if name in result.table else name
            result.table[column] = sample.per_row(np.array(labels, dtype=object))
    return with_widening_note(result, _reasons(sample, answer)) if spread.is_widened.any() else result


def _reasons(sample: Sample, answer: Answer) -> list[str]:
    """Why some intervals were widened, in words."""
    fit = answer.fit
    correction = fit.correction
    thin = fit.n < FEW_UNITS
    uneven = (correction.df < UNEVEN_DF_SHARE * fit.df) | (correction.inflation > 1 + WIDENING_TOLERANCE / 2)
    spread = answer.spread
    holds = {
        **answer.reasons,
        "thin": thin,
        "few df": (fit.df < FEW_UNITS) & ~thin & (spread.draws is not None),
        "clusters" if sample.survey.clustered else "weights": uneven & ~thin,
        "skewed": (np.abs(correction.skewness) > WIDENING_TOLERANCE) & (not fit.shares),
        "rare": flags.rare(sample) & fit.shares,
    }
    return [wording.REASONS[key] for key, rows in holds.items() if (rows & spread.is_widened).any()]
