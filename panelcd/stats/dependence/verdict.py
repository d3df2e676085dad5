"""From the parts of the data and the draws to p-values, doubts, and what would have been found."""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.remedies import Remedy
from panelcd.null_model import constants as tuned
from panelcd.stats.dependence.draws import Draws
from panelcd.stats.method import LEVEL
from panelcd.stats.resampled import draws_pvalue

_FILTER_ERROR = "the error in modelling serial correlation this strong"
_WHAT_IS_ALLOWED_FOR = ("skewed and persistent errors", _FILTER_ERROR, _FILTER_ERROR)


def scores(table: Array, used: Array) -> Array:
    """Standardise each row by all the others, which treats the data and the draws alike."""
    n, spread = len(table), table.std(axis=0)
    varies = spread > 1e-5 * np.abs(table).max(axis=0)
    z = (table - table.mean(axis=0)) / np.where(varies, spread, np.inf)
    found = z * np.sqrt(n / np.maximum(n - 1 - z**2, 1e-9)) - tuned.HANDICAPS
    return np.where(used, found, np.nan)


def lowered(table: Array, by: Array) -> Array:
    """Take something from the data's parts."""
    return np.vstack([table[0] - by, table[1:]])


def _pvalue(table: Array, used: Array) -> float:
    highest = np.nanmax(scores(table, used), axis=1)
    return draws_pvalue(highest[0], highest[1:], "greater")


def only_allowed_away(table: Array, allowed: Array, used: Array) -> Concern | None:
    """Check whether an allowance is all that stands between the data and a clear rejection."""
    plain = scores(table, used)[0]
    if np.nanmax(plain) < tuned.CLEAR or _pvalue(lowered(table, allowed), used) <= LEVEL:
        return None
    part = int(np.nanargmax(plain))
    detail = (
        f"the correlations are {plain[part] + tuned.HANDICAPS[part]:.1f} standard deviations "
        f"beyond chance, but {_WHAT_IS_ALLOWED_FOR[part]} could explain that"
    )
    return Concern(Cause.AMBIGUOUS, detail, Remedy.NEIGHBORS)


def only_just_rejected(table: Array, draws: Draws, model_is_known: bool) -> Concern | None:
    """Check whether a slightly wider null would explain a rejection by `squares`."""
    layout = draws.grid.layout
    per_period = layout.n_rows / layout.n_periods
    if not model_is_known:
        allowed = 1.0  # what one shared regressor adds
        source = "one regressor that the units share would leave, and the model is not known"
    elif per_period > tuned.FAR_ABOVE * layout.n_periods:
        allowed = tuned.TIME_STRUCTURE
        source = (
            "independent units give, with N this far above T, if their time structure is richer"
        )
    else:
        return None
    lenient = lowered(table, np.array([0.0, allowed * per_period**2, 0.0]))
    if not _pvalue(table, draws.used) <= LEVEL < _pvalue(lenient, draws.used):
        return None
    detail = f"the excess correlation is no more than {source}"
    return Concern(Cause.AMBIGUOUS, detail, Remedy.NEIGHBORS)


def detectable(draws: Draws, null: Array, allowed: Array) -> tuple[float, float]:
    """
    Find the correlation between all pairs, alike and of either sign, that is found 80% of the time.

    `null` holds the draws' parts. A factor's own path is random too.
    """
    layout, freedom = draws.grid.layout, float(draws.cleaning.freedom.sum())
    shared = float(layout.period_counts @ (layout.period_counts - 1.0)) * freedom / layout.n_rows
    length, margin = freedom / layout.n_units, special.ndtri(0.8)
    critical = np.quantile(np.nanmax(scores(null, draws.used), axis=1), 1 - LEVEL)
    rise = (critical + margin + tuned.HANDICAPS) * null.std(axis=0) + allowed
    path = max(1 - margin * (2 / max(length, 1)) ** 0.5, 0.1)
    alike = rise[0] / max(shared * path, 1e-9)
    # Clipping takes a little of each product, and the periods' own variances take two periods.
    kept = (special.erf(tuned.CLIP / 2**0.5) ** 2 * max(1 - 2 / max(length, 1), 0.1)) ** 0.5
    either = np.sqrt(rise[1] * layout.n_units * (layout.n_units - 1)) / max(
        shared * path * kept, 1e-9
    )
    # The cleaning and the weights can take much more, which only a planted factor shows.
    planted = min(float(either), 0.5)
    found = max(draws.squares_with(planted) - null[:, 1].mean(), 1e-9)
    either = max(either, planted / path * np.sqrt(rise[1] / found))
    return min(float(alike), 1.0) if draws.used[0] else np.nan, min(float(either), 1.0)
