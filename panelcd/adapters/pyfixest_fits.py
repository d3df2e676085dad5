"""The least-squares fits of pyfixest. It has no public access to its design, so that is checked."""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.adapters.design import HAS_INSTRUMENTS, Claims, LinearDesign
from panelcd.adapters.fit_rows import (
    checked_labels,
    label_frame,
)
from panelcd.adapters.linear import first_stage, with_design
from panelcd.adapters.origin import ForeignFit
from panelcd.data.sample import read_arrays
from panelcd.data.tables import as_frame, is_name, unknown_column
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.estimators.specification import Refit

_NEEDED = ("_u_hat", "_X", "_Y_untransformed", "_weights", "_coefnames", "_fe")
# Its effects are removed by iteration, which leaves about this share of a typical residual.
_DEMEANING_ERROR = 1e-7
_NOT_REBUILT = "its regressors cannot be rebuilt, for which from_results needs data="


def _refuse_unreadable(results: Any) -> None:
    if hasattr(results, "all_fitted_models"):
        raise PanelDataError("This holds several pyfixest fits. Pick one with .fetch_model(0).")
    if (method := getattr(results, "_method", type(results).__name__)) != "feols":
        raise PanelDataError(
            f"Of pyfixest's fits, from_results takes those of feols, and this one is {method!r}. "
            "Fit the model with feols, or pass its residuals to from_residuals."
        )
    if not all(hasattr(results, name) for name in _NEEDED):
        raise PanelDataError(
            "This pyfixest fit keeps no residuals or regressors. Fit it again with lean=False, or "
            "pass its residuals to from_residuals."
        )


def _evaluated(results: Any, table: pd.DataFrame, names: list[str]) -> Array:
    """Evaluate the fit's regressors on a table."""
    if not all(name in table.columns for name in names):
        again = copy.copy(results)
        again._data = table.reset_index(drop=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the fit has given them
            again.prepare_model_matrix()
        table = again._X
    return table[names].to_numpy(float).T


def _raw_columns(results: Any, table: pd.DataFrame, cleared: Array, weights: Array) -> Array | None:
    """Recover the regressors as they were before the effects were removed, if that can be done."""
    if results._fe is None or not len(cleared):
        return cleared
    for source in (getattr(results, "_data", table), table):
        try:
            raw = _evaluated(results, source, list(results._coefnames))
            # What the effects removed is orthogonal to what they left.
            products, squares = (cleared * weights) @ (raw - cleared).T, (cleared**2) @ weights
        except Exception:  # the table lacks a variable, or pyfixest has changed
            continue
        sizes = np.sqrt(squares) + 0.01 * np.sqrt(raw**2 @ weights)
        if (np.abs(products) <= 1e-3 * np.outer(np.sqrt(squares), sizes)).all():
            return raw
    return None


def _design(results: Any, table: pd.DataFrame) -> LinearDesign:
    weights = np.ravel(results._weights)
    cleared = np.asarray(results._X, dtype=float).T / np.sqrt(weights)
    names, raw = (
        list(results._coefnames[: len(cleared)]),
        _raw_columns(results, table, cleared, weights),
    )
    fitted, refit, why_no_refit = cleared, Refit.EXACT, None
    if raw is None:
        why_no_refit = _NOT_REBUILT
    if getattr(results, "_is_iv", False):
        instruments = np.asarray(results._Z, dtype=float).T / np.sqrt(weights)
        fitted, refit = first_stage(cleared, instruments, weights), Refit.LINEARISED
        why_no_refit = HAS_INSTRUMENTS
    kind = results._vcov_type_detail
    errors = {"iid": "classical", "CRV1": "clustered", "hetero": "robust"}.get(kind, kind)
    return LinearDesign(
        np.ravel(results._Y_untransformed),
        names,
        cleared if raw is None else raw,
        [] if results._fe is None else list(np.asarray(results._fe).T),
        weights,
        refit,
        fitted,
        "this pyfixest fit",
        results._depvar,
        Claims.read(names, results._beta_hat, results._se, np.transpose(results._conf_int), errors),
        why_no_refit,
    )


def from_pyfixest(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ForeignFit:
    """Label a fit's residuals, and measure it."""
    _refuse_unreadable(results)
    resid, own = np.ravel(results.resid()), getattr(results, "_data", None)
    dropped = sorted(getattr(results, "_na_index", ()))
    # It numbers its rows afresh, so the user's are found by position, and checked by value.
    like_statsmodels = SimpleNamespace(
        endog=np.ravel(results._Y_untransformed),
        endog_names=results._depvar,
        formula=f"{results._depvar} ~ 1",
        exog=None,
        data=SimpleNamespace(row_labels=None, missing_row_idx=dropped, orig_exog=None),
    )
    names = [name for name in (entity, time) if name is not None and is_name(name)]
    if data is not None:
        frame = label_frame(
            like_statsmodels, len(resid), names or list(as_frame(data).columns[:1]), data
        )
    elif (
        own is not None
        and all(name in own.columns for name in names)
        and (names or not (is_name(entity) and is_name(time)))
    ):
        frame = own
    elif own is not None and is_name(entity) and is_name(time):
        absent = [name for name in names if name not in own.columns]
        cause = unknown_column(own, absent[0]) if absent else "Name the columns of entity and time."
        raise PanelDataError(
            f"{cause} pyfixest drops the index: to use that, pass the table as data=."
        )
    else:
        frame = label_frame(like_statsmodels, len(resid), names, None)
    labels = checked_labels(like_statsmodels, entity, time, frame.index, own)
    sample = read_arrays(
        pd.Series(resid, name="resid"), None, labels[0], labels[1], "drop", freq, frame
    )
    panel = sample.panel
    if dropped:
        panel = panel.noting(
            f"The fit dropped {count(len(dropped), 'row')}: missing values or singletons."
        )
    fit = with_design(replace(sample, panel=panel), _design(results, frame), freq, (entity, time))
    specification = fit.data.specification
    if specification.dynamics is not None and fit.design.why_no_refit == _NOT_REBUILT:
        # Regressors that the effects were removed from follow a response that they were too.
        cleared = panel.arrange(np.ravel(results._Y) / np.sqrt(np.ravel(results._weights)))
        past = replace(specification.dynamics, response=cleared).name
        specification = replace(
            specification, dynamics=replace(specification.dynamics, declared=past)
        )
    typical = np.sqrt(np.mean(resid**2) * panel.layout.counts)
    return replace(
        fit,
        data=replace(
            fit.data, specification=specification, noise=fit.data.noise + _DEMEANING_ERROR * typical
        ),
    )
