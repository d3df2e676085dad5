"""Too few periods, too few units, or too many units for the periods."""

from __future__ import annotations

import numpy as np

from panelcd.checks.concern import Cause, Concern
from panelcd.checks.scope import MAX_INFLATION, MAX_SHIFT, Scope
from panelcd.checks.shared_regressors import inflation
from panelcd.checks.time_effects import has_time_effects

# With fewer, a correlation is set by the regressors more than by the errors.
_FEWEST_DEGREES = 3
# The dependence test also spends some on persistence and volatility.
FEWEST_DEGREES_TO_SIMULATE = 5
# Once a mean is removed, unequal scales can explain any correlations among fewer units.
_FEWEST_UNITS_AFTER_TIME_EFFECTS = 5
# The adjusted LM test needs the root of twice the pairs below this times T squared.
_ADJUSTED_LIMIT = 0.6
# Beyond this, errors in a prewhitening filter that no check can see spoil the bootstrap.
_FILTERED_UNITS_PER_PERIOD = 4
# Ng's test was simulated down to this T, and up to this many units a period.
_SPACINGS_FEWEST_PERIODS, _SPACINGS_UNITS_PER_PERIOD = 30, 3


def _few_degrees(scope: Scope, fewest: int) -> Concern | None:
    freedom = scope.subject.freedom
    # Longer units carry more of the evidence.
    typical = float(np.sum(freedom**2) / freedom.sum())
    if round(typical) >= fewest:
        return None
    detail = f"the fit leaves a unit about {typical:.0f} of the {fewest} degrees of freedom needed"
    return Concern(Cause.LITTLE_LEFT, detail)


def no_freedom(scope: Scope) -> Concern | None:
    """Check that the fit has left something to correlate."""
    return _few_degrees(scope, _FEWEST_DEGREES)


def too_little_left(scope: Scope) -> Concern | None:
    """Check that there are enough units and degrees of freedom to simulate a null."""
    n_units = scope.layout.n_units
    if n_units < _FEWEST_UNITS_AFTER_TIME_EFFECTS and has_time_effects(scope.subject):
        detail = (
            f"after time effects a test needs {_FEWEST_UNITS_AFTER_TIME_EFFECTS} units, and there "
            f"are {n_units}"
        )
        return Concern(Cause.LITTLE_LEFT, detail)
    return _few_degrees(scope, FEWEST_DEGREES_TO_SIMULATE)


def _short_inflation(scope: Scope) -> float:
    """E T r^2 for white noise, which the asymptotic tests take to be one."""
    return scope.overlap / (scope.overlap - 1) * inflation(scope.subject)


def short_in_variance(scope: Scope) -> Concern | None:
    """Check that T is long enough for E T r^2 to be near one."""
    most_fitted = 1 + len(scope.subject.own_basis)
    if scope.overlap <= MAX_INFLATION * (scope.overlap - most_fitted):
        return None
    if (variance := _short_inflation(scope)) <= MAX_INFLATION:
        return None
    return Concern(
        Cause.SHORT_PANEL,
        f"with {scope.overlap:.3g} common periods a pair the statistic's variance is near "
        f"{variance:.2f}, not 1, so this test rejects too often",
    )


def wide(scope: Scope, effect: str) -> Concern:
    """Say what so many units on so few periods do to a test."""
    sizes = f"{scope.n_units:,} units and {scope.overlap:.3g} common periods a pair"
    return Concern(Cause.WIDE_PANEL, f"with {sizes}, {effect}")


def wide_uncorrected(scope: Scope) -> Concern | None:
    """Check N against T, for an LM test without a bias correction."""
    if scope.lm_shift(_short_inflation(scope)) <= MAX_SHIFT:
        return None
    return wide(scope, "this test rejects too often")


def wide_adjusted(scope: Scope) -> Concern | None:
    """Check N against T, for the LM test with exact moments."""
    narrow = (2 * scope.sums.n_pairs) ** 0.5 <= _ADJUSTED_LIMIT * scope.overlap**2
    if narrow or not len(scope.subject.own_basis):
        return None
    return wide(scope, "the squared correlations are too dependent for this test")


def wide_prewhitened(scope: Scope) -> Concern | None:
    """Check N against T, for a test that takes a fitted filter to be exact."""
    if (
        not scope.subject.data.filter_order
        or scope.n_units <= _FILTERED_UNITS_PER_PERIOD * scope.overlap
    ):
        return None
    return wide(scope, "the slightest error in the filter makes this test reject")


def uneven_overlap(scope: Scope) -> Concern | None:
    """Check that the longest overlap stands for the others in a bias correction."""
    longest = scope.sums.longest
    if scope.lm_shift(1 + 1 / (scope.overlap - 1) - 1 / (longest - 1)) <= MAX_SHIFT:
        return None
    return wide(scope, f"the correction for {longest} periods is too small")


def for_spacings(scope: Scope) -> Concern | None:
    """Check N against T, for the spacings test."""
    effect = "the correlations are too far from normal for the spacings p-values"
    if scope.n_units > _SPACINGS_UNITS_PER_PERIOD * scope.overlap:
        return wide(scope, effect)
    if scope.overlap < _SPACINGS_FEWEST_PERIODS:
        periods = f"under {_SPACINGS_FEWEST_PERIODS} common periods a pair"
        return Concern(Cause.SHORT_PANEL, f"with {periods}, {effect}")
    return None
