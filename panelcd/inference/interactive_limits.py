"""Where the estimates of interactive effects mislead. The limits come from simulation."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.data.layout import Layout
from panelcd.display.wording import count, listing, show
from panelcd.estimators.components import GapPattern
from panelcd.estimators.factor_count import Dimensions, persistence, prewhitened
from panelcd.estimators.influence import Influence
from panelcd.estimators.interactive import ROUGH_FIT, asking_for_the_number
from panelcd.estimators.regression import Fit
from panelcd.estimators.with_components import minimise

# A regressor needs this share of its variation beyond what the factors can take.
_LEAST_LEFT = 0.005
_MOST_PERSISTENCE, _MOST_VOLATILITY = 0.65, 2.0
# In standard errors, how far one more factor may move a slope.
_MOST_MOVE = 1.0
# With 12 units a 95% interval covered about 81% of the time, and with 20 about 88%.
_FEWEST_UNITS = 20
_ENOUGH_UNITS = 5000


def is_absorbed(pattern: GapPattern, table: Array, n_factors: int) -> bool:
    """Tell whether a regressor is nearly a sum of so many factors, whose slope those can mimic."""
    total = float(np.vdot(table, table))
    return pattern.leading(table, n_factors, tolerance=_LEAST_LEFT / 10).ssr <= _LEAST_LEFT * total


def _absorbed(fit: Fit, influence: Influence) -> Concern | None:
    found = fit.interaction
    assert found is not None
    names = []
    for name, row, values in zip(
        fit.regression.names, found.to_slopes, influence.values, strict=True
    ):
        # Clearing a regressor of the factors raises its influence by what it loses.
        is_lost = _LEAST_LEFT * (values @ values) > row @ row
        table = np.zeros(found.tables[-1].shape)
        for weight, one in zip(row, found.tables[:-1], strict=True):
            table += weight * one
        if row.any() and (is_lost or is_absorbed(found.pattern, table, found.n_factors)):
            names.append(name)
    if not names:
        return None
    detail = (
        f"the factors can absorb over {1 - _LEAST_LEFT:.1%} of {listing(names, 3)}, as they do a "
        "treatment that starts at one date, so its slope and interval are unreliable"
    )
    return Concern(Cause.ABSORBED, detail)


def _enough_units(layout: Layout) -> tuple[Layout, Array | slice]:
    """Thin a large balanced panel evenly, for figures that all units share; also give the rows."""
    if not layout.is_balanced or layout.n_units < 2 * _ENOUGH_UNITS:
        return layout, slice(None)
    return layout.take(np.arange(0, layout.n_units, layout.n_units // _ENOUGH_UNITS))


def _persistent(fit: Fit, influence: Influence) -> Concern | None:
    data = fit.residuals
    if data.panel.step.unordered:
        return None
    assert data.specification.removed is not None
    layout, rows = _enough_units(data.in_sequence)
    rho = persistence(layout, data.values[rows], data.specification.removed.factors[:, rows])
    if rho <= _MOST_PERSISTENCE:
        return None
    detail = (
        f"errors with an autocorrelation of about {rho:.2f} pass for factors, so the intervals "
        "cover too rarely"
    )
    advice = f"See how the slopes depend on the estimator, with {Remedy.ESTIMATORS}."
    if influence.in_changes:
        advice += (
            f" First differences change the question to the short run: {influence.in_changes}."
        )
    return Concern(Cause.SERIAL_CORRELATION, detail, advice=advice)


def _volatile(fit: Fit) -> Concern | None:
    data, removed = fit.residuals, fit.residuals.specification.removed
    assert removed is not None
    layout, rows = _enough_units(data.in_sequence)
    values, no_regressors = data.values[rows] + removed.common[rows], np.empty((0, layout.n_rows))
    is_ordered, number = not data.panel.step.unordered, len(removed.factors)
    size = Dimensions.of(layout, fit.regression.time_effects, 1)
    sizes = prewhitened(layout, values, no_regressors, size, is_ordered, number).sizes
    ratios = sizes / np.median(sizes)
    volatile = ratios > _MOST_VOLATILITY
    if not volatile.any():
        return None
    periods = listing(data.panel.periods[volatile], int(volatile.sum()))
    detail = (
        f"in some periods ({periods}) the errors are up to {ratios.max():.1f} times as large as "
        "usual and pass for factors, so the intervals can cover too rarely"
    )
    advice = "Compare a fit whose subset= leaves those periods out."
    return Concern(Cause.VOLATILITY, detail, advice=advice)


def _one_more(fit: Fit, influence: Influence) -> Concern | None:
    found, layout = fit.interaction, influence.layout
    assert found is not None
    number = found.n_factors + 1
    if number > Dimensions.of(layout, 1, 1).shorter // 2 or not influence.identified.any():
        return None
    coordinates = minimise(found.pattern, found.tables, number, ROUGH_FIT, n_starts=1)[1]
    moves = np.nan_to_num(found.to_slopes @ coordinates * found.scale - fit.coefficients().params)
    errors = np.linalg.norm(layout.dot(influence.values, influence.resid), axis=1)
    ratios = np.abs(moves) / (errors + 1e-300)
    if ratios.max() <= _MOST_MOVE:
        return None
    detail = (
        f"one more than these {count(found.n_factors, 'factor')} moves the slope of "
        f"{show(fit.regression.names[int(ratios.argmax())])} by {ratios.max():.1f} standard "
        "errors, so a factor may be missing"
    )
    counts = list(range(number - 1, number + 2))
    advice = f'See how far it moves in compare_estimators("interactive", n_factors={counts}).'
    return Concern(Cause.UNCLEAR_COUNT, detail, advice=advice)


def on_lagged_response(fit: Fit) -> Concern:
    """Say that Nickell bias is left."""
    name = fit.residuals.specification.lagged_response
    return Concern(Cause.LAGGED_RESPONSE, f"{show(name)} gives interactive effects a Nickell bias")


def limits(fit: Fit, influence: Influence) -> list[Concern]:
    """Run the checks, if any factor was estimated. If we chose their number, a failure refuses."""
    found = fit.interaction
    assert found is not None
    if not found.n_factors:
        return []
    checked = [_absorbed(fit, influence), _persistent(fit, influence), _volatile(fit)]
    if checked[0] is None:
        checked.append(_one_more(fit, influence))
    n_units = influence.layout.n_units
    if n_units < _FEWEST_UNITS:
        detail = f"the factors are estimated from only {n_units} units"
        checked.append(Concern(Cause.FEW_UNITS, detail, effect="the intervals cover too rarely"))
    concerns = list(filter(None, checked))
    if concerns and found.counted is not None:
        raise asking_for_the_number(concerns[0].detail, concerns[0].short)
    return concerns
