"""Put a fit on the grid, and draw the innovations of independent units like its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelcd._typing import Array
from panelcd.checks.smoothness import is_mostly_one_value
from panelcd.checks.time_effects import has_time_effects
from panelcd.data.dynamics import Dynamics
from panelcd.estimators.residuals import Residuals, of_units, once_per_fit
from panelcd.estimators.specification import Slopes
from panelcd.null_model import constants as tuned
from panelcd.null_model.calibration import calibrate
from panelcd.null_model.factor import with_better_factor
from panelcd.null_model.grid import Grid
from panelcd.null_model.model import NullModel
from panelcd.null_model.removed import with_removed_factors


def _lagged_last(dynamics: Dynamics | None) -> Array | None:
    if dynamics is None or dynamics.position is None:
        return None
    others = list(dynamics.columns)
    lagged = others.pop(dynamics.position)
    # Many regressors would take up a unit's periods.
    few = 2 * len(others) < np.median(dynamics.layout.counts)
    return np.array([*(others if few else ()), lagged])


def _may_have_outliers(residuals: Residuals, grid: Grid) -> Array:
    """Mark the units in which a spike can be taken out."""
    layout = residuals.layout
    moves = np.diff(residuals.response, prepend=np.nan) != 0
    # Where the response mostly stands still, the spikes are all that it has.
    marked = 2 * np.bincount(layout.unit, moves) > layout.counts
    if residuals.specification.cce_loadings is None or grid.loadings is None:
        return marked
    # A unit that moves CCE's averages has passed its spikes on to all the others.
    return marked & (grid.loadings[-1 - residuals.specification.n_removed] ** 2 < grid.n_units)


@once_per_fit
def has_errors(residuals: Residuals) -> Array:
    """
    Mark the units whose response varies, or all if fewer than two do.

    The others' residuals only mirror their regressors, and would pass for very precise ones.
    """
    response, starts = residuals.response, residuals.layout.bounds[:-1]
    varies = np.maximum.reduceat(response, starts) > np.minimum.reduceat(response, starts)
    return varies | (varies.sum() < 2)


def on_grid(residuals: Residuals) -> Grid:
    """Describe the residuals of the units that have errors, and their fit, to the null model."""
    steady_volatility = is_mostly_one_value(residuals)
    kept = has_errors(residuals)
    if not kept.all():
        residuals = of_units(residuals, kept)
    specification, layout = residuals.specification, residuals.in_sequence
    nothing = np.empty((0, layout.n_rows))
    loadings = None
    if has_time_effects(residuals):
        cce_loadings = specification.cce_loadings
        loadings = (
            np.ones((1, layout.n_units)) if cce_loadings is None else cce_loadings.values[None]
        )
    # On a long panel with gaps the recentring is not exact, so it cannot stand in for the fit.
    inexact = (
        specification.time_effects and layout.n_periods > tuned.LONG and not layout.is_balanced
    )
    refit = specification.other_terms or (inexact and specification.cce_loadings is None)
    grid = Grid(
        layout,
        residuals.values,
        nothing if specification.own is None else specification.own.basis,
        nothing if specification.common is None else specification.common,
        loadings,
        specification.cce_loadings,
        residuals.undefactored.projection if refit else None,
        _lagged_last(specification.dynamics) if loadings is None else None,
        steady_volatility=steady_volatility,
    )
    if specification.cce_loadings is not None and residuals.with_factors is not None:
        n_slopes = (specification.n_regressors or 0) if specification.slopes is Slopes.OWN else 0
        grid = with_better_factor(grid, residuals.with_factors, n_slopes)
    removed = specification.removed
    if removed is not None:
        grid = with_removed_factors(grid, residuals.undefactored.values, len(removed.factors))
    if not steady_volatility:
        grid = replace(grid, may_have_outliers=_may_have_outliers(residuals, grid))
    return grid.in_own_order()


def positions(residuals: Residuals, grid: Grid) -> Array:
    """Find each of the grid's units among the panel's."""
    kept = has_errors(residuals)
    by_row = np.repeat(np.flatnonzero(kept), residuals.layout.counts[kept])
    assert grid.first_rows is not None
    return by_row[grid.first_rows[grid.layout.bounds[:-1]]]


class Draws:
    """
    A calibrated null model.

    Attributes
    ----------
    observed : ndarray
        The data's innovations: the residuals after the prewhitening, as a single draw.
    has_few_pairs : bool
        Whether each draw can afford to visit every pair, and has sizes that make that worthwhile.
    batch : int
        The draws to hold at once.
    """

    def __init__(self, grid: Grid, reps: int, pilot_seed: int = 0) -> None:
        self.grid = grid
        self.model, self.prewhitening, _ = calibrate(grid, reps, pilot_seed)
        self.has_few_pairs = (
            grid.n_units <= tuned.MOST_UNITS_FOR_LARGEST and not grid.steady_volatility
        )
        pairs = min(grid.n_units, 256) * grid.n_units // 4 * self.has_few_pairs
        cells = max(grid.present.size, pairs, grid.length**2 * (grid.length <= tuned.LONG))
        self.batch = max(tuned.CELLS_AT_ONCE // cells, 1)
        # A long panel steps through time in Python, so each step should serve many series.
        if grid.length > tuned.LONG:
            self.batch = max(self.batch, min(512 // grid.n_units, 32))
        self.observed = self.prewhitening.prewhitened_data

    def prewhitened(
        self, generator: np.random.Generator, size: int, model: NullModel | None = None
    ) -> Iterator[Array]:
        """Draw prewhitened series, a batch at a time, by default from the null model."""
        for start in range(0, size, self.batch):
            series = (model or self.model).draw(min(self.batch, size - start), generator)
            yield self.prewhitening(series)

    def correlations(self) -> Array:
        """Correlate the prewhitened units: the data and then some draws, by pairs."""
        units = np.unique(np.linspace(0, self.grid.n_units - 1, tuned.UNITS_DESCRIBED).astype(int))
        present = self.grid.present[:, 0, units].astype(self.model.dtype)
        counted = np.triu(present.T @ present >= 2, 1)
        n_draws = int(
            np.clip(tuned.CELLS_AT_ONCE // max(counted.sum(), 1), 4, 2 * tuned.PILOT_DRAWS)
        )
        # Fixed numbers, so that what chance gives does not depend on `rng`.
        drawn = self.prewhitened(np.random.default_rng(1), n_draws)
        series = np.concatenate([z[..., units] for z in (self.observed, *drawn)], axis=1)
        series = series.transpose(1, 2, 0)
        squares = series**2 @ present
        products = (series @ series.transpose(0, 2, 1))[:, counted]
        scale = np.sqrt(squares[:, counted] * squares.transpose(0, 2, 1)[:, counted])
        return np.clip(products / (scale + 1e-20), -1, 1)
