"""Filter the serial correlation that units share out of their residuals."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.checks import shared_regressors
from panelcd.checks.serial import significant_autocorrelations
from panelcd.checks.time_effects import has_time_effects
from panelcd.data.layout import Layout
from panelcd.display.wording import count
from panelcd.errors import PanelDataError, quiet, warned
from panelcd.estimators.projections import CommonProjection, Projection, UnitProjection
from panelcd.estimators.residuals import Residuals, usable_residuals
from panelcd.estimators.specification import Refit, RemovedFactors, Specification

_MAX_LAGS = 8
# A filter more explosive than this has fitted noise.
_MAX_ROOT = 1.1
# A lag too many costs little, and one too few spoils the size.
_LENIENT = 0.1


def _coefficients(layout: Layout, lagged: Array) -> Array:
    """
    Fit one autoregression to all units. `lagged` holds lags 0 to p, each centred by unit.

    Least squares is biased by the centring. So the coefficients are those at which
    the filtered series have the autocorrelations that centred white noise has.
    """
    order = len(lagged) - 1
    own_products = np.array([layout.dot(row, lagged) for row in lagged])
    freedom = layout.counts * np.maximum(layout.counts - 1.0, 1.0)
    crossed, expected = [], []
    for lag in range(1, order + 1):
        earlier = layout.earlier_rows(lag)
        found = earlier >= 0
        products = lagged[:, earlier] * found
        crossed.append(np.array([layout.dot(row, products) for row in lagged]))
        expected.append(-layout.sum(found.astype(float)) / freedom)

    def excess(coefficients: Array) -> Array:
        weights = np.concatenate([[1.0], -coefficients])
        squares = np.einsum("j,jkn,k->n", weights, own_products, weights)
        correlations = np.einsum("j,ljkn,k->ln", weights, np.array(crossed), weights)
        return (correlations / np.maximum(squares, 1e-300) - np.array(expected)).mean(axis=1)

    pooled = own_products.sum(axis=-1)
    start = np.linalg.lstsq(pooled[1:, 1:], pooled[1:, 0], rcond=None)[0]
    return optimize.least_squares(excess, start, method="lm").x


def _filtered(residuals: Residuals, lags: int) -> tuple[Residuals, Array]:
    """Filter with one order; also return the coefficients."""
    layout = residuals.layout
    too_short = PanelDataError(
        f"prewhiten with {count(lags, 'lag')} needs at least {lags + 3} consecutive periods "
        "in two units. Use fewer lags, or check freq."
    )
    if layout.counts.max() < lags + 3:
        raise too_short
    sources = np.array([layout.earlier_rows(lag) for lag in range(lags + 1)])
    complete = sources.min(axis=0) >= 0
    complete &= layout.spread(layout.sum(complete.astype(np.intp)) >= 3)
    long_enough = layout.sum(complete.astype(np.intp)) > 0
    if long_enough.sum() < 2:
        raise too_short
    sources = sources[:, complete]
    panel = residuals.panel.keep_rows(complete)
    kept = panel.layout
    coefficients = _coefficients(kept, kept.demean(residuals.series.values[sources]))
    short = layout.n_units - kept.n_units
    note = (
        f"The residuals were prewhitened with an autoregression of order {lags} (coefficients "
        f"{', '.join(f'{value:.2f}' for value in coefficients)}), which dropped "
        f"{count(layout.n_rows - kept.n_rows, 'row')}"
    )
    note = warned(f"{note} and {count(short, 'short unit')}.") if short else f"{note}."
    time_effects = has_time_effects(residuals)
    groups = [kept.unit, kept.period] if time_effects else [kept.unit]
    projection = CommonProjection(np.empty((0, kept.n_rows)), groups)
    weights = np.concatenate([[1.0], -coefficients])
    values = projection.residuals(weights @ residuals.values[sources])
    old = residuals.specification
    bare = old.own is not None and not len(old.own.basis)
    specification = Specification(
        refit=Refit.UNKNOWN if old.refit is Refit.UNKNOWN else Refit.EXACT,
        own=UnitProjection.demeaning(kept) if bare else None,
        weights=None if old.weights is None else old.weights[complete],
        time_effects=time_effects,
        period_dimensions=kept.n_periods - 1.0 if time_effects else old.period_dimensions,
        n_regressors=old.n_regressors,
        common=None if old.common is None else old.common[:, complete],
        dynamics=old.dynamics and old.dynamics.of_rows(complete, kept),
    )
    refit: Projection = projection
    removed = old.removed
    if removed is not None:  # one filter for all units keeps the loadings
        factors = np.einsum("l,klr->kr", weights, removed.factors[:, sources])
        by_unit = removed.loadings[:, long_enough], removed.scales[long_enough]
        common = projection.residuals(weights @ removed.common[sources])
        removed = RemovedFactors(factors, *by_unit, common, projection)
        refit, specification = removed.after(projection, kept), specification.less(removed)
    filtered = Residuals(
        panel.noting(note),
        values,
        residuals.noise[long_enough] * (1 + np.abs(coefficients).sum()),
        refit,
        specification,
        filter_order=lags,
        hidden_inflation=shared_regressors.inflation(residuals),
    )
    return filtered, coefficients


def prewhiten(residuals: Residuals, lags: int | None) -> Residuals:
    """Filter with the given order, or the lowest that leaves no serial correlation."""
    residuals.panel.step.require_order("prewhiten()")
    if lags is not None:
        return _filtered(residuals, check_integer("lags", lags, 1))[0]
    layout = residuals.layout
    data = _filtered(residuals, 1)[0]
    for order in range(2, min(_MAX_LAGS, layout.n_rows // layout.n_units // 4) + 1):
        with quiet():
            left = usable_residuals(data)
        if not significant_autocorrelations(left, [order, order + 1], _LENIENT).any():
            break
        longer, coefficients = _filtered(residuals, order)
        if np.abs(np.roots([1.0, *-coefficients])).max() > _MAX_ROOT:
            break
        data = longer
    return data
