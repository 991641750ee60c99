"""How many units to sample: for a margin of error, for a budget, or to show that failures are rare."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from finpop.planning.allocation import ALLOCATIONS, ROUNDING, Strata, smallest, whole_within
from finpop.planning.opinion import Opinion
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, one_of, refuse_unused
from finpop_core.base.limits import within
from finpop_core.estimators.doubt import check_doubt
from finpop_core.priors.categorical import CategoricalPrior

MOST_FOR_A_LIMIT = 1_000_000
_A_FRACTION = "Give a number above 0 and below 1."


@dataclass(frozen=True, eq=False)
class Plan:
    """A sample size.

    Attributes:
        n: the units to draw, and `exact` the same before rounding. `responses` of them are expected to answer.
        margin: the margin of error to expect. For a rare failure it is the limit.
        margin_alone: the same from the sample alone, as when it overrules the opinion.
        table: for each stratum its `size`, `exact`, `n` and own `margin`.
        cluster_size: the answers in each cluster.
        margin_at: the margin from a number of units drawn, and from a multiple of the guessed spread.
    """

    n: int
    exact: float
    responses: float
    margin: float
    margin_alone: float
    cost: float
    table: pd.DataFrame
    cluster_size: float = 1
    margin_at: Callable[[float, float], float] | None = None


def _rounded_up(x: Any) -> Any:
    """A whole number is not raised by its rounding error."""
    return np.ceil(x - ROUNDING)


def _cluster_size(given: float | None, icc: float, cost_ratio: float) -> float:
    """The answers in each cluster: by default the most economical, if a cluster costs `cost_ratio` answers."""
    if given is not None:
        return within("The size of a cluster", given, "Give a number from 1.", low=1, closed="left")
    if icc and cost_ratio:
        return max(math.sqrt(cost_ratio * (1 - icc) / icc), 1.0)
    if icc or cost_ratio:
        raise InputError("The clusters have no size.", "Give cluster_size=, or both icc= and cluster_cost=.")
    return 1.0


def _described(strata: pd.DataFrame | None, population: float | None, **given: float | None) -> pd.DataFrame:
    """A row for each stratum, with whatever its own columns do not say taken from the whole population's figures."""
    if strata is None:
        size = math.inf if population is None else population
        size = within("The population", size, "Give a number from 2.", low=2, closed="both")
        table = pd.DataFrame({"size": [size]}, ["All"])
    elif not isinstance(strata, pd.DataFrame) or "size" not in strata or strata.empty:
        raise InputError("The strata are not a table with a column 'size'.", "Give a row for each stratum.")
    else:
        refuse_unused("A plan's table of strata has", strata, ("size", *given), "Put the labels in the index.")
        table = pd.DataFrame({name: columns.numbers(strata, name, complete=True) for name in strata}, strata.index)
        sizes = table["size"]
        if sizes.min() < 1 or population not in (None, sizes.sum()):
            raise InputError("A stratum is empty, or the sizes do not add up to the population.", "Check the sizes.")
    return table.assign(**{name: value for name, value in given.items() if name not in table and value is not None})


def _with_spread_of(opinion: Opinion, table: pd.DataFrame) -> pd.DataFrame:
    """Where no spread was guessed, the opinion supplies one if it speaks of one."""
    has_sd = "sd" in table
    if opinion.is_share and has_sd:
        raise InputError("The opinion is about a share, and the plan about a mean.", "Give share=.")
    if has_sd or "share" in table:
        return table
    if opinion.is_share:
        return table.assign(share=opinion.m)
    return table if opinion.sd is None else table.assign(sd=opinion.sd)


def _unit_variances(table: pd.DataFrame) -> np.ndarray:
    has_sd = "sd" in table
    if has_sd == ("share" in table):
        raise InputError("A plan needs one guess of the spread.", "Give either sd= for a mean, or share= for a share.")
    if has_sd:
        # One of several strata may have no spread.
        closed: Any = "left" if len(table) > 1 else "neither"
        return np.square([within("The spread", each, closed=closed) for each in table["sd"]])
    p = np.array([within("The share, as a fraction,", each, _A_FRACTION, high=1) for each in table["share"]])
    # S^2 = N / (N - 1) p (1 - p).
    return p * (1 - p) / (1 - 1 / np.maximum(table["size"].to_numpy(), 2))


def _for_each_group(strata: Strata, wanted: float, planned: bool) -> np.ndarray:
    """Each group gets the variance `wanted`. Unplanned groups get their shares of one sample, so the neediest rules."""
    own = np.maximum(1 / (wanted / np.maximum(strata.S2, 1e-300) + 1 / strata.N), strata.least)
    if planned:
        return own
    # A random group size costs about 1 - W more units (Cochran 1977, section 5A.9).
    W = strata.W
    return W * min(((own + 1 - W) / W).max(), strata.N.sum())


def _for_a_budget(strata: Strata, allocation: str, budget: float, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The answers that the budget buys in each stratum, and the whole units to draw for them."""
    per_unit = strata.cost * rate
    if (least := np.ceil(strata.least / rate) @ per_unit) > budget:
        raise InputError(f"The smallest sample, two in each stratum, costs {least:,.6g}.", "Raise the budget.")
    exact = smallest(partial(strata.allocated, allocation), lambda n: n @ strata.cost >= budget)
    return exact, whole_within(exact / rate, per_unit, budget)


def _answers_for_a_limit(limit: float, expected: float, N: float, prior: object, level: float) -> int:
    """The first size at which the upper bound for the share of failures is under the limit."""
    from scipy import stats

    n = np.arange(1, min(N, MOST_FOR_A_LIMIT) + 1)
    failures = expected * n
    if prior is not None:
        if not isinstance(prior, CategoricalPrior):
            raise InputError("A limit needs an opinion about shares.", "Give one whose first category is the failure.")
        opinion = Opinion.of(prior)
        m = opinion.m
        worth = m * (1 - m) / opinion.c - 1
        above = 1 - special.betainc(worth * m + failures, worth * (1 - m) + n - failures, limit)
    elif math.isfinite(N):
        tried = slice(20_000)
        above = stats.hypergeom.cdf(_rounded_up(failures[tried]), round(N), _rounded_up(limit * N), n[tried])
    else:
        above = stats.binom.cdf(_rounded_up(failures), n, limit)
    enough = above < 1 - level
    if not enough.any():
        raise InputError("No sample of a practical size shows that.", "Raise the limit, or expect fewer failures.")
    return int(n[enough.argmax()])


def _for_a_limit(
    limit: float,
    share: float | None,
    population: float | None,
    prior: object,
    *,
    level: float,
    rate: float,
    unit_cost: float,
) -> Plan:
    """The simple random sample that shows failures to be under a limit, if their expected `share` is found."""
    table = _described(None, population)
    size = table["size"].item()
    limit = within("The limit, as a fraction,", limit, _A_FRACTION, high=1)
    remedy = "Give a number from 0 and below the limit."
    expected = within("The expected share of failures", share or 0, remedy, high=limit, closed="left")
    answers = _answers_for_a_limit(limit, expected, size, prior, level)
    asked = answers / rate
    n = int(_rounded_up(asked))
    if n > size:
        raise InputError("Too few would answer, even if all were asked.", "Raise the limit or the response rate.")
    table = table.assign(exact=asked, n=n, margin=limit)
    return Plan(n, asked, answers, margin=limit, margin_alone=math.nan, cost=n * unit_cost, table=table)


def sample_size(
    margin: float | None = None,
    *,
    sd: float | None = None,
    share: float | None = None,
    population: float | None = None,
    statistic: str = "mean",
    prior: object = None,
    doubt: float = 0.0,
    strata: pd.DataFrame | None = None,
    allocation: str = "proportional",
    groups: str | None = None,
    cluster_size: float | None = None,
    icc: float = 0.0,
    response_rate: float = 1.0,
    budget: float | None = None,
    unit_cost: float = 1.0,
    cluster_cost: float = 0.0,
    limit: float | None = None,
    level: float = 0.95,
) -> Plan:
    """The sample for a margin of error, a budget or a limit. Give one of those three.

    For a simple random sample n = z^2 S^2 / (e^2 + z^2 S^2 / N). Clusters of b multiply S^2 by 1 + (b - 1) icc.

    Args:
        margin: half the width of the interval. For a share it is a fraction.
        sd: the guessed standard deviation between units. An opinion may supply it.
        share: in place of `sd`, the guessed share. With `limit` it is the share of failures to expect; by default 0.
        population: its size; by default endless.
        statistic: "mean", which covers shares, or "total", which needs the population's size.
        prior: an opinion about the whole population, which will be used with the sample.
        doubt: as for the estimators.
        strata: a row for each, with its `size` and, where they differ, its `sd` or `share` and its `cost`.
        allocation: "proportional", "optimal" (Neyman's, with costs) or "equal" for equally precise strata.
        groups: the margin is wanted in each row of `strata`, as "planned" groups or as "unplanned" ones.
        cluster_size: the answers in each cluster. With `cluster_cost` it is by default the most economical.
        icc: how alike the units of a cluster are, from 0 to 1.
        response_rate: the fraction of the units drawn that will answer.
        budget: what may be spent. With the default cost it is a number of units.
        unit_cost: of each unit drawn.
        cluster_cost: of reaching each cluster.
        limit: the share that failures are to be shown to be under, with one-sided confidence `level`.
        level: the interval's confidence.

    Example:
        >>> sample_size(10, sd=128, population=6194).n, sample_size(0.03, share=0.5).n, sample_size(limit=0.05).n
        (572, 1068, 59)
    """
    limits.check_level(level)
    one_of("statistic for a plan", statistic, ("mean", "total", "proportion"))
    one_of("kind of groups", groups, (None, "planned", "unplanned"))
    one_of("allocation", allocation, ALLOCATIONS)
    for name, value in {"sd": sd, "share": share, "population": population}.items():
        limits.require(name, value, Real | None, "a number")
    has_opinion = prior is not None
    doubt = check_doubt(doubt, has_opinion)
    rate = within("The response rate", response_rate, "Give a number above 0 to 1.", high=1, closed="right")
    icc = within("The correlation within clusters", icc, "Give a number from 0 to 1.", high=1, closed="both")
    unit_cost = within("The cost of a unit", unit_cost)
    cluster_cost = within("The cost of a cluster", cluster_cost, "Give a number from 0.", closed="left")
    if sum(each is not None for each in (margin, budget, limit)) != 1:
        raise InputError("A plan needs one aim.", "Give a margin, a budget or a limit.")
    b = _cluster_size(cluster_size, icc, cluster_cost * rate / unit_cost)
    is_total = statistic == "total"
    is_allocated = allocation != "proportional"
    if (strata is None and (groups or is_allocated)) or (groups and is_allocated):
        raise InputError(
            "An allocation, or else a margin in each group, needs strata.", "Give strata= and one of them."
        )
    if groups and (has_opinion or margin is None or is_total):
        raise InputError("Groups are planned for a margin on a mean or a share, with no opinion.", "Leave one out.")

    if limit is not None:
        if sd is not None or strata is not None or cluster_size or icc or doubt or is_total:
            raise InputError("A limit is planned for a simple random sample, with no doubt.", "Leave out the rest.")
        return _for_a_limit(limit, share, population, prior, level=level, rate=rate, unit_cost=unit_cost)

    opinion = Opinion.of(prior) if has_opinion else None
    table = _described(strata, population, sd=sd, share=share, cost=unit_cost)
    if opinion:
        table = _with_spread_of(opinion, table)
    sizes = table["size"].to_numpy()
    N = sizes.sum()
    if is_total and math.isinf(N):
        raise InputError("A total needs the population's size.", "Give population=.")
    costs = table["cost"].to_numpy()
    if costs.min() <= 0:
        raise InputError("A stratum's units cost nothing.", "Give each a cost above zero.")
    unit = _unit_variances(table)
    # From here on a sample is counted in answers, but for `drawn`.
    per_answer = costs / rate + cluster_cost / b
    most = sizes * rate
    layers = Strata(sizes, unit * (1 + (b - 1) * icc), per_answer, most)
    z = special.ndtri((1 + level) / 2)
    multiplier = z * N if is_total else z

    def reached(n: np.ndarray, spread: float = 1, alone: bool = False) -> float:
        factor = spread**2
        variance = factor * layers.variance(n)
        if opinion and not alone:
            variance = opinion.variance(variance, factor * float(layers.W @ unit), N, doubt)
        return multiplier * math.sqrt(variance)

    if budget is not None:
        exact, drawn = _for_a_budget(layers, allocation, within("The budget", budget), rate)
    else:
        e = within("The margin of error", margin)
        if "share" in table and not is_total:
            within("The margin of error", margin, _A_FRACTION, high=1)
        if groups:
            exact = _for_each_group(layers, (e / z) ** 2, groups == "planned")
        else:
            exact = smallest(partial(layers.allocated, allocation), lambda n: reached(n) <= e)
        slack = 1 + 1e-9
        if (exact > most * slack).any() or (not groups and reached(exact) > e * slack):
            raise InputError("Too few would answer, even if all were asked.", "Accept a wider margin.")
        drawn = _rounded_up(exact / rate)

    answers = exact.sum()

    def margin_at(units: float, spread: float) -> float:
        return reached(np.minimum(exact * units * rate / answers, most), spread)

    answering = drawn * rate
    each = z * np.sqrt(layers.variances(answering)) * (sizes if is_total else 1)
    asked = float(answers / rate)
    n = int(_rounded_up(asked) if groups == "unplanned" else drawn.sum())
    return Plan(
        n,
        exact=asked,
        responses=n * rate,
        margin=reached(answering),
        margin_alone=reached(answering, alone=True),
        cost=float(drawn @ per_answer * rate),
        table=table[["size"]].assign(exact=exact / rate, n=drawn.astype(int), margin=each),
        cluster_size=b,
        margin_at=margin_at,
    )
