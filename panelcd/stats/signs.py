"""CD tests that give each unit a random sign: the exact sign-flip test and the weighted CD."""

from __future__ import annotations

from functools import partial

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.arguments import check_integer
from panelcd.checks import scales, serial, shape, size, time_effects, volatility
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.scope import Scope
from panelcd.correlation.walk import PairBlock
from panelcd.display.wording import advised
from panelcd.estimators.facts import Slopes
from panelcd.parallel import batch_seeds
from panelcd.stats import costs
from panelcd.stats.cd import MEAN_CORRELATION, ON_THE_SUM, WHITE_NOISE
from panelcd.stats.lm import SOME_CORRELATION
from panelcd.stats.method import LEVEL, Method, described
from panelcd.stats.resampled import BootstrapResult, few_draws, from_draws, random_signs
from panelcd.stats.result import TestResult, normal

_SIGNS_AT_ONCE = 1 << 22


def _draw_signs(n_units: int, batch: tuple[np.random.SeedSequence, int]) -> Array:
    seed, n_draws = batch
    return random_signs(np.random.default_rng(seed), (n_units, n_draws))


def _enumerate_signs(n_units: int, flipped: Array, cases: range) -> Array:
    signs = np.ones((n_units, len(cases)), dtype=np.int8)
    signs[flipped] = 1 - 2 * ((np.array(cases) >> np.arange(len(flipped))[:, None]) & 1)
    return signs


def _batch_size(n_units: int) -> int:
    return min(max(_SIGNS_AT_ONCE // n_units, 4), 256)


def _random_flips(scope: Scope, reps: int, rng: Seed) -> Array:
    n_units = scope.layout.n_units
    batches = batch_seeds(rng, reps, _batch_size(n_units))
    return scope.pairs.signed_cd(partial(_draw_signs, n_units), batches, scope.workers)


@described(
    "cd_test",
    "signflip",
    title="Sign-flip CD test",
    options=("alternative", "reps", "rng"),
    checks=ON_THE_SUM,
    cost=costs.sign_flips,
)
def signflip(
    method: Method, scope: Scope, alternative: str = "two-sided", reps: int = 999, rng: Seed = None
) -> BootstrapResult:
    """Compare Pesaran's CD with its values after flipping the signs of whole units."""
    reps = check_integer("reps", reps, 1)
    # Flipping every unit changes nothing, so one of them can stay as it is.
    flipped = scope.pairs.selection.units[1:]
    exhaustive = len(flipped) < 62 and 2 ** len(flipped) <= reps + 1
    if exhaustive:
        n_units, cases = scope.layout.n_units, range(2 ** len(flipped))
        step = _batch_size(n_units)
        batches = [cases[start : start + step] for start in cases[::step]]
        signs = partial(_enumerate_signs, n_units, flipped)
        draws = scope.pairs.signed_cd(signs, batches, scope.workers)
    else:
        draws = _random_flips(scope, reps, rng)
    tails = 2 if alternative == "two-sided" else 1
    concern = None if exhaustive else few_draws(reps, tails)
    if exhaustive and (smallest := min(tails / len(draws), 1)) > LEVEL:
        detail = f"with {scope.n_units} the smallest possible p-value is {smallest:.3g}"
        concern = Concern(Cause.FEW_UNITS, f"{detail}, so this test cannot reject at 5%")
    notes = [f"All {len(draws):,} distinct sign flips were enumerated."] * exhaustive
    if scope.facts.slopes is Slopes.COMMON:
        notes.append("With common slopes the sign-flip test is approximate rather than exact.")
    return BootstrapResult(
        **from_draws(scope.sums.cd, draws, alternative, exhaustive),
        **method.describe(scope, MEAN_CORRELATION[alternative], notes, [concern]),
        distribution="sign flips",
    )


def _screened(log_units: float, block: PairBlock) -> float:
    strong = block.r**2 * block.overlap > 4 * log_units
    return float(np.abs(block.r[strong]).sum())


def _weighted(
    method: Method, scope: Scope, alternative: str, draws: int, rng: Seed, screened: float
) -> TestResult:
    values = _random_flips(scope, check_integer("draws", draws, 1), rng)
    statistic = values.sum() / len(values) ** 0.5 + screened
    note = advised("The statistic depends on random signs.", "Pass rng to repeat it.")
    fields = method.describe(scope, SOME_CORRELATION, [note] * (rng is None))
    return TestResult(**normal(statistic, alternative), **fields)


_WEIGHTED_CHECKS = (
    *WHITE_NOISE,
    size.short_in_variance,
    size.no_freedom,
    time_effects.in_variance,
    scales.in_variance,
)
_weighted_test = partial(
    described,
    "cd_test",
    reference="Juodis and Reese (2022)",
    options=("alternative", "draws", "rng"),
    cost=costs.weighted,
)


@_weighted_test("weighted", title="Weighted CD test", checks=_WEIGHTED_CHECKS, elsewhere=("cdw",))
def weighted(
    method: Method, scope: Scope, alternative: str = "two-sided", draws: int = 30, rng: Seed = None
) -> TestResult:
    """Sum CD over several sets of random signs."""
    return _weighted(method, scope, alternative, draws, rng, 0.0)


@_weighted_test(
    "weighted_plus",
    title="Weighted CD test with power enhancement",
    checks=(
        *_WEIGHTED_CHECKS,
        scales.in_squares,
        serial.in_squares,
        volatility.in_squares,
        shape.heavy_tails,
    ),
    elsewhere=("cdw+", "cdwplus", "pea"),
)
def weighted_plus(
    method: Method, scope: Scope, alternative: str = "two-sided", draws: int = 30, rng: Seed = None
) -> TestResult:
    """Add the correlations that pass a screening threshold."""
    screen = partial(_screened, float(np.log(scope.n_units)))
    screened = scope.pairs.walk().fold(screen, workers=scope.workers)
    return _weighted(method, scope, alternative, draws, rng, screened)
