"""Drawing a sample from a list of the population (Särndal, Swensson and Wretman 1992, chapters 3 and 4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from finpop.planning.allocation import Strata
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, counted, quoted
from finpop_core.base.labels import text
from finpop_core.design.survey import Survey

STRATUM = "design_stratum"
CLUSTER = "design_cluster"
WEIGHT = "design_weight"
FRACTION = "design_fraction"
INNER_FRACTION = "design_fraction_within"


@dataclass(frozen=True, eq=False)
class Drawn:
    """The chosen rows with their design's columns, the keywords of their Survey, and the design in words."""

    frame: pd.DataFrame
    keywords: dict[str, Any]
    paragraph: str


def inclusion_probabilities(sizes: np.ndarray, n: int) -> np.ndarray:
    """In proportion to size. Units that reach 1 are taken out as certain, repeatedly.

    Example:
        >>> inclusion_probabilities(np.array([1.0, 1, 2, 16]), 2).tolist()
        [0.25, 0.25, 0.5, 1.0]
    """
    certain = np.zeros(len(sizes), dtype=bool)
    while not certain.all():
        pi = np.where(certain, 1, (n - certain.sum()) * sizes / sizes[~certain].sum())
        if not (pi[~certain] >= 1 - 1e-12).any():
            return pi
        certain = pi >= 1 - 1e-12
    return np.ones(len(sizes))


def systematic(pi: np.ndarray, start: float) -> np.ndarray:
    """Madow's (1949) selection: the units whose stretch of the cumulated probabilities holds start, start + 1, ..."""
    chosen = pi == 1
    rest = np.flatnonzero(~chosen)
    ends = np.cumsum(pi[rest])
    points = start + np.arange(round(pi[rest].sum()))
    chosen[rest[np.minimum(np.searchsorted(ends, points, side="right"), len(rest) - 1)]] = True
    return chosen


def _allocated(n: int | Mapping[Any, int], labels: list[Any], counts: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The units to draw in each stratum: as given, or in proportion to the strata's `amounts`."""
    if isinstance(n, Mapping | pd.Series):
        given, values = columns.keyed(n, "sample sizes")
        if len(given) > len(labels):
            raise InputError("A sample size is given for a stratum that the list lacks.", "Check the labels.")
        found = values[columns.locate(labels, given, "sample sizes")]
        if (wrong := (found < np.minimum(2, counts)) | (found > counts) | (found % 1 != 0)).any():
            where = quoted(text(labels[at]) for at in np.flatnonzero(wrong))
            raise InputError(f"The sample size of {where} is not possible.", "Give a whole number from 2 to its size.")
        return found.astype(int)
    ones = np.ones(len(counts))
    strata = Strata(amounts, ones, cost=ones, most=counts.astype(float))
    total = limits.whole_number("number to draw", n, int(strata.least.sum()), int(counts.sum()))
    return strata.whole_within(strata.smallest("proportional", lambda each: each.sum() >= total), total).astype(int)


def _sizes(frame: pd.DataFrame, size: str | None, unit: np.ndarray) -> np.ndarray:
    if size is None:
        return np.ones(unit.max() + 1)
    sizes = np.bincount(unit, values := columns.numbers(frame, size, complete=True))
    if values.min() < 0 or sizes.min() <= 0:
        raise InputError(
            f"Some units have no positive '{size}', so they could never be drawn.", "Give them a small one."
        )
    return sizes


def _paragraph(options: Mapping[str, Any], listed: int, units: int, rows: int, certain: int) -> str:
    cluster, size, order, strata = (options[name] for name in ("cluster", "size", "order", "strata"))
    how = f"with probability proportional to '{size}'" if size else "with equal probability"
    way = f"systematically along the list sorted by '{order}'" if order else "systematically along the shuffled list"
    what = counted(units, "cluster") + f" ('{cluster}')" if cluster else counted(units, "unit")
    said = [
        f"From a list of {listed:,} units, {what} were drawn {how}, {way if size or order else 'without replacement'}"
        + f", separately in each stratum of '{strata}'" * bool(strata)
        + ".",
        f"Those large enough to be certain ({certain:,}) form strata of their own." * bool(certain and size),
        f"In each cluster up to {options['per_cluster']} units were drawn at random." * bool(options["per_cluster"]),
        f"That gave {rows:,} units." * bool(cluster),
        "A unit's weight is 1 over its chance of being drawn.",
        "Variances treat the systematic draw as a random one." * bool(size or order),
        f"The seed was {options['seed']}.",
    ]
    return " ".join(filter(None, said))


def drawn(
    frame: pd.DataFrame,
    n: int | Mapping[Any, int],
    *,
    strata: str | None = None,
    size: str | None = None,
    cluster: str | None = None,
    per_cluster: int | None = None,
    order: str | None = None,
    seed: int = 1,
) -> Drawn:
    """What `draw_sample` draws, before it becomes a Survey."""
    if not isinstance(frame, pd.DataFrame) or len(frame) < 2:
        raise InputError("The list is not a table of two or more rows.", "Give a row for each unit of the population.")
    if taken := [name for name in (STRATUM, CLUSTER, WEIGHT, FRACTION, INNER_FRACTION) if name in frame]:
        raise InputError(f"The list already has the column {quoted(taken)}.", "Rename it.")
    for name in (strata, size, cluster, order):
        if name is not None:
            limits.require("column's name", name, str, "a text")
            columns.column(frame, name)
    if per_cluster is not None and cluster is None:
        raise InputError("A number for each cluster needs clusters.", "Name their column (cluster=).")
    rng = np.random.default_rng(limits.whole_number("seed", seed, 0, 2**63))
    stratum, labels = columns.codes(frame, strata, complete=True) if strata else (np.zeros(len(frame), int), ["All"])

    # The units of the first stage are the rows, or each stratum's clusters.
    unit = np.arange(len(frame))
    if cluster:
        within, names = columns.codes(frame, cluster, complete=True)
        unit = np.unique(stratum.astype(np.int64) * len(names) + within, return_inverse=True)[1]
    first_row = np.unique(unit, return_index=True)[1]
    home = stratum[first_row]
    sizes = _sizes(frame, size, unit)
    wanted = _allocated(n, labels, np.bincount(home), np.bincount(home, sizes))
    rank = columns.codes(frame, order, complete=True)[0][first_row] if order else np.zeros(len(home))
    lined_up = np.lexsort((rng.random(len(home)), rank, home))
    pi = np.empty(len(home))
    chosen = np.empty(len(home), dtype=bool)
    for members, count in zip(np.split(lined_up, np.cumsum(np.bincount(home))[:-1]), wanted, strict=True):
        pi[members] = inclusion_probabilities(sizes[members], count)
        chosen[members] = systematic(pi[members], rng.random())

    # The second stage takes the first of each cluster's rows, in a random order.
    in_unit = np.bincount(unit)[unit]
    most = len(frame) if per_cluster is None else limits.whole_number("number in each cluster", per_cluster, 1, 10**9)
    place = pd.Series(rng.random(len(frame))).groupby(unit).rank(method="first").to_numpy()
    inner = np.minimum(most / in_unit, 1)
    rows = np.flatnonzero(chosen[unit] & (place <= most))

    apart = (pi == 1) & bool(size)
    layer = 2 * home + apart
    # The sampling fraction is sum pi^2 / n (Hartley and Rao 1962), which for equal chances is n / N.
    fraction = columns.divide(np.bincount(layer, pi**2), np.bincount(layer, pi), 0)
    design = {
        STRATUM: [
            text(labels[h]) + " (certain)" * int(sure) for h, sure in zip(stratum[rows], apart[unit[rows]], strict=True)
        ],
        WEIGHT: 1 / (pi[unit] * inner)[rows],
        FRACTION: fraction[layer[unit[rows]]],
    }
    # Beside certain units, one alone may be left to draw.
    keywords: dict[str, Any] = {"strata": STRATUM, "weight": WEIGHT, "fractions": FRACTION, "lonely": "adjust"}
    if cluster:
        design |= {CLUSTER: unit[rows] + 1, INNER_FRACTION: inner[rows]}
        keywords |= {"cluster": CLUSTER, "fractions": [FRACTION, INNER_FRACTION]}
    options = {
        "strata": strata,
        "size": size,
        "cluster": cluster,
        "per_cluster": per_cluster,
        "order": order,
        "seed": seed,
    }
    paragraph = _paragraph(options, len(frame), int(chosen.sum()), len(rows), int(apart.sum()))
    return Drawn(frame.iloc[rows].assign(**design), keywords, paragraph)


def draw_sample(
    frame: pd.DataFrame,
    n: int | Mapping[Any, int],
    *,
    strata: str | None = None,
    size: str | None = None,
    cluster: str | None = None,
    per_cluster: int | None = None,
    order: str | None = None,
    seed: int = 1,
) -> Survey:
    """A Survey of rows drawn from a list. They keep their index, and gain columns such as `design_weight`.

    Args:
        frame: a row for each unit of the population.
        n: how many rows to draw, or with `cluster` how many clusters. Strata share it in proportion to their units,
            or to their `size`, with at least two each. It may also be given by stratum.
        strata: a column whose groups are each drawn from.
        size: a column to which the chance of being drawn is proportional. A cluster has the sum of its rows.
        cluster: a column whose groups are drawn whole, or as a first stage.
        per_cluster: the rows to draw at random in each chosen cluster.
        order: a column to sort by, for a systematic sample.
        seed: the same list and seed give the same sample.

    Example:
        >>> homes = pd.DataFrame({"town": ["A"] * 60 + ["B"] * 40})
        >>> draw_sample(homes, 10, strata="town", seed=1).frame["town"].value_counts().tolist()
        [6, 4]
    """
    found = drawn(frame, n, strata=strata, size=size, cluster=cluster, per_cluster=per_cluster, order=order, seed=seed)
    return Survey(found.frame, **found.keywords)
