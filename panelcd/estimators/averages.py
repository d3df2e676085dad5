"""Cross-section averages, which stand in for common factors (Pesaran 2006)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError
from panelcd.estimators.facts import Exposure, ResidualData
from panelcd.estimators.orthogonal import ROUNDING, factorize_pooled
from panelcd.estimators.projections import AveragesProjection
from panelcd.estimators.regression import Regression

# Bounds that keep the exposures steady when the response's average is mostly noise.
_LEAST_SIGNAL = 0.4
_LEAST_SPREAD = 0.1
# Regressions of persistent series are spurious, and overstate the spread of the loadings.
_MOST_SPREAD, _LARGEST_ERROR = 1.0, 0.5
_HIGHEST_AUTOCORRELATION = 0.8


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


def with_averages(regression: Regression, response_name: Any, lags: int) -> Regression:
    """Add the averages of the response and the regressors, and `lags` lags of them."""
    panel = regression.panel
    if lags:
        panel.step.require_order("cce_lags")
    regressors = dict(zip(regression.names, regression.columns, strict=True))
    variables = {response_name: regression.response, **regressors}
    averages, redundant = _averages(panel.layout, variables, regression.has_constant, lags)
    name = f"mean({response_name})"
    regression = replace(
        regression, averages=averages, response_average=name if name in averages else None
    )
    if redundant:
        note = f"Left out averages that add nothing to the other terms: {listing(redundant)}."
        regression = regression.noting(note)
    if lags and averages and (early := np.isnan(np.sum(regression.average_columns, axis=0))).any():
        note = f"Dropped {count(int(early.sum()), 'row')} whose lagged averages are not known."
        regression = regression.keep_rows(~early, note)
    return regression


def _exposure(layout: Layout, resid: Array, estimates: Array, errors: Array) -> Exposure:
    """
    Turn the units' coefficients on the response's average into their exposure to the errors'.

    Where that average is all factor, the coefficients are the loadings over their mean. Where
    it is all noise, they are the units' shares of the errors' variance. They are shrunk toward
    the mix of the two that the average's variance implies.
    """
    known = np.isfinite(estimates) & (errors > 0)
    if not known.any():
        return Exposure(np.ones(len(known)), np.zeros(len(known)))
    squares = layout.dot(resid, resid) + 1e-300
    variances = squares / layout.counts
    shares = variances / variances.mean()
    per_variance = np.median((errors**2 * layout.counts / variances)[known])
    signal = float(np.clip(1 - per_variance * variances.mean() / layout.period_counts.mean(), 0, 1))
    rho = np.sum(resid[1:] * resid[:-1] / layout.spread(squares)[1:]) / layout.n_units
    rho = np.clip(rho, 0, _HIGHEST_AUTOCORRELATION)
    gaps = np.where(known, estimates - signal - (1 - signal) * shares, 0.0)
    precision = (1 - rho) / (1 + rho) / np.where(known, errors, np.inf) ** 2
    spread = np.clip((precision @ gaps**2 - known.sum()) / precision.sum(), 0.0, _MOST_SPREAD)
    scale = max(signal, _LEAST_SIGNAL) ** -0.5
    shrunk = gaps * spread * precision / (1 + spread * precision)
    values = shares + signal**0.5 * (1 - shares) + scale * shrunk
    prior = max(spread, _LEAST_SPREAD * signal)
    uncertainty = np.minimum(scale * np.sqrt(prior / (1 + prior * precision)), _LARGEST_ERROR)
    return Exposure(values - values.mean() + 1, uncertainty)


def after_averages(
    data: ResidualData, with_factors: Array, estimates: Array, errors: Array
) -> ResidualData:
    """Record that averages were removed, given each unit's coefficient on the response's."""
    layout = data.panel.layout
    exposure = _exposure(layout, data.values, estimates, errors)
    facts = replace(
        data.facts, time_effects=True, period_dimensions=layout.n_periods - 1.0, exposure=exposure
    )
    projection = AveragesProjection(layout, data.projection, exposure.values)
    return replace(data, projection=projection, facts=facts, with_factors=with_factors)
