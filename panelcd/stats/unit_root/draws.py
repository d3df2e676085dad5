"""Panels of unit roots, for the p-value of CIPS."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal

from panelcd._typing import Array
from panelcd.estimators.projections import Projection
from panelcd.null_model.grid import unit_dot
from panelcd.stats.result import random_signs
from panelcd.stats.runner import Batches
from panelcd.stats.unit_root.regressions import Regressions

# The walks start this long before the sample. That matters only without a constant.
_BURN_IN = 50
# Draws with dynamics start this long before it.
_EARLY = 20
# A unit that stands still between its jumps must not be fitted perfectly in a draw.
_SMALLEST_SIZE = 1e-3
# A change counts for less in a unit's loading beyond so many times the median size.
_JUMP = 4.0
_WIDE = 200
# If no unit spans more of the grid than this, the periods before it enters are not drawn.
_SHORT_SPANS = 0.75


def _autoregression(steps: Array, polynomial: Array) -> Array:
    """Filter over time. scipy's filter strides through memory, which wide panels feel."""
    if steps[0].size < _WIDE:
        return signal.lfilter([1.0], polynomial, steps, axis=0)
    rows, oldest_first = steps.reshape(len(steps), -1), polynomial[:0:-1].copy()
    for period in range(1, len(rows)):
        n_lags = min(period, len(oldest_first))
        rows[period] -= oldest_first[-n_lags:] @ rows[period - n_lags : period]
    return rows.reshape(steps.shape)


def _less_common_part(changes: Array, known: Array) -> Array:
    """Take out each unit's multiple of the median change. A unit's own jump moves neither."""
    observed = np.ma.masked_array(changes, ~known)
    common = np.ma.median(observed, axis=2, keepdims=True).filled(0) * known
    usual = np.ma.median(np.abs(observed), axis=0).filled(0)
    weights = np.minimum(1, _JUMP * usual / (np.abs(changes) + 1e-300)) ** 2
    loadings = unit_dot(common * weights, changes) / (unit_dot(common * weights, common) + 1e-300)
    return changes - loadings * common


@dataclass(frozen=True, eq=False)
class NullDraws:
    """
    Independent unit roots, put through the model's refit if these are its residuals.

    Attributes
    ----------
    regressions : Regressions
    projection : Projection or None
    usable : ndarray
        The units that count.
    bounds : tuple of float
    batch : int
    short_run : tuple of float
        The autoregression of the changes.
    undone : float or ndarray
        The share of each shock that the next change undoes, which is minus its moving average.
        It may differ by unit.
    root : float
        Below one for an alternative.
    sizes : ndarray or None
        For each row, the size of its innovation, which the draws give a random sign. None gives
        normal innovations.
    scales : ndarray or None
        The units' scales, which decide who dominates the averages.
    """

    regressions: Regressions
    projection: Projection | None
    usable: Array
    bounds: tuple[float, float]
    batch: int
    short_run: tuple[float, ...] = ()
    undone: float | Array = 0.0
    root: float = 1.0
    sizes: Array | None = None
    scales: Array | None = None

    @cached_property
    def _own_clocks(self) -> tuple[Array, int, Array]:
        """Each unit's first period, the longest span, and the rows' cells if all start at once."""
        grid = self.regressions.grid
        layout, places = grid.layout, grid.places[grid.layout.period]
        first = places[layout.bounds[:-1]]
        if (places - layout.spread(first)).max() > _SHORT_SPANS * grid.length:
            first = np.zeros_like(first)
        own = places - layout.spread(first)
        return first, int(own.max()) + 1, own * grid.n_units + layout.unit

    @cached_property
    def _sizes_on_clocks(self) -> Array:
        """`sizes` as periods by one by units, with ones in the gaps and in the early periods."""
        (_, length, cells), n_units = self._own_clocks, self.regressions.grid.n_units
        table = np.ones((_EARLY + length) * n_units)
        table[_EARLY * n_units + cells] = self.sizes
        return table.reshape(-1, 1, n_units)

    def with_own_tails(self, levels: Array) -> NullDraws:
        """Give each innovation the data's own size, so that rare jumps stay in the null."""
        grid = self.regressions.grid
        changes = np.diff(grid.spread(levels), axis=0) * self.regressions.rows(0)
        if self.regressions.averages:
            changes = _less_common_part(changes, self.regressions.rows(0) > 0)
        polynomial = [1.0, *np.negative(self.short_run)]
        shocks = signal.lfilter(polynomial, [1.0], changes, axis=0)
        for period in range(1, len(shocks)):
            shocks[period] += self.undone * shocks[period - 1]
        sizes = np.abs(shocks)
        # The first changes count too, though they lack lags: an early jump moves a t-ratio most.
        known = self.regressions.rows(0)
        scales = np.sqrt(unit_dot(sizes * known, sizes) / known.sum(axis=0).clip(1))
        scales = np.where(scales > 0, scales, np.median(scales[scales > 0]))
        table = np.ones(grid.present.shape)
        table[1:] = np.where(known > 0, sizes / scales, 1.0)
        sizes = np.maximum(grid.gather(table)[0], _SMALLEST_SIZE)
        return replace(self, sizes=sizes, scales=scales[0] / scales.max())

    @property
    def has_jumps(self) -> bool:
        """Whether the innovations have over twice the kurtosis of normal ones."""
        return self.sizes is not None and bool(np.mean(self.sizes**4) > 2 * 3)

    @property
    def _has_dynamics(self) -> bool:
        return bool(self.short_run or np.any(self.undone))

    @property
    def plain_design(self) -> tuple[object, ...] | None:
        """All that the draws depend on, if that has nothing of the data's values."""
        if self.projection is not None or self.sizes is not None or self._has_dynamics:
            return None
        model, grid = self.regressions, self.regressions.grid
        terms = model.n_trends, model.averages, model.lags
        return grid.present.shape, grid.present.tobytes(), self.usable.tobytes(), self.bounds, terms

    def levels(self, size: int, generator: np.random.Generator) -> Array:
        """Draw so many panels, as draws by rows."""
        grid = self.regressions.grid
        early = _EARLY if self._has_dynamics or self.root < 1 else 0
        first, length, cells = self._own_clocks
        if self.sizes is None:
            steps = generator.standard_normal((early + length, size, grid.n_units))
        else:
            signs = random_signs(generator, (early + length, size * grid.n_units))
            steps = signs.reshape(-1, size, grid.n_units) * self._sizes_on_clocks[-early - length :]
            steps[0] = generator.standard_normal(steps[0].shape)
        if np.any(self.undone):
            steps[1:] -= self.undone * steps[:-1]
        if not early:
            steps[0] *= (_BURN_IN + first) ** 0.5
        elif self.root == 1:  # one step stands for those before a unit enters
            steps[0] *= (1 + first) ** 0.5
        polynomial = np.convolve([1.0, -self.root], [1.0, *np.negative(self.short_run)])
        table = _autoregression(steps, polynomial)[early:]
        rows = table.swapaxes(0, 1).reshape(size, -1).take(cells, axis=1)
        if self.projection is None:
            return rows if self.scales is None else rows * grid.layout.spread(self.scales)
        rows *= grid.layout.spread(grid.roughness[0])
        return self.projection.residuals(rows)

    def _statistics(self, size: int, generator: np.random.Generator) -> Array:
        levels = self.levels(size, generator)
        ratios = self.regressions.fit(levels, self.regressions.lags, drawn=True)[0]
        return np.nanmean(np.clip(ratios[:, self.usable], *self.bounds), axis=1)

    def __call__(self, batches: Batches) -> Array:
        """Draw the statistic."""
        return np.concatenate([self._statistics(size, generator) for generator, size in batches])
