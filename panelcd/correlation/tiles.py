"""Correlations between two groups of units of an unbalanced panel, by masked matrix products."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from panelcd._typing import Array
from panelcd.correlation.listed import listed_correlations
from panelcd.correlation.series import UnitSeries
from panelcd.data.layout import compact

# One-pass variances lose digits when they are this small against the raw sum of squares.
# Such pairs are computed again in two passes.
CANCELLATION = 1e-6


@dataclass(frozen=True, eq=False)
class Tile:
    """Some units, as units by the periods that any of them has."""

    units: Array
    periods: Array
    values: Any
    squares: Any
    present: Any

    @classmethod
    def of(cls, series: UnitSeries, units: Array) -> Tile:
        """Cut the units out of a panel."""
        part, rows = series.layout.take(units)
        periods = compact(series.layout.period[rows], series.layout.n_periods)[1]
        values, ones = series.values[..., rows], np.ones(len(rows))
        if part.is_sparse and values.ndim == 1:
            return cls(units, periods, *(part.csr(v).tocsc() for v in (values, values**2, ones)))
        table = np.zeros((*values.shape[:-1], part.n_units, part.n_periods))
        table[..., part.unit, part.period] = values
        return cls(units, periods, table, table**2, part.wide(ones))

    def on(self, columns: Array) -> tuple[Any, ...]:
        """Restrict the three matrices to some of the tile's periods."""
        matrices = (self.values, self.squares, self.present)
        if len(columns) == len(self.periods):
            return matrices
        return tuple(m[:, columns] if m.ndim == 2 else m[..., columns] for m in matrices)


def _product(left: Any, right: Any) -> Array:
    result = left @ (right.T if right.ndim == 2 else right.swapaxes(-1, -2))
    return result.toarray() if sparse.issparse(result) else result


def tile_correlations(
    series: UnitSeries, left: Tile, right: Tile, min_overlap: int
) -> tuple[Array, Array] | None:
    """Return correlations and overlaps, zero for unusable pairs; None if no period is shared."""
    if len(left.periods) == len(right.periods) == series.layout.n_periods:
        own = other = left.periods
    else:
        _, own, other = np.intersect1d(left.periods, right.periods, True, return_indices=True)
    if len(own) < min_overlap:
        return None
    (x, xx, x_present), (y, yy, y_present) = left.on(own), right.on(other)
    overlap = _product(x_present, y_present)
    shortest = overlap.min()
    share = 1.0 / (overlap if shortest > 0 else np.maximum(overlap, 1.0))
    x_sum, y_sum = _product(x, y_present), _product(x_present, y)
    x_var, y_var, r = _product(xx, y_present), _product(x_present, yy), _product(x, y)
    x_mean = x_sum * share
    x_sum *= x_mean
    x_var -= x_sum
    x_mean *= y_sum
    r -= x_mean
    y_sum *= y_sum
    y_sum *= share
    y_var -= y_sum
    x_floor, y_floor = series.floor[left.units][:, None], series.floor[right.units]

    # Every series has length one, so a variance above the threshold is safe without more checks.
    safe = CANCELLATION + max(x_floor.max(), y_floor.max())
    doubtful = None
    if shortest < min_overlap or min(x_var.min(), y_var.min()) <= safe:
        used = (x_var > CANCELLATION * x_sum + x_floor) & (y_var > CANCELLATION * y_sum + y_floor)
        long_enough = overlap >= min_overlap
        doubtful = np.nonzero(long_enough & ~used)
        used &= long_enough
        overlap = overlap * used
        r *= used
        x_var, y_var = np.where(used, x_var, 1.0), np.where(used, y_var, 1.0)
    x_var *= y_var
    r /= np.sqrt(x_var, out=x_var)
    if doubtful is not None and len(doubtful[0]):
        first, second = left.units[doubtful[-2]], right.units[doubtful[-1]]
        draw = doubtful[0] if r.ndim == 3 else None
        r[doubtful], overlap[doubtful] = listed_correlations(series, first, second, draw)
    return r, overlap
