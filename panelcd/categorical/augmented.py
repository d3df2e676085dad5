"""Category indicators with their own past partialled out, and the choice of lags."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.arguments import check_choice, check_integer
from panelcd.categorical.inputs import SeriesPair
from panelcd.display.wording import count
from panelcd.errors import PanelDataError

DEFAULT_MAX_LAGS = 4
_NEGLIGIBLE = 1e-9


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
