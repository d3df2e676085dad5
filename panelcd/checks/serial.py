"""Serial correlation."""

from __future__ import annotations

from dataclasses import dataclass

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
from panelcd.checks.period_pairs import MOST_LAGS, at_lag, by_lag
from panelcd.estimators.residuals import Residuals, once_per_fit

_FIRST_LAGS = 4
# Estimates understate persistence, so the limit on the variance is lower than elsewhere.
_MAX_INFLATION = 1.04
# No common factor that a test could miss moves the units' autocorrelation this far.
_BEYOND_A_FACTOR = 0.25
_FEW_PERIODS = 5


@dataclass(frozen=True)
class Autocorrelation:
    """
    The units' mean autocorrelation, beyond what fitting the model induces.

    Attributes
    ----------
    lag : int
        The lag at which it is strongest; zero if none is significant.
    value : float
        Its size there.
    inflation : float
        The factor by which it raises the variance of a correlation.
    """

    lag: int = 0
    value: float = 0.0
    inflation: float = 1.0


def _estimate(residuals: Residuals, lag: int) -> tuple[float, float, float]:
    """Estimate one autocorrelation, its z-ratio for white noise, and one that allows a factor."""
    layout = residuals.layout
    if lag >= layout.n_periods:
        return 0.0, 0.0, 0.0
    found = at_lag(residuals, lag)
    seen = found.counts > 0
    if seen.sum() < 2:
        return 0.0, 0.0, 0.0
    observed, removed, counts = found.observed[seen], found.removed[seen], found.counts[seen]
    per_row, excess = layout.n_units / layout.n_rows, observed + removed
    noise = per_row * np.sqrt(counts.sum())
    if excess.sum() > noise and residuals.specification.lagged_response:
        # A lagged response absorbs the bias in part: anything from none to all is normal.
        excess = observed + removed * np.clip(-observed.sum() / max(removed.sum(), 1e-300), 0, 1)
    total = excess.sum()
    value, white = total / (counts.sum() * per_row), abs(total) / noise
    if abs(value) > _BEYOND_A_FACTOR or len(counts) < _FEW_PERIODS:
        return value, white, white
    # A common factor moves all units' autocorrelations together. Variation across
    # periods allows for that, where there are enough periods to measure it.
    spread = np.sqrt(np.sum((excess - total * counts / counts.sum()) ** 2) / (1 - 1 / len(counts)))
    tail = special.stdtr(len(counts) - 1, -abs(total) / max(spread, 1e-300))
    return value, white, -special.ndtri(tail)


def _screen(residuals: Residuals, lags: list[int]) -> tuple[Array, Array] | None:
    """Give the autocorrelations and bounds on their z-ratios, for a fraction of the work."""
    found, layout = by_lag(residuals), residuals.layout
    if found is None or max(lags) >= len(found.counts):
        return None
    total, counts = (found.observed + found.removed)[lags], found.counts[lags].clip(1)
    values = total / (counts * layout.n_units / layout.n_rows)
    return values, np.abs(values) * np.sqrt(counts)


def _stands_out(squares: Array) -> bool:
    # The first lag, any single lag, and all lags together each get a third of the false alarms.
    level, n_lags = FALSE_ALARM_FOR_SQUARES / 3, len(squares)
    limits = special.chdtri([1, 1, n_lags], [level, level / n_lags, level])
    return bool((np.array([squares[0], squares.max(), squares.sum()]) > limits).any())


def autocorrelation_at(residuals: Residuals, lag: int, false_alarm: float) -> float:
    """Estimate the autocorrelation at one lag; zero unless it is significant."""
    limit, lenient = -special.ndtri([false_alarm / 2, min(2.5 * false_alarm, 0.25)])
    if (rough := _screen(residuals, [lag])) is not None and rough[1][0] < limit:
        return 0.0
    value, white, robust = _estimate(residuals, lag)
    return float(value) if white >= limit and robust > lenient else 0.0


def _strongest(lags: list[int], values: list[float], squares: float) -> Autocorrelation:
    if not squares > 0:
        return Autocorrelation()
    strongest = int(np.abs(values).argmax())
    return Autocorrelation(lags[strongest], values[strongest], 1 + 2 * squares)


@once_per_fit
def autocorrelation(residuals: Residuals) -> Autocorrelation:
    """Look for clear serial correlation, at the first lags and the seasonal one."""
    step, length = residuals.panel.step, int(residuals.layout.counts.max())
    if step.unordered or length < 4:
        return Autocorrelation()
    # A filter leaves nothing at its own lags, so the check must look beyond them.
    order = residuals.filter_order
    last = min(max(min(_FIRST_LAGS, length // 3), order + 2 * bool(order)), length - 2)
    lags = list(range(1, last + 1))
    if step.season and length >= 2 * step.season > 2 * last:
        lags.append(step.season)
    values = [autocorrelation_at(residuals, lag, FALSE_ALARM / len(lags)) for lag in lags]
    return _strongest(lags, values, float(np.dot(values, values)))


@once_per_fit
def faint_autocorrelation(residuals: Residuals) -> Autocorrelation:
    """Look for any serial correlation, at all lags up to half the panel's length."""
    clear, length = autocorrelation(residuals), int(residuals.layout.counts.max())
    if residuals.panel.step.unordered or length < 4:
        return clear
    lags = list(range(1, min(length // 2, MOST_LAGS) + 1))
    if (rough := _screen(residuals, lags)) is not None:
        # On a long panel, even a significant one can be too faint to move any test.
        reach = np.sum(rough[0] ** 2) * residuals.layout.n_units
        if reach < MAX_SHIFT or not _stands_out(rough[1] ** 2):
            return clear
    values, white, robust = np.array([_estimate(residuals, lag) for lag in lags]).T
    if not _stands_out(np.minimum(white, robust + 0.5) ** 2):
        return clear
    shrunk = values**2 * np.maximum(1 - 1 / np.maximum(white, 1e-9) ** 2, 0.0)
    faint = _strongest(lags, values.tolist(), float(shrunk.sum()))
    return faint if faint.inflation > clear.inflation else clear


def _concern(found: Autocorrelation) -> Concern:
    return Concern(
        Cause.SERIAL_CORRELATION,
        f"an autocorrelation of about {found.value:.2f} at lag {found.lag} makes this test reject "
        "too often",
    )


def in_variance(selection: PairSelection) -> Concern | None:
    """Check for a test whose variance serial correlation raises."""
    found = autocorrelation(selection.residuals)
    return _concern(found) if found.inflation > _MAX_INFLATION else None


def in_squares(selection: PairSelection) -> Concern | None:
    """Check for a test on squared correlations, whose mean it raises."""
    for measure in (autocorrelation, faint_autocorrelation):
        if selection.lm_shift((found := measure(selection.residuals)).inflation) > MAX_SHIFT:
            return _concern(found)
    return None
