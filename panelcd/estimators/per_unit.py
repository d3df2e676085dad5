"""One least-squares regression per unit, and the mean-group estimates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.panel import Panel
from panelcd.errors import PanelDataError, count, listing, warned
from panelcd.estimators.base import ResidualData, UnitProjection
from panelcd.estimators.coefficients import Coefficients, Fit
from panelcd.estimators.orthogonal import Triangle, factorize


def _mean_group(triangle: Triangle, coordinates: Array, variance: Array) -> Coefficients:
    solution = triangle.solve(coordinates)
    known = triangle.identified
    unit_params = np.where(known, solution, np.nan)
    unit_bse = np.where(known, np.sqrt(triangle.variance_factors * variance), np.nan)
    n_known = known.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):  # NaN where too few units identify a term
        params = (solution * known).sum(axis=1) / n_known
        scaled = np.where(known, solution - params[:, None], 0.0)
        scaled /= np.sqrt(n_known * (n_known - 1.0))[:, None]
    return Coefficients(params, scaled @ scaled.T, unit_params.T, unit_bse.T, solution.T)


def _leave_out(panel: Panel, usable: Array, n_terms: int) -> Panel:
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
            'Use fewer regressors, or common slopes with estimator="within".'
        )
    notes = [warned(f"Left out {cause}.") for cause in causes]
    return panel.keep_rows(panel.layout.spread(usable), *notes)


def fit_per_unit(
    panel: Panel, response: Array, columns: Sequence[Array], names: Sequence[Any], constant: bool
) -> tuple[Fit, Array | slice]:
    """Fit every unit; also return which rows belong to the units that could be fitted."""
    # The response goes last: what is left of it is the residual.
    basis, full = factorize(panel.layout, [*columns, response], constant)
    r, tolerance = full.r, full.tolerance
    usable = r[-1, -1] > 0
    rows: Array | slice = slice(None)
    if not usable.all():
        rows = panel.layout.spread(usable)
        panel = _leave_out(panel, usable, len(r) - 1)
        basis, r, tolerance = basis[:, rows], r[..., usable], tolerance[:, usable]
    layout = panel.layout
    resid = basis[-1]
    for units, part_rows, part in layout.chunks():
        resid[part_rows] *= part.spread(r[-1, -1, units])
    triangle = Triangle(r[:-1, :-1], tolerance[:-1])
    if not triangle.kept.all():
        unknown = ~triangle.identified
        terms = [name for name, row in zip(names, unknown, strict=True) if row.any()]
        units_affected = panel.entities[unknown.any(axis=0)]
        note = (
            f"Regressors are collinear or constant within {count(len(units_affected), 'unit')}: "
            f"{listing(units_affected)}. There the unidentified coefficients ({listing(terms)}) "
            "are NaN and left out of the mean group. The residuals are not affected."
        )
        panel = panel.noting(note)
    projection = UnitProjection(layout, basis[:-1], constant)
    variance = r[-1, -1] ** 2 / (layout.counts - triangle.kept.sum(axis=0))
    residuals = ResidualData(panel, resid, tolerance[-1], projection, "unit", projection)
    coefficients = partial(_mean_group, triangle, r[:-1, -1], variance)
    return Fit(residuals, response[rows], coefficients, constant, "mean group"), rows
