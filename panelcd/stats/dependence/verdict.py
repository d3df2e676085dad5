"""From the parts of the data and the draws to p-values, refusals and power."""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.estimators.residuals import Residuals
from panelcd.null_model import constants as tuned
from panelcd.null_model.draws import Draws
from panelcd.stats.dependence.measure import Measure
from panelcd.stats.method import LEVEL
from panelcd.stats.result import draws_pvalue

_FILTER_ERROR = "the error in modelling serial correlation this strong"
_WHAT_IS_ALLOWED_FOR = ("skewed and persistent errors", _FILTER_ERROR, _FILTER_ERROR)
# The share of rows that may equal the one before, in a response that counts as continuous.
_MOST_TIED = 0.02


def size_corrections(draws: Draws, spread: Array) -> Array:
    """Give one for each part, given the parts' standard deviations in the draws."""
    shapes, cepstrum, layout = draws.model.shapes, draws.model.serial.cepstrum, draws.grid.layout
    pairs = (layout.n_rows / layout.n_periods) ** 2
    skewness, size = abs(np.mean(shapes**2 * shapes)), cepstrum @ cepstrum
    # The filter's error carries a crisis into the calm periods after it.
    jump = np.abs(np.diff(np.log(draws.prewhitening.volatility))).max(initial=0.0)
    reach = min(layout.n_rows / tuned.FULL_FROM, 1.0)
    in_full = tuned.FOR_ANY_FILTER * reach * size**0.5 * spread + np.array(
        [
            max(tuned.PER_SKEWNESS * skewness * pairs - tuned.HARMLESS * spread[0], 0.0),
            tuned.PER_FILTER_TERM * size * (size + np.expm1(jump) ** 2) * pairs,
            0.0,
        ]
    )
    return draws.prewhitening.persistence * in_full


def scores(table: Array, used: Array) -> Array:
    """Standardise each row by all the others, which treats the data and the draws alike."""
    n, spread = len(table), table.std(axis=0)
    varies = spread > 1e-5 * np.abs(table).max(axis=0)
    z = (table - table.mean(axis=0)) / np.where(varies, spread, np.inf)
    found = z * np.sqrt(n / np.maximum(n - 1 - z**2, 1e-9)) - tuned.SCORE_SHIFTS
    return np.where(used, found, np.nan)


def lowered(table: Array, by: Array) -> Array:
    """Take something from the data's parts."""
    return np.vstack([table[0] - by, table[1:]])


def _pvalue(table: Array, used: Array) -> float:
    highest = np.nanmax(scores(table, used), axis=1)
    return draws_pvalue(highest[0], highest[1:], "greater")


def only_corrected_away(table: Array, corrections: Array, used: Array) -> str:
    """Say if a size correction is all that stands between the data and a clear rejection."""
    plain = scores(table, used)[0]
    if np.nanmax(plain) < tuned.CLEAR or _pvalue(lowered(table, corrections), used) <= LEVEL:
        return ""
    part = int(np.nanargmax(plain))
    return (
        f"The correlations are {plain[part] + tuned.SCORE_SHIFTS[part]:.1f} standard deviations "
        f"beyond chance, but {_WHAT_IS_ALLOWED_FOR[part]} could explain that. The test "
        "allows for it, and so has little power here."
    )


def only_just_rejected(table: Array, measure: Measure, model_is_known: bool) -> Concern | None:
    """Check whether a slightly wider null would explain a rejection by `squares`."""
    layout = measure.draws.grid.layout
    per_period = layout.n_rows / layout.n_periods
    if not model_is_known:
        excess = 1.0  # what one shared regressor adds
        source = "one regressor that the units share would leave, and the model is not known"
    elif per_period > tuned.FAR_ABOVE * layout.n_periods:
        excess = tuned.TIME_STRUCTURE
        source = (
            "independent units can show, with N this far above T, when their serial correlation or "
            "their variances follow a pattern that the test does not model"
        )
    else:
        return None
    lenient = lowered(table, np.array([0.0, excess * per_period**2, 0.0]))
    if not _pvalue(table, measure.used) <= LEVEL < _pvalue(lenient, measure.used):
        return None
    detail = f"the excess correlation is no more than {source}"
    advice = "" if model_is_known else "If these are residuals, pass their fit to from_results()."
    return Concern(Cause.AMBIGUOUS, detail, advice=advice)


def detectable(measure: Measure, null: Array, corrections: Array) -> tuple[float, float]:
    """
    Find the correlation between all pairs, alike and of either sign, that is found 80% of the time.

    `null` holds the draws' parts. A factor's own path is random too.
    """
    draws = measure.draws
    layout, freedom = draws.grid.layout, float(draws.prewhitening.freedom.sum())
    shared = float(layout.period_counts @ (layout.period_counts - 1.0)) * freedom / layout.n_rows
    length, margin = freedom / layout.n_units, special.ndtri(0.8)
    critical = np.quantile(np.nanmax(scores(null, measure.used), axis=1), 1 - LEVEL)
    rise = (critical + margin + tuned.SCORE_SHIFTS) * null.std(axis=0) + corrections
    path = max(1 - margin * (2 / max(length, 1)) ** 0.5, 0.1)
    alike = rise[0] / max(shared * path, 1e-9)
    # Winsorising takes a little of each product, and the periods' own variances take two periods.
    kept = (special.erf(tuned.WINSORISE_AT / 2**0.5) ** 2 * max(1 - 2 / max(length, 1), 0.1)) ** 0.5
    either = np.sqrt(rise[1] * layout.n_units * (layout.n_units - 1)) / max(
        shared * path * kept, 1e-9
    )
    # The prewhitening and the weights can take much more, which only a planted factor shows.
    planted = min(float(either), 0.5)
    found = max(measure.squares_with(planted) - null[:, 1].mean(), 1e-9)
    either = max(either, planted / path * np.sqrt(rise[1] / found))
    return min(float(alike), 1.0) if measure.used[0] else np.nan, min(float(either), 1.0)


def power_is_known(draws: Draws, residuals: Residuals) -> bool:
    """Tell whether `detectable` was checked on such errors: an AR(1), of a continuous response."""
    tied = np.mean(np.diff(residuals.response) == 0)
    return not draws.model.serial.has_filter and bool(tied < _MOST_TIED)
