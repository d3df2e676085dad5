"""The mean-group common correlated effects estimator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.design import Design
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.errors import PanelDataError, count, listing
from panelcd.estimators.base import Projection
from panelcd.estimators.coefficients import Fit
from panelcd.estimators.orthogonal import ROUNDING, factorize_pooled
from panelcd.estimators.per_unit import fit_per_unit


@dataclass(frozen=True, eq=False)
class AveragesProjection:
    """
    The CCE refit.

    The response's average contains the errors' average. A unit's regression therefore
    removes that, times its coefficient on the response's average, and then the part
    that its regressors explain.
    """

    layout: Layout
    by_unit: Projection
    exposure: Array

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        means = self.layout.period_sum(errors) / self.layout.period_counts
        removed = means[..., self.layout.period] * self.layout.spread(self.exposure)
        return self.by_unit.residuals(errors - removed)


def _exposure(estimates: Array, errors: Array) -> Array:
    """Shrink the units' coefficients on the response's average toward their mean of one."""
    known = np.isfinite(estimates)
    if not known.any():
        return np.ones(len(known))
    gaps, precision = np.where(known, estimates - 1, 0.0), np.where(known, errors**-2.0, 0.0)
    spread = max((precision @ gaps**2 - known.sum()) / precision.sum(), 0.0)
    return 1 + gaps * spread * precision / (1 + spread * precision)


def _averages(
    layout: Layout, variables: dict[Any, Array], constant: bool, lags: int
) -> tuple[dict[str, Array], list[str]]:
    """Average each variable by period, and set aside the averages that add nothing."""
    shared = [np.ones(layout.n_periods)] * constant
    averages, sizes = {}, []
    for lag in range(lags + 1):
        source = layout.earlier_periods(lag)
        for name, values in variables.items():
            mean = layout.period_sum(values) / layout.period_counts
            scale = float(np.sqrt(np.mean(values**2)))
            if lag == 0 and np.abs(values - mean[layout.period]).max() <= 100 * ROUNDING * scale:
                shared.append(mean)  # the same for all units, as a trend is
            label = f"lag(mean({name}), {lag})" if lag else f"mean({name})"
            averages[label] = np.where(source >= 0, mean[source], np.nan)
            sizes.append(10 * scale * np.sqrt(layout.n_periods))
    table = np.array([*shared, *averages.values()])
    table = table[:, ~np.isnan(table).any(axis=0)]
    if table.shape[1] < 3:
        raise PanelDataError(
            f"Only {count(table.shape[1], 'period')} can be used with cce_lags={lags}. "
            'Use fewer lags, or estimator="within".'
        )
    norms = np.concatenate([np.linalg.norm(table[: len(shared)], axis=1), sizes])
    kept = factorize_pooled(table, norms)[1].kept[len(shared) :, 0]
    redundant = [name for name, keep in zip(averages, kept, strict=True) if not keep]
    return {name: mean for name, mean in averages.items() if name not in redundant}, redundant


def fit_cce(panel: Panel, response: Array, response_name: Any, design: Design, lags: int) -> Fit:
    """Fit each unit on its regressors and the cross-section averages of all variables."""
    if lags:
        panel.step.require_order("cce_lags")
    constant = design.constant is not None
    columns = design.columns
    variables = {response_name: response, **dict(zip(design.slope_names, columns, strict=True))}
    averages, redundant = _averages(panel.layout, variables, constant, lags)
    if redundant:
        note = f"Left out averages that add nothing to the other terms: {listing(redundant)}."
        panel = panel.noting(note)
    periods = panel.periods
    extra = [mean[panel.layout.period] for mean in averages.values()]
    if lags and extra and (early := np.isnan(np.sum(extra, axis=0))).any():
        note = f"Dropped {count(int(early.sum()), 'row')} whose lagged averages are not known."
        panel, response = panel.keep_rows(~early, note), response[~early]
        columns, extra = [c[~early] for c in columns], [c[~early] for c in extra]
    names = [*design.names_constant_first, *averages]
    fit, rows = fit_per_unit(panel, response, [*columns, *extra], names, constant)

    fitted_panel = fit.residuals.panel
    layout = fitted_panel.layout
    found, first_average = fit.coefficients(), constant + len(columns)
    slopes = found.solution[:, constant:first_average]
    exposure = np.ones(layout.n_units)
    if f"mean({response_name})" in averages:
        exposure = _exposure(found.unit_params[:, first_average], found.unit_bse[:, first_average])
    with_factors = fit.response.copy()
    for slope, values in zip(slopes.T, columns, strict=True):
        with_factors -= layout.spread(slope) * values[rows]
    residuals = replace(
        fit.residuals,
        projection=AveragesProjection(layout, fit.residuals.projection, exposure),
        time_effects=True,
        with_factors=with_factors,
    )
    used = periods.get_indexer(fitted_panel.periods)
    return replace(fit, residuals=residuals, averages={k: v[used] for k, v in averages.items()})
