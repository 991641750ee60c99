"""Draws of the whole population's sums: the sampled part, and an unsampled part from an urn in every stratum."""

import math
import os
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from finpop_core.base.limits import Progress
from finpop_core.estimators.predictive.outcomes import Outcome, Quantiles, Shares, Sums
from finpop_core.estimators.predictive.plan import Cell, Plan
from finpop_core.estimators.predictive.sampler import UrnSampler

BATCH = 8192
# From this many cells, the sampler takes its shortcuts.
MANY_CELLS = 100


class UrnStratum:
    """Split the unsampled units over the cells, by (4.5) to (4.7) of Martínez-Ovando and others, then fill each."""

    def __init__(self, outcome: Outcome, unsampled: float, cells: list[Cell]) -> None:
        # Sizes made from weights need not be whole; the urn draws the nearest whole number and is rescaled.
        self.whole = max(round(unsampled), 1)
        self.scale = unsampled / self.whole
        self.cells = [cell for cell in cells if cell.units > 0]
        self.masses = np.array([cell.mass for cell in self.cells])
        owned = len(outcome.seen) if outcome.width else 0
        self.urns = [outcome.urn(cell) if cell.target < owned else None for cell in self.cells]

    def add_to(self, sizes: np.ndarray, sums: np.ndarray, sampler: UrnSampler, share: float) -> None:
        """Add its unsampled units and their sums to each domain's. That is this `share` of the sampler's work."""
        counts = sampler.split(np.full(sampler.count, float(self.whole)), self.masses)
        for cell, urn, units in zip(self.cells, self.urns, counts, strict=True):
            target = cell.target
            if target < len(sizes):
                sizes[target] += units * self.scale
            if urn is not None:
                sums[target] += urn.draw(sampler, units) * self.scale
            sampler.advance(share / len(counts))


def simulate(plan: Plan, draws: int, seed: int, smooth: bool, progress: Progress) -> np.ndarray:
    """Draws x table rows. Batches have their own seeds, so the number of processors does not matter."""
    sample = plan.sample
    summed = Shares if sample.question.of_shares else Sums
    outcome = (summed if sample.question.probability is None else Quantiles)(plan, smooth)
    count, width = outcome.seen.shape
    both = zip(plan.unsampled, plan.strata, strict=True)
    strata = [UrnStratum(outcome, unsampled, cells) for unsampled, cells in both if unsampled]

    def batch(sampler: UrnSampler) -> np.ndarray:
        sizes = np.zeros((count, sampler.count))
        sums = np.zeros((count, width, sampler.count))
        for stratum in strata:
            stratum.add_to(sizes, sums, sampler, 1 / len(strata))
        return outcome.read(sizes + sample.n[:, None], sums + outcome.seen[..., None])

    hasty = not smooth and sum(map(len, plan.strata)) >= MANY_CELLS
    long_batch = 2 * BATCH
    # Threads wait for each other after every step on an array, so many cells are drawn in longer batches.
    longest = long_batch if hasty and draws > long_batch else BATCH
    size = int(np.clip(4_000_000 // ((count + 1) * (width + 1)), 64, longest))
    batches = np.array_split(np.arange(draws), math.ceil(draws / size))
    seeds = np.random.SeedSequence(seed).spawn(len(batches))
    samplers = [UrnSampler(each, len(part), smooth, hasty) for each, part in zip(seeds, batches, strict=True)]
    if len(samplers) == 1 and progress is None:
        return batch(samplers[0]).T
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as workers:
        waiting = running = [workers.submit(batch, each) for each in samplers]
        try:
            while waiting:
                waiting = list(wait(waiting, 0.25).not_done)
                if progress is not None:
                    progress(min(sum(each.done for each in samplers) / len(samplers), 1) if waiting else 1)
        except BaseException:
            for each in samplers:
                each.stopped = True
            workers.shutdown(cancel_futures=True)
            raise
        return np.hstack([each.result() for each in running]).T
