"""Work out which row of the user's table each residual of a statsmodels fit belongs to."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.formula import Formula
from panelcd.data.tables import as_frame, as_series, is_name, is_numeric, plain
from panelcd.errors import PanelDataError, show

_FIX = (
    "Refit on a table with a unique index and do not reorder it afterwards, or pass entity and "
    "time as arrays with one label per residual."
)


def _refusal(reason: str) -> PanelDataError:
    return PanelDataError(f"The residuals cannot be aligned with their labels: {reason}. {_FIX}")


def _agree(left: Any, right: Any) -> bool:
    left, right = np.asarray(left, dtype=float), np.asarray(right, dtype=float)
    return left.shape == right.shape and bool(np.allclose(left, right, 1e-6, 0, equal_nan=True))


def _numeric_columns(frame: pd.DataFrame) -> dict[Any, Array]:
    columns = {name: plain(values) for name, values in frame.items() if values.dtype.kind != "c"}
    return {name: values.to_numpy(float) for name, values in columns.items() if is_numeric(values)}


def _kept(model: Any, n_given: int, n_used: int) -> Array | None:
    """Find the positions left once the fit dropped missing rows, if they add up."""
    if n_given == n_used:
        return np.arange(n_used)
    dropped = getattr(model.data, "missing_row_idx", None)
    if dropped is None or n_given - len(dropped) != n_used:
        return None
    return np.setdiff1d(np.arange(n_given), dropped)


def _candidates(model: Any, frame: pd.DataFrame, n_used: int) -> list[Array]:
    """List the ways in which the fit's rows may sit in a table."""
    labels, kept = model.data.row_labels, _kept(model, len(frame), n_used)
    if labels is None or len(labels) != n_used:
        return [] if kept is None else [kept]
    if frame.index.is_unique and labels.nlevels == frame.index.nlevels:
        rows = frame.index.get_indexer(labels)
        if (rows >= 0).all():
            return [rows] if kept is None else [rows, kept]
    return [] if kept is None else [kept]


def _formula_response(model: Any, frame: pd.DataFrame) -> Array | None:
    """Evaluate the formula's left side again, where the table alone is enough for that."""
    text = getattr(model, "formula", None)
    if not isinstance(text, str):
        return None
    try:
        formula = Formula(text.partition("~")[0] + "~ 1", {})
        response = None if formula.looks_back else formula.evaluate(formula.response, frame, None)
    except PanelDataError:
        return None
    return response if isinstance(response, np.ndarray) else None


def _evidence(model: Any, frame: pd.DataFrame, rows: Array) -> bool | None:
    """Compare the fit's own values with the table's rows; None if nothing can be compared."""
    fitted: dict[Any, Any] = {}
    if model.exog is not None and np.ndim(model.exog) == 2:
        fitted.update(zip(model.data.xnames or (), np.asarray(model.exog).T, strict=False))
    fitted = {
        name: values
        for name, values in fitted.items()
        if len(values) == len(rows) and np.ptp(values) > 0
    }
    response = np.ravel(model.endog)
    columns = {name: values[rows] for name, values in _numeric_columns(frame).items()}
    recomputed = _formula_response(model, frame)
    if recomputed is not None and _agree(recomputed[rows], response):
        return (
            all(_agree(columns[name], values) for name, values in fitted.items() if name in columns)
            or len(np.unique(response)) > len(rows) / 2
        )
    # A transformed column may keep its name, so one match under any name settles it.
    own = [values for values in (response, *list(fitted.values())[:20]) if np.ptp(values) > 0]
    for values in own:
        informative = len(np.unique(values)) > len(rows) / 2
        if informative and any(_agree(values, column) for column in columns.values()):
            return True
    matched = [
        _agree(columns[name], values)
        for name, values in (*fitted.items(), (model.endog_names, response))
        if is_name(name) and name in columns
    ]
    if recomputed is not None:
        return False
    return all(matched) if matched else None


def _rows_in(model: Any, frame: pd.DataFrame, n_used: int) -> Array:
    labels = model.data.row_labels
    candidates = _candidates(model, frame, n_used)
    for rows in candidates:
        same_index = labels is not None and frame.index[rows].equals(labels)
        found = _evidence(model, frame, rows)
        if found or (
            found is None
            and same_index
            and (frame.index.is_unique or frame is getattr(model.data, "frame", None))
        ):
            return rows
    if not candidates:
        raise _refusal(
            f"the fit has {n_used:,} rows, which do not match the table's {len(frame):,}"
        )
    raise _refusal(
        "the table's rows do not hold the values that were fitted, or have been reordered"
    )


def _has(frame: pd.DataFrame, names: list[Any]) -> bool:
    return all(name in frame.columns or name in frame.index.names for name in names)


def label_frame(model: Any, n_used: int, names: list[Any], data: Any) -> pd.DataFrame:
    """Return a table with one row per residual, in which `names` can be looked up."""
    own = getattr(model.data, "frame", None) if data is None else data
    labels = model.data.row_labels
    index_only = pd.DataFrame(
        index=labels if labels is not None and len(labels) == n_used else range(n_used)
    )
    if _has(index_only, names) and (names or data is None or index_only.index.nlevels == 2):
        return index_only
    if own is None:
        exog = model.data.orig_exog
        if isinstance(exog, pd.DataFrame) and len(exog) == n_used and _has(exog, names):
            return exog
        raise PanelDataError(
            f"This fit does not keep a table in which to find {' and '.join(map(show, names))}. "
            "Pass it as data=, or pass entity and time as arrays with one label per residual."
        )
    frame = as_frame(own)
    return frame.iloc[_rows_in(model, frame, n_used)]


def label_vector(model: Any, given: Any, index: pd.Index, role: str) -> Any:
    """Reduce labels that were given as a vector to one per residual."""
    if given is None or is_name(given):
        return given
    values, labels = as_series(given, role), model.data.row_labels
    indexed = isinstance(given, pd.Series) and labels is not None
    if indexed and values.index.is_unique and values.index.nlevels == labels.nlevels:
        rows = values.index.get_indexer(labels)
        kept = rows if (rows >= 0).all() else None
    else:
        kept = _kept(model, len(values), len(index))
        if indexed and kept is not None and not values.index[kept].equals(labels):
            kept = None
    if kept is None:
        raise _refusal(f"{role} does not have the rows that were fitted")
    return values.iloc[kept].set_axis(index)
