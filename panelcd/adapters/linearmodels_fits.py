"""The panel, absorbing and instrumental-variable fits of linearmodels."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from panelcd.adapters.fit_rows import label_frame, label_vector, own_rows
from panelcd.adapters.linear import LinearDesign, first_stage, unsupported, with_design
from panelcd.data.sample import read_arrays
from panelcd.data.tables import as_frame, is_name
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError
from panelcd.estimators.facts import Refit, ResidualData

_PANEL_MODELS = ("PanelOLS", "PooledOLS", "RandomEffects", "FirstDifferenceOLS")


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
    )


def _from_panel_model(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ResidualData:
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
    return with_design(sample.panel, sample.response, _panel_design(results.model, index))


def _absorbing_design(model: Any, names: list[Any]) -> LinearDesign:
    absorbed = model._absorb_inter
    exog = np.hstack(
        [
            model.exog.ndarray,
            np.asarray(absorbed.cont, dtype=float).reshape(len(model.exog.ndarray), -1),
        ]
    )
    groups = [values.cat.codes.to_numpy() for _, values in absorbed.cat.items()]
    # Interactions are slopes by group, which are not rebuilt here.
    refit = Refit.UNKNOWN if model._interaction_list else Refit.EXACT
    names = [*names, *absorbed.cont.columns]
    return LinearDesign(
        model.dependent.ndarray, names, exog.T, groups, model.weights.ndarray, refit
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
    return replace(design, refit=Refit.LINEARISED, fitted_columns=np.vstack([exog, fitted]))


def _from_rows(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ResidualData:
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
            row_labels=resid.index, missing_row_idx=dropped, xnames=design.names, orig_exog=kept
        ),
    )
    names = [name for name in (entity, time) if name is not None and is_name(name)]
    frame = label_frame(like_statsmodels, len(resid), names, data)
    entity = label_vector(like_statsmodels, entity, frame.index, "entity")
    time = label_vector(like_statsmodels, time, frame.index, "time")
    sample = read_arrays(
        pd.Series(resid.to_numpy(), name="resid"), None, entity, time, "drop", freq, frame
    )
    panel = sample.panel
    if not len(frame.columns):
        panel = replace(panel, table=own_rows(like_statsmodels, len(resid), data))
    if len(dropped):
        panel = panel.noting(f"The fit dropped {count(len(dropped), 'row')} with missing values.")
    return with_design(panel, sample.response, design)


def from_linearmodels(results: Any, entity: Any, time: Any, data: Any, freq: Any) -> ResidualData:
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
