"""Squared correlations that are standardised robustly to heteroskedasticity over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.correlation.listed import overlaps
from panelcd.correlation.walk import PairBlock
from panelcd.data.layout import Layout

_CELLS_AT_ONCE = 1 << 17
# Series have length one, so a smaller sum of e_it^2 e_jt^2 is rounding error.
_NOTHING = 1e-26


def self_normalised(products: Array, squares: Array) -> Array:
    """Compute g_ij = sum_t e_it e_jt / sqrt(sum_t e_it^2 e_jt^2), in the place of those sums."""
    squares += _NOTHING
    return np.divide(products, np.sqrt(squares, out=squares), out=products)


def _ratios(products: Array, squares: Array) -> Array:
    return np.square(self_normalised(products, squares))


def _listed(layout: Layout, batch: Array, block: PairBlock) -> Array:
    totals, counted = np.zeros(len(batch)), block.overlap > 0
    for piece, common in overlaps(layout, block.first, block.second):
        for draw, values in enumerate(batch):
            products = values[common.left_rows] * values[common.right_rows]
            totals[draw] += _ratios(common.sum(products), common.sum(products**2)) @ counted[piece]
    return totals


def _sparse(layout: Layout, values: Array, first: Array, second: Array) -> tuple[Any, Any]:
    left, right = (layout.csr(values)[units] for units in (first, second))
    return (left @ right.T).toarray(), (left.power(2) @ right.power(2).T).toarray()


def _dense(layout: Layout, batch: Array, units: Array) -> Array:
    """Arrange some units as draws by units by periods."""
    if layout.is_balanced:
        return layout.grid(batch)[:, units]
    part, rows = layout.take(units)
    table = np.zeros((len(batch), len(units), layout.n_periods))
    table[:, part.unit, layout.period[rows]] = batch[:, rows]
    return table


def robust_squares(layout: Layout, batch: Array, block: PairBlock) -> Array:
    """
    Sum (sum_t e_it e_jt)^2 / sum_t e_it^2 e_jt^2 over a block's pairs, for each series in a batch.

    Each unit's series has mean zero and length one. The inner sums run over common periods.
    """
    if block.r.ndim == 1:
        return _listed(layout, batch, block)
    first, second, counted = block.first.ravel(), block.second.ravel(), 1.0 * (block.overlap > 0)
    if layout.is_sparse:
        each = (_ratios(*_sparse(layout, values, first, second)) for values in batch)
        return np.array([np.einsum("ij,ij->", ratios, counted) for ratios in each])
    step, totals = max(_CELLS_AT_ONCE // counted.size, 1), []
    for start in range(0, len(batch), step):
        left, right = (_dense(layout, batch[start : start + step], one) for one in (first, second))
        right = right.swapaxes(1, 2)
        totals.append(np.einsum("bij,ij->b", _ratios(left @ right, left**2 @ right**2), counted))
    return np.concatenate(totals)
