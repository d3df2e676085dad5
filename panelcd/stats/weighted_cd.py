"""CD with a random sign for each unit: Juodis and Reese (2022), and our own sign-flip test."""

from __future__ import annotations

from functools import partial

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.arguments import check_draws
from panelcd.checks import heteroskedasticity, scales, serial, shape, size, time_effects
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.correlation.walk import PairBlock
from panelcd.display.wording import advised
from panelcd.estimators.specification import Slopes
from panelcd.parallel import batch_seeds
from panelcd.stats import costs
from panelcd.stats.cd import MEAN_CORRELATION, ON_THE_SUM, WHITE_NOISE, cd_statistic
from panelcd.stats.lm import SOME_CORRELATION
from panelcd.stats.method import FEWEST_UNITS_TO_REACH_5_PERCENT, LEVEL, Method, described
from panelcd.stats.result import (
    BootstrapResult,
    TestResult,
    few_draws,
    from_draws,
    normal,
    random_signs,
)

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


def _random_flips(selection: PairSelection, reps: int, rng: Seed) -> Array:
    n_units = selection.layout.n_units
    batches = batch_seeds(rng, reps, _batch_size(n_units))
    return selection.pairs.signed_cd(partial(_draw_signs, n_units), batches, selection.workers)


@described(
    "cd_test",
    "signflip",
    title="Sign-flip CD test",
    reference="Hounyo and others (2025)",
    options=("alternative", "reps", "rng"),
    checks=ON_THE_SUM,
    cost=costs.sign_flips,
    applies=lambda selection: selection.n_units >= FEWEST_UNITS_TO_REACH_5_PERCENT,
)
def signflip(
    method: Method,
    selection: PairSelection,
    alternative: str = "two-sided",
    reps: int = 999,
    rng: Seed = None,
) -> BootstrapResult:
    """Compare Pesaran's CD with its values after flipping the signs of whole units."""
    reps = check_draws("reps", reps)
    # Flipping every unit changes nothing, so one of them can stay as it is.
    flipped = selection.pairs.chosen.units[1:]
    exhaustive = len(flipped) < 62 and 2 ** len(flipped) <= reps + 1
    if exhaustive:
        n_units, cases = selection.layout.n_units, range(2 ** len(flipped))
        step = _batch_size(n_units)
        batches = [cases[start : start + step] for start in cases[::step]]
        signs = partial(_enumerate_signs, n_units, flipped)
        draws = selection.pairs.signed_cd(signs, batches, selection.workers)
    else:
        draws = _random_flips(selection, reps, rng)
    tails = 2 if alternative == "two-sided" else 1
    concern = None if exhaustive else few_draws(reps, tails)
    smallest = min(tails / len(draws), 1)
    if exhaustive and smallest > LEVEL:
        detail = f"with {selection.n_units} units the smallest possible p-value is {smallest:.3g}"
        concern = Concern(Cause.FEW_UNITS, f"{detail}, so this test cannot reject at 5%")
    notes = [f"All {len(draws):,} distinct sign flips were enumerated."] if exhaustive else []
    if selection.specification.slopes is Slopes.COMMON:
        notes.append("With common slopes the sign-flip test is approximate rather than exact.")
    return BootstrapResult(
        **from_draws(cd_statistic(selection), draws, alternative, exhaustive),
        **method.describe(selection, MEAN_CORRELATION[alternative], notes, [concern]),
        distribution="sign flips",
    )


def _screened(log_units: float, block: PairBlock) -> float:
    strong = block.r**2 * block.overlap > 4 * log_units
    return float(np.abs(block.r[strong]).sum())


def _weighted(
    method: Method,
    selection: PairSelection,
    alternative: str,
    draws: int,
    rng: Seed,
    screened: float,
) -> TestResult:
    values = _random_flips(selection, check_draws("draws", draws), rng)
    statistic = values.sum() / len(values) ** 0.5 + screened
    note = advised("The statistic depends on random signs.", "Pass rng to repeat it.")
    fields = method.describe(selection, SOME_CORRELATION, ([note] if rng is None else []))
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
    remedies=(Remedy.SERIAL_CD,),
)


@_weighted_test("weighted", title="Weighted CD test", checks=_WEIGHTED_CHECKS, elsewhere=("cdw",))
def weighted(
    method: Method,
    selection: PairSelection,
    alternative: str = "two-sided",
    draws: int = 30,
    rng: Seed = None,
) -> TestResult:
    """Sum CD over `draws` sets of random signs, one a unit, and divide by sqrt(draws)."""
    return _weighted(method, selection, alternative, draws, rng, 0.0)


@_weighted_test(
    "weighted_plus",
    title="Weighted CD test with power enhancement",
    checks=(
        *_WEIGHTED_CHECKS,
        scales.in_squares,
        serial.in_squares,
        heteroskedasticity.in_squares,
        shape.heavy_tails,
    ),
    elsewhere=("cdw+", "cdwplus", "pea"),
)
def weighted_plus(
    method: Method,
    selection: PairSelection,
    alternative: str = "two-sided",
    draws: int = 30,
    rng: Seed = None,
) -> TestResult:
    """Add sum |r_ij| over the pairs with |r_ij| > 2 sqrt(ln N / T_ij)."""
    screen = partial(_screened, float(np.log(selection.n_units)))
    screened = selection.pairs.walk().fold(screen, workers=selection.workers)
    return _weighted(method, selection, alternative, draws, rng, screened)
