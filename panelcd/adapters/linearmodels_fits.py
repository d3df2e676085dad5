"""The panel, absorbing and instrumental-variable fits of linearmodels."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from panelcd.adapters.design import HAS_INSTRUMENTS, Claims, LinearDesign
from panelcd.adapters.fit_rows import checked_labels, label_frame, own_rows
from panelcd.adapters.linear import first_stage, unsupported, with_design
from panelcd.adapters.origin import ForeignFit
from panelcd.data.sample import read_arrays
from panelcd.data.tables import as_frame, is_name
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError
from panelcd.estimators.specification import Refit

_PANEL_MODELS = ("PanelOLS", "PooledOLS", "RandomEffects", "FirstDifferenceOLS")


def _named(design: LinearDesign, results: Any) -> LinearDesign:
    """Add what the fit is called, and what it reports."""
    model, claims = results.model, None
    kind, dependent = type(model).__name__, model.dependent
    if kind != "RandomEffects":
        errors = str(getattr(results, "cov_type", None) or results._cov_type).lower()
        with np.errstate(all="ignore"):  # two-way clustering can give a negative variance
            figures = results.params, results.std_errors, results.conf_int()
        claims = Claims.read(results.params.index, *figures, errors)
    name = (dependent.vars if kind in _PANEL_MODELS else dependent.cols)[0]
    return replace(design, kind=f"linearmodels' {kind}", response_name=name, claims=claims)


def _panel_design(model: Any, index: pd.MultiIndex) -> LinearDesign:
    kind = type(model).__name__
    dependent, exog = model.dependent, model.exog
    rows = dependent.dataframe.index.get_indexer(index)
    weights = np.asarray(model.weights.values2d)[rows, 0]
    groups = [index.codes[0]] * (getattr(model, "entity_effects", False) or kind == "RandomEffects")
    groups += [index.codes[1]] * getattr(model, "time_effects", False)
    if getattr(model, "other_effects", False):
        groups += list(np.asarray(model._other_effect_cats.values2d)[rows].T)
    if kind == "FirstDifferenceOLS":
        dependent, exog = dependent.first_difference(), exog.first_difference()
        rows = dependent.dataframe.index.get_indexer(index)
    exact = kind in ("PanelOLS", "PooledOLS") or (
        kind == "FirstDifferenceOLS" and not np.ptp(weights)
    )
    return LinearDesign(
        np.asarray(dependent.values2d)[rows, 0],
        list(model.exog.vars),
        np.asarray(exog.values2d)[rows].T,
        groups,
        weights,
        Refit.EXACT if exact else Refit.LINEARISED,
        in_differences=kind == "FirstDifferenceOLS",
    )


def _from_panel_model(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ForeignFit:
    resid = results.resids
    index = resid.index
    for role, given, level in zip(("entity", "time"), (entity, time), index.names, strict=True):
        if given is not None and (not is_name(given) or given != level):
            raise PanelDataError(
                "A linearmodels fit carries its own labels, "
                f"{listing(index.names)}. Leave out {role}."
            )
    labels = [pd.Series(index.get_level_values(level), index=index) for level in (0, 1)]
    table = None
    if data is not None:  # only to look groups up in
        table = as_frame(data)
        if all(name in table.columns for name in index.names):
            table = table.set_index(list(index.names), drop=False)
        if (
            table.index.nlevels != 2
            or not table.index.is_unique
            or not index.isin(table.index).all()
        ):
            raise PanelDataError(
                f"data must have one row for each {listing(index.names)} of the fit."
            )
        table = table.reindex(index)
    sample = read_arrays(resid, None, labels[0], labels[1], "drop", freq, table)
    return with_design(sample, _named(_panel_design(results.model, index), results), freq)


def _absorbing_design(model: Any, names: list[Any]) -> LinearDesign:
    absorbed, exog, weights = model._absorb_inter, model.exog.ndarray.T, model.weights.ndarray
    slopes = np.asarray(absorbed.cont, dtype=float).reshape(len(weights), -1).T
    groups = [values.cat.codes.to_numpy() for _, values in absorbed.cat.items()]
    # Interactions are slopes by group, which are not rebuilt here.
    refit, fitted = Refit.UNKNOWN if model._interaction_list else Refit.EXACT, None
    if model._interaction_list or len(groups) > 2:
        cleared = model.absorbed_exog
        exog, names = exog[[names.index(name) for name in cleared]], list(cleared)
        fitted = np.vstack([cleared.to_numpy().T / np.sqrt(weights.T), slopes])
    return LinearDesign(
        model.dependent.ndarray,
        [*names, *absorbed.cont.columns],
        np.vstack([exog, slopes]),
        groups,
        weights,
        refit,
        fitted,
        why_no_refit="it absorbs slopes by group" if model._interaction_list else None,
    )


def _instrumented_design(model: Any, names: list[Any]) -> LinearDesign:
    exog, endog, weights = (
        model.exog.ndarray.T,
        model.endog.ndarray.T,
        model.weights.ndarray.ravel(),
    )
    names = [*names, *model.endog.cols]
    design = LinearDesign(model.dependent.ndarray, names, np.vstack([exog, endog]), (), weights)
    if not len(endog):
        return design
    fitted = first_stage(endog, np.vstack([exog, model.instruments.ndarray.T]), weights)
    return replace(
        design,
        refit=Refit.LINEARISED,
        fitted_columns=np.vstack([exog, fitted]),
        why_no_refit=HAS_INSTRUMENTS,
    )


def _from_rows(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ForeignFit:
    """Read a fit that knows its rows, but not that they form a panel."""
    model, resid = results.model, results.resids
    absorbing = type(model).__name__ == "AbsorbingLS"
    design = (_absorbing_design if absorbing else _instrumented_design)(
        model, list(model.exog.cols)
    )
    dropped = np.flatnonzero(model._drop_locs)
    # The rows are found as those of a statsmodels fit are.
    kept = pd.DataFrame(model._absorb_inter.cat).set_axis(resid.index) if absorbing else None
    like_statsmodels = SimpleNamespace(
        endog=np.ravel(design.response),
        endog_names=model.dependent.cols[0],
        exog=design.columns.T,
        data=SimpleNamespace(
            row_labels=resid.index,
            made_up_labels=not hasattr(model.dependent.original, "iloc"),
            missing_row_idx=dropped,
            xnames=design.names,
            orig_exog=kept,
        ),
    )
    names = [name for name in (entity, time) if name is not None and is_name(name)]
    frame = label_frame(like_statsmodels, len(resid), names, data)
    table = frame if len(frame.columns) else own_rows(like_statsmodels, len(resid), data)
    labels = checked_labels(like_statsmodels, entity, time, frame.index, table)
    sample = read_arrays(
        pd.Series(resid.to_numpy(), name="resid"), None, labels[0], labels[1], "drop", freq, frame
    )
    panel = replace(sample.panel, table=table)
    if len(dropped):
        panel = panel.noting(f"The fit dropped {count(len(dropped), 'row')} with missing values.")
    return with_design(replace(sample, panel=panel), _named(design, results), freq, (entity, time))


def from_linearmodels(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ForeignFit:
    """Label a fit's residuals, and measure it."""
    kind = type(getattr(results, "model", None)).__name__
    if kind == "BetweenOLS":
        raise PanelDataError(
            "BetweenOLS fits the units' means, so it has no residual per unit and period. Use "
            "PanelOLS, PooledOLS or RandomEffects."
        )
    if kind in _PANEL_MODELS:
        return _from_panel_model(results, entity, time, data, freq)
    if kind in ("AbsorbingLS", "IV2SLS"):
        return _from_rows(results, entity, time, data, freq)
    raise unsupported(results)
