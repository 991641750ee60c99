"""Widening an interval where the usual one is known to cover too seldom. docs/validation.md measures these rules."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.base.errors import one_of, quoted
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Partition
from finpop_core.design.small_sample import FEW, SmallSampleCorrection
from finpop_core.design.statistic import Statistic
from finpop_core.estimators import wording
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import Sample
from finpop_core.estimators.shares import BetaLimits

Limits = Callable[[np.ndarray], np.ndarray]
INTERVALS = ("auto", "classical")
USUAL = np.array([[0.025], [0.975]])
# A side of the 95% interval is left alone if it would grow by under 4%, and is corrected in full from 8%.
FADE = (0.04, 0.08)


def is_auto(interval: str) -> bool:
    """Whether the keyword `interval` asks for corrected limits."""
    one_of("kind of interval", interval, INTERVALS)
    return interval == "auto"


@dataclass(frozen=True, eq=False)
class SkewedT:
    """t limits, with the long side extended by lean (2 t^2 + 1) / 6 standard errors (after Hall 1992).

    The lean was measured on `n` units. A small sample understates it, most of all when it has missed the tail.
    """

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    lean: np.ndarray | float
    n: np.ndarray

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        t = special.stdtrit(np.minimum(self.df, 1e15), tails)
        # The expansion is in normal quantiles; with very few degrees of freedom t^2 would swamp it.
        square = np.minimum(t * t, special.stdtrit(10, tails) ** 2)
        lean = self.lean * (1 + 15 / np.maximum(self.n, FEW))
        return self.estimate + self.se * (t + (t * lean > 0) * lean * (2 * square + 1) / 6)


@dataclass(frozen=True, eq=False)
class Widened:
    """Classical limits moved toward corrected ones. `amount` (2 x rows) is how far, on the lower and the upper side."""

    classical: Estimate
    corrected: Limits
    amount: np.ndarray
    floor: float = -np.inf

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        usual, amount = self.classical.limits(tails), np.where(tails < 0.5, *self.amount[:, None])
        moved = np.where(amount > 0, usual + amount * np.nan_to_num(self.corrected(tails) - usual), usual)
        return np.where(tails < 0.5, np.clip(moved, np.minimum(usual, self.floor), usual), np.maximum(moved, usual))


@dataclass(frozen=True, eq=False)
class Stretched:
    """A spread's limits, further from its estimate by what a t distribution adds to a normal one, and by `factor`."""

    spread: Estimate
    df: np.ndarray
    factor: np.ndarray

    def __call__(self, tails: np.ndarray) -> np.ndarray:
        stretch = self.factor * divide(special.stdtrit(self.df, tails), special.ndtri(tails), 1)
        return self.spread.estimate + stretch * (self.spread.limits(tails) - self.spread.estimate)


def widen(classical: Estimate, corrected: Limits, floor: float = -np.inf, against: Limits | None = None) -> Estimate:
    """`classical`, with the corrected limits wherever they lie noticeably further out, but not below `floor`.

    For simulated limits, whose noise must not sway that judgement, it is made `against` smooth ones as well, and the
    simulated ones must fall twice as far short.
    """
    usual, outward = classical.limits(USUAL), np.array([[-1.0], [1.0]])
    half, wanted = np.nan_to_num(usual[1] - usual[0]) / 2, corrected(USUAL)
    extra = np.nan_to_num(outward * (wanted - usual))
    if against is not None:
        extra = np.maximum(np.nan_to_num(outward * (wanted - against(USUAL))), extra - FADE[0] * half)
    extra = np.where(extra > 1e-10 * np.abs(np.nan_to_num(classical.estimate)), extra, 0)
    growth = divide(extra, half, 1) * (extra > 0)
    amount = np.interp(growth, FADE, (0, 1))
    if not amount.any():
        return classical
    ends = Widened(classical, corrected, amount, floor)
    return replace(
        classical, ends=ends, classical=classical, widened=(ends(USUAL) != usual).any(axis=0) & amount.any(axis=0)
    )


@dataclass(frozen=True, eq=False)
class Reliance:
    """How a result leans on the design-based estimate of each of its rows.

    Attributes:
        design: that estimate's covariance, `rough` what may upset its interval, and `n` its sample.
        kept: the share of its variance that is in the result: 1 with no prior.
        worth: the observations that a prior adds to what is known about the spread.
    """

    design: Covariance
    rough: SmallSampleCorrection
    n: np.ndarray
    kept: np.ndarray | float = 1.0
    worth: np.ndarray | float = 0.0

    @classmethod
    def of(cls, groups: Partition, statistic: Statistic) -> "Reliance":
        design = groups.covariance(statistic)
        return cls(
            design, SmallSampleCorrection.of(groups, statistic, design), np.repeat(groups.n, len(statistic.scores))
        )

    def row(self, at: int) -> "Reliance":
        """For one row, under any number of priors."""
        design, rough = self.design, SmallSampleCorrection(*(each[[at]] for each in vars(self.rough).values()))
        return Reliance(
            replace(design, **{name: getattr(design, name)[[at]] for name in ("variances", "df", "exact")}),
            rough,
            self.n[[at]],
        )


def corrected(sample: Sample, spread: Estimate, reliance: Reliance) -> Estimate:
    """Any method's spread, widened for what is rough in the part of it that comes from the sample.

    A share keeps Korn and Graubard's limits if it has them, and otherwise gets those of Jeffreys's prior.
    """
    rough, shares = reliance.rough, sample.question.statistic == "proportion"
    sampled = np.nan_to_num(reliance.kept * reliance.design.variances)
    variance = np.maximum(spread.se**2, sampled)
    share = divide(sampled, variance, 1)
    se = np.sqrt(variance + sampled * (rough.inflation**2 - 1))
    df = np.minimum(divide(rough.df + reliance.worth, share, np.inf), 1e15)
    if shares:
        n, jeffreys = reliance.n + reliance.worth, not isinstance(spread.ends, BetaLimits)
        return widen(spread, BetaLimits(spread.estimate, se, df, n, reliance.design.exact, jeffreys), 0)
    limits = SkewedT(spread.estimate, se, df, rough.lean * share**1.5, reliance.n)
    if spread.draws is None:
        return widen(spread, limits, floor_of(sample))
    # Draws are held to the interval that the design would give, itself corrected only where that is called for.
    plain = Estimate(spread.estimate, np.sqrt(variance), divide(reliance.design.df + reliance.worth, share, np.inf))
    return widen(spread, widen(plain, limits).limits, floor_of(sample), spread.t_limits)


def floor_of(sample: Sample) -> float:
    """Widening never takes a variable below zero that has no value there."""
    return 0.0 if min(sample.y.min(), sample.x.min()) >= 0 else -np.inf


def widening_note(spread: Estimate, labels: Sequence[Label], reasons: Mapping[str, np.ndarray | bool]) -> list[Note]:
    """Which intervals were widened, by how much, and which of `reasons` hold for them."""
    if spread.classical is None or spread.widened is None or not (rows := spread.widened & ~np.isnan(spread.se)).any():
        return []
    before, after = (np.diff(each.limits(USUAL), axis=0)[0, rows] for each in (spread.classical, spread))
    growth = divide(after, before, np.inf).max() - 1
    amount = f", by up to {growth:.0%}," if 0.005 < growth < 10 else ""
    named = dict.fromkeys(text(labels[row]) for row in np.flatnonzero(rows).tolist())
    why = [reason for reason, where in reasons.items() if np.any(where & rows)]
    why = why or ["the sample is small" if spread.draws is None else "the draws fell short of the design's interval"]
    whose = "The interval was" if len(labels) == 1 else f"Intervals for {quoted(named, 5)} were"
    note = wording.WIDENED(
        labels=list(named), single=len(labels) == 1, whose=whose, amount=amount, why=" and ".join(why)
    )
    return [note]
