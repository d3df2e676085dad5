"""Least squares with slopes that all units share: pooled, within and two-way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from panelcd._typing import Array
from panelcd.data.design import Design
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.errors import PanelDataError, count, listing
from panelcd.estimators.base import ResidualData
from panelcd.estimators.coefficients import Coefficients, Fit
from panelcd.estimators.covariance import Covariance
from panelcd.estimators.effects import FixedEffects
from panelcd.estimators.orthogonal import ROUNDING, Triangle, factorize_pooled


class CommonProjection:
    """The projection off fixed effects and common regressors, by weighted least squares."""

    def __init__(
        self, columns: Array, groups: Sequence[Array] = (), weights: Array | None = None
    ) -> None:
        self._root_weights = None if weights is None else np.sqrt(weights)
        self._columns = columns
        self.effects = FixedEffects(groups, self._root_weights)

    def _weighted(self, values: Array) -> Array:
        return values if self._root_weights is None else values * self._root_weights

    def absorb(self, values: Array) -> Array:
        """Remove the effects. The second pass clears the rounding error of a large level."""
        return self.effects.residuals(self.effects.residuals(values))

    @cached_property
    def factors(self) -> tuple[Array, Triangle]:
        """The regressors' orthonormal basis after the effects, and its triangle."""
        columns = self._weighted(self._columns)
        absorbed = self.absorb(columns) if len(columns) else columns
        return factorize_pooled(absorbed, np.linalg.norm(columns, axis=1))

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        basis = self.factors[0]
        rest = self.effects.residuals(self._weighted(errors))
        rest = rest - (rest @ basis.T) @ basis
        return rest if self._root_weights is None else rest / self._root_weights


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


def fit_common(
    panel: Panel, response: Array, design: Design, estimator: str, covariance: Covariance
) -> Fit:
    """Fit the pooled, within or two-way model."""
    layout = panel.layout
    groups = [layout.unit, layout.period][: ("pooled", "within", "twoways").index(estimator)]
    has_intercept = design.constant is not None and not groups
    names = design.names_constant_first if has_intercept else design.slope_names
    columns = np.array([np.ones(layout.n_rows)] * has_intercept + design.columns)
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
        unknown = [
            name for name, ok in zip(names, triangle.identified[:, 0], strict=True) if not ok
        ]
        note = (
            f"The coefficients of {listing(unknown)} are not identified, and are NaN: those "
            f"regressors are collinear{' or absorbed by the fixed effects' if groups else ''}. "
            "The residuals are not affected."
        )
        panel = panel.noting(note)

    unexplained = response - solution @ columns
    magnitude = np.abs(response) + np.abs(solution) @ np.abs(columns)
    # Shared slopes carry the rounding error of the large units into the small ones.
    noise = ROUNDING * np.sqrt(layout.dot(magnitude, magnitude))
    noise += ROUNDING * np.sqrt(layout.counts) * np.median(magnitude[layout.bounds[:-1]])
    time_effects = estimator == "twoways"
    residuals = ResidualData(
        panel,
        resid,
        noise,
        projection,
        "common",
        time_effects=time_effects,
        with_factors=unexplained if time_effects else None,
    )
    # Unit effects nested in the clusters cost no degrees of freedom.
    nested = estimator == "within" and covariance.kind == "clustered"
    df_scale = layout.n_rows - rank if nested else df_resid
    inference = _Inference(layout, projection, solution, resid, covariance, df_resid, df_scale)
    effects = partial(projection.effects.estimate, unexplained) if groups else None
    return Fit(residuals, response, inference, has_intercept, covariance.text, effects=effects)
