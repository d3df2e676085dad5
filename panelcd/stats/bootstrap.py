"""The wild-bootstrap LM tests of Godfrey and Yamagata (2010) and of Halunga et al. (2017)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.arguments import check_draws
from panelcd.checks import heteroskedasticity, model, shared_regressors, size, time_effects
from panelcd.checks.pair_selection import PairSelection
from panelcd.correlation.pairs import Pairs
from panelcd.data.layout import Layout
from panelcd.estimators.projections import Projection, UnitProjection
from panelcd.estimators.specification import Refit
from panelcd.stats import costs
from panelcd.stats.lm import LM_REMEDIES, ON_SQUARES, SOME_CORRELATION, robust_statistic
from panelcd.stats.method import Method, described
from panelcd.stats.result import BootstrapResult, few_draws, from_draws, random_signs
from panelcd.stats.runner import Batches, run_draws

MULTIPLIERS = ("rademacher", "mammen", "normal", "shuffle")
_VALUES_AT_ONCE = 1 << 17
_DRAWS_PER_TASK = 64
_ROOT_FIVE = 5**0.5
# With fewer it saves no time.
_FEWEST_UNITS_FOR_SINGLE_PRECISION = 64
# Far above its error, in about the draws' standard deviations.
_CLOSE = 0.01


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
    centred: bool
    observed: float
    robust: bool = False

    def _errors(self, size: int, generator: np.random.Generator) -> Array:
        if self.multiplier == "shuffle":
            return _shuffled(self.pairs.series.layout, self.residuals, size, generator)
        shape = (size, len(self.residuals))
        errors = draw_multipliers(self.multiplier, generator, shape).astype(float)
        errors *= self.residuals
        return errors

    def _statistics(self, errors: Array) -> Array:
        residuals, layout = self.projection.residuals(errors), self.pairs.series.layout
        if layout.is_balanced and not self.robust:
            return self.pairs.squares_of(residuals, self.centred)
        measure = self.pairs.robust_squares_of if self.robust else self.pairs.squares_of
        if layout.n_units < _FEWEST_UNITS_FOR_SINGLE_PRECISION:
            return measure(residuals)
        found = measure(residuals, precision=np.float32)
        # Rounding must not decide a tie, so the p-value is that of double precision.
        if (close := np.abs(found - self.observed) <= _CLOSE * self.observed**0.5).any():
            found[close] = measure(residuals[close])
        return found

    def __call__(self, batches: Batches) -> Array:
        errors = (self._errors(size, generator) for generator, size in batches)
        if self.pairs.series.layout.is_balanced:
            return np.concatenate(list(map(self._statistics, errors)))
        return self._statistics(np.vstack(list(errors)))  # one set of overlaps


_REFIT_NOTES = {
    Refit.UNKNOWN: "The model behind these residuals is not known, so each draw is only demeaned "
    "by unit. That ignores the effect of estimating the slopes.",
    Refit.LINEARISED: (
        "Each draw is refitted by least squares, which is not quite this model's fit."
    ),
}
_CHECKS = (
    *ON_SQUARES,
    model.lagged_response,
    time_effects.not_refitted,
    shared_regressors.not_refitted,
    size.wide_prewhitened,
)


def _bootstrap(
    method: Method,
    selection: PairSelection,
    reps: int,
    rng: Seed,
    multiplier: str,
    robust: bool = False,
) -> BootstrapResult:
    reps = check_draws("reps", reps)
    residuals, layout = selection.residuals, selection.layout
    statistic = (
        robust_statistic(selection) if robust else selection.pairs.squares(selection.workers)
    )
    per_draw = layout.n_rows
    if not layout.is_balanced:
        per_draw = max(per_draw, 2 * min(layout.n_units, 256) ** 2)
    batch = max(1, _VALUES_AT_ONCE // per_draw)
    centred = isinstance(residuals.projection, UnitProjection) and residuals.projection.centred
    refits = _Refits(
        residuals.values,
        residuals.projection,
        selection.pairs,
        multiplier,
        centred,
        statistic,
        robust,
    )
    per_seed, walks = min(_DRAWS_PER_TASK, 4 * batch), robust or not layout.is_balanced
    drawn = run_draws(
        refits,
        selection.workers,
        rng,
        reps,
        seconds=method.cost(selection, reps) * walks,  # otherwise BLAS keeps its threads busy
        batch=batch,
        per_seed=per_seed,
        seeds_per_task=max(4 * _VALUES_AT_ONCE // (min(per_seed, reps) * layout.n_rows), 1),
        description="Bootstrap",
    )
    draws = np.concatenate(list(drawn))
    notes = (
        [_REFIT_NOTES[selection.specification.refit]]
        if selection.specification.refit in _REFIT_NOTES
        else []
    )
    return BootstrapResult(
        **from_draws(statistic, draws, "greater"),
        **method.describe(selection, SOME_CORRELATION, notes, [few_draws(reps)]),
        distribution="bootstrap",
    )


@described(
    "bootstrap_lm",
    title="Wild-bootstrap LM test",
    reference="Godfrey and Yamagata (2010)",
    options=("reps", "rng", "multiplier"),
    checks=(*_CHECKS, heteroskedasticity.in_wild_bootstrap, shared_regressors.in_wild_bootstrap),
    cost=costs.refits,
    remedies=LM_REMEDIES,
    applies=lambda selection: selection.has_all_units,
)
def wild(
    method: Method,
    selection: PairSelection,
    reps: int = 999,
    rng: Seed = None,
    multiplier: str = "rademacher",
) -> BootstrapResult:
    """Compare Breusch-Pagan with its values after refitting on sign-flipped residuals."""
    return _bootstrap(method, selection, reps, rng, multiplier)


@described(
    "bootstrap_lm",
    "heteroskedastic",
    keyword="statistic",
    title="Wild-bootstrap robust LM test",
    reference="Halunga, Orme and Yamagata (2017)",
    options=("reps", "rng", "multiplier"),
    checks=(*_CHECKS, heteroskedasticity.in_robust_bootstrap, shared_regressors.in_wild_bootstrap),
    cost=costs.robust_refits,
    remedies=LM_REMEDIES,
    applies=lambda selection: selection.has_all_units,
)
def heteroskedastic(
    method: Method,
    selection: PairSelection,
    reps: int = 999,
    rng: Seed = None,
    multiplier: str = "rademacher",
) -> BootstrapResult:
    """Do the same with the heteroskedasticity-robust statistic."""
    return _bootstrap(method, selection, reps, rng, multiplier, robust=True)


@described(
    "bootstrap_lm",
    "shuffle",
    keyword="multiplier",
    title="Shuffle-bootstrap LM test",
    options=("reps", "rng"),
    checks=(*_CHECKS, heteroskedasticity.in_squares),
    remedies=LM_REMEDIES,
)
def shuffle(
    method: Method, selection: PairSelection, reps: int = 999, rng: Seed = None
) -> BootstrapResult:
    """Do the same after reordering each unit's residuals."""
    return _bootstrap(method, selection, reps, rng, "shuffle")
