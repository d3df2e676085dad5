"""Where each row sits in the panel, and arithmetic by unit without a loop over units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from panelcd._typing import Array

# Below this share of filled cells, sparse products beat dense ones.
SPARSE_BELOW = 0.08
# Rows worked on at once: few enough for the temporaries to stay in cache.
CHUNK_ROWS = 1 << 15
_ROWS_SAMPLED = 400


@dataclass(frozen=True, eq=False)
class Layout:
    """
    Rows sorted by unit and then by period.

    Values are arrays whose last axis runs over the rows, so a batch of bootstrap
    draws goes through the same code as one series.

    Attributes
    ----------
    counts : ndarray
        Rows of each unit, all positive.
    period : ndarray
        Each row's position among the periods.
    clock : ndarray
        Each period's place on the time axis, increasing.
    step : int
        The distance on `clock` from one period to the next when there is no gap.
    repeated : bool
        Whether a unit may have several rows in a period. Only sums over rows make sense then.
    """

    counts: Array
    period: Array
    clock: Array
    step: int = 1
    repeated: bool = False

    @property
    def n_units(self) -> int:
        """Number of units."""
        return len(self.counts)

    @property
    def n_periods(self) -> int:
        """Number of periods."""
        return len(self.clock)

    @property
    def n_rows(self) -> int:
        """Number of rows."""
        return len(self.period)

    @cached_property
    def is_balanced(self) -> bool:
        """Whether every unit has every period, once."""
        return not self.repeated and self.n_rows == self.n_units * self.n_periods

    @property
    def collapsed(self) -> tuple[Layout, Array | None]:
        """The layout with one row for each unit and period, and the first row of each of those."""
        return self._collapsed if self.repeated else (self, None)

    @cached_property
    def _collapsed(self) -> tuple[Layout, Array]:
        starts = np.flatnonzero(np.diff(self.unit * self.n_periods + self.period, prepend=-1))
        counts = np.bincount(self.unit[starts])
        return Layout(counts, self.period[starts], self.clock, self.step), starts

    def cell_sum(self, values: Array) -> Array:
        """Sum over the rows of each unit and period."""
        starts = self.collapsed[1]
        return values if starts is None else np.add.reduceat(values, starts, axis=-1)

    def cell_mean(self, values: Array) -> Array:
        """Average over the rows of each unit and period."""
        if not self.repeated:
            return values
        return self.cell_sum(values) / self.cell_sum(np.ones(self.n_rows))

    @property
    def is_sparse(self) -> bool:
        """Whether a units-by-periods array would be nearly empty."""
        return self.n_rows < SPARSE_BELOW * self.n_units * self.n_periods

    @cached_property
    def bounds(self) -> Array:
        """The first row of each unit, then the number of rows."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def unit(self) -> Array:
        """Each row's unit."""
        return np.repeat(np.arange(self.n_units), self.counts)

    @cached_property
    def flat_places(self) -> Array:
        """Each row's place in a flattened table of units by periods. They never fall."""
        return self.unit * self.n_periods + self.period

    @cached_property
    def period_counts(self) -> Array:
        """Rows of each period."""
        if self.is_balanced:
            return np.full(self.n_periods, self.n_units)
        return np.bincount(self.period, minlength=self.n_periods)

    def grid(self, values: Array) -> Array:
        """View the rows of a balanced panel as units by periods."""
        return values.reshape(*values.shape[:-1], self.n_units, self.n_periods)

    def sum(self, values: Array) -> Array:
        """Sum over each unit's rows."""
        if self.is_balanced:
            return np.einsum("...t->...", self.grid(values))
        return np.add.reduceat(values, self.bounds[:-1], axis=-1)

    def dot(self, left: Array, right: Array) -> Array:
        """Take the inner product over each unit's rows."""
        if self.is_balanced:
            return np.einsum("...t,...t->...", self.grid(left), self.grid(right))
        return self.sum(left * right)

    def spread(self, by_unit: Array) -> Array:
        """Repeat each unit's value over its rows."""
        return np.repeat(by_unit, self.n_periods if self.is_balanced else self.counts, axis=-1)

    def demean(self, values: Array) -> Array:
        """Subtract each unit's mean."""
        means = self.spread(self.sum(values) / self.counts)
        return np.subtract(values, means, out=means)

    def period_sum(self, values: Array) -> Array:
        """Sum over each period's rows."""
        if self.is_balanced:
            return self.grid(values).sum(axis=-2)
        if values.ndim == 1:
            return np.bincount(self.period, values, self.n_periods)
        return np.stack([self.period_sum(row) for row in values])

    def wide(self, values: Array, fill: float | bool = 0.0) -> Array:
        """Arrange one series as a dense array of units by periods."""
        if self.is_balanced:
            return self.grid(values)
        table = np.full(self.n_units * self.n_periods, fill)
        table[self.unit * self.n_periods + self.period] = values
        return table.reshape(self.n_units, self.n_periods)

    def long(self, table: Array) -> Array:
        """Take one series from a dense array of units by periods."""
        return table.ravel() if self.is_balanced else table[self.unit, self.period]

    def csr(self, values: Array) -> Any:
        """Arrange one series as a sparse matrix of units by periods."""
        shape = (self.n_units, self.n_periods)
        return sparse.csr_matrix((values, self.period, self.bounds), shape=shape)

    def matrix(self, values: Array) -> Any:
        """Arrange one series as units by periods, zero where missing, in the cheaper form."""
        return self.csr(values) if self.is_sparse else self.wide(values)

    def take(self, units: Array) -> tuple[Layout, Array]:
        """Keep some units, in the order given; also return their rows."""
        counts = self.counts[units]
        shift = self.bounds[units] - (np.cumsum(counts) - counts)
        rows = np.arange(counts.sum()) + np.repeat(shift, counts)
        period, used = compact(self.period[rows], self.n_periods)
        return Layout(counts, period, self.clock[used], self.step, self.repeated), rows

    def chunks(self) -> Iterator[tuple[slice, slice, Layout]]:
        """Cut the panel into runs of whole units: their units, rows and layout."""
        cuts = np.searchsorted(self.bounds, np.arange(0, self.n_rows, CHUNK_ROWS))
        edges = np.unique(np.append(cuts, self.n_units)).tolist()
        for first, last in pairwise(edges):
            units, rows = slice(first, last), slice(self.bounds[first], self.bounds[last])
            yield units, rows, replace(self, counts=self.counts[units], period=self.period[rows])

    def in_sequence(self) -> Layout:
        """Close the gaps between periods, if most periods follow one."""
        if 2 * np.count_nonzero(np.diff(self.clock) == self.step) >= self.n_periods - 1:
            return self
        return replace(self, clock=np.arange(self.n_periods), step=1)

    def earlier_periods(self, steps: int) -> Array:
        """Find the period `steps` before each period; -1 where the panel lacks it."""
        return _positions(self.clock, self.clock - steps * self.step)

    def earlier_rows(self, steps: int) -> Array:
        """Find the same unit's row `steps` periods before each row; -1 where there is none."""
        target = self.earlier_periods(steps)[self.period]
        if self.is_balanced:
            found = np.arange(self.n_rows) - self.period + target
        else:
            base = self.unit * self.n_periods
            found = _positions(base + self.period, base + target)
        return np.where(target >= 0, found, -1)

    def sampled_history(self, n_lags: int) -> Array:
        """Lags by sampled rows: the same unit's row that many periods before, or -1."""
        # An irrational stride meets every period, whatever the panel's shape.
        rows = np.unique((np.arange(_ROWS_SAMPLED) * 0.618034 % 1 * self.n_rows).astype(np.intp))
        units = np.searchsorted(self.bounds, rows, side="right") - 1
        lags = np.arange(min(n_lags, int(self.counts.max()) - 1) + 2)
        window = np.maximum(rows - lags[:, None], self.bounds[units])
        elapsed = self.clock[self.period[rows]] - self.clock[self.period[window]]
        place, sample = np.nonzero((elapsed % self.step == 0) & (elapsed < len(lags) * self.step))
        earlier = np.full(window.shape, -1)
        earlier[elapsed[place, sample] // self.step, sample] = window[place, sample]
        return earlier


def _positions(increasing: Array, wanted: Array) -> Array:
    found = np.minimum(np.searchsorted(increasing, wanted), len(increasing) - 1)
    return np.where(increasing[found] == wanted, found, -1)


def even_places(clock: Array, step: int, longest_gap: int) -> Array:
    """Place periods on an even grid, on which no gap takes more than `longest_gap` steps."""
    steps = np.minimum(np.ceil(np.diff(clock) / step), longest_gap)
    return np.concatenate([[0], np.cumsum(steps)]).astype(int)


def on_even_grid(values: Array, clock: Array, step: int, longest_gap: int) -> Array:
    """Spread rows over evenly spaced periods, with zeros in the gaps, for a HAC kernel."""
    places = even_places(clock, step, longest_gap)
    grid = np.zeros((places[-1] + 1, *values.shape[1:]))
    grid[places] = values
    return grid


def compact(codes: Array, size: int) -> tuple[Array, Array]:
    """Renumber codes without holes; also return the old codes that are in use."""
    present = np.zeros(size, dtype=bool)
    present[codes] = True
    used = np.flatnonzero(present)
    return (codes if len(used) == size else (np.cumsum(present) - 1)[codes]), used
