"""How many units to sample: for a margin of error, for a budget, or to show that failures are rare."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from finpop.planning.allocation import ALLOCATIONS, Strata
from finpop.planning.opinion import Opinion
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.estimators.doubt import check_doubt
from finpop_core.priors.categorical import CategoricalPrior

MOST_FOR_A_LIMIT = 1_000_000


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


def _within(name: str, value: object, low: float, high: float, closed: str = "") -> float:
    """`closed` lists the ends that are allowed: "[", "]" or both."""
    number = float(value) if isinstance(value, Real) else math.nan
    if not (low < number < high or (number == low and "[" in closed) or (number == high and "]" in closed)):
        span = (
            f"{'from' if '[' in closed else 'above'} {low:g}"
            + f" {'to' if ']' in closed else 'and below'} {high:g}" * (high < math.inf)
        )
        raise InputError(f"The {name} is {value}.", f"Give a number {span}.")
    return number


def _described(strata: pd.DataFrame | None, population: float | None, given: dict[str, float | None]) -> pd.DataFrame:
    """A row for each stratum, with whatever its own columns do not say taken from the whole population's figures."""
    if strata is None:
        size = math.inf if population is None else _within("population", population, 2, math.inf, "[]")
        table = pd.DataFrame({"size": [size]}, ["All"])
    elif not isinstance(strata, pd.DataFrame) or "size" not in strata or strata.empty:
        raise InputError("The strata are not a table with a column 'size'.", "Give a row for each stratum.")
    elif unknown := [name for name in strata if name not in ("size", *given)]:
        raise InputError(f"A plan has no use for the columns {quoted(unknown)}.", "Put the labels in the index.")
    else:
        table = pd.DataFrame({name: columns.numbers(strata, name, complete=True) for name in strata}, strata.index)
        if table["size"].min() < 1 or population not in (None, table["size"].sum()):
            raise InputError("A stratum is empty, or the sizes do not add up to the population.", "Check the sizes.")
    return table.assign(**{name: value for name, value in given.items() if name not in table and value is not None})


def _unit_variances(table: pd.DataFrame) -> np.ndarray:
    if ("sd" in table) == ("share" in table):
        raise InputError("A plan needs one guess of the spread.", "Give either sd= for a mean, or share= for a share.")
    if "sd" in table:
        sd = np.array([_within("spread", each, 0, math.inf, "[" * (len(table) > 1)) for each in table["sd"]])
        return sd**2
    p = np.array([_within("share, as a fraction,", each, 0, 1) for each in table["share"]])
    # S^2 = N / (N - 1) p (1 - p).
    return p * (1 - p) / (1 - 1 / np.maximum(table["size"].to_numpy(), 2))


def _for_each_group(strata: Strata, wanted: float, planned: bool) -> np.ndarray:
    """Each group gets the variance `wanted`. Unplanned groups get their shares of one sample, so the neediest rules."""
    own = np.maximum(1 / (wanted / np.maximum(strata.S2, 1e-300) + 1 / strata.N), strata.least)
    if planned:
        return own
    # A random group size costs about 1 - W more units (Cochran 1977, section 5A.9).
    return strata.W * min(((own + 1 - strata.W) / strata.W).max(), strata.N.sum())


def _for_a_limit(limit: float, expected: float, N: float, prior: object, level: float) -> int:
    """The first size at which the upper bound for the share of failures is under the limit."""
    from scipy import stats

    n = np.arange(1, min(N, MOST_FOR_A_LIMIT) + 1)
    failures = expected * n
    if prior is not None:
        if not isinstance(prior, CategoricalPrior):
            raise InputError("A limit needs an opinion about shares.", "Give one whose first category is the failure.")
        opinion = Opinion.of(prior)
        worth = opinion.m * (1 - opinion.m) / opinion.c - 1
        above = 1 - special.betainc(worth * opinion.m + failures, worth * (1 - opinion.m) + n - failures, limit)
    elif math.isfinite(N):
        n = n[:20_000]
        above = stats.hypergeom.cdf(np.ceil(failures[: len(n)] - 1e-9), round(N), math.ceil(limit * N - 1e-9), n)
    else:
        above = stats.binom.cdf(np.ceil(failures - 1e-9), n, limit)
    if not (above < 1 - level).any():
        raise InputError("No sample of a practical size shows that.", "Raise the limit, or expect fewer failures.")
    return int(n[np.argmax(above < 1 - level)])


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
    doubt = check_doubt(doubt, prior is not None)
    rate = _within("response rate", response_rate, 0, 1, "]")
    icc = _within("correlation within clusters", icc, 0, 1, "[]")
    unit_cost = _within("cost of a unit", unit_cost, 0, math.inf)
    cluster_cost = _within("cost of a cluster", cluster_cost, 0, math.inf, "[")
    if sum(each is not None for each in (margin, budget, limit)) != 1:
        raise InputError("A plan needs one aim.", "Give a margin, a budget or a limit.")
    if cluster_size is None and cluster_cost and icc:
        cluster_size = max(math.sqrt(cluster_cost * rate / unit_cost * (1 - icc) / icc), 1)
    if cluster_size is None and (icc or cluster_cost):
        raise InputError("The clusters have no size.", "Give cluster_size=, or both icc= and cluster_cost=.")
    b = _within("size of a cluster", 1 if cluster_size is None else cluster_size, 1, math.inf, "[")
    if (strata is None and (groups or allocation != "proportional")) or (groups and allocation != "proportional"):
        raise InputError(
            "An allocation, or else a margin in each group, needs strata.", "Give strata= and one of them."
        )
    if groups and (prior is not None or margin is None or statistic == "total"):
        raise InputError("Groups are planned for a margin on a mean or a share, with no opinion.", "Leave one out.")

    if limit is not None:
        if sd is not None or strata is not None or cluster_size is not None or doubt or statistic == "total":
            raise InputError("A limit is planned for a simple random sample, with no doubt.", "Leave out the rest.")
        table = _described(None, population, {})
        limit = _within("limit, as a fraction,", limit, 0, 1)
        expected = _within("expected share of failures", share or 0, 0, limit, "[")
        answers = _for_a_limit(limit, expected, table["size"].item(), prior, level)
        if (n := math.ceil(answers / rate - 1e-9)) > table["size"].item():
            raise InputError("Too few would answer, even if all were asked.", "Raise the limit or the response rate.")
        table = table.assign(exact=answers / rate, n=n, margin=limit)
        return Plan(n, answers / rate, answers, margin=limit, margin_alone=math.nan, cost=n * unit_cost, table=table)

    opinion = None if prior is None else Opinion.of(prior)
    if opinion and sd is None and share is None and not {"sd", "share"} & set(() if strata is None else strata):
        sd = opinion.sd
        share = opinion.m if opinion.is_share else None
    table = _described(strata, population, {"sd": sd, "share": share, "cost": unit_cost})
    if opinion and opinion.is_share and "sd" in table:
        raise InputError("The opinion is about a share, and the plan about a mean.", "Give share=.")
    N = table["size"].to_numpy()
    if statistic == "total" and N.sum() == math.inf:
        raise InputError("A total needs the population's size.", "Give population=.")
    if table["cost"].min() <= 0:
        raise InputError("A stratum's units cost nothing.", "Give each a cost above zero.")
    unit = _unit_variances(table)
    # From here on a sample is counted in answers.
    per_answer = table["cost"].to_numpy() / rate + cluster_cost / b
    layers = Strata(N, unit * (1 + (b - 1) * icc), per_answer, most=N * rate)
    z = special.ndtri((1 + level) / 2) * (N.sum() if statistic == "total" else 1)

    def reached(n: np.ndarray, spread: float = 1, alone: bool = False) -> float:
        variance = spread**2 * layers.variance(n)
        if opinion and not alone:
            variance = opinion.variance(variance, spread**2 * float(layers.W @ unit), N.sum(), doubt)
        return z * math.sqrt(variance)

    if budget is not None:
        money = _within("budget", budget, 0, math.inf)
        if (least := np.ceil(layers.least / rate) @ (per_answer * rate)) > money:
            raise InputError(f"The smallest sample, two in each stratum, costs {least:,.6g}.", "Raise the budget.")
        exact = layers.smallest(allocation, lambda n: n @ per_answer >= money)
        drawn = replace(layers, cost=per_answer * rate).whole_within(exact / rate, money)
    else:
        e = _within("margin of error", margin, 0, 1 if "share" in table and statistic != "total" else math.inf)
        if groups:
            exact = _for_each_group(layers, (e / z) ** 2, groups == "planned")
        else:
            exact = layers.smallest(allocation, lambda n: reached(n) <= e)
        if (exact > layers.most * (1 + 1e-9)).any() or (not groups and reached(exact) > e * (1 + 1e-9)):
            raise InputError("Too few would answer, even if all were asked.", "Accept a wider margin.")
        drawn = np.ceil(exact / rate - 1e-9)

    def margin_at(units: float, spread: float) -> float:
        return reached(np.minimum(exact * units * rate / exact.sum(), layers.most), spread)

    each = special.ndtri((1 + level) / 2) * np.sqrt(layers.variances(drawn * rate)) * (N if statistic == "total" else 1)
    n = math.ceil(exact.sum() / rate - 1e-9) if groups == "unplanned" else int(drawn.sum())
    return Plan(
        n,
        exact=float(exact.sum() / rate),
        responses=n * rate,
        margin=reached(drawn * rate),
        margin_alone=reached(drawn * rate, alone=True),
        cost=float(drawn @ per_answer * rate),
        table=table[["size"]].assign(exact=exact / rate, n=drawn.astype(int), margin=each),
        cluster_size=b,
        margin_at=margin_at,
    )
