"""Evaluate the factors of a patsy formula on every row of a table."""

from __future__ import annotations

import ast
import builtins
import copy
import pickle
import re
import unicodedata
from collections import ChainMap
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from pandas.api.types import is_list_like
from patsy.parse_formula import parse_formula

from panelcd._typing import Array
from panelcd.data import unsupported_syntax
from panelcd.data.formula_functions import HELPER_NAMES, Learner, Portable, TimeHelpers
from panelcd.data.spelling import with_one_spelling
from panelcd.data.tables import (
    align,
    as_floats,
    as_series,
    check_length,
    column,
    is_boolean,
    is_numeric,
    plain,
    refuse_numbers_as_text,
    unknown_column,
)
from panelcd.display.wording import show
from panelcd.errors import PanelDataError

_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass(frozen=True)
class Category:
    """A categorical factor, with the coding that C() asked for."""

    values: pd.Series
    contrast: Portable = Portable(None)  # noqa: RUF009
    levels: Any = None


@dataclass(frozen=True)
class Mentions:
    """The names in a factor's code: those read as variables, and those called."""

    tree: ast.Expression
    variables: frozenset[str]
    called: frozenset[str]


@lru_cache(maxsize=512)
def mentions(code: str) -> Mentions:
    """List what a factor's code refers to."""
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError as error:
        raise _unreadable(
            code, (" (for R's as.factor, write C)" if "as.factor" in code else "")
        ) from error
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls if isinstance(call.func, ast.Name)]
    variables = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
    for call in calls:
        if getattr(call.func, "id", None) == "Q" and call.args:
            variables.add(str(getattr(call.args[0], "value", "")))
    return Mentions(tree, frozenset(variables), frozenset(function.id for function in functions))


def _unreadable(text: str, detail: str = "") -> PanelDataError:
    return PanelDataError(
        f"Cannot read {show(text)} in the formula{detail}. Write a column name that has spaces "
        "or symbols as Q('its name') or in backticks."
    )


@lru_cache(maxsize=128)
def _parse(text: str) -> tuple[str, tuple[tuple[str, ...], ...]]:
    quoted = re.sub(
        r"""('[^']*'|"[^"]*")|`([^`]*)`""", lambda match: match[1] or f"Q({match[2]!r})", text
    )
    try:
        description = patsy.ModelDesc.from_formula(quoted)
    except Exception as error:  # patsy lets tokenizer errors and assertions through
        raise _unreadable(text, f" ({getattr(error, 'message', error)})") from error
    unsupported_syntax.refuse_powers(parse_formula(quoted))
    left = description.lhs_termlist
    if len(left) != 1 or len(left[0].factors) != 1:
        raise PanelDataError(
            f"The formula {show(text)} needs one variable left of '~', as in 'y ~ x1 + x2'."
        )
    terms = tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)
    return left[0].factors[0].code, terms


class _Columns:
    """The table as one factor sees it. Its names are only ever looked up, never run."""

    def __init__(self, frame: pd.DataFrame, functions: frozenset[str]) -> None:
        self._frame = frame
        self._functions = functions
        self.used: dict[str, pd.Series] = {}
        self.booleans: list[pd.Series] = []

    def __getitem__(self, name: str) -> pd.Series:
        frame = self._frame
        if name in self._functions:  # a column named "trend" must not hide trend()
            raise KeyError(name)
        label = name
        if name not in frame.columns and name not in frame.index.names:
            # Python normalises accents in identifiers; files do not always.
            spellings = {unicodedata.normalize("NFKC", str(c)): c for c in frame.columns}
            label = spellings[unicodedata.normalize("NFKC", str(name))]
        if label not in self.used:
            values = column(frame, label)
            self.used[label] = plain(values)
            if is_boolean(values):  # with missing values it has just become a number
                self.booleans.append(self.used[label])
        return self.used[label]


class Formula:
    """
    A parsed formula, with the caller's variables that it refers to.

    Attributes
    ----------
    text : str
    response : str
        The code left of the tilde.
    terms : tuple of tuple of str
        The factors of each term; the intercept has none.
    booleans : set of str
        The factors that were found to be true or false. They evaluate to ones and zeros.
    steps_within_groups : bool
        Whether it takes earlier rows with pandas' groupby, which goes by the table's order.
    """

    def __init__(self, text: str, namespace: Any) -> None:
        if not isinstance(text, str):
            raise PanelDataError("formula must be text, such as 'y ~ x1 + x2', and come first.")
        self.text = text
        unsupported_syntax.refuse_in_text(text)
        self.response, self.terms = _parse(text)
        self.factors = list(dict.fromkeys(code for term in self.terms for code in term))
        found = [mentions(code) for code in (self.response, *self.factors)]
        self.steps_within_groups = any(
            [
                unsupported_syntax.steps_within_groups(mentions(code).tree, code)
                for code in (self.response, *self.factors)
            ]
        )
        self.booleans: set[str] = set()
        self._called = frozenset().union(*(item.called for item in found))
        names = self._called.union(*(item.variables for item in found))
        self._variables = {
            name: namespace[name]
            for name in names
            if name in namespace and not (name in self._called and self._hidden(name, namespace))
        }
        self._learned: dict[str, list[Portable]] = {}

    @staticmethod
    def _hidden(name: str, namespace: Any) -> bool:
        return name in HELPER_NAMES or not callable(namespace[name])

    def __getstate__(self) -> dict[str, Any]:
        # Modules and lambdas do not pickle, and only predict() would miss them.
        variables = {name: Portable(value) for name, value in self._variables.items()}
        return {**self.__dict__, "_variables": {k: v for k, v in variables.items() if _pickles(v)}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        variables = {name: carried.value for name, carried in state["_variables"].items()}
        self.__dict__.update(state, _variables=variables)

    @classmethod
    def of_expression(cls, text: Any, columns: pd.Index, beside: Formula | None = None) -> Formula:
        """Make one column or expression the response. It sees the variables that `beside` does."""
        code = f"Q({text!r})" if text in columns else f"I({text})"
        return cls(f"{code} ~ 1", {} if beside is None else beside._variables)

    def without(self, factors: list[str]) -> Formula:
        """Put an intercept in the place of the terms that are just one of these factors."""
        rest = copy.copy(self)
        kept = [term for term in self.terms if term and not (len(term) == 1 and term[0] in factors)]
        rest.terms = ((), *kept)
        rest.factors = list(dict.fromkeys(code for term in kept for code in term))
        rest.text = f"{self.response} ~ {' + '.join(map(':'.join, kept)) or 1}"
        rest._variables = self._variables  # a copy goes the way of a pickle, and loses lambdas
        return rest

    @property
    def looks_back(self) -> bool:
        """Whether a row's values depend on other periods."""
        return not self._called.isdisjoint(("lag", "diff"))

    def _needs_all_rows(self, code: str, frame: pd.DataFrame) -> bool:
        found = mentions(code)
        outside = (
            self._variables.get(name, 0) for name in found.variables if name not in frame.columns
        )
        whole = any(is_list_like(value) and len(value) == len(frame) for value in outside)
        return whole or self.steps_within_groups or not found.called.isdisjoint(HELPER_NAMES)

    def evaluate(
        self,
        code: str,
        frame: pd.DataFrame,
        helpers: TimeHelpers | None,
        subset: Array | None = None,
    ) -> Array | Category:
        """
        Evaluate one factor: floats with NaN for missing, or a category.

        Rows outside the mask `subset` play no part, except as the source of a lag.
        """
        if subset is not None and not self._needs_all_rows(code, frame):
            return _on_all_rows(self.evaluate(code, frame[subset], None), subset)
        found = mentions(code)
        columns = _Columns(frame, found.called)
        bound = {
            name: getattr(helpers, name)
            for name in HELPER_NAMES
            if helpers and name in found.called
        }
        spaces = [bound, self._variables, {"np": np}, _PATSY_NAMES]
        for name in sorted(found.variables | found.called):
            if not any(name in space for space in spaces) and not _is_bound(name, code, columns):
                raise _unknown_name(frame, name, code)

        def run(source: str, learned: list[Portable]) -> Any:
            # Transforms such as center() learn from the first table, and predict() reuses that.
            learner, known = Learner(learned, frame.index, subset), ChainMap(*spaces)
            functions = {name: learner.wrap(known[name]) for name in found.called if name in known}
            return patsy.EvalEnvironment([functions, *spaces]).eval(source, inner_namespace=columns)

        try:
            with np.errstate(all="ignore"):  # infinite and missing results are reported later
                if code in columns.used:
                    value = columns.used[code]
                else:
                    unsupported_syntax.refuse_bit_operators(
                        found.tree, code, lambda source: run(source, [])
                    )
                    value = run(code, self._learned.setdefault(code, []))
        except PanelDataError:
            raise
        except Exception as error:
            for name, values in columns.used.items():
                refuse_numbers_as_text(values, name)
            hint = unsupported_syntax.dotted_name_hint(code, frame.columns)
            raise PanelDataError(
                hint or f"Cannot evaluate {show(code)} in the formula: {error}"
            ) from error
        if is_boolean(value) or any(value is one for one in columns.booleans):
            self.booleans.add(code)
        return _as_factor(value, code, frame.index, columns.used)


def _on_all_rows(factor: Array | Category, subset: Array) -> Array | Category:
    """Put a factor of the subset's rows back among all rows, as missing elsewhere."""
    if isinstance(factor, Category):
        # Only the subset's rows are ever read, so the others may repeat any of them.
        return replace(factor, values=factor.values.iloc[np.maximum(np.cumsum(subset) - 1, 0)])
    values = np.full((len(subset), *factor.shape[1:]), np.nan)
    values[subset] = factor
    return values


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, NotImplementedError):
        return False
    return True


def _is_bound(name: str, code: str, columns: _Columns) -> bool:
    try:
        columns[name]
    except KeyError:
        # A bare "id" or "type" is a mistyped column, not the builtin. Lambdas bind their own.
        local = "lambda" in code or " for " in code
        return local or (hasattr(builtins, name) and name != code)
    return True


def _unknown_name(frame: pd.DataFrame, name: str, code: str) -> PanelDataError:
    hint = unsupported_syntax.dotted_name_hint(code, frame.columns)
    if hint:
        return PanelDataError(hint)
    if name in mentions(code).called:
        ours = f"np.{name}(...)" if hasattr(np, name) else None
        ours = unsupported_syntax.R_FUNCTIONS.get(name, ours)
        hint = f" Write {ours}." if ours else ""
        return PanelDataError(f"The formula calls {name}(), which is not defined.{hint}")
    if name in ("EntityEffects", "TimeEffects"):
        return PanelDataError(
            f"{name} is linearmodels' syntax. Leave it out of the formula, and use "
            "fit(estimator='within') or fit(estimator='twoways')."
        )
    return unknown_column(frame, name)


def _as_factor(
    value: Any, code: str, index: pd.Index, used: dict[str, pd.Series]
) -> Array | Category:
    boxed = hasattr(value, "contrast")  # what C() returns
    data = value.data if boxed else value
    if isinstance(data, pd.Series | pd.DataFrame):
        data = align(data, index, show(code))
    if not boxed and getattr(data, "ndim", 1) == 2 and data.shape[1] > 1:
        check_length(data, len(index), show(code))
        table = pd.DataFrame(data)
        return np.column_stack([as_floats(values, code) for _, values in table.items()])
    series = plain(as_series(data, show(code)))
    check_length(series, len(index), show(code))
    if boxed:
        return Category(with_one_spelling(series), Portable(value.contrast), value.levels)
    if is_numeric(series):
        return series.to_numpy(dtype=float, copy=True)
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        raise PanelDataError(
            f"{show(code)} holds dates, which cannot be a variable. Use trend() for a time trend."
        )
    refuse_numbers_as_text(series, next(iter(used)) if len(used) == 1 else code)
    return Category(with_one_spelling(series))
