"""Replicate weights and raking at national size, beside bare SciPy and, where they are installed, svy and R survey."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

import finpop as fp
from benchmarks import peers
from benchmarks.data import national
from benchmarks.table import heading, measured, row, seconds

NAMES = [f"r{r}" for r in range(1, 81)]
# R is much the slower peer, and a million rows would take it far too long.
R_ROWS = 20_000


def replicated(rows: int) -> pd.DataFrame:
    """With 80 sets of Fay's replicate weights."""
    frame, signs = national(rows, 500), np.random.default_rng(2).choice([0.5, 1.5], (80, 10_000))
    weights = pd.DataFrame((signs[:, frame["cluster"]] * frame["weight"].to_numpy()).T, columns=NAMES)
    return pd.concat([frame[["domain", "wage", "weight"]], weights], axis=1)


def domain_means(frame: pd.DataFrame) -> fp.Result:
    return fp.direct(fp.Survey(frame, weight="weight", replicates=fp.Replicates(NAMES, "fay", 0.5)), "wage", "domain")


def replicates() -> None:
    frame = replicated(1_000_000)
    weights, n = np.ascontiguousarray(frame[NAMES]), len(frame)
    domain, wage = frame["domain"].to_numpy(), frame["wage"].to_numpy()

    def bare() -> np.ndarray:
        """Every domain's numerator and denominator in every replicate, from weights that are laid out for it."""
        places = np.concatenate([domain, domain + 500]), np.tile(np.arange(n), 2)
        return sparse.csr_array((np.concatenate([wage, np.ones(n)]), places)) @ weights

    result, sums = domain_means(frame).table, bare()
    gaps = sums[:500] / sums[500:] - result["estimate"].to_numpy()[:, None]
    np.testing.assert_allclose(result["se"], np.sqrt((gaps**2).sum(axis=1) / 20))
    ours, least = seconds(lambda: domain_means(frame), 5), seconds(bare, 5)
    measured("500 domain means, 1,000,000 rows, 80 replicates, Survey included", ours, "s")
    measured(f"... against one bare sparse product ({least:.3f} s)", ours / least, "×", 3)
    tracemalloc.start()
    domain_means(frame)
    measured("... extra memory, in copies of the weights", tracemalloc.get_traced_memory()[1] / weights.nbytes, "×", 1)
    tracemalloc.stop()
    for peer, data in (("svy", frame), ("R survey", replicated(R_ROWS))):
        if (found := peers.run(peer, data)) is None:
            row(f"... {peer}", "not installed", "", "")
            continue
        gap = np.abs(np.sort(domain_means(data).table["se"]) / found[1] - 1).max()
        job = f"... faster than {peer} ({found[0]:.1f} s on {len(data):,} rows; SEs agree to {gap:.0e})"
        measured(job, found[0] / seconds(partial(domain_means, data)), "×")


def raking() -> None:
    frame, rng, totals = national(1_000_000, 500), np.random.default_rng(3), {}
    for at, levels in enumerate((2, 5, 8, 12, 50)):
        frame[f"m{at}"] = rng.integers(levels, size=len(frame))
        totals[f"m{at}"] = dict(enumerate(46e6 * rng.dirichlet(np.full(levels, 50))))
    survey = fp.Survey(frame, "stratum", weight="weight", cluster="cluster")
    measured("Raking 1,000,000 rows on five margins", seconds(lambda: fp.calibrate(survey, totals)), "s", 3)
    raked = fp.calibrate(survey, totals)
    measured("... then 500 domain means", seconds(lambda: fp.direct(raked, "wage", "domain")), "s")


def main() -> None:
    heading("Job", "Measured", "Target", "Met")
    replicates()
    raking()
