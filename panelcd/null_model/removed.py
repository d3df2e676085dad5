"""
Allow for principal components that were taken out of the residuals.

Repeating that step on simulated errors would remove noise in place of factors. So the factors
count as each unit's own regressors, and the loadings as those of period effects.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelcd._typing import Array
from panelcd.estimators.components import ROUGHLY, GapPattern, leverage, products
from panelcd.estimators.factor_count import Dimensions, prewhitened
from panelcd.estimators.orthogonal import factorize
from panelcd.estimators.projections import UnitProjection
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import Grid


def _weighted_loadings(grid: Grid, source: Array, n_factors: int) -> tuple[Array, Array]:
    """
    Give the loadings of the prewhitened residuals, and the size of each unit's own innovations.

    Each unit is divided by that size, since plain components lean toward the noisy units, and so
    leave part of a factor behind.
    """
    layout = grid.layout
    found = prewhitened(layout, source, grid.own_columns, Dimensions.of(layout, 1, 1), True)
    pattern, sizes = GapPattern.of(layout), np.ones(layout.n_units)
    present = np.ones(found.table.shape) if pattern.present is None else pattern.present
    scales = found.scales + 1e-12 * found.scales.max()
    for _ in range(tuned.WEIGHTING_ROUNDS):
        table, known = found.table / sizes[:, None], np.empty((layout.n_units, 0))
        if grid.loadings is not None:
            known = (grid.loadings[0] / scales / sizes)[:, None]
            table -= known * present * (known.T @ table) / (known.T**2 @ present + 1e-300)
        components = pattern.leading(table, n_factors, ROUGHLY)
        loadings = components.loadings * (sizes * scales)[:, None]
        left = np.sum(components.rest**2, axis=1) / (grid.freedom - n_factors).clip(0.5)
        left /= (1 - leverage(np.c_[known, components.loadings])).clip(tuned.LEAST_OWN_SHARE)
        sizes = np.maximum(
            sizes * np.sqrt(left), tuned.LEAST_OWN_SHARE * np.median(sizes * np.sqrt(left)) + 1e-12
        )
    return loadings.T / np.sqrt(
        np.mean(loadings.T**2, axis=1, keepdims=True) + 1e-300
    ), sizes * scales


def with_removed_factors(grid: Grid, source: Array, n_factors: int) -> Grid:
    """Estimate them again from `source`, the residuals that still hold them, and add them."""
    layout, source = grid.layout, grid.layout.demean(source)
    loadings, sizes = _weighted_loadings(grid, source, n_factors)
    loadings = loadings if grid.loadings is None else np.vstack([grid.loadings, loadings])
    weighted, present = (loadings / sizes).T, layout.wide(np.ones(layout.n_rows))
    sums = layout.wide(source / layout.spread(sizes)).T @ weighted
    factors = np.linalg.solve(products(present.T, weighted), sums[..., None])[:, -n_factors:, 0]
    columns = np.vstack([grid.own_columns, factors[layout.period].T])
    own = UnitProjection(layout, factorize(layout, list(columns), True)[0])
    return replace(
        grid, values=own.residuals(source), own_columns=own.basis, loadings=loadings, lagged=None
    )
