"""Compute the parts for the data and for draws under the null."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from panelcd._typing import Array
from panelcd.stats.costs import MOST_UNITS_FOR_LARGEST
from panelcd.stats.dependence import parts
from panelcd.stats.dependence.arrays import LONG, period_products
from panelcd.stats.dependence.calibration import calibrate
from panelcd.stats.dependence.grid import Grid

_CELLS_AT_ONCE = 1 << 17
# A long panel steps through time in Python, so each step should serve this many series.
_SERIES_AT_ONCE = 512
_REFERENCE_DRAWS = 24
_UNITS_SHOWN = 300
_PAIRS_SHOWN = 200_000


class Draws:
    """
    A calibrated null model, called with a seed and a number of draws.

    `examples` holds some units' cleaned series: the data's, and then those of fixed draws.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.model, self.cleaning = calibrate(grid)
        self.used = np.array([grid.loadings is None, True, grid.n_units <= MOST_UNITS_FOR_LARGEST])
        pairs = min(grid.n_units, 256) * grid.n_units // 4 * self.used[2]
        cells = max(grid.present.size, pairs, grid.length**2 * (grid.length <= LONG))
        self.batch = max(_CELLS_AT_ONCE // cells, 1)
        if grid.length > LONG:
            self.batch = max(self.batch, min(_SERIES_AT_ONCE // grid.n_units, 32))
        self._shown = np.unique(np.linspace(0, grid.n_units - 1, _UNITS_SHOWN).astype(int))
        self._mean = parts.Mean(self.cleaning) if self.used[0] else None
        # Fixed numbers, as in the calibration, so that only the last draws depend on `rng`.
        total, reference = np.zeros(1), []
        for series in self._cleaned(np.random.default_rng(1), _REFERENCE_DRAWS):
            reference.append(series[..., self._shown])
            if grid.length <= LONG:
                total = total + period_products(self.cleaning.clip(series)).sum(axis=0)
        self._squares: Callable[[Array], Array] = parts.long_squares
        if grid.length <= LONG:
            self._squares = parts.Squares(self.cleaning, total / _REFERENCE_DRAWS)
        observed = self.cleaning(grid.residuals.astype(self.model.dtype))
        self.examples = np.concatenate([observed[..., self._shown], *reference], axis=1)
        self.observed = self._parts(observed)[0]

    def _cleaned(self, generator: np.random.Generator, size: int) -> Iterator[Array]:
        for start in range(0, size, self.batch):
            yield self.cleaning(self.model.draw(min(self.batch, size - start), generator))

    def _parts(self, series: Array) -> Array:
        found = np.zeros((series.shape[1], 3))
        if self._mean is not None:
            found[:, 0] = self._mean(series)  # clipping would give skewed errors a common mean
        found[:, 1] = self._squares(self.cleaning.clip(series))
        if self.used[2]:
            found[:, 2] = parts.largest(self.cleaning, series)
        return found

    def __call__(self, task: tuple[np.random.SeedSequence, int]) -> Array:
        """Return draws by parts. A part that is not used is zero."""
        seed, size = task
        return np.vstack([self._parts(z) for z in self._cleaned(np.random.default_rng(seed), size)])

    def correlations(self) -> Array:
        """Correlate the cleaned units: the data and then some draws, by pairs."""
        present = self.grid.present[:, 0, self._shown].astype(self.examples.dtype)
        counted = np.triu(present.T @ present >= 2, 1)
        n_draws = max(_PAIRS_SHOWN // max(int(counted.sum()), 1), 4)
        series = self.examples[:, : 1 + n_draws].transpose(1, 2, 0)
        squares = series**2 @ present
        products = (series @ series.transpose(0, 2, 1))[:, counted]
        scale = np.sqrt(squares[:, counted] * squares.transpose(0, 2, 1)[:, counted])
        return np.clip(products / (scale + 1e-20), -1, 1)
