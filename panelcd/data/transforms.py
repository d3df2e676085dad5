"""patsy's transforms that learn from the data, such as center() and bs(), kept so they pickle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array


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
