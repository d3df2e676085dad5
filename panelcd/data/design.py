"""Build the columns of regressors from evaluated factors."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from panelcd._typing import Array
from panelcd.data.formula import Category
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError


@dataclass(frozen=True, eq=False)
class Design:
    """
    Regressors by column. The constant is kept apart, since estimators treat it by centring.

    Attributes
    ----------
    names : list of str
        Every term, in the user's order.
    columns : list of ndarray
        The terms other than the constant.
    constant : int or None
        The constant's position in `names`.
    level : float
        The constant column's value.
    """

    names: list[Any]
    columns: list[Array]
    constant: int | None
    level: float = 1.0

    @property
    def slope_names(self) -> list[Any]:
        """Names of `columns`."""
        return [name for position, name in enumerate(self.names) if position != self.constant]

    def in_user_order(self, constant_first: Array) -> Array:
        """Reorder coefficients (last axis) from the estimators' order to that of `names`."""
        if self.constant is None:
            return constant_first
        intercept = constant_first[..., 0] / self.level
        return np.insert(constant_first[..., 1:], self.constant, intercept, axis=-1)


def design_from_columns(names: Sequence[Any], columns: Sequence[Array]) -> Design:
    """Find the constant among ready-made columns."""
    for position, values in enumerate(columns):
        if values[0] != 0 and values[-1] == values[0] and (values == values[0]).all():
            others = [*columns[:position], *columns[position + 1 :]]
            return Design(list(names), others, position, float(values[0]))
    return Design(list(names), list(columns), None)


def observed_levels(category: Category) -> list[Any]:
    """List the levels that occur, in the order that C(), the dtype or sorting gives."""
    seen = category.values.dropna().unique().tolist()
    declared = category.levels
    if declared is None and isinstance(category.values.dtype, pd.CategoricalDtype):
        declared = category.values.cat.categories.tolist()
    if declared is None:
        return sorted(seen, key=lambda level: (isinstance(level, str), level))
    present = set(seen)
    return [level for level in declared if level in present]


def _coded(code: str, category: Category, levels: list[Any]) -> pd.Categorical:
    values = category.values.astype(object)
    codes = pd.Index(levels, dtype=object).get_indexer(values)
    if (codes < 0).any():
        raise PanelDataError(
            f"{show(code)} holds {listing(values[codes < 0].unique())}, which the model has no "
            f"level for. Its levels are {listing(levels)}."
        )
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))


def design_from_factors(
    terms: Sequence[tuple[str, ...]],
    factors: Mapping[str, Array | Category],
    levels: Mapping[str, list[Any]],
    booleans: Collection[str] = (),
) -> Design:
    """
    Multiply out the terms, for rows that have no missing values.

    patsy codes a boolean as a category, which gives x:flag a slope for each value. Where that
    is the same model as with one column of zeros and ones, the column keeps its plain name.
    """
    flags = [code for code in factors if code in booleans]
    if flags:
        coded = {**factors, **{code: Category(pd.Series(factors[code] == 1)) for code in flags}}
        both = {**levels, **{code: [False, True] for code in flags}}
        widths = [
            len(
                _multiplied(
                    terms, {k: take_rows(v, np.zeros(1, np.intp)) for k, v in one.items()}, both
                ).names
            )
            for one in (factors, coded)
        ]
        if widths[0] != widths[1]:
            return _multiplied(terms, coded, both)
    return _multiplied(terms, factors, levels)


def take_rows(factor: Array | Category, rows: Array | None) -> Array | Category:
    """Pick rows of an evaluated factor."""
    if isinstance(factor, Category):
        return replace(
            factor, values=factor.values.copy() if rows is None else factor.values.iloc[rows]
        )
    return factor if rows is None else factor[rows]


def _multiplied(
    terms: Sequence[tuple[str, ...]],
    factors: Mapping[str, Array | Category],
    levels: Mapping[str, list[Any]],
) -> Design:
    constant = 0 if () in terms else None
    vectors = {
        code: value
        for code, value in factors.items()
        if not isinstance(value, Category) and value.ndim == 1
    }
    if len(vectors) == len(factors):
        # Numbers alone need no coding, and patsy would cost more than the fit.
        slopes = [term for term in terms if term]
        names = (["Intercept"] if constant is not None else []) + [
            ":".join(term) for term in slopes
        ]
        columns: list[Any] = [
            math.prod((vectors[code] for code in term[1:]), start=vectors[term[0]])
            for term in slopes
        ]
        return Design(names, columns, constant)
    data = {
        code: _coded(code, value, levels[code]) if isinstance(value, Category) else value
        for code, value in factors.items()
    }
    lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    # patsy reads a category inside C() row by row, so only the first row gets one, for the coding.
    first = {code: values[:1] for code, values in data.items()}
    for code, value in factors.items():
        if isinstance(value, Category):
            first[code] = C(first[code], value.contrast.value, levels[code])
    try:
        info = patsy.dmatrix(patsy.ModelDesc([], lookups), first, NA_action="raise").design_info
        (matrix,) = patsy.build_design_matrices([info], data, NA_action="raise")
    except patsy.PatsyError as error:
        raise PanelDataError(f"Cannot code the formula's categories: {error.message}") from error
    by_column = list(np.ascontiguousarray(np.asarray(matrix).T))
    slope_columns = by_column if constant is None else by_column[1:]
    return Design(matrix.design_info.column_names, slope_columns, constant)
