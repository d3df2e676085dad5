"""Read groups of units, clusters of rows and the units' places."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from panelcd._typing import Array, Groups, Name
from panelcd.data.labelling import Labelling, read_labelling
from panelcd.data.layout import compact
from panelcd.data.panel import Panel
from panelcd.data.tables import as_floats, as_frame, has_column, is_name, is_table
from panelcd.display.wording import count, listing, show, suggestion
from panelcd.errors import PanelDataError, warned


def _read(groups: Any, panel: Panel, what: str) -> Labelling:
    """Also take a dict from each group to a list of its units."""
    if isinstance(groups, Mapping) and any(
        not is_name(units) or isinstance(units, tuple) for units in groups.values()
    ):
        members = [
            (unit, code)
            for code, units in enumerate(groups.values())
            for unit in ([units] if isinstance(units, str) or np.isscalar(units) else units)
        ]
        index = pd.Index([unit for unit, _ in members], tupleize_cols=False)
        codes = pd.Series([code for _, code in members], index.rename(panel.entities.name))
        found = read_labelling(codes, panel, what)
        return replace(found, levels=pd.Index(list(groups), tupleize_cols=False)[found.levels])
    return read_labelling(groups, panel, what)


def _of_units(found: Labelling, panel: Panel) -> tuple[Array, Array]:
    """Give each unit's code, or -1, and mark the units that have several."""
    starts, codes = panel.layout.bounds[:-1], found.codes
    highest = np.maximum.reduceat(codes, starts)
    lowest = np.minimum.reduceat(np.where(codes < 0, len(found.levels), codes), starts)
    return highest, lowest < highest


def read_groups(
    groups: Groups | None, panel: Panel, what: str = "groups"
) -> tuple[dict[Any, pd.Index], list[str]]:
    """List each group's usable units, with notes on the labels that did not match."""
    found = _read(groups, panel, what)
    codes, changes = _of_units(found, panel)
    if changes.any():
        raise PanelDataError(
            f"{what} puts {listing(panel.entities[changes])} in more than one group. Choose one."
        )
    unknown, ungrouped, notes = found.unknown, panel.entities[codes < 0], []
    if len(unknown) and len(ungrouped):
        raise PanelDataError(
            f"{what} names {count(len(unknown), 'unit')} that the panel does not have: "
            f"{listing(unknown)}.{suggestion(unknown[0], ungrouped[:5000])} It gives no group for "
            f"{listing(ungrouped)}. Spell the units as the panel does, or leave the unknown ones "
            "out."
        )
    if len(unknown):
        notes.append(
            f"The panel lacks {count(len(unknown), 'unit')} of {what}: {listing(unknown)}."
        )
    if len(ungrouped):
        notes.append(
            warned(f"No group is given for {count(len(ungrouped), 'unit')}: {listing(ungrouped)}.")
        )
    used = np.unique(codes[codes >= 0])
    return {found.levels[code]: panel.entities[codes == code] for code in used}, notes


def clustered_order(likeness: Array) -> Array:
    """Put units next to those that they are most like, on a scale that ends at one."""
    distances = squareform(1 - likeness, checks=False)
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average"))


def arrangement(corr: pd.DataFrame, panel: Panel, order: Any) -> tuple[Array, dict[Any, int]]:
    """Return the order in which to show the units, and the size of each group."""
    if order is None:
        return np.arange(len(corr)), {}
    if isinstance(order, str) and order == "cluster":
        return clustered_order(np.nan_to_num(corr.to_numpy())), {}
    groups = read_groups(order, panel, "order")[0]
    members = {name: corr.index.get_indexer(units) for name, units in groups.items()}
    rest = np.setdiff1d(np.arange(len(corr)), np.concatenate(list(members.values())))
    if len(rest):
        members["(no group)"] = rest
    return np.concatenate(list(members.values())), {
        name: len(units) for name, units in members.items()
    }


def combinations(first: Array, second: Array) -> Array:
    """Code the combinations of two codes that occur."""
    cells = first.astype(np.int64) * (second.max() + 1) + second
    return (
        compact(cells, cells.max() + 1)[0]
        if cells.max() < 4 * len(cells)
        else pd.factorize(cells)[0]
    )


def _complete(groups: Groups | None, panel: Panel) -> Array:
    """Code one clustering. A unit that has a single cluster has it on every row."""
    found, layout = _read(groups, panel, "groups"), panel.layout
    of_units, changes = _of_units(found, panel)
    codes = found.codes if changes.any() else layout.spread(of_units)
    absent = codes < 0
    if absent.any():
        units = panel.entities[np.unique(layout.unit[absent])]
        name = f"groups={show(groups)}" if is_name(groups) else "groups"
        if changes.any():
            where = f"{count(int(absent.sum()), 'row')}, of {listing(units)}"
        else:
            where = f"{count(len(units), 'unit')}: {listing(units)}"
        fix = "Add them, with labels of the same type"
        if not len(found.unknown) and not isinstance(groups, Mapping):
            fix = "Fill it in, or leave them out of the fit"
        raise PanelDataError(f"{name} is missing for {where}. {fix}.")
    return compact(codes, len(found.levels))[0]


def cluster_codes(groups: Any, panel: Panel) -> dict[str, Array]:
    """Code each row's cluster in each clustering: "a + b" gives two, and "a:b" combinations."""
    if not isinstance(groups, str):
        several = isinstance(groups, list | tuple) and 1 < len(groups) < panel.layout.n_units
        names = list(groups) if several or is_table(groups) else []
        if len(names) > 1 and all(is_name(one) and has_column(panel.table, one) for one in names):
            raise PanelDataError(
                f"To cluster by several columns, write groups={' + '.join(map(str, names))!r}."
            )
        return {"group": _complete(groups, panel)}

    def parts(text: str, sign: str) -> list[str]:
        return (
            [text] if has_column(panel.table, text) else [one.strip() for one in text.split(sign)]
        )

    if "^" in groups and not has_column(panel.table, groups):
        raise PanelDataError(f"For combinations, write groups={groups.replace('^', ':')!r}.")
    return {
        way: reduce(combinations, (_complete(name, panel) for name in parts(way, ":")))
        for way in parts(groups, "+")
    }


def _degrees(side: Any, name: Name, panel: Panel) -> Array:
    """Reduce a coordinate to one value a unit."""
    found, what = read_labelling(side, panel, "coords"), f"{show(name)} in coords"
    codes, changes = _of_units(found, panel)
    absent = codes < 0
    if absent.any():
        raise PanelDataError(
            f"{what} is missing for {count(int(absent.sum()), 'unit')}: "
            f"{listing(panel.entities[absent])}. Fill it in, or leave them out of the fit."
        )
    if changes.any():
        raise PanelDataError(
            f"{what} changes within {count(int(changes.sum()), 'unit')}: "
            f"{listing(panel.entities[changes])}. Give each of the {panel.layout.n_units:,} units "
            "one value, such as its first."
        )
    return as_floats(pd.Series(found.levels), name)[codes]


def read_coordinates(coords: Any, panel: Panel) -> Array:
    """Give each unit's latitude and longitude in degrees, as two rows."""
    names: list[Any] = ["latitude", "longitude"]
    if isinstance(coords, Mapping) and all(np.shape(one) == (2,) for one in coords.values()):
        sides = [{unit: list(one)[side] for unit, one in coords.items()} for side in (0, 1)]
    elif isinstance(coords, Mapping) and all(isinstance(one, Mapping) for one in coords.values()):
        table = pd.DataFrame(list(coords.values()), index=list(coords))
        return read_coordinates(table.rename_axis(panel.entities.name), panel)
    elif is_table(coords) and coords.shape[1] == 2:
        names, columns = map(list, zip(*as_frame(coords).items(), strict=True))
        sides = columns if isinstance(coords, pd.DataFrame) else [v.to_numpy() for v in columns]
    elif isinstance(coords, np.ndarray) and coords.shape[1:] == (2,):
        sides = list(coords.T)
    elif isinstance(coords, list | tuple) and len(coords) == 2:
        sides = list(coords)
        names = [
            one if is_name(one) else getattr(one, "name", None) or name
            for one, name in zip(sides, names, strict=True)
        ]
    else:
        raise PanelDataError(
            "coords must be the names of two columns, (latitude, longitude), or a table of just "
            "those two columns, by row or indexed by unit."
        )
    first, second = (str(name).casefold() for name in names)
    if first.startswith(("lon", "lng")) or second.startswith("lat"):
        raise PanelDataError(f"coords is (latitude, longitude), and {listing(names)} look swapped.")
    found = np.array([_degrees(*one, panel) for one in zip(sides, names, strict=True)])
    outside = (np.abs(found[0]) > 90) | (found[1] < -180) | (found[1] > 360)
    if outside.any():
        raise PanelDataError(
            "coords must be degrees, with the latitude first and between -90 and 90. They are not "
            f"for {listing(panel.entities[outside])}. Swap them, or convert projected ones."
        )
    return found
