"""Tell from their values whether regressors hold the response's past."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from panelcd._typing import Array
from panelcd.data.layout import Layout

_FEWEST_ROWS = 8
_LAGS_COMPARED = 52
# A lag that leaves fewer rows, against the best one, shows little but the units' sizes.
_LEAST_SEEN = 0.2
# The past must leave at most this share of a regressor's variance, which allows for rounding,
_UNEXPLAINED = 0.02
# and this share of what the present leaves, since a trend resembles its own past too.
_AGAINST_PRESENT = 0.1
# Ranks are slow, so they are compared only where a lag leaves less than this.
_WORTH_RANKING = 0.9


def _unexplained(columns: Array, candidates: Array) -> Array:
    """One less the squared correlation of each column and candidate, over the known rows."""
    left, right = (~np.isnan(values) * 1.0 for values in (columns, candidates))
    x, y = (
        np.nan_to_num(values - (np.nansum(values, axis=1) / known.sum(axis=1).clip(1))[:, None])
        for values, known in ((columns, left), (candidates, right))
    )
    n = left @ right.T
    sum_x, sum_y = x @ right.T, left @ y.T
    x_spread, y_spread = n * (x**2 @ right.T) - sum_x**2, n * (left @ y.T**2) - sum_y**2
    varies = (x_spread > 1e-9 * sum_x**2) & (y_spread > 1e-9 * sum_y**2) & (n >= _FEWEST_ROWS)
    explained = (n * (x @ y.T) - sum_x * sum_y) ** 2 / np.where(varies, x_spread * y_spread, np.inf)
    return 1 - explained


def _unexplained_ranks(column: Array, candidates: Array) -> Array:
    """Do the same for one column's ranks, which a very large unit cannot rule."""
    left = np.ones(len(candidates))
    for place, values in enumerate(candidates):
        pair = np.array([column, values])[:, ~np.isnan(values + column)]
        if pair.shape[1] >= _FEWEST_ROWS:
            # Rounding keeps the ties that a subtraction's noise has broken.
            pair = np.round(pair / np.abs(pair).max(axis=1, keepdims=True).clip(1e-300), 12)
            ranks = stats.rankdata(pair, axis=1)
            left[place] = _unexplained(ranks[:1], ranks[1:])[0, 0]
    return left


def _close_to_past(left: Array) -> Array:
    """Mark the later candidates that are followed closely, and the first one much less."""
    present = left[..., :1]
    return (left < _UNEXPLAINED) & (left < _AGAINST_PRESENT * present) & (present > 1e-9)


def _holds_past(columns: Array, candidates: Array) -> Array:
    """Mark the columns that follow such a candidate, both in their values and in their ranks."""
    close = _close_to_past(_unexplained(columns, candidates))
    found = np.asarray(close.any(axis=1))
    for j in np.flatnonzero(found):
        compared = candidates[[0, *np.flatnonzero(close[j])]]
        found[j] = _close_to_past(_unexplained_ranks(columns[j], compared)).any()
    return found


def _ranks_follow(column: Array, past: Array) -> bool:
    """Tell whether a column is a monotone function of one lag, as its logarithm is."""
    left = _unexplained_ranks(column, past)
    return bool(left[1:].min(initial=1.0) < 1e-9 < left[0])


@dataclass(frozen=True, eq=False)
class Dynamics:
    """
    A model's variables, searched on first use for one that holds the response's past.

    `declared` names such a term where the formula or the kind of model tells.
    """

    layout: Layout
    response: Array
    names: Sequence[Any]
    columns: Sequence[Array]
    declared: str | None = None

    def of_rows(self, rows: Array, layout: Layout) -> Dynamics:
        """Keep the rows in a mask, which leaves `layout`."""
        columns = [column[rows] for column in self.columns]
        return replace(self, layout=layout, response=self.response[rows], columns=columns)

    @cached_property
    def position(self) -> int | None:
        """The column that holds the response's past, if one does."""
        if self.declared in self.names:
            return list(self.names).index(self.declared)
        if not len(self.columns):
            return None
        earlier = self.layout.sampled_history(_LAGS_COMPARED)
        seen = np.sum(earlier >= 0, axis=1, keepdims=True)
        usable = (earlier >= 0) & (seen >= _LEAST_SEEN * seen[1:].max())
        past = np.where(usable, self.response[earlier], np.nan)
        sampled = np.array([column[earlier[:2]] for column in self.columns], dtype=float)
        levels = sampled[:, 0]
        changes = np.where(earlier[1] >= 0, levels - sampled[:, 1], np.nan)
        past_changes = past[:-1] - past[1:]
        # Levels and changes either way round, as error-correction models have them; then
        # moving averages, whose change is the newest value less the one that drops out.
        windows = np.vstack([past_changes[:1], past[1] - past[2:]])
        found = np.zeros(len(levels), dtype=bool)
        for columns, candidates in (
            (levels, past),
            (levels, past_changes),
            (changes, past),
            (changes, past_changes),
            (changes, windows),
        ):
            found |= _holds_past(columns, candidates)
        if found.any():
            return int(found.argmax())
        close = _unexplained(levels, past)
        likely = np.flatnonzero(close[:, 1:].min(axis=1) < np.minimum(close[:, 0], _WORTH_RANKING))
        return next((int(j) for j in likely if _ranks_follow(levels[j], past)), None)

    @property
    def name(self) -> str | None:
        """That column's name."""
        return self.declared or (None if self.position is None else str(self.names[self.position]))
