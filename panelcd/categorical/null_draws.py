"""Draw the canonical-correlation statistics under independence."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from panelcd._typing import Array, Seed
from panelcd.arguments import check_choice, check_integer, check_rng, naming_our_keywords
from panelcd.categorical.inputs import SeriesPair, pair_from_codes
from panelcd.errors import PanelDataError
from panelcd.stats.result import LEVELS

_CELLS_AT_ONCE = 1 << 20


def static_draws(
    n_rows: int,
    y_shares: Array,
    x_shares: Array,
    kind: str,
    reps: int,
    generator: np.random.Generator,
) -> Array:
    """Draw contingency tables of independent series, and return the usable ones' statistics."""
    cells = np.outer(y_shares, x_shares)
    size, draws = max(1, _CELLS_AT_ONCE // cells.size), []
    for start in range(0, reps, size):
        tables = generator.multinomial(n_rows, cells.ravel(), min(size, reps - start))
        tables = tables.reshape(-1, *cells.shape)
        rows, columns = tables.sum(axis=2), tables.sum(axis=1)
        expected = rows[:, :, None] * columns[:, None, :] / n_rows
        scaled = (tables - expected) / np.sqrt(np.maximum(expected, 1e-300) * n_rows)
        squares = (
            (scaled**2).sum(axis=(1, 2))
            if kind == "trace"
            else np.linalg.svd(scaled, compute_uv=False)[:, 0] ** 2
        )
        smaller = np.minimum(np.count_nonzero(rows, axis=1), np.count_nonzero(columns, axis=1))
        draws.append(((n_rows - smaller) * squares)[smaller >= 2])
    return np.concatenate(draws)


def _chains(codes: Array, steps: Array, reps: int, generator: np.random.Generator) -> Array:
    """Simulate the first-order Markov chain fitted to a series. It restarts after a gap."""
    size = codes.max() + 1
    shares = np.bincount(codes) / len(codes)
    counts = np.tile(shares, (size, 1))  # one extra observation, so that no state absorbs
    np.add.at(counts, (codes[steps[1]], codes[steps[0]]), 1.0)
    cumulative = np.cumsum(counts / counts.sum(axis=1, keepdims=True), axis=1)[:, :-1]
    previous = np.full(len(codes), -1)
    previous[steps[0]] = steps[1]
    paths = np.empty((len(codes), reps), dtype=np.int8)
    for row, source in enumerate(previous):
        limits = np.cumsum(shares)[:-1] if source < 0 else cumulative[paths[source]]
        paths[row] = (generator.random((reps, 1)) > limits).sum(axis=1)
    return paths.T


def markov_draws(
    pair: SeriesPair,
    statistic: Callable[[SeriesPair], float],
    reps: int,
    generator: np.random.Generator,
) -> Array:
    """Recompute a statistic on independent chains that are as persistent as the two series."""
    steps, draws = pair.history(1), []
    for y, x in zip(
        *(_chains(codes, steps, reps, generator) for codes in (pair.y, pair.x)), strict=True
    ):
        with suppress(PanelDataError):  # a constant draw has no statistic; the caller counts them
            drawn = pair_from_codes(
                (y, pair.y_labels), (x, pair.x_labels), pair.clock, pair.step, []
            )
            draws.append(statistic(drawn))
    return np.array(draws)


@naming_our_keywords
def categorical_critical_values(
    nobs: int,
    m_y: int,
    m_x: int,
    *,
    statistic: str = "trace",
    reps: int = 100_000,
    rng: Seed = None,
) -> pd.Series:
    """
    Simulate finite-sample critical values of the canonical-correlation tests.

    The series are independent over time, with equally probable categories, as in
    Table 1 of Pesaran and Timmermann (2006).

    Parameters
    ----------
    nobs : int
        The length of the series.
    m_y, m_x : int
        Their numbers of categories.
    statistic : {"trace", "max"}
        The statistic.
    reps : int
        The number of draws.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    pandas.Series
        The critical values at ``"10%"``, ``"5%"`` and ``"1%"``.
    """
    check_choice("statistic", statistic, ("trace", "max"))
    shares = [
        np.full(m, 1 / m) for m in (check_integer("m_y", m_y, 2), check_integer("m_x", m_x, 2))
    ]
    check_integer("nobs", nobs, max(m_y, m_x) + 1)
    check_integer("reps", reps, 100)
    draws = static_draws(nobs, shares[0], shares[1], statistic, reps, check_rng(rng))
    values = np.quantile(draws, [1 - level for level in LEVELS.values()])
    return pd.Series(values, index=list(LEVELS), name=statistic)
