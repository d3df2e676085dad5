"""Responses that stand still, follow straight lines, or are nearly always the same."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import ndimage

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import PairSelection
from panelcd.data.layout import Layout
from panelcd.estimators.residuals import Residuals, once_per_fit

# A share of the rows from which such a pattern shapes the test. Every second period is one half.
_MUCH = 1 / 3
# A typical unit needs this many values other than its commonest.
_FEWEST_EVENTS = 4
# A line is straight if it bends by under this share of the largest bend in so many periods.
_STRAIGHT, _WINDOW = 0.05, 11
_ROWS_READ = 20_000


def _sampled_response(residuals: Residuals) -> tuple[Layout, Array]:
    """Give the response of enough units to judge by, picked whatever their names."""
    layout, values = residuals.layout, residuals.response
    if layout.n_rows <= _ROWS_READ:
        return layout, values
    by_size = np.argsort(layout.dot(values, values))
    some, rows = layout.take(by_size[:: -(-layout.n_rows // _ROWS_READ)])
    return some, values[rows]


@once_per_fit
def _ties(residuals: Residuals) -> tuple[Array, Array, float]:
    """Count each unit's rows and its commonest value; also find how far values outlast chance."""
    layout, values = _sampled_response(residuals)
    codes, distinct = pd.factorize(values)
    cells, sizes = np.unique(layout.unit * len(distinct) + codes, return_counts=True)
    starts = np.searchsorted(cells // len(distinct), np.arange(layout.n_units))
    pairs = layout.counts - 1.0
    by_chance = np.add.reduceat(sizes * (sizes - 1.0), starts) / layout.counts
    unchanged = np.count_nonzero((np.diff(codes) == 0) & (np.diff(layout.unit) == 0))
    excess = (unchanged - by_chance.sum()) / max(pairs.sum() - by_chance.sum(), 1.0)
    return layout.counts, np.maximum.reduceat(sizes, starts), float(excess)


def is_mostly_one_value(residuals: Residuals) -> bool:
    """Tell whether it is, as with zeros. A period's variance then only counts its events."""
    counts, commonest, _ = _ties(residuals)
    return bool(np.sum(commonest - 1) > _MUCH * np.sum(counts - 1))


def mostly_one_value(selection: PairSelection) -> Concern | None:
    """Check for a test of ranks or of the correlations' shape, which such rows then decide."""
    if not is_mostly_one_value(selection.residuals):
        return None
    detail = "much of it is one value, such as zero, so this test can reject far too often"
    return Concern(Cause.NOT_SMOOTH, detail)


@once_per_fit
def _straight_share(residuals: Residuals) -> float:
    layout, values = _sampled_response(residuals)
    steps = np.diff(layout.clock[layout.period])
    inner = layout.unit[2:] == layout.unit[:-2]
    if not inner.any():
        return 0.0
    slopes = np.diff(values) / np.where(steps == 0, 1, steps)
    bends, units = np.abs(np.diff(slopes))[inner], layout.unit[2:][inner]
    bends /= np.bincount(units, bends)[units] / layout.counts[units] + 1e-300
    straight = bends < _STRAIGHT * ndimage.maximum_filter1d(bends, _WINDOW)
    return float(np.mean(straight & (slopes[1:][inner] != 0)))


def not_smooth(selection: PairSelection) -> Concern | None:
    """Check for a response whose own time structure no null model can tell from dependence."""
    counts, commonest, standing_still = _ties(selection.residuals)
    if standing_still > _MUCH:
        found, way = (
            "seldom changes, or is carried forward",
            "Keep only the periods in which it is measured anew",
        )
    elif (
        is_mostly_one_value(selection.residuals) and np.median(counts - commonest) < _FEWEST_EVENTS
    ):
        found, way = "is a rare event, with too few in a unit", "Use longer periods or larger units"
    elif _straight_share(selection.residuals) > _MUCH:
        found, way = "follows straight lines, as if interpolated", "Keep only the measured periods"
    else:
        return None
    detail = f"it {found}, so independent units look correlated"
    return Concern(Cause.NOT_SMOOTH, detail, advice=f"{way}.")
