"""CD tests that give each unit a random sign: the exact sign-flip test and the weighted CD."""

from __future__ import annotations

from functools import partial

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.correlation.walk import PairBlock
from panelcd.errors import check_integer
from panelcd.parallel import batch_seeds
from panelcd.stats.cd import MEAN_CORRELATION
from panelcd.stats.resampled import BootstrapResult, from_draws, random_signs
from panelcd.stats.result import TestResult, normal
from panelcd.stats.scope import SOME_CORRELATION, Scope

_SIGNS_AT_ONCE = 1 << 22


def _draw_signs(n_units: int, batch: tuple[np.random.SeedSequence, int]) -> Array:
    seed, size = batch
    return random_signs(np.random.default_rng(seed), (n_units, size))


def _enumerate_signs(n_units: int, flipped: Array, cases: range) -> Array:
    signs = np.ones((n_units, len(cases)), dtype=np.int8)
    signs[flipped] = 1 - 2 * ((np.array(cases) >> np.arange(len(flipped))[:, None]) & 1)
    return signs


def _batch_size(n_units: int) -> int:
    return min(max(_SIGNS_AT_ONCE // n_units, 4), 256)


def _random_flips(scope: Scope, reps: int, rng: Seed) -> Array:
    n_units = scope.features.layout.n_units
    batches = batch_seeds(rng, reps, _batch_size(n_units))
    return scope.pairs.signed_cd(partial(_draw_signs, n_units), batches, scope.workers)


def signflip(scope: Scope, alternative: str, reps: int = 999, rng: Seed = None) -> BootstrapResult:
    """Compare Pesaran's CD with its values after flipping the signs of whole units."""
    reps = check_integer("reps", reps, 1)
    # Flipping every unit changes nothing, so one of them can stay as it is.
    flipped = scope.pairs.selection.units[1:]
    exhaustive = len(flipped) < 62 and 2 ** len(flipped) <= reps + 1
    if exhaustive:
        n_units, cases = scope.features.layout.n_units, range(2 ** len(flipped))
        size = _batch_size(n_units)
        batches = [cases[start : start + size] for start in cases[::size]]
        signs = partial(_enumerate_signs, n_units, flipped)
        draws = scope.pairs.signed_cd(signs, batches, scope.workers)
    else:
        draws = _random_flips(scope, reps, rng)
    smallest = (2 if alternative == "two-sided" else 1) / (len(draws) + (not exhaustive))
    doubt = None
    if smallest > 0.05:
        cause = "Few units: with" if exhaustive else "Few draws: with"
        size_text = f"{scope.n_units} units" if exhaustive else f"reps={reps}"
        doubt = (
            f"{cause} {size_text} the smallest possible p-value is {min(smallest, 1):.3g}, so "
            "this test cannot reject at 5%. "
            + ("N is too small for it; use cd_test()." if exhaustive else "Raise reps.")
        )
    notes = [f"All {len(draws):,} distinct sign flips were enumerated."] * exhaustive
    if scope.features.data.slopes == "common":
        notes.append("With common slopes the sign-flip test is approximate rather than exact.")
    described = scope.describe(
        "signflip", "Sign-flip CD test", MEAN_CORRELATION[alternative], notes=notes, doubts=[doubt]
    )
    fields = from_draws(scope.sums.cd, draws, alternative, exhaustive)
    return BootstrapResult(**fields, distribution="sign flips", **described)


def _screened(log_units: float, block: PairBlock) -> float:
    strong = block.r**2 * block.overlap > 4 * log_units
    return float(np.abs(block.r[strong]).sum())


def weighted(
    scope: Scope, alternative: str, draws: int = 30, rng: Seed = None, plus: bool = False
) -> TestResult:
    """Compute the weighted CD of Juodis and Reese (2022), with or without its screening term."""
    values = _random_flips(scope, check_integer("draws", draws, 1), rng)
    statistic = values.sum() / len(values) ** 0.5
    if plus:
        screen = partial(_screened, float(np.log(scope.n_units)))
        statistic += scope.pairs.walk().fold(screen, workers=scope.workers)
    note = "The statistic depends on random signs: pass rng to repeat it."
    described = scope.describe(
        "weighted_plus" if plus else "weighted",
        "Weighted CD test" + " with power enhancement" * plus,
        SOME_CORRELATION,
        notes=[note] * (rng is None),
    )
    return TestResult(**normal(statistic, alternative), **described)


def weighted_plus(scope: Scope, alternative: str, draws: int = 30, rng: Seed = None) -> TestResult:
    """Compute the weighted CD with its screening term."""
    return weighted(scope, alternative, draws, rng, plus=True)
