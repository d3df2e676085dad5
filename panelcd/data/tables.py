"""Accept the tables and columns that users have, without changing them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from panelcd._typing import Array, Name
from panelcd.display.wording import count, listing, show, suggestion
from panelcd.errors import PanelDataError

_MISSING_MARK = re.compile(
    r"|[.:\-\u2013\u2014\u2026?]+( \w)?|\.[a-z]|#?n[/.]?a\.?|nan|null|none|#\S+"
)
_NUMBER_LIKE = re.compile(
    r"[<>(]?[-+\u2212\u2013]?[$\u20ac\u00a3]?\(?\s?[.,]?\d[\d\s.,'\u2019]*(e[-+]?\d+)?"
    r"\s?[-%)*$\u20ac\u00a3]?( [a-z]{1,2})?"
)
_NEGATIVE = re.compile(r"\(.*\)|[\u2212\u2013]|\d\s?-$")
_PLAIN_MINUS = (
    r""".str.replace(r"^(?=.*(\)|\d\s?-)$)|[\u2212\u2013]", "-", regex=True)"""
    r""".str.replace(r"[()]|\s?-$", "", regex=True)"""
)
# A text column is taken for numbers when this share of its entries look like them.
# Many distinct decimals need less.
_NUMERIC_SHARE = 0.8
_FEW_LEVELS = 20


def _is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _is_arrow(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "pyarrow"


def as_frame(data: Any) -> pd.DataFrame:
    """Read a pandas, polars or Arrow table, or a dict of columns, as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars(data) and hasattr(data, "collect"):
        data = data.collect()
    if _is_polars(data) and hasattr(data, "columns"):
        return pd.DataFrame({name: as_series(data[name]) for name in data.columns})
    if _is_arrow(data) and is_table(data):
        return data.to_pandas()
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise PanelDataError(
        f"data must be a pandas or polars DataFrame or an Arrow table, not {type(data).__name__}. "
        "Give a long table, with one row per unit and period."
    )


def is_table(value: Any) -> bool:
    """Tell whether a value is a pandas, polars or Arrow table."""
    foreign = _is_polars(value) or _is_arrow(value)
    return isinstance(value, pd.DataFrame) or (foreign and hasattr(value, "columns"))


def as_series(values: Any, what: str = "The values") -> pd.Series:
    """Read any vector as a Series, sharing memory where possible."""
    if isinstance(values, pd.Series):
        return values
    if is_table(values) and values.shape[1] == 1:
        return as_frame(values).iloc[:, 0]
    if (_is_polars(values) or _is_arrow(values)) and not is_table(values):
        try:
            return values.to_pandas()
        except ImportError:  # polars needs pyarrow for that
            return pd.Series(values.to_list(), name=values.name)
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.ravel())
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if not types.is_list_like(values, allow_sets=False) or getattr(values, "ndim", 1) != 1:
        raise PanelDataError(f"{what} must be one vector, with one entry per row.")
    return pd.Series(values)


def is_name(value: object) -> bool:
    """Tell a column's name from a vector of values."""
    return isinstance(value, tuple) or not types.is_list_like(value)


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Look up a column or index level by its name."""
    if name in frame.columns:
        values = frame[name]
        if isinstance(values, pd.DataFrame):
            raise PanelDataError(f"The data has several columns named {show(name)}. Rename them.")
        return values
    if name is not None and name in frame.index.names:
        level = frame.index.get_level_values(frame.index.names.index(name))
        return pd.Series(level, index=frame.index, name=name)
    raise unknown_column(frame, name)


def unknown_column(frame: pd.DataFrame, name: Hashable) -> PanelDataError:
    """Build the error for a name that the table lacks."""
    names = [*frame.columns, *(level for level in frame.index.names if level is not None)]
    message = f"The data has no column or index level {show(name)}.{suggestion(name, names)}"
    if len(names) == 1 and re.search(r"[;\t,|]", str(names[0])):
        message += " It has a single column: read the file again with the right sep=."
    if sum(bool(re.search(r"(?<!\d)(1[89]|20)\d\d(?!\d)", str(one))) for one in names) >= max(
        3, len(names) / 2
    ):
        message += " It looks wide, with a column for each period: make it long with .melt()."
    if any(str(one).startswith("Unnamed: ") for one in names[1:]):
        message += (
            " Names such as 'Unnamed: 1' come from a title row above the header: read the file "
            "again with skiprows= or header=."
        )
    return PanelDataError(f"{message} Its names are {listing(names) or 'none'}.")


def plain(values: pd.Series) -> pd.Series:
    """Turn nullable, Arrow and object columns of numbers into numpy ones, with NaN for missing."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return values
    if isinstance(dtype, np.dtype) and dtype.kind in "iufb":
        # Arithmetic in a formula must not overflow or round in a narrow type.
        narrow = dtype.kind != "b" and dtype.itemsize < 8
        return values.astype(float if dtype.kind == "f" else np.int64) if narrow else values
    if dtype == np.dtype(object):
        kind = types.infer_dtype(values, skipna=True)
        if kind not in (
            "integer",
            "floating",
            "mixed-integer-float",
            "decimal",
            "boolean",
            "empty",
        ):
            return values
        target: Any = {"integer": np.int64, "boolean": bool}.get(kind, float)
    elif types.is_numeric_dtype(dtype) or dtype.kind == "b":
        target = {"i": np.int64, "u": np.int64, "b": bool}.get(dtype.kind, float)
    else:
        return values
    if dtype.kind == "c":
        raise PanelDataError(f"{show(values.name)} holds complex numbers. Give real ones.")
    missing = values.isna().to_numpy()
    converted = np.full(len(values), np.nan) if missing.any() else np.empty(len(values), target)
    converted[~missing] = values[~missing].to_numpy(dtype=target)
    return pd.Series(converted, index=values.index, name=values.name)


def is_boolean(values: Any) -> bool:
    """Tell whether a vector holds truth values, perhaps with missing ones."""
    dtype = getattr(values, "dtype", None)
    if dtype == np.dtype(object):
        return types.infer_dtype(values, skipna=True) == "boolean"
    return getattr(dtype, "kind", "") == "b" and np.ndim(values) == 1


def is_numeric(values: pd.Series) -> bool:
    """Tell whether a column that went through `plain` holds numbers or booleans."""
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb"


def refuse_numbers_as_text(values: pd.Series, name: Hashable) -> None:
    """Raise if a text column is really a numeric one that was read wrongly."""
    if is_numeric(values) or values.dtype.kind in "mM":
        return
    frequencies = values.value_counts(sort=False)
    frequencies = frequencies[frequencies > 0]
    entries = list(frequencies.index)
    texts = [str(entry).strip().casefold() for entry in entries]
    words = [entry for entry in entries if isinstance(entry, str)]
    if isinstance(values.dtype, pd.CategoricalDtype) and 0 < len(words) < len(entries):
        raise PanelDataError(
            f"The column {show(name)} mixes numbers with labels, such as {listing(words, 3)}, as "
            "Stata's and SPSS's value labels do. Read the file again with "
            "convert_categoricals=False. "
            "If it really is a category, wrap it in C() in the formula."
        )
    if isinstance(values.dtype, pd.CategoricalDtype) and (
        len(texts) <= _FEW_LEVELS or all(text.isdigit() for text in texts) or not words
    ):
        return  # made categorical on purpose
    marks = np.array([bool(_MISSING_MARK.fullmatch(text)) for text in texts], dtype=bool)
    numeric = np.array([bool(_NUMBER_LIKE.fullmatch(text)) for text in texts], dtype=bool)
    weights = frequencies.to_numpy(dtype=float)
    decimals = sum(bool(re.search(r"\d[.,]\d", text)) for text in texts)
    share = _NUMERIC_SHARE if decimals <= _FEW_LEVELS else _NUMERIC_SHARE / 3
    if not numeric.any() or weights[numeric].sum() < share * weights[~marks].sum():
        return
    parsed = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce")
    offending = [entry for entry, bad in zip(entries, parsed.isna(), strict=True) if bad]
    fixes = []
    if marks.any():
        found = [entry for entry, mark in zip(entries, marks, strict=True) if mark]
        fixes.append(f"na_values=[{listing(found[:5])}]")
    written = " ".join(text for text, ok in zip(texts, numeric, strict=True) if ok)
    if "," in written:
        fixes.append("decimal=',' or thousands=',' (whichever the comma means)")
    if any(re.search(r"\d\s\d", text) for text in texts):
        fixes.append("thousands=' '")
    fix = (
        f"Read the file again with {' and '.join(fixes)}, or clean the column and use pd.to_numeric"
        if fixes
        else "Convert it with pd.to_numeric, after removing anything that is not a number"
    )
    if any(_NEGATIVE.search(text) for text, ok in zip(texts, numeric, strict=True) if ok):
        fix = (
            "Its negative numbers are written in brackets, or with a minus sign that Python does "
            "not read, so removing what is not a digit would flip their signs. Put a plain minus "
            f"first, as with {_PLAIN_MINUS}, and then use pd.to_numeric"
        )
    raise PanelDataError(
        f"The column {show(name)} holds numbers as text, such as "
        f"{listing((offending or entries)[:3])}. {fix}. If it really is a category, "
        "wrap it in C() in the formula."
    )


def as_floats(values: Any, name: Hashable) -> Array:
    """Copy a vector into float64, or say why it is not numeric."""
    series = as_series(values, show(name))
    if isinstance(series.dtype, pd.CategoricalDtype):
        refuse_numbers_as_text(series, name)
        series = series.astype(object)
    series = plain(series)
    if not is_numeric(series):
        refuse_numbers_as_text(series, name)
        entries = series.dropna()
        example = next((x for x in entries if not isinstance(x, numbers.Number)), series.dtype)
        raise PanelDataError(
            f"{show(name)} must be numeric, but it holds {show(example)}. Convert it to numbers."
        )
    return series.to_numpy(dtype=float, copy=True)


def check_length(values: Any, n_rows: int, what: str) -> None:
    """Refuse a vector that does not have one entry per row."""
    if len(values) != n_rows:
        raise PanelDataError(
            f"{what} has length {len(values):,}, but the data has {count(n_rows, 'row')}. "
            "Give one entry per row."
        )


def has_column(frame: pd.DataFrame | None, name: Name) -> bool:
    """Tell whether a table has a column or index level of this name."""
    return frame is not None and name is not None and name in [*frame, *frame.index.names]


def only_counts(index: pd.Index) -> bool:
    """Tell whether an index is pandas' default, 0, 1, 2, ..., and so may be no labels at all."""
    is_plain = index.names == [None] and index.dtype.kind in "iu"
    return is_plain and index.equals(pd.RangeIndex(len(index)))


def follows_column(values: pd.Series, own: pd.Series) -> bool:
    """Tell whether values are a column's, or were computed from it, as ``df["id"] // 10`` is."""
    (codes, levels), (own_codes, own_levels) = pd.factorize(values), pd.factorize(own)
    if len(levels) == len(own_levels) and levels.isin(own_levels).all():
        return bool(np.array_equal(codes, own_codes) and list(levels) == list(own_levels))
    by_level = np.zeros(len(own_levels) + 1, codes.dtype)
    by_level[own_codes] = codes
    # The column's missing values may have been filled in.
    return bool((by_level[own_codes] == codes)[own_codes >= 0].all())


def align(
    values: pd.Series, index: pd.Index, what: str, table: pd.DataFrame | None = None
) -> pd.Series:
    """
    Put a Series in the order of `index`, or refuse if rows cannot be matched.

    A default index may have been reset, so it is matched to another only if the `table` has a
    column of the same name that agrees.
    """
    if values.index is index or values.index.equals(index):
        return values
    if values.index.is_unique and index.is_unique and values.index.nlevels == index.nlevels:
        rows = values.index.get_indexer(index)
        if (rows >= 0).all() and (
            not only_counts(values.index) or is_confirmed(values.iloc[rows], table)
        ):
            return values.iloc[rows]
    raise PanelDataError(
        f"{what} has another index than the data, so its rows cannot be matched. Give both "
        "the same index, or pass a plain array (.to_numpy()) if the order already agrees."
    )


def is_confirmed(values: Any, table: pd.DataFrame | None) -> bool:
    """Tell whether a Series has a column's name, and agrees with it as no other order would."""
    if table is None or not has_column(table, getattr(values, "name", None)):
        return False
    own = column(table, values.name)
    # Anything can be computed from a column whose values all differ.
    can_tell = 2 * own.nunique() <= len(own) or values.isin(own).all()
    return can_tell and follows_column(values, own)
