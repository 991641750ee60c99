"""The mathematics of the design-based tests: F statistics from a design's covariance, and their p-values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.thresholds import SMALL_GROUPS
from finpop_core.design.partition import Partition


@dataclass(frozen=True)
class F:
    """An F statistic with its degrees of freedom."""

    statistic: float
    df1: float
    df2: float

    @property
    def p(self) -> float:
        return float(special.fdtrc(self.df1, self.df2, self.statistic))


def p_value(p: float) -> str:
    """As journals print it, and never rounded across 0.05.

    >>> p_value(0.0004), p_value(0.04996), p_value(0.312)
    ('<0.001', '0.049', '0.31')
    """
    if np.isnan(p):
        return "–"
    if p < 0.001:
        return "<0.001"
    if p > 0.99:
        return ">0.99"
    if p < 0.05:
        p = min(p, 0.049)
    return f"{p:.2f}" if p >= 0.1 else f"{p:.3f}"


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's (1979) adjusted p-values, which hold the chance of any false finding whatever the tests' dependence.

    >>> holm(np.array([0.01, np.nan, 0.04, 0.03])).round(2).tolist()
    [0.03, nan, 0.06, 0.06]
    """
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def _shares(totals: np.ndarray) -> np.ndarray:
    return divide(totals, totals.sum(axis=-2, keepdims=True))


def are_small(clusters: np.ndarray, in_all: int) -> bool:
    """Whether groups that lie in so many `clusters` each, of the sample's `in_all`, upset the usual tests.

    Without clusters these are counts of units. A group that cuts across all the clusters adds nothing, because the
    clusters' effects cancel from its gaps.
    """
    return bool((1 / clusters - 1 / in_all).sum() > SMALL_GROUPS)


def rao_scott(cells: Partition, shape: tuple[int, int], design_df: float, cautious: bool) -> F:
    """Rao and Scott's (1984) second-order F, for the cells of a rows x columns table in order.

    The design effects are measured against the estimated shares, as R's `svychisq` does. If `cautious`, they are
    also measured against the shares that independence expects (SAS's modified test), and the larger p-value counts.
    """
    cells.survey.require_variance()
    size = cells.sizes.sum()
    share = cells.sizes / size
    table = share.reshape(shape)
    rows = table.sum(axis=1)
    columns = table.sum(axis=0)
    if share.min() < 0 or not (rows.all() and columns.all()):
        raise InputError("Some cells have no positive weight, so there is no test.", "Merge some categories.")
    expected = np.outer(rows, columns).ravel()
    totals = cells.totals([np.ones(len(cells.index))], 1 / size)
    covariance = cells.covariance(replace(totals, formula=_shares)).matrix()
    contrasts = np.kron(*(linalg.helmert(count).T for count in shape))
    pearson = ((share - expected) ** 2 / expected).sum()
    tests = []
    for reference in (share, expected) if cautious else (share,):
        # C is cells x (r - 1)(c - 1) interaction contrasts, and D = diag(reference). G = D^-1 C, centred so that it
        # turns errors of totals into errors of shares. The design effects are those of (C' D^-1 C)^-1 G' V G.
        slopes = contrasts * divide(1, reference, 0)[:, None]
        centred = slopes - share @ slopes
        effects = linalg.pinvh(contrasts.T @ slopes) @ (centred.T @ covariance @ centred)
        trace = np.trace(effects)
        if not trace > 1e-14:
            raise InputError(
                "These shares have no sampling error, so there is nothing to test.",
                "Read the differences as they stand.",
            )
        df = trace**2 / (effects * effects.T).sum()
        tests.append(F(pearson / trace, df, df * design_df))
    return max(tests, key=lambda each: each.p)


def wald_test(estimate: np.ndarray, covariance: np.ndarray, df: np.ndarray, design_df: float) -> F:
    """`estimate` is groups x outcomes, and the hypothesis is that its rows are equal."""
    count, outcomes = estimate.shape
    contrasts = np.kron(linalg.helmert(count), np.eye(outcomes))
    q = len(contrasts)
    gaps = contrasts @ estimate.ravel()
    spread = contrasts @ covariance @ contrasts.T
    if q > design_df:
        raise InputError(
            f"The design has {design_df:g} degrees of freedom, too few to compare {count} groups at once.",
            "Choose a coarser grouping.",
        )
    least, most = np.linalg.eigvalsh(spread)[[0, -1]]
    negligible = 1e-13 * most
    if not least > max(negligible, (1e-12 * np.abs(estimate).max()) ** 2):
        raise InputError(
            "Some differences between these groups show no sampling error, so there is no test.",
            "Merge the groups whose values are all tied, or read the differences as they stand.",
        )
    wald = gaps @ np.linalg.solve(spread, gaps)
    # Korn and Graubard's F allows for few clusters, and Welch's for small groups. The more cautious one counts.
    df2 = design_df - q + 1
    adjusted = F(wald * df2 / (design_df * q), q, df2)
    precision = 1 / np.maximum(np.diag(covariance).reshape(count, outcomes).sum(axis=1), negligible)
    doubt = ((1 - precision / precision.sum()) ** 2 / df).sum() / (count**2 - 1)
    welch = F(wald / q / (1 + 2 * (count - 2) * doubt), q, 1 / (3 * doubt))
    return max(adjusted, welch, key=lambda each: each.p)


def anova_test(estimate: np.ndarray, covariance: np.ndarray, n: np.ndarray, df: np.ndarray, design_df: float) -> F:
    """The same hypothesis, by the sum of squares between groups of `n` units, with Rao and Scott's correction.

    A Wald statistic divides each group's gap by its own standard error, and among many small groups some standard
    error is far too small by chance. Here the variances are added up first, as in Brown and Forsythe's (1974) test.
    """
    outcomes = estimate.shape[1]
    # The sum of n (mean - overall mean)^2 is a quadratic form in the estimates. Its expectation is trace(form V).
    form = np.kron(np.diag(n) - np.outer(n, n) / n.sum(), np.eye(outcomes))
    between = (n[:, None] * (estimate - np.average(estimate, axis=0, weights=n)) ** 2).sum()
    effects = form @ covariance
    expected = np.trace(effects)
    # Both degrees of freedom are Satterthwaite's.
    by_group = (np.diag(form) * np.diag(covariance)).reshape(-1, outcomes).sum(axis=1)
    df1 = expected**2 / (effects * effects.T).sum()
    df2 = by_group.sum() ** 2 / (by_group**2 / df).sum()
    return F(between / expected, df1, min(df2, df1 * design_df))
