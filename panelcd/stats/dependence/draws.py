"""Compute the parts for the data and for draws under the null."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.null_model import constants as tuned
from panelcd.null_model.calibration import calibrate
from panelcd.null_model.grid import Grid
from panelcd.null_model.model import NullModel
from panelcd.parallel import Workers, batch_seeds
from panelcd.stats.costs import MOST_UNITS_FOR_LARGEST
from panelcd.stats.dependence import parts

_Measured = tuple[Array, Array | None]


def _finished(measured: list[_Measured]) -> Array:
    found = np.vstack([rows for rows, _ in measured])
    if products := [one for _, one in measured if one is not None]:
        found[:, 1] += parts.about_their_mean(products)
    return found


class Draws:
    """A calibrated null model, called with a seed and a number of draws."""

    def __init__(self, grid: Grid, reps: int, pilot_seed: int = 0) -> None:
        self.grid = grid
        self.model, self.cleaning, self.has_settled = calibrate(grid, reps, pilot_seed)
        has_largest = grid.n_units <= MOST_UNITS_FOR_LARGEST and not grid.steady_volatility
        self.used = np.array([grid.loadings is None, True, has_largest])
        pairs = min(grid.n_units, 256) * grid.n_units // 4 * self.used[2]
        cells = max(grid.present.size, pairs, grid.length**2 * (grid.length <= tuned.LONG))
        self.batch = max(tuned.CELLS_AT_ONCE // cells, 1)
        if (
            grid.length > tuned.LONG
        ):  # it steps through time in Python, so each step should serve many series
            self.batch = max(self.batch, min(512 // grid.n_units, 32))
        self._mean = parts.Mean(self.cleaning) if self.used[0] else None
        self._squares = parts.Squares(self.cleaning) if grid.length <= tuned.LONG else None
        self.observed = self.cleaning.cleaned_data

    def cleaned(
        self, generator: np.random.Generator, size: int, model: NullModel | None = None
    ) -> Iterator[Array]:
        """Draw cleaned series, a batch at a time, by default from the null model."""
        for start in range(0, size, self.batch):
            series = (model or self.model).draw(min(self.batch, size - start), generator)
            yield self.cleaning(series)

    def _parts(self, series: Array, are_draws: bool = True) -> _Measured:
        found, products = np.zeros((series.shape[1], 3)), None
        if self._mean is not None:  # before the clipping, which would give skewed errors a mean
            found[:, 0] = self._mean(series, are_draws)
        series = self.cleaning.clip(series)
        if self._squares is None:
            found[:, 1] = parts.long_squares(series)
        else:
            products, own = self._squares(series)
            found[:, 1] = -own
        if self.used[2]:
            found[:, 2] = parts.largest(self.cleaning, series)
        return found, products

    def __call__(self, task: tuple[np.random.SeedSequence, int]) -> list[_Measured]:
        """Measure some draws, as far as that can be done without the others."""
        return [self._parts(z) for z in self.cleaned(np.random.default_rng(task[0]), task[1])]

    def table(self, reps: int, rng: Seed, workers: Workers) -> Array:
        """Give the data and then the draws, by parts. A part that is not used is zero."""
        tasks = batch_seeds(rng, reps, 8 * self.batch)
        drawn = iter(workers.map(self, tasks, "Null draws"))
        # On a long panel the draws' products are centred in groups, to bound the memory.
        n_groups = -(-reps * self.grid.length**2 // tuned.MOST_HELD) if self._squares else 1
        found, measured = [], [self._parts(self.observed.copy(), are_draws=False)]
        for group in np.array_split(np.arange(len(tasks)), max(min(n_groups, len(tasks) // 2), 1)):
            measured += [batch for _ in group for batch in next(drawn)]
            found.append(_finished(measured))
            measured = []
        next(drawn, None)  # lets a progress bar finish
        return np.vstack(found)

    def squares_with(self, correlation: float) -> float:
        """Average `squares` over a few draws in which all pairs have this correlation, + or -."""
        signs = (-1.0) ** np.arange(self.grid.n_units)
        model = replace(self.model, planted=signs * np.sqrt(correlation / (1 - correlation)))
        drawn = self.cleaned(np.random.default_rng(2), tuned.PILOT_DRAWS, model)
        return float(_finished([self._parts(series) for series in drawn])[:, 1].mean())

    def correlations(self) -> Array:
        """Correlate the cleaned units: the data and then some draws, by pairs."""
        units = np.unique(np.linspace(0, self.grid.n_units - 1, tuned.UNITS_DESCRIBED).astype(int))
        present = self.grid.present[:, 0, units].astype(self.model.dtype)
        counted = np.triu(present.T @ present >= 2, 1)
        n_draws = int(
            np.clip(tuned.CELLS_AT_ONCE // max(counted.sum(), 1), 4, 2 * tuned.PILOT_DRAWS)
        )
        # Fixed numbers, so that what chance gives does not depend on `rng`.
        drawn = self.cleaned(np.random.default_rng(1), n_draws)
        series = np.concatenate([z[..., units] for z in (self.observed, *drawn)], axis=1)
        series = series.transpose(1, 2, 0)
        squares = series**2 @ present
        products = (series @ series.transpose(0, 2, 1))[:, counted]
        scale = np.sqrt(squares[:, counted] * squares.transpose(0, 2, 1)[:, counted])
        return np.clip(products / (scale + 1e-20), -1, 1)
