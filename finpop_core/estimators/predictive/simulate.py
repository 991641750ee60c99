"""Draws of the whole population's sums: the sampled part, and an unsampled part from an urn in every stratum."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from finpop_core.base.limits import Progress
from finpop_core.estimators.predictive.outcomes import Outcome, Quantiles, Shares, Sums
from finpop_core.estimators.predictive.plan import Plan
from finpop_core.estimators.predictive.sampler import UrnSampler

BATCH = 8192
# From this many cells, the sampler takes its shortcuts.
MANY_CELLS = 100


class UrnStratum:
    """Split the unsampled units over the cells, by (4.5) to (4.7) of Martínez-Ovando and others, then fill each."""

    def __init__(self, outcome: Outcome, h: int) -> None:
        self.unsampled = outcome.plan.unsampled[h]
        self.cells = [cell for cell in outcome.plan.strata[h] if cell.units > 0]
        self.masses = np.array([cell.mass + cell.prior_mass for cell in self.cells])
        owned = outcome.sample.domains.count if outcome.width else 0
        self.urns = [outcome.urn(cell) if cell.target < owned else None for cell in self.cells]

    def draw(self, sampler: UrnSampler) -> Iterator[tuple[int, np.ndarray, np.ndarray | float]]:
        # Sizes made from weights need not be whole; the urn draws the nearest whole number and is rescaled.
        whole = max(round(self.unsampled), 1)
        scale = self.unsampled / whole
        counts = sampler.split(np.full(sampler.count, float(whole)), self.masses)
        for cell, urn, units in zip(self.cells, self.urns, counts, strict=True):
            yield cell.target, units * scale, 0.0 if urn is None else urn.draw(sampler, units) * scale


class Urns:
    """Each domain's unsampled size and sums, from an urn in every stratum."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.strata = [UrnStratum(outcome, h) for h in np.flatnonzero(outcome.plan.unsampled > 0).tolist()]

    def draw(self, sampler: UrnSampler) -> tuple[np.ndarray, np.ndarray]:
        count = self.outcome.sample.domains.count
        sizes = np.zeros((count, sampler.count))
        sums = np.zeros((count, self.outcome.width, sampler.count))
        for stratum in self.strata:
            for target, units, added in stratum.draw(sampler):
                if target < count:
                    sizes[target] += units
                    sums[target] += added
                sampler.advance(1 / (len(self.strata) * len(stratum.cells)))
        return sizes, sums


def simulate(plan: Plan, draws: int, seed: int, smooth: bool, progress: Progress) -> np.ndarray:
    """Draws x table rows. Batches have their own seeds, so the number of processors does not matter."""
    sample = plan.sample
    summed = Shares if sample.question.of_shares else Sums
    outcome = (summed if sample.question.probability is None else Quantiles)(plan, smooth)
    seen = outcome.seen
    urns = Urns(outcome)

    def batch(sampler: UrnSampler) -> np.ndarray:
        sizes, sums = urns.draw(sampler)
        return outcome.read(sizes + sample.n[:, None], sums + seen[:, :, None])

    hasty = not outcome.smooth and sum(map(len, outcome.plan.strata)) >= MANY_CELLS
    # Threads wait for each other after every step on an array, so many cells are drawn in longer batches.
    longest = 2 * BATCH if hasty and draws > 2 * BATCH else BATCH
    size = int(np.clip(4_000_000 // ((sample.domains.count + 1) * (outcome.width + 1)), 64, longest))
    lengths = [len(part) for part in np.array_split(np.arange(draws), -(-draws // size))]
    seeds = np.random.SeedSequence(seed).spawn(len(lengths))
    samplers = [UrnSampler(each, length, outcome.smooth, hasty) for each, length in zip(seeds, lengths, strict=True)]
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
            for each, future in zip(samplers, running, strict=True):
                each.stopped = True
                future.cancel()
            raise
        return np.hstack([each.result() for each in running]).T
