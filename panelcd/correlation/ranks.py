"""Rank correlations of pairs, over their common periods."""

from __future__ import annotations

import numpy as np
from scipy import stats

from panelcd._typing import Array
from panelcd.correlation.listed import overlaps
from panelcd.correlation.walk import PairBlock
from panelcd.data.layout import Layout
from panelcd.estimators.residuals import UnitSeries, reciprocal, standardize

# Beyond this many periods, sorting each pair beats comparing all pairs of periods.
_KENDALL_PRODUCTS_UP_TO = 1000


def rank_table(table: Array) -> UnitSeries:
    """Standardise the ranks within each row of a complete units-by-periods table."""
    n_units, n_periods = table.shape
    periods = np.arange(n_periods)
    layout = Layout(np.full(n_units, n_periods), np.tile(periods, n_units), periods)
    return standardize(layout, stats.rankdata(table, axis=1).ravel(), np.zeros(n_units))[0]


def spearman(series: UnitSeries, pairs: PairBlock) -> Array:
    """Compute Spearman's correlation for each listed pair."""
    layout = series.layout
    if layout.is_balanced:
        ranks = rank_table(series.matrix).matrix
        return (ranks @ ranks.T)[pairs.first, pairs.second]
    # Integer keys rank by pair first and by value second.
    levels = stats.rankdata(series.values, method="dense").astype(np.int64)
    r = np.empty(len(pairs.first))
    for piece, common in overlaps(layout, pairs.first, pairs.second):
        left, right = (
            stats.rankdata(common.pair * (layout.n_rows + 1) + levels[rows])
            for rows in (common.left_rows, common.right_rows)
        )
        floor = np.zeros(len(common.counts))
        r[piece] = common.correlate(left, right, (floor, floor))[0]
    return r


def kendall(series: UnitSeries, pairs: PairBlock) -> Array:
    """Compute Kendall's tau-b for each listed pair."""
    layout = series.layout
    table = layout.wide(series.values, np.nan)
    if layout.n_periods > _KENDALL_PRODUCTS_UP_TO:
        both = ((table[i], table[j]) for i, j in zip(pairs.first, pairs.second, strict=True))
        return np.array(
            [stats.kendalltau(x[~np.isnan(x + y)], y[~np.isnan(x + y)])[0] for x, y in both]
        )
    agreement, untied = np.zeros((2, layout.n_units, layout.n_units))
    for distance in range(1, layout.n_periods):
        change = table[:, distance:] - table[:, :-distance]
        signs = np.sign(np.nan_to_num(change))
        agreement += signs @ signs.T
        untied += np.abs(signs) @ (~np.isnan(change)).T.astype(float)
    first, second = pairs.first, pairs.second
    scale = reciprocal(np.sqrt(untied[first, second] * untied[second, first]))
    return agreement[first, second] * scale
