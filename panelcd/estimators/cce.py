"""Mean-group common correlated effects (Pesaran 2006): one OLS per unit, with the averages."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.estimators.heterogeneous import fit_per_unit
from panelcd.estimators.projections import AveragesProjection
from panelcd.estimators.regression import Estimator, Fit, Regression
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import CceLoadings

# Bounds that keep the loadings steady when the response's average is mostly noise.
_LEAST_SIGNAL = 0.4
_LEAST_SPREAD = 0.1
# Regressions of persistent series are spurious, and overstate the spread of the loadings.
_MOST_SPREAD, _LARGEST_ERROR = 1.0, 0.5
_HIGHEST_AUTOCORRELATION = 0.8


def _loadings(layout: Layout, resid: Array, estimates: Array, errors: Array) -> CceLoadings:
    """
    Turn the units' coefficients on the response's average into their loading on the errors'.

    Where that average is all factor, the coefficients are the loadings over their mean. Where
    it is all noise, they are the units' shares of the errors' variance. They are shrunk toward
    the mix of the two that the average's variance implies.
    """
    known = np.isfinite(estimates) & (errors > 0)
    if not known.any():
        return CceLoadings(np.ones(len(known)), np.zeros(len(known)))
    squares = layout.dot(resid, resid) + 1e-300
    variances = squares / layout.counts
    shares = variances / variances.mean()
    per_variance = np.median((errors**2 * layout.counts / variances)[known])
    signal = float(np.clip(1 - per_variance * variances.mean() / layout.period_counts.mean(), 0, 1))
    same_unit = layout.unit[1:] == layout.unit[:-1]
    rho = same_unit @ (resid[1:] * resid[:-1] / layout.spread(squares)[1:]) / layout.n_units
    rho = np.clip(rho, 0, _HIGHEST_AUTOCORRELATION)
    gaps = np.where(known, estimates - signal - (1 - signal) * shares, 0.0)
    precision = (1 - rho) / (1 + rho) / np.where(known, errors, np.inf) ** 2
    spread = np.clip((precision @ gaps**2 - known.sum()) / precision.sum(), 0.0, _MOST_SPREAD)
    scale = max(signal, _LEAST_SIGNAL) ** -0.5
    shrunk = gaps * spread * precision / (1 + spread * precision)
    values = shares + signal**0.5 * (1 - shares) + scale * shrunk
    prior = max(spread, _LEAST_SPREAD * signal)
    uncertainty = np.minimum(scale * np.sqrt(prior / (1 + prior * precision)), _LARGEST_ERROR)
    return CceLoadings(values - values.mean() + 1, uncertainty)


def after_averages(
    data: Residuals, with_factors: Array, estimates: Array, errors: Array
) -> Residuals:
    """Record that averages were removed, given each unit's coefficient on the response's."""
    layout = data.panel.layout
    cce_loadings = _loadings(layout, data.values, estimates, errors)
    specification = replace(
        data.specification,
        time_effects=True,
        period_dimensions=layout.n_periods - 1.0,
        cce_loadings=cce_loadings,
    )
    projection = AveragesProjection(layout, data.projection, cce_loadings.values)
    return replace(
        data, projection=projection, specification=specification, with_factors=with_factors
    )


def _solve(regression: Regression) -> Fit:
    fit = fit_per_unit(regression)
    if not regression.averages_response:  # the errors' average stays in the residuals
        return fit
    regression, found = fit.regression, fit.coefficients()
    layout, first_average = regression.panel.layout, fit.has_intercept + len(regression.columns)
    with_factors = regression.response.copy()
    slopes = found.solution[:, fit.has_intercept : first_average]
    for slope, values in zip(slopes.T, regression.columns, strict=True):
        with_factors -= layout.spread(slope) * values
    estimates = errors = np.full(layout.n_units, np.nan)
    if regression.response_average and found.unit_bse is not None:
        estimates, errors = found.unit_params[:, first_average], found.unit_bse[:, first_average]
    return replace(fit, residuals=after_averages(fit.residuals, with_factors, estimates, errors))


CCE = Estimator(
    "cce",
    "Mean-group CCE",
    _solve,
    ("cmg", "ccemg", "dcce", "xtdcce2"),
    own_errors="mean-group",
    by_unit=True,
    mean_group=True,
    period_terms=True,
    averages=True,
)
