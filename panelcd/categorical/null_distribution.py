"""
The canonical-correlation statistics under independence: their limit, and finite-sample draws.

The limit of the largest is that of an identity Wishart matrix's largest eigenvalue. By de Bruijn's
identity its distribution function is a Pfaffian of double integrals. They are taken in a Laguerre
basis, which keeps the matrix well conditioned, and over the upper tail, which keeps small p-values
accurate.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import optimize, special

from panelcd._typing import Array, Seed
from panelcd.arguments import (
    check_choice,
    check_draws,
    check_integer,
    check_rng,
    naming_our_keywords,
)
from panelcd.categorical.inputs import SeriesPair, pair_from_codes
from panelcd.errors import PanelDataError
from panelcd.stats.result import LEVELS

_N_NODES = 200
_CELLS_AT_ONCE = 1 << 20


@lru_cache(maxsize=1)
def _quadrature() -> tuple[Array, Array, Array]:
    """Nodes and weights on [-1, 1], and the matrix that integrates up to each node."""
    nodes, weights = legendre.leggauss(_N_NODES)
    to_series = np.linalg.inv(legendre.legvander(nodes, _N_NODES - 1))
    running = legendre.legvander(nodes, _N_NODES) @ legendre.legint(to_series, lbnd=-1)
    return nodes, weights, running


def _integrals(dimension: int, df: int, low: float) -> tuple[Array, Array]:
    """Integrate the basis functions above `low`: singly, and in antisymmetric pairs."""
    nodes, weights, running = _quadrature()
    start = low**0.5
    half = (max(start, dimension**0.5 + df**0.5) + 12 - start) / 2
    root = start + half * (nodes + 1)
    degree, power = np.arange(dimension)[:, None], df - dimension
    norm = (special.gammaln(degree + 1) - special.gammaln(degree + power + 1)) / 2
    values = special.eval_genlaguerre(degree, power, root**2)
    values *= half * np.exp(power * np.log(root) - root**2 / 2 + norm)
    ordered = (values @ running.T) @ (values * weights).T
    return values @ weights, ordered - ordered.T


def _bordered(singles: Array, doubles: Array) -> Array:
    if len(singles) % 2 == 0:
        return doubles
    return np.block([[doubles, singles[:, None]], [-singles, 0.0]])


@lru_cache(maxsize=64)
def _whole(dimension: int, df: int) -> tuple[Array, Array]:
    singles, doubles = _integrals(dimension, df, 0.0)
    return singles, np.linalg.inv(_bordered(singles, doubles))


def largest_root_sf(value: float, dimension: int, df: int) -> float:
    """Give the probability that the largest eigenvalue exceeds `value`."""
    dimension, df = sorted((dimension, df))
    whole, inverse = _whole(dimension, df)
    tail, doubles = _integrals(dimension, df, value)
    across = np.outer(whole - tail, tail)
    lost = np.linalg.eigvals(inverse @ _bordered(tail, doubles + across - across.T))
    # log |1 - z|, written to stay accurate for tiny z
    log_det = np.log1p(np.maximum(np.abs(lost) ** 2 - 2 * lost.real, -1 + 1e-16)).sum() / 2
    return float(np.clip(-np.expm1(log_det / 2), 0.0, 1.0))


@lru_cache(maxsize=256)
def largest_root_isf(level: float, dimension: int, df: int) -> float:
    """Give the value that the largest eigenvalue exceeds with probability `level`."""
    top = (dimension**0.5 + df**0.5 + 6) ** 2
    return float(optimize.brentq(lambda x: largest_root_sf(x, dimension, df) - level, 1e-6, top))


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
    check_draws("reps", reps, 100)
    draws = static_draws(nobs, shares[0], shares[1], statistic, reps, check_rng(rng))
    values = np.quantile(draws, [1 - level for level in LEVELS.values()])
    return pd.Series(values, index=list(LEVELS), name=statistic)
