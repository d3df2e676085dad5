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
from panelcd.data.tables import align, as_series, column, is_name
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
        if table is None:
            raise PanelDataError(
                f"These residuals keep no table in which to find {show(groups)}. Pass data= when "
                "making them, or give the groups as a dict from unit to group."
            )
        return _by_unit(column(table, groups), panel)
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


def read_groups(groups: Any, panel: Panel) -> tuple[dict[Any, pd.Index], list[str]]:
    """List each group's usable units, with notes on the labels that did not match."""
    series, names = _as_series(_from_table(groups, panel))
    series = series.dropna()
    series = series[~pd.MultiIndex.from_arrays([series.index, series]).duplicated()]
    if series.index.has_duplicates:
        twice = series.index[series.index.duplicated()].unique()
        raise PanelDataError(f"groups puts {listing(twice)} in more than one group. Choose one.")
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
