"""Sums of inner products over pairs, without forming the pairs."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from panelcd._typing import Array
from panelcd.correlation.selection import ChosenPairs

_CELLS_AT_ONCE = 1 << 22


def rows_of(matrix: Any, units: Array) -> Any:
    """Pick increasing rows, without a copy if that is all of them."""
    return matrix if len(units) == matrix.shape[0] else matrix[units]


def _inner(left: Any, right: Any) -> float:
    if sparse.issparse(left):
        return float(left.multiply(right).sum())
    return float(np.einsum("ij,ij->", left, right))


def column_sums(matrix: Any) -> Array:
    """Add up the rows of a dense or sparse matrix."""
    return np.asarray(matrix.sum(axis=0)).ravel()


def product_sum(matrix: Any, chosen: ChosenPairs) -> float:
    """Sum the inner products of rows over the selected pairs."""
    total = 0.0
    if chosen.listed is not None:
        first, second = chosen.listed
        size = max(1, _CELLS_AT_ONCE // matrix.shape[1])
        for start in range(0, len(first), size):
            piece = slice(start, start + size)
            total += _inner(matrix[first[piece]], matrix[second[piece]])
    for units, others in chosen.regions:
        rows = rows_of(matrix, units)
        sums = column_sums(rows)
        if others is None:
            total += (float(sums @ sums) - _inner(rows, rows)) / 2
        else:
            total += float(sums @ column_sums(matrix[others]))
    return total


def squared_products(left: Any, right: Any) -> float:
    """Sum the squares of all inner products between two sets of rows, on the shorter side."""
    if left.shape[1] ** 2 <= left.shape[0] * right.shape[0]:
        gram = left.T @ left
        return _inner(gram, gram if right is left else right.T @ right)
    products = left @ right.T
    return _inner(products, products)


def squared_product_sum(matrix: Any, chosen: ChosenPairs) -> float:
    """Sum the squared inner products of rows of length one over the selected regions."""
    total = 0.0
    for units, others in chosen.regions:
        rows = rows_of(matrix, units)
        if others is None:
            total += (squared_products(rows, rows) - len(units)) / 2
        else:
            total += squared_products(rows, matrix[others])
    return max(total, 0.0)


def signed_product_sums(matrix: Array, chosen: ChosenPairs, signs: Array) -> Array:
    """Sum s_i s_j r_ij over the selected regions, for each column s of `signs`."""
    totals = np.zeros(signs.shape[1])
    # Periods are taken in runs, so that a long panel needs little memory.
    width = max(1, _CELLS_AT_ONCE // signs.shape[1])
    for units, others in chosen.regions:
        own = rows_of(signs, units).T.astype(float)
        for start in range(0, matrix.shape[1], width):
            part = matrix[:, start : start + width]
            sums = own @ rows_of(part, units)
            if others is None:
                totals += np.einsum("bt,bt->b", sums, sums) / 2
            else:
                totals += np.einsum("bt,bt->b", sums, signs[others].T @ part[others])
        if others is None:
            totals -= len(units) / 2
    return totals
