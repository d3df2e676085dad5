"""
Whether some rows of a table are those that a fit used.

One rule serves every library. Every variable that both name is compared, and one contradiction
refuses. Only then can values confirm, and they must tell the rows apart to do so.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Name
from panelcd.data.formula import Formula
from panelcd.data.tables import is_numeric, plain
from panelcd.errors import PanelDataError

_UNNAMED_COMPARED, _ROWS_SCREENED = 20, 200
_OF_ONE_ROW = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
# A name is evaluated only if it calls nothing else, since other rows could change its values.
_FUNCTIONS = {name: getattr(np, name) for name in _OF_ONE_ROW}
_CALLS = {*_FUNCTIONS, *(f"np.{name}" for name in _OF_ONE_ROW), "I", "Q"}
# Scaling a whole term keeps its order. Scaling a part of it, as in a product, does not.
_SCALED = re.compile(r"(?:scale|center|standardize)\(([^:]*)\)")
_DUMMY = re.compile(r"(?:C\((\w+)(?:, Treatment[^:]*)?\)|(\w+))\[(?:T\.)?([^\[\]]+)\]")


@dataclass(frozen=True, eq=False)
class Variable:
    """
    Something that a fit knows of each of its rows.

    Attributes
    ----------
    name : object
        None unless it is the user's.
    values : ndarray
    is_label : bool
        Whether the values are categories, which the table may code in another way.
    is_coded : bool
        Whether the library has coded those, so that only their partition of the rows is known.
    """

    name: Any
    values: Array
    is_label: bool = False
    is_coded: bool = False


def _unscaled(name: Name) -> Any:
    found = _SCALED.fullmatch(name) if isinstance(name, str) else None
    return found[1] if found else name


def _calls(name: Name) -> set[str]:
    return set(re.findall(r"([\w.]+)\(", name)) if isinstance(name, str) else set()


def _same_order(values: Array, column: Array) -> bool:
    """Tell whether values rise or fall with a column, as after any monotone transformation."""
    slack = 1e-6 * np.ptp(values)

    def follow(rows: slice, sign: int) -> bool:
        own = sign * values[rows]
        return bool((np.diff(own[np.lexsort((own, column[rows]))]) >= -slack).all())

    screened = slice(None, None, -(-len(values) // _ROWS_SCREENED))
    return (
        not np.isnan(column).any()
        and any(follow(screened, sign) and follow(slice(None), sign) for sign in (1, -1))
        and len(pd.unique(column)) > max(len(pd.unique(values)) / 2, 1)
    )


def _is_linear(first: Array, second: Array) -> bool:
    return bool(abs(np.corrcoef(first, second)[0, 1]) > 1 - 1e-10)


def _equal(values: Array, column: Array) -> bool:
    """Tell whether two vectors are equal, but for a logarithm or a scaling."""
    return _same_order(values, column) and (
        _is_linear(values, column)
        or _is_linear(values, np.log(column))
        or _is_linear(np.log(values), column)
    )


def _has_many_values(values: Array) -> bool:
    """Tell a measurement from a category, and from a count of the rows, which any table has."""
    return len(pd.unique(values)) > len(values) / 2 and not _is_linear(
        values, np.arange(len(values))
    )


def _tell_rows_apart(vectors: Sequence[Array]) -> bool:
    """Check that rows could not change places unseen, as ties do when both tables are sorted."""
    if not vectors:
        return False
    codes = np.zeros(len(vectors[0]), np.int64)
    for values in (vectors[0], *vectors[:0:-1]):  # dummies come before the other regressors
        own = pd.factorize(values)[0] + 1
        codes = pd.factorize(codes * (own.max() + 1) + own)[0]
        n_tied = len(codes) - 1 - codes.max()
        if n_tied == 0:
            return True
    return bool(n_tied < len(codes) / 2 and np.count_nonzero(np.diff(codes) == 0) <= n_tied / 2)


def _is_unsorted(values: Array) -> bool:
    """Tell whether values fall and rise so often that no other order of the rows repeats them."""
    changes = np.diff(values)
    return bool(min(np.sum(changes > 0), np.sum(changes < 0)) > len(values) / 10)


class Comparison:
    """
    A fit's variables against some rows of a table.

    Attributes
    ----------
    contradicted : Variable or None
        One that shows these not to be the fit's rows.
    confirmed : bool
    """

    def __init__(self, variables: Sequence[Variable], rows: pd.DataFrame, whole: pd.DataFrame):
        self._rows, self._whole, self._levels = rows, whole, dict[Any, tuple[Array, list[str]]]()
        self.contradicted: Variable | None = None
        self.confirmed = False
        with np.errstate(all="ignore"):
            self._compare([one for one in variables if (one.values != one.values[0]).any()])

    def _compare(self, variables: list[Variable]) -> None:
        agreeing, others = [], []
        for one in variables:
            agrees = self._by_name(one)
            if agrees is False:
                self.contradicted = one
                return
            agreeing += [one.values] if agrees else []
            others += [one] if not agrees else []
        has_response = bool(agreeing) and agreeing[0] is variables[0].values
        if _tell_rows_apart(agreeing) or (has_response and _is_unsorted(agreeing[0])):
            self.confirmed = True
            return
        # Rows that tie in every variable have one residual, so their order does not matter.
        if len(others) <= _UNNAMED_COMPARED and all(map(self._is_a_column, others)):
            self.confirmed = True
            return
        unnamed = [one for one in others if not one.is_label and np.isfinite(one.values).all()]
        for one in unnamed:
            if len(agreeing) > len(variables) - len(others) + _UNNAMED_COMPARED:
                break
            many = _has_many_values(one.values)
            if not many and one is not variables[0]:
                continue  # few values can lie in any column by chance, but for the response's
            if any(_equal(one.values, own) for own, _ in self._numbers):
                agreeing += [one.values] if many else []
                if many and _tell_rows_apart(agreeing):
                    self.confirmed, self.contradicted = True, None
                    return
            # A function that is not known here, such as shift(), may itself move the values.
            elif _calls(_unscaled(one.name)) <= _CALLS and self._is_elsewhere(one.values, many):
                self.contradicted = self.contradicted or one

    def _is_a_column(self, one: Variable) -> bool:
        return any(np.array_equal(one.values, own) for own, _ in self._numbers)

    @cached_property
    def _numbers(self) -> list[tuple[Array, Array]]:
        """Each numeric column, on these rows and on all."""
        both = zip(self._rows.items(), self._whole.items(), strict=True)
        found = ((plain(a), plain(b)) for (_, a), (_, b) in both if a.dtype.kind != "c")
        return [
            (own.to_numpy(float), whole.to_numpy(float))
            for own, whole in found
            if is_numeric(own) and is_numeric(whole)
        ]

    def _is_elsewhere(self, values: Array, many: bool) -> bool:
        """Tell whether a column holds the values on other rows."""
        ordered = np.sort(values)
        return any(
            (many and np.isin(values, form(whole)).all()) or _is_linear(ordered, form(np.sort(own)))
            for own, whole in self._numbers
            for form in (np.asarray, np.log)
        )

    def _column(self, name: Name) -> pd.Series | None:
        found = self._rows[name] if name in self._rows.columns else None
        return plain(found) if isinstance(found, pd.Series) and found.dtype.kind != "c" else None

    def _dummy(self, name: str, level: str) -> Array | None:
        if name not in self._levels:
            column = self._column(name)
            if column is None:
                return None
            codes, levels = pd.factorize(column)
            self._levels[name] = codes, list(map(str, levels))
        codes, texts = self._levels[name]
        return 1.0 * (codes == texts.index(level)) if level in texts else None

    def _evaluated(self, name: Name) -> Array | None:
        """Compute a term of a formula from the table, if that is enough for it."""
        column = self._column(name)
        if column is not None:
            return column.to_numpy(float) if is_numeric(column) else None
        if not isinstance(name, str):
            return None
        dummy = _DUMMY.fullmatch(name)
        if dummy:
            return self._dummy(dummy[1] or dummy[2], dummy[3])
        if ":" in name:
            parts = [self._evaluated(part) for part in name.split(":")]
            known = [part for part in parts if part is not None]
            return np.prod(known, axis=0) if len(known) == len(parts) else None
        calls = _calls(name)
        if not calls or calls - _CALLS:
            return None
        try:
            formula = Formula(f"{name} ~ 1", _FUNCTIONS)
            value = formula.evaluate(formula.response, self._rows, None)
        except PanelDataError:
            return None
        return value if isinstance(value, np.ndarray) and value.ndim == 1 else None

    def _by_name(self, one: Variable) -> bool | None:
        """Compare a variable with the table's of that name; None if that settles nothing."""
        if one.name is None:
            return None
        if one.is_label:
            return self._same_labels(one)
        column = self._evaluated(_unscaled(one.name))
        if column is None:
            return None
        known = ~np.isnan(one.values)
        return np.array_equal(one.values, column) or _same_order(one.values[known], column[known])

    def _same_labels(self, one: Variable) -> bool | None:
        column = self._column(one.name)
        if column is None:
            return None
        (own, own_levels), (codes, levels) = pd.factorize(one.values), pd.factorize(column)
        if not np.array_equal(own, codes):
            return False
        if one.is_coded or set(own_levels) != set(levels):
            return None  # recoded labels group the rows alike in many orders
        return list(own_levels) == list(levels)
