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
from panelcd.stats.unit_root.common_path import common_path
from panelcd.stats.unit_root.regressions import Regressions

# The walks start this long before the sample. That matters only without a constant.
_BURN_IN = 50
# Draws with dynamics start this long before it.
_EARLY = 20
# A unit that stands still between its jumps must not be fitted perfectly in a draw.
_SMALLEST_SIZE = 1e-3
_WIDE = 200
_LARGEST_COMMON = 1e3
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


def _scales(changes: Array, known: Array) -> Array:
    """Give each unit's root mean square, or the median one where it has none."""
    scales = np.sqrt(unit_dot(changes * known, changes) / known.sum(axis=0).clip(1))[0]
    return np.where(scales > 0, scales, np.median(scales[scales > 0]))


@dataclass(frozen=True, eq=False)
class NullDraws:
    """
    Unit roots, put through the model's refit if these are its residuals.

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
    shocks : ndarray or None
        The data's standardised innovations by rows, which the draws give random signs. They are
        NaN where a row has no change. None gives normal innovations.
    common : ndarray or None
        By rows, the path that the units share, which every draw keeps.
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
    shocks: Array | None = None
    common: Array | None = None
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
    def _shocks_on_clocks(self) -> Array:
        """`shocks` as periods by one by units, with normal ones in gaps and early periods."""
        (_, length, cells), n_units = self._own_clocks, self.regressions.grid.n_units
        shocks = np.asarray(self.shocks)
        table = np.random.default_rng(0).standard_normal((_EARLY + length) * n_units)
        places = _EARLY * n_units + cells
        table[places] = np.where(np.isnan(shocks), table[places], shocks)
        return table.reshape(-1, 1, n_units)

    def _own_changes(self, levels: Array) -> Array:
        own = levels if self.common is None else levels - self.common
        return self.regressions.changes(self.regressions.grid.spread(own))

    def with_common_path(self, levels: Array) -> NullDraws:
        """Keep the data's common path, since a smooth or trending one lowers all the t-ratios."""
        regressions = self.regressions
        common = common_path(regressions, levels) if regressions.averages else None
        null = replace(self, common=common)
        return replace(null, scales=_scales(null._own_changes(levels), regressions.rows(0)))

    def shocks_behind(self, changes: Array) -> Array:
        """Invert the moving average of changes on the grid."""
        shocks = changes.copy()
        for period in range(1, len(shocks)):
            shocks[period] += self.undone * shocks[period - 1]
        return shocks

    def with_own_tails(self, levels: Array) -> NullDraws:
        """Take the data's own innovations, so that rare jumps stay in the null."""
        grid, known = self.regressions.grid, self.regressions.rows(0)
        polynomial = [1.0, *np.negative(self.short_run)]
        shocks = self.shocks_behind(signal.lfilter(polynomial, [1.0], self._own_changes(levels), 0))
        # The first changes count too, though they lack lags: an early jump moves a t-ratio most.
        scales = _scales(shocks, known)
        shocks = np.copysign(np.maximum(np.abs(shocks) / scales, _SMALLEST_SIZE), shocks)
        table = np.full(grid.present.shape, np.nan)
        table[1:] = np.where(known > 0, shocks, np.nan)
        return replace(self, shocks=grid.gather(table)[0], scales=scales)

    @property
    def has_jumps(self) -> bool:
        """Whether the innovations have over twice the kurtosis of normal ones."""
        return self.shocks is not None and bool(np.nanmean(self.shocks**4) > 2 * 3)

    @property
    def _has_dynamics(self) -> bool:
        return bool(self.short_run or np.any(self.undone))

    @property
    def plain_design(self) -> tuple[object, ...] | None:
        """All that the draws depend on, if that has nothing of the data's values."""
        if self.projection is not None or self.scales is not None or self._has_dynamics:
            return None
        model, grid = self.regressions, self.regressions.grid
        terms = model.n_trends, model.averages, model.lags
        return grid.present.shape, grid.present.tobytes(), self.usable.tobytes(), self.bounds, terms

    def _signs(self, length: int, size: int, generator: np.random.Generator) -> Array:
        """Draw a sign for each innovation, as periods on the units' clocks by draws by units."""
        first = self._own_clocks[0]
        # With one sign for each period, the draws keep the correlation that the averages leave.
        by_period = random_signs(generator, (length + first.max(), size))
        if not first.any():
            return by_period[..., None]
        return by_period[np.arange(length)[:, None] + first].swapaxes(1, 2)

    def levels(self, size: int, generator: np.random.Generator) -> Array:
        """Draw so many panels, as draws by rows."""
        grid = self.regressions.grid
        early = _EARLY if self._has_dynamics or self.root < 1 else 0
        first, length, cells = self._own_clocks
        if self.shocks is None:
            steps = generator.standard_normal((early + length, size, grid.n_units))
        else:
            signs = self._signs(early + length, size, generator)
            steps = signs * self._shocks_on_clocks[-early - length :]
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
        if self.scales is not None:
            rows *= grid.layout.spread(self.scales)
        if self.common is not None:
            # Without a constant, the units' mean levels matter. `common` has those of the data.
            rows = self.common + (rows if self.regressions.n_trends else grid.layout.demean(rows))
        return rows if self.projection is None else self.projection.residuals(rows)

    @cached_property
    def _is_well_scaled(self) -> bool:
        """Whether the quicker regressions keep enough digits beside the common path."""
        if self.common is None or self.scales is None:
            return True
        scales = self.regressions.grid.layout.spread(self.scales)
        return bool(np.abs(self.common / scales).max() < _LARGEST_COMMON)

    def _statistics(self, size: int, generator: np.random.Generator) -> Array:
        levels = self.levels(size, generator)
        ratios = self.regressions.fit(levels, self.regressions.lags, self._is_well_scaled)[0]
        return np.nanmean(np.clip(ratios[:, self.usable], *self.bounds), axis=1)

    def __call__(self, batches: Batches) -> Array:
        """Draw the statistic."""
        return np.concatenate([self._statistics(size, generator) for generator, size in batches])
