"""Drawing a sample from a list of the population (Särndal, Swensson and Wretman 1992, chapters 3 and 4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from finpop.planning.allocation import LEAST, allocate
from finpop.simulation.sampler import inclusion_probabilities, madow
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, counted, quoted
from finpop_core.base.labels import named, text
from finpop_core.design.stages import Level
from finpop_core.design.survey import Survey
from finpop_core.studies.sampling import ranks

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


def systematic(pi: np.ndarray, start: float) -> np.ndarray:
    """Whether each unit is chosen: the certain ones, and a systematic sample of the rest in their order."""
    chosen = pi == 1
    rest = np.flatnonzero(~chosen)
    chosen[rest[madow(pi[rest], start)]] = True
    return chosen


def _allocated(n: int | Mapping[Any, int], labels: list[Any], counts: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The units to draw in each stratum: as given, or in proportion to the strata's `amounts`."""
    least = np.minimum(LEAST, counts)
    if not isinstance(n, Mapping | pd.Series):
        total = limits.whole_number("number to draw", n, least.sum(), counts.sum())
        return allocate(total, amounts, least, counts)
    if len(n) > len(labels):
        raise InputError("A sample size is given for a stratum that the list lacks.", "Check the labels.")
    found = columns.lookup(labels, n, "sample sizes")
    if (wrong := (found < least) | (found > counts) | (found % 1 != 0)).any():
        where = named(labels, wrong)
        raise InputError(f"The sample size of {where} is not possible.", "Give a whole number from 2 to its size.")
    return found


def _paragraph(
    listed: int,
    units: int,
    rows: int,
    certain: int,
    *,
    strata: str | None,
    size: str | None,
    cluster: str | None,
    per_cluster: int | None,
    order: str | None,
    seed: int,
) -> str:
    what = f"{counted(units, 'cluster')} ('{cluster}')" if cluster else counted(units, "unit")
    how = f"with probability proportional to '{size}'" if size else "with equal probability"
    along = f"the list sorted by '{order}'" if order else "the shuffled list"
    is_systematic = size or order
    way = f"systematically along {along}" if is_systematic else "without replacement"
    where = f", separately in each stratum of '{strata}'" if strata else ""
    said = [
        f"From a list of {listed:,} units, {what} were drawn {how}, {way}{where}.",
        f"Those large enough to be certain ({certain:,}) form strata of their own." if certain else "",
        f"In each cluster up to {per_cluster} units were drawn at random." if per_cluster else "",
        f"That gave {rows:,} units." if cluster else "",
        "A unit's weight is 1 over its chance of being drawn.",
        "Variances treat the systematic draw as a random one." if is_systematic else "",
        f"The seed was {seed}.",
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
    rng = np.random.default_rng(limits.check_seed(seed))
    N = len(frame)
    stratum, labels = columns.codes(frame, strata, complete=True) if strata else (np.zeros(N, int), ["All"])

    # The units of the first stage are the rows, or each stratum's clusters. `home` is each unit's stratum.
    level = Level.within(stratum, len(labels), frame, cluster)
    unit = level.of_rows
    home = level.parent
    counts = level.sampled
    M = len(home)
    sizes: np.ndarray = np.ones(M)
    if size is not None:
        values = columns.numbers(frame, size, complete=True)
        sizes = np.bincount(unit, values)
        if values.min() < 0 or sizes.min() <= 0:
            raise InputError(
                f"Some units have no positive '{size}', so they could never be drawn.", "Give them a small one."
            )
    wanted = _allocated(n, labels, counts, np.bincount(home, sizes))
    first_row = np.unique(unit, return_index=True)[1]
    rank = columns.codes(frame, order, complete=True)[0][first_row] if order else np.zeros(M)
    lined_up = np.lexsort((rng.random(M), rank, home))
    pi = np.empty(M)
    chosen = np.empty(M, dtype=bool)
    for members, count in zip(np.split(lined_up, np.cumsum(counts)[:-1]), wanted, strict=True):
        pi[members] = inclusion_probabilities(sizes[members], count)
        chosen[members] = systematic(pi[members], rng.random())

    # The second stage takes the first of each cluster's rows, in a random order.
    most = N if per_cluster is None else limits.whole_number("number in each cluster", per_cluster, 1, 10**9)
    rows = np.flatnonzero(chosen[unit] & (ranks(unit, rng.random(N)) < most))
    own = unit[rows]
    inner = np.minimum(most / np.bincount(unit)[own], 1)

    # Each stratum has two layers: the units left to chance, and those that their size makes certain.
    apart = (pi == 1) & bool(size)
    layer = 2 * home + apart
    layers = [text(label) + ending for label in labels for ending in ("", " (certain)")]
    # The sampling fraction is sum pi^2 / n (Hartley and Rao 1962), which for equal chances is n / N.
    fraction = columns.divide(np.bincount(layer, pi**2), np.bincount(layer, pi), 0)
    design = {STRATUM: [layers[at] for at in layer[own]], WEIGHT: 1 / (pi[own] * inner), FRACTION: fraction[layer[own]]}
    # Beside certain units, one alone may be left to draw.
    keywords: dict[str, Any] = {"strata": STRATUM, "weight": WEIGHT, "fractions": FRACTION, "lonely": "adjust"}
    if cluster:
        design |= {CLUSTER: own + 1, INNER_FRACTION: inner}
        keywords |= {"cluster": CLUSTER, "fractions": [FRACTION, INNER_FRACTION]}
    paragraph = _paragraph(
        N,
        chosen.sum(),
        len(rows),
        apart.sum(),
        strata=strata,
        size=size,
        cluster=cluster,
        per_cluster=per_cluster,
        order=order,
        seed=seed,
    )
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
