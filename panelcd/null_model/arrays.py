"""Arithmetic on arrays of periods by draws by units."""

from __future__ import annotations

import numpy as np
from scipy import fft

from panelcd._typing import Array
from panelcd.null_model import constants as tuned


def unit_dot(left: Array, right: Array) -> Array:
    """Take inner products over time, for each draw and unit."""
    return np.einsum("tbn,tbn->bn", left, right)


def period_products(series: Array) -> Array:
    """Sum z_t z_s over the units: draws by periods by periods."""
    by_draw = series.transpose(1, 0, 2)
    return by_draw @ by_draw.transpose(0, 2, 1)


def lag_sums(series: Array) -> Array:
    """Sum z_t z_{t+k} over periods and units: lags by draws."""
    length = len(series)
    if length <= tuned.LONG:
        return diagonal_sums(period_products(series)).T
    size = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(series, size, axis=0)) ** 2).sum(axis=-1)
    return fft.irfft(power, size, axis=0)[:length]


def diagonal_sums(matrices: Array) -> Array:
    """Sum the main diagonal and each one above it, for a stack of square matrices."""
    size = matrices.shape[-1]
    # Rows that are one longer than the matrix's line its diagonals up in columns.
    padded = np.zeros((len(matrices), size * (size + 1)), matrices.dtype)
    padded[:, : size * size] = matrices.reshape(len(matrices), -1)
    above = np.tri(size, size + 1, dtype=matrices.dtype)[::-1]
    return np.einsum("btk,tk->bk", padded.reshape(-1, size, size + 1), above)[:, :size]


def orthonormal(columns: Array) -> Array:
    """Orthonormalise each unit's columns, which stand in place of the draws."""
    basis = np.zeros_like(columns)
    for number in range(columns.shape[1]):
        rest = columns[:, number : number + 1]
        size = unit_dot(rest, rest)
        if number:
            rest = project_out(rest.copy(), basis[:, :number])
        left = unit_dot(rest, rest)
        basis[:, number : number + 1] = rest / np.sqrt(np.where(left > 1e-12 * size, left, np.inf))
    return basis


def project_out(series: Array, basis: Array) -> Array:
    """Remove each unit's orthonormal columns from its series, in place."""
    for number in range(basis.shape[1]):
        column = basis[:, number]
        series -= column[:, None] * np.einsum("tbn,tn->bn", series, column)
    return series


class RepeatedBasis:
    """The units' orthonormal columns, once for each draw: broadcasting over few units is slow."""

    def __init__(self, basis: Array) -> None:
        batch = max(tuned.CELLS_AT_ONCE // basis[:, 0].size, 1)
        self._columns = np.repeat(basis.transpose(1, 0, 2)[:, :, None], batch, axis=2)

    def project_out(self, series: Array, n_columns: int | None = None) -> Array:
        """Remove the columns, or the first so many, in place."""
        n_draws = series.shape[1] if series.shape[1] <= self._columns.shape[2] else 1
        for column in self._columns[:n_columns, :, :n_draws]:
            series -= column * unit_dot(series, column)
        return series


def phased_in(value: float | np.floating | Array, span: tuple[float, float]) -> float:
    """Rise from zero to one over a span. At a switch, the slightest noise could move a p-value."""
    return float(np.interp(value, span, (0.0, 1.0)))
