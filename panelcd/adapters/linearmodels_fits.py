"""The panel, absorbing and instrumental-variable fits of linearmodels."""

from __future__ import annotations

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
from panelcd.data.panel import GivenRows
from panelcd.data.sample import read_arrays
from panelcd.data.tables import as_frame, is_name
from panelcd.display.wording import listing
from panelcd.errors import PanelDataError
from panelcd.estimators.influence import Estimation
from panelcd.estimators.specification import Refit

_PANEL_MODELS = ("PanelOLS", "PooledOLS", "RandomEffects", "FirstDifferenceOLS", "FamaMacBeth")


def _named(design: LinearDesign, results: Any) -> LinearDesign:
    """Add what the fit is called, and what it reports."""
    kind, dependent = type(results.model).__name__, results.model.dependent
    errors = str(getattr(results, "cov_type", None) or results._cov_type).lower()
    errors = {"unadjusted": "classical"}.get(errors, errors)
    if kind == "FamaMacBeth":
        errors = "Fama-MacBeth" + (", kernel" if "kernel" in errors else "")
    with np.errstate(all="ignore"):  # two-way clustering can give a negative variance
        figures = results.params, results.std_errors, results.conf_int()
    claims = Claims.read(results.params.index, *figures, errors)
    name = (dependent.vars if kind in _PANEL_MODELS else dependent.cols)[0]
    return replace(
        design, kind=f"linearmodels' {kind}", name=kind, response_name=name, claims=claims
    )


def _panel_design(results: Any, index: pd.MultiIndex) -> LinearDesign:
    model = results.model
    kind, variables = type(model).__name__, (model.dependent, model.exog)

    def by_row(values: Any) -> Array:
        return np.asarray(values.values2d)[values.dataframe.index.get_indexer(index)].T

    weights, groups = by_row(model.weights)[0], {}
    if kind == "FirstDifferenceOLS":  # the variances of the two periods add up
        variables = (model.dependent.first_difference(), model.exog.first_difference())
        changes = by_row(model.weights.first_difference())[0]
        weights = 1 / (1 / weights + 1 / (weights - changes))
    if getattr(model, "entity_effects", False) or kind == "RandomEffects":
        groups[index.names[0] or "entity"] = index.codes[0]
    if getattr(model, "time_effects", False):
        groups[index.names[1] or "time"] = index.codes[1]
    if getattr(model, "other_effects", False):
        others = enumerate(by_row(model._other_effect_cats), 1)
        groups |= {f"other effect {number}": codes for number, codes in others}
    (response,), columns = map(by_row, variables)
    design = LinearDesign(response, list(model.exog.vars), columns, groups, weights)
    if kind == "RandomEffects":
        codes, units = pd.factorize(index.get_level_values(0))
        theta = results.theta.iloc[:, 0].reindex(units).to_numpy() / np.bincount(codes, weights)
        means = np.array([theta * np.bincount(codes, weights * column) for column in columns])
        equation = Equation(results.resids.to_numpy(), weights, columns=columns - means[:, codes])
        return replace(
            design, refit=Refit.LINEARISED, equation=equation, features=("random effects",)
        )
    if kind == "FamaMacBeth":
        resid = response - results.params.to_numpy() @ columns
        equation = Equation(resid, weights, Estimation.FAMA_MACBETH, columns)
        return replace(design, refit=Refit.LINEARISED, equation=equation)
    return replace(design, in_differences=kind == "FirstDifferenceOLS")


def _from_panel_model(
    results: Any, entity: RowLabel, time: RowLabel, data: Data | None, freq: Freq, repeated: bool
) -> ForeignFit:
    resid = results.resids
    if type(results.model).__name__ == "FamaMacBeth":  # some versions weight theirs
        resid = results.idiosyncratic.iloc[:, 0]
    index = resid.index
    if repeated and not index.is_unique:
        raise PanelDataError(
            "linearmodels' panel models do not say which of a unit's rows in a period is which. "
            "Fit the model with AbsorbingLS, statsmodels or pyfixest."
        )
    for role, given, level in zip(("entity", "time"), (entity, time), index.names, strict=True):
        if given is not None and (not is_name(given) or given != level):
            raise PanelDataError(
                "A linearmodels fit carries its own labels, "
                f"{listing(index.names)}. Leave out {role}."
            )
    labels = [pd.Series(index.get_level_values(level), index=index) for level in (0, 1)]
    table, sources = None, [GivenRows(len(index), np.arange(len(index)), index)]
    whole = getattr(results.model.dependent._original, "index", None)  # with any dropped rows
    if isinstance(whole, pd.MultiIndex) and whole.is_unique and index.isin(whole).all():
        sources.append(GivenRows(len(whole), whole.get_indexer(index), whole))
    if data is not None:  # only to look groups up in
        table = frame = as_frame(data)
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
        sources.append(GivenRows(len(frame), table.index.get_indexer(index), frame.index))
        table = table.reindex(index)
    sample = read_arrays(resid, None, labels[0], labels[1], "drop", freq, table)
    sample = replace(sample, panel=replace(sample.panel, sources=tuple(sources)))
    return with_design(sample, _named(_panel_design(results, index), results), freq)


def _absorbing_design(results: Any) -> LinearDesign:
    model, names = results.model, list(results.params.index)
    absorbed, weights = model._absorb_inter, model.weights.ndarray
    exog = model.exog.ndarray.T[[list(model.exog.cols).index(name) for name in names]]
    slopes = np.asarray(absorbed.cont, dtype=float).reshape(len(weights), -1).T
    groups = {name: values.cat.codes.to_numpy() for name, values in absorbed.cat.items()}
    n_slopes_by_group, fitted = 0, None
    for one in model._interaction_list:
        cells = np.zeros(len(weights), np.intp)
        for _, values in one.cat.items():
            cells = pd.factorize(cells * (len(weights) + 1) + pd.factorize(values)[0])[0]
        if one.cont.shape[1]:  # these are not rebuilt here
            n_slopes_by_group += (cells.max() + 1) * one.cont.shape[1]
        else:
            groups[":".join(map(str, one.cat.columns))] = cells
    if n_slopes_by_group or len(groups) > 2:
        fitted = np.vstack([model.absorbed_exog.to_numpy().T / np.sqrt(weights.T), slopes])
    return LinearDesign(
        model.dependent.ndarray,
        [*names, *absorbed.cont.columns],
        np.vstack([exog, slopes]),
        groups,
        weights,
        fitted_columns=fitted,
        n_uncounted=n_slopes_by_group,
        why_no_refit="it absorbs slopes by group" if n_slopes_by_group else None,
    )


def _instrumented_design(results: Any) -> LinearDesign:
    model = results.model
    exog, endog = model.exog.ndarray.T, model.endog.ndarray.T
    names, columns = [*model.exog.cols, *model.endog.cols], np.vstack([exog, endog]) * 1.0
    weights = model.weights.ndarray.ravel()
    design = LinearDesign(model.dependent.ndarray, names, columns, weights=weights)
    if not len(endog):
        return design
    instruments = np.vstack([exog, model.instruments.ndarray.T])
    fitted = np.vstack([exog, first_stage(endog * 1.0, instruments, weights)])
    kappa = results.kappa
    if kappa != 1:
        bread = (1 - kappa) * (columns * weights) @ columns.T + kappa * (
            fitted * weights
        ) @ fitted.T
        design = replace(design, equation=Equation(results.resids.to_numpy(), weights, bread=bread))
    return design.instrumented(columns, fitted)


def _from_rows(
    results: Any, entity: RowLabel, time: RowLabel, data: Data | None, freq: Freq, repeated: bool
) -> ForeignFit:
    """Read a fit that knows its rows, but not that they form a panel."""
    model, resid = results.model, results.resids
    absorbing = type(model).__name__ == "AbsorbingLS"
    design = _named((_absorbing_design if absorbing else _instrumented_design)(results), results)
    labelled_by_user = hasattr(model.dependent.original, "iloc")
    effects = (Variable(name, codes, True, True) for name, codes in design.groups.items())
    rows = FitRows(
        [*design_variables(design, labelled_by_user), *effects],
        resid.index if labelled_by_user else None,
        np.flatnonzero(model._drop_locs),
        used=pd.DataFrame(model._absorb_inter.cat).set_axis(resid.index) if absorbing else None,
        formula=getattr(model, "formula", None),
    )
    sample = labelled(rows, resid.to_numpy(), entity, time, data, freq, repeated)
    return with_design(sample, design, freq)


def from_linearmodels(
    results: Any, entity: RowLabel, time: RowLabel, data: Data | None, freq: Freq, repeated: bool
) -> ForeignFit:
    """Label a fit's residuals, and measure it."""
    kind = type(getattr(results, "model", None)).__name__
    if kind == "BetweenOLS":
        raise PanelDataError(
            "BetweenOLS fits the units' means, so it has no residual per unit and period. Use "
            "PanelOLS, PooledOLS or RandomEffects."
        )
    if kind in _PANEL_MODELS:
        return _from_panel_model(results, entity, time, data, freq, repeated)
    if kind in ("AbsorbingLS", "IV2SLS", "IVLIML"):
        return _from_rows(results, entity, time, data, freq, repeated)
    raise unsupported(results)
