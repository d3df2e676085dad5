"""
Pooled common correlated effects (Pesaran 2006).

The slopes are common. Each unit has its own intercept and coefficients on the averages.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.display.wording import count
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.averages import has_own_slopes
from panelcd.estimators.cce import after_averages
from panelcd.estimators.common_slopes import unidentified_note
from panelcd.estimators.heterogeneous import leave_out
from panelcd.estimators.influence import Effects, Influence, indicators, pooled_influence
from panelcd.estimators.orthogonal import ROUNDING, Triangle, factorize, factorize_pooled
from panelcd.estimators.projections import OwnThenCommon, UnitProjection
from panelcd.estimators.regression import Coefficients, Estimator, Fit, Regression, mean_group
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import Slopes, measure_own

# The paper's standard errors are given up where one is this many times the jackknife's.
_FAR_ABOVE = 2.0
_JACKKNIFE_NOTE = (
    "The standard errors come from leaving out one unit at a time. Pesaran's use the mean of the "
    "units' own slopes, which here is ruled by units whose regressors hardly vary."
)


def _slope_covariance(
    layout: Layout, basis: Array, resid: Array, triangle: Triangle
) -> tuple[Array, tuple[str, ...]]:
    """Build the covariance from the spread of the units' own slopes (eq. 69), with any note."""
    products = np.array([layout.dot(row, basis) for row in basis]).transpose(2, 0, 1)
    scores, n_units = layout.dot(basis, resid).T, layout.n_units
    to_slopes = triangle.inverse[:, triangle.kept[:, 0], 0].T
    # In the basis, a unit's own slopes lie this far from the pooled ones.
    own = has_own_slopes(products)
    distance = np.linalg.solve(products[own], scores[own][..., None])[..., 0]
    centre = distance.mean(axis=0) if own.any() else np.zeros(len(basis))
    spread = (scores - products @ centre) @ to_slopes
    cov = spread.T @ spread * n_units / (n_units - 1)
    moves = (
        np.linalg.solve((1 + 1e-9) * np.eye(len(basis)) - products, scores[..., None])[..., 0]
        @ to_slopes
    )
    jackknife = moves.T @ moves * (n_units - 1) / n_units
    if (np.diag(cov) > _FAR_ABOVE**2 * np.diag(jackknife))[triangle.identified[:, 0]].any():
        return jackknife, (_JACKKNIFE_NOTE,)
    return cov, ()


@dataclass(frozen=True, eq=False)
class _UnitSpecificTerms:
    """Each unit's intercept and coefficients on the averages: units by terms."""

    solution: Array
    params: Array
    bse: Array


def _unit_specific_terms(
    own: UnitProjection, triangle: Triangle, rest: Array, resid: Array
) -> _UnitSpecificTerms:
    layout = own.layout
    constant = [layout.sum(rest) / np.sqrt(layout.counts)] if own.centred else []
    solution = triangle.solve(np.vstack([*constant, layout.dot(own.basis, rest)]))
    variance = layout.dot(resid, resid) / (layout.counts - own.ranks)
    bse = np.sqrt(triangle.variance_factors * variance)
    return _UnitSpecificTerms(
        solution.T, *(np.where(triangle.identified, v, np.nan).T for v in (solution, bse))
    )


def _coefficients(
    data: Residuals, triangle: Triangle, slopes: Array, terms: _UnitSpecificTerms, constant: bool
) -> Coefficients:
    layout, basis, known = data.panel.layout, data.specification.common, triangle.identified[:, 0]
    assert basis is not None
    cov, notes = np.zeros((len(slopes),) * 2), tuple[str, ...]()
    if len(basis):
        cov, notes = _slope_covariance(layout, basis, data.values, triangle)
    cov = np.where(np.outer(known, known), cov, np.nan)
    params = np.where(known, slopes, np.nan)
    # The averages' coefficients follow the slopes, and the intercepts act as unit effects.
    averages = slice(int(constant), None)
    means, means_cov = mean_group(terms.params[:, averages])
    joint = np.zeros((len(params) + len(means),) * 2)
    joint[: len(params), : len(params)], joint[len(params) :, len(params) :] = cov, means_cov
    unit_params, unit_bse, solution = (
        np.hstack([np.tile(common, (layout.n_units, 1)), own[:, averages]])
        for common, own in (
            (params, terms.params),
            (np.sqrt(np.diag(cov)), terms.bse),
            (slopes, terms.solution),
        )
    )
    return Coefficients(np.append(params, means), unit_params, solution, joint, unit_bse, notes)


def _influence(
    data: Residuals,
    factors: tuple[Array, Triangle],
    own: UnitProjection,
    columns: Array,
    df_resid: int,
    found: Coefficients,
) -> Influence:
    values, units = pooled_influence(*factors), ([own.layout.unit] if own.centred else [])
    n_loadings = int(own.ranks.sum()) - own.layout.n_units * own.centred
    effects = Effects(units, n_unit_specific=n_loadings)
    marks = indicators(columns)
    return Influence(data.panel, values, data.values, df_resid, marks, own.basis, effects=effects)


def _factorize_averages(regression: Regression) -> tuple[Array, Triangle]:
    """Orthonormalise the averages within each unit. In a balanced panel, one unit serves all."""
    constant, layout = regression.has_constant, regression.panel.layout
    if not layout.is_balanced:
        return factorize(layout, regression.average_columns, constant)
    first = layout.take(np.zeros(1, np.intp))[0]
    basis, triangle = factorize(first, list(regression.averages.values()), constant)
    r, tolerance = (np.repeat(v, layout.n_units, -1) for v in (triangle.r, triangle.tolerance))
    return np.tile(basis, layout.n_units), Triangle(r, tolerance)


def _absorbed(own: UnitProjection, variables: Array) -> Array:
    """Remove each unit's terms. The second pass clears the rounding error of a large level."""
    if not own.layout.is_balanced:
        return own.residuals(own.residuals(variables))
    length = own.layout.n_periods
    shared = np.vstack([np.full((int(own.centred), length), length**-0.5), own.basis[:, :length]])
    rest = variables.reshape(-1, length).copy()
    for _ in range(2):
        rest -= rest @ shared.T @ shared
    return rest.reshape(variables.shape)


def _solve(regression: Regression) -> Fit:
    constant, layout = regression.has_constant, regression.panel.layout
    averages, own_triangle = _factorize_averages(regression)
    usable = layout.counts > own_triangle.kept.sum(axis=0)
    if not usable.all():
        return _solve(leave_out(regression, usable, len(own_triangle.r)))
    own = UnitProjection(layout, averages, constant)
    variables = np.array([*regression.columns, regression.response])
    columns, absorbed = variables[:-1], _absorbed(own, variables)
    basis, triangle = factorize_pooled(absorbed[:-1], np.linalg.norm(columns, axis=1))
    coordinates = basis @ absorbed[-1]
    resid = absorbed[-1] - coordinates @ basis
    slopes = triangle.solve(coordinates[:, None])[:, 0]
    kept = triangle.kept[:, 0]
    df_resid = int(layout.n_rows - own.ranks.sum() - kept.sum())
    needed = len(own_triangle.r) + int(kept.sum())
    if df_resid < 1 or layout.counts.max() < needed:
        raise PanelDataError(
            f"Pooled CCE needs at least {needed} periods a unit, since its standard errors come "
            f"from the units' own slopes, and the longest has {layout.counts.max()}. Use fewer "
            'regressors or cce_lags, or estimator="twoways".'
        )
    told = triangle.identified[:, 0] | np.array(
        [name in regression.absorbed for name in regression.names], bool
    )
    if not told.all():
        note = unidentified_note(regression.names, told, "the averages")
        regression = regression.noting(note)
    short = int(np.count_nonzero(layout.counts < needed))
    if short:
        regression = regression.noting(
            warned(
                f"{count(short, 'unit')} with under {needed} periods count in the pooled slopes, "
                "but not in the mean of the units' own slopes that the standard errors use."
            )
        )

    with_factors = regression.response - slopes @ columns
    magnitude = np.abs(regression.response) + np.abs(slopes) @ np.abs(columns)
    noise = 10 * ROUNDING * np.sqrt(layout.dot(magnitude, magnitude))
    specification = replace(
        measure_own(own, len(columns)), slopes=Slopes.COMMON, common=basis[kept]
    )
    data = Residuals(regression.panel, resid, noise, OwnThenCommon(own, basis[kept]), specification)
    terms = _unit_specific_terms(own, own_triangle, with_factors, resid)
    estimates = errors = np.full(layout.n_units, np.nan)
    if regression.response_average:
        estimates, errors = terms.params[:, int(constant)], terms.bse[:, int(constant)]
    return Fit(
        after_averages(data, with_factors, estimates, errors)
        if regression.averages_response
        else data,
        regression,
        partial(_coefficients, data, triangle, slopes, terms, constant),
        partial(_influence, data, (basis, triangle), own, columns, df_resid),
        False,
        df_resid,
        effects=partial(list, [terms.solution[:, 0]]) if constant else None,
    )


CCEP = Estimator(
    "ccep",
    "Pooled CCE",
    _solve,
    ("pcce", "p", "pooled_cce", "cce_pooled"),
    own_errors="nonparametric",
    by_unit=True,
    period_terms=True,
    averages=True,
)
