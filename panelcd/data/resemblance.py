"""Compare columns with each other's past values, on a sample of the rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from panelcd._typing import Array
from panelcd.data.layout import Layout

_FEWEST_ROWS = 8
# Changes over a period, and over a year of quarters or months. Zero is the level.
_SPANS = (0, 1, 4, 12)
# Files hold rounded values. They may be off by this share of a column's change between periods.
_ROUNDED = 0.02
# One very large unit can meet that by chance, so the median row must be within this share too.
_TYPICALLY_ROUNDED = 0.25
# A lag that leaves fewer rows, against the best one, shows little but the units' sizes.
_LEAST_SEEN = 0.2
# The past must leave at most this share of a column's variance, which allows for rounding,
_UNEXPLAINED = 0.02
# and this share of what the present leaves, since a trend resembles its own past too.
_AGAINST_PRESENT = 0.1
# Ranks are slow, so they are compared only where a lag leaves less than this.
_WORTH_RANKING = 0.9


def _compare(columns: Array, candidates: Array) -> tuple[Array, Array]:
    """Give each pair's mean squared gap, and one less its squared correlation, on known rows."""
    left, right = (~np.isnan(values) * 1.0 for values in (columns, candidates))
    x_mean, y_mean = (
        (np.nansum(values, axis=1) / known.sum(axis=1).clip(1))[:, None]
        for values, known in ((columns, left), (candidates, right))
    )
    x, y, apart = (
        np.nan_to_num(columns - x_mean),
        np.nan_to_num(candidates - y_mean),
        x_mean - y_mean.T,
    )
    n, sum_x, sum_y = left @ right.T, x @ right.T, left @ y.T
    xx, yy, xy, enough = x**2 @ right.T, left @ y.T**2, x @ y.T, n >= _FEWEST_ROWS
    gaps = (xx - 2 * xy + yy + 2 * apart * (sum_x - sum_y)) / np.maximum(n, 1) + apart**2
    x_spread, y_spread = n * xx - sum_x**2, n * yy - sum_y**2
    varies = (x_spread > 1e-9 * sum_x**2) & (y_spread > 1e-9 * sum_y**2) & enough
    explained = (n * xy - sum_x * sum_y) ** 2 / np.where(varies, x_spread * y_spread, np.inf)
    return np.where(enough, gaps, np.inf), 1 - explained


def _changed(history: Array, span: int, lag: int) -> Array:
    """Take a lagged level or change from values that are lags by rows."""
    return history[..., lag, :] - history[..., lag + span, :] if span else history[..., lag, :]


def _limits(now: Array, moves: Array) -> Array:
    """Find how far each series may lie from what it equals."""
    known = ~np.isnan(moves)
    size, spread = (np.sum(np.where(known, v, 0) ** 2, axis=-1) for v in (now, moves))
    return np.where(
        spread > 1e-12 * size, _ROUNDED**2 * spread / known.sum(axis=-1).clip(1), -np.inf
    )


def _is_coincidence(layout: Layout, pair: Array, reach: int, is_change: bool) -> bool:
    """Tell whether dummies follow each other only as any two dates or seasons do."""
    if any(len(pd.unique(values)) > 2 for values in pair):
        return False
    before = layout.earlier_rows(1)
    switches = [(before >= 0) & (values != values[before]) for values in pair]
    if min(len(np.unique(layout.period[rows])) for rows in switches) <= 2 and reach > 1:
        return True
    is_on = pair[0] != 0
    is_shared = np.all(layout.period_sum(1.0 * is_on) % layout.period_counts == 0)
    is_level_of_category = is_shared or layout.sum(1.0 * is_on).max() <= 1
    return bool(is_level_of_category and not is_change and not pair[1][is_on].any())


def _holds_everywhere(layout: Layout, pair: Array, undone: int, span: int, lag: int) -> bool:
    """Confirm on all rows what a sample of them showed."""

    def earlier(values: Array, k: int) -> Array:
        rows = layout.earlier_rows(k)
        return np.where(rows >= 0, values[rows], np.nan)

    now = pair[0] - earlier(pair[0], 1) if undone else pair[0]
    gaps = now - earlier(pair[1], lag) + (earlier(pair[1], lag + span) if span else 0.0)
    # Only the rows compared set the limit, or a large unit or a break elsewhere would loosen it.
    now = np.where(np.isnan(gaps), np.nan, now)
    moves = now - earlier(now, 1)
    if np.nanmean(gaps**2) > _limits(now, moves):
        return False
    moving = np.abs(moves) > 0
    if np.median(np.abs(gaps[moving] / moves[moving])) > _TYPICALLY_ROUNDED:
        return False
    return not _is_coincidence(layout, pair, lag + span + undone, bool(undone or span))


def equalities(
    layout: Layout, series: Array, n_lags: int
) -> Iterator[tuple[int, int, int, int, int]]:
    """Yield (j, undone, source, span, lag): j, or its change, is a source's lagged change."""
    earlier = layout.sampled_history(n_lags)
    if len(earlier) < 3 or len(series) < 2:
        return
    history = np.where(earlier >= 0, series[:, earlier], np.nan)
    for undone, spans in ((0, _SPANS), (1, (0,))):
        forms = [(m, k) for m in spans for k in range(m == 0, len(earlier) - m)]
        candidates = np.concatenate([_changed(history, span, lag) for span, lag in forms])
        now, before = (_changed(history, undone, lag) for lag in (0, 1))
        close = _compare(now, candidates)[0] <= _limits(now, now - before)[:, None]
        for j, place in np.argwhere(close).tolist():
            form, source = divmod(place, len(series))
            if source != j and _holds_everywhere(layout, series[[j, source]], undone, *forms[form]):
                yield j, undone, source, *forms[form]


def _unexplained_ranks(column: Array, candidates: Array) -> Array:
    """Compare one column's ranks, which a very large unit cannot rule."""
    left = np.ones(len(candidates))
    for place, values in enumerate(candidates):
        pair = np.array([column, values])[:, ~np.isnan(values + column)]
        if pair.shape[1] >= _FEWEST_ROWS:
            # Rounding keeps the ties that a subtraction's noise has broken.
            pair = np.round(pair / np.abs(pair).max(axis=1, keepdims=True).clip(1e-300), 12)
            ranks = stats.rankdata(pair, axis=1)
            left[place] = _compare(ranks[:1], ranks[1:])[1][0, 0]
    return left


def _close_to_past(left: Array) -> Array:
    """Mark the later candidates that are followed closely, and the first one much less."""
    present = left[..., :1]
    return (left < _UNEXPLAINED) & (left < _AGAINST_PRESENT * present) & (present > 1e-9)


def following(
    layout: Layout, source: Array, columns: Sequence[Array], n_lags: int
) -> Iterator[int]:
    """Yield the columns that follow a series' past, if perhaps centred, scaled or averaged."""
    if not len(columns):
        return
    earlier = layout.sampled_history(n_lags)
    seen = np.sum(earlier >= 0, axis=1, keepdims=True)
    past = np.where(
        (earlier >= 0) & (seen >= _LEAST_SEEN * seen[1:].max()), source[earlier], np.nan
    )
    sampled = np.array([column[earlier[:2]] for column in columns], dtype=float)
    levels, past_changes = sampled[:, 0], past[:-1] - past[1:]
    changes = np.where(earlier[1] >= 0, levels - sampled[:, 1], np.nan)
    # Levels and changes either way round, as error-correction models have them; then
    # moving averages, whose change is the newest value less the one that drops out.
    windows = np.vstack([past_changes[:1], past[1] - past[2:]])
    found = np.zeros(len(levels), dtype=bool)
    for own, candidates in (*product((levels, changes), (past, past_changes)), (changes, windows)):
        close = _close_to_past(_compare(own, candidates)[1])
        for j in np.flatnonzero(close.any(axis=1) & ~found):
            compared = candidates[[0, *np.flatnonzero(close[j])]]
            found[j] = _close_to_past(_unexplained_ranks(own[j], compared)).any()
    yield from np.flatnonzero(found).tolist()
    left = _compare(levels, past)[1]
    likely = left[:, 1:].min(axis=1) < np.minimum(left[:, 0], _WORTH_RANKING)
    for j in np.flatnonzero(likely & ~found):  # a monotone function, as a logarithm is
        ranks = _unexplained_ranks(levels[j], past)
        if ranks[1:].min(initial=1.0) < 1e-9 < ranks[0]:
            yield int(j)
