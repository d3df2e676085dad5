"""HAC kernels, Andrews' bandwidth, and the fixed-b distribution of Kiefer and Vogelsang."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import linalg, optimize, signal

from panelcd._typing import Array

# For each kernel, Andrews' (1991) constant and characteristic exponent.
KERNELS = {"bartlett": (1.1447, 1), "parzen": (2.6614, 2), "qs": (1.3221, 2)}
_GRID = 600
_ANGLES, _WEIGHTS = np.polynomial.legendre.leggauss(128)


def kernel_weights(kernel: str, distance: Array) -> Array:
    """Evaluate a kernel at non-negative lags over the bandwidth."""
    if kernel == "bartlett":
        return np.maximum(1 - distance, 0.0)
    if kernel == "parzen":
        outer = 2 * np.maximum(1 - distance, 0.0) ** 3
        return np.where(distance <= 0.5, 1 - 6 * distance**2 + 6 * distance**3, outer)
    z = np.maximum(6 * np.pi * distance / 5, 1e-8)
    return np.where(z < 1e-2, 1 - z**2 / 10, 3 * (np.sin(z) / z - np.cos(z)) / z**2)


def long_run_sum(scores: Array, kernel: str, width: float) -> float:
    """Sum all products of scores, weighted by the kernel."""
    products = signal.correlate(scores, scores)[len(scores) - 1 :]
    weights = kernel_weights(kernel, np.arange(1, len(scores)) / width)
    return float(products[0] + 2 * weights @ products[1:])


def andrews_width(scores: Array, kernel: str, n_rows: int) -> float:
    """Choose the bandwidth from an AR(1) fitted to the scores."""
    rho = np.clip(scores[1:] @ scores[:-1] / max(scores[:-1] @ scores[:-1], 1e-300), -0.97, 0.97)
    constant, exponent = KERNELS[kernel]
    alpha = 4 * rho**2 / ((1 - rho**2) ** 2 if exponent == 1 else (1 - rho) ** 4)
    return float(np.clip(constant * (alpha * n_rows) ** (1 / (2 * exponent + 1)), 1e-3, n_rows))


@lru_cache(maxsize=3)
def _spectrum(kernel: str) -> Array:
    """Eigenvalues of the centred kernel: the limit's variance is a chi-squared mix with these."""
    matrix = linalg.toeplitz(kernel_weights(kernel, np.arange(_GRID) / _GRID))
    matrix -= matrix.mean(axis=0)
    matrix -= matrix.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(matrix) / _GRID
    return values[values > 1e-14]


def fixed_b_pvalue(statistic: float, kernel: str) -> float:
    """Give the two-sided p-value for a bandwidth of T, by Craig's form of the normal tail."""
    ratio = statistic**2 / np.sin(np.pi / 4 * (_ANGLES + 1)) ** 2
    return float(
        _WEIGHTS @ np.exp(-np.log1p(np.outer(ratio, _spectrum(kernel))).sum(axis=1) / 2) / 2
    )


@lru_cache(maxsize=16)
def fixed_b_critical_value(level: float, kernel: str) -> float:
    """Give the two-sided critical value for a bandwidth of T."""
    return float(optimize.brentq(lambda value: fixed_b_pvalue(value, kernel) - level, 0.5, 200))
