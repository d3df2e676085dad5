"""Correlations of pairs given one by one, computed in two passes over their common periods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.estimators.residuals import UnitSeries, reciprocal

_ROWS_AT_ONCE = 1 << 19


@dataclass(frozen=True, eq=False)
class Overlaps:
    """The common periods of some pairs: for each, its pair and the row of either unit."""

    counts: Array
    pair: Array
    left_rows: Array
    right_rows: Array

    def sum(self, values: Array) -> Array:
        """Sum over each pair's common periods."""
        return np.bincount(self.pair, values, len(self.counts)).astype(float)

    def correlate(
        self, left: Array, right: Array, floors: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Return each pair's correlation and overlap, both zero if a side does not vary."""
        share = reciprocal(self.counts)
        left = left - (self.sum(left) * share)[self.pair]
        right = right - (self.sum(right) * share)[self.pair]
        left_squares, right_squares = self.sum(left**2), self.sum(right**2)
        varies = (left_squares > floors[0]) & (right_squares > floors[1])
        scale = reciprocal(np.sqrt(left_squares * right_squares)) * varies
        return self.sum(left * right) * scale, self.counts * varies.astype(float)


def pieces(layout: Layout, n_pairs: int) -> list[slice]:
    """Cut a list of pairs into pieces of bounded memory."""
    size = max(1, _ROWS_AT_ONCE // int(layout.counts.max()))
    return [slice(start, start + size) for start in range(0, n_pairs, size)]


def overlaps(layout: Layout, first: Array, second: Array) -> Iterator[tuple[slice, Overlaps]]:
    """Find the common periods of each piece of a list of pairs."""
    period, places = layout.period, layout.flat_places
    for piece in pieces(layout, len(first)):
        left, right = first[piece].astype(np.int64), second[piece].astype(np.int64)
        # Only the left unit's rows within the right unit's span can be common.
        span = period[layout.bounds[right]], period[layout.bounds[right + 1] - 1] + 1
        starts, stops = (places.searchsorted(left * layout.n_periods + end) for end in span)
        pair = np.repeat(np.arange(len(left)), stops - starts)
        rows = np.arange(len(pair)) + (stops - np.cumsum(stops - starts))[pair]
        wanted = right[pair] * layout.n_periods + period[rows]
        found = places.searchsorted(wanted)
        common = places[found] == wanted
        counts = np.bincount(pair[common], minlength=len(left))
        yield piece, Overlaps(counts, pair[common], rows[common], found[common])


def listed_correlations(
    series: UnitSeries, first: Array, second: Array, draw: Array | None = None
) -> tuple[Array, Array]:
    """Correlate each listed pair. `draw` picks each pair's series from a batch."""
    layout = series.layout
    if layout.is_balanced and draw is None:
        table = layout.grid(series.values)
        r = np.einsum("pt,pt->p", table[first], table[second])
        return r, np.full(len(r), float(layout.n_periods))
    r, overlap = np.empty((2, len(first)))
    values = series.values.reshape(-1)
    for piece, common in overlaps(layout, first, second):
        offset = 0 if draw is None else draw[piece][common.pair] * layout.n_rows
        floors = series.floor[first[piece]], series.floor[second[piece]]
        left, right = values[common.left_rows + offset], values[common.right_rows + offset]
        r[piece], overlap[piece] = common.correlate(left, right, floors)
    return r, overlap
