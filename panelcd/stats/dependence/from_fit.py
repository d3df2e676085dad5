"""Put a fit on the grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelcd._typing import Array
from panelcd.checks.smoothness import is_mostly_one_value
from panelcd.checks.subject import Subject, of_units, once_per_fit
from panelcd.checks.time_effects import has_time_effects
from panelcd.estimators.dynamics import Dynamics
from panelcd.estimators.facts import Slopes
from panelcd.null_model import constants as tuned
from panelcd.null_model.factor import with_better_factor
from panelcd.null_model.grid import Grid


def _lagged_last(dynamics: Dynamics | None) -> Array | None:
    if dynamics is None or dynamics.position is None:
        return None
    others = list(dynamics.columns)
    lagged = others.pop(dynamics.position)
    # Many regressors would take up a unit's periods.
    few = 2 * len(others) < np.median(dynamics.layout.counts)
    return np.array([*(others if few else ()), lagged])


def _may_have_outliers(subject: Subject, grid: Grid) -> Array:
    """Mark the units in which a spike can be taken out."""
    layout = subject.layout
    moves = np.diff(subject.response, prepend=np.nan) != 0
    # Where the response mostly stands still, the spikes are all that it has.
    marked = 2 * np.bincount(layout.unit, moves) > layout.counts
    if subject.facts.exposure is None or grid.loadings is None:
        return marked
    # A unit that moves CCE's averages has passed its spikes on to all the others.
    return marked & (grid.loadings[-1] ** 2 < grid.n_units)


@once_per_fit
def has_errors(subject: Subject) -> Array:
    """
    Mark the units whose response varies, or all if fewer than two do.

    The others' residuals only mirror their regressors, and would pass for very precise ones.
    """
    response, starts = subject.response, subject.layout.bounds[:-1]
    varies = np.maximum.reduceat(response, starts) > np.minimum.reduceat(response, starts)
    return varies | (varies.sum() < 2)


def on_grid(subject: Subject) -> Grid:
    """Describe the residuals of the units that have errors, and their fit, to the null model."""
    steady_volatility = is_mostly_one_value(subject)
    if not (kept := has_errors(subject)).all():
        subject = of_units(subject.data, kept)
    data, facts, layout = subject.data, subject.facts, subject.in_sequence
    nothing = np.empty((0, layout.n_rows))
    loadings = None
    if has_time_effects(subject):
        exposure = facts.exposure
        loadings = np.ones((1, layout.n_units)) if exposure is None else exposure.values[None]
    # On a long panel with gaps the recentring is not exact, so it cannot stand in for the fit.
    inexact = facts.time_effects and layout.n_periods > tuned.LONG and not layout.is_balanced
    refit = facts.other_terms or (inexact and facts.exposure is None)
    grid = Grid(
        layout,
        data.values,
        nothing if facts.own is None else facts.own.basis,
        nothing if facts.common is None else facts.common,
        loadings,
        facts.exposure,
        data.projection if refit else None,
        _lagged_last(facts.dynamics) if loadings is None else None,
        steady_volatility=steady_volatility,
    )
    if facts.exposure is not None and data.with_factors is not None:
        n_slopes = (facts.n_regressors or 0) if facts.slopes is Slopes.OWN else 0
        grid = with_better_factor(grid, data.with_factors, n_slopes)
    if not steady_volatility:
        grid = replace(grid, may_have_outliers=_may_have_outliers(subject, grid))
    return grid.in_own_order()
