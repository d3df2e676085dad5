"""One statsmodels fit to a whole panel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.adapters.design import HAS_INSTRUMENTS, Claims, LinearDesign
from panelcd.adapters.fit_rows import (
    checked_labels,
    label_frame,
    own_rows,
)
from panelcd.adapters.linear import first_stage, unsupported, with_design
from panelcd.adapters.origin import ForeignFit
from panelcd.data.sample import read_arrays
from panelcd.data.tables import is_name
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.estimators.specification import Refit

_PEARSON = {"GLM", "GEE", "BinaryModel", "Poisson"}
_LINEAR = {"RegressionModel", "RLM", "MixedLM", "IV2SLS"}
_TIME_SERIES = {"MLEModel", "AutoReg"}
_SEVERAL_PER_ROW = {"MultinomialModel", "OrdinalGEE", "NominalGEE"}


def _kinds(model: Any) -> set[str]:
    return {kind.__name__ for kind in type(model).__mro__}


def is_time_series(results: Any) -> bool:
    """Tell whether a fit is to one series with lags of its own."""
    return bool(_kinds(getattr(results, "model", None)) & _TIME_SERIES)


def _mixed_residuals(results: Any) -> Array:
    model = results.model
    try:
        return np.asarray(results.resid, dtype=float)
    except ValueError as error:  # statsmodels cannot predict effects whose covariance is singular
        if model.k_re > 1 or model.k_vc:
            raise PanelDataError(
                "This MixedLM has no residuals, because its random effects' covariance is "
                "singular. Fit it with fewer random effects."
            ) from error
    # A single effect with no variance is zero.
    return model.endog - model.exog @ np.asarray(results.fe_params)


def read_residuals(results: Any) -> tuple[Array, bool]:
    """Return the residuals, and whether they are in the response's units."""
    kinds = _kinds(getattr(results, "model", None))
    if kinds & _SEVERAL_PER_ROW or not kinds & (_PEARSON | _LINEAR | _TIME_SERIES):
        raise unsupported(results)
    if results.model.endog is None:
        raise PanelDataError("This fit's data were removed with remove_data(). Fit it again.")
    pearson = bool(kinds & _PEARSON)
    if "MixedLM" in kinds:
        values = _mixed_residuals(results)
    else:
        values = np.asarray(getattr(results, "resid_pearson" if pearson else "resid", None), float)
    if values.ndim != 1:
        raise unsupported(results)
    return values, not pearson


def read_design(results: Any) -> LinearDesign:
    """Describe a fit by the least-squares problem that is closest to it."""
    model = results.model
    kinds, response = _kinds(model), np.ravel(model.endog)
    columns = np.empty((0, len(response)))
    if getattr(model, "exog", None) is not None:
        columns = np.asarray(model.exog, dtype=float).reshape(len(response), -1).T
    names = list(model.data.xnames or ())[: len(columns)]
    names += [f"x{number}" for number in range(len(names), len(columns))]
    design = LinearDesign(
        response,
        names,
        columns,
        refit=Refit.LINEARISED,
        kind=f"statsmodels' {type(model).__name__}",
        response_name=model.endog_names,
        why_no_refit=None if kinds & _LINEAR else "it is not a linear regression",
    )
    if "IV2SLS" in kinds:
        fitted = first_stage(columns, np.asarray(model.instrument, dtype=float).T, None)
        return replace(design, fitted_columns=fitted, why_no_refit=HAS_INSTRUMENTS)
    if kinds & _TIME_SERIES:
        return replace(design, refit=Refit.UNKNOWN)  # their trends and seasons are not in exog
    if "MixedLM" in kinds:
        slopes = model.exog_re is not None and np.ptp(model.exog_re, axis=0).any()
        simple = not (slopes or model.k_vc)
        return replace(
            design, groups=[model.groups], refit=Refit.LINEARISED if simple else Refit.UNKNOWN
        )
    if "WLS" in kinds:
        return replace(
            design, weights=np.broadcast_to(model.weights, len(response)), refit=Refit.EXACT
        )
    if type(model).__name__ == "GLS" and np.ndim(model.sigma) < 2:
        weights = None if model.sigma is None else 1 / np.broadcast_to(model.sigma, len(response))
        return replace(design, weights=weights, refit=Refit.EXACT)
    if "GLM" in kinds:
        return replace(design, weights=np.asarray(model.freq_weights * model.var_weights, float))
    return design


def _with_claims(design: LinearDesign, results: Any) -> LinearDesign:
    if design.refit is not Refit.EXACT and design.fitted_columns is None:
        return design
    kind = getattr(results, "cov_type", "nonrobust")
    errors = {"nonrobust": "classical", "cluster": "clustered"}.get(kind, kind)
    with np.errstate(all="ignore"):  # two-way clustering can give a negative variance
        claims = Claims.read(design.names, results.params, results.bse, results.conf_int(), errors)
    return replace(design, claims=claims)


def from_statsmodels(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ForeignFit:
    """Label a fit's residuals, and measure it."""
    if is_time_series(results):
        raise PanelDataError(
            "This is a fit to a single time series. Fit one per unit, and pass them as a dict "
            "from unit to result."
        )
    values, on_scale = read_residuals(results)
    model = results.model
    names = [name for name in (entity, time) if name is not None and is_name(name)]
    frame = label_frame(model, len(values), names, data)
    table = frame if len(frame.columns) else own_rows(model, len(values), data)
    labels = checked_labels(model, entity, time, frame.index, table)
    sample = read_arrays(
        pd.Series(values, name="resid"), None, labels[0], labels[1], "drop", freq, frame
    )
    notes = []
    if dropped := len(getattr(model.data, "missing_row_idx", ())):
        notes.append(f"The fit dropped {count(dropped, 'row')} with missing values.")
    if not on_scale:
        notes.append("These are Pearson residuals; the tests' theory is for linear models.")
    panel = replace(sample.panel.noting(*notes), table=table)
    design = _with_claims(read_design(results), results)
    return with_design(replace(sample, panel=panel), design, freq, (entity, time), on_scale)
