"""Least squares over slopes, factors and loadings together (Bai 2009), on tables of cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from panelcd._typing import Array
from panelcd.estimators.components import ROUGHLY, SETTLED, Components, GapPattern, principal

_MOST_STEPS, _MOST_HALVINGS = 500, 30
# With gaps, each start is followed this far, and only the best that has a minimum to the end.
_TO_COMPARE = 1e-5


Tables: TypeAlias = Array | Sequence[Array]


def less_slopes(tables: Tables, slopes: Array) -> Array:
    """Take the slopes times the other tables from the last."""
    rest = tables[-1].copy()
    for slope, table in zip(slopes, tables[:-1], strict=True):
        rest -= slope * table
    return rest


def _least_squares(tables: Array) -> Array:
    flat = tables.reshape(len(tables), -1)
    cross = flat[:-1] @ flat.T
    return np.linalg.lstsq(cross[:, :-1], cross[:, -1], rcond=1e-13)[0]


def _compressed(tables: Tables) -> Array:
    """Shorten the longer side to what the tables span together. No sum of squares changes."""
    tall = [table if table.shape[0] >= table.shape[1] else table.T for table in tables]
    n_tables, (longer, shorter) = len(tall), tall[0].shape
    if longer <= 2 * n_tables * shorter:
        return np.array(tall)
    values, vectors = np.linalg.eigh(np.block([[a.T @ b for b in tall] for a in tall]))
    root = (vectors * np.sqrt(values.clip(0))).T
    return np.ascontiguousarray(root.reshape(len(root), n_tables, shorter).swapaxes(0, 1))


def _starts(tables: Array, n_factors: int) -> Iterator[Array]:
    """Start from OLS after the components of all variables together, from OLS, and from zero."""
    sizes = np.sqrt(np.einsum("knt,knt->k", tables, tables)) + 1e-300
    stacked = (tables / sizes[:, None, None]).reshape(-1, tables.shape[2])
    yield _least_squares(
        principal(stacked, n_factors).rest.reshape(tables.shape) * sizes[:, None, None]
    )
    yield _least_squares(tables)
    yield np.zeros(len(tables) - 1)


def _gauss_newton(
    tables: Array, slopes: Array, n_factors: int, tolerance: float
) -> tuple[float, Array, bool]:
    """Step by (Z'Z)^-1 Z'e, with Z = M_F X M_L, halving until the sum of squares falls."""
    found = principal(less_slopes(tables, slopes), n_factors)
    for _ in range(_MOST_STEPS):
        loadings = np.linalg.qr(found.loadings)[0]
        cleared = tables[:-1] - tables[:-1] @ found.factors @ found.factors.T
        cleared -= loadings @ (loadings.T @ cleared)
        flat = cleared.reshape(len(cleared), found.rest.size)
        score = flat @ found.rest.ravel()
        step = np.linalg.lstsq(flat @ flat.T, score, rcond=1e-13)[0]
        if step @ score <= tolerance * found.ssr:
            return found.ssr, slopes + step, True
        for _ in range(_MOST_HALVINGS):
            trial = principal(less_slopes(tables, slopes + step), n_factors)
            if trial.ssr < found.ssr:
                break
            step /= 2
        else:  # only rounding error is left to gain
            return found.ssr, slopes, True
        found, slopes = trial, slopes + step
    return found.ssr, slopes, False


def minimise(
    pattern: GapPattern,
    tables: Tables,
    n_factors: int,
    tolerance: float = SETTLED,
    n_starts: int = 3,
) -> tuple[Components, Array]:
    """
    Minimise the squares of Y - X b - L F' over b, L and F.

    `tables` holds the regressors and then the response, each less its additive effects.
    """
    if not n_factors:
        slopes = _least_squares(np.asarray(tables))
        return principal(less_slopes(tables, slopes), 0), slopes
    if pattern.present is None:
        small = _compressed(tables)
        starts = zip(range(n_starts), _starts(small, n_factors), strict=False)
        ends = (_gauss_newton(small, start, n_factors, tolerance) for _, start in starts)
        _, slopes, has_settled = min(ends, key=lambda end: end[0])
        return replace(
            principal(less_slopes(tables, slopes), n_factors), has_settled=has_settled
        ), slopes
    tables = np.asarray(tables)
    starts = zip(range(n_starts), _starts(tables, n_factors), strict=False)
    first = (pattern.leading(less_slopes(tables, start), n_factors, ROUGHLY) for _, start in starts)
    ends_with_gaps = (pattern.search(tables, one, max(tolerance, _TO_COMPARE)) for one in first)
    ranked = sorted(ends_with_gaps, key=lambda end: (not end[0].has_settled, end[0].ssr))
    if tolerance >= _TO_COMPARE:
        return ranked[0]
    for found, _ in ranked:
        best = pattern.search(tables, found, tolerance)
        if best[0].has_settled:
            break
    return best
