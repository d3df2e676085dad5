"""Take the residuals of a model that statsmodels or linearmodels has fitted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.design import design_from_columns
from panelcd.data.fit_rows import label_frame, label_vector
from panelcd.data.formula import Formula
from panelcd.data.panel import Panel
from panelcd.data.regressors import lagged_response
from panelcd.data.sample import read_arrays
from panelcd.data.tables import as_series, check_length, column, is_name
from panelcd.errors import PanelDataError, count, listing, show
from panelcd.estimators.base import ResidualData, UnitProjection
from panelcd.estimators.common import CommonProjection
from panelcd.estimators.orthogonal import factorize
from panelcd.raw import residuals_only
from panelcd.residuals import PanelResiduals

_PEARSON = {"GLM", "GEE", "BinaryModel", "Poisson"}
_LINEAR = {"RegressionModel", "RLM", "MixedLM"}
_TIME_SERIES = {"MLEModel", "AutoReg"}
_SEVERAL_PER_ROW = {"MultinomialModel", "OrdinalGEE", "NominalGEE"}
_LINEARMODELS = ("PanelOLS", "PooledOLS", "RandomEffects", "FirstDifferenceOLS")


def _kinds(model: Any) -> set[str]:
    return {kind.__name__ for kind in type(model).__mro__}


def _unsupported(results: Any) -> PanelDataError:
    name = type(getattr(results, "model", results)).__name__
    if "Regularized" in type(results).__name__:
        name = f"a penalised {name}"
    if hasattr(results, "fit") and not hasattr(results, "params"):
        return PanelDataError(f"This {name} is not fitted yet. Pass the result of its .fit().")
    return PanelDataError(
        f"from_results cannot read one residual per unit and period from {name}. It takes "
        "statsmodels OLS, WLS, GLS, RLM, GLM, GEE, MixedLM, Logit and Probit results, linearmodels "
        f"{', '.join(_LINEARMODELS)}, or a dict of one fit per unit. Otherwise use from_residuals."
    )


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


def _statsmodels_residuals(results: Any, allowed: set[str]) -> tuple[Array, Array | None]:
    """Return the residuals, and the response where it is on their scale."""
    kinds = _kinds(getattr(results, "model", None))
    if kinds & _SEVERAL_PER_ROW or not kinds & allowed:
        raise _unsupported(results)
    if results.model.endog is None:
        raise PanelDataError("This fit's data were removed with remove_data(). Fit it again.")
    pearson = bool(kinds & _PEARSON)
    if "MixedLM" in kinds:
        values = _mixed_residuals(results)
    else:
        values = np.asarray(getattr(results, "resid_pearson" if pearson else "resid", None), float)
    if values.ndim != 1:
        raise _unsupported(results)
    return values, None if pearson else np.ravel(results.model.endog)[-len(values) :]


def _lagged(
    panel: Panel, response: Any, names: Any, columns: Array, formula: Any = None
) -> str | None:
    found = lagged_response(panel.layout, panel.arrange(np.ravel(response)), names, list(columns))
    if found is None and isinstance(formula, str) and "shift" in formula:
        try:
            return Formula(formula, {}).lagged_response
        except PanelDataError:
            return None
    return found


def _spans_periods(panel: Panel, projection: CommonProjection, n_columns: int) -> bool:
    """Tell whether the regressors hold a dummy for each period."""
    layout = panel.layout
    if n_columns < layout.n_periods or layout.n_periods < 3:
        return False
    arbitrary = np.sin(np.arange(1.0, layout.n_periods + 1) ** 2)[layout.period]
    return bool(np.abs(projection.residuals(arbitrary)).max() < 1e-7)


def _refitting(found: ResidualData, projection: CommonProjection | UnitProjection) -> ResidualData:
    """Let the bootstrap refit the model itself, instead of only demeaning."""
    own = projection if isinstance(projection, UnitProjection) else None
    return replace(
        found,
        projection=projection,
        slopes="common" if own is None else "unit",
        unit_projection=own,
        refit_note=None,
    )


def _from_statsmodels(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ResidualData:
    if _kinds(getattr(results, "model", None)) & _TIME_SERIES:
        raise PanelDataError(
            "This is a fit to a single time series. Fit one per unit, and pass them as a dict "
            "from unit to result."
        )
    values, response = _statsmodels_residuals(results, _PEARSON | _LINEAR)
    model = results.model
    names = [name for name in (entity, time) if name is not None and is_name(name)]
    frame = label_frame(model, len(values), names, data)
    entity, time = (
        label_vector(model, given, frame.index, role)
        for role, given in (("entity", entity), ("time", time))
    )
    sample = read_arrays(pd.Series(values, name="resid"), None, entity, time, "drop", freq, frame)
    panel = sample.panel
    notes = []
    if dropped := len(getattr(model.data, "missing_row_idx", ())):
        notes.append(f"The fit dropped {count(dropped, 'row')} with missing values.")
    if response is None:
        notes.append("These are Pearson residuals; the tests' theory is for linear models.")
    panel = panel.noting(*notes)
    columns = panel.arrange(np.array(model.exog, dtype=float).T)
    projection = CommonProjection(columns)
    found = replace(
        residuals_only(
            panel, sample.response, None if response is None else panel.arrange(response)
        ),
        time_effects=_spans_periods(panel, projection, len(columns)),
        lagged_response=_lagged(
            panel, model.endog, model.data.xnames, columns, getattr(model, "formula", None)
        ),
    )
    return _refitting(found, projection) if "OLS" in _kinds(model) else found


def _from_linearmodels(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ResidualData:
    model = results.model
    kind = type(model).__name__
    if kind == "BetweenOLS":
        raise PanelDataError(
            "BetweenOLS fits the units' means, so it has no residual per unit and period. Use "
            "PanelOLS, PooledOLS or RandomEffects."
        )
    if kind not in _LINEARMODELS:
        raise _unsupported(results)
    resid = results.resids
    for role, given, level in zip(
        ("entity", "time"), (entity, time), resid.index.names, strict=True
    ):
        if data is not None or (given is not None and (not is_name(given) or given != level)):
            raise PanelDataError(
                f"A linearmodels fit carries its own labels, {listing(resid.index.names)}. Leave "
                f"out {'data' if data is not None else role}."
            )
    index = resid.index
    labels = [pd.Series(index.get_level_values(level), index=index) for level in (0, 1)]
    sample = read_arrays(resid, None, labels[0], labels[1], "drop", freq)
    panel = sample.panel
    rows = model.dependent.dataframe.index.get_indexer(index)
    response = np.asarray(model.dependent.values2d)[rows, 0]
    columns = panel.arrange(np.asarray(model.exog.values2d)[rows].T)
    found = replace(
        residuals_only(panel, sample.response, panel.arrange(response)),
        lagged_response=_lagged(panel, response, list(model.exog.vars), columns),
        time_effects=bool(getattr(model, "time_effects", False)),
    )
    if kind not in ("PanelOLS", "PooledOLS"):
        return found
    layout = panel.layout
    groups = [layout.unit] * getattr(model, "entity_effects", False) + [
        layout.period
    ] * found.time_effects
    if getattr(model, "other_effects", False):
        others = panel.arrange(np.asarray(model._other_effect_cats.values2d)[rows].T)
        groups += [pd.factorize(codes)[0] for codes in others]
    weights = panel.arrange(np.asarray(model.weights.values2d)[rows, 0])
    projection = CommonProjection(columns, groups, weights if np.ptp(weights) else None)
    with_factors = None
    if found.time_effects:
        slopes = results.params.reindex(model.exog.vars, fill_value=0.0).to_numpy()
        with_factors = panel.arrange(response) - slopes @ columns
    return _refitting(replace(found, with_factors=with_factors), projection)


def _unit_times(unit: Any, results: Any, n_resid: int, time: Any, data: Any) -> pd.Series:
    """Find the period of each residual of one unit's fit."""
    model = results.model
    n_fitted = len(model.data.endog)
    if time is not None and not is_name(time):
        times = as_series(time, "time")
        check_length(times, n_fitted, f"time, for the unit {show(unit)},")
    elif time is not None:
        times = column(label_frame(model, n_fitted, [time], data), time)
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


def _from_dict(
    fits: Mapping[Any, Any], entity: Any, time: Any, data: Any, freq: Any
) -> ResidualData:
    if not is_name(entity):
        raise PanelDataError(
            "The dict's keys are the units, so entity can only be a name for them."
        )
    if len(fits) < 2:
        raise PanelDataError("The dict needs the fits of at least two units.")
    parts, times, magnitudes, n_burned = [], [], [], 0
    for unit, results in fits.items():
        values, response = _statsmodels_residuals(results, _PEARSON | _LINEAR | _TIME_SERIES)
        # The first residuals of an integrated model are levels, not errors.
        burn = max(
            getattr(results, name, 0) or 0 for name in ("loglikelihood_burn", "nobs_diffuse")
        )
        n_burned += burn
        parts.append(values[burn:])
        magnitudes.append(parts[-1] if response is None else response[burn:])
        times.append(_unit_times(unit, results, len(parts[-1]), time, data))
    units = pd.Index(list(fits), tupleize_cols=False).repeat([len(part) for part in parts])
    labels = pd.Series(units, name=entity or "entity"), pd.concat(times, ignore_index=True)
    sample = read_arrays(
        pd.Series(np.concatenate(parts), name="resid"), None, *labels, "drop", freq
    )
    panel = sample.panel
    if n_burned:
        note = f"Dropped {count(n_burned, 'residual')} from the models' start-up periods."
        panel = panel.noting(note)
    found = residuals_only(panel, sample.response, panel.arrange(np.concatenate(magnitudes)))
    models = [results.model for results in fits.values()]
    if any(_kinds(model) & _TIME_SERIES for model in models):
        return replace(found, lagged_response="the models' own lags", unit_projection=None)
    if (
        not all("OLS" in _kinds(model) for model in models)
        or len({model.exog.shape[1] for model in models}) > 1
    ):
        return found
    columns = panel.arrange(np.vstack([model.exog for model in models]).astype(float).T)
    design = design_from_columns(models[0].data.xnames, list(columns))
    constant = design.constant is not None
    projection = UnitProjection(
        panel.layout, factorize(panel.layout, design.columns, constant)[0], constant
    )
    lagged = _lagged(panel, np.concatenate(magnitudes), design.names, columns)
    return _refitting(replace(found, lagged_response=lagged), projection)


def from_results(
    results: Any, entity: Any = None, time: Any = None, *, data: Any = None, freq: Any = None
) -> PanelResiduals:
    """
    Take the residuals of a fitted model, for testing.

    Parameters
    ----------
    results : fitted result or dict
        A statsmodels OLS, WLS, GLS, RLM, GLM, GEE, MixedLM, Logit or Probit result; a
        linearmodels PanelOLS, PooledOLS, RandomEffects or FirstDifferenceOLS result; or a
        dict from unit to statsmodels result, which may also be ARIMA or AutoReg.
    entity, time : str or array_like, optional
        Names to look up in the fit's own data, or the labels themselves. Left out, they
        are the two levels of the data's MultiIndex.
    data : DataFrame, optional
        Where to look up the names, for a fit that keeps no table.
    freq : int or str, optional
        The time step, as in `PanelRegression`.

    Returns
    -------
    PanelResiduals

    Raises
    ------
    PanelDataError
        If it cannot be established which row each residual belongs to.

    Notes
    -----
    GLM, GEE, Logit and Probit give Pearson residuals, and the linear models their
    unweighted ones. After OLS or fixed effects, `PanelResiduals.bootstrap_lm` refits that
    model; elsewhere it only demeans, and says so.

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm, statsmodels.formula.api as smf
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> ols = smf.ols("invest ~ value + capital + C(firm)", df).fit()
    >>> round(panelcd.from_results(ols, entity="firm", time="year").mean_corr, 3)
    0.176
    """
    if isinstance(results, PanelResiduals):
        return results
    if isinstance(results, Mapping):
        return PanelResiduals(_from_dict(results, entity, time, data, freq))
    if type(results).__module__.startswith("linearmodels") and hasattr(results, "model"):
        return PanelResiduals(_from_linearmodels(results, entity, time, data, freq))
    return PanelResiduals(_from_statsmodels(results, entity, time, data, freq))
