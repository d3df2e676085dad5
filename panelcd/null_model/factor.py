"""
A better estimate of the common factor than CCE's plain averages.

Those miss much of it when a few units are large, or when persistent units enter and leave.
What they miss would count as dependence, although the model allows for that factor.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import Grid, orthonormal, project_out, unit_dot


def _roughness(grid: Grid) -> tuple[Array, float]:
    """Fit again in changes. In levels, persistent errors take on much of the averages' noise."""
    columns = orthonormal(grid.changes(grid.columns[:, 1:]))
    scales, rho = grid.roughness_of(project_out(grid.changes(grid.residuals), columns))
    return scales * np.sqrt((grid.layout.counts - 1) / grid.freedom.clip(1)), rho


def _filtered_factor(grid: Grid, source: Array, scales: Array, rho: float) -> tuple[Array, Array]:
    """Weight the units by their precision, with a Kalman filter for their own errors."""
    (factor, precision), own = np.zeros((2, grid.length)), np.zeros(grid.n_units)
    variance = np.full(grid.n_units, 1 / (1 - rho**2))
    for period, values in enumerate(source[:, 0]):
        seen = grid.present[period, 0]
        weights = seen / (scales**2 * (1 + rho) / 2 * variance)
        precision[period] = weights.sum()
        factor[period] = weights @ (values - own) / max(precision[period], 1e-300)
        own = rho * np.where(seen, values - factor[period], own)
        variance = 1 + rho**2 * variance * (1 - seen)
    return factor, precision


def with_better_factor(grid: Grid, with_factors: Array, n_slopes: int) -> Grid:
    """
    Add that estimate to each unit's regressors, if the averages miss much of it.

    The first `n_slopes` of the units' own columns are regressors, and the rest are averages.
    """
    scales, rho = _roughness(grid)
    source = grid.scaled(with_factors)
    factor, precision = _filtered_factor(grid, source, scales, rho)
    column = factor[:, None, None] * grid.present
    missed = project_out(
        grid.innovations(column, rho), orthonormal(grid.innovations(grid.columns, rho))
    )
    against_noise = np.sum(missed**2 * precision[:, None, None]) / max(grid.freedom.sum(), 1)
    # A few wandering units set the loadings of the levels, which say little of the innovations'.
    spurious = (
        rho > tuned.WANDERING
        and grid.loadings is not None
        and grid.loadings.std() > tuned.WANDERING
    )
    if not (spurious or against_noise >= tuned.WORTH_ADDING) or np.median(grid.freedom) < 2:
        return grid
    # Errors in a unit's own slopes would pass for loadings, so its regressors go first.
    regressors = orthonormal(grid.innovations(grid.columns[:, : 1 + n_slopes], rho))
    changes = project_out(grid.innovations(column, rho), regressors)
    information = unit_dot(changes, changes)[0] + 1e-300
    loadings = unit_dot(grid.innovations(source, rho), changes)[0] / information
    noise = scales**2 / information
    spread = max(np.average((loadings - 1) ** 2 - noise, weights=1 / noise), 0.0)
    loadings = 1 + (loadings - 1) * spread / (spread + noise)

    # With the factor accounted for, the response's average reveals the errors' average, of which
    # a unit's fit takes a share that follows its variance. Where entries and exits swamp the
    # averages it takes less. Removing that effect too makes the draws right either way.
    return replace(
        grid,
        own_columns=np.vstack([grid.own_columns, grid.gather(column)]),
        loadings=np.array([loadings, scales**2 / np.mean(scales**2)]),
        cce_loadings=None,
    )
