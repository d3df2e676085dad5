"""
Find what the prewhitening gives on average under a null model.

Every round makes the same few draws, so that the tuning has a point to settle on. Their
chance error would stay in the model. It hardly changes from round to round, so many draws
measure it once, and it is subtracted from then on.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import Grid, lag_sums, unit_dot
from panelcd.null_model.model import NullModel
from panelcd.null_model.prewhitening import Prewhitening


class Summary(NamedTuple):
    """
    Figures of prewhitened series, averaged over draws, on scales where their errors add.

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
    def of(cls, prewhitening: Prewhitening, batches: Iterable[Array], n_lags: int) -> Summary:
        """Summarise residuals, which are overwritten."""
        by_batch = [_sums(prewhitening, batch, n_lags) for batch in batches]
        n_draws, *totals = (np.sum(one, axis=0, dtype=float) for one in zip(*by_batch, strict=True))
        scales, variances, products, own, cubes, sizes = (total / n_draws for total in totals)
        rows = prewhitening.grid.layout.n_rows
        shape = np.array([cubes / rows, -np.log(sizes / rows + 1e-30)])
        return cls(scales, np.log(variances + 0.1), products, np.log(own + 1e-12), shape)

    def less(self, other: Summary) -> Summary:
        """Subtract another, figure by figure."""
        return Summary(*(ours - theirs for ours, theirs in zip(self, other, strict=True)))


def lag_products(series: Array, n_lags: int) -> Array:
    """Sum lagged products over periods, draws and units."""
    return lag_sums(series.reshape(len(series), 1, -1))[1 : n_lags + 1, 0]


def own_deviations(prewhitening: Prewhitening, series: Array) -> Array:
    """Estimate how far each unit's persistence lies from the others', with equal noise."""
    freedom = np.maximum(prewhitening.grid.freedom, 1e-3)
    own = np.clip(prewhitening.own_persistence(series)[0], -1, 1)
    own -= (own @ (freedom / freedom.sum()))[:, None]
    return own * np.sqrt(freedom / freedom.max())


def _sums(prewhitening: Prewhitening, residuals: Array, n_lags: int) -> tuple[Array | int, ...]:
    series = prewhitening.linear(residuals)
    log_scales = np.log(unit_dot(series, series) + 1e-30).sum(axis=0) / 2
    by_period = prewhitening.standardise(series).reshape(len(series), -1)
    squares = by_period * by_period
    return (
        series.shape[1],
        log_scales,
        squares.sum(axis=1),
        lag_products(series, n_lags),
        np.mean(own_deviations(prewhitening, series) ** 2, axis=1).sum(),
        np.einsum("tc,tc->t", squares, by_period).sum(dtype=float),
        np.abs(by_period).sum(),
    )


class Pilot:
    """
    The draws on which a model is tuned. Their seed is fixed, so the data alone decide it.

    Attributes
    ----------
    is_near : bool
        Set it once the model is near its end. The next round then measures the error.
    """

    def __init__(self, grid: Grid, reps: int, seed: int) -> None:
        cells = grid.present.size
        self._seed, self._batch = seed, max(tuned.CELLS_AT_ONCE // cells, 1)
        self._size = min(
            max(tuned.PILOT_DRAWS, self._batch // 4), max(tuned.MOST_HELD // 4 // cells, 2)
        )
        self._many = int(tuned.PILOT_SHARE * reps * min(tuned.FULL_UP_TO / cells, 1) ** 0.5)
        self._measured: tuple[Summary, Array] | None = None
        self.is_near = False

    def _draws(self, model: NullModel, size: int, stream: int = 0) -> Iterator[Array]:
        generator = np.random.default_rng([self._seed, stream])
        for start in range(0, size, self._batch):
            yield model.draw(min(self._batch, size - start), generator)

    def _slope(self, model: NullModel, prewhitening: Prewhitening, found: Summary) -> Array:
        serial, n_lags = model.serial, len(found.products)
        lower = replace(model, serial=replace(serial, rho=serial.rho - tuned.NUDGE))
        nudged = sum(
            lag_products(prewhitening.standardise(prewhitening.linear(batch)), n_lags)
            for batch in self._draws(lower, self._size)
        )
        return (found.products - nudged / self._size) / tuned.NUDGE

    def expected(self, model: NullModel, prewhitening: Prewhitening) -> tuple[Summary, Array]:
        """Give the draws' summary, and the derivative of its lagged products in rho."""
        n_lags = len(model.serial.cepstrum)
        found = Summary.of(prewhitening, self._draws(model, self._size), n_lags)
        if self._measured is None:
            slope = self._slope(model, prewhitening, found)
            if not self.is_near or self._many <= self._size:
                return found, slope
            exact = Summary.of(prewhitening, self._draws(model, self._many, stream=1), n_lags)
            self._measured = found.less(exact), slope
        error, slope = self._measured
        return found.less(error), slope
