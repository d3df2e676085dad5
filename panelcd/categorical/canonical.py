"""Canonical correlations between two sets of indicators, with their own past partialled out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.stats.sandwich_covariance import S_hac_simple

from panelcd._typing import Array
from panelcd.arguments import check_choice, check_integer
from panelcd.categorical.inputs import SeriesPair
from panelcd.display.wording import count
from panelcd.errors import PanelDataError

DEFAULT_MAX_LAGS = 4
_NEGLIGIBLE = 1e-9
_MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Partialled:
    """
    Indicators of all but the last category, less an intercept and lags of both series.

    Attributes
    ----------
    y, x : ndarray
        Rows by categories.
    rows : ndarray
        The rows of the series that were used.
    n_controls : int
        The rank of what was partialled out.
    """

    y: Array
    x: Array
    rows: Array
    n_controls: int


def whitener(columns: Array) -> Array:
    """Find weights that make the columns orthonormal, dropping directions with no variance."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > _NEGLIGIBLE * max(values[-1], 1.0)
    return vectors[:, kept] / np.sqrt(values[kept])


def _remove(columns: Array, controls: Array) -> tuple[Array, int]:
    basis = controls @ whitener(controls)
    return columns - basis @ (basis.T @ columns), basis.shape[1]


def _indicators(pair: SeriesPair) -> Array:
    return np.hstack(
        [
            codes[:, None] == np.arange(len(labels) - 1)
            for codes, labels in ((pair.y, pair.y_labels), (pair.x, pair.x_labels))
        ]
    ).astype(float)


def _controls(indicators: Array, history: Array) -> Array:
    return np.hstack([np.ones((history.shape[1], 1)), *indicators[history[1:]]])


def partial_out(pair: SeriesPair, lags: int) -> Partialled:
    """Remove the intercept and `lags` lags from both series' indicators."""
    indicators, history = _indicators(pair), pair.history(lags)
    rest, rank = _remove(indicators[history[0]], _controls(indicators, history))
    split = len(pair.y_labels) - 1
    return Partialled(rest[:, :split], rest[:, split:], history[0], rank)


def _fits(pair: SeriesPair, lags: int) -> bool:
    width = len(pair.y_labels) + len(pair.x_labels) - 2
    return lags < len(pair.y) and pair.history(lags).shape[1] >= (lags + 1) * width + 4


def _too_few(pair: SeriesPair, lags: int) -> PanelDataError:
    return PanelDataError(
        f"There are too few rows for {count(lags, 'lag')} of both series: {len(pair.y):,} in all, "
        f"less those lost at the start and after gaps (the time step is {pair.step.text}). Use "
        "fewer lags or categories, a test without lags, or freq='observed'."
    )


def _by_aic(pair: SeriesPair, max_lags: int) -> int:
    """
    Choose the lags of the regression of y on both pasts, on a common sample.

    The current x stays out. With it, AIC favours lags at which x looks significant.
    """
    indicators, history = _indicators(pair), pair.history(max_lags)
    split, width = len(pair.y_labels) - 1, indicators.shape[1]
    current = indicators[history[0], :split]
    outcome = current - current.mean(axis=0)
    outcome = outcome @ whitener(outcome)
    regressors = _controls(indicators, history)
    scores = []
    for lags in range(max_lags + 1):
        rest, rank = _remove(outcome, regressors[:, : 1 + lags * width])
        # The floor makes perfect fits tie, so that the penalty decides between them.
        fit = np.log(np.maximum(np.linalg.eigvalsh(rest.T @ rest), _NEGLIGIBLE)).sum()
        scores.append(fit + 2 * rank * outcome.shape[1] / len(outcome))
    return int(np.argmin(np.round(scores, 9)))


def choose_lags(pair: SeriesPair, lags: Any, max_lags: int) -> tuple[int, list[str]]:
    """Check a given number of lags, or choose one by AIC; also return notes."""
    check_integer("max_lags", max_lags, 0)
    if not isinstance(lags, str):
        if check_integer("lags", lags, 0) and not _fits(pair, lags):
            raise _too_few(pair, lags)
        return int(lags), []
    check_choice("lags", lags, ("aic",))
    feasible = next((n for n in range(min(max_lags, len(pair.y)), 0, -1) if _fits(pair, n)), 0)
    notes = []
    if feasible < max_lags:
        if feasible == 0 or max_lags != DEFAULT_MAX_LAGS:
            raise _too_few(pair, max_lags if feasible else 1)
        notes.append(
            f"There are too few rows for {max_lags} lags, so AIC chose among 0 to {feasible}."
        )
    return _by_aic(pair, feasible), notes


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
