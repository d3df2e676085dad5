"""The bootstrap's machinery: batches of draws, and their LM statistics in single precision."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.checks.pair_selection import PairSelection
from panelcd.correlation.pairs import Pairs
from panelcd.estimators.projections import UnitProjection
from panelcd.stats.runner import Batches, run_draws

# Takes a number of draws and a generator, and gives their residuals by rows.
Resampler = Callable[[int, np.random.Generator], Array]

_VALUES_AT_ONCE = 1 << 17
_DRAWS_PER_TASK = 64
# With fewer it saves no time.
_FEWEST_UNITS_FOR_SINGLE_PRECISION = 64
# Far above its error, in about the draws' standard deviations.
_CLOSE = 0.01


@dataclass(frozen=True, eq=False)
class _Statistics:
    resample: Resampler
    pairs: Pairs
    is_centred: bool
    observed: float
    robust: bool

    def _of(self, residuals: Array) -> Array:
        layout = self.pairs.series.layout
        if layout.is_balanced and not self.robust:
            return self.pairs.squares_of(residuals, self.is_centred)
        measure = self.pairs.robust_squares_of if self.robust else self.pairs.squares_of
        if layout.n_units < _FEWEST_UNITS_FOR_SINGLE_PRECISION:
            return measure(residuals)
        found = measure(residuals, precision=np.float32)
        # Rounding must not decide a tie, so the p-value is that of double precision.
        close = np.abs(found - self.observed) <= _CLOSE * self.observed**0.5
        if close.any():
            found[close] = measure(residuals[close])
        return found

    def __call__(self, batches: Batches) -> Array:
        residuals = (self.resample(size, generator) for generator, size in batches)
        if self.pairs.series.layout.is_balanced:
            return np.concatenate(list(map(self._of, residuals)))
        return self._of(np.vstack(list(residuals)))  # one set of overlaps


def drawn_statistics(
    resample: Resampler,
    selection: PairSelection,
    observed: float,
    robust: bool,
    reps: int,
    rng: Seed,
    seconds: float,
) -> Array:
    """Compute the LM statistic, or the `robust` one, of each draw. They take about `seconds`."""
    layout, projection = selection.layout, selection.residuals.projection
    per_draw = layout.n_rows
    if not layout.is_balanced:
        per_draw = max(per_draw, 2 * min(layout.n_units, 256) ** 2)
    batch = max(1, _VALUES_AT_ONCE // per_draw)
    per_seed = min(_DRAWS_PER_TASK, 4 * batch)
    is_centred = isinstance(projection, UnitProjection) and projection.centred
    visits_pairs = robust or not layout.is_balanced
    drawn = run_draws(
        _Statistics(resample, selection.pairs, is_centred, observed, robust),
        selection.workers,
        rng,
        reps,
        seconds=seconds if visits_pairs else 0.0,  # otherwise BLAS keeps its threads busy
        batch=batch,
        per_seed=per_seed,
        seeds_per_task=max(4 * _VALUES_AT_ONCE // (min(per_seed, reps) * layout.n_rows), 1),
        description="Bootstrap",
    )
    return np.concatenate(list(drawn))
