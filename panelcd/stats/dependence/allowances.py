"""
How much of each observed part the null model's own errors may explain.

The constants were set by simulation. Most allowances grow with N, since a slight error that
all units share adds up over the pairs, and all vanish for white noise.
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
# A fitted filter is never exact. For each unit of its sum of squared terms, `squares` is allowed
# this much in units of N^2, and these standard deviations beyond a first few.
_MISFIT_PER_TERM, _LARGEST_FILTER = 0.06, 1.5
_MISFIT_IN_SD, _SD_PER_TERM = 0.1, 0.5
# Overlapping sums cannot be undone at some frequencies. Beyond this size, each unit of the filter
# is allowed this root mean square correlation, once there are this many units.
_INVERTIBLE_UP_TO, _CORRELATION_PER_TERM, _FULL_OVERLAP_UNITS = 0.6, 0.035, 100
# A filter turns an outlier into a run of large values, which the draws lack. `squares` is allowed
# this many standard deviations for their relative excess, in full from this many units.
_SD_PER_BUNCHING, _FULL_BUNCHING_UNITS = 13.0, 75
_LARGEST_SQUARE = 9.0
# `largest` is allowed up to this many for the same, reached at this excess kurtosis,
_OUTLIERS_IN_SD, _FULL_EXCESS_KURTOSIS = 0.7, 2.0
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
    # The filter's error carries a crisis into the calm periods after it, at the crisis's size.
    jump = np.exp(np.abs(np.diff(np.log(cleaning.volatility))).max(initial=0.0))
    in_sd = _MISFIT_IN_SD * bool(memory.has_filter or cleaning.own_share) + _SD_PER_TERM * terms
    squares = _MISFIT_PER_TERM * terms * (jump * per_period) ** 2 + in_sd * spread[1]
    if not cleaning.is_persistent:
        return np.array([0.0, squares, 0.0])
    correlation = _CORRELATION_PER_TERM * np.clip(size - _INVERTIBLE_UP_TO, 0, _LARGEST_FILTER)
    squares += (correlation * layout.n_rows) ** 2 * min(per_period / _FULL_OVERLAP_UNITS, 1.0)
    skewness = min(abs(float(np.mean(shapes**2 * shapes))), _MOST_SKEWNESS)
    mean = (_SHARED_MEAN + _PER_SQUARED_SKEWNESS * skewness**2) * per_period**2
    mean = max(mean - _HARMLESS_IN_SD * spread[0], 0.0)
    reach = min(per_period / _FULL_BUNCHING_UNITS, 1.0) ** 2 * terms**0.5
    squares += _SD_PER_BUNCHING * reach * _bunching(draws.examples) * spread[1]
    tails = np.clip((np.mean((shapes**2) ** 2) - 3) / _FULL_EXCESS_KURTOSIS, 0, 1)
    largest = _OUTLIERS_IN_SD * tails + _SD_PER_SPIKE * _spikes(draws.examples)
    largest += _SD_PER_TERM * reach * terms**0.5
    return np.array([mean, squares, largest * spread[2]])
