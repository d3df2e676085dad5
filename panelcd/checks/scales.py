"""Units so large, or so heavily weighted, that the fit carries their errors into the others."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.scope import MAX_INFLATION, MAX_SHIFT, Scope
from panelcd.checks.serial import autocorrelation
from panelcd.checks.subject import Subject, once_per_fit
from panelcd.checks.time_effects import removed_share
from panelcd.estimators.measure import period_shares

# Residuals hide part of the differences in scale, so the limit is lower than elsewhere.
_MAX_SHIFT = MAX_SHIFT / 2
_CONCERN = Concern(
    Cause.UNEQUAL_SCALES,
    "the fit carries the errors of the large or heavily weighted units into the other units' "
    "residuals, so this test rejects too often",
)


def after_demeaning(subject: Subject, equal: bool = False) -> tuple[Array, Array]:
    """
    Find the correlations that removing period means gives to independent errors.

    That of a pair is (h_i + h_j) sqrt(p_i p_j). Returns the halves h and the precisions p.
    """
    layout, weights, n = subject.layout, subject.facts.weights, subject.layout.n_units
    variances, shares = np.ones(n), np.full(n, 1 / n)
    if not equal:
        seen = subject.norms**2 / layout.counts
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
def leak_through_means(subject: Subject) -> float:
    """Find what removed period means add to E r^2, beyond what they add with equal scales."""
    share = removed_share(subject)
    if subject.layout.n_units < 3 or share == 0:
        return 0.0
    unequal, equal = (_mean_square(*after_demeaning(subject, same)) for same in (False, True))
    return share**2 * max(unequal - equal, 0.0)


@once_per_fit
def leak_through_slopes(subject: Subject) -> float:
    """Find the mean correlation that errors in common slopes add, beyond equal scales' own."""
    layout, basis, weights = subject.layout, subject.facts.common, subject.facts.weights
    if basis is None or not len(basis) or subject.facts.time_effects:
        return 0.0
    variances, sizes = subject.norms**2 / layout.counts, layout.dot(basis, basis)
    pull = sizes if weights is None else sizes * layout.sum(weights) / layout.counts
    slope_variances = (pull**2 / (sizes + 1e-300)) @ variances / (pull.sum(axis=1) + 1e-300) ** 2
    reach = np.mean(np.sqrt(sizes) / subject.norms, axis=1)
    excess = np.maximum(slope_variances * reach**2 - 2 / layout.n_rows, 0.0)
    if not excess.any():
        return 0.0
    # Persistent errors make the slope of a trending regressor noisier still.
    return float(period_shares(layout, basis) @ excess) * autocorrelation(subject).inflation


def in_sum(scope: Scope) -> Concern | None:
    """Check for a test on the sum of correlations."""
    shift = leak_through_slopes(scope.subject) * (scope.overlap * scope.sums.n_pairs) ** 0.5
    return _CONCERN if shift > 2 * MAX_SHIFT else None


def _inflation(scope: Scope) -> float:
    # A slope's error is one number for the whole panel, and its fourth moment is three.
    leak = leak_through_means(scope.subject) + 3 * leak_through_slopes(scope.subject) ** 2
    return 1 + scope.overlap * leak


def in_squares(scope: Scope) -> Concern | None:
    """Check for a test on squared correlations."""
    return _CONCERN if scope.lm_shift(_inflation(scope)) > _MAX_SHIFT else None


def in_variance(scope: Scope) -> Concern | None:
    """Check for a test whose variance the squared correlations raise."""
    return _CONCERN if _inflation(scope) > MAX_INFLATION else None
