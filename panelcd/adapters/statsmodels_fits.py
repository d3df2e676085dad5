"""One statsmodels fit to a whole panel."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Data, Freq, RowLabel
from panelcd.adapters.agreement import Variable
from panelcd.adapters.design import Claims, Equation, LinearDesign
from panelcd.adapters.fit_rows import FitRows, design_variables, labelled
from panelcd.adapters.linear import first_stage, unsupported, with_design
from panelcd.adapters.origin import ForeignFit
from panelcd.errors import PanelDataError
from panelcd.estimators.specification import Refit

_WITH_DISPERSION = {"NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson"}
_PEARSON = {"GLM", "GEE", "BinaryModel", "Poisson", *_WITH_DISPERSION}
_LINEAR = {"RegressionModel", "RLM", "MixedLM", "IV2SLS"}
_TIME_SERIES = {"MLEModel", "AutoReg"}
_LOSSES = {"RLM": "robust loss", "QuantReg": "quantile loss", "GEE": "working correlation"}
# A column's scores add up to this many standard errors if its coefficient is not free, and to
# less than the second if it is.
_NOT_FREE, _FREE = 0.1, 0.01
_SEVERAL_PER_ROW = {"MultinomialModel", "OrdinalGEE", "NominalGEE"}


def _kinds(model: Any) -> set[str]:
    return {kind.__name__ for kind in type(model).__mro__}


def _is_least_squares(model: Any) -> bool:
    """Tell a Gaussian GLM with the identity link."""
    if "GLM" not in _kinds(model) or "GEE" in _kinds(model):
        return False
    link = type(model.family.link).__name__.casefold()
    return type(model.family).__name__ == "Gaussian" and link == "identity"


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
    if _is_least_squares(results.model):
        return np.asarray(results.resid_response, float), True
    if "MixedLM" in kinds:
        values = _mixed_residuals(results)
    else:
        values = np.asarray(getattr(results, "resid_pearson" if pearson else "resid", None), float)
    if values.ndim != 1:
        raise unsupported(results)
    return (np.nan_to_num(values), False) if pearson else (values, True)  # 0/0 is a perfect fit


def _likelihood(results: Any, columns: Array) -> Equation:
    """Take each row's derivatives from the model, with the observed Hessian."""
    model, params, kinds = results.model, np.asarray(results.params, float), _kinds(results.model)
    extremes: tuple[float, ...] = (0.0, 1.0) if "BinaryModel" in kinds else (0.0,)
    if kinds & _WITH_DISPERSION:
        scores = model.score_obs(params).T
        score = np.sum(scores[: len(columns)] * columns, axis=0) / (
            np.sum(columns**2, axis=0) + 1e-300
        )
        rough = np.ravel(results.predict()) ** 2 / np.ravel(results.predict(which="var"))
        bread, other = -model.hessian(params), scores[len(columns) :]
        return Equation.of_likelihood(
            score, rough, bread=bread, other_scores=other, extremes=extremes
        )
    if "GLM" not in kinds:
        curvature = np.abs(model.hessian_factor(params))
        return Equation.of_likelihood(model.score_factor(params), curvature, extremes=extremes)
    family = type(model.family).__name__
    extremes = {"Binomial": (0.0, 1.0), "Gaussian": ()}.get(family, extremes)
    score = model.score_factor(params, scale=1)
    observed, expected = (model.hessian_factor(params, 1, kind) for kind in (True, False))
    observed = np.where(expected > 0, observed, 0.0)  # statsmodels divides by a weight of zero
    if (observed >= 0.01 * expected).all():
        return Equation.of_likelihood(score, observed, extremes=extremes)
    # Rows that bend the wrong way can be no weights.
    bread = columns * observed @ columns.T
    return Equation.of_likelihood(score, expected, bread=bread, extremes=extremes)


def _plain_design(results: Any, design: LinearDesign) -> tuple[LinearDesign, bool]:
    """Add what the kind of model has, and say whether it solves an equation that we know."""
    model, kinds, size = results.model, _kinds(results.model), len(design.response)
    if "IV2SLS" in kinds:
        fitted = first_stage(design.columns, np.asarray(model.instrument, dtype=float).T, None)
        return design.instrumented(design.columns, fitted), True
    if kinds & _TIME_SERIES:
        return replace(design, refit=Refit.UNKNOWN), False  # their trends are not in exog
    if "MixedLM" in kinds:
        slopes = model.k_vc or (model.exog_re is not None and np.ptp(model.exog_re, axis=0).any())
        features = ("random effects", *(["random slopes or variance components"] if slopes else []))
        refit = Refit.UNKNOWN if slopes else Refit.LINEARISED
        return replace(
            design, groups={"groups": model.groups}, refit=refit, features=features
        ), False
    if "WLS" in kinds:
        return replace(
            design, weights=np.broadcast_to(model.weights, size), refit=Refit.EXACT
        ), True
    if type(model).__name__ == "GLS" and np.ndim(model.sigma) < 2:
        weights = None if model.sigma is None else 1 / np.broadcast_to(model.sigma, size)
        return replace(design, weights=weights, refit=Refit.EXACT), True
    if "GLM" in kinds:
        counts = np.asarray(model.freq_weights, float)
        design = replace(design, weights=counts * np.asarray(model.var_weights), frequencies=counts)
    if _is_least_squares(model):
        response = design.response - model._offset_exposure
        return replace(design, response=response, refit=Refit.EXACT, why_no_refit=None), True
    if kinds & _PEARSON and "GEE" not in kinds:
        return replace(design, equation=_likelihood(results, design.columns)), True
    own = [text for kind, text in _LOSSES.items() if kind in kinds]
    return replace(design, features=(*own,) or ("covariance of the errors",)), False


def _free_columns(design: LinearDesign, resid: Array) -> Array:
    """Mark the columns whose coefficients no penalty or constraint holds, by their scores."""
    equation = design.equation or Equation(resid, design.weights)
    scores = equation.resid * (1.0 if equation.weights is None else equation.weights)
    columns = design.columns if design.fitted_columns is None else design.fitted_columns
    squares, typical = columns**2, np.median(np.abs(scores)) + 1e-8 * np.abs(scores).max()
    # The second part serves rows that are fitted exactly, whose scores are a solver's error.
    sizes = np.sqrt(squares @ scores**2) + 0.01 * typical * np.sqrt(squares.sum(axis=1))
    ratios = np.abs(columns @ scores) / (sizes + 1e-300)
    is_exact = np.abs(resid).max() <= 1e-9 * np.abs(design.response).max()
    return (ratios < _FREE) | (ratios.max(initial=0.0) < _NOT_FREE or is_exact)


def _has_converged(results: Any) -> bool:
    report = getattr(results, "mle_retvals", None)
    if report:
        return bool(report.get("converged", True))
    # A GLM with a penalty or constraints gets its flag from a fit of no iterations.
    is_held = hasattr(results, "constraints") or hasattr(results, "regularized")
    return is_held or bool(getattr(results, "converged", True))


def read_design(results: Any, resid: Array) -> LinearDesign:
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
        name=type(model).__name__,
        response_name=model.endog_names if isinstance(model.endog_names, Hashable) else "y",
        why_no_refit=None if kinds & _LINEAR else "it is not a linear regression",
    )
    with np.errstate(all="ignore"):  # as in a perfect prediction, or a negative variance
        design, is_known = _plain_design(results, design)
        if not is_known:
            return design
        free = _free_columns(design, resid)
        if not free.all():
            if not _has_converged(results):
                return replace(design, converged=False)
            fitted = columns if design.fitted_columns is None else design.fitted_columns
            fitted = fitted * free[:, None]
            features = ("penalty or constraints",)
            return replace(design, fitted_columns=fitted, refit=Refit.LINEARISED, features=features)
        kind = getattr(results, "cov_type", "nonrobust")
        errors = {"nonrobust": "classical", "cluster": "clustered"}.get(kind, kind)
        try:
            own = results.params, results.bse, results.conf_int()
        except ValueError:  # its Hessian could not be inverted
            own = results.params, results.params * np.nan, np.zeros((len(results.params), 2))
        params, std_err, bounds = (np.asarray(values)[: len(names)] for values in own)
        return replace(design, claims=Claims.read(names, params, std_err, bounds, errors))


def fit_rows(model: Any, design: LinearDesign) -> FitRows:
    """Collect what a model knows of its rows."""
    data, size = model.data, len(design.response)
    index, exog, formula = data.row_labels, data.orig_exog, getattr(model, "formula", None)
    endog = getattr(data, "orig_endog", None)
    has_name = isinstance(endog, pd.DataFrame) and endog.shape[1] == 1
    has_name |= isinstance(endog, pd.Series) and endog.name is not None
    variables = design_variables(
        replace(design, response=model.endog),  # as it was before any offset
        has_name,
        isinstance(exog, pd.DataFrame) or getattr(exog, "name", None) is not None,
    )
    offsets = [np.asarray(getattr(model, name, None)) for name in ("offset", "exposure")]
    return FitRows(
        [*variables, *(Variable(None, one * 1.0) for one in offsets if one.ndim == 1)],
        index if index is not None and len(index) == size else None,
        getattr(data, "missing_row_idx", ()),
        getattr(data, "frame", None),
        exog if isinstance(exog, pd.DataFrame) and len(exog) == size else None,
        formula if isinstance(formula, str) else None,
    )


def from_statsmodels(
    results: Any, entity: RowLabel, time: RowLabel, data: Data | None, freq: Freq, repeated: bool
) -> ForeignFit:
    """Label a fit's residuals, and measure it."""
    if is_time_series(results):
        raise PanelDataError(
            "This is a fit to a single time series. Fit one per unit, and pass them as a dict "
            "from unit to result."
        )
    values, on_scale = read_residuals(results)
    design = replace(read_design(results, values), is_pearson=not on_scale)
    sample = labelled(fit_rows(results.model, design), values, entity, time, data, freq, repeated)
    return with_design(sample, design, freq)
