"""How often the tests find a difference, with small groups: where there is none, and where there is one."""

from collections.abc import Callable
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pandas as pd

import finpop_core as fp
from benchmarks.table import heading, row
from finpop_core.studies import significance

SAMPLES = 300
# Units, groups, and how many times the largest group is expected to outnumber the smallest.
LAYOUTS = [(1000, 4, 1), (1000, 10, 1), (300, 5, 50), (200, 40, 1), (500, 30, 40), (2000, 40, 100)]
# A real difference moves each group's normal scores by a normal amount with this standard deviation.
EFFECT = 0.4


def sample(rng: np.random.Generator, n: int, groups: int, uneven: float, effect: float) -> fp.Survey:
    """Unequal weights, a lognormal amount, and a kind whose five categories run from common to rare."""
    chances = np.geomspace(uneven, 1, groups)
    group = rng.choice(groups, n, p=chances / chances.sum())
    score = rng.normal(size=n) + effect * rng.normal(size=groups)[group]
    frame = pd.DataFrame({"group": group, "amount": np.exp(score), "kind": np.digitize(score, [0, 0.8, 1.5, 2.2])})
    return fp.Survey(frame.assign(w=10 * rng.lognormal(0, 0.7, n)), weight="w")


def rejected(test: Callable[..., fp.Result], variable: str, layout: tuple[int, int, int], effect: float) -> str:
    """The share of samples with p under 0.05. A refusal finds no difference."""
    rng = np.random.default_rng(1)
    count = 0
    for _ in range(SAMPLES):
        with suppress(fp.InputError):
            count += test(sample(rng, *layout, effect), variable, "group").table["p"][0] < 0.05
    return f"{count / SAMPLES:.0%}"


def main() -> None:
    found = ("No difference, usual test", "No difference, finpop", "A difference, finpop")
    heading("Test", "Units", "Groups", "Largest to smallest", *found)
    for name, test, variable in (("Association", fp.association, "kind"), ("Equal means", fp.equal_means, "amount")):
        for layout in LAYOUTS:
            with patch.multiple(significance, SPARSE_CELLS=np.inf, SMALL_GROUPS=np.inf):
                usual = rejected(test, variable, layout, 0)
            rates = (rejected(test, variable, layout, effect) for effect in (0, EFFECT))
            row(name, f"{layout[0]:,}", *layout[1:], usual, *rates)
