"""
Which standard errors hold on a panel.

The limits come from the table of standard errors in the manual's scorecard.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.subject import Subject
from panelcd.data.layout import Layout
from panelcd.display.wording import listing
from panelcd.estimators.covariance import default_bandwidth

# Driscoll-Kraay errors are warned of below this T, or where a 5% test is predicted to reject
# more often than this. They are advised only well inside those limits.
_WARN_BELOW_PERIODS, _WARN_ABOVE_SIZE = 25, 0.13
_ADVISE_FROM_PERIODS, _ADVISE_UP_TO_SIZE = 100, 0.08
# A regressor needs this many periods' worth of variation. A normal one has a third of T.
_FEWEST_EFFECTIVE_PERIODS = 4.0
# Errors from the spread over units are advised from this many units' worth.
FEWEST_UNITS = 30
_HIGHEST_PERSISTENCE = 0.95


def _effective(squares: Array) -> Array:
    """Count the groups over which each row's sum is spread, in effect."""
    return squares.sum(axis=1) ** 2 / np.maximum(np.sum(squares**2, axis=1), 1e-300)


def _predicted_size(layout: Layout, influence: Array, resid: Array, bandwidth: int) -> Array:
    """Predict each slope's rejection rate, taking its scores by period to be an AR(1)."""
    scores, length = layout.period_sum(influence * resid), layout.n_periods
    rho = np.sum(scores[:, 1:] * scores[:, :-1], axis=1) / (np.sum(scores**2, axis=1) + 1e-300)
    rho = np.clip(rho + (1 + 3 * rho) / length, 0.0, _HIGHEST_PERSISTENCE)
    lags = np.arange(1, bandwidth + 1)
    within_kernel = 1 + 2 * rho[:, None] ** lags @ (1 - lags / (bandwidth + 1))
    share = within_kernel * (1 - rho) / (1 + rho) * max(1 - (bandwidth + 1) / length, 0.0)
    return 2 * special.stdtr(1.5 * length / (bandwidth + 1), special.ndtri(0.025) * np.sqrt(share))


def driscoll_kraay_concerns(
    layout: Layout, influence: Array, names: Sequence[Any], resid: Array, bandwidth: int
) -> list[Concern]:
    """Check the periods behind each slope. `influence` has each row's weight in each of them."""
    known = np.abs(influence).sum(axis=1) > 0
    if not known.any():
        return []
    influence, names = influence[known], [n for n, ok in zip(names, known, strict=True) if ok]
    length, problems = layout.n_periods, []
    if length < _WARN_BELOW_PERIODS:
        problems.append(f"T = {length} is under {_WARN_BELOW_PERIODS}")
    elif _predicted_size(layout, influence, resid, bandwidth).max() > _WARN_ABOVE_SIZE:
        problems.append(f"T = {length} is short for data this persistent")
    limit = min(_FEWEST_EFFECTIVE_PERIODS, length / 5)
    if (few := _effective(layout.period_sum(influence**2)) < limit).any():
        which = [name for name, concentrated in zip(names, few, strict=True) if concentrated]
        problems.append(f"the variation in {listing(which, 3)} lies in a few periods")
    if not problems:
        return []
    detail = f"{' and '.join(problems)}, so the Driscoll-Kraay standard errors are too small"
    if _effective(layout.dot(influence, influence)).min() >= FEWEST_UNITS:
        detail += ". Errors clustered by unit hold here, but only if the units are independent"
    return [Concern(Cause.FEW_PERIODS, detail)]


def driscoll_kraay_holds(subject: Subject) -> bool:
    """Tell whether Driscoll-Kraay errors can be advised for a fit's common slopes."""
    layout, basis = subject.layout, subject.facts.common
    if basis is None or not len(basis) or layout.n_periods < _ADVISE_FROM_PERIODS:
        return False
    if subject.data.panel.step.unordered or subject.facts.lagged_response:
        return False
    # A dummy for one event takes up that period's whole leverage, in whichever basis.
    if layout.period_sum(np.sum(basis**2, axis=0)).max() > 1 / _FEWEST_EFFECTIVE_PERIODS:
        return False
    sizes = _predicted_size(layout, basis, subject.data.values, default_bandwidth(layout.n_periods))
    return bool(sizes.max() <= _ADVISE_UP_TO_SIZE)


def clustering_holds(subject: Subject) -> bool:
    """Tell whether errors clustered by unit can be advised, if the units are independent."""
    layout, basis = subject.layout, subject.facts.common
    if basis is None or not len(basis) or subject.facts.lagged_response:
        return False
    # The regressors' own spread over the units may cost a third.
    enough = _effective(layout.dot(basis, basis)).min() >= FEWEST_UNITS * 2 / 3
    return bool(enough and layout.n_units >= FEWEST_UNITS)
