"""Panels of unit roots, for the p-value of CIPS."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal

from panelcd._typing import Array
from panelcd.estimators.projections import Projection
from panelcd.null_model.grid import unit_dot
from panelcd.stats.runner import Batches
from panelcd.stats.unit_root.regressions import Regressions

# The walks start this long before the sample. That matters only without a constant.
_BURN_IN = 50
_ROUNDS, _PILOT_UNITS, _MOST_LAGS = 7, 1500, 4
_LARGEST_ROOT = 0.95
_WIDE = 200
# If no unit spans more of the grid than this, the periods before it enters are not drawn.
_SHORT_SPANS = 0.75
# Momentum counts from this many standard errors.
_SIGNIFICANT = 3.0
# Changes that undo each other get this many lags. With a lower sum, the null would be white noise.
_LAGS_OF_NOISE, _LOWEST_SUM = 3, -1.0


def _short_run(regressions: Regressions, levels: Array, order: int, with_level: bool) -> Array:
    """Pool the changes' slopes on their own lags, perhaps beside the lagged level."""
    grid, mask = regressions.grid, regressions.rows(order)
    levels = regressions.own_part(levels)  # a factor's dynamics are no evidence on the units'
    changes = np.diff(levels, axis=0)
    columns = [changes[order - k : len(changes) - k] for k in range(order + 1)]
    series = np.array([*columns, *[levels[order : grid.length - 1]] * with_level]) * mask
    series -= mask * series.sum(axis=1, keepdims=True) / mask.sum(axis=0).clip(1)
    sizes = np.sqrt([unit_dot(one, one) for one in series])
    # A unit that has stopped changing says nothing of the dynamics.
    series /= np.where(sizes[0] > 1e-6 * sizes.max(axis=0), sizes[0], np.inf)
    flat = series.reshape(len(series), -1)
    products = flat @ flat.T
    return np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=None)[0][:order]


def _autoregression(steps: Array, polynomial: Array) -> Array:
    """Filter over time. scipy's filter strides through memory, which wide panels feel."""
    if steps[0].size < _WIDE:
        return signal.lfilter([1.0], polynomial, steps, axis=0)
    for period, now in enumerate(steps):
        for lag, coefficient in enumerate(polynomial[1 : period + 1], 1):
            now -= coefficient * steps[period - lag]
    return steps


def _bounded(slopes: Array) -> Array:
    slopes = slopes * _LOWEST_SUM / min(slopes.sum(), _LOWEST_SUM)
    largest = np.abs(np.roots(np.r_[1.0, -slopes])).max(initial=_LARGEST_ROOT)
    return slopes * (_LARGEST_ROOT / largest) ** np.arange(1, len(slopes) + 1)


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
    root : float
        Below one for an alternative.
    """

    regressions: Regressions
    projection: Projection | None
    usable: Array
    bounds: tuple[float, float]
    batch: int
    short_run: tuple[float, ...] = ()
    root: float = 1.0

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

    def _levels(self, size: int, generator: np.random.Generator) -> Array:
        grid, early = self.regressions.grid, 20 * bool(self.short_run or self.root < 1)
        first, length, cells = self._own_clocks
        steps = generator.standard_normal((early + length, size, grid.n_units))
        if not early:
            steps[0] *= (_BURN_IN + first) ** 0.5
        elif self.root == 1:  # one step stands for those before a unit enters
            steps[0] *= (1 + first) ** 0.5
        polynomial = np.convolve([1.0, -self.root], [1.0, *np.negative(self.short_run)])
        table = _autoregression(steps, polynomial)[early:]
        rows = table.swapaxes(0, 1).reshape(size, -1).take(cells, axis=1)
        if self.projection is None:
            return rows
        rows *= grid.layout.spread(grid.roughness[0])
        return self.projection.residuals(rows)

    def _tuned(self, levels: Array, order: int, with_level: bool) -> NullDraws:
        """Tune the draws to give the data's estimates, which the fit biases in both alike."""
        size = min(-(-_PILOT_UNITS // len(self.usable)), 4 * self.batch)
        slopes = wanted = _short_run(self.regressions, levels, order, with_level)
        for _ in range(_ROUNDS):
            pilot = replace(self, short_run=tuple(slopes := _bounded(slopes)))
            drawn = pilot._levels(size, np.random.default_rng(0))
            slopes = slopes + wanted - _short_run(self.regressions, drawn, order, with_level)
        return replace(self, short_run=tuple(_bounded(slopes)))

    def like(self, levels: Array) -> NullDraws:
        """
        Give the changes the data's own dynamics.

        A fit bends a smooth series more than a random walk, which no lags in the test undo.
        """
        found = self._tuned(levels, int(np.clip(self.regressions.lags, 1, _MOST_LAGS)), True)
        ratio = sum(found.short_run) * self.regressions.grid.layout.n_rows**0.5
        if ratio > -1:
            return found if ratio > _SIGNIFICANT else self
        # Noise on top of a unit root would pass for the pull of the lagged level.
        return self._tuned(levels, min(_LAGS_OF_NOISE, self.regressions.grid.length // 4), False)

    def _statistics(self, size: int, generator: np.random.Generator) -> Array:
        levels = self._levels(size, generator)
        ratios = self.regressions.fit(levels, self.regressions.lags, drawn=True)[0]
        return np.nanmean(np.clip(ratios[:, self.usable], *self.bounds), axis=1)

    def __call__(self, batches: Batches) -> Array:
        """Draw the statistic."""
        return np.concatenate([self._statistics(size, generator) for generator, size in batches])
