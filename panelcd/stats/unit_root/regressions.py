"""The units' Dickey-Fuller regressions behind CIPS, and the choice of their lags."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from panelcd._typing import Array
from panelcd.data.layout import CHUNK_ROWS
from panelcd.null_model.grid import Grid, unit_dot

# With fewer residual degrees of freedom, a t-ratio has no variance.
FEWEST_DEGREES = 3
# AIC only tries lags that leave this many, as it overfits on fewer.
_DEGREES_FOR_AIC = 8
# The share of a column's squares that counts as nothing, in the exact regressions and in the quick
# ones.
_COLLINEAR, _PERFECT = (1e-22, 1e-11), (1e-16, 1e-11)


def _with_lags(present: Array, lags: int) -> Array:
    """Mark the cells that have a difference and `lags` lags of it."""
    length = len(present)
    return np.prod([present[lags + 1 - k : length - k] for k in range(lags + 2)], axis=0)


def _by_projection(columns: list[Array]) -> Iterator[tuple[Any, Array, Array]]:
    """Give each column's length along the last one, and its squares after and before projection."""
    basis, along = list[Array](), np.zeros(1)
    for column in columns:
        rest = column
        for earlier in basis:
            along = unit_dot(rest, earlier)
            rest = rest - along * earlier
        left, size = unit_dot(rest, rest), unit_dot(column, column)
        basis.append(rest / np.sqrt(np.where(left > _COLLINEAR[False] * size, left, np.inf)))
        yield along, left, size


def _product(column: Array, earlier: Array) -> Array:
    """Take inner products over time. A column that all units share needs one matrix product."""
    if earlier.shape[2] == 1 < column.shape[2]:
        return (earlier.transpose(1, 2, 0) @ column.swapaxes(0, 1))[:, 0]
    return unit_dot(column, earlier)


def _by_products(columns: list[Array]) -> Iterator[tuple[Any, Array, Array]]:
    """Give the same by Cholesky: a third of the work, with digits enough for random draws."""
    rows: list[tuple[list[Array], Array]] = []
    for column in columns:
        own: list[Any] = []
        for earlier, (theirs, length) in zip(columns, rows, strict=False):
            own.append((_product(column, earlier) - sum(map(np.multiply, own, theirs))) / length)
        size = unit_dot(column, column)
        left = size - sum(map(np.square, own))
        rows.append((own, np.sqrt(np.where(left > _COLLINEAR[True] * size, left, np.inf))))
        yield own[-1] if own else 0.0, left, size


class _Spells(NamedTuple):
    """Some units, each from its own first period on: each cell's row, place and mask."""

    units: Array
    rows: Array
    places: Array
    mask: Array


@dataclass(frozen=True, eq=False)
class Regressions:
    """Each unit's Dickey-Fuller regression with the averages. Levels are draws by rows."""

    grid: Grid
    n_trends: int
    averages: bool
    lags: int
    _spells: dict[int, list[_Spells]] = field(default_factory=dict)

    def rows(self, lags: int) -> Array:
        """Mark the grid's cells that have a difference and `lags` lags of it."""
        return _with_lags(self.grid.present, lags)

    def n_terms(self, lags: int) -> int:
        """Count a unit's regressors."""
        return self.n_trends + 1 + lags + self.averages * (2 + lags)

    @cached_property
    def _mean_change(self) -> Any:
        """The matrix from rows to each period's mean difference."""
        layout, length = self.grid.layout, self.grid.length
        places = self.grid.places[layout.period]
        steps = np.diff(places, prepend=0) * (np.diff(layout.unit, prepend=-1) == 0)
        # After a period that no unit has, the change across the gap must do.
        has_step = np.bincount(places, steps == 1, length) > 0
        used = np.flatnonzero(np.where(has_step[places], steps == 1, steps > 0) | (places == 0))
        at = places[used]
        weights, follows = 1 / np.bincount(at, minlength=length)[at], at > 0
        entries = np.r_[weights, -weights[follows]]
        cells = np.r_[at, at[follows]], np.r_[used, used[follows] - 1]
        return sparse.csr_matrix((entries, cells), (length, layout.n_rows))

    def _mean_path(self, levels: Array) -> Array:
        """Cumulate the mean difference, which entries and exits do not make jump."""
        if self.grid.is_full:
            return self.grid.layout.grid(levels).mean(axis=1).T[..., None]
        return np.cumsum(self._mean_change @ levels.T, axis=0)[..., None]

    @cached_property
    def mean_path(self) -> Array:
        """The data's mean path, as periods by one by one."""
        return self._mean_path(self.grid.values[None])

    def own_part(self, levels: Array) -> Array:
        """Put levels on the grid, less the multiple of the data's mean path in their changes."""
        table = self.grid.spread(levels)
        if not self.averages:
            return table
        steps = np.diff(self.mean_path, axis=0) * self.rows(0)
        loadings = unit_dot(steps, np.diff(table, axis=0)) / (unit_dot(steps, steps) + 1e-300)
        return (table - loadings * self.mean_path) * self.grid.present

    def changes(self, table: Array) -> Array:
        """Take the changes of levels on the grid, less any drift that the regressions remove."""
        known = self.rows(0)
        changes = np.diff(table, axis=0) * known
        if self.n_trends == 2:
            changes -= known * changes.sum(axis=0) / known.sum(axis=0).clip(1)
        return changes

    def _find_spells(self, start: int) -> Iterator[_Spells]:
        """Group units of like length, so that the periods before and after them cost nothing."""
        layout, places = self.grid.layout, self.grid.places[self.grid.layout.period]
        first = places[layout.bounds[:-1]]
        spans = places[layout.bounds[1:] - 1] - first + 1
        n_groups = min(-(-int(spans.sum()) // CHUNK_ROWS), layout.n_units)
        for units in np.array_split(np.argsort(spans, kind="stable"), n_groups):
            part, own_rows = layout.take(units)
            rows = np.full((max(spans[units].max(), start + 2), len(units)), -1)
            rows[places[own_rows] - first[units][part.unit], part.unit] = own_rows
            at = np.minimum(first[units] + np.arange(len(rows))[:, None], self.grid.length - 1)
            yield _Spells(units, rows, at, _with_lags(1.0 * (rows >= 0), start)[:, None])

    def fit(self, levels: Array, start: int, quickly: bool = False) -> Array:
        """Fit on the rows that `start` lags allow: t-ratios, sums of squares and freedom."""
        mean = self._mean_path(levels) if self.averages else None
        if self.grid.is_full:  # the columns that all units share then stay one unit wide
            return self._fit(self.grid.spread(levels), mean, start, None, quickly)
        if start not in self._spells:
            self._spells[start] = list(self._find_spells(start))
        found = np.empty((3, len(levels), self.grid.n_units))
        for units, rows, places, mask in self._spells[start]:
            table = levels.take(rows, axis=1).swapaxes(0, 1)
            path = None if mean is None else mean[..., 0].T.take(places, axis=1).swapaxes(0, 1)
            found[..., units] = self._fit(table, path, start, mask, quickly)
        return found

    def _fit(
        self, levels: Array, mean: Array | None, start: int, mask: Array | None, quickly: bool
    ) -> Array:
        length = len(levels)

        def changes(series: Array) -> list[Array]:
            steps = np.diff(series, axis=0)
            return [steps[start - k : length - 1 - k] for k in range(self.lags + 1)]

        time = np.arange(length - start - 1, dtype=float)[:, None, None]
        columns = [time**power for power in range(self.n_trends)]
        if mean is not None:
            columns += [mean[start:-1], *changes(mean)]
        response, *own = changes(levels)
        columns += [*own, levels[start:-1], response]
        if mask is not None:
            columns = [column * mask for column in columns]
        *regressors, (along, left, size) = (_by_products if quickly else _by_projection)(columns)
        kept = [rest > _COLLINEAR[quickly] * whole for _, rest, whole in regressors]
        freedom = (len(time) if mask is None else mask.sum(axis=0)) - sum(kept)
        usable = (freedom >= FEWEST_DEGREES) & (left > _PERFECT[quickly] * size) & kept[-1]
        variance = np.where(usable, left, np.nan) / np.maximum(freedom, 1)
        return np.array(np.broadcast_arrays(along / np.sqrt(variance), left, freedom))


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
