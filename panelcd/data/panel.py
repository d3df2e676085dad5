"""Decide which rows are used, sort them, and keep the way back to the user's labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Freq
from panelcd.arguments import check_choice
from panelcd.data.axis_checks import check_axis, mending_advice
from panelcd.data.labels import RowLabels
from panelcd.data.layout import Layout, compact
from panelcd.data.time_axis import TimeStep
from panelcd.display.wording import count, listing, show
from panelcd.errors import PanelDataError, warned


@dataclass(frozen=True, eq=False)
class GivenRows:
    """A table of the user's: its length, where a fit's rows lie in it, and its index if known."""

    length: int
    positions: Array
    index: pd.Index | None


@dataclass(frozen=True, eq=False)
class Panel:
    """
    A layout with its labels.

    Attributes
    ----------
    layout : Layout
    entities, periods : pandas.Index
        Labels of the layout's units and periods.
    all_entities : pandas.Index
        Every unit in the user's data, including any that were left out.
    step : TimeStep
    rows : ndarray or None
        Position in the user's table of each sorted row; None if they are the same.
    notes : tuple of str
        What was dropped on the way.
    table : pandas.DataFrame or None
        The user's table, in which a column of groups can be looked up.
    sources : tuple of GivenRows
        After another library's fit, `table` has just the fitted rows. These are the tables that
        those came from.
    file_order : pandas.Index or None
        The units in order of first appearance; None if the rows came sorted.
    """

    layout: Layout
    entities: pd.Index
    periods: pd.Index
    all_entities: pd.Index
    step: TimeStep
    rows: Array | None
    notes: tuple[str, ...]
    table: pd.DataFrame | None = None
    sources: tuple[GivenRows, ...] = ()
    file_order: pd.Index | None = None

    @cached_property
    def usable(self) -> Array:
        """The position of each of `entities` in `all_entities`."""
        return self.all_entities.get_indexer(self.entities)

    @property
    def as_they_appear(self) -> pd.Index:
        """`all_entities` in order of first appearance."""
        order = self.file_order
        return self.all_entities if order is None else order[order.isin(self.all_entities)]

    def arrange(self, values: Array) -> Array:
        """Pick and sort values that are in the user's order."""
        return values if self.rows is None else values[..., self.rows]

    def in_user_order(self, values: Array, index: pd.Index, name: str) -> pd.Series:
        """Label sorted values with the user's index, in the user's order."""
        if self.rows is None:
            return pd.Series(values.copy(), index=index, name=name)
        order = np.argsort(self.rows)
        return pd.Series(values[order], index=index[self.rows[order]], name=name)

    def noting(self, *notes: str) -> Panel:
        """Add notes."""
        return replace(self, notes=(*self.notes, *notes))

    def keep_rows(self, keep: Array, *notes: str) -> Panel:
        """Keep the sorted rows in a mask."""
        old = self.layout
        rows = np.flatnonzero(keep)
        counts = np.bincount(old.unit[rows], minlength=old.n_units)
        period, used = compact(old.period[rows], old.n_periods)
        return replace(
            self,
            layout=Layout(counts[counts > 0], period, old.clock[used], old.step, old.repeated),
            entities=self.entities[counts > 0],
            periods=self.periods[used],
            rows=rows if self.rows is None else self.rows[rows],
            notes=(*self.notes, *notes),
        )


def _where(labels: RowLabels, row: int) -> str:
    return (
        f"{labels.entities.name} {show(labels.entities[labels.unit[row]])}, "
        f"{labels.periods.name} {show(labels.periods[labels.period[row]])}"
    )


def _duplicates(
    labels: RowLabels, cell: Array, rows: Array, table: pd.DataFrame | None
) -> PanelDataError:
    """Find out why a unit has a period twice, so that the advice loses no data."""
    extra = np.flatnonzero(pd.Index(cell).duplicated())
    message = (
        f"The data has {count(len(extra), 'duplicate row')}: {_where(labels, rows[extra[0]])} "
        "appears more than once, and a unit may have one row per period."
    )
    finer = (
        "make entity a finer unit, such as the pair of firm and product, and cluster by the "
        "coarser one with groups="
    )
    survey = (
        "For repeated cross-sections, such as people in a state and year, fit the model with "
        "statsmodels or pyfixest and use from_results(..., repeated=True)."
    )
    advice = f"Check entity, time and freq, or aggregate those rows. To keep them all, {finer}."
    if table is None or not len(table.columns):
        return PanelDataError(f"{message} {advice} {survey}")
    repeated = pd.Index(cell).duplicated(keep=False)
    texts, cells = table.iloc[rows[repeated]].astype(str).reset_index(drop=True), cell[repeated]
    per_cell = texts.groupby(cells).nunique(dropna=False)
    sizes = np.unique(cells, return_counts=True)[1]
    if (per_cell == 1).all(axis=None):
        return PanelDataError(
            f"{message} The rows are exact copies, so drop_duplicates() loses nothing."
        )
    # A column with a few values that tells all such rows apart stacks several tables.
    for name, distinct in per_cell.items():
        values = texts.loc[:, [name]].iloc[:, 0].unique()
        if (
            (distinct == sizes).all()
            and len(values) <= 2 * sizes.max() < len(cells)
            and name != labels.periods.name
        ):
            advice = (
                f"They differ in {show(name)} ({listing(values, 4)}). If those are variables, give "
                "each a column with pivot(); if they are kinds of unit, make them part of entity, "
                f"and cluster with groups={show(labels.entities.name)}."
            )
            break
    else:
        differing = per_cell.columns[(per_cell > 1).any()]
        advice = f"They differ in {listing(differing, 4)}. {advice}"
    return PanelDataError(f"{message} {advice} {survey}")


def sort_rows(
    labels: RowLabels, table: pd.DataFrame | None = None, may_repeat: bool = False
) -> Panel:
    """Sort every labelled row by unit and period. Duplicates are refused unless they may repeat."""
    unit, period, rows, repeated = labels.unit, labels.period, None, False
    if unit.min() < 0 or period.min() < 0:
        rows = np.flatnonzero(labels.labelled)
        unit, period = unit[rows], period[rows]
    n_cells = len(labels.entities) * len(labels.periods)
    cell = unit * len(labels.periods)
    cell += period
    if not (cell[1:] > cell[:-1]).all():
        if n_cells <= 4 * len(cell) and not may_repeat:
            slots = np.full(n_cells, -1)  # placing rows beats sorting them
            slots[cell] = np.arange(len(cell))
            order = slots[slots >= 0]
            repeated = len(order) < len(cell)
        else:
            order = np.argsort(cell, kind="stable")
            repeated = bool((np.diff(cell[order]) == 0).any())
        if repeated and not may_repeat:
            raise _duplicates(labels, cell, np.arange(len(cell)) if rows is None else rows, table)
        unit, period = unit[order], period[order]
        rows = order if rows is None else rows[order]
    counts = np.diff(np.searchsorted(unit, np.arange(len(labels.entities) + 1)))
    used = np.arange(len(labels.periods))
    if len(period) < len(labels.period):
        period, used = compact(period, len(used))
    layout = Layout(counts[counts > 0], period, labels.clock[used], labels.step.size, repeated)
    entities, periods = labels.entities[counts > 0], labels.periods[used]
    # A shallow copy keeps the rows as they are, should the user sort the table in place.
    table = None if table is None else table.copy(deep=False)
    panel = Panel(layout, entities, periods, entities, labels.step, rows, (), table)
    if rows is None:
        return panel
    return replace(
        panel, file_order=entities[np.argsort(np.minimum.reduceat(rows, layout.bounds[:-1]))]
    )


def read_panel(
    labels: RowLabels, table: pd.DataFrame, freq: Freq, may_repeat: bool = False
) -> Panel:
    """Sort the user's rows, and refuse a time axis that may be misread."""
    panel = sort_rows(labels, table, may_repeat)
    notes = check_axis(panel.layout.collapsed[0], panel.entities, panel.periods, panel.step, freq)
    return panel.noting(*notes)


def find_missing(
    columns: Mapping[str, Array], labels: RowLabels, in_subset: Array | None
) -> dict[str, Array]:
    """Mark the missing rows of each numeric column that has any, and refuse infinite values."""
    gaps: dict[str, Any] = {}
    for name, values in columns.items():
        if np.isfinite(values).all():
            continue
        table = values.reshape(len(values), -1)
        infinite = np.isinf(table).any(axis=1) & labels.labelled
        if in_subset is not None:
            infinite &= in_subset
        if infinite.any():
            raise PanelDataError(
                f"{show(name)} is infinite in {count(int(infinite.sum()), 'row')}, first at "
                f"{_where(labels, int(infinite.argmax()))}. The log of zero or a division by zero "
                "does that. Drop those rows, set them to NaN, or use another transformation."
            )
        gaps[name] = np.isnan(table).any(axis=1)
    return gaps


def _blank_rows(labels: RowLabels, in_subset: Array, blank: Array) -> list[str]:
    """Count the rows that have neither labels nor a response, and refuse those with a response."""
    unlabelled = in_subset & ~labels.labelled
    lost = unlabelled & ~blank
    if lost.any():
        sides = ((labels.entities.name, labels.unit), (labels.periods.name, labels.period))
        names = " or ".join(show(name) for name, codes in sides if (codes[lost] < 0).any())
        raise PanelDataError(
            f"The data has {count(int(lost.sum()), 'row')} with values but no label in {names}, "
            f"first at position {int(lost.argmax())}. Fill in the labels, or drop those rows with "
            "dropna(subset=...). pandas reads the code 'NA' as missing unless "
            "keep_default_na=False."
        )
    return [f"Dropped {count(int(unlabelled.sum()), 'blank row')}."] if unlabelled.any() else []


def complete_rows(
    panel: Panel,
    labels: RowLabels,
    gaps: Mapping[str, Array],
    blank: Array,
    missing: str,
    in_subset: Array | None = None,
) -> Panel:
    """
    Keep the rows in `in_subset` that have every value, and say what was dropped.

    `gaps` marks the missing rows by variable, and `blank` the rows with no response.
    """
    check_choice("missing", missing, ("drop", "raise"))
    if in_subset is None and not gaps and panel.layout.n_rows == len(labels.unit):
        return panel
    in_subset = np.ones(len(labels.unit), dtype=bool) if in_subset is None else in_subset
    notes = _blank_rows(labels, in_subset, blank)
    wanted = panel.arrange(in_subset)
    gaps = {name: panel.arrange(rows) & wanted for name, rows in gaps.items()}
    names = [name for name, rows in gaps.items() if rows.any()]
    keep = wanted.copy()
    for name in names:
        keep &= ~gaps[name]
    if names:
        cause = (
            f"{count(int((wanted & ~keep).sum()), 'row')} with missing values in {listing(names)}"
        )
        if missing == "raise":
            raise PanelDataError(f"The data has {cause}. Fill them, or pass missing='drop'.")
        notes.append(f"Dropped {cause}.")
    if not keep.any():
        empty = [name for name in names if gaps[name].sum() == wanted.sum()] or names
        layout, advice = panel.layout, "Check those columns and the labels."
        if layout.counts.max() > 1 and (layout.earlier_rows(1) >= 0).mean() < 0.5:
            advice = (
                f"In steps of {panel.step.text} few rows follow the one before, as lags need. "
                f"{mending_advice(layout, panel.periods)}"
            )
        where = f": values are missing in {listing(empty)}" if empty else ""
        raise PanelDataError(f"No complete row is left{where}. {advice}")
    present = panel.entities[panel.layout.sum(wanted.astype(np.intp)) > 0]
    kept = replace(panel.keep_rows(keep, *notes), all_entities=present)
    if len(kept.entities) < len(present):
        lost = present[~present.isin(kept.entities)]
        note = warned(f"Left out {count(len(lost), 'unit')} with no complete row: {listing(lost)}.")
        kept = kept.noting(note)
    return kept
