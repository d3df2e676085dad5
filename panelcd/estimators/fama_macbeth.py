"""One OLS per period, reported as the mean of the periods' slopes (Fama and MacBeth 1973)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.common_slopes import common_coefficients
from panelcd.estimators.influence import Estimation, Influence, indicators
from panelcd.estimators.orthogonal import ROUNDING, factorize
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.regression import Estimator, Fit, Regression, same_influence
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import implies_constant, measure_pooled


def mean_over_periods(
    panel: Panel, columns: Array, weights: Array | None = None
) -> tuple[Array, tuple[str, ...]]:
    """Give the influence (X_t'X_t)^-1 x_it / T, with a note on the periods that have none."""
    layout, roots = panel.layout, 1.0 if weights is None else np.sqrt(weights)
    size, n_periods = len(columns), layout.n_periods
    order = np.argsort(layout.period, kind="stable")
    pieces = np.split(order, np.cumsum(layout.period_counts)[:-1])
    # Each period's X = QR. The rank rule then needs only the Rs, and takes them all at once.
    by_row, r = np.ascontiguousarray((columns * roots).T), np.zeros((size, n_periods, size))
    for period, rows in enumerate(pieces):
        if len(rows) >= size:
            by_row[rows], upper = np.linalg.qr(by_row[rows])
            r[:, period] = upper.T
    small = Layout(np.full(n_periods, size), np.tile(np.arange(size), n_periods), np.arange(size))
    usable = factorize(small, list(r.reshape(size, -1)), False)[1].kept.all(axis=0)
    if usable.sum() < 2:
        raise PanelDataError(
            f"Fama-MacBeth fits each period, and only {int(usable.sum())} identify all "
            f"{count(len(columns), 'term')}. Leave out dummies for units or periods, and "
            "regressors that are the same for all units in a period."
        )
    inverses = np.zeros((n_periods, size, size))
    inverses[usable] = np.linalg.inv(r.transpose(1, 2, 0)[usable]) / usable.sum()
    for rows, inverse in zip(pieces, inverses, strict=True):
        by_row[rows] = by_row[rows] @ inverse.T
    notes: tuple[str, ...] = ()
    if not usable.all():
        cause = f"{count(int((~usable).sum()), 'period')} with too few units or collinear terms"
        notes = (warned(f"The estimates leave out {cause}: {listing(panel.periods[~usable])}."),)
    return np.multiply(by_row.T, roots, order="C"), notes


@dataclass(frozen=True, eq=False)
class _AtMeanSlopes:
    columns: Array
    influence: Array

    def residuals(self, errors: Array) -> Array:
        return errors - errors @ self.influence.T @ self.columns


def _by_period(
    layout: Layout, response: Array, columns: Array, values: Array
) -> tuple[Array, Array]:
    """Give each period's coefficients and R-squared, or NaN if it is left out."""
    is_used = layout.period_sum(np.abs(values).sum(axis=0)) > 0
    params = np.where(is_used, layout.period_sum(values * response) * is_used.sum(), np.nan)
    resid = response - np.einsum("kr,kr->r", params[:, layout.period], columns)
    if implies_constant(CommonProjection(columns), len(response)):
        response = response - (layout.period_sum(response) / layout.period_counts)[layout.period]
    total = layout.period_sum(response**2)
    return params.T, 1 - layout.period_sum(resid**2) / np.where(total > 0, total, np.nan)


def _solve(regression: Regression) -> Fit:
    panel, response, layout = regression.panel, regression.response, regression.panel.layout
    terms = ([np.ones(layout.n_rows)] if regression.has_constant else []) + regression.columns
    if not terms:
        raise PanelDataError("Fama-MacBeth needs an intercept or a regressor. Add one.")
    columns = np.array(terms)
    values, notes = mean_over_periods(panel, columns)
    params = values @ response
    resid, df_resid = response - params @ columns, layout.n_rows - len(columns)
    magnitude = np.abs(response) + np.abs(params) @ np.abs(columns)
    specification = measure_pooled(layout, CommonProjection(columns), columns)
    noise = 10 * ROUNDING * np.sqrt(layout.dot(magnitude, magnitude))
    influence = Influence(panel, values, resid, df_resid, indicators(columns))
    return Fit(
        Residuals(panel, resid, noise, _AtMeanSlopes(columns, values), specification),
        regression,
        partial(common_coefficients, params, np.ones(len(params), bool), layout.n_units),
        partial(same_influence, replace(influence, estimation=Estimation.FAMA_MACBETH)),
        regression.has_constant,
        df_resid,
        notes=notes,
        by_period=partial(_by_period, layout, response, columns, values),
    )


FAMA_MACBETH = Estimator(
    "fama_macbeth",
    "Fama-MacBeth",
    _solve,
    ("fm", "fmb", "xtfmb", "fama-macbeth", "famamacbeth"),
    cov_type="fama_macbeth",
    unit_terms=False,
)
