"""
The serial correlation that all units share: an AR(1), and a filter for whatever else.

The filter is exp(sum_k c_k L^k). Its coefficients, the cepstrum, need no constraint, and
a small error in c_k shows as the same error in the filtered series' k-th autocorrelation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg, signal

from panelcd._typing import Array
from panelcd.null_model import constants as tuned


@dataclass(frozen=True, eq=False)
class SerialCorrelation:
    """The shared autoregressive coefficient, and the cepstrum beyond it from lag 1."""

    rho: float
    cepstrum: Array

    @property
    def has_filter(self) -> bool:
        """Whether there is more than the AR(1)."""
        return bool(self.cepstrum.any())

    @property
    def whole_cepstrum(self) -> Array:
        """The cepstrum with the AR(1)'s own, in which two ways to write one process agree."""
        lags = np.arange(1, len(self.cepstrum) + 1)
        return self.cepstrum + min(self.rho, 1.0) ** lags / lags

    def toward(self, other: SerialCorrelation, share: float) -> SerialCorrelation:
        """Go a share of the way to another."""
        cepstrum = self.cepstrum + share * (other.cepstrum - self.cepstrum)
        return SerialCorrelation(self.rho + share * (other.rho - self.rho), cepstrum)

    def _weights(self, sign: int) -> Array:
        length = 4 * len(self.cepstrum) + 32
        spectrum = fft.rfft(np.concatenate([[0.0], sign * self.cepstrum]), 2 * length)
        weights = fft.irfft(np.exp(spectrum))[:length]
        return weights[: np.flatnonzero(np.abs(weights) > np.finfo(np.float16).eps)[-1] + 1]

    @cached_property
    def weights(self) -> Array:
        """The filter's moving-average weights."""
        return self._weights(1)

    @cached_property
    def inverse_weights(self) -> Array:
        """The weights that undo the filter."""
        return self._weights(-1)


class TimeFilter:
    """A causal filter along the periods: a matrix where that is small, else a convolution."""

    def __init__(self, weights: Array, length: int, dropped: int = 0) -> None:
        self._weights, self._dropped = weights[:length], dropped
        self.matrix: Array | None = None
        if length - dropped <= tuned.LONG:
            column = np.zeros(length)
            column[: len(self._weights)] = self._weights
            self.matrix = linalg.toeplitz(column, np.zeros(length))[dropped:]

    def __call__(self, series: Array) -> Array:
        """Filter series whose first axis is time, and drop the first periods."""
        if self.matrix is None:
            weights = self._weights.astype(series.dtype)[:, None, None]
            return signal.fftconvolve(series, weights, axes=0)[self._dropped : len(series)]
        flat = self.matrix.astype(series.dtype) @ series.reshape(len(series), -1)
        return flat.reshape(-1, *series.shape[1:])


def whitening_filter(serial: SerialCorrelation, volatility: Array) -> TimeFilter:
    """Undo the filter, allowing for the innovations from before the first period."""
    length = len(volatility)
    result = TimeFilter(serial.inverse_weights, length)
    if result.matrix is not None:
        before = len(serial.weights) - 1
        colour = TimeFilter(serial.weights, before + length, before).matrix
        assert colour is not None
        colour = colour * np.concatenate([np.full(before, volatility[0]), volatility])
        covariance = colour @ colour.T
        covariance[np.diag_indices(length)] *= 1 + 1e-4
        result.matrix = volatility[:, None] * np.linalg.inv(np.linalg.cholesky(covariance))
    return result
