"""What a formula can call: lag, diff and trend, and patsy's stateful transforms."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.data.panel import Panel
from panelcd.data.tables import align, as_floats, as_series, check_length, is_numeric, plain
from panelcd.display.wording import show
from panelcd.errors import PanelDataError

HELPER_NAMES = ("lag", "diff", "trend")


class TimeHelpers:
    """Formula helpers bound to the labelled rows of one table."""

    def __init__(self, panel: Panel, index: pd.Index, origin: int | None = None) -> None:
        self._panel = panel
        self._index = index
        self._origin = panel.layout.clock[0] if origin is None else origin
        self._sources: dict[int, Array] = {}

    def _to_table(self, sorted_values: Array, fill: float) -> Array:
        if self._panel.rows is None:
            return sorted_values
        values = np.full(len(self._index), fill, dtype=sorted_values.dtype)
        values[self._panel.rows] = sorted_values
        return values

    def _source_rows(self, k: int) -> Array:
        if k not in self._sources:
            earlier = self._panel.layout.earlier_rows(k)
            if self._panel.rows is not None:
                earlier = np.where(earlier >= 0, self._panel.rows[earlier], -1)
            self._sources[k] = self._to_table(earlier, -1)
        return self._sources[k]

    def _series(self, x: Any, helper: str) -> pd.Series:
        self._panel.step.require_order(f"{helper}()")
        what = f"The argument of {helper}()"
        if isinstance(x, pd.Series):
            return plain(align(x, self._index, what))
        values = as_series(x, what)
        check_length(values, len(self._index), what)
        return plain(values.set_axis(self._index))

    def lag(self, x: Any, k: int = 1) -> pd.Series:
        """Take the same unit's value `k` periods earlier; later if `k` is negative."""
        if isinstance(k, bool) or not isinstance(k, numbers.Integral):
            raise PanelDataError(f"The k of lag(x, k) must be a whole number, not {show(k)}.")
        values = self._series(x, "lag")
        source = self._source_rows(int(k))
        if is_numeric(values):
            shifted = np.append(values.to_numpy(dtype=float), np.nan)[source]
        else:
            shifted = values.array.take(source, allow_fill=True)
        return pd.Series(shifted, index=self._index, name=values.name)

    def diff(self, x: Any, k: int = 1) -> pd.Series:
        """Take the change over `k` periods."""
        values = self._series(x, "diff")
        current = as_floats(values, values.name)
        earlier = self.lag(current, check_integer("The k of diff(x, k)", k, 1)).to_numpy()
        # Two infinite values must not pass for a missing one.
        change = np.where(np.isinf(current) & np.isinf(earlier), np.inf, current - earlier)
        return pd.Series(change, index=self._index)

    def trend(self) -> pd.Series:
        """Count periods along the time axis, from 1 in the panel's first."""
        self._panel.step.require_order("trend()")
        layout = self._panel.layout
        elapsed = (layout.clock - self._origin) / layout.step + 1.0
        return pd.Series(self._to_table(elapsed[layout.period], np.nan), index=self._index)


@dataclass(frozen=True, eq=False)
class Portable:
    """Carries a patsy object through pickle, which patsy forbids only to keep its format free."""

    value: Any

    def __reduce__(self) -> tuple[Any, ...]:
        value = self.value
        if isinstance(value, type) or not type(value).__module__.startswith("patsy"):
            return Portable, (value,)
        return _rebuilt, (type(value), vars(value))


def _rebuilt(kind: type, state: dict[str, Any]) -> Portable:
    value: Any = object.__new__(kind)
    vars(value).update(state)
    return Portable(value)


class Learner:
    """
    Stands in for the transforms during one evaluation of one factor.

    `learned` holds a transform for each call, in order. Those that it lacks learn from the
    rows in `fitted`, or from all, and are added to it.
    """

    def __init__(self, learned: list[Portable], index: pd.Index, fitted: Array | None) -> None:
        self._learned, self._index, self._fitted = learned, index, fitted
        self._calls = 0

    def wrap(self, function: Any) -> Any:
        """Replace a function if it is such a transform."""
        kind = getattr(function, "__patsy_stateful_transform__", None)
        return (
            function if kind is None else lambda *args, **options: self._apply(kind, args, options)
        )

    def _is_data(self, value: Any) -> bool:
        return getattr(value, "shape", ())[:1] == (len(self._index),)

    def _on_rows(self, method: Callable[..., Any], rows: Array, args: Any, options: Any) -> Any:
        return method(*(arg[rows] if self._is_data(arg) else arg for arg in args), **options)

    def _apply(self, kind: type, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        n_rows = len(self._index)
        known = np.ones(n_rows, dtype=bool)
        for arg in filter(self._is_data, args):
            known &= ~np.asarray(pd.isna(arg)).reshape(n_rows, -1).any(axis=1)
        fitted = known if self._fitted is None else known & self._fitted
        if self._calls == len(self._learned):
            transform = kind()
            self._on_rows(transform.memorize_chunk, fitted, args, options)
            transform.memorize_finish()
            self._learned.append(Portable(transform))
        transform = self._learned[self._calls].value
        self._calls += 1
        try:
            values = self._on_rows(transform.transform, known, args, options)
        except NotImplementedError:  # a spline does not reach beyond the rows that it learned from
            known, values = fitted, self._on_rows(transform.transform, fitted, args, options)
        if known.all():
            return values
        result = np.full((n_rows, *np.shape(values)[1:]), np.nan)
        result[known] = values
        return (
            pd.Series(result, self._index)
            if result.ndim == 1
            else pd.DataFrame(result, self._index)
        )
