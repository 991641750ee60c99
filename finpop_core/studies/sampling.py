"""A population as a census, and nested random parts of a sample."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.errors import InputError
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear.summary import Summary


def census(population: pd.DataFrame, strata: str | None = None) -> Survey:
    """A population as a survey that has seen everything."""
    if strata is None:
        return Survey(population, sizes=len(population))
    index, labels = columns.codes(population, strata, complete=True)
    return Survey(population, strata, dict(zip(labels, np.bincount(index), strict=True)))


def encoded(frame: pd.DataFrame, names: Iterable[str | None]) -> pd.DataFrame:
    """The table with these columns of text as categories, which are quicker to group again and again."""
    of_text = [name for name in names if name and isinstance(columns.column(frame, name).dtype, pd.StringDtype)]
    return frame.astype(dict.fromkeys(of_text, "category"))


def ranks(group: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Each item's rank within its group, from 0, by `keys`."""
    order = np.lexsort((keys, group))
    counts = np.bincount(group)
    rank = np.empty(len(group), dtype=np.intp)
    rank[order] = np.arange(len(group)) - np.repeat(np.cumsum(counts) - counts, counts)
    return rank


def balanced(survey: Survey, rng: np.random.Generator, *shares: float) -> list[np.ndarray]:
    """Nested random parts, as rows: each share of every stratum's primary units, and at least two of them."""
    stratum = survey.psu_stratum
    rank = ranks(stratum, rng.random(len(stratum)))
    return [(rank < np.maximum(np.rint(survey.psus * share), 2)[stratum])[survey.psu] for share in shares]


def has_no_cluster_to_spare(survey: Survey) -> bool:
    """Whether most of its clusters are needed to keep two in each stratum, as in many public files."""
    spare = 2 * np.minimum(survey.psus, 2).sum() <= survey.psus.sum()
    return survey.cluster is not None and not spare and not survey.fraction.any()


def population_of(data: Survey | Summary) -> float:
    """The size of the population, however the sample is given."""
    return data.population if isinstance(data, Survey) else float(data.each(data.N, "sizes").sum())


def fraction_of(data: Survey | Summary) -> float:
    """The share of the population that is sampled."""
    if isinstance(data, Survey):
        return data.n / data.population
    counts = [each.values() if isinstance(each, Mapping) else [each] for each in (data.counts or {}).values()]
    return float((sum(map(sum, counts)) or data.each(data.n, "sizes").sum()) / population_of(data))


def with_fraction(data: Survey | Summary, fraction: float, seed: int) -> Survey | Summary:
    """A random part of a sample, nested in any larger part; or a summary's means or shares from another sample size."""
    share = fraction / fraction_of(data)

    def times(value: Any) -> Any:
        return {key: times(each) for key, each in value.items()} if isinstance(value, Mapping) else value * share

    if isinstance(data, Summary):
        return replace(data, n=times(data.n)) if data.counts is None else replace(data, counts=times(data.counts))
    if not 0 < share <= 1 + 1e-9:
        raise InputError("A sweep cannot add units that were never sampled.")
    return data.part(*balanced(data, np.random.default_rng(seed), share))
