"""Run a test's draws: in seeded batches, and on threads if they take long."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from panelcd._typing import Seed
from panelcd.parallel import Workers, batch_seeds

_Outcome = TypeVar("_Outcome")
# From this length, the tasks take over BLAS's threads.
_SECONDS_WORTH_THREADS = 0.5


@dataclass(frozen=True)
class Batches:
    """One task's draws. Iterating gives a generator, and how many to draw from it at once."""

    seeds: list[tuple[np.random.SeedSequence, int]]
    size: int

    @classmethod
    def fixed(cls, n_draws: int, size: int, seed: int = 0) -> Batches:
        """Make draws that are the same in every call, as a pilot needs."""
        return cls([(np.random.SeedSequence(seed), n_draws)], size)

    def __iter__(self) -> Iterator[tuple[np.random.Generator, int]]:
        for seed, n_draws in self.seeds:
            generator = np.random.default_rng(seed)
            for start in range(0, n_draws, self.size):
                yield generator, min(self.size, n_draws - start)


def run_draws(
    draw: Callable[[Batches], _Outcome],
    workers: Workers,
    rng: Seed,
    reps: int,
    *,
    seconds: float,
    batch: int,
    per_seed: int,
    seeds_per_task: int = 1,
    description: str = "Null draws",
) -> Iterator[_Outcome]:
    """
    Yield each task's outcome in order, whatever the number of workers.

    `seconds` is the rough length of the whole, and `batch` the draws that are held at once.
    `per_seed` draws share a generator, so a change in either of those two changes seeded results.
    """
    seeds = batch_seeds(rng, reps, per_seed)
    starts = range(0, len(seeds), seeds_per_task)
    tasks = [Batches(seeds[start : start + seeds_per_task], batch) for start in starts]
    if seconds > _SECONDS_WORTH_THREADS:
        workers = workers.on_blas_threads()
    return workers.map(draw, tasks, description)
