"""The wild-bootstrap LM test of Godfrey and Yamagata (2010)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.correlation.pairs import Pairs
from panelcd.data.layout import Layout
from panelcd.errors import check_choice, check_integer
from panelcd.estimators.base import Projection
from panelcd.parallel import batch_seeds
from panelcd.stats.resampled import BootstrapResult, from_draws, random_signs
from panelcd.stats.scope import SOME_CORRELATION, Scope

MULTIPLIERS = ("rademacher", "mammen", "normal", "shuffle")
_VALUES_AT_ONCE = 1 << 17
_DRAWS_PER_TASK = 64
_ROOT_FIVE = 5**0.5


def draw_multipliers(kind: str, generator: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Draw independent multipliers with mean zero and variance one."""
    if kind == "rademacher":
        return random_signs(generator, shape)
    if kind == "normal":
        return generator.standard_normal(shape)
    low = generator.random(shape) < (_ROOT_FIVE + 1) / (2 * _ROOT_FIVE)
    return np.where(low, (1 - _ROOT_FIVE) / 2, (1 + _ROOT_FIVE) / 2)


def _shuffled(layout: Layout, values: Array, size: int, generator: np.random.Generator) -> Array:
    """Put each unit's values in a random order, `size` times."""
    if layout.is_balanced:
        draws = np.tile(values, (size, 1))
        generator.permuted(layout.grid(draws), axis=-1, out=layout.grid(draws))
        return draws
    return values[np.argsort(layout.unit + generator.random((size, layout.n_rows)) / 2, axis=1)]


@dataclass(frozen=True, eq=False)
class _Refits:
    residuals: Array
    projection: Projection
    pairs: Pairs
    multiplier: str
    batch: int

    def _errors(self, size: int, generator: np.random.Generator) -> Array:
        if self.multiplier == "shuffle":
            return _shuffled(self.pairs.series.layout, self.residuals, size, generator)
        shape = (size, len(self.residuals))
        errors = draw_multipliers(self.multiplier, generator, shape).astype(float)
        errors *= self.residuals
        return errors

    def __call__(self, task: tuple[np.random.SeedSequence, int]) -> Array:
        seed, size = task
        generator, statistics = np.random.default_rng(seed), []
        for start in range(0, size, self.batch):
            errors = self._errors(min(self.batch, size - start), generator)
            statistics.append(self.pairs.squares_of(self.projection.residuals(errors)))
        return np.concatenate(statistics)


def wild_bootstrap(scope: Scope, reps: int, rng: Seed, multiplier: str) -> BootstrapResult:
    """Compare Breusch-Pagan with its values after refitting on sign-flipped residuals."""
    reps = check_integer("reps", reps, 1)
    check_choice("multiplier", multiplier, MULTIPLIERS)
    data, layout = scope.features.data, scope.features.layout
    statistic = scope.pairs.squares(scope.workers)
    per_draw = layout.n_rows
    if not layout.is_balanced:
        per_draw = max(per_draw, 2 * min(layout.n_units, 256) ** 2)
    batch = max(1, _VALUES_AT_ONCE // per_draw)
    refits = _Refits(data.values, data.projection, scope.pairs, multiplier, batch)
    tasks = batch_seeds(rng, reps, min(_DRAWS_PER_TASK, 4 * batch))
    draws = np.concatenate(list(scope.workers.map(refits, tasks, "Bootstrap")))
    few = f"Few draws: with reps={reps} this test cannot reject at 5%. Raise reps."
    shuffle = multiplier == "shuffle"
    described = scope.describe(
        "shuffle" if shuffle else "bootstrap",
        "Shuffle-bootstrap LM test" if shuffle else "Wild-bootstrap LM test",
        SOME_CORRELATION,
        notes=[data.refit_note] if data.refit_note else [],
        doubts=[few if reps < 19 else None],
    )
    fields = from_draws(statistic, draws, "greater")
    return BootstrapResult(**fields, distribution="bootstrap", **described)
