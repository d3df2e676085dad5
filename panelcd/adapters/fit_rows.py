"""
Work out which row of the user's table each residual of a foreign fit belongs to.

A table that contradicts the fit is refused. Where nothing confirms it either, a warning says that
its index was taken on trust.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.adapters.agreement import Comparison, Variable
from panelcd.adapters.design import LinearDesign
from panelcd.data.labels import refuse_several_columns
from panelcd.data.panel import GivenRows
from panelcd.data.sample import Sample, read_arrays
from panelcd.data.tables import as_frame, as_series, is_name, unknown_column
from panelcd.display.wording import advised, count, show
from panelcd.errors import PanelDataError, warned

_FIX = (
    "Refit on a table with a unique index and do not reorder it afterwards, or pass entity and "
    "time with one label per residual, in the order of the fit."
)
ON_TRUST = advised(
    "Nothing in the table confirms that its rows are the fit's, so its index was taken on trust.",
    "If its rows were reordered after the fit, the results are wrong. Include the model's "
    "variables in data= to have that checked.",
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
    """The fit's rows of a table, whether they are certain, and where they lie in the table."""

    rows: pd.DataFrame
    certain: bool = True
    source: GivenRows | None = None


def _parts(fit: FitRows, frame: pd.DataFrame) -> list[Array]:
    """List the parts of a table that the fit may have been given."""
    masks = [np.ones(len(frame), bool)]
    if fit.part is not None and fit.part[0] in frame:
        # The full sample of a split table has the rows that belong to any part.
        split = frame[fit.part[0]]
        masks += [split.astype(object).isin([fit.part[1]]).to_numpy(), split.notna().to_numpy()]
    return [np.flatnonzero(mask) for mask in masks]


def _rows_in(fit: FitRows, frame: pd.DataFrame, labels: Sequence[Any] = ()) -> _Match:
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
        match = _Match(frame.iloc[rows], True, GivenRows(len(frame), rows, frame.index))
        found.append((Comparison(variables, match.rows, frame), match))
        if found[-1][0].confirmed:
            return match
    comparison, match = found[0]
    if (one := comparison.contradicted) is not None and one.name is not None:
        raise refusal(
            f"the table's {show(one.name)} is not the fit's. Either the rows were reordered, or "
            "that column holds another variable and must be renamed"
        )
    if one is not None or not (fit.index is None or match.rows.index.equals(fit.index)):
        raise refusal("the table's rows do not hold the values that were fitted, or were reordered")
    return replace(match, certain=False)


def _has(frame: pd.DataFrame, names: list[Any]) -> bool:
    return all(name in frame.columns or name in frame.index.names for name in names)


def _own_rows(fit: FitRows) -> _Match | None:
    """Find the fitted rows of the fit's own table, if it has one that is still in order."""
    if fit.table is None:
        return None if fit.used is None else _Match(fit.used)
    try:
        return replace(_rows_in(fit, as_frame(fit.table)), certain=True)
    except PanelDataError:
        return None


def _rows_of_data(fit: FitRows, data: Any, names: list[Any]) -> _Match:
    own = None if data is fit.table else _own_rows(fit)
    return _rows_in(replace(fit, used=own and own.rows), as_frame(data), names)


def label_frame(fit: FitRows, names: list[Any], data: Any) -> _Match:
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
    if absent := [name for name in names if not _has(frame, [name])]:
        raise PanelDataError(
            f"{unknown_column(frame, absent[0])} If the fit kept only some columns, as MixedLM "
            "does when it drops rows, pass the whole table as data=."
        )
    return _rows_in(fit, frame)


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


def _is_confirmed(
    fit: FitRows, table: pd.DataFrame | None, given: Any, labels: pd.Series, role: str
) -> bool:
    """Look for labels in the fit's own table, and refuse those that it has on other rows."""
    if table is None:
        own, name = fit.table, getattr(given, "name", None)
        if isinstance(own, pd.DataFrame) and name in own.columns and own[name].equals(given):
            raise refusal(f"{role} comes from the fit's table, which was reordered after the fit")
        return False
    columns = (values for _, values in table.reset_index(allow_duplicates=True).items())
    counts, agree = labels.value_counts().to_dict(), {}
    for values in (one for one in filter(_hashable, columns) if one.nunique() == labels.nunique()):
        # A twin has the same labels equally often. One that only has the name may be recoded.
        if values.value_counts().to_dict() == counts:
            same = values.astype(object).to_numpy() == labels.astype(object).to_numpy()
            agree[values.name] = (same | values.isna().to_numpy()).all()
        elif values.name == labels.name:
            agree[values.name] = np.array_equal(pd.factorize(values)[0], pd.factorize(labels)[0])
    if agree and not any(agree.values()):
        name = show(next(iter(agree)))
        raise refusal(f"{role} contradicts {name} in the fit's own table, as after a sort")
    return bool(agree)


def _label_vector(fit: FitRows, given: Any, index: pd.Index, role: str) -> pd.Series:
    """Reduce labels that were given as a vector to one per residual."""
    values = as_series(given, role)
    indexed = isinstance(given, pd.Series) and fit.index is not None
    kept = fit.by_index(values.index) if indexed else None
    if kept is None:
        kept = fit.by_position(len(values))
    if kept is None or (indexed and not values.index[kept].equals(fit.index)):
        raise refusal(f"{role} does not have the rows that were fitted")
    return values.iloc[kept].set_axis(index)


def labelled(
    fit: FitRows, resid: Array, entity: Any, time: Any, data: Any, freq: Any, repeated: bool
) -> tuple[Sample, bool]:
    """Label the residuals. Also say whether any labels came as vectors that nothing confirms."""
    given = {"entity": entity, "time": time}
    names = [name for name in given.values() if name is not None and is_name(name)]
    found = label_frame(fit, names, data)
    frame = found.rows
    match: _Match | None = found
    if not len(frame.columns):
        match = _own_rows(fit) if data is None else _rows_of_data(fit, data, names)
    table = None if match is None else match.rows
    labels, unconfirmed = dict(given), False
    for role, vector in given.items():
        refuse_several_columns(vector, role, len(fit))
        if not is_name(vector):
            labels[role] = _label_vector(fit, vector, frame.index, role)
            unconfirmed |= not _is_confirmed(fit, table, vector, labels[role], role)
    values = pd.Series(resid, name="resid")
    sample = read_arrays(
        values, None, labels["entity"], labels["time"], "drop", freq, frame, repeated
    )
    notes: list[str] = [] if match is None or match.certain else [warned(ON_TRUST)]
    if len(fit.dropped):
        notes.append(f"The fit dropped {count(len(fit.dropped), 'row')}, as for missing values.")
    panel = replace(sample.panel.noting(*notes), table=table, sources=_sources(fit, match))
    return replace(sample, panel=panel), unconfirmed
