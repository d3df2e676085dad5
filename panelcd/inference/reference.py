"""The distributions that t-ratios are compared with: Student's t, the normal, and fixed-b."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from panelcd._typing import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
# The fixed-b limit is taken on this many periods.
_GRID = 400
# A joint test draws the largest terms of P, and gives the rest their mean.
_DRAWS, _TERMS_DRAWN = 4000, 100


@dataclass(frozen=True, eq=False)
class StudentT:
    """Student's t for each of some ratios. It is the normal where `df` is inf."""

    df: Array

    def pvalues(self, ratios: Array) -> Array:
        """Find the two-sided p-values."""
        size = np.abs(ratios)
        return 2 * np.where(np.isinf(self.df), stats.norm.sf(size), stats.t.sf(size, self.df))

    def critical(self, alpha: float) -> Array:
        """Find the two-sided critical values."""
        tail = alpha / 2
        return np.where(np.isinf(self.df), stats.norm.isf(tail), stats.t.isf(tail, self.df))


def bartlett_bias(b: float) -> float:
    """Give h = 1 - b + b^2/3, the mean of P."""
    return 1 - b + b**2 / 3


@lru_cache(maxsize=128)
def _eigenvalues(b: float) -> Array:
    """Write P as sum lambda_k Z_k^2, and give the lambda_k, largest first."""
    places = np.arange(_GRID)
    kernel = np.maximum(1 - np.abs(places[:, None] - places) / (b * _GRID), 0) / _GRID
    kernel = kernel - kernel.mean(axis=0)
    return np.linalg.eigvalsh(kernel - kernel.mean(axis=1, keepdims=True))[::-1].clip(0)


@dataclass(frozen=True, eq=False)
class FixedB:
    """
    The distribution of Z / sqrt(constant + scale P), for each of some ratios.

    P is the Bartlett variance of demeaned white noise, with a bandwidth of the share `b` of T
    (Kiefer and Vogelsang 2005). That limit takes a clustered part of the variance as known. With G
    `n_clusters`, a tail is therefore at least that of sqrt(G/(G - 1)) t(G - 1), the distribution of
    a clustered t-ratio without its factor (Bester, Conley and Hansen 2011).
    """

    b: float
    constant: Array
    scale: Array
    most_df: float = np.inf
    n_clusters: float = np.inf

    def _tail(self, ratio: float, constant: float, scale: float) -> float:
        # P(Z^2 > x) is the mean of exp(-x / (2 sin^2)) over a quarter turn, and P's Laplace
        # transform is known, so nothing is simulated.
        rates = ratio**2 / np.sin(np.pi / 4 * (_NODES + 1)) ** 2
        logs = rates * constant + np.log1p(np.outer(rates * scale, _eigenvalues(self.b))).sum(1)
        return float(np.maximum(_WEIGHTS @ np.exp(-logs / 2) / 2, self._by_clusters(ratio**2, 1)))

    def _by_clusters(self, wald: float, q: int) -> float:
        """Find the tail of such a Wald statistic of q restrictions, with Hotelling's scaling."""
        if np.isinf(self.n_clusters):
            return 0.0
        left = self.n_clusters - q
        return float(special.fdtrc(q, left, wald * left / (self.n_clusters * q)))

    def pvalues(self, ratios: Array) -> Array:
        """Find the two-sided p-values."""
        each = zip(np.ravel(ratios), self.constant, self.scale, strict=True)
        return np.array([self._tail(*one) for one in each])

    def critical(self, alpha: float) -> Array:
        """Find the two-sided critical values."""

        def excess(ratio: float, constant: float, scale: float) -> float:
            # As a normal quantile the tail is nearly linear, which halves the search.
            tail = max(self._tail(ratio, constant, scale), 1e-300)
            return float(special.ndtri(tail / 2) - special.ndtri(alpha / 2))

        each = zip(self.constant, self.scale, strict=True)
        return np.array(
            [optimize.brentq(excess, 0, 1e3, one, 1e-9) if one[1] >= 0 else np.nan for one in each]
        )

    @property
    def df(self) -> Array:
        """The degrees of freedom at which Student's t has this 95% interval, up to the fit's."""
        return np.minimum(equivalent_df(self.critical(0.05)), self.most_df)

    def ppf(self, level: float, *_: Any) -> Array:
        """Give an upper quantile, as statsmodels' tests of contrasts ask for it."""
        return self.critical(2 * (1 - level))

    def joint_pvalue(self, wald: float) -> float:
        """Find the upper tail of Z'(constant + root(scale) P root(scale))^-1 Z, by fixed draws."""
        generator, size = np.random.default_rng(0), len(self.scale)
        values, roots, tails = _eigenvalues(self.b), np.sqrt(self.scale), []
        drawn = max(_TERMS_DRAWN, 2 * size)
        rest = np.diag(self.constant + self.scale * values[drawn:].sum())
        for _ in range(_DRAWS // 200):
            z = generator.standard_normal((200, size, len(values[:drawn]))) * roots[:, None]
            matrices = rest + (z * values[:drawn]) @ z.swapaxes(1, 2)
            # Z is a chi-squared length times a direction, and only the direction is drawn.
            u = generator.standard_normal((200, size, 10))
            ratios = np.sum(u * np.linalg.solve(matrices, u), axis=1) / np.sum(u**2, axis=1)
            tails.append(special.chdtrc(size, wald / ratios))
        return max(float(np.mean(tails)), self._by_clusters(wald, size))


Reference = StudentT | FixedB


def equivalent_df(critical: Array) -> Array:
    """Find the degrees of freedom of Student's t from its 97.5% point."""
    return np.where(critical <= 1.95997, np.inf, special.stdtridf(0.975, critical))
