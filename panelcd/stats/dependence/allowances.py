"""
How much of each observed part the null model's own errors may explain.

The constants were set by simulation. Most allowances grow with N, since a slight error that
all units share adds up over the pairs, and all vanish for plain white noise.
"""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.stats.dependence.draws import Draws

# Scaled by their own size, skewed and persistent units share a faint mean. In units of N^2,
# this allows for it, and for each unit of squared skewness.
_SHARED_MEAN, _PER_SQUARED_SKEWNESS, _MOST_SKEWNESS = 0.01, 0.03, 2.0
# The first so many standard deviations of that do not show in the size.
_HARMLESS_IN_SD = 0.25
# One skewed shock in a crisis sets its unit's scale. For each unit of squared skewness, and of the
# jump in log volatility beyond the first figure, `mean` is allowed these standard deviations and
# `squares` this much in units of N^2.
_CRISIS_FROM, _CRISIS_IN_SD, _CRISIS_IN_SQUARES = 0.7, 1.2, 0.06
# A fitted filter is never exact. `squares` is allowed this much in units of N^2 for each unit of
# its sum of squared terms, and these standard deviations.
_MISFIT_PER_TERM, _LARGEST_FILTER, _MISFIT_IN_SD = 0.04, 1.5, 0.15
# Overlapping sums cannot be undone at some frequencies. Beyond this size, each unit of the filter
# is allowed this root mean square correlation, once there are this many units.
_INVERTIBLE_UP_TO, _CORRELATION_PER_TERM, _FULL_OVERLAP_UNITS = 0.6, 0.035, 100
# A filter turns an outlier into a run of large values, which the draws lack. `squares` is allowed
# this many standard deviations for their relative excess, in full from this many units.
_SD_PER_BUNCHING, _FULL_BUNCHING_UNITS = 20.0, 75
_LARGEST_SQUARE = 9.0
# `largest` is allowed up to this many for the same, reached at this excess kurtosis,
_OUTLIERS_IN_SD, _FULL_EXCESS_KURTOSIS = 1.0, 2.0
# this many for each further unit of it under a filter,
_SD_PER_KURTOSIS = 0.6
# and this many for the excess share of two periods in the spikiest tenth of the units.
_SD_PER_SPIKE = 80.0


def _bunching(examples: Array) -> float:
    """Find how much more often large values follow each other in the data than in draws."""
    squares = np.minimum(examples**2, _LARGEST_SQUARE)
    found = np.einsum("tbn,tbn->b", squares[1:], squares[:-1])
    return max(float(found[0] / (found[1:].mean() + 1e-30)) - 1, 0.0)


def _spikes(examples: Array) -> float:
    """Find how much more two periods dominate some units than in draws, beyond chance."""
    squares = examples**2
    shares = np.partition(squares, -2, axis=0)[-2:].sum(axis=0) / (squares.sum(axis=0) + 1e-30)
    found = np.sort(shares, axis=1)[:, -max(shares.shape[1] // 10, 2) :].mean(axis=1)
    return max(float(found[0] - found[1:].mean() - found[1:].std()), 0.0)


def allowances(draws: Draws, spread: Array) -> Array:
    """Give one for each part, given the parts' standard deviations in the draws."""
    memory, cleaning, layout = draws.model.memory, draws.cleaning, draws.grid.layout
    per_period, shapes = layout.n_rows / layout.n_periods, draws.model.shapes
    size = float(memory.cepstrum @ memory.cepstrum)
    terms = min(size, _LARGEST_FILTER)
    skewness = min(abs(float(np.mean(shapes**2 * shapes))), _MOST_SKEWNESS)
    jump = np.abs(np.diff(np.log(cleaning.volatility))).max(initial=0.0)
    crisis = skewness**2 * np.clip(jump - _CRISIS_FROM, 0, 1)

    mean = _CRISIS_IN_SD * crisis * spread[0]
    # The filter's error carries a crisis into the calm periods after it, at the crisis's size.
    misfit = _MISFIT_PER_TERM * terms * np.exp(2 * jump)
    squares = (misfit + _CRISIS_IN_SQUARES * crisis) * per_period**2
    squares += _MISFIT_IN_SD * spread[1] * bool(memory.has_filter or cleaning.own_share)
    if not cleaning.is_persistent:
        return np.array([mean, squares, 0.0])

    shared = (_SHARED_MEAN + _PER_SQUARED_SKEWNESS * skewness**2) * per_period**2
    mean += max(shared - _HARMLESS_IN_SD * spread[0], 0.0)
    correlation = _CORRELATION_PER_TERM * np.clip(size - _INVERTIBLE_UP_TO, 0, _LARGEST_FILTER)
    squares += (correlation * layout.n_rows) ** 2 * min(per_period / _FULL_OVERLAP_UNITS, 1.0)
    reach = min(per_period / _FULL_BUNCHING_UNITS, 1.0) ** 2 * terms**0.5
    squares += _SD_PER_BUNCHING * reach * _bunching(draws.examples) * spread[1]
    excess = max(float(np.mean((shapes**2) ** 2)) - 3, 0.0)
    largest = _OUTLIERS_IN_SD * min(excess / _FULL_EXCESS_KURTOSIS, 1.0)
    largest += _SD_PER_KURTOSIS * reach * max(excess - _FULL_EXCESS_KURTOSIS, 0.0)
    largest += _SD_PER_SPIKE * _spikes(draws.examples)
    return np.array([mean, squares, largest * spread[2]])
