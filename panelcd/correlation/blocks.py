"""All pairs of a dense table's units, in blocks that are found once and serve many draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise

import numpy as np

from panelcd._typing import Array
from panelcd.correlation.robust import self_normalised

_UNITS = 256
# Series are of about unit size, so a smaller sum of squares is rounding error.
_NOTHING = 1e-26


@dataclass(frozen=True, eq=False)
class Block:
    """Two runs of the sorted units, the periods that they can share, and the pairs that count."""

    left: slice
    right: slice
    periods: slice
    counted: Array

    def products(self, left: Array, right: Array) -> Array:
        """Sum the products of two tables over each pair's periods: draws by units by units."""
        turned = right[..., self.right, self.periods].swapaxes(-1, -2)
        return left[..., self.left, self.periods] @ turned

    def listed(self, values: Array) -> Array:
        """Keep the pairs that count."""
        return values.reshape(*values.shape[:-2], -1).compress(self.counted.ravel(), axis=-1)

    def self_normalised(self, table: Array, squares: Array) -> Array:
        """Compute each pair's g_ij, of the robust LM statistic."""
        return self_normalised(self.products(table, table), self.products(squares, squares))


class DrawnPairs:
    """
    The pairs with enough common periods. Tables are draws by sorted units by periods.

    Units that start and end together are put together, so most blocks span few periods or none.

    Attributes
    ----------
    order : ndarray
        The units in that order.
    present : ndarray
        Ones in their observed cells.
    starts, ends : ndarray
        Their first periods, and the periods after their last.
    """

    def __init__(
        self, present: Array, min_overlap: int, allowed: Array | None = None, size: int = 0
    ) -> None:
        n_units, length = present.shape
        starts, ends = present.argmax(axis=1), length - present[:, ::-1].argmax(axis=1)
        self.order = np.lexsort((ends, starts))
        self.present = present[self.order].astype(np.float32)
        self.starts, self.ends = starts, ends = starts[self.order], ends[self.order]
        edges = np.linspace(0, n_units, -(-n_units // (size or _UNITS)) + 1).astype(int).tolist()
        self._blocks = []
        for left, right in combinations_with_replacement([slice(*e) for e in pairwise(edges)], 2):
            periods = slice(starts[right].min(), min(ends[left].max(), ends[right].max()))
            counted = self.present[left, periods] @ self.present[right, periods].T >= min_overlap
            if allowed is not None:
                counted &= allowed[np.ix_(self.order[left], self.order[right])]
            counted = np.triu(counted, 1) if left is right else counted
            if counted.any():
                counted = np.broadcast_to(True, counted.shape) if counted.all() else counted
                self._blocks.append(Block(left, right, periods, counted))

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks)

    def units(self) -> tuple[Array, Array]:
        """Give the two units of each pair, in the order of `products`."""
        found = [np.empty((2, 0), np.intp)]
        for block in self:
            first, second = np.nonzero(block.counted)
            found.append(np.array([self.order[block.left][first], self.order[block.right][second]]))
        first, second = np.hstack(found)
        return first, second

    def table(self, series: Array) -> Array:
        """Arrange series that are given as periods by draws by units."""
        return np.ascontiguousarray(series.transpose(1, 2, 0)[:, self.order])

    def products(self, left: Array, right: Array) -> Array:
        """Sum the products of two tables over each pair's periods: draws by pairs."""
        return np.concatenate([one.listed(one.products(left, right)) for one in self], axis=-1)

    def self_normalised(self, table: Array) -> Array:
        """Give each pair's g_ij: draws by pairs."""
        squares = table * table
        return np.concatenate([one.listed(one.self_normalised(table, squares)) for one in self], -1)

    def cosines(self, table: Array) -> Array:
        """Correlate each pair over its common periods, about zero: draws by pairs."""
        squares, found = table * table, []
        is_full = self.present.all()
        if is_full:
            table = table / np.sqrt(squares.sum(axis=-1, keepdims=True) + _NOTHING)
        for block in self:
            values = block.products(table, table)
            if not is_full:
                sizes = block.products(squares, self.present)
                sizes *= block.products(self.present, squares)
                sizes += _NOTHING
                values /= np.sqrt(sizes, out=sizes)
            found.append(block.listed(values))
        return np.concatenate(found, axis=-1)
