"""Turn the entity and time columns into integer codes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Freq, RowLabel
from panelcd.data.axis_checks import TIME_NAMES
from panelcd.data.layout import compact
from panelcd.data.spelling import merged, refuse_look_alikes
from panelcd.data.tables import align, as_series, check_length, column, is_name
from panelcd.data.time_axis import TimeStep, place_on_axis, starts_and_ends
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError


@dataclass(frozen=True, eq=False)
class RowLabels:
    """The unit and period of every row of the user's table; -1 where one is missing."""

    unit: Array
    period: Array
    entities: pd.Index
    periods: pd.Index
    clock: Array
    step: TimeStep

    @property
    def labelled(self) -> Array:
        """Mark the rows that have both labels."""
        return (self.unit >= 0) & (self.period >= 0)


def _factorize(values: pd.Series) -> tuple[Array, pd.Index]:
    """Code the distinct values in sorted order, with -1 for missing and blank ones."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, used = compact(
            values.cat.codes.to_numpy() + np.intp(1), len(values.cat.categories) + 1
        )
        codes = codes if used[0] == 0 else codes + 1
        codes, distinct = merged(codes - 1, values.cat.categories[used[used > 0] - 1])
    elif isinstance(values.dtype, np.dtype) and values.dtype.kind == "i":
        integers = values.to_numpy()
        low, high = int(integers.min()), int(integers.max())
        if high - low < 4 * len(integers):
            # A lookup table is several times faster than hashing.
            codes, used = compact(np.subtract(integers, low, dtype=np.intp), high - low + 1)
            return codes, pd.Index(used + low)
        return pd.factorize(values, sort=True)
    else:
        codes, distinct = merged(*pd.factorize(values))
        if not distinct.is_monotonic_increasing:
            try:
                order = distinct.argsort()
            except TypeError:  # numbers mixed with text
                order = np.argsort([str(label) for label in distinct], kind="stable")
            codes, distinct = _recode(codes, np.argsort(order)), distinct[order]
    if distinct.dtype.kind in "OU":
        filled = np.array(
            [not isinstance(label, str) or bool(label.strip()) for label in distinct.tolist()], bool
        )
        if not filled.all():
            codes = _recode(codes, np.where(filled, np.cumsum(filled) - 1, -1))
            distinct = distinct[filled]
    return codes, distinct


def _recode(codes: Array, new: Array) -> Array:
    return np.append(new, -1)[codes]


def refuse_several_columns(given: Any, role: str, n_rows: int) -> None:
    """Refuse a list of column names where one name or a label for each row belongs."""
    if (
        isinstance(given, list | tuple)
        and 0 < len(given) < min(n_rows, 5)
        and all(isinstance(name, str) for name in given)
    ):
        combined = f"df[{list(given)!r}].astype(str).agg('/'.join, axis=1)"
        if role == "time":
            combined = "pd.to_datetime(dict(year=..., month=..., day=1))"
        advice = (
            f"Pass {given[0]!r}."
            if len(given) == 1
            else f"Combine them first: df[{role!r}] = {combined}."
        )
        raise PanelDataError(f"{role} takes one column, not the list {listing(given)}. {advice}")


def _label_column(frame: pd.DataFrame, given: Any, role: str) -> pd.Series:
    if not (is_name(given) and given in frame.columns):
        refuse_several_columns(given, role, len(frame))
    if is_name(given):
        return column(frame, given)
    values = as_series(given, role)
    if isinstance(given, pd.Series):
        values = align(values, frame.index, role, frame)
    check_length(values, len(frame), role)
    return values if values.name is not None else values.rename(role)


def label_columns(
    frame: pd.DataFrame, entity: RowLabel, time: RowLabel
) -> tuple[pd.Series, pd.Series]:
    """Find the entity and time of each row, from names, vectors or the index."""
    index = frame.index
    given = {"entity": entity, "time": time}
    found = {
        role: _label_column(frame, value, role)
        for role, value in given.items()
        if value is not None
    }
    if len(found) < 2 and index.nlevels == 2:
        for level, (role, other) in enumerate([("entity", "time"), ("time", "entity")]):
            if role not in found:
                named = given[other] is not None and is_name(given[other])
                taken = named and given[other] == index.names[level]
                values = pd.Series(index.get_level_values(1 - level if taken else level))
                found[role] = values if values.name is not None else values.rename(role)
        if entity is None and time is None:
            _refuse_swapped_levels(found["entity"], found["time"])
    elif time is None and entity is not None and _is_calendar(index):
        found["time"] = pd.Series(index, name=index.name or "time")
    if len(found) < 2:
        absent = " and ".join(f"{role}=" for role in given if role not in found)
        raise PanelDataError(
            f"Pass {absent} to say which unit and period each row belongs to, or give the data "
            "an (entity, time) MultiIndex."
        )
    if entity is not None and is_name(entity) and is_name(time) and entity == time:
        raise PanelDataError(f"entity and time are both {show(entity)}. Name two columns.")
    return found["entity"], found["time"]


def _is_calendar(values: Any) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _refuse_swapped_levels(first: pd.Series, second: pd.Series) -> None:
    def is_time(level: pd.Series) -> bool:
        return _is_calendar(level) or str(level.name).casefold() in TIME_NAMES

    if is_time(first) and not (_is_calendar(second) or (is_time(second) and second.name != "time")):
        raise PanelDataError(
            f"The first index level, {show(first.name)}, looks like time, but the index is read "
            "as (entity, time). Pass entity= and time=, or call .swaplevel() on the data."
        )


def _freq_of_starts_and_ends(periods: pd.Index, unit: Array, period: Array) -> str | None:
    """Find the calendar unit that some units date by its start, and others by its end."""
    rows = (unit >= 0) & (period >= 0)
    for freq, clock in starts_and_ends(periods):
        cells = pd.DataFrame({"unit": unit[rows], "period": period[rows]}).drop_duplicates()
        if not cells.assign(period=clock[cells["period"]]).duplicated().any():
            return freq
    return None


def read_labels(
    entity: pd.Series, time: pd.Series, freq: Freq = None, rows: Array | None = None
) -> RowLabels:
    """Code both label columns. Rows outside the mask `rows` are given no labels."""
    if rows is not None and not rows.all():
        labels = read_labels(entity[rows], time[rows], freq)
        unit, period = np.full((2, len(rows)), -1)
        unit[rows], period[rows] = labels.unit, labels.period
        return replace(labels, unit=unit, period=period)
    if len(entity) == 0:
        raise PanelDataError("There are no rows to use. Check the data, and subset if given.")
    unit, entities = _factorize(entity)
    period, periods = _factorize(time)
    if len(entities) and unit.min() < 0:  # such as a file's footer, whose text is no period
        period, used = compact(np.where(unit < 0, 0, period + 1), len(periods) + 1)
        period, periods = period - 1, periods[used[1:] - 1]
    for values, distinct in ((entity, entities), (time, periods)):
        if len(distinct) == 0:
            raise PanelDataError(f"{show(values.name)} is empty in every row. Fill in the labels.")
    ordered = isinstance(time.dtype, pd.CategoricalDtype) and time.cat.ordered
    category_order = time.cat.categories.get_indexer(periods) if ordered else None
    if freq is None and not ordered:
        freq = _freq_of_starts_and_ends(periods, unit, period)
    clock, step = place_on_axis(periods, freq, category_order)
    if (np.diff(clock) <= 0).any():
        # Sort by time, and merge labels that name the same period.
        clock, first, new = np.unique(clock, return_index=True, return_inverse=True)
        period, periods = _recode(period, new), periods[first]
    entities = entities.rename(entity.name)
    refuse_look_alikes(entities, unit, period)
    return RowLabels(unit, period, entities, periods.rename(time.name), clock, step)


def table_labels(
    frame: pd.DataFrame,
    entity: RowLabel,
    time: RowLabel,
    freq: Freq,
    rows: Array | None = None,
    values: Array | None = None,
) -> RowLabels:
    """Code a table's labels. Rows without values do not keep the others' time from being read."""
    columns = label_columns(frame, entity, time)
    labels = read_labels(*columns, freq, rows)
    if not labels.step.unordered:
        return labels
    others = frame.loc[:, ~frame.columns.isin([one.name for one in columns])]
    filled = np.asarray(others.notna().any(axis=1) if values is None else ~np.isnan(values))
    usable = filled & labels.labelled
    if filled.all() or not usable.any():
        return labels
    again = read_labels(*columns, freq, usable)
    return labels if again.step.unordered else again
