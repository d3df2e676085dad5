"""
Find additive outliers: spikes that, unlike shocks, leave no trace in later periods.

No filter of shocks gives them. Among persistent errors they blunt the estimated filter, so
that every unit's shocks echo in the same periods, which looks like dependence. As in Chang,
Tiao and Chen (1988), a spike must explain a unit's cleaned series better than any one shock.
"""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.arrays import unit_dot
from panelcd.null_model.cleaning import Cleaning


def without_outliers(cleaning: Cleaning) -> Array:
    """Take them out of the data's residuals, one per unit at a time."""
    grid, residuals = cleaning.grid, cleaning.grid.residuals.astype(cleaning.dtype)
    if grid.may_have_outliers is None or not cleaning.persistence or grid.length > tuned.LONG:
        return residuals
    series, units = cleaning.linear(residuals.copy()), np.arange(grid.n_units)
    searched = (grid.present[:, 0] * grid.may_have_outliers).astype(cleaning.dtype)
    # A unit without gaps or regressors points to the likeliest period. That is judged exactly.
    traces = cleaning.filter_matrix()
    directions = (traces / np.linalg.norm(traces, axis=0)).T.astype(cleaning.dtype)
    room = cleaning.freedom * tuned.MOST_OUTLIERS
    for number in range(1, int(room.max()) + 1):
        periods = (np.abs(directions @ series[:, 0]) * searched).argmax(axis=0)
        spikes = np.zeros_like(series)
        spikes[periods, 0, units] = searched[periods, units] * (number <= room)
        trace = cleaning.unit_by_unit(spikes)
        along = unit_dot(trace, series)
        size = along / (unit_dot(trace, trace) + 1e-20)
        as_spike = size * along
        as_shock = np.max(series**2 * (trace**2 > tuned.RIDGE * unit_dot(trace, trace)), axis=0)
        rest = np.maximum(unit_dot(series, series) - as_spike, 1e-20)
        precision = np.maximum(cleaning.freedom - number, 1) / rest
        share = np.interp(np.sqrt(as_spike * precision), tuned.OUTLIER_FROM, (0, 1))
        # The likelihood ratio of the two readings, as the spike's probability less the shock's.
        share *= np.tanh(np.maximum(as_spike - as_shock, 0) * precision / 4)
        if not share.any():
            break
        residuals -= spikes * (cleaning.persistence * share * size)
        series -= trace * (share * size)
    return residuals
