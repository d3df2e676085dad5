"""Products of the residuals in two periods, beyond what the fit gives to white noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.estimators.residuals import Residuals, once_per_fit

# Above this many periods, the table of all pairs of periods is not worth its cost.
_MOST_PERIODS = 1500
# A quarter of trading days, which covers the usual overlapping returns.
MOST_LAGS = 66


def _lag_products(layout: Layout, series: Array, lag: int) -> tuple[Array, Array]:
    """
    Multiply each row by the same unit's row `lag` periods before.

    `series` may hold several series, whose products are added. Returns the sum and the
    number of products by period.
    """
    follows = layout.earlier_periods(lag)
    sums = np.zeros(layout.n_periods)
    if layout.is_balanced:
        aligned = follows[lag:] == np.arange(layout.n_periods - lag)
        table = series.reshape(-1, layout.n_periods)
        sums[lag:] = np.einsum("it,it->t", table[:, lag:], table[:, : layout.n_periods - lag])
        return sums * np.append(np.zeros(lag), aligned), np.append(
            np.zeros(lag), aligned * layout.n_units
        )
    later, earlier = layout.period[lag:], slice(layout.n_rows - lag)
    aligned = (follows[later] == layout.period[earlier]) & (
        layout.unit[lag:] == layout.unit[earlier]
    )
    products = np.einsum("kr,kr->r", series[:, lag:], series[:, earlier]) * aligned
    return np.bincount(later, products, len(sums)), np.bincount(later, aligned, len(sums))


@dataclass(frozen=True, eq=False)
class Products:
    """
    Sums over the units, by period or by two periods.

    Attributes
    ----------
    observed : ndarray
        Of the standardised residuals' products.
    removed : ndarray
        Of the covariance that the fit takes out of white noise.
    counts : ndarray
        The number of products.
    """

    observed: Array
    removed: Array
    counts: Array


@once_per_fit
def period_table(residuals: Residuals) -> Products | None:
    """Sum the products for every two periods; None if there are too many."""
    layout, weights = residuals.layout, residuals.freedom**-0.5
    if (
        layout.n_periods > _MOST_PERIODS
        or layout.is_sparse
        or layout.n_periods > 8 * layout.n_units + 300
    ):
        return None

    def gram(table: Array) -> Array:
        return table.T @ table

    observed = gram(residuals.series.matrix)
    if layout.is_balanced:
        counts = np.full(observed.shape, float(layout.n_units))
        removed = np.full(observed.shape, weights @ weights / layout.n_periods)
    else:
        present = layout.wide(np.ones(layout.n_rows))
        counts, removed = gram(present), gram(present * (weights / np.sqrt(layout.counts))[:, None])
    for column in residuals.own_basis:
        table = layout.wide(column)
        same = weights[0] == weights.min() == weights.max()
        removed += gram(table) * weights[0] ** 2 if same else gram(table * weights[:, None])
    return Products(observed, removed, counts)


@once_per_fit
def _fitted(residuals: Residuals) -> Array:
    """Give the series that each unit is cleared of, in the scale of its standardised residuals."""
    layout = residuals.layout
    basis = np.vstack([layout.spread(layout.counts**-0.5), residuals.own_basis])
    basis *= layout.spread(residuals.freedom**-0.5)
    return basis


def at_lag(residuals: Residuals, lag: int) -> Products:
    """Sum the products of each period with the one `lag` before."""
    layout = residuals.in_sequence
    table = period_table(residuals)
    if table is not None:
        earlier = layout.earlier_periods(lag)
        later = np.flatnonzero(earlier >= 0)
        return Products(*(values[later, earlier[later]] for values in vars(table).values()))
    observed, counts = _lag_products(layout, residuals.series.values[None], lag)
    return Products(observed, _lag_products(layout, _fitted(residuals), lag)[0], counts)


@once_per_fit
def by_lag(residuals: Residuals) -> Products | None:
    """Sum the products at every lag at once, roughly; None if the periods are uneven or sparse."""
    layout, length = residuals.in_sequence, residuals.layout.n_periods
    if layout.is_sparse or (np.diff(layout.clock) != layout.step).any():
        return None
    table = period_table(residuals)
    if table is not None:
        lags = np.abs(np.subtract.outer(*[np.arange(length)] * 2)).ravel()
        return Products(
            *(np.bincount(lags, v.ravel())[: MOST_LAGS + 1] / 2 for v in vars(table).values())
        )
    size = fft.next_fast_len(length + MOST_LAGS, real=True)

    def totals(series: Array) -> Array:
        power = np.zeros(size // 2 + 1)
        for one in series:
            waves = fft.rfft(layout.wide(one).astype(np.float32), size).view(np.float32)
            power += np.einsum("it,it->t", waves, waves).reshape(-1, 2).sum(axis=1)
        return fft.irfft(power, size)[: MOST_LAGS + 1]

    counts = layout.n_units * (length - np.arange(MOST_LAGS + 1.0))
    if not layout.is_balanced:
        counts = np.rint(totals(np.ones((1, layout.n_rows))))
    return Products(totals(residuals.series.values[None]), totals(_fitted(residuals)), counts)
