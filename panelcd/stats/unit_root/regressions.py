"""The units' Dickey-Fuller regressions behind CIPS, and the choice of their lags."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcd._typing import Array
from panelcd.stats.dependence.null_model.grid import Grid, unit_dot

# With fewer residual degrees of freedom, a t-ratio has no variance.
FEWEST_DEGREES = 3
# AIC only tries lags that leave this many, as it overfits on fewer.
_DEGREES_FOR_AIC = 8


@dataclass(frozen=True, eq=False)
class Regressions:
    """Each unit's Dickey-Fuller regression with the cross-section averages."""

    grid: Grid
    n_trends: int
    averages: bool
    lags: int

    def rows(self, lags: int) -> Array:
        """Mark the cells that have a difference and `lags` lags of it."""
        present, length = self.grid.present, self.grid.length
        return np.prod([present[lags + 1 - k : length - k] for k in range(lags + 2)], axis=0)

    def n_terms(self, lags: int) -> int:
        """Count a unit's regressors."""
        return self.n_trends + 1 + lags + self.averages * (2 + lags)

    def _mean_path(self, levels: Array) -> Array:
        """Cumulate the mean difference, which entries and exits do not make jump."""
        grid = self.grid
        if grid.is_full:
            return levels.mean(axis=2, keepdims=True)
        steps = grid.previous[1] * grid.present
        # After a period that no unit has, the change across the gap must do.
        used = np.where((steps == 1).any(axis=2, keepdims=True), steps == 1, steps > 0) * 1.0
        used[0] = grid.present[0]
        changes = (levels - grid.last_seen(levels)) * used
        return np.cumsum(
            changes.sum(axis=2, keepdims=True) / used.sum(axis=2, keepdims=True).clip(1), axis=0
        )

    def own_part(self, levels: Array) -> Array:
        """Take out each unit's multiple of the mean path, as its changes show it."""
        if not self.averages:
            return levels
        mean = self._mean_path(levels)
        steps = np.diff(mean, axis=0) * self.rows(0)
        loadings = unit_dot(steps, np.diff(levels, axis=0)) / (unit_dot(steps, steps) + 1e-300)
        return (levels - loadings * mean) * self.grid.present

    def fit(self, levels: Array, start: int) -> tuple[Array, Array, Array]:
        """Fit on the rows that `start` lags allow: t-ratios, sums of squares and freedom."""
        mask, length = self.rows(start), len(levels)

        def lagged(series: Array, k: int) -> Array:
            return series[start + 1 - k : length - k]

        def changes(series: Array, first: int) -> list[Array]:
            return [lagged(series, k) - lagged(series, k + 1) for k in range(first, self.lags + 1)]

        time = np.arange(len(mask), dtype=float)[:, None, None]
        columns = [time**power for power in range(self.n_trends)]
        if self.averages:
            mean = self._mean_path(levels)
            columns += [lagged(mean, 1), *changes(mean, 0)]
        response, *own = changes(levels, 0)
        # Columns that all units share stay one unit wide, unless the units' rows differ.
        weights = 1.0 if self.grid.is_full else mask
        basis: list[Array] = []
        for column in (*columns, *own, lagged(levels, 1), response):
            rest = column * weights
            size = unit_dot(rest, rest)
            for earlier in basis:
                along = np.einsum("t...,t...->...", rest, earlier)
                rest = rest - along * earlier
            left = unit_dot(rest, rest)
            basis.append(rest / np.sqrt(np.where(left > 1e-22 * size, left, np.inf)))
        freedom = mask.sum(axis=0) - sum(unit_dot(column, column) > 0.5 for column in basis[:-1])
        usable = (freedom >= FEWEST_DEGREES) & (left > 1e-16 * size) & basis[-2].any(axis=0)
        variance = np.where(usable, left, np.nan) / np.maximum(freedom, 1)
        return along / np.sqrt(variance), left, freedom


def choose_lags(regressions: Regressions, levels: Array) -> int:
    """Minimise the sum of the units' corrected AICs, on the rows that the most lags allow."""
    grid = regressions.grid
    most = min(int(4 * (grid.layout.counts.max() / 100) ** 0.25), max(grid.length - 3, 0))
    while (
        most
        and np.median(regressions.rows(most).sum(axis=0))
        < regressions.n_terms(most) + _DEGREES_FOR_AIC
    ):
        most -= 1
    fits = [replace(regressions, lags=lags).fit(levels, most) for lags in range(most + 1)]
    usable = ~np.isnan(fits[-1][0])
    n_rows = regressions.rows(most).sum(axis=0)[usable]
    criteria = []
    for _, left, freedom in fits:
        n_terms, spare = n_rows - freedom[usable], freedom[usable] - 1
        # Uncorrected, AIC takes a lag too many often enough to show in the size.
        criteria.append(n_rows @ (np.log(left[usable]) + 2 * n_terms / spare))
    return int(np.argmin(criteria))
