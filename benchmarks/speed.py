"""The core's speed targets. Times are medians of three runs; peers and the wage-gap jobs run once."""

import multiprocessing
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import psutil

import finpop as fp
from benchmarks import peers
from benchmarks.data import national
from benchmarks.table import heading, measured, row, seconds


def domain_means(frame: pd.DataFrame) -> fp.Result:
    return fp.direct(fp.Survey(frame, "stratum", weight="weight", cluster="cluster"), "wage", by="domain")


def bare_sums(frame: pd.DataFrame) -> np.ndarray:
    """The same standard errors with no checks, labels or flags, from codes that are already 0, 1, ..."""
    cluster, domain, wage, weight = (frame[name].to_numpy() for name in ("cluster", "domain", "wage", "weight"))
    size = np.bincount(domain, weight)
    z = weight * (wage - (np.bincount(domain, weight * wage) / size)[domain]) / size[domain]
    totals = np.bincount(cluster * 500 + domain, z, 10_000 * 500).reshape(200, 50, 500)
    return np.sqrt(50 * totals.var(axis=1, ddof=1).sum(axis=0))


def against_peers() -> None:
    frame = national(1_000_000, 500)
    np.testing.assert_allclose(domain_means(frame).table["se"], bare_sums(frame))
    ours, bare = seconds(lambda: domain_means(frame), 7), seconds(lambda: bare_sums(frame), 7)
    measured("500 domain means, 1,000,000 rows, Survey included", ours, "s")
    measured(f"... against bare NumPy ({bare:.3f} s)", ours / bare, "×", 4)
    survey = partial(fp.Survey, frame, "stratum", weight="weight", cluster="cluster")
    for per in (None, "population", "domain"):
        prior = fp.MomentPrior(24, 0.5, per=per) if per else None
        taken = seconds(partial(lambda prior: fp.bayes_linear(survey(), "wage", "domain", prior=prior), prior), 7)
        measured(f"... Bayes linear with {f'per={per}' if per else 'no prior'}, against direct", taken / ours, "×", 2)
    for peer, data in (("svy", frame), ("R survey", national(100_000, 500))):
        if (found := peers.run(peer, data)) is None:
            row(f"... {peer}", "not installed", "", "")
            continue
        gap = np.abs(np.sort(domain_means(data).table["se"]) / found[1] - 1).max()
        job = f"... faster than {peer} ({found[0]:.1f} s on {len(data):,} rows; SEs agree to {gap:.0e})"
        measured(job, found[0] / seconds(partial(domain_means, data)), "×", 40 if peer == "svy" else None, True)


def wage_gap(rows: int, population: float, design: dict[str, Any], options: dict[str, Any]) -> tuple[float, float]:
    """Seconds, and the peak gigabytes of the whole process."""
    frame = national(rows, 2, population)

    def job() -> None:
        fp.compare(
            fp.predictive(fp.Survey(frame, "stratum", "N", **design), "wage", "domain", draws=30_000, **options),
            0,
            1,
            "gap",
        )

    taken = seconds(job, 1)
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            return taken, next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e6
    memory = psutil.Process().memory_info()
    return taken, getattr(memory, "peak_wset", memory.rss) / 1e9


def bare_variates() -> None:
    """The fewest that the urns need: in each stratum and draw, two to split it and one for each group's sum."""
    rng, shape = np.random.Generator(np.random.SFC64(1)), np.full((4, 30_000), 375.0)
    for _ in range(200):
        rng.standard_gamma(shape)


def wage_gaps() -> None:
    def alone(rows: int = 150_000, population: float = 46e6, design: Any = None, **options: Any) -> tuple[float, float]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(wage_gap, (rows, population, design or {}, options))

    prior = fp.PredictivePrior(fp.Baseline.lognormal(3, 0.65), vanishing=True, composition=0.5)
    complex_design = {"weight": "weight", "cluster": "cluster"}
    base = alone()
    measured("Wage gap: 150,000 units, N = 46 million, 30,000 draws, urn", base[0], "s", 3)
    bare = seconds(bare_variates)
    measured(f"... against its 24 million gamma variates alone, on one core ({bare:.2f} s)", base[0] / bare, "×")
    measured("... memory", base[1], "GB", 1)
    published = alone(rule="published")
    measured("... published rule", published[0], "s", 3)
    measured("... published rule, memory", published[1], "GB", 1)
    measured("... urn, with the paper's kind of prior", alone(prior=prior)[0], "s", 3)
    measured("... published rule, with that prior", alone(prior=prior, rule="published")[0], "s", 3)
    measured("... with weights and clusters", alone(design=complex_design)[0], "s", 1.5)
    measured("... with weights, clusters and that prior", alone(design=complex_design, prior=prior)[0], "s", 1.5)
    measured("... medians", alone(statistic="median")[0], "s", 15)
    measured("... medians with weights and clusters", alone(design=complex_design, statistic="median")[0], "s", 15)
    for name, found, target in (("rows", alone(rows=1_500_000), 10), ("N", alone(population=46e7), 1.1)):
        measured(f"... ten times the {name}: time", found[0] / base[0], "×", target)
        measured(f"... ten times the {name}: memory", found[1] / base[1], "×", target)


def studies() -> None:
    population, prior = fp.examples.paper_population(), fp.examples.paper_prior()
    views = [
        (None, "total"),
        ("planned", "total"),
        ("unplanned", "size"),
        ("unplanned", "total"),
        ("unplanned", "mean"),
    ]

    def whole_study() -> None:
        for by, statistic in views:
            fp.trajectory(population, "y", "planned", by, statistic, draws=30_000, prior=prior)

    measured("The paper's study: 20 steps, 30,000 draws, all domains", seconds(whole_study), "s", 10)
    measured(
        "The Trajectories page's default",
        seconds(lambda: fp.trajectory(population, "y", "planned", "unplanned", draws=2000)),
        "s",
        2,
    )
    survey, shares = fp.examples.wages().survey(), fp.CategoricalPrior.from_worth([0.2, 0.3, 0.5], 30)
    sweeps: dict[str, dict[str, Any]] = {
        "m and c": {
            "variable": "wage",
            "by": "sex",
            "prior": fp.MomentPrior(680, 9000, 260, 0.5),
            "over": {"m": 50, "c": 50},
        },
        "m and c of a population opinion": {
            "variable": "wage",
            "by": "sex",
            "prior": fp.MomentPrior(680, 900, per="population"),
            "over": {"m": 50, "c": 50},
        },
        "two correlations": {
            "variable": "sector",
            "statistic": "proportion",
            "prior": shares,
            "over": {"rho1,1": 50, "rho1,2": 50},
        },
    }
    for name, options in sweeps.items():
        measured(
            f"50 × 50 Bayes linear sweep over {name}",
            seconds(partial(fp.sweep, survey, method="bayes_linear", **options)),
            "s",
            0.5,
        )
    baseline = fp.PredictivePrior(fp.Baseline.lognormal(6.4, 0.5), alpha=1)
    thin = partial(fp.predictive, survey, "wage", "age", prior=baseline)
    measured("A baseline over 192 thin cells, 10,000 draws", seconds(thin), "s", 3)
    measured(
        "Checking a prior on 12 categories",
        1000 * seconds(lambda: fp.CategoricalPrior.from_worth([1 / 12] * 12, 10).check(), 50),
        "ms",
        10,
    )
    summaries = [fp.Summary(N, 20, 5.0, 2.0) for N in (50, 50e6)] * 200
    times = [seconds(partial(fp.bayes_linear, each, prior=fp.MomentPrior(4, 1)), 1) for each in summaries]
    small, large = np.median(times[::2]), np.median(times[1::2])
    measured("Bayes linear at N = 50 million against N = 50", large / small, "×", 1.1)


def main() -> None:
    heading("Job", "Measured", "Target", "Met")
    against_peers()
    wage_gaps()
    studies()
