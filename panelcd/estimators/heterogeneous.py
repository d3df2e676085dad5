"""One OLS per unit, reported as mean-group estimates (Pesaran and Smith 1995)."""

from __future__ import annotations

from functools import partial

import numpy as np

from panelcd._typing import Array
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.influence import Influence, averaged, indicators
from panelcd.estimators.orthogonal import Triangle, factorize
from panelcd.estimators.projections import UnitProjection
from panelcd.estimators.regression import Coefficients, Estimator, Fit, Regression, mean_group
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import measure_own


def _mean_group(triangle: Triangle, coordinates: Array, variance: Array) -> Coefficients:
    solution = triangle.solve(coordinates)
    known = triangle.identified
    unit_params = np.where(known, solution, np.nan)
    unit_bse = np.where(known, np.sqrt(triangle.variance_factors * variance), np.nan)
    params, cov = mean_group(unit_params.T)
    return Coefficients(params, unit_params.T, solution.T, cov, unit_bse.T)


def _influence(
    regression: Regression, data: Residuals, triangle: Triangle, found: Coefficients
) -> Influence:
    assert isinstance(data.projection, UnitProjection)
    layout, constant = regression.panel.layout, regression.has_constant
    n_terms = constant + len(regression.columns)
    basis = [*([layout.spread(layout.counts**-0.5)] if constant else []), *data.projection.basis]
    values = np.zeros((n_terms, layout.n_rows))
    for position, series in enumerate(basis):
        values += layout.spread(triangle.inverse[:n_terms, position]) * series
    averages = factorize(layout, regression.average_columns, constant)[0]
    df_resid = int(layout.n_rows - triangle.kept.sum())
    marks = indicators(regression.columns, constant)
    base = Influence(regression.panel, values, data.values, df_resid, marks, averages)
    return averaged(base, values, found.unit_params[:, :n_terms], constant)


def leave_out(regression: Regression, usable: Array, n_terms: int) -> Regression:
    """Drop the units that their own regression fits perfectly, and say so."""
    panel = regression.panel
    short = ~usable & (panel.layout.counts <= n_terms)
    causes = [
        f"{count(int(units.sum()), 'unit')} {cause}: {listing(panel.entities[units])}"
        for units, cause in (
            (short, f"too short to fit {count(n_terms, 'coefficient')}"),
            (~usable & ~short, "fitted perfectly"),
        )
        if units.any()
    ]
    if usable.sum() < 2:
        raise PanelDataError(
            f"Fewer than two usable units are left after leaving out {', and '.join(causes)}. "
            f"A unit needs at least {n_terms + 1} periods. Use fewer regressors, or common slopes "
            'with estimator="within".'
        )
    notes = [warned(f"Left out {cause}.") for cause in causes]
    return regression.keep_rows(panel.layout.spread(usable), *notes)


def fit_per_unit(regression: Regression) -> Fit:
    """Fit every unit on its regressors and any averages."""
    constant = regression.has_constant
    names = [*([regression.constant] if constant else []), *regression.names, *regression.averages]
    # The response goes last: what is left of it is the residual.
    columns = [*regression.columns, *regression.average_columns, regression.response]
    basis, full = factorize(regression.panel.layout, columns, constant)
    r, tolerance = full.r, full.tolerance
    usable = r[-1, -1] > 0
    if not usable.all():
        rows = regression.panel.layout.spread(usable)
        regression = leave_out(regression, usable, len(r) - 1 - len(regression.absorbed))
        basis, r, tolerance = basis[:, rows], r[..., usable], tolerance[:, usable]
    panel = regression.panel
    layout = panel.layout
    resid = basis[-1]
    for units, part_rows, part in layout.chunks():
        resid[part_rows] *= part.spread(r[-1, -1, units])
    triangle = Triangle(r[:-1, :-1], tolerance[:-1])
    unknown = ~triangle.identified & np.array(
        [[name not in regression.absorbed] for name in names], bool
    ).reshape(-1, 1)
    if unknown.any():
        terms = [name for name, row in zip(names, unknown, strict=True) if row.any()]
        units_affected = panel.entities[unknown.any(axis=0)]
        note = (
            f"Regressors are collinear or constant within {count(len(units_affected), 'unit')}: "
            f"{listing(units_affected)}. There the unidentified coefficients ({listing(terms)}) "
            "are NaN and left out of the mean group. The residuals are not affected."
        )
        regression = regression.noting(note)
    projection = UnitProjection(layout, basis[:-1], constant)
    freedom = layout.counts - triangle.kept.sum(axis=0)
    specification = measure_own(projection, len(regression.columns))
    residuals = Residuals(regression.panel, resid, tolerance[-1], projection, specification)
    coefficients = partial(_mean_group, triangle, r[:-1, -1], r[-1, -1] ** 2 / freedom)
    influence = partial(_influence, regression, residuals, triangle)
    return Fit(residuals, regression, coefficients, influence, constant, int(freedom.sum()))


HETEROGENEOUS = Estimator(
    "heterogeneous",
    "Mean group",
    fit_per_unit,
    ("mg", "mean_group", "meangroup", "xtmg"),
    conventional="mean_group",
    by_unit=True,
    mean_group=True,
)
