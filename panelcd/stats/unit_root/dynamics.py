"""Give the null draws of CIPS the short-run dynamics of the data's changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from panelcd._typing import Array
from panelcd.null_model.grid import unit_dot
from panelcd.stats.method import LEVEL
from panelcd.stats.unit_root.draws import NullDraws
from panelcd.stats.unit_root.regressions import Regressions

_ROUNDS, _PILOT_UNITS, _MOST_LAGS = 7, 1500, 4
_LARGEST_ROOT = 0.95
# Momentum counts from this many standard errors.
_SIGNIFICANT = 2.5
# Changes that undo each other get this many lags. With a lower sum, the null would be white noise.
_LAGS_OF_NOISE, _LOWEST_SUM = 3, -1.0
# So would a moving average that undoes more of each shock. Without evidence of any, it undoes less.
_MOST_UNDONE, _MOST_UNSEEN = 0.9, 0.6
# Rival models are compared on this many lags, by the 5% points of chi-squared.
_LAGS_COMPARED, _CHI2_OF_ONE, _CHI2_OF_TWO = 6, 3.84, 5.99
_ROWS_KEPT = 0.6


def _columns(regressions: Regressions, levels: Array, order: int, with_level: bool) -> Array:
    """Standardise each unit's changes, with their own lags and perhaps the lagged level."""
    grid, mask = regressions.grid, regressions.rows(order)
    levels = regressions.own_part(levels)  # a factor's dynamics are no evidence on the units'
    changes = np.diff(levels, axis=0)
    columns = [changes[order - k : len(changes) - k] for k in range(order + 1)]
    series = np.array([*columns, *([levels[order : grid.length - 1]] if with_level else [])]) * mask
    series -= mask * series.sum(axis=1, keepdims=True) / mask.sum(axis=0).clip(1)
    sizes = np.sqrt([unit_dot(one, one) for one in series])
    # A unit that has stopped changing says nothing of the dynamics.
    return series / np.where(sizes[0] > 1e-6 * sizes.max(axis=0), sizes[0], np.inf)


def _products(regressions: Regressions, levels: Array, order: int, with_level: bool) -> Array:
    """Pool the cross-products of those columns."""
    series = _columns(regressions, levels, order, with_level)
    flat = series.reshape(len(series), -1)
    return flat @ flat.T


def _slopes(regressions: Regressions, levels: Array, order: int, with_level: bool) -> Array:
    """Pool the changes' slopes on their own lags, perhaps beside the lagged level."""
    products = _products(regressions, levels, order, with_level)
    return np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=None)[0][:order]


def _pilot(null: NullDraws) -> Array:
    size = min(-(-_PILOT_UNITS // len(null.usable)), 4 * null.batch)
    return null.levels(size, np.random.default_rng(0))


def _shortfall(null: NullDraws, wanted: Array, with_level: bool) -> Array:
    """Give the data's slopes less those of pilot draws, which the fit biases alike."""
    return wanted - _slopes(null.regressions, _pilot(null), len(wanted), with_level)


def _bounded(slopes: Array) -> Array:
    slopes = slopes * _LOWEST_SUM / min(slopes.sum(), _LOWEST_SUM)
    largest = np.abs(np.roots(np.r_[1.0, -slopes])).max(initial=_LARGEST_ROOT)
    return slopes * (_LARGEST_ROOT / largest) ** np.arange(1, len(slopes) + 1)


def _autoregressive(null: NullDraws, levels: Array, order: int, with_level: bool) -> NullDraws:
    """Tune an autoregression of the changes until its draws have the data's slopes."""
    slopes = wanted = _slopes(null.regressions, levels, order, with_level)
    for _ in range(_ROUNDS):
        slopes = _bounded(slopes)
        slopes = slopes + _shortfall(replace(null, short_run=tuple(slopes)), wanted, with_level)
    return replace(null, short_run=tuple(_bounded(slopes)))


def _misfit_to(regressions: Regressions, levels: Array) -> Callable[[NullDraws], float]:
    """Make the Wald statistic for the data's changes having the slopes of a model's draws."""
    order = min(_LAGS_COMPARED, regressions.grid.length // 3)
    # With gaps, each lag loses many rows.
    while order > 2 and regressions.rows(order).sum() < _ROWS_KEPT * regressions.rows(0).sum():
        order -= 1
    wanted = _slopes(regressions, levels, order, False)
    products = _products(regressions, levels, order, False)
    left = products[0, 0] - products[0, 1:] @ wanted
    precision = products[1:, 1:] * regressions.rows(order).sum() / (left + 1e-300)

    def misfit(model: NullDraws) -> float:
        gap = _shortfall(model, wanted, False)
        return float(gap @ precision @ gap)

    return misfit


def _least(misfit: Callable[[float], float], most: float) -> tuple[float, float]:
    """Find the best parameter from zero to `most`, and its misfit."""
    found = optimize.minimize_scalar(misfit, bounds=(0, most), options={"xatol": 0.01})
    return float(found.x), float(found.fun)


def _with_noise(null: NullDraws, levels: Array) -> NullDraws:
    """
    Model changes that undo each other, which would pass for the pull of the lagged level.

    A random walk plus white noise has a long echo in its changes, which a few lags cannot give.
    So that model is taken, unless the lags fit clearly better.
    """
    misfit = _misfit_to(null.regressions, levels)
    undone, of_noise = _least(lambda share: misfit(replace(null, undone=share)), _MOST_UNDONE)
    order = min(_LAGS_OF_NOISE, null.regressions.grid.length // 4)
    with_lags = _autoregressive(null, levels, order, False)
    if misfit(with_lags) + _CHI2_OF_TWO < of_noise:
        return with_lags
    return replace(null, undone=undone)


def _with_unseen_noise(null: NullDraws, levels: Array) -> NullDraws:
    """Allow for the noise that a fit can hide, unless a stationary AR(1) fits clearly better."""
    misfit = _misfit_to(null.regressions, levels)
    undone, of_noise = _least(lambda share: misfit(replace(null, undone=share)), _MOST_UNSEEN)
    of_stationary = _least(lambda root: misfit(replace(null, root=root)), 1.0)[1]
    if of_stationary + _CHI2_OF_ONE < of_noise:
        return null
    return replace(null, undone=undone)


def _shared_dynamics(null: NullDraws, levels: Array) -> NullDraws:
    """
    Give all units the pooled dynamics of the changes, if those differ from a random walk's.

    A fit bends a smooth series more than a random walk, which no lags in the test undo.
    """
    regressions, is_variable = null.regressions, null.projection is None
    # What the test's own lags leave is what distorts it, so the draws get one more.
    order = max(min(regressions.lags + 1, _MOST_LAGS, regressions.grid.length // 4), 1)
    wanted, root_n = _slopes(regressions, levels, order, True), len(levels[0]) ** 0.5
    # After a fit the tuning magnifies noise, so momentum is judged before it.
    if _shortfall(null, wanted, True).sum() * root_n > _SIGNIFICANT:
        # The lagged level adds most of that noise, and too much momentum would reject.
        return _autoregressive(null, levels, order, is_variable)
    if sum(_autoregressive(null, levels, order, True).short_run) * root_n <= -1:
        return _with_noise(null, levels)
    return null if is_variable else _with_unseen_noise(null, levels)


def _autocorrelations(null: NullDraws, levels: Array) -> Array:
    """Give each unit's lag-one autocorrelation of its changes, as draws by units."""
    now, before = _columns(null.regressions, levels, 1, False)
    sizes = np.sqrt(unit_dot(now, now) * unit_dot(before, before))
    return unit_dot(now, before) / (sizes + 1e-300)


def _with_unequal_noise(null: NullDraws, levels: Array) -> NullDraws:
    """
    Give each unit its own moving average, if their changes' autocorrelations differ.

    The units with most noise lower the mean t-ratio by more than those with least raise it. The
    estimates are not shrunk, since a null with only the data's spread rejects too often.
    """
    rho, n_units = _autocorrelations(null, levels)[0], null.usable.sum()
    alike = _autocorrelations(null, _pilot(null))[:, null.usable]
    spread = rho[null.usable].var() / (alike.var() + 1e-300)
    if special.chdtrc(n_units - 1, n_units * spread) > LEVEL:
        return null
    shares = np.linspace(_MOST_UNDONE, -_MOST_UNDONE, 91)
    own = _of_moving_average(null.undone) + rho - alike.mean()
    return replace(null, undone=np.interp(own, _of_moving_average(shares), shares))


def _of_moving_average(undone: float | Array) -> Array:
    """Give the autocorrelation of changes that undo this share of the last shock."""
    return np.asarray(-undone / (1 + undone**2))


def with_own_dynamics(null: NullDraws, levels: Array) -> NullDraws:
    """Give the draws' changes the dynamics that the data's units share, and their differences."""
    return _with_unequal_noise(_shared_dynamics(null, levels), levels)
