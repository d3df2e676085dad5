"""Remove period effects from series, weighting each unit by its precision."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from panelcd._typing import Array, Precision
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import Grid

# Below this share of the largest, an eigenvalue is rounding error.
_NOTHING = 1e-6


class Recentring:
    """
    A generalised least squares fit of the effects, given the units' loadings on each.

    Attributes
    ----------
    leverage : ndarray
        The share of each cell's variance that the effects take, as periods by units.
    """

    def __init__(self, grid: Grid, loadings: Array, scales: Array, dtype: Precision) -> None:
        whitened = loadings / scales
        whitened = linalg.orth(whitened.T / np.linalg.norm(whitened, axis=1), _NOTHING).T
        seen = grid.present * whitened
        precision = seen @ whitened.T
        self._by_period = np.linalg.pinv(precision, _NOTHING, hermitian=True)
        self.leverage = np.sum(seen * (self._by_period @ seen), axis=1)
        self._loadings = (seen * scales).astype(dtype)
        self._weights = (whitened / scales).astype(dtype)
        self._solver = None
        if grid.length <= tuned.LONG:
            size, periods = grid.length * len(whitened), np.arange(grid.length)
            own = (grid.own_basis[:, None] * whitened[:, None]).reshape(size, -1)
            normal = -(own @ own.T)
            normal.reshape(*precision.shape[:2] * 2)[periods, :, periods] += precision
            values, vectors = np.linalg.eigh(normal)
            # A direction that the units' own regressors nearly span is gone already.
            kept = values > _NOTHING * precision.max()
            self._solver = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

    def __call__(self, series: Array, exact: bool = True) -> Array:
        """Recentre in place. Without `exact`, the units' own regressors are ignored."""
        sums = np.stack([series @ weights for weights in self._weights], axis=1)
        if exact and self._solver is not None:
            effects = (self._solver @ sums.reshape(len(self._solver), -1)).reshape(sums.shape)
        else:
            effects = self._by_period @ sums
        effects = effects.astype(series.dtype).transpose(0, 2, 1)
        # One effect is the usual case, and BLAS is slow on it.
        series -= effects * self._loadings if len(self._weights) == 1 else effects @ self._loadings
        return series
