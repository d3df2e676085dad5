"""Test residuals, or any variable, that are given directly."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from panelcd._typing import Array, Data, Freq, Name, RowLabel, Values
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
    is_confirmed,
    is_name,
    is_numeric,
    is_table,
    only_counts,
    plain,
)
from panelcd.data.time_axis import reads_as_calendar, reads_as_order
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError
from panelcd.estimators.orthogonal import ROUNDING
from panelcd.estimators.projections import UnitProjection
from panelcd.estimators.residuals import Residuals, reciprocal
from panelcd.estimators.specification import Specification
from panelcd.residuals import PanelResiduals

# Shared regressors are looked for among this many units, on panels of at most so many periods.
_UNITS_SEARCHED, _PERIODS_SEARCHED = 2000, 300
# A direction with this share of the median one's variance is gone, up to rounding in a file.
_GONE = 1e-5
# Against other units, values this small are rounding error, and up to the second they may be.
_ROUNDING, _TINY = 1e-13, 1e-10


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
    sizes = data.noise / (5 * ROUNDING)
    typical = np.quantile(sizes, 0.9, method="lower")
    relative = sizes / (typical or 1.0)
    is_unclear = (relative > _ROUNDING) & (relative < _TINY)
    if is_unclear.any():
        raise PanelDataError(
            f"The values of {listing(data.panel.entities[is_unclear])} are over 1e10 times smaller "
            "than other units'. If they are the rounding error of a perfect fit, leave those units "
            "out. If they are real, rescale them."
        )
    noise = np.where(relative <= _ROUNDING, _ROUNDING * typical, data.noise)
    return replace(data, noise=noise)


def _refuse_transposed(table: pd.DataFrame) -> None:
    """Refuse a table whose columns look more like time than its rows do."""
    rows, columns = table.index, table.columns
    are_units_named = str(columns.name).casefold() not in {"none", *TIME_NAMES}
    if are_units_named or str(rows.name).casefold() in TIME_NAMES or reads_as_calendar(rows):
        return
    is_calendar = str(columns.name).casefold() in TIME_NAMES or reads_as_calendar(columns)
    if is_calendar or (not reads_as_order(rows) and reads_as_order(columns.to_flat_index())):
        raise PanelDataError(
            f"The columns of this table look like periods ({listing(columns, 3)}) and its rows do "
            "not, but a wide table has one row a period and one column a unit. If the columns are "
            "periods, transpose it with .T. If they are units, say so with "
            ".rename_axis(columns='entity')."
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
    _refuse_transposed(table)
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


def _rows_of(values: pd.Series, frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that have values, as after a fit that dropped the others."""
    if frame.index.is_unique and values.index.is_unique and len(values) < len(frame):
        kept = frame.index.isin(values.index)
        # A default index on fewer rows may have been reset, unless only the last rows are
        # incomplete.
        is_complete = frame.notna().all(axis=1).to_numpy()
        may_be_reset = only_counts(values.index) and not np.array_equal(kept, is_complete)
        if not may_be_reset or is_confirmed(values, frame[kept]):
            frame = frame[kept]
    if len(frame) != len(values):
        raise PanelDataError(
            "values and data have different rows, which cannot be matched by their index. Make the "
            "values a column of data, and give its name."
        )
    return frame


def _of_sample(sample: Sample) -> PanelResiduals:
    return PanelResiduals(_allow_for_perfect_fits(_without_model(sample.panel, sample.response)))


def differenced(variable: PanelResiduals) -> PanelResiduals:
    """Take each unit's changes from one period to the next, as a variable."""
    panel, values = variable._panel, variable._residuals.values
    earlier = panel.layout.earlier_rows(1)
    if (earlier < 0).all():
        raise PanelDataError(f"In steps of {panel.step.text}, no row follows another. Check freq.")
    changes = (values - values[earlier])[earlier >= 0]
    return PanelResiduals(_without_model(panel.keep_rows(earlier >= 0), changes))


def from_residuals(
    values: Values,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    data: Data | None = None,
    freq: Freq = None,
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
        values = column(frame, cast(Name, values))
    elif np.shape(cast(Array, values))[1:] > (1,):
        if entity is not None or time is not None or frame is not None:
            raise PanelDataError(
                "values has several columns, so it is read as a wide table, which "
                "takes no entity, time or data. For a long table use "
                "from_residuals('column', entity=..., time=..., data=df), or dependence_table for "
                "several columns."
            )
        values, entity, time = _from_wide(values)
    labels = [one for one in (entity, time) if isinstance(one, pd.Series)]
    if isinstance(values, pd.Series) and frame is not None:
        frame = _rows_of(values, frame)
        values = align(values, frame.index, "values", frame)
    elif isinstance(values, pd.Series) and labels and only_counts(values.index):
        values = align(values, labels[0].index, "values")
    return _of_sample(read_arrays(values, None, entity, time, "drop", freq, frame))
