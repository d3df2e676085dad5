"""A dict of one statsmodels fit per unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Data, Freq, RowLabel
from panelcd.adapters.design import LinearDesign
from panelcd.adapters.fit_rows import label_frame
from panelcd.adapters.linear import PEARSON, rounding_noise
from panelcd.adapters.origin import ForeignFit, UnitFits
from panelcd.adapters.statsmodels_fits import fit_rows, is_time_series, read_design, read_residuals
from panelcd.data.dynamics import Dynamics
from panelcd.data.panel import Panel
from panelcd.data.sample import read_arrays
from panelcd.data.tables import as_series, check_length, column, is_name
from panelcd.display.wording import count, show
from panelcd.errors import PanelDataError
from panelcd.estimators.orthogonal import factorize
from panelcd.estimators.projections import Projection, Rescaled, UnitProjection
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import Refit, measure_own


def _unit_times(
    unit: Any, results: Any, design: LinearDesign, n_resid: int, time: Any, data: Any
) -> pd.Series:
    """Find the period of each residual of one unit's fit."""
    model = results.model
    n_fitted = len(model.data.endog)
    if time is not None and not is_name(time):
        times = as_series(time, "time")
        check_length(times, n_fitted, f"time, for the unit {show(unit)},")
    elif time is not None:
        match = label_frame(fit_rows(model, design), [time], data)
        times = column(match.rows, time)
    else:
        index = model.data.row_labels
        if index is not None and index.nlevels == 2:
            index = index.get_level_values(1)
        elif index is None or (
            index.name is None
            and index.dtype.kind in "iu"
            and not 1500 < index.min() <= index.max() < 2500
        ):
            raise PanelDataError(
                f"The fit for {show(unit)} has row numbers rather than periods, so its residuals "
                "cannot be aligned with the other units'. Index each unit's data by time before "
                "fitting, or pass time= with the name of the time column."
            )
        times = pd.Series(index)
    return times.iloc[n_fitted - n_resid :].reset_index(drop=True)


def _start_up(results: Any, values: Array) -> int:
    """Count the first residuals of an integrated model, which are levels and not errors."""
    burn = getattr(results, "loglikelihood_burn", 0) or 0
    # statsmodels counts rows, but the start-up lasts for that many observed ones.
    observed = np.flatnonzero(~np.isnan(values))
    last = observed[:burn][-1] + 1 if burn and len(observed) else 0
    return int(max(last, getattr(results, "nobs_diffuse", 0) or 0))


@dataclass(frozen=True, eq=False)
class _UnitFit:
    values: Array
    times: pd.Series
    design: LinearDesign
    on_scale: bool
    n_dropped: int

    @classmethod
    def read(cls, unit: Any, results: Any, time: RowLabel, data: Data | None) -> _UnitFit:
        values, on_scale = read_residuals(results)
        start = _start_up(results, values)
        design = read_design(results, values)
        times = _unit_times(unit, results, design, len(values) - start, time, data)
        dropped = int(np.sum(~np.isnan(values[:start])))
        if design.weights is not None:  # rows with no weight are no part of the fit
            values = np.where(design.weights == 0, np.nan, values)
        return cls(values[start:], times, design, on_scale, dropped)

    def last(self, values: Array) -> Array:
        """Keep the rows that have a residual."""
        values = np.asarray(values, dtype=float)
        return values[..., values.shape[-1] - len(self.values) :]


def _stacked_columns(fits: list[_UnitFit]) -> tuple[list[Any], Array]:
    """Line the units' regressors up by position, with zeros where a unit has fewer."""
    widest = max(fits, key=lambda fit: len(fit.design.columns)).design
    blocks = [fit.last(fit.design.columns) for fit in fits]
    padded = [np.pad(block, ((0, len(widest.columns) - len(block)), (0, 0))) for block in blocks]
    return list(widest.names), np.hstack(padded)


def _stacked(fits: list[_UnitFit]) -> LinearDesign:
    """Put the units' designs one below the other."""
    first, (names, columns) = fits[0].design, _stacked_columns(fits)
    weights = [
        np.ones(len(f.values)) if f.design.weights is None else f.last(f.design.weights)
        for f in fits
    ]
    refit, why_no_refit = max((f.design.refit for f in fits), key=lambda kind: kind.value), None
    if refit is not Refit.EXACT:
        features = dict.fromkeys(feature for fit in fits for feature in fit.design.features)
        why_no_refit = "they are not all plain least squares"
        why_no_refit += f", but have {' and '.join(features)}" if features else ""
    elif any(fit.design.names != names for fit in fits):
        why_no_refit = "they do not all have the same regressors"
    return LinearDesign(
        np.concatenate([fit.last(fit.design.response) for fit in fits]),
        names,
        columns,
        weights=np.concatenate(weights),
        refit=refit,
        kind=f"one of {first.kind} fits per unit",
        response_name=first.response_name,
        why_no_refit=why_no_refit,
    )


def _measured(
    panel: Panel, values: Array, design: LinearDesign, own_lags: bool, on_scale: bool
) -> Residuals:
    layout, response, columns, weights = (
        panel.layout,
        design.response,
        design.columns,
        design.weights,
    )
    own = UnitProjection(layout, factorize(layout, list(columns), own_lags)[0], own_lags)
    specification = measure_own(own, None)
    assert specification.own is not None
    projection: Projection = specification.own
    refit = design.refit
    if weights is not None and np.abs(layout.demean(weights)).max() > 1e-12 * weights.max():
        roots = np.sqrt(weights)
        weighted = UnitProjection(layout, factorize(layout, list(columns * roots), False)[0], False)
        # Weights that vary within a unit change the moments that the tests assume.
        projection, refit = (
            Rescaled(weighted, roots),
            max(refit, Refit.LINEARISED, key=lambda kind: kind.value),
        )
    declared = "the models' own lags" if own_lags else None
    dynamics = Dynamics(layout, response, design.names, list(columns), declared)
    specification = replace(
        specification, refit=refit, dynamics=dynamics, n_regressors=len(specification.own.basis)
    )
    noise = rounding_noise(panel, np.abs(values) + np.abs(response) * on_scale)
    return Residuals(panel, values, noise, projection, specification)


def from_unit_fits(
    results: Mapping[Any, Any], entity: RowLabel, time: RowLabel, data: Data | None, freq: Freq
) -> ForeignFit:
    """Stack the units' residuals, and measure their regressions."""
    if not is_name(entity):
        raise PanelDataError(
            "The dict's keys are the units, so entity can only be a name for them."
        )
    if len(results) < 2:
        raise PanelDataError("The dict needs the fits of at least two units.")
    fits = [_UnitFit.read(unit, one, time, data) for unit, one in results.items()]
    units = pd.Index(list(results), tupleize_cols=False).repeat([len(fit.values) for fit in fits])
    sample = read_arrays(
        pd.Series(np.concatenate([fit.values for fit in fits]), name="resid"),
        None,
        pd.Series(units, name=entity or "entity"),
        pd.concat([fit.times for fit in fits], ignore_index=True),
        "drop",
        freq,
    )
    panel = replace(sample.panel, table=None)
    dropped = sum(fit.n_dropped for fit in fits)
    if dropped:
        panel = panel.noting(
            f"Dropped {count(dropped, 'residual')} from the models' start-up periods."
        )
    if not all(fit.on_scale for fit in fits):
        panel = panel.noting(PEARSON)
    design, own_lags = _stacked(fits).arranged(panel), any(map(is_time_series, results.values()))
    found = _measured(panel, sample.response, design, own_lags, all(f.on_scale for f in fits))
    return UnitFits(found, design, sample.index, freq)
