"""The one walk over pairs of units, in blocks of bounded size, and the sums that it takes."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.correlation.listed import listed_correlations, pieces
from panelcd.correlation.selection import ChosenPairs
from panelcd.correlation.tiles import Tile, tile_correlations
from panelcd.data.layout import SPARSE_BELOW
from panelcd.estimators.residuals import UnitSeries
from panelcd.parallel import IN_PROCESS, Workers

TILE_UNITS = 256
_BALANCED_TILE_UNITS = 512
_SPARSE_TILE_UNITS = 512
# The work is cut the same way for any number of workers, so sums are added in one order.
_MAX_TASKS = 64
_STRIPS_WORTH_THREADS = 12
# Pesaran asks for more than three common periods.
SHORT_OVERLAP = 3


@dataclass(frozen=True, eq=False)
class PairBlock:
    """
    Some pairs and their correlations.

    Attributes
    ----------
    first, second : ndarray
        Unit positions that broadcast against `r`: a column and a row, or two lists.
    r, overlap : ndarray
        The correlation and the number of common periods. Both are zero where
        the pair does not count.
    """

    first: Array
    second: Array
    r: Array
    overlap: Array

    def as_list(self, keep: Array | None = None) -> PairBlock:
        """List the pairs that count, or those in a mask, with the lower position first."""
        keep = self.overlap > 0 if keep is None else keep
        first, second = (
            np.broadcast_to(side, keep.shape)[keep] for side in (self.first, self.second)
        )
        low, high = np.minimum(first, second), np.maximum(first, second)
        return PairBlock(low, high, np.clip(self.r[keep], -1.0, 1.0), self.overlap[keep])

    def take(self, positions: Array) -> PairBlock:
        """Pick from a list of pairs."""
        return PairBlock(*(values[positions] for values in vars(self).values()))

    @staticmethod
    def join(*blocks: PairBlock) -> PairBlock:
        """Put lists of pairs together."""
        fields = zip(*(vars(block).values() for block in blocks), strict=True)
        return PairBlock(*map(np.concatenate, fields))


class PairWalk:
    """The selected pairs of a panel, a block at a time."""

    def __init__(self, series: UnitSeries, chosen: ChosenPairs, min_overlap: int) -> None:
        self._series = series
        self._listed = chosen.listed
        self._min_overlap = min_overlap
        # A strip is one piece of a list, or one tile against a run of tiles.
        self._strips: list[Any] = []
        if chosen.listed is not None:
            self._strips = pieces(series.layout, chosen.size)
        for units, others in chosen.regions:
            left = self._tiles(units)
            if others is None:
                self._strips += [(tile, left, number) for number, tile in enumerate(left)]
            else:
                right = self._tiles(others)
                self._strips += [(tile, right, 0) for tile in left]

    def _tiles(self, units: Array) -> list[Any]:
        layout = self._series.layout
        if layout.is_balanced:
            return np.array_split(units, -(-len(units) // _BALANCED_TILE_UNITS))
        # Units that start together share periods, and distant tiles share none.
        units = units[np.argsort(layout.period[layout.bounds[units]], kind="stable")]
        spans = layout.period[layout.bounds[units + 1] - 1] - layout.period[layout.bounds[units]]
        scattered = layout.counts[units].sum() < SPARSE_BELOW * spans.sum()
        size = _SPARSE_TILE_UNITS if scattered else TILE_UNITS
        parts = np.array_split(units, -(-len(units) // size))
        return [Tile.of(self._series, part) for part in parts]

    def _between(self, left: Any, right: Any) -> PairBlock | None:
        series = self._series
        if series.layout.is_balanced:
            first, second = left, right
            r = series.matrix[left] @ series.matrix[right].T
            overlap = np.broadcast_to(float(series.layout.n_periods), r.shape)
        else:
            first, second = left.units, right.units
            found = tile_correlations(series, left, right, self._min_overlap)
            if found is None:
                return None
            r, overlap = found
        if left is right:
            above = ~np.tri(len(first), dtype=bool)
            r, overlap = np.multiply(r, above, out=r), overlap * above
        return PairBlock(first[:, None], second[None, :], r, overlap)

    def _blocks(self, strips: range) -> Iterator[PairBlock]:
        for number in strips:
            strip = self._strips[number]
            if self._listed is not None:
                first, second = (side[strip] for side in self._listed)
                r, overlap = listed_correlations(self._series, first, second)
                used = overlap >= self._min_overlap
                yield PairBlock(first, second, r * used, overlap * used)
                continue
            left, tiles, start = strip
            for right in tiles[start:]:
                block = self._between(left, right)
                if block is not None:
                    yield block

    def __iter__(self) -> Iterator[PairBlock]:
        return self._blocks(range(len(self._strips)))

    def _fold_strips(self, measure: Any, combine: Any, start: Any, strips: range) -> Any:
        total = start
        for block in self._blocks(strips):
            total = combine(total, measure(block))
        return total

    def fold(
        self,
        measure: Callable[[PairBlock], Any],
        start: Any = 0.0,
        combine: Callable[[Any, Any], Any] = operator.add,
        workers: Workers = IN_PROCESS,
    ) -> Any:
        """Measure every block and combine the measures, from a neutral `start`."""
        n_strips = len(self._strips)
        if n_strips >= _STRIPS_WORTH_THREADS:
            workers = workers.on_blas_threads()  # BLAS alone gains little on blocks this small
        n_tasks = min(n_strips, _MAX_TASKS)
        tasks = [range(first, n_strips, n_tasks) for first in range(n_tasks)]
        total = start
        for part in workers.map(
            partial(self._fold_strips, measure, combine, start), tasks, "Pairs"
        ):
            total = combine(total, part)
        return total


@dataclass(frozen=True)
class PairSums:
    """
    Sums over the pairs that count.

    Attributes
    ----------
    n_pairs, n_short : int
        All of them, and those with three common periods or fewer.
    overlap : float
        The sum of T_ij.
    r, sqrt_t_times_r : float
        The sums of r_ij and of sqrt(T_ij) r_ij.
    squares, absolute : float
        The sums of T_ij r_ij^2 and of abs(r_ij); only a walk over the pairs fills them.
    longest : int
        The largest T_ij.
    """

    n_pairs: int = 0
    n_short: int = 0
    overlap: float = 0.0
    r: float = 0.0
    sqrt_t_times_r: float = 0.0
    squares: float = 0.0
    absolute: float = 0.0
    longest: int = 0

    def __add__(self, other: PairSums) -> PairSums:
        added = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return PairSums(**{**added, "longest": max(self.longest, other.longest)})

    @property
    def mean_overlap(self) -> float:
        """The mean number of common periods."""
        return self.overlap / self.n_pairs


def block_sums(block: PairBlock) -> PairSums:
    """Sum over one block."""
    r, overlap = block.r.reshape(-1), block.overlap.reshape(-1)
    n_pairs, n_short = len(overlap), 0
    if overlap.min() <= SHORT_OVERLAP:
        n_pairs = int(np.count_nonzero(overlap > 0))
        n_short = n_pairs - int(np.count_nonzero(overlap > SHORT_OVERLAP))
    scaled = np.sqrt(overlap)
    scaled *= r
    # einsum adds in one order, whereas BLAS's order depends on its number of threads.
    return PairSums(
        n_pairs,
        n_short,
        float(np.einsum("p->", overlap)),
        float(np.einsum("p->", r)),
        float(np.einsum("p->", scaled)),
        float(np.einsum("p,p->", scaled, scaled)),
        float(np.einsum("p->", np.abs(r, out=scaled))),
        int(overlap.max()),
    )
