"""Read a grouping of units, and order the units by it or by their correlations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from panelcd._typing import Array
from panelcd.data.panel import Panel
from panelcd.data.tables import align, as_floats, as_series, column, is_name
from panelcd.display.wording import count, listing, show, suggestion
from panelcd.errors import PanelDataError, warned


def _by_unit(values: pd.Series, panel: Panel) -> pd.Series:
    """Label a column of the user's table by unit."""
    rows = slice(panel.layout.n_rows) if panel.rows is None else panel.rows
    return values.iloc[rows].set_axis(panel.entities[panel.layout.unit])


def _from_table(groups: Any, panel: Panel) -> Any:
    """Turn a column's name, a column, or one label per unit into a Series by unit."""
    table = panel.table
    if is_name(groups):
        values = _column(groups, panel, "the groups as a dict from unit to group")
        return values.set_axis(panel.entities[panel.layout.unit])
    if isinstance(groups, Mapping):
        return groups
    values = as_series(groups, "groups")
    labelled = isinstance(groups, pd.Series)
    by_row = table is not None and len(values) == len(table) > len(panel.all_entities)
    if table is not None and by_row and not labelled:
        return _by_unit(values, panel)
    if table is not None and by_row and values.index.names == table.index.names:
        return _by_unit(align(values, table.index, "groups"), panel)
    if not labelled and len(values) == len(panel.all_entities):
        return values.set_axis(panel.all_entities)
    return groups


def _as_series(groups: Any) -> tuple[pd.Series, list[Any]]:
    """Return the group of each unit, and the groups in their order."""
    if isinstance(groups, Mapping):
        if any(not is_name(v) or isinstance(v, tuple) for v in groups.values()):
            members = [
                (unit, group)
                for group, units in groups.items()
                for unit in ([units] if isinstance(units, str) or np.isscalar(units) else units)
            ]
            units = pd.Index([unit for unit, _ in members], tupleize_cols=False)
            return pd.Series([group for _, group in members], index=units), list(groups)
        groups = pd.Series(groups)
    if not isinstance(groups, pd.Series):
        raise PanelDataError(
            "groups must be a column or its name, one label for each of the sorted units, a dict "
            "or a Series from unit to group, or a dict of lists of units."
        )
    if groups.index.nlevels > 1:
        groups = groups.droplevel(list(range(1, groups.index.nlevels)))
    return groups, list(pd.Categorical(groups).categories)


def _one_group_each(groups: Any, panel: Panel) -> tuple[pd.Series, list[Any]]:
    series, names = _as_series(_from_table(groups, panel))
    series = series.dropna()
    series = series[~pd.MultiIndex.from_arrays([series.index, series]).duplicated()]
    if series.index.has_duplicates:
        twice = series.index[series.index.duplicated()].unique()
        raise PanelDataError(f"groups puts {listing(twice)} in more than one group. Choose one.")
    return series, names


def read_groups(groups: Any, panel: Panel) -> tuple[dict[Any, pd.Index], list[str]]:
    """List each group's usable units, with notes on the labels that did not match."""
    series, names = _one_group_each(groups, panel)
    unknown = series.index[~series.index.isin(panel.all_entities)]
    ungrouped = panel.entities[~panel.entities.isin(series.index)]
    notes = []
    if len(unknown):
        message = (
            f"groups names {count(len(unknown), 'unit')} that the panel does not have: "
            f"{listing(unknown)}.{suggestion(unknown[0], ungrouped[:5000])}"
        )
        if len(ungrouped) == len(panel.entities):
            raise PanelDataError(
                f"{message} Index it by units, such as {listing(panel.entities, 3)}."
            )
        notes.append(warned(message))
    if len(ungrouped):
        notes.append(
            warned(f"No group is given for {count(len(ungrouped), 'unit')}: {listing(ungrouped)}.")
        )
    assigned = series.astype(object).reindex(panel.entities).to_numpy()
    members = {name: panel.entities[assigned == name] for name in names}
    return {name: units for name, units in members.items() if len(units)}, notes


def arrangement(corr: pd.DataFrame, panel: Panel, order: Any) -> tuple[Array, dict[Any, int]]:
    """Return the order in which to show the units, and the size of each group."""
    if order is None:
        return np.arange(len(corr)), {}
    if isinstance(order, str) and order == "cluster":
        distances = squareform(1 - np.nan_to_num(corr.to_numpy()), checks=False)
        return hierarchy.leaves_list(hierarchy.linkage(distances, "average")), {}
    members = {
        name: corr.index.get_indexer(units) for name, units in read_groups(order, panel)[0].items()
    }
    if len(rest := np.setdiff1d(np.arange(len(corr)), np.concatenate(list(members.values())))):
        members["(no group)"] = rest
    return np.concatenate(list(members.values())), {
        name: len(units) for name, units in members.items()
    }


def _unit_values(values: Array, panel: Panel, what: str) -> Array:
    """Reduce a column by rows, with NaN where it is missing, to one value a unit."""
    layout, starts = panel.layout, panel.layout.bounds[:-1]
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    if (absent := np.isnan(low)).any():
        raise PanelDataError(
            f"{what} is missing for {count(int(absent.sum()), 'unit')}: "
            f"{listing(panel.entities[absent])}. Fill it in, or leave them out of the fit."
        )
    if (changes := low != high).any():
        raise PanelDataError(
            f"{what} changes within {count(int(changes.sum()), 'unit')}: "
            f"{listing(panel.entities[changes])}. Give each of the {layout.n_units:,} units one "
            "value, such as its first."
        )
    return low


def _column(name: Any, panel: Panel, instead: str) -> pd.Series:
    """Look a column up in the user's table, and sort it as the panel is."""
    if panel.table is None or not (len(panel.table.columns) or name in panel.table.index.names):
        raise PanelDataError(
            f"These residuals keep no table in which to find {show(name)}. Give {instead}, or "
            "pass data= to from_results with a single regression, or to from_residuals."
        )
    values = column(panel.table, name)
    return values.iloc[slice(panel.layout.n_rows) if panel.rows is None else panel.rows]


def group_codes(groups: Any, panel: Panel) -> Array:
    """Code the units' groups. Every unit must have exactly one."""
    if is_name(groups):
        codes = pd.factorize(_column(groups, panel, "the groups as a dict from unit to group"))[0]
        found = _unit_values(np.where(codes < 0, np.nan, codes), panel, f"groups={show(groups)}")
        return pd.factorize(found)[0]
    series = _one_group_each(groups, panel)[0]
    codes = pd.factorize(series.astype(object).reindex(panel.entities))[0]
    if (codes < 0).any():
        raise PanelDataError(
            f"groups gives no group for {count(int((codes < 0).sum()), 'unit')}: "
            f"{listing(panel.entities[codes < 0])}. Add them, with labels of the same type."
        )
    return codes


def read_coordinates(coords: Any, panel: Panel) -> Array:
    """Give each unit's latitude and longitude in degrees, as two rows."""
    if isinstance(coords, Mapping):
        coords = pd.DataFrame(list(coords.values()), index=list(coords))
    if isinstance(coords, pd.DataFrame) and coords.shape[1] == 2 and coords.index.is_unique:
        rows = panel.layout.spread(coords.index.get_indexer(panel.entities))
        names, sides = list(coords.columns), [coords.iloc[:, side] for side in (0, 1)]
        sides = [np.append(as_floats(values, values.name), np.nan)[rows] for values in sides]
    elif isinstance(coords, list | tuple) and len(coords) == 2 and all(map(is_name, coords)):
        names = list(coords)
        sides = [as_floats(_column(n, panel, "coords as a table by unit"), n) for n in names]
    else:
        raise PanelDataError(
            "coords must be the names of two columns, (latitude, longitude), or a table of just "
            "those two columns with one row for each unit, indexed by unit."
        )
    first, second = (str(name).casefold() for name in names)
    if first.startswith(("lon", "lng")) or second.startswith("lat"):
        raise PanelDataError(f"coords is (latitude, longitude), and {listing(names)} look swapped.")
    found = np.array(
        [_unit_values(v, panel, f"{show(n)} in coords") for n, v in zip(names, sides, strict=True)]
    )
    if (outside := (np.abs(found[0]) > 90) | (found[1] < -180) | (found[1] > 360)).any():
        raise PanelDataError(
            "coords must be degrees, with the latitude first and between -90 and 90. They are not "
            f"for {listing(panel.entities[outside])}. Swap them, or convert projected ones."
        )
    return found
