"""The LM statistics of many draws on one pattern of gaps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelcd._typing import Array, Precision
from panelcd.correlation.blocks import Block, DrawnPairs
from panelcd.correlation.listed import listed_correlations
from panelcd.correlation.tiles import CANCELLATION
from panelcd.estimators.residuals import UnitSeries

_CANCELLATION_IN_SINGLE = 1e-3
# Small blocks waste less on the diagonal, and large ones less on Python's calls.
_FEWEST_UNITS, _MOST_UNITS, _PAIRS_IN_CACHE = 128, 320, 1 << 16


class DrawnSquares:
    """All pairs of a panel that fills a table. Each unit's draws have mean zero and length one."""

    def __init__(self, series: UnitSeries, min_overlap: int) -> None:
        layout, self._series = series.layout, series
        present = layout.wide(np.ones(layout.n_rows))
        size = int(np.clip(layout.n_units // 10, _FEWEST_UNITS, _MOST_UNITS))
        self._blocks = DrawnPairs(present, min_overlap, size=size)
        self.n_pairs = sum(np.count_nonzero(block.counted) for block in self._blocks)
        order = self._blocks.order
        self._cells = layout.period * layout.n_units + np.argsort(order)[layout.unit]
        self._starts, self._ends = self._blocks.starts, self._blocks.ends
        self._are_runs = np.array_equal(self._ends - self._starts, layout.counts[order])

    def _table(self, batch: Array, precision: Precision) -> Array:
        """Arrange draws by periods, with an empty one at the end, by sorted units."""
        layout = self._series.layout
        table = np.zeros((len(batch), (layout.n_periods + 1) * layout.n_units), precision)
        for target, source in zip(table, batch, strict=True):
            target[self._cells] = source
        return table.reshape(len(batch), -1, layout.n_units)

    def robust(self, batch: Array, precision: Precision) -> Array:
        """Sum (sum_t e_it e_jt)^2 / sum_t e_it^2 e_jt^2 over the pairs, for each draw."""
        table, totals = self._table(batch, precision).swapaxes(1, 2), np.zeros(len(batch))
        squares = table * table
        for block in self._blocks:
            counted = block.counted.astype(precision)
            for some in _in_cache(len(batch), block):
                g = block.self_normalised(table[some], squares[some])
                totals[some] += _weighted_sum(np.multiply(g, g, out=g), counted)
        return totals

    def _sums(self, block: Block, layers: list[Array], present: Array) -> list[Array]:
        """Sum x, xx, y and yy over each pair's periods, and bound the xx that rounding works on."""
        left, right, periods = block.left, block.right, block.periods
        if not self._are_runs:
            of_x = [present[periods, right].T @ one[:, periods, left] for one in layers]
            if left is right:
                return [*of_x, *(one.swapaxes(1, 2).copy() for one in of_x), of_x[1]]
            of_y = [
                one[:, periods, right].swapaxes(1, 2) @ present[periods, left] for one in layers
            ]
            return [*of_x, *of_y, of_x[1]]
        # The right unit starts last, so the overlap runs from its start to the earlier end.
        of_x = []
        for from_then in layers[:2]:
            since, after = (from_then[:, at[right], left] for at in (self._starts, self._ends))
            of_x.append(np.subtract(since, after, out=after))
        of_y = [until[:, self._ends[left], right].swapaxes(1, 2) for until in layers[2:]]
        return [*of_x, *of_y, since]

    def plain(self, batch: Array, precision: Precision) -> Array:
        """Sum T_ij r_ij^2 for each draw. Pairs that lose digits are computed again."""
        table, totals = self._table(batch, precision), np.zeros(len(batch))
        layers, present = [table, table * table], self._blocks.present.T.astype(precision)
        if self._are_runs:
            layers = [*map(_from_then, layers), *map(_until, layers)]
        cancellation = _CANCELLATION_IN_SINGLE if precision == np.float32 else CANCELLATION
        floor, lost = max(float(self._series.floor.max()), CANCELLATION**2), []
        for block in self._blocks:
            left, right, periods = block.left, block.right, block.periods
            overlap = present[periods, right].T @ present[periods, left]
            counted = np.ascontiguousarray(block.counted.T, precision)
            share, weights = 1 / np.maximum(overlap, 1), overlap * counted
            ignored = (1 - counted) * 1e12  # the other pairs' sums may be anything
            for some in _in_cache(len(batch), block):
                x, xx, y, yy, least = self._sums(block, [one[some] for one in layers], present)
                least = least * yy
                products = table[some, periods, right].swapaxes(1, 2) @ table[some, periods, left]
                x_mean = x * share
                xx -= np.multiply(x, x_mean, out=x)
                products -= np.multiply(x_mean, y, out=x_mean)
                y *= y
                yy -= np.multiply(y, share, out=y)
                variances = np.add(np.multiply(xx, yy, out=xx), ignored, out=xx)
                least *= cancellation
                least += floor
                cells = np.flatnonzero(variances <= least)
                if len(cells):
                    draw, second, first = np.unravel_index(cells, variances.shape)
                    variances[draw, second, first] = np.inf
                    lost.append((draw + some.start, first + left.start, second + right.start))
                products *= products
                totals[some] += _weighted_sum(np.divide(products, variances, out=products), weights)
        if lost:
            draw, *pairs = np.hstack(lost)
            draws, units = replace(self._series, values=batch), self._blocks.order[np.array(pairs)]
            r, common = listed_correlations(draws, units[0], units[1], draw)
            totals += np.bincount(draw, common * r**2, len(totals))
        return totals


def _in_cache(n_draws: int, block: Block) -> Iterator[slice]:
    step = max(_PAIRS_IN_CACHE // block.counted.size, 1)
    return (slice(start, start + step) for start in range(0, n_draws, step))


def _weighted_sum(values: Array, weights: Array) -> Array:
    return np.einsum("bij,ij->bi", values, weights).sum(axis=1, dtype=float)


def _from_then(table: Array) -> Array:
    """Sum from each period on: draws by periods by units."""
    found = table.copy()
    for period in range(table.shape[1] - 2, -1, -1):  # cumsum would stride through memory
        found[:, period] += found[:, period + 1]
    return found


def _until(table: Array) -> Array:
    """Sum before each period: draws by periods by units."""
    found = np.zeros_like(table)
    for period in range(1, table.shape[1]):
        np.add(found[:, period - 1], table[:, period - 1], out=found[:, period])
    return found
