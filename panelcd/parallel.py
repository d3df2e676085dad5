"""Run independent tasks in order, on joblib workers if asked, with a progress bar if slow."""

from __future__ import annotations

import importlib.util
import numbers
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from panelcd._typing import Seed
from panelcd.arguments import check_rng
from panelcd.display.wording import show
from panelcd.errors import PanelDataError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

QUIET_SECONDS = 2.0
# Each thread holds a block of pairs, so their number bounds the memory.
_MAX_OWN_THREADS = 8
_INSTALL = "Install the 'parallel' extra, or run: pip install joblib threadpoolctl tqdm"
# Work started from inside a task stays serial and silent.
_inside_task = ContextVar("inside_task", default=False)


def batch_seeds(rng: Seed, total: int, size: int) -> list[tuple[np.random.SeedSequence, int]]:
    """Cut `total` draws into seeded batches, the same for any number of workers."""
    entropy = check_rng(rng).integers(2**63, size=2).tolist()
    sizes = [min(size, total - start) for start in range(0, total, size)]
    return list(zip(np.random.SeedSequence(entropy).spawn(len(sizes)), sizes, strict=True))


def _run_task(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    token = _inside_task.set(True)
    try:
        return function(task)
    finally:
        _inside_task.reset(token)


@cache
def _thread_pools() -> Any:
    """Find the loaded BLAS libraries once, since the search takes longer than a small test."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _has_audience() -> bool:
    is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return is_watched and importlib.util.find_spec("tqdm") is not None


@dataclass(frozen=True)
class Workers:
    """How long work is to be run: the user's `n_jobs` and `progress`."""

    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (
            not isinstance(self.n_jobs, numbers.Integral) or self.n_jobs == 0
        ):
            raise PanelDataError(
                f"n_jobs must be a number of workers, or -1 for all, not {show(self.n_jobs)}."
            )
        if self.n_jobs not in (None, 1) and not importlib.util.find_spec("joblib"):
            raise ImportError(f"n_jobs needs joblib. {_INSTALL}")
        if self.progress and not importlib.util.find_spec("tqdm"):
            raise ImportError(f"progress=True needs tqdm. {_INSTALL}")

    def map(
        self,
        function: Callable[[Task], Outcome],
        tasks: Sequence[Task],
        description: str,
        prefer: str = "threads",
    ) -> Iterator[Outcome]:
        """Yield `function` of each task, in the order of the tasks."""
        nested = _inside_task.get()
        with ExitStack() as stack:
            if len(tasks) > 1 and not nested and self._is_parallel():
                outcomes = self._on_workers(function, tasks, prefer, stack)
            else:
                outcomes = (_run_task(function, task) for task in tasks)
            if not nested and self._shows_progress():
                outcomes = stack.enter_context(self._bar(outcomes, len(tasks), description))
            yield from outcomes

    def _shows_progress(self) -> bool:
        return _has_audience() if self.progress is None else self.progress

    def _bar(self, outcomes: Iterator[Outcome], total: int, description: str) -> Any:
        with warnings.catch_warnings():
            # Without ipywidgets tqdm warns, then draws a text bar that works as well.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm
        delay = 0.0 if self.progress else QUIET_SECONDS
        return tqdm(outcomes, description, total, leave=False, unit="batch", delay=delay)

    def on_blas_threads(self) -> Workers:
        """Unless the user chose, give tasks the threads that BLAS would have used inside them."""
        if self.n_jobs is not None or _inside_task.get() or self._is_parallel():
            return self
        if not all(map(importlib.util.find_spec, ("joblib", "threadpoolctl"))):
            return self
        threads = [
            pool["num_threads"] for pool in _thread_pools().info() if pool["user_api"] == "blas"
        ]
        return replace(self, n_jobs=min(*threads, _MAX_OWN_THREADS) if threads else 1)

    def _is_parallel(self) -> bool:
        if self.n_jobs is not None:
            return self.n_jobs != 1
        # A surrounding joblib.parallel_config counts, as it does in scikit-learn.
        return "joblib" in sys.modules and sys.modules["joblib"].effective_n_jobs(None) > 1

    def _on_workers(
        self,
        function: Callable[[Task], Outcome],
        tasks: Sequence[Task],
        prefer: str,
        stack: ExitStack,
    ) -> Iterator[Outcome]:
        import joblib

        if importlib.util.find_spec("threadpoolctl"):
            stack.enter_context(_thread_pools().limit(limits=1))
        else:
            prefer = "processes"  # joblib limits BLAS in its own processes
        backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
        # A back end that cannot stream its results, as multiprocessing, returns them at the end.
        streams = getattr(backend, "supports_return_generator", False)
        # Asking for threads would otherwise drop the n_jobs of a surrounding parallel_config.
        n_jobs = self.n_jobs or joblib.effective_n_jobs(None)
        pool = joblib.Parallel(
            n_jobs=n_jobs, prefer=prefer, return_as="generator" if streams else "list"
        )
        return iter(pool(joblib.delayed(_run_task)(function, task) for task in tasks))


IN_PROCESS = Workers(1, False)
