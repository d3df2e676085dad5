"""The fits of pyfixest. It has no public access to its design, so that is checked."""

from __future__ import annotations

import re
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from panelcd._typing import Array, Data, Freq
from panelcd.adapters.agreement import Variable
from panelcd.adapters.design import Claims, Equation, LinearDesign
from panelcd.adapters.fit_rows import FitRows, design_variables, labelled
from panelcd.adapters.linear import first_stage, with_design
from panelcd.adapters.origin import ForeignFit
from panelcd.data.tables import is_name, unknown_column
from panelcd.errors import PanelDataError
from panelcd.estimators.specification import Refit

_NEEDED = ("_u_hat", "_X", "_Y_untransformed", "_weights", "_coefnames", "_fe")
OLDEST = (0, 29)
_FORMULAS = "pyfixest.estimation.formula.model_matrix"
_NOT_REBUILT = "its regressors cannot be rebuilt, for which from_results needs data="
_NONLINEAR = ("fepois", "feglm-logit", "feglm-probit")


def _refuse_unreadable(results: Any) -> None:
    version = getattr(sys.modules["pyfixest"], "__version__", "")
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if numbers and numbers < OLDEST:
        raise PanelDataError(
            f"This is pyfixest {version}, and the oldest that from_results reads is "
            f"{'.'.join(map(str, OLDEST))}. Upgrade it, or pass the residuals to from_residuals."
        )
    if hasattr(results, "all_fitted_models"):
        raise PanelDataError("This holds several pyfixest fits. Pick one with .fetch_model(0).")
    if type(results).__name__ == "FeolsCompressed":
        raise PanelDataError(
            "This fit has one residual for each group of like rows, and none for each unit and "
            "period. Fit it again with use_compression=False."
        )
    method = getattr(results, "_method", type(results).__name__)
    if method not in ("feols", "feglm-gaussian", *_NONLINEAR):
        raise PanelDataError(
            "Of pyfixest's fits, from_results takes those of feols, fepois and feglm, and this one "
            f"is {method!r}. Fit the model with those, or pass its residuals to from_residuals."
        )
    if not all(hasattr(results, name) for name in _NEEDED):
        raise PanelDataError(
            "This pyfixest fit keeps no residuals or regressors. Fit it again with lean=False, or "
            "pass its residuals to from_residuals."
        )


def _evaluated(results: Any, table: pd.DataFrame | None) -> Array | None:
    """
    Evaluate the fit's regressors on a table, with what scale() or bs() learned in the fit.

    None if the table lacks a variable.
    """
    names = list(results._coefnames)
    if table is None:
        return None
    if all(name in table.columns for name in names):
        return table[names].to_numpy(float).T
    specs, own = getattr(results, "_model_spec", None), sys.modules.get(_FORMULAS)  # new in 0.50
    if specs is None:
        return None
    spec = (specs.fml_second_stage if own is None else specs.second_stage).rhs
    transforms = {} if own is None else {"log": own.log, "i": own.factor_interaction}
    context = {**transforms, **(getattr(results, "_context", None) or {})}
    # The levels that i() has stored lack its ref, so categories are encoded afresh.
    spec = spec.update(encoder_state={}, structure=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fit has given them
        try:
            found = spec.get_model_matrix(table.reset_index(drop=True), context=context)
        except (ValueError, sys.modules["formulaic"].errors.FormulaicError):
            return None
    is_whole = len(found) == len(table) and set(names) <= set(found.columns)
    return found[names].to_numpy(float).T if is_whole else None


def _raw_columns(results: Any, table: Any, cleared: Array, weights: Array) -> Array | None:
    """Recover the regressors as they were before the effects were removed, if that can be done."""
    if results._fe is None or not len(cleared):
        return cleared
    for source in (getattr(results, "_data", None), table):
        raw = _evaluated(results, source)
        if raw is None or raw.shape != cleared.shape:
            continue
        # What the effects removed is orthogonal to what they left.
        products, squares = (cleared * weights) @ (raw - cleared).T, (cleared**2) @ weights
        sizes = np.sqrt(squares) + 0.01 * np.sqrt(raw**2 @ weights)
        if (np.abs(products) <= 1e-3 * np.outer(np.sqrt(squares), sizes)).all():
            return raw
    return None


def _likelihood(results: Any, response: Array, weights: Array) -> tuple[Array, Equation]:
    """Give the Pearson residuals, and each row's derivatives with the observed Hessian."""
    mean, is_count = np.ravel(results._Y_hat_response), results._method == "fepois"
    variance = np.maximum(mean if is_count else mean * (1 - mean), 1e-300)
    score, curvature = response - mean, variance
    if results._method == "feglm-probit":
        sign, index = 2 * response - 1, np.ravel(results._Y_hat_link)
        score = sign * np.exp(stats.norm.logpdf(index) - stats.norm.logcdf(sign * index))
        curvature = score * (score + index)
    extremes = (0.0,) if is_count else (0.0, 1.0)
    equation = Equation.of_likelihood(weights * score, weights * curvature, extremes=extremes)
    # A frequency counts copies of a row, and is no part of its variance.
    precision = 1.0 if getattr(results, "_weights_type", "") == "fweights" else weights
    return (response - mean) * np.sqrt(precision / variance), equation


def _effects(results: Any) -> dict[str, Array]:
    """Give each set's codes under the formula's name for it. pyfixest may reorder the sets."""
    written = [name.strip() for name in str(results._fixef).split("+")]
    spellings = {re.sub(r"\W+", "_", name): name for name in written}
    found, table = {}, pd.DataFrame(results._fe)
    if isinstance(results._fe, np.ndarray):  # fepois and feglm keep the names with the counts
        table.columns = results._k_fe.index
    for name, codes in table.items():
        name = re.sub(r"^(?:__fixed_effect__|factorize)\((.*)\)$", r"\1", str(name))
        found[spellings.get(re.sub(r"\W+", "_", name), name)] = codes.to_numpy()
    return found


def _design(results: Any) -> tuple[Array, LinearDesign]:
    """Give the residuals, and the design with its regressors cleared of the effects."""
    roots, is_linear = np.sqrt(np.ravel(results._weights)), results._method == "feols"
    cleared = np.asarray(results._X, dtype=float).T / roots
    given, names = getattr(results, "_weights_df", None), list(results._coefnames[: len(cleared)])
    weights = np.ones(len(roots)) if given is None else np.ravel(given) * 1.0
    if is_linear:
        resid, response = np.ravel(results.resid()), np.ravel(results._Y_untransformed)
    else:
        resid = np.ravel(results._u_hat_response)
        response = np.round(resid + np.ravel(results._Y_hat_response), 10)
    kind = results._vcov_type_detail
    errors = {"iid": "classical", "CRV1": "clustered", "hetero": "robust"}.get(kind, kind)
    df = float(results._df_t) if is_linear and names else np.inf
    own = (np.ravel(getattr(results, name, ()))[: len(names)] for name in ("_beta_hat", "_se"))
    design = LinearDesign(
        response,
        names,
        cleared,
        _effects(results),
        weights,
        fitted_columns=cleared,
        kind="this pyfixest fit",
        name=results._method,
        response_name=results._depvar,
        frequencies=weights if getattr(results, "_weights_type", "") == "fweights" else None,
        claims=Claims(names, next(own), next(own), errors, df),
    )
    if getattr(results, "_is_iv", False):
        instruments = np.asarray(results._Z, dtype=float).T / roots
        return resid, design.instrumented(cleared, first_stage(cleared, instruments, weights))
    if results._method not in _NONLINEAR:
        return resid, design
    resid, equation = _likelihood(results, response, weights)
    why = "it is not a linear regression"
    design = replace(design, refit=Refit.LINEARISED, equation=equation, why_no_refit=why)
    return resid, replace(design, is_pearson=True)


def from_pyfixest(
    results: Any, entity: Any, time: Any, data: Data | None, freq: Freq, repeated: bool
) -> ForeignFit:
    """Label a fit's residuals, and measure it."""
    _refuse_unreadable(results)
    (resid, design), own = _design(results), getattr(results, "_data", None)
    names = [name for name in (entity, time) if name is not None and is_name(name)]
    if data is None and own is not None and is_name(entity) and is_name(time):
        absent = [name for name in names if name not in own.columns]
        if absent or not names:
            cause = unknown_column(own, absent[0]) if absent else "Name entity and time."
            raise PanelDataError(
                f"{cause} pyfixest drops the index: to use that, pass the table as data=."
            )
    # It numbers its rows afresh, so the user's are found by position.
    separated = np.ravel(getattr(results, "na_index", ())).astype(int).tolist()
    split = results._sample_split_var
    # Regressors that were cleared of the effects are like no column, but their raw ones are kept.
    known = design_variables(replace(design, names=[]) if design.groups else design)
    rows = FitRows(
        [*known, *(Variable(name, codes, True, True) for name, codes in design.groups.items())],
        dropped=sorted({*results._na_index, *separated}),
        used=own,
        formula=results._fml,
        part=None if split is None else (split, results._sample_split_value),
    )
    sample = labelled(rows, resid, entity, time, data, freq, repeated)
    raw = _raw_columns(results, sample.panel.table, design.columns, np.ravel(results._weights))
    if raw is not None:
        design = replace(design, columns=raw)
    else:
        why = design.why_no_refit or _NOT_REBUILT
        design = replace(design, why_no_refit=why, has_raw_columns=False)
    fit = with_design(sample, design, freq)
    specification = fit.data.specification
    if raw is not None or specification.dynamics is None:
        return fit
    # Regressors that the effects were removed from follow a response that they were too.
    cleared = fit.data.panel.arrange(np.ravel(results._Y) / np.sqrt(np.ravel(results._weights)))
    past = replace(specification.dynamics, response=cleared).name
    specification = replace(specification, dynamics=replace(specification.dynamics, declared=past))
    return replace(fit, data=replace(fit.data, specification=specification))
