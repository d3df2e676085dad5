"""Test residuals, or any variable, that are given directly."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.adapters.linear import rounding_noise
from panelcd.data.axis_checks import TIME_NAMES
from panelcd.data.formula import Formula
from panelcd.data.panel import Panel
from panelcd.data.sample import Sample, read_arrays, read_formula
from panelcd.data.tables import (
    align,
    as_floats,
    as_frame,
    column,
    is_default_index,
    is_name,
    is_numeric,
    is_table,
    plain,
)
from panelcd.data.time_axis import reads_as_calendar
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError, warn, warned
from panelcd.estimators.orthogonal import ROUNDING
from panelcd.estimators.projections import UnitProjection
from panelcd.estimators.residuals import Residuals, reciprocal
from panelcd.estimators.specification import Specification
from panelcd.residuals import PanelResiduals

# Shared regressors are looked for among this many units, on panels of at most so many periods.
_UNITS_SEARCHED, _PERIODS_SEARCHED = 2000, 300
# A direction with this share of the median one's variance is gone, up to rounding in a file.
_GONE = 1e-5


def _shared_regressors(panel: Panel, values: Array) -> UnitProjection:
    """Find series that every unit's residuals are orthogonal to, which takes N above T."""
    layout = panel.layout
    if not layout.is_balanced or not 3 < layout.n_periods <= min(
        layout.n_units - 5, _PERIODS_SEARCHED
    ):
        return UnitProjection.demeaning(layout)
    table = layout.grid(values)[:_UNITS_SEARCHED]
    table = table - table.mean(axis=1, keepdims=True)
    table = table * reciprocal(np.linalg.norm(table, axis=1, keepdims=True))
    variances, directions = np.linalg.eigh(table.T @ table + 1 / layout.n_periods)
    gone = directions[:, variances < _GONE * np.median(variances)]
    return UnitProjection(layout, np.tile(gone.T, layout.n_units))


def _without_model(panel: Panel, values: Array) -> Residuals:
    own = _shared_regressors(panel, values)
    return Residuals(panel, values, rounding_noise(panel, values), own, Specification(own=own))


def _allow_for_perfect_fits(data: Residuals) -> Residuals:
    """Judge rounding error by the other units, since the response's size is not known."""
    typical = np.median(data.noise) / (5 * ROUNDING)
    relative = data.noise / (5 * ROUNDING) / (typical or 1.0)
    panel = data.panel
    if (tiny := (relative > 1e-13) & (relative < 1e-10)).any():
        note = warned(
            f"The values of {listing(panel.entities[tiny])} are over 1e10 times smaller than most "
            "units'. If they are the rounding error of a perfect fit, leave those units out."
        )
        panel = panel.noting(note)
    return replace(
        data, panel=panel, noise=np.where(relative <= 1e-13, 1e-13 * typical, data.noise)
    )


def _from_wide(values: Any) -> tuple[Array, pd.Series, pd.Series]:
    table = as_frame(values) if is_table(values) else pd.DataFrame(values)
    if table.index.nlevels > 1:
        raise PanelDataError(
            "This table has a MultiIndex, so it looks long rather than wide. Pass one of its "
            "columns, as in from_residuals(df['resid'])."
        )
    for name in table.columns:
        if str(name).casefold() in TIME_NAMES:
            raise PanelDataError(
                f"A wide table has one column per unit, but {show(name)} looks like time. Call "
                f".set_index({show(name)}), or for a long table use "
                "from_residuals('column', entity=..., time=..., data=df)."
            )
    text = (
        [name for name, values in table.items() if not is_numeric(plain(values))]
        if table.shape[1] > 3 and table.dtypes.nunique() > 1
        else []
    )
    if text and reads_as_calendar(table.columns.drop(text)):
        raise PanelDataError(
            f"This table has a column for each period, but needs one for each unit. Call "
            f".set_index({show(text[0])}), drop any other text columns, and transpose it with .T."
        )
    columns_named = str(table.columns.name).casefold() not in {"none", *TIME_NAMES}
    rows_are_time = str(table.index.name).casefold() in TIME_NAMES or reads_as_calendar(table.index)
    if reads_as_calendar(table.columns) and not (columns_named or rows_are_time):
        warn(
            f"The columns of this table look like periods ({listing(table.columns, 3)}) and its "
            "rows do not, but it was read with one row a period and one column a unit. If the "
            "columns are periods, transpose it with .T. If they are units, say so with "
            ".rename_axis(columns='entity')."
        )
    n_periods, n_units = table.shape
    if all(dtype == np.dtype(float) for dtype in table.dtypes):
        stacked = table.to_numpy().T.ravel()
    else:
        stacked = np.concatenate([as_floats(series, name) for name, series in table.items()])
    units = table.columns.to_flat_index()
    entity = pd.Series(units.repeat(n_periods), name=units.name or "entity")
    rows = np.tile(np.arange(n_periods), n_units)
    return stacked, entity, pd.Series(table.index[rows], name=table.index.name or "time")


def _is_expression(text: Any, frame: pd.DataFrame) -> bool:
    known = text in frame.columns or text in frame.index.names
    return isinstance(text, str) and not known and any(sign in text for sign in "(+-*/")


def _with_default_index(values: pd.Series, frame: pd.DataFrame) -> pd.Series:
    """Choose between the index and the order of values whose index only counts them."""
    n, index = len(values), frame.index
    if not (index.is_unique and values.index.isin(index).all()) or index.equals(values.index):
        return values
    in_order = np.arange(n) if n == len(frame) else np.flatnonzero(frame.notna().all(axis=1))
    readings = [index.get_indexer(values.index), *[in_order] * (len(in_order) == n)]
    given = as_floats(values, "values")
    numbers = ((name, plain(own)) for name, own in frame.items() if own.dtype.kind == "f")
    columns = {name: own.to_numpy() for name, own in numbers}
    for rows in readings:
        if any(np.array_equal(own[rows], given, equal_nan=True) for own in columns.values()):
            return values.set_axis(index[rows])
    for name, own in columns.items():
        if len(pd.unique(given)) > n / 2 and np.isin(given[~np.isnan(given)], own).all():
            raise PanelDataError(
                f"values has the values of the column {show(name)} on other rows, as after a sort. "
                "Give that column's name."
            )
    if len(readings) == 1 or (readings[0] != readings[1]).any():
        warn(
            "The order of values was taken on trust: its index only counts 0, 1, 2, ..., and was "
            "matched to the index of the labels, which has other rows or another order. If it was "
            "reset, as after pd.Series(array), the results are wrong. Make the values a column of "
            "data, and give its name."
        )
    return values


def _of_sample(sample: Sample) -> PanelResiduals:
    return PanelResiduals(_allow_for_perfect_fits(_without_model(sample.panel, sample.response)))


def from_residuals(
    values: Any, entity: Any = None, time: Any = None, *, data: Any = None, freq: Any = None
) -> PanelResiduals:
    """
    Prepare residuals, or a raw variable, for testing.

    Parameters
    ----------
    values : Series, str, array_like or DataFrame
        A Series with an (entity, time) index; a column of `data`, or an expression such as
        ``"diff(np.log(y))"``; a vector with `entity` and `time`; or a wide table whose rows
        are periods and whose columns are units.
    entity, time : str or array_like, optional
        Names of columns or index levels, or one label per value.
    data : DataFrame, optional
        The table in which names are looked up.
    freq : int or str, optional
        The time step, as in `PanelRegression`.

    Returns
    -------
    PanelResiduals

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> panelcd.from_residuals("invest", "firm", "year", data=df)
    <PanelResiduals: 11 units, 20 periods, balanced>
    """
    frame = None if data is None else as_frame(data)
    if (
        isinstance(values, list | tuple)
        and frame is not None
        and len(values) < len(frame)
        and all(isinstance(name, str) for name in values)
    ):
        raise PanelDataError(
            "from_residuals takes one column. For a table over several, call "
            f"dependence_table([{listing(values)}], entity, time, data=df)."
        )
    if is_name(values):
        if frame is None:
            raise PanelDataError(f"{show(values)} names a column, so pass the table as data=.")
        if _is_expression(values, frame):
            formula = Formula.of_expression(values, frame.columns)
            sample = read_formula(formula, frame, entity, time, None, "drop", freq)
            return _of_sample(sample)
        values = column(frame, values)
    elif (shape := getattr(values, "shape", None) or np.shape(values))[1:] > (1,):
        if entity is not None or time is not None or frame is not None:
            raise PanelDataError(
                f"values has {shape[1]} columns, so it is read as a wide table, which takes no "
                "entity, time or data. For a long table use "
                "from_residuals('column', entity=..., time=..., data=df), or dependence_table for "
                "several columns."
            )
        values, entity, time = _from_wide(values)
    elif isinstance(values, pd.Series):
        indexed = [one for one in (frame, entity, time) if hasattr(one, "iloc")]
        if indexed and is_default_index(values.index) and values.index.is_monotonic_increasing:
            values = _with_default_index(values, pd.DataFrame(indexed[0]))
    if frame is not None and isinstance(values, pd.Series):
        if frame.index.is_unique and values.index.is_unique and len(values) < len(frame):
            frame = frame[frame.index.isin(values.index)]  # a fit dropped the other rows
        if len(frame) != len(values):
            raise PanelDataError(
                "values and data have different rows, which cannot be matched by their index. "
                "Give data a unique index before fitting."
            )
        values = align(values, frame.index, "values")
    return _of_sample(read_arrays(values, None, entity, time, "drop", freq, frame))
