"""
The distribution of the largest eigenvalue of an identity Wishart matrix.

By de Bruijn's identity its distribution function is a Pfaffian of double integrals.
They are taken in a Laguerre basis, which keeps the matrix well conditioned, and over
the upper tail, which keeps small p-values accurate.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, special

from panelcd._typing import Array

_N_NODES = 200


@lru_cache(maxsize=1)
def _quadrature() -> tuple[Array, Array, Array]:
    """Nodes and weights on [-1, 1], and the matrix that integrates up to each node."""
    nodes, weights = legendre.leggauss(_N_NODES)
    to_series = np.linalg.inv(legendre.legvander(nodes, _N_NODES - 1))
    running = legendre.legvander(nodes, _N_NODES) @ legendre.legint(to_series, lbnd=-1)
    return nodes, weights, running


def _integrals(dimension: int, df: int, low: float) -> tuple[Array, Array]:
    """Integrate the basis functions above `low`: singly, and in antisymmetric pairs."""
    nodes, weights, running = _quadrature()
    start = low**0.5
    half = (max(start, dimension**0.5 + df**0.5) + 12 - start) / 2
    root = start + half * (nodes + 1)
    degree, power = np.arange(dimension)[:, None], df - dimension
    norm = (special.gammaln(degree + 1) - special.gammaln(degree + power + 1)) / 2
    values = special.eval_genlaguerre(degree, power, root**2)
    values *= half * np.exp(power * np.log(root) - root**2 / 2 + norm)
    ordered = (values @ running.T) @ (values * weights).T
    return values @ weights, ordered - ordered.T


def _bordered(singles: Array, doubles: Array) -> Array:
    if len(singles) % 2 == 0:
        return doubles
    return np.block([[doubles, singles[:, None]], [-singles, 0.0]])


@lru_cache(maxsize=64)
def _whole(dimension: int, df: int) -> tuple[Array, Array]:
    singles, doubles = _integrals(dimension, df, 0.0)
    return singles, np.linalg.inv(_bordered(singles, doubles))


def largest_root_sf(value: float, dimension: int, df: int) -> float:
    """Give the probability that the largest eigenvalue exceeds `value`."""
    dimension, df = sorted((dimension, df))
    whole, inverse = _whole(dimension, df)
    tail, doubles = _integrals(dimension, df, value)
    across = np.outer(whole - tail, tail)
    lost = np.linalg.eigvals(inverse @ _bordered(tail, doubles + across - across.T))
    # log |1 - z|, written to stay accurate for tiny z
    log_det = np.log1p(np.maximum(np.abs(lost) ** 2 - 2 * lost.real, -1 + 1e-16)).sum() / 2
    return float(np.clip(-np.expm1(log_det / 2), 0.0, 1.0))


@lru_cache(maxsize=256)
def largest_root_isf(level: float, dimension: int, df: int) -> float:
    """Give the value that the largest eigenvalue exceeds with probability `level`."""
    top = (dimension**0.5 + df**0.5 + 6) ** 2
    return float(optimize.brentq(lambda x: largest_root_sf(x, dimension, df) - level, 1e-6, top))
