"""The selected pairs of a panel: every sum that a test needs, each by its cheapest route."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from panelcd._typing import Array, Precision
from panelcd.arguments import check_integer
from panelcd.correlation import closed_form
from panelcd.correlation.drawn import DrawnSquares
from panelcd.correlation.patterns import Patterns, pattern_sums
from panelcd.correlation.robust import robust_squares
from panelcd.correlation.selection import ChosenPairs, NoPairsError
from panelcd.correlation.walk import SHORT_OVERLAP, PairBlock, PairSums, PairWalk, block_sums
from panelcd.estimators.residuals import UnitSeries, reciprocal
from panelcd.parallel import IN_PROCESS, Workers

_NO_PAIRS = PairBlock(*np.empty((2, 0), dtype=np.intp), *np.empty((2, 0)))
_MULTIPLIERS_AT_ONCE = 1 << 26
# Rough times on one core of the benchmark's machine. Gaps need six products for one.
_SECONDS_PER_PAIR, _SECONDS_PER_PRODUCT, _COST_OF_GAPS = 5e-9, 5e-11, 4


class Pairs:
    """
    Pairs of units that count, with their sums kept once they are complete.

    An interrupt therefore never leaves half a result behind.
    """

    def __init__(self, series: UnitSeries, chosen: ChosenPairs, min_overlap: int = 2) -> None:
        self.series = series
        self.chosen = chosen
        self.min_overlap = check_integer("min_overlap", min_overlap, 2)
        self._linear: PairSums | None = None
        self._walked: PairSums | None = None
        self._squares: float | None = None

    @property
    def has_closed_form(self) -> bool:
        """Whether sums need no walk over the pairs."""
        return self.series.layout.is_balanced and self.chosen.listed is None

    @cached_property
    def _own_series(self) -> UnitSeries:
        units = self.chosen.units
        return self.series if len(units) == self.series.layout.n_units else self.series.take(units)

    @cached_property
    def _patterns(self) -> Patterns | None:
        return Patterns.find(self._own_series.layout) if self.chosen.is_complete else None

    @property
    def walk_cost(self) -> float:
        """Rough seconds that one walk over the pairs takes."""
        layout = self.series.layout
        width = layout.n_rows / layout.n_units if layout.is_sparse else layout.n_periods
        each = _SECONDS_PER_PAIR + _SECONDS_PER_PRODUCT * width
        return self.chosen.size * each * (1 if layout.is_balanced else _COST_OF_GAPS)

    @property
    def linear_cost(self) -> float:
        """Rough seconds that `linear` takes the first time."""
        if self.has_closed_form:
            return 0.0
        if self._patterns is None:
            return self.walk_cost
        return self.walk_cost * 3 * len(self._patterns) / len(self.chosen.units)

    @property
    def has_linear(self) -> bool:
        """Whether `linear` is known already."""
        return self._linear is not None

    def walk(self) -> PairWalk:
        """Prepare a walk over the pairs."""
        return PairWalk(self.series, self.chosen, self.min_overlap)

    def _checked(self, sums: PairSums) -> PairSums:
        if sums.n_pairs == 0 or sums.longest < self.min_overlap:
            raise NoPairsError(
                f"No pair of units has enough overlap: min_overlap={self.min_overlap} common "
                "periods in which both vary. Check that the time column gives the same period "
                "the same label in every unit (freq= can merge dates), or lower min_overlap."
            )
        return sums

    def _walk_sums(self, workers: Workers) -> PairSums:
        if self._walked is None:
            self._walked = self._checked(self.walk().fold(block_sums, PairSums(), workers=workers))
        return self._walked

    def linear(self, workers: Workers = IN_PROCESS) -> PairSums:
        """Count the pairs and sum their correlations."""
        if self._linear is None:
            sums = None
            if self.has_closed_form:
                n, t = self.chosen.size, self.series.layout.n_periods
                r = closed_form.product_sum(self.series.matrix, self.chosen)
                sums = PairSums(n, n * (t <= SHORT_OVERLAP), n * t, r, r * t**0.5, longest=t)
            elif self._patterns is not None:
                sums = pattern_sums(self._own_series, self._patterns, self.min_overlap)
            self._linear = self._checked(sums or self._walk_sums(workers))
        return self._linear

    def squares(self, workers: Workers = IN_PROCESS) -> float:
        """Sum T_ij r_ij^2."""
        if not self.has_closed_form:
            return self._walk_sums(workers).squares
        if self._squares is None:
            total = closed_form.squared_product_sum(self.series.matrix, self.chosen)
            self._squares = total * self.series.layout.n_periods
        return self._squares

    def absolute(self, workers: Workers = IN_PROCESS) -> float:
        """Sum abs(r_ij)."""
        return self._walk_sums(workers).absolute

    @cached_property
    def _drawn(self) -> DrawnSquares:
        return DrawnSquares(self.series, self.min_overlap)

    def _standardized(self, batch: Array) -> Array:
        layout = self.series.layout
        batch = layout.demean(batch)
        batch *= layout.spread(reciprocal(np.sqrt(layout.dot(batch, batch))))
        return batch

    def squares_of(
        self, batch: Array, centred: bool = False, precision: Precision = np.float64
    ) -> Array:
        """Sum T_ij r_ij^2 over all pairs for each series in a batch, which is overwritten."""
        layout = self.series.layout
        if layout.is_sparse:
            singly = (replace(self.series, values=one) for one in self._standardized(batch))
            walks = (PairWalk(one, self.chosen, self.min_overlap) for one in singly)
            return np.array([walk.fold(_weighted_squares) for walk in walks])
        if not layout.is_balanced:
            return self._drawn.plain(self._standardized(batch), precision)
        table = layout.grid(batch)
        if not centred:
            table -= (layout.sum(batch) / layout.n_periods)[..., None]
        squares = layout.dot(batch, batch)
        table *= reciprocal(np.sqrt(squares))[..., None]
        turned = table.transpose(0, 2, 1)
        gram = turned @ table if layout.n_periods <= layout.n_units else table @ turned
        total = np.einsum("bij,bij->b", gram, gram) - np.count_nonzero(squares, axis=1)
        return total * layout.n_periods / 2

    def robust_squares(self, batch: Array, workers: Workers = IN_PROCESS) -> Array:
        """Sum (sum_t e_it e_jt)^2 / sum_t e_it^2 e_jt^2 for each series in a batch."""
        measure = partial(robust_squares, self.series.layout, self._standardized(batch))
        return self.walk().fold(measure, np.zeros(len(batch)), workers=workers)

    def robust_squares_of(self, batch: Array, precision: Precision = np.float64) -> Array:
        """Do the same for draws, over all pairs."""
        blocks = self._drawn if not self.series.layout.is_sparse else None
        if blocks is None or blocks.n_pairs != self.linear().n_pairs:  # some pairs do not vary
            return self.robust_squares(batch)
        return blocks.robust(self._standardized(batch), precision)

    def signed_cd(
        self, draw_signs: Callable[[Any], Array], batches: Sequence[Any], workers: Workers
    ) -> Array:
        """Compute CD after flipping whole units, for each column of each batch's signs."""
        root_pairs = self.linear(workers).n_pairs ** 0.5
        if self.has_closed_form:
            task = partial(_signed_closed_form, self.series.matrix, self.chosen, draw_signs)
            totals = np.concatenate(list(workers.map(task, batches, "Sign flips")))
            return totals * self.series.layout.n_periods**0.5 / root_pairs
        return self.quadratic_forms(_root_weighted, map(draw_signs, batches), workers) / root_pairs

    def quadratic_forms(
        self, entry: Callable[[PairBlock], Array], multipliers: Iterator[Array], workers: Workers
    ) -> Array:
        """Sum w_i w_j entry_ij over the pairs, for each column w of each batch of multipliers."""
        walk, totals, waiting = self.walk(), [], []
        for batch in chain(multipliers, [None]):
            if batch is not None:
                waiting.append(batch)
            if waiting and (batch is None or sum(w.size for w in waiting) > _MULTIPLIERS_AT_ONCE):
                columns, waiting = np.hstack(waiting), []
                measure = partial(_quadratic_form, entry, columns)
                totals.append(walk.fold(measure, np.zeros(columns.shape[1]), workers=workers))
        return np.concatenate(totals)

    def everything(self) -> PairBlock:
        """List every pair that counts, in order of position."""
        self.linear()
        listed = PairBlock.join(_NO_PAIRS, *(block.as_list() for block in self.walk()))
        return listed.take(
            np.argsort(listed.first * self.series.layout.n_units + listed.second, kind="stable")
        )

    def matrix(self) -> Array:
        """Arrange the correlations as units by units, with NaN where a pair does not count."""
        matrix = np.full((self.series.layout.n_units,) * 2, np.nan)
        for block in self.walk():
            listed = block.as_list()
            matrix[listed.first, listed.second] = matrix[listed.second, listed.first] = listed.r
        return matrix

    def tally(self, bins: int, workers: Workers) -> tuple[Array, Array]:
        """Count the pairs by bin of correlation, and by number of common periods."""
        measure = partial(_tally, bins, self.series.layout.n_periods)
        counts = self.walk().fold(measure, 0, workers=workers)
        return counts[:bins], counts[bins:]

    def strongest(self, top: int, workers: Workers = IN_PROCESS) -> PairBlock:
        """List the `top` pairs with the largest absolute correlation."""
        self.linear(workers)
        measure, combine = partial(_strongest_in, top), partial(_stronger_of, top)
        return self.walk().fold(measure, _NO_PAIRS, combine, workers)


def _tally(bins: int, n_periods: int, block: PairBlock) -> Array:
    listed = block.as_list()
    by_overlap = np.bincount(listed.overlap.astype(np.intp), minlength=n_periods + 1)
    return np.concatenate([np.histogram(listed.r, bins, (-1, 1))[0], by_overlap])


def _weighted_squares(block: PairBlock) -> Array:
    return np.einsum("ij,ij,ij->", block.r, block.r, block.overlap)


def _root_weighted(block: PairBlock) -> Array:
    return block.r * np.sqrt(block.overlap)


def _signed_closed_form(
    matrix: Array, chosen: ChosenPairs, draw_signs: Callable[[Any], Array], batch: Any
) -> Array:
    return closed_form.signed_product_sums(matrix, chosen, draw_signs(batch))


def _quadratic_form(entry: Callable[[PairBlock], Array], columns: Array, block: PairBlock) -> Array:
    first, second, entries = block.first.ravel(), block.second.ravel(), entry(block)
    if entries.ndim == 1:
        first, rows = np.unique(first, return_inverse=True)
        second, others = np.unique(second, return_inverse=True)
        entries = sparse.csr_matrix((entries, (rows, others)))
    return np.einsum("ub,ub->b", columns[first], entries @ columns[second].astype(float))


def _strongest_in(top: int, block: PairBlock) -> PairBlock:
    size = np.abs(block.r)
    # The row maxima give a cheap lower bound on the top-th largest entry.
    leaders = size.max(axis=1) if size.ndim == 2 and top <= len(size) else size.ravel()
    cutoff = np.partition(leaders, -top)[-top] if top <= len(leaders) else 0.0
    return block.as_list(size >= cutoff if cutoff > 0 else None)


def _stronger_of(top: int, left: PairBlock, right: PairBlock) -> PairBlock:
    both = PairBlock.join(left, right)
    return both.take(np.lexsort((both.second, both.first, -np.abs(both.r)))[:top])
