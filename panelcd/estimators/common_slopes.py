"""Least squares with common slopes: pooled, with unit effects, and with two-way effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.incidental import incidental
from panelcd.data.panel import Panel
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError
from panelcd.estimators.influence import Effects, Influence, indicators, pooled_influence
from panelcd.estimators.orthogonal import ROUNDING
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.regression import Coefficients, Estimator, Fit, Regression
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import measure_pooled


def common_coefficients(solution: Array, known: Array, n_units: int) -> Coefficients:
    """Give every unit the same coefficients."""
    params, shape = np.where(known, solution, np.nan), (n_units, len(solution))
    return Coefficients(params, np.broadcast_to(params, shape), np.broadcast_to(solution, shape))


def common_influence(
    panel: Panel,
    projection: CommonProjection,
    resid: Array,
    columns: Array,
    effects: Effects,
    terms: Array | None = None,
) -> Influence:
    """Describe one least-squares regression for all rows, for some terms or all."""
    layout, weights = panel.layout, projection.weights
    terms = np.arange(len(columns)) if terms is None else terms
    basis, triangle = projection.factors
    values = pooled_influence(basis, triangle, terms)
    if weights is not None:
        values *= np.sqrt(weights)
    marks = indicators(columns) | incidental(layout, columns)
    df_resid = int(layout.n_rows - triangle.kept.sum() - projection.effects.rank)
    return Influence(panel, values, resid, df_resid, marks[terms], None, weights, effects)


def _influence(
    data: Residuals, columns: Array, groups: Sequence[Array], found: Coefficients
) -> Influence:
    projection, own = data.projection, data.specification.own
    assert isinstance(projection, CommonProjection)
    effects = Effects(groups, projection, columns, projection.effects.rank)
    influence = common_influence(data.panel, projection, data.values, columns, effects)
    return replace(influence, own=None if own is None else own.basis)


def unidentified_note(names: Sequence[Any], identified: Array, absorbed_by: str = "") -> str:
    """Say which common coefficients are NaN, and why."""
    unknown = [name for name, ok in zip(names, identified, strict=True) if not ok]
    return (
        f"The coefficients of {listing(unknown)} are not identified, and are NaN: those "
        f"regressors are collinear{absorbed_by and f' or absorbed by {absorbed_by}'}. "
        "The residuals are not affected."
    )


def fit_common(regression: Regression, groups: Sequence[Array]) -> Fit:
    """Fit common slopes, with an effect for each code in `groups`."""
    panel, response, layout = regression.panel, regression.response, regression.panel.layout
    has_intercept = regression.has_constant and not groups
    names = [*([regression.constant] if has_intercept else []), *regression.names]
    given = ([np.ones(layout.n_rows)] if has_intercept else []) + regression.columns
    # The projection outlives this fit, so it holds the sample's own columns and no copy.
    projection = CommonProjection(given or np.empty((0, layout.n_rows)), groups)
    basis, triangle = projection.factors
    columns = np.reshape(given, (len(names), layout.n_rows))
    absorbed = projection.absorb(response)
    coordinates = basis @ absorbed
    resid = absorbed - coordinates @ basis
    resid -= (basis @ resid) @ basis
    solution = triangle.solve(coordinates[:, None])[:, 0]

    rank = int(triangle.kept.sum())
    df_resid = layout.n_rows - rank - projection.effects.rank
    if df_resid < 1:
        raise PanelDataError(
            f"The model has as many parameters as its {count(layout.n_rows, 'row')}, so every "
            "residual is zero. It needs more periods per unit, or fewer regressors."
        )
    if not triangle.kept.all():
        absorbed_by = "the fixed effects" if groups else ""
        panel = panel.noting(unidentified_note(names, triangle.identified[:, 0], absorbed_by))

    unexplained = response - solution @ columns
    magnitude = np.abs(response) + np.abs(solution) @ np.abs(columns)
    # Shared slopes carry the rounding error of the large units into the small ones.
    noise = ROUNDING * np.sqrt(layout.dot(magnitude, magnitude))
    noise += ROUNDING * np.sqrt(layout.counts) * np.median(magnitude[layout.bounds[:-1]])
    specification = measure_pooled(layout, projection, columns, groups)
    with_factors = unexplained if len(groups) > 1 else None
    residuals = Residuals(panel, resid, noise, projection, specification, with_factors)
    return Fit(
        residuals,
        regression,
        partial(common_coefficients, solution, triangle.identified[:, 0], layout.n_units),
        partial(_influence, residuals, columns, groups),
        has_intercept,
        df_resid,
        float(absorbed @ absorbed) if groups else None,
        partial(projection.effects.estimate, unexplained) if groups else None,
    )


def _solve_within(regression: Regression) -> Fit:
    return fit_common(regression, [regression.panel.layout.unit])


WITHIN = Estimator(
    "within",
    "Unit fixed effects",
    _solve_within,
    ("fe", "fixed", "fixed_effects", "individual", "entity"),
    conventional="classical",
)


def _solve_twoways(regression: Regression) -> Fit:
    layout = regression.panel.layout
    return fit_common(regression, [layout.unit, layout.period])


TWOWAYS = Estimator(
    "twoways",
    "Two-way fixed effects",
    _solve_twoways,
    ("twfe", "2fe", "twoway", "two-way", "two_way"),
    conventional="classical",
    period_terms=True,
)


def _solve_pooled(regression: Regression) -> Fit:
    return fit_common(regression, [])


POOLED = Estimator(
    "pooled",
    "Pooled OLS",
    _solve_pooled,
    ("pooling", "ols", "pols"),
    conventional="classical",
    unit_terms=False,
)
