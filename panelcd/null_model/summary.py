"""What the null model's draws must have in common with the data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from panelcd._typing import Array
from panelcd.null_model.arrays import lag_sums, unit_dot
from panelcd.null_model.cleaning import Cleaning


class Summary(NamedTuple):
    """
    Figures of cleaned series, averaged over draws, on scales where their errors add.

    Attributes
    ----------
    log_scales, log_variances : ndarray
        By unit and by period.
    products : ndarray
        The sums of lagged products, from lag 1.
    log_own_spread : ndarray
        The variance of the units' own persistence.
    shape : ndarray
        Skewness and peakedness.
    """

    log_scales: Array
    log_variances: Array
    products: Array
    log_own_spread: Array
    shape: Array

    @classmethod
    def of(cls, cleaning: Cleaning, batches: Iterable[Array], n_lags: int) -> Summary:
        """Summarise residuals, which are overwritten."""
        by_batch = [_sums(cleaning, batch, n_lags) for batch in batches]
        n_draws, *totals = (np.sum(one, axis=0, dtype=float) for one in zip(*by_batch, strict=True))
        scales, variances, products, own, cubes, sizes = (total / n_draws for total in totals)
        rows = cleaning.grid.layout.n_rows
        shape = np.array([cubes / rows, -np.log(sizes / rows + 1e-30)])
        return cls(scales, np.log(variances + 0.1), products, np.log(own + 1e-12), shape)

    def less(self, other: Summary) -> Summary:
        """Subtract another, figure by figure."""
        return Summary(*(ours - theirs for ours, theirs in zip(self, other, strict=True)))


def lag_products(series: Array, n_lags: int) -> Array:
    """Sum lagged products over periods, draws and units."""
    return lag_sums(series.reshape(len(series), 1, -1))[1 : n_lags + 1, 0]


def own_deviations(cleaning: Cleaning, series: Array) -> Array:
    """Estimate how far each unit's persistence lies from the others', with equal noise."""
    freedom = np.maximum(cleaning.grid.freedom, 1e-3)
    own = np.clip(cleaning.own_persistence(series)[0], -1, 1)
    own -= (own @ (freedom / freedom.sum()))[:, None]
    return own * np.sqrt(freedom / freedom.max())


def _sums(cleaning: Cleaning, residuals: Array, n_lags: int) -> tuple[Array | int, ...]:
    series = cleaning.linear(residuals)
    log_scales = np.log(unit_dot(series, series) + 1e-30).sum(axis=0) / 2
    by_period = cleaning.standardise(series).reshape(len(series), -1)
    squares = by_period * by_period
    return (
        series.shape[1],
        log_scales,
        squares.sum(axis=1),
        lag_products(series, n_lags),
        np.mean(own_deviations(cleaning, series) ** 2, axis=1).sum(),
        np.einsum("tc,tc->t", squares, by_period).sum(dtype=float),
        np.abs(by_period).sum(),
    )
