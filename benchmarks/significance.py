"""How often the tests find a difference, with small groups: where there is none, and where there is one."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import finpop_core as fp
from benchmarks.table import heading, row
from finpop_core.studies import f_tests, significance

SAMPLES = 300
# A real difference moves each group's normal scores by a normal amount with this standard deviation.
EFFECT = 0.4
Sampler = Callable[[np.random.Generator, float], fp.Survey]


def _answers(score: np.ndarray) -> dict[str, np.ndarray]:
    """A lognormal amount, and a kind whose five categories run from common to rare."""
    return {"amount": np.exp(score), "kind": np.digitize(score, [0, 0.8, 1.5, 2.2])}


def of_units(n: int, groups: int, uneven: float, rng: np.random.Generator, effect: float) -> fp.Survey:
    """The largest group is expected to be `uneven` times the smallest."""
    chances = np.geomspace(uneven, 1, groups)
    group = rng.choice(groups, n, p=chances / chances.sum())
    score = rng.normal(size=n) + effect * rng.normal(size=groups)[group]
    return fp.Survey(pd.DataFrame({"group": group, "w": 10 * rng.lognormal(0, 0.7, n), **_answers(score)}), weight="w")


def of_clusters(groups: int, each: int, rng: np.random.Generator, effect: float) -> fp.Survey:
    """Each group is made of whole clusters of 50 units, which hold a fifth of the variance."""
    cluster = np.repeat(np.arange(groups * each), 50)
    group = cluster % groups
    score = rng.normal(size=len(cluster)) + rng.normal(0, 0.5, groups * each)[cluster]
    score += effect * rng.normal(size=groups)[group]
    design = {"cluster": cluster, "w": 10 * rng.lognormal(0, 0.4, groups * each)[cluster]}
    return fp.Survey(pd.DataFrame({"group": group, **design, **_answers(score)}), weight="w", cluster="cluster")


LAYOUTS: dict[str, Sampler] = {
    "1,000 units in 4 even groups": partial(of_units, 1000, 4, 1),
    "1,000 units in 10 even groups": partial(of_units, 1000, 10, 1),
    "300 units in 5 very uneven groups": partial(of_units, 300, 5, 50),
    "200 units in 40 even groups": partial(of_units, 200, 40, 1),
    "2,000 units in 40 very uneven groups": partial(of_units, 2000, 40, 100),
    "4 groups of 20 clusters": partial(of_clusters, 4, 20),
    "20 groups of 8 clusters": partial(of_clusters, 20, 8),
    "10 groups of 3 clusters": partial(of_clusters, 10, 3),
}


def rejected(test: Callable[..., fp.Result], variable: str, sample: Sampler, effect: float) -> str:
    """The share of samples with p under 0.05. A refusal finds no difference."""
    rng = np.random.default_rng(1)
    count = 0
    for _ in range(SAMPLES):
        with suppress(fp.InputError):
            count += test(sample(rng, effect), variable, "group").table["p"][0] < 0.05
    return f"{count / SAMPLES:.0%}"


def main() -> None:
    heading("Test", "Sample", "No difference, usual test", "No difference, finpop", "A difference, finpop")
    for name, test, variable in (("Association", fp.association, "kind"), ("Equal means", fp.equal_means, "amount")):
        for layout, sample in LAYOUTS.items():
            with patch.object(significance, "SPARSE_CELLS", np.inf), patch.object(f_tests, "SMALL_GROUPS", np.inf):
                usual = rejected(test, variable, sample, 0)
            row(name, layout, usual, *(rejected(test, variable, sample, effect) for effect in (0, EFFECT)))
