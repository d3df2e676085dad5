"""
The sums behind CD when many units share a pattern of missing periods.

All pairs from two patterns have the same common periods. Standardised over those
periods, their correlations add up to one inner product of two group sums.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array
from panelcd.correlation.selection import ChosenPairs
from panelcd.correlation.tiles import CANCELLATION
from panelcd.correlation.walk import SHORT_OVERLAP, PairSums, PairWalk, block_sums
from panelcd.data.layout import Layout
from panelcd.estimators.residuals import UnitSeries

_MIN_UNITS = 400
_MIN_UNITS_PER_PATTERN = 3
_CELLS_AT_ONCE = 1 << 19


@dataclass(frozen=True, eq=False)
class Patterns:
    """Units sorted by their pattern of periods."""

    units: Array
    bounds: Array
    present: Array

    @classmethod
    def find(cls, layout: Layout) -> Patterns | None:
        """Group the units, or return None where that would not save work."""
        if layout.n_units < _MIN_UNITS or layout.is_sparse:
            return None
        present = layout.wide(np.ones(layout.n_rows, dtype=bool), False)
        packed = np.packbits(present, axis=1)
        keys = packed.view(f"S{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) * _MIN_UNITS_PER_PATTERN > layout.n_units:
            return None
        bounds = np.concatenate([[0], np.cumsum(np.bincount(pattern))])
        return cls(np.argsort(pattern, kind="stable"), bounds, present[first].astype(float))

    def __len__(self) -> int:
        return len(self.present)


@dataclass(frozen=True, eq=False)
class _GroupSums:
    """For own patterns by other patterns: the units' standardised series, summed."""

    series: Array
    means: Array
    counts: Array


class _PatternSummer:
    def __init__(self, series: UnitSeries, patterns: Patterns, min_overlap: int) -> None:
        self.patterns = patterns
        self.min_overlap = min_overlap
        self.table = series.matrix[patterns.units]
        self.floor = series.floor[patterns.units]
        # (sorted unit, pattern) whose variance needs two passes.
        self.doubtful: list[Array] = []

    def group_sums(self, own: range, other: range, overlap: Array) -> _GroupSums:
        masks = self.patterns.present[other.start : other.stop]
        sums = np.zeros((len(own), *masks.shape))
        means, counts = np.zeros((2, *overlap.shape))
        share, long_enough = 1.0 / np.maximum(overlap, 1.0), overlap >= self.min_overlap
        step = max(1, _CELLS_AT_ONCE // 8 // len(other))
        for slot, pattern in enumerate(own):
            first, last = self.patterns.bounds[pattern : pattern + 2]
            for start in range(first, last, step):
                rows = slice(start, min(start + step, last))
                values = self.table[rows]
                totals = values @ masks.T
                centre = totals * share[slot]
                totals *= centre
                variance = values**2 @ masks.T - totals
                used = variance > CANCELLATION * totals + self.floor[rows, None]
                if not used.all():
                    self.doubtful.append(
                        np.argwhere(long_enough[slot] & ~used) + np.array([start, other.start])
                    )
                    variance[~used] = np.inf
                scale = 1.0 / np.sqrt(variance)
                sums[slot] += scale.T @ values
                means[slot] += np.einsum("up,up->p", scale, centre)
                counts[slot] += used.sum(axis=0)
        return _GroupSums(sums, means, counts)

    def between(self, own: range, other: range) -> PairSums:
        present = self.patterns.present
        overlap = present[own.start : own.stop] @ present[other.start : other.stop].T
        left = self.group_sums(own, other, overlap)
        right = left if own == other else self.group_sums(other, own, overlap.T)
        r = (
            np.einsum("ght,hgt->gh", left.series, right.series)
            - overlap * left.means * right.means.T
        )
        pairs = left.counts * right.counts.T
        if own == other:
            # Each pair appears twice, and each unit once with itself.
            selves = np.diag(np.diag(left.counts))
            r, pairs = (r - selves) / 2, (pairs - selves) / 2
        used = (overlap >= self.min_overlap) & (pairs > 0)
        r, pairs, overlap = r[used], pairs[used], overlap[used]
        return PairSums(
            round(pairs.sum()),
            round(pairs[overlap <= SHORT_OVERLAP].sum()),
            float((pairs * overlap).sum()),
            float(r.sum()),
            float((r * np.sqrt(overlap)).sum()),
            longest=int(overlap.max(initial=0)),
        )


def pattern_sums(series: UnitSeries, patterns: Patterns, min_overlap: int) -> PairSums | None:
    """Sum over all pairs, or return None if too many of them need two passes."""
    summer = _PatternSummer(series, patterns, min_overlap)
    size = max(1, int((_CELLS_AT_ONCE / series.layout.n_periods) ** 0.5))
    runs = [
        range(start, min(start + size, len(patterns))) for start in range(0, len(patterns), size)
    ]
    total = PairSums()
    for number, own in enumerate(runs):
        for other in runs[number:]:
            total += summer.between(own, other)
    if not summer.doubtful:
        return total
    row, pattern = np.concatenate(summer.doubtful).T
    sizes = np.diff(patterns.bounds)[pattern]
    if sizes.sum() > 4 * series.layout.n_rows:
        return None
    partners = np.arange(sizes.sum()) + np.repeat(
        patterns.bounds[pattern] - np.cumsum(sizes) + sizes, sizes
    )
    ends = np.sort([patterns.units[np.repeat(row, sizes)], patterns.units[partners]], axis=0)
    first, second = np.unique(ends[:, ends[0] != ends[1]], axis=1)
    walk = PairWalk(series, ChosenPairs(listed=(first, second)), min_overlap)
    return total + walk.fold(block_sums, PairSums())
