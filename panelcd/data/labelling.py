"""
The one reader of whatever labels rows or units, such as groups and coordinates.

What has labels is matched by label, and an array with a value for each row by position. Values by
unit without labels are taken only if the table has its units in sorted order.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Name
from panelcd.data.panel import GivenRows, Panel
from panelcd.data.spelling import find_labels, merged
from panelcd.data.tables import (
    as_series,
    column,
    follows_column,
    has_column,
    is_confirmed,
    is_name,
    only_counts,
    unknown_column,
)
from panelcd.display.wording import count, listing, show
from panelcd.errors import PanelDataError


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


def _rows(panel: Panel) -> Array:
    return np.arange(panel.layout.n_rows) if panel.rows is None else panel.rows


def _factorized(values: pd.Series) -> tuple[Array, pd.Index]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return merged(values.cat.codes.to_numpy(np.intp), values.cat.categories)
    codes, levels = merged(*pd.factorize(values))
    try:
        order = levels.argsort()
    except TypeError:  # labels of mixed types have no order
        return codes, levels
    return np.append(np.argsort(order), -1)[codes], levels[order]


def _named(name: Name, panel: Panel, what: str) -> Labelling:
    layout, table, none = panel.layout, panel.table, panel.entities[:0]
    if table is not None and has_column(table, name):
        return Labelling(*_factorized(column(table, name).iloc[_rows(panel)]), none)
    for codes, labels in ((layout.unit, panel.entities), (layout.period, panel.periods)):
        if name == labels.name:
            return Labelling(codes, labels, none)
    if table is None or not len(table.columns):
        raise PanelDataError(
            f"These residuals keep no table in which to find {show(name)}. Give {what} as a "
            "dict by unit, or pass data= to from_results with a single regression, or to "
            "from_residuals."
        )
    raise PanelDataError(
        f"{unknown_column(table, name)} The fit keeps a copy of the table, so a column "
        "that was added later is not in it: give the column itself, or fit again."
    )


def _sources(panel: Panel) -> tuple[GivenRows, ...]:
    if panel.sources or panel.table is None:
        return panel.sources
    table = panel.table
    is_made_up = not len(table.columns) and only_counts(table.index)
    return (GivenRows(len(table), np.arange(len(table)), None if is_made_up else table.index),)


def require_sorted_units(panel: Panel, what: str, labelled_form: str) -> None:
    """Refuse values by unit without labels, unless sorted order is also the table's."""
    if not panel.as_they_appear.equals(panel.all_entities):
        raise PanelDataError(
            f"{what} names no units, so it could be in their sorted order "
            f"({listing(panel.all_entities, 3)}) or in the table's "
            f"({listing(panel.as_they_appear, 3)}). Give {labelled_form}."
        )


def _by_unit(values: pd.Series, codes: Array, panel: Panel, what: str) -> tuple[Array, pd.Index]:
    """Match an index to the units, and name those that it has besides. A unit may come again."""
    labels, codes = values.index.get_level_values(0)[codes >= 0], codes[codes >= 0]
    units = find_labels(panel.all_entities, labels)
    is_known = units >= 0
    by_unit = np.full(len(panel.all_entities), -1)
    by_unit[units[is_known]] = codes[is_known]
    twice = labels[is_known & (by_unit[units] != codes)].unique()
    if len(twice):
        raise PanelDataError(f"{what} puts {listing(twice)} in more than one group. Choose one.")
    return panel.layout.spread(by_unit[panel.usable]), labels[~is_known].unique()


def _by_position(codes: Array, panel: Panel, what: str) -> Array:
    sources = [one for one in _sources(panel) if one.length == len(codes)]
    readings = [codes[one.positions[_rows(panel)]] for one in sources]
    if any((one != readings[0]).any() for one in readings):
        raise PanelDataError(
            f"{what} has no labels, and data= has its rows in another order than the fit. Give "
            "the name of a column."
        )
    if readings:
        return readings[0]
    if len(codes) != len(panel.all_entities):
        raise PanelDataError(
            f"{what} has length {len(codes):,}, but the panel has "
            f"{count(len(panel.all_entities), 'unit')} in {count(len(_rows(panel)), 'row')}. "
            "Give a column or its name, or a dict by unit."
        )
    indexed = f"index it by unit, as with .set_index({show(panel.entities.name)})"
    require_sorted_units(panel, what, f"the name of a column or a dict, or {indexed}")
    return panel.layout.spread(codes[panel.usable])


def _entries_by_row(index: pd.Index, panel: Panel) -> Array | None:
    """Find each sorted row in an index, if that is the index of most of them."""
    layout, sources = panel.layout, _sources(panel)
    for source in sources:
        if source.index is not None and source.index.equals(index):
            return source.positions[_rows(panel)]
    if not index.is_unique:
        return None
    wanted = [
        source.index[source.positions[_rows(panel)]]
        for source in sources
        if source.index is not None and source.index.is_unique and source.index.names == index.names
    ]
    if index.nlevels == 2:
        cells = [panel.entities[layout.unit], panel.periods[layout.period]]
        wanted.append(pd.MultiIndex.from_arrays(cells))
    found = (index.get_indexer(labels) for labels in wanted)
    return next((entries for entries in found if np.mean(entries >= 0) > 0.5), None)


def _another_index(panel: Panel, what: str) -> PanelDataError:
    return PanelDataError(
        f"{what} has another index than the fit's rows, so they cannot be matched. Give the name "
        "of a column, or an array (.to_numpy()) if the order agrees. If its index holds the units, "
        f"say so with .rename_axis({show(panel.entities.name)})."
    )


def _of_series(
    values: pd.Series, codes: Array, panel: Panel, what: str, is_dict: bool
) -> tuple[Array, pd.Index]:
    index, sources, none = values.index, _sources(panel), panel.entities[:0]
    has_rows_length = any(source.length == len(index) for source in sources)
    is_table_index = any(
        one.index is not None and one.index.names == index.names and one.index.equals(index)
        for one in sources
    )
    names_units = index.name is not None and index.name == panel.entities.name
    if (names_units and not is_table_index) or (is_dict and not has_rows_length):
        return _by_unit(values, codes, panel, what)
    if only_counts(index) and len(index) == len(panel.all_entities):
        return _by_position(codes, panel, what), none
    if has_rows_length and all(source.index is None for source in sources):
        return _by_position(codes, panel, what), none
    entries = _entries_by_row(index, panel)
    # A default index may have been reset, so only the table's own column can vouch for it.
    may_be_reset = only_counts(index) and not is_table_index
    if entries is None and (may_be_reset or (has_rows_length and index.is_unique)):
        raise _another_index(panel, what)
    if entries is None:
        return _by_unit(values, codes, panel, what)
    read = np.append(codes, -1)[entries]
    if may_be_reset:
        table = None if panel.table is None else panel.table.iloc[_rows(panel)]
        if entries.min() < 0 or not is_confirmed(values.iloc[entries], table):
            raise _another_index(panel, what)
    return read, none


def read_labelling(given: Any, panel: Panel, what: str) -> Labelling:
    """Read a column's name, a vector by row or by unit, or a mapping from unit to value."""
    if is_name(given):
        return _named(given, panel, what)
    is_dict = isinstance(given, Mapping)
    if is_dict:
        index = pd.Index(list(given), tupleize_cols=False)
        values = pd.Series(list(given.values()), index, dtype=None if given else object)
    else:
        values = as_series(given, what)
    codes, levels = _factorized(values)
    if is_dict or isinstance(given, pd.Series | pd.DataFrame):
        read, unknown = _of_series(values, codes, panel, what, is_dict)
    else:
        read, unknown = _by_position(codes, panel, what), panel.entities[:0]
    if panel.table is not None and has_column(panel.table, values.name):
        own = column(panel.table, values.name).iloc[_rows(panel)[read >= 0]]
        if not follows_column(pd.Series(levels[read[read >= 0]]), own):
            raise PanelDataError(
                f"{what} is named {show(values.name)}, but disagrees with that column of the "
                "fit's table, as after a sort. Give the column's name. If it is another variable, "
                "rename it."
            )
    return Labelling(read, levels, unknown)
