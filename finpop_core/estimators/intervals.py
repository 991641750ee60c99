"""Standard and cautious intervals. docs/methods.md states the rules, and docs/validation.md measures their coverage.

A function `..._limits` takes a column of tail probabilities last, and returns a row of limits for each.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.thresholds import WIDENING_TOLERANCE
from finpop_core.estimators.estimate import Estimate, Limits, bernoulli_variance, t_quantile
from finpop_core.estimators.fit import DesignBasedFit

INTERVALS = {"auto": "Cautious", "classical": "Standard", "logit": "Standard, with logit limits for shares"}
TAILS_95 = np.array([[0.025], [0.975]])


def check_interval(interval: str, statistic: str) -> None:
    """The keyword `interval`."""
    one_of("kind of interval", interval, INTERVALS)
    if interval == "logit" and statistic != "proportion":
        raise InputError(f"A logit interval is for a share, not for a {statistic}.", "Use interval='classical'.")


def impossible_share(share: np.ndarray) -> np.ndarray:
    """Below 0 or above 1, by more than rounding."""
    return np.abs(share - 0.5) > 0.5 + 1e-12


# --- Standard limits, other than t


def _varies(share: Estimate) -> np.ndarray:
    """The shares that are neither 0 nor 1, and have a standard error."""
    return (share.estimate > 1e-12) & (share.estimate < 1 - 1e-12) & (share.se > 1e-12)


def korn_graubard_limits(
    share: Estimate,
    n: np.ndarray,
    exact: np.ndarray,
    tails: np.ndarray,
    *,
    inflation: np.ndarray | float = 1.0,
    jeffreys: bool = False,
) -> np.ndarray:
    """Clopper-Pearson limits for a simple random sample as precise as this one (Korn and Graubard 1998).

    Args:
        share: the estimated shares.
        n: the sample's size, which stands in for the effective size where a share is 0 or 1.
        exact: the shares that have no sampling error.
        tails: a column of tail probabilities.
        inflation: multiplies the standard error, also that which `n` stands for.
        jeffreys: add half an observation on each side, and not a whole one on the far side.
    """
    p = share.estimate
    effective_n = np.where(_varies(share), divide(bernoulli_variance(p), share.se**2), n) / inflation**2
    # The beta quantile fails for a share that is known but for rounding, whose effective sample is astronomical.
    effective_n = np.where(impossible_share(p), np.nan, np.minimum(effective_n, 1e12))
    # Their (2.2): few degrees of freedom cost as much sample as they widen a t interval.
    simple_df = np.maximum(n - 1, 1)
    t_ratio = divide(t_quantile(simple_df, tails), t_quantile(np.minimum(share.df, simple_df), tails), 1)
    trials = effective_n * t_ratio**2
    hits = p * trials
    misses = (1 - p) * trials
    upper = tails > 0.5
    added = 0.5 if jeffreys else upper
    limits = special.betaincinv(hits + added, misses + 1 - added, tails)
    at_the_end = np.where(upper, misses, hits) <= 1e-9
    return np.where(exact, p, np.where(at_the_end, upper, limits))


def logit_limits(share: Estimate, n: np.ndarray, exact: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """A t interval for the log odds, transformed back. A share of 0 or 1 has none, and gets Korn and Graubard's."""
    p = share.estimate
    inside = _varies(share)
    log_odds = Estimate(special.logit(np.where(inside, p, 0.5)), divide(share.se, bernoulli_variance(p), 0), share.df)
    return np.where(inside, special.expit(log_odds.t_limits(tails)), korn_graubard_limits(share, n, exact, tails))


def _as_counted(share: Estimate, fit: DesignBasedFit) -> Estimate:
    """Where the sample has cases but shows no variance, its size sets the limits, under an opinion too."""
    counted = fit.spread.no_variance & ~fit.lone & (bernoulli_variance(fit.estimate) > 1e-12)
    return Estimate(share.estimate, np.where(counted, 0, share.se), share.df)


def within_range(share: Estimate) -> Estimate:
    """Shares whose limits have lost their impossible part. They still hold an estimate that is itself out of range."""
    return replace(share, ends=partial(_clipped_limits, share))


def _clipped_limits(share: Estimate, tails: np.ndarray) -> np.ndarray:
    return np.clip(share.limits(tails), np.minimum(share.estimate, 0), np.maximum(share.estimate, 1))


# --- Cautious limits


def skewed_t_limits(spread: Estimate, skewness: np.ndarray | float, tails: np.ndarray) -> np.ndarray:
    """t limits, with the long side extended by the first term of the Edgeworth expansion (Johnson 1978; Hall 1992).

    That term takes the normal quantile z to z + skewness (2 z^2 + 1) / 6. The short side is left as it is.
    """
    z = special.ndtri(tails)
    long_side = z * skewness > 0
    extension = long_side * skewness * divide(2 * z**2 + 1, 6 * z, 0)
    return spread.estimate + spread.se * t_quantile(spread.df, tails) * (1 + extension)


def corrected(fit: DesignBasedFit, from_sample: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The inflation of a standard error and its degrees of freedom, if this share of its square is the sample's."""
    correction = fit.correction
    return np.sqrt(1 + from_sample * (correction.inflation**2 - 1)), divide(correction.df, from_sample, np.inf)


def cautious_limits(
    spread: Estimate, fit: DesignBasedFit, from_sample: np.ndarray | float = 1.0, *, jeffreys: bool = False
) -> Limits:
    """Limits with the small-sample correction applied to the share `from_sample` of each variance."""
    inflation, df = corrected(fit, from_sample)
    df = np.minimum(df, spread.df)
    if fit.shares:
        share = _as_counted(replace(spread, df=df), fit)
        return partial(korn_graubard_limits, share, fit.n, fit.exact, inflation=inflation, jeffreys=jeffreys)
    inflated = Estimate(spread.estimate, spread.se * inflation, df)
    return partial(skewed_t_limits, inflated, fit.correction.skewness * from_sample**1.5)


def widen(standard: Estimate, cautious: Limits, floor: np.ndarray | float = -np.inf) -> Estimate:
    """`standard`, with each side moved out to the cautious limit where that lies noticeably further.

    A side of the 95% interval stays if it would grow by under the tolerance, and moves in full from twice that.
    """
    usual = standard.limits(TAILS_95)
    half_width = np.nan_to_num(usual[1] - usual[0]) / 2
    outward = np.nan_to_num((cautious(TAILS_95) - usual) * [[-1], [1]])
    if standard.draws is not None:
        # Simulated limits may fall short by chance. The standard error of a normal 2.5% point is 2.67 / sqrt(draws).
        outward -= np.nan_to_num(standard.se) * 2.67 / np.sqrt(len(standard.draws))
    real = outward > 1e-10 * np.abs(np.nan_to_num(standard.estimate))
    growth = divide(outward, half_width, 1) * real
    return moved_out(standard, cautious, np.clip(growth / WIDENING_TOLERANCE - 1, 0, 1), floor)


def moved_out(standard: Estimate, cautious: Limits, amount: np.ndarray, floor: np.ndarray | float) -> Estimate:
    """`standard`, with its lower and upper limits moved this `amount` (2 x rows) of the way to the cautious ones."""
    if not amount.any():
        return standard
    ends = partial(_moved_limits, standard, cautious, amount, floor)
    widened = (ends(TAILS_95) != standard.limits(TAILS_95)).any(axis=0) & amount.any(axis=0)
    return replace(standard, ends=ends, classical=standard, widened=widened)


def _moved_limits(
    standard: Estimate, cautious: Limits, amount: np.ndarray, floor: np.ndarray | float, tails: np.ndarray
) -> np.ndarray:
    """A limit only moves outward, and a lower one stops at the floor."""
    usual = standard.limits(tails)
    lower = tails < 0.5
    moved = usual + np.where(lower, amount[0], amount[1]) * np.nan_to_num(cautious(tails) - usual)
    return np.where(lower, np.clip(moved, np.minimum(usual, floor), usual), np.maximum(moved, usual))


def with_limits(
    spread: Estimate, fit: DesignBasedFit, interval: str, from_sample: np.ndarray | float = 1.0
) -> Estimate:
    """`spread` with the limits that the keyword `interval` asks for.

    Args:
        spread: the design-based estimates, or those that an opinion has adjusted.
        fit: the design-based estimates of the same rows.
        interval: one of `INTERVALS`.
        from_sample: the share of each variance that comes from the sample, and not from an opinion.
    """
    if fit.shares:
        limits = logit_limits if interval == "logit" else korn_graubard_limits
        spread = replace(spread, ends=partial(limits, _as_counted(spread, fit), fit.n, fit.exact))
    if interval != "auto":
        return spread
    return widen(spread, cautious_limits(spread, fit, from_sample), fit.floor)
