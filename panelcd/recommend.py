"""Run every test that is affordable, and pick the one that the panel's features favour."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from panelcd.errors import PanelDataError
from panelcd.stats.assumptions import SHUFFLE
from panelcd.stats.features import Features
from panelcd.stats.result import TestResult
from panelcd.stats.scope import Scope

if TYPE_CHECKING:
    from panelcd.residuals import PanelResiduals

# What one test may cost, by estimates that depend on the panel's size alone.
BUDGET_SECONDS = 5.0
_FEWER_REPS = 199

CD, SIGNFLIP, SERIAL = 'cd_test("pesaran")', 'cd_test("signflip")', 'cd_test("serial")'
WEIGHTED, BOOTSTRAP, SPACINGS = 'cd_test("weighted")', "bootstrap_lm()", "spacings_test()"
WHITENED = f"prewhiten().{SHUFFLE}"
# In order of preference. CD has most power against a common factor, but after time
# effects only tests on squared correlations have any to speak of.
_WITHOUT_TIME_EFFECTS = (CD, SIGNFLIP, 'cd_test("self_normalized")', SERIAL, WHITENED)
_AFTER_TIME_EFFECTS = (
    SHUFFLE,
    BOOTSTRAP,
    WHITENED,
    'lm_test("bfk")',
    'lm_test("adjusted")',
    WEIGHTED,
)
_ON_SQUARES = (BOOTSTRAP, SHUFFLE, 'lm_test("adjusted")', 'lm_test("bfk")', WHITENED)


@dataclass(frozen=True)
class Attempt:
    """One test's result, or why there is none."""

    result: TestResult | None = None
    reason: str = ""

    @property
    def trusted(self) -> bool:
        """Whether the test ran and the panel meets its assumptions."""
        return self.result is not None and not self.reason


def _attempt(run: Callable[[], TestResult], seconds: float, doubt: str) -> Attempt:
    if seconds > BUDGET_SECONDS:
        return Attempt(
            reason="Too large: it would take long on this panel. Call it yourself to run it."
        )
    try:
        result = run()
    except PanelDataError as error:
        return Attempt(reason=f"Does not apply: {error}")
    return Attempt(result, " ".join(result.concerns) or doubt)


def attempt_all(
    residuals: PanelResiduals, scope: Scope, reps: int, generator: np.random.Generator
) -> dict[str, Attempt]:
    """Run each test, keyed by the call that repeats it."""
    pairs, features, layout = scope.pairs, scope.features, scope.features.layout
    how: dict[str, Any] = {"n_jobs": scope.workers.n_jobs, "progress": scope.workers.progress}
    size, rows, walk, linear = (
        pairs.selection.size,
        layout.n_rows,
        pairs.walk_cost,
        pairs.linear_cost,
    )
    gram = 1e-10 * rows * min(layout.n_units, layout.n_periods)
    squares = gram if layout.is_balanced else walk
    flip = 1e-10 * rows + 3e-9 * layout.n_units if layout.is_balanced else 1e-10 * size
    flips_base = 0.0 if layout.is_balanced else 2 * walk
    own = features.data.unit_projection
    width = 1 + (0 if own is None else len(own.basis))
    refit = 2e-8 * rows + squares

    def resampled(
        test: Callable[..., TestResult], each: float, base: float = 0.0
    ) -> tuple[Any, float]:
        draws = reps if base + reps * each <= BUDGET_SECONDS else min(reps, _FEWER_REPS)
        return partial(test, reps=draws, rng=generator, **how), base + draws * each

    def cd(method: str, seconds: float) -> tuple[Any, float]:
        return partial(residuals.cd_test, method, rng=generator, **how), seconds

    def lm(method: str, seconds: float) -> tuple[Any, float]:
        return partial(residuals.lm_test, method, **how), seconds

    plan = {
        CD: cd("pesaran", linear / 4),  # worth a longer wait, as most other rows build on it
        SERIAL: cd("serial", 0.0),
        'cd_test("self_normalized")': cd("self_normalized", 0.0),
        'cd_test("exact_variance")': cd("exact_variance", gram * width),
        SIGNFLIP: resampled(partial(residuals.cd_test, "signflip"), flip, flips_base),
        WEIGHTED: cd("weighted", flips_base / 4),
        'cd_test("weighted_plus")': cd("weighted_plus", flips_base + walk),
        'cd_test("defactored")': cd("defactored", 5 * gram),
        **{f'lm_test("{name}")': lm(name, squares) for name in ("breusch_pagan", "scaled", "bfk")},
        'lm_test("adjusted")': lm("adjusted", walk * (4 + width**2) * layout.is_balanced),
        BOOTSTRAP: resampled(residuals.bootstrap_lm, refit),
    }
    if features.time_effects:
        plan[SHUFFLE] = resampled(partial(residuals.bootstrap_lm, multiplier="shuffle"), refit)
    if features.autocorrelation.lag and not features.data.filter_order:
        plan[WHITENED] = resampled(
            lambda **kw: residuals.prewhiten().bootstrap_lm(multiplier="shuffle", **kw), refit
        )
    plan[SPACINGS] = residuals.spacings_test, walk + 4e-7 * size
    for name in ("frees", "friedman"):
        plan[f'rank_test("{name}")'] = partial(residuals.rank_test, name), 2e-7 * rows + gram
    unknown = "Unknown order of time: serial correlation cannot be ruled out."
    robust = (SIGNFLIP, SERIAL)
    return {
        call: _attempt(
            run,
            seconds,
            unknown if features.data.panel.step.unordered and call not in robust else "",
        )
        for call, (run, seconds) in plan.items()
    }


def first_trusted(attempts: dict[str, Attempt], calls: tuple[str, ...] = _ON_SQUARES) -> str | None:
    """Find the first of some calls that can be trusted; by default, among the LM-type ones."""
    return next((call for call in calls if call in attempts and attempts[call].trusted), None)


def choose(attempts: dict[str, Attempt], features: Features) -> str:
    """Pick the recommended call. Only assumptions decide, never p-values."""
    preferred = _AFTER_TIME_EFFECTS if features.time_effects else _WITHOUT_TIME_EFFECTS
    if (call := first_trusted(attempts, preferred)) is not None:
        return call
    # No test holds. The weighted CD degrades slowly, whereas LM-type tests break down.
    fallback = (WEIGHTED, *preferred) if features.time_effects else (CD, *preferred)
    for call in (*fallback, *attempts):
        if call in attempts and attempts[call].result is not None:
            return call
    raise PanelDataError(attempts[CD].reason.partition(": ")[2])
