"""Heteroskedasticity over time: a variance that changes in the same way for all units."""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import (
    FALSE_ALARM,
    FALSE_ALARM_FOR_SQUARES,
    MAX_SHIFT,
    PairSelection,
)
from panelcd.checks.period_pairs import at_lag, period_table
from panelcd.checks.size import wide
from panelcd.estimators.residuals import Residuals, once_per_fit

# Estimates understate the changes, so the limit on the variance is lower than elsewhere.
_MAX_INFLATION = 1.08
_FEWEST_PERIODS = 4
# Short residual series smooth away about this many periods' worth of the changes.
_SMOOTHED_PERIODS = 4
# The like for the robust statistic, over T squared.
_LEFT_IN_ROBUST = 1.25
# Among fewer units, one value beyond this many standard deviations would pass for a crisis.
_OUTLIER, _UNITS_THAT_DILUTE = 3.0, 500
_CONCERN = Concern(
    Cause.VOLATILITY, "the errors' variance differs between periods, so this test rejects too often"
)


def _factor_part(residuals: Residuals) -> Array | float:
    """Estimate what a factor adds to each period's sum of squares, from other periods alone."""
    layout, table = residuals.layout, period_table(residuals)
    if table is None or not 8 <= layout.n_periods <= 300:
        return 0.0
    products = (table.observed + table.removed) * (1 - np.eye(layout.n_periods))
    values, vectors = np.linalg.eigh(products)
    # Without a factor, the largest eigenvalue stays near the edge of Marchenko and Pastur.
    ratio = layout.n_units / layout.n_periods
    if values[-1] < 1.3 * (1 + 2 * ratio**0.5):
        return 0.0
    squares = vectors[:, -1] ** 2
    return values[-1] * squares / (1 - np.minimum(squares, 0.3))


def _break_size(variance: Array, noise: Array) -> float:
    """Find the largest z-ratio for a variance that differs before and after some period."""
    weights = 1 / noise
    before = np.cumsum(weights)[:-1]
    drift = np.cumsum(weights * (variance - 1))[:-1]
    z = np.abs(drift) / np.sqrt(before * (1 - before / weights.sum()))
    inside = (before >= 0.15 * weights.sum()) & (before <= 0.85 * weights.sum())
    return float(z[inside].max(initial=0.0))


@once_per_fit
def changing_variance(residuals: Residuals) -> tuple[float, float]:
    """Estimate the factor by which it raises a correlation's variance, and its p-value."""
    layout, values, found = residuals.layout, residuals.series.values, at_lag(residuals, 0)
    counts = found.counts
    expected = np.full(layout.n_periods, np.sum(1 / residuals.freedom))
    if not layout.is_balanced:
        expected = layout.period_sum(layout.spread(1 / residuals.freedom))
    expected -= found.removed
    seen = (counts >= 2) & (expected > 1e-8)
    if seen.sum() < _FEWEST_PERIODS:
        return 1.0, 1.0
    # A common factor is no heteroskedasticity, so its part is left out.
    in_mean = layout.period_sum(values) ** 2 / counts.clip(1)
    spread = found.observed - np.maximum(
        in_mean, np.minimum(_factor_part(residuals), found.observed / 2)
    )
    if layout.n_units <= _UNITS_THAT_DILUTE:
        spread -= layout.period_sum(
            np.maximum(values**2 - _OUTLIER**2 / layout.spread(layout.counts), 0)
        )
        spread = np.maximum(spread, found.observed / 20)
    weights = counts[seen] - 1.0
    variance = spread[seen] / (expected[seen] * weights / counts[seen])
    level = variance @ weights / weights.sum()
    if level < 1e-12:
        return 1.0, 1.0
    variance = np.maximum(variance / level, 1e-12)
    # Fat tails make a period's variance noisier. They are judged within the periods.
    sample = slice(layout.bounds[min(layout.n_units, 2000)])
    local = np.ones(layout.n_periods)
    local[seen] = (weights * variance + 4) / (weights + 4)
    squares = (
        values[sample] ** 2 * layout.spread(layout.counts)[sample] / local[layout.period[sample]]
    )
    squares = np.minimum(squares, _OUTLIER**2) if layout.n_units <= _UNITS_THAT_DILUTE else squares
    noise = max(np.mean(squares**2) / np.mean(squares) ** 2 - 1, 2.0) / weights
    # Bartlett's test for any differences, the highest period for a crisis, and a break.
    df = 2 / noise
    bartlett = np.sum(df * (variance - 1 - np.log(variance)) / (1 + 1 / (3 * df)))
    pvalues = [
        special.chdtrc(len(df) - 1, bartlett),
        len(df) * special.chdtrc(df, df * variance).min(),
    ]
    if not residuals.panel.step.unordered:
        z = _break_size(variance, noise)
        pvalues.append(max(z, 1.0) ** 2 * 3 * special.ndtr(-z))  # about the tail of its maximum
    excess = np.average((variance - 1) ** 2 - noise * variance**2 / (1 + noise), weights=weights)
    return 1 + max(float(excess), 0.0), float(min(pvalues)) * len(pvalues)


def _inflation(selection: PairSelection, false_alarm: float) -> float:
    inflation, pvalue = changing_variance(selection.residuals)
    return inflation if pvalue < false_alarm else 1.0


def in_variance(selection: PairSelection) -> Concern | None:
    """Check for a test whose variance heteroskedasticity over time raises."""
    return _CONCERN if _inflation(selection, FALSE_ALARM) > _MAX_INFLATION else None


def in_squares(selection: PairSelection) -> Concern | None:
    """Check for a test on squared correlations, whose mean it raises."""
    shift = selection.lm_shift(_inflation(selection, FALSE_ALARM_FOR_SQUARES))
    return _CONCERN if shift > MAX_SHIFT else None


def in_wild_bootstrap(selection: PairSelection) -> Concern | None:
    """Check for the part of the changes that the wild bootstrap cannot carry into its draws."""
    lost = (
        (_inflation(selection, FALSE_ALARM_FOR_SQUARES) - 1) * _SMOOTHED_PERIODS / selection.overlap
    )
    return _CONCERN if selection.lm_shift(1 + lost) > MAX_SHIFT else None


def in_robust_bootstrap(selection: PairSelection) -> Concern | None:
    """Check for what the fit's smoothing leaves in the robust statistic, of order 1/T^2."""
    excess = _inflation(selection, FALSE_ALARM_FOR_SQUARES) - 1
    if selection.lm_shift(1 + excess * _LEFT_IN_ROBUST / selection.overlap**2) <= MAX_SHIFT:
        return None
    return wide(selection, "the heteroskedasticity makes even the robust test reject too often")
