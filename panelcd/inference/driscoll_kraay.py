"""
Errors with any pattern between units, and a short memory (Driscoll and Kraay 1998).

The limits of the warning come from the table of standard errors in the manual's scorecard.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special
from statsmodels.stats.sandwich_covariance import S_hac_simple

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.data.layout import Layout, on_even_grid
from panelcd.display.wording import listing
from panelcd.estimators.influence import Influence
from panelcd.inference import spectral
from panelcd.inference.covariance import Covariance, FixedErrors, effective_count

# They are warned of below this T, or where a 5% test is predicted to reject more often than this.
_WARN_BELOW_PERIODS, _WARN_ABOVE_SIZE = 25, 0.13
# A regressor needs this many periods' worth of variation. A normal one has a third of T.
_FEWEST_EFFECTIVE_PERIODS = 4.0
_HIGHEST_PERSISTENCE = 0.95


def _default_bandwidth(n_periods: int) -> int:
    """Apply the rule of Newey and West (1994)."""
    return int(4 * (n_periods / 100) ** (2 / 9))


def _estimate(influence: Influence, bandwidth: int) -> FixedErrors:
    layout = influence.layout
    if not len(influence.weights):
        return FixedErrors.of(influence, np.zeros((0, 0)))
    by_period = layout.period_sum(influence.weights * influence.resid).T
    # Empty periods keep their place in the kernel; longer gaps need no more than that.
    scores = on_even_grid(by_period, layout.clock, layout.step, bandwidth + 1)
    return FixedErrors.of(influence, S_hac_simple(scores, nlags=bandwidth))


def _predicted_size(layout: Layout, weights: Array, resid: Array, bandwidth: int) -> Array:
    """Predict each slope's rejection rate, taking its scores by period to be an AR(1)."""
    scores, length = layout.period_sum(weights * resid), layout.n_periods
    rho = np.sum(scores[:, 1:] * scores[:, :-1], axis=1) / (np.sum(scores**2, axis=1) + 1e-300)
    rho = np.clip(rho + (1 + 3 * rho) / length, 0.0, _HIGHEST_PERSISTENCE)
    lags = np.arange(1, bandwidth + 1)
    within_kernel = 1 + 2 * rho[:, None] ** lags @ (1 - lags / (bandwidth + 1))
    share = within_kernel * (1 - rho) / (1 + rho) * max(1 - (bandwidth + 1) / length, 0.0)
    return 2 * special.stdtr(1.5 * length / (bandwidth + 1), special.ndtri(0.025) * np.sqrt(share))


def _check(influence: Influence, slopes: Mapping[int, Any], bandwidth: int) -> list[str]:
    layout, identified = influence.layout, influence.identified
    slopes = {term: name for term, name in slopes.items() if identified[term]}
    if not slopes:
        return []
    weights, length, problems = influence.weights[list(slopes)], layout.n_periods, []
    if length < _WARN_BELOW_PERIODS:
        problems.append(f"T = {length} is under {_WARN_BELOW_PERIODS}")
    elif _predicted_size(layout, weights, influence.resid, bandwidth).max() > _WARN_ABOVE_SIZE:
        problems.append(f"T = {length} is short for data this persistent")
    limit = min(_FEWEST_EFFECTIVE_PERIODS, length / 5)
    if (few := effective_count(layout.period_sum(weights**2)) < limit).any():
        which = [name for name, narrow in zip(slopes.values(), few, strict=True) if narrow]
        problems.append(f"the variation in {listing(which, 3)} lies in a few periods")
    if not problems:
        return []
    detail = f"{' and '.join(problems)}, so the Driscoll-Kraay standard errors are too small"
    remedy = None if spectral.concerns(influence, slopes) else Remedy.INTERVALS
    return [Concern(Cause.FEW_PERIODS, detail, remedy)]


COVARIANCE = Covariance(
    "driscoll_kraay",
    "Driscoll-Kraay ({bandwidth})",
    _estimate,
    _check,
    synonyms=("kernel", "driscoll-kraay"),
    elsewhere=("dk", "scc", "xtscc", "hac-groupsum", "nw-groupsum"),
    bandwidth=_default_bandwidth,
    needs_order="A Driscoll-Kraay covariance",
)
