"""
The one reader of whatever labels rows or units, such as groups and coordinates.

A vector can be meant by row or by unit, and its rows can be meant by index or by position. Every
reading that its length and index allow is made. Where they differ, only evidence chooses.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.panel import GivenRows, Panel
from panelcd.data.tables import as_series, column, is_default_index, is_name, unknown_column
from panelcd.display.wording import count, listing, show
from panelcd.errors import PanelDataError, warn

# Fewer labels can have the same counts as an unrelated column by chance.
_FEWEST_LABELS = 4
_IN_ORDER = "by row, in order"
_SORTED, _AS_LABELS = "in the units' sorted order", "with its index as the units' labels"


@dataclass(frozen=True, eq=False)
class Labelling:
    """
    A value for each of a panel's sorted rows.

    Attributes
    ----------
    codes : ndarray
        Each row's position in `levels`, or -1 if it has no value.
    levels : pandas.Index
    unknown : pandas.Index
        The units that were named, but are not in the panel.
    """

    codes: Array
    levels: pd.Index
    unknown: pd.Index


@dataclass(frozen=True, eq=False)
class _Reading:
    """The entry of the input that each sorted row takes, or -1."""

    text: str
    entries: Array
    by_unit: bool = False


def _rows(panel: Panel) -> Array:
    return np.arange(panel.layout.n_rows) if panel.rows is None else panel.rows


def _factorized(values: pd.Series) -> tuple[Array, pd.Index]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(np.intp), values.cat.categories
    codes, levels = pd.factorize(values)
    try:
        order = levels.argsort()
    except TypeError:  # labels of mixed types have no order
        return codes, levels
    return np.append(np.argsort(order), -1)[codes], levels[order]


def has_column(panel: Panel, name: Any) -> bool:
    """Tell whether the user's table has a column or index level of this name."""
    table = panel.table
    return table is not None and name is not None and name in [*table, *table.index.names]


def _named(name: Any, panel: Panel, what: str) -> Labelling:
    layout, none = panel.layout, panel.entities[:0]
    if not has_column(panel, name):
        for codes, labels in ((layout.unit, panel.entities), (layout.period, panel.periods)):
            if name == labels.name:
                return Labelling(codes, labels, none)
        if panel.table is None or not len(panel.table.columns):
            raise PanelDataError(
                f"These residuals keep no table in which to find {show(name)}. Give {what} as a "
                "dict by unit, or pass data= to from_results with a single regression, or to "
                "from_residuals."
            )
        raise PanelDataError(
            f"{unknown_column(panel.table, name)} The fit keeps a copy of the table, so a column "
            "that was added later is not in it: give the column itself, or fit again."
        )
    assert panel.table is not None
    return Labelling(*_factorized(column(panel.table, name).iloc[_rows(panel)]), none)


def _sources(panel: Panel) -> tuple[GivenRows, ...]:
    if panel.sources or (table := panel.table) is None:
        return panel.sources
    made_up = not len(table.columns) and table.index.equals(pd.RangeIndex(len(table)))
    return (GivenRows(len(table), np.arange(len(table)), None if made_up else table.index),)


def _by_position(length: int, panel: Panel) -> Iterator[_Reading]:
    for source in _sources(panel):
        if source.length == length:
            yield _Reading(_IN_ORDER, source.positions[_rows(panel)])


def _by_index(index: pd.Index, panel: Panel) -> Iterator[_Reading]:
    """Match an index to the rows. One that only looks like theirs gives no row an entry."""
    layout, sources, found = panel.layout, _sources(panel), False
    for source in sources:
        rows, own = source.positions[_rows(panel)], source.index
        if own is not None and own.equals(index):
            entries = rows
        elif own is not None and own.is_unique and index.is_unique and own.names == index.names:
            entries = index.get_indexer(own[rows])
        else:
            continue
        if np.mean(entries >= 0) > 0.5:
            found = True
            yield _Reading("by row, on its index", entries)
    if not found and index.nlevels == 2 and index.is_unique:
        cells = [panel.entities[layout.unit], panel.periods[layout.period]]
        if np.mean((entries := index.get_indexer(pd.MultiIndex.from_arrays(cells))) >= 0) > 0.5:
            found = True
            yield _Reading("by unit and period", entries)
    if not found and all(source.index is None for source in sources):
        for reading in _by_position(len(index), panel):
            found = True
            yield reading
            if is_default_index(index):
                yield _Reading("by row, on its index", index.get_indexer(reading.entries))
    if (
        not found
        and index.names == [None]
        and index.dtype.kind in "iu"
        and len(index) > len(panel.all_entities)
        and np.count_nonzero((index >= 0) & (index < 2 * layout.n_rows)) > layout.n_rows / 2
    ):
        yield _Reading("by row, with an index that is not the fit's", np.full(layout.n_rows, -1))


def _by_unit(units: pd.Index, codes: Array, panel: Panel, what: str) -> _Reading:
    """Match labels to the units. A unit may be named again, with the same value."""
    given = np.flatnonzero(codes >= 0)
    pairs = pd.MultiIndex.from_arrays([pd.factorize(units[given])[0], codes[given]])
    given = given[~pairs.duplicated()]
    if (units := units[given]).has_duplicates:
        twice = units[units.duplicated()].unique()
        raise PanelDataError(f"{what} puts {listing(twice)} in more than one group. Choose one.")
    entries = np.append(given, -1)[units.get_indexer(panel.entities)]
    return _Reading("by unit", panel.layout.spread(entries), True)


def _readings(
    given: Any, values: pd.Series, codes: Array, panel: Panel, what: str
) -> list[_Reading]:
    if not isinstance(given, pd.Series | Mapping):
        found = list(_by_position(len(values), panel))
        if len(values) == len(panel.all_entities):
            found.append(_by_unit(panel.all_entities, codes, panel, what))
        if not found:
            raise PanelDataError(
                f"{what} has length {len(values):,}, but the panel has "
                f"{count(len(panel.all_entities), 'unit')} in {count(len(_rows(panel)), 'row')}. "
                "Give a column or its name, one label for each of the sorted units, or a dict."
            )
        return found
    index = values.index
    names_units = index.name is not None and index.name == panel.entities.name and index.is_unique
    if isinstance(given, Mapping):  # its keys are units, unless they are just the table's rows
        names_units = all(source.length != len(index) for source in _sources(panel))
    found = [] if names_units else list(_by_index(index, panel))
    units = index.get_level_values(0)
    if not found or (
        index.is_unique and index.nlevels == 1 and panel.entities.isin(units).mean() > 0.5
    ):
        found.append(_by_unit(units, codes, panel, what))
    return found


def _is_function(codes: Array, of: Array) -> bool:
    owner = np.zeros(of.max() + 2, codes.dtype)
    owner[of] = codes
    return bool((owner[of] == codes).all())


def _is_confirmed(codes: Array, values: pd.Series, panel: Panel) -> bool:
    """Tell whether a reading by row has a pattern that no wrong one would have."""
    if (codes < 0).all():
        return False
    if has_column(panel, values.name) and _is_function(codes, _named(values.name, panel, "").codes):
        return True
    return any(source.length == len(values) for source in _sources(panel)) and (
        _is_function(codes, panel.layout.unit) or _is_function(codes, panel.layout.period)
    )


def _contradicted(
    reading: _Reading, codes: Array, levels: pd.Index, name: Any, panel: Panel
) -> Any:
    """Name a column that has the input's values equally often, but on other rows."""
    table, read = panel.table, np.append(codes, -1)[reading.entries]
    if table is None or not table.columns.is_unique or read.min() < 0:
        return None
    counts = np.bincount(read if reading.by_unit else codes[codes >= 0], minlength=len(levels))
    n_labels, n_spare = np.count_nonzero(counts), counts.sum() - len(read)
    names = [name] if has_column(panel, name) else []
    # Without a name, few labels or many rows that the fit left out could match by chance.
    if not (
        names or reading.by_unit or n_labels < _FEWEST_LABELS or n_spare**2 > len(read) * n_labels
    ):
        names = list(table.columns)
    twins = {}
    for one in names:
        own = column(table, one)
        if own.iloc[_rows(panel)[:1]].isin(levels).all():
            found = levels.get_indexer(own.iloc[_rows(panel)])
            if found.min() >= 0 and (np.bincount(found, minlength=len(levels)) <= counts).all():
                twins[one] = np.array_equal(found, read)
    return next(iter(twins)) if twins and not any(twins.values()) else None


def _ambiguous(
    found: list[tuple[_Reading, Array]], levels: pd.Index, panel: Panel, what: str
) -> PanelDataError:
    (first, one), (second, other) = (
        found[0],
        next(pair for pair in found if (pair[1] != found[0][1]).any()),
    )
    row = int(np.argmax(one != other))
    a, b = ("nothing" if codes[row] < 0 else show(levels[codes[row]]) for codes in (one, other))
    unit, period = panel.entities[panel.layout.unit[row]], panel.periods[panel.layout.period[row]]
    return PanelDataError(
        f"{what} can be read in two ways. Read {first.text}, it gives {a} to the unit {show(unit)} "
        f"in {show(period)}. Read {second.text}, it gives {b}. If you mean rows, give the name of "
        "a column of the fit's data. If you mean units, say so with "
        f".rename_axis({show(panel.entities.name)})."
    )


def _unit_columns(codes: Array, levels: pd.Index, panel: Panel) -> dict[Any, Array]:
    """Code the columns that have one value a unit, and no value more often than the input."""
    table, rows, layout, found = panel.table, _rows(panel), panel.layout, dict[Any, Array]()
    if table is None or not table.columns.is_unique:
        return {}
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    for name in table.columns:
        if table[name].iloc[rows[:1]].isin(levels).all():
            own = levels.get_indexer(table[name].iloc[rows])
            if own.min() >= 0 and _is_function(own, layout.unit):
                by_unit = np.bincount(own[layout.bounds[:-1]], minlength=len(levels))
                found |= {name: own} if (by_unit <= counts).all() else {}
    return found


def _without_labels(
    released: _Reading, values: pd.Series, codes: Array, levels: pd.Index, panel: Panel, what: str
) -> _Reading:
    """Choose among the natural readings of values by unit that have at most a default index."""
    readings, complete = [released], len(values) == len(panel.all_entities)
    orders = {_SORTED: panel.all_entities, "in order of first appearance": panel.as_they_appear}
    if complete:
        readings += [
            replace(_by_unit(units[values.index], codes, panel, what), text=text)
            for text, units in orders.items()
        ]
    reads = [np.append(codes, -1)[one.entries] for one in readings]
    columns = _unit_columns(codes, levels, panel)
    for reading, read in zip(readings, reads, strict=True):
        if any(np.array_equal(read, own) for own in columns.values()):
            return reading
    # Even groups with numbers for names are so common that two sets can match by chance.
    counts = np.bincount(codes[codes >= 0])
    by_chance = len(levels) < _FEWEST_LABELS or (levels.dtype.kind in "iu" and np.ptp(counts) <= 1)
    twins = [name for name in columns if name == values.name or (complete and not by_chance)]
    if twins:
        raise PanelDataError(
            f"{what} has the values of the column {show(twins[0])} on other units, as after a "
            f"sort. Give that column's name. If it is another variable, {_safe_form(panel)}."
        )
    if reads[0].max() >= 0 and not (complete and all((one == reads[0]).all() for one in reads)):
        warn(
            f"The order of {what} was taken on trust: it names no units, and was read "
            f"{released.text}. If it has another order, such as that of the table, the results are "
            f"wrong. Give the name of a column, or {_safe_form(panel)}."
        )
    return released


def _safe_form(panel: Panel) -> str:
    return f"index it by unit, as with .set_index({show(panel.entities.name)})"


def read_labelling(given: Any, panel: Panel, what: str) -> Labelling:
    """Read a column's name, a vector by row or by unit, or a mapping from unit to value."""
    if is_name(given):
        return _named(given, panel, what)
    if isinstance(given, Mapping):
        index = pd.Index(list(given), tupleize_cols=False)
        values = pd.Series(list(given.values()), index, dtype=None if given else object)
    else:
        values = as_series(given, what)
    codes, levels = _factorized(values)
    found = [
        (reading, np.append(codes, -1)[reading.entries])
        for reading in _readings(given, values, codes, panel, what)
    ]
    if any((read != found[0][1]).any() for _, read in found):
        sure = [
            (reading, read)
            for reading, read in found
            if not reading.by_unit
            and _is_confirmed(read, values, panel)
            and _contradicted(reading, codes, levels, values.name, panel) is None
        ]
        if not sure or any((read != sure[0][1]).any() for _, read in sure):
            raise _ambiguous(sure or found, levels, panel, what)
        found = sure
    reading, read = found[0]
    if not reading.by_unit and (reading.entries < 0).all():
        raise PanelDataError(
            f"{what} has another index than the fit's rows, so they cannot be matched. Give the "
            "name of a column of the fit's data, or a dict by unit."
        )
    if reading.by_unit and not isinstance(given, Mapping) and is_default_index(values.index):
        text = _AS_LABELS if isinstance(given, pd.Series) else _SORTED
        reading = _without_labels(replace(reading, text=text), values, codes, levels, panel, what)
        read = np.append(codes, -1)[reading.entries]
        if reading.text != _AS_LABELS:
            return Labelling(read, levels, panel.entities[:0])
    elif (twin := _contradicted(reading, codes, levels, values.name, panel)) is not None:
        raise PanelDataError(
            f"{what} has the values of the column {show(twin)} on other rows, as after a sort. "
            "Give that column's name. If it is another variable, add it to the data first."
        )
    has_table = panel.table is not None and len(panel.table.columns)
    if (
        reading.text == _IN_ORDER
        and panel.sources
        and not (has_table or _is_confirmed(read, values, panel))
    ):
        warn(
            f"The order of {what} was taken on trust, since the fit keeps no table to check it "
            "against. Pass data= to from_results, and give the name of a column."
        )
    unknown = panel.entities[:0]
    if reading.by_unit and isinstance(given, pd.Series | Mapping):
        named = values.index.get_level_values(0)[codes >= 0].unique()
        unknown = named[~named.isin(panel.all_entities)]
    return Labelling(read, levels, unknown)
