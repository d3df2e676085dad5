"""Test residuals, or any variable, that are given directly."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.panel import Panel
from panelcd.data.sample import read_arrays
from panelcd.data.tables import align, as_floats, as_frame, column, is_name, is_table
from panelcd.errors import PanelDataError, listing, show, warned
from panelcd.estimators.base import ResidualData, UnitProjection
from panelcd.estimators.orthogonal import ROUNDING
from panelcd.residuals import PanelResiduals

_TIME_NAMES = ("year", "date", "time", "period", "quarter", "month", "time_period")


def residuals_only(panel: Panel, values: Array, magnitude: Array | None = None) -> ResidualData:
    """Wrap residuals whose model cannot be refitted. `magnitude` is the response's, if known."""
    layout = panel.layout
    size = values if magnitude is None else np.abs(values) + np.abs(magnitude)
    noise = 5 * ROUNDING * np.sqrt(layout.dot(size, size))
    demeaning = UnitProjection.demeaning(layout)
    note = (
        "The model behind these residuals cannot be refitted, so each bootstrap draw is only "
        "demeaned by unit. That ignores the effect of estimating the slopes."
    )
    return ResidualData(panel, values, noise, demeaning, "unknown", demeaning, refit_note=note)


def _allow_for_perfect_fits(data: ResidualData) -> ResidualData:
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
        if str(name).casefold() in _TIME_NAMES:
            raise PanelDataError(
                f"A wide table has one column per unit, but {show(name)} looks like time. Call "
                f".set_index({show(name)}), or for a long table use "
                "from_residuals('column', entity=..., time=..., data=df)."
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


def from_residuals(
    values: Any, entity: Any = None, time: Any = None, *, data: Any = None, freq: Any = None
) -> PanelResiduals:
    """
    Prepare residuals, or a raw variable, for testing.

    Parameters
    ----------
    values : Series, str, array_like or DataFrame
        A Series with an (entity, time) index; the name of a column of `data`; a vector
        with `entity` and `time`; or a wide table whose rows are periods and whose
        columns are units.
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
    if is_name(values):
        if frame is None:
            raise PanelDataError(f"{show(values)} names a column, so pass the table as data=.")
        values = column(frame, values)
    elif (shape := getattr(values, "shape", None) or np.shape(values))[1:] > (1,):
        if entity is not None or time is not None or frame is not None:
            raise PanelDataError(
                f"values has {shape[1]} columns, so it is read as a wide table, which takes no "
                "entity, time or data. For a long table use "
                "from_residuals('column', entity=..., time=..., data=df)."
            )
        values, entity, time = _from_wide(values)
    elif frame is not None and isinstance(values, pd.Series):
        if frame.index.is_unique and values.index.is_unique and len(values) < len(frame):
            frame = frame[frame.index.isin(values.index)]  # a fit dropped the other rows
        if len(frame) != len(values):
            raise PanelDataError(
                "values and data have different rows, which cannot be matched by their index. "
                "Give data a unique index before fitting."
            )
        values = align(values, frame.index, "values")
    sample = read_arrays(values, None, entity, time, "drop", freq, frame)
    return PanelResiduals(_allow_for_perfect_fits(residuals_only(sample.panel, sample.response)))
