"""
Find additive outliers: spikes that, unlike innovations, leave no trace in later periods.

No filter of innovations gives them. Among persistent errors they blunt the estimated filter, so
that every unit's innovations echo in the same periods, which looks like dependence. As in Chang,
Tiao and Chen (1988), a spike must explain a unit's prewhitened series better than any one
innovation.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import unit_dot
from panelcd.null_model.prewhitening import Prewhitening


def without_outliers(prewhitening: Prewhitening) -> Array:
    """Take them out of the data's residuals, but for those that the units share."""
    grid, residuals = prewhitening.grid, prewhitening.grid.residuals.astype(prewhitening.dtype)
    if grid.may_have_outliers is None or not prewhitening.persistence or grid.length > tuned.LONG:
        return residuals
    searched = (grid.present[:, 0] * grid.may_have_outliers).astype(prewhitening.dtype)
    sizes, counts = _spikes(prewhitening, prewhitening.linear(residuals.copy()), searched)
    share = prewhitening.persistence * (1 - _shared(counts, searched.sum(axis=1)))
    return residuals - sizes * share.astype(prewhitening.dtype)[:, None, None]


def _shared(counts: Array, units: Array) -> Array:
    """Mark, by degrees, the periods with more spikes than chance gives. Those are dependence."""
    # Those periods themselves must not set the rate.
    rate = np.minimum(counts, 2 * np.median(counts) + 1).sum() / max(units.sum(), 1)
    excess = -special.ndtri(special.gammainc(counts + 1e-9, rate * units + 1e-9))  # Poisson's tail
    return np.interp(excess, tuned.OUTLIER_FROM, (0, 1))


def _spikes(prewhitening: Prewhitening, series: Array, searched: Array) -> tuple[Array, Array]:
    """Estimate them, one per unit at a time, and count them by period."""
    sizes, counts, units = np.zeros_like(series), np.zeros(len(series)), np.arange(series.shape[2])
    # A unit without gaps or regressors points to the likeliest period. That is judged exactly.
    traces = prewhitening.filter_matrix()
    directions = (traces / np.linalg.norm(traces, axis=0)).T.astype(prewhitening.dtype)
    room = prewhitening.freedom * tuned.MOST_OUTLIERS
    for number in range(1, int(room.max()) + 1):
        periods = (np.abs(directions @ series[:, 0]) * searched).argmax(axis=0)
        spikes = np.zeros_like(series)
        spikes[periods, 0, units] = searched[periods, units] * (number <= room)
        trace = prewhitening.unit_by_unit(spikes)
        along = unit_dot(trace, series)
        size = along / (unit_dot(trace, trace) + 1e-20)
        as_spike = size * along
        as_innovation = np.max(
            series**2 * (trace**2 > tuned.WITHIN_TRACE * unit_dot(trace, trace)), axis=0
        )
        rest = np.maximum(unit_dot(series, series) - as_spike, 1e-20)
        precision = np.maximum(prewhitening.freedom - number, 1) / rest
        share = np.interp(np.sqrt(as_spike * precision), tuned.OUTLIER_FROM, (0, 1))
        # The likelihood ratio of the two readings, the spike's probability less the innovation's.
        share *= np.tanh(np.maximum(as_spike - as_innovation, 0) * precision / 4)
        if not share.any():
            break
        sizes += spikes * (share * size)
        counts += spikes[:, 0] @ share[0]
        series -= trace * (share * size)
    return sizes, counts
