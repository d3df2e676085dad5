"""Correlations between two groups of units of an unbalanced panel, by masked matrix products."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from panelcd._typing import Array
from panelcd.correlation.listed import listed_correlations
from panelcd.data.layout import compact
from panelcd.estimators.residuals import UnitSeries

# One-pass variances lose digits when they are this small against the raw sum of squares.
# Such pairs are computed again in two passes.
CANCELLATION = 1e-6
# Below this share of gaps, it is faster to subtract them from the totals than to multiply.
_FEW_GAPS, _FEWEST_TO_SUBTRACT = 0.16, 32


@dataclass(frozen=True, eq=False)
class Tile:
    """
    Some units, as units by the periods that any of them has.

    `layers` holds the squares, the values and the indicators of presence: one array for a
    dense series, and a tuple for a sparse one. With few gaps, one tile's `less_gaps`
    times another's `turned` layers sums those over the periods that its own units have.
    """

    units: Array
    periods: Array
    layers: Any
    less_gaps: Any = None
    turned: Array | None = None

    @classmethod
    def of(cls, series: UnitSeries, units: Array) -> Tile:
        """Cut the units out of a panel."""
        part, rows = series.layout.take(units)
        periods = compact(series.layout.period[rows], series.layout.n_periods)[1]
        values, ones = series.values[rows], np.ones(len(rows))
        if part.is_sparse:
            return cls(
                units, periods, tuple(part.csr(v).tocsc() for v in (values**2, values, ones))
            )
        table = part.wide(values)
        layers = np.array([table**2, table, part.wide(ones)])
        is_small = len(units) < _FEWEST_TO_SUBTRACT or len(periods) < series.layout.n_periods
        if is_small or layers[2].mean() < 1 - _FEW_GAPS:
            return cls(units, periods, layers)
        less_gaps = sparse.csr_matrix(np.c_[layers[2] - 1, np.ones(len(table))])
        with_totals = np.concatenate([layers, layers.sum(axis=2, keepdims=True)], axis=2)
        return cls(units, periods, layers, less_gaps, with_totals.transpose(0, 2, 1).copy())

    def on(self, columns: Array) -> Any:
        """Restrict the layers to some of the tile's periods."""
        if len(columns) == len(self.periods):
            return self.layers
        if isinstance(self.layers, np.ndarray):
            return self.layers.take(columns, axis=-1)
        return tuple(m[:, columns] for m in self.layers)


def _product(left: Any, right: Any) -> Array:
    result = left @ right.T
    return result.toarray() if sparse.issparse(result) else result


def _sums_over_overlaps(left: Any, right: Any) -> Any:
    """Sum xx, x, 1, xy, y and yy over the common periods of every pair."""
    (xx, x, x_present), (yy, y, y_present) = left, right
    if not (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
        with_y = [(xx, y_present), (x, y_present), (x_present, y_present), (x, y)]
        return [_product(*sides) for sides in (*with_y, (x_present, y), (x_present, yy))]
    # Three tall products into one buffer take much less time than six separate ones.
    n, stacked = len(x), left.reshape(3 * len(x), -1)
    sums = np.empty((6 * n, len(y)))
    np.matmul(stacked, y_present.T, out=sums[: 3 * n])
    np.matmul(stacked[n:], y.T, out=sums[3 * n : 5 * n])
    np.matmul(x_present, yy.T, out=sums[5 * n :])
    return sums.reshape(6, n, len(y))


def _sums_less_gaps(left: Tile, right: Tile) -> Any:
    """Find the same six sums for tiles with few gaps."""
    assert left.turned is not None and right.turned is not None
    y_var, y_sum, overlap = (left.less_gaps @ layer for layer in right.turned)
    n, (_, values, present) = len(overlap), right.turned[:, :-1]
    x_var, x_sum = (left.layers[:2].reshape(2 * n, -1) @ present).reshape(2, n, -1)
    return x_var, x_sum, overlap, left.layers[1] @ values, y_sum, y_var


def _marked(mask: Array) -> tuple[Array, ...]:
    return np.unravel_index(np.flatnonzero(mask), mask.shape)  # far faster than np.nonzero


def _shared_periods(series: UnitSeries, left: Tile, right: Tile) -> tuple[Array, Array]:
    if len(left.periods) == len(right.periods) == series.layout.n_periods:
        return left.periods, left.periods
    return np.intersect1d(left.periods, right.periods, True, return_indices=True)[1:]


def tile_correlations(
    series: UnitSeries, left: Tile, right: Tile, min_overlap: int
) -> tuple[Array, Array] | None:
    """Return correlations and overlaps, zero for unusable pairs; None if no period is shared."""
    own, other = _shared_periods(series, left, right)
    if len(own) < min_overlap:
        return None
    if left.turned is None or right.turned is None:
        sums = _sums_over_overlaps(left.on(own), right.on(other))
    else:
        sums = _sums_less_gaps(left, right)
    x_var, x_sum, overlap, r, y_sum, y_var = sums
    shortest = overlap.min()
    share = 1.0 / (overlap if shortest > 0 else np.maximum(overlap, 1.0))
    x_mean = x_sum * share
    x_sum *= x_mean
    x_var -= x_sum
    x_mean *= y_sum
    r -= x_mean
    y_sum *= y_sum
    y_sum *= share
    y_var -= y_sum

    # Every series has length one, so a variance above the threshold is safe without more checks.
    safe = CANCELLATION + max(series.floor[left.units].max(), series.floor[right.units].max())
    doubtful = None
    if shortest < min_overlap or min(x_var.min(), y_var.min()) <= safe:
        long_enough = overlap >= min_overlap
        used = long_enough & (np.minimum(x_var, y_var) > safe)
        doubtful = _marked(long_enough & ~used)
        overlap = overlap * used
        r *= used
        np.maximum(x_var, safe, out=x_var)
        np.maximum(y_var, safe, out=y_var)
    x_var *= y_var
    r /= np.sqrt(x_var, out=x_var)
    if doubtful is not None and len(doubtful[0]):
        first, second = left.units[doubtful[0]], right.units[doubtful[1]]
        r[doubtful], overlap[doubtful] = listed_correlations(series, first, second)
    return r, overlap
