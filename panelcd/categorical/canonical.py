"""Canonical correlations between two sets of indicators."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from statsmodels.stats.sandwich_covariance import S_hac_simple

from panelcd._typing import Array
from panelcd.categorical.augmented import partial_out, whitener
from panelcd.categorical.inputs import SeriesPair
from panelcd.errors import PanelDataError

_MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Canonical:
    """Canonical correlations, largest first, and the first pair of weights."""

    correlations: Array
    y_weights: Array
    x_weights: Array
    n_rows: int
    y_rank: int
    x_rank: int
    converged: bool | None = None

    def statistic(self, kind: str) -> float:
        """Scale the sum of the squared correlations, or the largest."""
        squares = self.correlations**2
        return (self.n_rows - len(squares) - 1) * float(
            squares.sum() if kind == "trace" else squares[0]
        )


def _iterate(pair: SeriesPair, y: Array, x: Array, bandwidth: int) -> tuple[Array, Array, bool]:
    """Alternate between y's weights and the HAC variance that they imply (eqs. 25 and 26)."""
    n_rows, cross = len(y), y.T @ x
    # The variance is a quadratic form in the weights, so one kernel sum serves every step.
    products = (y[:, :, None] * x[:, None, :]).reshape(n_rows, -1)
    grid = pair.on_grid(products, np.arange(n_rows), bandwidth + 1)
    long_run = n_rows * S_hac_simple(grid, nlags=bandwidth).reshape(*cross.shape, *cross.shape)
    weights = np.linalg.svd(cross)[0][:, 0]
    for _ in range(_MAX_ITERATIONS):
        values, vectors = np.linalg.eigh(np.einsum("a,aibj,b->ij", weights, long_run, weights))
        if values[0] < 1e-10:
            raise PanelDataError(
                "The iterated method's variance is singular: some category is too rare. Merge "
                "rare categories, or use method='dynamic'."
            )
        scaling = vectors / np.sqrt(values)
        previous, weights = weights, np.linalg.svd(cross @ scaling)[0][:, 0]
        if 1 - abs(previous @ weights) < 1e-13:
            return cross @ scaling, scaling, True
    return cross @ scaling, scaling, False


def canonical(pair: SeriesPair, lags: int = 0, bandwidth: int | None = None) -> Canonical:
    """Correlate the two series given their past, or with a HAC variance if `bandwidth` is given."""
    rest = partial_out(pair, lags)
    y_basis, x_basis = whitener(rest.y), whitener(rest.x)
    if not (y_basis.size and x_basis.size):
        raise PanelDataError(
            "One series is constant, or fully determined by the past, on the rows that the lags "
            "leave. Use fewer lags, or method='static'."
        )
    y, x = rest.y @ y_basis, rest.x @ x_basis
    cross, converged = y.T @ x, None
    if bandwidth is not None:
        cross, scaling, converged = _iterate(pair, y, x, bandwidth)
        x_basis = x_basis @ scaling
    left, correlations, right = np.linalg.svd(cross, full_matrices=False)
    y_weights, x_weights = y_basis @ left[:, 0], x_basis @ right[0]
    sign = -1.0 if y_weights[0] > 0 else 1.0
    y_weights, x_weights = (
        np.append(sign * weights / np.std(part @ weights), 0.0)
        for weights, part in ((y_weights, rest.y), (x_weights, rest.x))
    )
    return Canonical(correlations, y_weights, x_weights, len(y), y.shape[1], x.shape[1], converged)
