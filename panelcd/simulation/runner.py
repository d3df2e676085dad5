"""Repeat a test on many draws of a design."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Seed
from panelcd.arguments import check_between, check_draws, naming_our_keywords
from panelcd.display.frames import NotedFrame
from panelcd.errors import PanelDataError, quiet, warn
from panelcd.parallel import Workers, batch_seeds

_DRAWS_PER_TASK = 25


def _run_batch(
    design: Callable[..., Any],
    analyse: Callable[..., Any],
    batch: tuple[np.random.SeedSequence, int],
) -> list[dict[Any, float] | str]:
    seed, size = batch
    rows: list[dict[Any, float] | str] = []
    with quiet():
        for generator in map(np.random.default_rng, seed.spawn(size)):
            data = design(rng=generator)
            try:
                found = analyse(data, generator)
            except PanelDataError as error:
                rows.append(str(error))
                continue
            named = found if isinstance(found, Mapping) else {getattr(found, "name", "test"): found}
            rows.append(
                {name: float(getattr(value, "pvalue", value)) for name, value in named.items()}
            )
    return rows


@naming_our_keywords
def simulate(
    design: Callable[..., Any],
    analyse: Callable[..., Any],
    reps: int = 1000,
    *,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """
    Draw data repeatedly, and keep what an analysis finds in each draw.

    Parameters
    ----------
    design : callable
        Called as ``design(rng=generator)``, it returns one data set. Fix a design's other
        arguments with `functools.partial`.
    analyse : callable
        Called as ``analyse(data, generator)``, it returns a `TestResult`, a number, or a
        dict of them by name.
    reps : int
        The number of draws.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The result does not depend on the workers.
    n_jobs : int, optional
        joblib workers.
    progress : bool, optional
        Whether to show a progress bar. By default long work shows one.

    Returns
    -------
    pandas.DataFrame
        Draws by names, with the p-value of each `TestResult`. A draw whose analysis raised
        `PanelDataError` is NaN, with a warning.
    """
    batches = batch_seeds(rng, check_draws("reps", reps), _DRAWS_PER_TASK)
    parts = Workers(n_jobs, progress).map(
        partial(_run_batch, design, analyse), batches, "Draws", "processes"
    )
    rows = [row for part in parts for row in part]
    failures = [row for row in rows if isinstance(row, str)]
    if len(failures) == reps:
        raise PanelDataError(f"The analysis failed in every draw: {failures[0]}")
    if failures:
        warn(
            f"The analysis failed in {len(failures):,} of {reps:,} draws, first with: {failures[0]}"
        )
    return pd.DataFrame([{} if isinstance(row, str) else row for row in rows])


@naming_our_keywords
def rejection_rates(
    design: Callable[..., Any],
    analyse: Callable[..., Any],
    reps: int = 1000,
    *,
    level: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """
    Estimate how often tests reject on a design.

    Parameters
    ----------
    design, analyse, reps
        As in `simulate`. Numbers are taken to be p-values.
    level : float
        A test rejects when its p-value is at most this.
    rng, n_jobs, progress
        As in `simulate`.

    Returns
    -------
    pandas.DataFrame
        One row per test: the ``rate``, its Monte Carlo error ``mc_stderr``, and the
        ``reps`` in which the test gave a p-value.

    Examples
    --------
    >>> from functools import partial
    >>> from panelcd import PanelRegression, simulation
    >>> def analyse(data, rng):
    ...     res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit()
    ...     return {"cd": res.cd_test()}
    >>> design = partial(simulation.error_panel, 30, 30, loadings=(0.5, 1.0))
    >>> simulation.rejection_rates(design, analyse, 20, rng=0)
        rate  mc_stderr  reps
    cd   1.0        0.0    20
    """
    check_between("level", level, 0, 1)
    pvalues = simulate(design, analyse, reps, rng=rng, n_jobs=n_jobs, progress=progress)
    if ((pvalues < 0) | (pvalues > 1)).to_numpy().any():
        raise PanelDataError(
            "analyse must return p-values or TestResults. Use simulate() for other numbers."
        )
    done = pvalues.count()
    rate = (pvalues <= level).sum() / done
    return NotedFrame({"rate": rate, "mc_stderr": np.sqrt(rate * (1 - rate) / done), "reps": done})
