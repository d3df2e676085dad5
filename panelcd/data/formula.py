"""Evaluate the factors of a patsy formula on every row of a table."""

from __future__ import annotations

import ast
import builtins
import pickle
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from panelcd._typing import Array
from panelcd.data.helpers import HELPER_NAMES, TimeHelpers
from panelcd.data.tables import (
    align,
    as_floats,
    as_series,
    check_length,
    column,
    is_numeric,
    plain,
    refuse_numbers_as_text,
    unknown_column,
)
from panelcd.errors import PanelDataError, show

_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass(frozen=True)
class Category:
    """A categorical factor, with the coding that C() asked for."""

    values: pd.Series
    contrast: Any = None
    levels: Any = None


@dataclass(frozen=True)
class Mentions:
    """The names in a factor's code: those read as variables, and those called."""

    variables: frozenset[str]
    called: frozenset[str]


@lru_cache(maxsize=512)
def mentions(code: str) -> Mentions:
    """List what a factor's code refers to."""
    try:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
    except SyntaxError as error:
        raise _unreadable(code) from error
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls if isinstance(call.func, ast.Name)]
    variables = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
    for call in calls:
        if getattr(call.func, "id", None) == "Q" and call.args:
            variables.add(str(getattr(call.args[0], "value", "")))
    return Mentions(frozenset(variables), frozenset(function.id for function in functions))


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

    def __getitem__(self, name: str) -> pd.Series:
        frame = self._frame
        if name in self._functions:  # a column named "trend" must not hide trend()
            raise KeyError(name)
        label = name
        if name not in frame.columns and name not in frame.index.names:
            # Python normalises accents in identifiers; files do not always.
            spellings = {unicodedata.normalize("NFKC", str(c)): c for c in frame.columns}
            label = spellings[unicodedata.normalize("NFKC", str(name))]
        self.used[label] = plain(column(frame, label))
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
    """

    def __init__(self, text: str, namespace: Any) -> None:
        if not isinstance(text, str):
            raise PanelDataError("formula must be text, such as 'y ~ x1 + x2', and come first.")
        self.text = text
        self.response, self.terms = _parse(text)
        self.factors = list(dict.fromkeys(code for term in self.terms for code in term))
        found = [mentions(code) for code in (self.response, *self.factors)]
        self._called = frozenset().union(*(item.called for item in found))
        names = self._called.union(*(item.variables for item in found))
        self._variables = {
            name: namespace[name]
            for name in names
            if name in namespace and not (name in self._called and self._hidden(name, namespace))
        }
        self._states: dict[str, dict[str, Any]] = {}

    @staticmethod
    def _hidden(name: str, namespace: Any) -> bool:
        return name in HELPER_NAMES or not callable(namespace[name])

    def __getstate__(self) -> dict[str, Any]:
        # Modules and lambdas do not pickle, and only predict() would miss them.
        variables = {name: value for name, value in self._variables.items() if _pickles(value)}
        return {**self.__dict__, "_variables": variables}

    @property
    def looks_back(self) -> bool:
        """Whether a row's values depend on other periods."""
        return not self._called.isdisjoint(("lag", "diff"))

    @property
    def lagged_response(self) -> str | None:
        """A regressor built from past values of the response, if there is one."""
        outcome = mentions(self.response).variables - {"np"}
        for code in self.factors:
            found = mentions(code)
            if (found.called & {"lag", "diff"} or ".shift(" in code) and found.variables & outcome:
                return code
        return None

    def evaluate(
        self, code: str, frame: pd.DataFrame, helpers: TimeHelpers | None
    ) -> Array | Category:
        """Evaluate one factor: floats with NaN for missing, or a category."""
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
                raise _unknown_name(frame, name, found)
        try:
            with np.errstate(all="ignore"):  # infinite and missing results are reported later
                if code in columns.used:
                    value = columns.used[code]
                else:
                    value = self._run(code, columns, patsy.EvalEnvironment(spaces))
        except Exception as error:
            cause = error.__cause__ or error
            if isinstance(cause, PanelDataError):
                raise cause from None
            for name, values in columns.used.items():
                refuse_numbers_as_text(values, name)
            raise PanelDataError(f"Cannot evaluate {show(code)} in the formula: {cause}") from error
        return _as_factor(value, code, frame.index, columns.used)

    def _run(self, code: str, columns: _Columns, environment: Any) -> Any:
        factor = patsy.EvalFactor(code)
        if code not in self._states:
            # Transforms such as center() learn from the first table, and predict() reuses that.
            state: dict[str, Any] = {}
            n_passes = factor.memorize_passes_needed(state, environment)
            state["eval_env"] = environment
            for number in range(n_passes):
                factor.memorize_chunk(state, number, columns)
                factor.memorize_finish(state, number)
            self._states[code] = {**state, "eval_env": None}
        return factor.eval({**self._states[code], "eval_env": environment}, columns)


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError):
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


def _unknown_name(frame: pd.DataFrame, name: str, found: Mentions) -> PanelDataError:
    if name in found.called:
        hint = f" Write np.{name}(...)." if hasattr(np, name) else ""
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
        return Category(series, value.contrast, value.levels)
    if is_numeric(series):
        return series.to_numpy(dtype=float, copy=True)
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        raise PanelDataError(
            f"{show(code)} holds dates, which cannot be a variable. Use trend() for a time trend."
        )
    refuse_numbers_as_text(series, next(iter(used)) if len(used) == 1 else code)
    return Category(series)
