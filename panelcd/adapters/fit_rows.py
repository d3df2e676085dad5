"""
Work out which row of the user's table each residual of a foreign fit belongs to.

One rule serves every library. A match is confirmed by the values themselves, whose order survives
a logarithm or a scaling. A contradiction is refused. Where nothing can be compared, a warning says
that the index was taken on trust.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.adapters.design import LinearDesign
from panelcd.data.formula import Formula
from panelcd.data.labels import refuse_several_columns
from panelcd.data.sample import Sample, read_arrays
from panelcd.data.tables import as_frame, as_series, is_name, is_numeric, plain, unknown_column
from panelcd.display.wording import advised, count, show
from panelcd.errors import PanelDataError, warned

_VECTORS_COMPARED, _ROWS_SCREENED = 20, 200
_KEEPS_ORDER = re.compile(r"(?:np\.)?(?:log\w*|exp|sqrt|scale|center|standardize|I)\((.*)\)")
_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log10", "exp", "sqrt")}
_FIX = (
    "Refit on a table with a unique index and do not reorder it afterwards, or pass entity and "
    "time with one label per residual, in the order of the fit."
)
ON_TRUST = advised(
    "The table has none of the fit's variables to compare, so its index was taken on trust.",
    "If its rows were reordered after the fit, the results are wrong. Include the response in "
    "data= to have that checked.",
)


@dataclass(frozen=True, eq=False)
class FitRows:
    """
    What a fit knows of its rows.

    Attributes
    ----------
    design : LinearDesign
    index : pandas.Index or None
        The user's labels of the rows, if the fit has them.
    dropped : sequence of int
        The positions that it dropped from the table that it was given.
    table : table or None
        That table, if it kept it.
    used : pandas.DataFrame or None
        Columns that it kept of just its own rows.
    formula : str or None
    has_names : bool
        Whether the variables' names are the user's.
    part : tuple or None
        The column and value that picked its part of a table that was split.
    """

    design: LinearDesign
    index: pd.Index | None = None
    dropped: Sequence[int] | Array = ()
    table: Any = None
    used: pd.DataFrame | None = None
    formula: str | None = None
    has_names: bool = True
    part: tuple[Any, Any] | None = None

    def __len__(self) -> int:
        return int(np.size(self.design.response))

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


def _same_order(values: Array, column: Array) -> bool:
    """Tell whether values rise or fall with a column that has about as many levels."""
    slack = 1e-7 * np.ptp(values)

    def follow(rows: slice, sign: int) -> bool:
        own = sign * values[rows]
        return bool((np.diff(own[np.lexsort((own, column[rows]))]) >= -slack).all())

    screened = slice(None, None, -(-len(values) // _ROWS_SCREENED))
    return (
        not np.isnan(column).any()
        and any(follow(screened, sign) and follow(slice(None), sign) for sign in (1, -1))
        and len(pd.unique(column)) > max(len(pd.unique(values)) / 2, 1)
    )


def _is_continuous(values: Array) -> bool:
    return len(pd.unique(values)) > len(values) / 2


def _same_values(values: Array, column: Array, rows: Array) -> bool:
    """Tell whether a column holds the values in any order, but for a logarithm or a scaling."""
    with np.errstate(all="ignore"):
        return any(
            (_is_continuous(values) and np.isin(values, form).all())
            or np.corrcoef(np.sort([values, form[rows]]))[0, 1] > 1 - 1e-12
            for form in (column, np.log(column))
        )


def _numeric_columns(fit: FitRows, frame: pd.DataFrame) -> dict[Any, Array]:
    """Give the table's numbers, and the formula's response where the table is enough for that."""
    columns = {name: plain(values) for name, values in frame.items() if values.dtype.kind != "c"}
    found = {name: values.to_numpy(float) for name, values in columns.items() if is_numeric(values)}
    if fit.formula and fit.design.response_name not in found:
        try:
            formula = Formula(fit.formula.partition("~")[0] + "~ 1", _FUNCTIONS)
            value = None if formula.looks_back else formula.evaluate(formula.response, frame, None)
        except PanelDataError:
            value = None
        if isinstance(value, np.ndarray) and value.ndim == 1:
            found[fit.design.response_name] = value
    return found


def _evidence(fit: FitRows, columns: dict[Any, Array], rows: Array) -> bool | None:
    """Compare the fit's values with a table's, row by row; None if nothing can be compared."""
    design = fit.design
    regressors = list(zip(design.names, design.columns, strict=True))[-_VECTORS_COMPARED:]
    named = [(design.response_name, np.ravel(design.response) * 1.0), *regressors]
    vectors = [(name, values) for name, values in named if np.ptp(values)]
    # The response or a vector of mostly distinct values settles it, under whatever name.
    telling = [v for _, v in vectors if v is named[0][1] or _is_continuous(v)]
    if any(_same_order(v, column[rows]) for v in telling for column in columns.values()):
        return True
    if any(_same_values(v, column, rows) for v in telling for column in columns.values()):
        return False  # the table has these values, on other rows
    agree = {}
    for name, values in vectors if fit.has_names else ():
        source = name
        while source not in columns and (inner := _KEEPS_ORDER.fullmatch(str(source))):
            source = inner[1]
        if source in columns:
            agree[name] = _same_order(values, columns[source][rows])
    # A regressor with few values, such as a year, can agree while the units are scrambled.
    return all(agree.values()) and (design.response_name in agree or None)


def _rows_in(fit: FitRows, frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Find the fit's rows in a table, and say whether the values confirm them."""
    if fit.part is not None and fit.part[0] in frame and fit.by_position(len(frame)) is None:
        frame = frame[frame[fit.part[0]] == fit.part[1]]
    ways = [
        rows
        for rows in (fit.by_index(frame.index), fit.by_position(len(frame)))
        if rows is not None
    ]
    if not ways:
        raise refusal(
            f"the fit has {len(fit):,} rows, which do not match the table's {len(frame):,}"
        )
    columns, found = _numeric_columns(fit, frame), []
    for rows in ways:
        found.append(_evidence(fit, columns, rows))
        if found[-1]:
            return frame.iloc[rows], True
    if False in found or not (fit.index is None or frame.index[ways[0]].equals(fit.index)):
        raise refusal("the table's rows do not hold the values that were fitted, or were reordered")
    return frame.iloc[ways[0]], False


def _has(frame: pd.DataFrame, names: list[Any]) -> bool:
    return all(name in frame.columns or name in frame.index.names for name in names)


def label_frame(fit: FitRows, names: list[Any], data: Any) -> tuple[pd.DataFrame, bool]:
    """Return a table with one row per residual that has `names`, and whether it is certain."""
    own = fit.table if data is None else data
    index_only = pd.DataFrame(index=range(len(fit)) if fit.index is None else fit.index)
    if _has(index_only, names) and (names or data is None or index_only.index.nlevels == 2):
        return index_only, True
    if own is None:
        if fit.used is not None and _has(fit.used, names):
            return fit.used, True
        raise PanelDataError(
            f"This fit does not keep a table in which to find {' and '.join(map(show, names))}. "
            "Pass it as data=, or pass entity and time as arrays with one label per residual."
        )
    frame = as_frame(own)
    if data is None and (absent := [name for name in names if not _has(frame, [name])]):
        raise PanelDataError(
            f"{unknown_column(frame, absent[0])} If the fit kept only some columns, as MixedLM "
            "does when it drops rows, pass the whole table as data=."
        )
    return _rows_in(fit, frame)


def _own_rows(fit: FitRows, data: Any) -> tuple[pd.DataFrame | None, bool]:
    """Return the fitted rows of `data` or of the fit's own table, if they can be found."""
    if data is not None:
        return _rows_in(fit, as_frame(data))
    try:
        return (fit.used if fit.table is None else _rows_in(fit, as_frame(fit.table))[0]), True
    except PanelDataError:
        return None, True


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
    fit: FitRows, resid: Array, entity: Any, time: Any, data: Any, freq: Any
) -> tuple[Sample, bool]:
    """Label the residuals. Also say whether any labels came as vectors that nothing confirms."""
    given = {"entity": entity, "time": time}
    names = [name for name in given.values() if name is not None and is_name(name)]
    frame, certain = label_frame(fit, names, data)
    table: pd.DataFrame | None = frame
    if not len(frame.columns):
        table, certain = _own_rows(fit, data)
    labels, unconfirmed = dict(given), False
    for role, vector in given.items():
        refuse_several_columns(vector, role, len(fit))
        if not is_name(vector):
            labels[role] = _label_vector(fit, vector, frame.index, role)
            unconfirmed |= not _is_confirmed(fit, table, vector, labels[role], role)
    sample = read_arrays(
        pd.Series(resid, name="resid"), None, labels["entity"], labels["time"], "drop", freq, frame
    )
    notes: list[str] = [] if certain else [warned(ON_TRUST)]
    if len(fit.dropped):
        notes.append(f"The fit dropped {count(len(fit.dropped), 'row')}, as for missing values.")
    return replace(sample, panel=replace(sample.panel.noting(*notes), table=table)), unconfirmed
