"""The path that the units share, which the null draws of CIPS keep as it is in the data."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.null_model.grid import unit_dot
from panelcd.stats.unit_root.regressions import Regressions

# A change is a jump beyond so many times the unit's median size.
_JUMP = 4.0


def _multiples(common: Array, changes: np.ma.MaskedArray) -> Array:
    """Give each unit's multiple of a common change, which its own jumps hardly move."""
    usual = np.ma.median(np.abs(changes), axis=0)
    weights = np.ma.minimum(1, _JUMP * usual / (np.abs(changes) + 1e-300)) ** 2
    weighted = common * weights.filled(0)
    squares = (weighted * common).sum(axis=0)
    return common * unit_dot(weighted, changes.filled(0)) / (squares + 1e-300)


def common_path(regressions: Regressions, levels: Array) -> Array:
    """Cumulate each unit's multiple of the mean change, by rows. Own jumps stay out of the mean."""
    grid = regressions.grid
    changes = np.ma.masked_array(np.diff(grid.spread(levels), axis=0), regressions.rows(0) == 0)
    # The median ignores jumps, but is only a start: its errors would cumulate to a random walk.
    rough = _multiples(np.ma.median(changes, axis=2, keepdims=True).filled(0), changes)
    own = changes - rough
    limit = _JUMP * np.ma.median(np.abs(own), axis=0)
    mean = np.ma.mean(rough + np.ma.clip(own, -limit, limit), axis=2, keepdims=True)
    path = np.zeros(grid.present.shape)
    path[1:] = _multiples(mean.filled(0), changes).cumsum(axis=0)
    return levels[0] - grid.layout.demean(levels[0] - grid.gather(path)[0])
