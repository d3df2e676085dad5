"""Independent units with the data's persistence, scales and volatility, and draws from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from panelcd._typing import Array, Precision
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import Grid
from panelcd.null_model.serial import SerialCorrelation, TimeFilter


@dataclass(frozen=True, eq=False)
class NullModel:
    """
    Each unit is the shared filter of its own AR(1) of resampled innovations.

    Attributes
    ----------
    grid : Grid
    serial : SerialCorrelation
    deviations : ndarray
        How far each unit's AR coefficient lies from the shared one.
    scales, volatility : ndarray
        The innovations' size, by unit and by period.
    shapes : ndarray
        By rows, the data's standardised innovations. Each unit resamples its own, which carries its
        skew and tails into the draws.
    dtype : type
    planted : ndarray or None
        Loadings on a factor in the innovations, to see how much of it the test finds.
    """

    grid: Grid
    serial: SerialCorrelation
    deviations: Array
    scales: Array
    volatility: Array
    shapes: Array
    dtype: Precision
    planted: Array | None = None

    @cached_property
    def _rho(self) -> Array:
        return np.clip(self.serial.rho + self.deviations, -0.95, tuned.NEARLY_ONE).astype(
            self.dtype
        )

    @cached_property
    def _sizes(self) -> Array:
        before = len(self.serial.weights) - 1
        early = np.full(before, np.median(self.volatility[:3]))
        return np.concatenate([early, self.volatility]).astype(self.dtype)[:, None, None]

    @cached_property
    def _pool(self) -> Array:
        return (self.shapes * self.grid.layout.spread(self.scales)).astype(self.dtype)

    def _innovations(self, size: int, generator: np.random.Generator) -> Array:
        """Resample each unit's own innovations."""
        layout, shape = self.grid.layout, (len(self._sizes), size, self.grid.n_units)
        cells = shape[0] * shape[1] * shape[2]
        bits = generator.bit_generator.random_raw(-(-cells // 4)).view(np.uint16)[:cells]
        # The last period comes first, so a longer filter leaves each cell its own number.
        rows = np.multiply(
            bits.reshape(shape)[::-1], np.minimum(layout.counts, 1 << 16).astype(np.uint32)
        )
        rows >>= 16
        rows += layout.bounds[:-1].astype(np.uint32)
        innovations = self._pool.take(rows, mode="clip")
        if self.planted is not None:
            factor = generator.choice([-1.0, 1.0], (*shape[:2], 1))
            innovations += factor * (self.planted * self.scales)
        innovations *= self._sizes
        return innovations

    @cached_property
    def _filter(self) -> TimeFilter:
        weights = self.serial.weights
        return TimeFilter(weights, len(self._sizes), len(weights) - 1)

    def errors(self, size: int, generator: np.random.Generator) -> Array:
        """Draw errors for every cell, observed or not."""
        errors = self._innovations(size, generator)
        errors[0] /= np.sqrt(1 - self._rho**2)
        rho, carried = np.tile(self._rho, (size, 1)), np.empty_like(errors[0])
        for earlier, later in pairwise(errors):
            later += np.multiply(earlier, rho, out=carried)
        return self._filter(errors) if self.serial.has_filter else errors

    def draw(self, size: int, generator: np.random.Generator) -> Array:
        """Draw errors, and do to them the part of the fit that the prewhitening does not undo."""
        # How many numbers the errors take depends on the filter, and must not move later ones.
        own = np.random.default_rng(generator.bit_generator.random_raw())
        grid, errors = self.grid, self.errors(size, own)
        if grid.cce_loadings is not None:
            present = grid.present[:, 0]
            shares = (present / present.sum(axis=1, keepdims=True).clip(1)).astype(self.dtype)
            # The loadings are estimates, so each draw has its own error in them.
            wrong = generator.standard_normal((size, grid.n_units)) * grid.cce_loadings.errors
            loadings = grid.cce_loadings.values + wrong - wrong.mean(axis=1, keepdims=True)
            errors -= (errors @ shares[..., None]) * loadings.astype(self.dtype)
        if grid.projection is None:
            return errors
        return grid.spread(grid.projection.residuals(grid.gather(errors)), self.dtype)
