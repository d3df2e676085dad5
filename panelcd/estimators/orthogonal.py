"""Gram-Schmidt with reorthogonalisation, for all units at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout

# The relative error assumed in any input: values written with 15 digits stay inside it.
ROUNDING = 2e-14
# A bound on the error passed on by one nearly collinear column.
_MAX_DIRECTION_ERROR = 1e-8


@dataclass(frozen=True, eq=False)
class Triangle:
    """
    The R of each unit's QR factorisation. Units run along the last axis.

    Attributes
    ----------
    r : ndarray
        Columns by columns by units. The row of a column that adds nothing is zero.
    tolerance : ndarray
        Columns by units: the norm below which what is left of a column is rounding error.
    """

    r: Array
    tolerance: Array

    @property
    def kept(self) -> Array:
        """Mark the columns that add to the span of the earlier ones."""
        return np.einsum("kkn->kn", self.r) > 0

    @cached_property
    def inverse(self) -> Array:
        """The inverse of R, with ones put on the diagonal of the dropped columns."""
        inverse = np.zeros_like(self.r)
        for row in reversed(range(len(self.r))):
            later = slice(row + 1, None)
            inverse[row, row] = 1.0
            inverse[row] -= np.einsum("kn,kjn->jn", self.r[row, later], inverse[later])
            inverse[row] /= np.where(self.r[row, row] > 0, self.r[row, row], 1.0)
        return inverse

    @cached_property
    def variance_factors(self) -> Array:
        """The diagonal of the generalised inverse of X'X."""
        return np.einsum("jkn,jkn,kn->jn", self.inverse, self.inverse, self.kept)

    @cached_property
    def identified(self) -> Array:
        """Mark the coefficients that take part in no collinearity."""
        kept = self.kept
        if kept.all():
            return kept
        # The inverse's column for a dropped regressor is a null vector of X.
        limit = 10 * self.tolerance[None] * np.sqrt(self.variance_factors)[:, None]
        return kept & ~((np.abs(self.inverse) > limit) & ~kept[None]).any(axis=1)

    def solve(self, coordinates: Array) -> Array:
        """Turn coordinates in the basis into coefficients, zero for dropped columns."""
        return np.einsum("jkn,kn->jn", self.inverse, coordinates)


def _remove(layout: Layout, values: Array, basis: Array, constant: bool) -> tuple[Array, Array]:
    """Take the constant and then the basis out of the values; return the rest and coordinates."""
    coordinates = np.empty((constant + len(basis), layout.n_units))
    if constant:
        totals = layout.sum(values)
        coordinates[0] = totals / np.sqrt(layout.counts)
        values = values - layout.spread(totals / layout.counts)
    if len(basis):
        coordinates[constant:] = layout.dot(basis, values)
        values = values - np.einsum("kr,kr->r", layout.spread(coordinates[constant:]), basis)
    return values, coordinates


def factorize(
    layout: Layout, columns: Sequence[Array], constant: bool, sizes: Array | None = None
) -> tuple[Array, Triangle]:
    """
    Orthonormalise the columns within each unit.

    A column counts as collinear when what is left of it is no more than the rounding
    error in it and in the columns that explain it, so scale plays no part. `sizes` gives
    the columns' norms where they were transformed, and so shrunk, beforehand.
    """
    first = int(constant)
    width = first + len(columns)
    basis = np.empty((len(columns), layout.n_rows))
    r = np.zeros((width, width, layout.n_units))
    tolerance = np.zeros((width, layout.n_units))
    if constant:
        r[0, 0] = np.sqrt(layout.counts)
    for units, rows, part in layout.chunks():
        direction_error = np.zeros((width, part.n_units))
        for position, column in enumerate(columns):
            j = first + position
            earlier = basis[:position, rows]
            rest, coordinates = _remove(part, column[rows], earlier, constant)
            length = np.sqrt(part.dot(rest, rest))
            size = np.sqrt(length**2 + np.einsum("kn,kn->n", coordinates, coordinates))
            if (length < 0.02 * size).any():  # cancellation: a second pass restores orthogonality
                rest, correction = _remove(part, rest, earlier, constant)
                coordinates += correction
                length = np.sqrt(part.dot(rest, rest))
            limit = ROUNDING * (size if sizes is None else sizes[position])
            limit = limit + np.einsum("kn,kn->n", np.abs(coordinates), direction_error[:j])
            scale = np.divide(1.0, length, out=np.zeros_like(length), where=length > limit)
            np.multiply(rest, part.spread(scale), out=basis[position, rows])
            r[:j, j, units], r[j, j, units] = coordinates, length * (scale > 0)
            tolerance[j, units] = limit
            direction_error[j] = np.minimum(limit * scale, _MAX_DIRECTION_ERROR)
    return basis, Triangle(r, tolerance)


def factorize_pooled(columns: Array, sizes: Array) -> tuple[Array, Triangle]:
    """Orthonormalise regressors (by rows) over the whole sample, by the same rank rule."""
    if len(columns) == 0:
        return columns, Triangle(np.zeros((0, 0, 1)), np.zeros((0, 1)))
    q, r = np.linalg.qr(columns.T)  # scipy's would wake a second pool of BLAS threads
    positions = np.arange(len(r))
    small, triangle = factorize(
        Layout(np.array([len(r)]), positions, positions), [*r.T], False, sizes
    )
    return small @ q.T, triangle
