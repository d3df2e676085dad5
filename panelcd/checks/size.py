"""Too few periods, too few units, or too many units for the periods."""

from __future__ import annotations

import numpy as np

from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import MAX_INFLATION, MAX_SHIFT, PairSelection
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


def _few_degrees(selection: PairSelection, fewest: int) -> Concern | None:
    freedom = selection.residuals.freedom
    # Longer units carry more of the evidence.
    typical = float(np.sum(freedom**2) / freedom.sum())
    if round(typical) >= fewest:
        return None
    detail = f"the fit leaves a unit about {typical:.0f} of the {fewest} degrees of freedom needed"
    return Concern(Cause.LITTLE_LEFT, detail)


def no_freedom(selection: PairSelection) -> Concern | None:
    """Check that the fit has left something to correlate."""
    return _few_degrees(selection, _FEWEST_DEGREES)


def too_few_to_simulate(selection: PairSelection) -> Concern | None:
    """Check that there are enough units and degrees of freedom to simulate a null."""
    n_units = selection.layout.n_units
    if n_units < _FEWEST_UNITS_AFTER_TIME_EFFECTS and has_time_effects(selection.residuals):
        detail = (
            "where the residuals cancel within periods, as after time effects, a test needs "
            f"{_FEWEST_UNITS_AFTER_TIME_EFFECTS} units, and there are {n_units}"
        )
        return Concern(Cause.LITTLE_LEFT, detail)
    return _few_degrees(selection, FEWEST_DEGREES_TO_SIMULATE)


def _short_inflation(selection: PairSelection) -> float:
    """E T r^2 for white noise, which the asymptotic tests take to be one."""
    return selection.overlap / (selection.overlap - 1) * inflation(selection.residuals)


def short_in_variance(selection: PairSelection) -> Concern | None:
    """Check that T is long enough for E T r^2 to be near one."""
    most_fitted = 1 + len(selection.residuals.own_basis)
    if selection.overlap <= MAX_INFLATION * (selection.overlap - most_fitted):
        return None
    variance = _short_inflation(selection)
    if variance <= MAX_INFLATION:
        return None
    return Concern(
        Cause.SHORT_PANEL,
        f"with {selection.overlap:.3g} common periods a pair the statistic's variance is near "
        f"{variance:.2f}, not 1, so this test rejects too often",
    )


def wide(selection: PairSelection, effect: str) -> Concern:
    """Say what so many units on so few periods do to a test."""
    sizes = f"{selection.n_units:,} units and {selection.overlap:.3g} common periods a pair"
    return Concern(Cause.WIDE_PANEL, f"with {sizes}, {effect}")


def wide_uncorrected(selection: PairSelection) -> Concern | None:
    """Check N against T, for an LM test without a bias correction."""
    if selection.lm_shift(_short_inflation(selection)) <= MAX_SHIFT:
        return None
    return wide(selection, "this test rejects too often")


def wide_adjusted(selection: PairSelection) -> Concern | None:
    """Check N against T, for the LM test with exact moments."""
    narrow = (2 * selection.sums.n_pairs) ** 0.5 <= _ADJUSTED_LIMIT * selection.overlap**2
    if narrow or not len(selection.residuals.own_basis):
        return None
    return wide(selection, "the squared correlations are too dependent for this test")


def wide_prewhitened(selection: PairSelection) -> Concern | None:
    """Check N against T, for a test that takes a fitted filter to be exact."""
    if (
        not selection.residuals.filter_order
        or selection.n_units <= _FILTERED_UNITS_PER_PERIOD * selection.overlap
    ):
        return None
    return wide(selection, "the slightest error in the filter makes this test reject")


def uneven_overlap(selection: PairSelection) -> Concern | None:
    """Check that the longest overlap stands for the others in a bias correction."""
    longest = selection.sums.longest
    if selection.lm_shift(1 + 1 / (selection.overlap - 1) - 1 / (longest - 1)) <= MAX_SHIFT:
        return None
    return wide(selection, f"the correction for {longest} periods is too small")


def for_spacings(selection: PairSelection) -> Concern | None:
    """Check N against T, for the spacings test."""
    effect = "the correlations are too far from normal for the spacings p-values"
    if selection.n_units > _SPACINGS_UNITS_PER_PERIOD * selection.overlap:
        return wide(selection, effect)
    if selection.overlap < _SPACINGS_FEWEST_PERIODS:
        periods = f"under {_SPACINGS_FEWEST_PERIODS} common periods a pair"
        return Concern(Cause.SHORT_PANEL, f"with {periods}, {effect}")
    return None
