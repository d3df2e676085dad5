"""The three statistics of prewhitened series: `mean`, `squares` and `largest`."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import (
    diagonal_sums,
    lag_sums,
    period_products,
    unit_dot,
)
from panelcd.null_model.prewhitening import Prewhitening

# `largest` visits the pairs in blocks of this many units.
_TILE = 256


class Mean:
    """The sum of the correlations, less the directions in which the fit gives all units a mean."""

    def __init__(self, prewhitening: Prewhitening) -> None:
        directions = [
            prewhitening.basis[:, 0].sum(axis=1, keepdims=True),
            prewhitening.biased_directions(),
        ]
        self._biased = linalg.orth(np.hstack(directions), 1e-6)
        self._expected = prewhitening.expected_squares[:, None]
        self._followed = noise_followed(prewhitening)
        if prewhitening.persistence:  # the changes of skewed errors look like a shared drift
            drift = prewhitening.grid.present.mean(axis=2)
            self._discount(drift, prewhitening.persistence)
            # A large filter blurs the volatility, so the drift is steeper where that is high.
            self._discount(
                drift * np.log(prewhitening.volatility)[:, None], prewhitening.large_filter
            )

    def _discount(self, direction: Array, share: float) -> None:
        basis = linalg.orth(self._biased)
        rest = direction - basis @ (basis.T @ direction)
        length = np.linalg.norm(rest)
        if share and length > 1e-6 * np.linalg.norm(direction):
            self._biased = np.hstack([self._biased, rest * share**0.5 / length])

    def __call__(self, series: Array, are_draws: bool = False) -> Array:
        """
        Compute it for each draw.

        Skewed errors have a mean of one sign in the periods that are calm by chance, and the
        volatility magnifies those. So it must follow the draws as far as it followed the data.
        """
        squares = _period_squares(series)
        scale = ((squares + 0.1) / self._expected) ** (-self._followed / 2 * are_draws)
        sums = scale * (series @ np.ones(series.shape[2], series.dtype))
        total = np.sum(sums**2, axis=0) - np.sum((self._biased.T @ sums) ** 2, axis=0)
        directions = (scale.T[:, None] * self._biased.T).astype(series.dtype)
        along = directions @ series.transpose(1, 0, 2)
        return total - np.sum(scale**2 * squares, axis=0) + np.sum(along**2, axis=(1, 2))


def _period_squares(series: Array) -> Array:
    return np.einsum("tbn,tbn->tb", series, series)


def noise_followed(prewhitening: Prewhitening) -> float:
    """Find the share of the data's variation in the periods' sizes that the volatility took."""
    left = (
        _period_squares(prewhitening.prewhitened_data)[:, 0] + 0.1
    ) / prewhitening.expected_squares
    taken = np.diff(np.log(prewhitening.volatility))
    whole = taken + np.diff(np.log(left)) / 2
    return float(np.clip(taken @ whole / (whole @ whole + 1e-30), 0, 1))


class Squares:
    """
    The sum of squared correlations, less what the units' own time structure explains.

    It is a sum over pairs of periods, and so linear in the units.
    """

    def __init__(self, prewhitening: Prewhitening) -> None:
        grid, dtype = prewhitening.grid, prewhitening.dtype
        periods = np.arange(grid.length)
        overlap = period_products(grid.present)[0]
        counts = np.maximum(np.diag(overlap), 1)
        flat = prewhitening.basis.reshape(grid.length, -1)
        maker = np.eye(grid.length) - flat @ flat.T / np.sqrt(np.outer(counts, counts))
        jumps = np.diff(np.log(prewhitening.volatility), prepend=np.log(prewhitening.volatility[0]))
        weights = 1 / (1 + prewhitening.persistence * (jumps / tuned.HALVING_JUMP) ** 2)
        apart = np.outer(weights, weights) * (1 - np.eye(grid.length))
        self._maker, self._apart, self._stationary, self._weights = (
            values.astype(dtype)
            for values in (maker, apart, overlap * apart, weights[:, None, None] ** 2)
        )
        self._variances = np.linalg.inv(maker**2 + tuned.RIDGE * np.eye(grid.length)).astype(dtype)
        self._is_weighted = prewhitening.persistence > 0
        self._lags = np.abs(periods[:, None] - periods)
        self._by_lag = 1 / np.maximum(diagonal_sums(self._stationary[None] ** 2)[0], 1e-6)
        self._trust = None
        if prewhitening.serial.has_filter:
            self._trust = trust_by_lag(prewhitening)[self._lags].astype(dtype)

    def __call__(self, series: Array) -> tuple[Array, Array]:
        """Give each draw's products of periods, and what units add by pairing with themselves."""
        excess = period_products(series)
        # Through the fit, one period's variance also moves the products of other periods.
        variances = np.einsum("btt->bt", excess) @ self._variances
        excess -= (self._maker * variances[:, None]) @ self._maker
        excess *= self._apart
        shared = diagonal_sums(excess * self._stationary) * self._by_lag
        excess -= shared.take(self._lags, axis=1) * self._stationary
        squared = series * series
        if self._is_weighted:
            squared *= self._weights
        if self._trust is None:
            return excess, _own_products(squared)
        excess *= self._trust
        return excess, np.einsum("bts,ts->b", period_products(squared), self._trust**2, dtype=float)


def trust_by_lag(prewhitening: Prewhitening) -> Array:
    """
    Weight the pairs of periods by their distance, from zero.

    Where the volatility changes, the error in a term of the filter changes with it, so it is no
    shared autocorrelation. The weight is chance's share of the variance that the two give.
    """
    grid, terms = prewhitening.grid, np.zeros(prewhitening.grid.length)
    terms[1 : len(prewhitening.serial.cepstrum) + 1] = prewhitening.serial.cepstrum[
        : len(terms) - 1
    ]
    per_period = grid.layout.n_rows / grid.layout.n_periods
    trust = 1 / (1 + per_period * terms**2 * np.var(np.log(prewhitening.volatility)))
    trust[0] = 0.0
    return trust


def about_their_mean(products: list[Array]) -> Array:
    """Finish `Squares`. The mean is that of the data and the draws, which treats them alike."""
    count = sum(map(len, products))
    mean, found = sum(batch.sum(axis=0) for batch in products) / count, []
    for excess in products:
        excess -= mean
        found.append(np.einsum("bts,bts->bt", excess, excess).sum(axis=1, dtype=float))
    return np.concatenate(found) * count / (count - 1)


def long_squares(series: Array) -> Array:
    """Compute `Squares` on a long panel, where the fit's share of the periods is slight."""
    length, _, n_units = series.shape
    by_draw, squared = series.transpose(1, 0, 2), series * series
    gram = by_draw.transpose(0, 2, 1) @ by_draw if n_units < length else period_products(series)
    total = np.sum(gram**2, axis=(1, 2), dtype=float)
    total -= np.sum(squared.sum(axis=2, dtype=float) ** 2, axis=0)
    shared = (2 / np.arange(length - 1, 0, -1)) @ lag_sums(series)[1:] ** 2
    return total - shared - _own_products(squared)


def _own_products(squared: Array) -> Array:
    """Sum z_t^2 z_s^2 over different periods: what each unit adds by pairing with itself."""
    return np.sum(squared.sum(axis=0).astype(float) ** 2 - unit_dot(squared, squared), axis=1)


def largest(prewhitening: Prewhitening, series: Array) -> Array:
    """Find the largest absolute correlation, shrinking those that chance makes larger."""
    freedom = np.maximum(prewhitening.freedom, 1)
    scale = ((freedom * freedom.max()) ** -0.25).astype(series.dtype)
    if prewhitening.large_filter:
        lags = range(1, round(len(series) ** 0.5) + 1)
        own = np.sum([unit_dot(series[lag:], series[:-lag]) ** 2 for lag in lags], axis=0)
        # Bartlett's bound on a correlation's variance, with half as much again for later lags.
        excess = np.maximum(own / freedom**2 - len(lags) / freedom, 0.0)
        inflation = 1 + 3 * prewhitening.large_filter * excess
        scale = (scale / np.sqrt(np.sqrt(inflation))).astype(series.dtype)
    scaled = (series * scale).transpose(1, 0, 2)
    turned = np.ascontiguousarray(scaled.transpose(0, 2, 1))
    n_units, found = scaled.shape[2], np.zeros(len(scaled))
    size = -(-n_units // -(-n_units // _TILE))
    for start in range(0, n_units, size):
        block = turned[:, start : start + size] @ scaled[:, :, start:]
        diagonal = np.arange(block.shape[1])
        block[:, diagonal, diagonal] = 0.0
        flat = block.reshape(len(block), -1)
        found = np.maximum(found, np.maximum(flat.max(axis=1), -flat.min(axis=1)))
    return found
