"""Least squares with slopes that all units share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError
from panelcd.estimators.coefficients import Coefficients
from panelcd.estimators.covariance import Covariance, Errors
from panelcd.estimators.facts import ResidualData
from panelcd.estimators.measure import measure_pooled
from panelcd.estimators.orthogonal import ROUNDING
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.regression import Fit, Regression


@dataclass(frozen=True, eq=False)
class _Inference:
    layout: Layout
    projection: CommonProjection
    solution: Array
    resid: Array
    covariance: Covariance
    df_resid: int
    df_scale: int

    def __call__(self) -> Coefficients:
        basis, triangle = self.projection.factors
        inverse, known = triangle.inverse[..., 0] * triangle.kept[:, 0], triangle.identified[:, 0]
        middle = self.covariance.in_basis(self.layout, basis, self.resid)
        cov = inverse @ middle @ inverse.T * (self.layout.n_rows / self.df_scale)
        cov = np.where(np.outer(known, known), cov, np.nan)
        params = np.where(known, self.solution, np.nan)
        unit_params, unit_bse, solution = (
            np.broadcast_to(values, (self.layout.n_units, len(params)))
            for values in (params, np.sqrt(np.diag(cov)), self.solution)
        )
        return Coefficients(params, cov, unit_params, unit_bse, solution, self.df_resid)


def _influence(projection: CommonProjection) -> Array:
    basis, triangle = projection.factors
    return (triangle.inverse[..., 0] * triangle.kept[:, 0]) @ basis * triangle.identified


def unidentified_note(names: Sequence[Any], identified: Array, absorbed_by: str = "") -> str:
    """Say which common coefficients are NaN, and why."""
    unknown = [name for name, ok in zip(names, identified, strict=True) if not ok]
    return (
        f"The coefficients of {listing(unknown)} are not identified, and are NaN: those "
        f"regressors are collinear{absorbed_by and f' or absorbed by {absorbed_by}'}. "
        "The residuals are not affected."
    )


def fit_common(regression: Regression, covariance: Covariance, groups: Sequence[Array]) -> Fit:
    """Fit common slopes, with an effect for each code in `groups`."""
    panel, response, layout = regression.panel, regression.response, regression.panel.layout
    has_intercept = regression.has_constant and not groups
    names = [*[regression.constant] * has_intercept, *regression.names]
    columns = np.array([np.ones(layout.n_rows)] * has_intercept + regression.columns)
    columns = columns.reshape(len(names), layout.n_rows)
    projection = CommonProjection(columns, groups)
    basis, triangle = projection.factors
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
    facts = measure_pooled(layout, projection, columns, groups)
    with_factors = unexplained if len(groups) > 1 else None
    residuals = ResidualData(panel, resid, noise, projection, facts, with_factors)
    # Unit effects nested in the clusters cost no degrees of freedom.
    nested = len(groups) == 1 and covariance.kind is Errors.CLUSTERED
    df_scale = layout.n_rows - rank if nested else df_resid
    return Fit(
        residuals,
        regression,
        _Inference(layout, projection, solution, resid, covariance, df_resid, df_scale),
        has_intercept,
        covariance.text,
        df_resid,
        float(absorbed @ absorbed) if groups else None,
        partial(projection.effects.estimate, unexplained) if groups else None,
        partial(_influence, projection),
    )
