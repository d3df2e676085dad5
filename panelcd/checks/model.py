"""What the model has that a test rules out, and what cannot be known of it."""

from __future__ import annotations

import numpy as np

from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import MAX_SHIFT, PairSelection
from panelcd.checks.shared_regressors import inflation
from panelcd.checks.time_effects import has_time_effects
from panelcd.display.wording import count, show
from panelcd.estimators.residuals import reciprocal
from panelcd.estimators.specification import Refit, period_shares

_SIGNIFICANT = 1.96
_LAG_BIAS = 2.0


def lagged_response(selection: PairSelection) -> Concern | None:
    """Check for a lagged dependent variable, for a test that takes regressors as fixed."""
    name = selection.specification.lagged_response
    if name is None:
        return None
    return Concern(
        Cause.LAGGED_RESPONSE, f"{show(name)} is not strictly exogenous, as this test assumes"
    )


def unknown_order(selection: PairSelection) -> Concern | None:
    """Check that time has an order, for a test that depends on serial correlation."""
    if not selection.residuals.panel.step.unordered:
        return None
    return Concern(Cause.UNKNOWN_ORDER, "serial correlation can be neither checked nor allowed for")


def unknown_in_squares(selection: PairSelection) -> Concern | None:
    """Check whether one shared regressor would spoil a test, where there is no telling."""
    if selection.specification.refit is Refit.EXACT:
        return None
    if selection.specification.refit is Refit.UNKNOWN:
        factor, what = 1 + 1 / max(selection.overlap - 2, 1), "the fit's regressors are not known"
    else:
        factor, what = inflation(selection.residuals), "the fit can be repeated only roughly"
    if selection.lm_shift(factor) <= MAX_SHIFT:
        return None
    detail = f"{what}, and any that the units share make this test reject too often"
    return Concern(Cause.UNKNOWN_MODEL, detail)


def unknown_in_sum(selection: PairSelection) -> Concern | None:
    """Check for a negative sum that an unknown model's partial time effects would explain."""
    if selection.specification.refit is not Refit.UNKNOWN or has_time_effects(selection.residuals):
        return None
    sums = selection.sums
    cd = sums.r * (selection.overlap / sums.n_pairs) ** 0.5
    lowest = -((selection.overlap * sums.n_pairs) ** 0.5) / (selection.layout.n_units - 1)
    if not lowest - _SIGNIFICANT < cd < -_SIGNIFICANT:
        return None
    detail = "a fit that removed part of the period means would give a negative sum like this"
    return Concern(Cause.UNKNOWN_MODEL, detail)


def lagged_in_sum(selection: PairSelection) -> Concern | None:
    """Check for a lagged response with a part that units share, which its bias leaves behind."""
    dynamics, layout = selection.specification.dynamics, selection.layout
    # The shift is about N / sqrt(2T) times the square of a bias of order 1/T.
    reach = _LAG_BIAS * selection.sums.n_pairs**0.5 / selection.overlap**1.5
    if reach <= 2 * MAX_SHIFT or dynamics is None:
        return None
    # The response's past is shared as far as the response is, which is cheaper to find.
    response = layout.demean(dynamics.response)
    response *= layout.spread(reciprocal(np.sqrt(layout.dot(response, response) * layout.n_units)))
    shared = float(period_shares(layout, response[None])[0]) - 1 / layout.n_units
    return lagged_response(selection) if reach * shared > 2 * MAX_SHIFT else None


def removed_factors(selection: PairSelection) -> Concern | None:
    """Check for principal components that were taken out, for a test that knows of none."""
    number = selection.specification.n_removed
    if not number:
        return None
    detail = (
        f"taking out {count(number, 'principal component')} correlates even independent errors, "
        "which this test does not allow for"
    )
    return Concern(Cause.FACTORS_REMOVED, detail)
