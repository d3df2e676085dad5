"""The conditional test for two binary series, which holds when events are rare."""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.categorical.inputs import SeriesPair


def _hypergeometric(n_rows: int, n_y: int, n_x: int) -> Array:
    """Give the probabilities of 0 to min(n_y, n_x) joint events, given a table's margins."""
    joint = np.arange(min(n_y, n_x) + 1)
    cells = np.array([joint, n_y - joint, n_x - joint, n_rows - n_y - n_x + joint])
    logs = -special.gammaln(np.maximum(cells, -1) + 1).sum(axis=0)  # -inf if impossible
    return special.softmax(logs)


def conditional_pvalue(pair: SeriesPair, lags: int) -> float:
    """
    Add up the probabilities of joint events that are no larger than the observed count's.

    The periods are grouped by both series' lags. Within a group the count is hypergeometric, and
    the groups are convolved. This is the exact Cochran-Mantel-Haenszel test.
    """
    history = pair.history(lags)
    y, x = pair.y[history], pair.x[history]
    strata = np.zeros(y.shape[1], np.intp)
    for state in 2 * y[1:] + x[1:]:
        strata = np.unique(4 * strata + state, return_inverse=True)[1]
    margins = (np.bincount(strata, values).astype(int) for values in (None, y[0], x[0]))
    chances = np.ones(1)
    for n_rows, n_y, n_x in zip(*margins, strict=True):
        chances = np.convolve(chances, _hypergeometric(n_rows, n_y, n_x))
    return float(chances[chances <= chances[y[0] @ x[0]] * (1 + 1e-7)].sum())
