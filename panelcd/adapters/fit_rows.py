"""
Work out which row of the user's table each residual of a foreign fit belongs to.

The fit's own table is taken unless it has been reordered since. Any other is refused unless some
variable ties it to the fit.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Data, Freq, RowLabel
from panelcd.adapters.agreement import Comparison, Variable
from panelcd.adapters.design import LinearDesign
from panelcd.data.labels import refuse_several_columns
from panelcd.data.panel import GivenRows
from panelcd.data.sample import Sample, read_arrays
from panelcd.data.tables import (
    as_frame,
    as_series,
    column,
    follows_column,
    has_column,
    is_confirmed,
    is_name,
    only_counts,
    unknown_column,
)
from panelcd.display.wording import count, show
from panelcd.errors import PanelDataError

_FIX = (
    "Refit on a table with a unique index and do not reorder it afterwards, or pass entity and "
    "time with one label per residual, in the order of the fit."
)
_UNTIED = (
    "The residuals cannot be aligned with their labels: no variable of data= ties its rows to the "
    "fit's. Include the model's variables in data=, or pass entity and time as arrays with one "
    "label per residual, in the order of the fit."
)


@dataclass(frozen=True, eq=False)
class FitRows:
    """
    What a fit knows of its rows.

    Attributes
    ----------
    variables : sequence of Variable
        The response first.
    index : pandas.Index or None
        The user's labels of the rows, if the fit has them.
    dropped : sequence of int
        The positions that it dropped from the table that it was given.
    table : table or None
        That table, if it kept it.
    used : pandas.DataFrame or None
        Columns that it kept of just its own rows.
    formula : str or None
    part : tuple or None
        The column and value that picked its part of a table that was split.
    """

    variables: Sequence[Variable]
    index: pd.Index | None = None
    dropped: Sequence[int] | Array = ()
    table: Any = None
    used: pd.DataFrame | None = None
    formula: str | None = None
    part: tuple[Any, Any] | None = None

    def __len__(self) -> int:
        return len(self.variables[0].values)

    def by_position(self, n_given: int) -> Array | None:
        """Find the positions left once the fit dropped missing rows, if they add up."""
        if n_given == len(self):
            return np.arange(n_given)
        if n_given - len(self.dropped) != len(self):
            return None
        return np.setdiff1d(np.arange(n_given), self.dropped)

    def by_index(self, index: pd.Index) -> Array | None:
        """Find the positions of the fit's labels, if all are there once."""
        if self.index is None or not index.is_unique or index.nlevels != self.index.nlevels:
            return None
        rows = index.get_indexer(self.index)
        return rows if (rows >= 0).all() else None


def refusal(reason: str) -> PanelDataError:
    """Build the error for rows that cannot be matched."""
    return PanelDataError(f"The residuals cannot be aligned with their labels: {reason}. {_FIX}")


def design_variables(
    design: LinearDesign, response_named: bool = True, columns_named: bool = True
) -> list[Variable]:
    """List what a design knows of its rows. A name that a library made up is left out."""
    names = design.names if columns_named else [None] * len(design.names)
    return [
        Variable(design.response_name if response_named else None, np.ravel(design.response) * 1.0),
        *map(Variable, names, design.columns),
        *(Variable(None, np.ravel(one) * 1.0) for one in [design.weights] if one is not None),
    ]


def _kept_variables(fit: FitRows, labels: list[Any]) -> list[Variable]:
    """List the labels and the formula's variables, as far as the fit kept their columns."""
    if fit.used is None or not fit.used.columns.is_unique:
        return []
    names = dict.fromkeys([*re.findall(r"[\w.]+", fit.formula or ""), *labels])
    columns = (fit.used[name] for name in names if name in fit.used.columns)
    return [
        Variable(one.name, one.to_numpy(float, na_value=np.nan))
        if one.dtype.kind == "f" and one.name not in labels
        else Variable(one.name, one.to_numpy(), True)
        for one in filter(_hashable, columns)
    ]


@dataclass(frozen=True, eq=False)
class _Match:
    """The fit's rows of a table, and where they lie in it."""

    rows: pd.DataFrame
    source: GivenRows | None = None


def _parts(fit: FitRows, frame: pd.DataFrame) -> list[Array]:
    """List the parts of a table that the fit may have been given."""
    masks = [np.ones(len(frame), bool)]
    if fit.part is not None and fit.part[0] in frame:
        # The full sample of a split table has the rows that belong to any part.
        split = frame[fit.part[0]]
        masks += [split.astype(object).isin([fit.part[1]]).to_numpy(), split.notna().to_numpy()]
    return [np.flatnonzero(mask) for mask in masks]


def _match(frame: pd.DataFrame, rows: Array) -> _Match:
    return _Match(frame.iloc[rows], GivenRows(len(frame), rows, frame.index))


def _rows_in(
    fit: FitRows, frame: pd.DataFrame, labels: Sequence[Any] = (), is_own: bool = False
) -> _Match:
    """Find the fit's rows in a table."""
    ways = [
        positions[rows]
        for positions in _parts(fit, frame)
        for rows in (fit.by_index(frame.index[positions]), fit.by_position(len(positions)))
        if rows is not None
    ]
    if not ways:
        raise refusal(
            f"the fit has {len(fit):,} rows, which do not match the table's {len(frame):,}"
        )
    variables, found = [*fit.variables, *_kept_variables(fit, list(labels))], []
    for rows in ways:
        match = _match(frame, rows)
        found.append((Comparison(variables, match.rows, frame), match))
        if found[-1][0].confirmed:
            return match
    comparison, match = found[0]
    one = comparison.contradicted
    if one is not None and one.name is not None:
        raise refusal(
            f"the table's {show(one.name)} is not the fit's. Either the rows were reordered, or "
            "that column holds another variable and must be renamed"
        )
    if one is not None or not (fit.index is None or match.rows.index.equals(fit.index)):
        raise refusal("the table's rows do not hold the values that were fitted, or were reordered")
    if not is_own:
        raise PanelDataError(_UNTIED)
    return match


def _has(frame: pd.DataFrame, names: list[Any]) -> bool:
    return all(name in frame.columns or name in frame.index.names for name in names)


def _own_rows(fit: FitRows) -> _Match | None:
    """Find the fitted rows of the fit's own table, if it has one that is still in order."""
    if fit.table is None:
        return None if fit.used is None else _Match(fit.used)
    try:
        return _rows_in(fit, as_frame(fit.table), is_own=True)
    except PanelDataError:  # the labels must then come from elsewhere
        return None


def _copies(own: pd.DataFrame, frame: pd.DataFrame) -> Array | None:
    """Find a table's rows in one that has each of them once, with its index and every column."""
    names = [name for name, values in own.items() if _hashable(values)]
    if not (
        names and own.columns.is_unique and frame.columns.is_unique and set(names) <= set(frame)
    ):
        return None
    wanted, known = (pd.Index(pd.util.hash_pandas_object(one[names])) for one in (own, frame))
    if not known.is_unique:
        return None
    rows = known.get_indexer(wanted)
    return rows if (rows >= 0).all() else None


def _rows_of_data(fit: FitRows, data: Any, names: list[Any]) -> _Match:
    frame = as_frame(data)
    if data is fit.table:
        return _rows_in(replace(fit, used=None), frame, names, is_own=True)
    own = _own_rows(fit)
    try:
        return _rows_in(replace(fit, used=own and own.rows), frame, names)
    except PanelDataError:
        # With subset=, a fit keeps only a part of the table that it was given.
        is_whole = own is not None and _has(own.rows, names) and fit.table is not None
        rows = _copies(own.rows, frame) if own is not None and is_whole else None
        if rows is None:
            raise
        return _match(frame, rows)


def label_frame(fit: FitRows, names: list[Any], data: Data | None) -> _Match:
    """Find a table with one row per residual that has `names`."""
    index_only = pd.DataFrame(index=range(len(fit)) if fit.index is None else fit.index)
    if _has(index_only, names) and (names or data is None or index_only.index.nlevels == 2):
        return _Match(index_only)
    if data is not None:
        return _rows_of_data(fit, data, names)
    if fit.table is None:
        if fit.used is not None and _has(fit.used, names):
            return _Match(fit.used)
        raise PanelDataError(
            f"This fit does not keep a table in which to find {' and '.join(map(show, names))}. "
            "Pass it as data=, or pass entity and time as arrays with one label per residual."
        )
    frame = as_frame(fit.table)
    absent = [name for name in names if not _has(frame, [name])]
    if absent:
        raise PanelDataError(
            f"{unknown_column(frame, absent[0])} If the fit kept only some columns, as MixedLM "
            "does when it drops rows, pass the whole table as data=."
        )
    return _rows_in(fit, frame, is_own=True)


def _sources(fit: FitRows, match: _Match | None) -> tuple[GivenRows, ...]:
    """List the tables that a column of the user's may come from."""
    found, index = [], fit.index
    if match is not None and match.source is not None:
        found, index = [match.source], match.rows.index if index is None else index
    found.append(GivenRows(len(fit), np.arange(len(fit)), index))
    if len(fit.dropped):
        size = len(fit) + len(fit.dropped)
        found.append(GivenRows(size, np.setdiff1d(np.arange(size), fit.dropped), None))
    return tuple(found)


def _hashable(values: pd.Series) -> bool:
    return values.dtype != object or all(isinstance(value, Hashable) for value in values.iloc[:100])


def _label_vector(fit: FitRows, given: Any, table: pd.DataFrame | None, role: str) -> pd.Series:
    """Reduce labels that were given as a vector to one per residual."""
    values = as_series(given, role)
    is_indexed = isinstance(given, pd.Series) and fit.index is not None
    kept = fit.by_index(values.index) if is_indexed else None
    in_order = fit.by_position(len(values))
    readings_differ = kept is not None and in_order is not None and (kept != in_order).any()
    if kept is None:
        kept = in_order
    if kept is None or (is_indexed and not values.index[kept].equals(fit.index)):
        raise refusal(f"{role} does not have the rows that were fitted")
    values = values.iloc[kept]
    name, own = values.name, fit.table
    if table is not None and has_column(table, name):
        if not follows_column(values, column(table, name)):
            raise refusal(f"{role} contradicts {show(name)} in the fit's own table")
    elif isinstance(own, pd.DataFrame) and name in own.columns and own[name].equals(given):
        raise refusal(f"{role} comes from the fit's table, which was reordered after the fit")
    effects = [one for one in fit.variables if one.is_coded and one.name == name]
    if effects and not np.array_equal(pd.factorize(values)[0], pd.factorize(effects[0].values)[0]):
        raise refusal(f"{role} contradicts the fit's own effects of {show(name)}")
    if readings_differ and only_counts(values.index) and not is_confirmed(values, table):
        raise refusal(f"{role} has a default index, and the fit's rows have another")
    return values


def labelled(
    fit: FitRows,
    resid: Array,
    entity: RowLabel,
    time: RowLabel,
    data: Data | None,
    freq: Freq,
    repeated: bool,
) -> Sample:
    """Label the residuals."""
    labels = {"entity": entity, "time": time}
    names = [name for name in labels.values() if name is not None and is_name(name)]
    found = label_frame(fit, names, data)
    frame = found.rows
    match: _Match | None = found
    if not len(frame.columns):
        match = _own_rows(fit) if data is None else _rows_of_data(fit, data, names)
    table = None if match is None else match.rows
    for role, vector in labels.items():
        refuse_several_columns(vector, role, len(fit))
        if not is_name(vector):
            labels[role] = _label_vector(fit, vector, table, role).set_axis(frame.index)
    values = pd.Series(resid, name="resid")
    sample = read_arrays(
        values, None, labels["entity"], labels["time"], "drop", freq, frame, repeated
    )
    panel = replace(sample.panel, table=table, sources=_sources(fit, match))
    if len(fit.dropped):
        note = f"The fit dropped {count(len(fit.dropped), 'row')}, as for missing values."
        panel = panel.noting(note)
    return replace(sample, panel=panel)
