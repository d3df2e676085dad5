"""Exact null moments of residual correlations, from the units' own regressors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array
from panelcd.correlation.closed_form import rows_of, squared_products
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.walk import PairBlock
from panelcd.parallel import Workers

_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class ResidualMakers:
    """
    The matrices M_i of a balanced panel, held as small bases instead of T x T arrays.

    Attributes
    ----------
    bases : ndarray
        Units by regressors by periods, orthonormal and orthogonal to the intercept.
    """

    bases: Array

    @property
    def n_slopes(self) -> Array:
        """Regressors of each unit besides the intercept."""
        return np.rint(np.einsum("nkt,nkt->n", self.bases, self.bases))

    def _cross_products(self, block: PairBlock, rows: slice) -> Array:
        """Q_i'Q_j, with the regressors on the first two axes."""
        left = self.bases[block.first[rows].ravel()]
        if block.r.ndim == 1:
            return np.einsum("pkt,plt->klp", left, self.bases[block.second[rows]])
        right = self.bases[block.second.ravel()]
        return left.transpose(1, 0, 2)[:, None] @ right.transpose(1, 2, 0)[None]

    def moments(self, block: PairBlock) -> tuple[Array, Array]:
        """Return the mean and variance of r_ij^2 under normal errors."""
        width, dimension = self.bases.shape[1], self.bases.shape[2] - 1
        second_powers, fourth_powers = np.zeros((2, *block.r.shape))
        step = max(1, _CELLS_AT_ONCE * len(block.r) // (block.r.size * max(width, 1) ** 2))
        for start in range(0, len(block.r) if width else 0, step):
            rows = slice(start, start + step)
            cross = self._cross_products(block, rows)
            square = np.einsum("kl...,ml...->km...", cross, cross)
            second_powers[rows] = np.einsum("kk...->...", square)
            fourth_powers[rows] = np.einsum("km...,km...->...", square, square)
        m_i, m_j = (
            dimension - ResidualMakers(self.bases[side.ravel()]).n_slopes.reshape(side.shape)
            for side in (block.first, block.second)
        )
        t1, t2 = m_i + m_j - dimension + second_powers, m_i + m_j - dimension + fourth_powers
        mean = t1 / (m_i * m_j)
        return mean, 3 * (t1**2 + 2 * t2) / (m_i * (m_i + 2) * m_j * (m_j + 2)) - mean**2

    def _expected_in(self, block: PairBlock) -> float:
        return float((self.moments(block)[0] * (block.overlap > 0)).sum())

    def expected_squares(self, pairs: Pairs, workers: Workers) -> float:
        """Sum E r_ij^2 over the pairs."""
        if pairs.chosen.listed is not None:
            return pairs.walk().fold(self._expected_in, workers=workers)
        dimension = self.bases.shape[2] - 1
        inverse = 1.0 / (dimension - self.n_slopes)
        scaled = self.bases * np.sqrt(inverse)[:, None, None]
        total = 0.0
        for units, others in pairs.chosen.regions:
            a, b = inverse[units], inverse[units if others is None else others]
            left = rows_of(scaled, units).reshape(-1, dimension + 1)
            right = left if others is None else scaled[others].reshape(-1, dimension + 1)
            # tr(M_i M_j)/(m_i m_j) = 1/m_i + 1/m_j + (|C|^2 - dimension)/(m_i m_j)
            ordered = a.sum() * len(b) + b.sum() * len(a) - dimension * a.sum() * b.sum()
            ordered += squared_products(left, right)
            total += (ordered - a.sum()) / 2 if others is None else ordered
        return float(total)
