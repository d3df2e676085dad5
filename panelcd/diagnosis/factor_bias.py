"""
Whether a factor that a fit has left in its errors may bias a slope.

That takes three findings: a factor is left, the regressor loads on it too, and the slope moves when
the factor is estimated with it. The regressors are those that the fit used, cleared of its other
terms, so this serves any fit that has an influence.
"""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.checks.time_effects import has_time_effects
from panelcd.data.layout import Layout
from panelcd.estimators.components import GapPattern, eigenvalues
from panelcd.estimators.factor_count import Dimensions, filtered, persistence
from panelcd.estimators.influence import Influence
from panelcd.estimators.interactive import ROUGH_FIT, cleared, counted_factors
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.residuals import Residuals, reciprocal
from panelcd.estimators.with_components import minimise
from panelcd.inference.interactive_limits import is_absorbed
from panelcd.null_model.grid import too_empty

_TERMS_AT_ONCE, _FEWEST_DIMENSIONS = 20, 6
# In standard errors. The loading is the test, and the move only rules out a harmless one.
_LOADS, _MOVES = 3.0, 1.0


def _loading(layout: Layout, regressor: Array, factors: Array, is_ordered: bool) -> float:
    """
    Give a z-ratio for the share of a regressor's innovations that the factors explain.

    With G their T x T covariance of trace one, k directions at random explain k/T, with the
    variance 2k (T - k) (tr G^2 - 1/T) / (T (T - 1) (T + 2)). That allows for factors of its own.
    """
    series = np.vstack([regressor, factors[layout.period].T])
    series = filtered(layout, series, persistence(layout, regressor) if is_ordered else 0.0)
    paths = layout.period_sum(series[1:]) / layout.period_counts
    paths = np.linalg.qr(paths.T - paths.mean(axis=1))[0]
    table = layout.wide(layout.demean(series[0]))
    table *= reciprocal(np.linalg.norm(table, axis=1, keepdims=True))
    table /= np.linalg.norm(table)
    k, t = paths.shape[1], layout.n_periods - 1
    variance = 2 * k * (t - k) * (np.sum(eigenvalues(table) ** 2) - 1 / t) / (t * (t - 1) * (t + 2))
    return float((np.sum((table @ paths) ** 2) - k / t) / np.sqrt(max(variance, 1e-300)))


def _moves(influence: Influence, terms: Array, by_period: bool) -> dict[int, float]:
    """Regress the fit's residuals on its regressors, with interactive effects."""
    layout, is_ordered = influence.layout, not influence.panel.step.unordered
    roots = 1.0 if influence.row_weights is None else np.sqrt(influence.row_weights)
    pattern = GapPattern.of(layout, np.ones(layout.n_units) if by_period else None)
    effects = CommonProjection(
        influence.values[:0], [layout.unit, *([layout.period] if by_period else [])]
    )
    values = influence.values[terms] / roots
    lengths = np.linalg.norm(values, axis=1)
    values = values / lengths[:, None]
    within = effects.absorb(values)
    # Interactive effects cannot tell the slope of a regressor that is itself like a factor.
    usable = np.array(
        [row @ row > 1e-6 and not is_absorbed(pattern, layout.wide(row), 1) for row in within]
    )
    if not usable.any():
        return {}
    terms, values, lengths, within = terms[usable], values[usable], lengths[usable], within[usable]
    resid = effects.absorb(influence.resid * roots)
    columns, scale = (
        np.linalg.pinv(values @ values.T, hermitian=True) @ within,
        np.linalg.norm(resid),
    )
    tables = np.array([layout.wide(row) for row in (*columns, resid / scale)])
    size = Dimensions.of(layout, by_period, 1)
    number = counted_factors(layout, pattern, tables, size, is_ordered)
    if not number:
        return {}
    found, slopes = minimise(pattern, tables, number + 1, ROUGH_FIT)
    z = cleared(layout, pattern, tables[:-1], found.factors, found.loadings)
    after = np.linalg.pinv(z @ z.T, hermitian=True) @ z * layout.long(found.rest)
    # The variance is that of the difference between the two estimates, clustered by unit.
    before = influence.scores[terms] / (lengths[:, None] * scale)
    errors, factors = np.linalg.norm(layout.sum(after - before), axis=1), found.factors[:, :number]
    return {
        term: float(slopes[j] * lengths[j] * scale)
        for j, term in enumerate(terms.tolist())
        if abs(slopes[j]) > _MOVES * errors[j]
        and _loading(layout.in_sequence(), within[j], factors, is_ordered) > _LOADS
    }


def can_check(layout: Layout) -> bool:
    """Tell whether a panel allows the check, which needs the grid of the dependence test."""
    return not layout.repeated and not too_empty(layout)


def biased_slopes(residuals: Residuals, influence: Influence, terms: Array) -> dict[int, float]:
    """Find those among some terms, and about how far each moves when the factors are estimated."""
    by_period, found = has_time_effects(residuals), dict[int, float]()
    size = Dimensions.of(influence.layout, by_period, 1)
    if not can_check(influence.layout) or size.shorter < _FEWEST_DIMENSIONS:
        return found
    for some in np.array_split(terms, -(-len(terms) // _TERMS_AT_ONCE)):
        found |= _moves(influence, some, by_period)
    return found
