"""
The wild-bootstrap LM tests of Godfrey and Yamagata (2010) and of Halunga et al. (2017).

1. Fit the model, and compute the LM statistic of its residuals.
2. Make new errors, by multiplying each residual by its own random number of mean zero.
3. Fit the model again to the fitted values plus those errors, and compute the statistic again.
4. The p-value is the share of the statistics, the data's among them, that reach the data's.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.arguments import check_draws
from panelcd.checks import heteroskedasticity, model, shared_regressors, size, time_effects
from panelcd.checks.pair_selection import PairSelection
from panelcd.data.layout import Layout
from panelcd.estimators.projections import Projection
from panelcd.estimators.specification import Refit
from panelcd.stats import costs
from panelcd.stats.bootstrap_draws import drawn_statistics
from panelcd.stats.lm import LM_REMEDIES, ON_SQUARES, SOME_CORRELATION, robust_statistic
from panelcd.stats.method import Method, described
from panelcd.stats.result import BootstrapResult, few_draws, from_draws, random_signs

MULTIPLIERS = ("rademacher", "mammen", "normal", "shuffle")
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


def _resampled(
    residuals: Array,
    layout: Layout,
    refit: Projection,
    multiplier: str,
    size: int,
    generator: np.random.Generator,
) -> Array:
    """Take steps 2 and 3, for so many draws."""
    if multiplier == "shuffle":
        errors = _shuffled(layout, residuals, size, generator)
    else:
        errors = draw_multipliers(multiplier, generator, (size, len(residuals))) * residuals
    # The fitted values drop out of the refit, so it needs only the new errors.
    return refit.residuals(errors)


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
    residuals = selection.residuals

    # Step 1.
    if robust:
        statistic = robust_statistic(selection)
    else:
        statistic = selection.pairs.squares(selection.workers)

    # Steps 2 and 3.
    resample = partial(
        _resampled, residuals.values, residuals.layout, residuals.projection, multiplier
    )
    seconds = method.cost(selection, reps)
    draws = drawn_statistics(resample, selection, statistic, robust, reps, rng, seconds)

    # Step 4.
    refit = selection.specification.refit
    notes = [_REFIT_NOTES[refit]] if refit in _REFIT_NOTES else []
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
    cost=costs.refits,
    remedies=LM_REMEDIES,
)
def shuffle(
    method: Method, selection: PairSelection, reps: int = 999, rng: Seed = None
) -> BootstrapResult:
    """Do the same after reordering each unit's residuals."""
    return _bootstrap(method, selection, reps, rng, "shuffle")
