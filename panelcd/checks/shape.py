"""Skewed or heavy-tailed errors."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import MAX_SHIFT, PairSelection
from panelcd.checks.serial import autocorrelation
from panelcd.data.layout import Layout
from panelcd.estimators.residuals import Residuals, once_per_fit

_UNITS_MEASURED = 2000
# Standardising gives skewed innovations a mean, which persistence turns into a shared trend. That
# moves CD by N s^2 / T over this number, from the autocorrelation of a short random walk on.
_SKEW_DIVISOR, _AS_PERSISTENT_AS_A_WALK = 5.0, 0.6
# Normal errors have about 3.
_MAX_KURTOSIS = 3.5
# Below this, the median lies within a twentieth of a standard deviation of the mean.
_MAX_SKEWNESS = 0.3


def _first_units(residuals: Residuals) -> tuple[Layout, Array]:
    layout, rows = residuals.layout.take(np.arange(min(residuals.layout.n_units, _UNITS_MEASURED)))
    return layout, residuals.series.values[rows]


@once_per_fit
def squared_skewness(residuals: Residuals) -> float:
    """Estimate that of the residuals' changes, less its noise."""
    layout, values = _first_units(residuals)
    changes = np.diff(values, prepend=0.0)
    changes[layout.bounds[:-1]] = 0.0
    changes = layout.demean(changes)
    cubes = layout.dot(changes**2, changes) * np.sqrt(layout.counts)
    by_unit = cubes / (layout.dot(changes, changes) + 1e-300) ** 1.5
    return max(float(by_unit.mean() ** 2 - 4 * by_unit.var() / len(by_unit)), 0.0)


@once_per_fit
def kurtosis(residuals: Residuals) -> float:
    """Estimate the units' mean kurtosis."""
    layout, values = _first_units(residuals)
    return float(np.mean(layout.dot(values**2, values**2) * layout.counts))


def skew_in_sum(selection: PairSelection) -> Concern | None:
    """Check for a test on the sum of correlations that allows serial correlation."""
    found = autocorrelation(selection.residuals)
    if found.value <= 0:
        return None
    reach = (
        min(found.value / _AS_PERSISTENT_AS_A_WALK, 1.0) ** 4 * (2 * selection.sums.n_pairs) ** 0.5
    )
    if (
        reach * squared_skewness(selection.residuals) / (_SKEW_DIVISOR * selection.overlap)
        <= MAX_SHIFT
    ):
        return None
    return Concern(Cause.SKEW, "they are also very persistent, so this test rejects too often")


def skew_in_ranks(selection: PairSelection) -> Concern | None:
    """Check for a test on mean ranks, which skew turns any heteroskedasticity into."""
    layout, values = _first_units(selection.residuals)
    by_unit = layout.dot(values**2, values) * np.sqrt(layout.counts)
    if abs(by_unit.mean()) <= _MAX_SKEWNESS + 2 * by_unit.std() / len(by_unit) ** 0.5:
        return None
    detail = "even a slight change in their variance over time moves all units' ranks together"
    return Concern(Cause.SKEW, detail, effect="this test can reject too often")


def heavy_tails(selection: PairSelection) -> Concern | None:
    """Check for a test that relies on the tail of a normal correlation."""
    if kurtosis(selection.residuals) <= _MAX_KURTOSIS:
        return None
    return Concern(
        Cause.HEAVY_TAILS, "they make large correlations common, so this test rejects too often"
    )
