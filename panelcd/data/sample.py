"""The estimation sample, read from a formula or from arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Data, Freq, Name, RowLabel, Vector
from panelcd.data.design import (
    Design,
    design_from_columns,
    design_from_factors,
    observed_levels,
    take_rows,
)
from panelcd.data.dynamics import Dynamics
from panelcd.data.formula import Category, Formula, mentions
from panelcd.data.formula_functions import TimeHelpers
from panelcd.data.labels import RowLabels, table_labels
from panelcd.data.panel import Panel, complete_rows, find_missing, read_panel
from panelcd.data.tables import (
    align,
    as_floats,
    as_frame,
    as_series,
    check_length,
    is_table,
    plain,
)
from panelcd.data.terms import Term
from panelcd.display.wording import show
from panelcd.errors import PanelDataError


@dataclass(frozen=True, eq=False)
class Source:
    """Every labelled row, with the factors and the subset's mask in the order of the table."""

    panel: Panel
    factors: dict[Any, Any]
    subset: Array | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """
    Complete rows, sorted by unit and period.

    Attributes
    ----------
    panel : Panel
    index : pandas.Index
        The index of the user's table.
    response_name : str
    response : ndarray
    factors : dict
        The formula's factors, or the columns of exog.
    formula : Formula or None
    levels : dict
        The levels of each categorical factor.
    time_labels : pandas.Index or None
        Every period that the formula saw, so that predictions can share its time axis.
    source : Source or None
        What there was before any rows were left out.
    """

    panel: Panel
    index: pd.Index
    response_name: Name
    response: Array
    factors: dict[Any, Any]
    formula: Formula | None = None
    levels: dict[str, list[Any]] = field(default_factory=dict)
    time_labels: pd.Index | None = None
    source: Source | None = None

    @cached_property
    def design(self) -> Design:
        """The regressors. Built on first use, so that a dummy per unit can be refused first."""
        if self.formula is None:
            return design_from_columns(list(self.factors), list(self.factors.values()))
        return design_from_factors(
            self.formula.terms, self.factors, self.levels, self.formula.booleans
        )

    @cached_property
    def dynamics(self) -> Dynamics:
        """The reader of the model's lags."""
        design, in_code = self.design, self.formula is not None
        variables = self.response, design.slope_names, design.columns
        return Dynamics(self.panel.layout, *variables, None, self.response_name, in_code)

    @cached_property
    def terms(self) -> list[Term]:
        """What the response and each of the design's columns are a level, lag or change of."""
        return self.dynamics.terms()


def missing_rows(
    factors: dict[Any, Any], labels: RowLabels, in_subset: Array | None = None
) -> dict[str, Array]:
    """Mark each factor's missing rows, and refuse infinite values."""
    numeric = {code: value for code, value in factors.items() if not isinstance(value, Category)}
    gaps = find_missing(numeric, labels, in_subset)
    for code, value in factors.items():
        if isinstance(value, Category) and value.values.hasnans:
            gaps[code] = value.values.isna().to_numpy()
    return gaps


def _subset_mask(frame: pd.DataFrame, subset: Vector | None) -> Array | None:
    if subset is None:
        return None
    if isinstance(subset, str):
        raise PanelDataError("subset must be a boolean mask, such as df['year'] >= 1971, not text.")
    values = as_series(subset, "subset")
    if pd.api.types.infer_dtype(values, skipna=True) == "boolean":
        if isinstance(subset, pd.Series):
            values = align(values, frame.index, "subset", frame)
        check_length(values, len(frame), "subset")
        return plain(values).to_numpy() == 1
    if not values.isin(frame.index).all() or (len(values) == len(frame) > 2 >= values.nunique()):
        raise PanelDataError("subset must be a boolean mask, or labels from the data's index.")
    return np.asarray(frame.index.isin(values))


def _check_for_groupby(panel: Panel) -> None:
    """Pandas takes the row before, which must then be the period before."""
    layout, advice = panel.layout, "Use lag() or diff(), which go by time."
    follows = layout.unit[1:] == layout.unit[:-1]
    if panel.rows is not None and (np.diff(panel.rows)[follows] < 0).any():
        raise PanelDataError(
            f"The formula steps from row to row, but the rows are not sorted by time. {advice}"
        )
    if (np.diff(layout.clock[layout.period])[follows] > layout.step).any():
        raise PanelDataError(f"The formula steps from row to row, across gaps in time. {advice}")


def _lacks_response(formula: Formula, frame: pd.DataFrame, response: Array) -> Array:
    """Mark the rows without a response. A row without labels has no lag, so go by the columns."""
    names = [name for name in mentions(formula.response).variables if name in frame.columns]
    if not (formula.looks_back and names):
        return np.isnan(response)
    return frame[names].isna().any(axis=1).to_numpy()


def read_formula(
    formula: Formula,
    data: Data,
    entity: RowLabel,
    time: RowLabel,
    subset: Vector | None,
    missing: str,
    freq: Freq,
) -> Sample:
    """Evaluate a formula on all rows, then keep the complete ones in the subset."""
    frame = as_frame(data)
    in_subset = _subset_mask(frame, subset)
    if in_subset is not None and not in_subset.any():
        raise PanelDataError("There are no rows to use: subset is false in every row.")
    # Lags may reach rows outside the subset; without lags those rows play no part.
    visible = None if formula.looks_back else in_subset
    labels = table_labels(frame, entity, time, freq, visible)
    panel = read_panel(labels, frame, freq)
    if formula.steps_within_groups:
        _check_for_groupby(panel)
    helpers = TimeHelpers(panel, frame.index)
    name = formula.response
    response = formula.evaluate(name, frame, helpers, in_subset)
    if isinstance(response, Category):
        response = as_floats(response.values, name)
    if response.ndim != 1:
        raise PanelDataError(f"The response {show(name)} must be a single numeric column.")
    factors = {code: formula.evaluate(code, frame, helpers, in_subset) for code in formula.factors}
    gaps = missing_rows({name: response, **factors}, labels, in_subset)
    source = Source(panel, {name: response, **factors}, in_subset)
    blank = _lacks_response(formula, frame, response)
    panel = complete_rows(panel, labels, gaps, blank, missing, in_subset)
    factors = {code: take_rows(value, panel.rows) for code, value in factors.items()}
    levels = {
        code: observed_levels(value)
        for code, value in factors.items()
        if isinstance(value, Category)
    }
    response = panel.arrange(response)
    kept = None if panel is source.panel else source
    return Sample(
        panel, frame.index, name, response, factors, formula, levels, labels.periods, kept
    )


def exog_columns(exog: Any, index: pd.Index) -> dict[Any, Array]:
    """Read a table or array of regressors as named columns of floats."""
    if exog is None:
        return {"const": np.ones(len(index))}
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if isinstance(exog, pd.DataFrame):
        table = align(exog, index, "exog")
    elif is_table(exog):
        table = as_frame(exog)
    elif np.ndim(exog) in (1, 2):
        table = pd.DataFrame(np.asarray(exog))
        constant = ((table == 1) | table.isna()).all().to_numpy()
        constant = constant & (np.cumsum(constant) == 1)
        numbers = np.cumsum(~constant)
        table.columns = ["const" if c else f"x{n}" for c, n in zip(constant, numbers, strict=True)]
    else:
        raise PanelDataError("exog must be a table with one row per observation.")
    check_length(table, len(index), "exog")
    if not table.columns.is_unique:
        raise PanelDataError("exog has several columns with the same name. Rename them.")
    return {name: as_floats(values, name) for name, values in table.items()}


def read_arrays(
    endog: Any,
    exog: Any,
    entity: Any,
    time: Any,
    missing: str = "drop",
    freq: Freq = None,
    frame: pd.DataFrame | None = None,
    repeated: bool = False,
) -> Sample:
    """Read a response and regressors that are given directly. `frame` may hold the labels."""
    values = as_series(endog, "endog")
    if frame is None:
        indexed = (item for item in (endog, exog, entity, time) if hasattr(item, "iloc"))
        frame = pd.DataFrame(index=next(indexed, values).index)
    name = "y" if values.name is None else values.name
    check_length(values, len(frame), show(name))
    response = as_floats(values, name)
    columns = exog_columns(exog, frame.index)
    labels = table_labels(frame, entity, time, freq, values=response)
    gaps = find_missing(columns, labels, None)
    for key, rows in find_missing({name: response}, labels, None).items():
        gaps[key] = rows | gaps.get(key, False)
    source = Source(read_panel(labels, frame, freq, repeated), {name: response, **columns})
    panel = complete_rows(source.panel, labels, gaps, np.isnan(response), missing)
    columns = {key: panel.arrange(column) for key, column in columns.items()}
    kept = None if panel is source.panel else source
    return Sample(panel, frame.index, name, panel.arrange(response), columns, source=kept)
