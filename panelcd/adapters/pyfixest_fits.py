"""The least-squares fits of pyfixest. It has no public access to its design, so that is checked."""

from __future__ import annotations

import re
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from panelcd.adapters.fit_rows import (
    checked_labels,
    label_frame,
)
from panelcd.adapters.linear import LinearDesign, first_stage, with_design
from panelcd.data.sample import read_arrays
from panelcd.data.tables import as_frame, is_name
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.estimators.facts import Refit, ResidualData

_NEEDED = ("_u_hat", "_X", "_Y_untransformed", "_weights", "_coefnames", "_fe")
# Its effects are removed by iteration, which leaves about this share of a typical residual.
_DEMEANING_ERROR = 1e-7


def _refuse_unreadable(results: Any) -> None:
    if hasattr(results, "all_fitted_models"):
        raise PanelDataError("This holds several pyfixest fits. Pick one with .fetch_model(0).")
    if getattr(results, "_method", None) != "feols":
        raise PanelDataError(
            f"Of pyfixest's fits, from_results takes those of feols, not {type(results).__name__}. "
            "Pass its residuals to from_residuals."
        )
    if not all(hasattr(results, name) for name in _NEEDED):
        raise PanelDataError(
            "This pyfixest fit keeps no residuals or regressors. Fit it again with lean=False, or "
            "pass its residuals to from_residuals."
        )


def _design(results: Any, table: pd.DataFrame | None) -> LinearDesign:
    weights = np.ravel(results._weights)
    columns = np.asarray(results._X, dtype=float).T / np.sqrt(weights)
    fitted, refit = columns, Refit.EXACT
    if getattr(results, "_is_iv", False):
        instruments = np.asarray(results._Z, dtype=float).T / np.sqrt(weights)
        fitted, refit = first_stage(columns, instruments, weights), Refit.LINEARISED
    # Its regressors have had the effects removed, so a lagged response shows best in the table.
    words = set(re.findall(r"\w+", " ".join(results._coefnames))) | set(results._coefnames)
    raw = pd.DataFrame(index=range(len(weights)))
    if table is not None:
        raw = table[[name for name in table.columns if name in words]].select_dtypes("number")
    return LinearDesign(
        np.ravel(results._Y_untransformed),
        [*raw.columns, *results._coefnames[: len(columns)]],
        np.vstack([raw.to_numpy(float).T, columns]),
        [] if results._fe is None else list(np.asarray(results._fe).T),
        weights,
        refit,
        fitted,
    )


def from_pyfixest(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ResidualData:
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
    elif own is not None:
        frame = own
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
    found = with_design(panel, sample.response, _design(results, frame))
    typical = np.sqrt(np.mean(resid**2) * panel.layout.counts)
    return replace(found, noise=found.noise + _DEMEANING_ERROR * typical)
