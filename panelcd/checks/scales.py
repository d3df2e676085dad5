"""Units so large, or so heavily weighted, that the fit carries their errors into the others."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import MAX_INFLATION, MAX_SHIFT, PairSelection
from panelcd.checks.serial import autocorrelation
from panelcd.checks.time_effects import removed_share
from panelcd.estimators.residuals import Residuals, once_per_fit
from panelcd.estimators.specification import period_shares

# Residuals hide part of the differences in scale, so the limit is lower than elsewhere.
_MAX_SHIFT = MAX_SHIFT / 2
_CONCERN = Concern(
    Cause.UNEQUAL_SCALES,
    "the fit carries the errors of the large or heavily weighted units into the other units' "
    "residuals, so this test rejects too often",
)


def after_demeaning(residuals: Residuals, equal: bool = False) -> tuple[Array, Array]:
    """
    Find the correlations that removing period means gives to independent errors.

    That of a pair is (h_i + h_j) sqrt(p_i p_j). Returns the halves h and the precisions p.
    """
    layout, weights, n = residuals.layout, residuals.specification.weights, residuals.layout.n_units
    variances, shares = np.ones(n), np.full(n, 1 / n)
    if not equal:
        seen = residuals.norms**2 / layout.counts
        variances = np.maximum(seen / seen.mean() - 1 / max(n - 1, 2), 0.0) + 1e-9
        if weights is not None:
            shares = layout.sum(weights) / layout.counts
            shares /= shares.sum()
    of_mean = shares**2 @ variances
    return of_mean / 2 - shares * variances, 1 / (variances * (1 - 2 * shares) + of_mean)


def _mean_square(halves: Array, precision: Array) -> float:
    n = len(halves)
    ordered = 2 * (halves**2 @ precision) * precision.sum() + 2 * (halves @ precision) ** 2
    return float(ordered - 4 * np.sum((halves * precision) ** 2)) / (n * (n - 1))


@once_per_fit
def leak_through_means(residuals: Residuals) -> float:
    """Find what removed period means add to E r^2, beyond what they add with equal scales."""
    share = removed_share(residuals)
    if residuals.layout.n_units < 3 or share == 0:
        return 0.0
    unequal, equal = (_mean_square(*after_demeaning(residuals, same)) for same in (False, True))
    return share**2 * max(unequal - equal, 0.0)


@once_per_fit
def leak_through_slopes(residuals: Residuals) -> float:
    """Find the mean correlation that errors in common slopes add, beyond equal scales' own."""
    layout, basis, weights = (
        residuals.layout,
        residuals.specification.common,
        residuals.specification.weights,
    )
    if basis is None or not len(basis) or residuals.specification.time_effects:
        return 0.0
    variances, sizes = residuals.norms**2 / layout.counts, layout.dot(basis, basis)
    pull = sizes if weights is None else sizes * layout.sum(weights) / layout.counts
    slope_variances = (pull**2 / (sizes + 1e-300)) @ variances / (pull.sum(axis=1) + 1e-300) ** 2
    reach = np.mean(np.sqrt(sizes) / residuals.norms, axis=1)
    excess = np.maximum(slope_variances * reach**2 - 2 / layout.n_rows, 0.0)
    if not excess.any():
        return 0.0
    # Persistent errors make the slope of a trending regressor noisier still.
    return float(period_shares(layout, basis) @ excess) * autocorrelation(residuals).inflation


def in_sum(selection: PairSelection) -> Concern | None:
    """Check for a test on the sum of correlations."""
    shift = (
        leak_through_slopes(selection.residuals)
        * (selection.overlap * selection.sums.n_pairs) ** 0.5
    )
    return _CONCERN if shift > 2 * MAX_SHIFT else None


def _inflation(selection: PairSelection) -> float:
    # A slope's error is one number for the whole panel, and its fourth moment is three.
    leak = (
        leak_through_means(selection.residuals) + 3 * leak_through_slopes(selection.residuals) ** 2
    )
    return 1 + selection.overlap * leak


def in_squares(selection: PairSelection) -> Concern | None:
    """Check for a test on squared correlations."""
    return _CONCERN if selection.lm_shift(_inflation(selection)) > _MAX_SHIFT else None


def in_variance(selection: PairSelection) -> Concern | None:
    """Check for a test whose variance the squared correlations raise."""
    return _CONCERN if _inflation(selection) > MAX_INFLATION else None
